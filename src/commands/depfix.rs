//! `redo-depfix`: refreshing stat data, and taking over the records of goredo 1 and redo-c.

use super::known_targets;
use crate::base::error::Result;
use crate::base::{disk, text};
use crate::files::fingerprint::{Fingerprint, Trust};
use crate::files::group_sync::Syncer;
use crate::files::lock::Lock;
use crate::files::names::StateFile;
use crate::files::node::Node;
use crate::files::record::{Call, Dependency, Record, Relation, State};
use crate::files::store::{self, Stored};
use crate::files::sync::Durability;
use crate::files::{gnu_recfile, state_folder};
use crate::report::messages::Reporter;
use crate::run::settings::Switch;
use crate::run::this_process::Process;
use std::collections::HashMap;

pub fn depfix(process: &Process, reporter: &Reporter) -> Result<()> {
    let mut refresher = Refresher {
        trust: process.settings.trust,
        seen: HashMap::new(),
    };
    for target in known_targets::files_with_records(process.here)? {
        refresher.refresh(target)?;
    }
    let syncer = Syncer::unless(process.settings.has(Switch::NoSync));
    let importer = Importer {
        durability: Durability::of(syncer.as_ref()),
        reporter,
    };
    for target in known_targets::files_with_state(process.here, ".rec")? {
        let foreign = target
            .folder
            .state_folder()
            .file(target.name)
            .with_suffix(".rec");
        importer.import(target, foreign, from_goredo)?;
    }
    for folder in known_targets::folders_below(process.here) {
        for name in disk::list(folder.path)? {
            if let Some(target @ [_, ..]) = name.strip_prefix(b".dep.") {
                importer.import(folder.file(target), folder.file(&name), from_redo_c)?;
            }
        }
    }
    Ok(())
}

struct Refresher {
    trust: Trust,
    /// Each file is looked at once.
    seen: HashMap<Node, Fingerprint>,
}

impl Refresher {
    fn refresh(&mut self, target: Node) -> Result<()> {
        let (mut record, signature) = match Stored::read(target)? {
            Stored::Record(record, signature) => (record, signature),
            _ => return Ok(()),
        };
        let mut has_changed = false;
        for output in &mut record.outputs {
            if let Some(built) = &mut output.built {
                has_changed |= self.update(target.folder.resolve(&output.name)?, built);
            }
        }
        for dependency in record.dependencies_mut() {
            if matches!(
                dependency.relation,
                Relation::Source | Relation::Rule | Relation::Watched
            ) {
                has_changed |= self.update(
                    target.folder.resolve(&dependency.name)?,
                    &mut dependency.seen,
                );
            }
        }
        if has_changed {
            store::refresh(target, &signature, &record);
        }
        Ok(())
    }

    /// Gives `recorded` the file's stat data if the content is the same. True if it did.
    fn update(&mut self, file: Node, recorded: &mut Fingerprint) -> bool {
        // What cannot be read is left for the next build to report.
        let look = || {
            recorded
                .retake(file, self.trust)
                .unwrap_or(Fingerprint::ABSENT)
        };
        let now = *self.seen.entry(file).or_insert_with(look);
        let is_due = recorded.can_be_refreshed_by(&now);
        if is_due {
            *recorded = Fingerprint {
                executable: recorded.executable,
                ..now
            };
        }
        is_due
    }
}

struct Importer<'a> {
    durability: Durability<'a>,
    reporter: &'a Reporter,
}

/// What can be taken over from another redo's record. Its hashes cannot be verified, so the new
/// record says only that the file is a target, and what it needed.
#[derive(Default)]
struct Foreign {
    call: Call,
    is_always: bool,
}

impl Foreign {
    fn add(&mut self, relation: Relation, file: &[u8]) {
        self.call.dependencies.push(Dependency {
            relation,
            name: file.to_vec(),
            seen: Fingerprint::UNKNOWN,
        });
    }
}

impl Importer<'_> {
    fn import(
        &self,
        target: Node,
        from: Node,
        convert: fn(&[u8]) -> Option<Foreign>,
    ) -> Result<()> {
        if Stored::read(target)?.record().is_some() || !from.path.is_file() {
            return Ok(());
        }
        let Foreign { call, is_always } = match convert(&disk::read(from.path)?) {
            Some(foreign) => foreign,
            None => {
                self.reporter
                    .warning(&format!("{from} is not a record that can be converted"));
                return Ok(());
            }
        };
        let record = Record {
            status: State::Imported.into(),
            calls: vec![call],
            is_always,
            ..Record::default()
        };
        state_folder::prepare(target.folder, self.durability)?;
        if let Some(_lock) = Lock::try_take(&target.state_file(StateFile::Lock))? {
            store::replace(target, &record, &[], self.durability)?;
            self.reporter
                .note(&format!("converted {from}; {target} will be built once"));
        }
        Ok(())
    }
}

fn from_goredo(text: &[u8]) -> Option<Foreign> {
    let mut fields = gnu_recfile::fields(text).filter(|(name, _)| !name.starts_with(b"#"));
    fields.next().filter(|(name, _)| *name == b"Build")?;
    let mut foreign = Foreign::default();
    // The two fields of an entry may come in either order.
    let mut kind: Option<&[u8]> = None;
    let mut target: Option<&[u8]> = None;
    for (name, value) in fields {
        match name {
            b"Type" => kind = Some(value),
            b"Target" if !value.is_empty() => target = Some(value),
            _ => continue,
        }
        match (kind, target) {
            (Some(b"ifchange"), Some(file)) => foreign.add(Relation::Target, file),
            (Some(b"ifcreate"), Some(file)) => foreign.add(Relation::Absent, file),
            (Some(b"always"), _) => foreign.is_always = true,
            (Some(b"stamp"), _) => {}
            _ => continue,
        }
        kind = None;
        target = None;
    }
    Some(foreign)
}

fn from_redo_c(text: &[u8]) -> Option<Foreign> {
    let mut foreign = Foreign::default();
    for line in text::lines(text) {
        match line {
            [] => {}
            [b'!'] => foreign.is_always = true,
            [b'-', file @ ..] if !file.is_empty() => foreign.add(Relation::Absent, file),
            // A hash, a timestamp, and the file.
            [b'=', rest @ ..] => {
                let file = rest
                    .splitn(3, |&byte| byte == b' ')
                    .nth(2)
                    .filter(|file| !file.is_empty())?;
                foreign.add(Relation::Target, file);
            }
            _ => return None,
        }
    }
    Some(foreign)
}
