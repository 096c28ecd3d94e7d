//! `redo` and `redo-ifchange`.

use super::listed::{Listed, Listing};
use crate::base::{clock, fail, posix, random, text, Error, Map, Printable, Result};
use crate::builder::declarer::{self, files_of, Declarer, NamedFile};
use crate::builder::{outputs, scheduler, session};
use crate::check::guesses;
use crate::check::request::Demand;
use crate::check::verdict::{Outcome, Role, Verdict};
use crate::check::{links, lost_records, members};
use crate::files::node::Node;
use crate::files::record::{Relation, Setup};
use crate::files::view;
use crate::report::messages;
use crate::run::declaration::{Declaration, NamedBy};
use crate::run::environment;
use crate::run::epoch;
use crate::run::job_file::Job;
use crate::run::process::{self, calling_job, is_on, process};
use crate::run::settings::Switch;

/// What the arguments of `redo-ifchange` name.
struct Arguments<'a> {
    operands: &'a [Vec<u8>],
    listings: Vec<Listing>,
}

impl<'a> Arguments<'a> {
    fn read(operands: &'a [Vec<u8>], depfiles: &[Vec<u8>]) -> Result<Arguments<'a>> {
        let listings = depfiles.iter().map(|name| Listing::read(name));
        let listings = listings.collect::<Result<Vec<Listing>>>()?;
        Ok(Arguments { operands, listings })
    }

    fn resolve(&self) -> Result<Listed> {
        let mut listed = Listed {
            wanted: declarer::resolve(self.operands.iter().map(Vec::as_slice), NamedBy::Script)?,
            ..Listed::default()
        };
        for listing in &self.listings {
            listing.resolve(&mut listed)?;
        }
        Ok(listed)
    }

    /// Declares the depfiles themselves, and the variables that they list.
    fn declare_depfiles(self, job: &Job, declarations: &mut Vec<Declaration>) -> Result<()> {
        for Listing { spelled, depfile } in self.listings {
            let file = process().here.resolve(&spelled)?;
            declarations.push(Declaration::Depfile(job.target.name_for(file)));
            let names = depfile
                .variables
                .into_iter()
                .filter(|it| environment::is_identifier(it));
            declarations.extend(names.map(Declaration::Variable));
        }
        Ok(())
    }
}

/// The files that a call with these arguments would bring up to date.
pub fn wanted_files(operands: &[Vec<u8>], depfiles: &[Vec<u8>]) -> Result<Vec<Node>> {
    Ok(files_of(
        &Arguments::read(operands, depfiles)?.resolve()?.wanted,
    ))
}

/// `redo install DESTDIR=x` would install as if the variable were not set. `command` is the name
/// that this one goes by.
pub fn refuse_assignments(command: &str, operands: &[Vec<u8>]) -> Result<()> {
    for operand in operands {
        let name = text::split_once(operand, b'=').map_or(&b""[..], |(name, _)| name);
        if environment::is_identifier(name) {
            let file = process().here.resolve(operand)?;
            // A `default.do` matches every name, but may well mean one like this.
            let has_rule = process().rules.find(file)?.is_some() || links::is_buildable(file)?;
            if !file.exists() && !has_rule {
                let operand = Printable(operand);
                fail!("{operand} is no file, and has no rule; to set a variable, put it first: {operand} {command} ...");
            }
        }
    }
    Ok(())
}

pub fn redo(targets: &[Vec<u8>]) -> Result<()> {
    let mut targets = targets.to_vec();
    if is_on(Switch::SHUFFLE) {
        random::shuffle(&mut targets);
    }
    // `redo` records no dependency, so its call has no name.
    make_call(b"", &mut |outcomes, _| {
        for spelled in &targets {
            let target = process().here.resolve(spelled)?;
            process::declare(&Vec::from_iter(asked(target, clock::now())))?;
            outcomes.append(&mut scheduler::build(&[target], Demand::Run));
            if !is_on(Switch::KEEP_GOING) && !outcomes.iter().all(Outcome::is_up_to_date) {
                break;
            }
            if calling_job().is_none() {
                epoch::end();
            }
        }
        Ok(())
    })
}

pub fn ifchange(operands: &[Vec<u8>], depfiles: &[Vec<u8>], demand: Demand) -> Result<()> {
    let first: &[u8] = match depfiles.iter().chain(operands).next() {
        Some(first) if first.is_empty() => b"-",
        Some(first) => first,
        None => return Ok(()),
    };
    make_call(first, &mut |outcomes, declarations| {
        let (asked_at, generation) = (clock::now(), view::generation());
        let arguments = Arguments::read(operands, depfiles)?;
        let mut listed = arguments.resolve()?;
        *outcomes = update(&listed.wanted, demand);
        if view::generation() != generation {
            declarations.extend(undercuts(&listed.wanted));
        }
        // A script may have changed a symlink on the way to one of them.
        if view::generation() != generation && outcomes.iter().all(Outcome::is_up_to_date) {
            let before = files_of(&listed.wanted);
            listed = arguments.resolve()?;
            if files_of(&listed.wanted) != before {
                *outcomes = update(&listed.wanted, Demand::IfStale);
            }
        }
        for warning in &listed.warnings {
            messages::warning(warning);
        }
        match calling_job() {
            Some(job) => {
                declare_files(job, &listed, outcomes, asked_at, declarations)?;
                arguments.declare_depfiles(job, declarations)?;
            }
            None => {
                let sources = listed
                    .wanted
                    .iter()
                    .zip(outcomes)
                    .filter(|(_, it)| is_source(it));
                lost_records::search(&sources.map(|(it, _)| it.file).collect::<Vec<Node>>());
            }
        }
        Ok(())
    })
}

/// To ask for a member may have had its folder replaced: the one that the script stands in, or one
/// that no longer holds a file which the script has read.
fn undercuts(named: &[NamedFile]) -> Option<Declaration> {
    let job = calling_job()?;
    let has_gone = |it: &NamedFile| it.named_by == NamedBy::Depfile && !it.file.exists();
    let mut hit = named
        .iter()
        .filter(|it| view::is_current_folder_gone() || has_gone(it));
    let folder = hit.find_map(|it| members::rebuilt_around(it.file))?;
    Some(Declaration::Undercut(job.target.name_for(folder)))
}

/// Whether the script has written some of its output, and so has read some of its input.
fn has_begun_its_output(job: &Job) -> bool {
    let stdout = posix::duplicate(posix::STDOUT).and_then(|it| it.metadata());
    matches!(stdout, Ok(it) if it.is_file() && it.len() > 0)
        || outputs::temporary(job.target).exists()
}

/// Says what came of each file, and what the calling script is to be told.
type Work<'a> = dyn FnMut(&mut Vec<Outcome>, &mut Vec<Declaration>) -> Result<()> + 'a;

/// The script's builder is told when the call begins and ends. If it never ends, through an error or
/// a kill, the script's target is never up to date.
fn make_call(name: &[u8], work: &mut Work) -> Result<()> {
    if is_on(Switch::LOGS) {
        messages::pass_the_relay();
    }
    process::declare(&[Declaration::Began(clock::now(), name.into())])?;
    let mut outcomes: Vec<Outcome> = Vec::new();
    let mut declarations: Vec<Declaration> = Vec::new();
    let result = work(&mut outcomes, &mut declarations);
    let failed: Vec<Node> = outcomes.iter().filter_map(Outcome::failure).collect();
    // Getting a job slot back is part of the wait.
    session::close(&failed);
    result?;

    let has_succeeded = outcomes.iter().all(Outcome::is_up_to_date);
    if let Some(job) = calling_job() {
        declarations.push(Declaration::Ended(clock::now(), name.into()));
        let declare_failed = |it: &Node| Declaration::Failed(it.relative_to(job.target.folder));
        declarations.extend(failed.iter().map(declare_failed));
        if failed.is_empty() && !has_succeeded {
            declarations.push(Declaration::Stopped);
        }
        guesses::share_verdicts()?;
        process::declare(&declarations)?;
    }
    if !has_succeeded {
        return Err(Error::Reported.into());
    }
    Ok(())
}

/// A file is updated once, however often it is named.
fn update(named: &[NamedFile], demand: Demand) -> Vec<Outcome> {
    let mut files = files_of(named);
    let mut places: Map<Node, usize> = Map::default();
    places.reserve(files.len());
    files.retain(|&file| {
        let next = places.len();
        *places.entry(file).or_insert(next) == next
    });
    let outcomes = scheduler::build(&files, demand);
    let outcome = |name: &NamedFile| outcomes[places[&name.file]].clone();
    named.iter().map(outcome).collect()
}

/// Declares the call with its files, and then a second with their referents, if they have any.
fn declare_calls(job: &Job, declarer: Declarer, declarations: &mut Vec<Declaration>) {
    let environment = &process().environment;
    let has_own_environment = environment.digest() != job.inherited.environment_digest;
    let mut all = declarer.files.iter().chain(&declarer.referents);
    let needs_variables = has_own_environment && all.any(|it| it.relation.is_built());
    let setup = Setup {
        has_own_environment,
        has_own_umask: process().umask != job.inherited.umask,
        has_own_flags: process().settings.has_flag_without_variable,
        ..Setup::default()
    };
    let for_referents = Setup {
        is_for_referents: true,
        ..setup.clone()
    };
    for (setup, files) in [(setup, declarer.files), (for_referents, declarer.referents)] {
        if files.is_empty() {
            continue;
        }
        declarations.push(Declaration::Call(setup));
        if needs_variables {
            let variables = environment.hashes().into_iter();
            declarations.extend(variables.map(|it| Declaration::Passed(it.value, it.name)));
        }
        declarations.extend(files.into_iter().map(Declaration::File));
    }
    let variables = declarer.variables.into_iter();
    declarations.extend(variables.map(Declaration::VariableBelow));
}

fn declare_files(
    job: &Job,
    listed: &Listed,
    outcomes: &[Outcome],
    asked_at: clock::Nanos,
    declarations: &mut Vec<Declaration>,
) -> Result<()> {
    let mut declarer = Declarer::new(job.target, job.rule, process().here);
    declarer.files.reserve(listed.wanted.len());
    let has_member = outcomes
        .iter()
        .filter_map(Outcome::verdict)
        .any(|it| it.role == Role::Member);
    let is_late = has_member && has_begun_its_output(job);
    for (name, outcome) in listed.wanted.iter().zip(outcomes) {
        let relation = outcome
            .verdict()
            .map_or(Relation::Target, Verdict::relation);
        if relation == Relation::Target {
            declarations.extend(asked(name.file, asked_at));
        }
        // Rules for other redos name their headers after the compiler has read them, as sources.
        if relation == Relation::Member && is_late {
            let late = NamedFile::new(name.file, name.route.clone(), NamedBy::Depfile);
            declarer.add(&late, relation, outcome.verdict())?;
        } else {
            declarer.add(name, relation, outcome.verdict())?;
        }
    }
    for name in &listed.gone {
        declarer.add_absent(name)?;
    }
    declare_calls(job, declarer, declarations);
    Ok(())
}

/// For the calling script's log, if one is kept.
fn asked(target: Node, at: clock::Nanos) -> Option<Declaration> {
    let job = calling_job().filter(|_| is_on(Switch::LOGS))?;
    Some(Declaration::Asked(at, job.target.name_for(target)))
}

fn is_source(outcome: &Outcome) -> bool {
    matches!(outcome.verdict(), Some(verdict) if verdict.role == Role::Source)
}
