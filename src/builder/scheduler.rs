//! The scheduler: it asks the checker about a file, does what that calls for, and asks again.

use super::attempt::{self, Ending, Rights};
use super::failure::{self, Complaint};
use super::gate::{self, Gate};
use super::target_lock::{self, Locking};
use super::{order, session};
use crate::base::{fail, random, threads, Locked, Result};
use crate::check::checker::{self, Plan, Question, Status};
use crate::check::reason::{Cause, Reason};
use crate::check::request::{Demand, Request};
use crate::check::verdict::{Outcome, Role, Verdict};
use crate::check::verdicts;
use crate::check::{deleted_inputs, stale};
use crate::files::node::Node;
use crate::files::view;
use crate::report::relay::Held;
use crate::report::status::{self, Event};
use crate::run::chain::{self, Asking, Chain, Cycle};
use crate::run::process::{is_on, process};
use crate::run::settings::Switch;
use std::sync::{Arc, Mutex};

const MOST_NESTED_SCRIPTS: usize = 1000;
const MOST_REPEATS: usize = 100;

/// Brings one file up to date, but not what it may link to.
fn schedule(mut file: Node, request: &Request, demand: Demand, gate: &Gate) -> Result<Outcome> {
    let mut question = Question::new(request, demand);
    let mut vanished_rule: Option<Node> = None;
    let mut repeated_for: Vec<Node> = Vec::new();
    let mut repeats: usize = 0;
    if let Some(cycle) = target_lock::wait_for_maker(file, request, gate) {
        return close_cycle(&cycle, request);
    }
    loop {
        let status = checker::check(file, &question)?;
        if !matches!(status, Status::Settled(_)) && request.is_stopped() {
            return Ok(Outcome::Stopped);
        }
        let plan: Box<Plan> = match status {
            Status::Settled(outcome) => return Ok(outcome),
            Status::SameAs(recorded) => {
                file = recorded;
                continue;
            }
            Status::NoRule => return Err(failure::no_rule(file).into()),
            Status::Cycle => return close_cycle(&request.chain().cycle_to(file), request),
            Status::Needs(needs) => {
                let below = request.below(file, needs.asking);
                let outcomes = update_all(&needs.files, &below, needs.demand, gate);
                question.progress = needs.progress;
                question.setback = outcomes.into_iter().find(|it| !it.is_up_to_date());
                continue;
            }
            Status::Stale(plan) => plan,
        };
        if let Some(reason) = reason_to_leave(&plan, request) {
            return Ok(Outcome::Stale(reason));
        }

        let chain = request.chain();
        if chain.is_running(file) {
            return close_cycle(&chain.cycle_to(file), request);
        }
        failure::refuse_bad_name(file)?;
        refuse_runaway(file, &chain)?;
        let for_rule = request.below(file, Asking::Rule);
        let rule = match update(plan.rule, &for_rule, Demand::IfStale, gate) {
            Outcome::UpToDate(rule) if rule.file.exists() => rule,
            // The rule is generated, and has come out as nothing. The next candidate applies.
            Outcome::UpToDate(_) if vanished_rule != Some(plan.rule) => {
                vanished_rule = Some(plan.rule);
                view::invalidate();
                continue;
            }
            Outcome::UpToDate(_) => fail!("cannot build {file}: its rule {} is gone", plan.rule),
            other => return Ok(other),
        };

        let session = session::open(plan.rule)?;
        let ending = match target_lock::take(&plan, request, gate, session)? {
            Locking::Taken(locks) => {
                let slot = session.acquire_slot(request)?;
                if request.is_stopped() {
                    return Ok(Outcome::Stopped);
                }
                attempt::run(
                    &plan,
                    &rule,
                    request,
                    &repeated_for,
                    gate,
                    Rights { locks, slot },
                )?
            }
            Locking::Overtaken(None) => Ending::CheckAgain,
            Locking::Overtaken(Some(cycle)) => return close_cycle(&cycle, request),
        };
        match ending {
            Ending::Done(outcome) => return Ok(outcome),
            Ending::CheckAgain => {}
            Ending::RunAgain(_) if repeats == MOST_REPEATS => fail!(
                "giving up on {file} after {MOST_REPEATS} repeats; does its depfile list ever new targets?"
            ),
            Ending::RunAgain(mut rebuilt) => {
                repeated_for.append(&mut rebuilt);
                repeats += 1;
            }
            Ending::LeftToMaker => question.is_left_to_maker = true,
            Ending::MadeByOther => question = Question::new(request, Demand::IfStale),
        }
        view::invalidate();
    }
}

