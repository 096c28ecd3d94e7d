//! std's hash tables with a quicker hash. Their keys are the user's own file names, so they need
//! no defence against an adversary. With std's own hash, a run with nothing to do takes 1.4 times
//! the instructions, and 1.1 times the CPU time.

use super::checksum;
use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasherDefault, Hasher};

pub type Map<K, V> = HashMap<K, V, BuildHasherDefault<Checksum>>;
pub type Set<T> = HashSet<T, BuildHasherDefault<Checksum>>;

#[derive(Default)]
pub struct Checksum(u64);

impl Hasher for Checksum {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = checksum::of_bytes(self.0, bytes);
    }

    fn write_u64(&mut self, number: u64) {
        self.0 = checksum::of_pair(self.0, number);
    }

    fn write_usize(&mut self, number: usize) {
        self.write_u64(number as u64);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
