//! Finding the known targets and reading their graph, for the commands that ask about many.

use crate::base::{disk, Locked, Map, Once, Result, Set};
use crate::check::look::{Asker, Identity, Look};
use crate::files::membership::Membership;
use crate::files::names::{self, StateFile};
use crate::files::node::{Folder, Node};
use crate::files::record::{Record, Relation};
use crate::files::store;
use crate::run::process::process;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::sync::Mutex;

/// `start` and the folders below it, but not through symlinks, and not into `.git` or redo's own.
pub fn folders_below(start: &'static Folder) -> Vec<&'static Folder> {
    let mut folders = Vec::new();
    let mut open = vec![start];
    while let Some(folder) = open.pop() {
        // A folder that the user cannot list, or enter, holds nothing of theirs.
        let entries = fs::read_dir(folder.join(&[b"."]));
        if entries.is_ok() {
            folders.push(folder);
        }
        for entry in entries.into_iter().flatten().flatten() {
            let name = entry.file_name();
            let is_folder = matches!(entry.file_type(), Ok(kind) if kind.is_dir());
            if is_folder && name != ".git" && !names::is_reserved(name.as_bytes()) {
                open.push(folder.subfolder(name.as_bytes()));
            }
        }
    }
    folders
}

/// The files below `start` for which `.redo` holds a name with this suffix.
pub fn files_with_state(start: &'static Folder, suffix: &str) -> Result<Vec<Node>> {
    let mut files: Vec<Node> = Vec::new();
    for folder in folders_below(start) {
        for name in disk::list(folder.state_folder().path)? {
            if let Some(stem @ [_, ..]) = name.strip_suffix(suffix.as_bytes()) {
                files.push(folder.file(stem));
            }
        }
    }
    Ok(files)
}

pub fn files_with_records(start: &'static Folder) -> Result<Vec<Node>> {
    files_with_state(start, StateFile::Record.suffix())
}

/// A look at the file, unless no record speaks of it, it counts as a source or it cannot be built.
pub fn as_target(file: Node) -> Result<Option<Look>> {
    if !store::has_record(file) && Membership::of(file).is_none() {
        return Ok(None);
    }
    let look = Look::at(file, Asker::ANYONE)?;
    let has_own_rule = matches!(look.identity, Identity::Target(_) | Identity::Edited);
    let is_built = match &look.part_of {
        Some(part_of) => has_own_rule || is_target(part_of.whole())?,
        None => has_own_rule,
    };
    Ok(is_built.then_some(look))
}

/// Many parts may ask this of one whole, and a look at a folder output takes all its members.
fn is_target(whole: Node) -> Result<bool> {
    static KNOWN: Once<Mutex<Map<Node, bool>>> = Once::new();
    let known = KNOWN.get_or(Mutex::default);
    // Damaged records may name each other as makers, so until it is known it is no target.
    let before = known.locked().insert(whole, false);
    let is_target = match before {
        Some(is_target) => is_target,
        None => as_target(whole)?.is_some(),
    };
    known.locked().insert(whole, is_target);
    Ok(is_target)
}

/// The rules that the search passed over on its way to the recorded one. They are not stored,
/// since the check repeats the search.
pub fn rules_passed_over(target: Node, record: &Record) -> Vec<Node> {
    let is_other =
        |rule: Node| matches!(record.rule(), Some(it) if it.name != target.name_for(rule));
    let candidates = process().rules.candidates(target);
    candidates.take_while(|&rule| is_other(rule)).collect()
}

#[derive(Clone, Copy)]
pub struct Edge {
    pub target: Node,
    pub file: Node,
    /// The target depends on the file's staying absent.
    pub is_ifcreate: bool,
}

#[derive(Default)]
pub struct Graph {
    pub targets: Set<Node>,
    pub edges: Vec<Edge>,
}

impl Graph {
    /// The targets among `roots` and below them, with what they depend on.
    pub fn read(roots: Vec<Node>) -> Result<Graph> {
        let mut graph = Graph::default();
        let mut seen: Set<Node> = Set::default();
        let mut open = roots;
        while let Some(target) = open.pop() {
            if !seen.insert(target) {
                continue;
            }
            if let Some(look) = as_target(target)? {
                graph.targets.insert(target);
                let known = graph.edges.len();
                graph.add_edges(&look)?;
                let below = graph.edges[known..].iter().filter(|edge| !edge.is_ifcreate);
                open.extend(below.map(|edge| edge.file));
            }
        }
        Ok(graph)
    }

    fn add_edges(&mut self, look: &Look) -> Result<()> {
        let target = look.file;
        let mut add = |file: Node, relation: Relation| {
            self.edges.push(Edge {
                target,
                file,
                is_ifcreate: relation == Relation::Absent,
            })
        };
        if let Some(part_of) = &look.part_of {
            add(part_of.whole(), Relation::Target);
        }
        if let Some(record) = look.record() {
            for rule in rules_passed_over(target, record) {
                add(rule, Relation::Absent);
            }
            for dependency in record.dependencies() {
                add(target.named(&dependency.name)?, dependency.relation);
            }
        }
        Ok(())
    }
}
