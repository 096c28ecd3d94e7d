//! What a verdict is worth that was reached on a guess: while a parent's record was being replayed.
//!
//! If that parent turns out up to date, its script would have asked just so, and the verdict is as
//! good as any. If it runs instead, it may write a source before it asks, or no longer ask at all. So
//! such a verdict may save work, but does not hold until it has been looked at again.

use super::leaves;
use super::request::Request;
use super::verdict::Verdict;
use super::verdicts::{self, Freshness};
use crate::base::{Result, Set};
use crate::files::node::Node;
use crate::run::chain::Guess;
use crate::run::epoch;
use crate::run::process::calling_job;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// It rests on no guess, or only on parents that were found up to date for a real asker.
    Firm,
    /// It rests on the same guess as the script that made this call.
    Shared,
    /// A parent on the way is still being replayed, or has run, or was given up.
    Open,
}

pub fn standing(verdict: &Verdict) -> Standing {
    let of_script: Option<Guess> = calling_job().and_then(|job| job.guess);
    let mut seen: Set<Node> = Set::default();
    let mut next = verdict.guess;
    while let Some(guess) = next {
        if Some(guess) == of_script {
            return Standing::Shared;
        }
        match verdicts::last(guess.parent, Freshness::Recent) {
            Some(parent) if is_confirmed(&parent) && seen.insert(guess.parent) => {
                next = parent.guess
            }
            _ => return Standing::Open,
        }
    }
    Standing::Firm
}

fn is_confirmed(parent: &Verdict) -> bool {
    parent.is_replayed && parent.epoch == epoch::current()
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
    let guess = match standing(verdict) {
        Standing::Firm => None,
        Standing::Open if verdict.is_quick && !verdict.has_run && verdict.premises.is_none() => {
            return None
        }
        Standing::Open | Standing::Shared => verdict.guess,
    };
    Some(Verdict {
        guess,
        ..verdict.clone()
    })
}
