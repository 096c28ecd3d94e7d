//! Terminals: telling one, asking its size, and making a pseudo-terminal.

use super::path;
use super::platform::{Pid, O_NOCTTY, O_RDWR, TCSANOW, TIOCGWINSZ, TIOCSWINSZ};
use super::posix::{self, checked, Pipe};
use std::ffi::CStr;
use std::fs::File;
use std::io;
use std::os::raw::{c_char, c_int, c_ulong};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::io::{AsRawFd, FromRawFd, RawFd};

/// `struct winsize`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Size {
    pub rows: u16,
    pub columns: u16,
    pixels: [u16; 2],
}

/// Room for any system's `struct termios`.
#[repr(C)]
pub struct Termios([u64; 32]);

extern "C" {
    fn cfmakeraw(settings: *mut Termios);
    fn getpgrp() -> Pid;
    fn grantpt(fd: c_int) -> c_int;
    fn ioctl(fd: c_int, request: c_ulong, ...) -> c_int;
    fn isatty(fd: c_int) -> c_int;
    fn posix_openpt(flags: c_int) -> c_int;
    fn ptsname(fd: c_int) -> *const c_char;
    fn tcgetattr(fd: c_int, settings: *mut Termios) -> c_int;
    fn tcgetpgrp(fd: c_int) -> Pid;
    fn tcsetattr(fd: c_int, when: c_int, settings: *const Termios) -> c_int;
    fn unlockpt(fd: c_int) -> c_int;
}

pub fn is_terminal(fd: RawFd) -> bool {
    // SAFETY: the call takes a plain number.
    unsafe { isatty(fd) == 1 }
}

/// Whether this process is in the foreground of the terminal `fd`.
pub fn is_in_foreground(fd: RawFd) -> bool {
    // SAFETY: the calls take plain numbers.
    unsafe { tcgetpgrp(fd) == getpgrp() }
}

pub fn size(fd: RawFd) -> Option<Size> {
    let mut size = Size::default();
    // SAFETY: this request writes one `struct winsize`.
    checked(unsafe { ioctl(fd, TIOCGWINSZ, &mut size as *mut Size) }).ok()?;
    Some(size)
}

/// A pipe whose writing end is a terminal, as wide as the terminal `like`. Bytes pass through it
/// unchanged. Only one thread at a time may call this, and none may start a child meanwhile.
pub fn pseudo_terminal(like: RawFd) -> io::Result<Pipe> {
    // SAFETY: the call takes a plain number, and its new descriptor has no other owner.
    let reader = unsafe { File::from_raw_fd(checked(posix_openpt(O_RDWR | O_NOCTTY))?) };
    let fd = reader.as_raw_fd();
    posix::close_on_exec(fd);
    // SAFETY: the calls take a plain number. The name is copied at once from the buffer that
    // `ptsname` keeps, and no other thread is in this function.
    let name = unsafe {
        checked(grantpt(fd))?;
        checked(unlockpt(fd))?;
        let name = ptsname(fd);
        if name.is_null() {
            return Err(io::Error::last_os_error());
        }
        path::owned(CStr::from_ptr(name).to_bytes().to_vec())
    };
    let mut options = File::options();
    options.read(true).write(true).custom_flags(O_NOCTTY);
    let writer = options.open(name)?;
    let fd = writer.as_raw_fd();
    let mut settings = Termios([0; 32]);
    let mut size = size(like).unwrap_or_default();
    // A pager then prints all that it has before it asks for a key.
    const VERY_TALL: u16 = 9999;
    size.rows = VERY_TALL;
    // SAFETY: `settings` is larger than `struct termios`, and `size` is a `struct winsize`.
    unsafe {
        checked(tcgetattr(fd, &mut settings))?;
        cfmakeraw(&mut settings);
        checked(tcsetattr(fd, TCSANOW, &settings))?;
        checked(ioctl(fd, TIOCSWINSZ, &size as *const Size))?;
    }
    Ok(Pipe { reader, writer })
}
