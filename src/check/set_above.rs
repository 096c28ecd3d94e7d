//! What the scripts above this process have set: how its variables and its umask differ from those
//! that the run began with.
//!
//! A script that sets a variable to the value that it already has makes no change to be seen, as when
//! two levels read one `config.sh`. Its call then looks plain, though it would pass the variable on
//! whoever asked. So its record keeps what was set above it, and is replayed only under the same.

use super::request::Request;
use crate::base::{disk, Context, Once, Printable, Result};
use crate::files::fingerprint::Content;
use crate::files::lines::{Reader, Writer};
use crate::files::record::{SetAbove, Variable};
use crate::run::environment::Environment;
use crate::run::job_file::Beginning;
use crate::run::process::{calling_job, process};
use crate::run::run_folder::{self, RunFolder};
use std::fs;

/// In the run's folder: the hashes of the variables that its first scripts received.
const FILE_NAME: &str = "variables";

/// How the run began. Its first process gives its scripts this `environment`.
pub fn beginning(run: &RunFolder, environment: &Environment) -> Result<Beginning> {
    static OF_THIS_RUN: Once<Beginning> = Once::new();
    if let Some(job) = calling_job() {
        return Ok(job.beginning);
    }
    let begin = || {
        let mut lines = Writer::default();
        for Variable { name, value } in environment.hashes() {
            lines.tag("env").content(&value, 0).text(&name);
        }
        let at = run.file(FILE_NAME);
        fs::write(&at, lines.bytes).cannot("write", &at)?;
        Ok(Beginning {
            environment_digest: environment.digest(),
            umask: process().umask,
        })
    };
    OF_THIS_RUN.get_or_try(begin).copied()
}

pub fn now() -> Result<SetAbove> {
    static NOW: Once<SetAbove> = Once::new();
    let beginning = match calling_job() {
        Some(job) => job.beginning,
        None => return Ok(SetAbove::default()),
    };
    let compare = || {
        let mut variables: Vec<Variable> = Vec::new();
        if process().environment.digest() != beginning.environment_digest {
            variables = changed_variables()?;
        }
        let umask = Some(process().umask).filter(|&umask| umask != beginning.umask);
        Ok(SetAbove { variables, umask })
    };
    NOW.get_or_try(compare).cloned()
}

fn changed_variables() -> Result<Vec<Variable>> {
    let text = disk::read(&run_folder::open(process().here)?.file(FILE_NAME))?;
    let mut changed = process().environment.hashes();
    let mut line = Reader::new(&text);
    while line.tag().is_some() {
        let first = line.content().content;
        let name = line.text();
        match changed.iter().position(|now| now.name == name) {
            Some(place) if changed[place].value == first => {
                changed.remove(place);
            }
            Some(_) => {}
            None => changed.push(Variable {
                name,
                value: Content::ABSENT,
            }),
        }
    }
    Ok(changed)
}

/// Something that was set above a script `then`, and is not for this `request`, in words.
pub fn lacking(then: &SetAbove, request: &Request) -> Option<String> {
    if matches!(then.umask, Some(umask) if umask != process().umask) {
        return Some("its umask".into());
    }
    let mut variables = then.variables.iter();
    let other = variables.find(|it| request.variable(&it.name) != it.value)?;
    Some(Printable(&other.name).to_string())
}

/// What would be set above a script that ran for this `request`.
pub fn for_request(request: &Request) -> Result<SetAbove> {
    let mut set = SetAbove {
        variables: Vec::new(),
        ..now()?
    };
    for variable in request.overlay().chain(&now()?.variables) {
        if set.variables.iter().all(|it| it.name != variable.name) {
            set.variables.push(variable.clone());
        }
    }
    Ok(set)
}
