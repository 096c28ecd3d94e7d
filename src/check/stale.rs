//! Every reason for a target's script to run, in the order in which one would explain them:
//!
//! 1. `in_itself`: its last build, its outputs, its rule and its variables;
//! 2. `in_files`: the dependencies that need no building;
//! 3. `in_target`: those that do, once the checker has looked at them.

use super::classify;
use super::ownership::{self, FileState, Found, Ownership};
use super::reason::{Because, Cause, Reason};
use super::request::{Demand, Request};
use super::verdicts::{Outcome, Role};
use crate::base::error::Result;
use crate::base::text::Printable;
use crate::base::{disk, path};
use crate::files::fingerprint::{Content, Fingerprint, Kind, Stat};
use crate::files::node::Node;
use crate::files::record::{Dependency, Output, Record, Relation, Setup, State};
use crate::files::store::{self, Stored};
use crate::run::process::{is_on, process};
use crate::run::settings::Switch;
use std::sync::Arc;

/// `None` if all is as the script saw it.
pub type Difference = Option<Arc<Reason>>;

pub fn in_itself(
    state: &FileState,
    extras: &[Found],
    rule: Node,
    request: &Request,
    demand: Demand,
) -> Result<Difference> {
    let (target, found) = (state.file, &state.found);
    let because = |cause: Cause| Ok(Some(Reason::new(target, cause)));
    // Like an edited file, an altered folder is not replaced just for being named.
    let is_spared = found.ownership == Ownership::AlteredFolder && !is_on(Switch::Overwrite);
    if demand >= Demand::Force && !is_spared {
        return because(Cause::Forced);
    }
    let is_anothers =
        found.ownership == Ownership::Unrecorded && !found.fingerprint.kind().is_folder();
    if is_anothers && !state.has_run() {
        return because(Cause::Overwrite);
    }
    let record = match (state.own_record(), &state.stored) {
        (Some(record), _) => record,
        (None, Stored::Unreadable) => return because(Cause::Unreadable),
        (None, _) => return because(Cause::NeverBuilt),
    };
    match record.status.state {
        State::Failed => return way_to_failure(&mut vec![target], record).map(Some),
        State::Started | State::Stopped => return because(Cause::CutShort),
        State::Imported => return because(Cause::Imported),
        State::Done => {}
    }
    let output = state.output();
    if let Some(cause) = output.and_then(|output| in_output(output, found)) {
        return because(cause);
    }
    if matches!(record.rule(), Some(then) if then.name != rule.relative_to(target.folder)) {
        return Ok(Some(Reason::differs(target, rule, Cause::OtherRule)));
    }
    if matches!(&record.argument, Some(then) if *then != target.relative_to(rule.folder)) {
        return because(Cause::Renamed);
    }
    if record.is_always && !state.has_run() {
        return because(Cause::Always);
    }
    let is_virtual =
        changes_whenever_built(record.stamp) && output.and_then(|it| it.built).is_none();
    if is_virtual && !state.has_run() && !is_on(Switch::TrackVirtual) {
        return because(Cause::NoOutput);
    }
    if let Some(changed) = record
        .variables
        .iter()
        .find(|it| request.variable(&it.name) != it.value)
    {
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
    match found.ownership {
        Ownership::Missing if output.built.is_some() => Some(Cause::Missing),
        Ownership::Built if output.has_referent && !found.file.path.exists() => {
            Some(Cause::Dangling)
        }
        Ownership::BuiltEarlier => Some(Cause::Outdated),
        ownership if ownership.is_modified() && is_on(Switch::Overwrite) => Some(Cause::Overwrite),
        _ => None,
    }
}

/// The way from a target whose last build failed, through the dependencies that failed with it,
/// down to the script where that began. `way` is that target alone.
fn way_to_failure(way: &mut Vec<Node>, record: &Record) -> Result<Arc<Reason>> {
    let mut next = failed_dependency(way, record)?;
    while let Some(record) = next {
        next = failed_dependency(way, &record)?;
    }
    let bottom = Reason::new(way.remove(way.len() - 1), Cause::Failed);
    Ok(Reason::through(way, Because::Differs, bottom))
}

/// Adds a failed dependency of its last target to `way`, and returns that one's record. Only the
/// last call counts, as the script went on after any earlier failure.
fn failed_dependency(way: &mut Vec<Node>, record: &Record) -> Result<Option<Box<Record>>> {
    let last_call = record
        .calls
        .last()
        .into_iter()
        .flat_map(|call| &call.dependencies);
    for dependency in
        last_call.filter(|it| it.relation == Relation::Target && it.seen.kind() == Kind::Unknown)
    {
        let file = store::writer_of(way[way.len() - 1].folder.resolve(&dependency.name)?)?;
        match Stored::read_head(file)? {
            Stored::Record(record, _)
                if record.status.state == State::Failed && !way.contains(&file) =>
            {
                way.push(file);
                return Ok(Some(record));
            }
            _ => {}
        }
    }
    Ok(None)
}

/// The dependencies of one call that may have to be built.
#[derive(Default)]
pub struct Buildable<'a> {
    /// `None` for sources that have become targets: no record says how the script asks for those.
    pub setup: Option<&'a Setup>,
    pub dependencies: Vec<&'a Dependency>,
    pub files: Vec<Node>,
}

