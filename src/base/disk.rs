//! File operations that several parts need, with errors that name the path.

use crate::base::error::{if_present, Context, Result};
use crate::base::share::Lazy;
use crate::{base::path, base::sys};
use std::cell::Cell;
use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

/// The current folder, until scripts run: one of them may delete it and make another of the same name.
static HERE: Lazy<&Path> = Lazy::new();
static IS_HERE_SOUND: AtomicBool = AtomicBool::new(false);

pub fn look_up_from(here: Option<&'static Path>) {
    IS_HERE_SOUND.store(
        here.map(|here| HERE.get_or(|| here)).is_some(),
        Ordering::Release,
    );
}

/// The same file by a shorter way, since the system's time goes with each folder that it passes.
fn near(path: &Path) -> &Path {
    thread_local!(static KNOWN: Cell<Option<&'static Path>> = const { Cell::new(None) });
    let rest = || {
        let here = KNOWN.with(Cell::get).or_else(|| HERE.get().copied())?;
        KNOWN.with(|known| known.set(Some(here)));
        path::bytes(path)
            .strip_prefix(path::bytes(here))?
            .strip_prefix(b"/")
            .filter(|rest| !matches!(rest, [] | [b'/', ..]))
    };
    IS_HERE_SOUND
        .load(Ordering::Acquire)
        .then(rest)
        .flatten()
        .map_or(path, path::from)
}

/// What is at `path` itself, be it a symlink.
pub fn inspect(path: &Path) -> Result<Option<Metadata>> {
    if_present(fs::symlink_metadata(near(path))).cannot("look at", path)
}

/// What `path` leads to.
pub fn follow(path: &Path) -> Result<Option<Metadata>> {
    if_present(fs::metadata(near(path))).cannot("look at", path)
}

/// A symlink's text; none for anything else.
pub fn read_link(path: &Path) -> Result<Option<std::path::PathBuf>> {
    match if_present(fs::read_link(path)) {
        Err(error) if error.raw_os_error() == Some(sys::EINVAL) => Ok(None),
        result => result.cannot("look at", path),
    }
}

pub fn same_file(a: &Metadata, b: &Metadata) -> bool {
    (a.dev(), a.ino()) == (b.dev(), b.ino())
}

/// Whether `path` still names the file that `opened` describes.
pub fn still_names(path: &Path, opened: &Metadata) -> bool {
    matches!(inspect(path), Ok(Some(found)) if same_file(&found, opened))
}

/// Opens for reading; a fifo in the file's place cannot make it hang.
pub fn open(path: &Path) -> io::Result<File> {
    File::options()
        .read(true)
        .custom_flags(sys::O_NONBLOCK)
        .open(near(path))
}

/// Passes what `input` holds, up to `limit` bytes, to `take` in constant memory. Returns how much that was.
pub fn stream(
    mut input: &File,
    limit: u64,
    take: &mut dyn FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<u64> {
    // Most files are small, so the buffer grows only as it fills.
    let (mut buffer, mut total) = (vec![0; 4096], 0);
    loop {
        let room = (limit - total).min(buffer.len() as u64) as usize;
        let length = if room > 0 {
            input.read(&mut buffer[..room])?
        } else {
            0
        };
        if length == 0 {
            return Ok(total);
        }
        take(&buffer[..length])?;
        total += length as u64;
        if length == buffer.len() && length < 64 * 1024 {
            buffer.resize(4 * length, 0);
        }
    }
}

/// Appends up to `limit` bytes.
pub fn read_on(input: &File, limit: u64, bytes: &mut Vec<u8>) -> io::Result<u64> {
    stream(input, limit, &mut |piece| {
        bytes.extend_from_slice(piece);
        Ok(())
    })
}

pub fn read(path: &Path) -> Result<Vec<u8>> {
    let mut bytes: Vec<u8> = Vec::new();
    File::open(path)
        .and_then(|file| read_on(&file, u32::MAX.into(), &mut bytes))
        .cannot("read", path)?;
    Ok(bytes)
}

pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    fs::write(path, bytes).cannot("write", path)
}

/// A file that must not exist yet, open for reading and writing.
pub fn create(path: &Path, mode: u32) -> Result<File> {
    File::options()
        .read(true)
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(path)
        .cannot("create", path)
}

/// Creates the file if need be.
pub fn append(path: &Path) -> Result<File> {
    File::options()
        .append(true)
        .create(true)
        .open(path)
        .cannot("create", path)
}

pub fn is_folder(path: &Path) -> bool {
    matches!(follow(path), Ok(Some(found)) if found.is_dir())
}

pub fn exists(path: &Path) -> bool {
    matches!(inspect(path), Ok(Some(_)))
}

/// The names in a folder, or only those of real folders, in no order. None if the folder is gone.
pub fn names(folder: &Path, only_folders: bool) -> Result<Vec<Vec<u8>>> {
    let mut names: Vec<Vec<u8>> = Vec::new();
    if let Some(entries) = if_present(fs::read_dir(folder)).cannot("list", folder)? {
        for entry in entries {
            let entry = entry.cannot("list", folder)?;
            if !only_folders || entry.file_type().map_or(false, |kind| kind.is_dir()) {
                names.push(entry.file_name().into_vec());
            }
        }
    }
    Ok(names)
}

/// All the names in a folder, sorted.
pub fn list(folder: &Path) -> Result<Vec<Vec<u8>>> {
    let mut names = names(folder, false)?;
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
            list(path)?
                .iter()
                .try_for_each(|name| remove(&path::join(path, name)))?;
            fs::remove_dir(path).cannot("remove", path)
        }
        Some(_) => if_present(fs::remove_file(path))
            .map(drop)
            .cannot("remove", path),
    }
}

pub fn set_mode(path: &Path, mode: u32) -> Result<()> {
    fs::set_permissions(path, fs::Permissions::from_mode(mode & 0o7777))
        .cannot("change the mode of", path)
}

pub fn rename(from: &Path, to: &Path) -> Result<()> {
    fs::rename(from, to).cannot("replace", to)
}
