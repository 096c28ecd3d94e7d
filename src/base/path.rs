//! Paths as bytes. Nothing here touches the disk.

use super::text::Printable;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

pub fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

pub fn from(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

pub fn owned(bytes: Vec<u8>) -> PathBuf {
    OsString::from_vec(bytes).into()
}

pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    owned([bytes(path), suffix.as_bytes()].concat())
}

/// `rest` as seen from `folder`. An absolute `rest` stands for itself.
pub fn join(folder: &Path, rest: &[u8]) -> PathBuf {
    folder.join(from(rest))
}

/// What stands before the last slash, and after it. The root is its own folder.
pub fn split(path: &Path) -> (&Path, &[u8]) {
    let path = bytes(path);
    match path.iter().rposition(|&byte| byte == b'/') {
        Some(0) => (Path::new("/"), &path[1..]),
        Some(slash) => (from(&path[..slash]), &path[slash + 1..]),
        None => (Path::new(""), path),
    }
}

/// The names between the slashes, without any `.`.
pub fn components(path: &Path) -> impl Iterator<Item = &[u8]> {
    let names = bytes(path).split(|&byte| byte == b'/');
    names.filter(|name| !name.is_empty() && *name != b".")
}

/// How many leading components two absolute paths have in common.
pub fn shared_depth(a: &Path, b: &Path) -> usize {
    let pairs = components(a).zip(components(b));
    pairs.take_while(|(a, b)| a == b).count()
}

/// The way from `folder` to `path`. Both are absolute, and hold no `..`.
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

/// A path for a message: relative to `origin`, unless the two have nothing in common.
pub fn show(origin: &Path, path: &Path) -> String {
    let is_near = shared_depth(origin, path) > 0 || bytes(origin) == b"/";
    if path.is_absolute() && is_near {
        Printable(&relative(origin, path)).to_string()
    } else {
        Printable(bytes(path)).to_string()
    }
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
}
