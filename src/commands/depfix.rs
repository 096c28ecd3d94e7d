//! `redo-depfix`: refreshing stat data, and taking over the records of goredo 1 and redo-c.

use super::known_targets;
use crate::base::{disk, text, Result};
use crate::check::ownership::{self, Build};
use crate::check::refresh;
use crate::files::fingerprint::Fingerprint;
use crate::files::lock::Lock;
use crate::files::names::StateFile;
use crate::files::node::Node;
use crate::files::record::{Call, Record, Relation, State};
use crate::files::store::{self, Stored};
use crate::files::{gnu_recfile, state_folder};
use crate::report::messages;
use crate::run::process::process;

pub fn depfix() -> Result<()> {
    let here = process().here;
    for target in known_targets::files_with_records(here)? {
        refresh(target)?;
    }
    for target in known_targets::files_with_state(here, ".rec")? {
        let from = target.folder.state_folder().file(target.name);
        import(target, from.with_suffix(".rec"), from_goredo)?;
    }
    for folder in known_targets::folders_below(here) {
        for name in disk::list(folder.path)? {
            if let Some(target @ [_, ..]) = name.strip_prefix(b".dep.") {
                import(folder.file(target), folder.file(&name), from_redo_c)?;
            }
        }
    }
    Ok(())
}

/// What cannot be read is left for the next build to report.
fn refresh(target: Node) -> Result<()> {
    let (old, signature) = match Stored::read(target)? {
        Stored::Record(record, signature) => (record, signature),
        _ => return Ok(()),
    };
    let mut record = old.clone();
    let mut has_changed = false;
    for output in &mut record.outputs {
        let found = Build {
            target,
            record: &old,
        }
        .find(output);
        has_changed |= found.map_or(false, |found| refresh::refresh_output(output, &found));
    }
    for dependency in record.dependencies_mut() {
        if dependency.relation.has_own_stat() {
            let now = ownership::watch(target.named(&dependency.name)?, Some(&dependency.seen));
            has_changed |= now.map_or(false, |now| dependency.seen.refresh(&now));
        }
    }
    if has_changed {
        store::refresh(target, &signature, &record);
    }
    Ok(())
}

/// Another redo's hashes cannot be verified, so the new record says only that the file is a target,
/// and what it needed.
fn add(record: &mut Record, relation: Relation, file: &[u8]) {
    record.calls[0].add(relation, file.into(), Fingerprint::UNKNOWN);
}

/// Fills a record in from the text of another redo's. `None` if that makes no sense.
type Convert = fn(&[u8], &mut Record) -> Option<()>;

fn import(target: Node, from: Node, convert: Convert) -> Result<()> {
    if Stored::read(target)?.record().is_some() || !from.path.is_file() {
        return Ok(());
    }
    let mut record = Record::default();
    record.calls.push(Call::default());
    record.status = State::Imported.into();
    if convert(&disk::read(from.path)?, &mut record).is_none() {
        messages::warning(&format!("{from} is not a record that can be converted"));
        return Ok(());
    }
    state_folder::prepare(target.folder)?;
    if let Some(_lock) = Lock::try_take(&target.state_file(StateFile::Lock))? {
        store::replace(target, &record, store::ALONE)?;
        messages::note(&format!("converted {from}; {target} will be built once"));
    }
    Ok(())
}

fn from_goredo(text: &[u8], record: &mut Record) -> Option<()> {
    let mut fields = gnu_recfile::fields(text).filter(|(name, _)| !name.starts_with(b"#"));
    fields.next().filter(|(name, _)| *name == b"Build")?;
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
            (Some(b"ifchange"), Some(file)) => add(record, Relation::Target, file),
            (Some(b"ifcreate"), Some(file)) => add(record, Relation::Absent, file),
            (Some(b"always"), _) => record.is_always = true,
            (Some(b"stamp"), _) => {}
            _ => continue,
        }
        kind = None;
        target = None;
    }
    Some(())
}

fn from_redo_c(text: &[u8], record: &mut Record) -> Option<()> {
    for line in text::lines(text) {
        match line {
            [] => {}
            [b'!'] => record.is_always = true,
            [b'-', file @ ..] if !file.is_empty() => add(record, Relation::Absent, file),
            // A hash, a timestamp, and the file.
            [b'=', rest @ ..] => {
                let file = rest.splitn(3, |&byte| byte == b' ').nth(2);
                add(record, Relation::Target, file.filter(|it| !it.is_empty())?);
            }
            _ => return None,
        }
    }
    Some(())
}
