//! The system calls that std lacks, behind safe functions.
//!
//! Every `unsafe` call here passes plain integers, or pointers that stay valid for the length of the call; a block
//! says so only when there is more to it.

use std::ffi::{CStr, CString};
use std::fs::File;
use std::io;
use std::os::raw::{c_char, c_int, c_short, c_ulong};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::io::{AsRawFd, FromRawFd, RawFd};
use std::path::Path;

pub use os::*;

#[cfg(all(
    target_os = "linux",
    not(any(target_arch = "mips", target_arch = "mips64", target_arch = "sparc64"))
))]
mod os {
    use std::os::raw::{c_int, c_short, c_ulong};
    pub type Mode = u32;
    pub type PollCount = c_ulong;
    pub const O_NONBLOCK: c_int = 0o4000;
    pub const SIGCHLD: c_int = 17;
    pub const SIGCONT: c_int = 18;
    pub const SIGSTOP: c_int = 19;
    pub const SIGTSTP: c_int = 20;
    pub const ENAMETOOLONG: c_int = 36;
    pub const ENOTSUP: c_int = 95;
    pub const POSIX_SPAWN_SETSIGDEF: c_short = 4;
    pub const POSIX_SPAWN_SETSIGMASK: c_short = 8;
    const POWER: bool = cfg!(any(target_arch = "powerpc", target_arch = "powerpc64"));
    pub const FIONREAD: c_ulong = if POWER { 0x4004_667f } else { 0x541b };
    pub const TIOCGWINSZ: c_ulong = if POWER { 0x4008_7468 } else { 0x5413 };
}

#[cfg(any(target_os = "freebsd", target_os = "macos"))]
mod os {
    use std::os::raw::{c_int, c_short, c_uint, c_ulong};
    pub type Mode = u16;
    pub type PollCount = c_uint;
    pub const O_NONBLOCK: c_int = 4;
    pub const SIGCHLD: c_int = 20;
    pub const SIGCONT: c_int = 19;
    pub const SIGSTOP: c_int = 17;
    pub const SIGTSTP: c_int = 18;
    pub const ENAMETOOLONG: c_int = 63;
    pub const ENOTSUP: c_int = 45;
    pub const POSIX_SPAWN_SETSIGDEF: c_short = if cfg!(target_os = "macos") { 4 } else { 0x10 };
    pub const POSIX_SPAWN_SETSIGMASK: c_short = if cfg!(target_os = "macos") { 8 } else { 0x20 };
    pub const FIONREAD: c_ulong = 0x4004_667f;
    pub const TIOCGWINSZ: c_ulong = 0x4008_7468;
}

pub const SIGHUP: c_int = 1;
pub const SIGINT: c_int = 2;
pub const SIGQUIT: c_int = 3;
pub const SIGKILL: c_int = 9;
pub const SIGPIPE: c_int = 13;
pub const SIGTERM: c_int = 15;
pub const ENOENT: c_int = 2;
pub const EINTR: c_int = 4;
pub const ENOTDIR: c_int = 20;
pub const EINVAL: c_int = 22;
const EPERM: c_int = 1;
const ESRCH: c_int = 3;
const F_DUPFD: c_int = 0;
const F_GETFD: c_int = 1;
const F_SETFD: c_int = 2;
const FD_CLOEXEC: c_int = 1;
const LOCK_SH: c_int = 1;
const LOCK_EX: c_int = 2;
const LOCK_NB: c_int = 4;
const LOCK_UN: c_int = 8;
const POLLIN: c_short = 1;
const POLLOUT: c_short = 4;
const POLLNVAL: c_short = 0x20;
const WNOHANG: c_int = 1;
const SIG_DFL: usize = 0;
const SIG_IGN: usize = 1;

pub type Pid = i32;

#[repr(C)]
pub struct PollFd {
    fd: c_int,
    events: c_short,
    revents: c_short,
}

/// Room for a `sigset_t`, a `cpu_set_t`, or the attributes and actions of `pthread_create` and `posix_spawn`.
/// The largest of them takes 336 bytes.
#[repr(C)]
pub struct Opaque([u64; 64]);

