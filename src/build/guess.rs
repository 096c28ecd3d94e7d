//! Whether a stale target may be built for a request that comes only from an old record.
//!
//! Such a guess must only ever save work. Where it is not allowed the target stays stale, so the
//! script above runs, and asks for it if it still wants it.

use super::trial;
use crate::check::checker::Plan;
use crate::check::loss;
use crate::check::request::Request;
use crate::files::reason::Reason;
use crate::files::verdict::Mode;
use crate::run::process::Process;
use std::sync::Arc;

pub enum Decision {
    /// Run its script: in `Mode::Trial` as a trial, and otherwise in earnest.
    Run,
    /// Leave it to the script above, for this reason.
    Leave(Arc<Reason>),
    /// The same, because it would count as changed however it came out. Its extra outputs might
    /// not, so this holds for this request alone.
    LeaveMarker,
}

pub fn decide(plan: &Plan, request: &Request, process: &Process) -> Decision {
    let leave = || Decision::Leave(plan.reason.clone());
    let record = match (request.mode, plan.state.own_record()) {
        (Mode::Build, _) => return Decision::Run,
        // Without a record, nothing says that it still can be built. Its folder may be gone too.
        (Mode::Peek | Mode::Look, _) | (_, None) => return leave(),
        // A stamp says nothing about an extra output.
        (Mode::Trial, _) if request.is_for_extra => return leave(),
        (Mode::Trial, Some(record))
            if trial::is_allowed(record, &plan.reason, &process.environment) =>
        {
            return Decision::Run
        }
        (Mode::Trial, _) => return leave(),
        (Mode::GuessStamped, Some(record)) if !record.asks_for_cutoff() => return leave(),
        (Mode::GuessStamped | Mode::Guess, Some(record)) => record,
    };
    if record.changes_whenever_built() && !request.is_for_extra {
        return Decision::LeaveMarker;
    }
    match loss::find(plan.state.file, Some(record), &process.verdicts) {
        Some(loss) => Decision::Leave(loss),
        None => Decision::Run,
    }
}
