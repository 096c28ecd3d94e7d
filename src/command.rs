//! The commands: the name of each, what it takes, and its line of help.

use crate::base::path;
use crate::builder::own_binary::NAMES;
use std::path::Path;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Command {
    Redo,
    Ifchange,
    Ifcreate,
    Ifenv,
    Always,
    Stamp,
    Output,
    Whichdo,
    Why,
    Targets,
    Ood,
    Sources,
    Affects,
    Dot,
    Log,
    Cleanup,
    Depfix,
    Dep2rec,
}

/// Each command with its operands and its summary, in the order of `Command` and of `NAMES`. In
/// the operands, brackets mean optional and dots mean several.
pub const COMMANDS: [(Command, &str, &str); NAMES.len()] = [
    (
        Command::Redo,
        "[TARGET...]",
        "run each target's rule, one after another (default: all)",
    ),
    (
        Command::Ifchange,
        "[FILE...]",
        "bring the files up to date, and depend on them",
    ),
    (
        Command::Ifcreate,
        "[FILE...]",
        "be out of date once one of the files exists",
    ),
    (
        Command::Ifenv,
        "[NAME...]",
        "depend on the environment variables",
    ),
    (Command::Always, "", "be out of date in every new run"),
    (
        Command::Stamp,
        "",
        "have dependants compare standard input, not the target",
    ),
    (
        Command::Output,
        "FILE",
        "declare one more output, and print the name to write it to",
    ),
    (
        Command::Whichdo,
        "TARGET",
        "list the candidate rules, up to the one found",
    ),
    (
        Command::Why,
        "[TARGET...]",
        "say why each would run, without building (default: all)",
    ),
    (
        Command::Targets,
        "[DIR...]",
        "list the known targets below the folders",
    ),
    (
        Command::Ood,
        "[DIR...]",
        "list those of them that may need work",
    ),
    (
        Command::Sources,
        "[TARGET...]",
        "list the sources that the targets depend on",
    ),
    (
        Command::Affects,
        "FILE...",
        "list the targets that a change to the files reaches",
    ),
    (Command::Dot, "[TARGET...]", "print the graph for Graphviz"),
    (Command::Log, "TARGET", "print the log that -k kept"),
    (
        Command::Cleanup,
        "WHAT...",
        "remove, below this folder: tmp, log, lock, full, targets",
    ),
    (
        Command::Depfix,
        "",
        "refresh stat data; convert goredo's and redo-c's records",
    ),
    (
        Command::Dep2rec,
        "FILE.dep",
        "print a record as a GNU recfile",
    ),
];

impl Command {
    /// By any other name, this program is `redo`.
    pub fn called_as(program: &Path) -> Command {
        let (_, name) = path::split(program);
        let index = NAMES.iter().position(|known| known.as_bytes() == name);
        index.map_or(Command::Redo, |index| COMMANDS[index].0)
    }

    pub fn name(self) -> &'static str {
        NAMES[self as usize]
    }

    pub fn operands(self) -> &'static str {
        COMMANDS[self as usize].1
    }

    pub fn summary(self) -> &'static str {
        COMMANDS[self as usize].2
    }

    pub fn accepts(self, operand_count: usize) -> bool {
        let operands = self.operands();
        match operand_count {
            0 => operands.is_empty() || operands.starts_with('['),
            1 => !operands.is_empty(),
            _ => operands.ends_with("...") || operands.ends_with("...]"),
        }
    }

    pub fn builds(self) -> bool {
        matches!(self, Command::Redo | Command::Ifchange)
    }

    pub fn takes_part_in_a_build(self) -> bool {
        use Command::{Always, Ifcreate, Ifenv, Output, Stamp};
        self.builds() || matches!(self, Ifcreate | Ifenv | Always | Stamp | Output)
    }
}

#[test]
fn the_tables_follow_the_enum() {
    for (command, ..) in COMMANDS {
        let last_word = command.name().rsplit('-').next().unwrap();
        assert_eq!(last_word, format!("{command:?}").to_lowercase());
    }
}
