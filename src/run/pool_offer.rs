//! Opening the pool that a process has chosen, and offering it to scripts in `MAKEFLAGS`.

use super::environment::{self, Environment};
use super::job_file::PoolAddress;
use super::makeflags::{Descriptors, Dialect, Offer};
use super::pool_choice::{makeflags, Source};
use super::run_folder::RunFolder;
use super::tokens::Tokens;
use crate::base::{platform, posix, random, Context, Result};
use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::io::{AsRawFd, IntoRawFd, RawFd};
use std::path::Path;

pub struct OpenPool {
    pub tokens: Tokens,
    /// For this process's scripts.
    pub address: PoolAddress,
}

/// `None` if there is no pool, or if it has gone.
pub fn open(
    source: &Source,
    dialect: Option<Dialect>,
    run: &RunFolder,
) -> Result<Option<OpenPool>> {
    let mut pool = match source {
        Source::Serial => return Ok(None),
        Source::Own(limit) => {
            let fifo = run.file(&format!("pool.{}", random::unique_name()));
            OpenPool {
                tokens: Tokens::create(&fifo, *limit)?,
                address: PoolAddress {
                    way_in: Offer::Fifo(fifo),
                    offered: None,
                    limit: Some(*limit),
                },
            }
        }
        Source::Joined(address) => match Tokens::join(&address.way_in) {
            Some(tokens) => OpenPool {
                tokens,
                address: address.clone(),
            },
            None => return Ok(None),
        },
    };
    pool.address.offered = offer(&pool.tokens, &pool.address, dialect)?;
    Ok(Some(pool))
}

/// What to tell scripts in `MAKEFLAGS`.
fn offer(tokens: &Tokens, pool: &PoolAddress, dialect: Option<Dialect>) -> Result<Option<Offer>> {
    // Another program's fifo is passed on as it came. ninja ignores descriptors, and make waits
    // for whoever still has one open.
    let is_ours = pool.limit.is_some();
    let usual = if is_ours {
        Dialect::Gmake
    } else {
        Dialect::Fifo
    };
    let dialect = dialect.unwrap_or(usual);
    if dialect == Dialect::None {
        return Ok(None);
    }
    let fifo = match &pool.way_in {
        Offer::Fifo(fifo) if dialect.needs_descriptors() => fifo,
        way_in => return Ok(Some(way_in.clone())),
    };
    let descriptors = match pool.offered {
        Some(Offer::Descriptors(inherited)) if tokens.is_reached_by(inherited) => inherited,
        _ => {
            let mut reading = File::options();
            reading.read(true);
            if dialect.reads_without_blocking() {
                reading.custom_flags(platform::O_NONBLOCK);
            }
            Descriptors {
                read: open_for_children(&reading, fifo)?,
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
    let is_as_it_came = match offered {
        Some(Offer::Fifo(_)) => offered == flags.offer.as_ref(),
        Some(Offer::Descriptors(_)) => false,
        // A `-j` with no pool is the user's wish for every make, and a serial redo leaves it.
        None => pool.is_none() && flags.offer.is_none(),
    };
    let text: Vec<u8> = if is_as_it_came {
        flags.unchanged()
    } else if let Some(offer) = offered {
        flags.offering(offer, how.unwrap_or(Dialect::Gmake))
    } else {
        flags.without_jobs()
    };
    if !text.is_empty() || environment.get(environment::MAKEFLAGS).is_some() {
        environment.set(environment::MAKEFLAGS, &text);
    }
    environment.unset(environment::CARGO_MAKEFLAGS);
}
