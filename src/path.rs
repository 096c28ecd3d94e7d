//! Paths as bytes: redo's own file names, relative spellings, and names made fit to print.

use crate::share::Lazy;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

/// The folder of state beside each target.
pub const STATE: &str = ".redo";
/// What makes a target's name into `$3`.
pub const TEMPORARY: &str = ".redo.tmp";
/// The same for an extra output, whose own rule may be running with a `$3` of its own.
pub const EXTRA_TEMPORARY: &str = ".redo.redo.tmp";
/// How the folder that holds a user's runs begins.
pub const RUNS: &str = ".redo.run-";

/// The files that a target may have in `.redo`.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Record,
    NewRecord,
    Lock,
    Waiters,
    Log,
    LogRecord,
    Original,
}

impl Side {
    pub fn suffix(self) -> &'static str {
        match self {
            Side::Record => ".dep",
            Side::NewRecord => ".new",
            Side::Lock => ".lock",
            Side::Waiters => ".wait",
            Side::Log => ".log",
            Side::LogRecord => ".log-rec",
            Side::Original => ".orig",
        }
    }
}

pub fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

pub fn from(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

pub fn owned(bytes: Vec<u8>) -> PathBuf {
    OsString::from_vec(bytes).into()
}

pub fn suffixed(path: &Path, suffix: &str) -> PathBuf {
    owned([bytes(path), suffix.as_bytes()].concat())
}

/// Whether a name in a folder is one of redo's own, and so no part of the folder's content.
pub fn is_own(name: &[u8]) -> bool {
    name == STATE.as_bytes() || name.ends_with(TEMPORARY.as_bytes()) || name.starts_with(RUNS.as_bytes())
}

pub fn components(path: &Path) -> impl Iterator<Item = &[u8]> {
    bytes(path).split(|&byte| byte == b'/').filter(|name| !name.is_empty() && *name != b".")
}

/// How many leading components two absolute paths have in common.
pub fn shared_depth(a: &Path, b: &Path) -> usize {
    components(a).zip(components(b)).take_while(|(a, b)| a == b).count()
}

/// The way from `folder` to `path`; both are absolute, and hold no `..`.
pub fn relative(folder: &Path, path: &Path) -> PathBuf {
    let shared = shared_depth(folder, path);
    let mut way: Vec<u8> = Vec::with_capacity(bytes(path).len());
    for name in components(folder).skip(shared).map(|_| &b".."[..]).chain(components(path).skip(shared)) {
        way.extend_from_slice(name);
        way.push(b'/');
    }
    from(way.strip_suffix(b"/").unwrap_or(b".")).into()
}

static ORIGIN: Lazy<PathBuf> = Lazy::new();

/// Makes messages spell paths from `folder`.
pub fn show_from(folder: &Path) {
    ORIGIN.get_or(|| folder.into());
}

/// A path for a message.
pub fn show(path: &Path) -> String {
    match ORIGIN.get() {
        Some(origin) if path.is_absolute() && (shared_depth(origin, path) > 0 || bytes(origin) == b"/") => {
            printable(bytes(&relative(origin, path)))
        }
        _ => printable(bytes(path)),
    }
}

/// Escapes control characters and whatever is not UTF-8.
pub fn printable(mut rest: &[u8]) -> String {
    let mut text = String::new();
    let escape = |text: &mut String, bytes: &[u8]| {
        text.extend(bytes.iter().flat_map(|&byte| std::ascii::escape_default(byte)).map(char::from));
    };
    while !rest.is_empty() {
        let valid = std::str::from_utf8(rest).map_or_else(|error| error.valid_up_to(), str::len);
        for character in String::from_utf8_lossy(&rest[..valid]).chars() {
            if character.is_control() {
                escape(&mut text, character.encode_utf8(&mut [0; 4]).as_bytes());
            } else {
                text.push(character);
            }
        }
        let end = rest.len().min(valid + 1);
        escape(&mut text, &rest[valid..end]);
        rest = &rest[end..];
    }
    text
}

pub fn number<T: std::str::FromStr>(digits: &[u8]) -> Option<T> {
    std::str::from_utf8(digits).ok()?.parse().ok()
}

pub fn split_at_byte(bytes: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    bytes.iter().position(|&byte| byte == separator).map(|at| (&bytes[..at], &bytes[at + 1..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn relative_paths() {
        for (folder, path, way) in [
            ("/a/b", "/a/b/c", "c"),
            ("/a/b", "/a/bc/d", "../bc/d"),
            ("/a/b", "/a/b", "."),
            ("/a/b", "/", "../.."),
            ("/", "/a", "a"),
        ] {
            assert_eq!(bytes(&relative(Path::new(folder), Path::new(path))), way.as_bytes());
        }
    }

    #[test]
    fn names_are_safe_to_print() {
        assert_eq!(printable(b"a\n\x1b[0m\xff\xc3\xa9\xc2\x9b\r"), "a\\n\\x1b[0m\\xff\u{e9}\\xc2\\x9b\\r");
    }
}
