//! The lines that redo prints about a build. Each is one write to standard error, so processes do not mix theirs.

use crate::clock::{self, Nanos};
use crate::settings::{Settings, Switch};
use crate::share::Lazy;
use crate::sys;
use crate::tree::Node;
use std::io::Write;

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
    let _ = std::io::stderr().write_all(bytes);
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

    fn line(&self, colour: Colour, label: &str, text: &str) {
        let line = if self.may_colour && *self.is_terminal.get_or(|| sys::is_terminal(2)) {
            format!("\x1b[{}m{label}\x1b[0m {text}\n", colour as u8)
        } else {
            format!("{label} {text}\n")
        };
        write_stderr(line.as_bytes());
    }

    pub fn finished(&self, target: Node, depth: usize, duration: Nanos) {
        if self.progress {
            let indent = "  ".repeat(depth.min(MOST_INDENT));
            self.line(Colour::Green, "redo", &format!("{indent}{target} ({}s)", clock::seconds(duration)));
        }
    }

    pub fn error(&self, text: &str) {
        self.error_from("redo", text);
    }

    pub fn error_from(&self, command: &str, text: &str) {
        self.line(Colour::Red, &format!("{command}:"), text);
    }

    pub fn warning(&self, text: &str) {
        self.line(Colour::Yellow, "redo: warning:", text);
    }

    pub fn note(&self, text: &str) {
        self.line(Colour::Cyan, "redo: note:", text);
    }

    pub fn debug(&self, text: impl FnOnce() -> String) {
        if self.debug {
            self.line(Colour::Cyan, &format!("redo[{}]:", std::process::id()), &text());
        }
    }
}
