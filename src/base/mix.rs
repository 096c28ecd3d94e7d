//! A fast hash that resists accidents, not adversaries: for checksums, map keys and random numbers.
//! Records hold its results, so it is part of their format.
//!
//! `inline(always)`, here and in `record`, is for the tiny build, which would otherwise make a call for each word.

// The first fractional bits of pi and of the golden ratio.
const PI: u64 = 0x243f_6a88_85a3_08d3;
const PHI: u64 = 0x9e37_79b9_7f4a_7c15;

/// The product alone would forget one word whenever the other made its factor zero.
#[inline(always)]
pub fn pair(a: u64, b: u64) -> u64 {
    let product = u128::from(a ^ PI) * u128::from(b ^ PHI);
    (product as u64 ^ (product >> 64) as u64)
        .wrapping_add(a)
        .wrapping_add(b.rotate_left(32))
}

/// The first eight bytes, least significant first.
#[inline(always)]
pub fn word(bytes: &[u8]) -> u64 {
    let mut word = [0; 8];
    word.copy_from_slice(&bytes[..8]);
    u64::from_le_bytes(word)
}

pub fn bytes(seed: u64, bytes: &[u8]) -> u64 {
    let length = bytes.len();
    let mut sum = pair(length as u64, seed);
    for chunk in bytes.chunks_exact(16) {
        sum = pair(word(chunk), word(&chunk[8..]) ^ sum);
    }
    let short = |bytes: &[u8]| {
        bytes
            .iter()
            .fold(0, |word, &byte| word << 8 | u64::from(byte))
    };
    let (a, b) = match length {
        0..=7 => (short(bytes), 0),
        _ => (
            word(&bytes[length.saturating_sub(16)..]),
            word(&bytes[length - 8..]),
        ),
    };
    pair(pair(a, b ^ sum), sum)
}

/// A name that no other process or moment comes up with.
pub fn unique() -> String {
    format!("{:016x}", Random::fresh().word())
}

pub struct Random(u64);

impl Random {
    pub fn seeded(seed: u64) -> Self {
        Random(pair(seed, 1))
    }

    /// Differs between processes and between moments.
    pub fn fresh() -> Self {
        Random::seeded(pair(
            crate::base::clock::now() as u64,
            std::process::id().into(),
        ))
    }

    pub fn word(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(PHI);
        pair(self.0, self.0.rotate_left(31))
    }

    pub fn below(&mut self, limit: usize) -> usize {
        (self.word() % limit as u64) as usize
    }

    /// `original` with a few of the accidents that befall text, for the parsers' tests.
    #[cfg(test)]
    pub fn mutate(&mut self, original: &[u8]) -> Vec<u8> {
        let mut bytes = original.to_vec();
        for _ in 0..=self.below(3) {
            let start = self.below(bytes.len() + 1);
            let end = bytes.len().min(start + 1 + self.below(200) * self.below(2));
            let special = b"\0\n\r\\ -=,:#$09\xff";
            let new = match self.below(6) {
                0 => vec![],
                1 => vec![self.below(256) as u8],
                2 => vec![special[self.below(special.len())]],
                3 => bytes[start..end].repeat(2),
                4 => bytes[start..end].iter().map(|byte| byte ^ 1).collect(),
                _ => {
                    bytes.truncate(start);
                    continue;
                }
            };
            bytes.splice(start..end, new);
        }
        bytes
    }
}

#[test]
fn short_and_similar_inputs_differ() {
    let mut inputs: Vec<Vec<u8>> = (0..=u16::MAX)
        .map(|number| number.to_le_bytes().into())
        .collect();
    for length in (1..50).filter(|&length| length != 2) {
        inputs.push(vec![0; length]);
        for (at, byte) in (0..length).flat_map(|at| (1..=255).map(move |byte| (at, byte))) {
            inputs.push(
                (0..length)
                    .map(|index| if index == at { byte } else { 0 })
                    .collect(),
            );
        }
    }
    let seeds = [0, 1, 2, u64::MAX];
    let sums = seeds
        .iter()
        .flat_map(|&seed| inputs.iter().map(move |input| bytes(seed, input)));
    assert_eq!(
        sums.collect::<std::collections::HashSet<u64>>().len(),
        seeds.len() * inputs.len()
    );
}
