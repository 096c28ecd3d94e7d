//! Where this process stands, and how long what it has seen of the disk is good for.

use crate::base::{disk, path, Error, Once};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};

/// Counts the calls of `invalidate`. Whatever is cached about the disk is good for one.
pub type Generation = u32;
/// Comes before the first, so what is dated with it is looked at again before it is used.
pub const NO_GENERATION: Generation = 0;

static GENERATION: AtomicU32 = AtomicU32::new(1);
static CURRENT_FOLDER: Once<PathBuf> = Once::new();
/// A script has deleted the current folder, even if another has taken its name.
static IS_CURRENT_FOLDER_GONE: AtomicBool = AtomicBool::new(false);
static ORIGIN: Once<PathBuf> = Once::new();

/// Gives the real path of the current folder, and of the one from which messages spell paths.
pub fn begin(current_folder: &Path, origin: &Path) {
    CURRENT_FOLDER.get_or(|| current_folder.into());
    ORIGIN.get_or(|| origin.into());
}

pub fn generation() -> Generation {
    GENERATION.load(SeqCst)
}

/// Drops all that is cached about the disk. Call it after anything that may have written files: a
/// script of ours, or a wait for another process's build.
pub fn invalidate() {
    let stands = match (CURRENT_FOLDER.get(), std::fs::metadata(".")) {
        (Some(folder), Ok(found)) => disk::still_names(folder, &found),
        _ => false,
    };
    IS_CURRENT_FOLDER_GONE.fetch_or(!stands, SeqCst);
    GENERATION.fetch_add(1, SeqCst);
}

pub fn is_current_folder_gone() -> bool {
    IS_CURRENT_FOLDER_GONE.load(SeqCst)
}

/// The same file by a relative path, if it lies below the current folder. A lookup's time goes with
/// each folder that it passes.
pub fn shorten(absolute: &Path) -> &Path {
    let below = |folder: &PathBuf| path::bytes(absolute).strip_prefix(path::bytes(folder));
    match CURRENT_FOLDER.get().and_then(below) {
        Some([b'/', rest @ ..]) if !is_current_folder_gone() => path::from(rest),
        _ => absolute,
    }
}

pub fn origin() -> &'static Path {
    ORIGIN.get().map_or(Path::new(""), PathBuf::as_path)
}

/// A path for a message.
pub fn show(at: &Path) -> String {
    path::show(origin(), at)
}

/// An error's words for the user.
pub fn describe(error: &Error) -> String {
    error.message(origin())
}
