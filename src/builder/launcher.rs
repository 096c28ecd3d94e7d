//! Starting a script's process, with its environment and its descriptors.

use crate::base::error::{Context, Result};
use crate::base::posix::{self, DescriptorLimit, Pipe};
use crate::base::threads::Locked;
use crate::base::{clock, path, signal, terminal};
use crate::report::relay::Showing;
use crate::run::environment::Environment;
use crate::run::job_file::Inherited;
use crate::run::process::is_on;
use crate::run::settings::Switch;
use std::fs::File;
use std::io;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

/// How long to wait for room when the system allows no more processes.
const LONGEST_CROWDING: Duration = Duration::from_secs(10);

pub struct Launcher {
    environment: Environment,
    /// What every script's job file says.
    pub inherited: Inherited,
    /// `None` if scripts write straight to this process's standard error.
    pub showing: Option<Showing>,
    /// `None` to pass on the terminal.
    stdin: Option<File>,
    descriptor_limit: Option<DescriptorLimit>,
    starting: Mutex<()>,
}

impl Launcher {
    /// `descriptor_limit` is for scripts, if this process has raised its own.
    pub fn new(
        environment: Environment,
        inherited: Inherited,
        showing: Option<Showing>,
        descriptor_limit: Option<DescriptorLimit>,
    ) -> Result<Launcher> {
        let stdin = open_stdin(inherited.has_terminal)
            .cannot("open", Path::new("the scripts' standard input"))?;
        Ok(Launcher {
            environment,
            inherited,
            showing,
            stdin,
            descriptor_limit,
            starting: Mutex::new(()),
        })
    }

    /// A command for `words`, to run in `folder`.
    pub fn command(&self, words: &[Vec<u8>], folder: &Path) -> io::Result<Command> {
        let mut command = Command::new(path::from(&words[0]));
        command.args(words[1..].iter().map(|word| path::from(word)));
        command.env_clear();
        for (name, value) in &self.environment.variables {
            command.env(path::from(name), path::from(value));
        }
        command.current_dir(folder).env("PWD", folder);
        if let Some(stdin) = &self.stdin {
            command.stdin(stdin.try_clone()?);
        }
        if let Some(limit) = self.descriptor_limit {
            limit.apply_to(&mut command);
        }
        Ok(command)
    }

    /// Keeps other threads from starting scripts, which would inherit the descriptors that are
    /// being made for this one.
    pub fn start_alone(&self) -> MutexGuard<'_, ()> {
        self.starting.locked()
    }

    /// The pipe for a script's standard error, if that is relayed. Where grouping is all that
    /// keeps it from the user's terminal, it is a terminal too, so that compilers use colour.
    pub fn relay_pipe(&self) -> io::Result<Option<Pipe>> {
        let is_terminal = matches!(&self.inherited.console, Some(console) if console.is_terminal);
        match self.showing {
            Some(Showing::Grouped)
                if is_terminal && !is_on(Switch::Logs) && !is_on(Switch::LogPid) =>
            {
                let terminal = terminal::pseudo_terminal(posix::STDERR);
                terminal.or_else(|_| posix::pipe()).map(Some)
            }
            Some(_) => posix::pipe().map(Some),
            None => Ok(None),
        }
    }
}

/// Starts the command, and then closes this process's copies of its descriptors.
pub fn spawn(command: &mut Command) -> io::Result<Child> {
    let is_crowded = |spawned: &io::Result<Child>| match spawned {
        Ok(_) => false,
        Err(error) => error.kind() == io::ErrorKind::WouldBlock,
    };
    let mut spawned = command.spawn();
    if is_crowded(&spawned) {
        clock::poll_for(LONGEST_CROWDING, || {
            spawned = command.spawn();
            !is_crowded(&spawned) || signal::received().is_some()
        });
    }
    command
        .stdin(Stdio::inherit())
        .stdout(Stdio::inherit())
        .stderr(Stdio::inherit());
    spawned
}

fn open_stdin(has_terminal: bool) -> io::Result<Option<File>> {
    if has_terminal && terminal::is_terminal(posix::STDIN) {
        return Ok(None);
    }
    let device = if has_terminal { "tty" } else { "null" };
    match File::open(Path::new("/dev").join(device)) {
        Ok(device) => Ok(Some(device)),
        // A pipe with no writer reads like `/dev/null`, and needs no `/dev`.
        Err(_) => Ok(Some(posix::pipe()?.reader)),
    }
}
