//! This one binary under its many names: finding its file, and making the `redo-*` symlinks.

use crate::base::{disk, fail, path, Context, Result};
use crate::files::node::{Folder, Route};
use crate::run::environment::{self, Environment};
use crate::run::process::Program;
use std::fs::{self, Metadata};
use std::os::unix::fs::{symlink, MetadataExt};
use std::path::{Path, PathBuf};

pub struct OwnBinary<'a> {
    /// With no symlink in it.
    path: PathBuf,
    found: Metadata,
    names: &'a [&'static str],
}

fn search_path(environment: &Environment) -> impl Iterator<Item = &Path> {
    let folders = environment.get(environment::PATH).unwrap_or(b"");
    folders.split(|&byte| byte == b':').map(path::from)
}

fn executable(at: &Path) -> Option<Metadata> {
    let found = fs::metadata(at).ok()?;
    let is_executable = found.mode() & 0o111 != 0;
    (found.is_file() && is_executable).then_some(found)
}

impl<'a> OwnBinary<'a> {
    /// Where there is no `/proc` to ask, this goes by the name that the `program` was called by.
    pub fn find(
        program: &'a Program,
        environment: &Environment,
        here: &'static Folder,
    ) -> Result<Self> {
        let called_as: &Path = &program.called_as;
        let mut candidates: Vec<PathBuf> = std::env::current_exe().into_iter().collect();
        if path::bytes(called_as).contains(&b'/') {
            candidates.push(called_as.into());
        } else {
            candidates.extend(search_path(environment).map(|folder| folder.join(called_as)));
        }
        for candidate in candidates {
            if let Some(found) = executable(&candidate) {
                let file = here.resolve(path::bytes(&candidate))?;
                let path: PathBuf = file.follow(&mut Route::default())?.path.into();
                return Ok(OwnBinary {
                    path,
                    found,
                    names: &program.names,
                });
            }
        }
        fail!("cannot find this program's own file; call it by its full path")
    }

    /// Whether every name on `PATH` leads to this binary, from any folder.
    fn is_on_path(&self, environment: &Environment) -> bool {
        self.names.iter().all(|name| {
            let mut folders = search_path(environment).take_while(|folder| folder.is_absolute());
            let first = folders.find_map(|folder| executable(&folder.join(name)));
            matches!(first, Some(first) if disk::is_same_file(&first, &self.found))
        })
    }

    /// Puts this binary's commands on `PATH` by way of links in a new `folder`, unless they are
    /// there: a `PATH` that changes with each run would upset the tools that remember it.
    pub fn put_on_path(&self, environment: &mut Environment, folder: &Path) -> Result<()> {
        if !self.is_on_path(environment) {
            fs::create_dir(folder).cannot("create", folder)?;
            self.create_links(folder)?;
            let rest = environment.get(environment::PATH).unwrap_or(b"");
            environment.set(environment::PATH, &[path::bytes(folder), rest].join(&b':'));
        }
        Ok(())
    }

    /// Makes the links that `folder` lacks. It replaces dangling ones, and nothing else.
    pub fn create_links(&self, folder: &Path) -> Result<()> {
        let (own_folder, own_name) = path::split(&self.path);
        let text: &Path = if own_folder == folder {
            path::from(own_name)
        } else {
            &self.path
        };
        let mut missing: Vec<PathBuf> = Vec::new();
        for name in self.names {
            let link = folder.join(name);
            match disk::stat(&link)? {
                Some(other) if disk::is_same_file(&other, &self.found) => {}
                Some(_) => {
                    let link = path::show(Path::new(""), &link);
                    fail!("{link} is in the way, and is not this program; remove it first")
                }
                None => missing.push(link),
            }
        }
        for link in missing {
            disk::remove(&link)?;
            symlink(text, &link).cannot("create", &link)?;
        }
        Ok(())
    }
}
