//! The `redo-*` names of this one binary, and the symlinks that give it them.

use crate::base::error::{fail, failure, Context, Result};
use crate::base::share::Lazy;
use crate::files::tree::{Folder, Node, Trail};
use crate::run::environment::{self, Environment};
use crate::{base::disk, base::path};
use std::fs::Metadata;
use std::os::unix::fs::{symlink, MetadataExt};
use std::path::Path;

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

/// How this process was called, and in which folder.
pub static CALLED_AS: Lazy<(&[u8], &Folder)> = Lazy::new();

fn search_path(environment: &Environment) -> impl Iterator<Item = &'static Path> {
    environment
        .get(environment::PATH)
        .unwrap_or(b"")
        .split(|&byte| byte == b':')
        .map(path::from)
}

fn program(at: &Path) -> Option<Metadata> {
    disk::follow(at)
        .ok()?
        .filter(|found| found.is_file() && found.mode() & 0o111 != 0)
}

/// This binary, also where there is no `/proc` to ask.
pub fn binary(environment: &Environment) -> Result<(Node, Metadata)> {
    let (name, folder) = *CALLED_AS.get_or(|| (b"redo", Folder::root()));
    let at = |spelled: &Path| {
        let file = folder
            .resolve(path::bytes(spelled))
            .and_then(|file| file.follow(&mut Trail::default()))
            .ok()?;
        program(file.path()).map(|found| (file, found))
    };
    #[cfg(target_os = "linux")]
    let told = at(Path::new("/proc/self/exe"));
    #[cfg(not(target_os = "linux"))]
    let told = std::env::current_exe().ok().and_then(|told| at(&told));
    let on_path = || search_path(environment).find_map(|on_path| at(&path::join(on_path, name)));
    let found = told.or_else(|| {
        if name.contains(&b'/') {
            at(path::from(name))
        } else {
            on_path()
        }
    });
    found.ok_or_else(|| failure!("cannot find this program's own file; call it by its full path"))
}

/// Whether every name on `PATH` leads to `binary`, from any folder.
pub fn are_on_path(environment: &Environment, binary: &Metadata) -> bool {
    NAMES.iter().all(|name| {
        let mut folders = search_path(environment).take_while(|folder| path::is_absolute(folder));
        folders
            .find_map(|folder| program(&path::join(folder, name.as_bytes())))
            .map_or(false, |found| disk::same_file(&found, binary))
    })
}

/// Makes the links that `folder` lacks. It replaces dangling ones, and nothing else.
pub fn create(folder: &Path, binary: Node, found: &Metadata) -> Result<()> {
    let is_beside = path::bytes(binary.folder.path) == path::bytes(folder);
    for name in NAMES {
        let link = path::join(folder, name.as_bytes());
        if disk::follow(&link)?.map_or(false, |other| !disk::same_file(&other, found)) {
            fail!(
                "{} is in the way, and is not this program; remove it first",
                path::show(&link)
            );
        }
    }
    for name in NAMES {
        let link = path::join(folder, name.as_bytes());
        if disk::follow(&link)?.is_none() {
            disk::remove(&link)?;
            symlink(
                if is_beside {
                    path::from(binary.name)
                } else {
                    binary.path()
                },
                &link,
            )
            .cannot("create", &link)?;
        }
    }
    Ok(())
}
