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
// A `Node` is hashed by its address, not by what is remembered about it.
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

use base::error::{fail, Context, Error, Result};
use base::text::Printable;
use base::{entry, path, signal};
use builder::builder::Builder;
use builder::own_binary::OwnBinary;
use check::checker::Checker;
use check::request::Demand;
use command::Command;
use commands::build::{BuildCommand, Wanted};
use commands::log::LogOptions;
use commands::{cleanup, declare, dep2rec, depfix, dry_run, list, log, why};
use files::node::{Folder, Node};
use files::sync::Durability;
use flags::Local;
use options::Options;
use report::messages::{print, Reporter};
use run::environment::{self, Environment};
use run::settings::Settings;
use run::this_process::{Process, Purpose};
use std::os::raw::c_int;
use std::path::{Path, PathBuf};
use std::sync::Arc;

const VERSION: &str = "tinyredo 0.1.0\n";

/// One command as it was given.
struct Invocation {
    command: Command,
    /// The name that this program was called by.
    program: PathBuf,
    options: Options,
}

#[cfg_attr(not(test), no_mangle)]
extern "C" fn main(_count: c_int, arguments: entry::Strings) -> c_int {
    let mut words = entry::start(arguments);
    let program = path::owned(words.next().unwrap_or_default());
    let command = Command::called_as(&program);
    if let Err(error) = start(command, program, words.collect()) {
        exit(
            command,
            Err(error),
            &Reporter::new(&Settings::default(), None),
            Path::new(""),
        );
    }
    0
}

fn start(command: Command, mut program: PathBuf, words: Vec<Vec<u8>>) -> Result<()> {
    let mut environment = Environment::of_this_process();
    let (options, settings) = Options::parse(command, words, &mut environment)?;
    if options.has(Local::Help) {
        return print(flags::help(command).as_bytes());
    }
    if options.has(Local::Version) {
        return print(VERSION.as_bytes());
    }
    let operand_count = options.operands.len();
    if !command.accepts(operand_count) || (options.has(Local::Symlinks) && operand_count > 1) {
        return Err(Error::Usage("wrong number of arguments".into()));
    }
    if !options.folders.is_empty() && path::bytes(&program).contains(&b'/') {
        program = current_folder()?.join(program);
    }
    for folder in &options.folders {
        change_folder(folder)?;
        if let Some(before) = environment.get(environment::PWD) {
            let after = path::join(path::from(before), folder);
            environment.set(environment::PWD, path::bytes(&after));
        }
    }
    let first_operand = options.operands.first().map_or(&b"."[..], Vec::as_slice);
    if options.has(Local::Symlinks) {
        return create_links(&program, first_operand, &environment);
    }

    let is_building = command.takes_part_in_a_build() && !options.has(Local::DryRun);
    let purpose = if is_building {
        Purpose::Build
    } else {
        Purpose::Query
    };
    let process = Process::new(purpose, settings, environment, first_operand)?;
    let reporter = Arc::new(Reporter::new(
        &process.settings,
        process.caller.as_ref().map(|caller| &caller.job),
    ));
    let result = Invocation {
        command,
        program,
        options,
    }
    .dispatch(&process, &reporter);
    exit(command, result, &reporter, &process.here.view.origin)
}

/// Ends the process, after saying what went wrong if anything did.
fn exit(command: Command, result: Result<()>, reporter: &Reporter, origin: &Path) -> ! {
    signal::die_if_received();
    let status = match result {
        Ok(()) => 0,
        Err(Error::Reported) => 1,
        Err(Error::Usage(message)) => {
            reporter.print(
                format!("{}: {message}\n{}\n", command.name(), flags::usage(command)).as_bytes(),
            );
            2
        }
        Err(error) => {
            reporter.error(command.name(), &error.message(origin));
            1
        }
    };
    std::process::exit(status)
}

fn current_folder() -> Result<PathBuf> {
    std::env::current_dir().cannot("find", Path::new("the current folder"))
}

fn change_folder(spelled: &[u8]) -> Result<()> {
    let folder = Path::new(".").join(path::from(spelled));
    if !folder.is_dir() {
        fail!("{} is not a folder", Printable(spelled));
    }
    std::env::set_current_dir(folder).cannot("change to the folder", path::from(spelled))
}