fn refuse_runaway(file: Node, chain: &Chain) -> Result<()> {
    if chain.running_scripts() >= MOST_NESTED_SCRIPTS {
        fail!(
            "refusing to build {file}: more than {MOST_NESTED_SCRIPTS} nested builds; does a rule \
             ask for ever new names?"
        );
    }
    Ok(())
}

/// The cutoff: a stale target is built on the word of its parent's old record only where that can
/// spare the parent's script. Otherwise it stays stale for the returned reason, so that script runs,
/// and asks for it if it still wants it.
fn reason_to_leave(plan: &Plan, request: &Request) -> Option<Arc<Reason>> {
    if !request.is_guess {
        return None;
    }
    let target = plan.look.file;
    let record = match plan.look.record() {
        Some(record) if record.asks_for_cutoff() || !is_on(Switch::NO_CUTOFF) => record,
        // Without a record, nothing says that it still can be built. Its folder may be gone too.
        _ => return Some(plan.reason.clone()),
    };
    let stamp_of = |extra: Node| record.output(&target.name_for(extra))?.stamp;
    if stale::changes_whenever_built(request.named_extra().map_or(record.stamp, stamp_of)) {
        return Some(plan.reason.clone());
    }
    deleted_inputs::find(target, Some(record))
}

/// Only scripts can make a cycle. If a guess is part of this one, the guess is given up, so that
/// the script above runs and shows whether it still asks.
fn close_cycle(cycle: &Cycle, request: &Request) -> Result<Outcome> {
    if request.is_guess {
        return Ok(Outcome::Stale(Reason::new(cycle.targets[0], Cause::CYCLE)));
    }
    if cycle.gives_way {
        return Ok(Outcome::Stopped);
    }
    fail!("dependency cycle: {}", chain::arrows(&cycle.targets, 100))
}

/// Brings a file up to date, with what it links to. Any failure has been reported when this returns.
fn update(file: Node, request: &Request, demand: Demand, gate: &Gate) -> Outcome {
    let result = threads::recurse(request.depth, || {
        match schedule(file, request, demand, gate)? {
            Outcome::Stale(reason) if !request.is_guess => fail!("cannot build {reason}"),
            outcome => Ok(update_referents(file, outcome, request, gate)),
        }
    });
    let outcome = match result {
        Ok(outcome) => outcome,
        Err(error) if request.is_guess => Outcome::Stale(Reason::of_error(file, &error)),
        Err(error) => {
            let complaint = Complaint {
                message: view::describe(&error),
                may_be_a_source: false,
            };
            failure::report(file, &complaint, &request.chain(), &mut Held::default());
            Outcome::Failed(file)
        }
    };
    match &outcome {
        // An extra output is built with its maker.
        Outcome::UpToDate(verdict) if verdict.has_run => status::tell(Event::Built, file),
        // The script above has to run now, and the rest is up to that.
        Outcome::Stale(_) => request.stop(),
        Outcome::Failed(_) => request.stop_after_failure(),
        _ => {}
    }
    outcome
}

fn update_referents(file: Node, own: Outcome, request: &Request, gate: &Gate) -> Outcome {
    let due = checker::due_referents(file, &own, request);
    let files: Vec<Node> = due.into_iter().map(|(referent, _)| referent).collect();
    if files.is_empty() {
        return own;
    }
    let for_referents = request.below(file, Asking::Referent);
    let outcomes = update_all(&files, &for_referents, Demand::IfStale, gate);
    // A referent that stopped while the request goes on is no setback: it leads back to the asker.
    let is_setback = |it: &Outcome| matches!(it, Outcome::Stale(_) | Outcome::Failed(_));
    match outcomes.into_iter().find(is_setback) {
        Some(setback) => setback,
        None if request.is_stopped() => Outcome::Stopped,
        None => own,
    }
}

/// Brings the files of a command up to date, and returns what came of each.
pub fn build(files: &[Node], demand: Demand) -> Vec<Outcome> {
    update_all(files, &Request::of_command(), demand, &Gate::default())
}

