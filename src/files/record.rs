//! The record: what redo remembers of a target's last build. `record_format.rs` gives it its
//! text, and `store.rs` its place on disk.
//!
//! Files are named as seen from the target's folder, so that the project can be moved.

use super::attributes::Attributes;
use super::fingerprint::{Content, Fingerprint, Imprint, Kind};
use super::lines;
use super::tree::Member;
use crate::base::clock::Nanos;
use crate::base::path;
use crate::base::platform::Pid;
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
    /// What the script asked for, call by call, but for the `sources`. The first holds the rule.
    pub calls: Vec<Call>,
    /// The sources that lead to nothing else. Which call asked for one does not matter, since all
    /// are compared before anything is built.
    pub sources: Vec<Dependency>,
    /// Stands for the `sources`, if only the record's head has been read.
    pub summary: Option<Summary>,
    /// The dependencies that were written while the script ran.
    pub written: Vec<Vec<u8>>,
    /// Where the target's folder was, if a file near it was named by its absolute path. Without a
    /// top nothing says where the project ends, so a copy of it may have a copy of that file too.
    pub built_in: Option<Vec<u8>>,
    /// What format 1 had in place of that: where each such copy would lie.
    pub twins: Vec<Vec<u8>>,
    /// The script called `redo-always`.
    pub is_always: bool,
    /// What the script gave to `redo-ifenv`.
    pub variables: Vec<Variable>,
    pub set_above: SetAbove,
    /// An extra output's record has only this: the target whose script makes it. All the hashes
    /// of one build then lie in one record, and cannot disagree.
    pub maker: Option<Vec<u8>>,
    /// The target's rule is gone, and the next in line has not claimed it.
    pub decline: Option<Decline>,
    /// If this build did not get to the end, the one that wrote the outputs.
    pub earlier_origin: Option<Origin>,
    /// The script failed when it was run ahead of this target's.
    pub failed_ahead: Option<FailedAhead>,
}

impl Record {
    /// All but the sources that are only summarised.
    pub fn dependencies(&self) -> impl Iterator<Item = &Dependency> {
        let of_calls = self.calls.iter().flat_map(|call| &call.dependencies);
        of_calls.chain(&self.sources)
    }

    pub fn dependencies_mut(&mut self) -> impl Iterator<Item = &mut Dependency> {
        let of_calls = self.calls.iter_mut().flat_map(|it| &mut it.dependencies);
        of_calls.chain(&mut self.sources)
    }

    /// The names of the targets that it takes to bring this one up to date.
    pub fn targets_below(&self) -> impl Iterator<Item = &Vec<u8>> {
        let targets = self.calls.iter().flat_map(Call::targets);
        targets.map(|target| &target.name).chain(&self.maker)
    }

    pub fn has_targets_below(&self) -> bool {
        self.targets_below().next().is_some()
    }

    /// Whether checking the target takes more records than this one, and settles no other file.
    pub fn is_deep(&self) -> bool {
        self.has_targets_below() && self.extras().next().is_none()
    }

    pub fn rule(&self) -> Option<&Dependency> {
        let first = self.calls.first()?.dependencies.first()?;
        Some(first).filter(|first| first.relation == Relation::Rule)
    }

    /// The build that wrote the outputs, as far as that is known.
    pub fn origin(&self) -> Option<Origin> {
        let state = self.status.state;
        if state != State::Done && self.earlier_origin.is_some() {
            return self.earlier_origin.clone();
        }
        let mut origin = self.as_origin()?;
        // Before format 4, a build that came to nothing left no word of the one before it.
        if matches!(state, State::Failed | State::Stopped) {
            origin.text = Content::UNKNOWN;
        }
        Some(origin)
    }

    /// This build, as the origin of what it writes.
    pub fn as_origin(&self) -> Option<Origin> {
        let rule = self.rule()?.name.clone();
        // If the rule is a symlink, what it leads to follows it.
        let mut contents = self.calls[0].dependencies.iter().map(|it| it.seen.content);
        let text = contents.find(|content| content.kind == Kind::File);
        let inputs = self.dependencies().filter(|it| it.is_input());
        let mut inputs: Vec<Vec<u8>> = inputs.map(|it| it.name.clone()).collect();
        if let Some(summary) = &self.summary {
            inputs.extend(summary.escaped_names().map(lines::unescape));
        }
        Some(Origin {
            rule,
            text: text.unwrap_or(Content::UNKNOWN),
            inputs,
        })
    }

    pub fn output(&self, name: &[u8]) -> Option<&Output> {
        self.outputs.iter().find(|output| output.name == name)
    }

    /// For the target, which has this name.
    pub fn imprint(&self, name: &[u8]) -> Imprint {
        Imprint {
            stamp: self.stamp,
            edition: self.output(name).map_or(0, Output::edition),
        }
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
        let is_near = |name: &Path| name.is_absolute() && path::shared_depth(name, folder) > 0;
        let is_needed = self.dependencies().any(|it| is_near(path::from(&it.name)));
        self.built_in = is_needed.then(|| path::bytes(folder).to_vec());
        self.twins.clear();
    }

    /// Whether the script says that it may well run without changing anything.
    pub fn asks_for_cutoff(&self) -> bool {
        self.is_always || matches!(self.stamp, Some(stamp) if stamp.kind == Kind::Stamp)
    }
}

/// What the scripts above one had set: see `check/set_above.rs`.
#[derive(Clone, Default, PartialEq, Debug)]
pub struct SetAbove {
    pub variables: Vec<Variable>,
    pub umask: Option<u32>,
}

