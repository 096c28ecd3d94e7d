//! Reading the command line and redo's variables into one `Options`.

use crate::base::{text, threads, Error, Printable, Result};
use crate::files::fingerprint::Trust;
use crate::flags::{self, Effect, Given, Group, Local};
use crate::run::environment::Environment;
use crate::run::makeflags::{Dialect, Mode};
use crate::run::pool_choice;
use crate::run::settings::{JobLimit, Settings, Switch, UNLIMITED};

const JOBS: &str = "REDO_JOBS";
const LOAD: &str = "REDO_LOAD";
const TRUST: &str = "REDO_INODE_TRUST";
const MAKE: &str = "REDO_MAKE";

/// The part of the command line that concerns this command alone.
#[derive(Default)]
pub struct Options {
    locals: Vec<Local>,
    /// From `-C`.
    pub folders: Vec<Vec<u8>>,
    pub depfiles: Vec<Vec<u8>>,
    pub operands: Vec<Vec<u8>>,
}

impl Options {
    /// The command takes the flags of these `groups`. Those that nested calls must know of are
    /// added to the `environment`, as variables.
    pub fn parse(
        groups: &[Group],
        words: Vec<Vec<u8>>,
        environment: &mut Environment,
    ) -> Result<(Options, Settings)> {
        let mut options = Options::default();
        let mut settings = Settings::default();
        let mut words = words.into_iter().peekable();
        while let Some(word) = words.next().filter(|word| word != b"--") {
            if word.len() < 2 || word[0] != b'-' {
                options.operands.push(word);
                continue;
            }
            let unknown = || Error::Usage(format!("unknown flag {}", Printable(&word)));
            for Given { effect, attached } in flags::read(groups, &word).ok_or_else(unknown)? {
                let attached = attached.map(<[u8]>::to_vec);
                let mut value = |shown: &str| {
                    let value = attached.clone().or_else(|| words.next());
                    value.ok_or_else(|| Error::Usage(format!("{shown} lacks its value")))
                };
                match effect {
                    Effect::Switch(switch) => {
                        environment.set(switch.0, b"1");
                        settings.has_k_flag |= switch == Switch::LOGS;
                    }
                    Effect::Local(local) => {
                        options.locals.push(local);
                        settings.has_flag_without_variable = true;
                    }
                    Effect::Nothing => {}
                    Effect::Depfile => options.depfiles.push(value("--depfile FILE")?),
                    Effect::Folder => options.folders.push(value("-C DIR")?),
                    Effect::Load => environment.set(LOAD, &value("-l LOAD")?),
                    Effect::Jobs => {
                        let count = attached.or_else(|| words.next_if(|next| is_job_limit(next)));
                        let count = count.as_deref().unwrap_or(b"0");
                        settings.jobs_flag = Some(job_limit("the number of jobs", count)?);
                        settings.has_flag_without_variable = true;
                    }
                }
            }
        }
        options.operands.extend(words);
        if groups.contains(&Group::Building) {
            match pool_choice::makeflags(environment).mode {
                Mode::Build => {}
                Mode::DryRun => options.locals.push(Local::DryRun),
                Mode::Question => options.locals.push(Local::Question),
            }
        }
        settings.trace_named.commands = options.has(Local::TraceCommands);
        settings.trace_named.lines = options.has(Local::TraceLines);
        read_variables(&mut settings, environment)?;
        Ok((options, settings))
    }

    pub fn has(&self, local: Local) -> bool {
        self.locals.contains(&local)
    }

    /// The command is to change nothing.
    pub fn only_pretends(&self) -> bool {
        self.has(Local::DryRun) || self.has(Local::Question)
    }

    /// The operands, or if there are none this one.
    pub fn operands_or(&self, default: &str) -> Vec<Vec<u8>> {
        if self.operands.is_empty() {
            vec![default.into()]
        } else {
            self.operands.clone()
        }
    }

    /// What follows each path in a list.
    pub fn path_end(&self) -> &'static [u8] {
        if self.has(Local::NulEnds) {
            b"\0"
        } else {
            b"\n"
        }
    }
}

fn wrong_value(what: &str, value: &[u8], wanted: &str) -> Box<Error> {
    let value = Printable(value);
    Error::Usage(format!("{what} must be {wanted}, not '{value}'")).into()
}

fn is_job_limit(word: &[u8]) -> bool {
    word == b"auto" || text::number::<i32>(word).is_some()
}

fn job_limit(what: &str, value: &[u8]) -> Result<JobLimit> {
    let count = match text::number::<i32>(value) {
        Some(0) => UNLIMITED,
        Some(count) => count as JobLimit,
        None if value == b"auto" => threads::usable_cpus() as JobLimit,
        None => return Err(wrong_value(what, value, "a number or auto")),
    };
    Ok(count.min(UNLIMITED))
}

