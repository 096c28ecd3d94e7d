//! `redo-cleanup`: removing what redo wrote, and nothing else. Saved `.orig` files are the
//! user's, and always stay.

use super::{known_targets, list};
use crate::base::{disk, Context, Error, Printable, Result, Set};
use crate::builder::saving::Proof;
use crate::check::ownership::{FileState, Found, Ownership};
use crate::files::lock::{self, Lock};
use crate::files::names::{self, StateFile};
use crate::files::node::{Folder, Node};
use crate::files::store;
use crate::run::process::process;
use std::path::Path;

/// The words that the command takes.
#[derive(Clone, Copy, PartialEq)]
enum What {
    Tmp,
    Log,
    Lock,
    /// The three above, and the records.
    Full,
    Targets,
}

/// The word that removes each kind of file in `.redo`.
const STATE_FILES: [(What, StateFile); 7] = [
    (What::Tmp, StateFile::NewRecord),
    (What::Tmp, StateFile::Capture),
    (What::Log, StateFile::Log),
    (What::Log, StateFile::LogDetails),
    (What::Lock, StateFile::Waiters),
    (What::Lock, StateFile::Lock),
    (What::Full, StateFile::Record),
];

/// Prints what it has removed, or in a dry run what it would, each path followed by `end`.
pub fn cleanup(words: &[Vec<u8>], is_dry_run: bool, end: &[u8]) -> Result<()> {
    let mut chosen: Vec<What> = Vec::new();
    for word in words {
        match word.as_slice() {
            b"tmp" => chosen.push(What::Tmp),
            b"log" => chosen.push(What::Log),
            b"lock" => chosen.push(What::Lock),
            b"full" => chosen.extend([What::Tmp, What::Log, What::Lock, What::Full]),
            b"targets" => chosen.push(What::Targets),
            _ => {
                let word = Printable(word);
                let complaint = format!("'{word}' is not one of tmp, log, lock, full and targets");
                return Err(Error::Usage(complaint).into());
            }
        }
    }
    let mut cleaner = Cleaner {
        is_dry_run,
        removed: Set::default(),
    };
    let result = cleaner.run(&chosen);
    let removed: Vec<Node> = cleaner.removed.into_iter().collect();
    result.and(list::print_paths(&removed, end))
}

struct Cleaner {
    is_dry_run: bool,
    removed: Set<Node>,
}

fn is_being_built(target: Node) -> bool {
    lock::is_held(&target.state_file(StateFile::Lock))
}

impl Cleaner {
    fn run(&mut self, chosen: &[What]) -> Result<()> {
        let here = process().here;
        if chosen.contains(&What::Targets) {
            self.targets()?;
        }
        for (what, which) in STATE_FILES {
            if chosen.contains(&what) {
                self.state_files(which)?;
            }
        }
        let locked = known_targets::files_with_state(here, StateFile::Lock.suffix())?;
        let is_any_being_built = locked.into_iter().any(is_being_built);
        for folder in known_targets::folders_below(here) {
            if chosen.contains(&What::Tmp) {
                self.temporaries(folder, is_any_being_built)?;
            }
            if chosen.contains(&What::Full) {
                self.state_folder(folder.state_folder())?;
            }
        }
        Ok(())
    }

    fn remove(&mut self, at: &Path) -> Result<()> {
        if !self.is_dry_run {
            disk::remove(at)?;
        }
        self.removed.insert(Node::at(at));
        Ok(())
    }

    fn state_files(&mut self, which: StateFile) -> Result<()> {
        for target in known_targets::files_with_state(process().here, which.suffix())? {
            let at = target.state_file(which);
            if is_being_built(target) {
                continue;
            }
            if which != StateFile::Lock {
                self.remove(&at)?;
            } else if self.is_dry_run || lock::remove_unheld(&at)? {
                self.removed.insert(Node::at(&at));
            }
        }
        Ok(())
    }

    /// An extra output's temporary does not tell whose it is, so it stays while any build goes on.
    fn temporaries(&mut self, folder: &'static Folder, is_any_being_built: bool) -> Result<()> {
        for name in disk::list(folder.path)? {
            let is_in_use = match name.strip_suffix(names::TEMPORARY.as_bytes()) {
                Some(_) if name.ends_with(names::EXTRA_TEMPORARY.as_bytes()) => is_any_being_built,
                Some(target) => is_being_built(folder.file(target)),
                None => continue,
            };
            if !is_in_use {
                self.remove(folder.file(&name).path)?;
            }
        }
        Ok(())
    }

    /// Removes `.redo` itself, if nothing is left in it to hide.
    fn state_folder(&mut self, state: &'static Folder) -> Result<()> {
        let ignore = state.file(b".gitignore");
        let is_gone = |it: Node| it == ignore || (self.is_dry_run && self.removed.contains(&it));
        let names = disk::list(state.path)?;
        if ignore.exists() && names.iter().all(|name| is_gone(state.file(name))) {
            self.remove(ignore.path)?;
            if !self.is_dry_run {
                std::fs::remove_dir(state.path).cannot("remove", state.path)?;
            }
        }
        Ok(())
    }

    /// Removes the outputs that match their records and can be built again, with those records.
    fn targets(&mut self) -> Result<()> {
        // All are judged before any goes: a rule may be among them, and an extra output needs its
        // maker's record.
        let mut doomed: Vec<FileState> = Vec::new();
        for file in known_targets::files_with_records(process().here)? {
            let state = known_targets::as_target(file)?;
            let may_go = |it: &Found| it.ownership.is_redos() || it.ownership == Ownership::Missing;
            doomed.extend(state.filter(|state| may_go(&state.found)));
        }
        let extras = doomed.iter().filter(|state| state.maker.is_some());
        for state in extras.chain(doomed.iter().filter(|state| state.maker.is_none())) {
            // It may have gone with a folder that was an output.
            if store::has_record(state.file) {
                self.target(state)?;
            }
        }
        Ok(())
    }

    fn target(&mut self, state: &FileState) -> Result<()> {
        let file = state.file;
        if is_being_built(state.writer()) {
            return Ok(());
        }
        let take_lock = || Lock::try_take(&file.state_file(StateFile::Lock));
        let lock = (!self.is_dry_run).then(take_lock).transpose()?;
        let judged = state.found.fingerprint;
        let is_as_judged = state.compare(Some(&judged))?.fingerprint.content == judged.content;
        let mut proof = Proof::of(&state.found.as_former(state.output(), file));
        if matches!(lock, Some(None)) || !is_as_judged || !proof.foreign(file)?.is_empty() {
            return Ok(());
        }
        if judged.exists() {
            self.remove(file.path)?;
        }
        // An extra output that stays still needs this record.
        let is_gone = |it: &Found| !it.fingerprint.exists() || self.removed.contains(&it.file);
        if state.extras()?.iter().all(is_gone) {
            self.remove(&file.state_file(StateFile::Record))?;
        }
        Ok(())
    }
}
