//! What has gone wrong in a run, in one file that its processes append to. In a run that goes
//! well it stays empty, so keeping up with it costs one `fstat`.

use crate::base::disk;
use crate::base::error::Result;
use crate::base::threads::Locked;
use crate::base::wire::{self, wire_enum, wire_struct};
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::{Mutex, MutexGuard};

pub enum Entry {
    /// No more scripts are to start for the request with this id, or for any below it.
    Stop(u64),
    /// The user has been told that this target failed.
    Failure(String),
    /// Something has been printed since then.
    Output,
    Unrecorded(Unrecorded),
}

wire_enum!(Entry { 0 => Stop(request), 1 => Failure(target), 2 => Output, 3 => Unrecorded(file) });

/// A file that counts as a source for want of a record, and looks like an output.
pub struct Unrecorded {
    pub name: String,
    /// redo-c or goredo 1 has a record of it.
    pub has_foreign_record: bool,
}

wire_struct!(Unrecorded {
    name,
    has_foreign_record
});

/// All the entries so far.
#[derive(Default)]
pub struct Summary {
    /// How much of the file they came from.
    length: u64,
    pub stopped: Vec<u64>,
    pub failures: Vec<String>,
    pub has_output_after_failure: bool,
    pub unrecorded: Vec<Unrecorded>,
}

pub struct Journal {
    file: File,
    summary: Mutex<Summary>,
}

impl Journal {
    pub fn open(at: &Path) -> Result<Journal> {
        Ok(Journal {
            file: disk::append(at)?,
            summary: Mutex::default(),
        })
    }

    /// An entry that is lost costs some work or a hint, but no result, so this cannot fail.
    pub fn add(&self, entry: &Entry) {
        let _ = (&self.file).write_all(&wire::encode(entry));
    }

    /// Call this when something is printed that may push an error out of sight.
    pub fn note_output(&self) {
        let summary = self.summary();
        if !summary.failures.is_empty() && !summary.has_output_after_failure {
            self.add(&Entry::Output);
        }
    }

    pub fn summary(&self) -> MutexGuard<'_, Summary> {
        let mut summary = self.summary.locked();
        let bytes = disk::read_from(&self.file, summary.length).unwrap_or_default();
        let mut rest = bytes.as_slice();
        for entry in wire::read_all(&mut rest) {
            match entry {
                Entry::Stop(request) => summary.stopped.push(request),
                Entry::Failure(target) => summary.failures.push(target),
                Entry::Output => summary.has_output_after_failure = true,
                Entry::Unrecorded(file) => summary.unrecorded.push(file),
            }
        }
        summary.length += (bytes.len() - rest.len()) as u64;
        summary
    }
}
