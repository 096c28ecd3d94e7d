//! Bringing files up to date: the loop that checks a file, builds it, and starts again if someone
//! else was quicker.

use super::attempt::Attempt;
use super::batch::{self, ThreadBudget, Turn};
use super::early_cutoff::{self, Decision};
use super::order::Forecasts;
use super::script::Script;
use super::session::Session;
use super::target_lock::{self, Locking};
use super::{failure, stamp_trial};
use crate::base::error::{fail, Result};
use crate::base::threads::{Locked, OnceCell};
use crate::base::{random, signal};
use crate::check::checker::{self, Checker, Finding, Plan, Update};
use crate::check::request::{Demand, Request};
use crate::files::fingerprint::{Content, Fingerprint, Kind};
use crate::files::node::{Node, NO_GENERATION};
use crate::files::reason::{Because, Cause, Reason};
use crate::files::verdict::{Epoch, Outcome, Permission, Role, Verdict};
use crate::report::messages::Reporter;
use crate::report::relay::Held;
use crate::report::status::Event;
use crate::run::chain::{Arrows, Cycle};
use crate::run::pool_choice::PoolChoice;
use crate::run::settings::Switch;
use crate::run::this_process::Process;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

const MOST_NESTED_SCRIPTS: usize = 1000;

pub struct Builder<'a> {
    process: &'a Process,
    reporter: &'a Arc<Reporter>,
    /// How this program was called, for finding its file.
    program: &'a Path,
    checker: Checker<'a>,
    pool_choice: PoolChoice,
    /// Opened when the first script is due.
    session: OnceCell<Session>,
    is_finished: AtomicBool,
    threads: ThreadBudget,
    forecasts: Forecasts,
}

/// What came of one try at a file.
pub enum Step {
    Done(Outcome),
    /// Someone else has had the target meanwhile, so whatever was known about it is old.
    CheckAgain,
    /// The script may have read a target before that was rebuilt, as only its depfile names it. Its
    /// output is dropped, and it runs once more.
    RunAgain,
    /// The target's script asked for another, which made this one as an extra output.
    MadeByOther,
    /// The rule is generated, and has come out as nothing. The next candidate applies.
    RuleVanished(Node),
}

/// The builder as one thread has it: with its turn in the list that it is working on.
struct Worker<'a> {
    builder: &'a Builder<'a>,
    turn: Option<&'a Turn<'a>>,
}

impl<'a> Builder<'a> {
    pub fn new(
        process: &'a Process,
        reporter: &'a Arc<Reporter>,
        program: &'a Path,
    ) -> Builder<'a> {
        let pool_choice =
            PoolChoice::new(&process.settings, &process.environment, process.inherited());
        Builder {
            process,
            reporter,
            program,
            checker: Checker::new(process, reporter, pool_choice.is_parallel()),
            pool_choice,
            session: OnceCell::default(),
            is_finished: AtomicBool::new(false),
            threads: ThreadBudget::default(),
            forecasts: Forecasts::default(),
        }
    }

    /// Leaves the terminal, the pool and the run as they should be found.
    /// Only the first call counts.
    pub fn finish(&self, has_failed: bool) {
        if let Some(session) = self.session.get() {
            if !self.is_finished.swap(true, SeqCst) {
                session.close(self.process, has_failed);
            }
        }
    }

    fn session(&self, first_target: Node) -> Result<&'static Session> {
        self.session.get_or_try_init(|| {
            let session = Session::open(
                self.process,
                self.reporter,
                &self.pool_choice,
                self.program,
                first_target,
            )?;
            self.threads.add(session.most_builds - 1);
            Ok(session)
        })
    }

    /// After a failure, the rest of the request is pointless.
    fn stop(&self, request: &Request) {
        match self.session.get() {
            _ if self.process.settings.has(Switch::KeepGoing) => {}
            Some(session) => session.stop(request),
            None => drop(request.stop()),
        }
    }
}

