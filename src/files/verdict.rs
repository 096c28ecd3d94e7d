//! What a run can conclude about a file, and where a process keeps that.

use super::fingerprint::{Content, Fingerprint};
use super::node::Generation;
use super::reason::Reason;
use super::record::Variable;
use crate::base::wire::{wire_enum, wire_struct};
use std::sync::Arc;

/// What came of asking for a file.
#[derive(Clone)]
pub enum Outcome {
    UpToDate(Arc<Verdict>),
    /// It is out of date and was not built: it was only looked at, or is left to the script that
    /// needs it.
    Stale(Arc<Reason>),
    /// Its build failed, and the user has been told.
    Failed,
    /// It was not built, or not to the end, because that had become pointless.
    Stopped,
}

impl Outcome {
    pub fn verdict(&self) -> Option<&Verdict> {
        match self {
            Outcome::UpToDate(verdict) => Some(verdict),
            _ => None,
        }
    }

    pub fn is_up_to_date(&self) -> bool {
        self.verdict().is_some()
    }
}

impl From<Arc<Verdict>> for Outcome {
    fn from(verdict: Arc<Verdict>) -> Outcome {
        match verdict.role {
            Role::Failed => Outcome::Failed,
            _ => Outcome::UpToDate(verdict),
        }
    }
}

/// Counts the arguments of a top-level `redo`. Verdicts hold for one of them, so that
/// `redo all clean all` works.
pub type Epoch = u32;

/// A conclusion that all the processes of a run go by, for as long as the file keeps its content.
/// It is why a target is checked once in a run, and built once.
#[derive(Clone, PartialEq, Debug)]
pub struct Verdict {
    pub role: Role,
    pub file: Fingerprint,
    /// What dependants compare instead of the file.
    pub stamp: Option<Content>,
    pub epoch: Epoch,
    /// Its script has run in this run, in whichever epoch.
    pub has_run: bool,
    /// It calls `redo-always` or `redo-stamp`, so it can spare its dependants even under
    /// `--no-cutoff`.
    pub asks_for_cutoff: bool,
    /// `None` if no variable matters to it.
    pub premises: Option<Box<Premises>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Role {
    Source,
    /// A target that is up to date.
    Target,
    /// A target whose build has failed in this run.
    Failed,
    /// A target whose script was run only to learn its stamp: see `builder/stamp_trial.rs`.
    Tried,
    /// Nothing is concluded. The file was only hashed, as a symlink leads to it or through it.
    Watched,
}

wire_enum!(Role { 0 => Source, 1 => Target, 2 => Failed, 3 => Tried, 4 => Watched });

/// The variables that a verdict rests on, and who asked for the target with those values.
#[derive(Clone, PartialEq, Debug)]
pub struct Premises {
    /// Each that the target, or anything below it, gave to `redo-ifenv`.
    pub variables: Vec<Variable>,
    /// Who asked, and for which of the script's outputs, as messages name them.
    pub asker: String,
    pub output: String,
    /// The asker was a script or the user, and not just an old record.
    pub is_real: bool,
}

wire_struct!(Premises {
    variables,
    asker,
    output,
    is_real
});

impl Verdict {
    /// A verdict on a file that has no stamp and rests on no variable.
    pub fn plain(role: Role, file: Fingerprint, epoch: Epoch) -> Verdict {
        Verdict {
            role,
            file,
            stamp: None,
            epoch,
            has_run: false,
            asks_for_cutoff: false,
            premises: None,
        }
    }

    /// What a dependant records and compares.
    pub fn as_dependency(&self) -> Fingerprint {
        match self.stamp {
            Some(content) => Fingerprint {
                content,
                executable: 0,
                ..self.file
            },
            None => self.file,
        }
    }

    pub fn variables(&self) -> &[Variable] {
        self.premises
            .as_ref()
            .map_or(&[], |premises| &premises.variables)
    }
}

/// What a request is allowed to do about a stale target. Each allows more than the one before.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Permission {
    /// Build nothing, and reach no verdict on a target: the request looks ahead, past scripts that
    /// have yet to run and may change what it sees.
    LookAhead,
    /// Build nothing.
    CheckOnly,
    /// Run only trials, since the real call has a setup of its own.
    Trial,
    /// `--no-cutoff`: guess, but only for targets that call `redo-always` or `redo-stamp`.
    GuessStamped,
    /// Build it ahead of the script that would ask for it, where that can spare the script.
    Guess,
    /// Build it: a script or the user asks.
    Build,
}

/// What one process remembers about a file.
#[derive(Default)]
pub struct Memo {
    /// The latest verdict that it knows of.
    pub verdict: Option<Arc<Verdict>>,
    /// When the file was last found to match that verdict.
    pub confirmed: Generation,
    /// When the other processes' verdict was last fetched.
    pub fetched: Generation,
    pub provisional: Option<Box<Provisional>>,
    pub loss: LossMemo,
}

/// What `check/deleted_inputs.rs` has found at a file, or below it.
#[derive(Clone, Default)]
pub enum LossMemo {
    #[default]
    NotSearched,
    Intact,
    /// A script may mend a loss, so it is good for one generation.
    Lost(Arc<Reason>, Generation),
}

/// An outcome that is no verdict: the target is stale, or was only looked at ahead of time.
/// It is good for one generation, and for this process only.
pub struct Provisional {
    pub outcome: Outcome,
    pub generation: Generation,
    pub permission: Permission,
    /// If a variable made it stale: that variable, as it was asked for with.
    pub variable: Option<Variable>,
}
