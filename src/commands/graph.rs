//! The one walk over the records, for the commands that ask about many targets.

use crate::base::error::Result;
use crate::base::map::Set;
use crate::base::path::{self, Side};
use crate::check::claim::Claim;
use crate::check::engine::Engine;
use crate::check::standing::{Demand, Standing};
use crate::files::record::{Record, Tag};
use crate::files::tree::{Folder, Node};
use crate::{base::disk, files::rule};

/// `start` and the folders below it, but not through symlinks, and not into `.git` or redo's own.
pub fn folders(start: &'static Folder) -> Vec<&'static Folder> {
    let (mut folders, mut open) = (Vec::new(), vec![start]);
    while let Some(folder) = open.pop() {
        // A folder that the user cannot list holds nothing of theirs.
        if let Ok(names) = disk::names(folder.path, true) {
            folders.push(folder);
            for name in names
                .iter()
                .filter(|name| *name != b".git" && !path::is_own(name))
            {
                open.push(folder.folder(name));
            }
        }
    }
    folders
}

/// The files below `start` for which `.redo` holds a name with this suffix.
pub fn with_suffix(start: &'static Folder, suffix: &str) -> Result<Vec<Node>> {
    let mut files: Vec<Node> = Vec::new();
    for folder in folders(start) {
        for name in disk::list(folder.state().path)? {
            if let Some(stem @ [_, ..]) = name.strip_suffix(suffix.as_bytes()) {
                files.push(folder.file(stem));
            }
        }
    }
    Ok(files)
}

/// The file's claim, unless it has no record, counts as a source or cannot be built.
pub fn as_target(engine: &Engine, file: Node) -> Result<Option<Claim>> {
    if !disk::exists(&file.side(Side::Record)) {
        return Ok(None);
    }
    let claim = Claim::read(file, [None; 2], engine.settings.trust)?;
    let is_target = match claim.maker {
        Some((maker, _)) if engine.search.find(maker)?.is_some() => true,
        _ => matches!(
            engine.standing(&claim, Demand::Check)?,
            Standing::Target(_) | Standing::Edited
        ),
    };
    Ok(is_target.then_some(claim))
}

/// The known targets below the folders.
pub fn targets(engine: &Engine, spelled: &[&[u8]]) -> Result<Vec<Node>> {
    let mut targets: Vec<Node> = Vec::new();
    for folder in spelled {
        for file in with_suffix(engine.here.existing(folder)?, Side::Record.suffix())? {
            if as_target(engine, file)?.is_some() {
                targets.push(file);
            }
        }
    }
    Ok(targets)
}

/// The rules that the search passed over on its way to the recorded one. They are not stored, as the check repeats
/// the search.
pub fn passed_over(engine: &Engine, target: Node, record: &Record) -> Vec<Node> {
    let (mut candidates, recorded) = (
        engine.search.candidates(target),
        record.lines.first(Tag::Rule),
    );
    let is_recorded =
        |rule: &Node| recorded.map_or(true, |entry| rule::is_spelled(*rule, target, &entry.text()));
    candidates.truncate(
        candidates
            .iter()
            .position(is_recorded)
            .unwrap_or(usize::MAX),
    );
    candidates
}

#[derive(Clone, Copy)]
pub struct Edge {
    pub target: Node,
    pub file: Node,
    /// The target depends on the file's staying absent.
    pub is_ifcreate: bool,
}

pub struct Graph {
    pub targets: Set,
    pub edges: Vec<Edge>,
}

/// The targets among `open` and below them, with what they depend on.
pub fn reach(engine: &Engine, mut open: Vec<Node>) -> Result<Graph> {
    let (mut graph, mut seen) = (
        Graph {
            targets: Set::EMPTY,
            edges: Vec::new(),
        },
        Set::EMPTY,
    );
    while let Some(target) = open.pop() {
        if let Some(claim) = if seen.insert(target) {
            as_target(engine, target)?
        } else {
            None
        } {
            graph.targets.insert(target);
            if let Some(record) = claim.stored.as_record() {
                for file in passed_over(engine, target, record) {
                    graph.edges.push(Edge {
                        target,
                        file,
                        is_ifcreate: true,
                    });
                }
                for entry in record
                    .lines
                    .entries()
                    .filter(|entry| entry.tag.is_dependency() || entry.tag == Tag::Maker)
                {
                    let (file, is_ifcreate) = (
                        target.folder.resolve(&entry.text())?,
                        entry.tag == Tag::Create,
                    );
                    graph.edges.push(Edge {
                        target,
                        file,
                        is_ifcreate,
                    });
                    if !is_ifcreate {
                        open.push(file);
                    }
                }
            }
        }
    }
    Ok(graph)
}
