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

use super::outputs::{Action, NewOutput, Part};
use crate::base::error::{fail, Context, Result};
use crate::base::{disk, path, platform, posix};
use crate::files::fingerprint::{Fingerprint, Kind, Stat, Trust};
use crate::files::names::{self, StateFile};
use crate::files::node::Node;
use crate::files::record::{Output, Record, State};
use crate::files::state_folder;
use crate::files::store::{self, StartedRecord};
use crate::files::sync::Durability;
use crate::report::messages::Reporter;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub struct Commit<'a> {
    pub target: Node,
    pub started: &'a StartedRecord,
    pub durability: Durability<'a>,
    pub trust: Trust,
    pub reporter: &'a Reporter,
}

impl Commit<'_> {
    /// `record` has all but its status and its outputs.
    pub fn publish(&self, mut record: Record, outputs: &[NewOutput]) -> Result<()> {
        for output in outputs {
            record.outputs.extend(self.entry(output)?);
            discard_if_kept(output)?;
        }
        let moving: Vec<&NewOutput> = outputs
            .iter()
            .filter(|output| output.action.replaces())
            .collect();
        let has_same_extras = outputs
            .iter()
            .all(|output| matches!(output.part, Part::Main | Part::Extra));
        if moving.is_empty() && has_same_extras {
            record.status = State::Done.into();
            return self
                .started
                .replace(&record, &[], self.durability)
                .map(drop);
        }

        record.status = State::Started.into();
        let temporaries: Vec<&Path> = moving.iter().map(|output| output.temporary.path).collect();
        let written = self
            .started
            .replace(&record, &temporaries, self.durability)?;
        for output in outputs
            .iter()
            .filter(|output| output.part == Part::NewExtra)
        {
            store::point_to_maker(output.file, self.target, self.durability)?;
        }
        for output in &moving {
            self.put_in_place(output)?;
        }
        self.sync_folders(&moving)?;
        for output in outputs
            .iter()
            .filter(|output| output.part == Part::DroppedExtra)
        {
            disk::remove(&output.file.state_file(StateFile::Record))?;
        }
        written.set_status(State::Done.into())
    }

    /// What the record says of one output, if anything.
    fn entry(&self, output: &NewOutput) -> Result<Option<Output>> {
        let built = match output.action {
            _ if !output.new.exists()
                && (output.action != Action::KeepEdit || output.part == Part::DroppedExtra) =>
            {
                None
            }
            Action::KeepEdit => Some(Fingerprint::UNKNOWN),
            Action::KeepSame => Some(output.old),
            _ => Some(output.new),
        };
        let former = output
            .former
            .filter(|_| output.action.replaces() || output.action == Action::KeepEdit);
        if built.is_none() && former.is_none() {
            return Ok(None);
        }
        Ok(Some(Output {
            name: output.file.relative_to(self.target.folder),
            built,
            former,
            is_extra: matches!(output.part, Part::Extra | Part::NewExtra),
            has_referent: output.new.kind() == Kind::Link && output.temporary.path.exists(),
        }))
    }

    fn sync_folders(&self, moved: &[&NewOutput]) -> Result<()> {
        let mut synced: Vec<&Path> = Vec::new();
        for output in moved {
            let folder = output.file.folder.path;
            if !synced.contains(&folder) {
                self.durability.sync_folder(folder)?;
                synced.push(folder);
            }
        }
        Ok(())
    }

    fn put_in_place(&self, output: &NewOutput) -> Result<()> {
        let NewOutput {
            file,
            temporary,
            new,
            ..
        } = *output;
        self.refuse_if_changed(output)?;
        if output.action == Action::SaveAndReplace && file.exists() {
            self.save_original(file)?;
        }
        let old_is_folder = file.lstat()?.map(|found| found.is_dir());
        match old_is_folder {
            // By way of another name, so that nobody sees half a folder.
            Some(true) if !new.exists() => {
                disk::rename(file.path, temporary.path)?;
                disk::remove(temporary.path)
            }
            _ if !new.exists() => disk::remove(file.path),
            Some(old_is_folder) if old_is_folder || new.kind() == Kind::Tree => {
                swap_and_remove(temporary.path, file.path)
            }
            _ => disk::rename(temporary.path, file.path),
        }
    }

    /// The syncs took time, in which someone may have saved the file, or a file into the folder.
    fn refuse_if_changed(&self, output: &NewOutput) -> Result<()> {
        let NewOutput { file, old, .. } = *output;
        let is_changed = match file.lstat()? {
            None => false,
            Some(_) if old.kind() == Kind::Tree => {
                old.retake(file, self.trust)?.content != old.content
            }
            Some(found) => old.stat.shows_write(&Stat::of(&found)),
        };
        if is_changed {
            fail!("{file} was changed by someone else just as redo was about to replace it");
        }
        Ok(())
    }

    fn save_original(&self, file: Node) -> Result<()> {
        state_folder::prepare(file.folder, self.durability)?;
        let saved = unused_name(file)?;
        // A second name keeps the file in place until the new one is. A folder cannot have one.
        if file.path.is_dir() || std::fs::hard_link(file.path, &saved).is_err() {
            disk::rename(file.path, &saved)?;
        }
        self.durability
            .sync_folder(file.folder.state_folder().path)?;
        self.reporter.note(&format!(
            "{file} was not redo's output; it is kept as {}",
            file.view().show(&saved)
        ));
        Ok(())
    }
}

