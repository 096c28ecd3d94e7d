//! The line for a target that is out of date, as `redo-why` and `-n` print it.

use crate::check::deleted_inputs;
use crate::check::outlook::Edits;
use crate::check::reason::{Because, Bottom, Cause, Reason};
use crate::check::request::Request;
use crate::check::verdict::Role;
use crate::check::verdicts;
use crate::files::store;
use std::sync::Arc;

/// How a target comes to be asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Asked {
    /// It is all that the command names.
    Alone,
    /// It is sure to be, but another target may have one of its dependencies built first.
    Surely,
    /// A script has asked for it before, and may not again.
    Perhaps,
}

impl Asked {
    /// For one of so many targets that the command names.
    pub fn among(count: usize) -> Asked {
        if count == 1 {
            Asked::Alone
        } else {
            Asked::Surely
        }
    }
}

pub fn line(mut reason: Arc<Reason>, asked: Asked, request: &Request, edits: &mut Edits) -> String {
    let file = reason.file;
    if reason.is_gone() {
        return format!("cannot be built: {file}: no rule, and it does not exist");
    }
    let is_alone = asked == Asked::Alone;
    let mut will_run = reason.is_certain();
    if !will_run {
        // A source may await what it links to, but has no record to lose.
        if let Some(loss) = deleted_inputs::find(file, None).filter(|_| store::has_record(file)) {
            // Nothing above a loss is built ahead of its script.
            will_run = is_alone && reason.cause() == Cause::GONE;
            reason = loss;
        } else if let Because::NeedsScript(below, _) = &reason.because {
            will_run = is_alone && below.is_certain();
        }
    }
    if asked == Asked::Perhaps || (!is_alone && may_be_mended(&reason)) {
        will_run = false;
    }
    let shown = edits.behind(&reason, request).unwrap_or(reason);
    format!("{} run: {shown}", if will_run { "will" } else { "may" })
}

/// A link's referent may be written by some other target's script, and be put back as it was.
fn may_be_mended(reason: &Reason) -> bool {
    let Bottom { file, cause, .. } = reason.bottom();
    let is_referent = matches!(verdicts::holding(file), Some(it) if it.role == Role::Watched);
    match cause {
        Cause::DANGLING | Cause::GONE => true,
        Cause::CHANGED | Cause::EXECUTABLE => is_referent,
        _ => false,
    }
}
