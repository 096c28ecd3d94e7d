//! The commands with which a script says more about its target: `redo-ifcreate`, `redo-always`,
//! `redo-stamp`, `redo-ifenv` and `redo-output`.

use crate::base::{disk, fail, path, posix, terminal, Context, Error, Printable, Result};
use crate::builder::declarer::{self, Declarer};
use crate::builder::{failure, outputs};
use crate::files::claim;
use crate::files::fingerprint::{Content, Kind};
use crate::files::node::Node;
use crate::report::messages::print;
use crate::run::declaration::{Declaration, NamedBy};
use crate::run::process::{declare, process, require_job};
use crate::run::{environment, run_folder};
use std::fs;
use std::path::Path;

pub fn ifcreate(operands: &[Vec<u8>]) -> Result<()> {
    let job = require_job()?;
    let mut declarer = Declarer::new(job.target, job.rule, process().here);
    let mut present: Vec<Node> = Vec::new();
    for named in declarer::resolve(operands.iter().map(Vec::as_slice), NamedBy::Script)? {
        match disk::stat(named.file.path)? {
            Some(_) => present.push(named.file),
            None => declarer.add_absent(&named)?,
        }
    }
    let absent = declarer.files.into_iter().map(Declaration::File);
    declare(&Vec::from_iter(absent))?;
    match present.first() {
        Some(file) => fail!("{file} already exists; use redo-ifchange for a file that does"),
        None => Ok(()),
    }
}

pub fn always() -> Result<()> {
    require_job()?;
    declare(&[Declaration::Always])
}

pub fn stamp() -> Result<()> {
    require_job()?;
    if terminal::is_terminal(posix::STDIN) {
        fail!("its standard input is a terminal; give it what to hash, as in `redo-stamp <\"$3\"`");
    }
    let name = Path::new("standard input");
    let mut input = posix::duplicate(posix::STDIN).cannot("read", name)?;
    let (stamp, _) = Content::read(Kind::Stamp, &mut input).cannot("read", name)?;
    declare(&[Declaration::Stamp(stamp)])
}

pub fn ifenv(names: &[Vec<u8>]) -> Result<()> {
    require_job()?;
    if let Some(name) = names.iter().find(|name| !environment::is_identifier(name)) {
        let name = Printable(name);
        return Err(Error::Usage(format!("'{name}' is not a variable's name")).into());
    }
    let variables = names.iter().cloned().map(Declaration::Variable);
    declare(&Vec::from_iter(variables))
}

/// Prints the name to write the output to.
pub fn output(spelled: &[u8]) -> Result<()> {
    let (target, here) = (require_job()?.target, process().here);
    let file = here.resolve(spelled)?;
    if file == target || target.contains(file) {
        fail!("{file} is the script's own target, or lies in it; write it to $3");
    }
    failure::refuse_bad_name(file)?;
    let temporary = outputs::extra_temporary(file);

    // Two scripts must not get the same name to write to. A symlink is made, with its text, in one
    // step, so the first to make it has the file for this run.
    let in_run = run_folder::open(here)?.file_about("maker", path::bytes(file.path));
    if std::os::unix::fs::symlink(target.path, &in_run).is_ok() {
        disk::remove(temporary.path)?;
    }
    let maker = Node::at(&fs::read_link(&in_run).cannot("read", &in_run)?);
    if maker != target {
        return Err(outputs::two_makers(file, maker, target));
    }

    claim::write(file, target)?;
    declare(&[Declaration::Extra(file.relative_to(target.folder))])?;
    if spelled.starts_with(b"/") {
        return print(&[path::bytes(temporary.path), b"\n"].concat());
    }
    print(&[&temporary.relative_to(here), &b"\n"[..]].concat())
}
