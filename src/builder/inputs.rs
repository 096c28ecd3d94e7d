//! What a script has declared, summed up for its record.

use super::declarer::{Declarer, NamedFile};
use super::last_look::{First, LastLook, Sight};
use crate::base::clock::Nanos;
use crate::base::{disk, Map, Result};
use crate::check::checker::Plan;
use crate::check::verdict::{Role, Verdict};
use crate::check::{ownership, set_above, stale, variables};
use crate::files::fingerprint::{Content, Fingerprint, Imprint, Kind};
use crate::files::names;
use crate::files::node::{Node, Route};
use crate::files::record::{Call, Change, Dependency, Record, Relation, Variable};
use crate::run::declaration::{Declaration, DeclaredFile, NamedBy};
use crate::run::process::process;
use crate::run::run_folder::RunFolder;

#[derive(Default)]
pub struct Inputs {
    /// The part of the new record that the script's calls decide.
    pub record: Record,
    /// The variables that it has declared, or that the verdicts on its dependencies rest on.
    pub variables: Vec<Vec<u8>>,
    pub extras: Vec<Node>,
    /// The nodes of the record's `sources`.
    pub source_files: Vec<Node>,
    /// How long it waited for its calls.
    pub waited: Nanos,
    /// An extra output that it also depends on.
    pub circular_extra: Option<Node>,
    pub depfiles: Vec<Node>,
    /// The targets that were rebuilt after the script had begun to use them.
    pub read_too_early: Vec<Node>,
    /// The targets that failed, if that was the last thing that it did through redo.
    pub failed: Vec<Node>,
    /// One of its calls gave up, so whatever it made of that is void.
    pub is_stopped: bool,
}

impl Inputs {
    /// `declarations` begin with the rule's.
    pub fn gather(plan: &Plan, declarations: Vec<Declaration>, look: &LastLook) -> Result<Inputs> {
        let target = plan.look.file;
        let mut inputs = Inputs::default();
        let mut files: Vec<InCall> = Vec::with_capacity(declarations.len());
        let mut open_calls = OpenCalls::default();
        let record = &mut inputs.record;
        record.calls.push(Call::default());
        for declaration in declarations {
            if !matches!(declaration, Declaration::Failed(_)) {
                inputs.failed.clear();
            }
            let call = record.calls.len() - 1;
            match declaration {
                Declaration::Began(at, name) => open_calls.begin(at, name),
                Declaration::Ended(at, name) => open_calls.end(at, &name),
                Declaration::Call(setup) => record.calls.push(Call::new(setup)),
                Declaration::Passed(value, name) => pass_on(&mut record.calls[call], name, value),
                Declaration::File(declared) => files.push(InCall { call, declared }),
                Declaration::Always => record.is_always = true,
                // If a script calls `redo-stamp` more than once, all that it gave counts.
                Declaration::Stamp(stamp) => {
                    let both = record.stamp.map(|first| [first.hash, stamp.hash].concat());
                    record.stamp = Some(both.map_or(stamp, |it| Content::of(Kind::Stamp, &it)));
                }
                Declaration::Variable(name) => {
                    add_once(&mut inputs.variables, name.clone());
                    let value = variables::set_for_rule(&name, plan.rule);
                    let value = value.unwrap_or_else(|| process().environment.hash(&name));
                    add_once(&mut record.variables, Variable { name, value });
                }
                Declaration::VariableBelow(name) => add_once(&mut inputs.variables, name),
                Declaration::Extra(name) => add_once(&mut inputs.extras, target.named(&name)?),
                Declaration::Depfile(name) => inputs.depfiles.push(target.named(&name)?),
                Declaration::Asked(..) => {}
                Declaration::Failed(name) => inputs.failed.push(target.named(&name)?),
                Declaration::Undercut(name) => inputs.read_too_early.push(target.named(&name)?),
                Declaration::Stopped => inputs.is_stopped = true,
            }
        }
        inputs.waited = open_calls.waited;

        let mut own = stale::own_files(&plan.look)?;
        own.extend(&inputs.extras);
        for first in first_declarations(plan, files, &own)? {
            inputs.add_file(first, look);
        }
        // A call that was killed, or is still going on, may have been about to declare anything.
        let calls = &mut inputs.record.calls;
        for name in open_calls.names.into_iter().filter(|name| !name.is_empty()) {
            let mut call = Call::default();
            call.add(Relation::Target, name, Fingerprint::UNKNOWN);
            calls.push(call);
        }
        calls.retain(|call| !call.dependencies.is_empty());
        for call in calls {
            call.setup.changes.retain(|it| it.received != it.passed_on);
        }
        inputs.record.set_above = set_above::now()?;
        Ok(inputs)
    }

    /// The new record, but for what only the script's success decides.
    pub fn new_record(&self, plan: &Plan, run: &RunFolder) -> Record {
        let target = plan.look.file;
        let mut record = self.record.clone();
        record.run = Some(run.id().to_vec());
        record.why = plan.reason.encode();
        record.argument = Some(target.relative_to(plan.rule.folder));
        record.note_place(target.folder.path);
        record
    }

