//! Records on disk: reading them, and the few ways in which they are written.

use super::fingerprint::{Kind, Stat};
use super::lock::Lock;
use super::names::StateFile;
use super::node::Node;
use super::record::{Output, Record, Sources, State, Status};
use super::record_format::{
    self, Extent, ParseError, Signature, BODY_OFFSET, LAST_LINE, STATUS_OFFSET,
};
use super::state_folder;
use super::sync::Durability;
use crate::base::clock::Nanos;
use crate::base::disk;
use crate::base::error::{fail, Context, Result};
use crate::base::platform::Pid;
use crate::base::posix::{self, Flock, TryLock};
use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

/// What is where a file's record would be.
pub enum Stored {
    Nothing,
    /// It is damaged, or is another redo's.
    Unreadable,
    Record(Box<Record>, Signature),
}

impl Stored {
    pub fn read(target: Node) -> Result<Stored> {
        Stored::read_part(target, Extent::Whole)
    }

    /// Reads all but the lines of the sources.
    pub fn read_head(target: Node) -> Result<Stored> {
        Stored::read_part(target, Extent::Head)
    }

    fn read_part(target: Node, extent: Extent) -> Result<Stored> {
        let at = target.state_file(StateFile::Record);
        let file = match disk::if_present(disk::open(target.view().shorten(&at))) {
            Ok(Some(file)) => file,
            Ok(None) => return Ok(Stored::Nothing),
            Err(error)
                if error.kind() == io::ErrorKind::PermissionDenied
                    && disk::lstat(&at)?.is_some() =>
            {
                return Ok(Stored::Unreadable)
            }
            Err(error) => return Err(error).cannot("read", &at),
        };
        let text = read_text(file, extent).cannot("read", &at)?;
        match record_format::parse(&text, extent) {
            Ok((record, signature)) => Ok(Stored::Record(Box::new(record), signature)),
            Err(ParseError::Unreadable) => Ok(Stored::Unreadable),
            Err(ParseError::NewerFormat(number)) => fail!(
                "{} has format {number}, from a newer redo; this one reads formats 1 and 2",
                target.view().show(&at)
            ),
        }
    }

    pub fn record(&self) -> Option<&Record> {
        match self {
            Stored::Record(record, _) => Some(record),
            _ => None,
        }
    }

    /// Whether the two differ in no more than stat data.
    pub fn is_same_as(&self, other: &Stored) -> bool {
        match (self, other) {
            (Stored::Record(_, a), Stored::Record(_, b)) => a == b,
            (Stored::Nothing, Stored::Nothing) | (Stored::Unreadable, Stored::Unreadable) => true,
            _ => false,
        }
    }

    /// If this is the record of an extra output `file`, the target whose script makes it.
    pub fn maker(&self, file: Node) -> Result<Option<Node>> {
        match self.record().and_then(|record| record.maker.as_ref()) {
            Some(maker) => file.folder.resolve(maker).map(Some),
            None => Ok(None),
        }
    }

    /// Whether this record of `file`, or its maker's, says that redo has built a folder there.
    pub fn is_of_folder_output(&self, file: Node) -> Result<bool> {
        let has_tree = |stored: &Stored, name: &[u8]| {
            let output = stored.record().and_then(|record| record.output(name));
            let written = output.and_then(Output::last_written);
            matches!(written, Some(content) if content.kind == Kind::Tree)
        };
        match self.maker(file)? {
            Some(maker) => Ok(has_tree(
                &Stored::read_head(maker)?,
                &file.relative_to(maker.folder),
            )),
            None => Ok(has_tree(self, file.name)),
        }
    }
}

/// Whether the target's record is still the one that was read, in whole or in part, as `stored`.
pub fn is_still_stored(target: Node, stored: &Stored) -> Result<bool> {
    let extent = if stored.record().is_some() {
        Extent::Head
    } else {
        Extent::Whole
    };
    Ok(Stored::read_part(target, extent)?.is_same_as(stored))
}

