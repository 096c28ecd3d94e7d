//! One build, and all that must be true of it.

use crate::history::History;
use crate::names::{self, File, Target, PACKAGES, TARGETS};
use crate::project::Project;
use crate::random::Random;
use crate::recipe::Output;
use crate::redo::{Outcome, Redo};
use crate::trace::{Model, Trace};
use std::collections::BTreeSet;
use std::fmt;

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
}

/// Builds some of the highest targets, now and then three times. Returns how many scripts ran.
pub fn step(redo: &Redo, project: &Project, history: &mut History, random: &mut Random) -> usize {
    let request = Request {
        goals: (0..=random.below(3))
            .map(|_| Target::Main(TARGETS - 1 - random.below(5)))
            .collect(),
        mode: random.pick(&[
            Mode::Serial,
            Mode::Serial,
            Mode::Parallel,
            Mode::ParallelKeepGoing,
        ]),
    };
    let times = if random.one_in(6) { 3 } else { 1 };
    (1..=times)
        .map(|time| build(redo, project, history, &request, time == 3))
        .sum()
}

fn build(
    redo: &Redo,
    project: &Project,
    history: &mut History,
    request: &Request,
    must_be_settled: bool,
) -> usize {
    let Request { goals, mode } = request;
    let altered = (0..TARGETS)
        .map(Target::Main)
        .filter(|&target| project.is_altered(target))
        .collect();
    redo.await_next_tick();
    let forecast = redo.run(project, "redo-why", &[], goals);
    let outcome = redo.run(project, "redo-ifchange", mode.flags(), goals);
    for &target in &outcome.started {
        *history.run_counts.entry(target).or_default() += 1;
    }

    let run_counts = history.run_counts.clone();
    let mut model = Model::new(project, &run_counts);
    let files: Vec<File> = goals.iter().copied().map(File::Target).collect();
    let mut top = Trace::default();
    let succeeds = model.call(&files, &mut top).is_some();
    let build = Build {
        project,
        request,
        altered,
        succeeds,
        obtained: model.obtained_from(&top.obtained),
        ran: outcome.started.iter().copied().collect(),
        model,
        forecast,
        outcome,
    };

    build.check_status_and_messages();
    build.check_outputs();
    build.check_scripts(history);
    build.check_forecast();
    build.check_last_reason(redo);
    if must_be_settled {
        build.check_settled();
    }
    build.add_to(history);
    build.outcome.started.len()
}

struct Build<'a> {
    project: &'a Project,
    request: &'a Request,
    /// The folder outputs that had been altered when it began.
    altered: BTreeSet<Target>,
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
        let saves_a_folder = !self.altered.is_disjoint(&self.ran);
        for line in self.outcome.stderr.lines() {
            if line.contains("warning") || line.contains("note") {
                assert!(saves_a_folder && line.contains(".orig"), "{self}");
            }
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

    fn check_scripts(&self, history: &History) {
        for &target in &self.ran {
            let is_asked_for = self.model.traces.contains_key(&target);
            assert!(is_asked_for, "nothing asks for {target:?}: {self}");
        }
        for &target in &self.ran {
            let started = self.outcome.started.iter();
            let times = started.filter(|&&other| other == target).count();
            let allowed = 1 + usize::from(self.may_be_tried(target));
            assert!(
                times <= allowed || self.may_stop_scripts(),
                "{target:?} ran {times} times: {self}"
            );
            let may_run = self.may_run(target, history);
            assert!(may_run, "{target:?} need not have run: {self}");
        }
    }

    /// A failure stops the scripts that run beside it, and another call may ask for them again.
    fn may_stop_scripts(&self) -> bool {
        self.request.mode == Mode::Parallel && self.model.has_failure()
    }

    /// Below a call with a setup of its own, a target with `redo-always` and `redo-stamp` is first
    /// tried without that setup.
    fn may_be_tried(&self, target: Target) -> bool {
        let is_below_setup = |parent: &Trace| {
            let below = self.model.asked_from(&parent.asked_with_setup);
            below.contains(&target)
        };
        self.model.traces[&target].calls_always
            && self.project.output(target).has_stamp()
            && self.model.traces.values().any(is_below_setup)
    }

    fn may_run(&self, target: Target, history: &History) -> bool {
        let trace = &self.model.traces[&target];
        // What is stale below a call with a setup of its own is left to the script.
        let below_setup = self.model.asked_from(&trace.asked_with_setup);
        let is_needed_below = below_setup
            .intersection(&self.ran)
            .any(|&below| !self.passes_its_trial(below, history));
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
            || is_cut_short
            || (self.request.mode != Mode::Serial && self.has_overtaken_marker(target))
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

    /// A marker is due while something is stale below a call with a setup of its own, and so its
    /// parent starts. If another job builds that thing first, the marker is spared after all.
    fn has_overtaken_marker(&self, target: Target) -> bool {
        self.model.traces[&target].asked.iter().any(|&below| {
            let with_setup = &self.model.traces[&below].asked_with_setup;
            let was_due = !self.model.asked_from(with_setup).is_disjoint(&self.ran)
                || self.has_overtaken_marker(below);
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

    /// Whether a trial is sure to give the recorded stamp. In parallel, the target may be busy.
    fn passes_its_trial(&self, target: Target, history: &History) -> bool {
        self.request.mode == Mode::Serial
            && self.may_be_tried(target)
            && !self.is_due(target, history)
            && history.records[&target].trace.token == self.model.traces[&target].token
    }

    fn check_forecast(&self) {
        assert_eq!(self.forecast.started, [], "redo-why ran a script: {self}");
        let status = i32::from(!self.ran.is_empty());
        assert_eq!(self.forecast.status, Some(status), "redo-why: {self}");
        for (target, verdict) in self.forecast.verdicts() {
            let came_true = match verdict {
                "up to date" => !self.ran.contains(&target),
                "will run" => self.ran.contains(&target) || !self.succeeds,
                "may run" => true,
                _ => false,
            };
            assert!(came_true, "redo-why was wrong about {target:?}: {self}");
        }
    }

    fn check_last_reason(&self, redo: &Redo) {
        let mut goals = self.request.goals.iter().copied();
        if let Some(goal) = goals.find(|goal| self.succeeds && self.ran.contains(goal)) {
            let last = redo.run(self.project, "redo-why", &["--last"], &[goal]);
            assert_eq!(last.verdicts(), [(goal, "ran")], "{self}");
        }
    }

    /// In a third build with nothing changed, all that runs is at or above a target that calls
    /// `redo-always` or has no output. `check_scripts` holds those to what has changed.
    fn check_settled(&self) {
        let never_settles = |target: &Target| {
            let trace = &self.model.traces[target];
            trace.calls_always || self.project.output(*target) == Output::Nothing
        };
        if self.model.has_failure() {
            // Which of its neighbours a failure leaves unbuilt differs from run to run.
            return;
        }
        for &target in &self.ran {
            let below = self.model.asked_from(&[target]);
            let is_excused = below.iter().any(never_settles);
            assert!(is_excused, "{target:?} does not settle: {self}");
        }
    }

    fn add_to(&self, history: &mut History) {
        for &target in &self.ran {
            let may_be_unfinished = self.may_stop_scripts() || self.may_be_tried(target);
            if may_be_unfinished && !self.obtained.contains(&target) {
                history.records.remove(&target);
            } else {
                history.note_build(target, &self.model.traces[&target]);
            }
        }
    }
}
