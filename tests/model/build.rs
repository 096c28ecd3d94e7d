//! One build, and all that must be true of it.

use crate::folder::{self, Foreign, FOREIGN};
use crate::history::{History, Run};
use crate::names::{self, File, Target, PACKAGES, TARGETS};
use crate::project::Project;
use crate::random::Random;
use crate::recipe::Output;
use crate::redo::{Outcome, Redo};
use crate::trace::{Model, Trace};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

/// With nothing changed, the build that finds all settled: a formatter costs the second. If it
/// writes what other scripts read, it may in turn cost each of those a build.
const SETTLED_BY: usize = 3;
const SHARED_SETTLED_BY: usize = 6;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
enum Mode {
    Serial,
    Parallel,
    ParallelKeepGoing,
}

impl Mode {
    fn flags(self) -> &'static [&'static str] {
        match self {
            Mode::Serial => &["-j1"],
            Mode::Parallel => &["-j8"],
            Mode::ParallelKeepGoing => &["-j8", "--keep-going"],
        }
    }
}

#[derive(Debug)]
struct Request {
    goals: Vec<Target>,
    mode: Mode,
    /// `redo-ood` and `-n` are asked beforehand, as well as `redo-why`.
    has_all_queries: bool,
}

/// Builds some targets, mostly high ones, now and then until they settle. Returns how many scripts ran.
pub fn step(redo: &Redo, project: &Project, history: &mut History, random: &mut Random) -> usize {
    let request = Request {
        goals: (0..=random.below(3))
            .map(|_| {
                let choices = random.pick(&[5, 5, TARGETS]);
                Target::Main(TARGETS - 1 - random.below(choices))
            })
            .collect(),
        mode: random.pick(&[
            Mode::Serial,
            Mode::Serial,
            Mode::Parallel,
            Mode::ParallelKeepGoing,
        ]),
        has_all_queries: random.one_in(3),
    };
    let is_repeated = random.one_in(6);
    let (mut scripts, mut time) = (0, 1);
    loop {
        let (started, is_settled) = build(redo, project, history, &request, time);
        scripts += started;
        if !is_repeated || (time >= SETTLED_BY && is_settled) {
            return scripts;
        }
        time += 1;
    }
}

/// `time` counts the builds since the last change. Returns how many scripts ran, and whether only
/// those did that never settle.
fn build(
    redo: &Redo,
    project: &Project,
    history: &mut History,
    request: &Request,
    time: usize,
) -> (usize, bool) {
    let Request { goals, mode, .. } = request;
    let folders = project.folders().into_iter();
    let foreign = folders.map(|it| (it, Foreign::find(project, it))).collect();
    redo.await_next_tick();
    let forecast = redo.run(project, "redo-why", &[], goals);
    let other_forecasts = request.has_all_queries.then(|| {
        let dry_run = redo.run(project, "redo-ifchange", &["-n"], goals);
        (dry_run, redo.run(project, "redo-ood", &[], &[]))
    });
    let outcome = redo.run(project, "redo-ifchange", mode.flags(), goals);
    for path in &outcome.started {
        *history
            .run_counts
            .entry(Target::named_by(path))
            .or_default() += 1;
    }

    let run_counts = history.run_counts.clone();
    let mut model = Model::new(project, &run_counts);
    let files: Vec<File> = goals.iter().copied().map(File::Target).collect();
    let mut top = Trace::default();
    let succeeds = model.call(&files, &mut top).is_some();
    let build = Build {
        project,
        request,
        foreign,
        succeeds,
        obtained: model.obtained_from(&top.obtained),
        ran: outcome.started_targets(),
        model,
        forecast,
        outcome,
    };

    build.check_status_and_messages();
    build.check_warnings_of_edits();
    build.check_outputs();
    build.check_folders();
    build.check_scripts(history);
    build.check_forecast();
    if let Some((dry_run, out_of_date)) = other_forecasts {
        build.check_dry_run(&dry_run);
        build.check_out_of_date(&out_of_date, history);
    }
    build.check_last_reason(redo);
    let is_settled = build.check_settled(time);
    build.add_to(history);
    (build.outcome.started.len(), is_settled)
}

struct Build<'a> {
    project: &'a Project,
    request: &'a Request,
    /// What others had left in each folder output when it began.
    foreign: BTreeMap<usize, Foreign>,
    model: Model<'a>,
    /// Whether it should succeed, and the targets that it should leave up to date.
    succeeds: bool,
    obtained: BTreeSet<Target>,
    /// What `redo-why` said beforehand.
    forecast: Outcome,
    outcome: Outcome,
    ran: BTreeSet<Target>,
}

