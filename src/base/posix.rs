//! The POSIX calls that std lacks, behind safe functions. Those for signals and terminals have
//! files of their own.

use super::clock::{Nanos, SECOND};
use super::platform::{self, Pid};
use super::{checksum, path};
use std::ffi::CString;
use std::fs::File;
use std::io;
use std::os::raw::{c_char, c_int, c_short, c_ulong};
use std::os::unix::fs::MetadataExt;
use std::os::unix::io::{AsRawFd, FromRawFd, RawFd};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

pub const STDIN: RawFd = 0;
pub const STDOUT: RawFd = 1;
pub const STDERR: RawFd = 2;

/// `struct pollfd`.
#[repr(C)]
pub struct PollFd {
    fd: c_int,
    events: c_short,
    happened: c_short,
}

/// How many descriptors a process may have open.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct DescriptorLimit {
    pub soft: platform::Rlimit,
    /// How far the process may raise `soft`.
    pub hard: platform::Rlimit,
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Timespec {
    seconds: platform::Seconds,
    nanoseconds: std::os::raw::c_long,
}

mod c {
    use super::{c_char, c_int, c_ulong, platform, DescriptorLimit, Pid, PollFd, Timespec};

    extern "C" {
        pub fn fchown(fd: c_int, user: u32, group: u32) -> c_int;
        pub fn fcntl(fd: c_int, command: c_int, ...) -> c_int;
        pub fn flock(fd: c_int, operation: c_int) -> c_int;
        pub fn getegid() -> u32;
        pub fn geteuid() -> u32;
        pub fn getrlimit(resource: c_int, limit: *mut DescriptorLimit) -> c_int;
        // musl declares the request as an int, which travels in the same register.
        pub fn ioctl(fd: c_int, request: c_ulong, ...) -> c_int;
        pub fn kill(pid: Pid, signal: c_int) -> c_int;
        pub fn mkfifo(path: *const c_char, mode: platform::Mode) -> c_int;
        pub fn open(path: *const c_char, flags: c_int, ...) -> c_int;
        pub fn pipe(fds: *mut c_int) -> c_int;
        pub fn poll(fds: *mut PollFd, count: platform::PollCount, milliseconds: c_int) -> c_int;
        pub fn setrlimit(resource: c_int, limit: *const DescriptorLimit) -> c_int;
        pub fn umask(mask: platform::Mode) -> platform::Mode;
        pub fn utimensat(fd: c_int, at: *const c_char, to: *const Timespec, how: c_int) -> c_int;
        pub fn write(fd: c_int, bytes: *const u8, length: usize) -> isize;
    }
}

/// The result of a call that returns -1 on failure.
pub(super) fn checked(result: c_int) -> io::Result<c_int> {
    if result == -1 {
        Err(io::Error::last_os_error())
    } else {
        Ok(result)
    }
}

/// Whether a call failed because the filesystem, the kernel or a sandbox does not offer it. Each
/// says so in its own way.
pub fn is_unsupported(error: &io::Error) -> bool {
    use platform::{EINVAL, ENOLCK, ENOSYS, ENOTSUP, ENOTTY, EOPNOTSUPP, EXDEV};
    let codes = [ENOSYS, ENOTSUP, EOPNOTSUPP, ENOLCK, ENOTTY, EXDEV, EINVAL];
    codes.iter().any(|&code| error.raw_os_error() == Some(code))
}

pub fn user() -> u32 {
    // SAFETY: the call has no arguments, and cannot fail.
    unsafe { c::geteuid() }
}

pub fn group() -> u32 {
    // SAFETY: the call has no arguments, and cannot fail.
    unsafe { c::getegid() }
}

/// Reading the umask means setting it for a moment, so call this before any thread is started.
pub fn umask() -> u32 {
    // SAFETY: the calls take plain numbers, and cannot fail.
    let mask = unsafe { c::umask(0o077) };
    // SAFETY: as above.
    unsafe { c::umask(mask) };
    mask as _
}

pub fn set_owner(file: &File, user: u32, group: u32) -> io::Result<()> {
    // SAFETY: the call takes plain numbers.
    checked(unsafe { c::fchown(file.as_raw_fd(), user, group) }).map(drop)
}

/// Sets the mtime and the atime of the file at an absolute path, and not of what that links to.
pub fn set_date(at: &Path, date: Nanos) -> io::Result<()> {
    use platform::{AT_FDCWD, AT_SYMLINK_NOFOLLOW};
    let at = c_string(at)?;
    let times = [Timespec {
        seconds: date.div_euclid(SECOND) as _,
        nanoseconds: date.rem_euclid(SECOND) as _,
    }; 2];
    // SAFETY: the string ends in NUL, and there are two times. Both outlive the call.
    let result =
        unsafe { c::utimensat(AT_FDCWD, at.as_ptr(), times.as_ptr(), AT_SYMLINK_NOFOLLOW) };
    checked(result).map(drop)
}

