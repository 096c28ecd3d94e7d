//! One sync of a whole filesystem in place of many syncs of single files.
//!
//! When scripts are quick, their syncs take longer than they do. Their targets then wait a moment
//! for each other, and one of them syncs for all. Without this, a clean build of such scripts takes
//! 1.5 times as long.

use crate::base::threads::{self, Locked};
use crate::base::{disk, platform, posix};
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

/// A group closes when nobody has joined it for this long, or when it is this large.
const LONGEST_PAUSE: Duration = Duration::from_millis(25);
const LARGEST_GROUP: usize = 32;
/// A smaller group is served better by a sync for each file.
const SMALLEST_GROUP: usize = 8;
/// With more than this waiting to be written, a sync of the whole filesystem could take long.
const MOST_DIRTY_KIB: u32 = 64 * 1024;

/// What the threads of one process share about syncing.
#[derive(Default)]
pub struct Syncer {
    /// The group that still takes members.
    open: Mutex<Option<Arc<Group>>>,
    closed: Condvar,
}

/// Targets on one filesystem that wait for a sync.
struct Group {
    device: u64,
    members: AtomicUsize,
    /// Locked by the member that syncs, for as long as that lasts.
    result: Mutex<GroupResult>,
}

#[derive(Clone, Copy)]
enum GroupResult {
    Synced,
    NotSynced,
    /// With the error's number.
    Failed(i32),
}

impl Syncer {
    /// `None` under `REDO_NO_SYNC`.
    pub fn unless(has_no_sync: bool) -> Option<Syncer> {
        (!has_no_sync).then(Syncer::default)
    }

    /// Joins the open group. Its last member syncs for all. False if that was not done, and the
    /// caller has to sync `paths` itself.
    pub fn sync(&self, paths: &[&Path], may_wait: bool) -> io::Result<bool> {
        if !may_wait && self.open.locked().is_none() {
            return Ok(false);
        }
        let first = disk::open(paths[0])?;
        let device = first.metadata()?.dev();
        let is_on_device =
            |at: &&Path| matches!(disk::lstat(at), Ok(Some(found)) if found.dev() == device);
        if !platform::can_sync_filesystem(device) || !paths[1..].iter().all(is_on_device) {
            return Ok(false);
        }

        let mut open = self.open.locked();
        let group = open.get_or_insert_with(|| Group::new(device)).clone();
        if group.device != device {
            return Ok(false);
        }
        let is_open =
            |open: &mut Option<Arc<Group>>| matches!(open, Some(open) if Arc::ptr_eq(open, &group));
        let members = group.members.fetch_add(1, SeqCst) + 1;
        if may_wait && members < LARGEST_GROUP {
            let woken = self.closed.wait_timeout_while(open, LONGEST_PAUSE, is_open);
            open = woken.unwrap_or_else(PoisonError::into_inner).0;
            while is_open(&mut open) && group.members.load(SeqCst) > members {
                open = threads::wait(&self.closed, open);
            }
        }
        if is_open(&mut open) {
            *open = None;
            let mut result = group.result.locked();
            drop(open);
            *result = sync_for(group.members.load(SeqCst), &first);
            drop(result);
            self.closed.notify_all();
        } else {
            drop(open);
        }

        let result = *group.result.locked();
        match result {
            GroupResult::Synced => Ok(true),
            GroupResult::NotSynced => Ok(false),
            GroupResult::Failed(code) => Err(io::Error::from_raw_os_error(code)),
        }
    }
}

impl Group {
    fn new(device: u64) -> Arc<Group> {
        Arc::new(Group {
            device,
            members: AtomicUsize::new(0),
            result: Mutex::new(GroupResult::NotSynced),
        })
    }
}

/// Syncs the filesystem that holds `file`, if that pays for so many `members`.
fn sync_for(members: usize, file: &File) -> GroupResult {
    if members < SMALLEST_GROUP
        || !matches!(platform::dirty_kib(), Some(kib) if kib < MOST_DIRTY_KIB)
    {
        return GroupResult::NotSynced;
    }
    // ext4 without a journal writes its last blocks after the flush, so another has to follow.
    match platform::sync_filesystem(file).and_then(|()| file.sync_all()) {
        Ok(()) => GroupResult::Synced,
        Err(error) if posix::is_unsupported(&error) => GroupResult::NotSynced,
        Err(error) => GroupResult::Failed(error.raw_os_error().unwrap_or(platform::EINVAL)),
    }
}
