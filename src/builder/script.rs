//! Running one script: its arguments, its job file, what it prints, and how it ended.

use super::batch::Turn;
use super::session::Session;
use super::{interpreter, launcher};
use crate::base::clock::{self, Nanos};
use crate::base::error::{Context, Error, Result};
use crate::base::platform::Pid;
use crate::base::{disk, path, posix, random};
use crate::check::checker::Plan;
use crate::check::request::Request;
use crate::files::fingerprint::{self, Fingerprint, Kind};
use crate::files::names::{self, StateFile};
use crate::files::node::Node;
use crate::files::record::Relation;
use crate::files::store::{self, StartedRecord};
use crate::files::{rule, state_folder};
use crate::report::log::{Details, Log};
use crate::report::messages::Reporter;
use crate::report::relay::{Held, Relay};
use crate::report::status::Event;
use crate::run::chain::{Asking, Chain, Link};
use crate::run::declaration::{Declaration, Declarer, NamedFile};
use crate::run::environment;
use crate::run::job_file::{Job, JobFile};
use crate::run::settings::{Switch, Tracing};
use crate::run::this_process::Process;
use std::fs::File;
use std::os::unix::io::{AsRawFd, RawFd};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

/// A script that is about to run, with all that led to it.
pub struct Script<'a> {
    pub process: &'a Process,
    pub reporter: &'a Reporter,
    pub session: &'a Session,
    pub request: &'a Request<'a>,
    /// Who asked for the target.
    pub chain: &'a Chain,
    pub plan: &'a Plan,
    /// The rule's file as it is before the script starts.
    pub rule_seen: Fingerprint,
    pub turn: Option<&'a Turn<'a>>,
    /// It has just run to no avail: see `Step::RunAgain`.
    pub is_repeat: bool,
}

#[derive(Clone, Copy)]
pub enum ScriptKind<'a> {
    /// With the target's record, unless `.redo` cannot be written.
    Build(Option<&'a StartedRecord>),
    Trial,
}

pub struct Ended {
    pub status: ExitStatus,
    /// The rule, and then all that the script's calls have declared.
    pub declarations: Vec<Declaration>,
    pub stdout: File,
    /// No file that was written after the script began has an earlier timestamp than this.
    pub began: Nanos,
    pub duration: Nanos,
}

struct Running {
    child: Child,
    /// The way from the script's standard error, if that is relayed.
    stderr: Option<File>,
}

