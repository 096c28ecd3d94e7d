//! The `redo-*` names of this one binary, and the symlinks that give it them.

use crate::environment::{self, Environment};
use crate::error::{fail, Context, Result};
use crate::share::Lazy;
use crate::{disk, path};
use std::fs::Metadata;
use std::os::unix::fs::{symlink, MetadataExt};
use std::path::{Path, PathBuf};

pub const NAMES: [&str; 18] = [
    "redo",
    "redo-ifchange",
    "redo-ifcreate",
    "redo-ifenv",
    "redo-always",
    "redo-stamp",
    "redo-output",
    "redo-whichdo",
    "redo-why",
    "redo-targets",
    "redo-ood",
    "redo-sources",
    "redo-affects",
    "redo-dot",
    "redo-log",
    "redo-cleanup",
    "redo-depfix",
    "redo-dep2rec",
];

/// How this process was called, and in which folder if it has left that since.
pub static CALLED_AS: Lazy<(&[u8], PathBuf)> = Lazy::new();

fn search_path(environment: &Environment) -> impl Iterator<Item = &'static Path> {
    environment.get(environment::PATH).unwrap_or(b"").split(|&byte| byte == b':').map(path::from)
}

fn program(at: &Path) -> Option<Metadata> {
    at.metadata().ok().filter(|found| found.is_file() && found.mode() & 0o111 != 0)
}

/// This binary, also where there is no `/proc` to ask.
pub fn binary(environment: &Environment) -> Result<(PathBuf, Metadata)> {
    let (name, folder) = CALLED_AS.get_or(|| (b"redo", PathBuf::new()));
    let folders = search_path(environment).filter(|_| !name.contains(&b'/')).chain([Path::new("")]);
    let by_name = folders.filter_map(|on_path| folder.join(on_path).join(path::from(name)).canonicalize().ok());
    match std::env::current_exe().into_iter().chain(by_name).find_map(|at| program(&at).map(|found| (at, found))) {
        Some(binary) => Ok(binary),
        None => fail!("cannot find this program's own file; call it by its full path"),
    }
}

/// Whether every name on `PATH` leads to `binary`, from any folder.
pub fn are_on_path(environment: &Environment, binary: &Metadata) -> bool {
    NAMES.iter().all(|name| {
        let mut folders = search_path(environment).take_while(|folder| folder.is_absolute());
        folders.find_map(|folder| program(&folder.join(name))).map_or(false, |found| disk::same_file(&found, binary))
    })
}

/// Makes the links that `folder` lacks. It replaces dangling ones, and nothing else.
pub fn create(folder: &Path, binary: &Path, found: &Metadata) -> Result<()> {
    let text = binary.strip_prefix(folder).ok().filter(|rest| rest.components().count() == 1).unwrap_or(binary);
    let mut missing: Vec<PathBuf> = Vec::new();
    for link in NAMES.map(|name| folder.join(name)) {
        match disk::follow(&link)? {
            Some(other) if disk::same_file(&other, found) => {}
            Some(_) => fail!("{} is in the way, and is not this program; remove it first", path::show(&link)),
            None => missing.push(link),
        }
    }
    missing.iter().try_for_each(|link| disk::remove(link).and_then(|()| symlink(text, link).cannot("create", link)))
}
