//! The verdicts of a run as a hash table in a file, which its processes read without a lock.
//!
//! The table is a stack of levels, each four times the size of the one before. A verdict goes in
//! the first level whose bucket has room, so the file grows without ever being rearranged. What
//! does not fit in a slot of fixed size, a stamp or variables, is appended to a second file.

use crate::base::error::{Context, Result};
use crate::base::threads::Locked;
use crate::base::wire::{self, wire_struct, Wire};
use crate::base::{checksum, disk, path};
use crate::files::fingerprint::{Content, Fingerprint};
use crate::files::lock;
use crate::files::verdict::{Epoch, Premises, Role, Verdict};
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

const KEY: usize = 16;
/// A key, an encoded `Slot`, and a checksum by which a reader notices a slot being written.
const SLOT: usize = 128;
const CHECKSUM_AT: usize = SLOT - 8;
const BUCKET: usize = 8 * SLOT;
const FIRST_LEVEL_BITS: u32 = 6;
const LEVELS: u32 = 12;
/// Buckets that lie this close are read and written in one go. Without this, the rebuild after one
/// edit among 2,000 objects takes 1.13 times as long.
const WINDOW: u64 = 16 * BUCKET as u64;

/// A hash of a file's path. All zeros marks a free slot.
pub type Key = [u8; KEY];

pub fn key(file: &Path) -> Key {
    let [high, low] = [0, 1].map(|seed| u128::from(checksum::of_bytes(seed, path::bytes(file))));
    (high << 64 | low).to_be_bytes()
}

struct Slot {
    role: Role,
    file: Fingerprint,
    epoch: Epoch,
    has_run: bool,
    asks_for_cutoff: bool,
    overflow: Option<Place>,
}

/// Where in the second file an `Overflow` lies.
struct Place {
    offset: u64,
    length: u32,
}

struct Overflow {
    stamp: Option<Content>,
    premises: Option<Premises>,
}

wire_struct!(Slot {
    role,
    file,
    epoch,
    has_run,
    asks_for_cutoff,
    overflow
});
wire_struct!(Place { offset, length });
wire_struct!(Overflow { stamp, premises });

pub struct VerdictTable {
    path: PathBuf,
    slots: File,
    /// Keeps this process's threads from writing at once, even on a filesystem with no locks.
    writing: Mutex<()>,
}

impl VerdictTable {
    pub fn open(run_folder: &Path) -> Result<VerdictTable> {
        let path = run_folder.join("verdicts");
        let opened = File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(&path);
        Ok(VerdictTable {
            slots: opened.cannot("open", &path)?,
            path,
            writing: Mutex::new(()),
        })
    }

    fn overflow_file(&self) -> Result<File> {
        disk::append(&path::with_suffix(&self.path, ".more"))
    }

    /// The verdict for each key. One that cannot be read only has to be reached again.
    pub fn get(&self, keys: &[Key]) -> Vec<Option<Verdict>> {
        let mut verdicts: Vec<Option<Verdict>> = vec![None; keys.len()];
        let mut overflow: Option<File> = None;
        let _ = self.visit(keys, Access::Read, &mut |index, slot| {
            if slot.starts_with(&keys[index]) {
                verdicts[index] = self.decode(slot, &mut overflow);
            }
        });
        verdicts
    }

    pub fn put(&self, keys: &[Key], verdicts: &[Arc<Verdict>]) -> Result<()> {
        let _turn = self.writing.locked();
        let _lock = lock::wait_for(&self.path)?;
        let mut places = self.write_overflow(verdicts)?;
        let visited = self.visit(keys, Access::Write, &mut |index, slot| {
            let verdict = &verdicts[index];
            // A verdict that does not know of the build was reached before it.
            let is_outdated =
                !verdict.has_run && matches!(read_slot(slot), Some(old) if old.has_run);
            if !is_outdated {
                write_slot(slot, &keys[index], verdict, places[index].take());
            }
        });
        visited.cannot("write", &self.path)
    }

    /// Appends what does not fit in the verdicts' slots, and returns where each part went.
    fn write_overflow(&self, verdicts: &[Arc<Verdict>]) -> Result<Vec<Option<Place>>> {
        let mut bytes: Vec<u8> = Vec::new();
        let mut places: Vec<Option<Place>> = Vec::with_capacity(verdicts.len());
        for verdict in verdicts {
            if verdict.stamp.is_none() && verdict.premises.is_none() {
                places.push(None);
                continue;
            }
            let start = bytes.len();
            Overflow {
                stamp: verdict.stamp,
                premises: verdict.premises.as_deref().cloned(),
            }
            .write(&mut bytes);
            places.push(Some(Place {
                offset: start as u64,
                length: (bytes.len() - start) as u32,
            }));
        }
        if !bytes.is_empty() {
            let mut file = self.overflow_file()?;
            let end = file
                .write_all(&bytes)
                .and_then(|()| io::Seek::stream_position(&mut file));
            let start = end.cannot("write", &self.path)? - bytes.len() as u64;
            for place in places.iter_mut().flatten() {
                place.offset += start;
            }
        }
        Ok(places)
    }

