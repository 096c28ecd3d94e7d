//! A script's standard error on its way through redo: into its log, and to the user at once, in
//! one piece, or not at all.

use super::log::Log;
use super::messages::{self, Colour};
use super::stderr_fifo::{self, PIPE_CAPACITY};
use crate::base::{clock, disk, posix, signal, Context, Result};
use crate::files::node::Node;
use crate::run::{process::is_on, settings::Switch};
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::process::{Child, ExitStatus};
use std::time::{Duration, Instant};

/// How long output is held before it is printed although the script is still going.
const LONGEST_HOLD: Duration = Duration::from_secs(2);
/// More held output than this goes to a file.
const MOST_IN_MEMORY: usize = 64 * 1024;
/// An unfinished line is kept back until the script has been silent for this long, or the line has
/// grown this long, so that the lines of parallel scripts stay whole.
const SILENCE: Duration = Duration::from_millis(50);
const LONGEST_LINE: usize = 4096;
/// How much of a script's last output is kept, to be shown again if it fails.
const TAIL: usize = 8192;
/// As many as any terminal holds unread.
const MOST_KEYS: usize = 255;
/// How much is read at a time.
const PIECE: usize = 4096;

/// When the user sees a script's standard error.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Showing {
    AtOnce,
    /// In one piece, under the target's name.
    Grouped,
    Never,
}

/// Puts a prefix before each line of a stream that comes in arbitrary pieces.
#[derive(Default)]
pub struct Prefixer {
    pub text: Vec<u8>,
    is_mid_line: bool,
}

impl Prefixer {
    pub fn add(&mut self, prefix: &str, piece: &[u8]) {
        for line in piece.split_inclusive(|&byte| byte == b'\n') {
            if !self.is_mid_line {
                self.text.extend_from_slice(prefix.as_bytes());
            }
            self.text.extend_from_slice(line);
            self.is_mid_line = !line.ends_with(b"\n");
        }
    }

    pub fn end_line(&mut self) {
        if self.is_mid_line {
            self.add("", b"\n");
        }
    }

    /// Takes out the lines that are whole, and one that is too long to wait for.
    fn take_lines(&mut self) -> Vec<u8> {
        let unfinished = self.text.iter().rev().position(|&byte| byte == b'\n');
        let unfinished = unfinished.unwrap_or(self.text.len());
        let kept_back = if unfinished < LONGEST_LINE {
            unfinished
        } else {
            0
        };
        self.text.drain(..self.text.len() - kept_back).collect()
    }
}

/// A script's output that has yet to be printed.
#[derive(Default)]
pub struct Held {
    /// What did not fit in memory. It comes before `recent`.
    spilled: Option<File>,
    recent: Vec<u8>,
    /// The end of all that has been held, even if that is printed by now.
    pub tail: Vec<u8>,
}

impl Held {
    pub fn is_empty(&self) -> bool {
        self.spilled.is_none() && self.recent.is_empty()
    }

    /// Moves `recent` to the file, but for its last byte, which tells whether it ends a line.
    fn spill(&mut self, make_file: &dyn Fn() -> Result<File>) -> Result<()> {
        let file: &mut File = match &mut self.spilled {
            Some(file) => file,
            None => self.spilled.insert(make_file()?),
        };
        let all_but_last = &self.recent[..self.recent.len() - 1];
        let written = file
            .write(all_but_last)
            .cannot("write", Path::new("a script's messages"))?;
        self.recent.drain(..written);
        Ok(())
    }

    /// Prints it in one piece, between a `heading` and a `footing`.
    pub fn print(&mut self, heading: &str, footing: &str) {
        let mut rest = std::mem::take(&mut self.recent);
        if !(rest.is_empty() || rest.ends_with(b"\n")) {
            rest.push(b'\n');
        }
        rest.extend_from_slice(footing.as_bytes());
        match self.spilled.take() {
            None => messages::tell(&[heading.as_bytes(), &rest].concat()),
            Some(file) => messages::tell_piece(&mut |out| {
                out.write_all(heading.as_bytes())?;
                disk::copy_content(&file, out)?;
                out.write_all(&rest)
            }),
        }
    }
}

pub struct Relay<'a> {
    pub target: Node,
    /// How many targets are above it.
    pub depth: usize,
    pub showing: Showing,
    /// The script's.
    pub pid: u32,
    pub log: Option<&'a mut Log>,
    pub held: &'a mut Held,
    /// Makes a file for what does not fit in memory.
    pub make_file: &'a dyn Fn() -> Result<File>,
}

