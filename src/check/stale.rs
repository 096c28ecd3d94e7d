//! The reasons for a target's script to run, in the order in which one would explain them:
//!
//! 1. `in_itself`: its last build, its outputs, its rule and its variables;
//! 2. `in_files`: the dependencies that need no building;
//! 3. `in_target`: those that do, once the checker has looked at them.
//!
//! `checker.rs` adds only those that leave nothing to compare: a cycle, an error.

use super::checker;
use super::look::Look;
use super::ownership::{self, Found, Owner};
use super::reason::{Because, Cause, Reason};
use super::request::{Demand, Request};
use super::verdicts::{Outcome, Role};
use crate::base::{disk, path, threads, Printable, Result};
use crate::files::fingerprint::{Content, Fingerprint, Kind, Stat};
use crate::files::node::Node;
use crate::files::record::{Call, Dependency, Output, Record, Relation, Setup, State, Variable};
use crate::files::store::{self, Stored};
use crate::run::process::{is_on, process};
use crate::run::settings::Switch;
use std::sync::Arc;

/// `None` if all is as the script saw it.
pub type Difference = Option<Arc<Reason>>;

pub fn in_itself(
    look: &Look,
    extras: &[Found],
    rule: Node,
    request: &Request,
    demand: Demand,
) -> Result<Difference> {
    let (target, found) = (look.file, &look.now);
    let because = |cause: Cause| Ok(Some(Reason::new(target, cause)));
    let is_users = found.owner == Owner::User;
    if is_users && matches!(look.records.own, Stored::Nothing) && request.knows_as_target(target) {
        return because(Cause::RecordLost);
    }
    // Like an edited file, an altered folder is not replaced just for being named.
    let is_spared = found.is_altered_folder() && !is_on(Switch::OVERWRITE);
    if demand >= Demand::Force && !is_spared {
        return because(Cause::Forced);
    }
    if is_users && !found.is_folder() && !look.has_run() {
        return because(Cause::Overwrite);
    }
    let record = match (look.record(), &look.records.own) {
        (Some(record), _) => record,
        (None, Stored::Unreadable) => return because(Cause::Unreadable),
        (None, _) => return because(Cause::NeverBuilt),
    };
    match record.status.state {
        State::Failed => return way_to_failure(Vec::new(), target, record).map(Some),
        State::Started | State::Stopped => return because(Cause::CutShort),
        State::Imported => return because(Cause::Imported),
        State::Forgotten => return because(Cause::NeverBuilt),
        State::Done => {}
    }
    let output = look.output();
    if let Some(cause) = output.and_then(|output| in_output(output, found)) {
        return because(cause);
    }
    if matches!(record.rule(), Some(then) if then.name != rule.relative_to(target.folder)) {
        return Ok(Some(Reason::differs(target, rule, Cause::OtherRule)));
    }
    if matches!(&record.argument, Some(then) if *then != target.relative_to(rule.folder)) {
        return because(Cause::Renamed);
    }
    if record.is_always && !look.has_run() {
        return because(Cause::Always);
    }
    let has_output = matches!(output, Some(output) if output.built.is_some());
    let is_virtual = changes_whenever_built(record.stamp) && !has_output;
    if is_virtual && !look.has_run() && !is_on(Switch::TRACK_VIRTUAL) {
        return because(Cause::NoOutput);
    }
    let has_changed = |then: &&Variable| request.variable(&then.name) != then.value;
    if let Some(changed) = record.variables.iter().find(has_changed) {
        let name = Printable(&changed.name).to_string();
        return Ok(Some(Reason::detailed(target, Cause::Variable, name)));
    }
    for (output, extra) in record.extras().zip(extras) {
        if let Some(cause) = in_output(output, extra) {
            return Ok(Some(Reason::differs(target, extra.file, cause)));
        }
        if store::writer_of(extra.file)? != target {
            return Ok(Some(Reason::differs(target, extra.file, Cause::Unreadable)));
        }
    }
    Ok(None)
}

/// Whether a target with this stamp has no output, or is a marker. Neither says anything by its
/// content.
pub fn changes_whenever_built(stamp: Option<Content>) -> bool {
    matches!(stamp, Some(stamp) if stamp.kind == Kind::OneBuild)
}

/// What is wrong with one of the script's outputs, if anything.
fn in_output(output: &Output, found: &Found) -> Option<Cause> {
    for (then, now) in output.members.iter().zip(&found.members) {
        if !now.fingerprint.exists() {
            return Some(Cause::MemberMissing);
        }
        if then.has_referent && !now.has_referent && then.fingerprint.is_like(&now.fingerprint) {
            return Some(Cause::Dangling);
        }
    }
    let is_dangling = || output.has_referent && !found.file.path.exists();
    match found.owner {
        Owner::Nobody | Owner::User if output.built.is_some() => Some(Cause::Missing),
        Owner::LAST_BUILD if is_dangling() => Some(Cause::Dangling),
        Owner::EARLIER_BUILD => Some(Cause::Outdated),
        Owner::Edited if is_on(Switch::OVERWRITE) => Some(Cause::Overwrite),
        _ => None,
    }
}