fn read_variables(settings: &mut Settings, environment: &Environment) -> Result<()> {
    for &(name, _) in &environment.variables {
        if name.starts_with(b"REDO_") && environment.get_if_on(name).is_some() {
            settings.switches.push(Switch(name));
        }
    }
    // It is not ours, and by its convention 0 counts too.
    if !environment
        .get(Switch::NO_COLOR.0)
        .unwrap_or(b"")
        .is_empty()
    {
        settings.switches.push(Switch::NO_COLOR);
    }
    if environment.get("TERM") == Some(b"dumb") {
        settings.switches.push(Switch::NO_COLOR);
        settings.switches.push(Switch::NO_STATUS);
    }
    if let Some(value) = environment.get(JOBS).filter(|value| !value.is_empty()) {
        settings.jobs_variable = Some(job_limit(JOBS, value)?);
    }
    if let Some(value) = environment.get_if_on(LOAD) {
        let wrong = || wrong_value("-l or REDO_LOAD", value, "a number");
        settings.load_limit = Some(text::hundredths(value).ok_or_else(wrong)?);
    }
    if let Some(value) = environment.get_if_on(MAKE) {
        let wrong = || wrong_value(MAKE, value, Dialect::NAMES);
        settings.dialect = Some(Dialect::named(value).ok_or_else(wrong)?);
    }
    settings.trust = match environment.get_if_on(TRUST) {
        None | Some(b"ctime") => Trust::Ctime,
        Some(b"mtime") => Trust::Mtime,
        Some(b"none") => Trust::Nothing,
        Some(value) => return Err(wrong_value(TRUST, value, "ctime, mtime or none")),
    };
    if settings.has(Switch::NO_TRUST) {
        settings.trust = Trust::Nothing;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const IFCHANGE: &[Group] = &[Group::Building, Group::Judging, Group::Ifchange];

    fn parse(line: &[u8]) -> Result<(Options, Settings, Environment)> {
        let mut environment = Environment::default();
        let words = line
            .split(|&byte| byte == b' ')
            .map(<[u8]>::to_vec)
            .collect();
        let (options, settings) = Options::parse(IFCHANGE, words, &mut environment)?;
        Ok((options, settings, environment))
    }

    #[test]
    fn every_spelling_of_the_job_limit() {
        for (line, jobs, operands) in [
            ("-j 3 a", 3, 1),
            ("a -j3", 3, 1),
            ("--jobs=3", 3, 0),
            ("-jobs 3", 3, 0),
            ("-j=3 -- -j4", 3, 1),
            ("-j a", UNLIMITED, 1),
            ("-j0", UNLIMITED, 0),
            ("-kj3", 3, 0),
            ("-kj 3 a", 3, 1),
            ("-kj=3", 3, 0),
        ] {
            let (options, settings, _) = parse(line.as_bytes()).unwrap();
            assert_eq!(
                (settings.jobs_flag, options.operands.len()),
                (Some(jobs), operands),
                "{line}"
            );
        }
    }

    #[test]
    fn a_long_flag_may_have_one_dash() {
        let (options, settings, _) = parse(b"-no-progress -xx -log-pid -l1.5 -depfile d").unwrap();
        assert!([Switch::TRACE_ALL, Switch::LOG_PID, Switch::NO_PROGRESS]
            .iter()
            .all(|&it| settings.has(it)));
        assert!(!settings.has(Switch::LOGS) && !settings.has(Switch::DEBUG));
        assert_eq!(
            (settings.load_limit, options.depfiles),
            (Some(150), vec![b"d".to_vec()])
        );
    }

    #[test]
    fn joined_flags_end_at_one_that_takes_a_value() {
        let (options, settings, _) = parse(b"-kxxvCs=d").unwrap();
        assert!(settings.has(Switch::LOGS) && settings.has(Switch::TRACE_ALL));
        assert!(settings.trace_named.lines && !settings.has(Switch::SILENT));
        assert_eq!(options.folders, [b"s=d"]);
    }

    #[test]
    fn each_switch_has_the_variable_that_scripts_know_it_by() {
        for (flag, name, switch) in [
            ("-xx", "REDO_TRACE", Switch::TRACE_ALL),
            ("-d", "REDO_DEBUG", Switch::DEBUG),
            ("-k", "REDO_LOGS", Switch::LOGS),
            ("-s", "REDO_SILENT", Switch::SILENT),
            ("--log-pid", "REDO_LOG_PID", Switch::LOG_PID),
            ("--no-progress", "REDO_NO_PROGRESS", Switch::NO_PROGRESS),
            ("--no-status", "REDO_NO_STATUS", Switch::NO_STATUS),
            ("--no-color", "NO_COLOR", Switch::NO_COLOR),
            ("--no-cutoff", "REDO_NO_CUTOFF", Switch::NO_CUTOFF),
            ("--no-group", "REDO_NO_GROUP", Switch::NO_GROUP),
            ("--keep-going", "REDO_KEEP_GOING", Switch::KEEP_GOING),
            ("--overwrite", "REDO_OVERWRITE", Switch::OVERWRITE),
            ("--shuffle", "REDO_SHUFFLE", Switch::SHUFFLE),
            (
                "--track-virtual",
                "REDO_TRACK_VIRTUAL",
                Switch::TRACK_VIRTUAL,
            ),
        ] {
            let (.., mut environment) = parse(flag.as_bytes()).unwrap();
            assert_eq!(environment.get(name), Some(&b"1"[..]), "{flag}");
            let (_, nested) = Options::parse(IFCHANGE, vec![], &mut environment).unwrap();
            assert!(nested.has(switch), "{name}");
        }
    }

    #[test]
    fn mutated_flags_are_taken_or_are_wrong_usage() {
        for line in [
            "-jx",
            "-j-1",
            "--x",
            "-k-k",
            "-C",
            "--shuffle=1",
            "--last",
            "-j99999999999999999999999",
        ] {
            assert!(
                matches!(parse(line.as_bytes()), Err(error) if matches!(*error, Error::Usage(_))),
                "{line}"
            );
        }
        let mut random = crate::base::random::tests::Random(7);
        for _ in 0..20_000 {
            let line =
                random.mutate(b"-j 4 --jobs=2 -C dir --depfile=x -xx -l 2.5 -keep-going t -- -u");
            match parse(&line) {
                Ok((_, settings, _)) => assert_ne!(settings.jobs_flag, Some(0)),
                Err(error) => assert!(matches!(*error, Error::Usage(_))),
            }
        }
    }
}
