//! tinyredo: D. J. Bernstein's redo as one small binary, which picks its command from the name
//! that it is called by.
//!
//! The folders are layers. Each imports only from those after it in this list:
//! `commands`, `builder`, `check`, `report`, `run`, `files`, `base`.

// `base/entry.rs` says why.
#![cfg_attr(not(test), no_main)]
#![warn(
    clippy::needless_for_each,
    clippy::option_option,
    clippy::too_many_lines,
    clippy::undocumented_unsafe_blocks
)]
// A `Node` is hashed by its number, not by what its folder remembers.
#![allow(clippy::mutable_key_type)]

mod base;
mod builder;
mod check;
mod command;
mod commands;
mod files;
mod flags;
mod options;
mod report;
mod run;

use base::{entry, fail, path, signal, Context, Error, Printable, Result};
use builder::own_binary::OwnBinary;
use command::{Command, COMMANDS};
use files::node::Folder;
use files::{state_folder, view};
use flags::Local;
use options::Options;
use report::messages::{self, print};
use run::environment::{self, Environment};
use run::process::{self, Program};
use std::os::raw::c_int;
use std::path::{Path, PathBuf};

const VERSION: &str = "tinyredo 0.1.0\n";

// The exit statuses.
const SUCCESS: c_int = 0;
const FAILURE: c_int = 1;
const WRONG_USAGE: c_int = 2;

#[cfg_attr(not(test), no_mangle)]
extern "C" fn main(_count: c_int, arguments: entry::Strings) -> c_int {
    let mut words = entry::start(arguments);
    let program = Program {
        called_as: path::owned(words.next().unwrap_or_default()),
        names: COMMANDS.iter().map(|command| command.name).collect(),
    };
    let command = Command::called_as(&program.called_as);
    let result = start(command, program, words.collect());
    signal::die_if_received();
    match result.map_err(|error| *error) {
        Ok(()) => SUCCESS,
        Err(Error::Reported) => FAILURE,
        Err(Error::Usage(message)) => {
            let text = format!("{}: {message}\n{}\n", command.name, command.usage());
            messages::tell(text.as_bytes());
            WRONG_USAGE
        }
        Err(error) => {
            messages::error(command.name, &view::describe(&error));
            FAILURE
        }
    }
}

fn start(command: &Command, mut program: Program, words: Vec<Vec<u8>>) -> Result<()> {
    let mut environment = Environment::of_this_process();
    let (options, settings) = Options::parse(command.flags, words, &mut environment)?;
    if options.has(Local::Help) {
        return print(command.help().as_bytes());
    }
    if options.has(Local::Version) {
        return print(VERSION.as_bytes());
    }
    let operand_count = options.operands.len();
    if !command.operands.allow(operand_count) || (options.has(Local::Symlinks) && operand_count > 1)
    {
        return Err(Error::Usage("wrong number of arguments".into()).into());
    }
    if !options.folders.is_empty() && path::bytes(&program.called_as).contains(&b'/') {
        program.called_as = current_folder()?.join(&program.called_as);
    }
    for folder in &options.folders {
        change_folder(folder, &mut environment)?;
    }
    let first_operand = options.operands.first().map_or(&b"."[..], Vec::as_slice);
    if options.has(Local::Symlinks) {
        return create_links(&program, first_operand, &environment);
    }

    let is_query = !command.takes_part_in_a_build || options.only_pretends();
    process::begin(program, is_query, settings, environment, first_operand)?;
    (command.run)(&options)
}

fn current_folder() -> Result<PathBuf> {
    std::env::current_dir().cannot("find", Path::new("the current folder"))
}

fn change_folder(spelled: &[u8], environment: &mut Environment) -> Result<()> {
    let folder = Path::new(".").join(path::from(spelled));
    if !folder.is_dir() {
        fail!("{} is not a folder", Printable(spelled));
    }
    if let Some(before) = environment.get(environment::PWD) {
        let after = path::join(path::from(before), spelled);
        environment.set(environment::PWD, path::bytes(&after));
    }
    std::env::set_current_dir(folder).cannot("change to the folder", path::from(spelled))
}

/// `redo --symlinks`
fn create_links(program: &Program, folder: &[u8], environment: &Environment) -> Result<()> {
    let here = Folder::at(&current_folder()?);
    let folder = here.resolve_folder(folder)?;
    state_folder::create_folders(folder.path)?;
    OwnBinary::find(program, environment, here)?.create_links(folder.path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_version_is_the_package_s() {
        assert_eq!(VERSION, format!("tinyredo {}\n", env!("CARGO_PKG_VERSION")));
    }
}
