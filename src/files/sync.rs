//! Making writes last through a power cut.
//!
//! When scripts are quick, their syncs take longer than they do. Their targets then wait a moment
//! for each other, and one of them syncs the whole filesystem for all. Without this, a clean build
//! of such scripts takes 1.5 times as long.

use crate::base::{disk, path, platform, Locked, Result};
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

/// A group closes when nobody has joined it for this long, or when it is this large.
const LONGEST_PAUSE: Duration = Duration::from_millis(25);
const LARGEST_GROUP: usize = 32;
/// A smaller group is served better by a sync for each file.
const SMALLEST_GROUP: usize = 8;
/// With more than this waiting to be written, a sync of the whole filesystem could take long.
const MOST_DIRTY_KIB: u32 = 64 * 1024;

static IS_OFF: AtomicBool = AtomicBool::new(false);
/// The group that still takes members.
static OPEN_GROUP: Mutex<Option<Arc<Group>>> = Mutex::new(None);
static GROUP_CLOSED: Condvar = Condvar::new();

/// Says whether more targets are coming, so that it is worth waiting to share a sync with them.
pub type MayWait = fn() -> bool;
pub const AT_ONCE: MayWait = || false;

/// Targets on one filesystem that wait for a sync.
#[derive(Default)]
struct Group {
    device: u64,
    members: AtomicUsize,
    /// Locked by the member that syncs, for as long as that lasts.
    is_synced: Mutex<bool>,
}

/// `REDO_NO_SYNC`
pub fn turn_off() {
    IS_OFF.store(true, SeqCst);
}

/// Syncs `files`, each with all that it holds if it is a folder, and the names in `folders`.
pub fn all(files: &[&Path], folders: &[&Path], may_wait: MayWait) -> Result<()> {
    if IS_OFF.load(SeqCst) {
        return Ok(());
    }
    let is_synced = sync_in_group(&[files, folders].concat(), may_wait());
    if is_synced {
        return Ok(());
    }
    for file in files {
        tree(file)?;
    }
    for folder in folders {
        disk::with_access(folder, &mut || disk::sync(folder))?;
    }
    Ok(())
}

/// Syncs the names in a folder.
pub fn folder(folder: &Path) -> Result<()> {
    all(&[], &[folder], AT_ONCE)
}

fn tree(at: &Path) -> Result<()> {
    match disk::lstat(at)? {
        Some(found) if found.is_dir() => disk::with_access(at, &mut || {
            for name in disk::list(at)? {
                tree(&path::join(at, &name))?;
            }
            disk::sync(at)
        }),
        Some(found) if found.is_file() => disk::with_access(at, &mut || disk::sync(at)),
        _ => Ok(()),
    }
}

/// A filesystem that can be synced as a whole.
struct Filesystem {
    device: u64,
    /// Any file on it.
    file: File,
}

/// `None` unless one such filesystem holds all the `paths`.
fn filesystem_of(paths: &[&Path]) -> Option<Filesystem> {
    let file = disk::open(paths.first()?).ok()?;
    let device = file.metadata().ok()?.dev();
    let is_on_device = |at: &&Path| matches!(disk::lstat(at), Ok(Some(it)) if it.dev() == device);
    if !platform::can_sync_filesystem(device) || !paths[1..].iter().all(is_on_device) {
        return None;
    }
    Some(Filesystem { device, file })
}

/// Joins the open group, whose last member syncs for all. Returns whether it has done so.
fn sync_in_group(paths: &[&Path], may_wait: bool) -> bool {
    if !may_wait && OPEN_GROUP.locked().is_none() {
        return false;
    }
    let Filesystem { device, file } = match filesystem_of(paths) {
        Some(filesystem) => filesystem,
        None => return false,
    };

    let mut open = OPEN_GROUP.locked();
    let new_group = || {
        Arc::new(Group {
            device,
            ..Group::default()
        })
    };
    let group = open.get_or_insert_with(new_group).clone();
    if group.device != device {
        return false;
    }
    let is_open = |now: &mut Option<Arc<Group>>| matches!(now, Some(it) if Arc::ptr_eq(it, &group));
    let members = group.members.fetch_add(1, SeqCst) + 1;
    if may_wait && members < LARGEST_GROUP {
        let woken = GROUP_CLOSED.wait_timeout_while(open, LONGEST_PAUSE, is_open);
        open = woken.unwrap_or_else(PoisonError::into_inner).0;
        let has_later_member = || group.members.load(SeqCst) > members;
        let woken = GROUP_CLOSED.wait_while(open, |now| is_open(now) && has_later_member());
        open = woken.unwrap_or_else(PoisonError::into_inner);
    }
    if !is_open(&mut open) {
        drop(open);
        return *group.is_synced.locked();
    }
    *open = None;
    let mut is_synced = group.is_synced.locked();
    drop(open);
    *is_synced = sync_filesystem(&file, group.members.load(SeqCst));
    GROUP_CLOSED.notify_all();
    *is_synced
}

/// Syncs the filesystem that holds `file`, if that pays for so many `members`. After an error each
/// syncs its own files, and so learns whether the error is its own.
fn sync_filesystem(file: &File, members: usize) -> bool {
    let pays = members >= SMALLEST_GROUP
        && matches!(platform::dirty_kib(), Some(kib) if kib < MOST_DIRTY_KIB);
    if !pays {
        return false;
    }
    // ext4 without a journal writes its last blocks after the flush, so another has to follow.
    platform::sync_filesystem(file).is_ok() && file.sync_all().is_ok()
}
