//! The threads of one process. A thread works through its own batch, and others join in only while there is a use
//! for them: a spare core while checking, or nobody left to look for the next script while building.

use crate::base::share::Hold;
use crate::base::sys;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

/// Levels of dependencies that fit in one thread's stack, with room to spare.
const LEVELS_PER_STACK: usize = 64;
/// Fewer records than this are checked sooner than a thread is started.
const WORTH_A_THREAD: usize = 16;
/// Many targets may wait for one lock. Beyond this many, a waiting thread brings in no other.
const MOST_WAITING: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    /// On every core.
    Checking,
    /// As fast as job slots come free; without a pool, in order on the caller's thread.
    Building,
}

struct Batch {
    pace: Pace,
    length: usize,
    next: AtomicUsize,
    unfinished: AtomicUsize,
    work: Box<dyn Fn(usize) + Send + Sync>,
}

impl Batch {
    fn take(&self) -> Option<usize> {
        Some(self.next.fetch_add(1, SeqCst)).filter(|&index| index < self.length)
    }

    /// True if it was the last.
    fn run(&self, index: usize) -> bool {
        (self.work)(index);
        self.unfinished.fetch_sub(1, SeqCst) == 1
    }
}

#[derive(Default)]
struct State {
    open: Vec<Arc<Batch>>,
    /// Threads that are not blocked, not counting the first.
    busy: isize,
    waiting: usize,
    idle: usize,
    /// Idle threads that have been called but have not woken yet.
    called: usize,
    started: usize,
    most: usize,
    /// How many threads may check at once, and how many look for scripts to start.
    checkers: isize,
    builders: isize,
}

impl State {
    /// A batch that has a use for one more thread while `busy` others are at work. Checks go to the outermost,
    /// which has the largest pieces; builds to the innermost, which keeps the fewest scripts half done.
    fn pick(&self, busy: isize) -> Option<Arc<Batch>> {
        let with = |pace: Pace| {
            move |batch: &&Arc<Batch>| batch.pace == pace && batch.next.load(SeqCst) < batch.length
        };
        let checking = (busy < self.checkers)
            .then(|| self.open.iter().find(with(Pace::Checking)))
            .flatten();
        let building =
            || (busy < self.builders).then(|| self.open.iter().rev().find(with(Pace::Building)))?;
        checking.or_else(building).cloned()
    }
}

#[derive(Default)]
pub struct Crew {
    state: Mutex<State>,
    call: Condvar,
    finished: Condvar,
    records_read: AtomicUsize,
}

fn wait<'a>(condition: &Condvar, state: MutexGuard<'a, State>) -> MutexGuard<'a, State> {
    condition
        .wait(state)
        .unwrap_or_else(PoisonError::into_inner)
}

impl Crew {
    /// Counts a record towards the amount of checking that is worth more threads.
    pub fn count_record(&'static self) {
        if self.records_read.load(SeqCst) < WORTH_A_THREAD
            && self.records_read.fetch_add(1, SeqCst) + 1 == WORTH_A_THREAD
        {
            let cores = sys::cores();
            let mut state = self.state.hold();
            (state.checkers, state.most) = (cores as isize, state.most.max(cores));
            self.recruit(&mut state);
        }
    }

    /// Lets scripts run side by side, each with a thread, on up to `most` threads besides the first.
    pub fn build_in_parallel(&self, most: usize) {
        let mut state = self.state.hold();
        (state.builders, state.most) = (1, most);
    }

