//! SHA-256's `compress` by the SHA instructions of x86-64. Without this file, hashing a large
//! file takes about five times as long.

#![cfg(all(target_arch = "x86_64", not(feature = "portable")))]

use super::sha256::{State, BLOCK_SIZE, ROUND_CONSTANTS};
use std::arch::x86_64::*;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Asking the CPU what it can do traps in a virtual machine, and takes half as long as hashing
/// this many bytes portably. A build starts thousands of processes that hash less: those never ask.
const WORTH_ASKING: usize = 16 * 1024;

/// Mixes whole blocks into the state. Returns false, having done nothing, if the caller is to use
/// the portable code.
pub fn try_compress(state: &mut State, blocks: &[u8]) -> bool {
    if !is_worth_asking(blocks.len()) || !has_instructions() {
        return false;
    }
    // SAFETY: the CPU has the instructions, as checked above.
    unsafe { compress(state, blocks) };
    true
}

/// Counts `length` more bytes towards what this process has hashed.
fn is_worth_asking(length: usize) -> bool {
    static HASHED: AtomicUsize = AtomicUsize::new(0);
    // Once it is enough the counting stops, so that threads do not contend for the counter.
    HASHED.load(Relaxed) >= WORTH_ASKING
        || HASHED.fetch_add(length, Relaxed) + length >= WORTH_ASKING
}

/// std asks the CPU once, and remembers the answer.
fn has_instructions() -> bool {
    is_x86_feature_detected!("sha") && is_x86_feature_detected!("ssse3")
}

/// # Safety
///
/// The CPU must have the SHA and SSSE3 instructions.
#[target_feature(enable = "sha,ssse3")]
unsafe fn compress(state: &mut State, blocks: &[u8]) {
    // The instructions want the state in two vectors, named here from the highest lane down.
    let [a, b, c, d, e, f, g, h] = *state;
    let mut abef = to_vector([f, e, b, a]);
    let mut cdgh = to_vector([h, g, d, c]);
    let swap_bytes = to_vector([0x0001_0203, 0x0405_0607, 0x0809_0a0b, 0x0c0d_0e0f]);

    for block in blocks.chunks_exact(BLOCK_SIZE) {
        let abef_before = abef;
        let cdgh_before = cdgh;

        // The next 16 words of the message schedule. A block is exactly four vectors long.
        let vectors: *const __m128i = block.as_ptr().cast();
        let mut w0 = _mm_shuffle_epi8(_mm_loadu_si128(vectors), swap_bytes);
        let mut w1 = _mm_shuffle_epi8(_mm_loadu_si128(vectors.add(1)), swap_bytes);
        let mut w2 = _mm_shuffle_epi8(_mm_loadu_si128(vectors.add(2)), swap_bytes);
        let mut w3 = _mm_shuffle_epi8(_mm_loadu_si128(vectors.add(3)), swap_bytes);

        for constants in ROUND_CONSTANTS.chunks_exact(4) {
            // Two rounds with the low half of `sums`, then two with the high half. Two rounds
            // turn a, b, e, f into c, d, g, h, so the vectors change roles and change back.
            let sums = _mm_add_epi32(w0, _mm_loadu_si128(constants.as_ptr().cast()));
            cdgh = _mm_sha256rnds2_epu32(cdgh, abef, sums);
            abef = _mm_sha256rnds2_epu32(abef, cdgh, _mm_unpackhi_epi64(sums, sums));

            let partial = _mm_add_epi32(_mm_sha256msg1_epu32(w0, w1), _mm_alignr_epi8(w3, w2, 4));
            (w0, w1, w2, w3) = (w1, w2, w3, _mm_sha256msg2_epu32(partial, w3));
        }

        abef = _mm_add_epi32(abef, abef_before);
        cdgh = _mm_add_epi32(cdgh, cdgh_before);
    }

    let [f, e, b, a] = to_words(abef);
    let [h, g, d, c] = to_words(cdgh);
    *state = [a, b, c, d, e, f, g, h];
}

/// The first word goes in the lowest lane.
fn to_vector(words: [u32; 4]) -> __m128i {
    // SAFETY: both types are 16 bytes, and any bits are valid in either.
    unsafe { std::mem::transmute(words) }
}

fn to_words(vector: __m128i) -> [u32; 4] {
    // SAFETY: both types are 16 bytes, and any bits are valid in either.
    unsafe { std::mem::transmute(vector) }
}

#[cfg(test)]
mod tests {
    use super::super::sha256::tests::assert_agrees_with_portable_code;
    use super::*;

    #[test]
    fn agrees_with_the_portable_code() {
        if !has_instructions() {
            eprintln!("skipped: this CPU has no SHA instructions");
            return;
        }
        assert!(is_worth_asking(WORTH_ASKING));
        assert_agrees_with_portable_code(|state, blocks| assert!(try_compress(state, blocks)));
    }
}
