//! The checker: what the run already knows of a file, and else a fresh look at it and below it.

use super::look::{Asker, Identity, Look, PartOf};
use super::ownership::{Found, Owner};
use super::reason::{Cause, Reason};
use super::replay::{self, Replayed};
use super::request::{Demand, Request};
use super::variables::{self, Names};
use super::verdict::{Outcome, Role, Verdict};
use super::verdicts;
use super::{cores, extras, leaves, links, members, notices, recall, refresh, stale};
use crate::base::{threads, Result};
use crate::files::fingerprint::{Fingerprint, Imprint};
use crate::files::node::Node;
use crate::files::record_format::Extent;
use crate::files::view;
use crate::run::chain::Asking;
use crate::run::process::process;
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
    /// On this disk it is another spelling of that file.
    SameAs(Node),
}

/// A target that is out of date, with all that building it starts from.
pub struct Plan {
    pub look: Look,
    pub rule: Node,
    pub reason: Arc<Reason>,
    /// The target is an extra output, whose maker has failed or is likely to.
    pub is_maker_hindered: bool,
}

pub struct Needs {
    pub files: Vec<Node>,
    pub asking: Asking,
    pub demand: Demand,
    /// How far the check has come once they are built.
    pub progress: Progress,
    /// What to say of the target if they are not built.
    pub reason: Arc<Reason>,
}

/// What has been built for the sake of one file. Each step is asked for once, so the asking ends.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    Fresh,
    /// The target that the file is a part of.
    WholeBuilt,
    /// The same once more, as the file had gone since.
    WholeRechecked,
    /// The targets of its recorded calls, up to the call with this index.
    CallBuilt(usize),
}

/// What is asked about a file, with what has come of its `Needs` so far.
pub struct Question<'a> {
    pub request: &'a Request<'a>,
    pub demand: Demand,
    pub progress: Progress,
    /// What the last step gave, unless that was up to date.
    pub setback: Option<Outcome>,
    /// The file is an extra output, and its own rule has run without writing it.
    pub is_left_to_maker: bool,
}

impl<'a> Question<'a> {
    pub fn new(request: &'a Request, demand: Demand) -> Question<'a> {
        Question {
            request,
            demand,
            progress: Progress::Fresh,
            setback: None,
            is_left_to_maker: false,
        }
    }

    /// Asks for the target that the file is a part of, unless that has been done and has not helped.
    pub fn ask_for_whole(
        &self,
        whole: Node,
        asking: Asking,
        demand: Demand,
        progress: Progress,
        reason: Arc<Reason>,
    ) -> Answer {
        if self.progress >= progress {
            return Answer::Given(Status::Settled(Outcome::Stale(reason)));
        }
        Answer::Given(Status::Needs(Needs {
            files: vec![whole],
            asking,
            demand,
            progress,
            reason,
        }))
    }
}

/// What the target that a file is a part of has to say of it.
pub enum Answer {
    Given(Status),
    /// It no longer makes the file, which is then judged by itself.
    LetGo,
    /// It is a maker that has failed, or is likely to. The file's own rule is tried, in case that
    /// writes it now.
    Hindered,
}

pub fn check(file: Node, asked: &Question) -> Result<Status> {
    let (request, demand) = (asked.request, asked.demand);
    if let Some(outcome) = recall::recall(file, request, demand)? {
        return Ok(Status::Settled(outcome));
    }
    if request.comes_from(file) {
        return Ok(Status::Cycle);
    }
    let asker = Asker {
        demand,
        knows_as_target: request.knows_as_target(file),
        hint: None,
        extent: Extent::Head,
    };
    let look = Look::at(file, asker)?;
    let answer = match &look.part_of {
        Some(PartOf::Maker(maker)) => extras::check(&look, *maker, asked)?,
        Some(PartOf::Folder(membership)) => members::check(&look, membership, asked)?,
        Some(PartOf::Spelling(recorded)) => return Ok(Status::SameAs(*recorded)),
        None => Answer::LetGo,
    };
    let is_maker_hindered = match answer {
        Answer::Given(status) => return Ok(status),
        Answer::LetGo => false,
        Answer::Hindered => true,
    };
    match look.identity {
        Identity::Source(_) | Identity::Edited => leave_alone(&look, demand).map(up_to_date),
        Identity::Target(rule) => check_target(look, rule, is_maker_hindered, asked),
        Identity::NoRule => Ok(Status::NoRule),
    }
}

fn up_to_date(verdict: Arc<Verdict>) -> Status {
    Status::Settled(Outcome::UpToDate(verdict))
}

/// Reaches the verdict on a file that no script is to build.
fn leave_alone(look: &Look, demand: Demand) -> Result<Arc<Verdict>> {
    notices::of_unbuilt(look, demand)?;
    leaves::note(look.file, &look.now.fingerprint);
    let role = match look.identity {
        Identity::Edited => Role::Target,
        _ => Role::Source,
    };
    let verdict = Verdict::new(role, look.now.fingerprint).following(look.last.as_deref());
    Ok(verdicts::remember(look.file, verdict, look.generation))
}

/// The verdict on a file that is a source, or `None` if there is more to it. `hint` is an earlier
/// fingerprint.
pub fn as_source(file: Node, hint: &Fingerprint) -> Option<Arc<Verdict>> {
    if let Some(verdict) = verdicts::holding(file).filter(|it| it.is_conclusion()) {
        return (verdict.role == Role::Source).then_some(verdict);
    }
    let asker = Asker {
        hint: Some(hint),
        ..Asker::ANYONE
    };
    let look = Look::at(file, asker).ok()?;
    match (&look.part_of, look.identity) {
        (None, Identity::Source(_)) => leave_alone(&look, Demand::IfStale).ok(),
        _ => None,
    }
}

fn check_target(
    look: Look,
    rule: Node,
    is_maker_hindered: bool,
    asked: &Question,
) -> Result<Status> {
    let (request, demand) = (asked.request, asked.demand);
    cores::count_record();
    let extras = look.records.extras()?;
    let replayed = match stale::in_itself(&look, &extras, rule, request, demand)? {
        Some(reason) => Replayed::Differs(reason),
        None => replay::replay(&look, asked)?,
    };
    let names: Names = match replayed {
        Replayed::Same(names) => names,
        Replayed::Needs(needs) => return Ok(Status::Needs(needs)),
        Replayed::Differs(reason) => {
            return Ok(Status::Stale(Box::new(Plan {
                look,
                rule,
                reason,
                is_maker_hindered,
            })))
        }
    };

    notices::of_output(&look, demand)?;
    let (file, generation) = (look.file, look.generation);
    let mut verdict =
        Verdict::new(Role::Target, look.now.fingerprint).following(look.last.as_deref());
    verdict.premises = variables::premises(file, &names, request);
    if let Some(record) = look.record() {
        verdict.asks_for_cutoff = record.asks_for_cutoff();
        verdict.is_replayed = true;
        verdict.is_quick = !record.is_deep();
        for (output, extra) in record.extras().zip(&extras) {
            if extra.owner == Owner::LAST_BUILD {
                let of_extra = verdict_on(extra, output.imprint(), &verdict);
                recall::conclude(extra.file, of_extra, request, generation);
            }
        }
        verdict = verdict_on(&look.now, record.imprint(file.name), &verdict);
    }
    if !process().is_query {
        refresh::refresh(look, &extras, rule, request);
    }
    Ok(up_to_date(recall::conclude(
        file, verdict, request, generation,
    )))
}

/// The verdict on one of a script's outputs, from that on its target.
pub fn verdict_on(output: &Found, imprint: Imprint, of_target: &Verdict) -> Verdict {
    // A build says nothing about somebody's edit.
    let is_edited = output.owner == Owner::Edited;
    Verdict {
        file: output.fingerprint,
        is_quick: of_target.is_quick && !is_edited,
        imprint: if is_edited {
            Imprint::default()
        } else {
            imprint
        },
        links: links::leading_out(output.file, &output.members),
        ..of_target.clone()
    }
}

/// What asking for the file would come to if nothing were built.
pub fn foresee(file: Node, request: &Request) -> Outcome {
    foresee_with(file, request, Demand::IfStale)
}

pub fn foresee_with(file: Node, request: &Request, demand: Demand) -> Outcome {
    let outcome = foresee_alone(file, request, demand);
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
            let outcome = foresee(referent, &for_referent);
            if !outcome.is_up_to_date() && !links::leads_back(referent, &askers) {
                due.push((referent, outcome));
            }
        }
    }
    due
}

