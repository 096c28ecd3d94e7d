//! What a script has declared, summed up for its record.
//!
//! Each file is looked at once more here, after the script has ended. If it was written since it
//! was declared, the script may have read either version, or one in between. It is then recorded
//! as unknown, so that putting the old bytes back cannot make the target look up to date.

use super::script::Ended;
use crate::base::clock::Nanos;
use crate::base::error::Result;
use crate::check::checker::Plan;
use crate::files::fingerprint::{Content, Fingerprint, Kind, Stat, Trust};
use crate::files::node::Node;
use crate::files::record::{Call, Change, Dependency, Record, Relation, Setup, Variable};
use crate::run::declaration::{CallMoment, CallSetup, Declaration, DeclaredFile};
use crate::run::environment::Environment;
use crate::run::this_process::Process;
use std::collections::hash_map::{Entry, HashMap};

#[derive(Default)]
pub struct Inputs {
    pub calls: Vec<Call>,
    pub sources: Vec<Dependency>,
    pub is_always: bool,
    pub stamp: Option<Content>,
    pub variables: Vec<Variable>,
    /// The variables that the verdicts on its dependencies rest on.
    pub variables_below: Vec<Vec<u8>>,
    pub extras: Vec<Node>,
    /// An extra output that it also depends on.
    pub circular_extra: Option<Node>,
    /// The nodes of the `sources`.
    pub source_files: Vec<Node>,
    /// How long the script took, without its waits for calls.
    pub own_time: Nanos,
    /// A target that only its depfile names, and that was built after the script began.
    pub read_too_early: Option<Node>,
    pub has_failed_call: bool,
    /// The last thing that it did through redo failed.
    pub ends_in_failure: bool,
    /// One of its calls gave up, so whatever it made of that is void.
    pub is_stopped: bool,
}

/// A file's first declaration, which is the one that counts.
struct First<'a> {
    declared: &'a DeclaredFile,
    file: Node,
    /// The index of its call.
    call: usize,
    /// A later declaration saw other content.
    is_contradicted: bool,
}

impl Inputs {
    pub fn gather(process: &Process, plan: &Plan, ended: &Ended) -> Result<Inputs> {
        let target = plan.state.file;
        let mut inputs = Inputs {
            calls: vec![Call::default()],
            ..Inputs::default()
        };
        let mut files = Files::with_capacity(ended.declarations.len());
        let mut open_calls = OpenCalls::default();
        for declaration in &ended.declarations {
            inputs.ends_in_failure = matches!(declaration, Declaration::Failed);
            match declaration {
                Declaration::Began(moment) => open_calls.begin(moment),
                Declaration::Ended(moment) => open_calls.end(moment),
                Declaration::Call(setup) => {
                    inputs.calls.push(Call {
                        setup: recorded_setup(setup, &process.environment),
                        ..Call::default()
                    });
                }
                Declaration::File(declared) => files.add(
                    declared,
                    target.folder.resolve(&declared.name)?,
                    inputs.calls.len() - 1,
                ),
                Declaration::Always => inputs.is_always = true,
                Declaration::Stamp(stamp) => inputs.add_stamp(*stamp),
                Declaration::Variable(name) => {
                    add_once(
                        &mut inputs.variables,
                        Variable {
                            name: name.clone(),
                            value: process.environment.hash(name),
                        },
                    );
                }
                Declaration::VariableBelow(name) => {
                    add_once(&mut inputs.variables_below, name.clone())
                }
                Declaration::Extra(name) => {
                    add_once(&mut inputs.extras, target.folder.resolve(name)?)
                }
                Declaration::Asked(_) => {}
                Declaration::Failed => inputs.has_failed_call = true,
                Declaration::Stopped => inputs.is_stopped = true,
            }
        }
        inputs.own_time = (ended.duration - open_calls.waited).max(0);
        inputs.circular_extra = inputs
            .extras
            .iter()
            .copied()
            .find(|&extra| files.is_asked_for(extra));

        let last_look = LastLook {
            previous: plan.state.own_record(),
            began: ended.began,
            trust: process.settings.trust,
        };
        for first in &files.list {
            let (relation, seen) = last_look.at(first);
            if relation == Relation::Target && last_look.may_be_newer_than_read(first.declared) {
                inputs.read_too_early = Some(first.file);
            }
            inputs.add_dependency(first, relation, seen);
        }
        // A call that was killed, or is still going on, may have been about to declare anything.
        for name in open_calls.files.into_iter().filter(|name| !name.is_empty()) {
            let dependencies = vec![Dependency {
                relation: Relation::Target,
                name: name.to_vec(),
                seen: Fingerprint::UNKNOWN,
            }];
            inputs.calls.push(Call {
                dependencies,
                ..Call::default()
            });
        }
        inputs.calls.retain(|call| !call.dependencies.is_empty());
        Ok(inputs)
    }

