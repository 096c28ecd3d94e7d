//! The folder in which the processes of one run meet. It is made when the first script is due, so
//! a run with nothing to do has none.
//!
//! It lies outside the project, where scripts do not delete it, and only the user can enter it.
//! Every process that builds holds a shared lock on it, which tells a live run from what a killed
//! one left behind.

use super::environment::Environment;
use super::failure_journal::Journal;
use crate::base::error::{fail, Context, Result};
use crate::base::posix::{self, Flock, TryLock};
use crate::base::{checksum, clock, disk, path, random};
use crate::files::names;
use std::fs::{self, File};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

pub struct RunFolder {
    pub path: PathBuf,
    pub journal: Journal,
    /// The folder itself, locked.
    lock: File,
    /// This process made it, and will remove it.
    is_own: bool,
}

impl RunFolder {
    pub fn join(path: &Path) -> Result<RunFolder> {
        let lock = File::open(path).cannot("open", path)?;
        posix::lock(&lock, Flock::Shared).cannot("lock", path)?;
        Ok(RunFolder {
            path: path.into(),
            journal: Journal::open(&path.join("journal"))?,
            lock,
            is_own: false,
        })
    }

    /// Makes the folder in the first place that allows it. The `last_resorts` are in the project.
    pub fn create(environment: &Environment, last_resorts: &[&Path]) -> Result<RunFolder> {
        let named = |name: &str| path::from(environment.get(name).unwrap_or(b""));
        let mut places = vec![named("TMPDIR"), named("XDG_RUNTIME_DIR")];
        places.extend(["/dev/shm", "/tmp", "/var/tmp"].map(Path::new));
        places.push(named("HOME"));
        places.extend(last_resorts);

        let mut last_error = String::new();
        for place in places {
            // A part of it may have to go in `PATH`, which cannot hold a colon.
            if !place.is_absolute() || !place.is_dir() || path::bytes(place).contains(&b':') {
                continue;
            }
            let runs = place.join(format!("{}{}", names::RUNS, posix::user()));
            // Another run may be removing the folder of runs, or sweeping it, at this very moment.
            for _ in 0..20 {
                match RunFolder::create_in(&runs) {
                    Ok(folder) => return Ok(folder),
                    Err(error) => last_error = error.message(Path::new("")),
                }
            }
        }
        fail!(
            "found no place for this run's temporary files; set TMPDIR to a folder that you can \
             write. {last_error}"
        )
    }

    fn create_in(runs: &Path) -> Result<RunFolder> {
        let create_private = |folder: &Path| {
            fs::DirBuilder::new()
                .mode(0o700)
                .create(folder)
                .cannot("create", folder)
        };
        if let Err(error) = create_private(runs) {
            let found = disk::lstat(runs)?.ok_or(error)?;
            if !found.is_dir() || found.uid() != posix::user() || found.mode() & 0o077 != 0 {
                fail!("{} is not private to you", path::show(Path::new(""), runs));
            }
            remove_dead_runs(runs);
        }
        let path = runs.join(random::unique_name());
        create_private(&path)?;
        let joined = RunFolder::join(&path).and_then(|folder| {
            // Writing shows up a full disk while there are still other places to try.
            fs::write(path.join("probe"), b"\0").cannot("write in", &path)?;
            Ok(RunFolder {
                is_own: true,
                ..folder
            })
        });
        if joined.is_err() {
            remove(&path);
        }
        joined
    }

    /// Tells this run from every other.
    pub fn id(&self) -> &[u8] {
        path::split(&self.path).1
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    /// The path for one `kind` of file about a `subject`, such as a target's path.
    pub fn file_about(&self, kind: &str, subject: &[u8]) -> PathBuf {
        let [high, low] = [0, 1].map(|seed| checksum::of_bytes(seed, subject));
        self.file(&format!("{kind}.{high:016x}{low:016x}"))
    }

    /// True for only one of the run's processes that ask about this `deed`.
    pub fn is_first_to(&self, deed: &str) -> bool {
        disk::create(&self.file_about("done", deed.as_bytes()), 0o600).is_ok()
    }

    pub fn has_done(&self, deed: &str) -> bool {
        disk::exists(&self.file_about("done", deed.as_bytes()))
    }

    /// Removes the folder if this process made it. First it waits for the other processes to
    /// leave, for as long as `may_wait` says, which is told how long that has taken.
    pub fn close(&self, may_wait: impl Fn(Duration) -> bool) {
        if self.is_own {
            clock::poll(|waited| {
                !may_wait(waited) || !posix::is_busy(&self.lock, Flock::Exclusive)
            });
            remove(&self.path);
        }
    }
}

/// Removes a run's folder, and the folder of runs if that is then empty.
fn remove(folder: &Path) {
    let _ = disk::remove(folder);
    let _ = fs::remove_dir(path::split(folder).0);
}

fn remove_dead_runs(runs: &Path) {
    for name in disk::list(runs).unwrap_or_default() {
        let folder = path::join(runs, &name);
        if let Ok(file) = disk::open(&folder) {
            if matches!(posix::try_lock(&file, Flock::Exclusive), Ok(TryLock::Taken)) {
                remove(&folder);
            }
        }
    }
}
