//! All that differs from one Unix to another: constants, types, and a few calls that only some
//! systems have. A port adds a module here that offers the same names as the others.

#[cfg(any(target_os = "freebsd", target_os = "macos"))]
pub use bsd::*;
// Linux has other numbers on MIPS, SPARC and some more, which nobody has filled in.
#[cfg(all(
    target_os = "linux",
    any(
        target_arch = "aarch64",
        target_arch = "arm",
        target_arch = "loongarch64",
        target_arch = "powerpc",
        target_arch = "powerpc64",
        target_arch = "riscv32",
        target_arch = "riscv64",
        target_arch = "s390x",
        target_arch = "x86",
        target_arch = "x86_64"
    )
))]
pub use linux::*;

use std::os::raw::{c_int, c_short};

// The same on every system so far.
pub const EPERM: c_int = 1;
pub const ENOENT: c_int = 2;
pub const ESRCH: c_int = 3;
pub const EACCES: c_int = 13;
pub const EXDEV: c_int = 18;
pub const ENOTDIR: c_int = 20;
pub const EINVAL: c_int = 22;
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
pub const TCSANOW: c_int = 0;

pub type Pid = i32;

/// A live process.
pub struct Process {
    pub pid: Pid,
    pub parent: Pid,
}

/// The start of `siginfo_t`.
#[repr(C)]
pub struct SignalInfo {
    number: c_int,
    error: c_int,
    code: c_int,
    #[cfg(target_os = "macos")]
    sender: Pid,
}

#[cfg(target_os = "linux")]
mod linux {
    use super::{Pid, Process, SignalInfo};
    use crate::base::text;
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

    const IS_POWER: bool = cfg!(any(target_arch = "powerpc", target_arch = "powerpc64"));
    const IS_ARM: bool = cfg!(any(target_arch = "arm", target_arch = "aarch64"));

    pub const PIPE_ENDS_SHARE_AN_INODE: bool = true;

    pub const ENAMETOOLONG: c_int = 36;
    pub const ENOLCK: c_int = 37;
    pub const ENOSYS: c_int = 38;
    pub const ENOTSUP: c_int = 95;
    pub const EOPNOTSUPP: c_int = 95;
    pub const FIONREAD: c_ulong = if IS_POWER { 0x4004_667f } else { 0x541b };
    pub const O_NOCTTY: c_int = 0o400;
    pub const O_NOFOLLOW: c_int = if IS_POWER || IS_ARM {
        0o100_000
    } else {
        0o400_000
    };
    pub const O_NONBLOCK: c_int = 0o4000;
    pub const RLIMIT_NOFILE: c_int = 7;
    pub const SA_RESTART: c_int = 0x1000_0000;
    pub const SA_SIGINFO: c_int = 4;
    pub const SIGCHLD: c_int = 17;
    pub const SIGCONT: c_int = 18;
    pub const SIGSTOP: c_int = 19;
    pub const SIGTSTP: c_int = 20;
    pub const TIOCGWINSZ: c_ulong = if IS_POWER { 0x4008_7468 } else { 0x5413 };
    pub const TIOCSWINSZ: c_ulong = if IS_POWER { 0x8008_7467 } else { 0x5414 };

    /// `struct sigaction`.
    #[cfg(not(all(target_arch = "s390x", target_env = "gnu")))]
    #[derive(Default)]
    #[repr(C)]
    pub struct SignalAction {
        pub handler: usize,
        pub mask: [u32; 32],
        pub flags: c_int,
        pub restorer: usize,
    }

    #[cfg(all(target_arch = "s390x", target_env = "gnu"))]
    #[derive(Default)]
    #[repr(C)]
    pub struct SignalAction {
        pub handler: usize,
        pub reserved: c_int,
        pub flags: c_int,
        pub restorer: usize,
        pub mask: [u32; 32],
    }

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

    /// Whether the kernel sent the signal, as it does for a key on the terminal.
    pub fn is_from_kernel(signal: &SignalInfo) -> bool {
        signal.code > 0
    }

    /// The number of the system call `renameat2`, for which musl has no function.
    pub const RENAMEAT2: Option<c_long> = match std::env::consts::ARCH.as_bytes() {
        b"x86_64" => Some(316),
        b"x86" => Some(353),
        b"arm" => Some(382),
        b"aarch64" | b"riscv64" | b"loongarch64" => Some(276),
        _ => None,
    };

