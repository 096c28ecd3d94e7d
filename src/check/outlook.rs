//! For `redo-why` and `-n`: looking further than a build has to, past a script that is going to run.

use super::look::{Asker, Identity, Look};
use super::reason::{Cause, Reason};
use super::request::Request;
use super::stale::{self, Difference};
use super::verdict::Outcome;
use super::{checker, deleted_inputs, set_above};
use crate::base::{threads, Map, Result, Set};
use crate::files::node::Node;
use crate::files::record::State;
use crate::run::chain::Asking;
use std::sync::Arc;

/// The targets that are sure to be asked for if this one is. A script asks as it did before for as long
/// as it has seen nothing new, so those are its calls up to the first with something out of date.
pub fn sure_to_be_asked(target: Node, request: &Request) -> Result<Set<Node>> {
    let mut sure: Set<Node> = Set::default();
    let look = Look::at(target, Asker::ANYONE)?;
    let (rule, record) = match (look.identity, look.record()) {
        (Identity::Target(rule), Some(record)) => (rule, record),
        _ => return Ok(sure),
    };
    let compared = stale::in_files(&look, record, request)?;
    let may_ask_otherwise = record.status.state != State::Done
        || record.is_always
        || stale::in_setting(target, record, rule, request).is_some()
        || set_above::lacking(&record.set_above, request).is_some()
        || compared.difference.is_some()
        || deleted_inputs::find(target, Some(record)).is_some();
    if may_ask_otherwise {
        return Ok(sure);
    }
    for call in compared.calls.iter().filter(|call| call.setup.is_some()) {
        // From other values, nobody knows what the script makes of its variables.
        let mut changes = call.setup.iter().flat_map(|setup| &setup.changes);
        if changes.any(|it| request.variable(&it.name) != it.received) {
            break;
        }
        let outcomes = checker::foresee_all(&call.files, &call.request(request));
        let has_changed = |index: usize| {
            outcomes[index].is_up_to_date()
                && stale::in_target(call, index, &outcomes[index]).is_some()
        };
        // The script may have read that before it made the call.
        if (0..outcomes.len()).any(has_changed) {
            break;
        }
        sure.extend(&call.files);
        if !outcomes.iter().all(Outcome::is_up_to_date) {
            break;
        }
    }
    Ok(sure)
}

/// Whether a reason holds in every run, and so is not what the user asks about.
fn is_routine(reason: &Reason) -> bool {
    matches!(reason.cause(), Cause::ALWAYS | Cause::NO_OUTPUT)
}

/// The search for what has changed, below the targets that would run anyway.
#[derive(Default)]
pub struct Edits {
    known: Map<Node, Difference>,
}

impl Edits {
    /// A better reason than this one for the same target, if it is routine and there is one.
    pub fn behind(&mut self, reason: &Arc<Reason>, request: &Request) -> Difference {
        if !is_routine(reason) {
            return Some(reason.clone());
        }
        if let Some(known) = self.known.get(&reason.file) {
            return known.clone();
        }
        // Old records may form a cycle.
        self.known.insert(reason.file, None);
        let edit = threads::recurse(request.depth, || self.search(reason, request));
        let edit = edit.unwrap_or(None);
        self.known.insert(reason.file, edit.clone());
        edit
    }

    fn search(&mut self, reason: &Reason, request: &Request) -> Result<Difference> {
        let target = reason.file;
        let look = Look::at(target, Asker::ANYONE)?;
        if let Some(record) = look.record() {
            let compared = stale::in_files(&look, record, request)?;
            if compared.difference.is_some() {
                return Ok(compared.difference);
            }
            for call in &compared.calls {
                let for_call = call.request(request);
                for (index, &file) in call.files.iter().enumerate() {
                    let edit = match checker::foresee(file, &for_call) {
                        Outcome::Stale(below) => self.above(target, &below, &for_call),
                        other => stale::in_target(call, index, &other),
                    };
                    if edit.is_some() {
                        return Ok(edit);
                    }
                }
            }
        }
        // The way may go on to a maker, a referent or a folder, which no record lists.
        let for_next = request.below(target, Asking::Guess);
        Ok(reason
            .below()
            .and_then(|below| self.above(target, below, &for_next)))
    }

    fn above(&mut self, target: Node, below: &Arc<Reason>, request: &Request) -> Difference {
        Some(Reason::awaits(target, self.behind(below, request)?))
    }
}
