//! The chain of targets that asked for one another, from the start of the run down to here.

use crate::base::{random, Once};
use crate::files::lines::{Reader, Writer};
use crate::files::node::Node;

/// How a target in a chain asks for the next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Asking {
    /// Its script is running, and its lock is held.
    Script,
    /// Its old record names the next. Its script, were it to run, might no longer ask.
    Guess,
    /// The next is its rule.
    Rule,
    /// It is an extra output, and the next makes it.
    Maker,
    /// It is a symlink, or a folder output with one, that leads to the next.
    Referent,
}

impl Asking {
    /// Whether a cycle through such a step is no error, and is ended by giving that step up.
    pub fn gives_way(self) -> bool {
        matches!(self, Asking::Guess | Asking::Referent)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Link {
    pub target: Node,
    pub asking: Asking,
}

/// One process's replay of a parent's record.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Guess {
    pub parent: Node,
    pub process: u64,
}

impl Guess {
    /// Tells this process from every other.
    pub fn this_process() -> u64 {
        static NUMBER: Once<u64> = Once::new();
        *NUMBER.get_or(random::unique_number)
    }

    pub fn write(self, line: &mut Writer) {
        line.tag("guess")
            .number(self.process)
            .path(self.parent.path);
    }

    /// From such a line, whose tag has been read.
    pub fn read(line: &mut Reader) -> Guess {
        let process = line.number();
        let parent = line.node();
        Guess { parent, process }
    }
}

/// Outermost first.
#[derive(Clone, Default)]
pub struct Chain {
    pub links: Vec<Link>,
}

/// Targets that each ask for the next. The last is the first again.
pub struct Cycle {
    pub targets: Vec<Node>,
    /// One of the steps gives way, so the scripts may have no such cycle.
    pub gives_way: bool,
}

impl Chain {
    pub fn write(&self, line: &mut Writer) {
        for Link { target, asking } in &self.links {
            line.tag("chain").number(*asking as u64).path(target.path);
        }
    }

    /// Adds the link on one of those lines, whose tag has been read.
    pub fn read_link(&mut self, line: &mut Reader) {
        use Asking::*;
        let all = [Script, Guess, Rule, Maker, Referent];
        let asking = all[line.number() as usize % all.len()];
        let target = line.node();
        self.links.push(Link { target, asking });
    }

    pub fn targets(&self) -> Vec<Node> {
        self.links.iter().map(|link| link.target).collect()
    }

    pub fn running_scripts(&self) -> usize {
        let is_script = |link: &&Link| link.asking == Asking::Script;
        self.links.iter().filter(is_script).count()
    }

    pub fn is_running(&self, target: Node) -> bool {
        let asking = Asking::Script;
        self.links.contains(&Link { target, asking })
    }

    /// The cycle that asking for `target` closes. It must be in the chain.
    pub fn cycle_to(&self, target: Node) -> Cycle {
        let mut targets = self.targets();
        let start = targets.iter().position(|&it| it == target).unwrap_or(0);
        // Where its script is running, nothing above that is part of the cycle.
        let is_script = |link: &Link| link.target == target && link.asking == Asking::Script;
        let start = self.links.iter().rposition(is_script).unwrap_or(start);
        targets.drain(..start);
        targets.push(target);
        let gives_way = self.links[start..].iter().any(|it| it.asking.gives_way());
        Cycle { targets, gives_way }
    }
}

/// `a -> b -> c`, without the middle if there are more than `most`.
pub fn arrows(targets: &[Node], most: usize) -> String {
    let mut names: Vec<String> = targets.iter().map(Node::to_string).collect();
    if names.len() > most {
        names[most / 2] = format!("({} more)", names.len() - most);
        names.drain(most / 2 + 1..names.len() - most / 2);
    }
    names.join(" -> ")
}
