//! The walk through a record's dependencies, up to the first that differs.
//!
//! A dependency that is out of date may come out the same, and then the target's script need not
//! run. To find out, it is built ahead of that script. That is a guess that the script would ask
//! for it again in the same way, so the walk goes in this order:
//!
//! 1. Compare all that needs no building. Any difference means that the script runs anyway.
//! 2. See whether a dependency is due that counts as changed whenever it runs. If so, likewise.
//! 3. Bring the targets up to date one call at a time, as the script would. After a difference,
//!    the script may no longer ask for the rest.
//! 4. Whenever that has run a script, compare the files of step 1 again.

use super::checker::Inquiry;
use super::request::{Demand, KnownTargets, Request};
use crate::base::error::Result;
use crate::base::text::Printable;
use crate::base::{disk, path};
use crate::files::fingerprint::{Depth, Fingerprint, Kind};
use crate::files::node::Node;
use crate::files::reason::{Because, Cause, Reason};
use crate::files::record::{Dependency, Record, Relation, Setup};
use crate::files::record_format::Format;
use crate::files::verdict::{Outcome, Permission, Role, Verdict};
use crate::run::settings::Switch;
use crate::run::this_process::Purpose;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

/// `None` if all is as the script saw it.
type Difference = Option<Arc<Reason>>;

pub struct Walk<'a> {
    inquiry: &'a Inquiry<'a>,
    record: &'a Record,
    format: Format,
    /// Whether any dependency has been given to the updater.
    has_updated: bool,
    /// Whether the last call had a target whose script has run.
    has_seen_a_build: bool,
    /// Better fingerprints for dependencies that have not changed.
    newer: HashMap<*const Dependency, Fingerprint>,
    /// The variables that the verdicts on the dependencies rest on.
    pub variables_below: Vec<Vec<u8>>,
}

/// A dependency that may have to be built.
struct Buildable<'a> {
    dependency: &'a Dependency,
    file: Node,
}

