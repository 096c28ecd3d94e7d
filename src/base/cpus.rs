//! The limits on how many CPUs this process can use. On Linux, std's `available_parallelism` is
//! large, and in Rust 1.63 it heeds only version 2 of cgroups.

use super::{path, text};
use std::path::Path;

/// How many CPUs the affinity mask has, or 0 if that cannot be told.
#[cfg(target_os = "linux")]
pub fn allowed() -> usize {
    extern "C" {
        fn sched_getaffinity(pid: super::platform::Pid, size: usize, mask: *mut u64) -> i32;
    }
    // A bit for each of the 8,192 CPUs that a kernel can have.
    let mut mask = [0; 128];
    // SAFETY: the size is that of `mask`. A failure leaves it as it was.
    unsafe { sched_getaffinity(0, std::mem::size_of_val(&mask), mask.as_mut_ptr()) };
    mask.iter().map(|bits| bits.count_ones() as usize).sum()
}

#[cfg(not(target_os = "linux"))]
pub fn allowed() -> usize {
    std::thread::available_parallelism().map_or(0, usize::from)
}

/// The least quota, in whole CPUs, of this process's cgroups and those above them.
pub fn quota() -> usize {
    let mut least = usize::MAX;
    let groups = std::fs::read("/proc/self/cgroup").unwrap_or_default();
    // Each line is `NUMBER:CONTROLLERS:/GROUP`. Version 2 names no controllers.
    for line in text::lines(&groups) {
        let fields: Vec<&[u8]> = line.splitn(3, |&byte| byte == b':').collect();
        let (top, group) = match fields[..] {
            [_, b"", [b'/', group @ ..]] => ("/sys/fs/cgroup", group),
            [_, names, [b'/', group @ ..]] if has_cpu(names) => ("/sys/fs/cgroup/cpu", group),
            _ => continue,
        };
        for group in path::from(group).ancestors() {
            least = least.min(quota_in(&Path::new(top).join(group)).unwrap_or(least));
        }
    }
    least
}

fn has_cpu(controllers: &[u8]) -> bool {
    let mut names = controllers.split(|&byte| byte == b',');
    names.any(|name| name == b"cpu")
}

/// Version 2 has the quota and its period in one file, and version 1 in two. No limit is written
/// as `max` or -1, which `number` refuses.
fn quota_in(group: &Path) -> Option<usize> {
    let files = ["cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"];
    let text = files.map(|name| std::fs::read(group.join(name)).unwrap_or_default());
    let text = text.concat();
    let mut numbers = text::words(&text).map(text::number::<usize>);
    let quota = numbers.next()??;
    let period = numbers.next()??;
    quota.checked_div(period)
}
