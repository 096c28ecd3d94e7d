//! A value that is made once, and then lasts as long as the process. Rust 1.63 has no `OnceLock`.

use super::threads::Locked;
use std::convert::Infallible;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicPtr, Ordering};
use std::sync::Mutex;

pub struct Once<T: 'static> {
    value: AtomicPtr<T>,
    making: Mutex<()>,
    /// Lets threads share this only if they may share a `T`.
    shared: PhantomData<&'static T>,
}

impl<T> Once<T> {
    pub const fn new() -> Once<T> {
        Once {
            value: AtomicPtr::new(std::ptr::null_mut()),
            making: Mutex::new(()),
            shared: PhantomData,
        }
    }

    pub fn get(&self) -> Option<&'static T> {
        // SAFETY: the pointer is null, or comes from a box that is never freed or changed.
        unsafe { self.value.load(Ordering::Acquire).as_ref() }
    }

    pub fn get_or_try<E>(&self, make: impl FnOnce() -> Result<T, E>) -> Result<&'static T, E> {
        if let Some(value) = self.get() {
            return Ok(value);
        }
        let _alone = self.making.locked();
        if let Some(value) = self.get() {
            return Ok(value);
        }
        let value: &'static mut T = Box::leak(Box::new(make()?));
        self.value.store(value, Ordering::Release);
        Ok(value)
    }

    pub fn get_or(&self, make: impl FnOnce() -> T) -> &'static T {
        let made = self.get_or_try(|| Ok::<T, Infallible>(make()));
        made.unwrap_or_else(|never| match never {})
    }
}