impl Update for Builder<'_> {
    fn update_all(&self, files: &[Node], request: &Request, demand: Demand) -> Vec<Outcome> {
        Worker {
            builder: self,
            turn: None,
        }
        .update_all(files, request, demand)
    }
}

impl Update for Worker<'_> {
    fn update_all(&self, files: &[Node], request: &Request, demand: Demand) -> Vec<Outcome> {
        let builder = self.builder;
        if let [file] = *files {
            return vec![self.update(file, request, demand)];
        }
        let view = builder.process.here.view;
        let generation = view.generation();
        let mut outcomes = self.survey(files, request, demand);
        let mut due: Vec<usize> = Vec::new();
        let mut postponed: Vec<usize> = Vec::new();
        for (index, outcome) in outcomes.iter().enumerate() {
            match outcome {
                Outcome::UpToDate(_) => {}
                // One of the scripts before it may make this file on the side.
                Outcome::Stale(reason) if !due.is_empty() && is_unbuildable(reason) => {
                    postponed.push(index)
                }
                _ => due.push(index),
            }
        }
        if builder.process.settings.has(Switch::Shuffle) {
            random::shuffle(&mut due);
        } else if builder.pool_choice.is_parallel() && due.len() > 1 {
            builder
                .forecasts
                .slowest_first(&mut due, files, &builder.checker, request);
        }
        self.update_some(files, &due, &mut outcomes, request, demand);
        self.update_some(files, &postponed, &mut outcomes, request, demand);
        if view.generation() != generation {
            self.look_again(files, &mut outcomes, request);
        }
        outcomes
    }
}