/// Drops the new output if the old file stays. One with the same content takes the new mode.
fn discard_if_kept(output: &NewOutput) -> Result<()> {
    if output.action == Action::KeepSame {
        if let (Some(new), Some(old)) = (output.temporary.lstat()?, output.file.lstat()?) {
            if new.mode() != old.mode() && !new.file_type().is_symlink() {
                disk::set_mode(output.file.path, new.mode())?;
            }
        }
    }
    if matches!(
        output.action,
        Action::KeepSame | Action::KeepEdit | Action::KeepAltered
    ) {
        disk::remove(output.temporary.path)?;
    }
    Ok(())
}

/// Replaces `old` by `new` where one of them is a folder, which a plain rename refuses.
fn swap_and_remove(new: &Path, old: &Path) -> Result<()> {
    match posix::exchange(new, old) {
        Ok(()) => disk::remove(new),
        // Sandboxes refuse calls that they do not know with EPERM.
        Err(error)
            if posix::is_unsupported(&error) || error.raw_os_error() == Some(platform::EPERM) =>
        {
            let aside = path::with_suffix(new, names::TEMPORARY);
            disk::remove(&aside)?;
            disk::rename(old, &aside)?;
            disk::rename(new, old)?;
            disk::remove(&aside)
        }
        Err(error) => Err(error).cannot("replace", old),
    }
}

/// `.redo/NAME.orig`, or the first of `.redo/NAME.orig.1` and so on that is free.
fn unused_name(file: Node) -> Result<PathBuf> {
    let first = file.state_file(StateFile::Original);
    let mut name = first.clone();
    let mut number = 0;
    while disk::lstat(&name)?.is_some() {
        number += 1;
        name = path::with_suffix(&first, &format!(".{number}"));
    }
    Ok(name)
}

/// An output's file once the commit is done, without reading it again.
pub fn fingerprint_after(output: &NewOutput) -> Result<Fingerprint> {
    let NewOutput {
        file,
        new,
        old,
        action,
        ..
    } = *output;
    if action == Action::KeepSame {
        return Ok(Fingerprint {
            executable: new.executable,
            ..old
        });
    }
    if !action.replaces() {
        return Ok(old);
    }
    let stat = file
        .lstat()?
        .map_or(Stat::default(), |found| Stat::of(&found));
    if new.kind() == Kind::Tree {
        // The rename has changed the top folder alone.
        let stat = Stat {
            inode: stat.inode,
            ctime: stat.ctime.max(new.stat.ctime),
            ..new.stat
        };
        return Ok(Fingerprint { stat, ..new });
    }
    Ok(Fingerprint { stat, ..new })
}
