//! The status line: `redo: 12/40 done: slow.o 5s, main.o 1s`.
//!
//! Every process of the run appends events to one file, and a thread of the outermost draws the
//! line from them. It sits on the terminal's last row, outside a scrolling region that holds
//! everything else, so nothing that scripts print can run into it.

use super::messages::{self, Colour};
use crate::base::clock::{self, Nanos, SECOND};
use crate::base::{disk, posix, signal, terminal, threads, Locked, Once, Set};
use crate::files::lines::{Reader, Writer};
use crate::files::node::Node;
use crate::run::journal;
use crate::run::process::{calling_job, is_on};
use crate::run::run_folder::RunFolder;
use crate::run::settings::Switch;
use std::fs::File;
use std::io::Write;
use std::sync::Mutex;
use std::time::Duration;

const TICK: Duration = Duration::from_millis(100);

static EVENTS: Once<File> = Once::new();
/// Only the process that draws the line has one.
static DRAWING: Mutex<Option<Drawing>> = Mutex::new(None);

#[derive(Default)]
struct Drawing {
    progress: Progress,
    screen: Screen,
}

/// What happens to a target.
#[derive(Clone, Copy)]
pub enum Event {
    /// It is sure to be built. The counts never go back, so a mere chance of that is not told.
    Due,
    Started,
    /// Its script has begun, or ceased, to wait for other targets.
    Waiting,
    Resumed,
    Built,
    /// Its script has ended, and built nothing.
    Dropped,
}

impl Event {
    const ALL: [Event; 6] = [
        Event::Due,
        Event::Started,
        Event::Waiting,
        Event::Resumed,
        Event::Built,
        Event::Dropped,
    ];

    /// The file of events holds each as its number.
    fn numbered(number: u64) -> Option<Event> {
        Event::ALL.into_iter().find(|&event| event as u64 == number)
    }
}

/// Whether the run has a status line, or will have one once it runs a script.
pub fn is_wanted() -> bool {
    match calling_job() {
        Some(job) => job.inherited.has_status_line,
        None => !is_on(Switch::NO_STATUS) && usable_size().is_some(),
    }
}

/// Returns whether there is a status line. A build does not fail for want of one.
pub fn open(run: &RunFolder) -> bool {
    let open_events = || disk::append(&run.file("events"));
    if !is_wanted() || EVENTS.get_or_try(open_events).is_err() {
        return false;
    }
    if calling_job().is_none() {
        let mut drawing = Drawing::default();
        drawing.progress.began = clock::now();
        *DRAWING.locked() = Some(drawing);
        if threads::spawn(Box::new(keep_drawing)).is_ok() {
            signal::defer_suspension();
        }
    }
    true
}

/// Until there is a status line, what is due waits for the next event.
pub fn tell(event: Event, target: Node) {
    static UNTOLD: Mutex<Writer> = Mutex::new(Writer { bytes: Vec::new() });
    if EVENTS.get().is_some() || matches!(event, Event::Due) {
        let mut untold = UNTOLD.locked();
        untold.tag("event").number(event as u64).path(target.path);
        if let Some(mut events) = EVENTS.get() {
            let _ = events.write_all(&std::mem::take(&mut untold.bytes));
        }
    }
}

/// Takes the line away. Returns the one that may stay in its place.
pub fn close() -> Option<String> {
    let Drawing {
        mut progress,
        mut screen,
    } = DRAWING.locked().take()?;
    if screen.taken.is_some() {
        screen.show(&progress.line());
    }
    screen.hide();
    progress.catch_up();
    let time = clock::seconds(clock::now() - progress.began);
    let text = format!("{} built in {time}s", progress.built);
    Some(messages::line(Colour::Cyan, "redo:", &text))
}

fn keep_drawing() {
    loop {
        std::thread::sleep(TICK);
        if let Some(Drawing { progress, screen }) = &mut *DRAWING.locked() {
            signal::suspend_if_requested(|| screen.hide());
            screen.show(&progress.line());
        }
    }
}

#[derive(Default)]
struct Progress {
    began: Nanos,
    /// How much of the file of events has been read.
    offset: u64,
    built: usize,
    /// The targets that are due or running, and those that have been built.
    unbuilt: Set<Node>,
    once_built: Set<Node>,
    /// In the order in which they started.
    running: Vec<Script>,
}

struct Script {
    target: Node,
    /// When it started, moved on by the time that it has waited since.
    started: Nanos,
    /// How many of its calls are waiting for other targets, and since when any has.
    waiting_calls: usize,
    waiting_since: Nanos,
}

