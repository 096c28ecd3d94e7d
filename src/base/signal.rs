//! Stopping on a signal. The handler only takes note; the threads that see it wind down by themselves, while a
//! watcher stops the scripts, and `main` dies by the signal last.

use crate::base::clock::Patience;
use crate::base::path;
use crate::base::share::Hold;
use crate::base::sys::{self, Disposition, Pid};

use std::io::{self, Read};
use std::os::raw::c_int;
use std::os::unix::io::IntoRawFd;

use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::sync::Mutex;

/// Time for scripts to end by themselves, as they do when the signal went to the whole process group.
const ALREADY_SIGNALLED_MS: u64 = 100;
/// Time for scripts to clean up before they are killed.
const GRACE_MS: u64 = 2000;
/// Time for a nested redo to do all that, and clean up in its turn.
pub const NESTED_GRACE_MS: u64 = GRACE_MS + 1000;

static RECEIVED: AtomicI32 = AtomicI32::new(0);
static BELL: AtomicI32 = AtomicI32::new(-1);
static SCRIPTS: Mutex<Vec<Pid>> = Mutex::new(Vec::new());
/// The processes that were told to stop. They may outlive the scripts that started them.
static TOLD: Mutex<Vec<Pid>> = Mutex::new(Vec::new());

pub fn received() -> Option<c_int> {
    Some(RECEIVED.load(SeqCst)).filter(|&signal| signal != 0)
}

extern "C" fn note(signal: c_int) {
    if RECEIVED.compare_exchange(0, signal, SeqCst, SeqCst).is_ok() {
        let _ = sys::write_all(BELL.load(SeqCst), b"!");
    }
}

/// From now on a signal stops the scripts first. Until then there was nothing to clean up.
pub fn watch() -> io::Result<()> {
    let (mut bell, ringer) = sys::pipe()?;
    BELL.store(ringer.into_raw_fd(), SeqCst);
    sys::start_thread(Box::new(move || {
        if bell.read_exact(&mut [0]).is_ok() {
            stop_scripts();
        }
    }))?;
    sys::on_signal(sys::SIGPIPE, Disposition::Ignore);
    sys::on_signal(sys::SIGCHLD, Disposition::Default);
    if !sys::on_signal(sys::SIGHUP, Disposition::Ignore) {
        sys::on_signal(sys::SIGHUP, Disposition::Handle(note));
    }
    for signal in [sys::SIGINT, sys::SIGQUIT, sys::SIGTERM] {
        sys::on_signal(signal, Disposition::Handle(note));
    }
    Ok(())
}

/// A script that a signal has to stop, for as long as this lives.
pub struct Watched(pub Pid);

impl Watched {
    pub fn new(pid: Pid) -> Self {
        SCRIPTS.hold().push(pid);
        Watched(pid)
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        SCRIPTS.hold().retain(|&pid| pid != self.0);
    }
}

fn stop_scripts() {
    let sleep =
        |milliseconds: u64| std::thread::sleep(std::time::Duration::from_millis(milliseconds));
    for (wait, signal) in [
        (ALREADY_SIGNALLED_MS, RECEIVED.load(SeqCst)),
        (GRACE_MS, sys::SIGKILL),
    ] {
        sleep(wait);
        let mut told = TOLD.hold();
        let scripts = SCRIPTS.hold().clone();
        told.extend(signal_trees(scripts, signal));
    }
    sleep(2 * NESTED_GRACE_MS);
    die_if_signalled();
}

/// Signals the processes and all below them. Scripts share redo's process group, so that they can use the terminal;
/// hence they are found by parentage, and frozen meanwhile so that none slips away by forking.
fn signal_trees(mut found: Vec<Pid>, signal: c_int) -> Vec<Pid> {
    let mut frozen: Vec<Pid> = Vec::new();
    while !found.is_empty() {
        send(&found, sys::SIGSTOP);
        frozen.append(&mut found);
        for (pid, parent) in parentage() {
            if (frozen.contains(&parent) || found.contains(&parent)) && !frozen.contains(&pid) {
                found.push(pid);
            }
        }
    }
    send(&frozen, signal);
    send(&frozen, sys::SIGCONT);
    frozen
}

fn send(pids: &[Pid], signal: c_int) {
    for &pid in pids {
        sys::kill(pid, signal);
    }
}

/// Each live process with its parent.
#[cfg(target_os = "linux")]
fn parentage() -> Vec<(Pid, Pid)> {
    let mut pairs: Vec<(Pid, Pid)> = Vec::new();
    for name in crate::base::disk::names(path::from(b"/proc"), false).unwrap_or_default() {
        let pair = || {
            let (pid, stat) = (
                path::number(&name)?,
                crate::base::disk::read(&path::owned([b"/proc/", &name[..], b"/stat"].concat()))
                    .ok()?,
            );
            // "PID (NAME) STATE PARENT ...", where the name may hold anything.
            let rest = stat
                .get(stat.iter().rposition(|&byte| byte == b')')? + 2..)
                .filter(|rest| !rest.starts_with(b"Z"))?;
            Some((
                pid,
                path::number(path::split_at_byte(rest.get(2..)?, b' ')?.0)?,
            ))
        };
        pairs.extend(pair());
    }
    pairs
}

#[cfg(not(target_os = "linux"))]
fn parentage() -> Vec<(Pid, Pid)> {
    let listing = std::process::Command::new("/bin/ps")
        .args(["-A", "-opid=", "-oppid="])
        .output();
    let text = listing.map_or(Vec::new(), |listing| listing.stdout);
    let numbers: Vec<Pid> = text
        .split(u8::is_ascii_whitespace)
        .filter_map(path::number)
        .collect();
    numbers
        .chunks_exact(2)
        .map(|pair| (pair[0], pair[1]))
        .collect()
}

/// After a signal: waits for what the scripts had started, and kills what will not go. A shell makes its background
/// commands ignore SIGINT, so those are asked again with SIGTERM.
pub fn finish_stopping() {
    let mut told = TOLD.hold();
    if told.is_empty() {
        return;
    }
    for (wait, signal) in [
        (ALREADY_SIGNALLED_MS, sys::SIGTERM),
        (NESTED_GRACE_MS, sys::SIGKILL),
    ] {
        let gone = || {
            let live = parentage();
            told.retain(|told| live.iter().any(|(pid, _)| pid == told));
            told.is_empty()
        };
        if !Patience::until(wait, gone) {
            signal_trees(told.clone(), signal);
        }
    }
}

pub fn die_if_signalled() {
    if let Some(signal) = received() {
        sys::on_signal(signal, Disposition::Default);
        sys::raise(signal);
        sys::exit(128 + signal);
    }
}
