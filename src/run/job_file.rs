//! The job file, through which a running script's calls reach the process that started it.
//!
//! That process writes a `Job` into the file, and the calls append `Declaration`s. `REDO_JOB`
//! holds the file's path, so a call needs no inherited descriptor.

use super::declaration::Declaration;
use super::makeflags::Offer;
use super::settings::JobLimit;
use crate::base::error::{fail, Context, Result};
use crate::base::posix::{self, Flock};
use crate::base::wire::{self, wire_struct, Wire};
use crate::base::{disk, path};
use crate::files::lock::{self, Lock};
use crate::files::verdict::Epoch;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::os::unix::io::RawFd;
use std::path::{Path, PathBuf};

/// Begins a job file. Change it with the layout, so that a script that finds another version of
/// redo gets an error.
const LAYOUT: [u8; 8] = *b"redojob2";

/// What a call needs to know about the script that makes it.
pub struct Job {
    pub target: PathBuf,
    /// Where the script started.
    pub folder: PathBuf,
    pub epoch: Epoch,
    /// The encoded `Chain` that ends with the target. Most calls never need to decode it.
    pub chain: Vec<u8>,
    /// The requests that led to the script. If one of them is stopped, so are its calls.
    pub requests: Vec<u64>,
    /// The script is only being tried, so its calls may build nothing.
    pub is_trial: bool,
    /// Files that the target's last record lists as targets, and that have lost their own records.
    pub unrecorded_targets: Vec<PathBuf>,
    /// The descriptor by which the script keeps its record locked.
    pub record_lock: Option<RawFd>,
    /// The identity of the script's standard error, if redo relays that.
    pub relay: Option<u64>,
    pub inherited: Inherited,
}

wire_struct!(Job {
    target,
    folder,
    epoch,
    chain,
    requests,
    is_trial,
    unrecorded_targets,
    record_lock,
    relay,
    inherited
});

/// The part that is the same for all the scripts of one process, and that their calls inherit.
#[derive(Clone)]
pub struct Inherited {
    /// Where the run began. Messages spell paths from there.
    pub origin: PathBuf,
    pub root: PathBuf,
    /// The user did not set `REDO_ROOT`, so it does not end the search for rules.
    pub is_root_guessed: bool,
    pub has_status_line: bool,
    /// `-k` was typed, here or further up.
    pub has_k_flag: bool,
    /// Scripts may read the terminal.
    pub has_terminal: bool,
    /// `None` in a serial run.
    pub pool: Option<PoolAddress>,
    /// `None` unless redo relays the scripts' standard error.
    pub console: Option<ConsoleAddress>,
    // The rest is as the script received it, so that a call can tell what has changed since.
    pub environment_digest: u64,
    pub umask: u32,
    pub jobs_variable: Option<JobLimit>,
    pub make_level: Option<Vec<u8>>,
}

wire_struct!(Inherited {
    origin,
    root,
    is_root_guessed,
    has_status_line,
    has_k_flag,
    has_terminal,
    pool,
    console,
    environment_digest,
    umask,
    jobs_variable,
    make_level
});

#[derive(Clone)]
pub struct PoolAddress {
    /// The path of the fifo where there is one, since that works with all descriptors closed.
    pub way_in: Offer,
    /// What the script was told in `MAKEFLAGS`.
    pub offered: Option<Offer>,
    /// `None` for another program's pool.
    pub limit: Option<JobLimit>,
}

wire_struct!(PoolAddress {
    way_in,
    offered,
    limit
});

/// The way to the user's standard error, for processes whose own is a relay.
#[derive(Clone)]
pub struct ConsoleAddress {
    pub fifo: PathBuf,
    /// Of the standard error that it leads to.
    pub identity: u64,
    pub is_terminal: bool,
}

wire_struct!(ConsoleAddress {
    fifo,
    identity,
    is_terminal
});

/// The side of the process that runs the script. The file is also a lock on the target, and
/// unlike the one in `.redo`, no script can delete it by cleaning up.
pub struct JobFile {
    lock: Lock,
    /// Where the declarations begin.
    job_end: u64,
}

