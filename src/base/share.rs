//! Values that threads share. redo's processes are short, so what lasts as long as one does is leaked.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

pub trait Hold<T> {
    /// `lock`, without the poisoning that only a panic could cause.
    fn hold(&self) -> MutexGuard<'_, T>;
}

impl<T> Hold<T> for Mutex<T> {
    fn hold(&self) -> MutexGuard<'_, T> {
        self.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A value made on first use.
pub struct Lazy<T: 'static> {
    made: AtomicBool,
    value: Mutex<Option<&'static T>>,
}

impl<T> Lazy<T> {
    pub const fn new() -> Self {
        Lazy {
            made: AtomicBool::new(false),
            value: Mutex::new(None),
        }
    }

    pub fn get(&self) -> Option<&'static T> {
        self.made
            .load(Ordering::Acquire)
            .then(|| *self.value.hold())?
    }

    pub fn get_or_try<E>(&self, make: impl FnOnce() -> Result<T, E>) -> Result<&'static T, E> {
        let mut slot = self.value.hold();
        let value = match *slot {
            Some(value) => value,
            None => leak(make()?),
        };
        *slot = Some(value);
        self.made.store(true, Ordering::Release);
        Ok(value)
    }

    pub fn get_or(&self, make: impl FnOnce() -> T) -> &'static T {
        self.get_or_try(|| Ok(make()))
            .unwrap_or_else(|never: std::convert::Infallible| match never {})
    }
}
