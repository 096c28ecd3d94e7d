//! While an extra output is being written, `.redo/NAME.claim` beside it names its maker. The maker's
//! lock may lie anywhere, so that is how `redo-cleanup` finds it.

use super::names::StateFile;
use super::node::Node;
use super::state_folder;
use crate::base::{disk, Context, Result};
use std::io::{Read, Write};

pub fn write(extra: Node, maker: Node) -> Result<()> {
    state_folder::prepare(extra.folder)?;
    let mut file = state_folder::recreate_file(extra, StateFile::Claim, 0o666)?;
    let written = file.write_all(&extra.name_for(maker));
    written.cannot("write", &extra.state_file(StateFile::Claim))
}

/// The target whose script is writing the file, or was when it was killed.
pub fn maker(extra: Node) -> Option<Node> {
    const LONGEST_PATH: u64 = 4096;
    let file = disk::open(&extra.state_file(StateFile::Claim)).ok()?;
    let mut name: Vec<u8> = Vec::new();
    file.take(LONGEST_PATH).read_to_end(&mut name).ok()?;
    extra.named(&name).ok()
}

/// One that is left behind does no harm.
pub fn remove(extra: Node) {
    let _ = disk::remove_file(&extra.state_file(StateFile::Claim));
}
