//! What a run has found out about a file.

use crate::files::fingerprint::{Content, Print};
use crate::files::reason::Why;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Role {
    Source,
    Target,
    /// A target whose build failed in this run.
    Failure,
}

/// Counts the arguments of a top-level `redo`; verdicts hold for one of them.
pub type Epoch = u32;

#[derive(Clone, Copy, PartialEq, Debug)]
pub struct Verdict {
    pub role: Role,
    /// The verdict holds while the file stays like this.
    pub file: Print,
    /// What dependants compare instead of the file.
    pub stamp: Option<Content>,
    pub epoch: Epoch,
    /// Its script ran in this run, in whichever epoch.
    pub ran: bool,
}

impl Verdict {
    /// What a dependant sees.
    pub fn value(&self) -> Print {
        self.stamp.map_or(self.file, Print::bare)
    }
}

/// Counts the moments at which this process may have had the filesystem changed under it. See `tree::age`.
pub type Age = u32;

/// What one process remembers about a file.
#[derive(Default)]
pub struct Memo {
    /// With when the file was last seen to match it.
    pub verdict: Option<(Verdict, Age)>,
    pub stale: Option<(Arc<Why>, Age)>,
    /// How many threads are checking it.
    pub visitors: u32,
}

impl Memo {
    pub fn stale_at(&self, age: Age) -> Option<Arc<Why>> {
        self.stale
            .as_ref()
            .filter(|(_, seen)| *seen == age)
            .map(|(why, _)| why.clone())
    }
}

/// What came of asking for a file.
#[derive(Clone)]
pub enum Outcome {
    Current(Verdict),
    /// Out of date and not built: it was only looked at, or must be left to the script that needs it.
    Stale(Arc<Why>),
    /// The user has been told.
    Failed,
    /// Not built, because something else had failed.
    Skipped,
}

impl Outcome {
    pub fn is_current(&self) -> bool {
        matches!(self, Outcome::Current(_))
    }
}

impl From<Verdict> for Outcome {
    fn from(verdict: Verdict) -> Outcome {
        match verdict.role {
            Role::Failure => Outcome::Failed,
            _ => Outcome::Current(verdict),
        }
    }
}
