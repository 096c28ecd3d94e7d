//! The order in which a parallel call starts its targets: the slow ones first, so that the build
//! does not end with one long script running alone.

use crate::base::clock::{Nanos, SECOND};
use crate::base::threads::{self, Locked};
use crate::check::checker::Checker;
use crate::check::request::Request;
use crate::files::node::Node;
use crate::files::record::Relation;
use crate::files::store::Stored;
use crate::files::verdict::{Permission, Role};
use std::collections::HashMap;
use std::sync::Mutex;

/// Scripts that took less keep the order in which they were named.
const SLOW: Nanos = SECOND;

#[derive(Default)]
pub struct Forecasts {
    /// For each target, the time of the slowest way down through its slow, stale dependencies.
    known: Mutex<HashMap<Node, Nanos>>,
}

impl Forecasts {
    /// Sorts `due`, which are indices into `files`, with the slowest first.
    pub fn slowest_first(
        &self,
        due: &mut Vec<usize>,
        files: &[Node],
        checker: &Checker,
        request: &Request,
    ) {
        let look_ahead = request.limited_to(Permission::LookAhead);
        let mut slow: Vec<(Nanos, usize)> = Vec::new();
        due.retain(|&index| {
            let time = self.forecast(files[index], checker, &look_ahead);
            if time > 0 {
                let place = slow.partition_point(|&(other, _)| other >= time);
                slow.insert(place, (time, index));
            }
            time == 0
        });
        *due = slow
            .iter()
            .map(|&(_, index)| index)
            .chain(due.iter().copied())
            .collect();
    }

    fn forecast(&self, file: Node, checker: &Checker, look_ahead: &Request) -> Nanos {
        if let Some(&time) = self.known.locked().get(&file) {
            return time;
        }
        let verdict = checker.process.verdicts.recall(file);
        let is_judged = matches!(verdict, Some(verdict) if verdict.role != Role::Watched);
        if is_judged || look_ahead.comes_from(file) {
            return 0;
        }
        let time = threads::recurse(look_ahead.depth, || {
            self.time_of_record(file, checker, look_ahead)
        });
        let time = time.flatten().unwrap_or(0);
        self.known.locked().insert(file, time);
        time
    }

    fn time_of_record(&self, file: Node, checker: &Checker, look_ahead: &Request) -> Option<Nanos> {
        let stored = Stored::read_head(file).ok()?;
        if let Some(maker) = stored.maker(file).ok()? {
            return Some(self.forecast(maker, checker, &look_ahead.for_maker_of(file)));
        }
        let record = stored.record()?;
        let mut below = 0;
        for call in &record.calls {
            let for_call = look_ahead.for_recorded_call(file, &call.setup);
            for dependency in call
                .dependencies
                .iter()
                .filter(|dependency| dependency.relation == Relation::Target)
            {
                let dependency = file.folder.resolve(&dependency.name).ok()?;
                below = below.max(self.forecast(dependency, checker, &for_call));
            }
        }
        let took = record.timing.map_or(0, |timing| timing.took);
        let is_slow_and_stale = took > SLOW && !checker.look(file, look_ahead).is_up_to_date();
        Some(below.saturating_add(if is_slow_and_stale { took } else { 0 }))
    }
}