pub fn has_record(file: Node) -> bool {
    disk::exists(file.view().shorten(&file.state_file(StateFile::Record)))
}

/// Reads at least as much as `extent` needs.
fn read_text(mut file: File, extent: Extent) -> io::Result<Vec<u8>> {
    let mut text = vec![0; 1000];
    let mut length = 0;
    loop {
        let count = file.read(&mut text[length..])?;
        length += count;
        let head = record_format::head_length(&text[..length]).filter(|_| extent == Extent::Head);
        let has_head = matches!(head, Some(head) if head <= length);
        let has_end = count == 0 || (length < text.len() && text[..length].ends_with(LAST_LINE));
        if has_end || has_head {
            text.truncate(length);
            return Ok(text);
        }
        // A damaged record may claim any length for its head.
        text.resize(head.unwrap_or(usize::MAX).min(8 * length), 0);
    }
}

/// Opens the target's record for writing, if it still has this signature.
fn reopen(target: Node, signature: &Signature) -> Option<File> {
    let file = File::options()
        .read(true)
        .write(true)
        .open(target.state_file(StateFile::Record))
        .ok()?;
    let mut head = [0; BODY_OFFSET];
    file.read_exact_at(&mut head, 0).ok()?;
    (head[STATUS_OFFSET..] == signature.status_line()).then_some(file)
}

fn write_status(target: Node, file: &File, signature: &Signature) -> Result<()> {
    let written = file.write_all_at(&signature.status_line(), STATUS_OFFSET as u64);
    written.cannot("write", &target.state_file(StateFile::Record))
}

/// Gives the record that was read with `signature` the newer stat data in `record`. That only
/// saves time, so a tree that cannot be written is no error.
pub fn refresh(target: Node, signature: &Signature, record: &Record) {
    let (text, new_signature) = record_format::encode(record);
    if new_signature == *signature {
        if let Some(file) = reopen(target, signature) {
            let _ = file.write_all_at(&text[BODY_OFFSET..], BODY_OFFSET as u64);
        }
    }
}

/// Puts `record` in place of the one that was read with `signature`, unless the target is being
/// built. If this fails the old record stays, and if a power cut loses it the target is built once
/// more.
pub fn rewrite(target: Node, signature: &Signature, record: &Record) {
    if let Ok(Some(_lock)) = Lock::try_take(&target.state_file(StateFile::Lock)) {
        if reopen(target, signature).is_some() {
            let _ = replace(target, record, &[], Durability::Unsynced);
        }
    }
}

/// Notes whether the user knows that the rule is gone. If that fails, they are only told again.
pub fn set_warned(target: Node, signature: &Signature, is_warned: bool) {
    if let Some(file) = reopen(target, signature) {
        let status = Status {
            is_warned,
            ..signature.status
        };
        let _ = write_status(target, &file, &signature.with_status(status));
    }
}

/// A record on disk whose status can still be changed.
pub struct OpenRecord {
    target: Node,
    file: File,
    signature: Signature,
}

impl OpenRecord {
    pub fn set_status(&self, status: Status) -> Result<()> {
        write_status(self.target, &self.file, &self.signature.with_status(status))
    }
}

/// Puts `record` in place of whatever is there, atomically. The `outputs` are synced along with it.
pub fn replace(
    target: Node,
    record: &Record,
    outputs: &[&Path],
    durability: Durability,
) -> Result<OpenRecord> {
    state_folder::prepare(target.folder, durability)?;
    let new = target.state_file(StateFile::NewRecord);
    let file = state_folder::recreate_file(target, StateFile::NewRecord, 0o666)?;
    let (text, signature) = record_format::encode(record);
    let put_in_place = || {
        file.write_all_at(&text, 0).cannot("write", &new)?;
        durability.sync(&[&[&*new], outputs].concat(), &[])?;
        disk::rename(&new, &target.state_file(StateFile::Record))
    };
    if let Err(error) = put_in_place() {
        let _ = disk::remove(&new);
        return Err(error);
    }
    durability.sync_folder(target.folder.state_folder().path)?;
    // Where the rename had to be a copy, `file` is no longer the record.
    let file = reopen(target, &signature).unwrap_or(file);
    Ok(OpenRecord {
        target,
        file,
        signature,
    })
}

