//! The table of commands: the name of each, what it takes, its help, and what it runs.

use crate::base::{path, Result};
use crate::check::request::Demand;
use crate::commands::log::LogOptions;
use crate::commands::{
    build, cleanup, declare, dep2rec, depfix, dry_run, list, log, question, why,
};
use crate::files::node::Node;
use crate::flags::{self, Group, Local};
use crate::options::Options;
use crate::run::process::{calling_job, process};
use std::path::Path;

pub struct Command {
    pub name: &'static str,
    pub operands: Operands,
    summary: &'static str,
    pub flags: &'static [Group],
    /// It runs scripts, or is for them to call. The others judge as a new run would.
    pub takes_part_in_a_build: bool,
    pub run: fn(&Options) -> Result<()>,
}

/// How many a command takes, and what its help calls them.
#[derive(Clone, Copy)]
pub enum Operands {
    None,
    One(&'static str),
    Any(&'static str),
    AtLeastOne(&'static str),
}

/// `build.sh` makes a link for each `name:` line, since a binary for another machine cannot be
/// asked.
pub const COMMANDS: &[Command] = &[
    Command {
        name: "redo",
        operands: Operands::Any("TARGET"),
        summary: "run each target's rule, one after another (default: all)",
        flags: &[Group::Building, Group::Judging, Group::Redo],
        takes_part_in_a_build: true,
        run: redo,
    },
    Command {
        name: "redo-ifchange",
        operands: Operands::Any("FILE"),
        summary: "bring the files up to date, and depend on them",
        flags: &[Group::Building, Group::Judging, Group::Ifchange],
        takes_part_in_a_build: true,
        run: ifchange,
    },
    Command {
        name: "redo-ifcreate",
        operands: Operands::Any("FILE"),
        summary: "be out of date once one of the files exists",
        flags: &[],
        takes_part_in_a_build: true,
        run: |options| declare::ifcreate(&options.operands),
    },
    Command {
        name: "redo-ifenv",
        operands: Operands::Any("NAME"),
        summary: "depend on the environment variables",
        flags: &[],
        takes_part_in_a_build: true,
        run: |options| declare::ifenv(&options.operands),
    },
    Command {
        name: "redo-always",
        operands: Operands::None,
        summary: "be out of date in every new run",
        flags: &[],
        takes_part_in_a_build: true,
        run: |_| declare::always(),
    },
    Command {
        name: "redo-stamp",
        operands: Operands::None,
        summary: "have dependants compare standard input, not the target",
        flags: &[],
        takes_part_in_a_build: true,
        run: |_| declare::stamp(),
    },
    Command {
        name: "redo-output",
        operands: Operands::One("FILE"),
        summary: "declare one more output, and print the name to write it to",
        flags: &[],
        takes_part_in_a_build: true,
        run: |options| declare::output(&options.operands[0]),
    },
    Command {
        name: "redo-whichdo",
        operands: Operands::One("TARGET"),
        summary: "list the candidate rules, up to the one found",
        flags: &[Group::Listing],
        takes_part_in_a_build: false,
        run: |options| list::whichdo(only_file(options)?, options.path_end()),
    },
    Command {
        name: "redo-why",
        operands: Operands::Any("TARGET"),
        summary: "say why each would run, without building (default: all)",
        flags: &[Group::Judging, Group::Why],
        takes_part_in_a_build: false,
        run: why,
    },
    Command {
        name: "redo-targets",
        operands: Operands::Any("DIR"),
        summary: "list the known targets below the folders",
        flags: &[Group::Listing],
        takes_part_in_a_build: false,
        run: |options| print_paths(&list::targets(&options.operands_or("."))?, options),
    },
    Command {
        name: "redo-ood",
        operands: Operands::Any("DIR"),
        summary: "list those of them that may need work",
        flags: &[Group::Judging, Group::Listing],
        takes_part_in_a_build: false,
        run: |options| print_paths(&list::out_of_date(&options.operands_or("."))?, options),
    },
    Command {
        name: "redo-sources",
        operands: Operands::Any("TARGET"),
        summary: "list the sources that the targets depend on",
        flags: &[Group::Listing],
        takes_part_in_a_build: false,
        run: |options| print_paths(&list::sources(&options.operands)?, options),
    },
    Command {
        name: "redo-affects",
        operands: Operands::AtLeastOne("FILE"),
        summary: "list the targets that a change to the files reaches",
        flags: &[Group::Listing],
        takes_part_in_a_build: false,
        run: |options| print_paths(&list::affects(&options.operands)?, options),
    },
    Command {
        name: "redo-dot",
        operands: Operands::Any("TARGET"),
        summary: "print the graph for Graphviz",
        flags: &[],
        takes_part_in_a_build: false,
        run: |options| list::dot(&options.operands),
    },
    Command {
        name: "redo-log",
        operands: Operands::AtLeastOne("TARGET"),
        summary: "print the logs that -k kept",
        flags: &[Group::Log],
        takes_part_in_a_build: false,
        run: log,
    },
    Command {
        name: "redo-cleanup",
        operands: Operands::AtLeastOne("WHAT"),
        summary: "remove, below this folder: tmp, log, lock, full, targets, orig;\n\
                  or, with forget FILE..., hand outputs back as sources",
        flags: &[Group::Listing, Group::Cleanup],
        takes_part_in_a_build: false,
        run: cleanup,
    },
    Command {
        name: "redo-depfix",
        operands: Operands::None,
        summary: "refresh stat data; convert goredo's and redo-c's records",
        flags: &[],
        takes_part_in_a_build: false,
        run: |_| depfix::depfix(),
    },
    Command {
        name: "redo-dep2rec",
        operands: Operands::One("FILE.dep"),
        summary: "print a record as a GNU recfile",
        flags: &[],
        takes_part_in_a_build: false,
        run: |options| dep2rec::dep2rec(only_file(options)?),
    },
];

impl Operands {
    pub fn allow(self, count: usize) -> bool {
        match self {
            Operands::None => count == 0,
            Operands::One(_) => count == 1,
            Operands::Any(_) => true,
            Operands::AtLeastOne(_) => count >= 1,
        }
    }
}

impl Command {
    /// By any other name, this program is `redo`.
    pub fn called_as(program: &Path) -> &'static Command {
        let (_, name) = path::split(program);
        let known = COMMANDS.iter().find(|it| it.name.as_bytes() == name);
        known.unwrap_or(&COMMANDS[0])
    }

    pub fn usage(&self) -> String {
        let start = format!("usage: {} [FLAG...]", self.name);
        match self.operands {
            Operands::None => start,
            Operands::One(name) => format!("{start} {name}"),
            Operands::Any(name) => format!("{start} [{name}...]"),
            Operands::AtLeastOne(name) => format!("{start} {name}..."),
        }
    }

    /// The shells' completions read this text, so its layout has to stay.
    pub fn help(&self) -> String {
        let mut text = format!("{}\n{}\n\n", self.usage(), self.summary);
        text += &flags::help(self.flags);
        if self.name == "redo" {
            text += "\nThe other commands, each with a --help of its own:\n";
            for other in COMMANDS.iter().filter(|other| other.name != self.name) {
                text += &flags::help_entry(other.name, other.summary);
            }
        }
        text + "\nThe manual is redo(1).\n"
    }
}

fn redo(options: &Options) -> Result<()> {
    let targets: Vec<Vec<u8>> = match calling_job() {
        Some(_) => options.operands.clone(),
        None => options.operands_or("all"),
    };
    build::refuse_assignments("redo", &targets)?;
    if options.only_pretends() {
        return pretend(&targets, options, Demand::Run);
    }
    build::redo(&targets)
}

fn ifchange(options: &Options) -> Result<()> {
    // A script's call is exempt: there, one target may write the next on the side.
    if calling_job().is_none() {
        build::refuse_assignments("redo-ifchange", &options.operands)?;
    }
    let demand = if options.has(Local::Force) {
        Demand::Force
    } else {
        Demand::IfStale
    };
    if options.only_pretends() {
        return pretend(&options.operands, options, demand);
    }
    build::ifchange(&options.operands, &options.depfiles, demand)
}

/// `redo` or `redo-ifchange`, when it is to build nothing.
fn pretend(operands: &[Vec<u8>], options: &Options, demand: Demand) -> Result<()> {
    let targets = build::wanted_files(operands, &options.depfiles)?;
    if options.has(Local::DryRun) {
        dry_run::dry_run(&targets, demand)
    } else {
        question::question(&targets, demand)
    }
}

fn why(options: &Options) -> Result<()> {
    let targets = process().here.resolve_all(&options.operands_or("all"))?;
    if options.has(Local::Last) {
        why::last_time(&targets)
    } else {
        why::next_time(&targets)
    }
}

fn log(options: &Options) -> Result<()> {
    let log_options = LogOptions {
        with_details: options.has(Local::Details),
        is_recursive: options.has(Local::Recursive),
    };
    log::log(&process().here.resolve_all(&options.operands)?, log_options)
}

fn cleanup(options: &Options) -> Result<()> {
    let is_dry_run = options.has(Local::DryRun);
    cleanup::cleanup(&options.operands, is_dry_run, options.path_end())
}

/// For a command with `Operands::One`.
fn only_file(options: &Options) -> Result<Node> {
    process().here.resolve(&options.operands[0])
}

fn print_paths(files: &[Node], options: &Options) -> Result<()> {
    list::print_paths(files, options.path_end())
}
