//! Which pool a process takes its job slots from. That is settled at its start, and
//! `pool_offer.rs` opens the pool once a script is due.

use super::environment::{self, Environment};
use super::job_file::{Inherited, PoolAddress};
use super::makeflags::{Makeflags, Offer};
use super::settings::{JobLimit, Settings};
use super::tokens::Tokens;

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
            _ => own(Source::joining(offer.map(foreign))),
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

/// The address of another program's pool.
fn foreign(way_in: Offer) -> PoolAddress {
    PoolAddress {
        way_in,
        offered: None,
        limit: None,
    }
}

pub fn makeflags(environment: &Environment) -> Makeflags {
    Makeflags::parse(environment.get(environment::MAKEFLAGS).unwrap_or(b""))
}

impl Source {
    /// Another program's offer may be void, and then the run is serial.
    fn joining(address: Option<PoolAddress>) -> Source {
        let is_usable = |it: &PoolAddress| it.limit.is_some() || Tokens::join(&it.way_in).is_some();
        address
            .filter(is_usable)
            .map_or(Source::Serial, Source::Joined)
    }
}
