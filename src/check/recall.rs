//! Between the checker and the run's memory: which verdict a request may go by, and which it leaves.

use super::guesses::{self, Worth};
use super::reason::{Cause, Reason};
use super::request::{Demand, Request};
use super::variables::{self, Names};
use super::verdict::{Outcome, Role, Verdict};
use super::verdicts::{self, Provisional};
use crate::base::Result;
use crate::files::node::Node;
use crate::files::record::Variable;
use crate::files::view::{self, Generation};
use crate::run::chain::Asking;
use std::sync::Arc;

/// The outcome that this run has already reached for the file, if it holds for this request.
pub fn recall(file: Node, request: &Request, demand: Demand) -> Result<Option<Outcome>> {
    if demand >= Demand::Force {
        return Ok(None);
    }
    let answers = |verdict: &Arc<Verdict>| match verdict.role {
        Role::Failed => true,
        Role::Target | Role::Member => demand == Demand::IfStale,
        Role::Source => demand == Demand::IfStale && !request.knows_as_target(file),
        Role::Watched => false,
    };
    if let Some(verdict) = verdicts::holding(file).filter(answers) {
        if let Some(folder) = verdict.folder {
            return recall_member(file, folder, verdict, request);
        }
        // To build another variant would pull the file from under a script.
        let is_contested = || {
            variables::other_value(file, &verdict, request).is_some()
                && guesses::is_in_use(&verdict)
        };
        match guesses::worth(&verdict, request) {
            Worth::Holds | Worth::Renew if verdict.role == Role::Failed => {
                return Ok(Some(Outcome::Failed(file)))
            }
            Worth::Holds => return apply(file, verdict, request),
            _ if is_contested() => return apply(file, verdict, request),
            Worth::Renew => return renew(file, verdict, request),
            Worth::Nothing => {}
        }
    }
    match verdicts::provisional(file).map(|it| it.outcome) {
        // No script has run since the look ahead, so what it saw is a verdict after all.
        Some(Outcome::UpToDate(verdict)) if demand == Demand::IfStale => {
            renew(file, verdict, request)
        }
        _ => Ok(None),
    }
}

fn recall_member(
    file: Node,
    folder: Node,
    verdict: Arc<Verdict>,
    request: &Request,
) -> Result<Option<Outcome>> {
    let of_folder = recall(
        folder,
        &request.below(file, Asking::Referent),
        Demand::IfStale,
    )?;
    let holds = matches!(of_folder, Some(Outcome::UpToDate(_)));
    Ok(holds.then_some(Outcome::UpToDate(verdict)))
}

/// With the same values of its variables, a verdict is returned. With others, a guess finds the target
/// stale, and a real request is an error or has it checked afresh.
fn apply(file: Node, verdict: Arc<Verdict>, request: &Request) -> Result<Option<Outcome>> {
    let name = match variables::other_value(file, &verdict, request) {
        Some(name) => name,
        None => return Ok(Some(Outcome::UpToDate(verdict))),
    };
    if request.is_guess {
        return Ok(Some(Outcome::Stale(Reason::detailed(
            file,
            Cause::VARIABLE,
            name,
        ))));
    }
    variables::refuse_second_value(file, &name, &verdict, request)?;
    Ok(None)
}

/// Makes a verdict this request's own, if that has the same values.
fn renew(file: Node, verdict: Arc<Verdict>, request: &Request) -> Result<Option<Outcome>> {
    if variables::other_value(file, &verdict, request).is_some() {
        return Ok(None);
    }
    let mut renewed = Verdict::clone(&verdict);
    // One who comes by a symlink takes the variant as it is.
    if !request.is_through_link() {
        let mut names = Names::new();
        variables::add_names(&mut names, verdict.variables());
        renewed.premises = variables::premises(file, &names, request);
    }
    let renewed = conclude(file, renewed, request, view::generation());
    Ok(Some(Outcome::UpToDate(renewed)))
}

/// Remembers that a target, or one of its extra outputs, is up to date.
pub fn conclude(
    file: Node,
    mut verdict: Verdict,
    request: &Request,
    seen_in: Generation,
) -> Arc<Verdict> {
    guesses::mark(&mut verdict, request);
    if !request.is_ahead {
        return verdicts::remember(file, verdict, seen_in);
    }
    let verdict = Arc::new(verdict);
    let provisional = Provisional {
        outcome: Outcome::UpToDate(verdict.clone()),
        generation: seen_in,
        variable: None,
    };
    verdicts::remember_provisional(file, provisional);
    verdict
}

/// Remembers that a target is out of date, until the next script has run.
pub fn remember_stale(reason: Arc<Reason>, request: &Request, generation: Generation) {
    let file = reason.file;
    let bottom = reason.bottom();
    let variable = (bottom.cause == Cause::VARIABLE).then(|| Variable {
        name: bottom.detail.into(),
        value: request.variable(bottom.detail.as_bytes()),
    });
    let provisional = Provisional {
        outcome: Outcome::Stale(reason),
        generation,
        variable,
    };
    verdicts::remember_provisional(file, provisional);
}

/// What `remember_stale` has kept, if it holds for this request.
pub fn recall_stale(file: Node, request: &Request) -> Option<Outcome> {
    let known = verdicts::provisional(file)?;
    let is_as_then = |then: Variable| request.variable(&then.name) == then.value;
    let holds = !known.outcome.is_up_to_date() && known.variable.map_or(true, is_as_then);
    holds.then_some(known.outcome)
}
