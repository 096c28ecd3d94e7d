//! Terminals: telling one, asking its size, and making a pseudo-terminal.

use super::path;
use super::platform::{self, Pid};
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

mod c {
    use super::{c_char, c_int, c_ulong, Pid, Termios};

    extern "C" {
        pub fn cfmakeraw(settings: *mut Termios);
        pub fn getpgrp() -> Pid;
        pub fn grantpt(fd: c_int) -> c_int;
        pub fn ioctl(fd: c_int, request: c_ulong, ...) -> c_int;
        pub fn isatty(fd: c_int) -> c_int;
        pub fn posix_openpt(flags: c_int) -> c_int;
        pub fn ptsname(fd: c_int) -> *const c_char;
        pub fn tcgetattr(fd: c_int, settings: *mut Termios) -> c_int;
        pub fn tcgetpgrp(fd: c_int) -> Pid;
        pub fn tcsetattr(fd: c_int, when: c_int, settings: *const Termios) -> c_int;
        pub fn unlockpt(fd: c_int) -> c_int;
    }
}

pub fn is_terminal(fd: RawFd) -> bool {
    // SAFETY: the call takes a plain number.
    unsafe { c::isatty(fd) == 1 }
}

/// Whether this process is in the foreground of the terminal `fd`.
pub fn is_in_foreground(fd: RawFd) -> bool {
    // SAFETY: the calls take plain numbers.
    unsafe { c::tcgetpgrp(fd) == c::getpgrp() }
}

pub fn size(fd: RawFd) -> Option<Size> {
    let mut size = Size::default();
    // SAFETY: this request writes one `struct winsize`.
    checked(unsafe { c::ioctl(fd, platform::TIOCGWINSZ, &mut size as *mut Size) }).ok()?;
    Some(size)
}

/// A pipe whose writing end is a terminal, as large as the terminal `like`. Bytes pass through it
/// unchanged. Only one thread at a time may call this, and none may start a child meanwhile.
pub fn pseudo_terminal(like: RawFd) -> io::Result<Pipe> {
    // SAFETY: the call takes a plain number, and its new descriptor has no other owner.
    let reader = unsafe {
        File::from_raw_fd(checked(c::posix_openpt(
            platform::O_RDWR | platform::O_NOCTTY,
        ))?)
    };
    let fd = reader.as_raw_fd();
    posix::close_on_exec(fd);
    // SAFETY: the calls take a plain number. The name is copied at once from the buffer that
    // `ptsname` keeps, and no other thread is in this function.
    let name = unsafe {
        checked(c::grantpt(fd))?;
        checked(c::unlockpt(fd))?;
        let name = c::ptsname(fd);
        if name.is_null() {
            return Err(io::Error::last_os_error());
        }
        path::owned(CStr::from_ptr(name).to_bytes().to_vec())
    };
    let writer = File::options()
        .read(true)
        .write(true)
        .custom_flags(platform::O_NOCTTY)
        .open(name)?;
    let mut settings = Termios([0; 32]);
    let size = size(like).unwrap_or_default();
    // SAFETY: `settings` is larger than `struct termios`, and `size` is a `struct winsize`.
    unsafe {
        checked(c::tcgetattr(writer.as_raw_fd(), &mut settings))?;
        c::cfmakeraw(&mut settings);
        checked(c::tcsetattr(
            writer.as_raw_fd(),
            platform::TCSANOW,
            &settings,
        ))?;
        checked(c::ioctl(
            writer.as_raw_fd(),
            platform::TIOCSWINSZ,
            &size as *const Size,
        ))?;
    }
    Ok(Pipe { reader, writer })
}
