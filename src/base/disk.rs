//! File operations that several parts need, with errors that name the path.

use super::error::{Context, Error, Result};
use super::{path, platform, posix};
use std::fs::{self, File, Metadata};
use std::io::{self, Write};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

/// Turns the errors that mean "there is no such file" into `None`.
pub fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    use platform::{ENAMETOOLONG, ENOENT, ENOTDIR};
    match result {
        Err(it) if matches!(it.raw_os_error(), Some(ENOENT | ENOTDIR | ENAMETOOLONG)) => Ok(None),
        result => result.map(Some),
    }
}

/// Whether the error says that this user may not do that there, or that nobody may.
pub fn is_not_allowed(error: &Error) -> bool {
    matches!(error, Error::Io(.., cause) if is_refusal(cause))
}

fn is_refusal(error: &io::Error) -> bool {
    use platform::{EACCES, EPERM, EROFS};
    matches!(error.raw_os_error(), Some(EACCES | EPERM | EROFS))
}

/// What is at `path` itself, be it a symlink.
pub fn lstat(path: &Path) -> Result<Option<Metadata>> {
    if_present(fs::symlink_metadata(path)).cannot("look at", path)
}

/// What `path` leads to.
pub fn stat(path: &Path) -> Result<Option<Metadata>> {
    if_present(fs::metadata(path)).cannot("look at", path)
}

pub fn exists(path: &Path) -> bool {
    fs::symlink_metadata(path).is_ok()
}

/// A symlink's text; `None` for anything else.
pub fn read_link(path: &Path) -> Result<Option<PathBuf>> {
    match if_present(fs::read_link(path)) {
        Err(error) if error.raw_os_error() == Some(platform::EINVAL) => Ok(None),
        result => result.cannot("look at", path),
    }
}

pub fn is_same_file(a: &Metadata, b: &Metadata) -> bool {
    (a.dev(), a.ino()) == (b.dev(), b.ino())
}

/// Whether `path` still names the file that `opened` describes.
pub fn still_names(path: &Path, opened: &Metadata) -> bool {
    matches!(fs::symlink_metadata(path), Ok(found) if is_same_file(&found, opened))
}

/// Opens for reading. A fifo in the file's place cannot make it hang.
pub fn open(path: &Path) -> io::Result<File> {
    let flags = platform::O_NONBLOCK;
    File::options().read(true).custom_flags(flags).open(path)
}

/// Creates a file that must not exist yet, for reading and writing.
pub fn create(path: &Path, mode: u32) -> Result<File> {
    let mut options = File::options();
    options.read(true).write(true).create_new(true).mode(mode);
    options.open(path).cannot("create", path)
}

/// Opens for reading and appending, and creates the file if need be.
pub fn append(path: &Path) -> Result<File> {
    let mut options = File::options();
    options.read(true).append(true).create(true);
    options.open(path).cannot("create", path)
}

pub fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).cannot("read", path)
}

/// All that `file` holds from `offset` on. Its position stays where it is.
pub fn read_from(file: &File, offset: u64) -> io::Result<Vec<u8>> {
    let length = file.metadata()?.len().saturating_sub(offset);
    let mut bytes = vec![0; length as usize];
    file.read_exact_at(&mut bytes, offset)?;
    Ok(bytes)
}

/// Copies what `from` holds now. Its position stays, since another process may share that.
pub fn copy_content(from: &File, to: &mut dyn Write) -> io::Result<()> {
    let length = from.metadata()?.len();
    let mut buffer = vec![0; length.min(64 * 1024) as usize];
    let mut offset = 0;
    while offset < length {
        let size = (length - offset).min(buffer.len() as u64);
        let piece = &mut buffer[..size as usize];
        from.read_exact_at(piece, offset)?;
        to.write_all(piece)?;
        offset += size;
    }
    Ok(())
}

/// The names in a folder, sorted. A folder that is gone has none.
pub fn list(folder: &Path) -> Result<Vec<Vec<u8>>> {
    let mut names: Vec<Vec<u8>> = Vec::new();
    let entries = if_present(fs::read_dir(folder)).cannot("list", folder)?;
    for entry in entries.into_iter().flatten() {
        names.push(entry.cannot("list", folder)?.file_name().into_vec());
    }
    names.sort_unstable();
    Ok(names)
}

/// Removes a file or a whole tree, read-only folders too. It never follows a symlink, and it fails
/// before it would enter a mount point.
pub fn remove(path: &Path) -> Result<()> {
    match lstat(path)? {
        None => Ok(()),
        Some(found) if found.is_dir() => remove_folder(path),
        Some(_) => remove_file(path),
    }
}

