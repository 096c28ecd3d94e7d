//! The log that `-k` keeps of a script: its standard error, and the details of how it ran.
//! `commands/log.rs` prints them.

use super::relay::Prefixer;
use crate::base::clock::{self, Nanos};
use crate::base::{disk, path, signal, Context, Result};
use crate::files::gnu_recfile::Recfile;
use crate::files::names::StateFile;
use crate::files::node::Node;
use crate::files::{lines, state_folder};
use crate::run::declaration::Declaration;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus};

pub const STARTED_FIELD: &str = "Started";
pub const FINISHED_FIELD: &str = "Finished";
pub const DURATION_FIELD: &str = "Duration";
pub const EXIT_FIELD: &str = "ExitCode";
/// A target that the script asked for, and then the stamp of when it did.
pub const ASKED_FIELD: &str = "Asked";

/// Removes the log of an earlier build.
pub fn discard(target: Node) -> Result<()> {
    disk::remove(&target.state_file(StateFile::Log))?;
    disk::remove(&target.state_file(StateFile::LogDetails))
}

pub struct Log {
    target: Node,
    file: File,
    lines: Prefixer,
    /// The first error in writing. The script's output has to be read on all the same.
    written: io::Result<()>,
}

impl Log {
    pub fn create(target: Node) -> Result<Log> {
        let file = state_folder::recreate_file(target, StateFile::Log, 0o666)?;
        Ok(Log {
            target,
            file,
            lines: Prefixer::default(),
            written: Ok(()),
        })
    }

    /// Adds what the script printed at `moment`.
    pub fn add(&mut self, moment: Nanos, piece: &[u8]) {
        self.lines.add(&(clock::tai64n(moment) + " "), piece);
        self.flush();
    }

    fn flush(&mut self) {
        if self.written.is_ok() {
            self.written = self.file.write_all(&self.lines.text);
        }
        self.lines.text.clear();
    }

    /// `details` are from the function of that name.
    pub fn finish(mut self, details: &Recfile) -> Result<()> {
        let target = self.target;
        let at = target.state_file(StateFile::Log);
        self.lines.end_line();
        self.flush();
        self.written.cannot("write", &at)?;
        if !disk::still_names(&at, &self.file.metadata().cannot("look at", &at)?) {
            // The script has deleted it.
            state_folder::prepare(target.folder)?;
            let mut copy = state_folder::recreate_file(target, StateFile::Log, 0o666)?;
            disk::copy_content(&self.file, &mut copy).cannot("write", &at)?;
        }
        // Only the user may read it, as it holds the environment.
        let mut file = state_folder::recreate_file(target, StateFile::LogDetails, 0o600)?;
        let at = target.state_file(StateFile::LogDetails);
        file.write_all(&details.text).cannot("write", &at)
    }
}

/// A script's process, once it has ended.
pub struct Ran {
    pub pid: u32,
    pub started: Nanos,
    pub status: ExitStatus,
}

/// How a script ran, from its `command`, its process id, when it started and how it ended.
pub fn details(command: &Command, ran: Ran, calls: &[Declaration]) -> Recfile {
    let Ran {
        pid,
        started,
        status,
    } = ran;
    let finished = clock::now();
    let mut rec = Recfile::default();
    rec.field("Cmd", command.get_program().as_bytes());
    for argument in command.get_args() {
        rec.field("Arg", argument.as_bytes());
    }
    if let Some(folder) = command.get_current_dir() {
        rec.field("Cwd", path::bytes(folder));
    }
    for (name, value) in command.get_envs() {
        let value = value.unwrap_or_default().as_bytes();
        rec.field("Env", &[name.as_bytes(), value].join(&b'='));
    }
    rec.display("PID", &pid);
    rec.display("PPID", &std::process::id());
    rec.display(STARTED_FIELD, &clock::tai64n(started));
    rec.display(FINISHED_FIELD, &clock::tai64n(finished));
    rec.display(DURATION_FIELD, &clock::seconds(finished - started));
    let of_signal = signal::STATUS_BASE + status.signal().unwrap_or(0);
    rec.display(EXIT_FIELD, &status.code().unwrap_or(of_signal));
    for declaration in calls {
        if let Declaration::Asked(at, name) = declaration {
            let mut value: Vec<u8> = Vec::new();
            lines::push_escaped(&mut value, name, b" ");
            value.extend_from_slice(format!(" {}", clock::tai64n(*at)).as_bytes());
            rec.field(ASKED_FIELD, &value);
        }
    }
    rec
}
