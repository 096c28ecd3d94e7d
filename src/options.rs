//! Flags and variables, read into one `Options`; and the help, from the same table.

use crate::base::error::{wrong_usage, Result};
use crate::base::path;
use crate::command::{Command, COMMANDS};
use crate::files::fingerprint::Trust;
use crate::run::environment::{self, Environment};
use crate::run::makeflags::Dialect;
use crate::run::settings::{Limit, Settings, Switch};

/// The flags that concern one command only, and do not reach nested calls.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Mode {
    Help,
    Version,
    Symlinks,
    Force,
    TraceNamed,
    Nul,
    Pretend,
    Commands,
    Recursive,
    Last,
}

#[derive(Clone, Copy, PartialEq)]
enum Effect {
    Switch(Switch),
    Mode(Mode),
    Folder,
    Jobs,
    Depfile,
}

struct Flag {
    /// Its spellings, then the name of its value; as the help shows them.
    shown: &'static str,
    effect: Effect,
    /// Empty for all.
    commands: &'static [Command],
    help: &'static str,
}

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

const fn flag(
    shown: &'static str,
    effect: Effect,
    commands: &'static [Command],
    help: &'static str,
) -> Flag {
    Flag {
        shown,
        effect,
        commands,
        help,
    }
}

const FLAGS: [Flag; 25] = [
    flag(
        "-j, --jobs N",
        Effect::Jobs,
        BUILDING,
        "run N scripts at once; auto: one a CPU; 0 or no N: no limit",
    ),
    flag(
        "-f",
        Effect::Mode(Mode::Force),
        BUILDING,
        "treat the named targets as out of date",
    ),
    flag(
        "--depfile FILE",
        Effect::Depfile,
        &[Command::Ifchange],
        "take files from a compiler's make-style FILE",
    ),
    flag(
        "--keep-going",
        Effect::Switch(Switch::KeepGoing),
        BUILDING,
        "after a failure, build all that can be built",
    ),
    flag(
        "--overwrite",
        Effect::Switch(Switch::Overwrite),
        JUDGING,
        "also build edited and unrecorded files",
    ),
    flag(
        "--shuffle",
        Effect::Switch(Switch::Shuffle),
        BUILDING,
        "build each call's files in random order",
    ),
    flag(
        "--track-virtual",
        Effect::Switch(Switch::TrackVirtual),
        JUDGING,
        "judge targets with no output by their dependencies",
    ),
    flag(
        "-x",
        Effect::Mode(Mode::TraceNamed),
        BUILDING,
        "trace the scripts of the named targets",
    ),
    flag(
        "-xx",
        Effect::Switch(Switch::Trace),
        BUILDING,
        "trace every shell script",
    ),
    flag(
        "-k",
        Effect::Switch(Switch::Logs),
        BUILDING,
        "keep the scripts' standard error for redo-log",
    ),
    flag(
        "-s",
        Effect::Switch(Switch::Silent),
        BUILDING,
        "hide the scripts' standard error",
    ),
    flag(
        "--log-pid",
        Effect::Switch(Switch::LogPid),
        BUILDING,
        "put the script's PID before each of its lines",
    ),
    flag(
        "--no-progress",
        Effect::Switch(Switch::NoProgress),
        BUILDING,
        "print no line for each target",
    ),
    flag(
        "--no-status",
        Effect::Switch(Switch::NoStatus),
        BUILDING,
        "show no status line",
    ),
    flag(
        "--symlinks",
        Effect::Mode(Mode::Symlinks),
        &[Command::Redo],
        "create the redo-* links in a folder (default: .)",
    ),
    flag(
        "--last",
        Effect::Mode(Mode::Last),
        &[Command::Why],
        "say why it ran the last time",
    ),
    flag(
        "-c",
        Effect::Mode(Mode::Commands),
        &[Command::Log],
        "add how the script ran",
    ),
    flag(
        "-r",
        Effect::Mode(Mode::Recursive),
        &[Command::Log],
        "add the dependencies' logs, each where it was asked for",
    ),
    flag(
        "-n",
        Effect::Mode(Mode::Pretend),
        &[Command::Cleanup],
        "only print what would be removed",
    ),
    flag(
        "-0",
        Effect::Mode(Mode::Nul),
        LISTING,
        "end each path with NUL, not a newline",
    ),
    flag("-C DIR", Effect::Folder, &[], "change folder first"),
    flag(
        "-d",
        Effect::Switch(Switch::Debug),
        &[],
        "say why each target is built; show locks and tokens",
    ),
    flag(
        "--no-color",
        Effect::Switch(Switch::NoColor),
        &[],
        "use no colour",
    ),
    flag(
        "-h, --help",
        Effect::Mode(Mode::Help),
        &[],
        "print this help",
    ),
    flag(
        "--version",
        Effect::Mode(Mode::Version),
        &[],
        "print the version",
    ),
];

