//! The allocator of the tiny build. musl's own has one lock for all threads, and gives pages back
//! at once. With that, a run with nothing to do takes 2.5 times as long.
//!
//! Blocks come in sizes that are powers of two, and each size has a list of free ones. There are
//! several such heaps, so that threads seldom wait for each other.

use super::threads::Locked;
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard};

/// The smallest size, and the alignment of every block.
const SMALLEST: usize = 16;
const SIZES: usize = 13;
/// New blocks are cut from pieces of this size, which are never given back.
const PIECE: usize = SMALLEST << (SIZES - 1);

#[cfg_attr(target_env = "musl", global_allocator)]
static ALLOCATOR: Allocator = Allocator {
    heaps: [Heap::new(), Heap::new(), Heap::new(), Heap::new()],
    threads: AtomicUsize::new(0),
};

struct Allocator {
    heaps: [Mutex<Heap>; 4],
    /// How many threads have been given a heap. They get them in turn.
    threads: AtomicUsize,
}

struct Heap {
    /// For each size, the address of the first free block, or 0. A free block begins with the
    /// address of the next.
    free: [usize; SIZES],
    /// What is left of the latest piece.
    uncut: Range<usize>,
}

impl Heap {
    const fn new() -> Mutex<Heap> {
        Mutex::new(Heap {
            free: [0; SIZES],
            uncut: 0..0,
        })
    }
}

impl Allocator {
    fn heap_of_this_thread(&self) -> MutexGuard<'_, Heap> {
        thread_local!(static NUMBER: Cell<usize> = const { Cell::new(0) });
        if NUMBER.with(Cell::get) == 0 {
            NUMBER.with(|number| number.set(self.threads.fetch_add(1, Relaxed) + 1));
        }
        self.heaps[NUMBER.with(Cell::get) % self.heaps.len()].locked()
    }
}

/// Which of the sizes serves `layout`. `None` if it is left to the system.
fn size_class(layout: Layout) -> Option<usize> {
    let size = layout.size().max(SMALLEST).next_power_of_two();
    let class = (size / SMALLEST).trailing_zeros() as usize;
    (class < SIZES && layout.align() <= SMALLEST).then_some(class)
}

// SAFETY: a block is either in use or in one list, which its heap's lock guards. It is as large
// and as aligned as any layout of its class, and has the same class when it is freed.
unsafe impl GlobalAlloc for Allocator {
    #[inline(never)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let class = match size_class(layout) {
            Some(class) => class,
            None => return System.alloc(layout),
        };
        let mut heap = self.heap_of_this_thread();
        let block = heap.free[class];
        if block != 0 {
            heap.free[class] = *(block as *const usize);
            return block as *mut u8;
        }

        let size = SMALLEST << class;
        if heap.uncut.len() < size {
            let piece = System.alloc(Layout::from_size_align_unchecked(PIECE, SMALLEST));
            if piece.is_null() {
                return piece;
            }
            heap.uncut = piece as usize..piece as usize + PIECE;
        }
        let block = heap.uncut.start;
        heap.uncut.start += size;
        block as *mut u8
    }

    #[inline(never)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        match size_class(layout) {
            Some(class) => {
                let mut heap = self.heap_of_this_thread();
                *block.cast::<usize>() = heap.free[class];
                heap.free[class] = block as usize;
            }
            None => System.dealloc(block, layout),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_do_not_overlap() {
        let churn = |seed: u64| {
            let mut random = crate::base::random::tests::Random(seed);
            let mut live = Vec::new();
            for round in 0..3000 {
                let most = 1 << random.below(18);
                let layout =
                    Layout::from_size_align(1 + random.below(most), 1 << random.below(6)).unwrap();
                // SAFETY: each block is used within its layout, and is freed once.
                unsafe {
                    let block = ALLOCATOR.alloc(layout);
                    assert_eq!(block as usize % layout.align(), 0);
                    block.write_bytes(round as u8, layout.size());
                    live.push((block, layout, round as u8));
                    if live.len() > 200 {
                        let (block, layout, mark) = live.swap_remove(random.below(200));
                        assert!(
                            std::slice::from_raw_parts(block, layout.size())
                                == vec![mark; layout.size()]
                        );
                        ALLOCATOR.dealloc(block, layout);
                    }
                }
            }
        };
        std::thread::scope(|scope| {
            for seed in 0..6 {
                scope.spawn(move || churn(seed));
            }
        });
    }
}
