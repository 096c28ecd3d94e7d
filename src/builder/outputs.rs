//! What a script has produced, and what is to become of the files that stand in its place.

use super::{saving, script};
use crate::base::clock::{self, Nanos};
use crate::base::{disk, fail, posix, Context, Error, Result};
use crate::check::checker::{self, Plan};
use crate::check::ownership::{FileState, Found, Ownership};
use crate::check::reason::Cause;
use crate::check::request::Request;
use crate::check::verdicts::{Outcome, Role};
use crate::check::{classify, deleted_inputs, stale};
use crate::files::fingerprint::{self, Content, Fingerprint, Kind, Stat};
use crate::files::node::Node;
use crate::files::record::{Output, State};
use crate::files::store::Stored;
use crate::files::tree::{self, Member};
use crate::files::{names, state_folder};
use crate::run::process::is_on;
use crate::run::settings::Switch;
use std::fs::File;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

/// One file that a build writes, or no longer writes.
pub struct NewOutput {
    pub part: Part,
    /// What the script has made, under its temporary name.
    pub new: Found,
    /// What is in its place.
    pub old: Found,
    /// What redo wrote there before.
    pub former: Output,
    pub action: Action,
    /// What dependants are to compare instead of it.
    pub stamp: Option<Content>,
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
    /// Someone's edit stays, and the new output is dropped.
    KeepEdit,
    /// A folder that is in use stays, as `redo-always` has only built what it was made from again.
    KeepFolder,
    /// The old file gives way to the new output, or to nothing. Of a folder, all is saved that is
    /// not provably redo's.
    Replace,
    /// The same, but none of it is provably redo's.
    SaveAndReplace,
}

/// The name that `redo-output` prints for `file`.
pub fn extra_temporary(file: Node) -> Node {
    file.with_suffix(names::EXTRA_TEMPORARY)
}

/// It reads, because pseudo answers a stat of a file with no name as if it were another.
fn has_printed(stdout: &File) -> bool {
    !matches!(stdout.read_at(&mut [0], 0), Ok(0))
}

/// Whether the script of the `target` has written to `$3` or to its `stdout`.
pub fn has_any(target: Node, stdout: &File) -> bool {
    has_printed(stdout) || script::temporary(target).exists()
}

/// Puts the script's own output at `$3`, whichever way it was written.
pub fn collect(plan: &Plan, stdout: &File) -> Result<Found> {
    let (temporary, rule) = (script::temporary(plan.state.file), plan.rule);
    if has_printed(stdout) {
        if temporary.lstat()?.is_some() {
            fail!(
                "{rule} wrote both $3 and standard output; use one of them, and send messages to \
                 standard error"
            );
        }
        state_folder::create_folders(temporary.folder.path)?;
        // A copy, because a background process may go on writing to the original.
        let mut copy = disk::create(temporary.path, 0o666)?;
        disk::copy_content(stdout, &mut copy).cannot("write", temporary.path)?;
    }
    hash_new(temporary)
}

fn hash_new(file: Node) -> Result<Found> {
    let mut members: Vec<Member> = Vec::new();
    let mut fingerprint = match file.lstat()? {
        None => Fingerprint::ABSENT,
        Some(found) if found.is_dir() => {
            members = tree::list(file.path)?;
            tree::sum(file.path, &members)
        }
        Some(found) => Fingerprint::of_output(file.path, &found, &[])?,
    };
    // The rename is about to change its ctime.
    fingerprint.is_settled = false;
    let mut found = Found::new(file, fingerprint, Ownership::Built);
    found.members = members;
    Ok(found)
}

/// The target's own output, which the script has left as `new`.
pub fn main(plan: &Plan, new: Found) -> Result<NewOutput> {
    let (state, before, rule) = (&plan.state, &plan.state.found.fingerprint, plan.rule);
    let mut old = state.compare(Some(before))?;
    let now = &old.fingerprint;
    // A cache that links its files may touch the old output as it makes the new one.
    let is_changed =
        now.content != before.content || (before.shows_write(now) && !new.fingerprint.exists());
    if is_changed && now.exists() && !now.kind().is_folder() {
        fail!("{rule} changed $1 itself; write to $3 or to standard output, and redo will put that in \
             place")
    }
    if is_changed && now.kind() == Kind::Names {
        old.ownership = Ownership::Unrecorded;
    } else if !is_changed {
        old.ownership = state.found.ownership;
    }
    decide(plan, Part::Main, new, old, state.output())
}

/// The extra outputs of this build, and those of the last that are still the target's to remove.
pub fn extras(plan: &Plan, declared: &[Node]) -> Result<Vec<NewOutput>> {
    let (target, rule) = (plan.state.file, plan.rule);
    let mut dropped = earlier_extras(&plan.state)?;
    dropped.retain(|file| !declared.contains(file));
    let mut outputs: Vec<NewOutput> = Vec::new();
    for &file in declared.iter().chain(&dropped) {
        let stored = Stored::read(file)?;
        let points_here = stored.maker(file)? == Some(target);
        let part = match (declared.contains(&file), points_here) {
            (true, true) => Part::Extra,
            (true, false) => Part::NewExtra,
            (false, _) => Part::DroppedExtra,
        };
        // The target's record on disk says `started` by now, so the one from the check is used.
        let (old, recorded) = match plan.state.own_record() {
            Some(record) if points_here || matches!(stored, Stored::Nothing) => {
                let output = record.output(&file.relative_to(target.folder));
                let found = Found::compare(file, (target, record), output, None)?;
                (found, output.cloned())
            }
            _ if part == Part::DroppedExtra => continue,
            _ => {
                let state = FileState::read(file)?;
                refuse_second_maker(target, &state)?;
                let recorded = state.output().cloned();
                (state.found, recorded)
            }
        };
        let mut temporary = extra_temporary(file);
        if part == Part::DroppedExtra {
            // That name may be its next maker's by now.
            temporary = script::temporary(temporary);
            disk::remove(temporary.path)?;
        }
        let new = hash_new(temporary)?;
        if part != Part::DroppedExtra && !new.fingerprint.exists() {
            fail!(
                "{rule} declared the output {file}, but did not write the name that redo-output \
                 printed"
            );
        }
        outputs.push(decide(plan, part, new, old, recorded.as_ref())?);
    }
    Ok(outputs)
}

