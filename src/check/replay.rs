//! The cutoff: replaying a target's recorded calls, without its script.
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

use super::checker::{self, Needs, Progress, Question};
use super::look::Look;
use super::reason::{Because, Cause, Reason};
use super::recall;
use super::request::{Demand, Request};
use super::stale::{self, Buildable, Difference, Obstacle};
use super::variables::{self, Names};
use super::verdict::Outcome;
use super::verdicts::{self, Freshness};
use crate::base::Result;
use crate::files::fingerprint::Kind;
use crate::files::node::Node;
use crate::files::view;
use crate::run::chain::Asking;
use crate::run::process::{calling_job, process};
use std::sync::Arc;

pub enum Replayed {
    /// All is as the script saw it. The verdict rests on the variables with these names.
    Same(Names),
    Differs(Arc<Reason>),
    Needs(Needs),
}

pub fn replay(look: &Look, asked: &Question) -> Result<Replayed> {
    let mut names = Names::new();
    let record = match look.record() {
        Some(record) => record,
        None => return Ok(Replayed::Same(names)),
    };
    variables::add_names(&mut names, &record.variables);
    let compared = stale::in_files(look, record, asked.request)?;
    Ok(match compared.difference {
        Some(reason) => Replayed::Differs(reason),
        None => replay_calls(&compared.calls, asked, names),
    })
}

/// Steps 2 to 4. The variables that the dependencies' verdicts rest on are added to `names`.
fn replay_calls(calls: &[Buildable], asked: &Question, mut names: Names) -> Replayed {
    // The call that has just been built comes first, so that many calls take no quadratic time.
    let latest = match asked.progress {
        Progress::CallBuilt(index) => index.min(calls.len()),
        _ => 0,
    };
    for step in (latest..calls.len()).chain(0..latest) {
        let call = &calls[step];
        let is_plain = call.obstacle == Obstacle::None;
        let for_call = call.request(asked.request);
        if !is_plain {
            recall_stale_below(&call.files, &for_call);
        }
        let outcomes = checker::foresee_all(&call.files, &for_call);
        let mut first: Difference = None;
        let mut files: Vec<Node> = Vec::new();
        for (index, outcome) in outcomes.iter().enumerate() {
            match stale::in_target(call, index, outcome) {
                Some(reason) if reason.is_certain() => return Replayed::Differs(reason),
                Some(reason) => {
                    first.get_or_insert(reason);
                    files.push(call.files[index]);
                }
                None => variables::add_names(&mut names, outcome.variables()),
            }
        }
        let reason = match first {
            Some(reason) => due_marker(&calls[step..], asked.request).unwrap_or(reason),
            None => continue,
        };
        let is_decided = reason.is_certain() || reason.cause() == Cause::RECORD_LOST;
        let progress = Progress::CallBuilt(step);
        if is_decided || !is_plain || asked.progress >= progress {
            return Replayed::Differs(reason);
        }
        files.extend(&call.files[outcomes.len()..]);
        return Replayed::Needs(Needs {
            files,
            asking: Asking::Guess,
            demand: Demand::IfStale,
            progress,
            reason,
        });
    }
    Replayed::Same(names)
}

/// Step 3: a marker, or a target with no output, that is sure to run or has run since.
fn due_marker(calls: &[Buildable], request: &Request) -> Difference {
    for call in calls.iter().take_while(|call| call.setup.is_some()) {
        let for_call = call.request(request);
        for (index, dependency) in call.dependencies.iter().enumerate() {
            if dependency.seen.kind() == Kind::OneBuild {
                let outcome = checker::foresee(call.files[index], &for_call.ahead());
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
        if !above.is_empty()
            && way
                .iter()
                .all(|&it| verdicts::last(it, Freshness::Recent).is_none())
        {
            if let Outcome::Stale(reason) = checker::foresee(*bottom, &request.ahead()) {
                let reason = Reason::through(above, Because::Awaits, reason);
                recall::remember_stale(reason, request, view::generation());
            }
        }
    }
}