fn remove_folder(path: &Path) -> Result<()> {
    match if_present(fs::remove_dir(path)) {
        Ok(_) => return Ok(()),
        Err(error) if is_mount_point(&error) => return Err(error).cannot("remove", path),
        Err(_) => unlock(path)?,
    }
    for name in list(path)? {
        let inner = path::join(path, &name);
        if is_too_long(&inner) {
            // std goes by descriptors, which reach where no path does.
            return fs::remove_dir_all(path).cannot("remove", path);
        }
        remove(&inner)?;
    }
    if_present(fs::remove_dir(path)).cannot("remove", path)?;
    Ok(())
}

/// Whether the system refuses `path` for its length.
pub fn is_too_long(path: &Path) -> bool {
    const SURELY_SHORT_ENOUGH: usize = 100;
    let is_refused = |error: io::Error| error.raw_os_error() == Some(platform::ENAMETOOLONG);
    path::bytes(path).len() > SURELY_SHORT_ENOUGH
        && fs::symlink_metadata(path).err().map_or(false, is_refused)
}

/// Whether that is why a folder could not be removed.
pub fn is_mount_point(error: &io::Error) -> bool {
    error.raw_os_error() == Some(platform::EBUSY)
}

/// What stands in the way of removing a folder, if it has content. The system tells of anything
/// else before it complains of that, so trying is a safe way to ask.
pub fn obstacle_to_removing(folder: &Path) -> Option<io::Error> {
    fs::symlink_metadata(folder).ok().filter(Metadata::is_dir)?;
    fs::read_dir(folder).ok()?.next()?.ok()?;
    let error = fs::remove_dir(folder).err()?;
    (is_mount_point(&error) || is_refusal(&error)).then_some(error)
}

/// It is no error if the file has gone already.
pub fn remove_file(path: &Path) -> Result<()> {
    if_present(fs::remove_file(path)).cannot("remove", path)?;
    Ok(())
}

pub fn set_mode(path: &Path, mode: u32) -> Result<()> {
    fs::set_permissions(path, fs::Permissions::from_mode(mode & 0o7777))
        .cannot("change the mode of", path)
}

/// Does `work`, which reads a file or a folder of the user's own. If its mode keeps the owner out,
/// as 111 and 000 do, that is lifted for as long as the work takes.
pub fn with_access(at: &Path, work: &mut dyn FnMut() -> Result<()>) -> Result<()> {
    let error = match work() {
        Ok(()) => return Ok(()),
        Err(error) => error,
    };
    let found = fs::symlink_metadata(at).cannot("look at", at)?;
    let needed: u32 = if found.is_dir() { 0o500 } else { 0o400 };
    if found.mode() & needed == needed || set_mode(at, found.mode() | needed).is_err() {
        return Err(error);
    }
    let result = work();
    set_mode(at, found.mode()).and(result)
}

/// Gives a folder's owner every right to it. It takes the right to write in a folder to move that
/// to another parent, too.
pub fn unlock(folder: &Path) -> Result<()> {
    match lstat(folder)? {
        Some(found) if found.is_dir() && found.mode() & 0o700 != 0o700 => {
            set_mode(folder, found.mode() | 0o700)
        }
        _ => Ok(()),
    }
}

/// Renames a file or a tree. Where the filesystem cannot, as overlayfs cannot for a folder from a
/// lower layer, it is copied and then removed, which is not atomic.
pub fn rename(from: &Path, to: &Path) -> Result<()> {
    match fs::rename(from, to) {
        Err(error) if posix::is_unsupported(&error) => {
            remove(to)?;
            copy_tree(from, to)?;
            remove(from)
        }
        result => result.cannot("replace", to),
    }
}

/// The copy is synced, since the original is about to be removed.
fn copy_tree(from: &Path, to: &Path) -> Result<()> {
    let found = fs::symlink_metadata(from).cannot("look at", from)?;
    if found.is_dir() {
        fs::create_dir(to).cannot("create", to)?;
        for name in list(from)? {
            copy_tree(&path::join(from, &name), &path::join(to, &name))?;
        }
    } else if found.is_file() {
        let original = open(from).cannot("read", from)?;
        copy_content(&original, &mut create(to, 0o600)?).cannot("write", to)?;
    } else {
        // This fails for a device or a fifo, which cannot be copied.
        let text = fs::read_link(from).cannot("copy", from)?;
        return std::os::unix::fs::symlink(text, to).cannot("create", to);
    }
    sync(to)?;
    set_mode(to, found.mode())
}

/// Makes a file, or the names in a folder, last through a power cut, if the filesystem can.
pub fn sync(path: &Path) -> Result<()> {
    match open(path).and_then(|file| file.sync_all()) {
        Err(error) if posix::is_unsupported(&error) => Ok(()),
        result => result.cannot("sync", path),
    }
}
