//! What a script has produced.

use super::fate::{Action, Part};
use crate::base::clock::{self, Nanos};
use crate::base::{disk, fail, posix, Context, Error, Result};
use crate::check::checker::Plan;
use crate::check::look::Look;
use crate::check::ownership::{Found, Owner};
use crate::files::attributes::Attributes;
use crate::files::fingerprint::{self, Content, Fingerprint, Imprint, Kind, Stat};
use crate::files::node::Node;
use crate::files::record::Output;
use crate::files::tree::{self, Member};
use crate::files::{names, state_folder};
use crate::report::messages;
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
    /// Those of the new output, if there is one.
    pub attributes: Option<Attributes>,
}

/// `$3`
pub fn temporary(target: Node) -> Node {
    target.with_suffix(names::TEMPORARY)
}

/// The name that `redo-output` prints for `file`.
pub fn extra_temporary(file: Node) -> Node {
    file.with_suffix(names::EXTRA_TEMPORARY)
}

/// It reads, because `pseudo`, Yocto's fakeroot, answers a stat of a file with no name as if it were another.
fn has_printed(stdout: &File) -> bool {
    !matches!(stdout.read_at(&mut [0], 0), Ok(0))
}

/// Whether the script of the `target` has written to `$3` or to its `stdout`.
pub fn has_any(target: Node, stdout: &File) -> bool {
    has_printed(stdout) || temporary(target).exists()
}

/// Puts the script's own output at `$3`, whichever way it was written.
pub fn collect(plan: &Plan, stdout: &File) -> Result<Found> {
    let temporary = temporary(plan.look.file);
    let rule = plan.rule;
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

/// For a script with no output. Some tools add an extension to the name that they are given, as zip
/// does. No such file is deleted: beside a finished output, debug data has names like that.
pub fn warn_of_strays(plan: &Plan, depfiles: &[Node], began: Nanos) {
    const QUICK_TO_LIST: u64 = 64 * 1024;
    let target = plan.look.file;
    // Thousands of steps may share a folder, to which none of them adds.
    if let Ok(Some(folder)) = disk::lstat(target.folder.path) {
        if folder.len() > QUICK_TO_LIST && !fingerprint::is_since(Stat::of(&folder).mtime, began) {
            return;
        }
    }
    let prefix = [temporary(target).name, b"."].concat();
    let mut names = disk::list(target.folder.path).unwrap_or_default();
    names.retain(|name| name.starts_with(&prefix) && !names::is_reserved(name));
    let mut strays = names.iter().map(|name| target.folder.file(name));
    if let Some(stray) = strays.find(|it| !depfiles.contains(it)) {
        messages::warning(&format!(
            "{} has no output for {target}, but left {stray}; if a tool added that extension, \
             rename the file to $3",
            plan.rule
        ));
    }
}

pub fn hash_new(file: Node) -> Result<Found> {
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
    let mut found = Found::new(file, fingerprint, Owner::LAST_BUILD);
    found.members = members;
    Ok(found)
}

/// For before a script runs. If its target is a folder output, what `has_written_in_place` compares.
pub fn trace_of_folder(look: &Look) -> Option<u64> {
    let trace = || tree::trace_of_writes(look.file.path).ok();
    look.now.is_folder_output().then(trace)?
}

/// Whether the script has written to `$1` itself.
pub fn has_written_in_place(look: &Look, trace_before: Option<u64>) -> Result<bool> {
    let before = &look.now.fingerprint;
    let now = look.records.compare(Some(before))?.fingerprint;
    if now.kind() == Kind::Tree {
        return Ok(trace_of_folder(look) != trace_before);
    }
    Ok(now.exists() && (now.content != before.content || now.stat != before.stat))
}

impl NewOutput {
    pub fn replaces(&self) -> bool {
        matches!(self.action, Action::DeleteOld | Action::SaveOld)
    }

    pub fn imprint(&self) -> Imprint {
        Imprint {
            stamp: self.stamp,
            edition: self.attributes.as_ref().map_or(0, Attributes::edition),
        }
    }

    /// Whether dependants would take it for the old one, were there no stamp.
    pub fn is_unchanged(&self) -> bool {
        self.new.fingerprint.is_like(&self.old.fingerprint)
            && self.imprint().edition == self.former.edition()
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
        new.is_settled = false;
        if let Ok(Some(now)) = disk::lstat(at) {
            new.stat = Stat::of(&now);
        }
    }
}

pub fn two_makers(file: Node, first: Node, second: Node) -> Box<Error> {
    let message = format!("{file} has two makers: the scripts of {first} and of {second}");
    Error::Failed(message).into()
}
