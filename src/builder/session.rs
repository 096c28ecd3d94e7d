//! What a process needs in order to run scripts. None of it exists until the first one is due, so
//! that a call on sources, or a run with nothing to do, pays for none of it.

use super::batch::Turn;
use super::interrupt::Interrupts;
use super::launcher::Launcher;
use super::own_binary::OwnBinary;
use super::{failure, fd_limit, lost_records};
use crate::base::error::{Context, Result};
use crate::base::threads::{self, Locked};
use crate::base::{clock, posix, signal, terminal};
use crate::check::request::Request;
use crate::files::group_sync::Syncer;
use crate::files::node::Node;
use crate::files::sync::Durability;
use crate::report::messages::Reporter;
use crate::report::relay::Showing;
use crate::report::status::{Event, StatusLine};
use crate::report::stderr_fifo::ConsoleServer;
use crate::run::environment::Environment;
use crate::run::failure_journal::Entry;
use crate::run::job_file::{Caller, Inherited, PoolAddress};
use crate::run::jobserver::{Pool, Slot};
use crate::run::pool_choice::{self, PoolChoice, Source};
use crate::run::run_folder::RunFolder;
use crate::run::settings::{Settings, Switch, UNLIMITED};
use crate::run::this_process::Process;
use std::fs::File;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

pub struct Session {
    pub run: RunFolder,
    pub launcher: Launcher,
    pub interrupts: Arc<Interrupts>,
    pub unrecorded: lost_records::Search,
    /// How many builds may be under way in this process.
    pub most_builds: usize,
    /// `None` under `REDO_NO_SYNC`.
    syncer: Option<Syncer>,
    /// `None` in a serial run.
    pool: Option<Pool>,
    /// In a serial run, the lock by which the calls that a script makes at once take turns.
    _script_slot: Option<File>,
    /// Shows that the calling script is waiting for this process.
    _building: Option<File>,
    /// The targets that this process's threads are building.
    claimed: Mutex<Vec<Node>>,
    claim_released: Condvar,
    reporter: Arc<Reporter>,
    status_line: Option<StatusLine>,
    console: Mutex<Option<ConsoleServer>>,
}

impl Session {
    pub fn open(
        process: &Process,
        reporter: &Arc<Reporter>,
        pool_choice: &PoolChoice,
        program: &Path,
        first_target: Node,
    ) -> Result<Session> {
        let settings = &process.settings;
        if let Some(record_lock) = process
            .caller
            .as_ref()
            .and_then(|caller| caller.job.record_lock)
        {
            posix::close_on_exec(record_lock);
        }
        let inherited_terminal =
            matches!(process.inherited(), Some(inherited) if inherited.has_terminal);
        let has_terminal = !pool_choice.is_parallel()
            && (inherited_terminal || terminal::is_terminal(posix::STDIN));
        let interrupts = Interrupts::watch(has_terminal, reporter.clone())
            .cannot("watch for signals in", process.here.path)?;
        let run = match &process.caller {
            Some(caller) => RunFolder::join(caller.run_folder())?,
            None => RunFolder::create(
                &process.environment,
                &[
                    process.root.path,
                    process.here.path,
                    first_target.folder.path,
                ],
            )?,
        };
        process.verdicts.connect(&run.path)?;

        let Slots {
            pool,
            address,
            script_slot,
        } = open_slots(process, pool_choice, &run)?;
        let room = fd_limit::make_room(address.as_ref().and_then(|address| address.limit));
        if let Source::Own(limit) = pool_choice.source {
            if limit != UNLIMITED && room.builds < limit as usize {
                reporter.note(&format!(
                    "there are descriptors for only {} jobs in each call, not {limit}; raise \
                     `ulimit -Hn`",
                    room.builds
                ));
            }
        }
        let showing = showing(settings, pool.is_some());
        let console = match showing {
            Some(_) if reporter.console_address().is_none() => Some(ConsoleServer::start(&run)?),
            _ => None,
        };
        if let Some(console) = &console {
            reporter.print_to(Some(&console.address));
        }
        let status_line = open_status_line(process, &run);

        let environment = script_environment(process, &run, address.as_ref(), program)?;
        let inherited = Inherited {
            origin: process.here.view.origin.clone(),
            root: process.root.path.into(),
            is_root_guessed: process.is_root_guessed,
            has_status_line: status_line.is_some(),
            has_k_flag: settings.has_k_flag,
            has_terminal,
            pool: address,
            console: reporter.console_address(),
            environment_digest: environment.digest(),
            umask: process.umask,
            jobs_variable: settings.jobs_variable,
            make_level: environment.get(pool_choice::MAKELEVEL).map(<[u8]>::to_vec),
        };
        Ok(Session {
            launcher: Launcher::new(environment, inherited, showing, room.original_limit)?,
            run,
            interrupts,
            unrecorded: lost_records::Search::default(),
            most_builds: room.builds,
            syncer: Syncer::unless(settings.has(Switch::NoSync)),
            pool,
            _script_slot: script_slot,
            _building: process
                .caller
                .as_ref()
                .map(Caller::begin_building)
                .transpose()?,
            claimed: Mutex::default(),
            claim_released: Condvar::new(),
            reporter: reporter.clone(),
            status_line,
            console: Mutex::new(console),
        })
    }

