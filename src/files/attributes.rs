//! What a script gives an output besides its content: mode, owner, group and device number.
//!
//! They are compared between one build and the next, and never with the disk, where a copy of the tree
//! has others. What the script's user and umask give anyway does not count, so it is no change when
//! root builds what a user built before.
//!
//! Whether two builds differ depends on both, so dependants cannot compare a hash. They compare an
//! *edition*, which a file keeps from build to build until one differs from the last.

use super::lines::{Reader, Writer};
use super::tree::{self, Member};
use crate::base::{checksum, disk, path, platform, posix, Result};
use std::fs::Metadata;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

const PERMISSIONS: u32 = 0o7777;
const SETGID: u32 = 0o2000;
const OWNER_EXECUTES: u32 = 0o100;
const TYPE: u32 = 0o170000;
const FOLDER: u32 = 0o040000;
const SYMLINK: u32 = 0o120000;

/// What a script's new files get anyway.
#[derive(Clone, Copy, PartialEq, Debug)]
pub struct Usual {
    owner: u32,
    group: u32,
    umask: u32,
}

#[derive(Clone, Copy, PartialEq, Debug)]
struct Facts {
    /// With the file's type.
    mode: u32,
    owner: u32,
    group: u32,
    device: u64,
}

#[derive(Clone, PartialEq, Debug)]
pub struct FileFacts {
    /// As a `Member` has it.
    name: Vec<u8>,
    facts: Facts,
    edition: u64,
}

/// Those of one output, with all its members.
#[derive(Clone, PartialEq, Debug)]
pub struct Attributes {
    pub usual: Usual,
    /// In the order of members. Any that is left out is as usual.
    pub files: Vec<FileFacts>,
}

impl Usual {
    /// For a script of this process, which has this `umask`.
    pub fn of_script(umask: u32) -> Usual {
        Usual {
            owner: posix::user(),
            group: posix::group(),
            umask,
        }
    }

    /// For the script that a `record` of an older format was written for. That file got the same.
    pub fn of_record(record: &Metadata) -> Usual {
        let withheld = !record.mode() & 0o666;
        Usual {
            owner: record.uid(),
            group: record.gid(),
            // Whoever may not read may not execute.
            umask: withheld | (withheld & 0o444) >> 2,
        }
    }

    /// What a file of the same kind gets. Whether it is executable is read from the disk.
    fn facts_like(self, other: Facts) -> Facts {
        let is_executable = other.mode & TYPE == FOLDER || other.mode & OWNER_EXECUTES != 0;
        let permissions = if other.mode & TYPE == SYMLINK {
            other.mode & PERMISSIONS
        } else if is_executable {
            0o777 & !self.umask
        } else {
            0o666 & !self.umask
        };
        Facts {
            mode: (other.mode & TYPE) | permissions,
            owner: self.owner,
            group: self.group,
            device: 0,
        }
    }

    pub fn text(self) -> Vec<u8> {
        format!("{:x} {:x} {:x}", self.owner, self.group, self.umask).into()
    }

    pub fn parse(text: &[u8]) -> Usual {
        let mut fields = Reader::new(text);
        Usual {
            owner: fields.number() as u32,
            group: fields.number() as u32,
            umask: fields.number() as u32,
        }
    }
}

impl Facts {
    /// A folder's `inherited_bit` is not its script's doing.
    fn of(found: &Metadata, inherited_bit: u32) -> Facts {
        let is_device = found.file_type().is_char_device() || found.file_type().is_block_device();
        let left_out = if found.is_dir() { inherited_bit } else { 0 };
        Facts {
            mode: found.mode() & !left_out,
            owner: found.uid(),
            group: found.gid(),
            device: if is_device { found.rdev() } else { 0 },
        }
    }

    fn numbers(self) -> [u64; 4] {
        let permissions = self.mode & PERMISSIONS;
        [
            permissions.into(),
            self.owner.into(),
            self.group.into(),
            self.device,
        ]
    }

    /// Whether any of them differs from the last build's, other than by being as usual in both.
    fn differ(self, usual: Usual, last: Facts, last_usual: Usual) -> bool {
        let (now, then) = (self.numbers(), last.numbers());
        let usual_now = usual.facts_like(self).numbers();
        let usual_then = last_usual.facts_like(last).numbers();
        let is_usual_in_both = |it: usize| now[it] == usual_now[it] && then[it] == usual_then[it];
        (0..now.len()).any(|it| now[it] != then[it] && !is_usual_in_both(it))
    }

