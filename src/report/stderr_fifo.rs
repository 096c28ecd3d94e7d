//! The way to the user's standard error, while scripts have a relay as theirs.
//!
//! A nested call must not print into the relay of the script that called it. Nor can it be handed
//! a copy of the real descriptor, or every daemon that a script starts would keep `redo | tee`
//! open. So the outermost process copies a fifo to its standard error, and all write to that.

use crate::base::error::{Context, Result};
use crate::base::{path, platform, posix, random, terminal, threads};
use crate::files::lock;
use crate::run::job_file::ConsoleAddress;
use crate::run::run_folder::RunFolder;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::io::{AsRawFd, RawFd};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver};

/// The most that a pipe or a terminal holds. Whatever comes after so much, once the writers that
/// we wait for have ended, is from a process in the background.
pub const PIPE_CAPACITY: usize = 1 << 20;

/// Where this process prints.
pub enum Console {
    Stderr,
    Fifo {
        fifo: File,
        /// Locked while a piece is written, since only a short write to a fifo is atomic.
        lock_file: PathBuf,
    },
}

impl Console {
    /// Falls back on standard error if the outermost process is gone.
    pub fn connect(address: &ConsoleAddress) -> Console {
        let fifo = File::options()
            .write(true)
            .custom_flags(platform::O_NONBLOCK)
            .open(&address.fifo);
        match fifo {
            Ok(fifo) if posix::set_blocking(&fifo).is_ok() => Console::Fifo {
                fifo,
                lock_file: path::with_suffix(&address.fifo, ".lock"),
            },
            _ => Console::Stderr,
        }
    }

    pub fn fd(&self) -> RawFd {
        match self {
            Console::Stderr => posix::STDERR,
            Console::Fifo { fifo, .. } => fifo.as_raw_fd(),
        }
    }

    /// Lets `write` print one piece, with no other process's output inside it. There is nobody to
    /// tell if that fails.
    pub fn print(&mut self, write: &mut dyn FnMut(&mut dyn Write) -> io::Result<()>) {
        let _lock = match self {
            Console::Fifo { lock_file, .. } => lock::wait_for(lock_file).ok(),
            Console::Stderr => None,
        };
        let _ = write(self);
    }
}

impl Write for Console {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        posix::write_all(self.fd(), bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The outermost process's end of the fifo.
pub struct ConsoleServer {
    pub address: ConsoleAddress,
    /// Keeps the fifo from ending while no process has it open.
    keeper: File,
    /// Closing this tells the copying thread to finish.
    running: File,
    finished: Receiver<()>,
}

impl ConsoleServer {
    pub fn start(run: &RunFolder) -> Result<ConsoleServer> {
        let fifo = run.file(&format!("console.{}", random::unique_name()));
        let start = || {
            posix::make_fifo(&fifo)?;
            let keeper = File::options().read(true).write(true).open(&fifo)?;
            let reader = File::open(&fifo)?;
            let running = posix::pipe()?;
            let (finishing, finished) = mpsc::channel();
            let copy = move || {
                copy_to_stderr(reader, &running.reader);
                drop(finishing);
            };
            if !threads::spawn(Box::new(copy)) {
                return Err(io::ErrorKind::WouldBlock.into());
            }
            let address = ConsoleAddress {
                fifo: fifo.clone(),
                identity: posix::identity(posix::STDERR).unwrap_or(0),
                is_terminal: terminal::is_terminal(posix::STDERR),
            };
            Ok(ConsoleServer {
                address,
                keeper,
                running: running.writer,
                finished,
            })
        };
        start().cannot("create", &fifo)
    }

    /// Prints all that is still in the fifo. This process must have stopped writing to it.
    pub fn finish(self) {
        drop(self.keeper);
        drop(self.running);
        let _ = self.finished.recv();
    }
}

fn copy_to_stderr(mut fifo: File, running: &File) {
    let mut buffer = vec![0; 16 * 1024];
    let mut left_to_copy = PIPE_CAPACITY;
    while left_to_copy > 0 {
        let [has_bytes, is_finishing] = posix::readable([&fifo, running], None);
        if has_bytes {
            let length = fifo.read(&mut buffer).unwrap_or(0);
            if length == 0 {
                return;
            }
            let _ = posix::write_all(posix::STDERR, &buffer[..length]);
            if is_finishing {
                left_to_copy = left_to_copy.saturating_sub(length);
            }
        } else if is_finishing {
            break;
        }
    }
    leave_to_cat(fifo, Some(posix::STDERR));
}

/// Leaves a `cat` to read a pipe that a background process still has open, since with no reader
/// its next write would kill it. `to` is where that goes, if anywhere.
pub fn leave_to_cat(pipe: File, to: Option<RawFd>) {
    let output = to
        .and_then(|fd| posix::duplicate(fd).ok())
        .map_or_else(Stdio::null, Stdio::from);
    let mut cat = Command::new("/bin/sh");
    cat.args(["-c", "exec cat"]).env_clear().current_dir("/");
    let _ = cat.stdin(pipe).stdout(output).stderr(Stdio::null()).spawn();
}
