//! Checking an extra output, which is up to date when its maker is.

use super::checker::Inquiry;
use super::ownership::{FileState, Ownership};
use super::request::{Demand, Request};
use super::{deleted_inputs, target};
use crate::base::error::Result;
use crate::files::node::Node;
use crate::files::reason::{Because, Cause, Reason};
use crate::files::verdict::{Outcome, Permission, Verdict};
use crate::run::settings::Switch;
use crate::run::this_process::Purpose;

/// `None` if `maker` no longer makes the file, or cannot. Its own rule then decides.
pub fn check(inquiry: &Inquiry, maker: Node) -> Result<Option<Outcome>> {
    let Inquiry {
        checker,
        file,
        request,
        ..
    } = *inquiry;
    let process = checker.process;
    let is_asked_by_maker =
        process.purpose == Purpose::Build && request.chain().cycle_to_script(maker).is_some();
    if is_asked_by_maker || process.rules.find(maker)?.is_none() {
        return Ok(None);
    }
    let for_maker = request.for_maker_of(file);
    let can_do_without =
        request.permission == Permission::Build && process.rules.find(file)?.is_some();
    if can_do_without && has_lost_something(inquiry, maker, &for_maker) {
        return Ok(None);
    }

    // The second round is for a file that has gone since the maker was found up to date.
    for demand in [inquiry.demand.min(Demand::Force), Demand::Recheck] {
        let of_maker = match inquiry
            .updater
            .update_all(&[maker], &for_maker, demand)
            .remove(0)
        {
            Outcome::UpToDate(verdict) => verdict,
            Outcome::Stale(below) => {
                let because = if below.is_certain() {
                    Because::Differs(below)
                } else {
                    Because::Awaits(below)
                };
                return Ok(Some(Outcome::Stale(Reason::above(file, because))));
            }
            Outcome::Failed if can_do_without => return Ok(None),
            other => return Ok(Some(other)),
        };
        // Whoever checks or builds a maker leaves a verdict on each extra output that is in order.
        if let Some(outcome @ Outcome::UpToDate(_)) =
            checker.recall(file, request, Demand::IfStale)?
        {
            return Ok(Some(outcome));
        }
        let state = FileState::read(file, process.settings.trust)?;
        if !matches!(state.output(), Some(output) if output.is_extra) {
            return Ok(None);
        }
        let ownership = state.found.ownership;
        if ownership == Ownership::Built
            || (ownership.is_modified() && !process.settings.has(Switch::Overwrite))
        {
            target::warn_if_modified(inquiry, &state)?;
            let verdict = Verdict {
                file: state.found.fingerprint,
                stamp: None,
                ..Verdict::clone(&of_maker)
            };
            return Ok(Some(inquiry.conclude(file, verdict)));
        }
    }
    Ok(Some(Outcome::Stale(Reason::new(file, Cause::Missing))))
}

fn has_lost_something(inquiry: &Inquiry, maker: Node, request: &Request) -> bool {
    let is_up_to_date = inquiry
        .checker
        .look(maker, &request.limited_to(Permission::CheckOnly))
        .is_up_to_date();
    !is_up_to_date && deleted_inputs::find(maker, None, &inquiry.checker.process.verdicts).is_some()
}
