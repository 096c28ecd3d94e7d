//! What a process needs in order to run scripts. None of it exists until the first one is due, so
//! that a call on sources, or a run with nothing to do, pays for none of it.

use super::failure;
use super::fd_limit::{self, Room};
use super::gate::{self, Gate};
use super::interrupt::Interrupts;
use super::launcher::{self, Launcher};
use super::own_binary::OwnBinary;
use crate::base::{clock, posix, signal, terminal, Context, Locked, Once, Result};
use crate::check::lost_records;
use crate::check::request::Request;
use crate::files::node::Node;
use crate::files::view;
use crate::report::messages;
use crate::report::relay::Showing;
use crate::report::status::{self, Event};
use crate::report::stderr_fifo::ConsoleServer;
use crate::run::job_file::{Inherited, PoolAddress};
use crate::run::jobserver::{Pool, Slot};
use crate::run::pool_choice::{self, Source};
use crate::run::pool_offer;
use crate::run::process::{calling_job, is_on, process};
use crate::run::run_folder::{self, RunFolder};
use crate::run::settings::{Switch, UNLIMITED};
use std::fs::File;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

static SESSION: Once<Session> = Once::new();

pub struct Session {
    pub run: &'static RunFolder,
    pub launcher: Launcher,
    pub interrupts: Arc<Interrupts>,
    /// `None` in a serial run.
    pool: Option<Pool>,
    /// One shows that the calling script is waiting for this process. By the other, in a serial run,
    /// the calls that a script makes at once take turns.
    _locks: Vec<File>,
    console: Mutex<Option<ConsoleServer>>,
}

/// `rule` is that of the script that is due.
pub fn open(rule: Node) -> Result<&'static Session> {
    SESSION.get_or_try(|| Session::new(rule))
}

/// `None` until a script has been due.
pub fn get() -> Option<&'static Session> {
    SESSION.get()
}

impl Session {
    fn new(first_rule: Node) -> Result<Session> {
        let process = process();
        let job = calling_job();
        let mut inherited = job.map_or(Inherited::default(), |job| job.inherited.clone());
        if let Some(job) = job.filter(|job| job.record_lock != 0) {
            posix::close_on_exec(job.record_lock);
        }
        inherited.has_terminal = !process.pool.is_parallel()
            && (inherited.has_terminal || terminal::is_terminal(posix::STDIN));
        let interrupts = Interrupts::watch(inherited.has_terminal)
            .cannot("watch for signals in", process.here.path)?;
        let run = run_folder::open(first_rule.folder)?;
        warn_under_fakeroot(run);

        let mut locks: Vec<File> = Vec::new();
        let pool = open_pool(run, &mut locks)?;
        let address: Option<PoolAddress> = pool.as_ref().map(|pool| pool.address.clone());
        let room = make_room(address.as_ref());
        let showing = showing(pool.is_some());
        let mut console: Option<ConsoleServer> = None;
        if showing.is_some() && messages::console_address().is_none() {
            // Without one, what nested calls say only goes through their scripts' relays.
            if let Ok(server) = ConsoleServer::start(run) {
                messages::print_to(Some(&server.address));
                console = Some(server);
            }
        }
        inherited.has_status_line = status::open(run);

        let mut environment = process.environment.clone();
        pool_offer::pass_on(&mut environment, address.as_ref(), process.settings.dialect);
        if let Some(caller) = &process.caller {
            locks.push(caller.begin_building()?);
            status::tell(Event::Waiting, caller.job.target);
        } else {
            inherited.is_terse = inherited.has_status_line && pool.is_some();
            OwnBinary::find(&process.program, &environment, process.here)?
                .put_on_path(&mut environment, &run.file("bin"))?;
        }
        let make_level = environment.get(pool_choice::MAKELEVEL).unwrap_or(b"");
        let inherited = Inherited {
            origin: view::origin().into(),
            root: process.root.path.into(),
            is_root_guessed: process.is_root_guessed,
            has_k_flag: process.settings.has_k_flag,
            pool: address,
            console: messages::console_address(),
            environment_digest: environment.digest(),
            umask: process.umask,
            jobs_variable: process.settings.jobs_variable,
            make_level: make_level.into(),
            ..inherited
        };
        let stdin = launcher::open_stdin(inherited.has_terminal);
        let launcher = Launcher {
            environment,
            inherited,
            showing,
            stdin: stdin.cannot("open", "the scripts' standard input".as_ref())?,
            descriptor_limit: room.original_limit,
        };
        Ok(Session {
            run,
            launcher,
            interrupts,
            pool,
            _locks: locks,
            console: Mutex::new(console),
        })
    }