/// The other dependencies are added to `calls`.
pub fn in_files<'a>(
    state: &FileState,
    record: &'a Record,
    calls: &mut Vec<Buildable<'a>>,
) -> Result<Difference> {
    let of_calls = record
        .calls
        .iter()
        .map(|call| (Some(&call.setup), &call.dependencies));
    let mut first: Difference = None;
    for (setup, dependencies) in of_calls.chain([(None, &record.sources)]) {
        let mut buildable = Buildable {
            setup,
            ..Buildable::default()
        };
        // The script will ask for the files after a changed one too. If they are looked at now,
        // their recorded stat data spares hashing them.
        for dependency in dependencies {
            let difference = state
                .file
                .folder
                .resolve(&dependency.name)
                .and_then(|file| {
                    let cause = in_file(state, record, dependency, file, &mut buildable)?;
                    Ok(cause.map(|cause| Reason::differs(state.file, file, cause)))
                });
            if first.is_none() {
                first = difference?;
            }
        }
        if !buildable.files.is_empty() {
            calls.push(buildable);
        }
    }
    match first {
        Some(reason) => Ok(Some(reason)),
        None => in_copies(state.file, record),
    }
}

fn in_file<'a>(
    state: &FileState,
    record: &Record,
    dependency: &'a Dependency,
    file: Node,
    buildable: &mut Buildable<'a>,
) -> Result<Option<Cause>> {
    let seen = &dependency.seen;
    let now: Option<Fingerprint> = match dependency.relation {
        Relation::Absent => return Ok(disk::stat(file.path)?.map(|_| Cause::Created)),
        _ if seen.kind() == Kind::Unknown => return Ok(Some(Cause::Unsure)),
        Relation::Watched => Some(ownership::watch(file, Some(seen))?),
        Relation::Listing => Some(listing(file, &own_files(state.file, record)?)?),
        Relation::Source | Relation::Rule => classify::as_source(file, seen).map(|it| it.file),
        Relation::Target => None,
    };
    if now.is_none() && dependency.relation == Relation::Source && !file.exists() {
        return Ok(Some(Cause::Gone));
    }
    // A symlink may lead to a target.
    if dependency.relation.is_asked_for() && now.map_or(true, |now| now.kind() == Kind::Link) {
        buildable.dependencies.push(dependency);
        buildable.files.push(file);
    }
    Ok(now.and_then(|now| compare(state, record, file, seen, &now)))
}

/// The target, and the extra outputs that its record speaks of.
pub fn own_files(target: Node, record: &Record) -> Result<Vec<Node>> {
    let mut files = vec![target];
    for output in record
        .outputs
        .iter()
        .filter(|output| output.name != target.name)
    {
        files.push(target.folder.resolve(&output.name)?);
    }
    Ok(files)
}

/// The names in a folder that a depfile names, less a target's `own` files. Those move the
/// folder's timestamps too, so then there are none.
pub fn listing(folder: Node, own: &[Node]) -> Result<Fingerprint> {
    let inside: Vec<&[u8]> = own
        .iter()
        .filter(|it| it.folder == folder.as_folder())
        .map(|it| it.name)
        .collect();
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
        originals.push(target.folder.resolve(&dependency.name)?);
        if path::shared_depth(built_in, original) > 0 {
            twins.push(path::relative(built_in, original));
        }
    }
    let twins = target.folder.resolve_all(&twins)?;
    let copy = twins
        .into_iter()
        .find(|twin| !originals.contains(twin) && twin.exists());
    Ok(copy.map(|copy| Reason::differs(target, copy, Cause::Copied)))
}

