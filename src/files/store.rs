//! Records on disk: reading them, and the few ways in which they are written.

use crate::base::clock::Nanos;
use crate::base::disk;
use crate::base::error::{fail, if_present, Context, Result};
use crate::base::path::{self, Side};
use crate::base::sys::{self, Flock, Pid};
use crate::files::fingerprint::{Print, Stat};
use crate::files::record::{
    Entry, Flaw, Lines, Record, State, Status, BODY_AT, LAST_LINE, STATUS_AT,
};
use crate::files::sync::Durability;
use crate::files::tree::Node;
use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::time::Instant;

pub enum Stored {
    Nothing,
    /// Damaged, or another redo's.
    Unreadable,
    Record(Record),
}

impl Stored {
    pub fn read(target: Node) -> Result<Stored> {
        let at = target.side(Side::Record);
        let bytes = match if_present(disk::open(&at))
            .and_then(|file| file.as_ref().map(read_whole).transpose())
        {
            Ok(Some(bytes)) => bytes,
            Ok(None) => return Ok(Stored::Nothing),
            Err(error)
                if error.kind() == io::ErrorKind::PermissionDenied
                    && disk::inspect(&at)?.is_some() =>
            {
                vec![]
            }
            Err(error) => return Err(error).cannot("read", &at),
        };
        match Record::parse(bytes) {
            Ok(record) => Ok(Stored::Record(record)),
            Err(Flaw::Unreadable) => Ok(Stored::Unreadable),
            Err(Flaw::Newer(version)) => {
                fail!(
                    "{} has format {version}, from a newer redo; this one reads format 1",
                    path::show(&at)
                )
            }
        }
    }

    pub fn record(self) -> Option<Record> {
        match self {
            Stored::Record(record) => Some(record),
            _ => None,
        }
    }

    pub fn as_record(&self) -> Option<&Record> {
        match self {
            Stored::Record(record) => Some(record),
            _ => None,
        }
    }

    pub fn signature(&self) -> &[u8] {
        match self {
            Stored::Nothing => b"",
            Stored::Unreadable => b"?",
            Stored::Record(record) => record.signature(),
        }
    }
}

/// Most records take one system call to read.
fn read_whole(mut file: &File) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; 4096];
    let length = file.read(&mut bytes)?;
    bytes.truncate(length);
    if length == 4096 || !bytes.ends_with(LAST_LINE) {
        disk::read_on(file, u32::MAX.into(), &mut bytes)?;
    }
    Ok(bytes)
}

/// Opens the target's record for writing, if it still is `record`.
fn reopen(target: Node, record: &Record) -> Option<File> {
    let file = File::options()
        .read(true)
        .write(true)
        .open(target.side(Side::Record))
        .ok()?;
    let mut head = [0; BODY_AT];
    file.read_exact_at(&mut head, 0).ok()?;
    (head[STATUS_AT..] == *record.signature()).then_some(file)
}

/// Notes newer stat data. That only saves time, so a tree that cannot be written is no error.
pub fn refresh(target: Node, record: &Record, fresh: &[(Entry, Print)]) {
    if let Some(file) = (!fresh.is_empty())
        .then(|| reopen(target, record))
        .flatten()
    {
        let _ = file.write_all_at(&record.refreshed(fresh)[BODY_AT..], BODY_AT as u64);
    }
}

/// Notes whether the user knows that the rule is gone. If that fails, they are only told again.
pub fn set_warned(target: Node, record: &Record, warned: bool) {
    if let Some(file) = reopen(target, record) {
        let _ = file.write_all_at(
            &record.lines.status_line(Status {
                warned,
                ..record.status
            }),
            STATUS_AT as u64,
        );
    }
}

/// Puts a whole record in place of whatever is there, atomically. The `outputs` are synced along with it.
pub fn replace(
    target: Node,
    lines: &Lines,
    state: State,
    outputs: &[&Path],
    durability: Durability,
) -> Result<File> {
    let (new, at) = (target.side(Side::NewRecord), target.side(Side::Record));
    durability.make_state_folder(target.folder.path)?;
    disk::remove(&new)?;
    let file = disk::create(&new, 0o666)?;
    let placed = (file
        .write_all_at(&lines.sealed(state.into()), 0)
        .cannot("write", &new))
    .and_then(|()| durability.sync(&[&[&*new], outputs].concat(), &[]))
    .and_then(|()| disk::rename(&new, &at));
    if placed.is_err() {
        let _ = disk::remove(&new);
    }
    placed
        .and_then(|()| durability.sync_folder(target.folder.state().path))
        .map(|()| file)
}