impl<'a> Walk<'a> {
    pub fn new(inquiry: &'a Inquiry<'a>, record: &'a Record, format: Format) -> Walk<'a> {
        Walk {
            inquiry,
            record,
            format,
            has_updated: false,
            has_seen_a_build: false,
            newer: HashMap::new(),
            variables_below: Vec::new(),
        }
    }

    pub fn run(&mut self) -> Result<Difference> {
        let mut targets: Vec<Vec<Buildable>> = Vec::new();
        if let Some(reason) = self.compare_files(&mut targets)? {
            return Ok(Some(reason));
        }
        if let Some(reason) = self.due_marker(&targets) {
            return Ok(Some(reason));
        }
        let view = self.target().view();
        let mut compared_in = self.inquiry.generation;
        for (call, of_call) in self
            .record
            .calls
            .iter()
            .zip(&targets)
            .filter(|(_, of_call)| !of_call.is_empty())
        {
            if let Some(reason) = self.update(&call.setup, of_call) {
                return Ok(Some(reason));
            }
            if std::mem::take(&mut self.has_seen_a_build) && view.generation() != compared_in {
                compared_in = view.generation();
                if let Some(reason) = self.compare_files(&mut Vec::new())? {
                    return Ok(Some(reason));
                }
            }
        }
        if self.has_built() && view.generation() != compared_in {
            return self.compare_files(&mut Vec::new());
        }
        Ok(None)
    }

    /// Whether a script may have run on this walk's behalf.
    pub fn has_built(&self) -> bool {
        self.has_updated && self.target().view().generation() != self.inquiry.generation
    }

    fn target(&self) -> Node {
        self.inquiry.file
    }

    fn differs(&self, dependency: Node, cause: Cause) -> Difference {
        Some(Reason::differs(self.target(), dependency, cause))
    }

    /// Step 1. The dependencies that may need building are added to `targets`, call by call.
    fn compare_files(&mut self, targets: &mut Vec<Vec<Buildable<'a>>>) -> Result<Difference> {
        let record = self.record;
        let plain = self
            .inquiry
            .request
            .for_recorded_call(self.target(), &Setup::default());
        let mut look_ahead = plain.limited_to(Permission::LookAhead);
        look_ahead.known_targets = KnownTargets::Only(&[]);
        for call in &record.calls {
            let mut of_call: Vec<Buildable> = Vec::new();
            for dependency in &call.dependencies {
                if let Some(reason) = self.compare_file(dependency, &look_ahead, &mut of_call)? {
                    return Ok(Some(reason));
                }
            }
            targets.push(of_call);
        }
        if let Some(reason) = self.compare_twins()? {
            return Ok(Some(reason));
        }
        // The script will ask for the sources after a changed one too. If they are looked at now,
        // their recorded stat data spares hashing them.
        let mut first: Difference = None;
        for source in record.sources.listed() {
            first = first.or(self.compare_file(source, &look_ahead, &mut Vec::new())?);
        }
        Ok(first)
    }

    /// A dependency that may have to be built is added to `targets` instead.
    fn compare_file(
        &mut self,
        dependency: &'a Dependency,
        look_ahead: &Request,
        targets: &mut Vec<Buildable<'a>>,
    ) -> Result<Difference> {
        let file = self.target().folder.resolve(&dependency.name)?;
        let look = || {
            self.inquiry.checker.look_with(
                file,
                look_ahead,
                Demand::IfStale,
                Some(&dependency.seen),
            )
        };
        Ok(match dependency.relation {
            Relation::Late => self.differs(file, Cause::Unsure),
            Relation::Absent => {
                disk::stat(file.path)?.and_then(|_| self.differs(file, Cause::Created))
            }
            _ if dependency.seen.kind() == Kind::Unknown => self.differs(file, Cause::Unsure),
            Relation::Watched | Relation::Intermediate => self.compare_watched(dependency, file)?,
            Relation::Source => match look() {
                Outcome::UpToDate(verdict) => {
                    self.compare_verdict(&Buildable { dependency, file }, &verdict)
                }
                _ if !file.exists() => self.differs(file, Cause::Gone),
                // It has become a target, and the record does not say how the script asks for it.
                Outcome::Stale(below) => Some(Reason::above(self.target(), Because::Awaits(below))),
                Outcome::Failed | Outcome::Stopped => self.differs(file, Cause::FailedInThisRun),
            },
            Relation::Rule => match look() {
                Outcome::UpToDate(verdict) if verdict.role == Role::Source => {
                    self.compare(dependency, file, verdict.file)
                }
                // The rule is generated.
                _ => {
                    targets.push(Buildable { dependency, file });
                    None
                }
            },
            Relation::Target => {
                targets.push(Buildable { dependency, file });
                None
            }
        })
    }

    fn compare_watched(&mut self, dependency: &Dependency, file: Node) -> Result<Difference> {
        let process = self.inquiry.checker.process;
        let seen = &dependency.seen;
        let now = process.verdicts.watch(file, Some(seen))?;
        // Format 1 knew only the names in a folder output that a link leads to.
        if self.format == Format::One && (seen.kind(), now.kind()) == (Kind::Names, Kind::Tree) {
            let names = Fingerprint::take(file, Depth::Names, &[], process.settings.trust)?;
            if names.content == seen.content {
                self.newer.insert(dependency, now);
                return Ok(None);
            }
        }
        Ok(self.compare(dependency, file, now))
    }

    /// If the project has been copied, a file that was named by its absolute path has a twin in
    /// the copy, which the script might now name instead.
    fn compare_twins(&self) -> Result<Difference> {
        let (record, folder) = (self.record, self.target().folder);
        if record.twins.is_empty() && !record.has_moved(folder.path) {
            return Ok(None);
        }
        let mut originals: HashSet<Node> = HashSet::new();
        let mut twins = record.twins.clone();
        for dependency in record
            .dependencies()
            .filter(|dependency| dependency.name.starts_with(b"/"))
        {
            let original = path::from(&dependency.name);
            originals.insert(folder.resolve(&dependency.name)?);
            match record.built_in.as_deref().map(path::from) {
                Some(built_in) if path::shared_depth(built_in, original) > 0 => {
                    twins.push(path::relative(built_in, original))
                }
                _ => {}
            }
        }
        let copy = folder
            .resolve_all(&twins)?
            .into_iter()
            .find(|twin| !originals.contains(twin) && twin.exists());
        Ok(copy.and_then(|copy| self.differs(copy, Cause::Copied)))
    }

    /// Step 2: a marker, or a target with no output, that is sure to run or has run since.
    fn due_marker(&self, targets: &[Vec<Buildable>]) -> Difference {
        let Inquiry {
            checker, request, ..
        } = *self.inquiry;
        let may_build = request.permission > Permission::CheckOnly;
        let is_asked_why = request.permission == Permission::CheckOnly
            && checker.process.purpose == Purpose::Query;
        if !(may_build || is_asked_why) {
            return None;
        }
        for (call, of_call) in self.record.calls.iter().zip(targets) {
            for marker in of_call
                .iter()
                .filter(|target| target.dependency.seen.kind() == Kind::OneBuild)
            {
                let seen = &marker.dependency.seen;
                let for_call = request.for_recorded_call(self.target(), &call.setup);
                match checker.look(marker.file, &for_call.limited_to(Permission::LookAhead)) {
                    Outcome::Stale(below) if below.is_certain() => {
                        return Some(Reason::above(self.target(), Because::Differs(below)))
                    }
                    Outcome::UpToDate(verdict)
                        if verdict.role == Role::Target && verdict.stamp != Some(seen.content) =>
                    {
                        return self
                            .differs(marker.file, cause_of_change(seen, &verdict.as_dependency()))
                    }
                    _ => {}
                }
            }
        }
        None
    }

    /// Step 3 for one call.
    fn update(&mut self, setup: &Setup, targets: &[Buildable]) -> Difference {
        let request = self.inquiry.request.for_recorded_call(self.target(), setup);
        let files: Vec<Node> = targets.iter().map(|target| target.file).collect();
        self.has_updated = true;
        let outcomes = self
            .inquiry
            .updater
            .update_all(&files, &request, Demand::IfStale);
        let mut best: Difference = None;
        for (target, outcome) in targets.iter().zip(outcomes) {
            let difference = self.compare_outcome(target, outcome, setup);
            if difference.as_deref().map(Weight::of) > best.as_deref().map(Weight::of) {
                best = difference;
            }
        }
        best
    }

    fn compare_outcome(
        &mut self,
        target: &Buildable,
        outcome: Outcome,
        setup: &Setup,
    ) -> Difference {
        let below = match outcome {
            Outcome::UpToDate(verdict)
                if verdict.role == Role::Tried
                    && verdict.stamp != Some(target.dependency.seen.content) =>
            {
                Reason::new(target.file, Cause::Always)
            }
            Outcome::UpToDate(verdict) => return self.compare_verdict(target, &verdict),
            Outcome::Stale(below) => below,
            Outcome::Failed => return self.differs(target.file, Cause::FailedInThisRun),
            Outcome::Stopped => return self.differs(target.file, Cause::Stopped),
        };
        let because = if target.dependency.seen.kind() == Kind::OneBuild && below.is_certain() {
            Because::Differs(below)
        } else if setup.is_plain() {
            Because::Awaits(below)
        } else {
            Because::NeedsScript(below, describe(setup))
        };
        Some(Reason::above(self.target(), because))
    }

    fn compare_verdict(&mut self, target: &Buildable, verdict: &Verdict) -> Difference {
        let Buildable { dependency, file } = *target;
        if dependency.relation == Relation::Target && verdict.role == Role::Source {
            return self.differs(file, Cause::RuleLost);
        }
        self.has_seen_a_build |= verdict.has_run;
        for variable in verdict.variables() {
            if !self.variables_below.contains(&variable.name) {
                self.variables_below.push(variable.name.clone());
            }
        }
        // A rule is read, whatever stamp it has.
        let now = if dependency.relation == Relation::Rule {
            verdict.file
        } else {
            verdict.as_dependency()
        };
        if let Some(reason) = self.compare(dependency, file, now) {
            return Some(reason);
        }
        let has_no_cutoff =
            self.inquiry.checker.process.settings.has(Switch::NoCutoff) && !verdict.asks_for_cutoff;
        if has_no_cutoff && verdict.has_run && !self.inquiry.has_run() {
            return self.differs(file, Cause::Rebuilt);
        }
        None
    }

    /// Compares what the script saw of a file with what it would see `now`.
    fn compare(&mut self, dependency: &Dependency, file: Node, now: Fingerprint) -> Difference {
        let seen = &dependency.seen;
        // A target is part of any folder that it lies in, so it could never catch up with that.
        if (seen.kind(), now.kind()) == (Kind::Tree, Kind::Tree) && file.contains(self.target()) {
            return None;
        }
        if now.content != seen.content {
            return self.differs(file, cause_of_change(seen, &now));
        }
        if self.format == Format::One {
            self.newer.insert(dependency, now);
            return None;
        }
        if now.executable != seen.executable {
            return self.differs(file, Cause::Mode);
        }
        if now.kind() == Kind::Tree && self.was_written_during_script(seen, &now) {
            return self.differs(file, Cause::Unsure);
        }
        // For a target, it is its own record that vouches.
        if dependency.relation != Relation::Target && seen.can_be_refreshed_by(&now) {
            self.newer.insert(dependency, now);
        }
        None
    }

    /// Other dependencies are looked at when the script ends, but a tree is walked only once in a
    /// run. So this is told afterwards, from the date of its newest file.
    fn was_written_during_script(&self, seen: &Fingerprint, now: &Fingerprint) -> bool {
        let is_newer = now.stat.inode == seen.stat.inode && now.stat.mtime > seen.stat.mtime;
        is_newer && matches!(self.record.timing, Some(timing) if now.stat.mtime <= timing.ended)
    }

    pub fn has_newer_fingerprints(&self) -> bool {
        !self.newer.is_empty()
    }

    /// Puts those into a copy of the record.
    pub fn refresh(&self, record: &mut Record) {
        for (copy, original) in record.dependencies_mut().zip(self.record.dependencies()) {
            if let Some(&now) = self.newer.get(&(original as *const Dependency)) {
                copy.seen = now;
            }
        }
    }
}

/// How much a reason tells the user. Of those in one call, the first of the weightiest is given.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Weight {
    /// The dependency was not reached, for another one's sake.
    Incidental,
    Possible,
    Certain,
}

