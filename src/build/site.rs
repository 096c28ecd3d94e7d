//! What a process needs in order to run scripts. None of it exists until the first one is due.

use crate::base::clock::Patience;
use crate::base::error::{Context, Result};
use crate::base::share::Lazy;
use crate::check::engine::{self, Engine};
use crate::files::tree::Node;
use crate::report::status::{self, Event, Events};
use crate::run::environment::{self, Environment};
use crate::run::job::Briefing;
use crate::run::jobserver::Pool;
use crate::run::makeflags::{Makeflags, Offer};
use crate::run::run::Run;
use crate::run::settings::{Limit, Switch};
use crate::{base::disk, base::path, base::signal, base::sys, build::limit, build::links};
use std::fs::File;
use std::io;

use std::os::unix::io::IntoRawFd;

/// The descriptors to leave for the process itself, and those that one build can have open at a time.
const SPARE_DESCRIPTORS: usize = 32;
const DESCRIPTORS_PER_BUILD: usize = 7;

static SITE: Lazy<Site> = Lazy::new();

pub struct Site {
    pub run: &'static Run,
    /// None in a serial run.
    pub pool: Option<Pool>,
    /// What every script of this process gets.
    pub environment: Environment,
    pub briefing: Briefing<'static>,
    /// None to pass on the terminal.
    pub stdin: Option<File>,
    events: Option<Events>,
}

impl Site {
    pub fn get(engine: &'static Engine, first_target: Node) -> Result<&'static Site> {
        SITE.get_or_try(|| Site::open(engine, first_target))
    }

    fn open(engine: &'static Engine, first_target: Node) -> Result<Site> {
        let (settings, inherited) = (&engine.settings, engine.briefing());
        disk::look_up_from(None);
        signal::watch().cannot("watch for signals in", engine.here.path)?;
        let last_resorts = [engine.root.path, engine.here.path, first_target.folder.path];
        let run = engine
            .memory
            .run
            .get_or_try(|| Run::create(&engine.environment, last_resorts))?;
        run.attend()?;
        let mut environment = engine.environment.clone();
        [environment::JOB, environment::PARENT_TARGET, "PWD"]
            .iter()
            .for_each(|name| environment.unset(name));
        if inherited.is_none() {
            offer_commands(run, &mut environment)?;
        }
        inherited
            .into_iter()
            .for_each(|briefing| sys::close_on_exec(briefing.mark));

        let flags = Makeflags::parse(
            engine
                .environment
                .get(environment::MAKEFLAGS)
                .unwrap_or(b""),
        );
        let (pool, way_in) = limit::find(engine, run, &flags)?
            .map_or((None, None), |(pool, way)| (Some(pool), Some(way)));
        let offered = pool
            .as_ref()
            .zip(way_in.as_ref())
            .map(|(pool, way)| limit::offer(engine, pool, way))
            .transpose()?
            .flatten();
        if offered.is_some() || flags.offer.is_some() || flags.has_count {
            environment.set(
                environment::MAKEFLAGS,
                &flags.offering(offered.as_ref(), settings.dialect),
            );
        }
        if pool.is_some() {
            let per_build = DESCRIPTORS_PER_BUILD + 2 * usize::from(settings.relays());
            let most = sys::descriptor_limit().saturating_sub(SPARE_DESCRIPTORS) / per_build;
            engine
                .crew
                .build_in_parallel(most.clamp(1, Limit::UNLIMITED.0) - 1);
        }

        let terminal = pool.is_none()
            && (sys::is_terminal(0) || inherited.map_or(false, |briefing| briefing.terminal));
        let wants_status = !settings.has(Switch::NoStatus) && sys::is_terminal(2);
        let status = inherited.map_or(wants_status, |briefing| briefing.status);
        let events = status
            .then(|| Events::open(&path::join(&run.folder, b"events")))
            .flatten();
        match (&events, inherited) {
            (Some(events), Some(_)) => events.tell(Event::Waiting),
            (Some(_), None) => status::open(&path::join(&run.folder, b"events")),
            (None, _) => {}
        }

        let descriptors = || {
            let real_stderr = if settings.relays() {
                sys::duplicate_for_children(2)?.into_raw_fd()
            } else {
                -1
            };
            io::Result::Ok((
                sys::duplicate(2)?.into_raw_fd(),
                real_stderr,
                stdin(terminal)?,
            ))
        };
        let (mark, real_stderr, stdin) =
            descriptors().cannot("prepare to run scripts in", engine.here.path)?;
        let text = |offer: Option<Offer>| &*offer.map_or(Vec::new(), |offer| offer.text()).leak();
        let briefing = Briefing {
            origin: inherited.map_or(engine.here.path, |briefing| briefing.origin),
            root: engine.root.path,
            root_is_ours: engine.root_is_ours,
            environment_digest: environment.digest(),
            jobs_variable: settings.jobs_variable.map_or(0, |limit| limit.0),
            relay: (0, real_stderr, engine::inode_of(real_stderr).unwrap_or(0)),
            make_level: limit::make_level(engine),
            pool: text(way_in),
            offered: text(offered),
            status,
            terminal,
            mark,
            // The rest differs from script to script.
            target: engine.here.path,
            folder: engine.here.path,
            chain: b"",
            epoch: 0,
            began: 0,
        };
        Ok(Site {
            run,
            pool,
            environment,
            briefing,
            stdin,
            events,
        })
    }

    pub fn tell(&self, event: Event) {
        self.events.iter().for_each(|events| events.tell(event));
    }

    /// Waits for another process, without holding a slot or holding up the other targets.
    pub fn wait(&self, engine: &'static Engine, is_over: &mut dyn FnMut() -> bool) {
        if let Some(pool) = &self.pool {
            engine.crew.waiting(|| pool.park(is_over));
        } else {
            Patience::until(u64::MAX, is_over);
        }
    }

    /// Leaves the terminal, the pool and the run as they should be found.
    pub fn close(engine: &Engine) {
        if let Some(site) = SITE.get() {
            signal::finish_stopping();
            site.pool.iter().for_each(Pool::leave);
            site.tell(Event::Resumed);
        }
        engine.memory.run.get().into_iter().for_each(Run::close);
        status::close();
    }
}

/// Puts this binary's commands on `PATH`, unless they are there: a `PATH` that changes with each run would upset
/// the tools that remember it.
fn offer_commands(run: &Run, environment: &mut Environment) -> Result<()> {
    let (binary, found) = links::binary(environment)?;
    if !links::are_on_path(environment, &found) {
        let folder = path::join(&run.folder, b"bin");
        std::fs::create_dir(&folder).cannot("create", &folder)?;
        links::create(&folder, binary, &found)?;
        let rest = environment.get(environment::PATH).unwrap_or(b"");
        environment.set(
            environment::PATH,
            &[path::bytes(&folder), b":", rest].concat(),
        );
    }
    Ok(())
}

fn stdin(terminal: bool) -> io::Result<Option<File>> {
    if terminal && sys::is_terminal(0) {
        return Ok(None);
    }
    // An ended pipe reads like `/dev/null`, and needs no `/dev`.
    let device = File::open(if terminal { "/dev/tty" } else { "/dev/null" });
    device
        .or_else(|_| sys::pipe().map(|(reader, _)| reader))
        .map(Some)
}
