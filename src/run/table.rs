//! A hash table in a file, from paths to short texts, which the processes of a run read without a
//! lock. `check/verdicts.rs` keeps the verdicts in it.
//!
//! The table is a stack of levels, each four times the size of the one before. A text goes in the
//! first level whose bucket has room, so the file grows without ever being rearranged. One that is
//! too long for a slot gets a file of its own.

use crate::base::{checksum, path, Context, Locked, Result};
use crate::files::lock;
use crate::files::node::Node;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

/// A slot is a key, a checksum by which a reader notices a slot being written, the text's length,
/// and as much of the text as fits.
const SLOT: usize = 192;
const CHECKSUM_AT: usize = 16;
const LENGTH_AT: usize = 24;
const TEXT_AT: usize = 32;
/// If the text does not fit, the slot ends with its checksum, which names its file.
const OVERFLOW_AT: usize = SLOT - 8;
const BUCKET: usize = 8 * SLOT;
const FIRST_LEVEL_BITS: u32 = 6;
const LEVELS: u32 = 12;
/// Buckets that lie this close are read and written in one go.
const WINDOW: u64 = 16 * BUCKET as u64;

/// A hash of a file's path.
type Key = [u8; CHECKSUM_AT];
const FREE: Key = [0; CHECKSUM_AT];

fn key(file: &Node) -> Key {
    let half = |seed: u64| u128::from(checksum::of_bytes(seed, path::bytes(file.path)));
    (half(0) << 64 | half(1)).to_be_bytes()
}

pub struct Table {
    path: PathBuf,
    slots: File,
    /// Keeps this process's threads from writing at once, even on a filesystem with no locks.
    writing: Mutex<()>,
}

impl Table {
    pub fn open(at: &Path) -> Result<Table> {
        let mut options = File::options();
        options.read(true).write(true).create(true);
        Ok(Table {
            slots: options.open(at).cannot("open", at)?,
            path: at.into(),
            writing: Mutex::new(()),
        })
    }

    /// Calls `take` with each of the files that has a text. One that cannot be read is left out.
    pub fn get(&self, files: &[Node], take: &mut dyn FnMut(Node, &[u8])) {
        let _ = self.visit(files, Access::Read, &mut |index, slot| {
            if !is_filled(slot) {
                return Ok(());
            }
            let length = checksum::word(&slot[LENGTH_AT..]) as usize;
            match slot[TEXT_AT..].get(..length) {
                Some(text) => take(files[index], text),
                None => take(files[index], &fs::read(self.overflow(slot))?),
            }
            Ok(())
        });
    }

    /// Gives each file the text of the same index. A text's first byte is its rank, and it does not
    /// replace one of a higher rank.
    pub fn put(&self, files: &[Node], texts: &[Vec<u8>]) -> Result<()> {
        let _alone = self.writing.locked();
        let _lock = lock::wait_for(&self.path)?;
        let visited = self.visit(files, Access::Write, &mut |index, slot| {
            let text = &texts[index];
            if is_filled(slot) && text.first() < slot.get(TEXT_AT) {
                return Ok(());
            }
            let start = &text[..text.len().min(SLOT - TEXT_AT)];
            slot[..CHECKSUM_AT].copy_from_slice(&key(&files[index]));
            slot[LENGTH_AT..TEXT_AT].copy_from_slice(&(text.len() as u64).to_le_bytes());
            slot[TEXT_AT..][..start.len()].copy_from_slice(start);
            if start.len() < text.len() {
                slot[OVERFLOW_AT..].copy_from_slice(&checksum::of_bytes(0, text).to_le_bytes());
                // A file that is there has this very text, and someone may be reading it.
                if !self.overflow(slot).exists() {
                    fs::write(self.overflow(slot), text)?;
                }
            }
            let sum = checksum::of_bytes(0, &slot[LENGTH_AT..]);
            slot[CHECKSUM_AT..LENGTH_AT].copy_from_slice(&sum.to_le_bytes());
            Ok(())
        });
        visited.cannot("write", &self.path)
    }

