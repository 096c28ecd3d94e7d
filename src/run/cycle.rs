//! Chains of targets that asked for one another, and finding the cycles among those that wait.
//!
//! A process that has to wait for a target leaves its chain in `.redo/NAME.wait/`, in a file that it keeps locked.
//! Following those notes backwards from its own chain shows who waits for it, in whatever job or run.

use crate::base::disk;
use crate::base::map::Set;
use crate::base::mix;
use crate::base::path::{self, Side};
use crate::files::tree::Node;
use crate::run::lock::{self, Lock};
use std::io::Write;
use std::path::PathBuf;

#[derive(Clone, Copy, PartialEq)]
pub struct Link {
    pub target: Node,
    /// Its script is running, and its lock is held. Otherwise its record is being checked.
    pub running: bool,
}

/// Who asked, outermost first.
#[derive(Clone, Default)]
pub struct Chain(pub Vec<Link>);

impl Chain {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes: Vec<u8> = Vec::new();
        for link in &self.0 {
            bytes.push(if link.running { b'r' } else { b'c' });
            bytes.extend_from_slice(path::bytes(link.target.path()));
            bytes.push(0);
        }
        bytes
    }

    pub fn decode(mut bytes: &[u8]) -> Chain {
        let mut chain = Chain::default();
        while let Some(([mark, target @ ..], rest)) = path::split_at_byte(bytes, 0) {
            chain.0.push(Link {
                target: Node::at(path::from(target)),
                running: *mark == b'r',
            });
            bytes = rest;
        }
        chain
    }

    pub fn targets(&self) -> Vec<Node> {
        self.0.iter().map(|link| link.target).collect()
    }

    pub fn scripts(&self) -> usize {
        self.0.iter().filter(|link| link.running).count()
    }

    /// Whether the innermost asker is only an old record, which may no longer be true.
    pub fn is_speculative(&self) -> bool {
        self.0.last().map_or(false, |link| !link.running)
    }

    /// The cycle that asking for the link's target closes, if that link is among the askers.
    pub fn cycle_through(&self, link: Link) -> Option<Vec<Node>> {
        let at = self.0.iter().rposition(|held| *held == link)?;
        let mut cycle = self.targets().split_off(at);
        cycle.push(link.target);
        Some(cycle)
    }
}

/// Shows `a -> b -> c`, without the middle if there are more than so many.
pub struct Arrows<'a>(pub &'a [Node], pub usize);

impl std::fmt::Display for Arrows<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let left_out = self.1 / 2..self.0.len().saturating_sub(self.1 / 2);
        for (index, target) in self.0.iter().enumerate() {
            if !left_out.contains(&index) {
                write!(formatter, "{}{target}", if index > 0 { " -> " } else { "" })?;
            } else if index == left_out.start {
                write!(formatter, " -> ({} more)", left_out.len())?;
            }
        }
        Ok(())
    }
}

/// Tells others, while it lives, that a chain waits for a target.
pub struct Note {
    lock: Option<Lock>,
    folder: PathBuf,
}

impl Note {
    pub fn leave(target: Node, chain: &Chain) -> Option<Note> {
        let mut note = Note {
            lock: None,
            folder: target.side(Side::Waiters),
        };
        let _ = std::fs::create_dir(&note.folder);
        let lock = Lock::try_take(&path::join(&note.folder, mix::unique().as_bytes())).ok()??;
        (&note.lock.insert(lock).file)
            .write_all(&chain.encode())
            .ok()?;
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

/// The cycle that `chain` is in by waiting for `wanted`. Only a speculative waiter counts other speculative ones:
/// it is the one to give way, and a cycle that rests on an old record must not fail a script.
pub fn find(wanted: Node, chain: &Chain) -> Option<Vec<Node>> {
    let mut seen: Set = Set::default();
    // Each chain, with the way from what it waits for to `wanted`.
    let mut open: Vec<(Chain, Vec<Node>)> = vec![(chain.clone(), vec![wanted])];
    while let Some((waiter, mut way)) = open.pop() {
        for link in waiter.0.iter().rev() {
            way.insert(0, link.target);
            if link.running && link.target == wanted {
                return Some(way);
            }
            if link.running && seen.insert(link.target) {
                let notes = link.target.side(Side::Waiters);
                for name in disk::names(&notes, false).unwrap_or_default() {
                    let mut bytes: Vec<u8> = Vec::new();
                    let _ = lock::open_held(&path::join(&notes, &name))
                        .map(|note| disk::read_on(&note, u64::MAX, &mut bytes));
                    let other = Chain::decode(&bytes);
                    if bytes.ends_with(b"\0") && (chain.is_speculative() || !other.is_speculative())
                    {
                        open.push((other, way.clone()));
                    }
                }
            }
        }
    }
    None
}