/// The extra outputs that the target's last record speaks of.
pub fn earlier_extras(state: &FileState) -> Result<Vec<Node>> {
    Ok(stale::own_files(state.file, state.own_record())?.split_off(1))
}

/// A file's entry in the last record.
type Last<'a> = Option<&'a Output>;

/// The first case that fits decides. Those in which nothing of the user's can be lost come first.
fn decide(plan: &Plan, part: Part, new: Found, old: Found, last: Last) -> Result<NewOutput> {
    let (file, overwrite) = (old.file, is_on(Switch::OVERWRITE));
    let former = old.as_former(last, plan.state.file);
    let (made, there) = (&new.fingerprint, &old.fingerprint);
    let is_as_last_built = matches!(last.and_then(|it| it.built), Some(it) if it.is_like(made));
    let is_mere_repeat = plan.reason.cause() == Cause::Always && is_as_last_built && !overwrite;
    let is_in_use = || old.ownership.is_modified() || saving::has_additions(file, &former);
    let is_tree = there.kind() == Kind::Tree;
    let is_unknown = matches!(old.ownership, Ownership::Uncertain | Ownership::Unrecorded);
    let action = match old.ownership {
        _ if is_tree && is_mere_repeat && old.is_whole() && is_in_use() => Action::KeepFolder,
        _ if is_tree && !former.members.is_empty() => Action::Replace,
        _ if made.exists() && made.content == there.content => Action::Replace,
        Ownership::Edited if !overwrite => Action::KeepEdit,
        _ if !made.exists() && (is_unknown || !there.exists()) => Action::Nothing,
        Ownership::Missing | Ownership::Built | Ownership::BuiltEarlier => Action::Replace,
        _ if is_unknown && old.is_folder() && made.kind() != Kind::Tree && !overwrite => {
            fail!(
                "its script has output, but {file} is a folder that redo did not write; send \
                 messages to standard error, or move the folder away"
            )
        }
        _ => Action::SaveAndReplace,
    };
    if action == Action::KeepEdit {
        classify::warn_of_edit(file)?;
    }
    Ok(NewOutput {
        part,
        new,
        old,
        former,
        action,
        stamp: None,
    })
}

impl NewOutput {
    pub fn replaces(&self) -> bool {
        matches!(self.action, Action::Replace | Action::SaveAndReplace)
    }

    /// What has the same bytes as before takes over the old mtime, so that make and a script that is
    /// reading it see no write. The script `began` at the given moment.
    pub fn keep_dates(&mut self, began: Nanos) {
        let (new, old) = (&mut self.new, &self.old);
        keep_date(new.file.path, &mut new.fingerprint, &old.fingerprint, began);
        let before = tree::by_name(&old.members);
        for member in &mut new.members {
            if let Some(old) = before.get(&member.name[..]) {
                let at = member.path(new.file.path);
                keep_date(&at, &mut member.fingerprint, &old.fingerprint, began);
            }
        }
    }
}

/// A date from before or after the script's run is one that it has set, and a hard link's date is
/// another file's too. Both stay.
fn keep_date(at: &Path, new: &mut Fingerprint, old: &Fingerprint, began: Nanos) {
    let is_due = new.content == old.content
        && matches!(new.kind(), Kind::File | Kind::Link)
        && fingerprint::is_since(new.stat.mtime, began)
        && new.stat.mtime <= clock::now()
        && matches!(disk::lstat(at), Ok(Some(found)) if found.nlink() == 1);
    if is_due && posix::set_date(at, old.stat.mtime).is_ok() {
        let now = disk::lstat(at).ok().flatten();
        (new.stat, new.is_settled) = (now.map_or(new.stat, |it| Stat::of(&it)), false);
    }
}

/// A file may pass to another maker only if the script that has it would have to run again, and
/// so may let it go.
fn refuse_second_maker(target: Node, state: &FileState) -> Result<()> {
    let rival = state.writer();
    let is_done = matches!(state.writers_record(), Some(it) if it.status.state == State::Done);
    let has_it = is_done && matches!(state.output(), Some(output) if output.built.is_some());
    if rival == target || !has_it {
        return Ok(());
    }
    let keeps_it = match checker::look(rival, &Request::of_command().ahead()) {
        Outcome::UpToDate(verdict) => verdict.role == Role::Target,
        // Once the file points to a maker, its own rule would never run again to say so.
        Outcome::Stale(reason) if rival == state.file => {
            let has_new_rule = reason.bottom().0.name.ends_with(b".do");
            !has_new_rule && deleted_inputs::find(rival, None).is_none()
        }
        _ => false,
    };
    if keeps_it {
        return Err(two_makers(state.file, rival, target));
    }
    Ok(())
}

pub fn two_makers(file: Node, first: Node, second: Node) -> Box<Error> {
    let message = format!("{file} has two makers: the scripts of {first} and of {second}");
    Error::Failed(message).into()
}