mod c {
    use super::{c_char, c_int, c_short, c_ulong, Mode, Opaque, Pid, PollCount, PollFd};
    extern "C" {
        pub fn _exit(status: c_int) -> !;
        pub fn dup2(from: c_int, to: c_int) -> c_int;
        pub fn fcntl(fd: c_int, command: c_int, ...) -> c_int;
        pub fn flock(fd: c_int, operation: c_int) -> c_int;
        pub fn getdtablesize() -> c_int;
        pub fn geteuid() -> u32;
        pub fn getpgrp() -> Pid;
        // musl declares the request as an int; it travels in the same register.
        pub fn ioctl(fd: c_int, request: c_ulong, ...) -> c_int;
        pub fn isatty(fd: c_int) -> c_int;
        pub fn kill(pid: Pid, signal: c_int) -> c_int;
        pub fn mkfifo(path: *const c_char, mode: Mode) -> c_int;
        pub fn pipe(fds: *mut c_int) -> c_int;
        pub fn poll(fds: *mut PollFd, count: PollCount, milliseconds: c_int) -> c_int;
        pub fn posix_spawn(
            pid: *mut Pid,
            path: *const c_char,
            actions: *const Opaque,
            attributes: *const Opaque,
            argv: *const *const c_char,
            envp: *const *const c_char,
        ) -> c_int;
        pub fn posix_spawn_file_actions_addchdir_np(
            actions: *mut Opaque,
            path: *const c_char,
        ) -> c_int;
        pub fn posix_spawn_file_actions_adddup2(
            actions: *mut Opaque,
            from: c_int,
            to: c_int,
        ) -> c_int;
        pub fn posix_spawn_file_actions_destroy(actions: *mut Opaque) -> c_int;
        pub fn posix_spawn_file_actions_init(actions: *mut Opaque) -> c_int;
        pub fn posix_spawnattr_destroy(attributes: *mut Opaque) -> c_int;
        pub fn posix_spawnattr_init(attributes: *mut Opaque) -> c_int;
        pub fn posix_spawnattr_setflags(attributes: *mut Opaque, flags: c_short) -> c_int;
        pub fn posix_spawnattr_setsigdefault(attributes: *mut Opaque, set: *const Opaque) -> c_int;
        pub fn posix_spawnattr_setsigmask(attributes: *mut Opaque, set: *const Opaque) -> c_int;
        pub fn pthread_attr_destroy(attributes: *mut Opaque) -> c_int;
        pub fn pthread_attr_init(attributes: *mut Opaque) -> c_int;
        pub fn pthread_attr_setstacksize(attributes: *mut Opaque, size: usize) -> c_int;
        pub fn pthread_create(
            thread: *mut usize,
            attributes: *const Opaque,
            start: extern "C" fn(*mut u8) -> *mut u8,
            argument: *mut u8,
        ) -> c_int;
        pub fn pthread_join(thread: usize, result: *mut *mut u8) -> c_int;
        #[cfg(target_os = "linux")]
        pub fn sched_getaffinity(pid: Pid, size: usize, set: *mut Opaque) -> c_int;
        #[cfg(target_os = "linux")]
        pub fn sched_getcpu() -> c_int;
        #[cfg(target_os = "linux")]
        pub fn pthread_setaffinity_np(thread: usize, size: usize, set: *const Opaque) -> c_int;
        pub fn raise(signal: c_int) -> c_int;
        pub fn sigdelset(set: *mut Opaque, signal: c_int) -> c_int;
        pub fn sigemptyset(set: *mut Opaque) -> c_int;
        pub fn sigfillset(set: *mut Opaque) -> c_int;
        pub fn signal(signal: c_int, handler: usize) -> usize;
        #[cfg(target_os = "linux")]
        pub fn syncfs(fd: c_int) -> c_int;
        pub fn strerror(code: c_int) -> *const c_char;
        pub fn tcgetpgrp(fd: c_int) -> Pid;
        pub fn waitpid(pid: Pid, status: *mut c_int, options: c_int) -> Pid;
        pub fn write(fd: c_int, bytes: *const u8, length: usize) -> isize;
    }
}