    /// It is never 0, the edition of a file that has always been as usual.
    fn as_edition(self) -> u64 {
        self.numbers().into_iter().fold(0, checksum::of_pair) | 1
    }
}

impl FileFacts {
    pub fn text(&self) -> Vec<u8> {
        let Facts {
            mode,
            owner,
            group,
            device,
        } = self.facts;
        let mut fields = Writer::default();
        for number in [
            mode.into(),
            owner.into(),
            group.into(),
            device,
            self.edition,
        ] {
            fields.number(number);
        }
        [&fields.bytes[..], &self.name].concat()
    }

    pub fn parse(text: &[u8]) -> FileFacts {
        let mut fields = Reader::new(text);
        let facts = Facts {
            mode: fields.number() as u32,
            owner: fields.number() as u32,
            group: fields.number() as u32,
            device: fields.number(),
        };
        let edition = fields.number();
        let name = fields.rest.to_vec();
        FileFacts {
            name,
            facts,
            edition,
        }
    }
}

impl Attributes {
    /// Those of the output `at`, which has these `members` if it is a folder. All editions are 0.
    pub fn take(at: &Path, members: &[Member], mut usual: Usual) -> Result<Attributes> {
        // A folder may hand its group down, and with it the bit that says so.
        let mut inherited_bit: u32 = 0;
        if let Some(folder) = disk::lstat(path::split(at).0)? {
            inherited_bit = folder.mode() & SETGID;
            if inherited_bit != 0 || platform::FOLDERS_HAND_DOWN_THEIR_GROUP {
                usual.group = folder.gid();
            }
        }
        let mut files: Vec<FileFacts> = Vec::new();
        let mut add = |name: &[u8], found: &Metadata| {
            if name.is_empty() || tree::place_of(members, name).is_some() {
                files.push(FileFacts {
                    name: name.to_vec(),
                    facts: Facts::of(found, inherited_bit),
                    edition: 0,
                });
            }
            Ok(())
        };
        if let Some(found) = disk::lstat(at)? {
            add(b"", &found)?;
        }
        if !members.is_empty() {
            tree::walk(at, &mut add)?;
        }
        Ok(Attributes { usual, files })
    }

    /// Gives each file the edition that follows from the `last` build's.
    pub fn follow(&mut self, last: Option<&Attributes>) {
        let last_usual = last.map_or(self.usual, |last| last.usual);
        for file in &mut self.files {
            let then = last.and_then(|last| last.file(&file.name));
            let last_facts = then.map_or(last_usual.facts_like(file.facts), |then| then.facts);
            file.edition = if file.facts.differ(self.usual, last_facts, last_usual) {
                file.facts.as_edition()
            } else {
                then.map_or(0, |then| then.edition)
            };
        }
    }

    /// For when nobody knows what the last build gave: dependants are to take the output for changed.
    pub fn follow_unknown(&mut self) {
        self.follow(None);
        if let Some(output) = self.files.first_mut() {
            output.edition = output.facts.as_edition();
        }
    }

    /// The files that a record has to list: those that are not as usual, or once were not.
    pub fn exceptions(&self) -> impl Iterator<Item = &FileFacts> {
        let is_usual =
            |it: &FileFacts| it.edition == 0 && it.facts == self.usual.facts_like(it.facts);
        self.files.iter().filter(move |it| !is_usual(it))
    }

    fn file(&self, name: &[u8]) -> Option<&FileFacts> {
        let place = self
            .files
            .binary_search_by(|it| tree::order(&it.name, name));
        self.files.get(place.ok()?)
    }

    /// What the dependants of one member compare.
    pub fn edition_of(&self, member: &[u8]) -> u64 {
        self.file(member).map_or(0, |it| it.edition)
    }

    /// What those of the whole output do.
    pub fn edition(&self) -> u64 {
        let changed = self.files.iter().filter(|it| it.edition != 0);
        changed.fold(0, |sum, it| {
            checksum::of_bytes(checksum::of_pair(sum, it.edition), &it.name)
        })
    }
}
