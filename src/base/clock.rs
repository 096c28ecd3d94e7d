//! Moments as nanoseconds since 1970, and waiting for things that cannot be blocked on.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

pub type Nanos = i64;
pub const SECOND: Nanos = 1_000_000_000;

pub fn now() -> Nanos {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_nanos() as Nanos)
}

/// `1.234`: seconds, to the millisecond.
pub fn seconds(span: Nanos) -> String {
    let milliseconds = span.max(0) / 1_000_000;
    format!("{}.{:03}", milliseconds / 1000, milliseconds % 1000)
}

/// The label that daemontools' `tai64n` would print. Like it, this takes TAI to be ten seconds ahead of the clock.
pub fn tai64n(moment: Nanos) -> String {
    format!(
        "@{:016x}{:08x}",
        (1 << 62) + 10 + moment / SECOND,
        moment % SECOND
    )
}

/// Paces a polling loop, so that the delay it adds stays a small part of the wait.
pub struct Patience(Instant);

impl Patience {
    /// After this long, a wait says what it is for.
    pub const LONG_MS: u64 = 5000;

    pub fn new() -> Self {
        Patience(Instant::now())
    }

    pub fn milliseconds(&self) -> u64 {
        self.0.elapsed().as_millis() as u64
    }

    pub fn pause(&self) {
        std::thread::sleep(
            (self.0.elapsed() / 8).clamp(Duration::from_micros(50), Duration::from_millis(50)),
        );
    }

    /// Whether `condition` came true in time.
    pub fn until(milliseconds: u64, mut condition: impl FnMut() -> bool) -> bool {
        let patience = Patience::new();
        while !condition() {
            if patience.milliseconds() >= milliseconds {
                return false;
            }
            patience.pause();
        }
        true
    }
}
