//! Creating `.redo` and the files in it.
//!
//! What root creates here is given to the owner of the folder that it lies in. Otherwise one
//! `sudo redo install` would leave a tree that its owner can neither build in nor delete.

use super::names::StateFile;
use super::node::{Folder, Node};
use super::{sync, view};
use crate::base::{disk, fail, path, platform, posix, Context, Result};
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

/// Makes sure that `folder` exists and has a `.redo`, hidden from git.
pub fn prepare(folder: &'static Folder) -> Result<()> {
    let ignore = folder.state_folder().file(b".gitignore");
    match ignore.lstat()? {
        Some(found) if found.len() > 0 => return Ok(()),
        Some(_) => disk::remove(ignore.path)?,
        None => create_folders(folder.state_folder().path)?,
    }
    match create_file(ignore.path, 0o666) {
        Ok(mut file) => file.write_all(b"*\n!top\n").cannot("write", ignore.path),
        // Another process has been quicker.
        Err(_) if ignore.exists() => Ok(()),
        Err(error) => Err(error),
    }
}

/// Creates a folder and those above it, as far as they are missing.
pub fn create_folders(folder: &Path) -> Result<()> {
    let parent = path::split(folder).0;
    let mut created = create_folder(folder);
    if matches!(&created, Err(it) if it.kind() == io::ErrorKind::NotFound) && parent != folder {
        create_folders(parent)?;
        created = create_folder(folder);
    }
    match created {
        Ok(()) => sync::folder(parent),
        Err(_) if folder.is_dir() => Ok(()),
        Err(error) => match folder.ancestors().find(|it| disk::exists(it)) {
            Some(nearest) if !nearest.is_dir() => {
                fail!(
                    "{} is in the way, as it is not a folder",
                    view::show(nearest)
                )
            }
            _ => Err(error).cannot("create the folder", folder),
        },
    }
}

/// `.redo/NAME.orig`, or the first of `.redo/NAME.orig.1` and so on that is free.
pub fn unused_original(file: Node) -> Result<PathBuf> {
    prepare(file.folder)?;
    let first = file.state_file(StateFile::Original);
    let mut name = first.clone();
    let mut number = 0;
    while disk::lstat(&name)?.is_some() {
        number += 1;
        name = path::with_suffix(&first, &format!(".{number}"));
    }
    Ok(name)
}

pub fn create_folder(folder: &Path) -> io::Result<()> {
    fs::create_dir(folder)?;
    // Someone may have put a link in its place by now, or a hard link to another file.
    let flags = platform::O_NOFOLLOW | platform::O_NONBLOCK;
    if let Ok(opened) = File::options().read(true).custom_flags(flags).open(folder) {
        if matches!(opened.metadata(), Ok(found) if found.is_dir()) {
            hand_over(&opened, folder);
        }
    }
    Ok(())
}

/// Creates a file that must not exist yet, for reading and writing.
pub fn create_file(at: &Path, mode: u32) -> Result<File> {
    let file = disk::create(at, mode)?;
    hand_over(&file, at);
    Ok(file)
}

/// Creates one of a target's files in `.redo`, in place of any that is there.
pub fn recreate_file(target: Node, which: StateFile, mode: u32) -> Result<File> {
    let at = target.state_file(which);
    disk::remove(&at)?;
    create_file(&at, mode)
}

/// If this is root, gives a file that it has just created at `at` to the owner of its folder.
/// Nothing is handed over in a folder that is reached by a link. A filesystem that has no owners
/// may refuse, which is no failure.
pub fn hand_over(file: &File, at: &Path) {
    const ROOT: u32 = 0;
    if posix::user() != ROOT {
        return;
    }
    if let Ok(folder) = fs::symlink_metadata(path::split(at).0) {
        if folder.is_dir() && folder.uid() != ROOT {
            let _ = posix::set_owner(file, folder.uid(), folder.gid());
        }
    }
}
