//! Lock files. The kernel holds the lock, so it cannot go stale; a file that nobody holds means nothing.

use crate::base::disk;
use crate::base::error::{if_present, Context, Result};
use crate::base::sys::{self, Flock};
use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub struct Lock {
    /// Always a new, empty file, so that no process from an earlier build can write to it. Open for appending.
    pub file: File,
    pub path: PathBuf,
    opened: Metadata,
    /// Someone will remove the file later.
    pub is_left: bool,
}

impl Lock {
    /// None if someone else holds it.
    pub fn try_take(path: &Path) -> Result<Option<Lock>> {
        loop {
            let file = match File::options()
                .read(true)
                .append(true)
                .create_new(true)
                .open(path)
            {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                    match remove_unheld(path)? {
                        true => continue,
                        false => return Ok(None),
                    }
                }
                result => result.cannot("create", path)?,
            };
            if !sys::try_lock(&file, Flock::Exclusive).cannot("lock", path)? {
                return Ok(None);
            }
            let opened = file.metadata().cannot("look at", path)?;
            if opened.nlink() > 0 {
                return Ok(Some(Lock {
                    file,
                    path: path.into(),
                    opened,
                    is_left: false,
                }));
            }
        }
    }

    /// False if someone has deleted the file.
    pub fn stands(&self) -> bool {
        disk::still_names(&self.path, &self.opened)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if !self.is_left && self.stands() {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Opens a lock file if it is held.
pub fn open_held(path: &Path) -> Option<File> {
    disk::open(path)
        .ok()
        .filter(|file| matches!(sys::try_lock(file, Flock::Shared), Ok(false)))
}

/// Removes a lock file that its holder left behind. False if it is held.
pub fn remove_unheld(path: &Path) -> Result<bool> {
    // Writable if it can be: NFS grants an exclusive lock only then.
    let opened = File::options()
        .read(true)
        .write(true)
        .open(path)
        .or_else(|_| disk::open(path));
    let file = match if_present(opened).cannot("open", path)? {
        Some(file) => file,
        None if path.is_symlink() => return disk::remove(path).map(|()| true),
        None => return Ok(true),
    };
    let free = sys::try_lock(&file, Flock::Exclusive).cannot("lock", path)?;
    if free
        && (path.is_symlink() || disk::still_names(path, &file.metadata().cannot("look at", path)?))
    {
        if_present(fs::remove_file(path)).cannot("remove", path)?;
    }
    Ok(free)
}
