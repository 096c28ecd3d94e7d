//! The chain of targets that asked for one another, from the start of the run down to here.

use crate::base::wire::{self, wire_enum, Wire};
use crate::files::node::{Folder, Node};
use std::fmt;
use std::path::PathBuf;

/// How a target in a chain asks for the next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Asking {
    /// Its script is running, and its lock is held.
    Script,
    /// Its old record names the next. Its script, were it to run, might no longer ask.
    Guess,
    /// The next is its rule, or the maker of this extra output.
    Need,
}

wire_enum!(Asking { 0 => Script, 1 => Guess, 2 => Need });

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Link {
    pub target: Node,
    pub asking: Asking,
}

/// Outermost first.
#[derive(Clone, Default)]
pub struct Chain {
    pub links: Vec<Link>,
}

/// Targets that each ask for the next. The last is the first again.
pub struct Cycle {
    pub targets: Vec<Node>,
    /// One of the steps is only a guess, so the scripts may have no such cycle.
    pub has_guess: bool,
}

impl Chain {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes: Vec<u8> = Vec::new();
        for link in &self.links {
            link.asking.write(&mut bytes);
            link.target.path.to_path_buf().write(&mut bytes);
        }
        wire::encode(&bytes)
    }

    /// `None` if `bytes` are cut short. `folder` is any folder of this process.
    pub fn decode(mut bytes: &[u8], folder: &'static Folder) -> Option<Chain> {
        let whole = Vec::<u8>::read(&mut bytes)?;
        let mut rest = whole.as_slice();
        let mut links: Vec<Link> = Vec::new();
        while !rest.is_empty() {
            let asking = Asking::read(&mut rest)?;
            links.push(Link {
                target: folder.file_at(&PathBuf::read(&mut rest)?),
                asking,
            });
        }
        Some(Chain { links })
    }

    pub fn targets(&self) -> Vec<Node> {
        self.links.iter().map(|link| link.target).collect()
    }

    pub fn running_scripts(&self) -> usize {
        self.links
            .iter()
            .filter(|link| link.asking == Asking::Script)
            .count()
    }

    /// The cycle that asking for `target` closes, if it is in the chain.
    pub fn cycle_to(&self, target: Node) -> Option<Cycle> {
        let start = self.links.iter().rposition(|link| link.target == target)?;
        Some(self.cycle_from(start))
    }

    /// The same, but only if the target's script is running.
    pub fn cycle_to_script(&self, target: Node) -> Option<Cycle> {
        let script = Link {
            target,
            asking: Asking::Script,
        };
        let start = self.links.iter().rposition(|link| *link == script)?;
        Some(self.cycle_from(start))
    }

    fn cycle_from(&self, start: usize) -> Cycle {
        let mut targets = self.targets().split_off(start);
        targets.push(targets[0]);
        let has_guess = self.links[start..]
            .iter()
            .any(|link| link.asking == Asking::Guess);
        Cycle { targets, has_guess }
    }
}

/// Displays `a -> b -> c`, without the middle if there are more than `most`.
pub struct Arrows<'a> {
    pub targets: &'a [Node],
    pub most: usize,
}

impl fmt::Display for Arrows<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let left_out = self.most / 2..self.targets.len().saturating_sub(self.most / 2);
        for (index, target) in self.targets.iter().enumerate() {
            if !left_out.contains(&index) {
                write!(formatter, "{}{target}", if index > 0 { " -> " } else { "" })?;
            } else if index == left_out.start {
                write!(formatter, " -> ({} more)", left_out.len())?;
            }
        }
        Ok(())
    }
}
