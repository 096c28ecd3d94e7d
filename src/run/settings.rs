//! What the user has asked of a run. `options.rs` fills this in from flags and variables.

use super::makeflags::Dialect;
use crate::files::fingerprint::Trust;

/// A setting that is on or off, and reaches nested calls through a variable. `flags.rs` has the
/// flag and the variable of each.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Switch {
    Debug,
    KeepGoing,
    LogPid,
    Logs,
    NoColor,
    NoCutoff,
    NoGroup,
    NoProgress,
    NoStatus,
    NoSync,
    NoTrust,
    Overwrite,
    Shuffle,
    Silent,
    StopIfModified,
    TraceAll,
    TrackVirtual,
}

/// How many scripts may run at once. It is at least 1.
pub type JobLimit = u32;

/// What `-j0` stands for: as many tokens as any system's pipe holds.
pub const UNLIMITED: JobLimit = 4096;

/// What a shell is to print of the script that it runs.
#[derive(Clone, Copy, Default)]
pub struct Tracing {
    /// `set -x`
    pub commands: bool,
    /// `set -v`
    pub lines: bool,
}

#[derive(Default)]
pub struct Settings {
    pub switches: Vec<Switch>,
    /// From `-j`.
    pub jobs_flag: Option<JobLimit>,
    /// From `REDO_JOBS`, which scripts inherit.
    pub jobs_variable: Option<JobLimit>,
    /// From `-l`, in hundredths.
    pub load_limit: Option<u32>,
    /// From `-x` and `-v`, which apply only to the targets that were named.
    pub trace_named: Tracing,
    pub trust: Trust,
    /// From `REDO_MAKE`.
    pub dialect: Option<Dialect>,
    /// A flag was given that changes this command's builds, and leaves no trace in the environment.
    pub has_flag_without_variable: bool,
    /// `-k` was typed, which in make and in other redos means "keep going".
    pub has_k_flag: bool,
}

impl Settings {
    pub fn has(&self, switch: Switch) -> bool {
        self.switches.contains(&switch)
    }
}