fn update_all(files: &[Node], request: &Request, demand: Demand, gate: &Gate) -> Vec<Outcome> {
    if let [file] = *files {
        return vec![update(file, request, demand, gate)];
    }
    let generation = view::generation();
    let mut outcomes = match demand {
        Demand::IfStale => checker::foresee_all(files, request),
        _ => Vec::new(),
    };
    // A file that has not been looked at ends as stopped if nobody takes it up.
    outcomes.resize(files.len(), Outcome::Stopped);
    let mut due: Vec<usize> = Vec::new();
    let mut postponed: Vec<usize> = Vec::new();
    for (index, outcome) in outcomes.iter().enumerate() {
        match outcome {
            Outcome::UpToDate(_) => {}
            Outcome::Failed(_) => request.stop_after_failure(),
            // One of the scripts before it may make this file on the side.
            Outcome::Stale(it) if it.is_gone() && !due.is_empty() => postponed.push(index),
            _ => due.push(index),
        }
    }
    if is_on(Switch::SHUFFLE) {
        random::shuffle(&mut due);
    } else if process().pool.is_parallel() && due.len() > 1 {
        order::slowest_first(&mut due, files, request);
    }
    let mut list = List {
        files,
        request,
        gate,
        outcomes,
    };
    list.announce(&due);
    list.update(&due, demand);
    list.update(&postponed, demand);
    if view::generation() != generation {
        list.look_again();
    }
    list.outcomes
}

/// The files of one request, and what has come of each so far.
struct List<'a> {
    files: &'a [Node],
    request: &'a Request<'a>,
    gate: &'a Gate,
    outcomes: Vec<Outcome>,
}

impl List<'_> {
    /// Updates the files with the `chosen` indices, starting them in that order.
    fn update(&mut self, chosen: &[usize], demand: Demand) {
        let (files, request) = (self.files, self.request);
        let outcomes = Mutex::new(&mut self.outcomes);
        let work = |place: usize, gate: &Gate| {
            let outcome = update(files[chosen[place]], request, demand, gate);
            outcomes.locked()[chosen[place]] = outcome;
        };
        if process().pool.is_parallel() {
            return gate::side_by_side(chosen.len(), self.gate, &work);
        }
        for place in 0..chosen.len() {
            work(place, self.gate);
        }
    }

    /// Tells the status line which of the files are sure to be built.
    fn announce(&self, due: &[usize]) {
        if due.is_empty() || !status::is_wanted() {
            return;
        }
        let may_fail = |cause: Cause| matches!(cause, Cause::GONE | Cause::TROUBLE | Cause::CYCLE);
        for file in due.iter().map(|&index| self.files[index]) {
            let outcome = checker::foresee(file, &self.request.ahead());
            if matches!(outcome, Outcome::Stale(it) if it.is_certain() && !may_fail(it.cause())) {
                status::tell(Event::Due, file);
            }
        }
    }

    /// The scripts that have just run may have changed or deleted files that were up to date
    /// before, as in `redo-ifchange app clean`.
    fn look_again(&mut self) {
        // A marker, or a target with no output, is run for its side effects.
        let is_for_effects =
            |it: &Verdict| it.has_run && stale::changes_whenever_built(it.imprint.stamp);
        let mut verdicts = self.outcomes.iter().filter_map(Outcome::verdict);
        let had_effects = verdicts.any(is_for_effects);
        let may_be_undone = |it: &Verdict| had_effects && it.role == Role::Target && !it.has_run;
        verdicts::fetch(self.files);
        let demand_for = |it: &Verdict| {
            if may_be_undone(it) {
                Demand::Recheck
            } else {
                Demand::IfStale
            }
        };
        // What may have been undone is checked anew, after the others are compared with their verdicts.
        for demand in [Demand::IfStale, Demand::Recheck] {
            let mut due: Vec<usize> = Vec::new();
            for (index, outcome) in self.outcomes.iter_mut().enumerate() {
                if outcome.verdict().map(demand_for) == Some(demand) {
                    *outcome = checker::foresee_with(self.files[index], self.request, demand);
                    if !outcome.is_up_to_date() {
                        due.push(index);
                    }
                }
            }
            self.update(&due, demand);
        }
    }
}
