//! The commands that list: `redo-whichdo`, `redo-targets`, `redo-ood`, `redo-sources`,
//! `redo-affects` and `redo-dot`.

use super::known_targets::{self, Graph};
use crate::base::{fail, posix, terminal, text, Error, Map, Once, Printable, Result, Set};
use crate::check::checker;
use crate::check::request::Request;
use crate::files::node::Node;
use crate::files::rule;
use crate::report::messages::print;
use crate::run::process::process;

/// Prints the lines sorted and without repeats, each followed by `end`.
fn print_sorted(mut lines: Vec<Vec<u8>>, end: &[u8]) -> Result<()> {
    lines.sort_unstable();
    lines.dedup();
    for line in &mut lines {
        line.extend_from_slice(end);
    }
    print(&lines.concat())
}

pub fn print_paths(files: &[Node], end: &[u8]) -> Result<()> {
    print_sorted(files.iter().map(|&file| line_for(file, end)).collect(), end)
}

/// On a terminal, a name must not bring its own control codes.
fn line_for(file: Node, end: &[u8]) -> Vec<u8> {
    static IS_TERMINAL: Once<bool> = Once::new();
    let name = file.relative_to(process().here);
    if end == b"\n" && *IS_TERMINAL.get_or(|| terminal::is_terminal(posix::STDOUT)) {
        return Printable(&name).to_string().into();
    }
    name
}

/// Prints the candidates in search order, and fails if none exists.
pub fn whichdo(target: Node, end: &[u8]) -> Result<()> {
    for candidate in process().rules.candidates(target) {
        print(&[&line_for(candidate, end), end].concat())?;
        if rule::exists(candidate.path)? {
            return Ok(());
        }
    }
    Err(Error::Reported.into())
}

pub fn targets(folders: &[Vec<u8>]) -> Result<Vec<Node>> {
    let mut targets: Vec<Node> = Vec::new();
    for spelled in folders {
        let folder = process().here.resolve_folder(spelled)?;
        if !folder.path.is_dir() {
            fail!("{} is not a folder", Printable(spelled));
        }
        for file in known_targets::files_with_records(folder)? {
            if known_targets::as_target(file)?.is_some() {
                targets.push(file);
            }
        }
    }
    Ok(targets)
}

pub fn out_of_date(folders: &[Vec<u8>]) -> Result<Vec<Node>> {
    let targets = targets(folders)?;
    let outcomes = checker::foresee_all(&targets, &Request::of_command());
    let stale = targets
        .into_iter()
        .zip(outcomes)
        .filter(|(_, it)| !it.is_up_to_date());
    Ok(stale.map(|(target, _)| target).collect())
}

/// The graph below the named targets, or below all known ones if none is named.
fn graph_below(targets: &[Vec<u8>]) -> Result<Graph> {
    if targets.is_empty() {
        return Graph::read(known_targets::files_with_records(process().here)?);
    }
    let roots = process().here.resolve_all(targets)?;
    for &root in &roots {
        if !root.exists() && known_targets::as_target(root)?.is_none() {
            fail!("{root} is not a known target; build it first");
        }
    }
    Graph::read(roots)
}

pub fn sources(targets: &[Vec<u8>]) -> Result<Vec<Node>> {
    let graph = graph_below(targets)?;
    let edges = graph.edges.iter().filter(|edge| !edge.is_ifcreate);
    let files: Set<Node> = edges.map(|edge| edge.file).collect();
    Ok(files.difference(&graph.targets).copied().collect())
}

pub fn affects(files: &[Vec<u8>]) -> Result<Vec<Node>> {
    let mut dependants: Map<Node, Vec<Node>> = Map::default();
    for edge in graph_below(&[])?.edges {
        dependants.entry(edge.file).or_default().push(edge.target);
    }
    let mut reached: Vec<Node> = Vec::new();
    let mut open = process().here.resolve_all(files)?;
    while let Some(file) = open.pop() {
        for target in dependants.remove(&file).unwrap_or_default() {
            open.push(target);
            if process().here.contains(target) {
                reached.push(target);
            }
        }
    }
    Ok(reached)
}

pub fn dot(targets: &[Vec<u8>]) -> Result<()> {
    let mut lines: Vec<Vec<u8>> = Vec::new();
    for edge in graph_below(targets)?.edges {
        let [target, file] = [edge.target, edge.file].map(dot_name);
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
fn dot_name(file: Node) -> String {
    let escaped = text::replace(&file.relative_to(process().here), b'\\', b"\\\\");
    let escaped = text::replace(&escaped, b'"', b"\\\"");
    format!("\"{}\"", Printable(&escaped))
}
