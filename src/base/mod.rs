//! What knows nothing of redo: bytes, paths, time, hashes, threads and the operating system.
//!
//! This folder hides all `unsafe` code, and all that differs between systems. To port redo to
//! another Unix, edit `platform.rs`.

#[cfg(any(target_env = "musl", test))]
mod allocator;
pub mod checksum;
pub mod clock;
mod cpus;
pub mod disk;
pub mod entry;
pub mod error;
mod map;
mod once;
pub mod path;
pub mod platform;
pub mod posix;
pub mod random;
pub mod sha256;
mod sha256_arm;
mod sha256_x86;
pub mod shell;
pub mod signal;
pub mod terminal;
pub mod text;
pub mod threads;

// The words that every file speaks in.
pub(crate) use error::{fail, Context, Error, Result};
pub use map::{Map, Set};
pub use once::Once;
pub use text::Printable;
pub use threads::Locked;
