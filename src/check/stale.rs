//! The reasons for a target's script to run, in the order in which one would explain them:
//!
//! 1. `in_itself`: its last build, its outputs, its rule and its variables;
//! 2. `in_files`: the dependencies that need no building;
//! 3. `in_target`: those that do, once the checker has looked at them.
//!
//! A new reason is an `if` with its words. Only those that other code acts on have names.

use super::look::Look;
use super::ownership::{self, Found, Owner};
use super::reason::{Because, Cause, Reason};
use super::request::{Demand, Request};
use super::verdict::{Outcome, Role};
use super::{checker, leaves, set_above, variables};
use crate::base::{disk, path, threads, Printable, Result};
use crate::files::fingerprint::{Content, Fingerprint, Kind, Stat};
use crate::files::node::Node;
use crate::files::record::{Call, Dependency, Output, Record, Relation, Setup, State, Variable};
use crate::files::store::{self, Stored};
use crate::files::view;
use crate::run::process::{is_on, process};
use crate::run::settings::Switch;
use std::sync::Arc;

/// `None` if all is as the script saw it.
pub type Difference = Option<Arc<Reason>>;

impl Cause {
    pub const ALWAYS: Cause = Cause("calls redo-always");
    pub const NO_OUTPUT: Cause = Cause("has no output");
    pub const VARIABLE: Cause = Cause("variable changed");
    pub const OTHER_RULE: Cause = Cause("is now the rule");
    pub const RECORD_LOST: Cause = Cause("was a target, but its record is gone");
    pub const MISSING: Cause = Cause("file is missing");
    pub const DANGLING: Cause = Cause("what it links to is gone");
    pub const CHANGED: Cause = Cause("content changed");
    pub const EXECUTABLE: Cause = Cause("executable bit changed");
    pub const GONE: Cause = Cause("no longer exists");
    // These two leave nothing to compare, so it is the checker that meets them.
    pub const CYCLE: Cause = Cause("records form a cycle");
    pub const TROUBLE: Cause = Cause("cannot be checked");
}

const OVERWRITE: Cause = Cause("not redo's output, and --overwrite is given");
const UNREADABLE: Cause = Cause("record is unreadable, or another redo's");
const CREATED: Cause = Cause("now exists");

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
        return because(Cause::RECORD_LOST);
    }
    // Like an edited file, an altered folder is not replaced just for being named.
    let is_spared = found.is_altered_folder() && !is_on(Switch::OVERWRITE);
    if demand >= Demand::Force && !is_spared {
        return because(Cause("asked for by redo or -f"));
    }
    if is_users && !found.is_folder() && !look.has_run() {
        return because(OVERWRITE);
    }
    if matches!(look.records.own, Stored::Unreadable) {
        return because(UNREADABLE);
    }
    let record = match look.record() {
        Some(record) => record,
        None => return because(Cause("never built")),
    };
    match record.status.state {
        State::Failed => return way_to_failure(Vec::new(), target, record).map(Some),
        State::Started | State::Stopped => return because(Cause("last build was cut short")),
        State::Imported => return because(Cause("record was imported from another redo")),
        State::Done | State::Forgotten => {}
    }
    if let Some(reason) = look.output().and_then(|output| in_output(output, found)) {
        return Ok(Some(reason));
    }
    if let Some(reason) = in_setting(target, record, rule, request) {
        return Ok(Some(reason));
    }
    if let Some(reason) = in_extras(target, record, extras)? {
        return Ok(Some(Reason::because_of(target, reason)));
    }
    // These two hold in every run, so they come after all that is news.
    if record.is_always && !look.has_run() {
        return because(Cause::ALWAYS);
    }
    let has_output = matches!(look.output(), Some(output) if output.built.is_some());
    let is_virtual = changes_whenever_built(record.stamp) && !has_output;
    if is_virtual && !look.has_run() && !is_on(Switch::TRACK_VIRTUAL) {
        return because(Cause::NO_OUTPUT);
    }
    Ok(None)
}

/// What the script would start from: its rule, its `$1` and its variables.
pub fn in_setting(target: Node, record: &Record, rule: Node, request: &Request) -> Difference {
    if matches!(record.rule(), Some(then) if then.name != target.name_for(rule)) {
        return Some(Reason::differs(target, rule, Cause::OTHER_RULE));
    }
    if matches!(&record.argument, Some(then) if *then != target.relative_to(rule.folder)) {
        return Some(Reason::new(target, Cause("was built under another name")));
    }
    let changed = record
        .variables
        .iter()
        .find(|it| has_changed(it, rule, request))?;
    let name = Printable(&changed.name).to_string();
    Some(Reason::detailed(target, Cause::VARIABLE, name))
}

