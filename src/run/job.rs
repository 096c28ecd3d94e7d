//! The file through which a running script's calls reach its builder: a briefing from the builder, and then the
//! entries that the calls append. `REDO_JOB` names it, so a call needs no inherited descriptor.

use crate::base::clock::Nanos;
use crate::base::error::{fail, Context, Result};
use crate::files::record::Lines;
use crate::files::verdict::Epoch;
use crate::run::lock::Lock;
use crate::{base::disk, base::mix, base::path};
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::os::unix::io::RawFd;
use std::path::Path;

#[derive(Clone, Copy)]
pub struct Briefing<'a> {
    pub target: &'a Path,
    /// Where the script started.
    pub folder: &'a Path,
    /// Where the run did.
    pub origin: &'a Path,
    pub root: &'a Path,
    /// The user did not set `REDO_ROOT`, so it does not end the search for rules.
    pub root_is_ours: bool,
    pub epoch: Epoch,
    pub environment_digest: u64,
    pub began: Nanos,
    /// The run has a status line to keep informed.
    pub status: bool,
    /// Scripts may read the terminal.
    pub terminal: bool,
    /// The descriptor that keeps the record marked.
    pub mark: RawFd,
    /// The inode of the pipe that relays the script's standard error; then the descriptor that leads to the real
    /// one, and its inode.
    pub relay: (u64, RawFd, u64),
    /// The way into the builder's pool, and what the script was told of it in `MAKEFLAGS`; each an `Offer`'s text.
    pub pool: &'a [u8],
    pub offered: &'a [u8],
    /// `REDO_JOBS`, as the script received it; 0 if unset.
    pub jobs_variable: usize,
    /// `MAKELEVEL` likewise. A call that finds another comes from make, and has a slot from it.
    pub make_level: usize,
    /// Ends with the target. Most calls never need it decoded.
    pub chain: &'a [u8],
}

/// Changes with the layout, which is private to one build of redo.
const LAYOUT: u64 = 0x7469_6e79_0001;
const NUMBERS: usize = 12;

impl Briefing<'_> {
    fn encode(&self) -> Vec<u8> {
        let [target, folder, origin, root] =
            [self.target, self.folder, self.origin, self.root].map(path::bytes);
        let texts = [
            target,
            folder,
            origin,
            root,
            self.pool,
            self.offered,
            self.chain,
        ]
        .join(&0);
        let flags = u64::from(self.root_is_ours)
            | u64::from(self.status) << 1
            | u64::from(self.terminal) << 2;
        let (length, (pipe, stderr, stderr_inode)) =
            ((8 * NUMBERS + texts.len()) as u64, self.relay);
        let (epoch, began, mark, jobs) = (
            self.epoch.into(),
            self.began as u64,
            self.mark as u64,
            self.jobs_variable as u64,
        );
        let numbers: [u64; NUMBERS] = [
            LAYOUT,
            length,
            flags,
            epoch,
            self.environment_digest,
            began,
            mark,
            pipe,
            stderr as u64,
            stderr_inode,
            jobs,
            self.make_level as u64,
        ];
        let mut bytes: Vec<u8> = Vec::new();
        numbers
            .iter()
            .for_each(|number| bytes.extend_from_slice(&number.to_le_bytes()));
        bytes.extend_from_slice(&texts);
        bytes
    }

    fn decode(bytes: &[u8]) -> Option<Briefing<'_>> {
        let mut texts = bytes.get(8 * NUMBERS..)?.splitn(7, |&byte| byte == 0);
        let (mut text, number) = (
            || texts.next().unwrap_or(b""),
            |index: usize| mix::word(&bytes[8 * index..]),
        );
        Some(Briefing {
            target: path::from(text()),
            folder: path::from(text()),
            origin: path::from(text()),
            root: path::from(text()),
            pool: text(),
            offered: text(),
            chain: text(),
            root_is_ours: number(2) & 1 != 0,
            status: number(2) & 2 != 0,
            terminal: number(2) & 4 != 0,
            epoch: number(3) as Epoch,
            environment_digest: number(4),
            began: number(5) as Nanos,
            mark: number(6) as RawFd,
            relay: (number(7), number(8) as RawFd, number(9)),
            jobs_variable: number(10) as usize,
            make_level: number(11) as usize,
        })
    }

    fn read(file: &File) -> io::Result<Briefing<'static>> {
        let mut bytes = vec![0; 1024];
        let have = file.read_at(&mut bytes, 0)?;
        let length = if mix::word(&bytes) == LAYOUT {
            mix::word(&bytes[8..]) as u32 as usize
        } else {
            0
        };
        bytes.resize(length, 0);
        file.read_exact_at(&mut bytes[have.min(length)..], have as u64)?;
        Briefing::decode(bytes.leak()).ok_or_else(|| io::ErrorKind::InvalidData.into())
    }
}

/// The builder's side. The file is a lock too, named after the target: unlike the one in `.redo`, no script can
/// delete it by cleaning up.
pub struct Job {
    pub lock: Lock,
    briefing_length: u64,
}

impl Job {
    pub fn new(lock: Lock) -> Job {
        Job {
            lock,
            briefing_length: 0,
        }
    }

    pub fn brief(&mut self, briefing: &Briefing) -> Result<()> {
        let bytes = briefing.encode();
        self.briefing_length = bytes.len() as u64;
        (&self.lock.file)
            .write_all(&bytes)
            .cannot("write", &self.lock.path)
    }

    pub fn declarations(&self) -> Result<Lines> {
        let Lock { file, path, .. } = &self.lock;
        let found = file.metadata().cannot("read", path)?;
        let mut bytes = vec![0; found.len().saturating_sub(self.briefing_length) as usize];
        file.read_exact_at(&mut bytes, self.briefing_length)
            .cannot("read", path)?;
        let length = bytes.len();
        match Lines::parse(bytes, 0, length) {
            Some(lines) if found.nlink() > 0 => Ok(lines),
            _ => fail!(
                "what its script declared is lost: {} was deleted or could not be written",
                path::show(path)
            ),
        }
    }
}

/// The side of a call that the script makes.
pub struct Caller {
    pub briefing: Briefing<'static>,
    file: File,
    path: &'static Path,
}

impl Caller {
    pub fn open(job: &'static Path) -> Result<Caller> {
        let open = || {
            let file = File::options().read(true).append(true).open(job)?;
            io::Result::Ok(Caller {
                briefing: Briefing::read(&file)?,
                file,
                path: job,
            })
        };
        open().cannot(
            "reach the script that REDO_JOB names (if it has ended, unset that variable) through",
            job,
        )
    }

    /// A file for the script's calls to lock, to settle which of them has the script's job slot.
    pub fn slot(&self) -> Result<File> {
        disk::append(&path::suffixed(self.path, ".slot"))
    }

    pub fn run_folder(&self) -> &Path {
        path::split(self.path).0
    }

    /// One write, so that calls made at once do not mix. If it fails the build must too, even if the script goes on.
    pub fn declare(&self, lines: &Lines) -> Result<()> {
        (&self.file)
            .write_all(lines.as_bytes())
            .cannot("write", self.path)
            .map_err(|error| {
                let _ = std::fs::remove_file(self.path);
                error
            })
    }
}
