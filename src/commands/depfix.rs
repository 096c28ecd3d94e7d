//! `redo-depfix`: refreshing stat data, and taking over the records of goredo 1 and redo-c.

use crate::base::error::Result;
use crate::base::map::Map;
use crate::base::path::{self, Side};
use crate::check::engine::Engine;
use crate::commands::graph;
use crate::files::fingerprint::{self, Content, Depth, Print, Trust};
use crate::files::record::{Entry, Lines, State, Tag, NO_TEXT};
use crate::files::store::{self, Stored};
use crate::files::tree::Node;
use crate::run::lock::Lock;
use crate::{base::disk, report::recfile};

pub fn depfix(engine: &Engine) -> Result<()> {
    let mut seen: Map<Print> = Map::EMPTY;
    for target in graph::with_suffix(engine.here, Side::Record.suffix())? {
        refresh(target, &mut seen, engine.settings.trust)?;
    }
    for target in graph::with_suffix(engine.here, ".rec")? {
        import(
            engine,
            target,
            &target.folder.state().join(&[target.name, b".rec"]),
            from_goredo,
        )?;
    }
    for folder in graph::folders(engine.here) {
        for name in disk::list(folder.path)? {
            if let Some(stem @ [_, ..]) = name.strip_prefix(b".dep.") {
                import(
                    engine,
                    folder.file(stem),
                    folder.file(&name).path(),
                    from_redo_c,
                )?;
            }
        }
    }
    Ok(())
}

fn refresh(target: Node, seen: &mut Map<Print>, trust: Trust) -> Result<()> {
    if let Some(record) = Stored::read(target)?.record() {
        let mut fresh: Vec<(Entry, Print)> = Vec::new();
        for entry in record.lines.entries().filter(|entry| {
            matches!(
                entry.tag,
                Tag::Source | Tag::Rule | Tag::Watch | Tag::Output
            )
        }) {
            let (file, recorded) = (target.folder.resolve(&entry.text())?, entry.print());
            // What cannot be read is left for the next build to report.
            let look = || {
                fingerprint::observe(
                    file.path(),
                    Depth::of(recorded.kind()),
                    &[Some(recorded)],
                    trust,
                )
            };
            let now = *seen.get_or(file, || look().unwrap_or(Print::ABSENT));
            fresh.extend(
                (now.content == recorded.content && now.settled && now != recorded)
                    .then_some((entry, now)),
            );
        }
        store::refresh(target, &record, &fresh);
    }
    Ok(())
}

/// Their hashes cannot be verified, so the new record says only that the file is a target, and what it needed.
fn import(
    engine: &Engine,
    target: Node,
    from: &std::path::Path,
    convert: fn(&[u8]) -> Option<Lines>,
) -> Result<()> {
    if Stored::read(target)?.record().is_some()
        || !disk::follow(from)?.map_or(false, |found| found.is_file())
    {
        return Ok(());
    }
    let lines = match convert(&disk::read(from)?) {
        Some(lines) => lines,
        None => {
            engine.progress.warning(format_args!(
                "{} is not a record that can be converted",
                path::show(from)
            ));
            return Ok(());
        }
    };
    engine
        .settings
        .durability()
        .make_state_folder(target.folder.path)?;
    if let Some(_lock) = Lock::try_take(&target.side(Side::Lock))? {
        store::replace(
            target,
            &lines,
            State::Imported,
            &[],
            engine.settings.durability(),
        )?;
        engine.progress.note(format_args!(
            "converted {}; {target} will be built once",
            path::show(from)
        ));
    }
    Ok(())
}

fn from_goredo(text: &[u8]) -> Option<Lines> {
    let mut fields = recfile::fields(text).filter(|(name, _)| !name.starts_with(b"#"));
    fields.next().filter(|(name, _)| *name == b"Build")?;
    let (mut lines, mut kind, mut target) = (Lines::default(), None, None);
    for (name, value) in fields {
        match name {
            b"Type" => kind = Some(value),
            b"Target" => target = Some(value).filter(|value| !value.is_empty()),
            _ => continue,
        }
        match (kind, target) {
            (Some(b"ifchange"), Some(file)) => {
                lines.push_content(Tag::Target, Content::UNKNOWN, file)
            }
            (Some(b"ifcreate"), Some(file)) => lines.push_text(Tag::Create, file),
            (Some(b"always"), _) => lines.push_text(Tag::Always, NO_TEXT),
            (Some(b"stamp"), _) => {}
            _ => continue,
        }
        (kind, target) = (None, None);
    }
    Some(lines)
}

fn from_redo_c(text: &[u8]) -> Option<Lines> {
    let mut lines = Lines::default();
    for line in text
        .split(|&byte| byte == b'\n')
        .map(|line| line.strip_suffix(b"\r").unwrap_or(line))
    {
        match line {
            [] => {}
            [b'!'] => lines.push_text(Tag::Always, NO_TEXT),
            [b'-', file @ ..] if !file.is_empty() => lines.push_text(Tag::Create, file),
            [b'=', rest @ ..] => {
                let file = rest
                    .splitn(3, |&byte| byte == b' ')
                    .nth(2)
                    .filter(|file| !file.is_empty())?;
                lines.push_content(Tag::Target, Content::UNKNOWN, file);
            }
            _ => return None,
        }
    }
    Some(lines)
}
