//! Disks that ignore case, or how an accent is encoded. There `Config.h` finds the record of
//! `config.h`, which lists no such output.
//!
//! All this starts from a record that speaks of another name, so other disks pay nothing for it.

use super::ownership::Records;
use crate::base::{disk, path, Result};
use crate::files::names::{self, StateFile};
use crate::files::node::Node;
use std::os::unix::fs::MetadataExt;

/// The name under which the file was built, if it is spelled otherwise.
pub fn as_recorded(records: &Records) -> Result<Option<Node>> {
    let file = records.file;
    let build = match records.build() {
        Some(build) if records.output().is_none() => build,
        _ => return Ok(None),
    };
    if records.of_maker.is_none() {
        let argument = build.record.argument.as_deref().unwrap_or(file.name);
        let built_as = file.folder.file(path::split(path::from(argument)).1);
        return Ok(Some(built_as).filter(|&it| are_spellings(it, file)));
    }
    for output in &build.record.outputs {
        let built_as = build.target.named(&output.name)?;
        if are_spellings(built_as, file) {
            return Ok(Some(built_as));
        }
    }
    Ok(None)
}

/// Whether two names are of one target. Their outputs may be hard links, so the records tell.
pub fn are_spellings(one: Node, other: Node) -> bool {
    if one == other || !names::may_be_alike(one.name, other.name) {
        return false;
    }
    let record = disk::lstat(&one.state_file(StateFile::Record));
    matches!(record, Ok(Some(it)) if it.nlink() == 1 && disk::still_names(&other.state_file(StateFile::Record), &it))
}
