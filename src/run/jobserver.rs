//! Job slots, shared through a pipe of tokens as in GNU make.
//!
//! A process starts with one slot, that of whoever ran it, and reads a token for each further one. It lends even the
//! first to the pool while all it does is wait for a lock, and takes one back before it ends.

use crate::base::error::{Context, Result};
use crate::base::share::Hold;
use crate::run::makeflags::Offer;
use crate::run::settings::Limit;
use crate::{base::clock::Patience, base::disk, base::signal, base::sys};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::os::unix::io::RawFd;
use std::path::Path;
use std::sync::Mutex;

const TOKEN: u8 = b'+';
const POLL_MS: i32 = 50;

pub struct Pool {
    read: File,
    write: File,
    slots: Mutex<Slots>,
    /// Threads queue here, so that only the first of them polls.
    turn: Mutex<()>,

    /// Wakes that thread when one of this process's own slots comes free.
    bell: (File, File),
}

struct Slots {
    /// The token of each slot that this process has.
    held: Vec<u8>,
    used: usize,
    /// Threads that wait for a slot, and threads that wait for a lock.
    wanting: usize,
    parked: usize,
    polling: bool,
    /// The right to the first slot, until this process has won it from the other calls of its script.
    first: Option<File>,
}

fn open_fifo(fifo: &Path) -> io::Result<File> {
    let file = File::options()
        .read(true)
        .write(true)
        .custom_flags(sys::O_NONBLOCK)
        .open(fifo)?;
    is_fifo(&file)
        .then_some(file)
        .ok_or_else(|| io::ErrorKind::InvalidInput.into())
}

fn is_fifo(file: &File) -> bool {
    file.metadata()
        .map_or(false, |found| found.file_type().is_fifo())
}

fn same_pipe(a: &File, b: &File) -> bool {
    matches!((a.metadata(), b.metadata()), (Ok(a), Ok(b)) if disk::same_file(&a, &b))
}

/// A copy of a descriptor that came from the parent and is a pipe. make advertises closed ones, whose numbers may
/// since have gone to something else.
fn inherited_pipe(fd: RawFd) -> Option<File> {
    (fd > 2 && sys::is_inherited(fd))
        .then(|| sys::duplicate(fd).ok())?
        .filter(is_fifo)
}

impl Pool {
    fn new(read: File, write: File) -> io::Result<Pool> {
        let slots = Mutex::new(Slots {
            held: vec![TOKEN],
            used: 0,
            wanting: 0,
            parked: 0,
            polling: false,
            first: None,
        });
        Ok(Pool {
            read,
            write,
            slots,
            turn: Mutex::new(()),
            bell: sys::pipe()?,
        })
    }

    pub fn create(fifo: &Path, limit: Limit) -> Result<Pool> {
        let create = || {
            sys::make_fifo(fifo)?;
            let mut file = open_fifo(fifo)?;
            file.write_all(&vec![TOKEN; limit.0.min(Limit::UNLIMITED.0) - 1])?;
            Pool::new(file.try_clone()?, file)
        };
        create().cannot("create", fifo)
    }

    /// None if the offer is void.
    pub fn join(offer: &Offer) -> Option<Pool> {
        let (read, write) = match *offer {
            Offer::Fifo(ref fifo) => open_fifo(crate::base::path::from(fifo))
                .and_then(|file| Ok((file.try_clone()?, file)))
                .ok()?,
            Offer::Descriptors(read, write) => {
                let (shared, write) = (inherited_pipe(read)?, inherited_pipe(write)?);
                if cfg!(target_os = "linux") && !same_pipe(&shared, &write) {
                    return None;
                }
                // Where the pipe can be opened anew, reads need not block. Elsewhere one may, if another process takes
                // the token after our poll; the next token ends that. The inherited flags are not ours to change.
                (
                    open_fifo(format!("/proc/self/fd/{read}").as_ref()).unwrap_or(shared),
                    write,
                )
            }
        };
        Pool::new(read, write).ok()
    }

