//! What runs next: bringing files up to date, and deciding what must be left to the script that needs them.

use crate::base::error::{fail, Result};
use crate::base::mix::Random;
use crate::base::share::Hold;
use crate::build::attempt::{Attempt, End};
use crate::build::site::Site;
use crate::build::wait::{Turn, Waiter};
use crate::check::ask::Ask;
use crate::check::check::{self, Finding, Inquiry, Plan};
use crate::check::engine::Engine;
use crate::check::memory::Recalled;
use crate::check::standing::Demand;
use crate::files::reason::{Cause, Why};
use crate::files::tree::{self, Node};
use crate::files::verdict::{Outcome, Role, Verdict};
use crate::run::crew::Pace;
use crate::run::cycle::{Arrows, Chain, Link};
use crate::run::settings::Switch;
use crate::{build::failure, check::walk};
use std::sync::Arc;

const MOST_NESTED: usize = 1000;

/// What can be said of the files without building any: all that a call on sources, or a run with nothing to do, needs.
pub fn survey(
    engine: &'static Engine,
    files: &[Node],
    ask: &Arc<Ask>,
    demand: Demand,
) -> Vec<Outcome> {
    if demand == Demand::Check {
        check::probe_all(engine, files.to_vec(), ask, demand)
    } else {
        vec![Outcome::Skipped; files.len()]
    }
}

/// Builds the files that a survey did not find current.
pub fn complete(
    engine: &'static Engine,
    files: &[Node],
    outcomes: &mut [Outcome],
    ask: &Arc<Ask>,
    demand: Demand,
) {
    let mut random = engine.settings.has(Switch::Shuffle).then(Random::fresh);
    let mut due: Vec<(usize, Node)> = Vec::new();
    for (index, outcome) in outcomes.iter().enumerate() {
        if !outcome.is_current() {
            let last = due.len();
            due.push((index, files[index]));
            due.swap(
                last,
                random
                    .as_mut()
                    .map_or(last, |random| random.below(last + 1)),
            );
        }
    }
    let (ask, queue) = (ask.clone(), due.clone());
    let work = Box::new(move |place: usize| update(engine, queue[place].1, &ask, demand));
    let mut built = engine
        .crew
        .map(Pace::Building, vec![Outcome::Skipped; due.len()], work);
    for ((index, _), outcome) in due.iter().zip(&mut built) {
        std::mem::swap(&mut outcomes[*index], outcome);
    }
}

fn update_all(
    engine: &'static Engine,
    files: Vec<Node>,
    ask: &Arc<Ask>,
    demand: Demand,
) -> Vec<Outcome> {
    if let [file] = files[..] {
        return vec![update(engine, file, ask, demand)];
    }
    let mut outcomes = survey(engine, &files, ask, demand);
    complete(engine, &files, &mut outcomes, ask, demand);
    outcomes
}

pub fn update(engine: &'static Engine, file: Node, ask: &Arc<Ask>, demand: Demand) -> Outcome {
    let mut builder = Builder {
        engine,
        file,
        ask,
        demand,
        lost_rule: false,
    };
    let outcome = loop {
        match builder.try_once() {
            Ok(Some(outcome)) => break outcome,
            Ok(None) => tree::disturb(),
            Err(error) => {
                failure::report(engine, error, &ask.chain(engine));
                break Outcome::Failed;
            }
        }
    };
    if matches!(outcome, Outcome::Failed) && !engine.settings.has(Switch::KeepGoing) {
        ask.cancel();
    }
    outcome
}

struct Builder<'a> {
    engine: &'static Engine,
    file: Node,
    ask: &'a Arc<Ask>,
    demand: Demand,
    lost_rule: bool,
}

