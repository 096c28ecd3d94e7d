//! The way to the user's standard error, while scripts have a relay as theirs.
//!
//! A nested call must not print into the relay of the script that called it. Nor can it be handed
//! a copy of the real descriptor, or every daemon that a script starts would keep `redo | tee`
//! open. So the outermost process copies a fifo to its standard error, and all write to that.

use crate::base::{path, platform, posix, random, shell, terminal, threads};
use crate::files::lock;
use crate::run::job_file::ConsoleAddress;
use crate::run::run_folder::RunFolder;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::io::{AsRawFd, RawFd};
use std::process::{Command, Stdio};
use std::thread::JoinHandle;

/// The most that a pipe or a terminal holds. Whatever comes after so much, once the writers that
/// we wait for have ended, is from a process in the background.
pub const PIPE_CAPACITY: usize = 1 << 20;
/// How much of the fifo is copied at a time.
const PIECE: usize = 16 * 1024;
/// The width to assume where there is no terminal to ask, and the least to believe of one.
const USUAL_COLUMNS: u16 = 80;
const FEWEST_COLUMNS: u16 = 20;

/// Where this process prints.
pub struct Console {
    /// Both are `None` if that is its own standard error.
    pub address: Option<ConsoleAddress>,
    fifo: Option<File>,
    pub is_terminal: bool,
    /// Of the piece that is being printed.
    rows: usize,
}

impl Console {
    /// Falls back on standard error if the outermost process is gone.
    pub fn connect(address: Option<&ConsoleAddress>) -> Console {
        let mut options = File::options();
        options.write(true).custom_flags(platform::O_NONBLOCK);
        let fifo = address.and_then(|address| options.open(&address.fifo).ok());
        let is_own_a_terminal = || terminal::is_terminal(posix::STDERR);
        Console {
            address: address.cloned(),
            fifo: fifo.filter(|fifo| posix::set_blocking(fifo).is_ok()),
            is_terminal: address.map_or_else(is_own_a_terminal, |address| address.is_terminal),
            rows: 0,
        }
    }

    pub fn fd(&self) -> RawFd {
        self.fifo.as_ref().map_or(posix::STDERR, File::as_raw_fd)
    }

    /// Lets `write` print one piece, with no other process's output inside it, and returns how many
    /// rows that took. There is nobody to tell if it fails.
    pub fn print(&mut self, write: &mut dyn FnMut(&mut dyn Write) -> io::Result<()>) -> usize {
        // Only a short write to a fifo is atomic.
        let take_lock = |it: &ConsoleAddress| lock::wait_for(&path::with_suffix(&it.fifo, ".lock"));
        let _lock = self.address.as_ref().map(take_lock);
        let _ = write(self);
        std::mem::take(&mut self.rows)
    }
}

impl Write for Console {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.rows += rows(bytes);
        posix::write_all(self.fd(), bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// How many rows of the terminal a text takes, at most.
pub fn rows(text: &[u8]) -> usize {
    let columns = terminal::size(posix::STDERR).map_or(USUAL_COLUMNS, |size| size.columns);
    let columns = usize::from(columns.max(FEWEST_COLUMNS));
    let lines = text.split_inclusive(|&byte| byte == b'\n');
    lines.map(|line| 1 + line.len() / columns).sum()
}

/// The outermost process's end of the fifo.
pub struct ConsoleServer {
    pub address: ConsoleAddress,
    /// Keeps the fifo from ending while no process has it open.
    keeper: File,
    /// Closing this tells the copying thread to finish.
    running: File,
    copying: JoinHandle<()>,
}

impl ConsoleServer {
    pub fn start(run: &RunFolder) -> io::Result<ConsoleServer> {
        let fifo = run.file(&format!("console.{}", random::unique_name()));
        posix::make_fifo(&fifo)?;
        let keeper = File::options().read(true).write(true).open(&fifo)?;
        let reader = File::open(&fifo)?;
        let running = posix::pipe()?;
        let copying = threads::spawn(Box::new(move || copy_to_stderr(reader, &running.reader)))?;
        let address = ConsoleAddress {
            identity: posix::identity(posix::STDERR).unwrap_or(0),
            is_terminal: terminal::is_terminal(posix::STDERR),
            fifo,
        };
        Ok(ConsoleServer {
            address,
            keeper,
            running: running.writer,
            copying,
        })
    }

    /// Prints all that is still in the fifo. This process must have stopped writing to it.
    pub fn finish(self) {
        drop(self.keeper);
        drop(self.running);
        let _ = self.copying.join();
    }
}

fn copy_to_stderr(mut fifo: File, running: &File) {
    let mut buffer = vec![0; PIECE];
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
    let output = to.and_then(|fd| posix::duplicate(fd).ok());
    let output = output.map_or_else(Stdio::null, Stdio::from);
    let mut cat = Command::new(shell::shell());
    cat.args(["-c", "PATH=$PATH:/usr/bin:/bin exec cat"]);
    cat.stdin(pipe).stdout(output).stderr(Stdio::null());
    let _ = cat.current_dir("/").spawn();
}
