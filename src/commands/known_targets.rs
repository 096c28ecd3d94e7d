//! Finding the known targets and reading their graph, for the commands that ask about many.

use crate::base::disk;
use crate::base::error::Result;
use crate::check::classify::{self, Class};
use crate::check::ownership::FileState;
use crate::check::request::Demand;
use crate::files::names::{self, StateFile};
use crate::files::node::{Folder, Node};
use crate::files::record::{Record, Relation};
use crate::files::rule::Rules;
use crate::files::store;
use crate::run::this_process::Process;
use std::collections::HashSet;
use std::fs;
use std::os::unix::ffi::OsStrExt;

/// `start` and the folders below it, but not through symlinks, and not into `.git` or redo's own.
pub fn folders_below(start: &'static Folder) -> Vec<&'static Folder> {
    let mut folders = Vec::new();
    let mut open = vec![start];
    while let Some(folder) = open.pop() {
        // A folder that the user cannot list holds nothing of theirs.
        let entries = match fs::read_dir(folder.path) {
            Ok(entries) => entries,
            Err(_) => continue,
        };
        folders.push(folder);
        for entry in entries.flatten() {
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

/// The file's state, unless it has no record, counts as a source or cannot be built.
pub fn as_target(process: &Process, file: Node) -> Result<Option<FileState>> {
    if !store::has_record(file) {
        return Ok(None);
    }
    let state = FileState::read(file, process.settings.trust)?;
    if let Some(maker) = &state.maker {
        if process.rules.find(maker.target)?.is_some() {
            return Ok(Some(state));
        }
    }
    let class = classify::classify(&state, Demand::IfStale, &process.rules, &process.settings)?;
    Ok(matches!(class, Class::Target(_) | Class::Edited).then_some(state))
}

/// The rules that the search passed over on its way to the recorded one. They are not stored,
/// since the check repeats the search.
pub fn rules_passed_over(rules: &Rules, target: Node, record: &Record) -> Vec<Node> {
    let recorded = match record.rule() {
        Some(recorded) => recorded,
        None => return Vec::new(),
    };
    rules
        .candidates(target)
        .take_while(|rule| rule.relative_to(target.folder) != recorded.name)
        .collect()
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
    pub targets: HashSet<Node>,
    pub edges: Vec<Edge>,
}

impl Graph {
    /// The targets among `roots` and below them, with what they depend on.
    pub fn read(process: &Process, roots: Vec<Node>) -> Result<Graph> {
        let mut graph = Graph::default();
        let mut seen: HashSet<Node> = HashSet::new();
        let mut open = roots;
        while let Some(target) = open.pop() {
            if !seen.insert(target) {
                continue;
            }
            if let Some(state) = as_target(process, target)? {
                graph.targets.insert(target);
                let edges = edges_of(&process.rules, &state)?;
                open.extend(
                    edges
                        .iter()
                        .filter(|edge| !edge.is_ifcreate)
                        .map(|edge| edge.file),
                );
                graph.edges.extend(edges);
            }
        }
        Ok(graph)
    }
}

fn edges_of(rules: &Rules, state: &FileState) -> Result<Vec<Edge>> {
    let target = state.file;
    let mut edges: Vec<Edge> = Vec::new();
    if let Some(maker) = &state.maker {
        edges.push(Edge {
            target,
            file: maker.target,
            is_ifcreate: false,
        });
    }
    if let Some(record) = state.own_record() {
        for file in rules_passed_over(rules, target, record) {
            edges.push(Edge {
                target,
                file,
                is_ifcreate: true,
            });
        }
        for dependency in record
            .dependencies()
            .filter(|dependency| dependency.relation != Relation::Intermediate)
        {
            let file = target.folder.resolve(&dependency.name)?;
            edges.push(Edge {
                target,
                file,
                is_ifcreate: dependency.relation == Relation::Absent,
            });
        }
    }
    Ok(edges)
}