/// Makes a call that returns -1 on failure, again if a signal interrupts it.
fn retry(mut call: impl FnMut() -> c_int) -> io::Result<c_int> {
    fn inner(call: &mut dyn FnMut() -> c_int) -> io::Result<c_int> {
        loop {
            match (call(), io::Error::last_os_error()) {
                (-1, error) if error.raw_os_error() == Some(EINTR) => {}
                (-1, error) => return Err(error),
                (result, _) => return Ok(result),
            }
        }
    }
    inner(&mut call)
}

/// For the calls that return their error.
fn check(code: c_int) -> io::Result<()> {
    (code == 0)
        .then_some(())
        .ok_or_else(|| io::Error::from_raw_os_error(code))
}

fn c_path(path: &Path) -> io::Result<CString> {
    Ok(CString::new(path.as_os_str().as_bytes())?)
}

/// `argv` or `envp`, as the C runtime hands them to `main`. Nothing else can make one.
#[repr(transparent)]
pub struct Strings(*const *const c_char);

impl Strings {
    pub fn to_vec(&self) -> Vec<&'static CStr> {
        // Sound: the array ends with a null pointer, and redo never changes or frees it or its strings.
        let pointers = (0..)
            .map(|index| unsafe { *self.0.add(index) })
            .take_while(|pointer| !pointer.is_null());
        pointers
            .map(|pointer| unsafe { CStr::from_ptr(pointer) })
            .collect()
    }
}

pub fn exit(status: c_int) -> ! {
    unsafe { c::_exit(status) }
}

pub fn error_text(code: c_int) -> &'static [u8] {
    // Sound: for a code that the system itself has returned, the text is a constant.
    unsafe { CStr::from_ptr(c::strerror(code)) }.to_bytes()
}

pub fn user() -> u32 {
    unsafe { c::geteuid() }
}

pub fn descriptor_limit() -> usize {
    unsafe { c::getdtablesize() as usize }
}

/// How many CPUs this process may use.
pub fn cores() -> usize {
    #[cfg(target_os = "linux")]
    {
        let mut set = Opaque([0; 64]);
        unsafe { c::sched_getaffinity(0, std::mem::size_of::<Opaque>(), &mut set) };
        set.0
            .iter()
            .map(|word| word.count_ones() as usize)
            .sum::<usize>()
            .max(1)
    }
    #[cfg(not(target_os = "linux"))]
    std::thread::available_parallelism().map_or(1, |cores| cores.get())
}

type Work<'a> = &'a mut (dyn FnMut() + Send);

/// std's threads would bring a tenth of the tiny build's size with them, for names and hooks that redo has no use for.
/// The caller must keep `work` alive, and leave it alone, while the thread runs.
unsafe fn create_thread(work: *mut Work) -> io::Result<usize> {
    const STACK: usize = 2 << 20;
    extern "C" fn start(work: *mut u8) -> *mut u8 {
        // Sound: by the promise above.
        unsafe { (*work.cast::<Work>())() };
        std::ptr::null_mut()
    }
    let (mut attributes, mut thread) = (Opaque([0; 64]), 0);
    check(c::pthread_attr_init(&mut attributes))?;
    c::pthread_attr_setstacksize(&mut attributes, STACK);
    let created = check(c::pthread_create(
        &mut thread,
        &attributes,
        start,
        work.cast(),
    ));
    c::pthread_attr_destroy(&mut attributes);
    created.map(|()| thread)
}

/// Starts a thread that lasts as long as the process.
pub fn start_thread(work: Box<dyn FnMut() + Send>) -> io::Result<Thread> {
    // Sound: the work is leaked.
    unsafe { create_thread(Box::leak(Box::new(Box::leak(work) as Work))).map(Thread) }
}

