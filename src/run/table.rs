//! The verdicts that the processes of one run share: a hash table in a file.
//!
//! It is a stack of levels, each four times the size of the one before, and an entry goes in the first level whose
//! bucket has room. So the file grows without ever being rearranged, and a lookup is a read or three with no lock.

use crate::base::share::Hold;
use crate::base::sys::{self, Flock};
use crate::files::fingerprint::{Content, Kind, Print, Stat};
use crate::files::tree::Node;
use crate::files::verdict::{Role, Verdict};
use crate::{base::mix, base::path, base::sha256};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Mutex;

const SLOT: usize = 128;
const BUCKET: usize = 8 * SLOT;
const FIRST_LEVEL_BITS: u32 = 6;
const LEVELS: u32 = 12;

pub type Key = [u8; 16];
type Slot = Vec<u8>;

pub fn key(node: Node) -> Key {
    let mut key = [0; 16];
    key.copy_from_slice(&sha256::digest(path::bytes(node.path()))[..16]);
    key
}

fn bucket_offset(key: &[u8], level: u32) -> u64 {
    let buckets_before = (((1 << (2 * level)) - 1) / 3) << FIRST_LEVEL_BITS;
    (buckets_before + (mix::word(key).swap_bytes() >> (64 - FIRST_LEVEL_BITS - 2 * level)))
        * BUCKET as u64
}

/// Where in a bucket the key is, or else could go.
fn position(bucket: &[u8; BUCKET], key: &[u8]) -> Option<usize> {
    (0..BUCKET)
        .step_by(SLOT)
        .find(|&at| bucket[at..at + 16] == key[..16] || bucket[at..at + 16] == [0; 16])
}

/// Lets a reader notice a slot that is being written.
fn checksum(slot: &[u8]) -> [u8; 7] {
    let [sum @ .., _] = mix::bytes(0, &slot[..121]).to_le_bytes();
    sum
}

pub fn encode(
    key: &Key,
    Verdict {
        role,
        file,
        stamp,
        epoch,
        ran,
    }: &Verdict,
) -> Slot {
    let (stamp, stat) = (stamp.unwrap_or(Content::ABSENT), file.stat);
    let flags = [
        *role as u8,
        *ran as u8,
        file.settled as u8,
        file.kind() as u8,
        stamp.kind as u8,
    ];
    let [size, inode, mtime, ctime] =
        [stat.size, stat.inode, stat.mtime as u64, stat.ctime as u64].map(u64::to_le_bytes);
    let fields: [&[u8]; 9] = [
        key,
        &file.content.hash,
        &stamp.hash,
        &size,
        &inode,
        &mtime,
        &ctime,
        &epoch.to_le_bytes(),
        &flags,
    ];
    let mut slot = fields.concat();
    slot.extend_from_slice(&checksum(&slot));
    slot
}

fn decode(slot: &[u8]) -> Option<Verdict> {
    let [role, ran, settled, kind, stamp_kind]: [u8; 5] = slot[116..121].try_into().ok()?;
    let content = |kind: u8, at: usize| {
        Some(Content {
            kind: Kind::from_letter(kind),
            hash: slot[at..at + 32].try_into().ok()?,
        })
    };
    let [size, inode, mtime, ctime, epoch] =
        [80, 88, 96, 104, 112].map(|at| mix::word(&slot[at..]));
    let stat = Stat {
        size,
        inode,
        mtime: mtime as i64,
        ctime: ctime as i64,
    };
    let verdict = Verdict {
        role: *[Role::Source, Role::Target, Role::Failure].get(usize::from(role))?,
        file: Print {
            content: content(kind, 16)?,
            stat,
            settled: settled == 1,
        },
        stamp: content(stamp_kind, 48).filter(|stamp| stamp.kind != Kind::Absent),
        epoch: epoch as u32,
        ran: ran == 1,
    };
    (slot[121..SLOT] == checksum(slot)).then_some(verdict)
}