    fn decode(&self, slot: &[u8], overflow_file: &mut Option<File>) -> Option<Verdict> {
        let Slot {
            role,
            file,
            epoch,
            has_run,
            asks_for_cutoff,
            overflow,
        } = read_slot(slot)?;
        let mut verdict = Verdict {
            has_run,
            asks_for_cutoff,
            ..Verdict::plain(role, file, epoch)
        };
        if let Some(place) = overflow {
            if overflow_file.is_none() {
                *overflow_file = self.overflow_file().ok();
            }
            let mut bytes = vec![0; place.length as usize];
            overflow_file
                .as_ref()?
                .read_exact_at(&mut bytes, place.offset)
                .ok()?;
            let Overflow { stamp, premises } = Overflow::read(&mut bytes.as_slice())?;
            verdict.stamp = stamp;
            verdict.premises = premises.map(Box::new);
        }
        Some(verdict)
    }

    /// Calls `use_slot` with each key's index, and the slot where that key is or else would go.
    /// The keys are taken in order, so that a call for hundreds of headers makes few reads.
    fn visit(
        &self,
        keys: &[Key],
        access: Access,
        use_slot: &mut dyn FnMut(usize, &mut [u8]),
    ) -> io::Result<()> {
        let mut pending: Vec<(u64, usize)> = keys.iter().map(position).zip(0..).collect();
        pending.sort_unstable();
        let mut window: Vec<u8> = Vec::new();
        for level in 0..LEVELS {
            let mut next_level: Vec<(u64, usize)> = Vec::new();
            let mut rest = pending.as_slice();
            while let Some(&(first, _)) = rest.first() {
                let start = bucket_offset(first, level);
                let count =
                    rest.partition_point(|&(key, _)| bucket_offset(key, level) < start + WINDOW);
                let (near, later) = rest.split_at(count);
                window.clear();
                window.resize(
                    (bucket_offset(near[count - 1].0, level) - start) as usize + BUCKET,
                    0,
                );
                self.slots.read_at(&mut window, start)?;
                for &(position, index) in near {
                    let bucket =
                        &mut window[(bucket_offset(position, level) - start) as usize..][..BUCKET];
                    let is_place = |slot: &&mut [u8]| {
                        slot.starts_with(&keys[index]) || slot.starts_with(&[0; KEY])
                    };
                    match bucket.chunks_exact_mut(SLOT).find(is_place) {
                        Some(slot) => use_slot(index, slot),
                        None => next_level.push((position, index)),
                    }
                }
                if access == Access::Write {
                    self.slots.write_all_at(&window, start)?;
                }
                rest = later;
            }
            pending = next_level;
        }
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Access {
    Read,
    Write,
}

/// The part of a key that chooses its bucket in each level.
fn position(key: &Key) -> u64 {
    checksum::word(key)
}

fn bucket_offset(position: u64, level: u32) -> u64 {
    let buckets_in_earlier_levels = (((1 << (2 * level)) - 1) / 3) << FIRST_LEVEL_BITS;
    let bucket = position >> (64 - FIRST_LEVEL_BITS - 2 * level);
    (buckets_in_earlier_levels + bucket) * BUCKET as u64
}

fn read_slot(slot: &[u8]) -> Option<Slot> {
    let (body, sum) = slot.split_at(CHECKSUM_AT);
    if checksum::of_bytes(0, body) != checksum::word(sum) {
        return None;
    }
    Slot::read(&mut &body[KEY..])
}

fn write_slot(slot: &mut [u8], key: &Key, verdict: &Verdict, overflow: Option<Place>) {
    let Verdict {
        role,
        file,
        epoch,
        has_run,
        asks_for_cutoff,
        ..
    } = *verdict;
    let encoded = wire::encode(&Slot {
        role,
        file,
        epoch,
        has_run,
        asks_for_cutoff,
        overflow,
    });
    let (body, sum) = slot.split_at_mut(CHECKSUM_AT);
    body[..KEY].copy_from_slice(key);
    body[KEY..][..encoded.len()].copy_from_slice(&encoded);
    sum.copy_from_slice(&checksum::of_bytes(0, body).to_le_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::files::fingerprint::Kind;

    fn key_of(number: u32) -> Key {
        key(Path::new(&number.to_string()))
    }

    fn verdict(number: u32, epoch: Epoch, has_run: bool) -> Verdict {
        let file = Fingerprint::of_content(Content::of(Kind::File, &number.to_le_bytes()));
        let premises = Premises {
            variables: vec![],
            asker: number.to_string(),
            output: String::new(),
            is_real: true,
        };
        Verdict {
            stamp: (number % 2 == 0).then(|| Content::of(Kind::Stamp, b"s")),
            premises: (number % 5 == 0).then(|| Box::new(premises)),
            has_run,
            ..Verdict::plain(Role::Target, file, epoch)
        }
    }

    #[test]
    fn holds_many_verdicts_and_keeps_those_of_builds() {
        let folder = std::env::temp_dir().join(format!("tinyredo-table-{}", std::process::id()));
        std::fs::create_dir(&folder).unwrap();
        let table = VerdictTable::open(&folder).unwrap();
        let keys: Vec<Key> = (0..=6000).map(key_of).collect();
        let first: Vec<_> = (0..5000)
            .map(|n| Arc::new(verdict(n, 1, n % 3 == 0)))
            .collect();
        table.put(&keys[..5000], &first).unwrap();
        for n in 0..6000 {
            table
                .put(&[key_of(n)], &[Arc::new(verdict(n, 2, false))])
                .unwrap();
        }
        for (n, found) in (0..).zip(table.get(&keys)) {
            let expected = match n {
                6000 => None,
                0..=4999 if n % 3 == 0 => Some(verdict(n, 1, true)),
                _ => Some(verdict(n, 2, false)),
            };
            assert_eq!(found, expected);
            assert_eq!(table.get(&[key_of(n)]), [expected]);
        }
        disk::remove(&folder).unwrap();
    }
}
