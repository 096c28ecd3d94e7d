//! The commands with which a script says more about its target.

use crate::base::error::{fail, wrong_usage, Context, Result};
use crate::build::depend::Declaration;
use crate::build::output::{self, Part};
use crate::check::engine::Engine;
use crate::files::fingerprint::{Content, Kind, Print};
use crate::files::record::{Tag, NO_TEXT};
use crate::files::tree::{Node, Trail};
use crate::{base::disk, base::path, base::sys, build::failure, run::environment};
use std::path::Path;

pub fn ifcreate(engine: &'static Engine, operands: &[&[u8]]) -> Result<()> {
    let (mut declaration, mut present) = (Declaration::of_caller(engine)?, None);
    for operand in operands {
        let mut trail = Trail::default();
        let file = engine.here.trace(operand, &mut trail)?;
        match disk::follow(file.path())? {
            Some(_) => present = present.or(Some(file)),
            None => declaration.add(Tag::Create, file, &trail, &Print::ABSENT)?,
        }
    }
    declaration.send()?;
    present.map_or(Ok(()), |file| {
        fail!("{file} already exists; use redo-ifchange for a file that does")
    })
}

pub fn always(engine: &'static Engine) -> Result<()> {
    let mut declaration = Declaration::of_caller(engine)?;
    declaration.lines.push_text(Tag::Always, NO_TEXT);
    declaration.send()
}

pub fn stamp(engine: &'static Engine) -> Result<()> {
    let mut declaration = Declaration::of_caller(engine)?;
    let read = sys::duplicate(0).and_then(|input| Content::read(Kind::Stamp, &input));
    declaration.lines.push_content(
        Tag::Stamp,
        read.cannot("read", Path::new("standard input"))?.0,
        NO_TEXT,
    );
    declaration.send()
}

/// Only the names go to the builder, which knows the values that the script received.
pub fn ifenv(engine: &'static Engine, names: &[&[u8]]) -> Result<()> {
    let mut declaration = Declaration::of_caller(engine)?;
    for name in names {
        if !environment::is_identifier(name) {
            return Err(wrong_usage!(
                "'{}' is not a variable's name",
                path::Printable(name)
            ));
        }
        declaration
            .lines
            .push_content(Tag::Variable, Content::UNKNOWN, name);
    }
    declaration.send()
}

/// Returns the name to write the output to.
pub fn output(engine: &'static Engine, spelled: &[u8]) -> Result<Vec<u8>> {
    let mut declaration = Declaration::of_caller(engine)?;
    let (target, file) = (declaration.target, engine.here.resolve(spelled)?);
    if file == target || target.folder.folder(target.name).contains(file) {
        fail!("{file} is the script's own target, or lies in it; write it to $3");
    }
    failure::refuse_bad_name(file)?;
    let temporary = output::temporary(file, Part::Dropped);
    // Two scripts must not get the same name to write to. A symlink is made, with its text, in one step.
    if let Some(run) = engine.memory.run.get() {
        let claim = run.file_for("maker", path::bytes(file.path()));
        if std::os::unix::fs::symlink(target.path(), &claim).is_ok() {
            disk::remove(&temporary)?;
        }
        let maker = Node::at(&std::fs::read_link(&claim).cannot("read", &claim)?);
        if maker != target {
            return Err(output::two_makers(file, maker, target));
        }
    }
    engine.settings.durability().make_folder(file.folder.path)?;
    declaration
        .lines
        .push_text(Tag::Extra, &file.relative_to(target.folder));
    declaration.send()?;
    let relative = path::relative(engine.here.path, &temporary);
    Ok([
        if spelled.starts_with(b"/") {
            path::bytes(&temporary)
        } else {
            &relative
        },
        b"\n",
    ]
    .concat())
}
