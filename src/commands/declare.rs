//! The commands with which a script says more about its target: `redo-ifcreate`, `redo-always`,
//! `redo-stamp`, `redo-ifenv` and `redo-output`.

use crate::base::error::{fail, Context, Error, Result};
use crate::base::text::Printable;
use crate::base::{disk, path, posix, terminal};
use crate::builder::{failure, outputs};
use crate::files::fingerprint::{Content, Fingerprint, Kind};
use crate::files::group_sync::Syncer;
use crate::files::node::Node;
use crate::files::record::Relation;
use crate::files::state_folder;
use crate::files::sync::Durability;
use crate::report::messages::print;
use crate::run::declaration::Declaration;
use crate::run::environment;
use crate::run::run_folder::RunFolder;
use crate::run::settings::Switch;
use crate::run::this_process::Process;
use std::fs;
use std::path::Path;

pub fn ifcreate(process: &Process, operands: &[Vec<u8>]) -> Result<()> {
    let declarer = process.declarer()?;
    let mut declarations: Vec<Declaration> = Vec::new();
    let mut present: Vec<Node> = Vec::new();
    for spelled in operands {
        let named = process.resolve(spelled, false)?;
        match disk::stat(named.file.path)? {
            Some(_) => present.push(named.file),
            None => declarer.add(
                &mut declarations,
                &named,
                Relation::Absent,
                Fingerprint::ABSENT,
            )?,
        }
    }
    process.declare(&declarations)?;
    match present.first() {
        Some(file) => fail!("{file} already exists; use redo-ifchange for a file that does"),
        None => Ok(()),
    }
}

pub fn always(process: &Process) -> Result<()> {
    process.script()?.declare(&[Declaration::Always])
}

pub fn stamp(process: &Process) -> Result<()> {
    let script = process.script()?;
    if terminal::is_terminal(posix::STDIN) {
        fail!("its standard input is a terminal; give it what to hash, as in `redo-stamp <\"$3\"`");
    }
    let read =
        posix::duplicate(posix::STDIN).and_then(|mut input| Content::read(Kind::Stamp, &mut input));
    let (stamp, _) = read.cannot("read", Path::new("standard input"))?;
    script.declare(&[Declaration::Stamp(stamp)])
}

pub fn ifenv(process: &Process, names: &[Vec<u8>]) -> Result<()> {
    let script = process.script()?;
    if let Some(name) = names.iter().find(|name| !environment::is_identifier(name)) {
        return Err(Error::Usage(format!(
            "'{}' is not a variable's name",
            Printable(name)
        )));
    }
    let declarations: Vec<Declaration> = names.iter().cloned().map(Declaration::Variable).collect();
    script.declare(&declarations)
}

/// Prints the name to write the output to.
pub fn output(process: &Process, spelled: &[u8]) -> Result<()> {
    let script = process.script()?;
    let target = process.here.file_at(&script.job.target);
    let file = process.here.resolve(spelled)?;
    if file == target || target.contains(file) {
        fail!("{file} is the script's own target, or lies in it; write it to $3");
    }
    failure::refuse_bad_name(file)?;
    let temporary = outputs::extra_temporary(file);

    // Two scripts must not get the same name to write to. A symlink is made, with its text, in one
    // step, so the first to make it has the file for this run.
    let claim = RunFolder::join(script.run_folder())?.file_about("maker", path::bytes(file.path));
    if std::os::unix::fs::symlink(target.path, &claim).is_ok() {
        disk::remove(temporary.path)?;
    }
    let maker = process
        .here
        .file_at(&fs::read_link(&claim).cannot("read", &claim)?);
    if maker != target {
        return Err(outputs::two_makers(file, maker, target));
    }

    let syncer = Syncer::unless(process.settings.has(Switch::NoSync));
    state_folder::create_folders(file.folder.path, Durability::of(syncer.as_ref()))?;
    script.declare(&[Declaration::Extra(file.relative_to(target.folder))])?;
    let mut name = if spelled.starts_with(b"/") {
        path::bytes(temporary.path).to_vec()
    } else {
        temporary.relative_to(process.here)
    };
    name.push(b'\n');
    print(&name)
}
