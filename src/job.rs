//! The file through which a running script's calls reach its builder: a briefing from the builder, and then the
//! entries that the calls append. `REDO_JOB` names it, so a call needs no inherited descriptor.

use crate::clock::Nanos;
use crate::cycle::Chain;
use crate::error::{fail, Context, Result};
use crate::lock::Lock;
use crate::makeflags::Offer;
use crate::record::Lines;
use crate::verdict::Epoch;
use crate::{mix, path};
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::os::unix::io::RawFd;
use std::path::{Path, PathBuf};

#[derive(Clone, Default)]
pub struct Briefing {
    pub target: PathBuf,
    /// Where the script started.
    pub folder: PathBuf,
    /// Where the run did.
    pub origin: PathBuf,
    pub root: PathBuf,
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
    /// The way into the builder's pool, and what the script was told of it in `MAKEFLAGS`.
    pub pool: Option<Offer>,
    pub offered: Option<Offer>,
    /// `REDO_JOBS`, as the script received it; 0 if unset.
    pub jobs_variable: usize,
    /// Ends with the target.
    pub chain: Chain,
}

/// Changes with the layout, which is private to one build of redo.
const LAYOUT: u64 = 0x7469_6e79_0001;

impl Briefing {
    fn encode(&self) -> Vec<u8> {
        let flags = u64::from(self.root_is_ours) | u64::from(self.status) << 1 | u64::from(self.terminal) << 2;
        let (pipe, stderr, stderr_inode) = self.relay;
        let (began, mark, jobs) = (self.began as u64, self.mark as u64, self.jobs_variable as u64);
        let numbers =
            [flags, self.epoch.into(), self.environment_digest, began, mark, pipe, stderr as u64, stderr_inode, jobs];
        let [pool, offered] = [&self.pool, &self.offered].map(|offer| offer.as_ref().map_or(vec![], Offer::text));
        let [target, folder, origin, root] =
            [&self.target, &self.folder, &self.origin, &self.root].map(|at| path::bytes(at));
        let texts = [target, folder, origin, root, &pool, &offered, &self.chain.0].join(&0);
        let head = [LAYOUT, (8 * (2 + numbers.len()) + texts.len()) as u64];
        head.iter().chain(&numbers).flat_map(|number| number.to_le_bytes()).chain(texts).collect()
    }

    fn decode(bytes: &[u8]) -> Option<Briefing> {
        let mut texts = bytes.get(88..)?.splitn(7, |&byte| byte == 0);
        let [flags, epoch, environment_digest, began, mark, pipe, stderr, stderr_inode, jobs] =
            [2, 3, 4, 5, 6, 7, 8, 9, 10].map(|index| mix::word(&bytes[8 * index..]));
        Some(Briefing {
            target: path::from(texts.next()?).into(),
            folder: path::from(texts.next()?).into(),
            origin: path::from(texts.next()?).into(),
            root: path::from(texts.next()?).into(),
            pool: Offer::parse(texts.next()?),
            offered: Offer::parse(texts.next()?),
            chain: Chain(texts.next()?.to_vec()),
            root_is_ours: flags & 1 != 0,
            status: flags & 2 != 0,
            terminal: flags & 4 != 0,
            epoch: epoch as Epoch,
            environment_digest,
            began: began as Nanos,
            mark: mark as RawFd,
            relay: (pipe, stderr as RawFd, stderr_inode),
            jobs_variable: jobs as usize,
        })
    }

    fn read(file: &File) -> io::Result<Briefing> {
        let mut bytes = vec![0; 1024];
        let have = file.read_at(&mut bytes, 0)?;
        let length = if mix::word(&bytes) == LAYOUT { mix::word(&bytes[8..]) as u32 as usize } else { 0 };
        bytes.resize(length, 0);
        file.read_exact_at(&mut bytes[have.min(length)..], have as u64)?;
        Briefing::decode(&bytes).ok_or_else(|| io::ErrorKind::InvalidData.into())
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
        Job { lock, briefing_length: 0 }
    }

    pub fn brief(&mut self, briefing: &Briefing) -> Result<()> {
        let bytes = briefing.encode();
        self.briefing_length = bytes.len() as u64;
        (&self.lock.file).write_all(&bytes).cannot("write", &self.lock.path)
    }

    pub fn declarations(&self) -> Result<Lines> {
        let Lock { file, path, .. } = &self.lock;
        let found = file.metadata().cannot("read", path)?;
        let mut bytes = vec![0; found.len().saturating_sub(self.briefing_length) as usize];
        file.read_exact_at(&mut bytes, self.briefing_length).cannot("read", path)?;
        let length = bytes.len();
        match Lines::parse(bytes, 0, length) {
            Some(lines) if found.nlink() > 0 => Ok(lines),
            _ => fail!("what its script declared is lost: {} was deleted or could not be written", path::show(path)),
        }
    }
}

/// The side of a call that the script makes.
pub struct Caller {
    pub briefing: Briefing,
    file: File,
    path: PathBuf,
}

impl Caller {
    pub fn open(job: &Path) -> Result<Caller> {
        let open = || {
            let file = File::options().read(true).append(true).open(job)?;
            io::Result::Ok(Caller { briefing: Briefing::read(&file)?, file, path: job.into() })
        };
        open().cannot("reach the script that REDO_JOB names (if it has ended, unset that variable) through", job)
    }

    pub fn run_folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// One write, so that calls made at once do not mix. If it fails the build must too, even if the script goes on.
    pub fn declare(&self, lines: &Lines) -> Result<()> {
        (&self.file).write_all(lines.as_bytes()).cannot("write", &self.path).map_err(|error| {
            let _ = std::fs::remove_file(&self.path);
            error
        })
    }
}