/// A flag sets its variable, and so reaches nested calls.
const VARIABLES: [(Switch, &str); 15] = [
    (Switch::Trace, "REDO_TRACE"),
    (Switch::Debug, "REDO_DEBUG"),
    (Switch::Logs, "REDO_LOGS"),
    (Switch::Silent, "REDO_SILENT"),
    (Switch::LogPid, "REDO_LOG_PID"),
    (Switch::NoProgress, "REDO_NO_PROGRESS"),
    (Switch::NoStatus, "REDO_NO_STATUS"),
    (Switch::NoColor, "NO_COLOR"),
    (Switch::KeepGoing, "REDO_KEEP_GOING"),
    (Switch::Overwrite, "REDO_OVERWRITE"),
    (Switch::Shuffle, "REDO_SHUFFLE"),
    (Switch::TrackVirtual, "REDO_TRACK_VIRTUAL"),
    (Switch::StopIfModified, "REDO_STOP_IF_MODIFIED"),
    (Switch::NoSync, "REDO_NO_SYNC"),
    (Switch::NoTrust, "REDO_INODE_NO_TRUST"),
];

impl Flag {
    fn suits(&self, command: Command) -> bool {
        self.commands.is_empty() || self.commands.contains(&command)
    }

    /// The value that comes in the same word, if this flag is what `word` spells. A long one may have a single dash.
    fn read<'a>(&self, word: &'a [u8]) -> Option<Option<&'a [u8]>> {
        let takes_value = !matches!(self.effect, Effect::Switch(_) | Effect::Mode(_));
        let spellings = self
            .shown
            .as_bytes()
            .rsplit(|byte| b" ,".contains(byte))
            .filter(|spelling| spelling.starts_with(b"-"));
        let mut rests = spellings.filter_map(|spelling| {
            let is_long = spelling.starts_with(b"--");
            Some((
                is_long,
                word.strip_prefix(spelling)
                    .or_else(|| word.strip_prefix(&spelling[1..]).filter(|_| is_long))?,
            ))
        });
        rests.find_map(|(is_long, rest)| match rest {
            [] => Some(None),
            [b'=', value @ ..] if takes_value => Some(Some(value)),
            value => (takes_value && !is_long).then_some(Some(value)),
        })
    }
}

pub struct Options<'a> {
    pub settings: Settings,
    pub modes: Vec<Mode>,
    pub folders: Vec<&'a [u8]>,
    pub depfiles: Vec<&'a [u8]>,
    pub operands: Vec<&'a [u8]>,
}

fn wrong<T>(what: &str, value: &[u8], wanted: &str) -> Result<T> {
    Err(wrong_usage!(
        "{what} must be {wanted}, not '{}'",
        path::Printable(value)
    ))
}

fn limit(what: &str, value: &[u8]) -> Result<Limit> {
    match path::number(value) {
        Some(0) => Ok(Limit::UNLIMITED),
        Some(count) => Ok(Limit(count as usize)),
        None if value == b"auto" => Ok(Limit(crate::base::sys::cores())),
        None => wrong(what, value, "a number or auto"),
    }
}

