//! `redo` and `redo-ifchange`.

use crate::base::error::{fail, Error, Result};
use crate::base::map::Map;
use crate::build::depend::Declaration;
use crate::check::ask::Ask;
use crate::check::engine::Engine;
use crate::check::standing::Demand;
use crate::files::fingerprint::{Content, Print, Stat};
use crate::files::record::{Lines, Tag, CHANGED_ENVIRONMENT, NO_TEXT};
use crate::files::tree::{Node, Trail};
use crate::files::verdict::{Outcome, Role};
use crate::run::settings::Switch;
use crate::{
    base::clock, base::disk, base::path, build::build, build::interpreter, commands::depfile,
};
use std::sync::Arc;

pub fn redo(engine: &'static Engine, operands: &[&[u8]]) -> Result<()> {
    mention_other_state(engine);
    let mut result = Ok(());
    for operand in operands {
        let target = engine.here.resolve(operand)?;
        if let Ok(mut declaration) = Declaration::of_caller(engine) {
            note_asked(engine, &mut declaration, target, clock::now());
            declaration.send()?;
        }
        if !build::update(engine, target, &Arc::default(), Demand::Run).is_current() {
            result = Err(Error::reported());
            if !engine.settings.has(Switch::KeepGoing) {
                break;
            }
        }
        if engine.caller.is_none() {
            engine.memory.next_epoch();
        }
    }
    conclude(engine, result)
}

struct Wanted {
    /// Among the files of the call, each of which counts once however often it is named.
    index: usize,
    file: Node,
    trail: Trail,
    /// Named by a depfile, so the script has read it already.
    was_read: bool,
}

pub fn ifchange(
    engine: &'static Engine,
    operands: &[&[u8]],
    depfiles: &[&[u8]],
    demand: Demand,
) -> Result<()> {
    let asked_at = clock::now();
    let (wanted, files) = match name_wanted(engine, operands, depfiles) {
        Ok(named) => named,
        // The script may go on without what it asked for, and then is never up to date.
        Err(error) => {
            return mark_call(engine, Tag::Begin, depfiles.iter().chain(operands).next())
                .and(Err(error))
        }
    };
    if !files.is_empty() {
        mention_other_state(engine);
    }
    let ask: Arc<Ask> = Arc::default();
    let mut outcomes = build::survey(engine, &files, &ask, demand);
    let all_current = |outcomes: &[Outcome]| outcomes.iter().all(Outcome::is_current);
    let begun = (!all_current(&outcomes)).then(|| files[0].name);
    if begun.is_some() {
        mark_call(engine, Tag::Begin, begun.as_ref())?;
        build::complete(engine, &files, &mut outcomes, &ask, demand);
    }
    if engine.caller.is_some() && !files.is_empty() {
        let mut declaration = declare(engine, &wanted, &outcomes, asked_at)?;
        begun
            .into_iter()
            .for_each(|name| declaration.lines.push_text(Tag::Finish, name));
        declaration.send()?;
    }
    conclude(
        engine,
        if all_current(&outcomes) {
            Ok(())
        } else {
            Err(Error::reported())
        },
    )
}

fn name_wanted(
    engine: &Engine,
    operands: &[&[u8]],
    depfiles: &[&[u8]],
) -> Result<(Vec<Wanted>, Vec<Node>)> {
    let (mut wanted, mut files, mut indices) = (Vec::new(), Vec::new(), Map::EMPTY);
    let mut want = |spelled: &[u8], was_read: bool| {
        let mut trail = Trail::default();
        let file = engine.here.trace(spelled, &mut trail)?;
        let index = *indices.get_or(file, || files.len());
        files.extend((index == files.len()).then_some(file));
        wanted.push(Wanted {
            index,
            file,
            trail,
            was_read,
        });
        Ok(())
    };
    operands
        .iter()
        .try_for_each(|operand| want(operand, false))?;
    for at in depfiles.iter().map(|depfile| path::from(depfile)) {
        let bytes = disk::read(at)?;
        match interpreter::plain_text(&bytes).map(depfile::parse) {
            Ok(Ok(inputs)) => inputs
                .into_iter()
                .try_for_each(|input| want(&depfile::as_found(input), true))?,
            Ok(Err((line, complaint))) => fail!("{}:{line}: {complaint}", path::show(at)),
            Err(complaint) => fail!("{} {complaint}", path::show(at)),
        }
    }
    Ok((wanted, files))
}

