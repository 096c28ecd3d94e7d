//! Chains of targets that asked for one another, and finding the cycles among those that wait.
//!
//! A process that has to wait for a target leaves its chain in `.redo/NAME.wait/`, in a file that it keeps locked.
//! Following those notes backwards from its own chain shows who waits for it, in whatever job or run.

use crate::disk;
use crate::lock::{self, Lock};
use crate::map::Set;
use crate::mix::Random;
use crate::path::{self, Side};
use crate::tree::Node;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, PartialEq)]
pub struct Link {
    pub target: Node,
    /// Its script is running, and its lock is held. Otherwise its record is being checked.
    pub running: bool,
}

/// Who asked, outermost first. It stays in the form in which it travels, as most processes only pass it on.
#[derive(Clone, Default)]
pub struct Chain(pub Vec<u8>);

impl Chain {
    pub fn push(&mut self, link: Link) {
        self.0.push(if link.running { b'r' } else { b'c' });
        self.0.extend_from_slice(path::bytes(&link.target.path()));
        self.0.push(0);
    }

    fn parts(&self) -> impl DoubleEndedIterator<Item = (bool, &Path)> {
        let parts = self.0.split(|&byte| byte == 0).filter_map(<[u8]>::split_first);
        parts.map(|(&mark, target)| (mark == b'r', path::from(target)))
    }

    pub fn links(&self) -> impl DoubleEndedIterator<Item = Link> + '_ {
        self.parts().map(|(running, target)| Link { target: Node::at(target), running })
    }

    pub fn depth(&self) -> usize {
        self.parts().count()
    }

    pub fn scripts(&self) -> usize {
        self.parts().filter(|(running, _)| *running).count()
    }

    /// Whether the innermost asker is only an old record, which may no longer be true.
    pub fn is_speculative(&self) -> bool {
        self.parts().next_back().map_or(false, |(running, _)| !running)
    }

    /// The cycle that asking for `target` closes, if its script is among the askers.
    pub fn cycle_through(&self, target: Node) -> Option<Vec<Node>> {
        let wanted = target.path();
        let at = self.parts().position(|(running, held)| running && path::bytes(held) == path::bytes(&wanted))?;
        Some(self.links().skip(at).map(|link| link.target).chain([target]).collect())
    }
}

/// Names with `separator` between them; the middle of a long list is left out.
pub fn summarise(targets: &[Node], separator: &str, most: usize) -> String {
    let mut names: Vec<String> = targets.iter().map(Node::to_string).collect();
    if names.len() > most {
        names.splice(most / 2..names.len() - most / 2, [format!("({} more)", targets.len() - most / 2 * 2)]);
    }
    names.join(separator)
}

/// Tells others, while it lives, that a chain waits for a target.
pub struct Note {
    lock: Option<Lock>,
    folder: PathBuf,
}

impl Note {
    pub fn leave(target: Node, chain: &Chain) -> Option<Note> {
        let mut note = Note { lock: None, folder: target.side(Side::Waiters) };
        let _ = std::fs::create_dir(&note.folder);
        let lock = Lock::try_take(&note.folder.join(format!("{:016x}", Random::fresh().word()))).ok()??;
        (&note.lock.insert(lock).file).write_all(&chain.0).ok()?;
        Some(note)
    }

    /// False if a script has deleted it.
    pub fn stands(&self) -> bool {
        self.lock.as_ref().map_or(false, Lock::stands)
    }
}

impl Drop for Note {
    fn drop(&mut self) {
        self.lock = None;
        let _ = std::fs::remove_dir(&self.folder);
    }
}

fn waiters(target: Node) -> impl Iterator<Item = Chain> {
    let folder = target.side(Side::Waiters);
    disk::list(&folder).into_iter().flatten().filter_map(move |(name, _)| {
        let mut chain = Chain::default();
        lock::open_held(&folder.join(path::from(&name)))?.read_to_end(&mut chain.0).ok()?;
        Some(chain).filter(|chain| chain.0.ends_with(b"\0"))
    })
}

/// The cycle that `chain` is in by waiting for `wanted`. Only a speculative waiter counts other speculative ones:
/// it is the one to give way, and a cycle that rests on an old record must not fail a script.
pub fn find(wanted: Node, chain: &Chain) -> Option<Vec<Node>> {
    let mut seen: Set = Set::default();
    // Each chain, with the way from what it waits for to `wanted`.
    let mut open: Vec<(Chain, Vec<Node>)> = vec![(chain.clone(), vec![wanted])];
    while let Some((waiter, mut way)) = open.pop() {
        for link in waiter.links().rev() {
            way.insert(0, link.target);
            if link.running && link.target == wanted {
                return Some(way);
            }
            if link.running && seen.insert(link.target) {
                let counted = waiters(link.target).filter(|other| chain.is_speculative() || !other.is_speculative());
                open.extend(counted.map(|other| (other, way.clone())));
            }
        }
    }
    None
}