impl fmt::Display for Build<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let root = self.project.root.display();
        writeln!(formatter, "{:?} in {root}", self.request)?;
        writeln!(formatter, "started: {:?}", self.outcome.started)?;
        write!(formatter, "{}{}", self.forecast.stdout, self.outcome.stderr)
    }
}

impl Build<'_> {
    fn check_status_and_messages(&self) {
        let status = i32::from(!self.succeeds);
        assert_eq!(self.outcome.status, Some(status), "{self}");
        let saves_a_folder = self.foreign.iter().any(|(&number, foreign)| {
            !foreign.in_place.is_empty() && self.ran.contains(&Target::Main(number))
        });
        let is_about_edit = |line: &str| {
            let mut folders = self.foreign.keys();
            folders.any(|&number| line.contains(&folder::warning_of_edit(number)))
        };
        for line in self.outcome.stderr.lines() {
            if (line.contains("warning") || line.contains("note")) && !is_about_edit(line) {
                assert!(saves_a_folder && line.contains(".orig"), "{self}");
            }
        }
    }

    /// An altered member is warned of if its folder is used as it is. That happens once, unless two
    /// jobs check the folder at the same moment.
    fn check_warnings_of_edits(&self) {
        let most = match self.request.mode {
            Mode::Serial => 1,
            Mode::Parallel | Mode::ParallelKeepGoing => usize::MAX,
        };
        for (&number, before) in &self.foreign {
            let target = Target::Main(number);
            let is_used = self.obtained.contains(&target) && !self.ran.contains(&target);
            let expected = match (before.has_altered_member(), is_used) {
                (false, _) => 0..=0,
                (true, false) => 0..=most,
                (true, true) => 1..=most,
            };
            let warning = folder::warning_of_edit(number);
            let times = self.outcome.stderr.matches(&warning).count();
            assert!(
                expected.contains(&times),
                "{times} warnings of {target:?}: {self}"
            );
        }
    }

    fn check_outputs(&self) {
        for &target in &self.obtained {
            let value = self.model.traces[&target].value;
            let expected = match self.project.output(target) {
                Output::OnlyStamp | Output::Nothing => None,
                _ => value,
            };
            let found = self.project.read(File::Target(target));
            assert_eq!(found, expected, "{target:?} is wrong: {self}");
            if let (Target::Main(number), Output::WithExtra) = (target, self.project.output(target))
            {
                let found = self.project.read(File::Extra(number));
                let expected = value.map(|v| v % 2);
                assert_eq!(found, expected, "the extra of {target:?} is wrong: {self}");
            }
        }
        let folders: Vec<usize> = (0..PACKAGES)
            .filter(|&number| self.project.at(&names::package_folder(number)).exists())
            .collect();
        assert_eq!(folders, self.project.packages(), "a folder is back: {self}");
    }

    /// What others have left in a folder output stays until that is replaced. Then it is saved, and
    /// nothing else is.
    fn check_folders(&self) {
        for (&number, before) in &self.foreign {
            let (target, after) = (Target::Main(number), Foreign::find(self.project, number));
            let context = || format!("{target:?}, from {before:?} to {after:?}: {self}");
            let kept = &after.in_place | &after.saved;
            let is_kept = before.in_place.is_subset(&kept) && before.saved.is_subset(&after.saved);
            assert!(is_kept, "a file is lost in {}", context());
            let is_foreign = after.saved.iter().all(|file| file.1.starts_with(FOREIGN));
            assert!(is_foreign, "a member is saved of {}", context());

            let is_obtained = self.obtained.contains(&target);
            if !self.ran.contains(&target) {
                let is_left = before.in_place.is_subset(&after.in_place);
                assert!(is_left, "a file has left {}", context());
            } else if is_obtained && !self.is_at_or_above_always(target) {
                assert!(!after.has_altered_member(), "not replaced: {}", context());
            }
            let is_whole = self.project.spare(target).is_some();
            assert!(
                is_whole || !is_obtained,
                "a member is missing in {}",
                context()
            );
        }
    }

    /// A folder that is in use stays if `redo-always` has only led to the same members again.
    fn is_at_or_above_always(&self, target: Target) -> bool {
        let below = self.model.asked_from(&[target]);
        below.iter().any(|it| self.model.traces[it].calls_always)
    }

    fn check_scripts(&self, history: &History) {
        for &target in &self.ran {
            let is_asked_for = self.model.traces.contains_key(&target);
            assert!(is_asked_for, "nothing asks for {target:?}: {self}");
        }
        for &target in &self.ran {
            let started = self.outcome.started.iter();
            let times = started.filter(|&path| *path == target.path()).count();
            assert!(
                times == 1 || self.may_stop_scripts(),
                "{target:?} ran {times} times: {self}"
            );
            let may_run = self.may_run(target, history);
            assert!(may_run, "{target:?} need not have run: {self}");
        }
        for target in self.obtained.difference(&self.ran) {
            let record = history.records.get(target);
            let is_owed = record.map_or(false, |record| record.owes_a_build);
            assert!(!is_owed, "a write was excused for {target:?}: {self}");
        }
    }

    /// A failure stops the scripts that run beside it, and another call may ask for them again.
    fn may_stop_scripts(&self) -> bool {
        self.request.mode == Mode::Parallel && self.model.has_failure()
    }

    fn may_run(&self, target: Target, history: &History) -> bool {
        let trace = &self.model.traces[&target];
        let below_setup = self.left_to_script(target, history);
        let is_needed_below = !below_setup.is_disjoint(&self.ran);
        // A failure may prevent the very build below for whose sake it ran.
        let is_due_below = below_setup
            .iter()
            .any(|&below| self.model.traces[&below].calls_always || self.is_due(below, history));
        let is_cut_short =
            self.may_stop_scripts() && (is_due_below || self.has_due_marker(target, history));
        trace.calls_always
            || self.is_due(target, history)
            || is_needed_below
            || self.has_new_referent(target)
            || self.has_restored_referent(target, history)
            || is_cut_short
            || (self.request.mode != Mode::Serial && self.has_overtaken_marker(target, history))
    }

    /// What is not built ahead of the target's script: all below a call that has, or may have, a setup
    /// of its own.
    fn left_to_script(&self, target: Target, history: &History) -> BTreeSet<Target> {
        let trace = &self.model.traces[&target];
        match history.records.get(&target) {
            Some(record) if record.may_be_under_setup => self.model.asked_from(&trace.asked),
            _ => self.model.asked_from(&trace.asked_with_setup),
        }
    }

    /// A referent is compared before anything is built, even if it is about to change back. So
    /// whether the target runs depends on whether something else builds the referent first.
    fn has_new_referent(&self, target: Target) -> bool {
        self.model.traces[&target]
            .asked
            .iter()
            .filter_map(|&below| self.project.referent_maker(below))
            .any(|maker| self.ran.contains(&maker))
    }

    /// The same for what a shortcut leads to, if that was not yet as it is now.
    fn has_restored_referent(&self, target: Target, history: &History) -> bool {
        let was_different = |below: &Target| {
            let then = history.records.get(below).map(|it| &it.trace.token);
            let was_altered = matches!(below, Target::Main(number)
                if self.foreign.get(number).map_or(false, Foreign::has_altered_member));
            then != Some(&self.model.traces[below].token)
                || was_altered
                || history.deleted.contains(below)
        };
        let mut referents = self.model.traces[&target].asked_by_link.iter();
        referents.any(|below| self.ran.contains(below) && was_different(below))
    }

    /// A marker is due while something is stale below a call with a setup of its own, and so its
    /// parent starts. If another job builds that thing first, the marker is spared after all.
    fn has_overtaken_marker(&self, target: Target, history: &History) -> bool {
        self.model.traces[&target].asked.iter().any(|&below| {
            let was_due = !self.left_to_script(below, history).is_disjoint(&self.ran)
                || self.has_overtaken_marker(below, history);
            was_due && self.project.output(below) == Output::Marker
        })
    }

    fn has_due_marker(&self, target: Target, history: &History) -> bool {
        self.model.traces[&target].asked.iter().any(|&below| {
            let is_due = self.model.traces[&below].calls_always
                || self.is_due(below, history)
                || self.has_due_marker(below, history);
            is_due && matches!(self.project.output(below), Output::Marker | Output::Nothing)
        })
    }

    /// Whether it has a reason of its own to run, other than `redo-always`.
    fn is_due(&self, target: Target, history: &History) -> bool {
        let trace = &self.model.traces[&target];
        trace.has_failed_call
            || self.project.output(target) == Output::Nothing
            || history.is_stale(target, trace)
            || history.has_loss(self.project, target)
    }

    fn check_forecast(&self) {
        assert!(
            self.forecast.started.is_empty(),
            "redo-why ran a script: {self}"
        );
        let status = i32::from(!self.ran.is_empty());
        assert_eq!(self.forecast.status, Some(status), "redo-why: {self}");
        self.check_verdicts(&self.forecast);
    }

    /// What a query has said of the goals comes true.
    fn check_verdicts(&self, query: &Outcome) {
        for (target, verdict) in query.verdicts(&self.request.goals) {
            let came_true = match verdict {
                "up to date" => !self.ran.contains(&target),
                "will run" => self.ran.contains(&target) || !self.succeeds,
                "may run" => true,
                _ => false,
            };
            assert!(came_true, "wrong about {target:?}:\n{}{self}", query.stdout);
        }
    }

    /// The goals that a query says will run, or may.
    fn due_goals(&self, query: &Outcome) -> BTreeSet<Target> {
        let verdicts = query.verdicts(&self.request.goals).into_iter();
        let due = verdicts.filter(|&(_, verdict)| verdict != "up to date");
        due.map(|(goal, _)| goal).collect()
    }

    fn check_dry_run(&self, dry_run: &Outcome) {
        let context = format!("-n:\n{}{}{self}", dry_run.stdout, dry_run.stderr);
        assert_eq!(dry_run.status, Some(0), "{context}");
        assert!(dry_run.started.is_empty(), "{context}");
        let due = self.due_goals(&self.forecast);
        assert_eq!(self.due_goals(dry_run), due, "{context}");
        self.check_verdicts(dry_run);
        for path in dry_run.sure_to_run().filter(|_| !self.model.has_failure()) {
            let has_run = self.ran.iter().any(|target| target.may_write(path));
            assert!(has_run, "wrong about {path}: {context}");
        }
    }

    /// Of the goals that have been built before, `redo-ood` lists those that are due.
    fn check_out_of_date(&self, list: &Outcome, history: &History) {
        let context = format!("redo-ood:\n{}{}{self}", list.stdout, list.stderr);
        assert_eq!(list.status, Some(0), "{context}");
        assert!(list.started.is_empty(), "{context}");
        let due = self.due_goals(&self.forecast);
        for goal in &self.request.goals {
            if history.records.contains_key(goal) {
                let is_listed = list.stdout.lines().any(|line| line == goal.path());
                assert_eq!(is_listed, due.contains(goal), "{goal:?}: {context}");
            }
        }
    }

    fn check_last_reason(&self, redo: &Redo) {
        let mut goals = self.request.goals.iter().copied();
        if let Some(goal) = goals.find(|goal| self.succeeds && self.ran.contains(goal)) {
            let last = redo.run(self.project, "redo-why", &["--last"], &[goal]);
            assert_eq!(last.verdicts(&[goal]), [(goal, "ran")], "{self}");
        }
    }

    /// Whether all that ran is at or above a target that calls `redo-always` or has no output.
    /// `check_scripts` holds those to what has changed.
    fn check_settled(&self, time: usize) -> bool {
        let never_settles = |target: &Target| {
            let trace = &self.model.traces[target];
            trace.calls_always || self.project.output(*target) == Output::Nothing
        };
        if self.model.has_failure() {
            // Which of its neighbours a failure leaves unbuilt differs from run to run.
            return true;
        }
        let is_excused =
            |&target: &Target| self.model.asked_from(&[target]).iter().any(never_settles);
        let unsettled = self.ran.iter().find(|target| !is_excused(target));
        let limit = match self.model.has_shared_formatting() {
            true => SHARED_SETTLED_BY,
            false => SETTLED_BY,
        };
        assert!(
            unsettled.is_none() || time < limit,
            "{unsettled:?} does not settle: {self}"
        );
        unsettled.is_none()
    }

    fn add_to(&self, history: &mut History) {
        let traces = self.ran.iter().map(|target| &self.model.traces[target]);
        let with_setup: Vec<Target> = traces
            .clone()
            .flat_map(|it| it.asked_with_setup.clone())
            .collect();
        let run = Run {
            scripts: self.ran.clone(),
            formatted: traces.flat_map(|it| it.formatted.clone()).collect(),
            under_setup: self.model.asked_from(&with_setup),
        };
        for &target in &self.ran {
            if self.may_stop_scripts() && !self.obtained.contains(&target) {
                history.records.remove(&target);
            } else {
                history.note_build(target, &self.model.traces[&target], &run);
            }
        }
    }
}