    /// The names of all the variables that the target's verdict rests on.
    pub fn variable_names(&self) -> impl Iterator<Item = &Vec<u8>> {
        self.variables
            .iter()
            .map(|variable| &variable.name)
            .chain(&self.variables_below)
    }

    /// If a script calls `redo-stamp` more than once, all that it gave counts.
    fn add_stamp(&mut self, stamp: Content) {
        self.stamp = Some(match self.stamp {
            Some(earlier) => Content::of(Kind::Stamp, &[earlier.hash, stamp.hash].concat()),
            None => stamp,
        });
    }

    fn add_dependency(&mut self, first: &First, relation: Relation, seen: Fingerprint) {
        let dependency = Dependency {
            relation,
            name: first.declared.name.clone(),
            seen,
        };
        if relation == Relation::Source {
            self.sources.push(dependency);
            self.source_files.push(first.file);
        } else {
            self.calls[first.call].dependencies.push(dependency);
        }
    }
}

fn add_once<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}

/// The declared files, without repeats.
struct Files<'a> {
    list: Vec<First<'a>>,
    /// Where in `list` each is. All the ways of asking for a file count as `Relation::Source`.
    places: HashMap<(Node, Relation), usize>,
}

impl<'a> Files<'a> {
    fn with_capacity(count: usize) -> Files<'a> {
        Files {
            list: Vec::with_capacity(count),
            places: HashMap::with_capacity(count),
        }
    }

    fn add(&mut self, declared: &'a DeclaredFile, file: Node, call: usize) {
        let relation = if declared.relation.is_asked_for() {
            Relation::Source
        } else {
            declared.relation
        };
        match self.places.entry((file, relation)) {
            Entry::Vacant(place) => {
                place.insert(self.list.len());
                self.list.push(First {
                    declared,
                    file,
                    call,
                    is_contradicted: false,
                });
            }
            Entry::Occupied(place) => {
                let first = &mut self.list[*place.get()];
                // A rule counts by its content, even where the script sees its stamp.
                first.is_contradicted |= first.declared.relation != Relation::Rule
                    && first.declared.seen.content != declared.seen.content;
            }
        }
    }

    fn is_asked_for(&self, file: Node) -> bool {
        self.places.contains_key(&(file, Relation::Source))
    }
}

/// The calls that have begun and not ended.
#[derive(Default)]
struct OpenCalls<'a> {
    /// The first file of each.
    files: Vec<&'a [u8]>,
    /// When there last was none.
    since: Nanos,
    /// For how long there has been at least one.
    waited: Nanos,
}

impl<'a> OpenCalls<'a> {
    fn begin(&mut self, moment: &'a CallMoment) {
        if self.files.is_empty() {
            self.since = moment.at;
        }
        self.files.push(&moment.file);
    }

    fn end(&mut self, moment: &CallMoment) {
        if let Some(place) = self.files.iter().position(|file| *file == moment.file) {
            self.files.remove(place);
            if self.files.is_empty() {
                self.waited += moment.at - self.since;
            }
        }
    }
}

