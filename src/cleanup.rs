//! `redo-cleanup`: removing what redo wrote, and nothing else. Saved `.orig` files are the user's, and always stay.

use crate::claim::{Claim, Hold};
use crate::engine::Engine;
use crate::error::{wrong_usage, Context, Result};
use crate::graph::{self, Listed};
use crate::lock::{self, Lock};
use crate::map::Set;
use crate::path::{self, Side};
use crate::record::Tag;
use crate::standing::{Demand, Standing};
use crate::tree::Node;
use crate::{disk, query};

#[derive(Clone, Copy, PartialEq)]
enum What {
    Temporaries,
    Logs,
    Locks,
    Full,
    Targets,
}

const WORDS: [(&str, What); 5] = [
    ("tmp", What::Temporaries),
    ("log", What::Logs),
    ("lock", What::Locks),
    ("full", What::Full),
    ("targets", What::Targets),
];

/// Returns the list of what went, or with `pretend` of what would.
pub fn cleanup(engine: &'static Engine, words: &[&[u8]], pretend: bool, end: u8) -> (Vec<u8>, Result<()>) {
    let mut cleaner = Cleaner { engine, pretend, removed: Vec::new() };
    let result = cleaner.run(words);
    (query::list(engine, cleaner.removed, end), result)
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
        let meaning = |word: &&[u8]| match WORDS.iter().find(|(known, _)| known.as_bytes() == *word) {
            Some((_, what)) => Ok(*what),
            None => Err(wrong_usage!("'{}' is not one of tmp, log, lock, full and targets", path::printable(word))),
        };
        let asked: Vec<What> = words.iter().map(meaning).collect::<Result<_>>()?;
        if asked.contains(&What::Targets) {
            self.targets()?;
        }
        let wants = |what: What| asked.contains(&what) || asked.contains(&What::Full);
        let sides = [
            (What::Temporaries, Side::NewRecord),
            (What::Logs, Side::Log),
            (What::Logs, Side::LogRecord),
            (What::Locks, Side::Waiters),
            (What::Locks, Side::Lock),
            (What::Full, Side::Record),
        ];
        let folders = graph::folders(self.engine.here)?;
        let mut anything_building = false;
        for listed in &folders {
            anything_building |= graph::with_suffix(listed, Side::Lock.suffix())?.into_iter().any(is_building);
        }
        for listed in &folders {
            if wants(What::Temporaries) {
                self.temporaries(listed, anything_building)?;
            }
            for (_, side) in sides.into_iter().filter(|(what, _)| wants(*what)) {
                for target in
                    graph::with_suffix(listed, side.suffix())?.into_iter().filter(|&target| !is_building(target))
                {
                    self.remove(target.side(side), side == Side::Lock)?;
                }
            }
            if wants(What::Full) {
                self.state_folder(listed)?;
            }
        }
        Ok(())
    }

    fn remove(&mut self, at: std::path::PathBuf, is_lock: bool) -> Result<()> {
        if self.pretend || if is_lock { lock::remove_unheld(&at)? } else { disk::remove(&at).map(|()| true)? } {
            self.removed.push(Node::at(&at));
        }
        Ok(())
    }

    /// An extra output's temporary does not tell whose it is, so it stays while anything is being built.
    fn temporaries(&mut self, (folder, names): &Listed, anything_building: bool) -> Result<()> {
        for name in names {
            let in_use = match name.strip_suffix(path::TEMPORARY.as_bytes()) {
                Some(_) if name.ends_with(path::EXTRA_TEMPORARY.as_bytes()) => anything_building,
                Some(stem) => is_building(folder.file(stem)),
                None => continue,
            };
            if !in_use {
                self.remove(folder.join(&[name]), false)?;
            }
        }
        Ok(())
    }

    /// Removes `.redo` itself, if nothing is left in it to hide.
    fn state_folder(&mut self, (folder, _): &Listed) -> Result<()> {
        let state = folder.folder(path::STATE.as_bytes());
        let is_left = |name: &[u8]| !self.pretend || !self.removed.contains(&state.file(name));
        let left: Vec<Vec<u8>> =
            disk::list(&state.path)?.into_iter().map(|(name, _)| name).filter(|name| is_left(name)).collect();
        if left == [b".gitignore"] {
            self.remove(state.path.join(".gitignore"), false)?;
            if !self.pretend {
                std::fs::remove_dir(&state.path).cannot("remove", &state.path)?;
            }
        }
        Ok(())
    }

    /// The outputs that match their records and can be built again, and the records that are left with no output.
    fn targets(&mut self) -> Result<()> {
        let (engine, trust) = (self.engine, self.engine.settings.trust);
        // All are judged before any goes: a rule may be among them, and an extra output needs its maker's record.
        let mut doomed: Vec<Claim> = Vec::new();
        for target in graph::targets(engine, &[b"."])? {
            let claim = Claim::read(target, [None; 2], trust)?;
            let is_target =
                claim.maker.is_some() || matches!(engine.standing(&claim, Demand::Check)?, Standing::Target(_));
            if is_target && (claim.hold.is_owned() || claim.hold == Hold::Absent) {
                doomed.push(claim);
            }
        }
        let files: Set = doomed.iter().map(|claim| claim.file).collect();
        for claim in doomed {
            let (file, maker) = (claim.file, claim.maker.as_ref().map_or(claim.file, |(maker, _)| *maker));
            let lock = if self.pretend { None } else { Lock::try_take(&file.side(Side::Lock))? };
            if (lock.is_none() && !self.pretend) || (maker != file && is_building(maker)) {
                continue;
            }
            if claim.look_again(trust)?.content != claim.print.content {
                continue;
            }
            if claim.print.exists() {
                self.remove(file.path(), false)?;
            }
            let mut extras = claim.own_record().into_iter().flat_map(|record| record.lines.tagged(Tag::Extra));
            if extras.all(|extra| file.folder.resolve(&extra.text()).map_or(true, |extra| files.contains(extra))) {
                self.remove(file.side(Side::Record), false)?;
            }
        }
        Ok(())
    }
}
