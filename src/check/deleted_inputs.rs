//! Is a target still wanted? Not surely, if something below it has been deleted.
//!
//! When `b.c` goes, a script that globs no longer asks for `b.o`, and building that would fail.
//! Any script above may be the one that globs, so nothing above a loss is built on a guess.

use super::reason::{Cause, Reason};
use super::verdicts;
use crate::base::{threads, Locked, Map, Once};
use crate::files::fingerprint::Kind;
use crate::files::membership::Membership;
use crate::files::node::Node;
use crate::files::record::{Dependency, Record, Relation};
use crate::files::store::{self, Stored};
use crate::files::view::{self, Generation};
use std::sync::{Arc, Mutex};

/// The way from a target down to a source, a rule or a record that no longer exists.
type Loss = Option<Arc<Reason>>;

/// `record` is the target's, if that has been read already.
pub fn find(target: Node, record: Option<&Record>) -> Loss {
    search(target, record, &mut Vec::new())
}

/// `way` has the targets that the search is inside of. Old records may form a cycle.
fn search(target: Node, record: Option<&Record>, way: &mut Vec<Node>) -> Loss {
    static KNOWN: Once<Mutex<Map<Node, (Loss, Generation)>>> = Once::new();
    let (known, generation) = (KNOWN.get_or(Mutex::default), view::generation());
    if let Some((loss, then)) = known.locked().get(&target) {
        // A script may mend a loss.
        if loss.is_none() || *then == generation {
            return loss.clone();
        }
    }
    if way.contains(&target) {
        return None;
    }
    way.push(target);
    let loss = threads::recurse(way.len(), || match record {
        Some(record) => Ok(in_record(target, record, way)),
        None => Ok(in_stored(target, way)),
    });
    way.pop();
    let loss = loss.unwrap_or(None);
    known.locked().insert(target, (loss.clone(), generation));
    loss
}

fn in_stored(target: Node, way: &mut Vec<Node>) -> Loss {
    if matches!(verdicts::holding(target), Some(it) if it.is_conclusion())
        && store::has_record(target)
    {
        return None;
    }
    match Stored::read(target).ok()? {
        Stored::Record(record, _) => in_record(target, &record, way),
        Stored::Nothing if target.exists() => Some(Reason::new(target, Cause::RECORD_LOST)),
        Stored::Nothing => Some(Reason::new(target, Cause::GONE)),
        Stored::Unreadable => None,
    }
}

fn in_record(target: Node, record: &Record, way: &mut Vec<Node>) -> Loss {
    let mut dependencies = record.dependencies();
    let below = match &record.maker {
        Some(maker) => search(target.named(maker).ok()?, None, way),
        None => dependencies.find_map(|it| in_dependency(target, it, way)),
    };
    Some(Reason::because_of(target, below?))
}

fn in_dependency(target: Node, dependency: &Dependency, way: &mut Vec<Node>) -> Loss {
    let file = target.named(&dependency.name).ok()?;
    // If the script asked for it and did not get it, it may never have existed.
    let was_there = dependency.seen.kind() != Kind::Unknown;
    let is_there = || verdicts::holding(file).is_some() || file.exists();
    match dependency.relation {
        Relation::Target | Relation::Watched if store::has_record(file) => search(file, None, way),
        Relation::Target if was_there => search(file, None, way),
        Relation::Member => match Membership::of(file) {
            Some(membership) => search(membership.folder, None, way),
            None => (!is_there()).then(|| Reason::new(file, Cause::GONE)),
        },
        Relation::Source | Relation::Rule if is_there() => None,
        Relation::Rule if store::has_record(file) => search(file, None, way),
        Relation::Source | Relation::Rule => Some(Reason::new(file, Cause::GONE)),
        _ => None,
    }
}
