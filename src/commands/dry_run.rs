//! `redo -n` and `redo-ifchange -n`: what would run, and why.

use super::why;
use crate::base::error::{fail, Result};
use crate::base::threads;
use crate::check::checker::{Checker, Update};
use crate::check::request::{Demand, Request};
use crate::files::node::Node;
use crate::files::record::Relation;
use crate::files::store::Stored;
use crate::files::verdict::{Outcome, Permission};
use crate::report::messages::print;
use std::collections::HashSet;

pub fn dry_run(checker: &Checker, targets: &[Node], demand: Demand) -> Result<()> {
    let request = Request::new(checker.process, Permission::CheckOnly);
    let mut listing = Listing {
        checker,
        seen: HashSet::new(),
        is_alone: targets.len() == 1,
    };
    for &target in targets {
        listing.add(target, &request, demand)?;
    }
    Ok(())
}

struct Listing<'a> {
    checker: &'a Checker<'a>,
    seen: HashSet<Node>,
    is_alone: bool,
}

impl Listing<'_> {
    /// Prints the line for a stale file, after those for what its record says that it asks for.
    fn add(&mut self, file: Node, request: &Request, demand: Demand) -> Result<()> {
        if !self.seen.insert(file) {
            return Ok(());
        }
        if let Outcome::Stale(reason) = self.checker.update_all(&[file], request, demand).remove(0)
        {
            match threads::recurse(request.depth, || self.add_dependencies(file, request)) {
                Some(result) => result?,
                None => fail!(
                    "cannot check {file}: no memory or thread left for dependencies this deep"
                ),
            }
            let line = why::forecast(
                self.checker.process,
                reason,
                self.is_alone && request.depth == 0,
            );
            print(format!("{line}\n").as_bytes())?;
        }
        Ok(())
    }

    fn add_dependencies(&mut self, target: Node, request: &Request) -> Result<()> {
        // The target's own line tells of a record that cannot be read.
        let stored = Stored::read_head(target).unwrap_or(Stored::Unreadable);
        if let Some(maker) = stored.maker(target)? {
            return self.add(maker, &request.for_maker_of(target), Demand::IfStale);
        }
        for call in stored.record().iter().flat_map(|record| &record.calls) {
            let for_call = request.for_recorded_call(target, &call.setup);
            for dependency in call
                .dependencies
                .iter()
                .filter(|dependency| dependency.relation == Relation::Target)
            {
                self.add(
                    target.folder.resolve(&dependency.name)?,
                    &for_call,
                    Demand::IfStale,
                )?;
            }
        }
        Ok(())
    }
}
