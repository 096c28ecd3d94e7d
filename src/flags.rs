//! The table of flags: how each is spelled, which commands take it, what it does, and its help.
//!
//! A new flag is an entry of `FLAGS`. If it is to reach nested calls, give it a `Switch` in
//! `run/settings.rs`; if it concerns one command, give it a `Local`, which `command.rs` passes on.
//! One that takes a value needs an `Effect` of its own, which `options.rs` carries out.

use crate::base::text;
use crate::run::settings::Switch;

struct Flag {
    names: &'static [&'static str],
    group: Group,
    effect: Effect,
    /// `None` if the help leaves it out.
    help: Option<&'static str>,
}

/// Flags that go together. `command.rs` says which groups each command takes, besides `All`.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Group {
    All,
    /// For the commands that run scripts.
    Building,
    /// For those that decide whether a file is up to date.
    Judging,
    /// For those that print paths.
    Listing,
    // The rest are each for one command.
    Cleanup,
    Ifchange,
    Log,
    Redo,
    Why,
}

/// A flag that concerns one command only, and does not reach nested calls.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Local {
    Details,
    DryRun,
    Force,
    Help,
    Last,
    NulEnds,
    /// make's `-q`. It has no flag here.
    Question,
    Recursive,
    Symlinks,
    TraceCommands,
    TraceLines,
    Version,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Effect {
    Switch(Switch),
    Local(Local),
    Nothing,
    // The rest take a value.
    Depfile,
    Folder,
    Jobs,
    Load,
}

impl Effect {
    /// What the help calls the flag's value, if it takes one.
    pub fn value_name(self) -> Option<&'static str> {
        match self {
            Effect::Switch(_) | Effect::Local(_) | Effect::Nothing => None,
            Effect::Depfile => Some("FILE"),
            Effect::Folder => Some("DIR"),
            Effect::Jobs => Some("N"),
            Effect::Load => Some("LOAD"),
        }
    }
}

