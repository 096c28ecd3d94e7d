//! Checking the files of one list on several cores. Without this, a run with nothing to do takes
//! 1.4 times as long on two.

use crate::base::once::Once;
use crate::base::threads::{self, Budget};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

/// Fewer records than this are checked sooner than a thread is started.
const WORTH_A_THREAD: usize = 16;

static RECORDS_READ: AtomicUsize = AtomicUsize::new(0);

pub fn count_record() {
    RECORDS_READ.fetch_add(1, Relaxed);
}

/// Calls `check` with each index below `count` in turn, for as long as it returns true. Once the
/// list has shown itself worth it, other threads `prepare` the later ones, from the end. They only
/// leave their results where `check` will find them, so two may harmlessly take the same.
pub fn in_turn(
    count: usize,
    check: &mut dyn FnMut(usize) -> bool,
    prepare: &(dyn Fn(usize) + Sync),
) {
    static SPARE_CORES: Once<Budget> = Once::new();
    let (front, back) = (AtomicUsize::new(0), AtomicUsize::new(count));
    let help = || {
        let step_back = |end: usize| (end > front.load(Relaxed) + 1).then(|| end - 1);
        while let Ok(end) = back.fetch_update(Relaxed, Relaxed, step_back) {
            prepare(end - 1);
        }
    };
    let read_before = RECORDS_READ.load(Relaxed);
    thread::scope(|scope| {
        while front.load(Relaxed) < count && check(front.load(Relaxed)) {
            let done = front.fetch_add(1, Relaxed) + 1;
            let read = RECORDS_READ.load(Relaxed) - read_before;
            let expected = read.saturating_mul(back.load(Relaxed).saturating_sub(done + 1)) / done;
            if read >= WORTH_A_THREAD && expected >= WORTH_A_THREAD {
                // Even counting the cores takes time.
                let spare = SPARE_CORES.get_or(|| Budget::new(threads::usable_cpus() - 1));
                spare.spawn_in(scope, help);
            }
        }
        back.store(0, Relaxed);
    });
}
