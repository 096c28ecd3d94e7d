//! Stopping scripts on a signal. The threads that build see the signal and wind down by
//! themselves, a watcher deals with the scripts, and `main` dies by the signal last.
//!
//! Ctrl-C has reached every process already, so redo only waits, as make does. A signal that was
//! sent to redo alone is passed on to the scripts and all that they started.

use crate::base::platform::{self, Pid, SIGCONT, SIGKILL, SIGSTOP, SIGTERM};
use crate::base::signal::{self, Signals};
use crate::base::{clock, posix, threads, Locked};
use crate::files::node::Node;
use crate::report::messages;
use crate::run::job_file;
use std::io;
use std::os::raw::c_int;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::sleep;
use std::time::Duration;

/// Time for scripts to end by themselves, as they do if the signal went to the process group.
const ALREADY_SIGNALLED: Duration = Duration::from_millis(100);
/// Time for scripts to clean up before they are killed.
const GRACE: Duration = Duration::from_secs(2);
/// Time for a nested redo to do all that, and to clean up in its turn.
const NESTED_GRACE: Duration = Duration::from_secs(3);
/// After Ctrl-C, how long scripts may take before redo says that it is waiting for them.
const SILENT_WAIT: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct Interrupts {
    scripts: Mutex<Vec<RunningScript>>,
    /// The processes that were told to stop. They may outlive the scripts that started them.
    told: Mutex<Vec<Pid>>,
    /// There has been more than one Ctrl-C, or another signal.
    is_urgent: AtomicBool,
}

#[derive(Clone)]
struct RunningScript {
    pid: Pid,
    target: Node,
    job_file: PathBuf,
}

impl Interrupts {
    /// From now on a signal stops the scripts first. If they have the terminal, Ctrl-C is theirs
    /// to deal with however often it comes, as in a debugger.
    pub fn watch(scripts_have_terminal: bool) -> io::Result<Arc<Interrupts>> {
        let interrupts = Arc::new(Interrupts::default());
        let signals = Signals::catch()?;
        let shared = interrupts.clone();
        let follow = move || shared.follow(signals, scripts_have_terminal);
        threads::spawn(Box::new(follow))?;
        Ok(interrupts)
    }

    /// A signal stops this script, until the result is dropped.
    pub fn add_script(&self, pid: Pid, target: Node, job_file: &Path) -> WatchedScript<'_> {
        self.scripts.locked().push(RunningScript {
            pid,
            target,
            job_file: job_file.into(),
        });
        WatchedScript {
            interrupts: self,
            pid,
        }
    }

    /// Whether, after a signal, a wait for other processes may go on that has lasted this long.
    pub fn may_wait(&self, waited: Duration) -> bool {
        !self.is_urgent.load(SeqCst) || waited < NESTED_GRACE
    }

    fn follow(&self, mut signals: Signals, scripts_have_terminal: bool) {
        let mut is_first_key = true;
        while let Some(signal) = signals.next() {
            if !signal.is_key {
                return self.pass_on(signal.number);
            }
            if scripts_have_terminal {
                continue;
            }
            if is_first_key {
                is_first_key = false;
                if !signals.comes_within(SILENT_WAIT) {
                    self.name_scripts();
                }
            } else {
                self.signal(&self.working_scripts(), SIGKILL);
                sleep(NESTED_GRACE);
                self.signal(&self.all_scripts(), SIGKILL);
            }
        }
    }

    fn all_scripts(&self) -> Vec<RunningScript> {
        self.scripts.locked().clone()
    }

    /// The others wait for a nested redo, which has seen Ctrl-C too and deals with its own.
    fn working_scripts(&self) -> Vec<RunningScript> {
        let mut scripts = self.all_scripts();
        scripts.retain(|script| !job_file::has_building_call(&script.job_file));
        scripts
    }

    fn name_scripts(&self) {
        let scripts = self.working_scripts();
        let names: Vec<String> = scripts.iter().map(|it| it.target.to_string()).collect();
        if !names.is_empty() {
            let names = names.join(", ");
            messages::note(&format!("waiting for {names}; press Ctrl-C again to kill"));
        }
    }

    fn pass_on(&self, number: c_int) {
        self.is_urgent.store(true, SeqCst);
        sleep(ALREADY_SIGNALLED);
        self.signal(&self.all_scripts(), number);
        sleep(GRACE);
        self.signal(&self.all_scripts(), SIGKILL);
        // By now the other threads should have ended the process.
        sleep(2 * NESTED_GRACE);
        signal::die_if_received();
    }

    fn signal(&self, scripts: &[RunningScript], number: c_int) {
        self.is_urgent.store(true, SeqCst);
        let pids: Vec<Pid> = scripts.iter().map(|script| script.pid).collect();
        // Locked first, so that `finish` cannot find it empty once a script has had the signal.
        let mut told = self.told.locked();
        let mut signalled = signal_trees(pids, number);
        told.append(&mut signalled);
    }

    /// Waits for the processes that were told to stop, and kills those that will not. A shell has
    /// its background commands ignore SIGINT, so they are asked again with SIGTERM first.
    pub fn finish(&self) {
        let mut told = self.told.locked();
        if told.is_empty() {
            return;
        }
        for (time, number) in [(ALREADY_SIGNALLED, SIGTERM), (NESTED_GRACE, SIGKILL)] {
            let all_are_gone = || {
                let live = platform::processes();
                told.retain(|&pid| live.iter().any(|process| process.pid == pid));
                told.is_empty()
            };
            if !clock::poll_for(time, all_are_gone) {
                signal_trees(told.clone(), number);
            }
        }
    }
}

pub struct WatchedScript<'a> {
    interrupts: &'a Interrupts,
    pid: Pid,
}

impl Drop for WatchedScript<'_> {
    fn drop(&mut self) {
        let WatchedScript { interrupts, pid } = *self;
        interrupts.scripts.locked().retain(|other| other.pid != pid);
    }
}

/// Signals the processes and all below them, and returns those. Scripts share redo's process
/// group so that they can use the terminal. So their descendants are found by parentage, and are
/// frozen meanwhile so that none slips away by forking.
fn signal_trees(mut found: Vec<Pid>, number: c_int) -> Vec<Pid> {
    let mut frozen: Vec<Pid> = Vec::new();
    while !found.is_empty() {
        send(&found, SIGSTOP);
        frozen.append(&mut found);
        for process in platform::processes() {
            let is_below = frozen.contains(&process.parent) || found.contains(&process.parent);
            if is_below && !frozen.contains(&process.pid) {
                found.push(process.pid);
            }
        }
    }
    send(&frozen, number);
    send(&frozen, SIGCONT);
    frozen
}

fn send(pids: &[Pid], number: c_int) {
    for &pid in pids {
        posix::kill(pid, number);
    }
}