pub struct Thread(#[cfg_attr(not(target_os = "linux"), allow(dead_code))] usize);

impl Thread {
    /// Moves it to another CPU than this thread's, and leaves it free to move on. In a virtual machine Linux shuns
    /// idle CPUs, and would let the two share one for longer than a whole check takes.
    pub fn move_away(&self) {
        #[cfg(target_os = "linux")]
        // Sound: such a thread is never joined or detached, so its handle stays valid.
        unsafe {
            let (mut all, size, here) = (
                Opaque([0; 64]),
                std::mem::size_of::<Opaque>(),
                c::sched_getcpu() as usize,
            );
            if c::sched_getaffinity(0, size, &mut all) == 0 && here < 8 * size {
                let mut others = Opaque(all.0);
                others.0[here / 64] &= !(1 << (here % 64));
                c::pthread_setaffinity_np(self.0, size, &others);
                c::pthread_setaffinity_np(self.0, size, &all);
            }
        }
    }
}

pub fn on_new_stack(mut work: Work) -> io::Result<()> {
    // Sound: the thread is joined before the borrow ends.
    unsafe {
        create_thread(&mut work)
            .and_then(|thread| check(c::pthread_join(thread, std::ptr::null_mut())))
    }
}

pub fn make_fifo(path: &Path) -> io::Result<()> {
    let path = c_path(path)?;
    retry(|| unsafe { c::mkfifo(path.as_ptr(), 0o600) }).map(drop)
}

/// The system call's number, since musl has no wrapper for it; 0 where it is not known.
#[cfg(target_os = "linux")]
const RENAMEAT2: std::os::raw::c_long = match std::env::consts::ARCH.as_bytes() {
    b"x86_64" => 316,
    b"x86" => 353,
    b"arm" => 382,
    b"aarch64" | b"riscv64" | b"loongarch64" => 276,
    _ => 0,
};

/// Swaps two names in one step, where the system and the filesystem can.
pub fn exchange(a: &Path, b: &Path) -> io::Result<()> {
    let (a, b) = (c_path(a)?, c_path(b)?);
    #[cfg(target_os = "linux")]
    {
        use std::os::raw::c_long;
        extern "C" {
            fn syscall(number: c_long, ...) -> c_long;
        }
        const AT_FDCWD: c_long = -100;
        const RENAME_EXCHANGE: c_long = 2;
        if RENAMEAT2 == 0 {
            return Err(io::Error::from_raw_os_error(EINVAL));
        }
        retry(|| unsafe {
            syscall(
                RENAMEAT2,
                AT_FDCWD,
                a.as_ptr(),
                AT_FDCWD,
                b.as_ptr(),
                RENAME_EXCHANGE,
            ) as c_int
        })
        .map(drop)
    }
    #[cfg(target_os = "macos")]
    {
        extern "C" {
            fn renamex_np(from: *const c_char, to: *const c_char, flags: u32) -> c_int;
        }
        const RENAME_SWAP: u32 = 2;
        retry(|| unsafe { renamex_np(a.as_ptr(), b.as_ptr(), RENAME_SWAP) }).map(drop)
    }
    #[cfg(target_os = "freebsd")]
    {
        drop((a, b));
        Err(io::Error::from_raw_os_error(EINVAL))
    }
}

/// Whether `exchange` failed for want of the means, which filesystems, kernels and sandboxes each say their own way.
pub fn is_unsupported(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(EINVAL | EPERM | ENOTSUP))
        || error.kind() == io::ErrorKind::Unsupported
}

/// Whether `sync_whole` is as good as a sync of each file there: on Linux, for a filesystem on a block device.
pub fn can_sync_whole(device: u64) -> bool {
    const MAJOR_BITS: u64 = 0xffff_f000_000f_ff00;
    cfg!(target_os = "linux") && device & MAJOR_BITS != 0
}

/// Syncs the filesystem that holds `file`.
pub fn sync_whole(file: &File) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    return retry(|| unsafe { c::syncfs(file.as_raw_fd()) }).map(drop);
    #[cfg(not(target_os = "linux"))]
    file.sync_all()
}

#[derive(Clone, Copy)]
pub enum Flock {
    Shared = LOCK_SH as isize,
    Exclusive = LOCK_EX as isize,
    Release = LOCK_UN as isize,
}

