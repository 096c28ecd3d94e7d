//! What std's threads lack in Rust 1.63: a value made on first use, a stack for deep recursion, and
//! a count of CPUs that heeds every kind of container.

use super::cpus;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

pub trait Locked<T> {
    /// `lock`, without the poisoning that only a panic could cause.
    fn locked(&self) -> MutexGuard<'_, T>;
}

impl<T> Locked<T> for Mutex<T> {
    fn locked(&self) -> MutexGuard<'_, T> {
        self.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// `Condvar::wait`, likewise.
pub fn wait<'a, T>(condition: &Condvar, guard: MutexGuard<'a, T>) -> MutexGuard<'a, T> {
    condition
        .wait(guard)
        .unwrap_or_else(PoisonError::into_inner)
}

/// A value that is made once, and then lasts as long as the process.
pub struct OnceCell<T: 'static> {
    /// Lets `get` answer `None` without waiting for a thread that is making the value.
    is_made: AtomicBool,
    value: Mutex<Option<&'static T>>,
}

impl<T> Default for OnceCell<T> {
    fn default() -> Self {
        OnceCell {
            is_made: AtomicBool::new(false),
            value: Mutex::new(None),
        }
    }
}

impl<T> OnceCell<T> {
    pub fn get(&self) -> Option<&'static T> {
        if self.is_made.load(Ordering::Acquire) {
            *self.value.locked()
        } else {
            None
        }
    }

    pub fn get_or_try_init<E>(&self, make: impl FnOnce() -> Result<T, E>) -> Result<&'static T, E> {
        let mut slot = self.value.locked();
        if let Some(value) = *slot {
            return Ok(value);
        }
        let value: &'static T = Box::leak(Box::new(make()?));
        *slot = Some(value);
        self.is_made.store(true, Ordering::Release);
        Ok(value)
    }
}

/// The CPUs that this process may run on, or a container's quota of them. It is at least 1.
pub fn usable_cpus() -> usize {
    cpus::allowed().min(cpus::quota()).max(1)
}

/// Starts a thread that nobody joins. False if the system has none to give.
pub fn spawn(work: Box<dyn FnOnce() + Send>) -> bool {
    thread::Builder::new().spawn(work).is_ok()
}

/// The same for a thread that `scope` joins.
pub fn spawn_in<'scope>(
    scope: &'scope thread::Scope<'scope, '_>,
    work: Box<dyn FnOnce() + Send + 'scope>,
) -> bool {
    thread::Builder::new().spawn_scoped(scope, work).is_ok()
}

/// How many levels of a recursion fit in one thread's stack, with room to spare.
const LEVELS_PER_STACK: usize = 64;

/// Runs one level of a recursion. Every so many levels it does so on a new thread, so that no
/// `depth` can overflow a stack. `None` if no thread could be had.
pub fn recurse<T: Send>(depth: usize, work: impl FnOnce() -> T + Send) -> Option<T> {
    if depth % LEVELS_PER_STACK != LEVELS_PER_STACK - 1 {
        return Some(work());
    }
    let mut result = None;
    thread::scope(|scope| spawn_in(scope, Box::new(|| result = Some(work()))));
    result
}
