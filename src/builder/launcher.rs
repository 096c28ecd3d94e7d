//! Starting a script's process, with its environment and its descriptors.

use crate::base::posix::{self, DescriptorLimit, Pipe};
use crate::base::{clock, path, signal, terminal};
use crate::report::relay::Showing;
use crate::run::environment::Environment;
use crate::run::job_file::Inherited;
use crate::run::process::is_on;
use crate::run::settings::Switch;
use std::fs::File;
use std::io::{self, ErrorKind::WouldBlock};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;
use std::time::Duration;

/// How long to wait for room when the system allows no more processes.
const LONGEST_CROWDING: Duration = Duration::from_secs(10);

pub struct Launcher {
    pub environment: Environment,
    /// What every script's job file says.
    pub inherited: Inherited,
    /// `None` if scripts write straight to this process's standard error.
    pub showing: Option<Showing>,
    /// `None` to pass on the terminal.
    pub stdin: Option<File>,
    /// For scripts, if this process has raised its own.
    pub descriptor_limit: Option<DescriptorLimit>,
}

impl Launcher {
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

    /// The pipe for a script's standard error, if that is relayed. Where grouping is all that
    /// keeps it from the user's terminal, it is a terminal too, so that compilers use colour.
    pub fn relay_pipe(&self) -> io::Result<Option<Pipe>> {
        let is_terminal = matches!(&self.inherited.console, Some(console) if console.is_terminal);
        let is_plain = !is_on(Switch::LOGS) && !is_on(Switch::LOG_PID);
        match self.showing {
            Some(Showing::Grouped) if is_terminal && is_plain => {
                let terminal = terminal::pseudo_terminal(posix::STDERR);
                terminal.or_else(|_| posix::pipe()).map(Some)
            }
            Some(_) => posix::pipe().map(Some),
            None => Ok(None),
        }
    }
}

/// Held while a script is started. Another would inherit the descriptors that are made for it.
pub static STARTING: Mutex<()> = Mutex::new(());

/// Starts the command, and then closes this process's copies of its descriptors.
pub fn spawn(command: &mut Command) -> io::Result<Child> {
    let is_crowded = |it: &io::Result<Child>| matches!(it, Err(it) if it.kind() == WouldBlock);
    let mut spawned = command.spawn();
    if is_crowded(&spawned) {
        clock::poll_for(LONGEST_CROWDING, || {
            spawned = command.spawn();
            !is_crowded(&spawned) || signal::received().is_some()
        });
    }
    command.stdin(Stdio::inherit()).stdout(Stdio::inherit());
    command.stderr(Stdio::inherit());
    spawned
}

pub fn open_stdin(has_terminal: bool) -> io::Result<Option<File>> {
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
