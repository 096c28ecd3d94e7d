//! A fast 64-bit hash that resists accidents, not adversaries.
//!
//! Records hold its results, so it is part of their format and must never change.

// The first fractional bits of pi and of the golden ratio.
const PI: u64 = 0x243f_6a88_85a3_08d3;
const PHI: u64 = 0x9e37_79b9_7f4a_7c15;

/// Hashes two words into one.
pub fn of_pair(a: u64, b: u64) -> u64 {
    let product = u128::from(a ^ PI) * u128::from(b ^ PHI);
    let folded = product as u64 ^ (product >> 64) as u64;
    // The product alone would forget one word whenever the other made its factor zero.
    folded.wrapping_add(a).wrapping_add(b.rotate_left(32))
}

/// The first eight bytes as a number, least significant first.
pub fn word(bytes: &[u8]) -> u64 {
    let mut word = [0; 8];
    word.copy_from_slice(&bytes[..8]);
    u64::from_le_bytes(word)
}

/// Hashes `bytes`. To hash several pieces, pass each result on as the next `seed`.
pub fn of_bytes(seed: u64, bytes: &[u8]) -> u64 {
    let length = bytes.len();
    let mut sum = of_pair(length as u64, seed);
    for chunk in bytes.chunks_exact(16) {
        sum = of_pair(word(chunk), word(&chunk[8..]) ^ sum);
    }
    // The last two words cover what the chunks left over, and may overlap them.
    let (a, b) = if length < 8 {
        let append = |word: u64, &byte: &u8| word << 8 | u64::from(byte);
        (bytes.iter().fold(0, append), 0)
    } else {
        let tail = &bytes[length.saturating_sub(16)..];
        (word(tail), word(&bytes[length - 8..]))
    };
    of_pair(of_pair(a, b ^ sum), sum)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_and_similar_inputs_differ() {
        let mut inputs: Vec<Vec<u8>> = (0..=u16::MAX).map(|n| n.to_le_bytes().into()).collect();
        for length in (1..50).filter(|&length| length != 2) {
            inputs.push(vec![0; length]);
            for at in 0..length {
                for byte in 1..=255 {
                    let mut input = vec![0; length];
                    input[at] = byte;
                    inputs.push(input);
                }
            }
        }
        let mut sums = std::collections::HashSet::new();
        for seed in [0, 1, 2, u64::MAX] {
            for input in &inputs {
                assert!(sums.insert(of_bytes(seed, input)));
            }
        }
    }
}
