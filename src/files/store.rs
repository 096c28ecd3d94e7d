//! Records on disk: reading them, and the few ways in which they are written.

use super::fingerprint::{Kind, Stat};
use super::lock::Lock;
use super::names::StateFile;
use super::node::Node;
use super::record::{Call, Dependency, Record, State, Status};
use super::record_format::{self, Extent, Format, Signature};
use super::record_format::{BODY_OFFSET, FORMAT, LAST_LINE, STATUS_OFFSET};
use super::sync::{self, MayWait, AT_ONCE};
use super::{state_folder, view};
use crate::base::clock::Nanos;
use crate::base::platform::Pid;
use crate::base::posix::{self, Flock, TryLock};
use crate::base::{disk, fail, Context, Result};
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
        let file = match disk::if_present(disk::open(view::shorten(&at))) {
            Ok(Some(file)) => file,
            Ok(None) => return Ok(Stored::Nothing),
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied && disk::exists(&at) => {
                return Ok(Stored::Unreadable)
            }
            Err(error) => return Err(error).cannot("read", &at),
        };
        Stored::parse(&read_text(file, extent).cannot("read", &at)?, extent, &at)
    }

    /// `text` is that of the file `at`.
    pub fn parse(text: &[u8], extent: Extent, at: &Path) -> Result<Stored> {
        if let Some((record, signature)) = record_format::parse(text, extent) {
            return Ok(Stored::Record(Box::new(record), signature));
        }
        match record_format::format_of(text) {
            Some(format) if format > FORMAT => fail!(
                "{} has format {format}, from a newer redo; this one reads formats 1 to {FORMAT}",
                view::show(at)
            ),
            _ => Ok(Stored::Unreadable),
        }
    }

    pub fn record(&self) -> Option<&Record> {
        match self {
            Stored::Record(record, _) => Some(record),
            _ => None,
        }
    }

    pub fn format(&self) -> Option<Format> {
        match self {
            Stored::Record(_, signature) => Some(signature.format),
            _ => None,
        }
    }

    /// Whether this, read in whole or in part, is still the `target`'s record, but for stat data.
    pub fn is_current(&self, target: Node) -> Result<bool> {
        Ok(match self {
            Stored::Nothing => !has_record(target),
            Stored::Unreadable => matches!(Stored::read(target)?, Stored::Unreadable),
            Stored::Record(_, then) => {
                matches!(Stored::read_head(target)?, Stored::Record(_, now) if now == *then)
            }
        })
    }

    /// If this is the record of an extra output `file`, the target whose script makes it.
    pub fn maker(&self, file: Node) -> Result<Option<Node>> {
        match self.record().and_then(|record| record.maker.as_ref()) {
            Some(maker) => file.named(maker).map(Some),
            None => Ok(None),
        }
    }
}

pub fn has_record(file: Node) -> bool {
    disk::exists(view::shorten(&file.state_file(StateFile::Record)))
}

/// The files that the `record` of a `target` knows as targets, and whose own records are lost.
pub fn unrecorded_targets(target: Node, record: &Record) -> Vec<Dependency> {
    let is_lost = |Dependency { name, seen, .. }: &&Dependency| {
        let is_virtual = seen.kind() == Kind::OneBuild && seen.stat.inode == 0;
        let has_none = || matches!(target.named(name), Ok(file) if !has_record(file));
        seen.kind() != Kind::Unknown && !is_virtual && has_none()
    };
    let targets = record.calls.iter().flat_map(Call::targets);
    targets.filter(is_lost).cloned().collect()
}

