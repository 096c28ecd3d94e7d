//! Telling the user what failed: once, with who asked for it.

use crate::base::error::{fail, failure, Error, Fault, Result};
use crate::base::path;
use crate::check::engine::{self, Engine};
use crate::files::tree::Node;
use crate::run::cycle::{Arrows, Chain};
use crate::run::settings::Switch;
use crate::{base::signal, base::sys};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

/// Stands for "a failure has been printed to the standard error that this process has".
fn told_mark() -> Vec<u8> {
    format!("tell of a failure on {}", engine::inode_of(2).unwrap_or(0)).into()
}

pub fn report(engine: &Engine, error: Error, chain: &Chain) {
    if error.fault() == Fault::Reported || signal::received().is_some() {
        return;
    }
    let (message, askers) = (error.message(), chain.targets());
    let asked = if askers.is_empty() {
        ""
    } else {
        "\n  asked for by "
    };
    engine.progress.error(
        "redo",
        format_args!("{message}{asked}{}", Arrows(&askers, 12)),
    );
    let is_first = engine
        .memory
        .run
        .get()
        .map_or(true, |run| run.is_first_to(&told_mark()));
    if is_first && engine.settings.has(Switch::Logs) && !engine.settings.has(Switch::KeepGoing) {
        engine.progress.note(format_args!(
            "-k keeps logs; to go on after a failure, use --keep-going"
        ));
    }
}

/// A script that only passes on the failure of its last call has nothing to add, if that failure could be seen.
pub fn of_script(engine: &Engine, rule: Node, status: ExitStatus, last_call_failed: bool) -> Error {
    // How sh, make and xargs say that something they ran has failed.
    let passes_on = last_call_failed && matches!(status.code(), Some(1 | 2 | 123));
    if passes_on
        && engine
            .memory
            .run
            .get()
            .map_or(false, |run| run.is_done(&told_mark()))
    {
        return Error::reported();
    }
    match status.code() {
        Some(code) => failure!("{rule} exited with status {code}"),
        None => failure!(
            "{rule} was killed by signal {}",
            status.signal().unwrap_or(0)
        ),
    }
}

pub fn no_rule(file: Node) -> Error {
    let hint = if file.name.ends_with(b"\r") {
        "; its name ends in a carriage return, so it may come from a file with CRLF line ends"
    } else {
        ""
    };
    failure!("no rule to build {file}, and it does not exist{hint}")
}

/// Refuses what cannot be a target, before anything is made for it.
pub fn refuse_bad_name(file: Node) -> Result<()> {
    if path::is_own(file.name) || file.name == b"." || file.folder.is_state() {
        fail!("refusing to build {file}: redo uses that name itself");
    }
    // Names that every filesystem takes need no test.
    let longest = || std::fs::symlink_metadata(path::suffixed(file.path(), path::TEMPORARY));
    if file.name.len() > 100
        && longest().err().and_then(|error| error.raw_os_error()) == Some(sys::ENAMETOOLONG)
    {
        fail!(
            "refusing to build {file}: with {} added, its name is too long for the filesystem",
            path::TEMPORARY
        );
    }
    Ok(())
}
