//! The checker: what the run already knows of a file, and else a fresh look at it and below it.
//!
//! A dependency that is out of date may come out the same, and then the target's script need not
//! run. To find out, the checker asks for it to be built ahead of that script. That is a guess that
//! the script would ask for it again in the same way, so it goes in this order:
//!
//! 1. Compare all that needs no building. Any difference means that the script runs anyway.
//! 2. Look at the targets one call at a time, as the script would, up to the first call that has
//!    one out of date. After a difference, the script may no longer ask for the rest.
//! 3. See whether a dependency is due that counts as changed whenever it runs. If so, the script
//!    runs anyway.
//! 4. Ask for that call's targets. Their scripts may change anything, so then start again at 1.

use super::classify::{self, Class};
use super::ownership::{FileState, Found, Ownership};
use super::reason::{Because, Cause, Reason};
use super::request::{Demand, Request};
use super::stale::{self, Buildable, Difference};
use super::variables::{self, Names};
use super::verdicts::{self, Outcome, Role, Verdict};
use super::{cores, deleted_inputs, links, refresh, source_summary};
use crate::base::{threads, Result};
use crate::files::fingerprint::{Content, Kind};
use crate::files::node::Node;
use crate::files::record::{Setup, Variable};
use crate::files::rule;
use crate::files::store::Stored;
use crate::files::view::{self, Generation};
use crate::run::chain::Asking;
use crate::run::process::{calling_job, is_on, process};
use crate::run::settings::Switch;
use std::sync::Arc;

pub enum Status {
    /// There is no script to run for it.
    Settled(Outcome),
    /// Its script has to run.
    Stale(Box<Plan>),
    /// Build these, and ask again.
    Needs(Needs),
    /// It is missing, and nothing can build it.
    NoRule,
    /// It is being checked already, further up.
    Cycle,
}

/// A target that is out of date, with all that building it starts from.
pub struct Plan {
    pub state: FileState,
    pub rule: Node,
    pub reason: Arc<Reason>,
}

pub struct Needs {
    pub files: Vec<Node>,
    pub asking: Asking,
    pub demand: Demand,
    /// Each step is asked for once, so the asking ends.
    pub step: usize,
    /// What to say of the target if they are not built.
    reason: Arc<Reason>,
}

/// What is asked about a file, with what has come of its `Needs` so far.
pub struct Question<'a> {
    pub request: &'a Request<'a>,
    pub demand: Demand,
    /// The steps before this one have been taken.
    pub steps: usize,
    /// What the last of them gave, unless that was up to date.
    pub setback: Option<Outcome>,
}