    /// Makes the first slot depend on a lock: a script has only one to lend, however many calls it makes at once.
    pub fn contend_for_first(&self, lock: File) {
        let mut slots = self.slots.hold();
        (slots.held, slots.first) = (Vec::new(), Some(lock));
    }

    /// Whether `fd` came from the parent, and leads to this pool.
    pub fn is_reached_by(&self, fd: RawFd) -> bool {
        inherited_pipe(fd).map_or(false, |pipe| same_pipe(&pipe, &self.write))
    }

    fn read_token(&self) -> io::Result<Option<u8>> {
        let mut token = [0];
        match (&self.read).read_exact(&mut token) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
            result => result.map(|()| Some(token[0])),
        }
    }

    /// Returns the slots that no thread has a use for.
    fn give_back(&self, slots: &mut Slots) {
        let needed = (slots.used + slots.wanting)
            .max(usize::from(slots.parked == 0 && slots.first.is_none()));
        while slots.held.len() > needed
            && (&self.write)
                .write_all(&slots.held[slots.held.len() - 1..])
                .is_ok()
        {
            slots.held.pop();
        }
    }

    /// Waits for a slot. None if `give_up` says so first.
    pub fn acquire(&self, give_up: impl Fn() -> bool) -> Result<Option<Slot<'_>>> {
        self.slots.hold().wanting += 1;
        let _turn = self.turn.hold();
        let mut trouble: io::Result<()> = Ok(());
        loop {
            let mut slots = self.slots.hold();
            self.claim_first(&mut slots);
            let (free, stop) = (slots.used < slots.held.len(), trouble.is_err() || give_up());
            if free || stop {
                slots.wanting -= 1;
                slots.used += usize::from(!stop);
                self.give_back(&mut slots);
                return trouble
                    .cannot("read", Path::new("the jobserver's pipe"))
                    .map(|()| (!stop).then(|| Slot(self)));
            }
            slots.polling = true;
            drop(slots);
            let [token_waits, _] = sys::readable([&self.read, &self.bell.0], POLL_MS);
            let rung = !std::mem::replace(&mut self.slots.hold().polling, false);
            if rung {
                trouble = (&self.bell.0).read_exact(&mut [0]);
            } else if token_waits {
                trouble = self
                    .read_token()
                    .map(|token| self.slots.hold().held.extend(token));
            }
        }
    }

    /// Polls until `is_over`, which needs no slot.
    pub fn park(&self, is_over: &mut dyn FnMut() -> bool) {
        self.slots.hold().parked += 1;
        Patience::until(u64::MAX, || {
            let mut slots = self.slots.hold();
            self.claim_first(&mut slots);
            self.give_back(&mut slots);
            drop(slots);
            is_over()
        });
        self.slots.hold().parked -= 1;
    }

    fn claim_first(&self, slots: &mut Slots) {
        if slots.first.as_ref().map_or(false, |lock| {
            sys::try_lock(lock, sys::Flock::Exclusive).unwrap_or(true)
        }) {
            // The lock lasts as long as the process.
            std::mem::forget(slots.first.take());
            slots.held.insert(0, TOKEN);
        }
    }

    /// Takes back the first slot, if it was lent.
    pub fn leave(&self) {
        let (patience, never_had_it) = (Patience::new(), self.slots.hold().first.is_some());
        if !never_had_it {
            let _ = self.acquire(|| {
                signal::received().is_some() && patience.milliseconds() > signal::NESTED_GRACE_MS
            });
        }
    }
}

pub struct Slot<'a>(&'a Pool);

impl Drop for Slot<'_> {
    fn drop(&mut self) {
        let mut slots = self.0.slots.hold();
        slots.used -= 1;
        self.0.give_back(&mut slots);
        if slots.polling && (&self.0.bell.1).write_all(b"!").is_ok() {
            slots.polling = false;
        }
    }
}
