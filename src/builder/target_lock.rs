//! Getting a target to oneself: its locks, and the end of any script that a killed redo left
//! running on it.

use super::gate::Gate;
use super::session::{self, Session};
use crate::base::{disk, path, posix, Result};
use crate::check::checker::Plan;
use crate::check::request::Request;
use crate::check::verdict::Verdict;
use crate::check::verdicts::{self, Freshness};
use crate::files::lock::{self, Lock};
use crate::files::names::StateFile;
use crate::files::node::Node;
use crate::files::record::State;
use crate::files::{started_record, state_folder, view};
use crate::report::messages;
use crate::run::chain::Cycle;
use crate::run::cycle::{self, WaitNote};
use crate::run::job_file::JobFile;
use crate::run::run_folder::RunFolder;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

/// When a waiter first looks for a cycle. It looks again each time that its wait has grown by half.
const FIRST_SEARCH: Duration = Duration::from_millis(20);
/// After this long, a wait for another run says what it is for.
const LONG_WAIT: Duration = Duration::from_secs(5);
/// How long what an orphaned script started may outlive it, before it is taken for a daemon.
const LAST_STRAGGLER: Duration = Duration::from_secs(3);

pub struct TargetLocks {
    /// `.redo/NAME.lock`, against other runs. `None` where `.redo` cannot be written.
    pub in_tree: Option<Lock>,
    /// Against the other jobs of this run.
    pub job_file: JobFile,
}

pub enum Locking {
    Taken(Box<TargetLocks>),
    /// Someone else has had the target since it was checked, or the wait for that was given up,
    /// perhaps for a cycle.
    Overtaken(Option<Cycle>),
}

pub fn take(plan: &Plan, request: &Request, gate: &Gate, session: &Session) -> Result<Locking> {
    let target = plan.look.file;
    let waiter = Waiter::new(target, request, gate, session);
    let wait = |at: &Path| Ok(Locking::Overtaken(waiter.wait_for_lock(at)));
    let job_path = waiter.job_path();
    let job_file = match JobFile::try_take(&job_path)? {
        Some(job_file) => job_file,
        None => return wait(&job_path),
    };
    let in_tree = match take_in_tree(target, session.run) {
        Ok(Some(lock)) => Some(lock),
        Ok(None) => {
            drop(job_file);
            return wait(&target.state_file(StateFile::Lock));
        }
        // A script with no output, such as `install`, needs no state.
        Err(error) if disk::is_not_allowed(&error) => None,
        Err(error) => return Err(error),
    };
    messages::debug(format_args!("locked {target}"));

    // This tells one run of the target's script from another.
    let last_run = |verdict: &Option<Arc<Verdict>>| {
        let verdict = verdict.as_deref().filter(|verdict| verdict.has_run)?;
        Some((verdict.role, verdict.epoch, verdict.as_dependency().content))
    };
    if last_run(&verdicts::last(target, Freshness::Now)) != last_run(&plan.look.last) {
        return Ok(Locking::Overtaken(None));
    }
    let status = plan.look.records.own_record().map(|record| record.status);
    if let Some(status) = status.filter(|status| status.state == State::Started) {
        waiter.wait_for_orphan(status.script.unwrap_or(0))?;
    }
    Ok(Locking::Taken(Box::new(TargetLocks { in_tree, job_file })))
}

/// Many extra outputs may ask for one maker at once, and its record lists them all. So they wait
/// for a build that is under way before they read that.
pub fn wait_for_maker(maker: Node, request: &Request, gate: &Gate) -> Option<Cycle> {
    let session = session::get().filter(|_| request.named_extra().is_some())?;
    let waiter = Waiter::new(maker, request, gate, session);
    let lock = Some(waiter.job_path()).filter(|lock| lock::is_held(lock))?;
    let ending = waiter.wait_for_lock(&lock);
    view::invalidate();
    ending
}

/// `None` if another run has it.
pub fn take_in_tree(target: Node, run: &RunFolder) -> Result<Option<Lock>> {
    let take = || {
        state_folder::prepare(target.folder)?;
        Lock::try_take(&target.state_file(StateFile::Lock))
    };
    let mut lock = take();
    // `redo-cleanup full` may have removed `.redo` just then.
    if lock.is_err() && !target.folder.state_folder().path.exists() {
        lock = take();
    }
    let lock = lock?;
    if matches!(&lock, Some(lock) if !lock.is_flocked) && run.is_first_to("warn of no locks") {
        messages::warning(&format!(
            "the filesystem of {target} has no locks; build there from one machine or container \
             at a time"
        ));
    }
    Ok(lock)
}

/// Who has what is waited for.
#[derive(PartialEq)]
enum Holder {
    ThisRun,
    OtherRun,
}

struct Waiter<'a> {
    target: Node,
    request: &'a Request<'a>,
    gate: &'a Gate,
    session: &'a Session,
}

impl<'a> Waiter<'a> {
    fn new(target: Node, request: &'a Request, gate: &'a Gate, session: &'a Session) -> Self {
        Waiter {
            target,
            request,
            gate,
            session,
        }
    }

    fn job_path(&self) -> PathBuf {
        let target = path::bytes(self.target.path);
        self.session.run.file_about("job", target)
    }

    fn wait_for_lock(&self, lock: &Path) -> Option<Cycle> {
        let (target, chain, run) = (self.target, self.request.chain(), self.session.run);
        let mut note: Option<WaitNote> = None;
        let mut next_search = FIRST_SEARCH;
        let mut found: Option<Cycle> = None;
        let what = format!("the lock of {target}, which another job is building");
        let holder = if lock == self.job_path() {
            Holder::ThisRun
        } else {
            Holder::OtherRun
        };
        self.wait(&what, holder, &mut |waited| {
            // A chain with no running script holds no lock, so nobody can be waiting for it.
            if waited >= next_search && chain.running_scripts() > 0 {
                next_search = waited + (waited / 2).min(Duration::from_secs(1));
                if !matches!(&note, Some(note) if note.is_in_place()) {
                    note = WaitNote::leave(target, &chain, run);
                }
                found = cycle::find(target, &chain, run);
            }
            found.is_some() || !lock::is_held(lock)
        });
        found
    }

    /// An orphaned script would write to the same `$3` as the next one.
    fn wait_for_orphan(&self, orphan: i32) -> Result<()> {
        let target = self.target;
        if started_record::is_held_by_orphan(target)? {
            let mut last_seen = Duration::ZERO;
            let what = format!("process {orphan}, which a killed redo left building {target}");
            self.wait(&what, Holder::OtherRun, &mut |waited| {
                if posix::is_alive(orphan) {
                    last_seen = waited;
                }
                let is_held = matches!(started_record::is_held_by_orphan(target), Ok(true));
                !is_held || waited - last_seen > LAST_STRAGGLER
            });
        }
        Ok(())
    }

    /// Polls until `is_over`, since a blocking lock could notice neither a cycle nor a signal.
    fn wait(&self, what: &str, holder: Holder, is_over: &mut dyn FnMut(Duration) -> bool) {
        messages::debug(format_args!("waiting for {what}"));
        self.session.let_others_go_on(self.gate);
        let mut is_note_due = holder == Holder::OtherRun;
        self.session.wait_without_slot(&mut |waited| {
            if is_note_due && waited >= LONG_WAIT {
                is_note_due = false;
                if self.session.run.is_first_to(what) {
                    messages::note(&format!("waiting for {what}"));
                }
            }
            self.request.is_stopped() || is_over(waited)
        });
    }
}