pub fn lock(file: &File, how: Flock) -> io::Result<()> {
    retry(|| unsafe { c::flock(file.as_raw_fd(), how as c_int) }).map(drop)
}

/// False if someone else holds the lock.
pub fn try_lock(file: &File, how: Flock) -> io::Result<bool> {
    match retry(|| unsafe { c::flock(file.as_raw_fd(), how as c_int | LOCK_NB) }) {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(false),
        result => result.map(|_| true),
    }
}

/// Whether `fd` is open and would reach a child, as every descriptor does that this process inherited.
pub fn is_inherited(fd: RawFd) -> bool {
    unsafe { c::fcntl(fd, F_GETFD) == 0 }
}

pub fn close_on_exec(fd: RawFd) {
    unsafe { c::fcntl(fd, F_SETFD, FD_CLOEXEC) };
}

/// A copy of `fd` that children inherit, numbered above the ones that a shell script can name.
pub fn duplicate_for_children(fd: RawFd) -> io::Result<File> {
    // Sound: the new descriptor has no other owner.
    retry(|| unsafe { c::fcntl(fd, F_DUPFD, 10) }).map(|copy| unsafe { File::from_raw_fd(copy) })
}

pub fn duplicate(fd: RawFd) -> io::Result<File> {
    let copy = duplicate_for_children(fd)?;
    close_on_exec(copy.as_raw_fd());
    Ok(copy)
}

pub fn replace_stderr(with: RawFd) -> io::Result<()> {
    retry(|| unsafe { c::dup2(with, 2) }).map(drop)
}

/// The reading and the writing end.
pub fn pipe() -> io::Result<(File, File)> {
    let mut fds: [c_int; 2] = [0; 2];
    retry(|| unsafe { c::pipe(fds.as_mut_ptr()) })?;
    fds.into_iter().for_each(close_on_exec);
    // Sound: the new descriptors have no other owner.
    Ok(unsafe { (File::from_raw_fd(fds[0]), File::from_raw_fd(fds[1])) })
}

/// Occupies descriptors 0 to 2 if the caller closed them; otherwise a message could land in a record.
pub fn occupy_standard_descriptors() {
    let mut fds = [0, 1, 2].map(|fd| PollFd {
        fd,
        events: 0,
        revents: 0,
    });
    unsafe { c::poll(fds.as_mut_ptr(), 3, 0) };
    for closed in fds.iter().filter(|fd| fd.revents & POLLNVAL != 0) {
        let null = File::options().read(true).write(true).open("/dev/null");
        std::mem::forget(null.or_else(|_| File::open("/")));
        unsafe { c::fcntl(closed.fd, F_SETFD, 0) };
    }
}

/// Waits until one of the files can be read or has ended, and tells which.
pub fn readable<const N: usize>(files: [&File; N], milliseconds: c_int) -> [bool; N] {
    let mut fds = files.map(|file| PollFd {
        fd: file.as_raw_fd(),
        events: POLLIN,
        revents: 0,
    });
    unsafe { c::poll(fds.as_mut_ptr(), N as PollCount, milliseconds) };
    fds.map(|fd| fd.revents != 0)
}

/// How many bytes wait in a pipe.
pub fn unread(fd: RawFd) -> usize {
    let mut count: c_int = 0;
    unsafe { c::ioctl(fd, FIONREAD, &mut count as *mut c_int) };
    count as usize
}

/// Waits for room even if someone has made the descriptor non-blocking. Safe in a signal handler.
pub fn write_all(fd: RawFd, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match retry(|| unsafe { c::write(fd, bytes.as_ptr(), bytes.len().min(1 << 30)) as c_int }) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                unsafe {
                    c::poll(
                        &mut PollFd {
                            fd,
                            events: POLLOUT,
                            revents: 0,
                        },
                        1,
                        -1,
                    )
                };
            }
            result => bytes = &bytes[result? as usize..],
        }
    }
    Ok(())
}

pub fn is_terminal(fd: RawFd) -> bool {
    unsafe { c::isatty(fd) == 1 }
}

