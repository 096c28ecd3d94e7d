//! A folder output, which is the members that its script made. What is added later is no part of it.

use super::fingerprint::{Content, Fingerprint, Kind, Stat};
use super::{names, view};
use crate::base::sha256::Sha256;
use crate::base::{checksum, disk, fail, path, Map, Result};
use std::cmp::Ordering;
use std::fs::{self, Metadata};
use std::path::{Path, PathBuf};

/// A file, link or folder in a folder output. A list of them begins with the output itself, and has
/// each folder's members, sorted, straight after that folder.
#[derive(Clone, PartialEq, Debug)]
pub struct Member {
    /// Its path within the output, whose own is empty.
    pub name: Vec<u8>,
    pub fingerprint: Fingerprint,
    /// It is a symlink that leads to something.
    pub has_referent: bool,
}

/// The fingerprint of any member that is a folder. What it holds are members of their own.
pub const FOLDER: Fingerprint = Fingerprint::of_content(Content::bare(Kind::Tree));

impl Member {
    pub fn new(name: Vec<u8>, fingerprint: Fingerprint) -> Member {
        Member {
            name,
            fingerprint,
            has_referent: false,
        }
    }

    pub fn path(&self, output: &Path) -> PathBuf {
        inner_path(output, &self.name)
    }

    /// The same member of the folder `output`, as it is now.
    pub fn retake(&self, output: &Path) -> Result<Member> {
        let at = self.path(output);
        let fingerprint = match disk::lstat(&at) {
            // The mode of a folder above hides it, so nobody has changed it either.
            Err(error) if disk::is_not_allowed(&error) => return Ok(self.clone()),
            Ok(Some(found)) if found.is_dir() => FOLDER,
            Ok(Some(found)) => Fingerprint::of_output(&at, &found, &[Some(&self.fingerprint)])?,
            Ok(None) => Fingerprint::ABSENT,
            Err(error) => return Err(error),
        };
        let mut now = Member::new(self.name.clone(), fingerprint);
        now.has_referent = fingerprint.kind() == Kind::Link && at.exists();
        Ok(now)
    }
}

/// Gets a file's path within the output, and what is there.
type Visit<'a> = dyn FnMut(&[u8], &Metadata) -> Result<()> + 'a;

/// Visits all that `output` holds if it is a folder, in the order of members, and whatever the modes in
/// between. It does not enter a `.redo`.
pub fn walk(output: &Path, visit: &mut Visit) -> Result<()> {
    match disk::lstat(output)? {
        Some(found) if found.is_dir() => walk_below(output, b"", visit),
        _ => Ok(()),
    }
}

fn walk_below(output: &Path, folder: &[u8], visit: &mut Visit) -> Result<()> {
    let folder_at = inner_path(output, folder);
    disk::with_access(&folder_at, &mut || {
        for entry in disk::list(&folder_at)? {
            let name = inner_name(folder, &entry);
            let at = path::join(output, &name);
            // This fails, before anything is visited, in a folder that can only be listed.
            if let Some(found) = disk::lstat(&at)? {
                visit(&name, &found)?;
                if found.is_dir() && !is_state_folder(&name) {
                    walk_below(output, &name, visit)?;
                }
            } else if disk::is_too_long(&at) {
                fail!(
                    "{} holds a path that is longer than the system allows",
                    view::show(output)
                );
            }
        }
        Ok(())
    })
}

/// A checksum that changes with any write to the folder `output` or below it, be it to no member.
pub fn trace_of_writes(output: &Path) -> Result<u64> {
    let mut sum: u64 = 0;
    let mut add = |name: &[u8], found: &Metadata| {
        let mut stat = Stat::of(found);
        // To get past a folder's mode moves its ctime.
        if found.is_dir() {
            stat.ctime = 0;
        }
        if !is_state_folder(name) {
            sum = checksum::of_pair(sum, stat.checksum());
        }
        Ok(())
    };
    if let Some(top) = disk::lstat(output)? {
        add(b"", &top)?;
    }
    walk(output, &mut add)?;
    Ok(sum)
}

fn is_state_folder(name: &[u8]) -> bool {
    path::split(path::from(name)).1 == names::STATE_FOLDER.as_bytes()
}

fn inner_path(output: &Path, name: &[u8]) -> PathBuf {
    match name {
        b"" => output.into(),
        _ => path::join(output, name),
    }
}

/// The name of a member, from its folder's and its own.
pub fn inner_name(folder: &[u8], entry: &[u8]) -> Vec<u8> {
    if folder.is_empty() || entry.is_empty() {
        return [folder, entry].concat();
    }
    [folder, entry].join(&b'/')
}

/// The order of members, by their names.
pub fn order(one: &[u8], other: &[u8]) -> Ordering {
    path::components(path::from(one)).cmp(path::components(path::from(other)))
}

/// The index of the member with this name.
pub fn place_of(members: &[Member], name: &[u8]) -> Option<usize> {
    members.binary_search_by(|it| order(&it.name, name)).ok()
}

pub fn by_name(members: &[Member]) -> Map<&[u8], &Member> {
    members.iter().map(|it| (&it.name[..], it)).collect()
}

/// All that the folder `output` holds now, as its members.
pub fn list(output: &Path) -> Result<Vec<Member>> {
    let mut members = vec![Member::new(Vec::new(), FOLDER)];
    walk(output, &mut |name, _| {
        if !is_state_folder(name) {
            members.push(Member::new(name.into(), Fingerprint::UNKNOWN).retake(output)?);
        }
        Ok(())
    })?;
    Ok(members)
}

/// The `members` of the folder `output` as they are now. If none is known, all that it holds.
pub fn retake(output: &Path, members: &[Member]) -> Result<Vec<Member>> {
    if members.is_empty() {
        return list(output);
    }
    members.iter().map(|member| member.retake(output)).collect()
}

/// One fingerprint for the folder `output` with these members. Its inode is the folder's own, its
/// mtime the newest file's, and its ctime the newest of those and the folder's.
pub fn sum(output: &Path, members: &[Member]) -> Fingerprint {
    let top = fs::symlink_metadata(output).map_or(Stat::default(), |found| Stat::of(&found));
    let mut whole = FOLDER;
    whole.stat.inode = top.inode;
    whole.stat.ctime = top.ctime;
    let mut below = members.get(1..).unwrap_or_default();
    whole.content = add_folder(&mut whole, b"", 0, &mut below);
    whole
}

/// Takes the members of one `folder` off the front of `rest`, and returns their hash. `place` is a
/// checksum of the folder's name.
fn add_folder(whole: &mut Fingerprint, folder: &[u8], place: u64, rest: &mut &[Member]) -> Content {
    let mut hasher = Sha256::new();
    while let Some((member, later)) = rest.split_first() {
        let (parent, name) = path::split(path::from(&member.name));
        if path::bytes(parent) != folder {
            break;
        }
        *rest = later;
        let (own, place) = (&member.fingerprint, checksum::of_bytes(place, name));
        if own.executable != 0 {
            whole.executable = checksum::of_pair(whole.executable, place);
        }
        whole.stat.mtime = whole.stat.mtime.max(own.stat.mtime);
        whole.stat.ctime = whole.stat.ctime.max(own.stat.ctime);
        let content = match own.kind() {
            Kind::Tree => add_folder(whole, &member.name, place, rest),
            _ => own.content,
        };
        hasher.update(name);
        hasher.update(&[0, content.kind as u8]);
        hasher.update(&content.hash);
    }
    Content::from_hasher(Kind::Tree, hasher)
}
