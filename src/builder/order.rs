//! The order in which a parallel call starts its targets: the slow ones first, so that the build
//! does not end with one long script running alone.

use crate::base::clock::{Nanos, SECOND};
use crate::base::{threads, Locked, Map, Once, Result};
use crate::check::checker;
use crate::check::request::Request;
use crate::check::verdicts;
use crate::files::node::Node;
use crate::files::store::Stored;
use crate::run::chain::Asking;
use std::sync::Mutex;

/// Scripts that took less keep the order in which they were named.
const SLOW: Nanos = SECOND;

/// Sorts `due`, which are rising indices into `files`, with the slowest first.
pub fn slowest_first(due: &mut Vec<usize>, files: &[Node], request: &Request) {
    let ahead = request.ahead();
    let with_time = |&index: &usize| (-forecast(files[index], &ahead), index);
    let mut order: Vec<(Nanos, usize)> = due.iter().map(with_time).collect();
    order.sort_unstable();
    *due = order.iter().map(|&(_, index)| index).collect();
}

/// The time of the slowest way down from a file, through the slow targets that are stale.
fn forecast(file: Node, request: &Request) -> Nanos {
    static KNOWN: Once<Mutex<Map<Node, Nanos>>> = Once::new();
    let known = KNOWN.get_or(Mutex::default);
    if let Some(&time) = known.locked().get(&file) {
        return time;
    }
    if matches!(verdicts::holding(file), Some(it) if it.is_conclusion()) || request.comes_from(file)
    {
        return 0;
    }
    let time = threads::recurse(request.depth, || by_record(file, request)).unwrap_or(0);
    known.locked().insert(file, time);
    time
}

fn by_record(file: Node, request: &Request) -> Result<Nanos> {
    let mut time: Nanos = 0;
    if let Some(record) = Stored::read_head(file)?.record() {
        let below = request.below(file, Asking::Guess);
        for name in record.targets_below() {
            time = time.max(forecast(file.named(name)?, &below));
        }
        let took = record.timing.map_or(0, |timing| timing.took);
        if took > SLOW && !checker::foresee(file, request).is_up_to_date() {
            time = time.saturating_add(took);
        }
    }
    Ok(time)
}
