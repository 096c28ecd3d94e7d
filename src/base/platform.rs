//! All that differs from one Unix to another: constants, types, and a few calls that only some
//! systems have. A port extends one of the two modules here, or adds one that offers the same
//! names. `.ci/ports` holds the numbers and layouts against the libc crate's.

#[cfg(not(target_os = "linux"))]
pub use bsd::*;
#[cfg(target_os = "linux")]
pub use linux::*;

use super::text;
use std::env::consts::OS;
use std::fs;
use std::os::raw::{c_int, c_short};

const IS_MIPS: bool = cfg!(any(target_arch = "mips", target_arch = "mips64"));

// The same on every system so far.
pub const EPERM: c_int = 1;
pub const ENOENT: c_int = 2;
pub const ESRCH: c_int = 3;
pub const EACCES: c_int = 13;
pub const EBUSY: c_int = 16;
pub const EXDEV: c_int = 18;
pub const ENOTDIR: c_int = 20;
pub const EINVAL: c_int = 22;
pub const ENOTTY: c_int = 25;
pub const EROFS: c_int = 30;
pub const F_DUPFD: c_int = 0;
pub const F_GETFD: c_int = 1;
pub const F_SETFD: c_int = 2;
pub const F_SETFL: c_int = 4;
pub const FD_CLOEXEC: c_int = 1;
pub const LOCK_SH: c_int = 1;
pub const LOCK_EX: c_int = 2;
pub const LOCK_NB: c_int = 4;
pub const LOCK_UN: c_int = 8;
pub const O_RDWR: c_int = 2;
pub const POLLIN: c_short = 1;
pub const POLLOUT: c_short = 4;
pub const SIGHUP: c_int = 1;
pub const SIGINT: c_int = 2;
pub const SIGQUIT: c_int = 3;
pub const SIGKILL: c_int = 9;
pub const SIGTERM: c_int = 15;
pub const SIG_DFL: usize = 0;
pub const SIG_IGN: usize = 1;

pub type Pid = i32;

/// A live process.
pub struct Process {
    pub pid: Pid,
    pub parent: Pid,
}

/// `struct sigaction`, with room for any system's. All but two of its fields stay zero.
#[derive(Default)]
#[repr(C)]
pub struct SignalAction {
    #[cfg(all(target_env = "gnu", any(target_arch = "mips", target_arch = "mips64")))]
    pub flags: c_int,
    pub handler: usize,
    pub gap: [c_int; INTS_BEFORE_FLAGS],
    #[cfg(not(all(target_env = "gnu", any(target_arch = "mips", target_arch = "mips64"))))]
    pub flags: c_int,
    pub room: [u64; 20],
}

/// The start of `siginfo_t`.
#[repr(C)]
pub struct SignalInfo([c_int; 4]);

/// Which of those ints is `si_code`.
pub const CODE_INDEX: usize = match OS.as_bytes() {
    b"linux" if IS_MIPS => 1,
    b"netbsd" | b"openbsd" => 1,
    _ => 2,
};

/// Whether the kernel sent the signal, as it does for a key on the terminal. OpenBSD does not
/// tell, so there a key counts as a `kill`.
pub fn is_from_kernel(SignalInfo(fields): &SignalInfo) -> bool {
    const FREEBSD_SI_KERNEL: c_int = 0x1_0006;
    const MACOS_SENDER_INDEX: usize = 3;
    let code = fields[CODE_INDEX];
    match OS {
        "freebsd" => code == FREEBSD_SI_KERNEL,
        "macos" => fields[MACOS_SENDER_INDEX] == 0,
        _ => code > 0,
    }
}

/// How many KiB wait to be written to disk, on the whole machine. Only Linux tells.
pub fn dirty_kib() -> Option<u32> {
    let text = fs::read("/proc/meminfo").ok()?;
    let mut words = text::words(&text).skip_while(|word| *word != b"Dirty:");
    text::number(words.nth(1)?)
}

#[cfg(target_os = "linux")]
mod linux {
    use super::{Pid, Process, IS_MIPS};
    use crate::base::{posix::checked, text};
    use std::ffi::CStr;
    use std::fs::{self, File};
    use std::io;
    use std::os::raw::{c_int, c_long, c_ulong};
    use std::os::unix::ffi::OsStrExt;
    use std::os::unix::io::AsRawFd;

