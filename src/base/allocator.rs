//! The allocator: each thread keeps a list of free blocks for each size. musl's own takes one lock for all threads
//! and returns pages at once, which makes a check of many records take three times as long; glibc's costs a tenth.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

/// Sizes are powers of two from this one up. It is also the alignment of every block.
const SMALLEST: usize = 16;
const SIZES: usize = 13;
/// New blocks are cut, end to end, from pieces of this size: a short process touches few pages that way.
const PIECE: usize = SMALLEST << (SIZES - 1);

#[global_allocator]
static HEAP: Heap = Heap;

struct Heap;

/// The first free block of each size; each block begins with the address of the next.
type FreeLists = [*mut u8; SIZES];

thread_local!(static FREE: Cell<FreeLists> = const { Cell::new([std::ptr::null_mut(); SIZES]) });
thread_local!(static UNUSED: Cell<(*mut u8, usize)> = const { Cell::new((std::ptr::null_mut(), 0)) });

/// None for what is left to the system.
fn class(layout: Layout) -> Option<usize> {
    let class =
        (layout.size().max(SMALLEST).next_power_of_two() / SMALLEST).trailing_zeros() as usize;
    (class < SIZES && layout.align() <= SMALLEST).then_some(class)
}

fn head(class: usize) -> *mut *mut u8 {
    FREE.with(|lists| lists.as_ptr().cast::<*mut u8>().wrapping_add(class))
}

// Sound: a list belongs to one thread, and holds only blocks of its size that nobody uses. A layout maps to the same
// class when it is freed as when it was allocated. Pieces are never returned to the system.
unsafe impl GlobalAlloc for Heap {
    #[inline(never)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (head, size) = match class(layout) {
            Some(class) => (head(class), SMALLEST << class),
            None => return System.alloc(layout),
        };
        if !(*head).is_null() {
            return std::mem::replace(&mut *head, *(*head).cast());
        }
        let (block, left) = match UNUSED.with(Cell::get) {
            (block, left) if left >= size => (block, left),
            _ => (
                System.alloc(Layout::from_size_align_unchecked(PIECE, SMALLEST)),
                PIECE,
            ),
        };
        if !block.is_null() {
            UNUSED.with(|unused| unused.set((block.add(size), left - size)));
        }
        block
    }

    #[inline(never)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        match class(layout) {
            Some(class) => *block.cast() = std::mem::replace(&mut *head(class), block),
            None => System.dealloc(block, layout),
        }
    }
}

#[test]
fn blocks_do_not_overlap() {
    let (mut random, mut live) = (super::random::Random::seeded(9), Vec::new());
    for round in 0..5000 {
        let most = 1 << random.below(18);
        let layout = Layout::from_size_align(1 + random.below(most), 1 << random.below(6)).unwrap();
        unsafe {
            let block = HEAP.alloc(layout);
            assert_eq!(block as usize % layout.align(), 0);
            block.write_bytes(round as u8, layout.size());
            live.push((block, layout, round as u8));
            if live.len() > 200 {
                let (block, layout, mark) = live.swap_remove(random.below(200));
                assert!(std::slice::from_raw_parts(block, layout.size())
                    .iter()
                    .all(|&byte| byte == mark));
                HEAP.dealloc(block, layout);
            }
        }
    }
}