/// The build that wrote a target's outputs.
#[derive(Clone, PartialEq, Debug)]
pub struct Origin {
    pub rule: Vec<u8>,
    /// The hash of that rule.
    pub text: Content,
    /// The files that it asked for.
    pub inputs: Vec<Vec<u8>>,
}

/// A rule has been run for a file, and has shown that it is not meant for it.
#[derive(Clone, Copy, PartialEq, Debug)]
pub struct Decline {
    /// The hash of that rule.
    pub text: Content,
    /// It failed, which may also have been an error in the file's sources. Format 3 does not say, so
    /// there this is true.
    pub has_failed: bool,
}

#[derive(Clone, PartialEq, Debug)]
pub struct FailedAhead {
    pub parent: Vec<u8>,
    /// When the script began.
    pub began: Nanos,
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

impl Summary {
    pub fn escaped_names(&self) -> impl Iterator<Item = &[u8]> {
        self.names.split(|&byte| byte == b' ')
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
    /// The user has said that the file is a source. The record says nothing else.
    Forgotten,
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
    pub former_content: Option<Content>,
    /// It comes from `redo-output`.
    pub is_extra: bool,
    /// It is a symlink that led to something when it was built.
    pub has_referent: bool,
    /// It is an empty extra output, so dependants compare this instead.
    pub stamp: Option<Content>,
    /// For a folder, what its script last made. Formats 1 and 2 did not say.
    pub members: Vec<Member>,
    /// The members that an earlier build made otherwise.
    pub former_members: Vec<Member>,
    /// As its script last gave them. Before format 4 a record did not say.
    pub attributes: Option<Attributes>,
}

impl Output {
    pub fn edition(&self) -> u64 {
        self.attributes.as_ref().map_or(0, Attributes::edition)
    }

    /// For an extra output.
    pub fn imprint(&self) -> Imprint {
        Imprint {
            stamp: self.stamp,
            edition: self.edition(),
        }
    }
}

/// One `redo-ifchange`, with any `redo-ifcreate` that follows it.
#[derive(Clone, Default)]
pub struct Call {
    pub setup: Setup,
    pub dependencies: Vec<Dependency>,
}

impl Call {
    pub fn new(setup: Setup) -> Call {
        let dependencies: Vec<Dependency> = Vec::new();
        Call {
            setup,
            dependencies,
        }
    }

    pub fn add(&mut self, relation: Relation, name: Vec<u8>, seen: Fingerprint) {
        self.dependencies.push(Dependency {
            relation,
            name,
            seen,
        });
    }

    /// With the members of folder outputs.
    pub fn targets(&self) -> impl Iterator<Item = &Dependency> {
        let all = self.dependencies.iter();
        all.filter(|it| it.relation.is_built())
    }
}

/// How a call differed from one made straight from the script as redo started it. Only the script
/// can do that again, so only it may build what such a call asked for.
#[derive(Clone, Default, PartialEq, Debug)]
pub struct Setup {
    pub has_own_environment: bool,
    pub has_own_umask: bool,
    pub has_own_flags: bool,
    /// It is the second half of the call before it, and has the targets that its symlinks led to.
    /// Asking for the links builds those, so they are only compared.
    pub is_for_referents: bool,
    /// The variables that differed.
    pub changes: Vec<Change>,
}

impl Setup {
    pub fn is_plain(&self) -> bool {
        *self == Setup::default()
    }
}

/// A variable that the script had set, changed or unset before a call.
#[derive(Clone, PartialEq, Debug)]
pub struct Change {
    pub name: Vec<u8>,
    pub received: Content,
    pub passed_on: Content,
}

impl Change {
    pub fn new(name: Vec<u8>, received: Content, passed_on: Content) -> Change {
        Change {
            name,
            received,
            passed_on,
        }
    }
}

/// A variable with the hash of its value.
#[derive(Clone, PartialEq, Debug)]
pub struct Variable {
    pub name: Vec<u8>,
    pub value: Content,
}

/// How a target depends on a file.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Relation {
    Rule,
    /// It was asked for, and was a source.
    Source,
    /// It was asked for, and was a target.
    Target,
    /// It was asked for, and was a member of a folder output.
    Member,
    /// It is only compared: a symlink on the way to a dependency, what one leads to, or a file in
    /// a folder that a depfile names.
    Watched,
    /// The names in such a folder, less the target's own outputs.
    Listing,
    /// It must stay absent: `redo-ifcreate`.
    Absent,
}

impl Relation {
    /// Whether the file is built, if it can be.
    pub fn is_asked_for(self) -> bool {
        matches!(self, Relation::Rule | Relation::Source) || self.is_built()
    }

    /// Whether a script had made the file, other than as a rule.
    pub fn is_built(self) -> bool {
        matches!(self, Relation::Target | Relation::Member)
    }

    /// Whether the stat data in this record can spare hashing the file. For a target, it is its own
    /// record that does.
    pub fn has_own_stat(self) -> bool {
        matches!(self, Relation::Rule | Relation::Source | Relation::Watched)
    }
}

#[derive(Clone, PartialEq, Debug)]
pub struct Dependency {
    pub relation: Relation,
    pub name: Vec<u8>,
    /// What the script saw.
    pub seen: Fingerprint,
}

impl Dependency {
    /// Whether the script asked for it, and got a file.
    fn is_input(&self) -> bool {
        match self.relation {
            Relation::Source | Relation::Member => true,
            Relation::Target => self.seen.has_file(),
            _ => false,
        }
    }

    /// Whether it belongs in `Record::sources`.
    pub fn is_plain_source(&self) -> bool {
        self.relation == Relation::Source && self.seen.kind() != Kind::Link
    }
}
