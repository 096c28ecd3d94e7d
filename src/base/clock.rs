//! Moments as nanoseconds since 1970, and polling for what another process will do.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

/// A moment, or the span between two.
pub type Nanos = i64;
pub const SECOND: Nanos = 1_000_000_000;

pub fn now() -> Nanos {
    let since = SystemTime::now().duration_since(UNIX_EPOCH);
    since.unwrap_or_default().as_nanos() as Nanos
}

/// A span in seconds, to the millisecond: `1.234`.
pub fn seconds(span: Nanos) -> String {
    let milliseconds = span.max(0) / 1_000_000;
    format!("{}.{:03}", milliseconds / 1000, milliseconds % 1000)
}

/// The label that daemontools' `tai64n` would print. Like it, this takes TAI to be ten seconds
/// ahead of the clock.
pub fn tai64n(moment: Nanos) -> String {
    const LABEL_OF_1970: i64 = (1 << 62) + 10;
    let seconds = LABEL_OF_1970 + moment / SECOND;
    format!("@{seconds:016x}{:08x}", moment % SECOND)
}

/// Sleeps until `is_over` says so. It is told how long the wait has lasted. The sleeps grow with
/// that, so the delay that they add stays a small part of it.
pub fn poll(mut is_over: impl FnMut(Duration) -> bool) {
    const SHORTEST_PAUSE: Duration = Duration::from_micros(50);
    const LONGEST_PAUSE: Duration = Duration::from_millis(50);
    let start = Instant::now();
    while !is_over(start.elapsed()) {
        let pause = start.elapsed() / 8;
        std::thread::sleep(pause.clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
    }
}

/// Polls for at most `limit`, and returns whether `condition` came true.
pub fn poll_for(limit: Duration, mut condition: impl FnMut() -> bool) -> bool {
    let mut came_true = false;
    poll(|waited| {
        came_true = condition();
        came_true || waited >= limit
    });
    came_true
}