/// The way from a target whose last build failed, through the dependencies that failed with it,
/// down to the script where that began. Only a script's last call counts, as it went on after any
/// earlier failure.
fn way_to_failure(mut way: Vec<Node>, target: Node, record: &Record) -> Result<Arc<Reason>> {
    let asked_for = record.calls.last().into_iter().flat_map(Call::targets);
    for dependency in asked_for.filter(|it| it.seen.kind() == Kind::Unknown) {
        let file = store::writer_of(target.named(&dependency.name)?)?;
        if let Stored::Record(below, _) = Stored::read_head(file)? {
            if below.status.state == State::Failed && file != target && !way.contains(&file) {
                way.push(target);
                return threads::recurse(way.len(), || way_to_failure(way, file, &below));
            }
        }
    }
    let bottom = Reason::new(target, Cause::Failed);
    Ok(Reason::through(&way, Because::Differs, bottom))
}

/// The dependencies of one call that may have to be built.
pub struct Buildable<'a> {
    look: &'a Look,
    /// `None` for sources that have become targets: no record says how the script asks for those.
    pub setup: Option<&'a Setup>,
    pub dependencies: Vec<&'a Dependency>,
    pub files: Vec<Node>,
}

/// What comes of comparing the dependencies that need no building.
pub struct Compared<'a> {
    pub difference: Difference,
    /// The other dependencies, call by call.
    pub calls: Vec<Buildable<'a>>,
}

impl Buildable<'_> {
    /// The request that the call would make, if the target is asked for by `above`.
    pub fn request<'a>(&self, above: &'a Request) -> Request<'a> {
        above.for_recorded_call(self.look.file, self.setup.unwrap_or(&Setup::default()))
    }
}

pub fn in_files<'a>(look: &'a Look, record: &'a Record) -> Result<Compared<'a>> {
    let mut calls: Vec<Buildable> = Vec::new();
    let setups = record.calls.iter().map(|call| Some(&call.setup));
    let of_calls = setups.zip(record.calls.iter().map(|call| &call.dependencies));
    let mut first: Difference = None;
    for (setup, dependencies) in of_calls.chain([(None, &record.sources)]) {
        let mut buildable = Buildable {
            look,
            setup,
            dependencies: Vec::new(),
            files: Vec::new(),
        };
        // The script will ask for the files after a changed one too. If they are looked at now,
        // their recorded stat data spares hashing them.
        for dependency in dependencies {
            let difference = in_file(dependency, &mut buildable);
            if first.is_none() {
                first = difference?;
            }
        }
        if !buildable.files.is_empty() {
            calls.push(buildable);
        }
    }
    let difference = match first {
        Some(reason) => Some(reason),
        None => in_copies(look.file, record)?,
    };
    Ok(Compared { difference, calls })
}

fn in_file<'a>(dependency: &'a Dependency, call: &mut Buildable<'a>) -> Result<Difference> {
    let (look, target, seen) = (call.look, call.look.file, &dependency.seen);
    let file = target.named(&dependency.name)?;
    let differs = |cause: Option<Cause>| Ok(cause.map(|it| Reason::differs(target, file, it)));
    let now: Option<Fingerprint> = match dependency.relation {
        Relation::Absent => return differs(disk::stat(file.path)?.map(|_| Cause::Created)),
        _ if seen.kind() == Kind::Unknown => return differs(Some(Cause::Unsure)),
        Relation::Watched => Some(ownership::watch(file, Some(seen))?),
        Relation::Listing => Some(listing(file, &own_files(look)?)?),
        Relation::Source | Relation::Rule => checker::as_source(file, seen).map(|it| it.file),
        Relation::Target => None,
    };
    if now.is_none() && dependency.relation == Relation::Source && !file.exists() {
        return differs(Some(Cause::Gone));
    }
    // A symlink may lead to a target.
    if dependency.relation.is_asked_for() && now.map_or(true, |now| now.kind() == Kind::Link) {
        call.dependencies.push(dependency);
        call.files.push(file);
    }
    differs(now.and_then(|now| compare(look, file, seen, &now)))
}

/// The target, and the extra outputs that its record speaks of.
pub fn own_files(look: &Look) -> Result<Vec<Node>> {
    let mut files = look.records.other_outputs()?;
    files.push(look.file);
    Ok(files)
}

/// The names in a folder that a depfile names, less a target's `own` files. Those move the
/// folder's timestamps too, so then there are none.
pub fn listing(folder: Node, own: &[Node]) -> Result<Fingerprint> {
    let inside = own.iter().filter(|it| it.folder == folder.as_folder());
    let inside: Vec<&[u8]> = inside.map(|it| it.name).collect();
    let mut fingerprint = Fingerprint::ABSENT;
    if let Some(found) = folder.lstat()?.filter(|found| found.is_dir()) {
        fingerprint.content = Content::of_names(folder.path, &|name| inside.contains(&name))?;
        if inside.is_empty() {
            fingerprint.stat = Stat::of(&found);
        }
    }
    Ok(fingerprint)
}

