//! The folder in which the processes of one run meet. It is made when the first script is due, so
//! a run with nothing to do has none.
//!
//! It lies outside the project, where scripts do not delete it, and only the user can enter it.
//! Every process that builds holds a shared lock on it, which tells a live run from what a killed
//! one left behind.

use super::journal::Journal;
use super::process::{self, process};
use crate::base::posix::{self, Flock, TryLock};
use crate::base::{checksum, clock, disk, fail, path, random, Context, Once, Result};
use crate::files::names;
use crate::files::node::Folder;
use std::fs::{self, File};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// How often a place is tried. Another run may be removing the folder of runs, or sweeping it, at
/// this very moment.
const TRIES: usize = 20;

static RUN_FOLDER: Once<RunFolder> = Once::new();

pub struct RunFolder {
    pub path: PathBuf,
    pub journal: Journal,
    /// The folder itself, locked.
    lock: File,
}

/// Where the run's folder is, if it has one yet.
pub fn path() -> Option<&'static Path> {
    match &process().caller {
        Some(caller) => Some(path::split(&caller.path).0),
        None => Some(&RUN_FOLDER.get()?.path),
    }
}

/// The run's folder, if it has one yet. A call joins it on first use.
pub fn get() -> Option<&'static RunFolder> {
    match process::calling_job() {
        Some(_) => open(process().here).ok(),
        None => RUN_FOLDER.get(),
    }
}

/// The same, but the outermost process makes it. `project` is where its first script runs.
pub fn open(project: &Folder) -> Result<&'static RunFolder> {
    RUN_FOLDER.get_or_try(|| match path() {
        Some(at) => RunFolder::join(at),
        None => RunFolder::create(project),
    })
}

impl RunFolder {
    fn join(at: &Path) -> Result<RunFolder> {
        let lock = File::open(at).cannot("open", at)?;
        posix::lock(&lock, Flock::Shared).cannot("lock", at)?;
        Ok(RunFolder {
            path: at.into(),
            journal: Journal::open(&at.join("journal"))?,
            lock,
        })
    }

    /// Makes the folder in the first place that allows it. Those in the project come last.
    fn create(project: &Folder) -> Result<RunFolder> {
        let here = process().here;
        let named = |name: &str| path::from(process().environment.get(name).unwrap_or(b""));
        let projects = [process().root.path, here.path, project.path];
        let is_in_project = |real: &Folder| projects.iter().any(|it| real.path.starts_with(it));
        let real = |place: &Path| here.resolve_folder(path::bytes(place));
        let is_outside = |place: &&&Path| matches!(real(place), Ok(it) if !is_in_project(it));
        let mut places = vec![named("TMPDIR"), named("XDG_RUNTIME_DIR")];
        places.extend(["/dev/shm", "/tmp", "/var/tmp"].map(Path::new));
        places.push(named("HOME"));
        places.extend(projects);

        let mut last_error = String::new();
        for place in places.iter().filter(is_outside).chain(&places) {
            // A part of it may have to go in `PATH`, which cannot hold a colon.
            if !place.is_absolute() || !place.is_dir() || path::bytes(place).contains(&b':') {
                continue;
            }
            let runs = place.join(format!("{}{}", names::RUNS, posix::user()));
            for _ in 0..TRIES {
                match RunFolder::create_in(&runs) {
                    Ok(folder) => return Ok(folder),
                    Err(error) => last_error = error.message(Path::new("")),
                }
            }
            // An odd umask may have made it useless, and it must not spoil later runs.
            let _ = fs::remove_dir(runs);
        }
        fail!(
            "found no place for this run's temporary files; set TMPDIR to a folder that you can \
             write. {last_error}"
        )
    }

    fn create_in(runs: &Path) -> Result<RunFolder> {
        let mut private = fs::DirBuilder::new();
        private.mode(0o700);
        let create_private = |folder: &Path| private.create(folder).cannot("create", folder);
        if let Err(error) = create_private(runs) {
            let found = disk::lstat(runs)?.ok_or(error)?;
            let is_open_to_others = found.mode() & 0o077 != 0;
            if !found.is_dir() || found.uid() != posix::user() || is_open_to_others {
                fail!("{} is not private to you", path::show(Path::new(""), runs));
            }
            remove_dead_runs(runs);
        }
        let path = runs.join(random::unique_name());
        create_private(&path)?;
        let joined = RunFolder::join(&path).and_then(|folder| {
            // Writing shows up a full disk while there are still other places to try.
            fs::write(path.join("probe"), b"\0").cannot("write in", &path)?;
            Ok(folder)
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

    /// Removes the folder. First it waits for the other processes to leave, for as long as
    /// `may_wait` says, which is told how long that has taken.
    pub fn close(&self, may_wait: impl Fn(Duration) -> bool) {
        clock::poll(|waited| !may_wait(waited) || !posix::is_busy(&self.lock, Flock::Exclusive));
        remove(&self.path);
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
