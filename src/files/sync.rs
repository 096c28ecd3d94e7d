//! Making writes last through a power cut.

use super::group_sync::GroupSync;
use crate::base::error::{Context, Result};
use crate::base::threads::Locked;
use crate::base::{disk, path};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

/// What the threads of one process share about syncing.
#[derive(Default)]
pub struct Syncer {
    /// The folders that `Durability::sync_folder_later` was given.
    postponed: Mutex<Vec<PathBuf>>,
    group: GroupSync,
}

impl Syncer {
    /// `None` under `REDO_NO_SYNC`.
    pub fn unless(has_no_sync: bool) -> Option<Syncer> {
        (!has_no_sync).then(Syncer::default)
    }

    /// Does the syncs that were postponed. Call it before the process ends.
    pub fn finish(&self) -> Result<()> {
        for folder in self.postponed.locked().iter() {
            if folder.is_dir() {
                disk::sync(folder)?;
            }
        }
        Ok(())
    }
}

/// Whether and how writes are made to last.
#[derive(Clone, Copy)]
pub enum Durability<'a> {
    /// `REDO_NO_SYNC`.
    Unsynced,
    Synced(&'a Syncer),
    /// Synced, but waiting a moment to share the sync for as long as the function says that more
    /// targets are coming.
    Grouped(&'a Syncer, &'a dyn Fn() -> bool),
}

impl<'a> Durability<'a> {
    pub fn of(syncer: Option<&'a Syncer>) -> Durability<'a> {
        syncer.map_or(Durability::Unsynced, Durability::Synced)
    }

    /// Syncs `files`, each with all that it holds if it is a folder, and the names in `folders`.
    pub fn sync(self, files: &[&Path], folders: &[&Path]) -> Result<()> {
        let (syncer, may_wait) = match self {
            Durability::Unsynced => return Ok(()),
            Durability::Synced(syncer) => (syncer, false),
            Durability::Grouped(syncer, more_are_coming) => (syncer, more_are_coming()),
        };
        let all = [files, folders].concat();
        if syncer.group.sync(&all, may_wait).cannot("sync", all[0])? {
            return Ok(());
        }
        for file in files {
            sync_tree(file)?;
        }
        for folder in folders {
            disk::sync(folder)?;
        }
        Ok(())
    }

    pub fn sync_folder(self, folder: &Path) -> Result<()> {
        self.sync(&[], &[folder])
    }

    /// For a change whose loss would only cost a rebuild: syncs the folder once, when the process
    /// ends.
    pub fn sync_folder_later(self, folder: &Path) {
        if let Durability::Synced(syncer) | Durability::Grouped(syncer, _) = self {
            let mut postponed = syncer.postponed.locked();
            if !postponed
                .iter()
                .rev()
                .any(|known| path::bytes(known) == path::bytes(folder))
            {
                postponed.push(folder.to_path_buf());
            }
        }
    }
}

fn sync_tree(at: &Path) -> Result<()> {
    match disk::lstat(at)? {
        Some(found) if found.is_dir() => {
            for name in disk::list(at)? {
                sync_tree(&path::join(at, &name))?;
            }
            disk::sync(at)
        }
        Some(found) if found.is_file() => disk::sync(at),
        _ => Ok(()),
    }
}
