//! The record of a build that is under way: it says `started`, and is locked.
//!
//! The script inherits the locked descriptor. If redo is killed, the lock tells the next build that
//! this script may still be writing to `$3`.

use super::fingerprint::Stat;
use super::names::StateFile;
use super::node::Node;
use super::record::{Record, State, Status};
use super::store::{self, OpenRecord, Stored, Syncing};
use super::{record_format, state_folder, sync};
use crate::base::clock::Nanos;
use crate::base::platform::Pid;
use crate::base::posix::{self, Flock, TryLock};
use crate::base::{disk, Context, Result};
use std::fs::{File, Metadata};
use std::os::unix::fs::{FileExt, MetadataExt};

/// Whether a script, or something that it started, still holds the `StartedRecord` of a build
/// whose redo has died.
pub fn is_held_by_orphan(target: Node) -> Result<bool> {
    let at = target.state_file(StateFile::Record);
    match disk::open(&at) {
        // A shared lock is enough to tell, and NFS grants only that to a reader.
        Ok(file) => Ok(posix::try_lock(&file, Flock::Shared).cannot("lock", &at)? == TryLock::Busy),
        Err(_) => Ok(false),
    }
}

pub struct StartedRecord {
    record: OpenRecord,
    /// When the build began, by the clock that dates files.
    pub began: Nanos,
    opened: Metadata,
    /// There was no record before, so there is nothing to lose by writing over this one.
    is_first: bool,
}

impl StartedRecord {
    /// Marks the `stored` record as started. If the target has none of its own, `stub` takes its
    /// place. The target's lock must be held. `None` if the record is no longer what was read.
    pub fn begin(target: Node, stored: &Stored, stub: Record) -> Result<Option<StartedRecord>> {
        let at = target.state_file(StateFile::Record);
        let (text, stub_signature) = record_format::encode(&stub);
        let own = stored.record().filter(|record| record.maker.is_none());
        let (file, signature) = match stored {
            Stored::Nothing => (state_folder::create_file(&at, 0o666).ok(), stub_signature),
            Stored::Record(_, then) if own.is_some() => (store::reopen(target, then), *then),
            _ => (None, stub_signature),
        };
        // A daemon that an orphaned script started may still have the old file locked.
        let in_place = file.filter(|file| !posix::is_busy(file, Flock::Exclusive));
        let is_first = in_place.is_some() && matches!(stored, Stored::Nothing);
        let record = match in_place {
            Some(file) => OpenRecord::new(target, file, signature),
            None if !stored.is_current(target)? => return Ok(None),
            None => {
                let mut started = own.cloned().unwrap_or(stub);
                started.status = State::Started.into();
                started.summary = None;
                let record = store::replace(target, &started, store::ALONE)?;
                posix::try_lock(&record.file, Flock::Exclusive).cannot("lock", &at)?;
                record
            }
        };
        // After a stat, Linux dates the next write by its fine clock, so that `began` is later
        // than any edit before it.
        let _ = record.file.metadata();
        if is_first {
            record.file.write_all_at(&text, 0).cannot("write", &at)?;
        } else {
            record.set_status(State::Started.into())?;
        }
        let opened = record.file.metadata().cannot("look at", &at)?;
        Ok(Some(StartedRecord {
            record,
            began: Stat::of(&opened).ctime,
            opened,
            is_first,
        }))
    }

    pub fn locked_file(&self) -> &File {
        &self.record.file
    }

    /// Tells whoever comes after a crash which process to wait for.
    pub fn name_script(&self, script: Pid) -> Result<()> {
        let mut status: Status = State::Started.into();
        status.script = Some(script);
        self.record.set_status(status)
    }

    /// False if the script has deleted the record, or a maker has replaced it.
    pub fn is_in_place(&self) -> bool {
        let at = self.record.target.state_file(StateFile::Record);
        disk::still_names(&at, &self.opened)
    }

    /// Puts the build's new record in this one's place, as `store::replace` does. A first
    /// record is written over instead: with one more file made and deleted for each target, a clean
    /// build of quick scripts takes 1.3 times as long on ext4.
    pub fn replace(&self, record: &Record, syncing: Syncing) -> Result<OpenRecord> {
        let target = self.record.target;
        let at = target.state_file(StateFile::Record);
        let is_only_name = |it: Metadata| disk::is_same_file(&it, &self.opened) && it.nlink() == 1;
        if !(self.is_first && disk::lstat(&at)?.map_or(false, is_only_name)) {
            return store::replace(target, record, syncing);
        }
        let (text, signature) = store::encode(target, record)?;
        let file = self.record.file.try_clone().cannot("write", &at)?;
        file.write_all_at(&text, 0).cannot("write", &at)?;
        let state = target.folder.state_folder().path;
        let files = [&[&*at], syncing.outputs].concat();
        sync::all(&files, &[state], syncing.may_wait)?;
        Ok(OpenRecord::new(target, file, signature))
    }
}

impl Drop for StartedRecord {
    /// Closing is not enough while a background process has the descriptor.
    fn drop(&mut self) {
        let _ = posix::lock(&self.record.file, Flock::Release);
    }
}
