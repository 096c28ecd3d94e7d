//! Making writes last through a power cut.

use super::group_sync::Syncer;
use crate::base::error::{Context, Result};
use crate::base::{disk, path};
use std::path::Path;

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
        if syncer.sync(&all, may_wait).cannot("sync", all[0])? {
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
