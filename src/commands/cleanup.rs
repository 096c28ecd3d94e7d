//! `redo-cleanup`: removing what redo wrote, and nothing else. Saved `.orig` files are the user's, and always stay.

use crate::base::error::{wrong_usage, Context, Result};
use crate::base::map::Set;
use crate::base::path::{self, Printable, Side};
use crate::check::claim::{Claim, Hold};
use crate::check::engine::Engine;
use crate::files::record::Tag;
use crate::files::tree::{Folder, Node};
use crate::run::lock::{self, Lock};
use crate::{base::disk, commands::graph, commands::query};
use std::path::Path;

const WORDS: [&[u8]; 5] = [b"tmp", b"log", b"lock", b"full", b"targets"];
/// The word that removes each, besides `full`.
const SIDES: [(&[u8], Side); 6] = [
    (b"tmp", Side::NewRecord),
    (b"log", Side::Log),
    (b"log", Side::LogRecord),
    (b"lock", Side::Waiters),
    (b"lock", Side::Lock),
    (b"full", Side::Record),
];

/// Prints what went, or with `pretend` what would.
pub fn cleanup(engine: &'static Engine, words: &[&[u8]], pretend: bool, end: &[u8]) -> Result<()> {
    if let Some(word) = words.iter().find(|word| !WORDS.contains(word)) {
        return Err(wrong_usage!(
            "'{}' is not one of tmp, log, lock, full and targets",
            Printable(word)
        ));
    }
    let mut cleaner = Cleaner {
        engine,
        pretend,
        removed: Vec::new(),
    };
    let result = cleaner.run(words);
    result.and(query::print_paths(engine, &cleaner.removed, end))
}

struct Cleaner {
    engine: &'static Engine,
    pretend: bool,
    removed: Vec<Node>,
}

fn is_building(target: Node) -> bool {
    lock::open_held(&target.side(Side::Lock)).is_some()
}

impl Cleaner {
    fn run(&mut self, words: &[&[u8]]) -> Result<()> {
        let (here, is_full) = (self.engine.here, words.contains(&&b"full"[..]));
        if words.contains(&&b"targets"[..]) {
            self.targets()?;
        }
        for &(word, side) in &SIDES {
            if is_full || words.contains(&word) {
                for target in graph::with_suffix(here, side.suffix())? {
                    if !is_building(target) {
                        self.remove(&target.side(side), side == Side::Lock)?;
                    }
                }
            }
        }
        let anything_building = graph::with_suffix(here, Side::Lock.suffix())?
            .into_iter()
            .any(is_building);
        for folder in graph::folders(here) {
            if is_full || words.contains(&&b"tmp"[..]) {
                self.temporaries(folder, anything_building)?;
            }
            if is_full {
                self.state_folder(folder.state())?;
            }
        }
        Ok(())
    }

    fn remove(&mut self, at: &Path, is_lock: bool) -> Result<()> {
        if self.pretend
            || if is_lock {
                lock::remove_unheld(at)?
            } else {
                disk::remove(at).map(|()| true)?
            }
        {
            self.removed.push(Node::at(at));
        }
        Ok(())
    }

    /// An extra output's temporary does not tell whose it is, so it stays while anything is being built.
    fn temporaries(&mut self, folder: &'static Folder, anything_building: bool) -> Result<()> {
        for name in disk::list(folder.path)? {
            let in_use = match name.strip_suffix(path::TEMPORARY.as_bytes()) {
                Some(_) if name.ends_with(path::EXTRA_TEMPORARY.as_bytes()) => anything_building,
                Some(stem) => is_building(folder.file(stem)),
                None => continue,
            };
            if !in_use {
                self.remove(folder.file(&name).path(), false)?;
            }
        }
        Ok(())
    }

    /// Removes `.redo` itself, if nothing is left in it to hide.
    fn state_folder(&mut self, state: &'static Folder) -> Result<()> {
        let (ignore, names) = (state.file(b".gitignore"), disk::list(state.path)?);
        let is_gone = |file: Node| file == ignore || (self.pretend && self.removed.contains(&file));
        if disk::exists(ignore.path()) && names.iter().all(|name| is_gone(state.file(name))) {
            self.remove(ignore.path(), false)?;
            if !self.pretend {
                std::fs::remove_dir(state.path).cannot("remove", state.path)?;
            }
        }
        Ok(())
    }

    /// The outputs that match their records and can be built again, and the records that are left with no output.
    fn targets(&mut self) -> Result<()> {
        // All are judged before any goes: a rule may be among them, and an extra output needs its maker's record.
        let (mut doomed, mut files): (Vec<Claim>, Set) = (Vec::new(), Set::EMPTY);
        for file in graph::with_suffix(self.engine.here, Side::Record.suffix())? {
            match graph::as_target(self.engine, file)? {
                Some(claim) if claim.hold.is_owned() || claim.hold == Hold::Absent => {
                    doomed.push(claim)
                }
                _ => continue,
            }
            files.insert(file);
        }
        for claim in &doomed {
            let file = claim.file;
            // It may have gone with a folder that was an output.
            if !disk::exists(&file.side(Side::Record)) {
                continue;
            }
            let is_busy = is_building(claim.maker.as_ref().map_or(file, |(maker, _)| *maker));
            let lock = if self.pretend {
                None
            } else {
                Lock::try_take(&file.side(Side::Lock))?
            };
            let is_ours = !is_busy && (self.pretend || lock.is_some());
            if is_ours
                && claim.look_again(self.engine.settings.trust)?.content == claim.print.content
            {
                if claim.print.exists() {
                    self.remove(file.path(), false)?;
                }
                let goes = |spelled: &[u8]| {
                    file.folder
                        .resolve(spelled)
                        .map_or(true, |extra| files.contains(extra))
                };
                if claim.own_record().map_or(true, |record| {
                    record
                        .lines
                        .tagged(Tag::Extra)
                        .all(|extra| goes(&extra.text()))
                }) {
                    self.remove(&file.side(Side::Record), false)?;
                }
            }
        }
        Ok(())
    }
}
