//! Catching signals. A handler only takes note; ordinary threads do what has to be done.
//!
//! A signal that this process inherited as ignored is never caught, so it stays ignored here and
//! in children.

use super::platform::{self, SignalAction, SignalInfo, SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use super::posix;
use std::fs::File;
use std::io::{self, Read};
use std::os::raw::c_int;
use std::os::unix::io::IntoRawFd;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};
use std::time::Duration;

extern "C" {
    fn raise(signal: c_int) -> c_int;
    #[cfg_attr(target_os = "netbsd", link_name = "__sigaction14")]
    fn sigaction(signal: c_int, new: *const SignalAction, old: *mut SignalAction) -> c_int;
}

/// A shell's exit status for a process that a signal has ended is this, plus the signal's number.
pub const STATUS_BASE: c_int = 128;

/// The first signal that asked this process to end, or 0.
static RECEIVED: AtomicI32 = AtomicI32::new(0);
/// The pipe through which the handler tells `Signals` of each one.
static PIPE: AtomicI32 = AtomicI32::new(-1);
static SUSPEND_REQUESTED: AtomicBool = AtomicBool::new(false);

type Handler = extern "C" fn(c_int, &SignalInfo, usize);

extern "C" fn on_end(number: c_int, info: &SignalInfo, _: usize) {
    let _ = RECEIVED.compare_exchange(0, number, SeqCst, SeqCst);
    let is_key = matches!(number, SIGINT | SIGQUIT) && platform::is_from_kernel(info);
    let _ = posix::write_all(PIPE.load(SeqCst), &[number as u8, u8::from(is_key)]);
}

extern "C" fn on_suspend(_: c_int, _: &SignalInfo, _: usize) {
    SUSPEND_REQUESTED.store(true, SeqCst);
}

fn set_handler(number: c_int, handler: usize) {
    let flags = platform::SA_SIGINFO | platform::SA_RESTART;
    let action = SignalAction {
        handler,
        flags,
        ..SignalAction::default()
    };
    // SAFETY: `action` is a `struct sigaction`, and its handler is `SIG_DFL`, `SIG_IGN` or one of
    // the two above, which touch only atomics and `write`.
    unsafe { sigaction(number, &action, std::ptr::null_mut()) };
}

fn catch(number: c_int, handler: Handler) {
    let mut old = SignalAction::default();
    // SAFETY: `old` is a `struct sigaction`, and no new one is given.
    unsafe { sigaction(number, std::ptr::null(), &mut old) };
    if old.handler != platform::SIG_IGN {
        set_handler(number, handler as usize);
    }
}

/// Has a write to a pipe with no reader fail, and not end the process. std's `Command` gives
/// children the default again.
pub(super) fn ignore_broken_pipes() {
    const SIGPIPE: c_int = 13;
    set_handler(SIGPIPE, platform::SIG_IGN);
}

/// Lets the signal have its usual effect on this process.
fn raise_uncaught(number: c_int) {
    set_handler(number, platform::SIG_DFL);
    // SAFETY: the call takes a plain number.
    unsafe { raise(number) };
}

/// The signal that has asked this process to end, if any has.
pub fn received() -> Option<c_int> {
    Some(RECEIVED.load(SeqCst)).filter(|&number| number != 0)
}

/// Ends the process by the signal that it has received, so that its parent sees why.
pub fn die_if_received() {
    if let Some(number) = received() {
        raise_uncaught(number);
        std::process::exit(STATUS_BASE + number);
    }
}

pub struct Signal {
    pub number: c_int,
    /// It came from a key on the terminal, and so has reached the whole process group.
    pub is_key: bool,
}

/// The signals that ask this process to end, in the order in which they come.
pub struct Signals(File);

impl Signals {
    pub fn catch() -> io::Result<Signals> {
        let pipe = posix::pipe()?;
        PIPE.store(pipe.writer.into_raw_fd(), SeqCst);
        // Were it ignored, the system would keep no exit status for us to wait for.
        set_handler(platform::SIGCHLD, platform::SIG_DFL);
        for number in [SIGHUP, SIGINT, SIGQUIT, SIGTERM] {
            catch(number, on_end);
        }
        Ok(Signals(pipe.reader))
    }

    /// Waits for the next one.
    pub fn next(&mut self) -> Option<Signal> {
        let mut bytes = [0; 2];
        self.0.read_exact(&mut bytes).ok()?;
        let [number, is_key] = bytes;
        Some(Signal {
            number: number.into(),
            is_key: is_key != 0,
        })
    }

    pub fn comes_within(&self, time: Duration) -> bool {
        let [has_come] = posix::readable([&self.0], Some(time));
        has_come
    }
}

/// Has Ctrl-Z wait for `suspend_if_requested`.
pub fn defer_suspension() {
    catch(platform::SIGTSTP, on_suspend);
}

/// If Ctrl-Z has been pressed, calls `prepare` and suspends the process until it is continued.
pub fn suspend_if_requested(prepare: impl FnOnce()) {
    if SUSPEND_REQUESTED.swap(false, SeqCst) {
        prepare();
        // Unlike SIGSTOP, this does nothing where there is no shell to continue us.
        raise_uncaught(platform::SIGTSTP);
        defer_suspension();
    }
}
