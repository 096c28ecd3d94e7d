//! The status line. It sits on the terminal's last row, outside a scrolling region that holds everything else; so
//! scripts keep the terminal itself as their standard error, and nothing that they print can run into it.

use crate::base::share::Hold;
use crate::base::sys::{self, Disposition};
use crate::{base::disk, report::progress};
use std::fs::File;
use std::io::Write;
use std::os::raw::c_int;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::Mutex;
use std::time::Duration;

const TICK: Duration = Duration::from_millis(100);

/// Every process of the run appends these to one file, a byte each.
#[derive(Clone, Copy)]
pub enum Event {
    Started,
    Finished,
    /// The calling script has begun, or ceased, to wait for other targets.
    Waiting,
    Resumed,
}

pub struct Events(File);

impl Events {
    pub fn open(at: &Path) -> Option<Events> {
        disk::append(at).ok().map(Events)
    }

    pub fn tell(&self, event: Event) {
        let _ = (&self.0).write_all(&[event as u8]);
    }
}

struct Screen {
    /// The terminal's size when the last row was taken, and what that row says.
    shown: Option<((u16, u16), String)>,
    closed: bool,
}

static SCREEN: Mutex<Screen> = Mutex::new(Screen {
    shown: None,
    closed: false,
});
static SUSPENDING: AtomicBool = AtomicBool::new(false);

impl Screen {
    /// Ends the scrolling region, and erases all below the cursor's row: after a resize the line may be anywhere there.
    fn hide(&mut self) {
        if self.shown.take().is_some() {
            progress::write_stderr(b"\x1b7\x1b[r\x1b8\x1b[J");
        }
    }

    fn show(&mut self, text: String) {
        let size = sys::foreground_terminal_size()
            .filter(|&(rows, columns)| rows > 2 && columns > 1 && !self.closed);
        if size != self.shown.as_ref().map(|(size, _)| *size) {
            self.hide();
        }
        if let Some((rows, columns)) =
            size.filter(|_| self.shown.as_ref().map(|(_, said)| said) != Some(&text))
        {
            // Stepping down and up again scrolls if the cursor is on the last row.
            let take_row = if self.shown.is_none() {
                format!("\x1bD\x1bM\x1b7\x1b[1;{}r\x1b8", rows - 1)
            } else {
                String::new()
            };
            let visible = &text[..text.len().min(usize::from(columns) - 1)];
            progress::write_stderr(
                format!("{take_row}\x1b7\x1b[{rows};1H\x1b[0m{visible}\x1b[K\x1b8").as_bytes(),
            );
            self.shown = Some(((rows, columns), text));
        }
    }
}

extern "C" fn note_suspension(_: c_int) {
    SUSPENDING.store(true, SeqCst);
}

/// Keeps the line up to date from the events in `at`, until `close`.
pub fn open(at: &Path) {
    let follow = |events: &File| {
        let mut counts: [usize; 4] = [0; 4];
        loop {
            std::thread::sleep(TICK);
            let _ = disk::stream(events, u64::MAX, &mut |bytes| {
                bytes
                    .iter()
                    .for_each(|&event| counts[usize::from(event) % 4] += 1);
                Ok(())
            });
            let mut screen = SCREEN.hold();
            if SUSPENDING.swap(false, SeqCst) {
                screen.hide();
                sys::raise(sys::SIGSTOP);
            }
            let [started, done, waits, resumptions] = counts;
            let live = started.saturating_sub(done);
            let waiting = waits.saturating_sub(resumptions).min(live);
            screen.show(format!(
                "redo: {} running, {waiting} waiting, {done} done",
                live - waiting
            ));
        }
    };
    if let Ok(events) = File::open(at) {
        if sys::start_thread(Box::new(move || follow(&events))).is_ok() {
            sys::on_signal(sys::SIGTSTP, Disposition::Handle(note_suspension));
        }
    }
}

pub fn close() {
    let mut screen = SCREEN.hold();
    screen.closed = true;
    screen.hide();
}
