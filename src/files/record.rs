//! The record: what redo remembers of a target's last build. `record_format.rs` gives it its
//! text, and `store.rs` its place on disk.
//!
//! Files are named as seen from the target's folder, so that the project can be moved.

use super::fingerprint::{Content, Fingerprint, Kind};
use crate::base::clock::Nanos;
use crate::base::os::Pid;
use crate::base::wire::{wire_enum, wire_struct};
use std::sync::atomic::AtomicU32;
use std::sync::Arc;

#[derive(Clone, Default)]
pub struct Record {
    pub status: Status,
    /// The run that wrote the record.
    pub run: Option<Vec<u8>>,
    /// Why the script ran, for `redo-why --last`: a cause, then the files on the way down to it.
    pub why: Vec<Vec<u8>>,
    /// The script's `$1`.
    pub argument: Option<Vec<u8>>,
    pub timing: Option<Timing>,
    /// What dependants compare instead of the target's file.
    pub stamp: Option<Content>,
    /// The target's own file and its extra outputs, as far as redo has ever written them.
    pub outputs: Vec<Output>,
    /// What the script asked for, call by call. The first holds the rule.
    pub calls: Vec<Call>,
    /// The script called `redo-always`.
    pub is_always: bool,
    /// What the script gave to `redo-ifenv`.
    pub variables: Vec<Variable>,
    /// An extra output's record has only this: the target whose script makes it. All the hashes
    /// of one build then lie in one record, and cannot disagree.
    pub maker: Option<Vec<u8>>,
}

impl Record {
    pub fn dependencies(&self) -> impl Iterator<Item = &Dependency> {
        self.calls
            .iter()
            .flat_map(|call| &call.dependencies)
            .map(Arc::as_ref)
    }

    pub fn rule(&self) -> Option<&Dependency> {
        self.dependencies()
            .next()
            .filter(|first| first.relation == Relation::Rule)
    }

    pub fn output(&self, name: &[u8]) -> Option<&Output> {
        self.outputs.iter().find(|output| output.name == name)
    }

    pub fn extras(&self) -> impl Iterator<Item = &Output> {
        self.outputs.iter().filter(|output| output.is_extra)
    }

    /// Whether the script called `redo-stamp`.
    pub fn has_own_stamp(&self) -> bool {
        matches!(self.stamp, Some(stamp) if stamp.kind == Kind::Stamp)
    }

    /// Whether the target has no output, or is a marker. Neither says anything by its content.
    pub fn changes_whenever_built(&self) -> bool {
        matches!(self.stamp, Some(stamp) if stamp.kind == Kind::Build)
    }

    /// Whether the script says that it may well run without changing anything.
    pub fn asks_for_cutoff(&self) -> bool {
        self.is_always || self.has_own_stamp()
    }
}

/// The part of a record that is rewritten in place.
#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
pub struct Status {
    pub state: State,
    /// The user has been told that the rule is gone.
    pub is_warned: bool,
    /// The script that is running, if one is.
    pub script: Option<Pid>,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
pub enum State {
    Done,
    /// The script failed, and left the target alone.
    Failed,
    /// A signal or another target's failure ended the script, and it left the target alone.
    Stopped,
    /// A build is under way, or did not end in order. Whatever is at the target may be the
    /// script's doing.
    #[default]
    Started,
    /// Converted from another redo's record.
    Imported,
}

impl From<State> for Status {
    fn from(state: State) -> Status {
        Status {
            state,
            ..Status::default()
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Timing {
    /// How long the script itself took, without its waits for other targets.
    pub took: Nanos,
    pub ended: Nanos,
}

/// A file that the script writes.
#[derive(Clone, Default, PartialEq, Debug)]
pub struct Output {
    pub name: Vec<u8>,
    /// As this build left it. It is of unknown content if someone's edit was kept in its place.
    pub built: Option<Fingerprint>,
    /// As an earlier build left it. That is still on disk if this build did not get to the end.
    pub former: Option<Content>,
    /// It comes from `redo-output`.
    pub is_extra: bool,
    /// It is a symlink that led to something when it was built.
    pub has_referent: bool,
}

impl Output {
    /// What redo last put at the path.
    pub fn last_written(&self) -> Option<Content> {
        let built = self.built.map(|built| built.content);
        built
            .filter(|&content| content != Content::UNKNOWN)
            .or(self.former)
    }
}

/// One `redo-ifchange`, with any `redo-ifcreate` that follows it.
#[derive(Clone, Default)]
pub struct Call {
    pub setup: Setup,
    pub dependencies: Vec<Arc<Dependency>>,
}

/// How a call differed from one made straight from the script as redo started it. Only the script
/// can do that again, so only it may build what such a call asked for.
#[derive(Clone, Default, PartialEq, Debug)]
pub struct Setup {
    pub has_own_environment: bool,
    pub has_own_umask: bool,
    pub has_own_flags: bool,
    /// The variables that differed. They are left out if the call asked only for sources.
    pub changes: Vec<Change>,
}

impl Setup {
    pub fn is_plain(&self) -> bool {
        !(self.has_own_environment || self.has_own_umask || self.has_own_flags)
    }
}

/// A variable that the script had set, changed or unset before a call.
#[derive(Clone, PartialEq, Debug)]
pub struct Change {
    pub name: Vec<u8>,
    pub received: Content,
    pub passed_on: Content,
}

/// A variable with the hash of its value.
#[derive(Clone, PartialEq, Debug)]
pub struct Variable {
    pub name: Vec<u8>,
    pub value: Content,
}

wire_struct!(Variable { name, value });

/// How a target depends on a file.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Relation {
    Rule,
    /// It was asked for, and was a source.
    Source,
    /// It was asked for, and was a target.
    Target,
    /// It is compared but never built: a symlink on the way to a dependency, or what one leads to.
    Watched,
    /// It must stay absent: `redo-ifcreate`.
    Absent,
    /// A depfile named it, and it was written after the script began. The fingerprint is from the
    /// script's end, and may not be what the script read.
    Late,
    /// The same, but build after build, so it is taken for the script's own doing.
    Intermediate,
    /// Where the dependency before it, which has an absolute path, would lie if it were part of
    /// the project and the project had been copied.
    Twin,
}

wire_enum!(Relation { 0 => Rule, 1 => Source, 2 => Target, 3 => Watched, 4 => Absent, 5 => Late, 6 => Intermediate, 7 => Twin });

impl Relation {
    /// Whether the file is built, if it can be.
    pub fn is_asked_for(self) -> bool {
        matches!(
            self,
            Relation::Rule | Relation::Source | Relation::Target | Relation::Late
        )
    }
}

pub struct Dependency {
    pub relation: Relation,
    pub name: Vec<u8>,
    /// What the script saw.
    pub seen: Fingerprint,
    /// The `Generation` in which the file was last found to be exactly as seen. Records that have
    /// the same line share one `Dependency`, so all but the first can skip it: see `line_cache.rs`.
    pub confirmed: AtomicU32,
}

impl Dependency {
    pub fn new(relation: Relation, name: Vec<u8>, seen: Fingerprint) -> Arc<Dependency> {
        Arc::new(Dependency {
            relation,
            name,
            seen,
            confirmed: AtomicU32::new(0),
        })
    }
}
