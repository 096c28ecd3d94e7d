//! tinyredo: D. J. Bernstein's redo as one small binary, which picks its command from the name it was called by.

// Rust's own start-up reads /proc and sets up signal stacks, and a build starts this program thousands of times.
#![cfg_attr(not(test), no_main)]

mod base;
mod build;
mod check;
mod command;
mod commands;
mod files;
mod options;
mod report;
mod run;

use base::error::{wrong_usage, Context, Fault, Result};
use check::engine::{Engine, Purpose};
use check::standing::Demand;
use command::Command;
use files::tree::{Folder, Node};
use options::{Mode, Options};
use report::progress::{print, Progress};
use run::environment::Environment;

use base::{signal, sys};
use build::{links, site};
use commands::{cleanup, declare, dep2rec, depfix, graph, query, replay, request, why};
use files::sync;
use report::progress;
use run::settings;
use std::os::raw::c_int;

const VERSION: &str = "tinyredo 0.1.0\n";

#[cfg_attr(not(test), no_mangle)]
#[cfg_attr(test, allow(dead_code))]
extern "C" fn main(_: c_int, argv: sys::Strings, envp: sys::Strings) -> c_int {
    sys::occupy_standard_descriptors();
    let words: Vec<&'static [u8]> = argv
        .to_vec()
        .into_iter()
        .map(|word| word.to_bytes())
        .collect();
    let (program, words) = words.split_first().unwrap_or((&(b"redo" as &[u8]), &[]));
    let command = Command::called(program);
    let mut progress = Progress::new(&settings::Settings::new());
    let result = start(
        command,
        program,
        words,
        Environment {
            variables: envp.to_vec(),
        },
        &mut progress,
    );
    signal::die_if_signalled();
    sys::exit(
        match result.map_err(|error| (error.fault(), error.message())) {
            Ok(()) => 0,
            Err((Fault::Reported, _)) => 1,
            Err((Fault::Failed, message)) => {
                progress.error(command.name(), format_args!("{message}"));
                1
            }
            Err((Fault::Usage, message)) => {
                progress::write_stderr(
                    format!(
                        "{}: {message}\n{}\n",
                        command.name(),
                        options::usage(command)
                    )
                    .as_bytes(),
                );
                2
            }
        },
    )
}

fn start(
    command: Command,
    program: &'static [u8],
    words: &[&[u8]],
    mut environment: Environment,
    progress: &mut Progress,
) -> Result<()> {
    let options = Options::parse(command, words, &mut environment)?;
    *progress = Progress::new(&options.settings);
    if options.has(Mode::Help) || options.has(Mode::Version) {
        return print(
            if options.has(Mode::Help) {
                options::help(command)
            } else {
                VERSION.into()
            }
            .as_bytes(),
        );
    }
    if !command.takes(options.operands.len())
        || (options.has(Mode::Symlinks) && options.operands.len() > 1)
    {
        return Err(wrong_usage!("wrong number of arguments"));
    }
    let mut here = Folder::current()?;
    links::CALLED_AS.get_or(|| (program, here));
    for folder in &options.folders {
        here = here.existing(folder)?;
        std::env::set_current_dir(here.path).cannot("change to the folder", here.path)?;
    }
    let first = options.operands.first().copied().unwrap_or(b".");
    if options.has(Mode::Symlinks) {
        let ((binary, found), folder) = (
            links::binary(&environment)?,
            here.descend(first, &mut Default::default())?,
        );
        options.settings.durability().make_folder(folder.path)?;
        return links::create(folder.path, binary, &found);
    }
    // The commands up to this one build, or take part in a build.
    let purpose = if command as u8 <= Command::Output as u8 {
        Purpose::Build
    } else {
        Purpose::Query
    };
    let engine = Engine::new(purpose, here, options.settings.clone(), environment, first)?;
    let result = dispatch(command, engine, &options).and(sync::settle());
    site::Site::close(engine);
    result
}

fn dispatch(command: Command, engine: &'static Engine, options: &Options) -> Result<()> {
    let operands: &[&[u8]] = match (&options.operands[..], command) {
        ([], Command::Redo) if engine.caller.is_none() => &[b"all"],
        ([], Command::Why) => &[b"all"],
        ([], Command::Targets | Command::Ood) => &[b"."],
        (operands, _) => operands,
    };
    let end: &[u8] = if options.has(Mode::Nul) { b"\0" } else { b"\n" };
    let (list, only) = (
        |files: Vec<Node>| query::print_paths(engine, &files, end),
        || engine.here.resolve(operands[0]),
    );
    match command {
        Command::Redo => request::redo(engine, operands),
        Command::Ifchange => {
            let demand = if options.has(Mode::Force) {
                Demand::Force
            } else {
                Demand::Check
            };
            request::ifchange(engine, operands, &options.depfiles, demand)
        }
        Command::Ifcreate => declare::ifcreate(engine, operands),
        Command::Ifenv => declare::ifenv(engine, operands),
        Command::Always => declare::always(engine),
        Command::Stamp => declare::stamp(engine),
        Command::Output => print(&declare::output(engine, operands[0])?),
        Command::Whichdo => query::whichdo(engine, only()?, end),
        Command::Why => why::explain(engine, operands, options.has(Mode::Last)),
        Command::Targets => graph::targets(engine, operands).and_then(list),
        Command::Ood => query::out_of_date(engine, operands).and_then(list),
        Command::Sources => query::sources(engine, operands).and_then(list),
        Command::Affects => query::affects(engine, operands).and_then(list),
        Command::Dot => query::dot(engine, operands),
        Command::Dep2rec => dep2rec::dep2rec(engine, only()?),
        Command::Depfix => depfix::depfix(engine),
        Command::Cleanup => cleanup::cleanup(engine, operands, options.has(Mode::Pretend), end),
        Command::Log => {
            let (commands, recursive) = (options.has(Mode::Commands), options.has(Mode::Recursive));
            replay::replay(only()?, commands, recursive)
        }
    }
}

#[test]
fn the_version_is_the_package_s() {
    assert_eq!(VERSION, format!("tinyredo {}\n", env!("CARGO_PKG_VERSION")));
}
