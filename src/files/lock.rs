//! Lock files. The kernel holds the lock, so it cannot go stale: a file that nobody holds means
//! nothing.
//!
//! On a filesystem without `flock`, the holder writes its process id into the file instead, and
//! the lock counts as held while that process lives. That is good on one machine only.

use super::state_folder;
use crate::base::error::{Context, Result};
use crate::base::posix::{self, Flock, TryLock};
use crate::base::{disk, text};
use std::fs::{self, File, Metadata};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

pub struct Lock {
    /// Always a new file, which no process from an earlier build has open. Writes append to it.
    pub file: File,
    pub path: PathBuf,
    /// False if the filesystem has no `flock`.
    pub is_flocked: bool,
    opened: Metadata,
}

impl Lock {
    /// `None` if someone else holds it.
    pub fn try_take(path: &Path) -> Result<Option<Lock>> {
        let mut options = File::options();
        options.read(true).append(true).create_new(true);
        loop {
            let file = match options.open(path) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                    if remove_unheld(path)? {
                        continue;
                    }
                    return Ok(None);
                }
                result => result.cannot("create", path)?,
            };
            state_folder::hand_over(&file, path);
            let taken = posix::try_lock(&file, Flock::Exclusive).cannot("lock", path)?;
            match taken {
                TryLock::Taken => {}
                TryLock::Busy => return Ok(None),
                TryLock::Unsupported => {
                    let holder = format!("{}\n", std::process::id());
                    (&file).write_all(holder.as_bytes()).cannot("write", path)?;
                }
            }
            let opened = file.metadata().cannot("look at", path)?;
            // Until it was locked, someone else may have taken it for a leftover and removed it.
            if opened.nlink() > 0 {
                return Ok(Some(Lock {
                    file,
                    path: path.into(),
                    is_flocked: taken == TryLock::Taken,
                    opened,
                }));
            }
        }
    }

    /// False if someone has deleted the file.
    pub fn is_in_place(&self) -> bool {
        disk::still_names(&self.path, &self.opened)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if self.is_in_place() {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Waits for a lock on a file that stays in place, and holds it until the result is dropped.
pub fn wait_for(path: &Path) -> Result<File> {
    let file = disk::append(path)?;
    posix::lock(&file, Flock::Exclusive).cannot("lock", path)?;
    Ok(file)
}

/// What a holder has written into its lock file, without any process id before it.
pub fn without_holder(bytes: &[u8]) -> &[u8] {
    match text::split_once(bytes, b'\n') {
        Some((first, rest)) if text::number::<u32>(first).is_some() => rest,
        _ => bytes,
    }
}

/// Whether someone else holds the lock. If not, `file` has it until it is closed.
fn is_held_by_another(file: &File, how: Flock) -> io::Result<bool> {
    if posix::try_lock(file, how)? == TryLock::Busy {
        return Ok(true);
    }
    let mut start = [0; 16];
    let length = file.read_at(&mut start, 0)?;
    let holder = text::split_once(&start[..length], b'\n').and_then(|(pid, _)| text::number(pid));
    Ok(holder.map_or(false, posix::is_alive))
}

/// Opens a lock file if it is held. A shared lock is enough to tell, and NFS grants only that to a
/// reader.
pub fn open_if_held(path: &Path) -> Option<File> {
    let file = disk::open(path).ok()?;
    matches!(is_held_by_another(&file, Flock::Shared), Ok(true)).then_some(file)
}

pub fn is_held(path: &Path) -> bool {
    open_if_held(path).is_some()
}

/// Removes a lock file that its holder left behind. False if it is held.
pub fn remove_unheld(path: &Path) -> Result<bool> {
    if path.is_symlink() {
        return disk::remove(path).map(|()| true);
    }
    // Writable if it can be: NFS grants an exclusive lock only then.
    let opened = File::options().read(true).write(true).open(path);
    let opened = opened.or_else(|_| disk::open(path));
    let file = match disk::if_present(opened).cannot("open", path)? {
        Some(file) => file,
        None => return Ok(true),
    };
    if is_held_by_another(&file, Flock::Exclusive).cannot("lock", path)? {
        return Ok(false);
    }
    if disk::still_names(path, &file.metadata().cannot("look at", path)?) {
        disk::remove_file(path)?;
    }
    Ok(true)
}
