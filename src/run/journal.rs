//! What has gone wrong in a run, in one file that its processes append to. In a run that goes
//! well it stays empty, so keeping up with it costs one `fstat`.

use crate::base::{disk, path, Locked, Result};
use crate::files::lines::{Reader, Writer};
use crate::files::node::Node;
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::{Mutex, MutexGuard};

pub enum Entry<'a> {
    /// No more scripts are to start for the request with this id, or for any below it.
    Stop(u64),
    /// The user has been told that a target failed: where, and with which last lines.
    Told(Node, u64, &'a [u8]),
    /// The script of the first target has only passed on the failure of the second.
    PassedOn(Node, Node),
    /// So many rows have been printed, after a failure.
    Printed(usize),
    /// A file that counts as a source for want of a record, and looks like an output.
    Unrecorded(Node),
}

#[derive(Clone)]
pub struct Told {
    pub target: Node,
    /// The identity of the standard error that it went to.
    pub destination: u64,
    pub last_lines: Vec<u8>,
    /// The summary's `rows` at that moment.
    pub rows: usize,
}

/// All the entries so far.
#[derive(Default)]
pub struct Summary {
    /// How much of the file they came from.
    length: u64,
    pub stopped: Vec<u64>,
    pub told: Vec<Told>,
    pub passed_on: Vec<(Node, Node)>,
    /// How many have been printed since the first failure.
    pub rows: usize,
    pub unrecorded: Vec<Node>,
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
    pub fn add(&self, entry: Entry) {
        let mut line = Writer::default();
        match entry {
            Entry::Stop(request) => line.tag("stop").number(request).end(),
            Entry::Told(target, to, text) => {
                line.tag("told").number(to).word(text).path(target.path)
            }
            Entry::PassedOn(by, of) => line.tag("passed").word(path::bytes(by.path)).path(of.path),
            Entry::Printed(rows) => line.tag("printed").number(rows as u64).end(),
            Entry::Unrecorded(file) => line.tag("unrecorded").path(file.path),
        }
        let _ = (&self.file).write_all(&line.bytes);
    }

    pub fn summary(&self) -> MutexGuard<'_, Summary> {
        let mut guard = self.summary.locked();
        let summary: &mut Summary = &mut guard;
        let bytes = read_new_lines(&self.file, &mut summary.length);
        let mut line = Reader::new(&bytes);
        while let Some(tag) = line.tag() {
            match tag {
                b"stop" => summary.stopped.push(line.number()),
                b"told" => summary.told.push(Told {
                    destination: line.number(),
                    last_lines: line.word(),
                    target: line.node(),
                    rows: summary.rows,
                }),
                b"passed" => {
                    let by = Node::at(path::from(&line.word()));
                    summary.passed_on.push((by, line.node()));
                }
                b"printed" => summary.rows += line.number() as usize,
                _ => summary.unrecorded.push(line.node()),
            }
        }
        guard
    }
}

/// The whole lines that have been added to a file since `offset`, which then moves past them.
pub fn read_new_lines(file: &File, offset: &mut u64) -> Vec<u8> {
    let mut bytes = disk::read_from(file, *offset).unwrap_or_default();
    let last_end = bytes.iter().rposition(|&byte| byte == b'\n');
    bytes.truncate(last_end.map_or(0, |at| at + 1));
    *offset += bytes.len() as u64;
    bytes
}