impl DescriptorLimit {
    pub fn get() -> io::Result<DescriptorLimit> {
        let mut limit = DescriptorLimit { soft: 0, hard: 0 };
        // SAFETY: `limit` is laid out like `struct rlimit`.
        checked(unsafe { c::getrlimit(platform::RLIMIT_NOFILE, &mut limit) })?;
        Ok(limit)
    }

    pub fn set(self) -> io::Result<()> {
        // SAFETY: `self` is laid out like `struct rlimit`.
        checked(unsafe { c::setrlimit(platform::RLIMIT_NOFILE, &self) }).map(drop)
    }

    /// Has `command` start with this limit, whatever this process's own is.
    pub fn apply_to(self, command: &mut Command) {
        // SAFETY: between fork and exec the closure makes one system call, and allocates nothing.
        unsafe { command.pre_exec(move || self.set()) };
    }
}

fn c_string(at: &Path) -> io::Result<CString> {
    Ok(CString::new(path::bytes(at))?)
}

pub fn make_fifo(at: &Path) -> io::Result<()> {
    let at = c_string(at)?;
    // SAFETY: the string ends in NUL, and outlives the call.
    checked(unsafe { c::mkfifo(at.as_ptr(), 0o600) }).map(drop)
}

/// Swaps two names in one step, where the system and the filesystem can.
pub fn exchange(a: &Path, b: &Path) -> io::Result<()> {
    platform::exchange(&c_string(a)?, &c_string(b)?)
}

#[derive(Clone, Copy)]
pub enum Flock {
    Shared = platform::LOCK_SH as isize,
    Exclusive = platform::LOCK_EX as isize,
    Release = platform::LOCK_UN as isize,
}

fn flock(file: &File, operation: c_int) -> io::Result<()> {
    loop {
        // SAFETY: the call takes plain numbers.
        match checked(unsafe { c::flock(file.as_raw_fd(), operation) }) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result.map(drop),
        }
    }
}