pub fn set_status(target: Node, file: &File, lines: &Lines, status: Status) -> Result<()> {
    file.write_all_at(&lines.status_line(status), STATUS_AT as u64)
        .cannot("write", &target.side(Side::Record))
}

/// Whether a script, or something that it started, still holds the `Mark` of a build whose redo has died.
pub fn is_marked_by_orphan(target: Node) -> bool {
    let lockable = disk::open(&target.side(Side::Record))
        .and_then(|file| sys::try_lock(&file, Flock::Exclusive));
    matches!(lockable, Ok(false))
}

/// A record that says `started`. The script inherits `file`, and with it a lock that lasts as long as the script does.
pub struct Mark<'a> {
    pub file: File,
    /// When the build began, by the clock that dates files.
    pub began: Nanos,
    target: Node,
    lines: &'a Lines,
    opened: Metadata,
    /// There was no record before, so there is nothing to lose by writing over this one.
    is_first: bool,
    created: Instant,
}

impl<'a> Mark<'a> {
    /// Marks the `stored` record if it holds `lines`, and otherwise a new one that does. The target's lock must be
    /// held. None if the record is no longer what was read.
    pub fn set(
        target: Node,
        stored: &Stored,
        lines: &'a Lines,
        durability: Durability,
    ) -> Result<Option<Mark<'a>>> {
        let at = target.side(Side::Record);
        let lock = |file: &File| sys::try_lock(file, Flock::Exclusive).unwrap_or(false);
        let file = match stored {
            Stored::Nothing => disk::create(&at, 0o666).ok(),
            Stored::Record(record) if std::ptr::eq(lines, &record.lines) => reopen(target, record),
            _ => None,
        };
        let (file, is_first) = match file.filter(lock) {
            Some(file) => (file, matches!(stored, Stored::Nothing)),
            None if Stored::read(target)?.signature() != stored.signature() => return Ok(None),
            None => {
                let file = replace(target, lines, State::Started, &[], durability)?;
                lock(&file);
                (file, false)
            }
        };
        // After a stat, Linux dates the next write by its fine clock, which sets it apart from earlier edits.
        let _ = file.metadata();
        if is_first {
            file.write_all_at(&lines.sealed(State::Started.into()), 0)
                .cannot("write", &at)?;
        } else {
            set_status(target, &file, lines, State::Started.into())?;
        }
        let opened = file.metadata().cannot("look at", &at)?;
        Ok(Some(Mark {
            began: Stat::of(&opened).ctime,
            file,
            target,
            lines,
            opened,
            is_first,
            created: Instant::now(),
        }))
    }

    /// Tells whoever comes after a crash which process to wait for.
    pub fn name_script(&self, script: Pid) -> Result<()> {
        set_status(
            self.target,
            &self.file,
            self.lines,
            Status {
                script,
                ..State::Started.into()
            },
        )
    }

    /// False if the script deleted the record, or a maker replaced it.
    pub fn stands(&self) -> bool {
        disk::still_names(&self.target.side(Side::Record), &self.opened)
    }

    /// Like `replace`.
    pub fn supersede(
        &self,
        lines: &Lines,
        state: State,
        outputs: &[&Path],
        durability: Durability,
    ) -> Result<File> {
        let at = self.target.side(Side::Record);
        let is_only_name =
            |found: Metadata| disk::same_file(&found, &self.opened) && found.nlink() == 1;
        if !(self.is_first && disk::inspect(&at)?.map_or(false, is_only_name)) {
            return replace(self.target, lines, state, outputs, durability);
        }
        self.file
            .write_all_at(&lines.sealed(state.into()), 0)
            .cannot("write", &at)?;
        durability.sync(
            &[&[&*at], outputs].concat(),
            &[(self.target.folder.state().path, self.created)],
        )?;
        self.file.try_clone().cannot("write", &at)
    }
}

impl Drop for Mark<'_> {
    /// Closing is not enough while a background process has the descriptor.
    fn drop(&mut self) {
        let _ = sys::lock(&self.file, Flock::Release);
    }
}
