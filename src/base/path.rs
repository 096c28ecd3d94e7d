//! Paths as bytes: redo's own file names, relative spellings, and names made fit to print.

use crate::base::share::Lazy;
use std::ffi::{OsStr, OsString};
use std::fmt;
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

pub fn is_absolute(path: &Path) -> bool {
    bytes(path).starts_with(b"/")
}

/// `rest` from `folder`, unless it is absolute.
pub fn join(folder: &Path, rest: &[u8]) -> PathBuf {
    let folder = if rest.starts_with(b"/") {
        b""
    } else {
        bytes(folder)
    };
    let slash: &[u8] = if folder.is_empty() || folder.ends_with(b"/") {
        b""
    } else {
        b"/"
    };
    owned([folder, slash, rest].concat())
}

/// What stands before the last slash, and after it. The root is its own folder.
pub fn split(path: &Path) -> (&Path, &[u8]) {
    let path = bytes(path);
    let at = path
        .iter()
        .rposition(|&byte| byte == b'/')
        .map_or(0, |at| at + 1);
    (from(&path[..if at > 1 { at - 1 } else { at }]), &path[at..])
}

/// Whether a name in a folder is one of redo's own, and so no part of the folder's content.
pub fn is_own(name: &[u8]) -> bool {
    name == STATE.as_bytes()
        || name.ends_with(TEMPORARY.as_bytes())
        || name.starts_with(RUNS.as_bytes())
}

pub fn components(path: &Path) -> impl Iterator<Item = &[u8]> {
    bytes(path)
        .split(|&byte| byte == b'/')
        .filter(|name| !name.is_empty() && *name != b".")
}

/// How many leading components two absolute paths have in common.
pub fn shared_depth(a: &Path, b: &Path) -> usize {
    components(a)
        .zip(components(b))
        .take_while(|(a, b)| a == b)
        .count()
}

/// The way from `folder` to `path`; both are absolute, and hold no `..`.
pub fn relative(folder: &Path, path: &Path) -> Vec<u8> {
    let shared = shared_depth(folder, path);
    let mut way: Vec<u8> = Vec::with_capacity(bytes(path).len());
    for _ in shared..components(folder).count() {
        way.extend_from_slice(b"../");
    }
    for name in components(path).skip(shared) {
        way.extend_from_slice(name);
        way.push(b'/');
    }
    if way.pop().is_none() {
        way.push(b'.');
    }
    way
}

static ORIGIN: Lazy<&Path> = Lazy::new();

/// Makes messages spell paths from `folder`.
pub fn show_from(folder: &'static Path) {
    ORIGIN.get_or(|| folder);
}

/// A path for a message.
pub fn show(path: &Path) -> impl fmt::Display + '_ {
    struct Shown<'a>(&'a Path);
    impl fmt::Display for Shown<'_> {
        fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
            match ORIGIN.get() {
                Some(origin)
                    if is_absolute(self.0)
                        && (shared_depth(origin, self.0) > 0 || bytes(origin) == b"/") =>
                {
                    Printable(&relative(origin, self.0)).fmt(formatter)
                }
                _ => Printable(bytes(self.0)).fmt(formatter),
            }
        }
    }
    Shown(path)
}

/// Shows bytes with control characters, and whatever is not UTF-8, escaped.
pub struct Printable<'a>(pub &'a [u8]);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut rest = self.0;
        while let [first, second @ ..] = rest {
            let character = rest
                .get(..first.leading_ones().max(1) as usize)
                .and_then(|bytes| std::str::from_utf8(bytes).ok());
            let character = character
                .filter(|_| !matches!(rest, [0..=0x1f | 0x7f, ..] | [0xc2, 0x80..=0x9f, ..]));
            match (character, first) {
                (Some(character), _) => formatter.write_str(character)?,
                (_, b'\n') => formatter.write_str("\\n")?,
                (_, b'\r') => formatter.write_str("\\r")?,
                _ => write!(formatter, "\\x{:02x}", u64::from(*first))?,
            }
            rest = character.map_or(second, |character| &rest[character.len()..]);
        }
        Ok(())
    }
}

/// Decimal digits, if they fit a process id or a descriptor.
pub fn number(digits: &[u8]) -> Option<i32> {
    let add = |number: i32, digit: &u8| {
        digit
            .is_ascii_digit()
            .then(|| number.checked_mul(10)?.checked_add((digit - b'0').into()))?
    };
    digits
        .iter()
        .try_fold(0, add)
        .filter(|_| !digits.is_empty())
}

pub fn split_at_byte(bytes: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    bytes
        .iter()
        .position(|&byte| byte == separator)
        .map(|at| (&bytes[..at], &bytes[at + 1..]))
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
            assert_eq!(relative(Path::new(folder), Path::new(path)), way.as_bytes());
        }
    }

    #[test]
    fn names_are_safe_to_print() {
        assert_eq!(
            Printable(b"a\n\x1b[0m\xff\xc3\xa9\xc2\x9b\r").to_string(),
            "a\\n\\x1b[0m\\xff\u{e9}\\xc2\\x9b\\r"
        );
    }
}