/// `outcome` is what a look at the dependency of that `index` in the `call` has given.
pub fn in_target(
    state: &FileState,
    record: &Record,
    call: &Buildable,
    index: usize,
    outcome: &Outcome,
) -> Difference {
    let (dependency, file) = (call.dependencies[index], call.files[index]);
    let differs = |cause: Cause| Some(Reason::differs(state.file, file, cause));
    let above = |because: Because| Some(Reason::above(state.file, because));
    let verdict = match (outcome, call.setup) {
        (Outcome::UpToDate(verdict), _) => verdict,
        (Outcome::Failed(_) | Outcome::Stopped, _) => return differs(Cause::FailedInThisRun),
        (Outcome::Stale(below), _)
            if dependency.seen.kind() == Kind::OneBuild && below.is_certain() =>
        {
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
    let now = verdict.file.with_stamp(
        verdict
            .stamp
            .filter(|_| dependency.relation != Relation::Rule),
    );
    if let Some(cause) = compare(state, record, file, &dependency.seen, &now) {
        return differs(cause);
    }
    if is_on(Switch::NoCutoff) && !verdict.asks_for_cutoff && verdict.has_run && !state.has_run() {
        return differs(Cause::Rebuilt);
    }
    None
}

/// Compares what the script has `seen` of a file with what it would see `now`.
fn compare(
    state: &FileState,
    record: &Record,
    file: Node,
    seen: &Fingerprint,
    now: &Fingerprint,
) -> Option<Cause> {
    // Format 1 knew no executable bits, and only the names in a folder output that a link leads to.
    let is_format_1 = state.stored.format() == Some(1);
    let has_same_names = || Content::of_names(file.path, &|_| false).ok() == Some(seen.content);
    match (seen.kind(), now.kind()) {
        (Kind::Names, Kind::Tree) if is_format_1 && has_same_names() => None,
        // Where its members are not known, a target inside a folder could never catch up with that.
        (Kind::Tree, Kind::Tree)
            if state.stored.format() < Some(3) && file.contains(state.file) =>
        {
            None
        }
        _ if seen.content == now.content && seen.executable != now.executable && !is_format_1 => {
            Some(Cause::Mode)
        }
        _ if seen.content == now.content => {
            was_tree_written(record, seen, now).then_some(Cause::Unsure)
        }
        (Kind::Absent, _) => Some(Cause::Created),
        (_, Kind::Absent) => Some(Cause::Gone),
        (_, Kind::Stamp) => Some(Cause::Stamp),
        (_, Kind::OneBuild) if now.stat.inode == 0 => Some(Cause::Ran),
        (_, Kind::OneBuild) => Some(Cause::MarkerRan),
        _ => Some(Cause::Changed),
    }
}

/// Whether a member of a folder output was written while the script of this `record` ran. Other
/// dependencies are looked at when the script ends, but members only once in a run. So this is told
/// afterwards, from the date of the newest.
pub fn was_tree_written(record: &Record, seen: &Fingerprint, now: &Fingerprint) -> bool {
    let (then, date) = (seen.stat, now.stat.mtime);
    let is_newer = seen.kind() == Kind::Tree && now.stat.inode == then.inode && date > then.mtime;
    is_newer && matches!(record.timing, Some(timing) if date <= timing.ended)
}

/// What a script sets before a call, in words: `CFLAGS and its umask`.
fn describe(setup: &Setup) -> String {
    let mut parts: Vec<&[u8]> = setup
        .changes
        .iter()
        .map(|change| &change.name[..])
        .collect();
    parts.extend((setup.has_own_environment && parts.is_empty()).then_some(&b"variables"[..]));
    parts.extend(setup.has_own_umask.then_some(&b"its umask"[..]));
    parts.extend(setup.has_own_flags.then_some(&b"flags"[..]));
    Printable(&parts.join(&b" and "[..])).to_string()
}