/// What asking for the file would come to, with what it links to left aside.
pub fn foresee_alone(file: Node, request: &Request, demand: Demand) -> Outcome {
    let generation = view::generation();
    if demand == Demand::IfStale {
        if let Some(outcome) = recall::recall_stale(file, request) {
            return outcome;
        }
    }
    let check_once = || check(file, &Question::new(request, demand));
    let reason = match threads::recurse(request.depth, check_once) {
        Ok(Status::Settled(outcome)) => return outcome,
        Ok(Status::SameAs(recorded)) => return foresee_alone(recorded, request, demand),
        Ok(Status::Cycle) => return Outcome::Stale(Reason::new(file, Cause::CYCLE)),
        Ok(Status::Stale(plan)) => plan.reason,
        Ok(Status::Needs(needs)) => needs.reason,
        Ok(Status::NoRule) => Reason::new(file, Cause::GONE),
        Err(error) => return Outcome::Stale(Reason::of_error(file, &error)),
    };
    // A cycle through a symlink is none for whoever asks from elsewhere.
    let is_through_link = reason.cause() == Cause::CYCLE && request.is_for_a_referent();
    if demand == Demand::IfStale && !is_through_link {
        recall::remember_stale(reason.clone(), request, generation);
    }
    Outcome::Stale(reason)
}

/// Looks at the files in order. A serial run stops after the first that is not up to date, so that
/// it sees each as the scripts before it have left it.
pub fn foresee_all(files: &[Node], request: &Request) -> Vec<Outcome> {
    let is_in_any_order = process().is_query || process().pool.is_parallel();
    let mut outcomes: Vec<Outcome> = Vec::with_capacity(files.len());
    let look_at_next = |index: usize| {
        outcomes.push(foresee(files[index], request));
        is_in_any_order || outcomes[index].is_up_to_date()
    };
    let ahead = request.ahead();
    let of_helpers = if is_in_any_order { request } else { &ahead };
    verdicts::fetch(files);
    let prepare = |index: usize| drop(foresee(files[index], of_helpers));
    cores::in_turn(files.len(), look_at_next, prepare);
    outcomes
}