/// What came of waiting a moment for the script's output.
#[derive(PartialEq)]
enum Reading {
    Bytes(usize),
    Silence,
    /// Nobody has the other end open any more.
    End,
}

impl Relay<'_> {
    /// Passes on what comes through `pipe` until the script exits, whatever it leaves in the
    /// background. Grouped output that has not been printed by then stays in `held`.
    pub fn run(mut self, mut pipe: File, script: &mut Child) -> io::Result<ExitStatus> {
        let mut lines = Prefixer::default();
        let mut hold_ends = Instant::now() + LONGEST_HOLD;
        let mut last = Reading::Silence;
        let mut keys_left = MOST_KEYS;
        let status = loop {
            if self.held.is_empty() && lines.text.is_empty() {
                hold_ends = Instant::now() + LONGEST_HOLD;
            }
            if last != Reading::End {
                let reading = self.read(&mut pipe, SILENCE, &mut lines);
                // Nobody can type into a script's pseudo-terminal, so a pager there is told to quit.
                // What is not read stays for the next.
                let has_fallen_silent = reading == Reading::Silence && last != Reading::Silence;
                if has_fallen_silent && keys_left > 0 {
                    match pipe.write(b"q") {
                        Ok(count) => keys_left -= count,
                        // It is a plain pipe.
                        Err(_) => keys_left = 0,
                    }
                }
                last = reading;
            } else if self.held.is_empty() && lines.text.is_empty() {
                break script.wait()?;
            } else {
                clock::poll_for(SILENCE, || !matches!(script.try_wait(), Ok(None)));
            }
            if let Some(status) = script.try_wait()? {
                break status;
            }
            // After a signal this process may be killed at any moment.
            let is_due = Instant::now() >= hold_ends || signal::received().is_some();
            if self.showing == Showing::Grouped && is_due {
                if self.held.is_empty() && !lines.text.is_empty() {
                    lines.end_line();
                    self.show(&lines.take_lines());
                }
                if !self.held.is_empty() {
                    self.print_held();
                }
            }
        };
        if last != Reading::End {
            last = self.drain(&mut pipe, &mut lines);
        }
        if last != Reading::End {
            let to = (self.showing != Showing::Never).then(messages::console_fd);
            stderr_fifo::leave_to_cat(pipe, to);
        }
        lines.end_line();
        self.show(&lines.text);
        Ok(status)
    }

    /// Reads what the script left in the pipe.
    fn drain(&mut self, pipe: &mut File, lines: &mut Prefixer) -> Reading {
        let mut total = 0;
        loop {
            match self.read(pipe, Duration::ZERO, lines) {
                Reading::Bytes(length) if total < PIPE_CAPACITY => total += length,
                last => return last,
            }
        }
    }

    fn read(&mut self, pipe: &mut File, timeout: Duration, lines: &mut Prefixer) -> Reading {
        let [is_readable] = posix::readable([pipe], Some(timeout));
        if !is_readable {
            if self.showing == Showing::AtOnce {
                self.show(&std::mem::take(&mut lines.text));
            }
            return Reading::Silence;
        }
        // Taken before the read, so that a call that has seen the pipe empty is dated after it.
        let moment = clock::now();
        let mut buffer = [0; PIECE];
        // A pseudo-terminal ends with an error.
        let length = pipe.read(&mut buffer).unwrap_or(0);
        if length == 0 {
            return Reading::End;
        }
        if let Some(log) = &mut self.log {
            log.add(moment, &buffer[..length]);
        }
        let prefix = is_on(Switch::LOG_PID).then(|| format!("[{}] ", self.pid));
        lines.add(&prefix.unwrap_or_default(), &buffer[..length]);
        self.show(&lines.take_lines());
        Reading::Bytes(length)
    }

    fn show(&mut self, bytes: &[u8]) {
        match self.showing {
            Showing::AtOnce => messages::tell(bytes),
            Showing::Grouped => {
                self.held.recent.extend_from_slice(bytes);
                let tail = &mut self.held.tail;
                tail.extend_from_slice(bytes);
                tail.drain(..tail.len().saturating_sub(TAIL));
                let is_full = self.held.recent.len() > MOST_IN_MEMORY;
                if is_full && self.held.spill(self.make_file).is_err() {
                    self.print_held();
                }
            }
            Showing::Never => {}
        }
    }

    fn print_held(&mut self) {
        let heading =
            messages::progress_line(Colour::Cyan, self.target, self.depth, "still running");
        self.held.print(&heading, "");
    }
}
