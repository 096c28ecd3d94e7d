//! The threads that build one list of files side by side.
//!
//! Each file gets a thread, and the next is not taken up before that opens its *gate*: when its
//! script has started, when it has to wait for a lock, or when it is done. So scripts start in the
//! list's order, and there are no more threads than builds under way.

use crate::base::threads::Budget;
use crate::base::Locked;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Condvar, Mutex};
use std::thread;

/// How many threads may help the main one until a script is due, and the limit on descriptors is
/// known.
const FIRST_HELPERS: usize = 1;

static THREADS: Budget = Budget::new(FIRST_HELPERS);
/// How many files of this process's lists have yet to be taken up.
static QUEUED: AtomicUsize = AtomicUsize::new(0);

#[derive(Default)]
pub struct Gate {
    is_open: Mutex<bool>,
    opened: Condvar,
}

impl Gate {
    pub fn open(&self) {
        *self.is_open.locked() = true;
        self.opened.notify_one();
    }

    fn wait(&self) {
        let _open = self.opened.wait_while(self.is_open.locked(), |it| !*it);
    }
}

/// Lets so many builds be under way at once: one on the main thread, and the rest on helpers.
pub fn allow_builds(count: usize) {
    THREADS.add(count.saturating_sub(1 + FIRST_HELPERS));
}

/// Whether other threads can go on starting scripts while this one is held up.
pub fn more_are_coming() -> bool {
    QUEUED.load(SeqCst) > 0 && !THREADS.is_spent()
}

/// Does the `work` for each index below `count`, and returns when all is done. The list is part of
/// the work on a file further up, whose gate opens when the last of these is under way.
pub fn side_by_side(count: usize, outer: &Gate, work: &(dyn Fn(usize, &Gate) + Sync)) {
    let gates: Vec<Gate> = (0..count).map(|_| Gate::default()).collect();
    let under_way = &AtomicUsize::new(0);
    QUEUED.fetch_add(count, SeqCst);
    thread::scope(|scope| {
        for (index, gate) in gates.iter().enumerate() {
            QUEUED.fetch_sub(1, SeqCst);
            let work_and_open = move || {
                under_way.fetch_add(1, SeqCst);
                work(index, gate);
                under_way.fetch_sub(1, SeqCst);
                gate.open();
            };
            // If no thread can be had, the work only goes slower.
            let is_last = index + 1 == count;
            if !is_last && THREADS.spawn_in(scope, work_and_open) {
                gate.wait();
            } else {
                work(index, outer);
            }
        }
        if under_way.load(SeqCst) > 0 {
            outer.open();
        }
    });
}
