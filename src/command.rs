//! The commands: the name of each, what it takes, and its line of help.

use crate::base::path;
use std::path::Path;
use Command::*;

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

/// In the order of `Command`, as `HELP` is too.
pub const COMMANDS: [Command; HELP.len()] = [
    Redo, Ifchange, Ifcreate, Ifenv, Always, Stamp, Output, Whichdo, Why, Targets, Ood, Sources,
    Affects, Dot, Log, Cleanup, Depfix, Dep2rec,
];

/// Name, operands and summary, in columns. Brackets mean optional and dots mean several.
/// `build.sh` reads the names too.
const HELP: [&str; 18] = [
    "redo           [TARGET...]  run each target's rule, one after another (default: all)",
    "redo-ifchange  [FILE...]    bring the files up to date, and depend on them",
    "redo-ifcreate  [FILE...]    be out of date once one of the files exists",
    "redo-ifenv     [NAME...]    depend on the environment variables",
    "redo-always                 be out of date in every new run",
    "redo-stamp                  have dependants compare standard input, not the target",
    "redo-output    FILE         declare one more output, and print the name to write it to",
    "redo-whichdo   TARGET       list the candidate rules, up to the one found",
    "redo-why       [TARGET...]  say why each would run, without building (default: all)",
    "redo-targets   [DIR...]     list the known targets below the folders",
    "redo-ood       [DIR...]     list those of them that may need work",
    "redo-sources   [TARGET...]  list the sources that the targets depend on",
    "redo-affects   FILE...      list the targets that a change to the files reaches",
    "redo-dot       [TARGET...]  print the graph for Graphviz",
    "redo-log       TARGET       print the log that -k kept",
    "redo-cleanup   WHAT...      remove, below this folder: tmp, log, lock, full, targets",
    "redo-depfix                 refresh stat data; convert goredo's and redo-c's records",
    "redo-dep2rec   FILE.dep     print a record as a GNU recfile",
];
const OPERANDS_COLUMN: usize = 15;
const SUMMARY_COLUMN: usize = 28;

impl Command {
    /// By any other name, this program is `redo`.
    pub fn called_as(program: &Path) -> Command {
        let (_, name) = path::split(program);
        let known = COMMANDS.into_iter().find(|it| it.name().as_bytes() == name);
        known.unwrap_or(Redo)
    }

    pub fn name(self) -> &'static str {
        HELP[self as usize][..OPERANDS_COLUMN].trim_end_matches(' ')
    }

    pub fn operands(self) -> &'static str {
        HELP[self as usize][OPERANDS_COLUMN..SUMMARY_COLUMN].trim_end_matches(' ')
    }

    pub fn summary(self) -> &'static str {
        &HELP[self as usize][SUMMARY_COLUMN..]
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
        matches!(self, Redo | Ifchange)
    }

    pub fn takes_part_in_a_build(self) -> bool {
        self.builds() || matches!(self, Ifcreate | Ifenv | Always | Stamp | Output)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tables_follow_the_enum() {
        for (index, command) in COMMANDS.into_iter().enumerate() {
            assert_eq!(command as usize, index);
            let last_word = command.name().rsplit('-').next().unwrap();
            assert_eq!(last_word, format!("{command:?}").to_lowercase());
            let (name, operands, summary) = (command.name(), command.operands(), command.summary());
            assert_eq!(HELP[index], format!("{name:14} {operands:12} {summary}"));
        }
    }
}
