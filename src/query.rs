//! The commands that list: targets, sources, rules, and the graph. Each returns what it prints.

use crate::engine::Engine;
use crate::error::{fail, failure, Context, Result};
use crate::fingerprint::Kind;
use crate::graph::{self, Edge, Graph};
use crate::map::{Map, Set};
use crate::recfile::Recfile;
use crate::record::{self, Flaw, Record, Tag};
use crate::standing::Demand;
use crate::tree::Node;
use crate::verdict::Outcome;
use crate::{check, clock::SECOND, disk, path, rule};
use std::sync::Arc;

/// Sorted, each followed by `end`.
pub fn list(engine: &Engine, files: impl IntoIterator<Item = Node>, end: u8) -> Vec<u8> {
    let mut names: Vec<Vec<u8>> = files.into_iter().map(|file| file.relative_to(engine.here)).collect();
    names.sort_unstable();
    names.dedup();
    names.iter().flat_map(|name| name.iter().copied().chain([end])).collect()
}

/// The candidates, and whether the last is a rule.
pub fn whichdo(engine: &Engine, spelled: &[u8], end: u8) -> Result<(Vec<u8>, bool)> {
    let mut text: Vec<u8> = Vec::new();
    for candidate in engine.search.candidates(engine.here.resolve(spelled)?) {
        text.extend(candidate.relative_to(engine.here).into_iter().chain([end]));
        if rule::exists(candidate)? {
            return Ok((text, true));
        }
    }
    Ok((text, false))
}

pub fn out_of_date(engine: &'static Engine, folders: &[&[u8]]) -> Result<Vec<Node>> {
    let targets = graph::targets(engine, folders)?;
    let outcomes = check::probe_all(engine, targets.clone(), &Arc::default(), Demand::Check);
    let stale = targets.into_iter().zip(outcomes).filter(|(_, outcome)| !matches!(outcome, Outcome::Current(_)));
    Ok(stale.map(|(target, _)| target).collect())
}

/// The graph below the named targets; by default, below all known ones.
fn graph_of(engine: &'static Engine, spelled: &[&[u8]]) -> Result<Graph> {
    if spelled.is_empty() {
        return graph::reach(engine, graph::recorded(engine.here)?);
    }
    let roots: Vec<Node> = spelled.iter().map(|target| engine.here.resolve(target)).collect::<Result<_>>()?;
    let graph = graph::reach(engine, roots.clone())?;
    match roots.iter().find(|root| graph.get(root).is_none() && !matches!(disk::inspect(&root.path()), Ok(Some(_)))) {
        Some(unknown) => fail!("{unknown} is not a known target; build it first"),
        None => Ok(graph),
    }
}

pub fn sources(engine: &'static Engine, targets: &[&[u8]]) -> Result<Vec<Node>> {
    let graph = graph_of(engine, targets)?;
    let mut seen = Set::EMPTY;
    let changes = graph.values.iter().flat_map(|(_, edges)| edges).filter(|(edge, _)| *edge == Edge::Change);
    Ok(changes.map(|(_, file)| *file).filter(|file| graph.get(file).is_none() && seen.insert(file)).collect())
}

pub fn affects(engine: &'static Engine, files: &[&[u8]]) -> Result<Vec<Node>> {
    let mut dependants: Map<Vec<Node>> = Map::default();
    for (target, edges) in graph_of(engine, &[])?.values {
        edges.into_iter().for_each(|(_, file)| dependants.get_or(file, Vec::new).push(target));
    }
    let mut open: Vec<Node> = files.iter().map(|file| engine.here.resolve(file)).collect::<Result<_>>()?;
    let mut reached: Vec<Node> = Vec::new();
    while let Some(file) = open.pop() {
        let above = std::mem::take(dependants.get_or(file, Vec::new));
        reached.extend(above.iter().filter(|&&target| engine.here.contains(target)));
        open.extend(above);
    }
    Ok(reached)
}

