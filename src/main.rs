//! tinyredo: D. J. Bernstein's redo as one small binary, which picks its command from the name it was called by.

// Rust's own start-up reads /proc and sets up signal stacks, and a build starts this program thousands of times.
#![cfg_attr(not(test), no_main)]

mod ask;
mod attempt;
mod build;
mod check;
mod claim;
mod cleanup;
mod clock;
mod command;
mod commit;
mod crew;
mod cycle;
mod declare;
mod depend;
mod depfile;
mod depfix;
mod disk;
mod engine;
mod environment;
mod error;
mod failure;
mod fingerprint;
mod graph;
#[cfg(any(target_env = "musl", test))]
mod heap;
mod interpreter;
mod job;
mod jobserver;
mod links;
mod lock;
mod log;
mod makeflags;
mod map;
mod memory;
mod mix;
mod options;
mod output;
mod path;
mod progress;
mod query;
mod reason;
mod recfile;
mod record;
mod replay;
mod request;
mod rule;
mod run;
mod script;
mod settings;
mod sha256;
mod share;
mod signal;
mod site;
mod standing;
mod status;
mod store;
mod sync;
mod sys;
mod table;
mod tree;
mod verdict;
mod wait;
mod walk;
mod why;

use command::Command;
use engine::{Engine, Purpose};
use environment::Environment;
use error::{wrong_usage, Context, Error, Fault, Result};
use options::{Mode, Options};
use progress::Progress;
use standing::Demand;
use std::io::{self, Write};
use std::os::raw::c_int;
use std::path::Path;

const VERSION: &str = "tinyredo 0.1.0\n";

#[cfg_attr(not(test), no_mangle)]
#[cfg_attr(test, allow(dead_code))]
extern "C" fn main(_: c_int, argv: sys::Strings, envp: sys::Strings) -> c_int {
    sys::occupy_standard_descriptors();
    let words: Vec<&'static [u8]> = argv.to_vec().into_iter().map(|word| word.to_bytes()).collect();
    let (program, words) = words.split_first().unwrap_or((&(b"redo" as &[u8]), &[]));
    let command = Command::called(program);
    let mut progress = Progress::new(&settings::Settings::new());
    let result = start(command, program, words, Environment { variables: envp.to_vec() }, &mut progress);
    signal::die_if_signalled();
    sys::exit(match result.map_err(|error| (error.fault(), error.message())) {
        Ok(()) => 0,
        Err((Fault::Reported, _)) => 1,
        Err((Fault::Failed, message)) => {
            progress.error_from(command.name(), message);
            1
        }
        Err((Fault::Usage, message)) => {
            progress::write_stderr(format!("{}: {message}\n{}\n", command.name(), options::usage(command)).as_bytes());
            2
        }
    })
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
        return print(if options.has(Mode::Help) { options::help(command) } else { VERSION.into() }.as_bytes());
    }
    if !command.takes(options.operands.len()) || (options.has(Mode::Symlinks) && options.operands.len() > 1) {
        return Err(wrong_usage!("wrong number of arguments"));
    }
    let left = options.folders.first().and_then(|_| std::env::current_dir().ok());
    links::CALLED_AS.get_or(|| (program, left.unwrap_or_default()));
    for folder in options.folders.iter().map(|folder| path::from(folder)) {
        std::env::set_current_dir(folder).cannot("change to the folder", folder)?;
    }
    if options.has(Mode::Symlinks) {
        let (binary, found) = links::binary(&environment)?;
        let folder = path::from(options.operands.first().copied().unwrap_or(b"."));
        options.settings.durability().make_folder(&Path::new(".").join(folder))?;
        return links::create(&folder.canonicalize().cannot("find", folder)?, &binary, &found);
    }
    // The commands up to this one build, or take part in a build.
    let purpose = if command as u8 <= Command::Output as u8 { Purpose::Build } else { Purpose::Query };
    let engine =
        Engine::new(purpose, options.settings.clone(), environment, options.operands.first().unwrap_or(&&b"."[..]))?;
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
    let end = if options.has(Mode::Nul) { 0 } else { b'\n' };
    let verdict = |good: bool| if good { Ok(()) } else { Err(Error::reported()) };
    match command {
        Command::Redo => request::redo(engine, operands),
        Command::Ifchange => {
            let demand = if options.has(Mode::Force) { Demand::Force } else { Demand::Check };
            request::ifchange(engine, operands, &options.depfiles, demand)
        }
        Command::Ifcreate => declare::ifcreate(engine, operands),
        Command::Ifenv => declare::ifenv(engine, operands),
        Command::Always => declare::always(engine),
        Command::Stamp => declare::stamp(engine),
        Command::Output => print(&declare::output(engine, operands[0])?),
        Command::Whichdo => {
            query::whichdo(engine, operands[0], end).and_then(|(text, found)| print(&text).and(verdict(found)))
        }
        Command::Why => why::explain(engine, operands, options.has(Mode::Last))
            .and_then(|(text, good)| print(&text).and(verdict(good))),
        Command::Targets => print(&query::list(engine, graph::targets(engine, operands)?, end)),
        Command::Ood => print(&query::list(engine, query::out_of_date(engine, operands)?, end)),
        Command::Sources => print(&query::list(engine, query::sources(engine, operands)?, end)),
        Command::Affects => print(&query::list(engine, query::affects(engine, operands)?, end)),
        Command::Dot => print(&query::dot(engine, operands)?),
        Command::Dep2rec => print(&query::dep2rec(engine, operands[0])?),
        Command::Depfix => depfix::depfix(engine),
        Command::Cleanup => {
            let (text, result) = cleanup::cleanup(engine, operands, options.has(Mode::Pretend), end);
            result.and(print(&text))
        }
        Command::Log => {
            let mut out = io::BufWriter::new(Stdout);
            let (commands, recursive) = (options.has(Mode::Commands), options.has(Mode::Recursive));
            replay::Replay { out: &mut out, commands, recursive, shown: Default::default() }
                .show(engine.here.resolve(operands[0])?)?;
            out.flush().cannot("write", Path::new("standard output"))
        }
    }
}

/// Ends the command quietly when its reader has gone.
struct Stdout;

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        sys::on_signal(sys::SIGPIPE, sys::Disposition::Ignore);
        match sys::duplicate(1)?.write(bytes) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => sys::exit(0),
            result => result,
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn print(text: &[u8]) -> Result<()> {
    Stdout.write_all(text).cannot("write", Path::new("standard output"))
}

#[test]
fn the_version_is_the_package_s() {
    assert_eq!(VERSION, format!("tinyredo {}\n", env!("CARGO_PKG_VERSION")));
}