    /// Replaces each of the `results` by the `work` for its index, starting them in order.
    pub fn map<T: Send + 'static>(
        &'static self,
        pace: Pace,
        mut results: Vec<T>,
        work: Box<dyn Fn(usize) -> T + Send + Sync>,
    ) -> Vec<T> {
        let length = results.len();
        if let [only] = &mut results[..] {
            *only = work(0);
            return results;
        }
        let results = Arc::new(Mutex::new(results));
        let shared = results.clone();
        self.each(
            pace,
            length,
            Box::new(move |index| {
                let result = work(index);
                shared.hold()[index] = result;
            }),
        );
        let mut results = results.hold();
        std::mem::take(&mut results)
    }

    fn each(&'static self, pace: Pace, length: usize, work: Box<dyn Fn(usize) + Send + Sync>) {
        let batch = Arc::new(Batch {
            pace,
            length,
            next: AtomicUsize::new(0),
            unfinished: length.into(),
            work,
        });
        let mut state = self.state.hold();
        state.open.push(batch.clone());
        self.recruit(&mut state);
        drop(state);
        while let Some(index) = batch.take() {
            batch.run(index);
        }
        let mut state = self.state.hold();
        state.open.retain(|open| !Arc::ptr_eq(open, &batch));
        if batch.unfinished.load(SeqCst) > 0 {
            state.busy -= 1;
            self.recruit(&mut state);
            while batch.unfinished.load(SeqCst) > 0 {
                state = wait(&self.finished, state);
            }
            state.busy += 1;
        }
    }

    /// If no thread can be had, the work only goes slower.
    fn recruit(&'static self, state: &mut State) {
        let pace = match state.pick(state.busy + 1) {
            Some(batch) => batch.pace,
            None => return,
        };
        if state.idle > 0 {
            (state.idle, state.called, state.busy) =
                (state.idle - 1, state.called + 1, state.busy + 1);
            self.call.notify_one();
        } else if state.started < state.most {
            if let Ok(thread) = sys::start_thread(Box::new(|| self.help())) {
                (state.started, state.busy) = (state.started + 1, state.busy + 1);
                if pace == Pace::Checking {
                    thread.move_away();
                }
            }
        }
    }

    fn help(&'static self) {
        let mut state = self.state.hold();
        loop {
            let others = state.busy;
            if let Some(batch) = state.pick(others) {
                let index = batch.take();
                self.recruit(&mut state);
                drop(state);
                let was_last = index.map_or(false, |index| batch.run(index));
                state = self.state.hold();
                if was_last {
                    self.finished.notify_all();
                }
            } else {
                (state.busy, state.idle) = (state.busy - 1, state.idle + 1);
                while state.called == 0 {
                    state = wait(&self.call, state);
                }
                state.called -= 1;
            }
        }
    }

    /// Whether other threads can go on starting scripts while this one is held up.
    pub fn has_more_to_build(&self) -> bool {
        let state = self.state.hold();
        let has_hands = state.builders > 0 && (state.idle > 0 || state.started < state.most);
        has_hands
            && state
                .open
                .iter()
                .any(|batch| batch.pace == Pace::Building && batch.next.load(SeqCst) < batch.length)
    }

    /// Runs a script and what follows it, while another thread goes on with the batches.
    pub fn working<T>(&'static self, work: impl FnOnce() -> T) -> T {
        self.blocked(0, work)
    }

    /// The same for waiting on a lock.
    pub fn waiting<T>(&'static self, wait: impl FnOnce() -> T) -> T {
        self.blocked(1, wait)
    }

    fn blocked<T>(&'static self, waiting: usize, block: impl FnOnce() -> T) -> T {
        let mut state = self.state.hold();
        (state.busy, state.waiting) = (state.busy - 1, state.waiting + waiting);
        if waiting == 0 || state.waiting <= MOST_WAITING {
            self.recruit(&mut state);
        }
        drop(state);
        let result = block();
        let mut state = self.state.hold();
        (state.busy, state.waiting) = (state.busy + 1, state.waiting - waiting);
        result
    }
}

/// Runs `work` at some depth of a recursion, on a new stack if one is due. None if none could be had.
pub fn descend<T: Send>(depth: usize, work: impl FnOnce() -> T + Send) -> Option<T> {
    if depth % LEVELS_PER_STACK != LEVELS_PER_STACK - 1 {
        return Some(work());
    }
    let (mut work, mut result) = (Some(work), None);
    sys::on_new_stack(&mut || result = work.take().map(|work| work()))
        .ok()
        .and(result)
}
