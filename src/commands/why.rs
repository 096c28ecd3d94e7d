//! `redo-why`: the checker's reasons, in words.

use crate::base::error::{fail, Error, Result};
use crate::check::check;
use crate::check::claim::{Claim, Hold};
use crate::check::engine::Engine;
use crate::check::standing::{Demand, Standing};
use crate::files::reason::{Because, Cause, Why};
use crate::files::record::Tag;
use crate::files::store::Stored;
use crate::files::tree::Node;
use crate::files::verdict::{Outcome, Role};
use crate::report::progress::print;
use std::fmt::Arguments;
use std::path::Path;
use std::sync::Arc;

/// Fails, with no more to say, if any is out of date.
pub fn explain(engine: &'static Engine, targets: &[&[u8]], last_time: bool) -> Result<()> {
    let mut result = Ok(());
    for target in engine.here.resolve_all(targets)? {
        if last_time {
            last(target)?;
        } else if !next(engine, target, targets.len() == 1)? {
            result = Err(Error::reported());
        }
    }
    result
}

fn say(line: Arguments) -> Result<()> {
    print(format!("{line}\n").as_bytes())
}

/// True if it is up to date.
fn next(engine: &'static Engine, file: Node, is_alone: bool) -> Result<bool> {
    let claim = Claim::read(file, [None; 2], engine.settings.trust)?;
    let role = match &check::probe(engine, file, &Arc::default(), Some(claim.print)) {
        Outcome::Current(verdict) => verdict.role,
        Outcome::Stale(why) => {
            match why.because {
                Because::Itself(Cause::Gone, _) => say(format_args!(
                    "cannot be built: {file}: no rule, and it does not exist"
                )),
                // A loss runs every script above it, unless another target has the dependency rebuilt first.
                _ if why.is_certain() || (why.lost && is_alone) => {
                    say(format_args!("will run: {why}"))
                }
                _ => say(format_args!("may run: {why}")),
            }?;
            return Ok(false);
        }
        Outcome::Failed | Outcome::Skipped => fail!("cannot check {file}"),
    };
    let source = |because: Arguments| say(format_args!("source: {file}: {because}"));
    match (
        role,
        engine.standing(&claim, Demand::Check)?,
        engine.search.find(file)?,
    ) {
        (Role::Target, ..) if claim.hold == Hold::Edited => {
            source(format_args!("modified outside redo, so kept as it is"))
        }
        (Role::Target, ..) => say(format_args!("up to date: {file}")),
        (_, Standing::Ruleless, _) => source(format_args!("its rule is gone")),
        (_, Standing::Unclaimed(rule), _) => source(format_args!(
            "redo did not build it; `redo {file}` hands it over to {rule}"
        )),
        (.., Some(rule)) => source(format_args!(
            "redo did not build it, and only the default rule {rule} matches"
        )),
        (.., None) => source(format_args!("redo did not build it, and no rule matches")),
    }?;
    Ok(true)
}

/// Where the reason is a dependency that was built in the same run, goes on with the reason for that.
fn last(target: Node) -> Result<()> {
    let (mut files, mut bottom): (Vec<&'static Path>, Node) = (vec![target.path()], target);
    let (mut run, mut cause, mut goes_on) = (Vec::new(), Vec::new(), true);
    while std::mem::take(&mut goes_on) {
        let (above, stored) = (bottom, Stored::read(bottom)?);
        let mut has_cause = false;
        for entry in stored
            .as_record()
            .iter()
            .flat_map(|record| record.lines.entries())
        {
            match entry.tag {
                Tag::Run if run.is_empty() || *run == *entry.text() => run = entry.text().to_vec(),
                Tag::Why if !std::mem::replace(&mut has_cause, true) => {
                    cause = entry.text().to_vec()
                }
                Tag::Why | Tag::Maker => {
                    bottom = above.folder.resolve(&entry.text())?;
                    goes_on = !files.iter().any(|file| std::ptr::eq(*file, bottom.path()));
                    files.push(bottom.path());
                }
                _ => break,
            }
        }
    }
    match Why::decode(&cause, &files) {
        Some(why) => say(format_args!("ran: {why}")),
        None => fail!("there is no record of {target} having been built"),
    }
}