impl Script<'_> {
    pub fn target(&self) -> Node {
        self.plan.state.file
    }

    /// `$3`. A trial leaves no sign in the record by which the next build would wait for it if it
    /// were orphaned, so it has another.
    pub fn temporary(&self, kind: ScriptKind) -> Node {
        match kind {
            ScriptKind::Build(_) => self.target().with_suffix(names::TEMPORARY),
            ScriptKind::Trial => self.target().with_suffix(names::TRIAL_TEMPORARY),
        }
    }

    /// What the script prints is left in `held`, as far as it is grouped and not yet shown.
    pub fn run(&self, kind: ScriptKind, job_file: &mut JobFile, held: &mut Held) -> Result<Ended> {
        let rule = self.plan.rule;
        rule::refuse_planted(rule)?;
        disk::remove(self.temporary(kind).path)?;
        let mut declarations = self.declare_rule()?;
        let mut command = self.command(kind, job_file)?;
        let stdout = self.capture_file()?;
        command.stdout(stdout.try_clone().cannot("run", rule.path)?);
        let mut log = match kind {
            ScriptKind::Build(Some(_)) if self.process.settings.has(Switch::Logs) => {
                Some(Log::create(self.target())?)
            }
            _ => None,
        };
        self.process.verdicts.share()?;
        self.tell_status_line();

        let started = clock::now();
        let running = self.start(&mut command, kind, job_file);
        self.session.pass_turn(self.turn);
        let mut running = running?;
        let pid = running.child.id();
        let watched =
            self.session
                .interrupts
                .add_script(pid as Pid, self.target(), job_file.path());
        let (began, named) = match kind {
            ScriptKind::Build(Some(record)) => (record.began, record.name_script(pid as Pid)),
            _ => (started - fingerprint::tick(started), Ok(())),
        };
        let status = self.wait(&mut running, log.as_mut(), held);
        drop(watched);
        self.target().view().invalidate();
        let status = status.cannot("wait for", rule.path)?;
        named?;

        declarations.append(&mut job_file.declarations()?);
        if let Some(log) = log {
            let details = Details {
                command: &command,
                pid,
                started,
                status,
                declarations: &declarations,
            };
            log.finish(&details, self.session.durability())?;
        }
        Ok(Ended {
            status,
            declarations,
            stdout,
            began,
            duration: clock::now() - started,
        })
    }

    fn declare_rule(&self) -> Result<Vec<Declaration>> {
        let rule = self.plan.rule;
        let declarer = Declarer {
            target: self.target(),
            script_folder: rule.folder,
            here: rule.folder,
            root: self.process.root,
            verdicts: &self.process.verdicts,
        };
        let mut declarations = Vec::new();
        let named = NamedFile {
            file: rule,
            route: Default::default(),
            is_from_depfile: false,
        };
        declarer.add(&mut declarations, &named, Relation::Rule, self.rule_seen)?;
        Ok(declarations)
    }

    fn command(&self, kind: ScriptKind, job_file: &JobFile) -> Result<Command> {
        let (target, rule) = (self.target(), self.plan.rule);
        let settings = &self.process.settings;
        let is_named = self.request.depth == usize::from(self.request.is_for_extra);
        let mut tracing = if is_named {
            settings.trace_named
        } else {
            Tracing::default()
        };
        tracing.commands |= settings.has(Switch::TraceAll);

        let mut words = interpreter::command(rule, tracing, job_file.path())?;
        let name = target.relative_to(rule.folder);
        let stem = name[..name.len() - rule::extension(rule, target).len()].to_vec();
        words.extend([name, stem, self.temporary(kind).relative_to(rule.folder)]);
        let mut command = self
            .session
            .launcher
            .command(&words, rule.folder.path)
            .cannot("run", rule.path)?;
        command
            .env(environment::JOB, job_file.path())
            .env(environment::PARENT_TARGET, target.path);
        Ok(command)
    }

    /// A file with no name, for what the script prints. That may be large, so it lies beside the
    /// target if it can.
    fn capture_file(&self) -> Result<File> {
        let mut at = self.target().state_file(StateFile::Capture);
        let file = match disk::create(&at, 0o600) {
            Ok(file) => file,
            Err(_) if disk::exists(&at) => {
                state_folder::recreate_file(self.target(), StateFile::Capture, 0o600)?
            }
            Err(_) => {
                at = self.session.run.file(&random::unique_name());
                disk::create(&at, 0o600)?
            }
        };
        std::fs::remove_file(&at).cannot("remove", &at)?;
        Ok(file)
    }

    fn tell_status_line(&self) {
        let session = self.session;
        if !session.has_status_line() {
            return;
        }
        for file in self.turn.map(Turn::files_to_announce).unwrap_or_default() {
            let may_be_target = store::has_record(file) || !file.exists();
            if may_be_target && self.process.verdicts.recall(file).is_none() {
                session.tell(Event::Due, file);
            }
        }
        session.tell(Event::Started, self.target());
    }

    fn start(
        &self,
        command: &mut Command,
        kind: ScriptKind,
        job_file: &mut JobFile,
    ) -> Result<Running> {
        let launcher = &self.session.launcher;
        let rule = self.plan.rule;
        let mut job = self.job(kind)?;
        let _alone = launcher.start_alone();
        let mut stderr: Option<File> = None;
        if let ScriptKind::Trial = kind {
            command.stderr(Stdio::null());
        } else if let Some(pipe) = launcher.relay_pipe().cannot("make a pipe for", rule.path)? {
            job.relay = posix::identity(pipe.writer.as_raw_fd());
            command.stderr(pipe.writer);
            stderr = Some(pipe.reader);
        }
        let record_lock = match kind {
            ScriptKind::Build(Some(record)) => Some(
                posix::duplicate_for_children(record.locked_file().as_raw_fd())
                    .cannot("run", rule.path)?,
            ),
            _ => None,
        };
        job.record_lock = record_lock
            .as_ref()
            .map(|file| -> RawFd { file.as_raw_fd() });
        job_file.write(&job)?;
        match launcher::spawn(command) {
            Ok(child) => Ok(Running { child, stderr }),
            Err(error) => {
                let program = path::show("".as_ref(), command.get_program().as_ref());
                let cause = crate::base::error::describe(&error);
                Err(Error::Failed(format!(
                    "cannot run {rule} with {program}: {cause}"
                )))
            }
        }
    }

    fn job(&self, kind: ScriptKind) -> Result<Job> {
        let mut chain = self.chain.clone();
        chain.links.push(Link {
            target: self.target(),
            asking: Asking::Script,
        });
        Ok(Job {
            target: self.target().path.into(),
            folder: self.plan.rule.folder.path.into(),
            epoch: self.process.verdicts.epoch(),
            chain: chain.encode(),
            requests: self.request.ids(),
            is_trial: matches!(kind, ScriptKind::Trial),
            unrecorded_targets: self.unrecorded_targets()?,
            record_lock: None,
            relay: None,
            inherited: self.session.launcher.inherited.clone(),
        })
    }

    /// The files that the last record lists as targets, and that have since lost their records.
    fn unrecorded_targets(&self) -> Result<Vec<PathBuf>> {
        let mut lost: Vec<PathBuf> = Vec::new();
        for dependency in self
            .plan
            .state
            .own_record()
            .iter()
            .flat_map(|record| record.dependencies())
        {
            let seen = &dependency.seen;
            let had_no_file = seen.kind() == Kind::Unknown
                || (seen.kind() == Kind::OneBuild && seen.stat.inode == 0);
            if dependency.relation == Relation::Target && !had_no_file {
                let file = self.target().folder.resolve(&dependency.name)?;
                if !store::has_record(file) {
                    lost.push(file.path.into());
                }
            }
        }
        Ok(lost)
    }

    fn wait(
        &self,
        running: &mut Running,
        log: Option<&mut Log>,
        held: &mut Held,
    ) -> std::io::Result<ExitStatus> {
        let (pipe, showing) = match running.stderr.take().zip(self.session.launcher.showing) {
            Some(relayed) => relayed,
            None => return running.child.wait(),
        };
        let has_prefix = self.process.settings.has(Switch::LogPid);
        let relay = Relay {
            reporter: self.reporter,
            target: self.target(),
            depth: self.chain.links.len(),
            showing,
            prefix: if has_prefix {
                format!("[{}] ", running.child.id())
            } else {
                String::new()
            },
            log,
            held,
            make_file: &|| self.capture_file(),
        };
        relay.run(pipe, &mut running.child)
    }
}
