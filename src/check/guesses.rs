//! What a verdict is worth that was reached on a guess: while a parent's record was being replayed.
//!
//! If that parent turns out up to date, its script would have asked just so, and the verdict is as
//! good as any. If it runs instead, it may write a source before it asks, or no longer ask at all. So
//! such a verdict may save work, but does not hold until it has been looked at again.

use super::leaves;
use super::request::Request;
use super::verdict::{Role, Verdict};
use super::verdicts::{self, Freshness};
use crate::base::{Result, Set};
use crate::files::node::Node;
use crate::run::chain::Guess;
use crate::run::epoch;
use crate::run::process::calling_job;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// It rests on no guess, or only on parents that were found up to date for a real asker.
    Firm,
    /// It rests on the same guess as the script that made this call.
    Shared,
    /// A parent on the way is still being replayed, or has run, or was given up.
    Open,
}

/// Notes in a verdict which guess, if any, has led to the `request` that it answers.
pub fn mark(verdict: &mut Verdict, request: &Request) {
    verdict.guess = request.guess();
    let is_by_script = verdict.guess.is_some() && !request.is_in_replay();
    verdict.script = calling_job().filter(|_| is_by_script).map(|job| job.target);
}

pub fn standing(verdict: &Verdict) -> Standing {
    let of_script: Option<Guess> = calling_job().and_then(|job| job.guess);
    let mut seen: Set<Node> = Set::default();
    let (mut guess, mut script) = (verdict.guess, verdict.script);
    while let Some(replay) = guess {
        if guess == of_script {
            return Standing::Shared;
        }
        match verdict_on_asker(replay, script) {
            Some((asker, above)) if seen.insert(asker) => {
                guess = above.guess;
                script = above.script;
            }
            _ => return Standing::Open,
        }
    }
    Standing::Firm
}

/// The target that asked, with its verdict, if that vouches for what it asked for: a `script` that has
/// succeeded, or else the parent that the `replay` has found up to date.
fn verdict_on_asker(replay: Guess, script: Option<Node>) -> Option<(Node, Arc<Verdict>)> {
    let up_to_date = |target: Node| {
        let last = verdicts::last(target, Freshness::Recent)?;
        (last.role == Role::Target && last.epoch == epoch::current()).then_some((target, last))
    };
    let of_parent = || up_to_date(replay.parent).filter(|(_, it)| it.is_replayed);
    script.and_then(up_to_date).or_else(of_parent)
}

/// Whether the script that asked has run ahead and not ended yet, so that it may be reading the file.
pub fn is_in_use(verdict: &Verdict) -> bool {
    let has_ended =
        |script: Node| matches!(verdicts::last(script, Freshness::Now), Some(it) if it.has_run);
    matches!(verdict.script, Some(script) if !has_ended(script))
}

pub enum Worth {
    Holds,
    /// Nothing that it rests on has changed, so the request may take it for its own.
    Renew,
    /// The target has to be checked afresh.
    Nothing,
}

pub fn worth(verdict: &Verdict, request: &Request) -> Worth {
    // No parent's script comes between one process's guesses.
    let is_own = matches!(verdict.guess, Some(guess) if guess.process == Guess::this_process());
    if (is_own && request.is_in_replay()) || standing(verdict) != Standing::Open {
        return Worth::Holds;
    }
    // One record is read sooner than all the leaves are looked at. But to read all the records below
    // again for each parent that runs would double a small build, and square a long chain.
    // And one who comes by a symlink does not have the variables to check a record with.
    let is_anothers_variant = request.is_through_link() && verdict.premises.is_some();
    if (!verdict.is_quick || is_anothers_variant) && leaves::are_unchanged() {
        return Worth::Renew;
    }
    Worth::Nothing
}

/// Tells the other processes of the run what this one has concluded.
pub fn share_verdicts() -> Result<()> {
    verdicts::share(for_others)
}

/// `None` if they would only check the target again.
fn for_others(verdict: &Verdict) -> Option<Verdict> {
    let is_cheap = verdict.is_quick && !verdict.has_run && verdict.premises.is_none();
    match standing(verdict) {
        Standing::Firm => Some(Verdict {
            guess: None,
            script: None,
            ..verdict.clone()
        }),
        Standing::Open if is_cheap => None,
        Standing::Open | Standing::Shared => Some(verdict.clone()),
    }
}