/// In the order of the help.
const FLAGS: &[Flag] = &[
    Flag {
        names: &["-j", "--jobs"],
        group: Group::Building,
        effect: Effect::Jobs,
        help: Some("run N scripts at once; auto: one a CPU; 0 or no N: no limit"),
    },
    Flag {
        names: &["-l"],
        group: Group::Building,
        effect: Effect::Load,
        help: Some("start no further script while the load is above LOAD"),
    },
    Flag {
        names: &["-n"],
        group: Group::Building,
        effect: Effect::Local(Local::DryRun),
        help: Some("only say what would run, and why"),
    },
    Flag {
        names: &["-n"],
        group: Group::Cleanup,
        effect: Effect::Local(Local::DryRun),
        help: Some("only print what would be removed"),
    },
    Flag {
        names: &["-f"],
        group: Group::Building,
        effect: Effect::Local(Local::Force),
        help: Some("treat the named targets as out of date"),
    },
    Flag {
        names: &["--depfile"],
        group: Group::Ifchange,
        effect: Effect::Depfile,
        help: Some("take files from a compiler's make-style FILE"),
    },
    Flag {
        names: &["--keep-going"],
        group: Group::Building,
        effect: Effect::Switch(Switch::KEEP_GOING),
        help: Some("after a failure, build all that can be built"),
    },
    Flag {
        names: &["--overwrite"],
        group: Group::Judging,
        effect: Effect::Switch(Switch::OVERWRITE),
        help: Some("also build edited and unrecorded files"),
    },
    Flag {
        names: &["--no-cutoff"],
        group: Group::Judging,
        effect: Effect::Switch(Switch::NO_CUTOFF),
        help: Some("run every script above a target that is out of date"),
    },
    Flag {
        names: &["--shuffle"],
        group: Group::Building,
        effect: Effect::Switch(Switch::SHUFFLE),
        help: Some("build each call's files in random order"),
    },
    Flag {
        names: &["--track-virtual"],
        group: Group::Judging,
        effect: Effect::Switch(Switch::TRACK_VIRTUAL),
        help: Some("judge targets with no output by their dependencies"),
    },
    Flag {
        names: &["-x"],
        group: Group::Building,
        effect: Effect::Local(Local::TraceCommands),
        help: Some("trace the scripts of the named targets"),
    },
    Flag {
        names: &["-xx"],
        group: Group::Building,
        effect: Effect::Switch(Switch::TRACE_ALL),
        help: Some("trace every shell script"),
    },
    Flag {
        names: &["-k"],
        group: Group::Building,
        effect: Effect::Switch(Switch::LOGS),
        help: Some("keep the scripts' standard error for redo-log"),
    },
    Flag {
        names: &["-s"],
        group: Group::Building,
        effect: Effect::Switch(Switch::SILENT),
        help: Some("hide the scripts' standard error"),
    },
    Flag {
        names: &["--log-pid"],
        group: Group::Building,
        effect: Effect::Switch(Switch::LOG_PID),
        help: Some("put the script's PID before each of its lines"),
    },
    Flag {
        names: &["--no-group"],
        group: Group::Building,
        effect: Effect::Switch(Switch::NO_GROUP),
        help: Some("let parallel scripts print at once, mixing their lines"),
    },
    Flag {
        names: &["--no-progress"],
        group: Group::Building,
        effect: Effect::Switch(Switch::NO_PROGRESS),
        help: Some("print no line for each target"),
    },
    Flag {
        names: &["--no-status"],
        group: Group::Building,
        effect: Effect::Switch(Switch::NO_STATUS),
        help: Some("show no status line"),
    },
    Flag {
        names: &["--symlinks"],
        group: Group::Redo,
        effect: Effect::Local(Local::Symlinks),
        help: Some("create the redo-* links in a folder (default: .)"),
    },
    Flag {
        names: &["--last"],
        group: Group::Why,
        effect: Effect::Local(Local::Last),
        help: Some("say why it ran the last time"),
    },
    Flag {
        names: &["-c"],
        group: Group::Log,
        effect: Effect::Local(Local::Details),
        help: Some("add how the script ran"),
    },
    Flag {
        names: &["-r"],
        group: Group::Log,
        effect: Effect::Local(Local::Recursive),
        help: Some("add the dependencies' logs, each where it was asked for"),
    },
    Flag {
        names: &["-0"],
        group: Group::Listing,
        effect: Effect::Local(Local::NulEnds),
        help: Some("end each path with NUL, not a newline"),
    },
    Flag {
        names: &["-C"],
        group: Group::All,
        effect: Effect::Folder,
        help: Some("change folder first"),
    },
    Flag {
        names: &["-d"],
        group: Group::All,
        effect: Effect::Switch(Switch::DEBUG),
        help: Some("say why each target is built; show locks and tokens"),
    },
    Flag {
        names: &["--no-color"],
        group: Group::All,
        effect: Effect::Switch(Switch::NO_COLOR),
        help: Some("use no colour"),
    },
    Flag {
        names: &["-h", "--help"],
        group: Group::All,
        effect: Effect::Local(Local::Help),
        help: Some("print this help"),
    },
    Flag {
        names: &["--version"],
        group: Group::All,
        effect: Effect::Local(Local::Version),
        help: Some("print the version"),
    },
    // apenwarr/redo's flags, which its users' wrappers pass.
    Flag {
        names: &["--xtrace"],
        group: Group::Building,
        effect: Effect::Local(Local::TraceCommands),
        help: None,
    },
    Flag {
        names: &["-v", "--verbose"],
        group: Group::Building,
        effect: Effect::Local(Local::TraceLines),
        help: None,
    },
    Flag {
        names: &["--debug", "--debug-locks", "--debug-pids"],
        group: Group::All,
        effect: Effect::Switch(Switch::DEBUG),
        help: None,
    },
    Flag {
        names: &["--no-details"],
        group: Group::All,
        effect: Effect::Switch(Switch::SILENT),
        help: None,
    },
    Flag {
        names: &["--no-log", "--no-pretty"],
        group: Group::All,
        effect: Effect::Nothing,
        help: None,
    },
    Flag {
        names: &["--color", "--details", "--log", "--pretty", "--status"],
        group: Group::All,
        effect: Effect::Nothing,
        help: None,
    },
    Flag {
        names: &["--recursive"],
        group: Group::Log,
        effect: Effect::Local(Local::Recursive),
        help: None,
    },
    Flag {
        names: &["-u", "--unchanged", "--no-status"],
        group: Group::Log,
        effect: Effect::Nothing,
        help: None,
    },
];

