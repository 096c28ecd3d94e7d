//! Getting a target to oneself: its locks, and the end of a script that a killed redo left running.

use crate::base::clock::Patience;
use crate::base::error::Result;
use crate::base::path::{self, Side};
use crate::build::site::Site;
use crate::check::ask::Ask;
use crate::check::engine::Engine;
use crate::files::record::{Record, State};
use crate::files::tree::Node;
use crate::run::cycle::{self, Chain, Note};
use crate::run::job::Job;
use crate::run::lock::{self, Lock};
use crate::{base::sys, files::store};

/// When a waiter first looks for a cycle; it looks again each time its wait has grown by half.
const SUSPICIOUS_MS: u64 = 20;

/// How long what an orphaned script started may outlive it, before it is taken for a daemon.
const STRAGGLER_MS: u64 = 3000;

pub enum Turn {
    Ours(Box<(Lock, Job)>),
    /// Someone else had the target, so whatever was known about it is old.
    Waited,
    Cycle(Vec<Node>),
}

pub struct Waiter<'a> {
    pub engine: &'static Engine,
    pub site: &'static Site,
    pub target: Node,
    pub ask: &'a Ask,
    pub chain: &'a Chain,
}

impl Waiter<'_> {
    pub fn take_turn(&self) -> Result<Turn> {
        let Waiter {
            engine,
            site,
            target,
            chain,
            ..
        } = *self;
        let job = site.run.file_for("job", path::bytes(target.path()));
        let at = target.side(Side::Lock);
        if let Some(job) = Lock::try_take(&job)? {
            engine
                .settings
                .durability()
                .make_state_folder(target.folder.path)?;
            if let Some(lock) = Lock::try_take(&at)? {
                engine.progress.debug(format_args!("locked {target}"));
                return Ok(Turn::Ours(Box::new((lock, Job::new(job)))));
            }
        }
        let (mut note, mut next_look, mut found) = (None::<Note>, SUSPICIOUS_MS, None);
        self.until(
            &format!("the lock of {target}, which another job is building"),
            &mut |waited| {
                if waited >= next_look && chain.scripts() > 0 {
                    next_look = waited + (waited / 2).min(1000);
                    note = note
                        .take()
                        .filter(Note::stands)
                        .or_else(|| Note::leave(target, chain));
                    found = cycle::find(target, chain);
                }
                found.is_some()
                    || [&job, &at]
                        .iter()
                        .all(|lock| lock::open_held(lock).is_none())
            },
        );
        Ok(found.map_or(Turn::Waited, Turn::Cycle))
    }

    /// An orphaned script would write to the same `$3` as the next one.
    pub fn outlast_orphan(&self, record: &Record) {
        let (target, script) = (self.target, record.status.script);
        if record.status.state == State::Started && store::is_marked_by_orphan(target) {
            let mut last_seen = 0;
            self.until(
                &format!("process {script}, which a killed redo left building {target}"),
                &mut |waited| {
                    if sys::kill(script, 0) {
                        last_seen = waited;
                    }
                    waited - last_seen > STRAGGLER_MS || !store::is_marked_by_orphan(target)
                },
            );
        }
    }

    /// Polls, since a blocking lock could notice neither a cycle nor a signal.
    fn until(&self, what: &str, is_over: &mut dyn FnMut(u64) -> bool) {
        self.engine
            .progress
            .debug(format_args!("waiting for {what}"));
        let (patience, mut told) = (Patience::new(), false);
        self.site.wait(self.engine, &mut || {
            let waited = patience.milliseconds();
            if waited >= Patience::LONG_MS
                && !std::mem::replace(&mut told, true)
                && self.site.run.is_first_to(what.as_bytes())
            {
                self.engine
                    .progress
                    .note(format_args!("waiting for {what}"));
            }
            self.ask.is_cancelled() || is_over(waited)
        });
    }
}