    /// Swaps two names in one step.
    pub fn exchange(a: &CStr, b: &CStr) -> io::Result<()> {
        const AT_FDCWD: c_long = -100;
        const RENAME_EXCHANGE: c_long = 2;
        let number = RENAMEAT2.ok_or_else(|| io::Error::from_raw_os_error(ENOSYS))?;
        // SAFETY: both strings end in NUL, and outlive the call.
        match unsafe {
            syscall(
                number,
                AT_FDCWD,
                a.as_ptr(),
                AT_FDCWD,
                b.as_ptr(),
                RENAME_EXCHANGE,
            )
        } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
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
        match unsafe { syncfs(file.as_raw_fd()) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }

    /// How many KiB wait to be written to disk, on the whole machine.
    pub fn dirty_kib() -> Option<u32> {
        let text = fs::read("/proc/meminfo").ok()?;
        let mut words = text
            .split(u8::is_ascii_whitespace)
            .filter(|word| !word.is_empty());
        words.find(|word| *word == b"Dirty:")?;
        text::number(words.next()?)
    }

    /// How many whole CPUs a container may use under version 1 of cgroups. Rust 1.63's
    /// `available_parallelism` heeds only version 2.
    pub fn cpu_quota() -> Option<usize> {
        let microseconds = |name: &str| -> Option<usize> {
            let text = fs::read(format!("/sys/fs/cgroup/cpu/cpu.cfs_{name}_us")).ok()?;
            text::number(text.strip_suffix(b"\n")?)
        };
        // No limit is written as -1, which `number` refuses.
        microseconds("quota")?.checked_div(microseconds("period")?)
    }

    /// The load average of the last minute, in hundredths.
    pub fn load_average() -> Option<u32> {
        let text = fs::read("/proc/loadavg").ok()?;
        text::hundredths(text::split_once(&text, b' ')?.0)
    }

    pub fn processes() -> Vec<Process> {
        let mut processes = Vec::new();
        for entry in fs::read_dir("/proc").into_iter().flatten().flatten() {
            if let Some(process) = text::number(entry.file_name().as_bytes()).and_then(process) {
                processes.push(process);
            }
        }
        processes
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

#[cfg(any(target_os = "freebsd", target_os = "macos"))]
mod bsd {
    use super::{Pid, Process, SignalInfo};
    use crate::base::text;
    use std::ffi::CStr;
    use std::fs::File;
    use std::io;
    use std::os::raw::{c_int, c_uint, c_ulong};
    use std::process::Command;

    pub type Mode = u16;
    pub type PollCount = c_uint;
    pub type Rlimit = u64;

    const IS_MACOS: bool = cfg!(target_os = "macos");

    pub const PIPE_ENDS_SHARE_AN_INODE: bool = false;

    pub const ENAMETOOLONG: c_int = 63;
    pub const ENOLCK: c_int = 77;
    pub const ENOSYS: c_int = 78;
    pub const ENOTSUP: c_int = 45;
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
    pub const TIOCGWINSZ: c_ulong = 0x4008_7468;
    pub const TIOCSWINSZ: c_ulong = 0x8008_7467;

    #[cfg(target_os = "freebsd")]
    #[derive(Default)]
    #[repr(C)]
    pub struct SignalAction {
        pub handler: usize,
        pub flags: c_int,
        pub mask: [u32; 4],
    }

    #[cfg(target_os = "macos")]
    #[derive(Default)]
    #[repr(C)]
    pub struct SignalAction {
        pub handler: usize,
        pub mask: u32,
        pub flags: c_int,
    }

    extern "C" {
        fn getloadavg(averages: *mut f64, count: c_int) -> c_int;
        #[cfg(target_os = "macos")]
        fn renamex_np(from: *const i8, to: *const i8, flags: c_uint) -> c_int;
    }

    #[cfg(target_os = "freebsd")]
    pub fn is_from_kernel(signal: &SignalInfo) -> bool {
        const SI_KERNEL: c_int = 0x1_0006;
        signal.code == SI_KERNEL
    }

    #[cfg(target_os = "macos")]
    pub fn is_from_kernel(signal: &SignalInfo) -> bool {
        signal.sender == 0
    }

    #[cfg(target_os = "freebsd")]
    pub fn exchange(_: &CStr, _: &CStr) -> io::Result<()> {
        Err(io::Error::from_raw_os_error(ENOSYS))
    }

    #[cfg(target_os = "macos")]
    pub fn exchange(a: &CStr, b: &CStr) -> io::Result<()> {
        const RENAME_SWAP: c_uint = 2;
        // SAFETY: both strings end in NUL, and outlive the call.
        match unsafe { renamex_np(a.as_ptr(), b.as_ptr(), RENAME_SWAP) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }

    pub fn can_sync_filesystem(_: u64) -> bool {
        false
    }

    pub fn sync_filesystem(_: &File) -> io::Result<()> {
        Err(io::Error::from_raw_os_error(ENOSYS))
    }

    pub fn dirty_kib() -> Option<u32> {
        None
    }

    pub fn cpu_quota() -> Option<usize> {
        None
    }

    pub fn load_average() -> Option<u32> {
        let mut average = 0.0;
        // SAFETY: there is room for the one number that is asked for.
        let count = unsafe { getloadavg(&mut average, 1) };
        (count == 1).then_some((average * 100.0) as u32)
    }

    pub fn processes() -> Vec<Process> {
        let listing = Command::new("/bin/ps")
            .args(["-A", "-opid=", "-oppid="])
            .output();
        let text = listing.map(|listing| listing.stdout).unwrap_or_default();
        let numbers: Vec<Pid> = text
            .split(u8::is_ascii_whitespace)
            .filter_map(text::number)
            .collect();
        numbers
            .chunks_exact(2)
            .map(|pair| Process {
                pid: pair[0],
                parent: pair[1],
            })
            .collect()
    }
}