fn mark_call(engine: &Engine, tag: Tag, text: Option<&&[u8]>) -> Result<()> {
    let mut lines = Lines::default();
    lines.push_text(
        tag,
        text.filter(|text| !text.is_empty()).unwrap_or(&NO_TEXT),
    );
    engine
        .caller
        .iter()
        .try_for_each(|caller| caller.declare(&lines))
}

fn declare(
    engine: &'static Engine,
    wanted: &[Wanted],
    outcomes: &[Outcome],
    asked_at: clock::Nanos,
) -> Result<Declaration> {
    let (mut declaration, briefing) = (Declaration::of_caller(engine)?, &engine.script()?.briefing);
    let is_source = |outcome: &Outcome| matches!(outcome, Outcome::Current(verdict) if verdict.role == Role::Source);
    let changed = engine.environment.digest() != briefing.environment_digest;
    declaration.lines.push_text(
        Tag::Call,
        if changed {
            CHANGED_ENVIRONMENT
        } else {
            NO_TEXT
        },
    );
    if changed && !outcomes.iter().all(is_source) {
        for name in engine.environment.input_names() {
            declaration
                .lines
                .push_content(Tag::Set, engine.environment.content(name), name);
        }
    }
    for Wanted {
        index,
        file,
        trail,
        was_read,
    } in wanted
    {
        let outcome = &outcomes[*index];
        let is_late = |look: fn(&std::path::Path) -> Result<Option<std::fs::Metadata>>| {
            look(file.path()).map(|found| {
                found.map_or(false, |found| {
                    Stat::of(&found).changed_since(briefing.began)
                })
            })
        };
        if *was_read && (is_late(disk::follow)? || is_late(disk::inspect)?) {
            declaration.lines.push_text(Tag::Late, NO_TEXT);
        }
        let print = if let Outcome::Current(verdict) = outcome {
            verdict.value()
        } else {
            Print::bare(Content::UNKNOWN)
        };
        declaration.add(
            if is_source(outcome) {
                Tag::Source
            } else {
                Tag::Target
            },
            *file,
            trail,
            &print,
        )?;
        if !is_source(outcome) {
            note_asked(engine, &mut declaration, *file, asked_at);
        }
    }
    Ok(declaration)
}

fn note_asked(engine: &Engine, declaration: &mut Declaration, file: Node, at: clock::Nanos) {
    if engine.settings.has(Switch::Logs) {
        let text = [
            &file.relative_to(declaration.target.folder)[..],
            b" ",
            clock::tai64n(at).as_bytes(),
        ]
        .concat();
        declaration.lines.push_text(Tag::Asked, &text);
    }
}

fn conclude(engine: &Engine, result: Result<()>) -> Result<()> {
    if engine.caller.is_some() {
        engine.memory.share()?;
    }
    result.or_else(|error| mark_call(engine, Tag::Failure, None).and(Err(error)))
}

/// apenwarr/redo keeps its state where this one cannot read it, so its outputs would pass for sources.
fn mention_other_state(engine: &Engine) {
    if engine.caller.is_none() && !engine.settings.has(Switch::Overwrite) {
        let mut databases = engine
            .here
            .ancestors()
            .map(|folder| folder.join(&[b".redo/db.sqlite3"]));
        if let Some(database) = databases.find(|database| disk::exists(database)) {
            engine.progress.note(format_args!(
                "{} is apenwarr/redo's, and the files that it built count as sources here; build once with \
                 --overwrite, and then delete it",
                path::show(&database)
            ));
        }
    }
}
