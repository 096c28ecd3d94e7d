//! The walk through a record's dependencies, up to the first that differs.
//!
//! A dependency that is out of date may come out the same, and then the target's script need not
//! run. To find out, it is built ahead of that script. That is a guess that the script would ask
//! for it again in the same way, so the walk goes in this order:
//!
//! 1. Compare all that needs no building. Any difference means that the script runs anyway.
//! 2. See whether a dependency is due that counts as changed whenever it runs. That means the same.
//! 3. Bring the targets up to date one call at a time, as the script would. After a difference,
//!    the script may no longer ask for the rest.
//! 4. If that has run any script, compare the files of step 1 again.

use super::checker::Inquiry;
use super::request::{Demand, KnownTargets, Request};
use crate::base::disk;
use crate::base::error::Result;
use crate::base::text::Printable;
use crate::files::fingerprint::{Depth, Fingerprint, Kind};
use crate::files::node::Node;
use crate::files::reason::{Because, Cause, Reason};
use crate::files::record::{Call, Dependency, Record, Relation, Setup};
use crate::files::record_format::Format;
use crate::files::verdict::{Mode, Outcome, Role, Verdict};
use crate::run::process::Purpose;
use crate::run::settings::Switch;
use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::Arc;

/// `None` if all is as the script saw it.
type Difference = Option<Arc<Reason>>;

pub struct Walk<'a> {
    inquiry: &'a Inquiry<'a>,
    record: &'a Record,
    format: Format,
    /// Whether any dependency has been given to the updater.
    has_updated: bool,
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
            newer: HashMap::new(),
            variables_below: Vec::new(),
        }
    }

    pub fn run(&mut self) -> Result<Difference> {
        let calls = &self.record.calls;
        let mut targets: Vec<Vec<Buildable>> = Vec::with_capacity(calls.len());
        for call in calls {
            let mut of_call = Vec::new();
            if let Some(reason) = self.compare_files(call, &mut of_call)? {
                return Ok(Some(reason));
            }
            targets.push(of_call);
        }
        if let Some(reason) = self.due_marker(&targets) {
            return Ok(Some(reason));
        }
        let mut last_updated = 0;
        for (index, of_call) in targets
            .iter()
            .enumerate()
            .filter(|(_, of_call)| !of_call.is_empty())
        {
            if let Some(reason) = self.compare_again(&calls[last_updated..=index])? {
                return Ok(Some(reason));
            }
            if let Some(reason) = self.update(&calls[index].setup, of_call) {
                return Ok(Some(reason));
            }
            last_updated = index;
        }
        self.compare_again(calls)
    }

    /// Whether a script may have run on this walk's behalf.
    pub fn has_built(&self) -> bool {
        self.has_updated && self.target().tree().generation() != self.inquiry.generation
    }

    fn target(&self) -> Node {
        self.inquiry.file
    }

    fn differs(&self, dependency: Node, cause: Cause) -> Difference {
        Some(Reason::differs(self.target(), dependency, cause))
    }

    /// Step 1 for one call. Its other dependencies are added to `targets`.
    fn compare_files(
        &mut self,
        call: &'a Call,
        targets: &mut Vec<Buildable<'a>>,
    ) -> Result<Difference> {
        let generation = self.target().tree().generation();
        let for_call = self
            .inquiry
            .request
            .for_recorded_call(self.target(), &call.setup);
        let mut peek = for_call.with_mode(Mode::Peek);
        peek.known_targets = KnownTargets::Only(&[]);
        for (index, dependency) in call.dependencies.iter().enumerate() {
            if dependency.confirmed.load(Relaxed) == generation {
                continue;
            }
            let file = self.target().folder.resolve(&dependency.name)?;
            let difference = match dependency.relation {
                Relation::Late => self.differs(file, Cause::Unsure),
                _ if dependency.seen.kind() == Kind::Unknown => self.differs(file, Cause::Unsure),
                Relation::Source | Relation::Rule => {
                    self.compare_source(Buildable { dependency, file }, &peek, targets)
                }
                Relation::Target => {
                    targets.push(Buildable { dependency, file });
                    None
                }
                Relation::Watched | Relation::Intermediate => {
                    self.compare_watched(dependency, file)?
                }
                Relation::Absent => {
                    disk::stat(file.path)?.and_then(|_| self.differs(file, Cause::Created))
                }
                Relation::Twin => self.compare_twin(call.dependencies[..index].last(), file)?,
            };
            if difference.is_some() {
                return Ok(difference);
            }
        }
        Ok(None)
    }

    /// A source that has become a target, or a rule that is generated, is added to `targets`.
    fn compare_source(
        &mut self,
        source: Buildable<'a>,
        peek: &Request,
        targets: &mut Vec<Buildable<'a>>,
    ) -> Difference {
        let Buildable { dependency, file } = source;
        let generation = file.tree().generation();
        match self
            .inquiry
            .checker
            .look_with(file, peek, Demand::Check, Some(&dependency.seen))
        {
            Outcome::UpToDate(verdict) if verdict.role == Role::Source => {
                if verdict.file == dependency.seen && self.format == Format::Two {
                    dependency.confirmed.store(generation, Relaxed);
                    return None;
                }
                self.compare(dependency, file, verdict.file)
            }
            _ if dependency.relation == Relation::Source && !file.exists() => {
                self.differs(file, Cause::Gone)
            }
            _ => {
                targets.push(source);
                None
            }
        }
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

    /// If the project has been copied, a file that was named by its absolute path has a twin.
    fn compare_twin(&self, original: Option<&Arc<Dependency>>, twin: Node) -> Result<Difference> {
        match original {
            Some(original)
                if twin != self.target().folder.resolve(&original.name)? && twin.exists() =>
            {
                Ok(self.differs(twin, Cause::Copied))
            }
            _ => Ok(None),
        }
    }

    /// Step 4.
    fn compare_again(&mut self, calls: &'a [Call]) -> Result<Difference> {
        if self.has_built() {
            for call in calls {
                if let Some(reason) = self.compare_files(call, &mut Vec::new())? {
                    return Ok(Some(reason));
                }
            }
        }
        Ok(None)
    }

    /// Step 2: a marker, or a target with no output, that is sure to run or has run since.
    fn due_marker(&self, targets: &[Vec<Buildable>]) -> Difference {
        let Inquiry {
            checker, request, ..
        } = *self.inquiry;
        let may_build = request.mode > Mode::Look;
        let is_asked_why = request.mode == Mode::Look && checker.process.purpose == Purpose::Query;
        if !(may_build || is_asked_why) {
            return None;
        }
        for (call, of_call) in self.record.calls.iter().zip(targets) {
            for marker in of_call
                .iter()
                .filter(|target| target.dependency.seen.kind() == Kind::Build)
            {
                let seen = &marker.dependency.seen;
                let for_call = request.for_recorded_call(self.target(), &call.setup);
                match checker.look(marker.file, &for_call.with_mode(Mode::Peek)) {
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
            .update_all(&files, &request, Demand::Check);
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
        let because = if target.dependency.seen.kind() == Kind::Build && below.is_certain() {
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
        for dependency in record
            .calls
            .iter_mut()
            .flat_map(|call| &mut call.dependencies)
        {
            if let Some(&now) = self.newer.get(&Arc::as_ptr(dependency)) {
                *dependency = Dependency::new(dependency.relation, dependency.name.clone(), now);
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
        (_, Kind::Build) if now.stat.inode == 0 => Cause::Ran,
        (_, Kind::Build) => Cause::MarkerRan,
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