impl<'a> Options<'a> {
    /// Adds to the `environment` what nested calls must know.
    pub fn parse(
        command: Command,
        words: &[&'a [u8]],
        environment: &mut Environment,
    ) -> Result<Options<'a>> {
        let mut options = Options {
            settings: Settings::new(),
            modes: vec![],
            folders: vec![],
            depfiles: vec![],
            operands: vec![],
        };
        let mut words = words.iter().copied().peekable();
        while let Some(word) = words.next().filter(|word| *word != b"--") {
            if word.len() < 2 || word[0] != b'-' {
                options.operands.push(word);
                continue;
            }
            let suited = FLAGS.iter().filter(|flag| flag.suits(command));
            let (flag, attached) = match suited
                .filter_map(|flag| Some((flag, flag.read(word)?)))
                .next()
            {
                Some(found) => found,
                None => return Err(wrong_usage!("unknown flag {}", path::Printable(word))),
            };
            let mut value = || {
                attached
                    .or_else(|| words.next())
                    .ok_or_else(|| wrong_usage!("{} lacks its value", flag.shown))
            };
            match flag.effect {
                Effect::Switch(switch) => environment.set(VARIABLES[switch as usize].1, b"1"),
                Effect::Mode(mode) => options.modes.push(mode),
                Effect::Folder => options.folders.push(value()?),
                Effect::Depfile => options.depfiles.push(value()?),
                Effect::Jobs => {
                    let count = attached.or_else(|| words.next_if(|next| limit("", next).is_ok()));
                    options.settings.jobs =
                        Some(limit("the number of jobs", count.unwrap_or(b"0"))?);
                }
            }
        }
        options.operands.extend(words);
        options.settings.trace_named = options.has(Mode::TraceNamed);
        read_variables(&mut options.settings, environment)?;
        Ok(options)
    }

    pub fn has(&self, mode: Mode) -> bool {
        self.modes.contains(&mode)
    }
}

