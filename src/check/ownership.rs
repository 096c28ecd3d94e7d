//! Whose file this is: what the records say that redo wrote at a path, against what is there now.

use crate::base::error::Result;
use crate::base::{disk, path};
use crate::files::fingerprint::{Content, Depth, Fingerprint, Kind, Trust};
use crate::files::node::Node;
use crate::files::record::{Output, Record, State};
use crate::files::store::{self, Stored};
use std::os::unix::fs::MetadataExt;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Ownership {
    Missing,
    /// It is as the last build left it.
    Built,
    /// It is redo's own, but not the last build's.
    BuiltEarlier,
    /// The record is unreadable, or the build did not end in order, so it may be anyone's.
    Uncertain,
    /// Someone has changed what redo wrote.
    Edited,
    /// The same for a folder. Mere use does that, as `__pycache__` shows, so it is not held
    /// against a rebuild.
    AlteredFolder,
    /// No record says that redo wrote anything here.
    Unrecorded,
}

impl Ownership {
    /// Whether redo can prove that it wrote the file, and so may delete it.
    pub fn is_redos(self) -> bool {
        matches!(self, Ownership::Built | Ownership::BuiltEarlier)
    }

    pub fn is_modified(self) -> bool {
        matches!(self, Ownership::Edited | Ownership::AlteredFolder)
    }
}

/// What is at a path, and whose it is.
#[derive(Clone, Copy)]
pub struct Found {
    pub fingerprint: Fingerprint,
    pub ownership: Ownership,
}

impl Found {
    /// Compares `file` with `output`, its entry in the `record` of the script that writes it.
    /// `hints` are earlier fingerprints of the file.
    pub fn compare(
        file: Node,
        record: &Record,
        output: Option<&Output>,
        hints: [Option<&Fingerprint>; 2],
        trust: Trust,
    ) -> Result<Found> {
        let built = output.and_then(|output| output.built.as_ref());
        let former = output.and_then(|output| former_that_counts(record, output));
        let written = [built.map(|built| built.content), former];
        let is_tree = written
            .iter()
            .flatten()
            .any(|content| content.kind == Kind::Tree);
        let depth = if is_tree { Depth::Tree } else { Depth::Names };
        let fingerprint = Fingerprint::take(file, depth, &[built, hints[0], hints[1]], trust)?;

        let ownership = if !fingerprint.exists() {
            Ownership::Missing
        } else if written[0] == Some(fingerprint.content) {
            Ownership::Built
        } else if former == Some(fingerprint.content) {
            Ownership::BuiltEarlier
        } else if matches!(record.status.state, State::Started | State::Imported) {
            Ownership::Uncertain
        } else if written == [None, None] {
            Ownership::Unrecorded
        } else if fingerprint.kind() == Kind::Tree {
            Ownership::AlteredFolder
        } else if is_linked_to_dependency(file, record)? {
            Ownership::BuiltEarlier
        } else {
            Ownership::Edited
        };
        Ok(Found {
            fingerprint,
            ownership,
        })
    }

    /// What a new record must say that redo wrote here, so that the file stays redo's, or stays
    /// an edit. `output` is the old record's entry.
    pub fn former(&self, output: Option<&Output>) -> Option<Content> {
        if self.ownership.is_redos() {
            Some(self.fingerprint.content)
        } else {
            output?.last_written()
        }
    }
}

/// Once a build has replaced the former content, its return is somebody's edit.
fn former_that_counts(record: &Record, output: &Output) -> Option<Content> {
    let kept_an_edit = matches!(output.built, Some(built) if built.kind() == Kind::Unknown);
    output
        .former
        .filter(|_| record.status.state != State::Done || kept_an_edit)
}