impl<'a> Question<'a> {
    pub fn new(request: &'a Request, demand: Demand) -> Question<'a> {
        Question {
            request,
            demand,
            steps: 0,
            setback: None,
        }
    }
}

pub fn check(file: Node, asked: &Question) -> Result<Status> {
    let (request, demand) = (asked.request, asked.demand);
    if let Some(outcome) = recall(file, request, demand)? {
        return Ok(Status::Settled(outcome));
    }
    if request.comes_from(file) {
        return Ok(Status::Cycle);
    }
    let mut state = FileState::begin(file, Stored::read_head)?;
    if let Some(maker) = state.stored.maker(file)? {
        if let Some(status) = check_extra(&mut state, maker, asked)? {
            return Ok(status);
        }
    }
    if !source_summary::is_head_enough(file, &state.stored) {
        state.stored = Stored::read(file)?;
    }
    state.look(None)?;
    let is_lost = matches!(state.stored, Stored::Nothing) && state.found.fingerprint.exists();
    if is_lost && request.knows_as_target(file) {
        if let Some(rule) = process().rules.find(file)? {
            return Ok(stale(state, rule, Reason::new(file, Cause::RecordLost)));
        }
    }
    match classify::classify(&state, demand)? {
        Class::Target(rule) => check_target(state, rule, asked),
        Class::NoRule => Ok(Status::NoRule),
        class => classify::leave_alone(&state, class, demand).map(up_to_date),
    }
}

fn up_to_date(verdict: Arc<Verdict>) -> Status {
    Status::Settled(Outcome::UpToDate(verdict))
}

fn stale(state: FileState, rule: Node, reason: Arc<Reason>) -> Status {
    Status::Stale(Box::new(Plan {
        state,
        rule,
        reason,
    }))
}

/// The outcome that this run has already reached for the file, if it holds for this request.
fn recall(file: Node, request: &Request, demand: Demand) -> Result<Option<Outcome>> {
    let holds = |verdict: &Arc<Verdict>| match verdict.role {
        Role::Failed => true,
        Role::Target => demand == Demand::IfStale,
        Role::Source => demand == Demand::IfStale && !request.knows_as_target(file),
        Role::Watched => false,
    };
    if demand >= Demand::Force {
        return Ok(None);
    }
    let verdict = match verdicts::recall(file).filter(holds) {
        Some(verdict) if verdict.role == Role::Failed => return Ok(Some(Outcome::Failed(file))),
        Some(verdict) => verdict,
        None => match verdicts::recall_for_now(file).map(|it| (it.outcome, it.generation)) {
            // No script has run since the look ahead, so what it saw is a verdict after all.
            Some((Outcome::UpToDate(verdict), generation)) if demand == Demand::IfStale => {
                conclude(file, Verdict::clone(&verdict), request, generation)
            }
            _ => return Ok(None),
        },
    };
    variables::apply(file, verdict, request)
}

/// Remembers that a target, or one of its extra outputs, is up to date.
fn conclude(file: Node, verdict: Verdict, request: &Request, seen_in: Generation) -> Arc<Verdict> {
    if !request.is_ahead {
        return verdicts::remember(file, verdict, seen_in);
    }
    let verdict = Arc::new(verdict);
    verdicts::remember_for_now(file, Outcome::UpToDate(verdict.clone()), seen_in, None);
    verdict
}

fn check_target(mut state: FileState, rule: Node, asked: &Question) -> Result<Status> {
    let (request, demand) = (asked.request, asked.demand);
    cores::count_record();
    let extras = state.extras()?;
    let mut names = Names::new();
    let mut difference = stale::in_itself(&state, &extras, rule, request, demand)?;
    if let (None, Some(record)) = (&difference, state.own_record()) {
        variables::add_names(&mut names, &record.variables);
        let (in_files, calls) = stale::in_files(&state, record)?;
        difference = match in_files {
            Some(reason) => Some(reason),
            None => match check_calls(&calls, asked, &mut names) {
                Ok(difference) => difference,
                Err(needs) => return Ok(Status::Needs(needs)),
            },
        };
    }
    if let Some(reason) = difference {
        return Ok(stale(state, rule, reason));
    }

    classify::warn_if_modified(&state, demand)?;
    let mut verdict = Verdict::new(Role::Target, state.found.fingerprint, state.has_run());
    verdict.premises = variables::premises(state.file, &names, request);
    if let Some(record) = state.own_record() {
        verdict.asks_for_cutoff = record.asks_for_cutoff();
        for (output, extra) in record.extras().zip(&extras) {
            if extra.ownership == Ownership::Built {
                let of_extra = verdict_on(extra, output.stamp, &verdict);
                conclude(extra.file, of_extra, request, state.generation);
            }
        }
        verdict = verdict_on(&state.found, record.stamp, &verdict);
    }
    if !process().is_query {
        refresh::refresh(&mut state, &extras, rule);
    }
    let verdict = conclude(state.file, verdict, request, state.generation);
    Ok(up_to_date(verdict))
}

/// The verdict on one of a script's outputs, from that on its target.
pub fn verdict_on(output: &Found, stamp: Option<Content>, of_target: &Verdict) -> Verdict {
    Verdict {
        file: output.fingerprint,
        // A stamp says nothing about somebody's edit.
        stamp: stamp.filter(|_| !output.ownership.is_modified()),
        links: links::leading_out(output.file, &output.members),
        ..of_target.clone()
    }
}

type OrNeeds<T> = std::result::Result<T, Needs>;

/// Steps 2 to 4. The variables that the dependencies' verdicts rest on are added to `names`.
fn check_calls(calls: &[Buildable], asked: &Question, names: &mut Names) -> OrNeeds<Difference> {
    // The call that has just been built comes first, so that many calls take no quadratic time.
    let latest = asked.steps.saturating_sub(1).min(calls.len());
    for step in (latest..calls.len()).chain(0..latest) {
        let call = &calls[step];
        let is_plain = call.setup.map_or(false, Setup::is_plain);
        let for_call = call.request(asked.request);
        if !is_plain {
            recall_stale_below(&call.files, &for_call);
        }
        let outcomes = look_at_all(&call.files, &for_call);
        let mut first: Difference = None;
        let mut files: Vec<Node> = Vec::new();
        for (index, outcome) in outcomes.iter().enumerate() {
            match stale::in_target(call, index, outcome) {
                Some(reason) if reason.is_certain() => return Ok(Some(reason)),
                Some(reason) => {
                    first.get_or_insert(reason);
                    files.push(call.files[index]);
                }
                None => variables::add_names(names, outcome.variables()),
            }
        }
        let reason = match first {
            Some(reason) => due_marker(&calls[step..], asked.request).unwrap_or(reason),
            None => continue,
        };
        let is_decided = reason.is_certain() || reason.cause() == Cause::RecordLost;
        if is_decided || !is_plain || step < asked.steps {
            return Ok(Some(reason));
        }
        files.extend(&call.files[outcomes.len()..]);
        return Err(Needs {
            files,
            asking: Asking::Guess,
            demand: Demand::IfStale,
            step,
            reason,
        });
    }
    Ok(None)
}

/// Step 3: a marker, or a target with no output, that is sure to run or has run since.
fn due_marker(calls: &[Buildable], request: &Request) -> Difference {
    for call in calls.iter().take_while(|call| call.setup.is_some()) {
        let for_call = call.request(request);
        for (index, dependency) in call.dependencies.iter().enumerate() {
            if dependency.seen.kind() == Kind::OneBuild {
                let outcome = look(call.files[index], &for_call.ahead());
                let reason = stale::in_target(call, index, &outcome);
                if matches!(&reason, Some(it) if it.is_certain()) && outcome.failure().is_none() {
                    return reason;
                }
            }
        }
    }
    None
}

/// In a chain of scripts that each set something before their call, each runs because of the same
/// target at the bottom. The process above has found the way down to that, and it still holds while
/// none on it has been judged. So this looks at the bottom alone, and the chain takes linear time.
fn recall_stale_below(files: &[Node], request: &Request) {
    let job = calling_job().filter(|_| !process().is_query);
    let way: &[Node] = job.map_or(&[], |job| &job.stale_below);
    let start = way.iter().position(|it| files.contains(it));
    let way = &way[start.unwrap_or(way.len())..];
    verdicts::fetch(way);
    if let [above @ .., bottom] = way {
        if !above.is_empty() && way.iter().all(|&it| verdicts::latest(it).is_none()) {
            if let Outcome::Stale(reason) = look(*bottom, &request.ahead()) {
                let reason = Reason::through(above, Because::Awaits, reason);
                remember_stale(reason, request, view::generation());
            }
        }
    }
}

/// An extra output is up to date when its maker is. `None` if that no longer makes the file, or
/// cannot. Its own rule then decides. Step 0 asks for the maker, and step 1 asks again if the file
/// has gone since.
fn check_extra(state: &mut FileState, maker: Node, asked: &Question) -> Result<Option<Status>> {
    let (file, request, rules) = (state.file, asked.request, &process().rules);
    if request.chain().is_running(maker) || rules.find(maker)?.is_none() {
        return Ok(None);
    }
    // A `default.do` that has declined the file is not asked about its maker either.
    if matches!(state.stored.record(), Some(record) if record.unclaimed_by.is_some()) {
        state.look(None)?;
        if classify::has_lost_its_rule(state) {
            return Ok(None);
        }
    }
    let own_rule = rules.find(file)?.filter(|_| !request.is_guess);
    // A maker that has lost an input is passed over. But a `default.do` may well be meant for it alone.
    let is_passed_over = |why: &Reason, rule: Node| {
        let has_moved = why.cause() == Cause::OtherRule && rule::is_catch_all(rule);
        !has_moved && deleted_inputs::find(maker, None).is_some()
    };
    let mut demand_of_maker = match asked.steps {
        0 => asked.demand.min(Demand::Force),
        _ => Demand::IfStale,
    };
    let for_maker = request.below(file, Asking::Maker);
    let look_at_maker = || look_at_itself(maker, &for_maker, demand_of_maker);
    let (step, reason) = match asked.setback.clone().unwrap_or_else(look_at_maker) {
        Outcome::Stale(why) if own_rule.map_or(false, |it| is_passed_over(&why, it)) => {
            return Ok(None)
        }
        Outcome::Stale(below) if below.is_certain() => (0, Reason::because_of(file, below)),
        Outcome::Stale(below) => (0, Reason::awaits(file, below)),
        Outcome::Failed(_) if own_rule.is_some() => return Ok(None),
        Outcome::UpToDate(of_maker) if of_maker.role == Role::Source => return Ok(None),
        Outcome::UpToDate(of_maker) => {
            // Whoever checks or builds a maker leaves a verdict on each extra output that is in order.
            if let Some(outcome @ Outcome::UpToDate(_)) = recall(file, request, Demand::IfStale)? {
                return Ok(Some(Status::Settled(outcome)));
            }
            state.look(None)?;
            let stamp = match state.output() {
                Some(output) if output.is_extra => output.stamp,
                _ => return Ok(None),
            };
            let ownership = state.found.ownership;
            let is_kept = ownership.is_modified() && !is_on(Switch::OVERWRITE);
            if ownership == Ownership::Built || (is_kept && state.found.is_whole()) {
                classify::warn_if_modified(state, asked.demand)?;
                let verdict = verdict_on(&state.found, stamp, &of_maker);
                let verdict = conclude(file, verdict, request, state.generation);
                return Ok(Some(up_to_date(verdict)));
            }
            // It has gone since the maker was found up to date.
            demand_of_maker = Demand::Recheck;
            (1, Reason::new(file, Cause::Missing))
        }
        other => return Ok(Some(Status::Settled(other))),
    };
    if step < asked.steps {
        return Ok(Some(Status::Settled(Outcome::Stale(reason))));
    }
    Ok(Some(Status::Needs(Needs {
        files: vec![maker],
        asking: Asking::Maker,
        demand: demand_of_maker,
        step,
        reason,
    })))
}

/// What asking for the file would come to if nothing were built.
pub fn look(file: Node, request: &Request) -> Outcome {
    look_with(file, request, Demand::IfStale)
}

pub fn look_with(file: Node, request: &Request, demand: Demand) -> Outcome {
    let outcome = look_at_itself(file, request, demand);
    match due_referents(file, &outcome, request).into_iter().next() {
        Some((_, Outcome::Stale(below))) => Outcome::Stale(Reason::awaits(file, below)),
        Some((_, other)) => other,
        None => outcome,
    }
}

/// What the symlinks of a file that is up to date lead to, as far as that is not.
pub fn due_referents(file: Node, outcome: &Outcome, request: &Request) -> Vec<(Node, Outcome)> {
    let mut due: Vec<(Node, Outcome)> = Vec::new();
    let links = links::of(file, outcome.verdict());
    for referent in links.into_iter().filter_map(links::next_step) {
        let for_referent = request.below(file, Asking::Referent);
        let askers = for_referent.chain().targets();
        if !askers.contains(&referent) {
            let outcome = look(referent, &for_referent);
            if !outcome.is_up_to_date() && !links::leads_back(referent, &askers) {
                due.push((referent, outcome));
            }
        }
    }
    due
}

fn look_at_itself(file: Node, request: &Request, demand: Demand) -> Outcome {
    let generation = view::generation();
    if let Some(known) = verdicts::recall_for_now(file).filter(|_| demand == Demand::IfStale) {
        let is_as_then = |then: Variable| request.variable(&then.name) == then.value;
        if !known.outcome.is_up_to_date() && known.variable.map_or(true, is_as_then) {
            return known.outcome;
        }
    }
    let check_once = || check(file, &Question::new(request, demand));
    let reason = match threads::recurse(request.depth, check_once) {
        Ok(Status::Settled(outcome)) => return outcome,
        Ok(Status::Cycle) => return Outcome::Stale(Reason::new(file, Cause::Cycle)),
        Ok(Status::Stale(plan)) => plan.reason,
        Ok(Status::Needs(needs)) => needs.reason,
        Ok(Status::NoRule) => Reason::new(file, Cause::Gone),
        Err(error) => return Outcome::Stale(Reason::of_error(file, &error)),
    };
    // A cycle through a symlink is none for whoever asks from elsewhere.
    let is_through_link = reason.cause() == Cause::Cycle && request.is_for_a_referent();
    if demand == Demand::IfStale && !is_through_link {
        remember_stale(reason.clone(), request, generation);
    }
    Outcome::Stale(reason)
}

/// Remembers that a target is out of date, until the next script has run.
fn remember_stale(reason: Arc<Reason>, request: &Request, generation: Generation) {
    let (_, cause, name) = reason.bottom();
    let variable = (cause == Cause::Variable).then(|| Variable {
        name: name.into(),
        value: request.variable(name.as_bytes()),
    });
    verdicts::remember_for_now(reason.file, Outcome::Stale(reason), generation, variable);
}

/// Looks at the files in order. A serial run stops after the first that is not up to date, so that
/// it sees each as the scripts before it have left it.
pub fn look_at_all(files: &[Node], request: &Request) -> Vec<Outcome> {
    let is_in_any_order = process().is_query || process().pool.is_parallel();
    let mut outcomes: Vec<Outcome> = Vec::with_capacity(files.len());
    let look_at_next = |index: usize| {
        outcomes.push(look(files[index], request));
        is_in_any_order || outcomes[index].is_up_to_date()
    };
    let ahead = request.ahead();
    let of_helpers = if is_in_any_order { request } else { &ahead };
    verdicts::fetch(files);
    let prepare = |index: usize| drop(look(files[index], of_helpers));
    cores::in_turn(files.len(), look_at_next, prepare);
    outcomes
}