    pub type Mode = u32;
    pub type PollCount = c_ulong;
    #[cfg(any(target_env = "musl", target_arch = "riscv32", target_arch = "x86_64"))]
    pub type Rlimit = u64;
    #[cfg(not(any(target_env = "musl", target_arch = "riscv32", target_arch = "x86_64")))]
    pub type Rlimit = c_ulong;
    /// `time_t`, as the plain `utimensat` takes it.
    #[cfg(any(target_arch = "riscv32", target_arch = "x86_64"))]
    pub type Seconds = i64;
    #[cfg(not(any(target_arch = "riscv32", target_arch = "x86_64")))]
    pub type Seconds = c_long;

    const IS_POWER: bool = cfg!(any(target_arch = "powerpc", target_arch = "powerpc64"));
    const IS_ARM: bool = cfg!(any(target_arch = "arm", target_arch = "aarch64"));
    const IS_GLIBC: bool = cfg!(target_env = "gnu");
    const IS_GLIBC_S390: bool = IS_GLIBC && cfg!(target_arch = "s390x");
    const LIKE_BSD: bool = IS_POWER || IS_MIPS;

    pub const PIPE_ENDS_SHARE_AN_INODE: bool = true;
    pub const FOLDERS_HAND_DOWN_THEIR_GROUP: bool = false;
    pub(super) const INTS_BEFORE_FLAGS: usize = if IS_GLIBC_S390 { 1 } else { 32 };

    pub const AT_FDCWD: c_int = -100;
    pub const AT_SYMLINK_NOFOLLOW: c_int = 0x100;
    pub const ENAMETOOLONG: c_int = if IS_MIPS { 78 } else { 36 };
    pub const ENOLCK: c_int = if IS_MIPS { 46 } else { 37 };
    pub const ENOSYS: c_int = if IS_MIPS { 89 } else { 38 };
    pub const ENOTSUP: c_int = if IS_MIPS { 122 } else { 95 };
    pub const EOPNOTSUPP: c_int = ENOTSUP;
    pub const FIONREAD: c_ulong = if IS_POWER {
        0x4004_667f
    } else if IS_MIPS {
        0x467f
    } else {
        0x541b
    };
    pub const O_NOCTTY: c_int = if IS_MIPS { 0x800 } else { 0x100 };
    pub const O_NOFOLLOW: c_int = if IS_POWER || IS_ARM { 0x8000 } else { 0x20000 };
    pub const O_NONBLOCK: c_int = if IS_MIPS { 0x80 } else { 0x800 };
    pub const RLIMIT_NOFILE: c_int = if IS_MIPS { 5 } else { 7 };
    pub const SA_RESTART: c_int = 0x1000_0000;
    pub const SA_SIGINFO: c_int = if IS_MIPS { 8 } else { 4 };
    pub const SIGCHLD: c_int = if IS_MIPS { 18 } else { 17 };
    pub const SIGCONT: c_int = if IS_MIPS { 25 } else { 18 };
    pub const SIGSTOP: c_int = if IS_MIPS { 23 } else { 19 };
    pub const SIGTSTP: c_int = if IS_MIPS { 24 } else { 20 };
    pub const TCSANOW: c_int = if IS_MIPS && IS_GLIBC { 0x540e } else { 0 };
    pub const TIOCGWINSZ: c_ulong = if LIKE_BSD { 0x4008_7468 } else { 0x5413 };
    pub const TIOCSWINSZ: c_ulong = if LIKE_BSD { 0x8008_7467 } else { 0x5414 };

    /// The number of the system call `renameat2`, for which musl and older glibcs have no function.
    /// This is also the list of the CPUs for which the constants above are known to be right.
    pub const RENAMEAT2: c_long = match std::env::consts::ARCH.as_bytes() {
        b"aarch64" | b"loongarch64" | b"riscv32" | b"riscv64" => 276,
        b"arm" => 382,
        b"mips" => 4351,
        b"mips64" => 5311,
        b"powerpc" | b"powerpc64" => 357,
        b"s390x" => 347,
        b"x86" => 353,
        b"x86_64" => 316,
        _ => panic!("platform.rs lacks Linux's numbers for this CPU"),
    };

