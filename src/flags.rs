//! The table of flags, and the help that is printed from it.
//!
//! A new flag is a row of `FLAGS`. If it is to reach nested calls, give it a `Switch` in
//! `run/settings.rs`; if it concerns one command, give it a `Local`, which `main.rs` passes on. One
//! that takes a value needs an `Effect` of its own, which `options.rs` carries out.

use crate::command::{Command, COMMANDS};
use crate::run::settings::Switch;

/// A flag that concerns one command only, and does not reach nested calls.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Local {
    Details,
    DryRun,
    Force,
    Help,
    Last,
    NulEnds,
    Recursive,
    Symlinks,
    TraceCommands,
    TraceLines,
    Version,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    /// It sets this variable, which turns the switch on here and in nested calls.
    Switch(Switch, &'static str),
    Local(Local),
    Nothing,
    // The rest take a value.
    Depfile,
    Folder,
    Jobs,
    Load,
}

pub struct Flag {
    /// Its spellings and the name of its value, as the help shows them.
    pub shown: &'static str,
    pub effect: Effect,
    /// The commands that take it. Empty for all.
    commands: &'static [Command],
    help: &'static str,
}

const ALL: &[Command] = &[];
const BUILDING: &[Command] = &[Command::Redo, Command::Ifchange];
const JUDGING: &[Command] = &[Command::Redo, Command::Ifchange, Command::Why, Command::Ood];
const LISTING: &[Command] = &[
    Command::Targets,
    Command::Ood,
    Command::Sources,
    Command::Affects,
    Command::Whichdo,
    Command::Cleanup,
];

pub const FLAGS: [Flag; 29] = [
    Flag {
        shown: "-j, --jobs N",
        effect: Effect::Jobs,
        commands: BUILDING,
        help: "run N scripts at once; auto: one a CPU; 0 or no N: no limit",
    },
    Flag {
        shown: "-l LOAD",
        effect: Effect::Load,
        commands: BUILDING,
        help: "start no further script while the load is above LOAD",
    },
    Flag {
        shown: "-n",
        effect: Effect::Local(Local::DryRun),
        commands: BUILDING,
        help: "only say what would run, and why",
    },
    Flag {
        shown: "-f",
        effect: Effect::Local(Local::Force),
        commands: BUILDING,
        help: "treat the named targets as out of date",
    },
    Flag {
        shown: "--depfile FILE",
        effect: Effect::Depfile,
        commands: &[Command::Ifchange],
        help: "take files from a compiler's make-style FILE",
    },
    Flag {
        shown: "--keep-going",
        effect: Effect::Switch(Switch::KeepGoing, "REDO_KEEP_GOING"),
        commands: BUILDING,
        help: "after a failure, build all that can be built",
    },
    Flag {
        shown: "--overwrite",
        effect: Effect::Switch(Switch::Overwrite, "REDO_OVERWRITE"),
        commands: JUDGING,
        help: "also build edited and unrecorded files",
    },
    Flag {
        shown: "--no-cutoff",
        effect: Effect::Switch(Switch::NoCutoff, "REDO_NO_CUTOFF"),
        commands: JUDGING,
        help: "run every script above a target that is out of date",
    },
    Flag {
        shown: "--shuffle",
        effect: Effect::Switch(Switch::Shuffle, "REDO_SHUFFLE"),
        commands: BUILDING,
        help: "build each call's files in random order",
    },
    Flag {
        shown: "--track-virtual",
        effect: Effect::Switch(Switch::TrackVirtual, "REDO_TRACK_VIRTUAL"),
        commands: JUDGING,
        help: "judge targets with no output by their dependencies",
    },
    Flag {
        shown: "-x",
        effect: Effect::Local(Local::TraceCommands),
        commands: BUILDING,
        help: "trace the scripts of the named targets",
    },
    Flag {
        shown: "-xx",
        effect: Effect::Switch(Switch::TraceAll, "REDO_TRACE"),
        commands: BUILDING,
        help: "trace every shell script",
    },
    Flag {
        shown: "-k",
        effect: Effect::Switch(Switch::Logs, "REDO_LOGS"),
        commands: BUILDING,
        help: "keep the scripts' standard error for redo-log",
    },
    Flag {
        shown: "-s",
        effect: Effect::Switch(Switch::Silent, "REDO_SILENT"),
        commands: BUILDING,
        help: "hide the scripts' standard error",
    },
    Flag {
        shown: "--log-pid",
        effect: Effect::Switch(Switch::LogPid, "REDO_LOG_PID"),
        commands: BUILDING,
        help: "put the script's PID before each of its lines",
    },
    Flag {
        shown: "--no-group",
        effect: Effect::Switch(Switch::NoGroup, "REDO_NO_GROUP"),
        commands: BUILDING,
        help: "let parallel scripts print at once, mixing their lines",
    },
    Flag {
        shown: "--no-progress",
        effect: Effect::Switch(Switch::NoProgress, "REDO_NO_PROGRESS"),
        commands: BUILDING,
        help: "print no line for each target",
    },
    Flag {
        shown: "--no-status",
        effect: Effect::Switch(Switch::NoStatus, "REDO_NO_STATUS"),
        commands: BUILDING,
        help: "show no status line",
    },
    Flag {
        shown: "--symlinks",
        effect: Effect::Local(Local::Symlinks),
        commands: &[Command::Redo],
        help: "create the redo-* links in a folder (default: .)",
    },
    Flag {
        shown: "--last",
        effect: Effect::Local(Local::Last),
        commands: &[Command::Why],
        help: "say why it ran the last time",
    },
    Flag {
        shown: "-c",
        effect: Effect::Local(Local::Details),
        commands: &[Command::Log],
        help: "add how the script ran",
    },
    Flag {
        shown: "-r",
        effect: Effect::Local(Local::Recursive),
        commands: &[Command::Log],
        help: "add the dependencies' logs, each where it was asked for",
    },
    Flag {
        shown: "-n",
        effect: Effect::Local(Local::DryRun),
        commands: &[Command::Cleanup],
        help: "only print what would be removed",
    },
    Flag {
        shown: "-0",
        effect: Effect::Local(Local::NulEnds),
        commands: LISTING,
        help: "end each path with NUL, not a newline",
    },
    Flag {
        shown: "-C DIR",
        effect: Effect::Folder,
        commands: ALL,
        help: "change folder first",
    },
    Flag {
        shown: "-d",
        effect: Effect::Switch(Switch::Debug, "REDO_DEBUG"),
        commands: ALL,
        help: "say why each target is built; show locks and tokens",
    },
    Flag {
        shown: "--no-color",
        effect: Effect::Switch(Switch::NoColor, "NO_COLOR"),
        commands: ALL,
        help: "use no colour",
    },
    Flag {
        shown: "-h, --help",
        effect: Effect::Local(Local::Help),
        commands: ALL,
        help: "print this help",
    },
    Flag {
        shown: "--version",
        effect: Effect::Local(Local::Version),
        commands: ALL,
        help: "print the version",
    },
];

