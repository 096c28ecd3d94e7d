//! Dependencies on their way into a record: how a call writes them down, and how the builder sums the calls up.

use crate::base::error::Result;
use crate::base::map::Map;
use crate::base::path;
use crate::check::engine::Engine;
use crate::files::fingerprint::{self, Content, Depth, Kind, Print};
use crate::files::record::{Entry, Lines, Tag};
use crate::files::tree::{Folder, Node, Trail};
use std::borrow::Cow;

/// Entries for the record of a script's target.
pub struct Declaration {
    engine: &'static Engine,
    pub target: Node,
    /// Where the script started.
    folder: &'static Folder,
    pub lines: Lines,
}

impl Declaration {
    pub fn new(engine: &'static Engine, target: Node, folder: &'static Folder) -> Declaration {
        Declaration {
            engine,
            target,
            folder,
            lines: Lines::default(),
        }
    }

    /// For the script that made this call.
    pub fn of_caller(engine: &'static Engine) -> Result<Declaration> {
        let briefing = &engine.script()?.briefing;
        Ok(Declaration::new(
            engine,
            Node::at(briefing.target),
            Folder::at(briefing.folder),
        ))
    }

    pub fn send(&self) -> Result<()> {
        self.engine.script()?.declare(&self.lines)
    }

    /// Relative to the target, so that the project can move; but what was reached from `/` and lies outside the
    /// project would not move with it.
    pub fn spell(&self, node: Node, trail: &Trail) -> Vec<u8> {
        let is_project = |folder: &Folder| folder.parent.is_some() && folder.contains(self.target);
        let holds = |folder: &Folder| {
            is_project(folder)
                && (folder.contains(node) || path::bytes(folder.path) == path::bytes(node.path()))
        };
        let from_afar =
            trail.absolute || path::shared_depth(self.engine.here.path, self.folder.path) == 0;
        if from_afar
            && !holds(self.engine.root)
            && !holds(self.folder)
            && self.folder.parent.is_some()
        {
            return path::bytes(node.path()).to_vec();
        }
        node.relative_to(self.target.folder)
    }

    /// Adds a dependency, and the symlinks that lead to it and from it.
    pub fn add(&mut self, tag: Tag, node: Node, trail: &Trail, print: &Print) -> Result<()> {
        let spelled = if tag == Tag::Rule {
            node.relative_to(self.target.folder)
        } else {
            self.spell(node, trail)
        };
        self.lines.push(tag, print, &spelled);
        let mut onward = Trail {
            links: trail.links.clone(),
            absolute: trail.absolute,
        };
        if print.kind() == Kind::Link {
            node.follow(&mut onward)?;
        }
        for &watched in &onward.links {
            let known = [self
                .engine
                .memory
                .latest(watched)
                .map(|verdict| verdict.file)];
            let print = fingerprint::observe(
                watched.path(),
                Depth::Names,
                &known,
                self.engine.settings.trust,
            )?;
            self.lines
                .push(Tag::Watch, &print, &self.spell(watched, &onward));
        }
        Ok(())
    }
}

/// All that a script declared, without repeats.
#[derive(Default)]
pub struct Summary {
    pub dependencies: Lines,
    pub stamp: Option<Content>,
    pub extras: Vec<Node>,
    /// An extra output that it also depends on.
    pub circular: Option<Node>,
    /// The last thing that it did through redo failed.
    pub ends_in_failure: bool,
}

struct Kept<'a> {
    entry: Entry<'a>,
    /// The script cannot have seen one single content.
    unsure: bool,
}