    extern "C" {
        fn syncfs(fd: c_int) -> c_int;
        fn syscall(number: c_long, ...) -> c_long;
    }

    /// std starts a child in another folder with `posix_spawn` only if this function is linked in,
    /// and a static link leaves it out unless something names it. Otherwise std forks, and a clean
    /// build of quick scripts takes 1.2 times as long.
    #[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
    #[used]
    static KEEP_POSIX_SPAWN: unsafe extern "C" fn() = {
        extern "C" {
            fn posix_spawn_file_actions_addchdir_np();
        }
        posix_spawn_file_actions_addchdir_np
    };

    /// Takes the place of glibc's `statx` and says that there is none, so that std uses `stat` and
    /// `fstat`. pseudo answers a `statx` on a descriptor by the name that it was opened under,
    /// which by then may be gone or be another file's, and it prints complaints about others.
    #[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
    #[no_mangle]
    extern "C" fn statx(_: c_int, _: *const u8, _: c_int, _: u32, _: *mut u8) -> c_int {
        extern "C" {
            fn __errno_location() -> *mut c_int;
        }
        // SAFETY: the pointer is to this thread's `errno`.
        unsafe { *__errno_location() = ENOSYS };
        -1
    }

    /// Swaps two names in one step. pseudo, which goes by names, refuses it. fakeroot goes by
    /// inodes, and need not see it.
    pub fn exchange(a: &CStr, b: &CStr) -> io::Result<()> {
        const RENAME_EXCHANGE: c_long = 2;
        let here = c_long::from(AT_FDCWD);
        // SAFETY: both strings end in NUL, and outlive the call.
        let result = unsafe {
            syscall(
                RENAMEAT2,
                here,
                a.as_ptr(),
                here,
                b.as_ptr(),
                RENAME_EXCHANGE,
            )
        };
        checked(result as c_int).map(drop)
    }

    /// Whether `sync_filesystem` is as good as a sync of each file on this device. That holds for
    /// a filesystem on a block device, which has a major number.
    pub fn can_sync_filesystem(device: u64) -> bool {
        const MAJOR_BITS: u64 = 0xffff_f000_000f_ff00;
        device & MAJOR_BITS != 0
    }

    /// Syncs the whole filesystem that holds `file`.
    pub fn sync_filesystem(file: &File) -> io::Result<()> {
        // SAFETY: the call takes a plain number.
        checked(unsafe { syncfs(file.as_raw_fd()) }).map(drop)
    }

    /// The load in hundredths: the last minute's average, or the other threads that are ready to
    /// run now, if those are more. The file says "AVERAGE AVERAGE AVERAGE READY/ALL PID".
    pub fn load_average() -> Option<u32> {
        let text = fs::read("/proc/loadavg").ok()?;
        let mut fields = text.split(|byte| b" /".contains(byte));
        let average = text::hundredths(fields.next()?)?;
        let ready = text::hundredths(fields.nth(2)?)?;
        const THIS_THREAD: u32 = 100;
        Some(average.max(ready.saturating_sub(THIS_THREAD)))
    }

    pub fn processes() -> Vec<Process> {
        let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
        let pids = entries.filter_map(|entry| text::number(entry.file_name().as_bytes()));
        pids.filter_map(process).collect()
    }

    fn process(pid: Pid) -> Option<Process> {
        // The file says "PID (NAME) STATE PARENT ...", and the name may hold anything.
        let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
        let name_end = stat.iter().rposition(|&byte| byte == b')')?;
        let (state, rest) = text::split_once(stat.get(name_end + 2..)?, b' ')?;
        let parent = text::number(text::split_once(rest, b' ')?.0)?;
        let is_zombie = state == b"Z";
        (!is_zombie).then_some(Process { pid, parent })
    }
}

#[cfg(not(target_os = "linux"))]
mod bsd {
    use super::{Process, OS};
    use crate::base::text;
    use std::ffi::CStr;
    use std::fs::File;
    use std::io;
    use std::os::raw::{c_int, c_uint, c_ulong};
    use std::process::Command;