/// Waits for the lock. Where the filesystem has no locks, this goes on without one.
pub fn lock(file: &File, how: Flock) -> io::Result<()> {
    match flock(file, how as c_int) {
        Err(error) if is_unsupported(&error) => Ok(()),
        result => result,
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TryLock {
    Taken,
    /// Someone else holds it.
    Busy,
    /// The filesystem has no locks.
    Unsupported,
}

pub fn try_lock(file: &File, how: Flock) -> io::Result<TryLock> {
    match flock(file, how as c_int | platform::LOCK_NB) {
        Ok(()) => Ok(TryLock::Taken),
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(TryLock::Busy),
        Err(error) if is_unsupported(&error) => Ok(TryLock::Unsupported),
        Err(error) => Err(error),
    }
}

/// Takes the lock if it can, and returns whether someone else holds it.
pub fn is_busy(file: &File, how: Flock) -> bool {
    matches!(try_lock(file, how), Ok(TryLock::Busy))
}

/// `fcntl`, for the commands whose argument is a number.
fn fcntl(fd: RawFd, command: c_int, argument: c_int) -> io::Result<c_int> {
    // SAFETY: the call takes plain numbers, and fails if `fd` is not open.
    checked(unsafe { c::fcntl(fd, command, argument) })
}

/// Whether `fd` is open and would reach a child, as every descriptor does that this process
/// inherited. Those that std opens do not.
pub fn is_inherited(fd: RawFd) -> bool {
    matches!(fcntl(fd, platform::F_GETFD, 0), Ok(0))
}

/// Keeps `fd`, if it is open, from reaching children.
pub fn close_on_exec(fd: RawFd) {
    let _ = fcntl(fd, platform::F_SETFD, platform::FD_CLOEXEC);
}

pub fn set_blocking(file: &File) -> io::Result<()> {
    fcntl(file.as_raw_fd(), platform::F_SETFL, 0).map(drop)
}

/// A copy of `fd` that children inherit, numbered above the ones that a shell script can name.
pub fn duplicate_for_children(fd: RawFd) -> io::Result<File> {
    const LOWEST: RawFd = 10;
    let copy = fcntl(fd, platform::F_DUPFD, LOWEST)?;
    // SAFETY: the descriptor is new, so it has no other owner.
    Ok(unsafe { File::from_raw_fd(copy) })
}

pub fn duplicate(fd: RawFd) -> io::Result<File> {
    let copy = duplicate_for_children(fd)?;
    close_on_exec(copy.as_raw_fd());
    Ok(copy)
}

/// A number that is the same for all descriptors, in any process, that lead to the same file.
pub fn identity(fd: RawFd) -> Option<u64> {
    let found = duplicate(fd).ok()?.metadata().ok()?;
    Some(checksum::of_pair(found.dev(), found.ino()))
}

/// The two ends of a pipe, or of a pseudo-terminal.
pub struct Pipe {
    pub reader: File,
    pub writer: File,
}

/// A child that another thread starts during this call may inherit the pipe.
pub fn pipe() -> io::Result<Pipe> {
    let mut fds: [c_int; 2] = [0; 2];
    // SAFETY: there is room for the two descriptors.
    checked(unsafe { c::pipe(fds.as_mut_ptr()) })?;
    let [reader, writer] = fds.map(|fd| {
        close_on_exec(fd);
        // SAFETY: the descriptor is new, so it has no other owner.
        unsafe { File::from_raw_fd(fd) }
    });
    Ok(Pipe { reader, writer })
}

type Timeout = Option<Duration>;

/// Waits for the `events` on any of the descriptors, and returns those that each has had. After an
/// error, none has had any.
fn poll<const N: usize>(fds: [RawFd; N], events: c_short, timeout: Timeout) -> [c_short; N] {
    let mut fds = fds.map(|fd| PollFd {
        fd,
        events,
        happened: 0,
    });
    const FOR_EVER: c_int = -1;
    let milliseconds = timeout.map_or(FOR_EVER, |timeout| timeout.as_millis() as c_int);
    // SAFETY: the pointer and the count describe one array.
    unsafe { c::poll(fds.as_mut_ptr(), N as platform::PollCount, milliseconds) };
    fds.map(|fd| fd.happened)
}

/// Opens `/dev/null` as each standard descriptor that is closed, or the next file to be opened
/// would get its number, and with it whatever is printed. If none is, this mostly takes one call.
pub(super) fn open_standard_descriptors() {
    const READY: c_short = platform::POLLIN | platform::POLLOUT;
    let fds = [STDIN, STDOUT, STDERR];
    // One that is open is ready to be read or written, but for a full pipe or a quiet one.
    let events = poll(fds, READY, Some(Duration::ZERO));
    for (fd, events) in fds.into_iter().zip(events) {
        // `poll` can fail, and on macOS it takes devices for closed, so `fcntl` has the last word.
        if events & READY == 0 && fcntl(fd, platform::F_GETFD, 0).is_err() {
            // SAFETY: the string ends in NUL. The call gives the lowest free number, which is `fd`.
            if unsafe { c::open(b"/dev/null\0".as_ptr().cast(), platform::O_RDWR) } == -1 {
                std::process::abort();
            }
        }
    }
}

/// Waits until one of the files can be read or has ended, and tells which. A signal or the
/// `timeout` ends the wait with none.
pub fn readable<const N: usize>(files: [&File; N], timeout: Timeout) -> [bool; N] {
    poll(files.map(File::as_raw_fd), platform::POLLIN, timeout).map(|events| events != 0)
}

/// How many bytes wait in a pipe.
pub fn unread(fd: RawFd) -> usize {
    let mut count: c_int = 0;
    // SAFETY: this request writes one int.
    unsafe { c::ioctl(fd, platform::FIONREAD, &mut count as *mut c_int) };
    count as usize
}

/// Writes with no buffer, and waits for room even if someone has made `fd` non-blocking. A signal
/// handler may call it.
pub fn write_all(fd: RawFd, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        let length = bytes.len().min(c_int::MAX as usize);
        // SAFETY: the pointer and the length lie within one slice.
        match checked(unsafe { c::write(fd, bytes.as_ptr(), length) } as c_int) {
            Ok(written) => bytes = &bytes[written as usize..],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                poll([fd], platform::POLLOUT, None);
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Signals one process, never a group, and returns whether it exists.
pub fn kill(pid: Pid, signal: c_int) -> bool {
    if pid <= 0 {
        return false;
    }
    // SAFETY: the call takes plain numbers.
    match checked(unsafe { c::kill(pid, signal) }) {
        Ok(_) => true,
        Err(error) => error.raw_os_error() != Some(platform::ESRCH),
    }
}

pub fn is_alive(pid: Pid) -> bool {
    const NO_SIGNAL: c_int = 0;
    kill(pid, NO_SIGNAL)
}
