//! What a script has produced, and what is to become of the files that stand in its place.

use super::script::Script;
use crate::base::disk;
use crate::base::error::{fail, Context, Error, Result};
use crate::check::checker::Checker;
use crate::check::ownership::{FileState, Found, Ownership};
use crate::check::request::Request;
use crate::check::{classify, deleted_inputs};
use crate::files::fingerprint::{Content, Depth, Fingerprint, Kind, Trust};
use crate::files::node::Node;
use crate::files::reason::Cause;
use crate::files::record::{Output, State};
use crate::files::store::Stored;
use crate::files::verdict::{Outcome, Permission, Role};
use crate::files::{names, state_folder};
use crate::run::settings::Switch;
use std::fs::File;
use std::os::unix::fs::MetadataExt;

/// One file that a build writes, or no longer writes.
pub struct NewOutput {
    pub file: Node,
    pub part: Part,
    /// Where the script has put it.
    pub temporary: Node,
    pub new: Fingerprint,
    /// What is in its place.
    pub old: Fingerprint,
    /// What redo wrote there before.
    pub former: Option<Content>,
    pub action: Action,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// The target itself.
    Main,
    /// An extra output whose record points to this target already.
    Extra,
    NewExtra,
    /// An extra output of an earlier build only.
    DroppedExtra,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Action {
    /// There is no new output, and nothing of redo's to remove.
    Nothing,
    /// The file has the new content already, and keeps its timestamps.
    KeepSame,
    /// Someone's edit stays, and the new output is dropped.
    KeepEdit,
    /// An altered folder stays, as `redo-always` has only built what it was made from again.
    KeepAltered,
    /// The old file gives way to the new output, or to nothing.
    Replace,
    /// The same, but the old file is not provably redo's, so it is saved.
    SaveAndReplace,
}

impl Action {
    pub fn replaces(self) -> bool {
        matches!(self, Action::Replace | Action::SaveAndReplace)
    }
}

/// The name that `redo-output` prints for `file`.
pub fn extra_temporary(file: Node) -> Node {
    file.with_suffix(names::EXTRA_TEMPORARY)
}

fn fingerprint_new(temporary: Node) -> Result<Fingerprint> {
    let fingerprint = Fingerprint::take(temporary, Depth::Tree, &[], Trust::Nothing)?;
    // The rename is about to change its ctime.
    Ok(Fingerprint {
        is_settled: false,
        ..fingerprint
    })
}

pub(super) fn has_printed(stdout: &File) -> bool {
    !matches!(stdout.metadata(), Ok(found) if found.len() == 0)
}

/// Puts the script's own output at `temporary`, whichever way it was written, and hashes it.
pub(super) fn collect(script: &Script, temporary: Node, stdout: &File) -> Result<Fingerprint> {
    if has_printed(stdout) {
        if temporary.lstat()?.is_some() {
            fail!(
                "{} wrote both $3 and standard output; use one of them, and send messages to \
                 standard error",
                script.plan.rule
            );
        }
        state_folder::create_folders(temporary.folder.path, script.session.durability())?;
        // A copy, because a background process may go on writing to the original.
        let mut copy = disk::create(temporary.path, 0o666)?;
        disk::copy_content(stdout, &mut copy).cannot("write", temporary.path)?;
    }
    fingerprint_new(temporary)
}

/// The target's own output, which the script has left at `temporary` as `new`.
pub(super) fn main(script: &Script, temporary: Node, new: Fingerprint) -> Result<NewOutput> {
    let state = &script.plan.state;
    let before = state.found;
    let now = before
        .fingerprint
        .retake(state.file, script.process.settings.trust)?;
    let ownership = if !now.exists() {
        Ownership::Missing
    } else if !before.fingerprint.shows_write(&now) {
        before.ownership
    } else if now.kind().is_folder() {
        Ownership::Unrecorded
    } else {
        fail!(
            "{} changed $1 itself; write to $3 or to standard output, and redo will put that in \
             place",
            script.plan.rule
        )
    };
    let found = Found {
        fingerprint: now,
        ownership,
    };
    NewOutput::new(
        script,
        state.file,
        Part::Main,
        (temporary, new),
        found,
        state.output(),
    )
}

/// The extra outputs of this build, and those of the last that are still the target's to remove.
pub(super) fn extras(script: &Script, declared: &[Node]) -> Result<Vec<NewOutput>> {
    let target = script.target();
    let trust = script.process.settings.trust;
    let mut files = declared.to_vec();
    files.extend(
        earlier_extras(&script.plan.state)?
            .into_iter()
            .filter(|file| !declared.contains(file)),
    );

    let mut outputs: Vec<NewOutput> = Vec::new();
    for (index, &file) in files.iter().enumerate() {
        let stored = Stored::read(file)?;
        let points_here = stored.maker(file)? == Some(target);
        let part = match (index < declared.len(), points_here) {
            (true, true) => Part::Extra,
            (true, false) => Part::NewExtra,
            (false, _) => Part::DroppedExtra,
        };
        // The target's record on disk says `started` by now, so the one from the check is used.
        let (found, recorded) = match script.plan.state.own_record() {
            Some(record) if points_here || matches!(stored, Stored::Nothing) => {
                let output = record.output(&file.relative_to(target.folder));
                let found = Found::compare(file, record, output, [None, None], trust)?;
                (found, output.cloned())
            }
            _ if part == Part::DroppedExtra => continue,
            _ => {
                let state = FileState::read(file, trust)?;
                refuse_second_maker(script, &state)?;
                (state.found, state.output().cloned())
            }
        };
        let temporary = extra_temporary(file);
        let new = if part == Part::DroppedExtra {
            Fingerprint::ABSENT
        } else {
            fingerprint_new(temporary)?
        };
        if part != Part::DroppedExtra && !new.exists() {
            fail!(
                "{} declared the output {file}, but did not write the name that redo-output \
                 printed",
                script.plan.rule
            );
        }
        outputs.push(NewOutput::new(
            script,
            file,
            part,
            (temporary, new),
            found,
            recorded.as_ref(),
        )?);
    }
    Ok(outputs)
}

/// The extra outputs that the target's last record speaks of.
pub(super) fn earlier_extras(state: &FileState) -> Result<Vec<Node>> {
    let target = state.file;
    let outputs = state
        .own_record()
        .into_iter()
        .flat_map(|record| &record.outputs);
    let extras = outputs.filter(|output| output.name != target.name);
    extras
        .map(|output| target.folder.resolve(&output.name))
        .collect()
}

impl NewOutput {
    fn new(
        script: &Script,
        file: Node,
        part: Part,
        (temporary, new): (Node, Fingerprint),
        found: Found,
        recorded: Option<&Output>,
    ) -> Result<NewOutput> {
        let settings = &script.process.settings;
        let overwrite = settings.has(Switch::Overwrite);
        let Found {
            fingerprint: old,
            ownership,
        } = found;
        let is_same = new.exists() && new.content == old.content;
        let is_as_last_built = matches!(
            recorded.and_then(|output| output.built),
            Some(last) if (last.content, last.executable) == (new.content, new.executable)
        );
        let is_mere_repeat = script.plan.reason.cause() == Cause::Always && is_as_last_built;
        let action = match ownership {
            _ if is_same && can_stay(file, temporary)? => Action::KeepSame,
            _ if is_same => Action::Replace,
            Ownership::Edited if !overwrite => Action::KeepEdit,
            Ownership::AlteredFolder if is_mere_repeat && !overwrite => Action::KeepAltered,
            Ownership::Missing | Ownership::Uncertain | Ownership::Unrecorded if !new.exists() => {
                Action::Nothing
            }
            Ownership::Missing | Ownership::Built | Ownership::BuiltEarlier => Action::Replace,
            Ownership::Uncertain | Ownership::Unrecorded
                if old.kind().is_folder() && new.kind() != Kind::Tree && !overwrite =>
            {
                fail!(
                    "its script has output, but {file} is a folder that redo did not write; send \
                 messages to standard error, or move the folder away"
                )
            }
            _ => Action::SaveAndReplace,
        };
        if action == Action::KeepEdit {
            classify::warn_of_edit(file, settings, script.reporter)?;
        }
        Ok(NewOutput {
            file,
            part,
            temporary,
            new,
            old,
            former: found.former(recorded),
            action,
        })
    }
}

/// Whether the old file can stand for a new one with the same content. It has to take the new
/// one's mode, which it may not if it is another name's file too.
fn can_stay(file: Node, temporary: Node) -> Result<bool> {
    Ok(match (file.lstat()?, temporary.lstat()?) {
        (Some(old), Some(new)) => !old.is_dir() && (old.nlink() == 1 || old.mode() == new.mode()),
        _ => false,
    })
}

/// A file may pass to another maker only if the script that has it would have to run again, and
/// so may let it go.
fn refuse_second_maker(script: &Script, state: &FileState) -> Result<()> {
    let process = script.process;
    let rival = state
        .maker
        .as_ref()
        .map_or(state.file, |maker| maker.target);
    let is_done =
        matches!(state.writers_record(), Some(record) if record.status.state == State::Done);
    let has_it = is_done && matches!(state.output(), Some(output) if output.built.is_some());
    if rival == script.target() || !has_it {
        return Ok(());
    }
    let checker = Checker::new(process, script.reporter, false);
    let keeps_it = match checker.look(rival, &Request::new(process, Permission::LookAhead)) {
        Outcome::UpToDate(verdict) => verdict.role == Role::Target,
        // Once the file points to a maker, its own rule would never run again to say so.
        Outcome::Stale(reason) if rival == state.file => {
            let has_new_rule = reason.bottom().0.name.ends_with(b".do");
            !has_new_rule && deleted_inputs::find(rival, None, &process.verdicts).is_none()
        }
        _ => false,
    };
    if keeps_it {
        return Err(two_makers(state.file, rival, script.target()));
    }
    Ok(())
}

pub fn two_makers(file: Node, first: Node, second: Node) -> Error {
    Error::Failed(format!(
        "{file} has two makers: the scripts of {first} and of {second}"
    ))
}
