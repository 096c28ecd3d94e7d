//! `redo -n` and `redo-ifchange -n`: what would run, and why.

use super::forecast::{self, Asked};
use crate::base::{threads, Result, Set};
use crate::check::checker;
use crate::check::outlook::{self, Edits};
use crate::check::reason::Because;
use crate::check::request::{Demand, Request};
use crate::check::verdict::Outcome;
use crate::files::node::Node;
use crate::files::store::Stored;
use crate::report::messages::print;
use crate::run::chain::Asking;

pub fn dry_run(targets: &[Node], demand: Demand) -> Result<()> {
    let mut lister = Lister {
        named: targets.iter().copied().collect(),
        ..Lister::default()
    };
    let request = Request::of_command();
    for &target in targets {
        lister.list(target, &request, demand, Asked::among(targets.len()))?;
    }
    Ok(())
}

#[derive(Default)]
struct Lister {
    named: Set<Node>,
    listed: Set<Node>,
    edits: Edits,
}

impl Lister {
    /// Prints the line for a stale file, after those for what its record says that it asks for.
    fn list(&mut self, file: Node, request: &Request, demand: Demand, asked: Asked) -> Result<()> {
        let reason = match checker::foresee_with(file, request, demand) {
            Outcome::Stale(reason) if self.listed.insert(file) => reason,
            _ => return Ok(()),
        };
        let is_sure = asked != Asked::Perhaps;
        // The target's own line tells of a record that cannot be read.
        let stored = Stored::read_head(file).unwrap_or(Stored::Unreadable);
        let mut sure: Set<Node> = Set::default();
        if is_sure && matches!(stored.record(), Some(it) if it.maker.is_none()) {
            sure = outlook::sure_to_be_asked(file, request).unwrap_or_default();
        }
        if let Some(maker) = stored.maker(file)? {
            if is_sure {
                sure.insert(maker);
            }
            self.list_below(maker, &request.below(file, Asking::Maker), &sure)?;
        }
        for call in stored.record().iter().flat_map(|record| &record.calls) {
            let for_call = request.for_recorded_call(file, &call.setup);
            for dependency in call.targets() {
                self.list_below(file.named(&dependency.name)?, &for_call, &sure)?;
            }
        }
        // This may be a generated rule, or else a referent or a folder, which no script has to ask for.
        if let Because::Awaits(below) = &reason.because {
            if is_sure && stored.record().is_none() {
                sure.insert(below.file);
            }
            self.list_below(below.file, &request.below(file, Asking::Guess), &sure)?;
        }
        let line = forecast::line(reason, asked, request, &mut self.edits);
        print(format!("{line}\n").as_bytes())
    }

    /// `sure` has the files that its asker is sure to ask for.
    fn list_below(&mut self, file: Node, request: &Request, sure: &Set<Node>) -> Result<()> {
        let is_sure = sure.contains(&file) || self.named.contains(&file);
        let asked = if is_sure {
            Asked::Surely
        } else {
            Asked::Perhaps
        };
        threads::recurse(request.depth, || {
            self.list(file, request, Demand::IfStale, asked)
        })
    }
}
