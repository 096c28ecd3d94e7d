//! `redo-why`: the checker's reasons, in words.

use crate::claim::Claim;
use crate::engine::Engine;
use crate::error::{fail, Result};
use crate::reason::{Cause, Why};
use crate::record::{Record, Tag};
use crate::standing::{Demand, Standing};
use crate::store::Stored;
use crate::tree::Node;
use crate::verdict::{Outcome, Role};
use crate::{check, claim::Hold, rule};
use std::path::PathBuf;
use std::sync::Arc;

/// A line for each target, and whether all are up to date.
pub fn explain(engine: &'static Engine, targets: &[&[u8]], last_time: bool) -> Result<(Vec<u8>, bool)> {
    let (mut text, mut all_current) = (String::new(), true);
    for target in targets {
        let target = engine.here.resolve(target)?;
        let (line, is_current) = if last_time { (last(target)?, true) } else { next(engine, target)? };
        text += &(line + "\n");
        all_current &= is_current;
    }
    Ok((text.into(), all_current))
}

fn next(engine: &'static Engine, file: Node) -> Result<(String, bool)> {
    let claim = Claim::read(file, [None; 2], engine.settings.trust)?;
    let role = match check::probe(engine, file, &Arc::default(), Some(claim.print)) {
        Outcome::Current(verdict) => verdict.role,
        Outcome::Stale(why) if why.cause() == (&file.path(), Cause::Gone, "") => {
            return Ok((format!("cannot be built: {file}: no rule, and it does not exist"), false));
        }
        Outcome::Stale(why) => {
            let verb = if why.is_certain() { "will" } else { "may" };
            return Ok((format!("{verb} run: {}", why.describe()), false));
        }
        Outcome::Failed | Outcome::Skipped => fail!("cannot check {file}"),
    };
    let source = |because: &str| format!("source: {file}: {because}");
    let line = match (role, engine.standing(&claim, Demand::Check)?) {
        (Role::Target, _) if claim.hold == Hold::Edited => source("modified outside redo, so kept as it is"),
        (Role::Target, _) => format!("up to date: {file}"),
        (_, Standing::Unclaimed(rule)) => {
            source(&format!("redo did not build it; `redo {file}` hands it over to {rule}"))
        }
        (_, Standing::Ruleless) => source("its rule is gone"),
        _ => match engine.search.find(file)? {
            Some(rule) if rule::is_catch_all(rule) => {
                source(&format!("redo did not build it, and only the catch-all {rule} matches"))
            }
            Some(rule) => source(&format!("redo did not build it, and only the default rule {rule} matches")),
            None => source("redo did not build it, and no rule matches"),
        },
    };
    Ok((line, true))
}

/// Where the reason is a dependency that was built in the same run, goes on with the reason for that.
fn last(target: Node) -> Result<String> {
    let stored = Stored::read(target)?;
    let mut files: Vec<Node> = [target].into_iter().chain(Claim::maker_of(target, &stored)?).collect();
    let (mut run, mut cause): (Option<Vec<u8>>, Vec<u8>) = (None, Vec::new());
    while let Some(record) = Stored::read(files[files.len() - 1])?.record() {
        let (above, run_of) =
            (files[files.len() - 1], |record: &Record| record.lines.first(Tag::Run).map(|entry| entry.text().to_vec()));
        let mut parts = record.lines.tagged(Tag::Why).map(|entry| entry.text());
        match parts.next() {
            Some(text) if run.is_none() || run == run_of(&record) => (run, cause) = (run_of(&record), text.to_vec()),
            _ => break,
        }
        let below: Vec<Node> = parts.map(|spelled| above.folder.resolve(&spelled)).collect::<Result<_>>()?;
        let goes_on = below.last().map_or(false, |bottom| !files.contains(bottom));
        files.extend(below);
        if !goes_on {
            break;
        }
    }
    match Why::decode(&cause, files.iter().map(|file| file.path()).collect::<Vec<PathBuf>>()) {
        Some(why) => Ok(format!("ran: {}", why.describe())),
        None => fail!("there is no record of {target} having been built"),
    }
}
