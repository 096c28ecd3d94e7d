//! Job slots, shared through a pipe of tokens as in GNU make.
//!
//! A process starts with one slot, that of whoever ran it, and reads a token for each further one.
//! Two things go beyond make:
//!
//! - While all it does is wait for a lock, a process lends its first slot to the pool. It takes
//!   one back before it ends.
//! - A script has only one slot, however many calls it makes at once. They contend for it.
//!
//! Together these could deadlock. A contending call may have been started by another client of the
//! pool, such as cargo, which holds a token for it that the call knows nothing of. So a lender
//! that has waited long leaves a permit, and one contending call takes that as a slot of its own.
//! In time every call then has a first slot, as under make. At worst the limit is passed for a
//! while.
//!
//! A lender's script may also hold a lock of its own, for which the scripts in all the slots wait.
//! So a lender that has waited long for a slot goes on without one, and leaves a debt. The next
//! slot that anyone gives back pays that, and does not return to the pool.

use super::job_file::PoolAddress;
use super::load::{LoadLimit, Start};
use super::pool_offer::OpenPool;
use super::process::process;
use super::run_folder;
use super::tokens::{Tokens, TOKEN};
use crate::base::posix::{self, Flock, Pipe};
use crate::base::{clock, disk, path, Context, Locked, Result};
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// How often a wait for a token looks at what it cannot block on: locks, the load, and failures
/// in other processes.
const LOOK_AROUND: Duration = Duration::from_millis(50);
/// How often a lender leaves a permit. A long wait for a lock is mostly no deadlock, so during one
/// the interval doubles, up to the longest.
const PERMIT_INTERVAL: Duration = Duration::from_millis(400);
const LONGEST_PERMIT_INTERVAL: Duration = Duration::from_secs(5);
/// How long a lender waits before it runs into debt. A long wait is mostly for long scripts, so
/// each debt that is open makes this four times as long.
const PATIENCE: Duration = Duration::from_secs(2);
/// Further debts than these make it no longer.
const MOST_COUNTED_DEBTS: usize = 5;

/// This process's share of a pool.
pub struct Pool {
    /// For this process's scripts.
    pub address: PoolAddress,
    tokens: Tokens,
    slots: Mutex<Slots>,
    /// Threads that want a slot queue here, so that only the first of them watches the pipe.
    queue: Mutex<()>,
    /// Wakes that thread when one of this process's own slots comes free.
    wakeup: Pipe,
    /// The file that the calls of one script lock, to settle which of them has its slot.
    script_slot: Option<File>,
    permit: PathBuf,
    /// Each debt is a file, whose name is this and a number from 0 up.
    debts: PathBuf,
    load_limit: Option<LoadLimit>,
}

#[derive(Default)]
struct Slots {
    /// The token of each slot that this process has, to be given back as it came.
    held: Vec<u8>,
    in_use: usize,
    /// How many threads wait for a slot, and how many for a lock.
    wanting: usize,
    locked_out: usize,
    /// A thread is watching the pipe, and has not been woken.
    is_watched: bool,
    /// False while this process contends for its script's slot.
    has_first: bool,
}

impl Slots {
    fn take_first(&mut self) {
        self.has_first = true;
        self.held.insert(0, TOKEN);
    }

    fn is_first_lent(&self) -> bool {
        self.has_first && self.held.is_empty()
    }
}

impl Pool {
    /// With a `script_slot`, the first slot has to be won from the script's other calls.
    pub fn new(opened: OpenPool, script_slot: Option<File>) -> Result<Pool> {
        let OpenPool { tokens, address } = opened;
        let run = run_folder::open(process().here)?;
        let mut slots = Slots::default();
        if script_slot.is_none() {
            slots.take_first();
        }
        let load_limit = process().settings.load_limit;
        let starts = run.file("starts");
        Ok(Pool {
            tokens,
            slots: Mutex::new(slots),
            queue: Mutex::new(()),
            wakeup: posix::pipe().cannot("make a pipe for", &run.path)?,
            script_slot,
            permit: run.file("permit"),
            debts: run.file_about("debt", &address.way_in.text()),
            address,
            load_limit: load_limit.map(|limit| LoadLimit { limit, starts }),
        })
    }