    fn add_file(&mut self, first: First, last_look: &LastLook) {
        let file = first.file;
        if first.declared.relation.is_asked_for() && self.extras.contains(&file) {
            self.circular_extra = Some(file);
        }
        if last_look.was_read_too_early(&first) {
            self.read_too_early.push(file);
        }
        let Sight {
            relation,
            seen,
            was_written,
        } = last_look.at(&first);
        let name = first.declared.name;
        if was_written {
            self.record.written.push(name.clone());
        }
        let dependency = Dependency {
            relation,
            name,
            seen,
        };
        if dependency.is_plain_source() {
            self.record.sources.push(dependency);
            self.source_files.push(file);
        } else {
            self.record.calls[first.call].dependencies.push(dependency);
        }
    }
}

fn add_once<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}

/// A call sends its whole environment, so a variable that it does not name has been unset.
fn pass_on(call: &mut Call, name: Vec<u8>, passed_on: Content) {
    let changes = &mut call.setup.changes;
    if changes.is_empty() {
        for Variable { name, value } in process().environment.hashes() {
            changes.push(Change::new(name, value, Content::ABSENT));
        }
    }
    match changes.iter_mut().find(|change| change.name == name) {
        Some(change) => change.passed_on = passed_on,
        None => changes.push(Change::new(name, Content::ABSENT, passed_on)),
    }
}

/// A declared file, with the index of its call.
struct InCall {
    call: usize,
    declared: DeclaredFile,
}

/// The declared `files`, without repeats. A folder in a depfile stands for its whole tree, less the
/// target's `own` files.
fn first_declarations(plan: &Plan, mut files: Vec<InCall>, own: &[Node]) -> Result<Vec<First>> {
    let mut firsts: Vec<First> = Vec::with_capacity(files.len());
    let mut places: Map<(Node, Option<Relation>), usize> = Map::default();
    places.reserve(files.len());
    files.reverse();
    while let Some(InCall { call, mut declared }) = files.pop() {
        let file = plan.look.file.named(&declared.name)?;
        if declared.named_by == NamedBy::Depfile && declared.file.kind() == Kind::Names {
            // A folder may have a rule too.
            if declared.relation.is_built() {
                let mut as_target = declared.clone();
                as_target.named_by = NamedBy::Script;
                files.push(InCall {
                    call,
                    declared: as_target,
                });
            }
            declared.relation = Relation::Listing;
            declared.imprint = Imprint::default();
        }
        // All the ways of asking for a file are one.
        let way = Some(declared.relation).filter(|it| !it.is_asked_for());
        let place = *places.entry((file, way)).or_insert(firsts.len());
        if let Some(first) = firsts.get_mut(place) {
            let (then, now) = (&first.declared, &declared);
            let has_other_imprint = then.relation != Relation::Rule && then.imprint != now.imprint;
            let differs = then.file.content != now.file.content || has_other_imprint;
            first.is_contradicted |= differs && now.relation != Relation::Listing;
            continue;
        }
        if declared.relation == Relation::Listing {
            declared.file = stale::listing(file, own)?;
            let route = Route::new(declared.name.starts_with(b"/"));
            let inside = declare_inside(plan, file, &route, own)?.files;
            files.extend(
                inside
                    .into_iter()
                    .rev()
                    .map(|declared| InCall { call, declared }),
            );
        }
        firsts.push(First {
            declared,
            file,
            call,
            is_contradicted: false,
        });
    }
    Ok(firsts)
}

/// What a `folder` holds. It is only watched: the script has read whatever was there.
fn declare_inside(plan: &Plan, folder: Node, to: &Route, own: &[Node]) -> Result<Declarer> {
    let mut declarer = Declarer::new(plan.look.file, plan.rule, plan.rule.folder);
    for name in disk::list(folder.path)? {
        let file = folder.as_folder().file(&name);
        if !names::is_reserved(&name) && !own.contains(&file) {
            let named = NamedFile::new(file, to.clone(), NamedBy::Depfile);
            let verdict = Verdict::new(Role::Watched, ownership::watch(file, None)?);
            declarer.add(&named, Relation::Watched, Some(&verdict))?;
        }
    }
    Ok(declarer)
}

/// The calls that have begun and not ended.
#[derive(Default)]
struct OpenCalls {
    names: Vec<Vec<u8>>,
    /// When there last was none.
    since: Nanos,
    /// For how long there has been at least one.
    waited: Nanos,
}

impl OpenCalls {
    fn begin(&mut self, at: Nanos, name: Vec<u8>) {
        if self.names.is_empty() {
            self.since = at;
        }
        self.names.push(name);
    }

    fn end(&mut self, at: Nanos, name: &[u8]) {
        if let Some(place) = self.names.iter().position(|open| open == name) {
            self.names.remove(place);
            if self.names.is_empty() {
                self.waited += at - self.since;
            }
        }
    }
}
