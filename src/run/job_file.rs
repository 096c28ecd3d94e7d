//! The job file, through which a running script's calls reach the process that started it.
//!
//! That process writes a `Job` into the file, and the calls append `Declaration`s. `REDO_JOB`
//! holds the file's path, so a call needs no inherited descriptor.

use super::chain::{Chain, Guess};
use super::declaration::Declaration;
use super::makeflags::Offer;
use super::settings::JobLimit;
use crate::base::posix::{self, Flock};
use crate::base::{disk, fail, path, Context, Result};
use crate::files::lines::{Reader, Writer};
use crate::files::lock::{self, Lock};
use crate::files::node::Node;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::os::unix::io::RawFd;
use std::path::{Path, PathBuf};

/// Begins a job file. Change it with the layout, so that a script that finds another version of
/// redo gets an error.
const LAYOUT: &[u8] = b"redojob 4\n";

/// See `epoch.rs`.
pub type Epoch = u32;

/// What a call needs to know about the script that makes it.
pub struct Job {
    pub target: Node,
    pub rule: Node,
    pub epoch: Epoch,
    /// It ends with the target.
    pub chain: Chain,
    /// The innermost replay that the script runs for, if any.
    pub guess: Option<Guess>,
    pub beginning: Beginning,
    /// The requests that led to the script. If one of them is stopped, so are its calls.
    pub requests: Vec<u64>,
    /// Files that the target's last record lists as targets, and that have lost their own records.
    pub unrecorded_targets: Vec<Node>,
    /// The way down from the target through those that were out of date when the script began.
    pub stale_below: Vec<Node>,
    /// The descriptor by which the script keeps its record locked, or 0.
    pub record_lock: RawFd,
    /// The identity of the script's standard error if redo relays that, or 0.
    pub relay: u64,
    pub inherited: Inherited,
}

/// What the run's first scripts received.
#[derive(Clone, Copy, Default)]
pub struct Beginning {
    pub environment_digest: u64,
    pub umask: u32,
}

/// The part that is the same for all the scripts of one process, and that their calls inherit.
#[derive(Clone, Default)]
pub struct Inherited {
    /// Where the run began. Messages spell paths from there.
    pub origin: PathBuf,
    pub root: PathBuf,
    /// The user did not set `REDO_ROOT`, so it does not end the search for rules.
    pub is_root_guessed: bool,
    pub has_status_line: bool,
    /// That line is all that shows of a target that succeeds and says nothing.
    pub is_terse: bool,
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
    pub make_level: Vec<u8>,
}

#[derive(Clone)]
pub struct PoolAddress {
    /// The path of the fifo where there is one, since that works with all descriptors closed.
    pub way_in: Offer,
    /// What the script was told in `MAKEFLAGS`.
    pub offered: Option<Offer>,
    /// `None` for another program's pool.
    pub limit: Option<JobLimit>,
}

/// The way to the user's standard error, for processes whose own is a relay.
#[derive(Clone)]
pub struct ConsoleAddress {
    /// Of the standard error that it leads to.
    pub identity: u64,
    pub is_terminal: bool,
    pub fifo: PathBuf,
}

impl Job {
    pub fn new(target: Node, rule: Node) -> Job {
        Job {
            target,
            rule,
            epoch: 0,
            chain: Chain::default(),
            guess: None,
            beginning: Beginning::default(),
            requests: Vec::new(),
            unrecorded_targets: Vec::new(),
            stale_below: Vec::new(),
            record_lock: 0,
            relay: 0,
            inherited: Inherited::default(),
        }
    }

    fn write(&self, line: &mut Writer) {
        line.tag("target").path(self.target.path);
        line.tag("rule").path(self.rule.path);
        line.tag("script").number(self.epoch.into());
        line.number(self.record_lock as u64).number(self.relay);
        line.end();
        self.inherited.write(line);
        self.chain.write(line);
        if let Some(guess) = self.guess {
            guess.write(line);
        }
        line.tag("beginning")
            .number(self.beginning.environment_digest);
        line.number(self.beginning.umask.into()).end();
        for &id in &self.requests {
            line.tag("request").number(id).end();
        }
        for file in &self.unrecorded_targets {
            line.tag("unrecorded").path(file.path);
        }
        for file in &self.stale_below {
            line.tag("stale").path(file.path);
        }
        line.tag("declarations").end();
    }

    /// `None` if the text ends too soon.
    fn read(line: &mut Reader) -> Option<Job> {
        let mut next_file = || line.tag().map(|_| line.node());
        let mut job = Job::new(next_file()?, next_file()?);
        line.tag()?;
        job.epoch = line.number() as Epoch;
        job.record_lock = line.number() as RawFd;
        job.relay = line.number();
        loop {
            match line.tag()? {
                b"chain" => job.chain.read_link(line),
                b"guess" => job.guess = Some(Guess::read(line)),
                b"beginning" => {
                    job.beginning = Beginning {
                        environment_digest: line.number(),
                        umask: line.number() as u32,
                    }
                }
                b"request" => job.requests.push(line.number()),
                b"unrecorded" => job.unrecorded_targets.push(line.node()),
                b"stale" => job.stale_below.push(line.node()),
                b"declarations" => return Some(job),
                tag => job.inherited.read_line(tag, line),
            }
        }
    }
}