/// Rows and columns of the terminal on standard error, if this process is in its foreground.
pub fn foreground_terminal_size() -> Option<(u16, u16)> {
    let mut size: [u16; 4] = [0; 4];
    let known = unsafe {
        c::tcgetpgrp(2) == c::getpgrp() && c::ioctl(2, TIOCGWINSZ, size.as_mut_ptr()) == 0
    };
    known.then_some((size[0], size[1]))
}

pub enum Disposition {
    Default,
    Ignore,
    /// The function may touch only atomics and `write_all`.
    Handle(extern "C" fn(c_int)),
}

/// Returns whether the signal was ignored before.
pub fn on_signal(signal: c_int, disposition: Disposition) -> bool {
    let handler = match disposition {
        Disposition::Default => SIG_DFL,
        Disposition::Ignore => SIG_IGN,
        Disposition::Handle(function) => function as usize,
    };
    unsafe { c::signal(signal, handler) == SIG_IGN }
}

pub fn raise(signal: c_int) {
    unsafe { c::raise(signal) };
}

/// Signals one process, never a group, and returns whether it exists.
pub fn kill(pid: Pid, signal: c_int) -> bool {
    pid > 0
        && !matches!(retry(|| unsafe { c::kill(pid, signal) }), Err(error) if error.raw_os_error() == Some(ESRCH))
}

/// Starts `argv[0]` in `folder`, with each `(from, to)` descriptor in place and default signal handling, but for an
/// ignored SIGHUP (`nohup`). std's `Command` would fork to do this in a static binary.
pub fn spawn(
    argv: &[&CStr],
    envp: &[&CStr],
    folder: &Path,
    fds: &[(RawFd, RawFd)],
) -> io::Result<Pid> {
    let pointers = |list: &[&CStr]| -> Vec<*const c_char> {
        list.iter()
            .map(|string| string.as_ptr())
            .chain([std::ptr::null()])
            .collect()
    };
    let (argv, envp, folder) = (pointers(argv), pointers(envp), c_path(folder)?);
    let (mut actions, mut attributes, mut signals) =
        (Opaque([0; 64]), Opaque([0; 64]), Opaque([0; 64]));
    let mut pid: Pid = 0;
    // Sound: each opaque value is initialised before use, never moves, and is destroyed once.
    unsafe {
        check(c::posix_spawn_file_actions_init(&mut actions))?;
        let result = check(c::posix_spawnattr_init(&mut attributes)).and_then(|()| {
            c::sigemptyset(&mut signals);
            c::posix_spawnattr_setsigmask(&mut attributes, &signals);
            c::sigfillset(&mut signals);
            for signal in [SIGHUP, SIGKILL, SIGSTOP] {
                c::sigdelset(&mut signals, signal);
            }
            c::posix_spawnattr_setsigdefault(&mut attributes, &signals);
            c::posix_spawnattr_setflags(
                &mut attributes,
                POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK,
            );
            let result = (fds.iter())
                .try_for_each(|&(from, to)| {
                    check(c::posix_spawn_file_actions_adddup2(&mut actions, from, to))
                })
                .and_then(|()| {
                    check(c::posix_spawn_file_actions_addchdir_np(
                        &mut actions,
                        folder.as_ptr(),
                    ))
                })
                .and_then(|()| {
                    check(c::posix_spawn(
                        &mut pid,
                        argv[0],
                        &actions,
                        &attributes,
                        argv.as_ptr(),
                        envp.as_ptr(),
                    ))
                });
            c::posix_spawnattr_destroy(&mut attributes);
            result
        });
        c::posix_spawn_file_actions_destroy(&mut actions);
        result.map(|()| pid)
    }
}

/// How a child ended; without `block`, `None` while it runs.
pub fn wait(pid: Pid, block: bool) -> io::Result<Option<std::process::ExitStatus>> {
    let mut status: c_int = 0;
    let ended = retry(|| unsafe { c::waitpid(pid, &mut status, if block { 0 } else { WNOHANG }) })?;
    Ok((ended == pid).then(|| std::os::unix::process::ExitStatusExt::from_raw(status)))
}
