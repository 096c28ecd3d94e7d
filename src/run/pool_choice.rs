//! Which pool a process takes its job slots from, and how it offers that pool to its scripts.

use super::environment::{self, Environment};
use super::job_file::{Inherited, PoolAddress};
use super::jobserver::Tokens;
use super::makeflags::{Descriptors, Dialect, Makeflags, Offer};
use super::run_folder::RunFolder;
use super::settings::{JobLimit, Settings};
use crate::base::error::{Context, Result};
use crate::base::{platform, posix, random};
use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::io::{AsRawFd, IntoRawFd, RawFd};
use std::path::Path;

pub const MAKELEVEL: &str = "MAKELEVEL";

pub struct PoolChoice {
    pub source: Source,
    /// This call has to contend with the script's other calls for the script's one slot.
    pub shares_script_slot: bool,
}

pub enum Source {
    /// No pool: one script at a time.
    Serial,
    Own(JobLimit),
    Joined(PoolAddress),
}

impl PoolChoice {
    /// `caller` describes the script that makes this call, if one does.
    pub fn new(settings: &Settings, environment: &Environment, caller: Option<&Inherited>) -> Self {
        let own = |source: Source| PoolChoice {
            source,
            shares_script_slot: false,
        };
        match own_limit(settings, caller) {
            Some(1) => return own(Source::Serial),
            Some(limit) => return own(Source::Own(limit)),
            None => {}
        }
        // redo takes cargo's variable out, so one that is here comes from a cargo just above.
        let from_cargo = environment.get(environment::CARGO_MAKEFLAGS);
        let from_cargo = from_cargo.and_then(|text| Makeflags::parse(text).offer);
        let offer = from_cargo.clone().or_else(|| makeflags(environment).offer);
        let offered = caller.and_then(|caller| caller.pool.as_ref()?.offered.as_ref());
        match caller {
            Some(caller) if offer.is_none() || offer.as_ref() == offered => {
                // A make or a cargo in between has taken a slot for this call.
                let has_slot = from_cargo.is_some()
                    || environment.get(MAKELEVEL).unwrap_or(b"") != caller.make_level;
                PoolChoice {
                    source: Source::joining(caller.pool.clone()),
                    shares_script_slot: !has_slot,
                }
            }
            _ => own(Source::joining(offer.map(|offer| address(offer, None)))),
        }
    }

    pub fn is_parallel(&self) -> bool {
        !matches!(self.source, Source::Serial)
    }
}

/// The limit that this very command was given, and did not just inherit.
fn own_limit(settings: &Settings, caller: Option<&Inherited>) -> Option<JobLimit> {
    let inherited = caller.and_then(|caller| caller.jobs_variable);
    let is_own = |limit: &JobLimit| Some(*limit) != inherited;
    settings.jobs_flag.or(settings.jobs_variable.filter(is_own))
}

fn address(way_in: Offer, limit: Option<JobLimit>) -> PoolAddress {
    PoolAddress {
        way_in,
        offered: None,
        limit,
    }
}

pub fn makeflags(environment: &Environment) -> Makeflags {
    Makeflags::parse(environment.get(environment::MAKEFLAGS).unwrap_or(b""))
}

type Opened = (Tokens, PoolAddress);

impl Source {
    /// Another program's offer may be void, and then the run is serial.
    fn joining(address: Option<PoolAddress>) -> Source {
        match address {
            Some(it) if it.limit.is_some() || Tokens::join(&it.way_in).is_some() => {
                Source::Joined(it)
            }
            _ => Source::Serial,
        }
    }

    /// Opens the pool, and returns it with its address for this process's scripts.
    pub fn open(&self, dialect: Option<Dialect>, run: &RunFolder) -> Result<Option<Opened>> {
        let (tokens, mut address) = match self {
            Source::Serial => return Ok(None),
            Source::Own(limit) => {
                let fifo = run.file(&format!("pool.{}", random::unique_name()));
                let tokens = Tokens::create(&fifo, *limit)?;
                (tokens, address(Offer::Fifo(fifo), Some(*limit)))
            }
            Source::Joined(address) => match Tokens::join(&address.way_in) {
                Some(tokens) => (tokens, address.clone()),
                None => return Ok(None),
            },
        };
        address.offered = offer(&tokens, &address, dialect)?;
        Ok(Some((tokens, address)))
    }
}

/// What to tell scripts in `MAKEFLAGS`.
fn offer(tokens: &Tokens, pool: &PoolAddress, dialect: Option<Dialect>) -> Result<Option<Offer>> {
    // Another program's fifo is passed on as it came. ninja ignores descriptors, and make waits
    // for whoever still has one open.
    let dialect = dialect.unwrap_or(pool.limit.map_or(Dialect::Fifo, |_| Dialect::Gmake));
    let fifo = match &pool.way_in {
        _ if dialect == Dialect::None => return Ok(None),
        Offer::Fifo(fifo) if dialect.needs_descriptors() => fifo,
        way_in => return Ok(Some(way_in.clone())),
    };
    let descriptors = match pool.offered {
        Some(Offer::Descriptors(inherited)) if tokens.is_reached_by(inherited) => inherited,
        _ => {
            let flags = platform::O_NONBLOCK * i32::from(dialect.reads_without_blocking());
            Descriptors {
                read: open_for_children(File::options().read(true).custom_flags(flags), fifo)?,
                write: open_for_children(File::options().write(true), fifo)?,
            }
        }
    };
    Ok(Some(Offer::Descriptors(descriptors)))
}

fn open_for_children(options: &std::fs::OpenOptions, fifo: &Path) -> Result<RawFd> {
    let opened = options.open(fifo).cannot("open", fifo)?;
    let copy = posix::duplicate_for_children(opened.as_raw_fd());
    Ok(copy.cannot("open", fifo)?.into_raw_fd())
}

/// Has a script's `environment` offer the pool, if there is one, and no other.
pub fn pass_on(environment: &mut Environment, pool: Option<&PoolAddress>, how: Option<Dialect>) {
    let flags = makeflags(environment);
    let offered = pool.and_then(|pool| pool.offered.as_ref());
    let text = match offered {
        Some(Offer::Fifo(_)) if offered == flags.offer.as_ref() => flags.unchanged(),
        Some(offer) => flags.offering(offer, how.unwrap_or(Dialect::Gmake)),
        // A `-j` with no pool is the user's wish for every make, and a serial redo leaves it.
        None if pool.is_none() && flags.offer.is_none() => flags.unchanged(),
        None => flags.without_jobs(),
    };
    if !text.is_empty() || environment.get(environment::MAKEFLAGS).is_some() {
        environment.set(environment::MAKEFLAGS, &text);
    }
    environment.unset(environment::CARGO_MAKEFLAGS);
}