/// `redo --symlinks`
fn create_links(program: &Path, folder: &[u8], environment: &Environment) -> Result<()> {
    let current = current_folder()?;
    let here = Folder::new_view(&current, &current);
    let folder = here.resolve_folder(folder)?;
    files::state_folder::create_folders(folder.path, Durability::Unsynced)?;
    OwnBinary::find(program, environment, here)?.create_links(folder.path)
}

impl Invocation {
    fn dispatch(&self, process: &Process, reporter: &Arc<Reporter>) -> Result<()> {
        let options = &self.options;
        let default = self.default_operands(process);
        let operands: &[Vec<u8>] = if options.operands.is_empty() {
            &default
        } else {
            &options.operands
        };
        let end: &[u8] = if options.has(Local::NulEnds) {
            b"\0"
        } else {
            b"\n"
        };
        let print_paths = |files: Vec<Node>| list::print_paths(&files, process.here, end);
        let only_file = || process.here.resolve(&operands[0]);
        let checker = Checker::new(process, reporter, true);
        match self.command {
            Command::Redo | Command::Ifchange if options.has(Local::DryRun) => {
                let named = Wanted::read(operands, &options.depfiles)?.resolve(process)?;
                let files: Vec<Node> = named.iter().map(|name| name.file).collect();
                dry_run::dry_run(&checker, &files, self.demand())
            }
            Command::Redo | Command::Ifchange => self.build(process, reporter, operands),
            Command::Ifcreate => declare::ifcreate(process, operands),
            Command::Ifenv => declare::ifenv(process, operands),
            Command::Always => declare::always(process),
            Command::Stamp => declare::stamp(process),
            Command::Output => declare::output(process, &operands[0]),
            Command::Whichdo => list::whichdo(process, only_file()?, end),
            Command::Why if options.has(Local::Last) => {
                why::last_time(&process.here.resolve_all(operands)?)
            }
            Command::Why => why::next_time(&checker, &process.here.resolve_all(operands)?),
            Command::Targets => print_paths(list::targets(process, operands)?),
            Command::Ood => print_paths(list::out_of_date(&checker, operands)?),
            Command::Sources => print_paths(list::sources(process, operands)?),
            Command::Affects => print_paths(list::affects(process, operands)?),
            Command::Dot => list::dot(process, operands),
            Command::Log => {
                let (with_details, is_recursive) =
                    (options.has(Local::Details), options.has(Local::Recursive));
                log::log(
                    only_file()?,
                    LogOptions {
                        with_details,
                        is_recursive,
                    },
                )
            }
            Command::Cleanup => {
                cleanup::cleanup(process, operands, options.has(Local::DryRun), end)
            }
            Command::Depfix => depfix::depfix(process, reporter),
            Command::Dep2rec => dep2rec::dep2rec(&process.rules, only_file()?),
        }
    }

    fn default_operands(&self, process: &Process) -> Vec<Vec<u8>> {
        match self.command {
            Command::Redo if process.caller.is_none() => vec![b"all".to_vec()],
            Command::Why => vec![b"all".to_vec()],
            Command::Targets | Command::Ood => vec![b".".to_vec()],
            _ => Vec::new(),
        }
    }

    fn demand(&self) -> Demand {
        match self.command {
            Command::Redo => Demand::Run,
            _ if self.options.has(Local::Force) => Demand::Force,
            _ => Demand::IfStale,
        }
    }

    fn build(
        &self,
        process: &Process,
        reporter: &Arc<Reporter>,
        operands: &[Vec<u8>],
    ) -> Result<()> {
        let builder = Builder::new(process, reporter, &self.program);
        let command = BuildCommand {
            process,
            reporter,
            builder: &builder,
        };
        let result = match self.command {
            Command::Redo => command.redo(operands),
            _ => command.ifchange(operands, &self.options.depfiles, self.demand()),
        };
        // A command that was cut short by an error has not done this itself.
        builder.finish(result.is_err());
        result
    }
}

#[test]
fn the_version_is_the_package_s() {
    assert_eq!(VERSION, format!("tinyredo {}\n", env!("CARGO_PKG_VERSION")));
}
