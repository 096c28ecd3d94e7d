//! SHA-256's `compress` by the SHA-2 instructions of 64-bit ARMv8.
//!
//! The four instructions are written as `asm!` because their intrinsics need Rust 1.72.

#![cfg(all(target_arch = "aarch64", not(feature = "portable")))]

use super::sha256::{State, BLOCK_SIZE, ROUND_CONSTANTS};
use std::arch::aarch64::*;
use std::arch::{asm, is_aarch64_feature_detected};

/// Mixes whole blocks into the state. Returns false, having done nothing, if the caller is to use
/// the portable code.
pub fn try_compress(state: &mut State, blocks: &[u8]) -> bool {
    if !has_instructions() {
        return false;
    }
    // SAFETY: the CPU has the instructions, as checked above.
    unsafe { compress(state, blocks) };
    true
}

/// They are optional: a Raspberry Pi 4 lacks them. std asks the system once, and remembers.
fn has_instructions() -> bool {
    is_aarch64_feature_detected!("sha2")
}

/// # Safety
///
/// The CPU must have the SHA-2 instructions.
#[target_feature(enable = "sha2")]
unsafe fn compress(state: &mut State, blocks: &[u8]) {
    let mut abcd = vld1q_u32(state[..4].as_ptr());
    let mut efgh = vld1q_u32(state[4..].as_ptr());

    for block in blocks.chunks_exact(BLOCK_SIZE) {
        let abcd_before = abcd;
        let efgh_before = efgh;

        // The next 16 words of the message schedule.
        let mut w0 = load_big_endian(&block[..16]);
        let mut w1 = load_big_endian(&block[16..32]);
        let mut w2 = load_big_endian(&block[32..48]);
        let mut w3 = load_big_endian(&block[48..]);

        for constants in ROUND_CONSTANTS.chunks_exact(4) {
            // Four rounds. Each instruction gives half of the new state from all of the old one.
            let sums = vaddq_u32(w0, vld1q_u32(constants.as_ptr()));
            asm!(
                "mov {old_abcd:v}.16b, {abcd:v}.16b",
                "sha256h {abcd:q}, {efgh:q}, {sums:v}.4s",
                "sha256h2 {efgh:q}, {old_abcd:q}, {sums:v}.4s",
                abcd = inout(vreg) abcd,
                efgh = inout(vreg) efgh,
                old_abcd = out(vreg) _,
                sums = in(vreg) sums,
                options(pure, nomem, nostack, preserves_flags),
            );

            // Four more words of the schedule.
            let mut next = w0;
            asm!(
                "sha256su0 {next:v}.4s, {w1:v}.4s",
                "sha256su1 {next:v}.4s, {w2:v}.4s, {w3:v}.4s",
                next = inout(vreg) next,
                w1 = in(vreg) w1,
                w2 = in(vreg) w2,
                w3 = in(vreg) w3,
                options(pure, nomem, nostack, preserves_flags),
            );
            (w0, w1, w2, w3) = (w1, w2, w3, next);
        }

        abcd = vaddq_u32(abcd, abcd_before);
        efgh = vaddq_u32(efgh, efgh_before);
    }

    vst1q_u32(state[..4].as_mut_ptr(), abcd);
    vst1q_u32(state[4..].as_mut_ptr(), efgh);
}

/// Reads 16 bytes as four big-endian words.
#[inline(always)]
fn load_big_endian(bytes: &[u8]) -> uint32x4_t {
    assert!(bytes.len() == 16);
    // SAFETY: the load takes 16 bytes at any alignment, and every aarch64 Unix has NEON.
    unsafe { vreinterpretq_u32_u8(vrev32q_u8(vld1q_u8(bytes.as_ptr()))) }
}

#[cfg(test)]
mod tests {
    use super::super::sha256::tests::assert_agrees_with_portable_code;
    use super::*;

    #[test]
    fn agrees_with_the_portable_code() {
        if !has_instructions() {
            eprintln!("skipped: this CPU has no SHA-2 instructions");
            return;
        }
        assert_agrees_with_portable_code(|state, blocks| assert!(try_compress(state, blocks)));
    }
}
