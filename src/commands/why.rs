//! `redo-why`: the checker's reasons, in words.

use crate::base::{fail, Error, Result};
use crate::check::look::{Asker, Identity, Look, Note};
use crate::check::reason::{Because, Cause, Reason};
use crate::check::request::Request;
use crate::check::verdicts::{self, Outcome, Role};
use crate::check::{checker, deleted_inputs};
use crate::files::node::Node;
use crate::files::shared_record::SharedRecord;
use crate::files::store;
use crate::report::messages::print;
use crate::run::process::process;
use std::sync::Arc;

/// Says why each target would run. Fails, with no more to say, unless all are up to date.
pub fn next_time(targets: &[Node]) -> Result<()> {
    let mut result = Ok(());
    for &file in targets {
        let look = Look::at(file, Asker::ANYONE)?;
        let line = match checker::foresee(file, &Request::of_command()) {
            Outcome::UpToDate(verdict) => why_not(&look, verdict.role)?,
            Outcome::Stale(reason) => {
                result = Err(Error::Reported.into());
                forecast(reason, targets.len() == 1)
            }
            Outcome::Failed(_) | Outcome::Stopped => fail!("cannot check {file}"),
        };
        print(format!("{line}\n").as_bytes())?;
    }
    result
}

/// The line for a target that is out of date. `is_alone` says that no other target is asked for,
/// which might have a dependency built first.
pub fn forecast(mut reason: Arc<Reason>, is_alone: bool) -> String {
    let file = reason.file;
    if reason.is_gone() {
        return format!("cannot be built: {file}: no rule, and it does not exist");
    }
    let mut will_run = reason.is_certain();
    if !will_run {
        // A source may await what it links to, but has no record to lose.
        if let Some(loss) = deleted_inputs::find(file, None).filter(|_| store::has_record(file)) {
            // Nothing above a loss is built ahead of its script.
            will_run = is_alone && reason.cause() == Cause::Gone;
            reason = loss;
        } else if let Because::NeedsScript(below, _) = &reason.because {
            will_run = is_alone && below.is_certain();
        }
    }
    will_run &= is_alone || !may_be_mended(&reason);
    format!("{} run: {reason}", if will_run { "will" } else { "may" })
}

/// A link's referent may be written by some other target's script, and be put back as it was.
fn may_be_mended(reason: &Reason) -> bool {
    let (file, cause, _) = reason.bottom();
    let verdict = verdicts::recall(file);
    let is_referent = matches!(verdict, Some(verdict) if verdict.role == Role::Watched);
    match cause {
        Cause::Dangling | Cause::Gone => true,
        Cause::Changed | Cause::Mode => is_referent,
        _ => false,
    }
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
fn last_reason(target: Node) -> Result<Option<Arc<Reason>>> {
    let mut way = vec![target];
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
    Ok(Reason::decode(&cause, &way))
}