impl Builder<'_> {
    /// None if the file has to be judged anew.
    fn try_once(&mut self) -> Result<Option<Outcome>> {
        let Builder {
            engine,
            file,
            ask,
            demand,
            ..
        } = *self;
        let last = match engine.memory.recall(file) {
            Recalled::Holds(verdict) if demand == Demand::Check => return Ok(Some(verdict.into())),
            Recalled::Holds(Verdict {
                role: Role::Failure,
                ..
            }) if demand == Demand::Recheck => return Ok(Some(Outcome::Failed)),
            Recalled::Holds(verdict) => Some(verdict),
            Recalled::Lapsed(last) => last,
        };
        if ask.is_cancelled() {
            return Ok(Some(Outcome::Skipped));
        }
        let checked = Link {
            target: file,
            running: false,
        };
        if let Some(cycle) = ask
            .comes_from(file)
            .then(|| ask.chain(engine).cycle_through(checked))
            .flatten()
        {
            return self.cycle(cycle);
        }
        let age = tree::age();
        if let Some(why) = file
            .memo
            .hold()
            .stale_at(age)
            .filter(|why| why.lost && ask.speculative)
        {
            return Ok(Some(Outcome::Stale(why)));
        }
        let plan = match check::examine(
            engine,
            Inquiry {
                file,
                ask,
                demand,
                bring: update_all,
                last,
                hint: None,
            },
        ) {
            Ok(Finding::Stale(plan)) => plan,
            Ok(Finding::Outcome(Outcome::Stale(why))) if !ask.speculative => {
                fail!("cannot build {}", why)
            }
            Ok(Finding::Outcome(outcome)) => return Ok(Some(outcome)),
            Ok(Finding::Unbuildable) if ask.speculative => {
                return Ok(Some(check::stale(file, Cause::Gone)))
            }
            Ok(Finding::Unbuildable) => return Err(failure::no_rule(file)),
            Err(error) if ask.speculative => return Ok(Some(check::trouble(file, error))),
            Err(error) => return Err(error),
        };
        if let Some(why) = self.reason_to_leave(&plan) {
            file.memo.hold().stale = Some((why.clone(), tree::age()));
            return Ok(Some(Outcome::Stale(why)));
        }
        self.build(&plan, last)
    }

    /// What has lost a source or its rule may no longer be wanted, and only the script above can tell.
    fn reason_to_leave(&self, plan: &Plan) -> Option<Arc<Why>> {
        let record = plan.claim.own_record().filter(|_| self.ask.speculative)?;
        if plan.why.lost {
            return Some(plan.why.clone());
        }
        let lost = walk::lost_source(self.engine, self.file, record, plan.rule)?;
        Some(Arc::new(Why::differs(
            self.file.path(),
            lost.path(),
            Cause::Gone,
        )))
    }

    /// Only scripts can make a cycle. If a record seems to, its script is run to find out.
    fn cycle(&self, cycle: Vec<Node>) -> Result<Option<Outcome>> {
        if self.ask.speculative {
            return Ok(Some(check::stale(self.file, Cause::Loop)));
        }
        fail!("dependency cycle: {}", Arrows(&cycle, 100))
    }

    fn build(&mut self, plan: &Plan, last: Option<Verdict>) -> Result<Option<Outcome>> {
        let Builder {
            engine, file, ask, ..
        } = *self;
        let chain: Chain = ask.chain(engine);
        if let Some(cycle) = chain.cycle_through(Link {
            target: file,
            running: true,
        }) {
            return self.cycle(cycle);
        }
        if chain.scripts() >= MOST_NESTED {
            fail!(
                "refusing to build {file}: more than {MOST_NESTED} nested builds; does a rule ask for ever new names?"
            );
        }
        failure::refuse_bad_name(file)?;
        let rule = match update(
            engine,
            plan.rule,
            &ask.below(file, false, Vec::new()),
            Demand::Check,
        ) {
            Outcome::Current(verdict) if verdict.file.exists() => verdict.file,
            // A generated rule that has come out as nothing leaves the target to the next one.
            Outcome::Current(_) if !std::mem::replace(&mut self.lost_rule, true) => {
                return Ok(None)
            }
            Outcome::Current(_) => fail!("cannot build {file}: its rule {} is gone", plan.rule),
            other => return Ok(Some(other)),
        };
        let site = Site::get(engine, file)?;
        let waiter = Waiter {
            engine,
            site,
            target: file,
            ask,
            chain: &chain,
        };
        let (lock, job) = match waiter.take_turn()? {
            Turn::Ours(locks) => *locks,
            Turn::Waited => return Ok(None),
            Turn::Cycle(cycle) => return self.cycle(cycle),
        };
        // Someone may have built it, or failed to, between the check and the lock.
        let builds = |verdict: Option<Verdict>| {
            verdict
                .filter(|verdict| verdict.ran)
                .map(|v| (v.role, v.epoch, v.value().content))
        };
        if builds(engine.memory.latest(file)) != builds(last) {
            return Ok(None);
        }
        plan.claim
            .own_record()
            .into_iter()
            .for_each(|record| waiter.outlast_orphan(record));
        let trace =
            engine.settings.has(Switch::Trace) || (engine.settings.trace_named && ask.depth == 0);
        let end = Attempt {
            engine,
            site,
            ask,
            chain: &chain,
            plan,
            rule,
            trace,
            lock: &lock,
        }
        .run(job);
        site.run.release(lock);
        match end? {
            End::Outcome(outcome) => Ok(Some(outcome)),
            End::Overtaken => Ok(None),
            End::MadeByOther => {
                self.demand = Demand::Check;
                Ok(None)
            }
        }
    }
}
