//! Running one script: its arguments, its job file, what it prints, and how it ended.

use super::gate::Gate;
use super::session::Session;
use super::{interpreter, launcher, outputs};
use crate::base::clock::{self, Nanos};
use crate::base::platform::Pid;
use crate::base::{disk, error, fail, path, posix, random, Context, Locked, Result};
use crate::check::checker::Plan;
use crate::check::guesses;
use crate::check::request::Request;
use crate::check::set_above;
use crate::files::fingerprint;
use crate::files::names::StateFile;
use crate::files::node::Node;
use crate::files::record::Record;
use crate::files::started_record::StartedRecord;
use crate::files::{rule, store, view};
use crate::report::log::{self, Log, Ran};
use crate::report::relay::{Held, Relay};
use crate::report::status::{self, Event};
use crate::run::chain::{Asking, Link};
use crate::run::declaration::Declaration;
use crate::run::environment;
use crate::run::epoch;
use crate::run::job_file::{Job, JobFile};
use crate::run::process::{is_on, process};
use crate::run::settings::{Switch, Tracing};
use std::fs::File;
use std::os::unix::io::AsRawFd;
use std::process::{Child, Command, ExitStatus};

/// A script that is about to run.
pub struct Script<'a> {
    pub plan: &'a Plan,
    pub request: &'a Request<'a>,
    pub session: &'a Session,
    /// The target's record, unless `.redo` cannot be written.
    pub started: Option<&'a StartedRecord>,
    pub job_file: &'a mut JobFile,
}

pub struct Ended {
    pub status: ExitStatus,
    /// All that the script's calls have declared.
    pub declarations: Vec<Declaration>,
    pub stdout: File,
    /// It has succeeded with no output, but has written to `$1` itself.
    pub has_written_in_place: bool,
    /// No file that was written after the script began has an earlier timestamp than this.
    pub began: Nanos,
    pub duration: Nanos,
}

