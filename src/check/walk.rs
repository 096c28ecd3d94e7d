//! The checker's walk through a record's dependencies: a call at a time, up to the first real difference.

use crate::base::error::Result;
use crate::base::map::Set;
use crate::check::ask::{Ask, Overlay};
use crate::check::check::{self, Bring};
use crate::check::engine::{Engine, Purpose};
use crate::check::memory::Recalled;
use crate::check::standing::Demand;
use crate::files::fingerprint::{self, Content, Depth, Kind, Print};
use crate::files::reason::{Cause, Why};
use crate::files::record::{Entry, Record, Tag, CHANGED_ENVIRONMENT};
use crate::files::store::Stored;
use crate::files::tree::{self, Folder, Node};
use crate::files::verdict::{Age, Outcome, Role, Verdict};
use crate::{base::disk, base::share::Hold};
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::sync::Arc;

/// The targets of a folder mostly list the same headers, in lines that are equal to the byte. A thread keeps those
/// that it has found true, and so skips them without decoding them or meeting another thread.
struct TrueLines {
    context: Option<(*const Folder, Age)>,
    lines: Set,
}

// Never dropped: a destructor would cost more code than the few threads that end are worth.
thread_local!(static TRUE_LINES: ManuallyDrop<RefCell<TrueLines>> = const {
    ManuallyDrop::new(RefCell::new(TrueLines { context: None, lines: Set::EMPTY }))
});

fn with_true_lines<T>(folder: &Folder, age: Age, look: impl FnOnce(&mut Set) -> T) -> T {
    TRUE_LINES.with(|known| {
        let (mut known, context) = (known.borrow_mut(), Some((folder as *const Folder, age)));
        if known.context != context {
            known.context = context;
            known.lines = Set::EMPTY;
        }
        look(&mut known.lines)
    })
}

pub struct Walk<'a, 'r> {
    pub engine: &'static Engine,
    pub target: Node,
    pub ask: &'a Arc<Ask>,
    pub bring: Bring,
    /// The entries whose content is the same, but whose stat data is not.
    pub fresh: Vec<(Entry<'r>, Print)>,
}

impl<'r> Walk<'_, 'r> {
    pub fn dependencies(&mut self, record: &'r Record) -> Result<Option<Why>> {
        let entries: Vec<Entry> = record.lines.entries().collect();
        let mut rest = &entries[..];
        while !rest.is_empty() {
            let length = 1 + rest[1..]
                .iter()
                .take_while(|entry| entry.tag != Tag::Call)
                .count();
            match self.call(&rest[..length])? {
                None => rest = &rest[length..],
                // A source that has changed is the plainer answer, wherever it stands.
                Some(why)
                    if self.engine.purpose == Purpose::Query && !why.lost && !why.is_certain() =>
                {
                    let changed = self.sources(&rest[length..], self.ask, &mut Vec::new())?;
                    return Ok(changed.or(Some(why)));
                }
                why => return Ok(why),
            }
        }
        Ok(None)
    }

    fn differs(&self, dependency: Node, cause: Cause) -> Option<Why> {
        Some(Why::differs(self.target.path(), dependency.path(), cause))
    }

    fn node(&self, entry: &Entry) -> Result<Node> {
        self.target.folder.resolve(&entry.text())
    }

    /// The variables that the script would set. Where it would now start from another value, the result is unknown.
    fn overlay(&self, call: &[Entry]) -> Overlay {
        let mut overlay = Overlay::new();
        for pair in call.windows(2).filter(|pair| pair[0].tag == Tag::Got) {
            let name = pair[0].text().to_vec();
            let starts_alike = self.ask.variable(self.engine, &name) == pair[0].content();
            overlay.push((
                name,
                if starts_alike {
                    pair[1].content()
                } else {
                    Content::UNKNOWN
                },
            ));
        }
        overlay
    }

