//! The one walk over the records, for the commands that ask about many targets.

use crate::claim::Claim;
use crate::crew::Pace;
use crate::engine::Engine;
use crate::error::Result;
use crate::map::{Map, Set};
use crate::path::{self, Side};
use crate::record::{Record, Tag};
use crate::standing::{Demand, Standing};
use crate::store::Stored;
use crate::tree::{Folder, Node};
use crate::{disk, rule};

/// A folder with the names in it that are no folders.
pub type Listed = (&'static Folder, Vec<Vec<u8>>);

/// `start` and the folders below it, but not through symlinks, and not into `.git` or redo's own.
pub fn folders(start: &'static Folder) -> Result<Vec<Listed>> {
    let (mut listed, mut open) = (Vec::new(), vec![start]);
    while let Some(folder) = open.pop() {
        // A folder that the user cannot list holds nothing of theirs.
        let names =
            disk::list(&folder.path).or_else(|error| if listed.is_empty() { Err(error) } else { Ok(vec![]) })?;
        let is_entered = |(name, is_folder): &&(Vec<u8>, bool)| *is_folder && name != b".git" && !path::is_own(name);
        open.extend(names.iter().filter(is_entered).map(|(name, _)| folder.folder(name)));
        listed.push((folder, names.into_iter().map(|(name, _)| name).collect()));
    }
    Ok(listed)
}

/// The files that have a `side` in the folder's `.redo`.
pub fn with_suffix((folder, names): &Listed, suffix: &str) -> Result<Vec<Node>> {
    let has_state = names.iter().any(|name| name == path::STATE.as_bytes());
    let state = if has_state { disk::list(&folder.path.join(path::STATE))? } else { Vec::new() };
    let stems = state.iter().filter_map(|(name, _)| name.strip_suffix(suffix.as_bytes()));
    Ok(stems.filter(|stem| !stem.is_empty()).map(|stem| folder.file(stem)).collect())
}

/// The files below `start` that have a record.
pub fn recorded(start: &'static Folder) -> Result<Vec<Node>> {
    let lists = folders(start)?.into_iter().map(|listed| with_suffix(&listed, Side::Record.suffix()));
    Ok(lists.collect::<Result<Vec<Vec<Node>>>>()?.concat())
}

/// `work` for each file, on every core.
pub fn for_each<T: Send + 'static>(
    engine: &'static Engine,
    files: &[Node],
    work: fn(&'static Engine, Node) -> Result<T>,
) -> Result<Vec<T>> {
    let files = files.to_vec();
    let results = engine.crew.map(Pace::Checking, files.len(), move |index| {
        engine.crew.count_record();
        work(engine, files[index])
    });
    results.into_iter().collect()
}

/// The file's claim, unless it counts as a source or cannot be built.
fn as_target(engine: &Engine, file: Node) -> Result<Option<Claim>> {
    let claim = Claim::read_recorded(file, engine.settings.trust)?;
    let is_target = |claim: &Claim| match &claim.maker {
        Some((maker, _)) if engine.search.find(*maker)?.is_some() => Ok(true),
        _ => engine
            .standing(claim, Demand::Check)
            .map(|standing| matches!(standing, Standing::Target(_) | Standing::Edited)),
    };
    Ok(match claim {
        Some(claim) if is_target(&claim)? => Some(claim),
        _ => None,
    })
}

/// The known targets below the folders.
pub fn targets(engine: &'static Engine, spelled: &[&[u8]]) -> Result<Vec<Node>> {
    let mut files: Vec<Node> = Vec::new();
    for folder in spelled {
        files.extend(recorded(engine.here.existing(folder)?)?);
    }
    let known = for_each(engine, &files, |engine, file| Ok(as_target(engine, file)?.map(|_| file)))?;
    Ok(known.into_iter().flatten().collect())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Edge {
    Change,
    Create,
}

/// The rules that the search passed over on its way to the recorded one. They are not stored, as the check repeats
/// the search.
pub fn passed_over(engine: &Engine, target: Node, record: &Record) -> Vec<Node> {
    let is_recorded =
        |rule: Node| record.lines.first(Tag::Rule).map_or(true, |entry| rule::is_spelled(rule, target, &entry.text()));
    let candidates = engine.search.candidates(target).take_while(|&rule| !is_recorded(rule));
    candidates.collect()
}

fn edges(engine: &'static Engine, file: Node) -> Result<Option<Vec<(Edge, Node)>>> {
    let record = match as_target(engine, file)?.map(|claim| claim.stored) {
        Some(Stored::Record(record)) => record,
        other => return Ok(other.map(|_| Vec::new())),
    };
    let mut edges: Vec<(Edge, Node)> =
        passed_over(engine, file, &record).into_iter().map(|rule| (Edge::Create, rule)).collect();
    for entry in record.lines.entries().filter(|entry| entry.tag.is_dependency() || entry.tag == Tag::Maker) {
        let edge = if entry.tag == Tag::Create { Edge::Create } else { Edge::Change };
        edges.push((edge, file.folder.resolve(&entry.text())?));
    }
    Ok(Some(edges))
}

/// Targets, each with what it depends on.
pub type Graph = Map<(Node, Vec<(Edge, Node)>)>;

/// The targets among `roots` and below them.
pub fn reach(engine: &'static Engine, roots: Vec<Node>) -> Result<Graph> {
    let (mut graph, mut seen, mut level) = (Graph::EMPTY, Set::EMPTY, roots);
    loop {
        level.retain(|&file| seen.insert(file));
        if level.is_empty() {
            return Ok(graph);
        }
        let found = for_each(engine, &level, edges)?;
        for (target, edges) in std::mem::take(&mut level).into_iter().zip(found) {
            level.extend(edges.iter().flatten().filter(|(edge, _)| *edge == Edge::Change).map(|(_, file)| *file));
            if let Some(edges) = edges {
                graph.get_or(target, || (target, edges));
            }
        }
    }
}
