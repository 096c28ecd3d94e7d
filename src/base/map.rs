//! Sets and maps keyed by bytes. The keys lie end to end in one buffer, so there is no allocation for each; and all
//! maps share one table's code, where std's would be compiled again for each type.

use crate::base::mix;

#[derive(Default)]
pub struct Set {
    text: Vec<u8>,
    /// Where each key ends in `text`.
    ends: Vec<usize>,
    /// Open addressing: the low half of a key's hash, over its index plus one; 0 if free.
    slots: Vec<u64>,
}

/// `==`, a word at a time. musl's `memcmp` goes by bytes, and a check compares every line of every record.
fn is_same(a: &[u8], b: &[u8]) -> bool {
    if a.len() != b.len() || a.len() < 8 {
        return a == b;
    }
    let (mut at, last) = (0, a.len() - 8);
    while at < last && mix::word(&a[at..]) == mix::word(&b[at..]) {
        at += 8;
    }
    at >= last && mix::word(&a[last..]) == mix::word(&b[last..])
}

impl Set {
    pub const EMPTY: Set = Set {
        text: Vec::new(),
        ends: Vec::new(),
        slots: Vec::new(),
    };

    /// The key's index in order of insertion, or else the slot for it.
    fn search(&self, key: &[u8], hash: u32) -> Result<usize, usize> {
        let mut at = hash as usize;
        loop {
            at &= self.slots.len().wrapping_sub(1);
            let slot = *self.slots.get(at).filter(|&&slot| slot != 0).ok_or(at)?;
            let index = slot as u32 as usize - 1;
            if (slot >> 32) as u32 == hash
                && is_same(
                    key,
                    &self.text[index.checked_sub(1).map_or(0, |i| self.ends[i])..self.ends[index]],
                )
            {
                return Ok(index);
            }
            at += 1;
        }
    }

    fn index(&self, key: &[u8]) -> Option<usize> {
        self.search(key, mix::bytes(0, key) as u32).ok()
    }

    fn grow(&mut self) {
        let size = (2 * self.slots.len()).max(16);
        for slot in std::mem::replace(&mut self.slots, vec![0; size])
            .into_iter()
            .filter(|&slot| slot != 0)
        {
            let mut at = (slot >> 32) as usize;
            while self.slots[at % size] != 0 {
                at += 1;
            }
            self.slots[at % size] = slot;
        }
    }

    /// The key's index, be it new or not.
    fn intern(&mut self, key: &[u8], hash: u64) -> usize {
        if 2 * self.ends.len() >= self.slots.len() {
            self.grow();
        }
        self.search(key, hash as u32).unwrap_or_else(|at| {
            self.text.extend_from_slice(key);
            self.ends.push(self.text.len());
            self.slots[at] = hash << 32 | self.ends.len() as u64;
            self.ends.len() - 1
        })
    }

    /// For keys that come with a hash of their own. A set takes only such keys, or none.
    pub fn contains_hashed(&self, key: &[u8], hash: u64) -> bool {
        self.search(key, hash as u32).is_ok()
    }

    pub fn insert_hashed(&mut self, key: &[u8], hash: u64) -> bool {
        self.ends.len() == self.intern(key, hash)
    }

    pub fn contains(&self, key: impl AsRef<[u8]>) -> bool {
        self.index(key.as_ref()).is_some()
    }

    /// True if it is new.
    pub fn insert(&mut self, key: impl AsRef<[u8]>) -> bool {
        self.insert_hashed(key.as_ref(), mix::bytes(0, key.as_ref()))
    }
}

pub struct Map<V> {
    keys: Set,
    /// In order of insertion.
    pub values: Vec<V>,
}

impl<V> Default for Map<V> {
    fn default() -> Self {
        Map::EMPTY
    }
}

impl<V> Map<V> {
    pub const EMPTY: Map<V> = Map {
        keys: Set::EMPTY,
        values: Vec::new(),
    };

    pub fn get(&self, key: impl AsRef<[u8]>) -> Option<&V> {
        self.values.get(self.keys.index(key.as_ref())?)
    }

    pub fn get_or(&mut self, key: impl AsRef<[u8]>, make: impl FnOnce() -> V) -> &mut V {
        let index = self.keys.intern(key.as_ref(), mix::bytes(0, key.as_ref()));
        if index == self.values.len() {
            self.values.push(make());
        }
        &mut self.values[index]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_that_differ_in_one_byte_are_not_the_same() {
        for length in 0..40 {
            let key = vec![7; length];
            assert!(is_same(&key, &key.clone()) && !is_same(&key, &vec![7; length + 1]));
            for at in 0..length {
                let mut other = key.clone();
                other[at] = 8;
                assert!(!is_same(&key, &other), "{at} of {length}");
            }
        }
    }

    #[test]
    fn agrees_with_std() {
        let (mut ours, mut theirs) = (Map::EMPTY, std::collections::HashMap::new());
        let mut random = mix::Random::seeded(8);
        for round in 0..20_000 {
            let key: Vec<u8> = (0..random.below(20))
                .map(|_| random.below(2) as u8)
                .collect();
            assert_eq!(ours.get(&key), theirs.get(&key));
            assert_eq!(
                ours.get_or(&key, || round),
                theirs.entry(key).or_insert(round)
            );
        }
    }
}
