//! Is a target still wanted? Not surely, if something below it has been deleted.
//!
//! When `b.c` goes, a script that globs no longer asks for `b.o`, and building that would fail.
//! Any script above may be the one that globs, so nothing above a loss is built on a guess.

use crate::base::threads::{self, Locked};
use crate::files::fingerprint::Kind;
use crate::files::node::Node;
use crate::files::reason::{Because, Cause, Reason};
use crate::files::record::{Dependency, Record, Relation};
use crate::files::store::{self, Stored};
use crate::files::verdict::{LossMemo, Role};
use crate::run::verdicts::Verdicts;
use std::sync::Arc;

/// The way from `target` down to a source, a rule or a record that no longer exists. `record` is
/// the target's, if that has been read already.
pub fn find(target: Node, record: Option<&Record>, verdicts: &Verdicts) -> Option<Arc<Reason>> {
    Search {
        verdicts,
        way: Vec::new(),
    }
    .target(target, record)
}

struct Search<'a> {
    verdicts: &'a Verdicts,
    /// The targets that the search is inside of. Old records may form a cycle.
    way: Vec<Node>,
}

impl Search<'_> {
    fn target(&mut self, target: Node, record: Option<&Record>) -> Option<Arc<Reason>> {
        let generation = target.view().generation();
        let known = target.memo.locked().loss.clone();
        match known {
            LossMemo::Intact => return None,
            LossMemo::Lost(reason, then) if then == generation => return Some(reason),
            _ if self.way.contains(&target) => return None,
            _ => {}
        }
        self.way.push(target);
        let loss = threads::recurse(self.way.len(), || match record {
            Some(record) => self.record(target, record),
            None => self.stored(target),
        });
        self.way.pop();
        let loss = loss.flatten();
        target.memo.locked().loss = match &loss {
            Some(reason) => LossMemo::Lost(reason.clone(), generation),
            None => LossMemo::Intact,
        };
        loss
    }

    fn stored(&mut self, target: Node) -> Option<Arc<Reason>> {
        if matches!(self.verdicts.recall(target), Some(verdict) if verdict.role != Role::Watched) {
            return None;
        }
        match Stored::read(target).ok()? {
            Stored::Record(record, _) => self.record(target, &record),
            Stored::Nothing if target.exists() => Some(Reason::new(target, Cause::RecordLost)),
            Stored::Nothing => Some(Reason::new(target, Cause::Gone)),
            Stored::Unreadable => None,
        }
    }

    fn record(&mut self, target: Node, record: &Record) -> Option<Arc<Reason>> {
        let below = match &record.maker {
            Some(maker) => self.target(target.folder.resolve(maker).ok()?, None),
            None => record
                .dependencies()
                .find_map(|dependency| self.dependency(target, dependency)),
        };
        Some(Reason::above(target, Because::Differs(below?)))
    }

    fn dependency(&mut self, target: Node, dependency: &Dependency) -> Option<Arc<Reason>> {
        if !dependency.relation.is_asked_for() {
            return None;
        }
        let file = target.folder.resolve(&dependency.name).ok()?;
        match dependency.relation {
            // The script asked for it and did not get it, so it may never have existed.
            Relation::Target
                if dependency.seen.kind() == Kind::Unknown && !store::has_record(file) =>
            {
                None
            }
            Relation::Target => self.target(file, None),
            _ if self.verdicts.recall(file).is_some() || file.exists() => None,
            Relation::Rule if store::has_record(file) => self.target(file, None),
            _ => Some(Reason::new(file, Cause::Gone)),
        }
    }
}
