//! Putting outputs and their record in place, in an order that is safe at every instant:
//!
//! 1. The new outputs, under their temporary names, and the new record are synced.
//! 2. The record is put in place, and its folder synced. It says `started`, and names both the old
//!    and the new content.
//! 3. The outputs are renamed, and their folders synced.
//! 4. The record's status becomes `done`. If that is lost, the target is only built once more.
//!
//! So the record on disk always names what is at the target, and no output can pass for a source
//! or for an edit. Where no output has to move, the record is written as `done` at once.

use super::fate::{Action, Part};
use super::outputs::NewOutput;
use super::saving::{self, Proof};
use crate::base::{disk, fail, path, platform, posix, Context, Result};
use crate::check::ownership::{Found, Owner};
use crate::files::fingerprint::{Fingerprint, Kind, Stat};
use crate::files::names::{self, StateFile};
use crate::files::node::Node;
use crate::files::record::{Output, Record, State};
use crate::files::started_record::StartedRecord;
use crate::files::store::{self, Syncing};
use crate::files::sync::{self, MayWait};
use crate::files::tree::{self, Member};
use std::fs::Metadata;
use std::path::Path;

/// `record` has all but its status and its outputs.
pub fn publish(
    target: Node,
    started: &StartedRecord,
    mut record: Record,
    outputs: &[NewOutput],
    may_wait: MayWait,
) -> Result<()> {
    let mut moving: Vec<&NewOutput> = Vec::new();
    for output in outputs {
        record.outputs.extend(entry(output));
        match output.action {
            Action::DeleteOld | Action::SaveOld => moving.push(output),
            Action::KeepEdit | Action::KeepFolder => disk::remove(output.new.file.path)?,
            Action::Nothing => {}
        }
    }
    let of_part = |part: Part| outputs.iter().filter(move |it| it.part == part);
    let is_as_before = |output: &NewOutput| matches!(output.part, Part::Main | Part::Extra);
    if moving.is_empty() && outputs.iter().all(is_as_before) {
        record.status = State::Done.into();
        let syncing = Syncing {
            outputs: &[],
            may_wait,
        };
        return started.replace(&record, syncing).map(drop);
    }

    record.status = State::Started.into();
    let temporaries: Vec<&Path> = moving.iter().map(|output| output.new.file.path).collect();
    let syncing = Syncing {
        outputs: &temporaries,
        may_wait,
    };
    let written = started.replace(&record, syncing)?;
    for extra in of_part(Part::NewExtra) {
        store::point_to_maker(extra.old.file, target)?;
    }
    let mut folders: Vec<&Path> = Vec::new();
    for output in moving {
        put_in_place(output)?;
        let folder = output.old.file.folder.path;
        if !folders.contains(&folder) {
            folders.push(folder);
        }
    }
    sync::all(&[], &folders, may_wait)?;
    for extra in of_part(Part::DroppedExtra) {
        disk::remove(&extra.old.file.state_file(StateFile::Record))?;
    }
    written.set_status(State::Done.into())
}

/// What the record says of one output, if anything.
fn entry(output: &NewOutput) -> Option<Output> {
    let (new, former, part) = (&output.new, &output.former, output.part);
    let is_edit = output.action == Action::KeepEdit;
    let built = if is_edit && part != Part::DroppedExtra {
        Some(Fingerprint::UNKNOWN)
    } else {
        Some(new.fingerprint).filter(Fingerprint::exists)
    };
    let now = tree::by_name(&new.members);
    let content_now = |name: &[u8]| now.get(name).map(|it| it.fingerprint.content);
    let differs = |old: &&Member| content_now(&old.name) != Some(old.fingerprint.content);
    let entry = Output {
        name: former.name.clone(),
        built,
        former_content: former
            .former_content
            .filter(|_| output.replaces() || is_edit),
        is_extra: matches!(part, Part::Extra | Part::NewExtra),
        has_referent: new.fingerprint.kind() == Kind::Link && new.file.path.exists(),
        stamp: output.stamp.filter(|_| part != Part::Main),
        members: new.members.clone(),
        attributes: output.attributes.clone(),
        former_members: former.members.iter().filter(differs).cloned().collect(),
    };
    (entry.built.is_some() || entry.former_content.is_some()).then_some(entry)
}

fn put_in_place(output: &NewOutput) -> Result<()> {
    let (file, temporary) = (output.old.file, output.new.file);
    let mut proof = Proof::of(&output.former);
    let there = save_what_is_due(output, &mut proof)?;
    let is_folder = matches!(&there, Some(found) if found.is_dir());
    let is_same_file = matches!(&there, Some(found) if disk::still_names(temporary.path, found));
    if !output.new.exists() {
        if !is_folder {
            return disk::remove(file.path);
        }
        // By way of another name, so that nobody sees half a folder.
        disk::rename(file.path, temporary.path)?;
    } else if is_folder || (there.is_some() && output.new.is_folder()) {
        swap(temporary.path, file.path)?;
    } else if !is_same_file {
        // To rename one of a file's names onto another would do nothing.
        return disk::rename(temporary.path, file.path);
    }
    // The old output now has the temporary's name.
    proof.save_the_rest(temporary, file)?;
    disk::remove(temporary.path)
}

/// Saves what must not be deleted with the old output, and returns what is left in its place.
fn save_what_is_due(output: &NewOutput, proof: &mut Proof) -> Result<Option<Metadata>> {
    let (file, old) = (output.old.file, &output.old.fingerprint);
    let there = match file.lstat()? {
        Some(there) => there,
        None => return Ok(None),
    };
    // The syncs took time, in which someone may have saved the file, or a file into the folder.
    if !there.is_dir()
        && Stat::of(&there) != old.stat
        && old.retake(file.path)?.content != old.content
    {
        fail!("{file} was changed by someone else just as redo was about to replace it");
    }
    if output.action == Action::SaveOld {
        let why = match output.old.owner {
            Owner::Redo { .. } => "is no longer built, but may be a source now",
            _ => "was not redo's output",
        };
        saving::save(file, why)?;
        return file.lstat();
    }
    if there.is_dir() {
        proof.save_the_rest(file, file)?;
    }
    Ok(Some(there))
}

/// Swaps two names of which one is a folder's, which a plain rename refuses to replace.
fn swap(new: &Path, old: &Path) -> Result<()> {
    match posix::exchange(new, old) {
        // Sandboxes refuse calls that they do not know with EPERM.
        Err(it) if posix::is_unsupported(&it) || it.raw_os_error() == Some(platform::EPERM) => {
            let aside = path::with_suffix(new, names::TEMPORARY);
            disk::remove(&aside)?;
            disk::rename(old, &aside)?;
            disk::rename(new, old)?;
            disk::rename(&aside, new)
        }
        result => result.cannot("replace", old),
    }
}

/// An output's file once the commit is done, without reading it again.
pub fn found_after(output: NewOutput) -> Result<Found> {
    if !output.replaces() {
        return Ok(output.old);
    }
    let mut new = output.new;
    new.file = output.old.file;
    if new.fingerprint.kind() == Kind::Tree {
        new.fingerprint = tree::sum(new.file.path, &new.members);
    } else if let Some(found) = new.file.lstat()? {
        new.fingerprint.stat = Stat::of(&found);
    }
    Ok(new)
}
