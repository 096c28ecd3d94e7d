//! Making writes last through a power cut, with one sync serving all the targets that it can.

use crate::base::disk;
use crate::base::error::{Context, Result};
use crate::base::map::Map;
use crate::base::share::Hold;
use crate::run::crew::Crew;
use crate::{base::path, base::sys};
use std::fs;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

/// When the latest finished sync of each folder began.
static SYNCED: Mutex<Map<Instant>> = Mutex::new(Map::EMPTY);
static OWED: Mutex<Map<PathBuf>> = Mutex::new(Map::EMPTY);

/// Pays what `Durability::sync_later` has put off.
pub fn settle() -> Result<()> {
    OWED.hold()
        .values
        .iter()
        .filter(|folder| disk::is_folder(folder))
        .try_for_each(|folder| sync_one(folder))
}

/// How long, and for how many others, a target waits to share a sync.
const LINGER: Duration = Duration::from_millis(40);
const LARGEST_GROUP: usize = 32;
/// A smaller group is served better by a sync for each file.
const SMALLEST_GROUP: usize = 8;
/// With more than this waiting to be written, a sync of the whole filesystem could take long.
const MOST_DIRTY_KIB: i32 = 64 * 1024;

/// Targets on one filesystem that wait for a sync.
struct Group {
    device: u64,
    members: AtomicUsize,
    /// Whether one call has synced them all, or its error. Locked while that call lasts.
    outcome: Mutex<std::result::Result<bool, i32>>,
}

static GATHERING: Mutex<Option<Arc<Group>>> = Mutex::new(None);
static DISPERSED: Condvar = Condvar::new();

fn is_little_dirty() -> bool {
    let text = disk::read(Path::new("/proc/meminfo")).unwrap_or_default();
    let mut words = text
        .split(u8::is_ascii_whitespace)
        .filter(|word| !word.is_empty());
    words
        .position(|word| word == b"Dirty:")
        .and_then(|_| path::number(words.next()?))
        .map_or(false, |kib| kib < MOST_DIRTY_KIB)
}

/// Joins the group that is gathering. The member that does not `linger`, or fills it, or tires first, syncs for all.
/// False if that was not worth it, and each has to sync its own files.
fn sync_in_group(paths: &[&Path], linger: bool) -> io::Result<bool> {
    if !linger && GATHERING.hold().is_none() {
        return Ok(false);
    }
    let anchor = disk::open(paths[0])?;
    let device = anchor.metadata()?.dev();
    if !sys::can_sync_whole(device)
        || !paths[1..]
            .iter()
            .all(|at| matches!(disk::inspect(at), Ok(Some(found)) if found.dev() == device))
    {
        return Ok(false);
    }
    let mut gathering = GATHERING.hold();
    let new = || {
        Arc::new(Group {
            device,
            members: AtomicUsize::new(0),
            outcome: Mutex::new(Ok(false)),
        })
    };
    let group = gathering.get_or_insert_with(new).clone();
    if group.device != device {
        return Ok(false);
    }
    let is_open = |gathering: &mut Option<Arc<Group>>| {
        gathering
            .as_ref()
            .map_or(false, |open| Arc::ptr_eq(open, &group))
    };
    if group.members.fetch_add(1, SeqCst) + 1 < LARGEST_GROUP && linger {
        gathering = DISPERSED
            .wait_timeout_while(gathering, LINGER, is_open)
            .unwrap_or_else(PoisonError::into_inner)
            .0;
    }
    let closing = is_open(&mut gathering).then(|| (gathering.take(), group.outcome.hold()));
    drop(gathering);
    if let Some((_, mut outcome)) = closing {
        if group.members.load(SeqCst) >= SMALLEST_GROUP && is_little_dirty() {
            // ext4 without a journal writes its last blocks after the flush, so another has to follow.
            let synced = sys::sync_whole(&anchor).and_then(|()| anchor.sync_all());
            *outcome = synced
                .map(|()| true)
                .map_err(|error| error.raw_os_error().unwrap_or(sys::EINVAL));
        }
        drop(outcome);
        DISPERSED.notify_all();
    }
    let outcome = *group.outcome.hold();
    outcome.map_err(io::Error::from_raw_os_error)
}

