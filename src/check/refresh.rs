//! Bringing the record of a target that is up to date into line with the present: newer stat data,
//! which spares the next run some hashing, and whatever an older format did not know.

use super::look::Look;
use super::ownership::{self, Found};
use super::request::Request;
use super::verdict::Verdict;
use super::{links, set_above, variables, verdicts};
use crate::files::fingerprint::{Fingerprint, Kind};
use crate::files::node::{Node, Route};
use crate::files::record::{Dependency, Output, Record, Relation, Variable};
use crate::files::record_format::{Format, FORMAT};
use crate::files::store::{self, Stored};
use std::sync::Arc;

/// The file of this `look` is up to date by this `rule`, and so are its `extras`.
pub fn refresh(look: Look, extras: &[Found], rule: Node, request: &Request) {
    let target = look.file;
    let (mut record, signature) = match look.records.own {
        Stored::Record(record, signature) => (record, signature),
        _ => return,
    };
    let mut has_newer_stats = false;
    let mut must_grow = signature.format < FORMAT || record.has_moved(target.folder.path);
    let mut extras = extras.iter();
    for output in &mut record.outputs {
        let own = Some(&look.now).filter(|_| output.name == target.name);
        if let Some(found) = if output.is_extra { extras.next() } else { own } {
            has_newer_stats |= refresh_output(output, found);
            if output.members.is_empty() && !found.members.is_empty() {
                output.members = found.members.clone();
                must_grow = true;
            }
            if signature.format < FORMAT {
                output.attributes = found.attributes_on_disk(target);
            }
        }
    }
    for dependency in record.dependencies_mut() {
        if dependency.relation.has_own_stat() {
            let now = present(target, dependency).unwrap_or(Fingerprint::UNKNOWN);
            has_newer_stats |= dependency.seen.refresh(&now);
        }
    }

    if must_grow {
        if signature.format < FORMAT {
            upgrade(&mut record, signature.format, target, rule);
            record.set_above = set_above::for_request(request).unwrap_or_default();
        }
        record.status.is_warned = false;
        record.note_place(target.folder.path);
        return store::rewrite(target, &signature, &record);
    }
    if has_newer_stats {
        store::refresh(target, &signature, &record);
    }
    if record.status.is_warned {
        store::set_warned(target, &signature, false);
    }
}

/// Returns whether any of the stat data was due.
pub fn refresh_output(output: &mut Output, found: &Found) -> bool {
    let built = output.built.as_mut();
    let mut was_due = built.map_or(false, |built| built.refresh(&found.fingerprint));
    for (then, now) in output.members.iter_mut().zip(&found.members) {
        was_due |= then.fingerprint.refresh(&now.fingerprint);
    }
    was_due
}

/// What the check has just seen of a dependency.
fn present(target: Node, dependency: &Dependency) -> Option<Fingerprint> {
    let verdict = verdicts::holding(target.named(&dependency.name).ok()?)?;
    Some(match dependency.relation {
        Relation::Source | Relation::Target | Relation::Member => verdict.as_dependency(),
        _ => verdict.file,
    })
}

/// Takes for granted that what the older format did not record was then as it is now.
fn upgrade(record: &mut Record, format: Format, target: Node, rule: Node) {
    upgrade_format_3(record, rule);
    if format < 3 {
        upgrade_format_2(record, target);
    }
    if format < 2 {
        upgrade_format_1(record, target, rule);
    }
}

/// It did not know the value of `PWD`.
fn upgrade_format_3(record: &mut Record, rule: Node) {
    for Variable { name, value } in &mut record.variables {
        *value = variables::set_for_rule(name, rule).unwrap_or(*value);
    }
}

/// It did not follow the links among a folder's members.
fn upgrade_format_2(record: &mut Record, target: Node) {
    for call in &mut record.calls {
        let verdict = |it: &Dependency| verdicts::holding(target.named(&it.name).ok()?);
        let verdicts: Vec<Arc<Verdict>> = call.dependencies.iter().filter_map(verdict).collect();
        for link in verdicts.iter().flat_map(|folder| &folder.links) {
            let mut route = Route::default();
            let _ = links::follow(*link, &mut route);
            for file in route.links {
                if let Ok(seen) = ownership::watch(file, None) {
                    call.add(Relation::Watched, target.name_for(file), seen);
                }
            }
        }
    }
}

fn upgrade_format_1(record: &mut Record, target: Node, rule: Node) {
    record.argument = Some(target.relative_to(rule.folder));
    for output in &mut record.outputs {
        let is_link = matches!(output.built, Some(built) if built.kind() == Kind::Link);
        output.has_referent = is_link && target.folder.join(&[&output.name]).exists();
    }
    for dependency in record.dependencies_mut() {
        let now = present(target, dependency).filter(|_| dependency.relation != Relation::Absent);
        dependency.seen = now.unwrap_or(dependency.seen);
    }
    for call in &mut record.calls {
        let sources = call.dependencies.iter().filter(|it| it.is_plain_source());
        record.sources.extend(sources.cloned());
        call.dependencies.retain(|it| !it.is_plain_source());
    }
}
