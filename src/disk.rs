//! File operations that several parts need, with errors that name the path.

use crate::error::{if_present, Context, Result};
use crate::{path, sys};
use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

/// What is at `path` itself, be it a symlink.
pub fn inspect(path: &Path) -> Result<Option<Metadata>> {
    if_present(fs::symlink_metadata(path)).cannot("look at", path)
}

/// What `path` leads to.
pub fn follow(path: &Path) -> Result<Option<Metadata>> {
    if_present(fs::metadata(path)).cannot("look at", path)
}

pub fn same_file(a: &Metadata, b: &Metadata) -> bool {
    (a.dev(), a.ino()) == (b.dev(), b.ino())
}

/// Whether `path` still names the file that `opened` describes.
pub fn still_names(path: &Path, opened: &Metadata) -> bool {
    fs::symlink_metadata(path).map_or(false, |found| same_file(&found, opened))
}

/// Opens for reading; a fifo in the file's place cannot make it hang.
pub fn open(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(sys::O_NONBLOCK).open(path)
}

/// Passes all that `input` holds to `take`, in constant memory.
pub fn stream(mut input: impl Read, size_hint: u64, mut take: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
    let mut buffer = vec![0; size_hint.clamp(1024, 64 * 1024) as usize];
    loop {
        match input.read(&mut buffer) {
            Ok(0) => return Ok(()),
            Ok(length) => take(&buffer[..length])?,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

/// The sorted names in a folder, each with whether it is a real folder. None if the folder is gone.
pub fn list(folder: &Path) -> Result<Vec<(Vec<u8>, bool)>> {
    let mut names: Vec<(Vec<u8>, bool)> = Vec::new();
    for entry in if_present(fs::read_dir(folder)).cannot("list", folder)?.into_iter().flatten() {
        let entry = entry.cannot("list", folder)?;
        names.push((entry.file_name().into_vec(), entry.file_type().map_or(false, |kind| kind.is_dir())));
    }
    names.sort_unstable();
    Ok(names)
}

/// Removes a file or a whole tree, read-only folders too, and never follows a symlink.
pub fn remove(path: &Path) -> Result<()> {
    match inspect(path)? {
        None => Ok(()),
        Some(found) if found.is_dir() => {
            if found.mode() & 0o700 != 0o700 {
                set_mode(path, found.mode() | 0o700)?;
            }
            list(path)?.iter().try_for_each(|(name, _)| remove(&path.join(path::from(name))))?;
            fs::remove_dir(path).cannot("remove", path)
        }
        Some(_) => if_present(fs::remove_file(path)).map(drop).cannot("remove", path),
    }
}

pub fn set_mode(path: &Path, mode: u32) -> Result<()> {
    fs::set_permissions(path, fs::Permissions::from_mode(mode & 0o7777)).cannot("change the mode of", path)
}

pub fn rename(from: &Path, to: &Path) -> Result<()> {
    fs::rename(from, to).cannot("replace", to)
}
