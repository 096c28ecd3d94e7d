//! `redo-cleanup forget`: handing outputs back as sources.
//!
//! To delete the record would not do, since a dependant's record may still list the file as a target.
//! So it is replaced by one that says only that the file is a source.

use super::cleanup;
use crate::base::{fail, Error, Result};
use crate::builder::failure;
use crate::check::ownership::Records;
use crate::files::membership::Membership;
use crate::files::node::Node;
use crate::files::record::{Record, State};
use crate::files::record_format::Extent;
use crate::files::{state_folder, store};
use crate::run::process::process;

/// Returns the files that it has handed back, or in a dry run would.
pub fn forget(names: &[Vec<u8>], is_dry_run: bool) -> Result<Vec<Node>> {
    if names.is_empty() {
        return Err(Error::Usage("forget needs the names of files".into()).into());
    }
    let mut files: Vec<Node> = Vec::new();
    for file in process().here.resolve_all(names)? {
        failure::refuse_bad_name(file)?;
        if process().here.path.starts_with(file.path) && !store::has_record(file) {
            fail!("cannot forget {file}: it is no output, but a folder that holds this one");
        }
        if !file.exists() && !store::has_record(file) {
            fail!("cannot forget {file}: it does not exist");
        }
        if let Some(membership) = Membership::of(file).filter(|_| !store::has_record(file)) {
            fail!(
                "cannot forget {file} alone: it is a member of {}",
                membership.folder
            );
        }
        // The extra outputs go first, as only their maker's record leads to them.
        for extra in Records::read(file, Extent::Head)?.other_outputs()? {
            if store::writer_of(extra)? == file {
                files.push(extra);
            }
        }
        files.push(file);
    }
    if !is_dry_run {
        files.iter().copied().try_for_each(hand_back)?;
    }
    Ok(files)
}

fn hand_back(file: Node) -> Result<()> {
    state_folder::prepare(file.folder)?;
    let _locks = match cleanup::keep_builds_off(file) {
        Some(locks) => locks,
        None => fail!("cannot forget {file}: it is being built"),
    };
    let forgotten = Record {
        status: State::Forgotten.into(),
        ..Record::default()
    };
    store::replace(file, &forgotten, store::ALONE).map(drop)
}
