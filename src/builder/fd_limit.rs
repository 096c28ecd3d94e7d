//! How many builds one process has descriptors for.

use crate::base::platform::Rlimit;
use crate::base::posix::DescriptorLimit;
use crate::run::settings::{JobLimit, UNLIMITED};

/// The descriptors to leave for the process itself, and those that one build can have open.
const SPARE: Rlimit = 32;
const PER_BUILD: Rlimit = 10;
/// A build holds its descriptors until it is committed, which is after it has freed its slot.
const COMMITS_UNDER_WAY: Rlimit = 32;

pub struct Room {
    /// How many builds this process may have under way. It is at least 1.
    pub builds: usize,
    /// The limit that scripts are to get, if this process has raised its own.
    pub original_limit: Option<DescriptorLimit>,
}

/// Raises this process's soft limit if `jobs` need that, and as far as they do.
pub fn make_room(jobs: Option<JobLimit>) -> Room {
    let needed = SPARE + PER_BUILD * (Rlimit::from(jobs.unwrap_or(1)) + COMMITS_UNDER_WAY);
    // A limit that cannot be read counts as none to spare.
    let original = DescriptorLimit::get().unwrap_or(DescriptorLimit { soft: 0, hard: 0 });
    let mut wanted = original;
    wanted.soft = needed.min(original.hard);
    let mut limit = original;
    let mut original_limit: Option<DescriptorLimit> = None;
    if wanted.soft > original.soft && wanted.set().is_ok() {
        limit = wanted;
        original_limit = Some(original);
    }
    let builds = (limit.soft.saturating_sub(SPARE) / PER_BUILD).clamp(1, UNLIMITED.into());
    Room {
        builds: builds as usize,
        original_limit,
    }
}
