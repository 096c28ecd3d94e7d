//! tinyredo: D. J. Bernstein's redo as one small binary, which picks its command from the name
//! that it is called by.
//!
//! The folders are layers. Each imports only from those after it in this list:
//! `commands`, `builder`, `check`, `report`, `run`, `files`, `base`. The names in `command.rs` are
//! for all of them.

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
use check::request::Demand;
use command::Command;
use commands::log::LogOptions;
use commands::{build, cleanup, declare, dep2rec, depfix, dry_run, list, log, why};
use files::node::Folder;
use files::{state_folder, view};
use flags::Local;
use options::Options;
use report::messages::{self, print};
use run::environment::{self, Environment};
use run::process::{self, calling_job, process};
use std::os::raw::c_int;
use std::path::{Path, PathBuf};

const VERSION: &str = "tinyredo 0.1.0\n";

#[cfg_attr(not(test), no_mangle)]
extern "C" fn main(_count: c_int, arguments: entry::Strings) -> c_int {
    let mut words = entry::start(arguments);
    let program = path::owned(words.next().unwrap_or_default());
    let command = Command::called_as(&program);
    let result = start(command, program, words.collect());
    signal::die_if_received();
    match result.map_err(|error| *error) {
        Ok(()) => 0,
        Err(Error::Reported) => 1,
        Err(Error::Usage(message)) => {
            let (name, usage) = (command.name(), flags::usage(command));
            messages::tell(format!("{name}: {message}\n{usage}\n").as_bytes());
            2
        }
        Err(error) => {
            messages::error(command.name(), &view::describe(&error));
            1
        }
    }
}

/// `program` is the name that this program was called by.
fn start(command: Command, mut program: PathBuf, words: Vec<Vec<u8>>) -> Result<()> {
    let mut environment = Environment::of_this_process();
    let (mut options, settings) = Options::parse(command, words, &mut environment)?;
    if options.has(Local::Help) {
        return print(flags::help(command).as_bytes());
    }
    if options.has(Local::Version) {
        return print(VERSION.as_bytes());
    }
    let operand_count = options.operands.len();
    if !command.accepts(operand_count) || (options.has(Local::Symlinks) && operand_count > 1) {
        return Err(Error::Usage("wrong number of arguments".into()).into());
    }
    if !options.folders.is_empty() && path::bytes(&program).contains(&b'/') {
        program = current_folder()?.join(program);
    }
    for folder in &options.folders {
        change_folder(folder, &mut environment)?;
    }
    let first_operand = options.operands.first().map_or(&b"."[..], Vec::as_slice);
    if options.has(Local::Symlinks) {
        return create_links(&program, first_operand, &environment);
    }

    let is_query = !command.takes_part_in_a_build() || options.has(Local::DryRun);
    process::begin(program, is_query, settings, environment, first_operand)?;
    if let (0, Some(operand)) = (operand_count, default_operand(command)) {
        options.operands.push(operand.into());
    }
    dispatch(command, &options)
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
fn create_links(program: &Path, folder: &[u8], environment: &Environment) -> Result<()> {
    let here = Folder::at(&current_folder()?);
    let folder = here.resolve_folder(folder)?;
    state_folder::create_folders(folder.path)?;
    OwnBinary::find(program, environment, here)?.create_links(folder.path)
}

fn default_operand(command: Command) -> Option<&'static str> {
    match command {
        Command::Redo if calling_job().is_none() => Some("all"),
        Command::Why => Some("all"),
        Command::Targets | Command::Ood => Some("."),
        _ => None,
    }
}

fn dispatch(command: Command, options: &Options) -> Result<()> {
    let (here, operands) = (process().here, &options.operands);
    let has_nul_ends = options.has(Local::NulEnds);
    let end: &[u8] = if has_nul_ends { b"\0" } else { b"\n" };
    let demand = match command {
        Command::Redo => Demand::Run,
        _ if options.has(Local::Force) => Demand::Force,
        _ => Demand::IfStale,
    };
    // A script's `redo-ifchange` is exempt: there, one target may write the next on the side.
    if command == Command::Redo || (command == Command::Ifchange && calling_job().is_none()) {
        build::refuse_assignments(command.name(), operands)?;
    }
    match command {
        Command::Redo | Command::Ifchange if options.has(Local::DryRun) => {
            let (named, _) = build::Wanted::read(operands, &options.depfiles)?.resolve()?;
            dry_run::dry_run(&build::files_of(&named), demand)
        }
        Command::Redo => build::redo(operands),
        Command::Ifchange => build::ifchange(operands, &options.depfiles, demand),
        Command::Ifcreate => declare::ifcreate(operands),
        Command::Ifenv => declare::ifenv(operands),
        Command::Always => declare::always(),
        Command::Stamp => declare::stamp(),
        Command::Output => declare::output(&operands[0]),
        Command::Whichdo => list::whichdo(here.resolve(&operands[0])?, end),
        Command::Why if options.has(Local::Last) => why::last_time(&here.resolve_all(operands)?),
        Command::Why => why::next_time(&here.resolve_all(operands)?),
        Command::Targets => list::print_paths(&list::targets(operands)?, end),
        Command::Ood => list::print_paths(&list::out_of_date(operands)?, end),
        Command::Sources => list::print_paths(&list::sources(operands)?, end),
        Command::Affects => list::print_paths(&list::affects(operands)?, end),
        Command::Dot => list::dot(operands),
        Command::Log => {
            let log_options = LogOptions {
                with_details: options.has(Local::Details),
                is_recursive: options.has(Local::Recursive),
            };
            log::log(here.resolve(&operands[0])?, log_options)
        }
        Command::Cleanup => cleanup::cleanup(operands, options.has(Local::DryRun), end),
        Command::Depfix => depfix::depfix(),
        Command::Dep2rec => dep2rec::dep2rec(here.resolve(&operands[0])?),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_version_is_the_package_s() {
        assert_eq!(VERSION, format!("tinyredo {}\n", env!("CARGO_PKG_VERSION")));
    }
}
