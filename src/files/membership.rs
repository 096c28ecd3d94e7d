//! Finding the folder output that a file is a member of, by the records of the folders above it.

use super::fingerprint::Fingerprint;
use super::node::{Folder, Node};
use super::shared_record::SharedRecord;
use super::{names, store, tree};
use crate::base::disk;
use std::sync::Arc;

pub struct Membership {
    pub folder: Node,
    /// That of the script that makes the folder.
    record: Arc<SharedRecord>,
    /// The member's index in it.
    place: usize,
}

/// The folders with a record that `folder` is or lies in, nearest first.
pub fn recorded_folders(folder: &'static Folder) -> Vec<Node> {
    if let Some(known) = folder.with_cache(|cache| cache.recorded_folders.clone()) {
        return known;
    }
    let mut found: Vec<Node> = Vec::new();
    if let Some(parent) = folder.parent {
        found = recorded_folders(parent);
        let as_file = Node::at(folder.path);
        if store::has_record(as_file) {
            found.insert(0, as_file);
        }
    }
    folder.with_cache(|cache| cache.recorded_folders = Some(found.clone()));
    found
}

impl Membership {
    /// A record that cannot be read lists no members.
    pub fn of(file: Node) -> Option<Membership> {
        let mut folders = recorded_folders(file.folder).into_iter();
        folders.find_map(|folder| Membership::within(folder, file))
    }

    fn within(folder: Node, file: Node) -> Option<Membership> {
        let mut record = SharedRecord::read(folder).ok()?;
        if let Some(maker) = record.stored.maker(folder).ok()? {
            record = SharedRecord::read(maker).ok()?;
        }
        let members = &record.output(folder)?.members;
        let name = file.relative_to(folder.as_folder());
        let is_other_spelling = |member: &tree::Member| {
            names::may_be_alike(&member.name, &name)
                && matches!(file.lstat(), Ok(Some(it)) if disk::still_names(&member.path(folder.path), &it))
        };
        let place = tree::place_of(members, &name);
        let place = place.or_else(|| members.iter().position(is_other_spelling))?;
        Some(Membership {
            folder,
            record,
            place,
        })
    }

    /// The target whose script makes the folder.
    pub fn writer(&self) -> Node {
        self.record.target
    }

    fn member(&self) -> Option<&tree::Member> {
        self.record.output(self.folder)?.members.get(self.place)
    }

    /// As the script left it.
    pub fn fingerprint(&self) -> Option<&Fingerprint> {
        Some(&self.member()?.fingerprint)
    }

    /// See `attributes.rs`.
    pub fn edition(&self) -> u64 {
        let attributes = self
            .record
            .output(self.folder)
            .and_then(|it| it.attributes.as_ref());
        attributes
            .zip(self.member())
            .map_or(0, |(all, member)| all.edition_of(&member.name))
    }
}