impl Inherited {
    fn write(&self, line: &mut Writer) {
        line.tag("origin").path(&self.origin);
        line.tag("root").flag(self.is_root_guessed).path(&self.root);
        line.tag("flags").flag(self.has_status_line);
        line.flag(self.is_terse).flag(self.has_k_flag);
        line.flag(self.has_terminal).end();
        line.tag("received").number(self.environment_digest);
        line.number(self.jobs_variable.unwrap_or(0).into());
        line.number(self.umask.into()).text(&self.make_level);
        if let Some(pool) = &self.pool {
            let offered = pool.offered.as_ref().map_or(Vec::new(), Offer::text);
            line.tag("pool").word(&pool.way_in.text()).word(&offered);
            line.number(pool.limit.unwrap_or(0).into()).end();
        }
        if let Some(console) = &self.console {
            line.tag("console").number(console.identity);
            line.flag(console.is_terminal).path(&console.fifo);
        }
    }

    fn read_line(&mut self, tag: &[u8], line: &mut Reader) {
        let limit = |number: u64| Some(number as JobLimit).filter(|&limit| limit > 0);
        match tag {
            b"origin" => self.origin = line.path(),
            b"root" => {
                self.is_root_guessed = line.flag();
                self.root = line.path();
            }
            b"flags" => {
                self.has_status_line = line.flag();
                self.is_terse = line.flag();
                self.has_k_flag = line.flag();
                self.has_terminal = line.flag();
            }
            b"received" => {
                self.environment_digest = line.number();
                self.jobs_variable = limit(line.number());
                self.umask = line.number() as u32;
                self.make_level = line.text();
            }
            b"pool" => {
                self.pool = Offer::parse(&line.word()).map(|way_in| PoolAddress {
                    way_in,
                    offered: Offer::parse(&line.word()),
                    limit: limit(line.number()),
                })
            }
            b"console" => {
                self.console = Some(ConsoleAddress {
                    identity: line.number(),
                    is_terminal: line.flag(),
                    fifo: line.path(),
                })
            }
            _ => {}
        }
    }
}

/// The side of the process that runs the script. The file is also a lock on the target, and
/// unlike the one in `.redo`, no script can delete it by cleaning up.
pub struct JobFile {
    pub lock: Lock,
    /// Where the declarations begin.
    job_end: u64,
}

impl JobFile {
    /// `None` if another job of this run has the same target.
    pub fn try_take(at: &Path) -> Result<Option<JobFile>> {
        Ok(Lock::try_take(at)?.map(|lock| JobFile { lock, job_end: 0 }))
    }

    pub fn write(&mut self, job: &Job) -> Result<()> {
        let mut lines = Writer::default();
        lines.bytes.extend_from_slice(LAYOUT);
        job.write(&mut lines);
        let mut file = &self.lock.file;
        let written = file.write_all(&lines.bytes).and_then(|()| file.metadata());
        self.job_end = written.cannot("write", &self.lock.path)?.len();
        Ok(())
    }

    pub fn declarations(&self) -> Result<Vec<Declaration>> {
        let Lock { file, path, .. } = &self.lock;
        let bytes = disk::read_from(file, self.job_end).cannot("read", path)?;
        let is_deleted = file.metadata().cannot("read", path)?.nlink() == 0;
        let is_cut_short = !(bytes.is_empty() || bytes.ends_with(b"\n"));
        if is_deleted || is_cut_short {
            let shown = path::show(Path::new(""), path);
            fail!("what its script declared is lost: {shown} was deleted or could not be written");
        }
        let mut lines = Reader::new(&bytes);
        Ok(std::iter::from_fn(|| Declaration::read(&mut lines)).collect())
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
        const ACTION: &str =
            "reach the script that REDO_JOB names (if it has ended, unset that variable) through";
        let file = File::options().read(true).append(true).open(path);
        let file = file.cannot(ACTION, path)?;
        let (job, path) = (read_job(&file).cannot(ACTION, path)?, path.into());
        Ok(Caller { job, path, file })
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
        let mut lines = Writer::default();
        lines.bytes.reserve(176 * declarations.len());
        for declaration in declarations {
            declaration.write(&mut lines);
        }
        let written = (&self.file).write_all(&lines.bytes);
        if written.is_err() {
            // This fails the build, even if the script goes on.
            let _ = std::fs::remove_file(&self.path);
        }
        written.cannot("write", &self.path)
    }
}

/// Reads the job without the declarations after it, of which there may be many.
fn read_job(file: &File) -> io::Result<Job> {
    let mut buffer: Vec<u8> = vec![0; 2048];
    loop {
        let length = file.read_at(&mut buffer, 0)?;
        let text = lock::without_holder(&buffer[..length]).strip_prefix(LAYOUT);
        match Job::read(&mut Reader::new(text.ok_or(io::ErrorKind::InvalidData)?)) {
            Some(job) => return Ok(job),
            None if length == buffer.len() => buffer.resize(4 * length, 0),
            None => return Err(io::ErrorKind::InvalidData.into()),
        }
    }
}
