//! Each argument of a `redo` that the user typed is judged afresh, so that `redo all clean all` works.
//! The time of one argument is an epoch, and a verdict holds for one.

use super::process::calling_job;
use crate::files::view;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

pub use super::job_file::Epoch;

static ENDED: AtomicU32 = AtomicU32::new(0);

pub fn current() -> Epoch {
    calling_job().map_or_else(|| ENDED.load(SeqCst), |job| job.epoch)
}

/// Lets every verdict lapse.
pub fn end() {
    ENDED.fetch_add(1, SeqCst);
    view::invalidate();
}