pub fn dot(engine: &'static Engine, targets: &[&[u8]]) -> Result<Vec<u8>> {
    let mut names: Map<Vec<u8>> = Map::default();
    let mut quoted = |file: Node, line: &mut Vec<u8>| {
        // Graphviz wants UTF-8, and reads a backslash in a label as an escape.
        let quote = || {
            let name = file.relative_to(engine.here);
            let pieces: Vec<String> = name.split(|&byte| byte == b'\\').map(path::printable).collect();
            format!("\"{}\"", pieces.join("\\\\").replace('"', "\\\"")).into_bytes()
        };
        line.extend_from_slice(names.get_or(file, quote));
    };
    let mut lines: Vec<Vec<u8>> = Vec::new();
    for (target, edges) in graph_of(engine, targets)?.values {
        for edge in edges.iter().map(Some).chain(edges.is_empty().then_some(None)) {
            let mut line = b"\t".to_vec();
            quoted(target, &mut line);
            if let Some(&(edge, file)) = edge {
                line.extend_from_slice(b" -> ");
                quoted(file, &mut line);
                line.extend_from_slice(if edge == Edge::Create { b" [style=dotted]" } else { b"" });
            }
            line.extend_from_slice(b";\n");
            lines.push(line);
        }
    }
    lines.sort_unstable();
    lines.dedup();
    Ok([b"digraph redo {\n\trankdir=LR;\n\tnode [shape=box];\n", &lines.concat()[..], b"}\n"].concat())
}

pub fn dep2rec(engine: &Engine, spelled: &[u8]) -> Result<Vec<u8>> {
    let at = path::from(spelled);
    let record = Record::parse(std::fs::read(at).cannot("read", at)?).map_err(|flaw| {
        let what =
            if flaw == Flaw::Unreadable { "is damaged, or is not one of this redo's" } else { "is from a newer redo" };
        failure!("the record {} {what}", path::show(at))
    })?;
    let mut rec = Recfile::default();
    rec.field("Build", record.lines.first(Tag::Run).map_or(record::NO_TEXT.into(), |entry| entry.text()));
    let file = engine.here.resolve(spelled)?;
    let name = file
        .name
        .strip_suffix(path::Side::Record.suffix().as_bytes())
        .filter(|_| file.folder.path.ends_with(path::STATE));
    if let Some(target) = file.folder.parent.zip(name).map(|(folder, name)| folder.file(name)) {
        for rule in graph::passed_over(engine, target, &record) {
            rec.next_record();
            rec.field("Type", "ifcreate");
            rec.field("Target", rule.relative_to(target.folder));
        }
    }
    for entry in record.lines.entries() {
        let (kind, text_field) = match entry.tag {
            Tag::Source | Tag::Target | Tag::Rule | Tag::Watch => ("ifchange", Some("Target")),
            Tag::Create => ("ifcreate", Some("Target")),
            Tag::Output => ("output", Some("Target")),
            Tag::Maker => ("maker", Some("Target")),
            Tag::Variable => ("ifenv", Some("Name")),
            Tag::Always => ("always", None),
            Tag::Stamp if entry.kind() == Kind::Stamp => ("stamp", None),
            _ => continue,
        };
        rec.next_record();
        rec.field("Type", kind);
        text_field.into_iter().for_each(|field| rec.field(field, entry.text()));
        let crate::fingerprint::Print { content, stat, .. } = entry.print();
        if stat != Default::default() {
            rec.field("Size", stat.size.to_string());
            rec.field("InodeNum", stat.inode.to_string());
            for (seconds, nanos, moment) in
                [("CtimeSec", "CtimeNsec", stat.ctime), ("MtimeSec", "MtimeNsec", stat.mtime)]
            {
                rec.field(seconds, moment.div_euclid(SECOND).to_string());
                rec.field(nanos, moment.rem_euclid(SECOND).to_string());
            }
        }
        if !matches!(content.kind, Kind::Unknown | Kind::Absent) {
            let mut hash: Vec<u8> = Vec::new();
            record::push_hash(&mut hash, &content);
            rec.field("Hash", hash);
        }
    }
    Ok(rec.0)
}
