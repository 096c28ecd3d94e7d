//! A trial: running a target's script only to learn its stamp.
//!
//! A target that calls `redo-always` is stale in every run. If its parent changes the environment
//! before asking for it, only the parent can build it, so the parent would run every time too.
//! That would undo `redo-stamp`. So a target that calls both is tried in the plain environment,
//! quietly, and its output is thrown away. If the stamp is the same, the parent is spared.

use super::inputs::Inputs;
use super::outputs;
use super::script::{Script, ScriptKind};
use crate::base::disk;
use crate::base::error::Result;
use crate::check::checker::{self, Plan};
use crate::files::fingerprint::{Content, Fingerprint};
use crate::files::reason::{Because, Cause, Reason};
use crate::files::record::Record;
use crate::files::verdict::{Role, Verdict};
use crate::report::relay::Held;
use crate::run::environment::Environment;
use crate::run::job_file::JobFile;

/// `CutShort` is allowed as far as the target's lock, since that is also how a build that is under
/// way looks. Its result is then waited for.
pub fn is_allowed(record: &Record, reason: &Reason, plain: &Environment) -> bool {
    record.is_always
        && record.has_own_stamp()
        && matches!(
            reason.because,
            Because::Itself(Cause::Always | Cause::CutShort, _)
        )
        && record
            .variables
            .iter()
            .all(|variable| plain.hash(&variable.name) == variable.value)
}

/// Tries the target, whose locks are held. If even the output is the same, the trial was as good
/// as a build. Any other verdict holds only for trials, and a real request builds the target again.
pub fn run(script: &Script, plan: &Plan, job_file: &mut JobFile) -> Verdict {
    let before = plan.state.found.fingerprint;
    let epoch = script.process.verdicts.epoch();
    let tried = |stamp: Content| Verdict {
        stamp: Some(stamp),
        asks_for_cutoff: true,
        ..Verdict::plain(Role::Tried, before, epoch)
    };
    let result = stamp_and_output(script, plan, job_file);
    let _ = disk::remove(script.temporary(ScriptKind::Trial).path);
    let (inputs, output) = match result {
        Ok(Some(result)) => result,
        _ => return tried(Content::UNKNOWN),
    };
    let mut verdict = tried(inputs.stamp.unwrap_or(Content::UNKNOWN));
    verdict.premises =
        checker::premises_of(script.target(), inputs.variable_names(), script.request);
    let has_same_stamp = inputs.stamp == plan.state.own_record().and_then(|record| record.stamp);
    if has_same_stamp
        && inputs.extras.is_empty()
        && (output.content, output.executable) == (before.content, before.executable)
    {
        verdict.role = Role::Target;
        verdict.has_run = true;
    }
    verdict
}

/// `None` if the script failed, or needed something built.
fn stamp_and_output(
    script: &Script,
    plan: &Plan,
    job_file: &mut JobFile,
) -> Result<Option<(Inputs, Fingerprint)>> {
    let ended = script.run(ScriptKind::Trial, job_file, &mut Held::default())?;
    let inputs = Inputs::gather(script.process, plan, &ended)?;
    for &extra in &inputs.extras {
        disk::remove(outputs::extra_temporary(extra).path)?;
    }
    if !ended.status.success() || inputs.is_stopped || inputs.has_failed_call {
        return Ok(None);
    }
    let output = outputs::collect(script, script.temporary(ScriptKind::Trial), &ended.stdout)?;
    Ok(Some((inputs, output)))
}