    pub fn close(&self, process: &Process, has_failed: bool) {
        self.interrupts.finish();
        if let Some(pool) = &self.pool {
            let start = Instant::now();
            pool.leave(&|| {
                signal::received().is_some() && !self.interrupts.may_wait(start.elapsed())
            });
        }
        self.run
            .close(|waited| signal::received().is_some() && self.interrupts.may_wait(waited));
        if let Some(caller) = &process.caller {
            self.tell(Event::Resumed, process.here.file_at(&caller.job.target));
        } else if signal::received().is_none() {
            let summary = self.run.journal.summary();
            lost_records::note(&summary.unrecorded, &self.reporter);
            if has_failed {
                failure::print_last_lines(&summary, &self.reporter);
            }
        }
        if let Some(console) = self.console.locked().take() {
            self.reporter.print_to(None);
            console.finish();
        }
        if let Some(status_line) = &self.status_line {
            status_line.close();
        }
    }

    pub fn is_parallel(&self) -> bool {
        self.pool.is_some()
    }

    pub fn durability(&self) -> Durability<'_> {
        Durability::of(self.syncer.as_ref())
    }

    pub fn has_status_line(&self) -> bool {
        self.status_line.is_some()
    }

    /// Keeps the status line informed, if there is one.
    pub fn tell(&self, event: fn(String) -> Event, target: Node) {
        if let Some(status_line) = &self.status_line {
            status_line.tell(&event(target.to_string()));
        }
    }

    /// Starts no more scripts for the request, or for any below it in whichever process.
    pub fn stop(&self, request: &Request) {
        if let Some(id) = request.stop() {
            self.run.journal.add(&Entry::Stop(id));
        }
    }

    pub fn is_stopped(&self, request: &Request) -> bool {
        if signal::received().is_some() || request.is_stopped() {
            return true;
        }
        let stopped = &self.run.journal.summary().stopped;
        !stopped.is_empty() && request.ids().iter().any(|id| stopped.contains(id))
    }

    /// Waits for a job slot. `None` in a serial run, or if the request is stopped first.
    pub fn acquire_slot(&self, request: &Request) -> Result<Option<Slot<'_>>> {
        match &self.pool {
            Some(pool) => pool.acquire(&|| self.is_stopped(request)),
            None => Ok(None),
        }
    }

    /// Polls for something that another process will do.
    pub fn wait_without_slot(&self, is_over: &mut dyn FnMut(Duration) -> bool) {
        match &self.pool {
            Some(pool) => pool.wait_without_slot(is_over),
            None => clock::poll(is_over),
        }
    }

    /// `None` if another thread has the target.
    pub fn try_claim(&self, target: Node) -> Option<Claim<'_>> {
        let mut claimed = self.claimed.locked();
        if claimed.contains(&target) {
            return None;
        }
        claimed.push(target);
        Some(Claim {
            session: self,
            target,
        })
    }

    pub fn is_claimed(&self, target: Node) -> bool {
        self.claimed.locked().contains(&target)
    }

    /// Lets another thread go on with the next file, since this one is about to be held up.
    pub fn pass_turn(&self, turn: Option<&Turn>) {
        if let (Some(turn), true) = (turn, self.is_parallel()) {
            turn.pass();
        }
    }

    pub fn wait_for_claim(&self, target: Node, turn: Option<&Turn>) {
        self.reporter.debug(format_args!(
            "waiting for {target}, which another job is building"
        ));
        self.pass_turn(turn);
        let mut claimed = self.claimed.locked();
        while claimed.contains(&target) {
            claimed = threads::wait(&self.claim_released, claimed);
        }
    }
}