/// apenwarr/redo's flags, which its users' wrappers pass. The help leaves them out.
const BORROWED_FLAGS: [Flag; 6] = [
    Flag {
        shown: "--xtrace",
        effect: Effect::Local(Local::TraceCommands),
        commands: BUILDING,
        help: "",
    },
    Flag {
        shown: "-v, --verbose",
        effect: Effect::Local(Local::TraceLines),
        commands: BUILDING,
        help: "",
    },
    Flag {
        shown: "--debug, --debug-locks, --debug-pids",
        effect: Effect::Switch(Switch::Debug, "REDO_DEBUG"),
        commands: ALL,
        help: "",
    },
    Flag {
        shown: "--no-details",
        effect: Effect::Switch(Switch::Silent, "REDO_SILENT"),
        commands: ALL,
        help: "",
    },
    Flag {
        shown: "--no-log, --no-pretty",
        effect: Effect::Nothing,
        commands: ALL,
        help: "",
    },
    Flag {
        shown: "-u",
        effect: Effect::Nothing,
        commands: &[Command::Log],
        help: "",
    },
];

/// The switches that have a variable and no flag.
pub const OTHER_SWITCHES: [(Switch, &str); 3] = [
    (Switch::NoSync, "REDO_NO_SYNC"),
    (Switch::NoTrust, "REDO_INODE_NO_TRUST"),
    (Switch::StopIfModified, "REDO_STOP_IF_MODIFIED"),
];

/// A flag as one word of the command line gives it.
pub struct Given<'a> {
    pub flag: &'static Flag,
    /// A value in the same word, as in `-j4` or `--jobs=4`.
    pub attached: Option<&'a [u8]>,
}

/// The flag of `command` that `word` spells.
pub fn find(command: Command, word: &[u8]) -> Option<Given<'_>> {
    let mut with_value: Option<Given> = None;
    for flag in FLAGS
        .iter()
        .chain(&BORROWED_FLAGS)
        .filter(|flag| flag.suits(command))
    {
        for spelling in flag.spellings() {
            let is_long = spelling.starts_with(b"--");
            // A long flag may have a single dash.
            let rest = word
                .strip_prefix(spelling)
                .or_else(|| word.strip_prefix(&spelling[1..]).filter(|_| is_long));
            match rest {
                Some([]) => {
                    return Some(Given {
                        flag,
                        attached: None,
                    })
                }
                Some([b'=', value @ ..]) if flag.takes_value() => {
                    return Some(Given {
                        flag,
                        attached: Some(value),
                    })
                }
                // `-log-pid` is not `-l` with a value, so this counts only if nothing else fits.
                Some(value) if flag.takes_value() && !is_long => {
                    with_value = Some(Given {
                        flag,
                        attached: Some(value),
                    })
                }
                _ => {}
            }
        }
    }
    with_value
}

impl Flag {
    fn suits(&self, command: Command) -> bool {
        self.commands.is_empty() || self.commands.contains(&command)
    }

    fn spellings(&self) -> impl Iterator<Item = &'static [u8]> {
        let words = self
            .shown
            .as_bytes()
            .split(|byte| matches!(byte, b' ' | b','));
        words.filter(|word| word.starts_with(b"-"))
    }

    fn takes_value(&self) -> bool {
        !matches!(
            self.effect,
            Effect::Switch(..) | Effect::Local(_) | Effect::Nothing
        )
    }
}

pub fn usage(command: Command) -> String {
    let space = if command.operands().is_empty() {
        ""
    } else {
        " "
    };
    format!(
        "usage: {} [FLAG...]{space}{}",
        command.name(),
        command.operands()
    )
}

/// The shells' completions read this text, so its layout has to stay.
pub fn help(command: Command) -> String {
    let mut text = format!("{}\n{}\n\n", usage(command), command.summary());
    for flag in FLAGS.iter().filter(|flag| flag.suits(command)) {
        text += &format!("  {:<16} {}\n", flag.shown, flag.help);
    }
    text += "  --               what follows is no flag\n";
    if command == Command::Redo {
        text += "\nThe other commands, each with a --help of its own:\n";
        for (other, _, summary) in &COMMANDS[1..] {
            text += &format!("  {:<16} {summary}\n", other.name());
        }
    }
    text + "\nThe manual is redo(1).\n"
}
