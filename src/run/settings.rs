//! What the user has asked of a run. `options.rs` fills this in from flags and variables.

use super::makeflags::Dialect;
use crate::files::fingerprint::Trust;

/// A setting that is on or off, by the variable that carries it to nested calls. `flags.rs` has
/// the flags that set them.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Switch(pub &'static [u8]);

impl Switch {
    pub const DEBUG: Switch = Switch(b"REDO_DEBUG");
    pub const KEEP_GOING: Switch = Switch(b"REDO_KEEP_GOING");
    pub const LOG_PID: Switch = Switch(b"REDO_LOG_PID");
    pub const LOGS: Switch = Switch(b"REDO_LOGS");
    pub const NO_COLOR: Switch = Switch(b"NO_COLOR");
    pub const NO_CUTOFF: Switch = Switch(b"REDO_NO_CUTOFF");
    pub const NO_GROUP: Switch = Switch(b"REDO_NO_GROUP");
    pub const NO_PROGRESS: Switch = Switch(b"REDO_NO_PROGRESS");
    pub const NO_STATUS: Switch = Switch(b"REDO_NO_STATUS");
    pub const NO_SYNC: Switch = Switch(b"REDO_NO_SYNC");
    pub const NO_TRUST: Switch = Switch(b"REDO_INODE_NO_TRUST");
    pub const OVERWRITE: Switch = Switch(b"REDO_OVERWRITE");
    pub const SHUFFLE: Switch = Switch(b"REDO_SHUFFLE");
    pub const SILENT: Switch = Switch(b"REDO_SILENT");
    pub const STOP_IF_MODIFIED: Switch = Switch(b"REDO_STOP_IF_MODIFIED");
    pub const TRACE_ALL: Switch = Switch(b"REDO_TRACE");
    pub const TRACK_VIRTUAL: Switch = Switch(b"REDO_TRACK_VIRTUAL");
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
