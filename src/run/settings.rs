//! What the user has asked of a run. `options.rs` fills this in.

use crate::files::fingerprint::Trust;
use crate::files::sync::Durability;
use crate::run::makeflags::Dialect;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Switch {
    Trace,
    Debug,
    Logs,
    Silent,
    LogPid,
    NoProgress,
    NoStatus,
    NoColor,
    KeepGoing,
    Overwrite,
    Shuffle,
    TrackVirtual,
    StopIfModified,
    NoSync,
    NoTrust,
}

/// How many scripts may run at once; at least 1.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Limit(pub usize);

impl Limit {
    pub const SERIAL: Limit = Limit(1);
    /// As many tokens as any system's pipe holds.
    pub const UNLIMITED: Limit = Limit(4096);
}

#[derive(Clone)]
pub struct Settings {
    switches: u32,
    /// From `-j`.
    pub jobs: Option<Limit>,
    /// From `REDO_JOBS`, which scripts inherit.
    pub jobs_variable: Option<Limit>,
    /// `-x`: trace the scripts of the targets that were named.
    pub trace_named: bool,
    pub trust: Trust,
    pub dialect: Dialect,
    /// The folders that `REDO_TOP_DIR` and `REDO_ROOT` name, as spelled.
    pub top: Option<&'static [u8]>,
    pub root: Option<&'static [u8]>,
}

impl Settings {
    pub fn new() -> Settings {
        Settings {
            switches: 0,
            jobs: None,
            jobs_variable: None,
            trace_named: false,
            trust: Trust::Ctime,
            dialect: Dialect::Gmake,
            top: None,
            root: None,
        }
    }

    pub fn set(&mut self, switch: Switch) {
        self.switches |= 1 << switch as u32;
    }

    pub fn has(&self, switch: Switch) -> bool {
        self.switches & 1 << switch as u32 != 0
    }

    pub fn durability(&self) -> Durability {
        if self.has(Switch::NoSync) {
            Durability::Unsynced
        } else {
            Durability::Synced
        }
    }

    /// Whether scripts' standard error passes through redo, rather than straight to the user.
    pub fn relays(&self) -> bool {
        self.has(Switch::Logs) || self.has(Switch::Silent) || self.has(Switch::LogPid)
    }
}
