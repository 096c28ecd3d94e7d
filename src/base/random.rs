//! Random numbers, for unique names, for `--shuffle` and for tests. They keep no secrets.

use super::{checksum, clock};

/// A number that no other process or moment comes up with.
pub fn unique_number() -> u64 {
    checksum::of_pair(clock::now() as u64, std::process::id().into())
}

pub fn unique_name() -> String {
    format!("{:016x}", unique_number())
}

pub fn shuffle<T>(items: &mut [T]) {
    let seed = unique_number();
    for at in 1..items.len() {
        items.swap(at, checksum::of_pair(seed, at as u64) as usize % (at + 1));
    }
}

#[cfg(test)]
pub mod tests {
    /// The same numbers for the same seed.
    pub struct Random(pub u64);

    impl Random {
        pub fn below(&mut self, limit: usize) -> usize {
            self.0 = super::checksum::of_bytes(self.0, b"next");
            (self.0 % limit as u64) as usize
        }

        /// `original` with a few of the accidents that befall text, for the parsers' tests.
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
}
