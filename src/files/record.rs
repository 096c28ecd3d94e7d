//! The record: what redo remembers of a target's last build. `record_format.rs` gives it its
//! text, and `store.rs` its place on disk.
//!
//! Files are named as seen from the target's folder, so that the project can be moved.

use super::fingerprint::{Content, Fingerprint, Kind};
use crate::base::clock::Nanos;
use crate::base::path;
use crate::base::platform::Pid;
use crate::base::wire::{wire_enum, wire_struct};
use std::path::Path;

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
    /// What the script asked for, call by call, but for the sources. The first holds the rule.
    pub calls: Vec<Call>,
    pub sources: Sources,
    /// Where the target's folder was, if a file near it was named by its absolute path. Without a
    /// top nothing says where the project ends, so a copy of it may have a copy of that file too.
    pub built_in: Option<Vec<u8>>,
    /// What format 1 had in place of that: where each such copy would lie.
    pub twins: Vec<Vec<u8>>,
    /// The script called `redo-always`.
    pub is_always: bool,
    /// What the script gave to `redo-ifenv`.
    pub variables: Vec<Variable>,
    /// An extra output's record has only this: the target whose script makes it. All the hashes
    /// of one build then lie in one record, and cannot disagree.
    pub maker: Option<Vec<u8>>,
}

impl Record {
    /// All but the sources that are only summarised.
    pub fn dependencies(&self) -> impl Iterator<Item = &Dependency> {
        let of_calls = self.calls.iter().flat_map(|call| &call.dependencies);
        of_calls.chain(self.sources.listed())
    }

    pub fn dependencies_mut(&mut self) -> impl Iterator<Item = &mut Dependency> {
        let sources = match &mut self.sources {
            Sources::Listed(sources) => sources.as_mut_slice(),
            Sources::Summarised(_) => &mut [],
        };
        self.calls
            .iter_mut()
            .flat_map(|call| &mut call.dependencies)
            .chain(sources)
    }

    pub fn rule(&self) -> Option<&Dependency> {
        let first = self.calls.first()?.dependencies.first()?;
        Some(first).filter(|first| first.relation == Relation::Rule)
    }

    pub fn output(&self, name: &[u8]) -> Option<&Output> {
        self.outputs.iter().find(|output| output.name == name)
    }

    pub fn extras(&self) -> impl Iterator<Item = &Output> {
        self.outputs.iter().filter(|output| output.is_extra)
    }

    /// Whether `built_in` names another folder than the target's present one.
    pub fn has_moved(&self, folder: &Path) -> bool {
        matches!(&self.built_in, Some(then) if then != path::bytes(folder))
    }

    /// Sets `built_in` to the target's `folder` if any dependency calls for that.
    pub fn note_place(&mut self, folder: &Path) {
        let is_near = |name: &[u8]| {
            name.starts_with(b"/") && path::shared_depth(path::from(name), folder) > 0
        };
        let is_needed = self
            .dependencies()
            .any(|dependency| is_near(&dependency.name));
        self.built_in = is_needed.then(|| path::bytes(folder).to_vec());
        self.twins.clear();
    }

    /// Whether the script called `redo-stamp`.
    pub fn has_own_stamp(&self) -> bool {
        matches!(self.stamp, Some(stamp) if stamp.kind == Kind::Stamp)
    }

    /// Whether the target has no output, or is a marker. Neither says anything by its content.
    pub fn changes_whenever_built(&self) -> bool {
        matches!(self.stamp, Some(stamp) if stamp.kind == Kind::OneBuild)
    }

    /// Whether the script says that it may well run without changing anything.
    pub fn asks_for_cutoff(&self) -> bool {
        self.is_always || self.has_own_stamp()
    }
}

/// The dependencies with `Relation::Source`. Which call asked for one does not matter, since all
/// are compared before anything is built.
#[derive(Clone)]
pub enum Sources {
    Listed(Vec<Dependency>),
    /// Only the record's head has been read.
    Summarised(Summary),
}

impl Default for Sources {
    fn default() -> Sources {
        Sources::Listed(Vec::new())
    }
}

impl Sources {
    pub fn listed(&self) -> &[Dependency] {
        match self {
            Sources::Listed(sources) => sources,
            Sources::Summarised(_) => &[],
        }
    }
}

/// What a record's head says of the sources: see `check/source_summary.rs`.
#[derive(Clone)]
pub struct Summary {
    /// Escaped, and with a space between each two.
    pub names: Vec<u8>,
    /// Of all their stat data, if that vouches for each of them.
    pub stat_checksum: Option<u64>,
    /// Of their lines, so that the head's own checksum covers those too.
    pub lines_checksum: u64,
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
    pub dependencies: Vec<Dependency>,
}

/// How a call differed from one made straight from the script as redo started it. Only the script
/// can do that again, so only it may build what such a call asked for.
#[derive(Clone, Default, PartialEq, Debug)]
pub struct Setup {
    pub has_own_environment: bool,
    pub has_own_umask: bool,
    pub has_own_flags: bool,
    /// The variables that differed.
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
}

wire_enum!(Relation {
    0 => Rule, 1 => Source, 2 => Target, 3 => Watched, 4 => Absent, 5 => Late, 6 => Intermediate
});

impl Relation {
    /// Whether the file is built, if it can be.
    pub fn is_asked_for(self) -> bool {
        matches!(
            self,
            Relation::Rule | Relation::Source | Relation::Target | Relation::Late
        )
    }
}

#[derive(Clone, PartialEq, Debug)]
pub struct Dependency {
    pub relation: Relation,
    pub name: Vec<u8>,
    /// What the script saw.
    pub seen: Fingerprint,
}