/// If the project has been copied, a file that was named by its absolute path has a twin in the
/// copy, which the script might now name instead.
fn in_copies(target: Node, record: &Record) -> Result<Difference> {
    if record.twins.is_empty() && !record.has_moved(target.folder.path) {
        return Ok(None);
    }
    let built_in = path::from(record.built_in.as_deref().unwrap_or_default());
    let mut originals: Vec<Node> = Vec::new();
    let mut twins = record.twins.clone();
    for dependency in record.dependencies().filter(|it| it.name.starts_with(b"/")) {
        let original = path::from(&dependency.name);
        originals.push(target.named(&dependency.name)?);
        if path::shared_depth(built_in, original) > 0 {
            twins.push(path::relative(built_in, original));
        }
    }
    let mut twins = target.folder.resolve_all(&twins)?.into_iter();
    let copy = twins.find(|twin| !originals.contains(twin) && twin.exists());
    Ok(copy.map(|copy| Reason::differs(target, copy, Cause::Copied)))
}

/// `now` is what a look at the dependency of that `index` in the `call` has given.
pub fn in_target(call: &Buildable, index: usize, now: &Outcome) -> Difference {
    let (look, dependency, file) = (call.look, call.dependencies[index], call.files[index]);
    let differs = |cause: Cause| Some(Reason::differs(look.file, file, cause));
    let above = |because: Because| Some(Reason::above(look.file, because));
    let is_marker = dependency.seen.kind() == Kind::OneBuild;
    let verdict = match (now, call.setup) {
        (Outcome::UpToDate(verdict), _) => verdict,
        (Outcome::Failed(_) | Outcome::Stopped, _) => return differs(Cause::FailedInThisRun),
        (Outcome::Stale(below), _) if is_marker && below.is_certain() => {
            return above(Because::Differs(below.clone()))
        }
        (Outcome::Stale(below), Some(setup)) if !setup.is_plain() => {
            return above(Because::NeedsScript(below.clone(), describe(setup)))
        }
        (Outcome::Stale(below), _) => return above(Because::Awaits(below.clone())),
    };
    if dependency.relation == Relation::Target && verdict.role == Role::Source {
        return match process().rules.find(file) {
            Ok(Some(_)) if !store::has_record(file) => {
                above(Because::Awaits(Reason::new(file, Cause::RecordLost)))
            }
            _ => differs(Cause::RuleLost),
        };
    }
    // A rule is read, whatever stamp it has.
    let is_rule = dependency.relation == Relation::Rule;
    let now = verdict.file.with_stamp(verdict.stamp.filter(|_| !is_rule));
    if let Some(cause) = compare(look, file, &dependency.seen, &now) {
        return differs(cause);
    }
    if is_on(Switch::NO_CUTOFF) && !verdict.asks_for_cutoff && verdict.has_run && !look.has_run() {
        return differs(Cause::Rebuilt);
    }
    None
}

/// Compares what the script has `seen` of a file with what it would see `now`.
fn compare(look: &Look, file: Node, seen: &Fingerprint, now: &Fingerprint) -> Option<Cause> {
    // Format 1 knew no executable bits, and only the names in a folder output that a link leads to.
    let is_format_1 = look.records.own.format() == Some(1);
    let has_same_names = || Content::of_names(file.path, &|_| false).ok() == Some(seen.content);
    let is_in_old_folder = || look.records.own.format() < Some(3) && file.contains(look.file);
    let is_same = seen.content == now.content;
    match (seen.kind(), now.kind()) {
        (Kind::Names, Kind::Tree) if is_format_1 && has_same_names() => None,
        // Where its members are not known, a target inside a folder could never catch up with that.
        (Kind::Tree, Kind::Tree) if is_in_old_folder() => None,
        _ if is_same && seen.executable != now.executable && !is_format_1 => Some(Cause::Mode),
        _ if is_same => None,
        (Kind::Absent, _) => Some(Cause::Created),
        (_, Kind::Absent) => Some(Cause::Gone),
        (_, Kind::Stamp) => Some(Cause::Stamp),
        (_, Kind::OneBuild) if !now.has_file() => Some(Cause::Ran),
        (_, Kind::OneBuild) => Some(Cause::MarkerRan),
        _ => Some(Cause::Changed),
    }
}

/// What a script sets before a call, in words: `CFLAGS and its umask`.
fn describe(setup: &Setup) -> String {
    let mut parts: Vec<&[u8]> = setup.changes.iter().map(|it| &it.name[..]).collect();
    parts.extend((setup.has_own_environment && parts.is_empty()).then_some(&b"variables"[..]));
    parts.extend(setup.has_own_umask.then_some(&b"its umask"[..]));
    parts.extend(setup.has_own_flags.then_some(&b"flags"[..]));
    Printable(&parts.join(&b" and "[..])).to_string()
}
