//! The threads that build one list of files side by side.
//!
//! The files are taken up one after another. Whoever works on one has the *turn*, and passes it on
//! as soon as that file is under way: its script has a slot, or it has to wait for a lock. Only
//! then is another thread needed. So scripts start in the list's order, and a list that needs no
//! script, or has no pool, stays on one thread.
//!
//! A file's dependencies form a list of their own, which passes the outer turn when its last file
//! is under way.

use crate::base::threads::{self, Locked};
use crate::files::node::Node;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Condvar, Mutex};
use std::thread::{self, Scope};

/// How many more threads this process may start for building.
#[derive(Default)]
pub struct ThreadBudget(AtomicUsize);

impl ThreadBudget {
    pub fn add(&self, count: usize) {
        self.0.fetch_add(count, SeqCst);
    }

    fn take(&self) -> bool {
        self.0
            .fetch_update(SeqCst, SeqCst, |left| left.checked_sub(1))
            .is_ok()
    }
}

/// Is given a file's index in the list.
type Work<'a> = dyn Fn(usize, &Turn) + Sync + 'a;

struct Batch<'a> {
    files: &'a [Node],
    work: &'a Work<'a>,
    outer: Option<&'a Turn<'a>>,
    budget: &'a ThreadBudget,
    state: Mutex<State>,
    turn_is_free: Condvar,
    /// `Turn::files_to_announce` has handed out its files.
    is_announced: AtomicBool,
}

#[derive(Default)]
struct State {
    /// The first file that nobody has taken up.
    next: usize,
    is_turn_taken: bool,
    /// How many threads wait for the turn, and how many work on a file.
    idle: usize,
    working: usize,
}

/// Does the `work` for each of the `files`, and returns when all is done.
pub fn run(files: &[Node], outer: Option<&Turn>, budget: &ThreadBudget, work: &Work) {
    let batch = Batch {
        files,
        work,
        outer,
        budget,
        state: Mutex::default(),
        turn_is_free: Condvar::new(),
        is_announced: AtomicBool::new(false),
    };
    thread::scope(|scope| batch.work_through(scope));
}

impl<'a> Batch<'a> {
    fn work_through<'scope>(&'scope self, scope: &'scope Scope<'scope, '_>) {
        // If no thread can be had, the work only goes slower.
        let add_thread = || {
            let help = move || {
                self.work_through(scope);
                self.budget.add(1);
            };
            if self.budget.take() && !threads::spawn_in(scope, Box::new(help)) {
                self.budget.add(1);
            }
        };
        while let Some(index) = self.take_turn() {
            let turn = Turn {
                batch: self,
                is_passed: AtomicBool::new(false),
                add_thread: &add_thread,
            };
            (self.work)(index, &turn);
            self.end(&turn);
        }
    }

    /// Waits for the turn, and returns the next file's index. `None` once there is none.
    fn take_turn(&self) -> Option<usize> {
        let mut state = self.state.locked();
        while state.is_turn_taken && state.next < self.files.len() {
            state.idle += 1;
            state = threads::wait(&self.turn_is_free, state);
            state.idle -= 1;
        }
        let index = state.next;
        if index == self.files.len() {
            return None;
        }
        state.next += 1;
        state.working += 1;
        state.is_turn_taken = true;
        if state.next == self.files.len() && state.idle > 0 {
            self.turn_is_free.notify_all();
        }
        Some(index)
    }

    fn end(&self, turn: &Turn) {
        let mut state = self.state.locked();
        state.working -= 1;
        if turn.is_passed.load(SeqCst) {
            return;
        }
        state.is_turn_taken = false;
        let has_only_to_wait = state.next == self.files.len() && state.working > 0;
        drop(state);
        if let (true, Some(outer)) = (has_only_to_wait, self.outer) {
            outer.pass();
        }
    }
}

/// The right to take up a list's next file, which is held while one file is being judged.
pub struct Turn<'a> {
    batch: &'a Batch<'a>,
    is_passed: AtomicBool,
    add_thread: &'a (dyn Fn() + Sync),
}

impl Turn<'_> {
    /// Lets another thread go on with the next file. Only the first call counts.
    pub fn pass(&self) {
        let batch = self.batch;
        if self.is_passed.swap(true, SeqCst) {
            return;
        }
        let mut state = batch.state.locked();
        state.is_turn_taken = false;
        let (is_last, has_idle_thread) = (state.next == batch.files.len(), state.idle > 0);
        drop(state);
        match batch.outer {
            Some(outer) if is_last => outer.pass(),
            None if is_last => {}
            _ if has_idle_thread => batch.turn_is_free.notify_one(),
            _ => (self.add_thread)(),
        }
    }

    /// This list and those around it.
    fn batches(&self) -> impl Iterator<Item = &Batch<'_>> {
        std::iter::successors(Some(self.batch), |batch| Some(batch.outer?.batch))
    }

    /// Whether other threads can go on starting scripts while this one is held up.
    pub fn has_more_to_start(&self) -> bool {
        self.batches().any(|batch| {
            let state = batch.state.locked();
            state.next < batch.files.len() && (state.idle > 0 || batch.budget.0.load(SeqCst) > 0)
        })
    }

    /// The files that have yet to be taken up, for the status line. Each list gives them once.
    pub fn files_to_announce(&self) -> Vec<Node> {
        let mut files: Vec<Node> = Vec::new();
        for batch in self
            .batches()
            .take_while(|batch| !batch.is_announced.swap(true, SeqCst))
        {
            files.extend(&batch.files[batch.state.locked().next..]);
        }
        files
    }
}