impl Progress {
    fn catch_up(&mut self) {
        let new: Vec<u8> = match EVENTS.get() {
            Some(file) => journal::read_new_lines(file, &mut self.offset),
            None => return,
        };
        let mut line = Reader::new(&new);
        while line.tag().is_some() {
            if let Some(event) = Event::numbered(line.number()) {
                self.apply(event, line.node(), clock::now());
            }
        }
    }

    fn apply(&mut self, event: Event, target: Node, now: Nanos) {
        let script = self.running.iter_mut().find(|it| it.target == target);
        match (event, script) {
            (Event::Due, _) => {
                // Another job may have built it since it was found due.
                if !self.once_built.contains(&target) {
                    self.unbuilt.insert(target);
                }
            }
            (Event::Started, _) => {
                self.unbuilt.insert(target);
                self.running.push(Script {
                    target,
                    started: now,
                    waiting_calls: 0,
                    waiting_since: now,
                });
            }
            (Event::Waiting, Some(script)) => {
                if script.waiting_calls == 0 {
                    script.waiting_since = now;
                }
                script.waiting_calls += 1;
            }
            (Event::Resumed, Some(script)) => {
                script.waiting_calls = script.waiting_calls.saturating_sub(1);
                script.started += now - script.waiting_since;
                script.waiting_since = now;
            }
            (Event::Built, _) => {
                if self.unbuilt.remove(&target) {
                    self.built += 1;
                }
                self.once_built.insert(target);
                self.running.retain(|script| script.target != target);
            }
            (Event::Dropped, _) => self.running.retain(|script| script.target != target),
            (Event::Waiting | Event::Resumed, None) => {}
        }
    }

    fn line(&mut self) -> String {
        self.catch_up();
        let known = self.built + self.unbuilt.len();
        let mut line = format!("redo: {}/{known} done", self.built);
        let mut working: Vec<&Script> = self.running.iter().collect();
        working.retain(|script| script.waiting_calls == 0);
        working.sort_by_key(|script| script.started);
        for (place, script) in working.iter().enumerate() {
            let separator = if place == 0 { ':' } else { ',' };
            let seconds = (clock::now() - script.started) / SECOND;
            line += &format!("{separator} {} {seconds}s", script.target);
        }
        line
    }
}

/// The size of the terminal, if this process may draw on it.
fn usable_size() -> Option<terminal::Size> {
    let size = terminal::size(posix::STDERR).filter(|size| size.rows > 2 && size.columns > 1);
    size.filter(|_| terminal::is_in_foreground(posix::STDERR))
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
}

const SAVE_CURSOR: &str = "\x1b7";
const RESTORE_CURSOR: &str = "\x1b8";
/// Scrolls if the cursor is on the last row, and so moves it off that row.
const DOWN_AND_UP: &str = "\x1bD\x1bM";

impl Screen {
    /// Ends the scrolling region, and erases all below the cursor: after a resize the line may be
    /// anywhere there.
    fn hide(&mut self) {
        if self.taken.is_some() {
            self.taken = None;
            write(&format!("{SAVE_CURSOR}\x1b[r{RESTORE_CURSOR}\x1b[J"));
            self.shown.clear();
        }
    }

    fn show(&mut self, line: &str) {
        let size = usable_size();
        if size != self.taken {
            self.hide();
        }
        let size = match size {
            Some(size) => size,
            None => return,
        };
        let rows = size.rows;
        let line = fit(line, size.columns.into());
        if self.taken.is_none() {
            self.taken = Some(size);
            let region = format!("\x1b[1;{}r", rows - 1);
            write(&[DOWN_AND_UP, SAVE_CURSOR, &region, RESTORE_CURSOR].concat());
        }
        if line != self.shown {
            let last_row = format!("\x1b[{rows};1H\x1b[0m{line}\x1b[K");
            write(&[SAVE_CURSOR, &last_row, RESTORE_CURSOR].concat());
            self.shown = line.into();
        }
    }
}

fn write(codes: &str) {
    let _ = posix::write_all(posix::STDERR, codes.as_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_line_is_cut_between_entries() {
        let line = "redo: 1/3 done: slow.o 5s, \u{4e2d}.o 1s";
        assert_eq!(fit(line, 80), line);
        assert_eq!(fit(line, 34), "redo: 1/3 done: slow.o 5s");
        assert_eq!(fit(line, 21), "redo: 1/3 done: slow");
    }
}
