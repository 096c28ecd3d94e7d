//! Which pool a process takes its job slots from, and how it offers that pool to its scripts.

use crate::base::clock::Patience;
use crate::base::error::{Context, Result};
use crate::check::engine::Engine;
use crate::run::jobserver::Pool;
use crate::run::makeflags::{Dialect, Makeflags, Offer};
use crate::run::run::Run;
use crate::run::settings::Limit;
use crate::{base::mix, base::path, base::signal, base::sys};
use std::fs::File;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::io::{AsRawFd, IntoRawFd, RawFd};
use std::path::Path;

pub fn make_level(engine: &Engine) -> usize {
    engine
        .environment
        .get("MAKELEVEL")
        .and_then(path::number)
        .unwrap_or(0) as usize
}

/// The pool to take slots from, with the way into it.
pub fn find(engine: &Engine, run: &Run, flags: &Makeflags) -> Result<Option<(Pool, Offer)>> {
    let is_own = |limit: &Limit| {
        engine
            .briefing()
            .map_or(true, |briefing| briefing.jobs_variable != limit.0)
    };
    match engine
        .settings
        .jobs
        .or(engine.settings.jobs_variable.filter(is_own))
    {
        Some(Limit::SERIAL) => return Ok(None),
        Some(limit) => {
            let fifo = run.file_for("pool", mix::unique().as_bytes());
            return Ok(Some((
                Pool::create(&fifo, limit)?,
                Offer::Fifo(path::bytes(&fifo).to_vec()),
            )));
        }
        None => {}
    }
    // Unless a make in between has a pool of its own, the run's is reached without any descriptor.
    let caller = engine.caller.as_ref().filter(|caller| {
        flags.offer.is_none() || flags.offer == Offer::parse(caller.briefing.offered)
    });
    let way = caller.map_or_else(
        || flags.offer.clone(),
        |caller| Offer::parse(caller.briefing.pool),
    );
    let found = way.and_then(|way| Pool::join(&way).map(|pool| (pool, way)));
    if let Some(caller) = caller.filter(|caller| caller.briefing.make_level == make_level(engine)) {
        let slot = caller.slot()?;
        match &found {
            Some((pool, _)) => pool.contend_for_first(slot),
            None => take_turn(engine, slot),
        }
    }
    Ok(found)
}

/// What to tell scripts in `MAKEFLAGS`.
pub fn offer(engine: &Engine, pool: &Pool, way_in: &Offer) -> Result<Option<Offer>> {
    let fifo: &Path = match (engine.settings.dialect, way_in) {
        (Dialect::None, _) => return Ok(None),
        (Dialect::Gmake | Dialect::Bmake, Offer::Fifo(fifo)) => path::from(fifo),
        _ => return Ok(Some(way_in.clone())),
    };
    match engine
        .briefing()
        .and_then(|briefing| Offer::parse(briefing.offered))
    {
        Some(Offer::Descriptors(read, write))
            if pool.is_reached_by(read) && pool.is_reached_by(write) =>
        {
            Ok(Some(Offer::Descriptors(read, write)))
        }
        _ => {
            let open = |write: bool| {
                // bmake expects reads not to block; an older GNU make expects them to.
                let flags = if engine.settings.dialect == Dialect::Bmake && !write {
                    sys::O_NONBLOCK
                } else {
                    0
                };
                let file = File::options()
                    .read(!write)
                    .write(write)
                    .custom_flags(flags)
                    .open(fifo)?;
                io::Result::<RawFd>::Ok(
                    sys::duplicate_for_children(file.as_raw_fd())?.into_raw_fd(),
                )
            };
            Ok(Some(Offer::Descriptors(
                open(false).cannot("open", fifo)?,
                open(true).cannot("open", fifo)?,
            )))
        }
    }
}

/// In a serial run, the calls that a script makes at once take turns.
fn take_turn(engine: &Engine, slot: File) {
    let is_ours = || {
        sys::try_lock(&slot, sys::Flock::Exclusive).unwrap_or(true) || signal::received().is_some()
    };
    if !Patience::until(Patience::LONG_MS, is_ours) {
        engine.progress.note(format_args!(
            "waiting for another call of the same script; the job limit is 1"
        ));
        Patience::until(u64::MAX, is_ours);
    }
    std::mem::forget(slot);
}