/// The target whose script writes the file: its maker, or else itself.
pub fn writer_of(file: Node) -> Result<Node> {
    Ok(Stored::read_head(file)?.maker(file)?.unwrap_or(file))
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
    let at = target.state_file(StateFile::Record);
    let file = File::options().read(true).write(true).open(at).ok()?;
    let mut head = [0; BODY_OFFSET];
    file.read_exact_at(&mut head, 0).ok()?;
    (head[STATUS_OFFSET..] == signature.status_line()).then_some(file)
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
/// built. If this fails the old record stays.
pub fn rewrite(target: Node, signature: &Signature, record: &Record) {
    if let Ok(Some(_lock)) = Lock::try_take(&target.state_file(StateFile::Lock)) {
        if reopen(target, signature).is_some() {
            let _ = replace(target, record, ALONE);
        }
    }
}

/// Notes whether the user knows that the rule is gone. If that fails, they are only told again.
pub fn set_warned(target: Node, signature: &Signature, is_warned: bool) {
    if let Some(file) = reopen(target, signature) {
        let mut status = signature.status;
        status.is_warned = is_warned;
        let _ = OpenRecord::new(target, file, *signature).set_status(status);
    }
}

/// A record on disk whose status can still be changed.
pub struct OpenRecord {
    target: Node,
    file: File,
    signature: Signature,
}

impl OpenRecord {
    fn new(target: Node, file: File, signature: Signature) -> OpenRecord {
        OpenRecord {
            target,
            file,
            signature,
        }
    }

    pub fn set_status(&self, status: Status) -> Result<()> {
        let mut signature = self.signature;
        signature.status = status;
        let line = signature.status_line();
        let written = self.file.write_all_at(&line, STATUS_OFFSET as u64);
        written.cannot("write", &self.target.state_file(StateFile::Record))
    }
}

/// The outputs to sync along with a record, and whether that may wait for other targets'.
pub type SyncWith<'a> = (&'a [&'a Path], MayWait);
pub const ALONE: SyncWith = (&[], AT_ONCE);

/// Puts `record` in place of whatever is there, atomically.
pub fn replace(target: Node, record: &Record, with: SyncWith) -> Result<OpenRecord> {
    let (outputs, may_wait) = with;
    state_folder::prepare(target.folder)?;
    let new = target.state_file(StateFile::NewRecord);
    let file = state_folder::recreate_file(target, StateFile::NewRecord, 0o666)?;
    let (text, signature) = record_format::encode(record);
    let put_in_place = || {
        file.write_all_at(&text, 0).cannot("write", &new)?;
        sync::all(&[&[&*new], outputs].concat(), &[], may_wait)?;
        disk::rename(&new, &target.state_file(StateFile::Record))
    };
    if let Err(error) = put_in_place() {
        let _ = disk::remove(&new);
        return Err(error);
    }
    sync::all(&[], &[target.folder.state_folder().path], may_wait)?;
    // Where the rename had to be a copy, `file` is no longer the record.
    let file = reopen(target, &signature).unwrap_or(file);
    Ok(OpenRecord::new(target, file, signature))
}

/// Gives an extra output the record that names its maker.
pub fn point_to_maker(extra: Node, maker: Node) -> Result<()> {
    let pointer = Record {
        status: State::Done.into(),
        maker: Some(maker.relative_to(extra.folder)),
        ..Record::default()
    };
    replace(extra, &pointer, ALONE).map(drop)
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
    pub fn begin(target: Node, stored: &Stored, stub: Record) -> Result<Option<StartedRecord>> {
        let at = target.state_file(StateFile::Record);
        let (text, stub_signature) = record_format::encode(&stub);
        let own = stored.record().filter(|record| record.maker.is_none());
        let (file, signature) = match stored {
            Stored::Nothing => (state_folder::create_file(&at, 0o666).ok(), stub_signature),
            Stored::Record(_, then) if own.is_some() => (reopen(target, then), *then),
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
                (started.status, started.summary) = (State::Started.into(), None);
                let record = replace(target, &started, ALONE)?;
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

    /// Puts the build's new record in this one's place, as the function `replace` does. A first
    /// record is written over instead: with one more file made and deleted for each target, a clean
    /// build of quick scripts takes 1.3 times as long on ext4.
    pub fn replace(&self, record: &Record, with: SyncWith) -> Result<OpenRecord> {
        let (target, (outputs, may_wait)) = (self.record.target, with);
        let at = target.state_file(StateFile::Record);
        let is_only_name = |it: Metadata| disk::is_same_file(&it, &self.opened) && it.nlink() == 1;
        if !(self.is_first && disk::lstat(&at)?.map_or(false, is_only_name)) {
            return replace(target, record, with);
        }
        let (text, signature) = record_format::encode(record);
        let file = self.record.file.try_clone().cannot("write", &at)?;
        file.write_all_at(&text, 0).cannot("write", &at)?;
        let state = target.folder.state_folder().path;
        sync::all(&[&[&*at], outputs].concat(), &[state], may_wait)?;
        Ok(OpenRecord::new(target, file, signature))
    }
}

impl Drop for StartedRecord {
    /// Closing is not enough while a background process has the descriptor.
    fn drop(&mut self) {
        let _ = posix::lock(&self.record.file, Flock::Release);
    }
}