/// A call sends its whole environment. The record needs only what the script had changed.
fn recorded_setup(setup: &CallSetup, received: &Environment) -> Setup {
    let mut changes: Vec<Change> = Vec::new();
    if let Some(passed_on) = &setup.environment {
        let mut unset = received.hashes();
        unset.retain(|variable| !passed_on.iter().any(|passed| passed.name == variable.name));
        let unset = unset.into_iter().map(|variable| Variable {
            value: Content::ABSENT,
            ..variable
        });
        for Variable { name, value } in passed_on.iter().cloned().chain(unset) {
            let received = received.hash(&name);
            if received != value {
                changes.push(Change {
                    name,
                    received,
                    passed_on: value,
                });
            }
        }
    }
    Setup {
        has_own_environment: setup.has_own_environment,
        has_own_umask: setup.has_own_umask,
        has_own_flags: setup.has_own_flags,
        changes,
    }
}

/// The look at each dependency after the script has ended.
struct LastLook<'a> {
    /// The record of the build before this one.
    previous: Option<&'a Record>,
    began: Nanos,
    trust: Trust,
}

impl LastLook<'_> {
    /// What the record is to say of the file.
    fn at(&self, first: &First) -> (Relation, Fingerprint) {
        let DeclaredFile { relation, seen, .. } = *first.declared;
        let is_late = self.may_be_newer_than_read(first.declared);
        if is_late && relation == Relation::Source {
            return self.at_late_source(first);
        }
        let is_sure = relation == Relation::Absent
            || !(is_late || first.is_contradicted || self.was_written(first).unwrap_or(true));
        (relation, if is_sure { seen } else { Fingerprint::UNKNOWN })
    }

    /// Whether the file has been written since it was declared.
    fn was_written(&self, first: &First) -> Result<bool> {
        let DeclaredFile {
            relation, mut seen, ..
        } = *first.declared;
        match seen.kind() {
            Kind::Unknown => Ok(true),
            // These have no hash of the file itself, or one that is too costly to take again.
            Kind::Stamp | Kind::OneBuild | Kind::Tree => Ok(match first.file.lstat()? {
                Some(found) if found.is_dir() => Stat::of(&found).inode != seen.stat.inode,
                Some(found) => seen.stat.shows_write(&Stat::of(&found)),
                None => seen.stat != Stat::default(),
            }),
            // Their timestamps move with every temporary file, or every use.
            Kind::Names | Kind::Special => {
                Ok(seen.retake(first.file, self.trust)?.content != seen.content)
            }
            Kind::File | Kind::Link | Kind::Absent => {
                // A target that was just built is too new to be trusted, but too likely large to
                // be hashed again on that account.
                seen.is_settled |= relation == Relation::Target;
                Ok(seen.shows_write(&seen.retake(first.file, self.trust)?))
            }
        }
    }

    /// A depfile names files after the script has read them, so one that changed after the script
    /// began may have changed after the reading. The last record can show that it was no write.
    fn may_be_newer_than_read(&self, declared: &DeclaredFile) -> bool {
        if !(declared.is_from_depfile && declared.seen.stat.changed_since(self.began)) {
            return false;
        }
        match self.previous_of(declared) {
            Some(previous) => previous.seen.shows_write(&declared.seen),
            None => true,
        }
    }

    /// Such a source may also be an intermediate file of the script's own, and then the target
    /// would never be up to date. If two builds in a row leave it the same, it is taken for that.
    fn at_late_source(&self, first: &First) -> (Relation, Fingerprint) {
        let now = match first.declared.seen.retake(first.file, self.trust) {
            Ok(now) => now,
            Err(_) => return (Relation::Source, Fingerprint::UNKNOWN),
        };
        let is_intermediate = match self.previous_of(first.declared) {
            Some(previous) if previous.relation == Relation::Late => {
                previous.seen.content == now.content
            }
            Some(previous) => previous.relation == Relation::Intermediate,
            None => false,
        };
        (
            if is_intermediate {
                Relation::Intermediate
            } else {
                Relation::Late
            },
            now,
        )
    }

    fn previous_of(&self, declared: &DeclaredFile) -> Option<&Dependency> {
        self.previous?
            .dependencies()
            .find(|dependency| dependency.name == declared.name)
    }
}