    /// Waits for a job slot. `None` in a serial run, or if the request is stopped first.
    pub fn acquire_slot(&self, request: &Request) -> Result<Option<Slot<'_>>> {
        match &self.pool {
            Some(pool) => pool.acquire(&|| request.is_stopped()),
            None => Ok(None),
        }
    }

    /// Polls for something that another job will do.
    pub fn wait_without_slot(&self, is_over: &mut dyn FnMut(Duration) -> bool) {
        match &self.pool {
            Some(pool) => pool.wait_without_slot(is_over),
            None => clock::poll(is_over),
        }
    }

    /// Lets the next file be taken up, since this thread is about to be held up.
    pub fn let_others_go_on(&self, gate: &Gate) {
        if self.pool.is_some() {
            gate.open();
        }
    }
}

/// Leaves the terminal, the pool and the run as they should be found, and says the last words.
/// `failed` are the targets that make the command fail.
pub fn close(failed: &[Node]) {
    let may_wait = |waited: Duration| matches!(get(), Some(it) if it.interrupts.may_wait(waited));
    let is_interrupted = || signal::received().is_some();
    if let Some(session) = SESSION.get() {
        session.interrupts.finish();
        if let Some(pool) = &session.pool {
            let start = Instant::now();
            pool.leave(&|| is_interrupted() && !may_wait(start.elapsed()));
        }
    }
    if let Some(job) = calling_job() {
        status::tell(Event::Resumed, job.target);
    } else if let Some(run) = run_folder::get() {
        run.close(|waited| is_interrupted() && may_wait(waited));
    }
    if let Some(console) = SESSION.get().and_then(|it| it.console.locked().take()) {
        messages::print_to(None);
        console.finish();
    }
    let closing_line = status::close();
    if calling_job().is_none() && !is_interrupted() {
        lost_records::note();
        failure::recall_at_the_end(failed);
        let is_terse = matches!(SESSION.get(), Some(it) if it.launcher.inherited.is_terse);
        if let Some(line) = closing_line.filter(|_| is_terse && !is_on(Switch::NO_PROGRESS)) {
            messages::tell(line.as_bytes());
        }
    }
}

/// Where there is no pool, this waits for the script's other calls and adds that lock to `locks`.
fn open_pool(run: &RunFolder, locks: &mut Vec<File>) -> Result<Option<Pool>> {
    let choice = &process().pool;
    let caller = process()
        .caller
        .as_ref()
        .filter(|_| choice.shares_script_slot);
    let script_slot = caller.map(|caller| caller.slot_file()).transpose()?;
    match pool_offer::open(&choice.source, process().settings.dialect, run) {
        Ok(Some(opened)) => return Ok(Some(Pool::new(opened, script_slot)?)),
        Ok(None) => {}
        Err(error) => {
            if run.is_first_to("warn of no pool") {
                let cause = view::describe(&error);
                messages::warning(&format!("building serially, for want of a fifo: {cause}"));
            }
        }
    }
    if let Some(slot) = script_slot {
        let is_free = || !posix::is_busy(&slot, posix::Flock::Exclusive);
        clock::poll(|_| is_free() || signal::received().is_some());
        locks.push(slot);
    }
    Ok(None)
}

/// Provides the descriptors and the threads for as many builds as the `pool` allows.
fn make_room(pool: Option<&PoolAddress>) -> Room {
    let room = fd_limit::make_room(pool.and_then(|pool| pool.limit));
    gate::allow_builds(room.builds);
    if let Source::Own(limit) = process().pool.source {
        if limit != UNLIMITED && room.builds < limit as usize {
            let most = room.builds;
            messages::note(&format!(
                "there are descriptors for only {most} jobs in each call, not {limit}; raise \
                 `ulimit -Hn`"
            ));
        }
    }
    room
}

/// `None` if scripts write straight to this process's standard error.
fn showing(is_parallel: bool) -> Option<Showing> {
    if is_on(Switch::SILENT) {
        Some(Showing::Never)
    } else if is_parallel && !is_on(Switch::NO_GROUP) {
        Some(Showing::Grouped)
    } else if is_on(Switch::LOGS) || is_on(Switch::LOG_PID) {
        Some(Showing::AtOnce)
    } else {
        None
    }
}

/// Those tools follow a program by a library that they load into it, and a static one loads none.
fn warn_under_fakeroot(run: &RunFolder) {
    let environment = &process().environment;
    if !cfg!(target_feature = "crt-static") || environment.get_if_on("PSEUDO_DISABLED").is_some() {
        return;
    }
    let libraries = environment.get("LD_PRELOAD").unwrap_or(b"");
    for tool in ["fakeroot", "pseudo"] {
        let name = format!("lib{tool}");
        let mut parts = libraries.windows(name.len());
        if parts.any(|part| part == name.as_bytes()) && run.is_first_to("warn of fakeroot") {
            messages::warning(&format!(
                "{tool} cannot see what a static redo renames or removes, and may give files the \
                 wrong owner, mode or type; use the redo from `./build.sh dynamic`"
            ));
        }
    }
}
