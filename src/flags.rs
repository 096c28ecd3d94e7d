//! The flags: their help, and what each spelling does.
//!
//! A new flag is a line of `HELP` and an arm of `effect`. If it is to reach nested calls, give it a
//! `Switch` in `run/settings.rs`; if it concerns one command, give it a `Local`, which `main.rs`
//! passes on. One that takes a value needs an `Effect` of its own, which `options.rs` carries out.

use crate::base::text;
use crate::command::{Command, COMMANDS};
use crate::run::settings::Switch;

/// Each command's help shows the lines of the flags that it takes.
const HELP: &str = "\
-j, --jobs N     run N scripts at once; auto: one a CPU; 0 or no N: no limit
-l LOAD          start no further script while the load is above LOAD
-n               only say what would run, and why
-f               treat the named targets as out of date
--depfile FILE   take files from a compiler's make-style FILE
--keep-going     after a failure, build all that can be built
--overwrite      also build edited and unrecorded files
--no-cutoff      run every script above a target that is out of date
--shuffle        build each call's files in random order
--track-virtual  judge targets with no output by their dependencies
-x               trace the scripts of the named targets
-xx              trace every shell script
-k               keep the scripts' standard error for redo-log
-s               hide the scripts' standard error
--log-pid        put the script's PID before each of its lines
--no-group       let parallel scripts print at once, mixing their lines
--no-progress    print no line for each target
--no-status      show no status line
--symlinks       create the redo-* links in a folder (default: .)
--last           say why it ran the last time
-c               add how the script ran
-r               add the dependencies' logs, each where it was asked for
-0               end each path with NUL, not a newline
-C DIR           change folder first
-d               say why each target is built; show locks and tokens
--no-color       use no colour
-h, --help       print this help
--version        print the version";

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

/// What a flag does, if `command` takes it.
fn effect(command: Command, spelling: &[u8]) -> Option<Effect> {
    use Command::{Affects, Cleanup, Ifchange, Log, Ood, Redo, Sources, Targets, Whichdo, Why};
    let builds = command.builds();
    let judges = builds || matches!(command, Why | Ood);
    let lists = [Targets, Ood, Sources, Affects, Whichdo, Cleanup].contains(&command);
    Some(match std::str::from_utf8(spelling).ok()? {
        "-j" | "--jobs" if builds => Effect::Jobs,
        "-l" if builds => Effect::Load,
        "-n" if builds || command == Cleanup => Effect::Local(Local::DryRun),
        "-f" if builds => Effect::Local(Local::Force),
        "--depfile" if command == Ifchange => Effect::Depfile,
        "--keep-going" if builds => Effect::Switch(Switch::KEEP_GOING),
        "--overwrite" if judges => Effect::Switch(Switch::OVERWRITE),
        "--no-cutoff" if judges => Effect::Switch(Switch::NO_CUTOFF),
        "--shuffle" if builds => Effect::Switch(Switch::SHUFFLE),
        "--track-virtual" if judges => Effect::Switch(Switch::TRACK_VIRTUAL),
        "-x" if builds => Effect::Local(Local::TraceCommands),
        "-xx" if builds => Effect::Switch(Switch::TRACE_ALL),
        "-k" if builds => Effect::Switch(Switch::LOGS),
        "-s" if builds => Effect::Switch(Switch::SILENT),
        "--log-pid" if builds => Effect::Switch(Switch::LOG_PID),
        "--no-group" if builds => Effect::Switch(Switch::NO_GROUP),
        "--no-progress" if builds => Effect::Switch(Switch::NO_PROGRESS),
        "--no-status" if builds => Effect::Switch(Switch::NO_STATUS),
        "--symlinks" if command == Redo => Effect::Local(Local::Symlinks),
        "--last" if command == Why => Effect::Local(Local::Last),
        "-c" if command == Log => Effect::Local(Local::Details),
        "-r" if command == Log => Effect::Local(Local::Recursive),
        "-0" if lists => Effect::Local(Local::NulEnds),
        "-C" => Effect::Folder,
        "-d" => Effect::Switch(Switch::DEBUG),
        "--no-color" => Effect::Switch(Switch::NO_COLOR),
        "-h" | "--help" => Effect::Local(Local::Help),
        "--version" => Effect::Local(Local::Version),
        // apenwarr/redo's flags, which its users' wrappers pass. The help leaves them out.
        "--xtrace" if builds => Effect::Local(Local::TraceCommands),
        "-v" | "--verbose" if builds => Effect::Local(Local::TraceLines),
        "--debug" | "--debug-locks" | "--debug-pids" => Effect::Switch(Switch::DEBUG),
        "--no-details" => Effect::Switch(Switch::SILENT),
        "--no-log" | "--no-pretty" => Effect::Nothing,
        "-u" if command == Log => Effect::Nothing,
        _ => return None,
    })
}

