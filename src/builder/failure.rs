//! Telling the user what failed: once, and with who asked for it.

use crate::base::clock::Nanos;
use crate::base::{disk, fail, path, posix, signal, terminal, Error, Result};
use crate::check::checker::Plan;
use crate::files::node::Node;
use crate::files::record::{Dependency, FailedAhead, Record};
use crate::files::{fingerprint, names};
use crate::report::messages::{self, Colour};
use crate::report::relay::Held;
use crate::report::stderr_fifo::rows;
use crate::run::chain::{self, Asking, Chain};
use crate::run::journal::{Entry, Told};
use crate::run::process::{is_on, process};
use crate::run::run_folder;
use crate::run::settings::Switch;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

/// What the user is told of a failure.
pub struct Complaint {
    pub message: String,
    /// It may have failed because it is a source now.
    pub may_be_a_source: bool,
}

/// Prints what the target's script has printed, and then the `complaint` with who asked.
pub fn report(target: Node, complaint: &Complaint, chain: &Chain, held: &mut Held) {
    let mut heading = String::new();
    if !held.is_empty() {
        heading = messages::progress_line(Colour::Red, target, chain.links.len(), "error");
    }
    let mut footing = messages::line(Colour::Red, "redo:", &complaint.message);
    let is_told = |told: &Told| told.last_lines.starts_with(footing.as_bytes());
    if signal::received().is_some() || told_of(&[target]).iter().any(is_told) {
        return held.print(&heading, "");
    }
    if !chain.links.is_empty() {
        footing += &format!("  asked for by {}\n", chain::arrows(&chain.targets(), 12));
    }
    if complaint.may_be_a_source {
        footing += &format!("  if {target} is a source now, run `redo-cleanup forget {target}`\n");
    }
    held.print(&heading, &footing);
    let mut is_first = true;
    if let Some(run) = run_folder::get() {
        is_first = run.journal.summary().told.is_empty();
        let last_lines = [&held.tail, footing.as_bytes()].concat();
        let told = Entry::Told(target, messages::destination(), &last_lines);
        run.journal.add(told);
    }
    if is_first && process().settings.has_k_flag && !is_on(Switch::KEEP_GOING) {
        messages::note("-k keeps logs; to go on after a failure, use --keep-going");
    }
}

/// The failures that the `failed` targets come down to, as far as they were told where this
/// process's messages go.
fn told_of(failed: &[Node]) -> Vec<Told> {
    let destination = messages::destination();
    let summary = match run_folder::get() {
        Some(run) => run.journal.summary(),
        None => return Vec::new(),
    };
    let mut blamed = failed.to_vec();
    // A failure is passed on after it has happened.
    for (by, of) in summary.passed_on.iter().rev() {
        if blamed.contains(by) {
            blamed.push(*of);
        }
    }
    let is_blamed = |told: &&Told| told.destination == destination && blamed.contains(&told.target);
    summary.told.iter().filter(is_blamed).cloned().collect()
}

/// A script that only passes on what `failed` in its last call has nothing to add, if the user could
/// see that.
pub fn of_script(plan: &Plan, status: ExitStatus, failed: &[Node]) -> Error {
    // This is how sh, make and xargs say that something they ran has failed.
    let passes_it_on = matches!(status.code(), Some(1 | 2 | 123)) && !told_of(failed).is_empty();
    if let Some(run) = run_folder::get().filter(|_| passes_it_on) {
        for &target in failed {
            run.journal.add(Entry::PassedOn(plan.look.file, target));
        }
        return Error::Reported;
    }
    let (rule, signal) = (plan.rule, status.signal().unwrap_or(0));
    Error::Failed(match status.code() {
        Some(code) => format!("{rule} exited with status {code}"),
        None => format!("{rule} was killed by signal {signal}"),
    })
}

