//! Checking an extra output, which is up to date when its maker is.

use super::checker::{self, Answer, Progress, Question, Status};
use super::look::{Identity, Look};
use super::ownership::Owner;
use super::reason::{Cause, Reason};
use super::request::Demand;
use super::verdict::{Outcome, Role, Verdict};
use super::{deleted_inputs, notices, recall};
use crate::base::Result;
use crate::files::node::Node;
use crate::files::rule;
use crate::run::chain::Asking;
use crate::run::process::is_on;
use crate::run::settings::Switch;

pub fn check(look: &Look, maker: Node, asked: &Question) -> Result<Answer> {
    let (file, request) = (look.file, asked.request);
    if request.chain().is_running(maker) {
        return Ok(Answer::LetGo);
    }
    let own_rule = match look.identity {
        Identity::Target(rule) if !request.is_guess && !asked.is_left_to_maker => Some(rule),
        _ => None,
    };
    let demand = match asked.progress {
        Progress::Fresh => asked.demand.min(Demand::Force),
        _ => Demand::IfStale,
    };
    let of_maker = match &asked.setback {
        Some(setback) => setback.clone(),
        None => checker::foresee_alone(maker, &request.below(file, Asking::Maker), demand),
    };
    match of_maker {
        Outcome::UpToDate(of_maker) => compare(look, maker, &of_maker, asked),
        Outcome::Failed(_) if own_rule.is_some() => Ok(Answer::Hindered),
        Outcome::Failed(_) | Outcome::Stopped => Ok(Answer::Given(Status::Settled(of_maker))),
        Outcome::Stale(why) => {
            if matches!(own_rule, Some(rule) if is_passed_over(maker, &why, rule)) {
                return Ok(Answer::Hindered);
            }
            let reason = if why.is_certain() {
                Reason::because_of(file, why)
            } else {
                Reason::awaits(file, why)
            };
            Ok(asked.ask_for_whole(maker, Asking::Maker, demand, Progress::WholeBuilt, reason))
        }
    }
}

/// A maker that has lost an input may be no longer wanted. But if it has only moved into the
/// `default.do` that is the file's `own_rule` too, that may well be meant for the maker alone.
fn is_passed_over(maker: Node, why: &Reason, own_rule: Node) -> bool {
    let has_moved = why.cause() == Cause::OTHER_RULE && rule::is_catch_all(own_rule);
    !has_moved && deleted_inputs::find(maker, None).is_some()
}

/// The maker is up to date.
fn compare(look: &Look, maker: Node, of_maker: &Verdict, asked: &Question) -> Result<Answer> {
    let (file, request) = (look.file, asked.request);
    if of_maker.role == Role::Source {
        return Ok(Answer::LetGo);
    }
    // Whoever checks or builds a maker leaves a verdict on each extra output that is in order.
    if let Some(outcome @ Outcome::UpToDate(_)) = recall::recall(file, request, Demand::IfStale)? {
        return Ok(Answer::Given(Status::Settled(outcome)));
    }
    // Another job has built the maker since the look.
    if !look.records.are_current()? {
        return checker::check(file, asked).map(Answer::Given);
    }
    let imprint = match look.output() {
        Some(output) if output.is_extra => output.imprint(),
        _ => return Ok(Answer::LetGo),
    };
    let is_kept = look.now.owner == Owner::Edited && !is_on(Switch::OVERWRITE);
    if look.now.owner == Owner::LAST_BUILD || (is_kept && look.now.is_whole()) {
        notices::of_output(look, asked.demand)?;
        let verdict = checker::verdict_on(&look.now, imprint, of_maker);
        let verdict = recall::conclude(file, verdict, request, look.generation);
        return Ok(Answer::Given(Status::Settled(Outcome::UpToDate(verdict))));
    }
    // It has gone since the maker was found up to date.
    let reason = Reason::new(file, Cause::MISSING);
    Ok(asked.ask_for_whole(
        maker,
        Asking::Maker,
        Demand::Recheck,
        Progress::WholeRechecked,
        reason,
    ))
}
