//! redo's own messages, and the printing of a command's result.

use super::stderr_fifo::Console;
use crate::base::clock;
use crate::base::error::{Context, Result};
use crate::base::threads::Locked;
use crate::base::{posix, terminal};
use crate::files::node::Node;
use crate::run::job_file::{ConsoleAddress, Job};
use crate::run::settings::{Settings, Switch};
use std::io::{self, Write};
use std::os::unix::io::RawFd;
use std::path::Path;
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

/// Deeper targets are indented no further.
const MOST_INDENTS: usize = 20;

/// Prints a command's result on standard output. If the reader has gone, the command ends quietly.
pub fn print(bytes: &[u8]) -> Result<()> {
    match posix::write_all(posix::STDOUT, bytes) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => std::process::exit(0),
        result => result.cannot("write", Path::new("standard output")),
    }
}

/// The terminal's code for each.
#[derive(Clone, Copy)]
pub enum Colour {
    Red = 31,
    Green = 32,
    Yellow = 33,
    Cyan = 36,
}

/// Prints to the user's standard error.
pub struct Reporter {
    shows_progress: bool,
    shows_debug: bool,
    may_colour: bool,
    /// If the calling script's standard error is a relay: its identity, and the way past it.
    relay: Option<(u64, ConsoleAddress)>,
    /// Found when first needed, as most calls print nothing.
    destination: Mutex<Option<Destination>>,
}

struct Destination {
    console: Console,
    /// `None` if the console is this process's own standard error.
    address: Option<ConsoleAddress>,
    is_terminal: bool,
}

impl Reporter {
    /// `caller` is the script that made this call.
    pub fn new(settings: &Settings, caller: Option<&Job>) -> Reporter {
        Reporter {
            shows_progress: !settings.has(Switch::NoProgress),
            shows_debug: settings.has(Switch::Debug),
            may_colour: !settings.has(Switch::NoColor),
            relay: caller.and_then(|job| job.relay.zip(job.inherited.console.clone())),
            destination: Mutex::new(None),
        }
    }

    fn with_destination<T>(&self, use_it: impl FnOnce(&mut Destination) -> T) -> T {
        let mut destination: MutexGuard<Option<Destination>> = self.destination.locked();
        use_it(destination.get_or_insert_with(|| self.find_destination()))
    }

    /// A script that has redirected this call's standard error gets what it asked for.
    fn find_destination(&self) -> Destination {
        match &self.relay {
            Some((relay, address)) if posix::identity(posix::STDERR) == Some(*relay) => {
                self.let_script_output_pass();
                Destination::of(Some(address))
            }
            _ => Destination::of(None),
        }
    }

    /// Waits until the relay has read what the calling script printed before this call.
    pub fn let_script_output_pass(&self) {
        if matches!(&self.relay, Some((relay, _)) if posix::identity(posix::STDERR) == Some(*relay))
        {
            clock::poll_for(Duration::from_secs(1), || posix::unread(posix::STDERR) == 0);
        }
    }

    /// From now on prints through this console, or straight to standard error.
    pub fn print_to(&self, address: Option<&ConsoleAddress>) {
        *self.destination.locked() = Some(Destination::of(address));
    }

    /// The console that this process prints through, if it does.
    pub fn console_address(&self) -> Option<ConsoleAddress> {
        self.with_destination(|destination| destination.address.clone())
    }

    pub fn console_fd(&self) -> RawFd {
        self.with_destination(|destination| destination.console.fd())
    }

    /// The identity of the standard error where messages end up.
    pub fn destination_identity(&self) -> Option<u64> {
        match self.console_address() {
            Some(address) => Some(address.identity),
            None => posix::identity(posix::STDERR),
        }
    }

    pub fn is_terminal(&self) -> bool {
        self.with_destination(|destination| destination.is_terminal)
    }

    /// Lets `write` print one piece, with nothing else inside it.
    pub fn print_piece(&self, write: &mut dyn FnMut(&mut dyn Write) -> io::Result<()>) {
        self.with_destination(|destination| destination.console.print(write));
    }

    pub fn print(&self, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.print_piece(&mut |out| out.write_all(bytes));
        }
    }

    fn line(&self, colour: Colour, label: &str, text: &str) -> String {
        if self.may_colour && self.is_terminal() {
            format!("\x1b[{}m{label}\x1b[0m {text}\n", colour as u8)
        } else {
            format!("{label} {text}\n")
        }
    }

    /// The line that says how far a target has come: `redo main.o (0.120s)`. It is empty under
    /// `--no-progress`.
    pub fn progress_line(
        &self,
        colour: Colour,
        target: Node,
        depth: usize,
        remark: &str,
    ) -> String {
        if !self.shows_progress {
            return String::new();
        }
        let indent = "  ".repeat(depth.min(MOST_INDENTS));
        self.line(colour, "redo", &format!("{indent}{target} ({remark})"))
    }

    pub fn error_line(&self, command: &str, text: &str) -> String {
        self.line(Colour::Red, &format!("{command}:"), text)
    }

    pub fn error(&self, command: &str, text: &str) {
        self.print(self.error_line(command, text).as_bytes());
    }

    pub fn warning(&self, text: &str) {
        self.print(self.line(Colour::Yellow, "redo: warning:", text).as_bytes());
    }

    pub fn note(&self, text: &str) {
        self.print(self.line(Colour::Cyan, "redo: note:", text).as_bytes());
    }

    /// For `-d`.
    pub fn debug(&self, text: std::fmt::Arguments) {
        if self.shows_debug {
            let label = format!("redo[{}]:", std::process::id());
            self.print(
                self.line(Colour::Cyan, &label, &text.to_string())
                    .as_bytes(),
            );
        }
    }
}

impl Destination {
    fn of(address: Option<&ConsoleAddress>) -> Destination {
        Destination {
            console: address.map_or(Console::Stderr, Console::connect),
            address: address.cloned(),
            is_terminal: address.map_or_else(
                || terminal::is_terminal(posix::STDERR),
                |address| address.is_terminal,
            ),
        }
    }
}
