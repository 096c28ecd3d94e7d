//! redo's own messages, and the printing of a command's result.

use super::stderr_fifo::Console;
use crate::base::{clock, posix, Context, Locked, Result};
use crate::files::node::Node;
use crate::run::job_file::ConsoleAddress;
use crate::run::journal::Entry;
use crate::run::process::{calling_job, is_on};
use crate::run::run_folder;
use crate::run::settings::Switch;
use std::io::{self, Write};
use std::os::unix::io::RawFd;
use std::path::Path;
use std::sync::Mutex;
use std::time::Duration;

/// Deeper targets are indented no further.
const MOST_INDENTS: usize = 20;
/// How long a call waits for its script's relay to catch up.
const RELAY_PATIENCE: Duration = Duration::from_secs(1);

/// The user's standard error. It is found when first needed, as most calls print nothing.
static CONSOLE: Mutex<Option<Console>> = Mutex::new(None);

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

fn with_console<T>(use_it: impl FnOnce(&mut Console) -> T) -> T {
    let mut console = CONSOLE.locked();
    use_it(console.get_or_insert_with(|| Console::connect(pass_the_relay())))
}

/// If this call's standard error is its script's relay, waits until that has read what the script
/// has printed, and returns the way past it. A script that has redirected it gets what it asked for.
pub fn pass_the_relay() -> Option<&'static ConsoleAddress> {
    let job = calling_job().filter(|job| posix::identity(posix::STDERR) == Some(job.relay))?;
    clock::poll_for(RELAY_PATIENCE, || posix::unread(posix::STDERR) == 0);
    job.inherited.console.as_ref()
}

/// From now on prints through this console, or straight to standard error.
pub fn print_to(address: Option<&ConsoleAddress>) {
    *CONSOLE.locked() = Some(Console::connect(address));
}

/// The console that this process prints through, if it does.
pub fn console_address() -> Option<ConsoleAddress> {
    with_console(|console| console.address.clone())
}

pub fn console_fd() -> RawFd {
    with_console(|console| console.fd())
}

/// The identity of the standard error where messages end up.
pub fn destination() -> u64 {
    let own = || posix::identity(posix::STDERR).unwrap_or(0);
    console_address().map_or_else(own, |address| address.identity)
}

pub fn is_terminal() -> bool {
    with_console(|console| console.is_terminal)
}

/// Lets `write` print one piece, with nothing else inside it.
pub fn tell_piece(write: &mut dyn FnMut(&mut dyn Write) -> io::Result<()>) {
    let rows = with_console(|console| console.print(write));
    count_rows(rows);
}

/// Keeps track of how far a failure has been pushed up the screen.
pub fn count_rows(rows: usize) {
    if let Some(run) = run_folder::get().filter(|run| !run.journal.summary().told.is_empty()) {
        run.journal.add(Entry::Printed(rows));
    }
}

/// Prints to the user's standard error.
pub fn tell(bytes: &[u8]) {
    if !bytes.is_empty() {
        tell_piece(&mut |out| out.write_all(bytes));
    }
}

pub fn line(colour: Colour, label: &str, text: &str) -> String {
    if !is_on(Switch::NO_COLOR) && is_terminal() {
        format!("\x1b[{}m{label}\x1b[0m {text}\n", colour as u8)
    } else {
        format!("{label} {text}\n")
    }
}

/// The line that says how far a target has come: `redo main.o (0.120s)`. It is empty under
/// `--no-progress`.
pub fn progress_line(colour: Colour, target: Node, depth: usize, remark: &str) -> String {
    if is_on(Switch::NO_PROGRESS) {
        return String::new();
    }
    let indent = "  ".repeat(depth.min(MOST_INDENTS));
    line(colour, "redo", &format!("{indent}{target} ({remark})"))
}

pub fn error(command: &str, text: &str) {
    tell(line(Colour::Red, &format!("{command}:"), text).as_bytes());
}

pub fn warning(text: &str) {
    tell(line(Colour::Yellow, "redo: warning:", text).as_bytes());
}

pub fn note(text: &str) {
    tell(line(Colour::Cyan, "redo: note:", text).as_bytes());
}

/// For `-d`.
pub fn debug(text: std::fmt::Arguments) {
    if is_on(Switch::DEBUG) {
        let label = format!("redo[{}]:", std::process::id());
        tell(line(Colour::Cyan, &label, &text.to_string()).as_bytes());
    }
}