impl Script<'_> {
    /// What the script prints is left in `held`, as far as it is grouped and not yet shown.
    pub fn run(mut self, gate: &Gate, held: &mut Held) -> Result<Ended> {
        let (target, rule, session) = (self.plan.look.file, self.plan.rule, self.session);
        rule::refuse_planted(rule)?;
        disk::remove(outputs::temporary(target).path)?;
        let trace_of_folder = outputs::trace_of_folder(&self.plan.look);
        let mut command = self.command()?;
        let stdout = capture_file(target, session)?;
        command.stdout(stdout.try_clone().cannot("run", rule.path)?);
        let has_log = self.started.is_some() && is_on(Switch::LOGS);
        let mut log = has_log.then(|| Log::create(target)).transpose()?;
        guesses::share_verdicts()?;
        status::tell(Event::Started, target);

        let started = clock::now();
        let running = self.start(&mut command);
        session.let_others_go_on(gate);
        let (mut child, stderr) = running?;
        let pid = child.id();
        let job_file = &self.job_file.lock.path;
        let watched = session.interrupts.add_script(pid as Pid, target, job_file);
        let named = self.started.map(|record| record.name_script(pid as Pid));
        let status = match stderr.zip(session.launcher.showing) {
            None => child.wait(),
            Some((pipe, showing)) => {
                let relay = Relay {
                    target,
                    depth: self.request.chain().links.len(),
                    showing,
                    pid,
                    log: log.as_mut(),
                    held,
                    make_file: &|| capture_file(target, session),
                };
                relay.run(pipe, &mut child)
            }
        };
        drop(watched);
        view::invalidate();
        let status = status.cannot("wait for", rule.path)?;
        named.transpose()?;

        let declarations = self.job_file.declarations()?;
        if let Some(log) = log {
            let ran = Ran {
                pid,
                started,
                status,
            };
            let details = log::details(&command, ran, &declarations);
            log.finish(&details)?;
        }
        let has_written_in_place = status.success()
            && !outputs::has_any(target, &stdout)
            && outputs::has_written_in_place(&self.plan.look, trace_of_folder)?;
        let by_the_clock = started - fingerprint::tick(started);
        Ok(Ended {
            status,
            declarations,
            stdout,
            has_written_in_place,
            began: self.started.map_or(by_the_clock, |it| it.began),
            duration: clock::now() - started,
        })
    }

    fn command(&self) -> Result<Command> {
        let (target, rule) = (self.plan.look.file, self.plan.rule);
        let job_file = &self.job_file.lock.path;
        // The command named this target, or one of its extra outputs, which is one level up.
        let is_named = self.request.depth == usize::from(self.request.named_extra().is_some());
        let mut tracing = process().settings.trace_named;
        if !is_named {
            tracing = Tracing::default();
        }
        tracing.commands |= is_on(Switch::TRACE_ALL);

        let mut words = interpreter::command(rule, tracing, job_file)?;
        let name = target.relative_to(rule.folder);
        let stem = name[..name.len() - rule::extension(rule, target).len()].to_vec();
        words.extend([
            name,
            stem,
            outputs::temporary(target).relative_to(rule.folder),
        ]);
        let command = self.session.launcher.command(&words, rule.folder.path);
        let mut command = command.cannot("run", rule.path)?;
        command.env(environment::JOB, job_file);
        command.env(environment::PARENT_TARGET, target.path);
        Ok(command)
    }

    /// Returns the child, and the way from its standard error if that is relayed.
    fn start(&mut self, command: &mut Command) -> Result<(Child, Option<File>)> {
        let (launcher, rule) = (&self.session.launcher, self.plan.rule);
        let mut job = self.job()?;
        let _alone = launcher::STARTING.locked();
        let mut stderr: Option<File> = None;
        if let Some(pipe) = launcher.relay_pipe().cannot("make a pipe for", rule.path)? {
            job.relay = posix::identity(pipe.writer.as_raw_fd()).unwrap_or(0);
            command.stderr(pipe.writer);
            stderr = Some(pipe.reader);
        }
        let locked = self.started.map(|it| it.locked_file().as_raw_fd());
        let record_lock = locked.map(posix::duplicate_for_children).transpose();
        let record_lock = record_lock.cannot("run", rule.path)?;
        job.record_lock = record_lock.as_ref().map_or(0, File::as_raw_fd);
        self.job_file.write(&job)?;
        match launcher::spawn(command) {
            Ok(child) => Ok((child, stderr)),
            Err(error) => {
                let program = path::show("".as_ref(), command.get_program().as_ref());
                let cause = error::describe(&error);
                fail!("cannot run {rule} with {program}: {cause}")
            }
        }
    }

    fn job(&self) -> Result<Job> {
        let target = self.plan.look.file;
        let mut job = Job::new(target, self.plan.rule);
        job.epoch = epoch::current();
        job.chain = self.request.chain();
        let asking = Asking::Script;
        job.chain.links.push(Link { target, asking });
        job.guess = self.request.guess();
        job.beginning = set_above::beginning(self.session.run, &self.session.launcher.environment)?;
        job.requests = self.request.ids();
        job.stale_below = self.plan.reason.stale_below();
        job.inherited = self.session.launcher.inherited.clone();
        let unrecorded = |record: &Record| store::unrecorded_targets(target, record);
        for it in self
            .plan
            .look
            .records
            .own_record()
            .map_or(Vec::new(), unrecorded)
        {
            job.unrecorded_targets.push(target.named(&it.name)?);
        }
        Ok(job)
    }
}

/// A file with no name, for what a script prints. That may be large, so it lies beside the target
/// if it can.
fn capture_file(target: Node, session: &Session) -> Result<File> {
    let mut at = target.state_file(StateFile::Capture);
    let file = match disk::create(&at, 0o600) {
        Ok(file) => file,
        Err(_) if disk::exists(&at) => disk::remove(&at).and_then(|()| disk::create(&at, 0o600))?,
        Err(_) => {
            at = session.run.file(&random::unique_name());
            disk::create(&at, 0o600)?
        }
    };
    std::fs::remove_file(&at).cannot("remove", &at)?;
    Ok(file)
}