/// Gives an extra output the record that names its maker.
pub fn point_to_maker(extra: Node, maker: Node, durability: Durability) -> Result<()> {
    let pointer = Record {
        status: State::Done.into(),
        maker: Some(maker.relative_to(extra.folder)),
        ..Record::default()
    };
    replace(extra, &pointer, &[], durability).map(drop)
}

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

/// The record of a build that is under way: it says `started`, and is locked.
///
/// The script inherits the locked descriptor. If redo is killed, the lock tells the next build
/// that this script may still be writing to `$3`.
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
    pub fn begin(
        target: Node,
        stored: &Stored,
        stub: Record,
        durability: Durability,
    ) -> Result<Option<StartedRecord>> {
        let at = target.state_file(StateFile::Record);
        let (text, stub_signature) = record_format::encode(&stub);
        let in_place = match stored {
            Stored::Nothing => state_folder::create_file(&at, 0o666)
                .ok()
                .map(|file| (file, stub_signature)),
            Stored::Record(record, signature) if record.maker.is_none() => {
                reopen(target, signature).map(|file| (file, *signature))
            }
            _ => None,
        };
        // A daemon that an orphaned script started may still have the old file locked.
        let in_place = in_place.filter(|(file, _)| !posix::is_busy(file, Flock::Exclusive));
        let is_first = in_place.is_some() && matches!(stored, Stored::Nothing);
        let record = match in_place {
            Some((file, signature)) => OpenRecord {
                target,
                file,
                signature,
            },
            None if !is_still_stored(target, stored)? => return Ok(None),
            None => {
                let own = stored.record().filter(|record| record.maker.is_none());
                let started = Record {
                    status: State::Started.into(),
                    sources: Sources::default(),
                    ..own.cloned().unwrap_or(stub)
                };
                let record = replace(target, &started, &[], durability)?;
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
        self.record.set_status(Status {
            script: Some(script),
            ..State::Started.into()
        })
    }

    /// False if the script has deleted the record, or a maker has replaced it.
    pub fn is_in_place(&self) -> bool {
        disk::still_names(
            &self.record.target.state_file(StateFile::Record),
            &self.opened,
        )
    }

    /// Puts the build's new record in this one's place, as the function `replace` does. A first
    /// record is written over instead: with one more file made and deleted for each target, a clean
    /// build of quick scripts takes 1.3 times as long on ext4.
    pub fn replace(
        &self,
        record: &Record,
        outputs: &[&Path],
        durability: Durability,
    ) -> Result<OpenRecord> {
        let target = self.record.target;
        let at = target.state_file(StateFile::Record);
        let is_only_name =
            |found: Metadata| disk::is_same_file(&found, &self.opened) && found.nlink() == 1;
        if !(self.is_first && disk::lstat(&at)?.map_or(false, is_only_name)) {
            return replace(target, record, outputs, durability);
        }
        let (text, signature) = record_format::encode(record);
        let file = self.record.file.try_clone().cannot("write", &at)?;
        file.write_all_at(&text, 0).cannot("write", &at)?;
        durability.sync(
            &[&[&*at], outputs].concat(),
            &[target.folder.state_folder().path],
        )?;
        Ok(OpenRecord {
            target,
            file,
            signature,
        })
    }
}

impl Drop for StartedRecord {
    /// Closing is not enough while a background process has the descriptor.
    fn drop(&mut self) {
        let _ = posix::lock(&self.record.file, Flock::Release);
    }
}