    fn call(&mut self, call: &[Entry<'r>]) -> Result<Option<Why>> {
        // What the script asked for in another environment has to be built in that environment, so by the script.
        let own_environment = call[0].tag == Tag::Call && *call[0].text() == *CHANGED_ENVIRONMENT;
        let (bring, overlay): (Bring, Overlay) = if own_environment {
            (check::probe_all, self.overlay(call))
        } else {
            (self.bring, Vec::new())
        };
        let ask = self.ask.below(self.target, true, overlay);
        for pair in call.windows(2).filter(|pair| pair[1].tag == Tag::Twin) {
            let twin = self.node(&pair[1])?;
            if twin != self.node(&pair[0])? && disk::exists(twin.path()) {
                return Ok(self.differs(twin, Cause::Copied));
            }
        }
        let mut targets: Vec<(Entry, Node)> = Vec::new();
        if let Some(why) = self.sources(call, &ask, &mut targets)? {
            return Ok(Some(why));
        }
        if !targets.is_empty() {
            let outcomes = bring(
                self.engine,
                targets.iter().map(|(_, node)| *node).collect(),
                &ask,
                Demand::Check,
            );
            // The most telling reason: a loss, else any but a build that was skipped, and a certain one first.
            let rank = |why: &Why| {
                4 * u8::from(why.lost)
                    + 2 * u8::from(why.cause().1 != Cause::Trouble)
                    + u8::from(why.is_certain())
            };
            let mut best: Option<Why> = None;
            for (&(entry, node), outcome) in targets.iter().zip(&outcomes) {
                let why = self.compare(entry, node, outcome);
                if why.as_ref().map(rank) > best.as_ref().map(rank) {
                    best = why;
                }
            }
            if best.is_some() {
                return Ok(best);
            }
        }
        for entry in call
            .iter()
            .filter(|entry| matches!(entry.tag, Tag::Watch | Tag::Create))
        {
            if let Some(why) = self.watched(*entry)? {
                return Ok(Some(why));
            }
        }
        Ok(None)
    }

    /// Compares the sources, and collects the dependencies that may need building.
    fn sources(
        &mut self,
        entries: &[Entry<'r>],
        ask: &Arc<Ask>,
        targets: &mut Vec<(Entry<'r>, Node)>,
    ) -> Result<Option<Why>> {
        let (folder, age) = (self.target.folder, tree::age());
        for &entry in entries.iter().filter(|entry| entry.tag.is_asked_for()) {
            if entry.tag != Tag::Target
                && with_true_lines(folder, age, |lines| {
                    lines.contains_hashed(entry.line(), entry.hash)
                })
            {
                continue;
            }
            let node = self.node(&entry)?;
            if entry.kind() == Kind::Unknown {
                return Ok(self.differs(node, Cause::Unsure));
            }
            if entry.tag == Tag::Target {
                targets.push((entry, node));
                continue;
            }
            let (recorded, is_popular) = (entry.print(), node.memo.hold().verdict.is_some());
            match check::probe(self.engine, node, ask, Some(recorded)) {
                Outcome::Current(verdict)
                    if verdict.role == Role::Source && verdict.file == recorded =>
                {
                    if is_popular {
                        with_true_lines(folder, age, |lines| {
                            lines.insert_hashed(entry.line(), entry.hash)
                        });
                    }
                }
                Outcome::Stale(_)
                    if entry.tag == Tag::Source && disk::inspect(node.path())?.is_none() =>
                {
                    return Ok(self.differs(node, Cause::Gone));
                }
                Outcome::Stale(_) => targets.push((entry, node)),
                outcome => {
                    if let Some(why) = self.compare(entry, node, &outcome) {
                        return Ok(Some(why));
                    }
                }
            }
        }
        Ok(None)
    }

    fn compare(&mut self, entry: Entry<'r>, node: Node, outcome: &Outcome) -> Option<Why> {
        let verdict: &Verdict = match outcome {
            Outcome::Current(verdict) => verdict,
            Outcome::Stale(why) => return Some(Why::awaits(self.target.path(), why.clone())),
            Outcome::Failed => return self.differs(node, Cause::Unbuildable),
            Outcome::Skipped => return self.differs(node, Cause::Trouble),
        };
        if entry.tag == Tag::Target && verdict.role == Role::Source {
            return self.differs(node, Cause::RuleLost);
        }
        // A rule is read, whatever stamp it has.
        self.compare_print(
            entry,
            node,
            if entry.tag == Tag::Rule {
                verdict.file
            } else {
                verdict.value()
            },
        )
    }

    fn compare_print(&mut self, entry: Entry<'r>, node: Node, now: Print) -> Option<Why> {
        if now.content == entry.content() {
            // A target's own record is the one that vouches for it.
            self.fresh.extend(
                (entry.tag != Tag::Target && now.settled && entry.print() != now)
                    .then_some((entry, now)),
            );
            return None;
        }
        let cause = match (entry.kind(), now.kind()) {
            (Kind::Unknown, _) => Cause::Unsure,
            (Kind::Absent, _) => Cause::Created,
            (_, Kind::Absent) => Cause::Gone,
            (_, Kind::Stamp) => Cause::Stamp,
            (_, Kind::Build) => Cause::Ran,
            _ => Cause::Changed,
        };
        self.differs(node, cause)
    }

    fn watched(&mut self, entry: Entry<'r>) -> Result<Option<Why>> {
        let node = self.node(&entry)?;
        if entry.tag == Tag::Create {
            return Ok(disk::follow(node.path())?.and_then(|_| self.differs(node, Cause::Created)));
        }
        let now = fingerprint::observe(
            node.path(),
            Depth::Names,
            &[Some(entry.print())],
            self.engine.settings.trust,
        )?;
        Ok(self.compare_print(entry, node, now))
    }
}

/// A source or rule that no longer exists, anywhere in the record or below it, where the walk has not come.
/// The target's `rule` may be missing, and about to be made again.
pub fn lost_source(engine: &Engine, target: Node, record: &Record, rule: Node) -> Option<Node> {
    let (mut seen, mut open) = (Set::EMPTY, Vec::new());
    seen.insert(rule);
    let mut look = |target: Node, record: &Record, open: &mut Vec<Node>| {
        for entry in record
            .lines
            .entries()
            .filter(|entry| entry.tag.is_asked_for() || entry.tag == Tag::Maker)
        {
            match target.folder.resolve(&entry.text()) {
                Ok(file)
                    if !seen.insert(file)
                        || matches!(engine.memory.recall(file), Recalled::Holds(_)) => {}
                Ok(file) if matches!(entry.tag, Tag::Target | Tag::Maker) => open.push(file),
                Ok(file) if !disk::exists(file.path()) => return Some(file),
                _ => {}
            }
        }
        None
    };
    let mut lost = look(target, record, &mut open);
    while let (None, Some(below)) = (lost, open.pop()) {
        lost = Stored::read(below)
            .ok()
            .and_then(|stored| look(below, stored.as_record()?, &mut open));
    }
    lost
}