/// After `ln SOURCE $3`, editing the source changes the output too. That is no edit of the output.
fn is_linked_to_dependency(file: Node, record: &Record) -> Result<bool> {
    let found = match file.lstat()? {
        Some(found) if found.is_file() && found.nlink() > 1 => found,
        _ => return Ok(false),
    };
    let mut asked = record
        .dependencies()
        .filter(|dependency| dependency.relation.is_asked_for());
    Ok(asked.any(|dependency| {
        disk::still_names(&path::join(file.folder.path, &dependency.name), &found)
    }))
}

/// A file, with the records that speak of it.
pub struct FileState {
    pub file: Node,
    pub stored: Stored,
    /// For an extra output.
    pub maker: Option<Maker>,
    pub found: Found,
}

/// The target whose script writes an extra output.
pub struct Maker {
    pub target: Node,
    pub stored: Stored,
}

impl FileState {
    pub fn read(file: Node, trust: Trust) -> Result<FileState> {
        FileState::new(file, Stored::read(file)?, [None, None], trust)
    }

    /// `stored` is what has been read of the file's record, and `hints` are earlier fingerprints.
    pub fn new(
        file: Node,
        stored: Stored,
        hints: [Option<&Fingerprint>; 2],
        trust: Trust,
    ) -> Result<FileState> {
        let mut state = FileState::of_records(file, stored)?;
        loop {
            state.found = state.look(hints, trust)?;
            let Found {
                fingerprint,
                ownership,
            } = state.found;
            let is_old_source = ownership == Ownership::Unrecorded
                && fingerprint.is_settled
                && hints.contains(&Some(&fingerprint));
            if is_old_source || !(ownership.is_modified() || ownership == Ownership::Unrecorded) {
                return Ok(state);
            }
            // Another process may have built it just now. It would have changed the record first.
            if state.has_current_records()? {
                return Ok(state);
            }
            state = FileState::of_records(file, Stored::read(file)?)?;
        }
    }

    /// Reads any maker's record, but does not look at the file yet.
    fn of_records(file: Node, stored: Stored) -> Result<FileState> {
        let maker = match stored.maker(file)? {
            Some(target) => Some(Maker {
                target,
                stored: Stored::read(target)?,
            }),
            None => None,
        };
        let found = Found {
            fingerprint: Fingerprint::UNKNOWN,
            ownership: Ownership::Uncertain,
        };
        Ok(FileState {
            file,
            stored,
            maker,
            found,
        })
    }

    fn has_current_records(&self) -> Result<bool> {
        let has_same_maker = match &self.maker {
            Some(maker) => store::is_still_stored(maker.target, &maker.stored)?,
            None => true,
        };
        Ok(has_same_maker && store::is_still_stored(self.file, &self.stored)?)
    }

    fn look(&self, hints: [Option<&Fingerprint>; 2], trust: Trust) -> Result<Found> {
        if let Some(record) = self.writers_record() {
            return Found::compare(self.file, record, self.output(), hints, trust);
        }
        let fingerprint = Fingerprint::take(self.file, Depth::Names, &hints, trust)?;
        let ownership = match self.stored {
            _ if !fingerprint.exists() => Ownership::Missing,
            Stored::Nothing => Ownership::Unrecorded,
            _ => Ownership::Uncertain,
        };
        Ok(Found {
            fingerprint,
            ownership,
        })
    }

    /// The file's record, unless that only points to a maker.
    pub fn own_record(&self) -> Option<&Record> {
        self.stored.record().filter(|_| self.maker.is_none())
    }

    /// The record of the script that writes the file: its own, or its maker's.
    pub fn writers_record(&self) -> Option<&Record> {
        match &self.maker {
            Some(maker) => maker.stored.record(),
            None => self.stored.record(),
        }
    }

    /// The file's entry in that record.
    pub fn output(&self) -> Option<&Output> {
        match &self.maker {
            Some(maker) => maker
                .stored
                .record()?
                .output(&self.file.relative_to(maker.target.folder)),
            None => self.stored.record()?.output(self.file.name),
        }
    }

    pub fn former(&self) -> Option<Content> {
        self.found.former(self.output())
    }
}