fn read_variables(settings: &mut Settings, environment: &Environment) -> Result<()> {
    let is_ours =
        |name: &[u8]| name.starts_with(b"REDO_") || name == b"NO_COLOR" || name == b"TERM";
    for (name, value) in environment
        .pairs()
        .filter(|(name, value)| is_ours(name) && !value.is_empty())
    {
        match (std::str::from_utf8(name).unwrap_or(""), value) {
            ("REDO_JOBS", _) => settings.jobs_variable = Some(limit("REDO_JOBS", value)?),
            (_, b"0") => {}
            ("TERM", b"dumb") => [Switch::NoColor, Switch::NoStatus]
                .into_iter()
                .for_each(|switch| settings.set(switch)),
            (environment::TOP, _) => settings.top = Some(value),
            (environment::ROOT, _) => settings.root = Some(value),
            ("REDO_INODE_TRUST", b"ctime") => settings.trust = Trust::Ctime,
            ("REDO_INODE_TRUST", b"mtime") => settings.trust = Trust::Mtime,
            ("REDO_INODE_TRUST", b"none") => settings.trust = Trust::Nothing,
            (name @ "REDO_INODE_TRUST", _) => return wrong(name, value, "ctime, mtime or none"),
            ("REDO_MAKE", b"gmake") => settings.dialect = Dialect::Gmake,
            ("REDO_MAKE", b"fifo") => settings.dialect = Dialect::Fifo,
            ("REDO_MAKE", b"bmake") => settings.dialect = Dialect::Bmake,
            ("REDO_MAKE", b"none") => settings.dialect = Dialect::None,
            (name @ "REDO_MAKE", _) => return wrong(name, value, "gmake, fifo, bmake or none"),
            (name, _) => VARIABLES
                .iter()
                .filter(|(_, known)| *known == name)
                .for_each(|(switch, _)| settings.set(*switch)),
        }
    }
    if settings.has(Switch::NoTrust) {
        settings.trust = Trust::Nothing;
    }
    Ok(())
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::error::Fault;

    fn parse(line: &[u8]) -> Result<(Options<'_>, Environment)> {
        let mut environment = Environment { variables: vec![] };
        let words: Vec<&[u8]> = line.split(|&byte| byte == b' ').collect();
        Ok((
            Options::parse(Command::Ifchange, &words, &mut environment)?,
            environment,
        ))
    }

    #[test]
    fn the_tables_follow_their_enums() {
        assert!(VARIABLES
            .iter()
            .enumerate()
            .all(|(index, (switch, _))| *switch as usize == index));
        for (command, ..) in COMMANDS {
            assert_eq!(
                command.name().rsplit('-').next().unwrap(),
                format!("{command:?}").to_lowercase()
            );
        }
    }

    #[test]
    fn every_spelling_of_the_job_limit() {
        for (line, jobs, operands) in [
            ("-j 3 a", 3, 1),
            ("a -j3", 3, 1),
            ("--jobs=3", 3, 0),
            ("-jobs 3", 3, 0),
            ("-j=3 -- -j4", 3, 1),
            ("-j a", Limit::UNLIMITED.0, 1),
            ("-j0", Limit::UNLIMITED.0, 0),
        ] {
            let (options, _) = parse(line.as_bytes()).unwrap();
            assert_eq!(
                (options.settings.jobs, options.operands.len()),
                (Some(Limit(jobs)), operands),
                "{line}"
            );
        }
    }

    #[test]
    fn a_switch_becomes_a_variable() {
        let (options, environment) = parse(b"-no-progress -xx -depfile d").unwrap();
        assert!(options.settings.has(Switch::NoProgress) && options.settings.has(Switch::Trace));
        assert_eq!(
            (environment.get("REDO_TRACE"), &options.depfiles[..]),
            (Some(&b"1"[..]), &[&b"d"[..]][..])
        );
    }

    #[test]
    fn each_switch_has_the_variable_that_scripts_know_it_by() {
        for (flag, name, switch) in [
            ("-xx", "REDO_TRACE", Switch::Trace),
            ("-d", "REDO_DEBUG", Switch::Debug),
            ("-k", "REDO_LOGS", Switch::Logs),
            ("-s", "REDO_SILENT", Switch::Silent),
            ("--log-pid", "REDO_LOG_PID", Switch::LogPid),
            ("--no-progress", "REDO_NO_PROGRESS", Switch::NoProgress),
            ("--no-status", "REDO_NO_STATUS", Switch::NoStatus),
            ("--no-color", "NO_COLOR", Switch::NoColor),
            ("--keep-going", "REDO_KEEP_GOING", Switch::KeepGoing),
            ("--overwrite", "REDO_OVERWRITE", Switch::Overwrite),
            ("--shuffle", "REDO_SHUFFLE", Switch::Shuffle),
            (
                "--track-virtual",
                "REDO_TRACK_VIRTUAL",
                Switch::TrackVirtual,
            ),
        ] {
            let (_, mut environment) = parse(flag.as_bytes()).unwrap();
            assert_eq!(environment.get(name), Some(&b"1"[..]), "{flag}");
            let nested = Options::parse(Command::Ifchange, &[], &mut environment).unwrap();
            assert!(nested.settings.has(switch), "{name}");
        }
    }

    #[test]
    fn mutated_flags_are_taken_or_are_wrong_usage() {
        for line in [
            "-jx",
            "-j-1",
            "--x",
            "-kk",
            "-C",
            "--shuffle=1",
            "--last",
            "-j99999999999999999999999",
        ] {
            assert!(
                parse(line.as_bytes()).err().unwrap().fault() == Fault::Usage,
                "{line}"
            );
        }
        let mut random = crate::base::mix::Random::seeded(7);
        for _ in 0..20_000 {
            let line = random.mutate(b"-j 4 --jobs=2 -C dir --depfile=x -xx -keep-going t -- -u");
            match parse(&line) {
                Ok((options, _)) => assert_ne!(options.settings.jobs, Some(Limit(0))),
                Err(error) => assert!(error.fault() == Fault::Usage),
            }
        }
    }
}