/// What `word`, a dash and at least one more byte, does for `command`. With it comes any value in
/// the same word, as in `--jobs=4` or `-j4`.
pub fn find(command: Command, word: &[u8]) -> Option<(Effect, Option<&[u8]>)> {
    // A long flag may have a single dash.
    let named = |name| effect(command, name).or_else(|| effect(command, &[b"-", name].concat()));
    // The whole word is tried first, since `-log-pid` is not `-l` with a value.
    if let Some(effect) = named(word) {
        return Some((effect, None));
    }
    let with_value = |(name, value)| match named(name)? {
        Effect::Switch(_) | Effect::Local(_) | Effect::Nothing => None,
        effect => Some((effect, Some(value))),
    };
    let after_equals = text::split_once(word, b'=').and_then(with_value);
    after_equals.or_else(|| with_value(word.split_at(2)))
}

pub fn usage(command: Command) -> String {
    let line = format!("usage: {} [FLAG...] {}", command.name(), command.operands());
    line.trim_end_matches(' ').into()
}

/// The shells' completions read this text, so its layout has to stay.
pub fn help(command: Command) -> String {
    let mut text = format!("{}\n{}\n\n", usage(command), command.summary());
    for line in HELP.split('\n') {
        let spelling = line.split([' ', ',']).next().unwrap_or(line);
        if (command, spelling) == (Command::Cleanup, "-n") {
            text += "  -n               only print what would be removed\n";
        } else if effect(command, spelling.as_bytes()).is_some() {
            text += &format!("  {line}\n");
        }
    }
    text += "  --               what follows is no flag\n";
    if command == Command::Redo {
        text += "\nThe other commands, each with a --help of its own:\n";
        for other in &COMMANDS[1..] {
            text += &format!("  {:<16} {}\n", other.name(), other.summary());
        }
    }
    text + "\nThe manual is redo(1).\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The words of `text` that begin with a dash.
    fn spellings(text: &str) -> Vec<&str> {
        let words = text.split([' ', ',', '"']);
        words.filter(|word| word.starts_with('-')).collect()
    }

    #[test]
    fn the_help_has_the_spellings_of_the_match_in_their_order() {
        let source = include_str!("flags.rs");
        let arms = source.split_once("Some(match").unwrap().1;
        let arms = arms.split_once("// apenwarr").unwrap().0;
        let shown = HELP.lines().flat_map(|line| spellings(&line[..17]));
        assert_eq!(shown.collect::<Vec<&str>>(), spellings(arms));
    }

    #[test]
    fn a_line_of_help_is_one_flag_and_shows_whether_it_takes_a_value() {
        for line in HELP.lines() {
            let shown = line[..17].trim_end();
            let names = spellings(shown);
            let takes = |command: &Command| effect(*command, names[0].as_bytes()).is_some();
            let command = COMMANDS.into_iter().find(takes).unwrap();
            let first = effect(command, names[0].as_bytes()).unwrap();
            for name in &names {
                assert_eq!(effect(command, name.as_bytes()), Some(first), "{name}");
                let takes_value =
                    find(command, format!("{name}=1").as_bytes()) == Some((first, Some(&b"1"[..])));
                assert_eq!(takes_value, !shown.ends_with(names[names.len() - 1]));
            }
            if let Effect::Switch(switch) = first {
                assert!(switch.0.starts_with(b"REDO_") || switch == Switch::NO_COLOR);
            }
        }
    }
}