    /// The file for a text that is too long.
    fn overflow(&self, slot: &[u8]) -> PathBuf {
        let sum = checksum::word(&slot[OVERFLOW_AT..]);
        path::with_suffix(&self.path, &format!(".{sum:016x}"))
    }

    /// Calls `use_slot` with each file's index, and the slot where its key is or else would go.
    /// The keys are taken in order, so that a call for hundreds of headers makes few reads.
    fn visit(&self, files: &[Node], access: Access, use_slot: &mut UseSlot) -> io::Result<()> {
        let mut pending: Vec<(Key, usize)> = files.iter().map(key).zip(0..).collect();
        pending.sort_unstable();
        let mut window: Vec<u8> = Vec::new();
        for level in 0..LEVELS {
            let offset = |(key, _): &(Key, usize)| bucket_offset(key, level);
            let mut next_level: Vec<(Key, usize)> = Vec::new();
            let mut rest = pending.as_slice();
            while let Some(start) = rest.first().map(offset) {
                let count = rest.partition_point(|entry| offset(entry) < start + WINDOW);
                window.resize((offset(&rest[count - 1]) - start) as usize + BUCKET, 0);
                let length = self.slots.read_at(&mut window, start)?;
                window[length..].fill(0);
                for entry @ (key, index) in &rest[..count] {
                    let bucket = &mut window[(offset(entry) - start) as usize..][..BUCKET];
                    let is_place = |slot: &[u8]| slot.starts_with(key) || slot.starts_with(&FREE);
                    match bucket.chunks_exact_mut(SLOT).find(|slot| is_place(slot)) {
                        Some(slot) => use_slot(*index, slot)?,
                        None => next_level.push(*entry),
                    }
                }
                if access == Access::Write {
                    self.slots.write_all_at(&window, start)?;
                }
                rest = &rest[count..];
            }
            pending = next_level;
        }
        Ok(())
    }
}

type UseSlot<'a> = dyn FnMut(usize, &mut [u8]) -> io::Result<()> + 'a;

#[derive(Clone, Copy, PartialEq)]
enum Access {
    Read,
    Write,
}

fn is_filled(slot: &[u8]) -> bool {
    checksum::of_bytes(0, &slot[LENGTH_AT..]) == checksum::word(&slot[CHECKSUM_AT..])
}

fn bucket_offset(key: &Key, level: u32) -> u64 {
    let buckets_in_earlier_levels = (((1 << (2 * level)) - 1) / 3) << FIRST_LEVEL_BITS;
    let bucket = checksum::word(key).swap_bytes() >> (64 - FIRST_LEVEL_BITS - 2 * level);
    (buckets_in_earlier_levels + bucket) * BUCKET as u64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Map;

    #[test]
    fn every_text_comes_back_but_one_that_is_older() {
        let scratch = std::env::temp_dir().join(format!("tinyredo-table-{}", std::process::id()));
        fs::create_dir(&scratch).unwrap();
        let table = Table::open(&scratch.join("table")).unwrap();
        let files: Vec<Node> = (0..5000)
            .map(|n| Node::at(Path::new(&format!("/table/{n}"))))
            .collect();
        let texts = |age: usize| -> Vec<Vec<u8>> {
            (0..4000)
                .map(|n| format!("{age} {n}{}", ".".repeat(n % 165)).into())
                .collect()
        };
        for age in [1, 3, 2] {
            table.put(&files[..4000], &texts(age)).unwrap();
        }
        let mut found: Map<Node, Vec<u8>> = Map::default();
        table.get(&files, &mut |file, text| {
            drop(found.insert(file, text.to_vec()))
        });
        assert_eq!(found.len(), 4000);
        assert!(files
            .iter()
            .zip(texts(3))
            .all(|(file, text)| found[file] == text));
        fs::remove_dir_all(scratch).unwrap();
    }
}