/// Keeps this process's other threads from building a target, until it is dropped.
pub struct Claim<'a> {
    session: &'a Session,
    target: Node,
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.session
            .claimed
            .locked()
            .retain(|&target| target != self.target);
        self.session.claim_released.notify_all();
    }
}

/// Where this process gets its job slots.
struct Slots {
    pool: Option<Pool>,
    address: Option<PoolAddress>,
    script_slot: Option<File>,
}

fn open_slots(process: &Process, choice: &PoolChoice, run: &RunFolder) -> Result<Slots> {
    let script_slot = match &process.caller {
        Some(caller) if choice.shares_script_slot => Some(caller.slot_file()?),
        _ => None,
    };
    if let Some((tokens, address)) = choice.source.open(process.settings.dialect, run)? {
        let pool = Pool::new(
            tokens,
            script_slot,
            run.file("permit"),
            process.settings.load_limit,
        )?;
        return Ok(Slots {
            pool: Some(pool),
            address: Some(address),
            script_slot: None,
        });
    }
    if let Some(slot) = &script_slot {
        clock::poll(|_| {
            !posix::is_busy(slot, posix::Flock::Exclusive) || signal::received().is_some()
        });
    }
    Ok(Slots {
        pool: None,
        address: None,
        script_slot,
    })
}

/// `None` if scripts write straight to this process's standard error.
fn showing(settings: &Settings, is_parallel: bool) -> Option<Showing> {
    if settings.has(Switch::Silent) {
        Some(Showing::Never)
    } else if is_parallel && !settings.has(Switch::NoGroup) {
        Some(Showing::Grouped)
    } else if settings.has(Switch::Logs) || settings.has(Switch::LogPid) {
        Some(Showing::AtOnce)
    } else {
        None
    }
}

fn open_status_line(process: &Process, run: &RunFolder) -> Option<StatusLine> {
    match &process.caller {
        Some(caller) if caller.job.inherited.has_status_line => {
            let status_line = StatusLine::join(run)?;
            status_line.tell(&Event::Waiting(process.here.view.show(&caller.job.target)));
            Some(status_line)
        }
        None if !process.settings.has(Switch::NoStatus) && terminal::is_terminal(posix::STDERR) => {
            let status_line = StatusLine::join(run)?;
            status_line.draw();
            Some(status_line)
        }
        _ => None,
    }
}

/// What every script of this process receives.
fn script_environment(
    process: &Process,
    run: &RunFolder,
    pool: Option<&PoolAddress>,
    program: &Path,
) -> Result<Environment> {
    let mut environment = process.environment.clone();
    pool_choice::pass_on(&mut environment, pool, process.settings.dialect);
    if process.caller.is_none() {
        OwnBinary::find(program, &environment, process.here)?
            .put_on_path(&mut environment, &run.file("bin"))?;
    }
    Ok(environment)
}
