//! Getting a target to oneself: its locks, and the end of any script that a killed redo left
//! running on it.

use super::script::Script;
use crate::base::error::{fail, Result};
use crate::base::{disk, path, posix};
use crate::files::lock::{self, Lock};
use crate::files::names::StateFile;
use crate::files::node::Node;
use crate::files::record::{State, Status};
use crate::files::{state_folder, store};
use crate::run::chain::Cycle;
use crate::run::cycle::{self, WaitNote};
use crate::run::job_file::JobFile;
use std::path::Path;
use std::time::Duration;

/// When a waiter first looks for a cycle. It looks again each time that its wait has grown by half.
const FIRST_SEARCH: Duration = Duration::from_millis(20);
/// After this long, a wait for another run says what it is for.
const LONG_WAIT: Duration = Duration::from_secs(5);
/// How long what an orphaned script started may outlive it, before it is taken for a daemon.
const LAST_STRAGGLER: Duration = Duration::from_secs(3);

pub struct TargetLocks<'a> {
    /// `.redo/NAME.lock`, against other runs. `None` where `.redo` cannot be written.
    pub in_tree: Option<Lock>,
    /// Against the other processes of this run.
    pub job_file: JobFile,
    /// Against the other threads of this process.
    _claim: super::session::Claim<'a>,
}

pub enum Locking<'a> {
    Taken(Box<TargetLocks<'a>>),
    /// Someone else had the target, and is done with it.
    Waited,
    Stopped,
    Cycle(Cycle),
}

pub fn take<'a>(script: &Script<'a>) -> Result<Locking<'a>> {
    let session = script.session;
    let target = script.target();
    let claim = match session.try_claim(target) {
        Some(claim) => claim,
        None => {
            session.wait_for_claim(target, script.turn);
            return Ok(Locking::Waited);
        }
    };
    let job_path = session.run.file_about("job", path::bytes(target.path));
    let job_file = match JobFile::try_take(&job_path)? {
        Some(job_file) => job_file,
        None => return Ok(wait_for_lock(script, &job_path, Holder::ThisRun)),
    };
    let in_tree = match lock_in_tree(script) {
        Ok(Some(lock)) => Some(lock),
        Ok(None) => {
            drop(job_file);
            return Ok(wait_for_lock(
                script,
                &target.state_file(StateFile::Lock),
                Holder::OtherRun,
            ));
        }
        // A script with no output, such as `install`, needs no state.
        Err(error) if disk::is_read_only(&error) => None,
        Err(error) => return Err(error),
    };
    script.reporter.debug(format_args!("locked {target}"));
    Ok(Locking::Taken(Box::new(TargetLocks {
        in_tree,
        job_file,
        _claim: claim,
    })))
}

fn lock_in_tree(script: &Script) -> Result<Option<Lock>> {
    let target = script.target();
    state_folder::prepare(target.folder, script.session.durability())?;
    let lock = Lock::try_take(&target.state_file(StateFile::Lock))?;
    if matches!(&lock, Some(lock) if !lock.is_flocked)
        && script.session.run.is_first_to("warn of no locks")
    {
        script.reporter.warning(&format!(
            "the filesystem of {target} has no locks; build there from one machine or container \
             at a time"
        ));
    }
    Ok(lock)
}

impl TargetLocks<'_> {
    /// For a target whose `.redo` could not be written before its script ran.
    pub fn take_in_tree(&mut self, script: &Script) -> Result<()> {
        self.in_tree = lock_in_tree(script)?;
        if self.in_tree.is_none() {
            fail!("another run has begun to build it");
        }
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Holder {
    ThisRun,
    OtherRun,
}

fn wait_for_lock<'a>(script: &Script, lock: &Path, holder: Holder) -> Locking<'a> {
    let (target, chain, run) = (script.target(), script.chain, &script.session.run);
    let mut note: Option<WaitNote> = None;
    let mut next_search = FIRST_SEARCH;
    let mut found: Option<Cycle> = None;
    let what = format!("the lock of {target}, which another job is building");
    wait(script, &what, holder, &mut |waited| {
        // A chain with no running script holds no lock, so nobody can be waiting for it.
        if waited >= next_search && chain.running_scripts() > 0 {
            next_search = waited + (waited / 2).min(Duration::from_secs(1));
            if !matches!(&note, Some(note) if note.is_in_place()) {
                note = WaitNote::leave(target, chain, run);
            }
            found = cycle::find(target, chain, run);
        }
        found.is_some() || !lock::is_held(lock)
    });
    match found {
        Some(cycle) => Locking::Cycle(cycle),
        None if script.session.is_stopped(script.request) => Locking::Stopped,
        None => Locking::Waited,
    }
}

/// An orphaned script would write to the same `$3` as the next one.
pub fn wait_for_orphan(script: &Script) -> Result<()> {
    let target: Node = script.target();
    let orphan = match script.plan.state.own_record().map(|record| record.status) {
        Some(Status {
            state: State::Started,
            script,
            ..
        }) => script.unwrap_or(0),
        _ => return Ok(()),
    };
    let mut is_held = store::is_held_by_orphan(target);
    if matches!(is_held, Ok(true)) {
        let mut last_seen = Duration::ZERO;
        let what = format!("process {orphan}, which a killed redo left building {target}");
        wait(script, &what, Holder::OtherRun, &mut |waited| {
            if posix::is_alive(orphan) {
                last_seen = waited;
            }
            is_held = store::is_held_by_orphan(target);
            waited - last_seen > LAST_STRAGGLER || !matches!(is_held, Ok(true))
        });
    }
    is_held.map(drop)
}

/// Polls until `is_over`, since a blocking lock could notice neither a cycle nor a signal.
fn wait(script: &Script, what: &str, holder: Holder, is_over: &mut dyn FnMut(Duration) -> bool) {
    let session = script.session;
    script.reporter.debug(format_args!("waiting for {what}"));
    session.pass_turn(script.turn);
    let mut is_note_due = holder == Holder::OtherRun;
    session.wait_without_slot(&mut |waited| {
        if is_note_due && waited >= LONG_WAIT {
            is_note_due = false;
            if session.run.is_first_to(what) {
                script.reporter.note(&format!("waiting for {what}"));
            }
        }
        session.is_stopped(script.request) || is_over(waited)
    });
}
