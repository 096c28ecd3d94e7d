//! `redo -n` and `redo-ifchange -n`: what would run, and why.

use super::why;
use crate::base::{threads, Result, Set};
use crate::check::checker;
use crate::check::reason::Because;
use crate::check::request::{Demand, Request};
use crate::check::verdicts::Outcome;
use crate::files::node::Node;
use crate::files::store::Stored;
use crate::report::messages::print;
use crate::run::chain::Asking;

pub fn dry_run(targets: &[Node], demand: Demand) -> Result<()> {
    let mut listed: Set<Node> = Set::default();
    let (request, is_alone) = (Request::of_command(), targets.len() == 1);
    for &target in targets {
        list(target, &request, demand, is_alone, &mut listed)?;
    }
    Ok(())
}

/// Prints the line for a stale file, after those for what its record says that it asks for.
fn list(
    file: Node,
    request: &Request,
    demand: Demand,
    is_alone: bool,
    listed: &mut Set<Node>,
) -> Result<()> {
    let reason = match checker::foresee_with(file, request, demand) {
        Outcome::Stale(reason) if listed.insert(file) => reason,
        _ => return Ok(()),
    };
    let mut list_below = |below: Node, request: &Request| {
        let one_level = || list(below, request, Demand::IfStale, false, listed);
        threads::recurse(request.depth, one_level)
    };
    // The target's own line tells of a record that cannot be read.
    let stored = Stored::read_head(file).unwrap_or(Stored::Unreadable);
    if let Some(maker) = stored.maker(file)? {
        list_below(maker, &request.below(file, Asking::Maker))?;
    }
    for call in stored.record().iter().flat_map(|record| &record.calls) {
        let for_call = request.for_recorded_call(file, &call.setup);
        for dependency in call.targets() {
            list_below(file.named(&dependency.name)?, &for_call)?;
        }
    }
    // This may be a referent, or a generated rule.
    if let Because::Awaits(below) = &reason.because {
        list_below(below.file, &request.below(file, Asking::Guess))?;
    }
    print(format!("{}\n", why::forecast(reason, is_alone)).as_bytes())
}