fn taken_by(groups: &[Group]) -> impl Iterator<Item = &'static Flag> + '_ {
    FLAGS
        .iter()
        .filter(|flag| flag.group == Group::All || groups.contains(&flag.group))
}

/// A flag as it stands on the command line.
#[derive(PartialEq, Debug)]
pub struct Given<'a> {
    pub effect: Effect,
    /// A value in the same word, as in `--jobs=4` or `-j4`.
    pub attached: Option<&'a [u8]>,
}

/// What the flag of this name does. A long one may be spelled with a single dash.
fn effect_of(groups: &[Group], spelled: &[u8]) -> Option<Effect> {
    let is_spelled = |name: &&str| {
        let name = name.as_bytes();
        name == spelled || (name.starts_with(b"--") && &name[1..] == spelled)
    };
    let flag = taken_by(groups).find(|flag| flag.names.iter().any(is_spelled))?;
    Some(flag.effect)
}

/// The flags in `word`, which is a dash and at least one more byte. `None` unless all of them are
/// in the `groups`.
pub fn read<'a>(groups: &[Group], word: &'a [u8]) -> Option<Vec<Given<'a>>> {
    // The whole word is tried first, since `-log-pid` is not `-l` with a value.
    match read_single(groups, word) {
        Some(given) => Some(vec![given]),
        None => read_joined(groups, &word[1..]),
    }
}

/// `--jobs`, `-jobs` or `--jobs=4`.
fn read_single<'a>(groups: &[Group], word: &'a [u8]) -> Option<Given<'a>> {
    let (name, attached) = match text::split_once(word, b'=') {
        Some((name, value)) => (name, Some(value)),
        None => (word, None),
    };
    let effect = effect_of(groups, name)?;
    if attached.is_some() && effect.value_name().is_none() {
        return None;
    }
    Some(Given { effect, attached })
}

/// Short flags behind one dash, as getopt takes them: `-xkj4`. After one that takes a value, the
/// rest of the word is that value.
fn read_joined<'a>(groups: &[Group], mut letters: &'a [u8]) -> Option<Vec<Given<'a>>> {
    let mut given: Vec<Given> = Vec::new();
    while !letters.is_empty() {
        // `-xx` is a flag of its own, and not `-x` twice.
        let length = if letters.starts_with(b"xx") { 2 } else { 1 };
        let effect = effect_of(groups, &[b"-", &letters[..length]].concat())?;
        letters = &letters[length..];
        if effect.value_name().is_some() && !letters.is_empty() {
            let attached = Some(letters.strip_prefix(b"=").unwrap_or(letters));
            given.push(Given { effect, attached });
            break;
        }
        given.push(Given {
            effect,
            attached: None,
        });
    }
    Some(given)
}

/// A line for each flag in the `groups`.
pub fn help(groups: &[Group]) -> String {
    let mut text = String::new();
    for flag in taken_by(groups) {
        if let Some(help) = flag.help {
            let mut heading = flag.names.join(", ");
            if let Some(value_name) = flag.effect.value_name() {
                heading = format!("{heading} {value_name}");
            }
            text += &help_entry(&heading, help);
        }
    }
    text + &help_entry("--", "what follows is no flag")
}

/// A flag or a command, with the words about it in a column beside it.
pub fn help_entry(mut heading: &str, about: &str) -> String {
    let mut entry = String::new();
    for line in about.lines() {
        entry += &format!("  {heading:<16} {line}\n");
        heading = "";
    }
    entry
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::command::COMMANDS;

    #[test]
    fn no_command_has_two_flags_of_one_name() {
        for command in COMMANDS {
            for flag in taken_by(command.flags) {
                for name in flag.names {
                    let effect = effect_of(command.flags, name.as_bytes());
                    assert_eq!(effect, Some(flag.effect), "{} {name}", command.name);
                }
            }
        }
    }

    #[test]
    fn every_switch_is_a_variable_that_nested_calls_read() {
        for flag in FLAGS {
            if let Effect::Switch(switch) = flag.effect {
                assert!(switch.0.starts_with(b"REDO_") || switch == Switch::NO_COLOR);
            }
        }
    }
}
