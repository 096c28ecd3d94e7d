//! The status line: `redo: 12/40 done: slow.o 5s, main.o 1s`.
//!
//! Every process of the run appends events to one file, and a thread of the outermost draws the
//! line from them. It sits on the terminal's last row, outside a scrolling region that holds
//! everything else, so nothing that scripts print can run into it.

use crate::base::threads::{self, Locked};
use crate::base::wire::{self, wire_enum};
use crate::base::{disk, posix, signal, terminal};
use crate::run::run_folder::RunFolder;
use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

const TICK: Duration = Duration::from_millis(100);

/// Each comes with the name of a target.
pub enum Event {
    /// It may have to be built.
    Due(String),
    Started(String),
    /// Its script has begun, or ceased, to wait for other targets.
    Waiting(String),
    Resumed(String),
    /// It has been built, or has turned out not to need it.
    Done(String),
}

wire_enum!(Event {
    0 => Due(name), 1 => Started(name), 2 => Waiting(name), 3 => Resumed(name), 4 => Done(name)
});

pub struct StatusLine {
    events: File,
    /// Only the process that draws the line uses this.
    screen: Arc<Mutex<Screen>>,
}

impl StatusLine {
    /// A build does not fail for want of a status line, so there is no error.
    pub fn join(run: &RunFolder) -> Option<StatusLine> {
        let events = disk::append(&run.file("events")).ok()?;
        Some(StatusLine {
            events,
            screen: Arc::default(),
        })
    }

    pub fn tell(&self, event: &Event) {
        let _ = (&self.events).write_all(&wire::encode(event));
    }

    /// Keeps the line up to date from now on, until `close`.
    pub fn draw(&self) {
        if let Ok(events) = self.events.try_clone() {
            let screen = self.screen.clone();
            if threads::spawn(Box::new(move || follow(&events, &screen))) {
                signal::defer_suspension();
            }
        }
    }

    pub fn close(&self) {
        let mut screen = self.screen.locked();
        screen.is_closed = true;
        screen.hide();
    }
}

fn follow(events: &File, screen: &Mutex<Screen>) {
    let mut progress = Progress::default();
    let mut offset = 0;
    loop {
        std::thread::sleep(TICK);
        let bytes = disk::read_from(events, offset).unwrap_or_default();
        let mut rest = bytes.as_slice();
        for event in wire::read_all(&mut rest) {
            progress.apply(event);
        }
        offset += (bytes.len() - rest.len()) as u64;
        let mut screen = screen.locked();
        signal::suspend_if_requested(|| screen.hide());
        screen.show(&progress.line());
    }
}

#[derive(Default)]
struct Progress {
    /// Each target known so far, and whether it is done.
    known: HashMap<String, bool>,
    done: usize,
    /// In the order in which they started.
    running: Vec<Script>,
}

struct Script {
    target: String,
    /// How long it ran before it last began to wait.
    earlier: Duration,
    resumed: Instant,
    /// How many of its calls are waiting for other targets.
    waiting_calls: usize,
}

impl Progress {
    fn apply(&mut self, event: Event) {
        match event {
            Event::Due(target) => {
                self.known.entry(target).or_insert(false);
            }
            Event::Started(target) => {
                if self.known.insert(target.clone(), false) == Some(true) {
                    self.done -= 1;
                }
                self.running.push(Script {
                    target,
                    earlier: Duration::ZERO,
                    resumed: Instant::now(),
                    waiting_calls: 0,
                });
            }
            Event::Waiting(target) => {
                if let Some(script) = self.script(&target) {
                    script.earlier = script.time();
                    script.waiting_calls += 1;
                }
            }
            Event::Resumed(target) => {
                if let Some(script) = self.script(&target) {
                    script.waiting_calls = script.waiting_calls.saturating_sub(1);
                    script.resumed = Instant::now();
                }
            }
            Event::Done(target) => {
                self.running.retain(|script| script.target != target);
                if let Some(is_done @ false) = self.known.get_mut(&target) {
                    *is_done = true;
                    self.done += 1;
                }
            }
        }
    }

    fn script(&mut self, target: &str) -> Option<&mut Script> {
        self.running
            .iter_mut()
            .find(|script| script.target == target)
    }

    fn line(&self) -> String {
        let mut line = format!("redo: {}/{} done", self.done, self.known.len());
        let mut working: Vec<(u64, usize)> = Vec::new();
        for (index, script) in self.running.iter().enumerate() {
            if script.waiting_calls == 0 {
                working.push((u64::MAX - script.time().as_secs(), index));
            }
        }
        // Longest first.
        working.sort_unstable();
        for (place, &(_, index)) in working.iter().enumerate() {
            let script = &self.running[index];
            let separator = if place == 0 { ':' } else { ',' };
            line += &format!("{separator} {} {}s", script.target, script.time().as_secs());
        }
        line
    }
}

impl Script {
    fn time(&self) -> Duration {
        if self.waiting_calls == 0 {
            self.earlier + self.resumed.elapsed()
        } else {
            self.earlier
        }
    }
}

/// As much of `line` as fits, without cutting a script's entry in two unless it is the first.
fn fit(line: &str, columns: usize) -> &str {
    let mut width = 0;
    for (at, character) in line.char_indices() {
        // Some characters beyond ASCII take two columns, and counting all of them so is safe.
        width += if character.is_ascii() { 1 } else { 2 };
        if width >= columns {
            return &line[..line[..at].rfind(',').unwrap_or(at)];
        }
    }
    line
}

#[derive(Default)]
struct Screen {
    /// The terminal's size when its last row was taken, if it is.
    taken: Option<terminal::Size>,
    /// What that row says.
    shown: String,
    is_closed: bool,
}

const SAVE_CURSOR: &str = "\x1b7";
const RESTORE_CURSOR: &str = "\x1b8";
/// Scrolls if the cursor is on the last row, and so moves it off that row.
const DOWN_AND_UP: &str = "\x1bD\x1bM";

impl Screen {
    /// Ends the scrolling region, and erases all below the cursor: after a resize the line may be
    /// anywhere there.
    fn hide(&mut self) {
        if self.taken.take().is_some() {
            write(&format!("{SAVE_CURSOR}\x1b[r{RESTORE_CURSOR}\x1b[J"));
            self.shown.clear();
        }
    }

    fn show(&mut self, line: &str) {
        let is_ours = !self.is_closed && terminal::is_in_foreground(posix::STDERR);
        let size = terminal::size(posix::STDERR)
            .filter(|size| is_ours && size.rows > 2 && size.columns > 1);
        if size != self.taken {
            self.hide();
        }
        let size = match size {
            Some(size) => size,
            None => return,
        };
        if self.taken.replace(size).is_none() {
            write(&format!(
                "{DOWN_AND_UP}{SAVE_CURSOR}\x1b[1;{}r{RESTORE_CURSOR}",
                size.rows - 1
            ));
        }
        let line = fit(line, size.columns.into());
        if line != self.shown {
            write(&format!(
                "{SAVE_CURSOR}\x1b[{};1H\x1b[0m{line}\x1b[K{RESTORE_CURSOR}",
                size.rows
            ));
            self.shown = line.into();
        }
    }
}

fn write(codes: &str) {
    let _ = posix::write_all(posix::STDERR, codes.as_bytes());
}

#[test]
fn the_line_is_cut_between_entries() {
    let line = "redo: 1/3 done: slow.o 5s, \u{4e2d}.o 1s";
    assert_eq!(fit(line, 80), line);
    assert_eq!(fit(line, 34), "redo: 1/3 done: slow.o 5s");
    assert_eq!(fit(line, 21), "redo: 1/3 done: slow");
}
