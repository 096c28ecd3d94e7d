//! `-l`: the machine's load, with the scripts that have started too lately to show in it.

use crate::base::clock::{self, Nanos, SECOND};
use crate::base::{disk, platform, text};
use std::fs;
use std::path::PathBuf;

/// What one script adds to the load, in hundredths.
const ONE_SCRIPT: u32 = 100;

pub struct LoadLimit {
    /// In hundredths.
    pub limit: u32,
    /// Each running script of the run has a file here, whose name is the moment when it started.
    pub starts: PathBuf,
}

/// Counts a script, until it is dropped.
pub struct Start(PathBuf);

impl LoadLimit {
    pub fn is_passed(&self) -> bool {
        let is_late = |name: &&Vec<u8>| text::number::<Nanos>(name) > Some(clock::now() - SECOND);
        let starts = disk::list(&self.starts).unwrap_or_default();
        let unseen = ONE_SCRIPT * starts.iter().filter(is_late).count() as u32;
        platform::load_average().unwrap_or(0) + unseen > self.limit
    }

    /// If this cannot be written, the script is only not counted.
    pub fn count_start(&self) -> Start {
        let start = self.starts.join(clock::now().to_string());
        let _ = fs::create_dir(&self.starts);
        let _ = fs::write(&start, b"");
        Start(start)
    }
}

impl Drop for Start {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}