impl JobFile {
    /// `None` if another job of this run has the same target.
    pub fn try_take(at: &Path) -> Result<Option<JobFile>> {
        Ok(Lock::try_take(at)?.map(|lock| JobFile { lock, job_end: 0 }))
    }

    pub fn path(&self) -> &Path {
        &self.lock.path
    }

    pub fn write(&mut self, job: &Job) -> Result<()> {
        let mut bytes = LAYOUT.to_vec();
        wire::encode(job).write(&mut bytes);
        let mut file = &self.lock.file;
        let written = file.write_all(&bytes).and_then(|()| file.metadata());
        self.job_end = written.cannot("write", self.path())?.len();
        Ok(())
    }

    pub fn declarations(&self) -> Result<Vec<Declaration>> {
        let file = &self.lock.file;
        let bytes = disk::read_from(file, self.job_end).cannot("read", self.path())?;
        let is_deleted = file.metadata().cannot("read", self.path())?.nlink() == 0;
        let mut rest = bytes.as_slice();
        let declarations = wire::read_all(&mut rest);
        if is_deleted || !rest.is_empty() {
            fail!(
                "what its script declared is lost: {} was deleted or could not be written",
                path::show(Path::new(""), self.path())
            );
        }
        Ok(declarations)
    }
}

/// The file that each of a script's calls keeps locked, shared, while it has targets to build.
fn calls_file(job_file: &Path) -> PathBuf {
    path::with_suffix(job_file, ".calls")
}

/// Whether the script of this job file is waiting for other targets.
pub fn has_building_call(job_file: &Path) -> bool {
    let calls = disk::open(&calls_file(job_file));
    matches!(calls, Ok(calls) if posix::is_busy(&calls, Flock::Exclusive))
}

/// The side of a call that the script makes.
pub struct Caller {
    pub job: Job,
    pub path: PathBuf,
    file: File,
}

impl Caller {
    pub fn open(path: &Path) -> Result<Caller> {
        let opened = File::options().read(true).append(true).open(path);
        let caller = opened.and_then(|file| {
            Ok(Caller {
                job: read_job(&file)?,
                path: path.into(),
                file,
            })
        });
        caller.cannot(
            "reach the script that REDO_JOB names (if it has ended, unset that variable) through",
            path,
        )
    }

    pub fn run_folder(&self) -> &Path {
        path::split(&self.path).0
    }

    /// Makes `has_building_call` true for as long as the result is open.
    pub fn begin_building(&self) -> Result<File> {
        let at = calls_file(&self.path);
        let calls = disk::append(&at)?;
        posix::lock(&calls, Flock::Shared).cannot("lock", &at)?;
        Ok(calls)
    }

    /// The file that the script's calls lock, to settle which of them has its job slot.
    pub fn slot_file(&self) -> Result<File> {
        disk::append(&path::with_suffix(&self.path, ".slot"))
    }

    /// Appends with one write, so that calls made at once do not mix.
    pub fn declare(&self, declarations: &[Declaration]) -> Result<()> {
        let mut bytes: Vec<u8> = Vec::with_capacity(128 * declarations.len());
        for declaration in declarations {
            declaration.write(&mut bytes);
        }
        let written = (&self.file).write_all(&bytes);
        if written.is_err() {
            // This fails the build, even if the script goes on.
            let _ = std::fs::remove_file(&self.path);
        }
        written.cannot("write", &self.path)
    }
}

/// Reads the job without the declarations after it, of which there may be many.
fn read_job(file: &File) -> io::Result<Job> {
    let mut buffer = vec![0; 1024];
    loop {
        let length = file.read_at(&mut buffer, 0)?;
        let mut rest = lock::without_holder(&buffer[..length])
            .strip_prefix(&LAYOUT)
            .ok_or(io::ErrorKind::InvalidData)?;
        match Vec::<u8>::read(&mut rest) {
            Some(job) => {
                return Job::read(&mut job.as_slice())
                    .ok_or_else(|| io::ErrorKind::InvalidData.into())
            }
            None if length == buffer.len() => buffer.resize(4 * length, 0),
            None => return Err(io::ErrorKind::InvalidData.into()),
        }
    }
}
