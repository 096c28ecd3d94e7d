//! Checking all the sources of a record in one step, without reading their lines.
//!
//! An object of a real C project has some 300 sources, and their lines are nine tenths of its
//! record. So the record's head lists only their names, with one checksum of all their stat data.
//! If the files give that checksum again, none has changed. Otherwise the checker reads the whole
//! record, and compares them one by one.
//!
//! Without this, a run with nothing to do takes 5.7 times as long, or 1.6 with 20 sources each.

use super::leaves;
use crate::base::{checksum, Locked, Map};
use crate::files::fingerprint::{Stat, Trust};
use crate::files::lines;
use crate::files::membership::Membership;
use crate::files::names::StateFile;
use crate::files::node::{Folder, Node};
use crate::files::record::Summary;
use crate::files::record_format::FORMAT;
use crate::files::store::{self, Stored};
use crate::files::view::{self, Generation};
use crate::run::process::{is_on, process};
use crate::run::settings::Switch;
use std::collections::hash_map::Entry;
use std::sync::Mutex;

/// The sources that have been looked at in one generation: by `key`, the checksum of each one's
/// stat data.
type Seen = (Generation, Map<u64, u64>);

/// A thread takes one out for each record, so that it needs no lock for each name.
static CACHES: Mutex<Vec<Seen>> = Mutex::new(Vec::new());

/// Whether what has been read of the `target`'s record shows that none of its sources has changed.
pub fn is_head_enough(target: Node, stored: &Stored) -> bool {
    let (record, summary) = match stored.record().map(|it| (it, &it.summary)) {
        Some((record, Some(summary))) => (record, summary),
        _ => return true,
    };
    stored.format() == Some(FORMAT)
        && summary.stat_checksum.is_some()
        && process().settings.trust == Trust::Ctime
        && !is_on(Switch::OVERWRITE)
        && !record.has_moved(target.folder.path)
        && holds(summary, target.folder)
}

fn holds(summary: &Summary, folder: &'static Folder) -> bool {
    let generation = view::generation();
    let cache = CACHES.locked().pop().filter(|cache| cache.0 == generation);
    let (_, mut stats) = cache.unwrap_or_default();
    let mut add = |sum: u64, name: &[u8]| {
        let of_stat = match stats.entry(key(name, folder)) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(new) => *new.insert(stat_of_source(name, folder)?.checksum()),
        };
        Some(checksum::of_pair(sum, of_stat))
    };
    let sum = summary.escaped_names().try_fold(0, &mut add);
    CACHES.locked().push((generation, stats));
    sum == summary.stat_checksum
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
        folder.address()
    };
    checksum::of_bytes(start as u64, name)
}

/// `None` if there is more to the file than its stat data: a record, a rule of its own, a folder
/// output around it, or what it links to.
fn stat_of_source(escaped_name: &[u8], folder: &'static Folder) -> Option<Stat> {
    let file = folder.resolve(&lines::unescape(escaped_name)).ok()?;
    let (state, suffix) = (file.folder.state_folder(), StateFile::Record.suffix());
    let has_record = state.may_hold(file.name, suffix) && store::has_record(file);
    if has_record
        || Membership::of(file).is_some()
        || process().rules.find_own(file).ok()?.is_some()
    {
        return None;
    }
    let found = file.lstat().ok()?.filter(|found| !found.is_symlink())?;
    let stat = Some(Stat::of(&found)).filter(Stat::can_show_a_change)?;
    leaves::note_stat(file, &stat);
    Some(stat)
}
