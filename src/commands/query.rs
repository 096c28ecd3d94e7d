//! The commands that list: targets, sources, rules, and the graph.

use crate::base::error::{fail, Error, Result};
use crate::base::map::{Map, Set};
use crate::base::path::{Printable, Side};
use crate::check::engine::Engine;
use crate::check::standing::Demand;
use crate::commands::graph::{self, Edge, Graph};
use crate::files::tree::Node;
use crate::report::progress::print;
use crate::{base::disk, check::check, files::rule};
use std::sync::Arc;

/// Prints the lines sorted and without repeats, each followed by `end`.
fn print_sorted(mut lines: Vec<Vec<u8>>, end: &[u8]) -> Result<()> {
    lines.sort_unstable();
    let (mut text, mut previous) = (Vec::new(), None);
    for line in &lines {
        if previous.replace(line) != Some(line) {
            text.extend_from_slice(line);
            text.extend_from_slice(end);
        }
    }
    print(&text)
}

pub fn print_paths(engine: &Engine, files: &[Node], end: &[u8]) -> Result<()> {
    print_sorted(
        files
            .iter()
            .map(|file| file.relative_to(engine.here))
            .collect(),
        end,
    )
}

pub fn whichdo(engine: &Engine, target: Node, end: &[u8]) -> Result<()> {
    for candidate in engine.search.candidates(target) {
        print(&[&candidate.relative_to(engine.here), end].concat())?;
        if rule::exists(candidate)? {
            return Ok(());
        }
    }
    Err(Error::reported())
}

pub fn out_of_date(engine: &'static Engine, folders: &[&[u8]]) -> Result<Vec<Node>> {
    let mut targets = graph::targets(engine, folders)?;
    let outcomes = check::probe_all(engine, targets.clone(), &Arc::default(), Demand::Check);
    let mut outcomes = outcomes.iter();
    targets.retain(|_| {
        outcomes
            .next()
            .map_or(true, |outcome| !outcome.is_current())
    });
    Ok(targets)
}

/// The graph below the named targets; by default, below all known ones.
fn graph_of(engine: &Engine, spelled: &[&[u8]]) -> Result<Graph> {
    let mut roots = engine.here.resolve_all(spelled)?;
    for &root in &roots {
        if !disk::exists(root.path()) && graph::as_target(engine, root)?.is_none() {
            fail!("{root} is not a known target; build it first");
        }
    }
    if roots.is_empty() {
        roots = graph::with_suffix(engine.here, Side::Record.suffix())?;
    }
    graph::reach(engine, roots)
}

pub fn sources(engine: &Engine, targets: &[&[u8]]) -> Result<Vec<Node>> {
    let (graph, mut seen, mut sources) = (graph_of(engine, targets)?, Set::EMPTY, Vec::new());
    for &Edge {
        file, is_ifcreate, ..
    } in &graph.edges
    {
        if !is_ifcreate && !graph.targets.contains(file) && seen.insert(file) {
            sources.push(file);
        }
    }
    Ok(sources)
}

pub fn affects(engine: &Engine, files: &[&[u8]]) -> Result<Vec<Node>> {
    let mut dependants: Map<Vec<Node>> = Map::EMPTY;
    for edge in &graph_of(engine, &[])?.edges {
        dependants.get_or(edge.file, Vec::new).push(edge.target);
    }
    let (mut open, mut reached) = (engine.here.resolve_all(files)?, Vec::new());
    while let Some(file) = open.pop() {
        while let Some(target) = dependants.get_or(file, Vec::new).pop() {
            open.push(target);
            if engine.here.contains(target) {
                reached.push(target);
            }
        }
    }
    Ok(reached)
}

pub fn dot(engine: &Engine, targets: &[&[u8]]) -> Result<()> {
    let mut names: Map<&str> = Map::EMPTY;
    // Graphviz wants UTF-8, and reads a backslash as an escape.
    let mut name = |file: Node| {
        *names.get_or(file, || {
            let mut escaped: Vec<u8> = Vec::new();
            for byte in file.relative_to(engine.here) {
                if matches!(byte, b'\\' | b'"') {
                    escaped.push(b'\\');
                }
                escaped.push(byte);
            }
            Box::leak(format!("\"{}\"", Printable(&escaped)).into_boxed_str())
        })
    };
    let (graph, mut lines) = (graph_of(engine, targets)?, Vec::new());
    for &Edge {
        target,
        file,
        is_ifcreate,
    } in &graph.edges
    {
        let style = if is_ifcreate { " [style=dotted]" } else { "" };
        lines.push(
            ["\t", name(target), " -> ", name(file), style]
                .concat()
                .into(),
        );
    }
    print(b"digraph redo {\n\trankdir=LR;\n\tnode [shape=box];\n")?;
    print_sorted(lines, b";\n")?;
    print(b"}\n")
}
