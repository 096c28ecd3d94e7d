//! What redo prints. Each line about a build is one write to standard error, so processes do not mix theirs.

use crate::base::clock::{self, Nanos};
use crate::base::error::{Context, Result};
use crate::base::share::Lazy;
use crate::base::sys;
use crate::files::tree::Node;
use crate::run::settings::{Settings, Switch};
use std::fmt::Arguments;

/// Deeper targets are indented no further.
const MOST_INDENT: usize = 20;

/// The terminal's code for each.
#[derive(Clone, Copy)]
enum Colour {
    Red = 31,
    Green = 32,
    Yellow = 33,
    Cyan = 36,
}

pub struct Progress {
    progress: bool,
    debug: bool,
    may_colour: bool,
    is_terminal: Lazy<bool>,
}

pub fn write_stderr(bytes: &[u8]) {
    let _ = sys::write_all(2, bytes);
}

/// A command's result, to standard output. If the reader has gone, the command ends quietly.
pub fn print(bytes: &[u8]) -> Result<()> {
    sys::on_signal(sys::SIGPIPE, sys::Disposition::Ignore);
    match sys::write_all(1, bytes) {
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => sys::exit(0),
        result => result.cannot("write", "standard output".as_ref()),
    }
}

impl Progress {
    pub fn new(settings: &Settings) -> Progress {
        Progress {
            progress: !settings.has(Switch::NoProgress),
            debug: settings.has(Switch::Debug),
            may_colour: !settings.has(Switch::NoColor),
            is_terminal: Lazy::new(),
        }
    }

    fn line(&self, colour: Colour, label: Arguments, text: Arguments) {
        let line = if self.may_colour && *self.is_terminal.get_or(|| sys::is_terminal(2)) {
            format!("\x1b[{}m{label}\x1b[0m {text}\n", colour as usize)
        } else {
            format!("{label} {text}\n")
        };
        write_stderr(line.as_bytes());
    }

    pub fn finished(&self, target: Node, depth: usize, duration: Nanos) {
        if self.progress {
            let (indent, seconds) = (2 * depth.min(MOST_INDENT), clock::seconds(duration));
            self.line(
                Colour::Green,
                format_args!("redo"),
                format_args!("{:indent$}{target} ({seconds}s)", ""),
            );
        }
    }

    pub fn error(&self, command: &str, text: Arguments) {
        self.line(Colour::Red, format_args!("{command}:"), text);
    }

    pub fn warning(&self, text: Arguments) {
        self.line(Colour::Yellow, format_args!("redo: warning:"), text);
    }

    pub fn note(&self, text: Arguments) {
        self.line(Colour::Cyan, format_args!("redo: note:"), text);
    }

    pub fn debug(&self, text: Arguments) {
        if self.debug {
            self.line(
                Colour::Cyan,
                format_args!("redo[{}]:", std::process::id()),
                text,
            );
        }
    }
}