impl Weight {
    fn of(reason: &Reason) -> Weight {
        match &reason.because {
            Because::Differs(below)
                if matches!(below.because, Because::Itself(Cause::Stopped, _)) =>
            {
                Weight::Incidental
            }
            _ if reason.is_certain() => Weight::Certain,
            _ => Weight::Possible,
        }
    }
}

fn cause_of_change(seen: &Fingerprint, now: &Fingerprint) -> Cause {
    match (seen.kind(), now.kind()) {
        (Kind::Absent, _) => Cause::Created,
        (_, Kind::Absent) => Cause::Gone,
        (_, Kind::Stamp) => Cause::Stamp,
        (_, Kind::OneBuild) if now.stat.inode == 0 => Cause::Ran,
        (_, Kind::OneBuild) => Cause::MarkerRan,
        _ => Cause::Changed,
    }
}

/// What a script sets before a call, in words: `CFLAGS and its umask`.
fn describe(setup: &Setup) -> String {
    let mut parts: Vec<String> = setup
        .changes
        .iter()
        .map(|change| Printable(&change.name).to_string())
        .collect();
    if setup.has_own_environment && parts.is_empty() {
        parts.push("variables".into());
    }
    if setup.has_own_umask {
        parts.push("its umask".into());
    }
    if setup.has_own_flags {
        parts.push("flags".into());
    }
    parts.join(" and ")
}