pub struct Table {
    file: File,
    /// The file's lock keeps other processes out, but not other threads.
    writing: Mutex<()>,
}

impl Table {
    pub fn new(file: File) -> Table {
        Table {
            file,
            writing: Mutex::new(()),
        }
    }

    fn bucket(&self, offset: u64) -> io::Result<[u8; BUCKET]> {
        let mut bucket = [0; BUCKET];
        self.file.read_at(&mut bucket, offset).map(|_| bucket)
    }

    pub fn get(&self, key: &Key) -> Option<Verdict> {
        for level in 0..LEVELS {
            let bucket = self.bucket(bucket_offset(key, level)).ok()?;
            if let Some(at) = position(&bucket, key) {
                return (bucket[at..at + 16] == *key).then(|| decode(&bucket[at..at + SLOT]))?;
            }
        }
        None
    }

    pub fn put(&self, mut slots: Vec<Slot>) -> io::Result<()> {
        if slots.is_empty() {
            return Ok(());
        }
        slots.sort_unstable();
        let _turn = self.writing.hold();
        sys::lock(&self.file, Flock::Exclusive)?;
        let result = (0..LEVELS).try_fold(slots, |left, level| self.fill(level, left));
        sys::lock(&self.file, Flock::Release).and(result).map(drop)
    }

    /// Writes each bucket that the sorted slots fall in once, and returns those that found no room.
    fn fill(&self, level: u32, slots: Vec<Slot>) -> io::Result<Vec<Slot>> {
        let (mut slots, mut left) = (slots.into_iter().peekable(), Vec::new());
        while let Some(offset) = slots.peek().map(|slot| bucket_offset(slot, level)) {
            let (mut bucket, mut changed) = (self.bucket(offset)?, false);
            while let Some(slot) = slots.next_if(|slot| bucket_offset(slot, level) == offset) {
                let ran = |slot: &[u8]| decode(slot).map_or(false, |verdict| verdict.ran);
                match position(&bucket, &slot) {
                    None => left.push(slot),
                    // A verdict that does not know of the build was reached before it.
                    Some(at) if ran(&bucket[at..at + SLOT]) && !ran(&slot) => {}
                    Some(at) => {
                        bucket[at..at + SLOT].copy_from_slice(&slot);
                        changed = true;
                    }
                }
            }
            if changed {
                self.file.write_all_at(&bucket, offset)?;
            }
        }
        Ok(left)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holds_many_verdicts_and_keeps_those_of_builds() {
        let at = std::env::temp_dir().join(format!("tinyredo-table-{}", std::process::id()));
        let table = Table::new(
            File::options()
                .read(true)
                .write(true)
                .create_new(true)
                .open(&at)
                .unwrap(),
        );
        std::fs::remove_file(at).unwrap();
        let entry = |n: u32, epoch, ran| {
            let content = Content::of(Kind::File, &n.to_le_bytes());
            let file = Print {
                content,
                stat: Stat {
                    size: 1,
                    inode: 2,
                    mtime: -3,
                    ctime: 4,
                },
                settled: true,
            };
            let stamp = (n % 2 == 0).then(|| Content::of(Kind::Stamp, b"s"));
            (
                content.hash[..16].try_into().unwrap(),
                Verdict {
                    role: Role::Target,
                    file,
                    stamp,
                    epoch,
                    ran,
                },
            )
        };
        let slot = |(key, verdict)| encode(&key, &verdict);
        table
            .put((0..5000).map(|n| slot(entry(n, 1, n % 3 == 0))).collect())
            .unwrap();
        (0..6000).for_each(|n| table.put(vec![slot(entry(n, 2, false))]).unwrap());
        for n in 0..6000 {
            let (key, expected) = if n < 5000 && n % 3 == 0 {
                entry(n, 1, true)
            } else {
                entry(n, 2, false)
            };
            assert_eq!(table.get(&key), Some(expected));
        }
        assert_eq!(table.get(&entry(6000, 0, false).0), None);
    }
}
