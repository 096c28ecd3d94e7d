//! Telling the user what failed: once, and with who asked for it.

use crate::base::error::{fail, Error, Result};
use crate::base::{path, platform, signal};
use crate::files::names;
use crate::files::node::Node;
use crate::report::messages::{Colour, Reporter};
use crate::report::relay::Held;
use crate::run::chain::{Arrows, Asking, Chain};
use crate::run::failure_journal::{Entry, Summary};
use crate::run::run_folder::RunFolder;
use crate::run::settings::Switch;
use crate::run::this_process::Process;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

pub(super) struct Report<'a> {
    pub process: &'a Process,
    pub reporter: &'a Reporter,
    /// `None` while this process has had no script to run.
    pub run: Option<&'a RunFolder>,
}

impl Report<'_> {
    /// The run's name for the deed of printing a failure where this process's messages go.
    fn telling(&self) -> String {
        format!(
            "tell of a failure on {}",
            self.reporter.destination_identity().unwrap_or(0)
        )
    }

    /// Prints what the target's script has printed, and then the `error`.
    pub fn print(&self, target: Node, error: &Error, chain: &Chain, held: Held) {
        let reporter = self.reporter;
        let is_news = !matches!(error, Error::Reported) && signal::received().is_none();
        let heading = if held.is_empty() {
            String::new()
        } else {
            reporter.progress_line(Colour::Red, target, chain.links.len(), "failed")
        };
        if !is_news {
            if let (Some(run), false) = (self.run, held.is_empty()) {
                run.journal.note_output();
            }
            return held.print(reporter, &heading, "");
        }
        let message = error.message(&target.view().origin) + &who_asked(chain);
        held.print(reporter, &heading, &reporter.error_line("redo", &message));
        let settings = &self.process.settings;
        if self.tell_the_run(target) && settings.has_k_flag && !settings.has(Switch::KeepGoing) {
            reporter.note("-k keeps logs; to go on after a failure, use --keep-going");
        }
    }

    /// Returns whether this is the first failure that has been printed here.
    fn tell_the_run(&self, target: Node) -> bool {
        let joined = self
            .process
            .caller
            .as_ref()
            .and_then(|caller| RunFolder::join(caller.run_folder()).ok());
        let run = match self.run.or(joined.as_ref()) {
            Some(run) => run,
            None => return true,
        };
        run.journal.note_output();
        run.journal.add(&Entry::Failure(target.to_string()));
        run.is_first_to(&self.telling())
    }

    /// A script that only passes on the failure of its last call has nothing to add, if the user
    /// could see that failure.
    pub fn error_of_script(&self, rule: Node, status: ExitStatus, ends_in_failure: bool) -> Error {
        // This is how sh, make and xargs say that something they ran has failed.
        let passes_it_on = ends_in_failure && matches!(status.code(), Some(1 | 2 | 123));
        if passes_it_on && matches!(self.run, Some(run) if run.has_done(&self.telling())) {
            return Error::Reported;
        }
        Error::Failed(match status.code() {
            Some(code) => format!("{rule} exited with status {code}"),
            None => format!(
                "{rule} was killed by signal {}",
                status.signal().unwrap_or(0)
            ),
        })
    }
}

/// The lines that follow an error's own.
fn who_asked(chain: &Chain) -> String {
    let mut lines = String::new();
    if !chain.links.is_empty() {
        lines += &format!(
            "\n  asked for by {}",
            Arrows {
                targets: &chain.targets(),
                most: 12
            }
        );
    }
    if let Some(link) = chain
        .links
        .iter()
        .rfind(|link| link.asking == Asking::Guess)
    {
        lines += &format!(
            "\n  the script of {} was not running: this was built ahead of it, from its record; \
             --no-cutoff runs it first",
            link.target
        );
    }
    lines
}

/// Names the targets that failed, if their errors are no longer the last thing on the screen.
pub(super) fn print_last_lines(summary: &Summary, reporter: &Reporter) {
    const MOST_NAMED: usize = 20;
    if !summary.has_output_after_failure {
        return;
    }
    let mut names: Vec<&str> = Vec::new();
    for name in &summary.failures {
        if !names.contains(&name.as_str()) {
            names.push(name);
        }
    }
    let mut list = names[..names.len().min(MOST_NAMED)].join(", ");
    if names.len() > MOST_NAMED {
        list += &format!(" and {} more", names.len() - MOST_NAMED);
    }
    reporter.error("redo", &format!("failed: {list}"));
}

pub(super) fn no_rule(file: Node) -> Error {
    let hint = if file.name.ends_with(b"\r") {
        "; its name ends in a carriage return, so it may come from a file with CRLF line ends"
    } else {
        ""
    };
    Error::Failed(format!(
        "no rule to build {file}, and it does not exist{hint}"
    ))
}

/// Refuses what cannot be a target, before anything is made for it.
pub fn refuse_bad_name(file: Node) -> Result<()> {
    const SURELY_SHORT_ENOUGH: usize = 100;
    if names::is_reserved(file.name) || file.name == b"." || file.folder.is_state_folder() {
        fail!("refusing to build {file}: redo uses that name itself");
    }
    if file.name.len() > SURELY_SHORT_ENOUGH {
        let looked = std::fs::symlink_metadata(path::with_suffix(file.path, names::TEMPORARY));
        if matches!(looked, Err(error) if error.raw_os_error() == Some(platform::ENAMETOOLONG)) {
            fail!(
                "refusing to build {file}: with {} added, its name is too long for the filesystem",
                names::TEMPORARY
            );
        }
    }
    Ok(())
}