fn has_changed(then: &Variable, rule: Node, request: &Request) -> bool {
    match variables::set_for_rule(&then.name, rule) {
        // Before format 4 it had no value.
        Some(now) => then.value != now && then.value != Content::ABSENT,
        None => then.value != request.variable(&then.name),
    }
}

fn in_extras(target: Node, record: &Record, extras: &[Found]) -> Result<Difference> {
    for (output, extra) in record.extras().zip(extras) {
        if let Some(reason) = in_output(output, extra) {
            return Ok(Some(reason));
        }
        if store::writer_of(extra.file)? != target {
            return Ok(Some(Reason::new(extra.file, UNREADABLE)));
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
fn in_output(output: &Output, found: &Found) -> Difference {
    let because = |cause: Cause| Some(Reason::new(found.file, cause));
    for (then, now) in output.members.iter().zip(&found.members) {
        if !now.fingerprint.exists() {
            let member = view::show(&then.path(found.file.path));
            return Some(Reason::detailed(
                found.file,
                Cause("a file in it is missing"),
                member,
            ));
        }
        if then.has_referent && !now.has_referent && then.fingerprint.is_like(&now.fingerprint) {
            return because(Cause::DANGLING);
        }
    }
    let is_dangling = || output.has_referent && !found.file.path.exists();
    match found.owner {
        Owner::Nobody | Owner::User if output.built.is_some() => because(Cause::MISSING),
        Owner::LAST_BUILD if is_dangling() => because(Cause::DANGLING),
        Owner::EARLIER_BUILD => because(Cause("holds the output of an earlier build")),
        Owner::Edited if is_on(Switch::OVERWRITE) => because(OVERWRITE),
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
    let bottom = Reason::new(target, Cause("last build failed"));
    Ok(Reason::through(&way, Because::Differs, bottom))
}

/// Why only the target's own script can build what one of its calls asked for.
#[derive(PartialEq)]
pub enum Obstacle {
    None,
    /// The files were sources then, so no record says how the script asks for them.
    Unrecorded,
    /// With the words for what it does before the call.
    Setup(String),
}

/// The dependencies of one call that may have to be built.
pub struct Buildable<'a> {
    look: &'a Look,
    /// `None` for sources that have become targets.
    pub setup: Option<&'a Setup>,
    pub obstacle: Obstacle,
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

pub fn in_files<'a>(look: &'a Look, record: &'a Record, request: &Request) -> Result<Compared<'a>> {
    let mut calls: Vec<Buildable> = Vec::new();
    let setups = record.calls.iter().map(|call| Some(&call.setup));
    let of_calls = setups.zip(record.calls.iter().map(|call| &call.dependencies));
    let mut first: Difference = None;
    for (setup, dependencies) in of_calls.chain([(None, &record.sources)]) {
        let mut buildable = Buildable {
            look,
            setup,
            obstacle: Obstacle::Unrecorded,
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
            if let Some(setup) = setup {
                buildable.obstacle = obstacle(setup, record, request);
            }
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
    if dependency.relation != Relation::Absent && seen.kind() == Kind::Unknown {
        // That is for the next run to settle, unless the file has been written again.
        if look.has_just_run() && (!seen.has_file() || is_as_left(file, seen)) {
            return Ok(None);
        }
        return differs(Some(Cause("failed or changed while the script ran")));
    }
    let now: Option<Fingerprint> = match dependency.relation {
        Relation::Absent => {
            leaves::note(file, &Fingerprint::ABSENT);
            return differs(disk::stat(file.path)?.map(|_| CREATED));
        }
        Relation::Listing => {
            let now = listing(file, &own_files(look)?)?;
            leaves::note(file, &now);
            Some(now)
        }
        Relation::Watched => Some(ownership::watch(file, Some(seen))?),
        Relation::Source | Relation::Rule => checker::as_source(file, seen).map(|it| it.file),
        Relation::Target | Relation::Member => None,
    };
    if now.is_none() && dependency.relation == Relation::Source && !file.exists() {
        return differs(Some(Cause::GONE));
    }
    // A symlink may lead to a target.
    if dependency.relation.is_asked_for() && now.map_or(true, |now| now.kind() == Kind::Link) {
        call.dependencies.push(dependency);
        call.files.push(file);
    }
    differs(now.and_then(|now| compare(look, file, seen, &now)))
}

fn is_as_left(file: Node, left: &Fingerprint) -> bool {
    matches!(ownership::watch(file, None), Ok(now) if !left.stat.shows_write(&now.stat))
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
    let cause = Cause("may be the copy of a file that was named by its absolute path");
    let copy = twins.find(|twin| !originals.contains(twin) && twin.exists());
    Ok(copy.map(|copy| Reason::differs(target, copy, cause)))
}

/// `now` is what a look at the dependency of that `index` in the `call` has given.
pub fn in_target(call: &Buildable, index: usize, now: &Outcome) -> Difference {
    let (look, dependency, file) = (call.look, call.dependencies[index], call.files[index]);
    let differs = |cause: Cause| Some(Reason::differs(look.file, file, cause));
    let above = |because: Because| Some(Reason::above(look.file, because));
    let is_marker = dependency.seen.kind() == Kind::OneBuild;
    let verdict = match now {
        Outcome::UpToDate(verdict) => verdict,
        Outcome::Failed(_) | Outcome::Stopped => return differs(Cause("failed in this run")),
        Outcome::Stale(below) => {
            let below = below.clone();
            if is_marker && below.is_certain() {
                return above(Because::Differs(below));
            }
            if let Obstacle::Setup(words) = &call.obstacle {
                return above(Because::NeedsScript(below, words.clone()));
            }
            return above(Because::Awaits(below));
        }
    };
    if dependency.relation == Relation::Target && verdict.role == Role::Source {
        if !store::has_record(file) && matches!(process().rules.find(file), Ok(Some(_))) {
            return above(Because::Awaits(Reason::new(file, Cause::RECORD_LOST)));
        }
        return differs(Cause("has lost its rule"));
    }
    // A rule is read, whatever its build says of it.
    let now = match dependency.relation {
        Relation::Rule => verdict.file,
        _ => verdict.as_dependency(),
    };
    match compare(look, file, &dependency.seen, &now) {
        Some(Cause::EXECUTABLE) if verdict.imprint.edition != 0 => {
            return differs(Cause("mode, owner or device number changed"))
        }
        Some(cause) => return differs(cause),
        None => {}
    }
    if is_on(Switch::NO_CUTOFF) && !verdict.asks_for_cutoff && verdict.has_run && !look.has_run() {
        return differs(Cause("ran, and --no-cutoff is given"));
    }
    None
}

/// Compares what the script has `seen` of a file with what it would see `now`.
fn compare(look: &Look, file: Node, seen: &Fingerprint, now: &Fingerprint) -> Option<Cause> {
    let format = look.records.own.format();
    if seen.content == now.content {
        // Format 1 knew no executable bits.
        let has_other_mode = seen.executable != now.executable && format != Some(1);
        return has_other_mode.then_some(Cause::EXECUTABLE);
    }
    if format < Some(3) && is_old_view_of_folder(look, file, seen, now) {
        return None;
    }
    Some(match (seen.kind(), now.kind()) {
        (Kind::Absent, _) => CREATED,
        (_, Kind::Absent) => Cause::GONE,
        (_, Kind::Stamp) => Cause("stamp changed"),
        (_, Kind::OneBuild) if now.has_file() => Cause("is empty, and ran"),
        (_, Kind::OneBuild) => Cause("has no output, and ran"),
        _ => Cause::CHANGED,
    })
}

/// Whether a folder output differs only because a record of format 1 or 2 knew no members.
fn is_old_view_of_folder(look: &Look, folder: Node, seen: &Fingerprint, now: &Fingerprint) -> bool {
    match (seen.kind(), now.kind()) {
        // Through a link, format 1 knew only the names.
        (Kind::Names, Kind::Tree) => {
            let names = Content::of_names(folder.path, &|_| false);
            look.records.own.format() == Some(1) && names.ok() == Some(seen.content)
        }
        // A target inside the folder could never catch up with all of that.
        (Kind::Tree, Kind::Tree) => folder.contains(look.file),
        _ => false,
    }
}

/// What keeps a call with this `setup` from being replayed for the `request`.
fn obstacle(setup: &Setup, record: &Record, request: &Request) -> Obstacle {
    if setup.is_plain() {
        return match set_above::lacking(&record.set_above, request) {
            Some(what) => Obstacle::Setup(format!("may set {what}")),
            None => Obstacle::None,
        };
    }
    let mut parts: Vec<&[u8]> = setup.changes.iter().map(|it| &it.name[..]).collect();
    if setup.has_own_environment && parts.is_empty() {
        parts.push(b"variables");
    }
    if setup.has_own_umask {
        parts.push(b"its umask");
    }
    if setup.has_own_flags {
        parts.push(b"flags");
    }
    if parts.is_empty() {
        return Obstacle::Setup("asks for a link".into());
    }
    Obstacle::Setup(format!("sets {}", Printable(&parts.join(&b" and "[..]))))
}
