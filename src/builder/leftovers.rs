//! What a build leaves behind when it comes to nothing: a record, and no temporaries.

use super::outputs;
use crate::base::{disk, Result};
use crate::check::look::Look;
use crate::check::ownership::Owner;
use crate::files::names::StateFile;
use crate::files::node::Node;
use crate::files::record::{Record, State};
use crate::files::shared_record::SharedRecord;
use crate::files::started_record::StartedRecord;
use crate::files::store;

/// What cannot be removed now is removed before the next script would use it.
pub fn remove_temporaries(target: Node, extras: &[Node]) {
    let _ = disk::remove(outputs::temporary(target).path);
    for &extra in extras {
        let _ = disk::remove(outputs::extra_temporary(extra).path);
    }
}

/// Whether the file is as it was before the script. If not, what is there must not pass for a
/// source, or for someone's edit.
fn is_untouched(look: &Look) -> Result<bool> {
    let then = &look.now;
    let now = look.records.compare(Some(&then.fingerprint))?.fingerprint;
    Ok(!now.exists() || (then.owner != Owner::Doubtful && then.fingerprint.content == now.content))
}

/// An extra output stays its maker's until its own rule has written it, or the maker has let it go.
pub fn is_still_extra(look: &Look) -> Result<bool> {
    let maker = look.records.writer();
    if maker == look.file {
        return Ok(false);
    }
    Ok(SharedRecord::read(maker)?.output(look.file).is_some() && is_untouched(look)?)
}

/// Leaves the `target`'s record as it was `before` the script, or absent if it was that.
pub fn put_back(target: Node, started: &StartedRecord, before: Option<&Record>) -> Result<()> {
    match before {
        Some(before) => started.replace(before, store::ALONE).map(drop),
        None => disk::remove(&target.state_file(StateFile::Record)),
    }
}

/// Adds to the `record` of a script that ended in this `state` what the last one knew. The outputs
/// stay as they are, and stay redo's if they were.
pub fn unfinished_record(look: &Look, mut record: Record, state: State) -> Result<Record> {
    let target = look.file;
    record.stamp = None;
    record.status = if is_untouched(look)? {
        state
    } else {
        State::Started
    }
    .into();
    record
        .outputs
        .push(look.now.as_former(look.output(), target));
    if let Some(last) = look.records.own_build() {
        // A script that was cut short says little about how long a whole one takes.
        record.timing = last.record.timing;
        record.earlier_origin = last.record.origin();
        // Nothing else says that these are targets, and the script may not have come to them.
        if let Some(first) = record.calls.first_mut() {
            let unrecorded = store::unrecorded_targets(target, last.record);
            first.dependencies.extend(unrecorded);
        }
        for output in last
            .record
            .outputs
            .iter()
            .filter(|it| it.name != target.name)
        {
            let former = last.find(output)?.as_former(Some(output), target);
            record.outputs.push(former);
        }
    }
    record
        .outputs
        .retain(|output| output.former_content.is_some());
    if record.outputs.is_empty() {
        record.earlier_origin = None;
    }
    Ok(record)
}