impl Summary {
    pub fn new(engine: &Engine, target: Node, rule: &Lines, declared: &Lines) -> Result<Summary> {
        let mut summary = Summary::default();
        let mut kept: Vec<Kept> = Vec::new();
        let key = |class: Tag, entry: &Entry| [&[class as u8], &*entry.text()].concat();
        let mut places: Map<usize> = Map::default();
        let (mut unfinished, mut late) = (Vec::<Cow<[u8]>>::new(), false);
        for entry in rule.entries().chain(declared.entries()) {
            summary.ends_in_failure = entry.tag == Tag::Failure;
            match entry.tag {
                Tag::Begin => unfinished.push(entry.text()),
                Tag::Finish => drop(
                    unfinished
                        .iter()
                        .position(|text| *text == entry.text())
                        .map(|at| unfinished.remove(at)),
                ),
                Tag::Late => late = true,
                Tag::Stamp => {
                    let both = |first: Content| {
                        Content::of(Kind::Stamp, &[first.hash, entry.content().hash].concat())
                    };
                    summary.stamp = Some(summary.stamp.map_or(entry.content(), both));
                }
                Tag::Asked | Tag::Failure => {}
                Tag::Call | Tag::Set => kept.push(Kept {
                    entry,
                    unsure: false,
                }),
                tag => {
                    let class = if tag.is_asked_for() { Tag::Source } else { tag };
                    let late = std::mem::take(&mut late);
                    let place = *places.get_or(key(class, &entry), || kept.len());
                    match kept.get_mut(place) {
                        Some(first) if first.entry.tag == Tag::Rule => {}
                        Some(first) => {
                            first.unsure |=
                                tag.is_dependency() && first.entry.content() != entry.content()
                        }
                        None => kept.push(Kept {
                            entry,
                            unsure: late,
                        }),
                    }
                }
            }
        }
        for (index, Kept { entry, unsure }) in kept.iter().enumerate() {
            let mut following = kept[index + 1..].iter().map(|kept| kept.entry);
            match entry.tag {
                Tag::Set => {}
                Tag::Call => {
                    let variables: Vec<Entry> = following
                        .clone()
                        .take_while(|entry| entry.tag == Tag::Set)
                        .collect();
                    if following
                        .nth(variables.len())
                        .map_or(false, |next| next.tag.is_dependency())
                    {
                        summary.dependencies.push_entry(*entry);
                        summary.add_changes(engine, &variables);
                    }
                }
                Tag::Extra => {
                    let extra = target.folder.resolve(&entry.text())?;
                    summary.extras.push(extra);
                    summary.circular = summary
                        .circular
                        .or(places.get(key(Tag::Source, entry)).map(|_| extra));
                }
                Tag::Variable => summary.dependencies.push_content(
                    entry.tag,
                    engine.environment.content(&entry.text()),
                    &entry.text(),
                ),
                Tag::Always | Tag::Create => summary.dependencies.push_entry(*entry),
                tag if *unsure || !is_unchanged(engine, target, entry) => {
                    summary
                        .dependencies
                        .push_content(tag, Content::UNKNOWN, &entry.text());
                }
                _ => summary.dependencies.push_entry(*entry),
            }
            let text = entry.text();
            // Without a top, nothing says where the project ends.
            if entry.tag.is_dependency()
                && text.starts_with(b"/")
                && path::shared_depth(path::from(&text), target.path()) > 0
            {
                summary.dependencies.push_text(
                    Tag::Twin,
                    &path::relative(target.folder.path, path::from(&text)),
                );
            }
        }
        // A call that was killed, or is still going on.
        unfinished.iter().for_each(|text| {
            summary
                .dependencies
                .push_content(Tag::Target, Content::UNKNOWN, text)
        });
        Ok(summary)
    }

    /// A call passes all its variables, if it passes any; the record needs those that the script had changed.
    fn add_changes(&mut self, engine: &Engine, variables: &[Entry]) {
        let is_unset = |name: &&[u8]| {
            !variables.is_empty() && !variables.iter().any(|entry| *entry.text() == **name)
        };
        let unset = engine
            .environment
            .input_names()
            .filter(is_unset)
            .map(|name| (Cow::from(name), Content::ABSENT));
        for (name, set) in variables
            .iter()
            .map(|entry| (entry.text(), entry.content()))
            .chain(unset)
        {
            let got = engine.environment.content(&name);
            if got != set {
                self.dependencies.push_content(Tag::Got, got, &name);
                self.dependencies.push_content(Tag::Set, set, &name);
            }
        }
    }
}

/// Whether a dependency is still as it was declared. If it is not, the script may have read either version, and
/// changing it back must not make the target look up to date.
fn is_unchanged(engine: &Engine, target: Node, entry: &Entry) -> bool {
    let mut declared = entry.print();
    // A target that was just built is too new to be trusted, but too likely large to hash twice on that account.
    declared.settled |= entry.tag == Tag::Target;
    let at = path::join(target.folder.path, &entry.text());
    matches!(declared.kind(), Kind::Stamp | Kind::Build | Kind::Unknown)
        || fingerprint::observe(
            &at,
            Depth::of(declared.kind()),
            &[Some(declared)],
            engine.settings.trust,
        )
        .map_or(false, |now| now.content == declared.content)
}
