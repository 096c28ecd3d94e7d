//! The commands that list: `redo-whichdo`, `redo-targets`, `redo-ood`, `redo-sources`,
//! `redo-affects` and `redo-dot`.

use super::known_targets::{self, Graph};
use crate::base::error::{fail, Error, Result};
use crate::base::text::Printable;
use crate::check::checker::{Checker, Update};
use crate::check::request::{Demand, Request};
use crate::files::node::{Folder, Node};
use crate::files::rule;
use crate::files::verdict::Permission;
use crate::report::messages::print;
use crate::run::this_process::Process;
use std::collections::{HashMap, HashSet};

/// Prints the lines sorted and without repeats, each followed by `end`.
fn print_sorted(mut lines: Vec<Vec<u8>>, end: &[u8]) -> Result<()> {
    lines.sort_unstable();
    lines.dedup();
    for line in &mut lines {
        line.extend_from_slice(end);
    }
    print(&lines.concat())
}

pub fn print_paths(files: &[Node], here: &Folder, end: &[u8]) -> Result<()> {
    print_sorted(
        files.iter().map(|file| file.relative_to(here)).collect(),
        end,
    )
}

/// Prints the candidates in search order, and fails if none exists.
pub fn whichdo(process: &Process, target: Node, end: &[u8]) -> Result<()> {
    for candidate in process.rules.candidates(target) {
        print(&[&candidate.relative_to(process.here), end].concat())?;
        if rule::exists(candidate.path)? {
            return Ok(());
        }
    }
    Err(Error::Reported)
}

pub fn targets(process: &Process, folders: &[Vec<u8>]) -> Result<Vec<Node>> {
    let mut targets: Vec<Node> = Vec::new();
    for spelled in folders {
        for file in known_targets::files_with_records(process.here.existing_folder(spelled)?)? {
            if known_targets::as_target(process, file)?.is_some() {
                targets.push(file);
            }
        }
    }
    Ok(targets)
}

pub fn out_of_date(checker: &Checker, folders: &[Vec<u8>]) -> Result<Vec<Node>> {
    let targets = targets(checker.process, folders)?;
    let outcomes = checker.update_all(
        &targets,
        &Request::new(checker.process, Permission::CheckOnly),
        Demand::IfStale,
    );
    let stale = targets
        .into_iter()
        .zip(outcomes)
        .filter(|(_, outcome)| !outcome.is_up_to_date());
    Ok(stale.map(|(target, _)| target).collect())
}

/// The graph below the named targets, or below all known ones if none is named.
fn graph_below(process: &Process, targets: &[Vec<u8>]) -> Result<Graph> {
    if targets.is_empty() {
        return Graph::read(process, known_targets::files_with_records(process.here)?);
    }
    let roots = process.here.resolve_all(targets)?;
    for &root in &roots {
        if !root.exists() && known_targets::as_target(process, root)?.is_none() {
            fail!("{root} is not a known target; build it first");
        }
    }
    Graph::read(process, roots)
}

pub fn sources(process: &Process, targets: &[Vec<u8>]) -> Result<Vec<Node>> {
    let graph = graph_below(process, targets)?;
    let mut sources: HashSet<Node> = HashSet::new();
    for edge in &graph.edges {
        if !edge.is_ifcreate && !graph.targets.contains(&edge.file) {
            sources.insert(edge.file);
        }
    }
    Ok(sources.into_iter().collect())
}

pub fn affects(process: &Process, files: &[Vec<u8>]) -> Result<Vec<Node>> {
    let mut dependants: HashMap<Node, Vec<Node>> = HashMap::new();
    for edge in graph_below(process, &[])?.edges {
        dependants.entry(edge.file).or_default().push(edge.target);
    }
    let mut reached: Vec<Node> = Vec::new();
    let mut open = process.here.resolve_all(files)?;
    while let Some(file) = open.pop() {
        for target in dependants.remove(&file).unwrap_or_default() {
            open.push(target);
            if process.here.contains(target) {
                reached.push(target);
            }
        }
    }
    Ok(reached)
}

pub fn dot(process: &Process, targets: &[Vec<u8>]) -> Result<()> {
    let mut lines: Vec<Vec<u8>> = Vec::new();
    for edge in graph_below(process, targets)?.edges {
        let [target, file] = [edge.target, edge.file].map(|file| dot_name(file, process.here));
        let style = if edge.is_ifcreate {
            " [style=dotted]"
        } else {
            ""
        };
        lines.push(format!("\t{target} -> {file}{style}").into());
    }
    print(b"digraph redo {\n\trankdir=LR;\n\tnode [shape=box];\n")?;
    print_sorted(lines, b";\n")?;
    print(b"}\n")
}

/// Graphviz wants UTF-8, and reads a backslash as an escape.
fn dot_name(file: Node, here: &Folder) -> String {
    let mut escaped: Vec<u8> = Vec::new();
    for byte in file.relative_to(here) {
        if matches!(byte, b'\\' | b'"') {
            escaped.push(b'\\');
        }
        escaped.push(byte);
    }
    format!("\"{}\"", Printable(&escaped))
}