/// Names the failures that made the run fail, if other output has followed them. If that has pushed
/// them off a terminal, it first shows as much of them again as fits.
pub fn recall_at_the_end(failed: &[Node]) {
    const MOST_NAMED: usize = 20;
    /// For this function's line, the closing line, and the prompt.
    const ROWS_TO_COME: usize = 3;
    let told = told_of(failed);
    let printed = run_folder::get().map_or(0, |run| run.journal.summary().rows);
    let (first, last) = match (told.first(), told.last()) {
        (Some(first), Some(last)) if printed > first.rows => (first, last),
        _ => return,
    };
    if let Some(size) = terminal::size(posix::STDERR) {
        let room = usize::from(size.rows).saturating_sub(ROWS_TO_COME);
        let all: usize = told.iter().map(|it| 1 + rows(&it.last_lines)).sum();
        let wanted = if all <= room { first } else { last };
        if printed > wanted.rows && printed - wanted.rows + rows(&wanted.last_lines) > room {
            messages::tell(&as_much_as_fits(&told, room));
        }
    }
    let mut names: Vec<String> = Vec::new();
    for name in told.iter().map(|it| it.target.to_string()) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    let mut list = names[..names.len().min(MOST_NAMED)].join(", ");
    if names.len() > MOST_NAMED {
        list += &format!(" and {} more", names.len() - MOST_NAMED);
    }
    messages::error("redo", &format!("failed: {list}"));
}

/// The end of the failures' messages, in so many rows, each under its target's name.
fn as_much_as_fits(told: &[Told], room: usize) -> Vec<u8> {
    let mut text: Vec<u8> = Vec::new();
    for told in told.iter().rev() {
        let heading = messages::progress_line(Colour::Red, told.target, 0, "error, again");
        let lines: Vec<&[u8]> = told.last_lines.split_inclusive(|&it| it == b'\n').collect();
        let from = |start: usize| [heading.as_bytes(), &lines[start..].concat(), &text].concat();
        let mut choices = (0..lines.len()).map(from);
        text = choices.find(|it| rows(it) <= room).unwrap_or(text.clone());
    }
    text
}

/// For the record of a `target` that has failed: the script that it was built ahead of, if any.
pub fn ahead_of(target: Node, chain: &Chain, began: Nanos) -> Option<FailedAhead> {
    let link = chain.links.iter().rfind(|it| it.asking == Asking::Guess)?;
    let parent = link.target.relative_to(target.folder);
    Some(FailedAhead { parent, began })
}

/// The script has succeeded with the inputs in `new`. If it failed on the same ones when it was
/// built ahead of a script that is now running, then it needs something from that script.
pub fn advise_on_cutoff(plan: &Plan, new: &Record, chain: &Chain) {
    let target = plan.look.file;
    let (old, ahead) = match plan.look.record().map(|it| (it, &it.failed_ahead)) {
        Some((old, Some(ahead))) => (old, ahead),
        _ => return,
    };
    // The script that failed may not have got to declare them all.
    let is_same = |now: &Dependency| match old.dependencies().find(|then| then.name == now.name) {
        Some(then) => then.seen.is_like(&now.seen),
        None => !fingerprint::is_since(now.seen.stat.ctime, ahead.began),
    };
    let has_same_inputs = new.dependencies().all(is_same) && old.variables == new.variables;
    match target.named(&ahead.parent) {
        Ok(parent) if has_same_inputs && chain.is_running(parent) => messages::note(&format!(
            "{target} failed when the script of {parent} was not running, and succeeds now that it \
             is; move what it needs into its own rule, or use --no-cutoff"
        )),
        _ => {}
    }
}

pub fn no_rule(file: Node) -> Error {
    let mut message = format!("no rule to build {file}, and it does not exist");
    if file.name.ends_with(b"\r") {
        message +=
            "; its name ends in a carriage return, so it may come from a file with CRLF line ends";
    }
    Error::Failed(message)
}

/// Refuses what cannot be a target, before anything is made for it.
pub fn refuse_bad_name(file: Node) -> Result<()> {
    if names::is_reserved(file.name) || file.name == b"." || file.folder.is_state_folder() {
        fail!("refusing to build {file}: redo uses that name itself");
    }
    let suffix = names::TEMPORARY;
    if disk::is_too_long(&path::with_suffix(file.path, suffix)) {
        fail!("refusing to build {file}: with {suffix} added, its name is too long for the filesystem");
    }
    Ok(())
}