impl Worker<'_> {
    /// A parallel call first looks at all its files, to know which to start first. A serial one
    /// does not, so that it sees each file as the scripts before it have left it. A file that has
    /// not been looked at counts as stopped, since that is how it ends if nobody takes it up.
    fn survey(&self, files: &[Node], request: &Request, demand: Demand) -> Vec<Outcome> {
        let builder = self.builder;
        if !builder.pool_choice.is_parallel() || demand != Demand::IfStale {
            builder.process.verdicts.fetch(files);
            return vec![Outcome::Stopped; files.len()];
        }
        let outcomes =
            builder
                .checker
                .update_all(files, &request.limited_to(Permission::CheckOnly), demand);
        if outcomes
            .iter()
            .any(|outcome| matches!(outcome, Outcome::Failed))
        {
            builder.stop(request);
        }
        outcomes
    }

    /// The scripts that have just run may have changed or deleted files that were up to date
    /// before, as in `redo-ifchange app clean`.
    fn look_again(&self, files: &[Node], outcomes: &mut [Outcome], request: &Request) {
        // A marker, or a target with no output, is run for its side effects.
        let is_for_side_effects =
            |verdict: &Verdict| verdict.has_run && verdict.as_dependency().kind() == Kind::OneBuild;
        let had_side_effects = outcomes
            .iter()
            .filter_map(Outcome::verdict)
            .any(is_for_side_effects);
        let mut own_file_only: Vec<usize> = Vec::new();
        let mut whole_record: Vec<usize> = Vec::new();
        for (index, outcome) in outcomes.iter().enumerate() {
            match outcome.verdict() {
                Some(verdict)
                    if had_side_effects && verdict.role == Role::Target && !verdict.has_run =>
                {
                    whole_record.push(index)
                }
                Some(_) => own_file_only.push(index),
                None => {}
            }
        }
        self.builder.process.verdicts.fetch(files);
        self.update_some(files, &own_file_only, outcomes, request, Demand::IfStale);
        self.update_some(files, &whole_record, outcomes, request, Demand::Recheck);
    }

    /// Updates the files with the `chosen` indices, starting them in that order.
    fn update_some(
        &self,
        files: &[Node],
        chosen: &[usize],
        outcomes: &mut [Outcome],
        request: &Request,
        demand: Demand,
    ) {
        if chosen.is_empty() {
            return;
        }
        let builder = self.builder;
        let list: Vec<Node> = chosen.iter().map(|&index| files[index]).collect();
        let outcomes = Mutex::new(outcomes);
        batch::run(&list, self.turn, &builder.threads, &|place, turn| {
            let outcome = Worker {
                builder,
                turn: Some(turn),
            }
            .update(list[place], request, demand);
            // The script above has to run now. In a serial build the rest must wait for this one.
            if matches!(outcome, Outcome::Stale(_)) && !builder.pool_choice.is_parallel() {
                request.stop();
            }
            outcomes.locked()[chosen[place]] = outcome;
        });
    }

    fn update(&self, file: Node, request: &Request, demand: Demand) -> Outcome {
        let builder = self.builder;
        let outcome = self
            .try_until_done(file, request, demand)
            .unwrap_or_else(|error| {
                let run = builder.session.get().map(|session| &session.run);
                let report = failure::Report {
                    process: builder.process,
                    reporter: builder.reporter,
                    run,
                };
                report.print(file, &error, &request.chain(), Held::default());
                Outcome::Failed
            });
        if matches!(outcome, Outcome::Failed) {
            builder.stop(request);
        }
        if let (Some(session), false) =
            (builder.session.get(), matches!(outcome, Outcome::Stale(_)))
        {
            session.tell(Event::Done, file);
        }
        outcome
    }

    fn try_until_done(&self, file: Node, request: &Request, mut demand: Demand) -> Result<Outcome> {
        let mut vanished_rule: Option<Node> = None;
        let mut is_repeat = false;
        loop {
            match self.try_once(file, request, demand, is_repeat)? {
                Step::Done(outcome) => return Ok(outcome),
                Step::CheckAgain => {}
                Step::RunAgain => is_repeat = true,
                Step::MadeByOther => demand = Demand::IfStale,
                Step::RuleVanished(rule) if vanished_rule == Some(rule) => {
                    fail!("cannot build {file}: its rule {rule} is gone")
                }
                Step::RuleVanished(rule) => vanished_rule = Some(rule),
            }
            file.view().invalidate();
        }
    }

    fn try_once(
        &self,
        file: Node,
        request: &Request,
        demand: Demand,
        is_repeat: bool,
    ) -> Result<Step> {
        let Builder {
            process, checker, ..
        } = self.builder;
        if let Some(outcome) = checker.recall(file, request, demand)? {
            return Ok(Step::Done(outcome));
        }
        if request.is_stopped() || signal::received().is_some() {
            return Ok(Step::Done(Outcome::Stopped));
        }
        if request.comes_from(file) {
            if let Some(cycle) = request.chain().cycle_to(file) {
                return close_cycle(file, &cycle, request);
            }
        }
        // If another thread is building it, its record need not even be read.
        if let Some(session) = self
            .builder
            .session
            .get()
            .filter(|session| session.is_claimed(file))
        {
            session.wait_for_claim(file, self.turn);
            return Ok(Step::CheckAgain);
        }
        let is_guess = request.permission != Permission::Build;
        let reason = match checker.examine(file, request, demand, self, None) {
            Ok(Finding::Stale(plan)) => match early_cutoff::decide(&plan, request, process) {
                Decision::Run => return self.build(&plan, request, is_repeat),
                Decision::LeaveMarker => return Ok(Step::Done(Outcome::Stale(plan.reason))),
                Decision::Leave(reason) => reason,
            },
            Ok(Finding::NothingToRun(Outcome::Stale(reason))) if !is_guess => {
                fail!("cannot build {reason}")
            }
            Ok(Finding::NothingToRun(outcome)) => return Ok(Step::Done(outcome)),
            Ok(Finding::NoRule) if is_guess => Reason::new(file, Cause::Gone),
            Ok(Finding::NoRule) => return Err(failure::no_rule(file)),
            Err(error) if is_guess => checker::error_as_reason(file, &error),
            Err(error) => return Err(error),
        };
        Ok(Step::Done(checker::remember_stale(
            reason,
            request,
            file.view().generation(),
        )))
    }

    fn build(&self, plan: &Plan, request: &Request, is_repeat: bool) -> Result<Step> {
        let Builder {
            process, reporter, ..
        } = *self.builder;
        let target = plan.state.file;
        let chain = request.chain();
        if let Some(cycle) = chain.cycle_to_script(target) {
            return close_cycle(target, &cycle, request);
        }
        if chain.running_scripts() >= MOST_NESTED_SCRIPTS {
            fail!(
                "refusing to build {target}: more than {MOST_NESTED_SCRIPTS} nested builds; does \
                 a rule ask for ever new names?"
            );
        }
        failure::refuse_bad_name(target)?;
        let rule_seen: Fingerprint =
            match self.update(plan.rule, &request.for_rule_of(target), Demand::IfStale) {
                Outcome::UpToDate(verdict) if verdict.file.exists() => verdict.file,
                Outcome::UpToDate(_) => return Ok(Step::RuleVanished(plan.rule)),
                other => return Ok(Step::Done(other)),
            };

        let session = self.builder.session(target)?;
        let script = Script {
            process,
            reporter,
            session,
            request,
            chain: &chain,
            plan,
            rule_seen,
            turn: self.turn,
            is_repeat,
        };
        let mut locks = match target_lock::take(&script)? {
            Locking::Taken(locks) => locks,
            Locking::Waited => return Ok(Step::CheckAgain),
            Locking::Stopped => return Ok(Step::Done(Outcome::Stopped)),
            Locking::Cycle(cycle) => return close_cycle(target, &cycle, request),
        };
        // Someone may have run its script between the check and the lock.
        process.verdicts.fetch(&[target]);
        if last_run(process.verdicts.latest(target).as_deref()) != last_run(plan.last.as_deref()) {
            return Ok(Step::CheckAgain);
        }
        if request.permission == Permission::Trial && plan.reason.cause() != Cause::Always {
            return Ok(Step::Done(Outcome::Stale(plan.reason.clone())));
        }
        target_lock::wait_for_orphan(&script)?;
        let slot = session.acquire_slot(request)?;
        if session.is_stopped(request) {
            return Ok(Step::Done(Outcome::Stopped));
        }
        if request.permission == Permission::Trial {
            let verdict = stamp_trial::run(&script, plan, &mut locks.job_file);
            let verdict = process.verdicts.remember(target, verdict, NO_GENERATION);
            process
                .verdicts
                .share()
                .map(|()| Step::Done(verdict.into()))
        } else {
            Attempt::new(&script, &mut locks, slot).run()
        }
    }
}

fn is_unbuildable(reason: &Reason) -> bool {
    matches!(reason.because, Because::Itself(Cause::Gone, _))
}

/// What tells one run of a target's script from another, if the verdict knows of any.
fn last_run(verdict: Option<&Verdict>) -> Option<(Role, Epoch, Content)> {
    let verdict = verdict.filter(|verdict| verdict.has_run || verdict.role == Role::Tried)?;
    Some((verdict.role, verdict.epoch, verdict.as_dependency().content))
}

/// Only scripts can make a cycle. If a guess is part of this one, the guess is given up, so that
/// the script above runs and shows whether it still asks.
fn close_cycle(file: Node, cycle: &Cycle, request: &Request) -> Result<Step> {
    if request.permission != Permission::Build {
        return Ok(Step::Done(Outcome::Stale(Reason::new(file, Cause::Cycle))));
    }
    if cycle.has_guess {
        return Ok(Step::Done(Outcome::Stopped));
    }
    fail!(
        "dependency cycle: {}",
        Arrows {
            targets: &cycle.targets,
            most: 100
        }
    )
}
