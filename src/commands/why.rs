//! `redo-why`: the checker's reasons, in words.

use super::forecast::{self, Asked};
use crate::base::{fail, Error, Printable, Result};
use crate::check::checker;
use crate::check::look::{Asker, Identity, Look, Note};
use crate::check::outlook::Edits;
use crate::check::request::Request;
use crate::check::verdict::{Outcome, Role};
use crate::files::membership::Membership;
use crate::files::node::Node;
use crate::files::shared_record::SharedRecord;
use crate::files::store;
use crate::report::messages::print;
use crate::run::process::process;

/// Says why each target would run. Fails, with no more to say, unless all are up to date.
pub fn next_time(targets: &[Node]) -> Result<()> {
    let mut result = Ok(());
    let request = Request::of_command();
    let mut edits = Edits::default();
    for &file in targets {
        let look = Look::at(file, Asker::ANYONE)?;
        let line = match checker::foresee(file, &request) {
            Outcome::UpToDate(verdict) => why_not(&look, verdict.role)?,
            Outcome::Stale(reason) => {
                result = Err(Error::Reported.into());
                forecast::line(reason, Asked::among(targets.len()), &request, &mut edits)
            }
            Outcome::Failed(_) | Outcome::Stopped => fail!("cannot check {file}"),
        };
        print(format!("{line}\n").as_bytes())?;
    }
    result
}

/// The line for a file that needs no script.
fn why_not(look: &Look, role: Role) -> Result<String> {
    let file = look.file;
    if role == Role::Source {
        return Ok(format!("source: {file}: {}", why_a_source(look)?));
    }
    if look.now.is_edited_file() {
        return Ok(format!(
            "source: {file}: modified outside redo, so kept as it is"
        ));
    }
    Ok(format!("up to date: {file}"))
}

fn why_a_source(look: &Look) -> Result<String> {
    let file = look.file;
    if look.records.is_forgotten() {
        return Ok("`redo-cleanup forget` has made it one".into());
    }
    Ok(match (look.identity, process().rules.find(file)?) {
        (Identity::Source(Some(Note::RuleLost)), _) => "its rule is gone".into(),
        (Identity::Source(Some(Note::HasRule(rule))), _) => {
            format!("redo did not build it; `redo {file}` hands it over to {rule}")
        }
        (_, Some(rule)) => {
            format!("redo did not build it, and only the default rule {rule} matches")
        }
        (_, None) => "redo did not build it, and no rule matches".into(),
    })
}

/// `--last`: says why each target ran the last time.
pub fn last_time(targets: &[Node]) -> Result<()> {
    for &target in targets {
        match last_reason(target)? {
            Some(reason) => print(format!("ran: {reason}\n").as_bytes())?,
            None => fail!("there is no record of {target} having been built"),
        }
    }
    Ok(())
}

/// Where a record's reason ends at a dependency that was built in the same run, this goes on with
/// the reason for that.
fn last_reason(target: Node) -> Result<Option<String>> {
    let mut way = vec![target];
    if !store::has_record(target) {
        way.extend(Membership::of(target).map(|it| it.folder));
    }
    let mut run: Option<Vec<u8>> = None;
    let mut cause: Vec<u8> = Vec::new();
    while let Some(record) = SharedRecord::read(way[way.len() - 1])?.record() {
        let below: &[Vec<u8>] = match (&record.maker, record.why.split_first()) {
            (Some(maker), _) => std::slice::from_ref(maker),
            (None, Some((own_cause, below))) if run.is_none() || run == record.run => {
                run = record.run.clone();
                cause = own_cause.clone();
                below
            }
            _ => break,
        };
        let below = way[way.len() - 1].folder.resolve_all(below)?;
        let goes_on = matches!(below.last(), Some(bottom) if !way.contains(bottom));
        way.extend(below);
        if !goes_on {
            break;
        }
    }
    let way: Vec<String> = way.iter().map(Node::to_string).collect();
    let words = format!("{}: {}", way.join(" <- "), Printable(&cause));
    Ok((!cause.is_empty()).then_some(words))
}
