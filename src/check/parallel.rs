//! Checking the files of one list on several cores. Without this, a run with nothing to do takes
//! 1.4 times as long on two.

use crate::base::threads::{self, Locked};
use crate::files::node::Node;
use crate::files::verdict::Outcome;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::Mutex;
use std::thread;

/// Fewer records than this are checked sooner than a thread is started.
const WORTH_A_THREAD: usize = 16;

pub struct SpareCores {
    is_parallel: bool,
    /// `None` until a thread is first worth starting, as even counting the cores takes time.
    free: Mutex<Option<usize>>,
    records_read: AtomicUsize,
}

impl SpareCores {
    pub fn new(is_parallel: bool) -> SpareCores {
        SpareCores {
            is_parallel,
            free: Mutex::new(None),
            records_read: AtomicUsize::new(0),
        }
    }

    pub fn count_record(&self) {
        self.records_read.fetch_add(1, Relaxed);
    }

    fn take(&self) -> bool {
        let mut free = self.free.locked();
        let free = free.get_or_insert_with(|| {
            thread::available_parallelism().map_or(0, |cores| cores.get() - 1)
        });
        let is_free = *free > 0;
        *free -= usize::from(is_free);
        is_free
    }

    fn give_back(&self) {
        if let Some(free) = &mut *self.free.locked() {
            *free += 1;
        }
    }

    /// `check` for each file. This thread starts on them, and others join in once the list has
    /// shown itself worth it. Two may then check the same dependency at once, which is harmless.
    pub fn map(&self, files: &[Node], check: &(dyn Fn(Node) -> Outcome + Sync)) -> Vec<Outcome> {
        if !self.is_parallel || files.len() < 3 {
            return files.iter().map(|&file| check(file)).collect();
        }
        let outcomes = Mutex::new(vec![Outcome::Stopped; files.len()]);
        let next = AtomicUsize::new(0);
        let check_next = || {
            let index = next.fetch_add(1, Relaxed);
            let outcome = check(*files.get(index)?);
            outcomes.locked()[index] = outcome;
            Some(index)
        };
        let help = || {
            while check_next().is_some() {}
            self.give_back();
        };
        let read_before = self.records_read.load(Relaxed);
        thread::scope(|scope| {
            while let Some(index) = check_next() {
                let read_so_far = self.records_read.load(Relaxed) - read_before;
                let expected = read_so_far.saturating_mul(files.len() - index - 1) / (index + 1);
                let is_worth_it = read_so_far >= WORTH_A_THREAD && expected >= WORTH_A_THREAD;
                if is_worth_it && self.take() && !threads::spawn_in(scope, Box::new(&help)) {
                    self.give_back();
                }
            }
        });
        let mut outcomes = outcomes.locked();
        std::mem::take(&mut outcomes)
    }
}
