//! Where an output comes from, and what has become of that since.
//!
//! A default rule matches files that it knows nothing of: one whose own rule is gone may have moved
//! into it, or may be a source now. These are the facts by which `builder/fate.rs` tells.

use super::ownership::{self, Found, Records};
use crate::base::{Result, Set};
use crate::files::fingerprint::Kind;
use crate::files::membership::Membership;
use crate::files::node::Node;
use crate::files::record::{Dependency, Origin, Record, Relation, State};
use crate::files::rule;
use crate::files::store::{self, Stored};
use crate::run::process::process;

pub struct Heritage {
    /// The target whose script wrote the file.
    writer: Node,
    origin: Origin,
}

impl Heritage {
    /// That of the outputs of the script that the records speak of.
    pub fn of_script(records: &Records) -> Option<Heritage> {
        let build = records.build()?;
        Some(Heritage {
            writer: build.target,
            origin: build.record.origin()?,
        })
    }

    /// `None` unless redo has written what is there `now`, be it edited since.
    pub fn of(records: &Records, now: &Found) -> Option<Heritage> {
        let is_output = now.exists() && now.is_recorded && records.output().is_some();
        is_output.then(|| Heritage::of_script(records))?
    }

    fn exists(&self, name: &[u8]) -> bool {
        matches!(self.writer.named(name), Ok(file) if file.path.exists())
    }

    pub fn has_lost_its_rule(&self) -> bool {
        !self.exists(&self.origin.rule)
    }

    pub fn has_lost_an_input(&self) -> bool {
        !self.origin.inputs.iter().all(|name| self.exists(name))
    }

    /// Whether this `rule` wrote it, when it ran for this `target`.
    pub fn is_by(&self, rule: Node, target: Node) -> bool {
        target == self.writer && target.name_for(rule) == self.origin.rule
    }

    /// Whether the build of `target` in this `record` is by the same rule, with the same text.
    pub fn is_repeated_by(&self, target: Node, record: &Record) -> bool {
        let is_same = |new: Origin| new.rule == self.origin.rule && new.text == self.origin.text;
        target == self.writer && record.as_origin().map_or(false, is_same)
    }

    /// Whether it falls to a default rule that has not built it yet.
    pub fn is_inherited(&self) -> Result<bool> {
        let is_heir = |it: Node| rule::is_default(it, self.writer) && !self.is_by(it, self.writer);
        Ok(process().rules.find(self.writer)?.map_or(false, is_heir))
    }
}

/// Whether an unedited output is known not to match its sources. One that has lost an input is not:
/// that is how a file looks that has been committed in place of them.
pub fn is_known_stale(records: &Records, now: &Found) -> bool {
    let (build, heritage) = match (records.build(), Heritage::of(records, now)) {
        (Some(build), Some(heritage)) if now.owner.is_redo() => (build, heritage),
        _ => return false,
    };
    if build.record.status.state != State::Done {
        return true;
    }
    !heritage.has_lost_an_input() && has_changed_source(build.target)
}

/// Whether a source of the target's last build has changed since, or one below those. What cannot be
/// read counts as changed.
pub fn has_changed_source(target: Node) -> bool {
    let mut seen: Set<Node> = Set::default();
    let mut open = vec![target];
    while let Some(target) = open.pop() {
        if seen.insert(target) && has_changed_input(target, &mut open).unwrap_or(true) {
            return true;
        }
    }
    false
}

/// The targets among the inputs are added to `below`.
fn has_changed_input(target: Node, below: &mut Vec<Node>) -> Result<bool> {
    let stored = Stored::read(target)?;
    for dependency in stored.record().into_iter().flat_map(Record::dependencies) {
        let file = target.named(&dependency.name)?;
        if has_changed(file, dependency)? {
            return Ok(true);
        }
        if dependency.relation == Relation::Target {
            below.push(store::writer_of(file)?);
        } else if let Some(membership) = Membership::of(file) {
            below.push(membership.writer());
        }
    }
    Ok(false)
}

/// A target counts too, since it may have been built from its changed source already.
fn has_changed(file: Node, dependency: &Dependency) -> Result<bool> {
    let seen = &dependency.seen;
    match seen.kind() {
        Kind::Absent => Ok(file.path.exists()),
        // The names in a listed folder are only comparable if none was left out.
        Kind::Names if !seen.has_file() => Ok(false),
        Kind::File | Kind::Link | Kind::Names | Kind::Tree => {
            let now = ownership::watch(file, Some(seen))?;
            let has_other_mode =
                !dependency.relation.is_built() && now.executable != seen.executable;
            Ok(now.exists() && (now.content != seen.content || has_other_mode))
        }
        Kind::Stamp => {
            let stamp = Stored::read_head(file)?.record().and_then(|it| it.stamp);
            Ok(matches!(stamp, Some(stamp) if stamp != seen.content))
        }
        _ => Ok(false),
    }
}
