//! Finding the cycles that no single chain shows: between jobs, or runs, that wait for each other.
//!
//! A process that has to wait for a target leaves its chain in a note, which it keeps locked.
//! Following such notes backwards from its own chain shows it who waits for it.

use super::chain::{Asking, Chain, Cycle};
use super::run_folder::RunFolder;
use crate::base::{disk, path, random};
use crate::files::lines::{Reader, Writer};
use crate::files::lock::{self, Lock};
use crate::files::names::StateFile;
use crate::files::node::Node;
use crate::files::state_folder;
use std::io::Write;
use std::path::{Path, PathBuf};

/// The folders for notes about a target. Every run sees the first; the second serves where the
/// first cannot be written.
fn note_folders(target: Node, run: &RunFolder) -> [PathBuf; 2] {
    let in_run = run.file_about("wait", path::bytes(target.path));
    [target.state_file(StateFile::Waiters), in_run]
}

/// Tells others, while it lives, that a chain waits for a target.
pub struct WaitNote {
    lock: Option<Lock>,
    folder: PathBuf,
}

impl WaitNote {
    pub fn leave(target: Node, chain: &Chain, run: &RunFolder) -> Option<WaitNote> {
        let mut folders = note_folders(target, run).into_iter();
        folders.find_map(|folder| WaitNote::leave_in(folder, chain))
    }

    fn leave_in(folder: PathBuf, chain: &Chain) -> Option<WaitNote> {
        let _ = state_folder::create_folder(&folder);
        let lock = Lock::try_take(&folder.join(random::unique_name())).unwrap_or(None);
        let note = WaitNote { lock, folder };
        let mut lines = Writer::default();
        chain.write(&mut lines);
        (&note.lock.as_ref()?.file).write_all(&lines.bytes).ok()?;
        Some(note)
    }

    /// False if a script has deleted it.
    pub fn is_in_place(&self) -> bool {
        self.lock.as_ref().map_or(false, Lock::is_in_place)
    }
}

impl Drop for WaitNote {
    fn drop(&mut self) {
        // The note has to go before its folder can.
        self.lock = None;
        let _ = std::fs::remove_dir(&self.folder);
    }
}

/// The chains that wait for `target`.
fn waiting_for(target: Node, run: &RunFolder) -> Vec<Chain> {
    let read = |note: &Path| {
        let bytes = disk::read_from(&lock::open_if_held(note)?, 0).ok()?;
        let mut line = Reader::new(lock::without_holder(&bytes));
        let mut chain = Chain::default();
        while line.tag().is_some() {
            chain.read_link(&mut line);
        }
        Some(chain)
    };
    let mut chains: Vec<Chain> = Vec::new();
    for folder in note_folders(target, run) {
        for name in disk::list(&folder).unwrap_or_default() {
            if let Some(chain) = read(&path::join(&folder, &name)) {
                chains.push(chain);
            }
        }
    }
    chains
}

/// A chain that the search has yet to climb.
struct Climb {
    waiter: Chain,
    /// The way from what it waits for down to the wanted target.
    targets: Vec<Node>,
    /// A step on that way gives way.
    gives_way: bool,
}

/// A target whose waiters the search has taken up.
#[derive(PartialEq)]
struct Visit {
    target: Node,
    gives_way: bool,
}

/// The cycle that `chain` is in by waiting for `wanted`.
///
/// A cycle with a step that gives way must not fail a script. The waiter that took that step gives
/// it up, so the others do not count that cycle at all.
pub fn find(wanted: Node, chain: &Chain, run: &RunFolder) -> Option<Cycle> {
    let mut seen: Vec<Visit> = Vec::new();
    let mut open: Vec<Climb> = vec![Climb {
        waiter: chain.clone(),
        targets: vec![wanted],
        gives_way: false,
    }];
    while let Some(Climb {
        waiter,
        mut targets,
        mut gives_way,
    }) = open.pop()
    {
        let is_own_chain = targets.len() == 1;
        for link in waiter.links.iter().rev() {
            let target = link.target;
            targets.insert(0, target);
            if link.asking == Asking::Script {
                if target == wanted {
                    return Some(Cycle { targets, gives_way });
                }
                let visit = Visit { target, gives_way };
                if !seen.contains(&visit) {
                    seen.push(visit);
                    for waiter in waiting_for(target, run) {
                        open.push(Climb {
                            waiter,
                            targets: targets.clone(),
                            gives_way,
                        });
                    }
                }
            } else if link.asking.gives_way() {
                if is_own_chain {
                    gives_way = true;
                } else if !gives_way {
                    break;
                }
            }
        }
    }
    None
}
