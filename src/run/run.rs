//! The folder that the processes of one run share. It is made when the first script is about to start.
//!
//! It lies outside the project, where scripts do not delete it, in a folder that only the user can enter. Every
//! process that builds holds a shared lock on it, which tells a live run from what a killed one left behind.

use crate::base::clock::Patience;
use crate::base::error::{fail, Context, Result};
use crate::base::mix;
use crate::base::sys::{self, Flock};
use crate::run::environment::Environment;
use crate::run::lock::{self, Lock};
use crate::run::table::Table;
use crate::{base::disk, base::path, base::sha256, base::signal};
use std::fs::{self, File};
use std::io::Write;

use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

const LEFT: &[u8] = b"locks";
const TABLE: &[u8] = b"verdicts";

pub struct Run {
    pub folder: PathBuf,
    pub table: Table,
    /// The locked folder, if this process made it.
    own: Option<File>,
}

impl Run {
    pub fn join(folder: &Path) -> Result<Run> {
        let table = path::join(folder, TABLE);
        let file = File::options()
            .read(true)
            .write(true)
            .open(&table)
            .cannot("open", &table)?;
        Ok(Run {
            folder: folder.into(),
            table: Table::new(file),
            own: None,
        })
    }

    /// Makes the folder in the first place that allows it; `last_resorts` are inside the project.
    pub fn create(environment: &Environment, last_resorts: [&Path; 3]) -> Result<Run> {
        let named = |name: &str| path::from(environment.get(name).unwrap_or(b""));
        let ([shm, tmp, var_tmp], [a, b, c]) = (
            ["/dev/shm", "/tmp", "/var/tmp"].map(Path::new),
            last_resorts,
        );
        let mut trouble = "";
        for place in [
            named("TMPDIR"),
            named("XDG_RUNTIME_DIR"),
            shm,
            tmp,
            var_tmp,
            named("HOME"),
            a,
            b,
            c,
        ] {
            // A part of it may have to go in `PATH`.
            if path::is_absolute(place)
                && disk::is_folder(place)
                && !path::bytes(place).contains(&b':')
            {
                let runs = path::join(place, format!("{}{}", path::RUNS, sys::user()).as_bytes());
                // Another run may be removing the folder of runs, or sweeping it, at this very moment.
                for _ in 0..20 {
                    match Run::create_in(&runs) {
                        Err(error) => trouble = error.message(),
                        result => return result,
                    }
                }
            }
        }
        fail!("found no place for this run's temporary files; set TMPDIR to a folder that you can write. {trouble}")
    }

    fn create_in(runs: &Path) -> Result<Run> {
        let make = |folder: &Path| {
            fs::DirBuilder::new()
                .mode(0o700)
                .create(folder)
                .cannot("create", folder)
        };
        if let Err(error) = make(runs) {
            let found = disk::inspect(runs)?.ok_or(error)?;
            if !found.is_dir() || found.uid() != sys::user() || found.mode() & 0o077 != 0 {
                fail!("{} is not private to you", path::show(runs));
            }
            sweep(runs);
        }
        let folder = path::join(runs, mix::unique().as_bytes());
        make(&folder)?;
        let furnish = || {
            let own = lock_shared(&folder)?;
            let table = path::join(&folder, TABLE);
            // Writing shows up a full disk while there are still other places to try.
            disk::write(&table, &[0; 4096])?;
            Ok(Run {
                own: Some(own),
                ..Run::join(&folder)?
            })
        };
        furnish().map_err(|error| {
            let _ = disk::remove(&folder).map(|()| fs::remove_dir(runs));
            error
        })
    }

    pub fn id(&self) -> &[u8] {
        path::split(&self.folder).1
    }

    /// A name in the folder for one `kind` of thing about `subject`.
    pub fn file_for(&self, kind: &str, subject: &[u8]) -> PathBuf {
        let hash = sha256::digest(subject);
        path::join(
            &self.folder,
            format!(
                "{kind}.{:016x}{:016x}",
                mix::word(&hash),
                mix::word(&hash[8..])
            )
            .as_bytes(),
        )
    }

    /// Waits until no one else in the run has the file that this returns.
    pub fn take_turn(&self, kind: &str) -> Result<File> {
        let at = self.file_for(kind, b"");
        let file = disk::append(&at)?;
        sys::lock(&file, Flock::Exclusive)
            .cannot("lock", &at)
            .map(|()| file)
    }

    /// True for one process of the run only.
    pub fn is_first_to(&self, deed: &[u8]) -> bool {
        disk::create(&self.file_for("done", deed), 0o600).is_ok()
    }

    pub fn is_done(&self, deed: &[u8]) -> bool {
        disk::exists(&self.file_for("done", deed))
    }

    /// Keeps the folder from being swept, for as long as this process lives.
    pub fn attend(&self) -> Result<()> {
        if self.own.is_none() {
            std::mem::forget(lock_shared(&self.folder)?);
        }
        Ok(())
    }

    /// Releases a target's lock, and leaves its file until the run ends unless it takes up room. Some filesystems
    /// step over every recently freed inode each time that they look for a new one.
    pub fn release(&self, mut lock: Lock) {
        let entry = [path::bytes(&lock.path), b"\0"].concat();
        let is_noted = || {
            disk::append(&path::join(&self.folder, LEFT))
                .map_or(false, |mut list| list.write_all(&entry).is_ok())
        };
        lock.is_left = matches!(lock.file.metadata(), Ok(found) if found.len() == 0) && is_noted();
        // Closing would not be enough while another thread is starting a script.
        let _ = lock.is_left.then(|| sys::lock(&lock.file, Flock::Release));
    }

    /// Removes the folder, if this process made it. After a signal, the others get time to clean up first.
    pub fn close(&self) {
        if let Some(own) = &self.own {
            if signal::received().is_some() {
                Patience::until(signal::NESTED_GRACE_MS, || {
                    sys::try_lock(own, Flock::Exclusive).unwrap_or(true)
                });
            }
            remove_left_locks(&self.folder);
            let _ =
                disk::remove(&self.folder).map(|()| fs::remove_dir(path::split(&self.folder).0));
        }
    }
}

fn lock_shared(folder: &Path) -> Result<File> {
    let file = File::open(folder).cannot("open", folder)?;
    sys::lock(&file, Flock::Shared)
        .cannot("lock", folder)
        .map(|()| file)
}

fn remove_left_locks(folder: &Path) {
    let list = disk::read(&path::join(folder, LEFT)).unwrap_or_default();
    let mut rest = &list[..];
    while let Some((at, later)) = path::split_at_byte(rest, 0) {
        let _ = lock::remove_unheld(path::from(at));
        rest = later;
    }
}

/// Removes what killed runs left.
fn sweep(runs: &Path) {
    for name in disk::names(runs, false).unwrap_or_default() {
        let folder = path::join(runs, &name);
        if let Ok(file) = disk::open(&folder) {
            if sys::try_lock(&file, Flock::Exclusive).unwrap_or(false) {
                remove_left_locks(&folder);
                let _ = disk::remove(&folder);
            }
        }
    }
}
