//! Early cutoff: a dependency that is rebuilt to the same content spares its parent's script. To
//! find that out it is built on the word of the parent's old record, which is a guess. This file
//! decides whether a stale target may be built so. For a real request the answer is always yes.
//!
//! A guess must only ever save work. Where it is not allowed the target stays stale, so the
//! script above runs, and asks for it if it still wants it.

use super::stamp_trial;
use crate::check::checker::Plan;
use crate::check::deleted_inputs;
use crate::check::request::Request;
use crate::files::reason::Reason;
use crate::files::verdict::Permission;
use crate::run::this_process::Process;
use std::sync::Arc;

pub enum Decision {
    /// Run its script: in `Permission::Trial` as a trial, and otherwise in earnest.
    Run,
    /// Leave it to the script above, for this reason.
    Leave(Arc<Reason>),
    /// The same, because it would count as changed however it came out. Its extra outputs might
    /// not, so this holds for this request alone.
    LeaveMarker,
}

pub fn decide(plan: &Plan, request: &Request, process: &Process) -> Decision {
    let leave = || Decision::Leave(plan.reason.clone());
    let record = match (request.permission, plan.state.own_record()) {
        (Permission::Build, _) => return Decision::Run,
        // Without a record, nothing says that it still can be built. Its folder may be gone too.
        (Permission::LookAhead | Permission::CheckOnly, _) | (_, None) => return leave(),
        // A stamp says nothing about an extra output.
        (Permission::Trial, _) if request.is_for_extra => return leave(),
        (Permission::Trial, Some(record))
            if stamp_trial::is_allowed(record, &plan.reason, &process.environment) =>
        {
            return Decision::Run
        }
        (Permission::Trial, _) => return leave(),
        (Permission::GuessStamped, Some(record)) if !record.asks_for_cutoff() => return leave(),
        (Permission::GuessStamped | Permission::Guess, Some(record)) => record,
    };
    if record.changes_whenever_built() && !request.is_for_extra {
        return Decision::LeaveMarker;
    }
    match deleted_inputs::find(plan.state.file, Some(record), &process.verdicts) {
        Some(loss) => Decision::Leave(loss),
        None => Decision::Run,
    }
}
