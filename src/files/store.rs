//! Records on disk: reading them, and replacing or amending them.

use super::fingerprint::Kind;
use super::lock::Lock;
use super::names::StateFile;
use super::node::Node;
use super::record::{Dependency, Record, Relation, State, Status};
use super::record_format::{self, Extent, Format, Signature};
use super::record_format::{BODY_OFFSET, FORMAT, LAST_LINE, STATUS_OFFSET};
use super::sync::{self, MayWait, AT_ONCE};
use super::{state_folder, view};
use crate::base::{disk, fail, platform, Context, Result};
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

/// In bytes. That is room for five million dependencies or members.
const LARGEST_RECORD: usize = 1 << 30;

/// What is where a file's record would be.
pub enum Stored {
    Nothing,
    /// It is damaged, or is another redo's, or is no regular file.
    Unreadable,
    Record(Box<Record>, Signature),
}

impl Stored {
    pub fn read(target: Node) -> Result<Stored> {
        Stored::read_at(&target.state_file(StateFile::Record), Extent::Whole)
    }

    /// Reads all but the lines of the sources.
    pub fn read_head(target: Node) -> Result<Stored> {
        Stored::read_at(&target.state_file(StateFile::Record), Extent::Head)
    }

    pub fn read_at(at: &Path, extent: Extent) -> Result<Stored> {
        let text = match read_text(at, extent) {
            Ok(Some(text)) => text,
            Ok(None) => return Ok(Stored::Nothing),
            Err(error) => {
                let is_denied = error.kind() == io::ErrorKind::PermissionDenied;
                if disk::exists(at) && (is_denied || !at.is_file()) {
                    return Ok(Stored::Unreadable);
                }
                return Err(error).cannot("read", at);
            }
        };
        if let Some((record, signature)) = record_format::parse(&text, extent) {
            return Ok(Stored::Record(Box::new(record), signature));
        }
        match record_format::format_of(&text) {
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

    pub fn signature(&self) -> Option<Signature> {
        match self {
            Stored::Record(_, signature) => Some(*signature),
            _ => None,
        }
    }

    pub fn format(&self) -> Option<Format> {
        Some(self.signature()?.format)
    }

    /// Whether this, read in whole or in part, is still the `target`'s record, but for stat data.
    pub fn is_current(&self, target: Node) -> Result<bool> {
        let then = match self {
            Stored::Nothing => return Ok(!has_record(target)),
            Stored::Unreadable => return Ok(matches!(Stored::read(target)?, Stored::Unreadable)),
            Stored::Record(_, signature) => signature,
        };
        // The status line says so in a few bytes, but `bootstrap/do` writes none.
        let opened = disk::open(&target.state_file(StateFile::Record));
        if matches!(opened, Ok(file) if is_signed(&file, then)) {
            return Ok(true);
        }
        Ok(matches!(Stored::read_head(target)?, Stored::Record(_, now) if now == *then))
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
    let mut unrecorded: Vec<Dependency> = Vec::new();
    for dependency in record.calls.iter().flat_map(|call| &call.dependencies) {
        let seen = &dependency.seen;
        let is_virtual = seen.kind() == Kind::OneBuild && !seen.has_file();
        if dependency.relation != Relation::Target || seen.kind() == Kind::Unknown || is_virtual {
            continue;
        }
        if matches!(target.named(&dependency.name), Ok(file) if !has_record(file)) {
            unrecorded.push(dependency.clone());
        }
    }
    unrecorded
}

/// The target whose script writes the file: its maker, or else itself.
pub fn writer_of(file: Node) -> Result<Node> {
    Ok(Stored::read_head(file)?.maker(file)?.unwrap_or(file))
}

/// Reads at least as much as `extent` needs, but stops at what cannot be a record. `None` if there
/// is nothing at all in its place.
fn read_text(at: &Path, extent: Extent) -> io::Result<Option<Vec<u8>>> {
    // A link is followed only at the second try, or a dangling one would pass for nothing.
    let mut options = File::options();
    options.read(true);
    options.custom_flags(platform::O_NOFOLLOW | platform::O_NONBLOCK);
    let mut file = match disk::if_present(options.open(view::shorten(at))) {
        Ok(Some(file)) => file,
        Ok(None) => return Ok(None),
        Err(_) => disk::open(at)?,
    };
    let mut text = vec![0; 4096];
    let mut length = 0;
    loop {
        let count = file.read(&mut text[length..])?;
        length += count;
        let head = record_format::head_length(&text[..length]).filter(|_| extent == Extent::Head);
        let has_head = matches!(head, Some(head) if head <= length);
        let has_end = count == 0 || (length < text.len() && text[..length].ends_with(LAST_LINE));
        if has_end || has_head || !may_be_a_record(&text[..length], &file)? {
            text.truncate(length);
            return Ok(Some(text));
        }
        // A damaged record may claim any length for its head.
        text.resize(head.unwrap_or(usize::MAX).min(8 * length), 0);
    }
}

/// Whether it is worth reading on in a `file` that begins with `start`.
fn may_be_a_record(start: &[u8], file: &File) -> io::Result<bool> {
    const CHEAPER_TO_READ: usize = 256 * 1024;
    if start.len() < CHEAPER_TO_READ {
        return Ok(true);
    }
    let found = file.metadata()?;
    let is_in_bounds = found.is_file() && found.len() <= LARGEST_RECORD as u64;
    Ok(is_in_bounds && record_format::may_begin_a_record(start))
}

fn is_signed(file: &File, signature: &Signature) -> bool {
    let mut start = [0; BODY_OFFSET];
    file.read_exact_at(&mut start, 0).is_ok() && start[STATUS_OFFSET..] == signature.status_line()
}

/// Opens the target's record for writing, if it still has this signature.
pub(super) fn reopen(target: Node, signature: &Signature) -> Option<File> {
    let at = target.state_file(StateFile::Record);
    let file = File::options().read(true).write(true).open(at).ok()?;
    is_signed(&file, signature).then_some(file)
}

/// The text of the target's new `record`.
pub(super) fn encode(target: Node, record: &Record) -> Result<(Vec<u8>, Signature)> {
    let (text, signature) = record_format::encode(record);
    if text.len() > LARGEST_RECORD {
        fail!("the record of {target} would pass the limit of 1 GiB; split the target");
    }
    Ok((text, signature))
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
    pub(super) target: Node,
    pub(super) file: File,
    signature: Signature,
}

impl OpenRecord {
    pub(super) fn new(target: Node, file: File, signature: Signature) -> OpenRecord {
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

/// How a record is synced.
#[derive(Clone, Copy)]
pub struct Syncing<'a> {
    /// These are synced along with it.
    pub outputs: &'a [&'a Path],
    pub may_wait: MayWait,
}

pub const ALONE: Syncing = Syncing {
    outputs: &[],
    may_wait: AT_ONCE,
};

/// Puts `record` in place of whatever is there, atomically.
pub fn replace(target: Node, record: &Record, syncing: Syncing) -> Result<OpenRecord> {
    let Syncing { outputs, may_wait } = syncing;
    let (text, signature) = encode(target, record)?;
    state_folder::prepare(target.folder)?;
    let at = target.state_file(StateFile::Record);
    let new = target.state_file(StateFile::NewRecord);
    let file = state_folder::recreate_file(target, StateFile::NewRecord, 0o666)?;
    let put_in_place = || {
        file.write_all_at(&text, 0).cannot("write", &new)?;
        sync::all(&[&[&*new], outputs].concat(), &[], may_wait)?;
        let renamed = disk::rename(&new, &at);
        if renamed.is_ok() || !at.is_dir() {
            return renamed;
        }
        // redo did not put a folder in the record's place, so that is kept.
        disk::rename(&at, &state_folder::unused_original(target)?)?;
        disk::rename(&new, &at)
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
