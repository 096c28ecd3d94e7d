//! Threads: a limit on their number, a stack for deep recursion, and a count of CPUs that heeds
//! every kind of container.

use super::cpus;
use super::error::{fail, Result};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, Scope};

pub trait Locked<T> {
    /// `lock`, without the poisoning that only a panic could cause.
    fn locked(&self) -> MutexGuard<'_, T>;
}

impl<T> Locked<T> for Mutex<T> {
    fn locked(&self) -> MutexGuard<'_, T> {
        self.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The CPUs that this process may run on, or a container's quota of them. It is at least 1.
pub fn usable_cpus() -> usize {
    cpus::allowed().min(cpus::quota()).max(1)
}

pub fn spawn(work: Box<dyn FnOnce() + Send>) -> std::io::Result<thread::JoinHandle<()>> {
    thread::Builder::new().spawn(work)
}

/// Starts a thread that `scope` joins. False if the system has none to give.
fn spawn_in<'a>(scope: &'a Scope<'a, '_>, work: Box<dyn FnOnce() + Send + 'a>) -> bool {
    thread::Builder::new().spawn_scoped(scope, work).is_ok()
}

/// How many more threads may run for some purpose.
pub struct Budget(AtomicUsize);

impl Budget {
    pub const fn new(count: usize) -> Budget {
        Budget(AtomicUsize::new(count))
    }

    pub fn add(&self, count: usize) {
        self.0.fetch_add(count, SeqCst);
    }

    pub fn is_spent(&self) -> bool {
        self.0.load(SeqCst) == 0
    }

    /// Adds a thread `to` a scope. False if the budget or the system has none to give.
    pub fn spawn_in<'a>(&'a self, to: &'a Scope<'a, '_>, work: impl FnOnce() + Send + 'a) -> bool {
        let take_one = |left: usize| left.checked_sub(1);
        if self.0.fetch_update(SeqCst, SeqCst, take_one).is_err() {
            return false;
        }
        let work_and_give_back = move || {
            work();
            self.add(1);
        };
        let has_started = spawn_in(to, Box::new(work_and_give_back));
        if !has_started {
            self.add(1);
        }
        has_started
    }
}

/// How many levels of a recursion fit in one thread's stack, with room to spare.
const LEVELS_PER_STACK: usize = 64;

/// Runs one level of a recursion. Every so many levels it does so on a new thread, so that no
/// `depth` can overflow a stack.
pub fn recurse<T: Send>(depth: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    if depth % LEVELS_PER_STACK != LEVELS_PER_STACK - 1 {
        return work();
    }
    let mut result: Option<Result<T>> = None;
    thread::scope(|scope| spawn_in(scope, Box::new(|| result = Some(work()))));
    result.unwrap_or_else(|| fail!("no memory or thread is left for dependencies this deep"))
}