    /// Waits for a slot. `None` if `give_up` says so first.
    pub fn acquire(&self, give_up: &dyn Fn() -> bool) -> Result<Option<Slot<'_>>> {
        self.slots.locked().wanting += 1;
        let place_in_queue = self.queue.locked();
        let acquired = self.wait_for_slot(give_up);
        let start = self.load_limit.as_ref().map(LoadLimit::count_start);
        drop(place_in_queue);
        let mut slots = self.slots.locked();
        slots.wanting -= 1;
        self.give_back_spare(&mut slots);
        drop(slots);
        let is_acquired = acquired.cannot("read", Path::new("the jobserver's pipe"))?;
        if !is_acquired {
            return Ok(None);
        }
        Ok(Some(Slot { pool: self, start }))
    }

    fn wait_for_slot(&self, give_up: &dyn Fn() -> bool) -> io::Result<bool> {
        let mut permits = Permits::new(&self.permit, PERMIT_INTERVAL);
        let began = Instant::now();
        while !give_up() {
            let mut slots = self.slots.locked();
            self.contend(&mut slots);
            if slots.is_first_lent() && self.run_into_debt(began.elapsed()) {
                slots.take_first();
            }
            // As in make, the load never keeps a process from running one script.
            let is_held_back = slots.in_use > 0 && self.load_limit.iter().any(LoadLimit::is_passed);
            if !is_held_back && slots.in_use < slots.held.len() {
                slots.in_use += 1;
                return Ok(true);
            }
            permits.leave_if_due(&slots);
            slots.is_watched = true;
            drop(slots);

            let wakeup = &self.wakeup.reader;
            let source = if is_held_back {
                wakeup
            } else {
                &self.tokens.reader
            };
            let [has_token, _] = posix::readable([source, wakeup], Some(LOOK_AROUND));
            let mut slots = self.slots.locked();
            let was_woken = !slots.is_watched;
            slots.is_watched = false;
            drop(slots);
            if was_woken {
                (&self.wakeup.reader).read_exact(&mut [0])?;
            } else if has_token {
                if let Some(token) = self.tokens.take()? {
                    self.slots.locked().held.push(token);
                }
            }
        }
        Ok(false)
    }

    /// The names of the debts that are open, and then of the next.
    fn debts(&self) -> Vec<PathBuf> {
        let mut debts: Vec<PathBuf> = Vec::new();
        while debts.last().map_or(true, |last| last.exists()) {
            debts.push(path::with_suffix(&self.debts, &format!(".{}", debts.len())));
        }
        debts
    }

    /// Leaves a debt if the wait has been long enough, and returns whether it has.
    fn run_into_debt(&self, waited: Duration) -> bool {
        let debts = self.debts();
        let open = debts.len() - 1;
        let patience = PATIENCE * 4u32.pow(open.min(MOST_COUNTED_DEBTS) as u32);
        if waited <= patience {
            return false;
        }
        disk::create(&debts[open], 0o600).is_ok()
    }

    /// Returns whether there was one to pay.
    fn pay_debt(&self) -> bool {
        match &self.debts()[..] {
            [.., latest, _next] => fs::remove_file(latest).is_ok(),
            _ => false,
        }
    }

    /// Takes the first slot if the script's other calls have left it, or if there is a permit.
    fn contend(&self, slots: &mut Slots) {
        if slots.has_first {
            return;
        }
        if let Some(slot) = &self.script_slot {
            let has_won_it = !posix::is_busy(slot, Flock::Exclusive);
            if has_won_it || fs::remove_file(&self.permit).is_ok() {
                slots.take_first();
            }
        }
    }

    /// Returns the slots that no thread has a use for.
    fn give_back_spare(&self, slots: &mut Slots) {
        let keeps_first = slots.has_first && slots.locked_out == 0;
        let mut needed = slots.in_use + slots.wanting;
        if keeps_first {
            needed = needed.max(1);
        }
        while slots.held.len() > needed {
            let last = slots.held[slots.held.len() - 1];
            if !self.pay_debt() && self.tokens.give(last).is_err() {
                break;
            }
            slots.held.pop();
        }
    }

    /// Polls until `is_over`, which is told how long that has taken. The wait needs no slot.
    pub fn wait_without_slot(&self, is_over: &mut dyn FnMut(Duration) -> bool) {
        let mut permits = Permits::new(&self.permit, LONGEST_PERMIT_INTERVAL);
        self.slots.locked().locked_out += 1;
        clock::poll(|waited| {
            let mut slots = self.slots.locked();
            self.contend(&mut slots);
            self.give_back_spare(&mut slots);
            permits.leave_if_due(&slots);
            drop(slots);
            is_over(waited)
        });
        self.slots.locked().locked_out -= 1;
    }

    /// Takes back the first slot if it is lent, for whoever started this process to go on with.
    pub fn leave(&self, give_up: &dyn Fn() -> bool) {
        if self.slots.locked().is_first_lent() {
            let _ = self.acquire(give_up);
        }
    }
}

/// Leaves a permit now and then during one wait, and takes an unused one away after it.
struct Permits<'a> {
    path: &'a Path,
    interval: Duration,
    longest_interval: Duration,
    due: Instant,
    has_left_one: bool,
}

impl Permits<'_> {
    fn new(path: &Path, longest_interval: Duration) -> Permits<'_> {
        Permits {
            path,
            interval: PERMIT_INTERVAL,
            longest_interval,
            due: Instant::now() + PERMIT_INTERVAL,
            has_left_one: false,
        }
    }

    fn leave_if_due(&mut self, slots: &Slots) {
        if slots.is_first_lent() && Instant::now() >= self.due {
            if File::create(self.path).is_ok() {
                self.has_left_one = true;
            }
            self.interval = self.longest_interval.min(2 * self.interval);
            self.due = Instant::now() + self.interval;
        }
    }
}

impl Drop for Permits<'_> {
    fn drop(&mut self) {
        if self.has_left_one {
            let _ = fs::remove_file(self.path);
        }
    }
}

/// The right to run one script, until it is dropped.
pub struct Slot<'a> {
    pool: &'a Pool,
    /// Counts the script towards the load, if that is limited.
    start: Option<Start>,
}

impl Drop for Slot<'_> {
    fn drop(&mut self) {
        let Slot { pool, start } = self;
        drop(start.take());
        let mut slots = pool.slots.locked();
        slots.in_use -= 1;
        pool.give_back_spare(&mut slots);
        if slots.is_watched && (&pool.wakeup.writer).write_all(b"!").is_ok() {
            slots.is_watched = false;
        }
    }
}