    #[cfg(any(target_os = "freebsd", target_os = "macos"))]
    pub type Mode = u16;
    #[cfg(any(target_os = "netbsd", target_os = "openbsd"))]
    pub type Mode = u32;
    pub type PollCount = c_uint;
    pub type Rlimit = u64;
    pub type Seconds = i64;

    const IS_MACOS: bool = cfg!(target_os = "macos");

    pub const PIPE_ENDS_SHARE_AN_INODE: bool = false;
    pub const FOLDERS_HAND_DOWN_THEIR_GROUP: bool = true;
    pub(super) const INTS_BEFORE_FLAGS: usize = match OS.as_bytes() {
        b"freebsd" => 0,
        b"macos" | b"openbsd" => 1,
        b"netbsd" => 4,
        _ => panic!("platform.rs lacks the numbers for this system"),
    };

    pub const AT_FDCWD: c_int = if IS_MACOS { -2 } else { -100 };
    pub const AT_SYMLINK_NOFOLLOW: c_int = match OS.as_bytes() {
        b"macos" => 0x20,
        b"openbsd" => 2,
        _ => 0x200,
    };
    pub const ENAMETOOLONG: c_int = 63;
    pub const ENOLCK: c_int = 77;
    pub const ENOSYS: c_int = 78;
    pub const ENOTSUP: c_int = match OS.as_bytes() {
        b"netbsd" => 86,
        b"openbsd" => 91,
        _ => 45,
    };
    pub const EOPNOTSUPP: c_int = if IS_MACOS { 102 } else { 45 };
    pub const FIONREAD: c_ulong = 0x4004_667f;
    pub const O_NOCTTY: c_int = if IS_MACOS { 0x2_0000 } else { 0x8000 };
    pub const O_NOFOLLOW: c_int = 0x100;
    pub const O_NONBLOCK: c_int = 4;
    pub const RLIMIT_NOFILE: c_int = 8;
    pub const SA_RESTART: c_int = 2;
    pub const SA_SIGINFO: c_int = 0x40;
    pub const SIGCHLD: c_int = 20;
    pub const SIGCONT: c_int = 19;
    pub const SIGSTOP: c_int = 17;
    pub const SIGTSTP: c_int = 18;
    pub const TCSANOW: c_int = 0;
    pub const TIOCGWINSZ: c_ulong = 0x4008_7468;
    pub const TIOCSWINSZ: c_ulong = 0x8008_7467;

    extern "C" {
        fn getloadavg(averages: *mut f64, count: c_int) -> c_int;
        #[cfg(target_os = "macos")]
        fn renamex_np(from: *const i8, to: *const i8, flags: c_uint) -> c_int;
    }

    #[cfg(not(target_os = "macos"))]
    pub fn exchange(_: &CStr, _: &CStr) -> io::Result<()> {
        Err(io::Error::from_raw_os_error(ENOSYS))
    }

    #[cfg(target_os = "macos")]
    pub fn exchange(a: &CStr, b: &CStr) -> io::Result<()> {
        const RENAME_SWAP: c_uint = 2;
        // SAFETY: both strings end in NUL, and outlive the call.
        let result = unsafe { renamex_np(a.as_ptr(), b.as_ptr(), RENAME_SWAP) };
        crate::base::posix::checked(result).map(drop)
    }

    pub fn can_sync_filesystem(_: u64) -> bool {
        false
    }

    pub fn sync_filesystem(_: &File) -> io::Result<()> {
        Err(io::Error::from_raw_os_error(ENOSYS))
    }

    pub fn load_average() -> Option<u32> {
        let mut average = 0.0;
        // SAFETY: there is room for the one number that is asked for.
        let count = unsafe { getloadavg(&mut average, 1) };
        (count == 1).then_some((average * 100.0) as u32)
    }

    pub fn processes() -> Vec<Process> {
        let mut ps = Command::new("/bin/ps");
        let listing = ps.args(["-A", "-opid=", "-oppid="]).output();
        let text = listing.map(|listing| listing.stdout).unwrap_or_default();
        let mut numbers = text::words(&text).filter_map(text::number);
        let mut processes: Vec<Process> = Vec::new();
        while let (Some(pid), Some(parent)) = (numbers.next(), numbers.next()) {
            processes.push(Process { pid, parent });
        }
        processes
    }
}
