//! Checking all the sources of a record in one step, without reading their lines.
//!
//! An object of a real C project has some 300 sources, and their lines are nine tenths of its
//! record. So the record's head lists only their names, with one checksum of all their stat data.
//! If the files give that checksum again, none has changed. Otherwise the checker reads the whole
//! record, and compares them one by one.
//!
//! Without this, a run with nothing to do takes 5.7 times as long, or 1.6 with 20 sources each.

use crate::base::checksum;
use crate::base::threads::Locked;
use crate::files::fingerprint::Stat;
use crate::files::node::{Folder, Generation};
use crate::files::record::Summary;
use crate::files::{record_format, rule, store};
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::Mutex;

#[derive(Default)]
pub struct SummaryChecker {
    /// A thread takes one out for each record, so that it needs no lock for each name.
    caches: Mutex<Vec<Seen>>,
}

impl SummaryChecker {
    /// Whether every source in the `summary` of a target in `folder` is as the record says.
    pub fn holds(&self, summary: &Summary, folder: &'static Folder) -> bool {
        if summary.stat_checksum.is_none() {
            return false;
        }
        let mut seen = self.caches.locked().pop().unwrap_or_default();
        let checksum = seen.checksum(summary, folder);
        self.caches.locked().push(seen);
        checksum == summary.stat_checksum
    }
}

/// The sources that have been looked at in one generation.
#[derive(Default)]
struct Seen {
    generation: Generation,
    /// By `key`, the checksum of each one's stat data.
    stats: HashMap<u64, u64, BuildHasherDefault<KeyAsHash>>,
}

impl Seen {
    /// `None` if one of the files is no plain source any more.
    fn checksum(&mut self, summary: &Summary, folder: &'static Folder) -> Option<u64> {
        let generation = folder.view.generation();
        if self.generation != generation {
            *self = Seen {
                generation,
                ..Seen::default()
            };
        }
        let mut sum = 0;
        for name in summary.names.split(|&byte| byte == b' ') {
            let key = key(name, folder);
            let of_stat = match self.stats.get(&key) {
                Some(&known) => known,
                None => {
                    let new = stat_of_source(name, folder)?.checksum();
                    self.stats.insert(key, new);
                    new
                }
            };
            sum = checksum::of_pair(sum, of_stat);
        }
        Some(sum)
    }
}

/// A hash that is the same for `../inc/a.h` from any folder beside `inc`.
fn key(mut name: &[u8], mut folder: &'static Folder) -> u64 {
    while let (Some(rest), Some(parent)) = (name.strip_prefix(b"../"), folder.parent) {
        name = rest;
        folder = parent;
    }
    let start = if name.starts_with(b"/") {
        0
    } else {
        folder as *const Folder as u64
    };
    checksum::of_bytes(start, name)
}

/// `None` if there is more to the file than its stat data: a record, or a rule of its own.
fn stat_of_source(escaped_name: &[u8], folder: &'static Folder) -> Option<Stat> {
    let file = folder
        .resolve(&record_format::unescape(escaped_name))
        .ok()?;
    if store::has_record(file) || rule::own_rule(file).ok()?.is_some() {
        return None;
    }
    Some(Stat::of(&file.lstat().ok()??))
}

/// For keys that are hashes already.
#[derive(Default)]
struct KeyAsHash(u64);

impl Hasher for KeyAsHash {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = checksum::word(bytes);
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