/// Whether writes are made to last.
#[derive(Clone, Copy)]
pub enum Durability {
    Unsynced,
    Synced,
    /// Synced, together with other targets for as long as this crew has more to build.
    Shared(&'static Crew),
}

impl Durability {
    /// Syncs `files`, each with all that it holds if it is a folder, and the entries of `folders`. A folder comes with
    /// when it changed, and is passed over if another thread has synced it since.
    pub fn sync(self, files: &[&Path], changed_folders: &[(&Path, Instant)]) -> Result<()> {
        let linger = match self {
            Durability::Unsynced => return Ok(()),
            Durability::Synced => false,
            Durability::Shared(crew) => crew.has_more_to_build(),
        };
        let mut all: Vec<&Path> = files.to_vec();
        changed_folders
            .iter()
            .for_each(|(folder, _)| all.push(folder));
        if all.is_empty() || sync_in_group(&all, linger).cannot("sync", all[0])? {
            return Ok(());
        }
        files.iter().try_for_each(|file| sync_tree(file))?;
        for &(folder, changed) in changed_folders {
            let began = Instant::now();
            if SYNCED
                .hold()
                .get(path::bytes(folder))
                .map_or(true, |at| *at <= changed)
            {
                sync_one(folder)?;
                *SYNCED.hold().get_or(path::bytes(folder), || began) = began;
            }
        }
        Ok(())
    }

    pub fn sync_folder(self, folder: &Path) -> Result<()> {
        self.sync(&[], &[(folder, Instant::now())])
    }

    /// For a change whose loss would only cost a rebuild: syncs the folder once, before this process ends.
    pub fn sync_later(self, folder: &Path) {
        if !matches!(self, Durability::Unsynced) {
            OWED.hold().get_or(path::bytes(folder), || folder.into());
        }
    }

    /// Creates a folder and those above it, as far as they are missing.
    pub fn make_folder(self, folder: &Path) -> Result<()> {
        let parent = path::split(folder).0;
        let mut result = fs::create_dir(folder);
        if matches!(&result, Err(error) if error.kind() == io::ErrorKind::NotFound)
            && path::bytes(parent) != path::bytes(folder)
        {
            self.make_folder(parent)?;
            result = fs::create_dir(folder);
        }
        match result {
            Ok(()) => self.sync_folder(parent),
            Err(_) if disk::is_folder(folder) => Ok(()),
            result => result.cannot("create the folder", folder),
        }
    }

    /// Makes sure that `folder` has a `.redo`, hidden from git.
    pub fn make_state_folder(self, folder: &Path) -> Result<()> {
        let state = path::join(folder, path::STATE.as_bytes());
        let ignore = path::join(&state, b".gitignore");
        if disk::inspect(&ignore)?.map_or(true, |found| found.len() == 0) {
            self.make_folder(&state)?;
            disk::write(&ignore, b"*\n!top\n")?;
        }
        Ok(())
    }
}

fn sync_one(at: &Path) -> Result<()> {
    match disk::open(at).and_then(|file| file.sync_all()) {
        // Some filesystems cannot sync a folder.
        Err(error) if error.raw_os_error() == Some(sys::EINVAL) => Ok(()),
        result => result.cannot("sync", at),
    }
}

fn sync_tree(at: &Path) -> Result<()> {
    match disk::inspect(at)? {
        Some(found) if found.is_dir() => {
            disk::list(at)?
                .iter()
                .try_for_each(|name| sync_tree(&path::join(at, name)))?;
            sync_one(at)
        }
        Some(found) if found.is_file() => sync_one(at),
        _ => Ok(()),
    }
}
