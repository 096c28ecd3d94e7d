//! What a file holds, and the stat data that can vouch for that without reading it again.

use super::names;
use super::node::Node;
use crate::base::clock::{self, Nanos, SECOND};
use crate::base::error::{Context, Result};
use crate::base::sha256::{self, Digest, Sha256};
use crate::base::wire::{wire_struct, Wire};
use crate::base::{checksum, disk, path, signal};
use std::fs::{self, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// What was hashed. The values are the letters that records use.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[repr(u8)]
pub enum Kind {
    Absent = b'-',
    File = b'f',
    /// A symlink's text.
    Link = b'l',
    /// The names in a folder.
    Names = b'd',
    /// A folder with all that it holds. Only a folder that a script has output is hashed so.
    Tree = b't',
    /// A device, fifo or socket. It is never read.
    Special = b'o',
    /// What a script gave to `redo-stamp`.
    Stamp = b's',
    /// One build of a target whose output is empty or absent. No two builds have the same hash.
    OneBuild = b'b',
    /// Nobody knows what the script saw.
    Unknown = b'!',
}

impl Kind {
    pub fn from_letter(letter: u8) -> Option<Kind> {
        use Kind::*;
        let kinds = [
            File, Absent, Link, Names, Tree, Special, Stamp, OneBuild, Unknown,
        ];
        kinds.into_iter().find(|&kind| kind as u8 == letter)
    }

    pub fn is_folder(self) -> bool {
        matches!(self, Kind::Names | Kind::Tree)
    }
}

impl Wire for Kind {
    fn write(&self, bytes: &mut Vec<u8>) {
        bytes.push(*self as u8);
    }

    fn read(bytes: &mut &[u8]) -> Option<Kind> {
        let [letter] = <[u8; 1]>::read(bytes)?;
        Kind::from_letter(letter)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Content {
    pub kind: Kind,
    pub hash: Digest,
}

wire_struct!(Content { kind, hash });

impl Content {
    pub const ABSENT: Content = Content {
        kind: Kind::Absent,
        hash: [0; 32],
    };
    pub const UNKNOWN: Content = Content {
        kind: Kind::Unknown,
        hash: [0; 32],
    };

    pub fn of(kind: Kind, bytes: &[u8]) -> Content {
        Content {
            kind,
            hash: sha256::digest(bytes),
        }
    }

    /// Hashes a stream, and tells how long it was.
    pub fn read(kind: Kind, input: &mut dyn Read) -> io::Result<(Content, u64)> {
        // Cleaning up after a signal has to read files too, so only a long read is given up.
        const WORTH_INTERRUPTING: usize = 64 << 20;
        let mut hasher = Sha256::new();
        let mut hashed: usize = 0;
        let length = disk::stream(input, &mut |piece| {
            hasher.update(piece);
            hashed = hashed.saturating_add(piece.len());
            if hashed > WORTH_INTERRUPTING && signal::received().is_some() {
                return Err(io::ErrorKind::Interrupted.into());
            }
            Ok(())
        })?;
        Ok((
            Content {
                kind,
                hash: hasher.finish(),
            },
            length,
        ))
    }
}

/// Which stat data may stand in for reading a file: `REDO_INODE_TRUST`.
#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub enum Trust {
    #[default]
    Ctime,
    Mtime,
    Nothing,
}

/// For a tree, `inode` is the top folder's, `size` is a checksum of the stat data of all below it,
/// `mtime` is the newest file's, and `ctime` the newest of all.
#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
pub struct Stat {
    /// Only as many bits as a record has room for.
    pub size: u64,
    pub inode: u64,
    pub mtime: Nanos,
    pub ctime: Nanos,
}

wire_struct!(Stat {
    size,
    inode,
    mtime,
    ctime
});

const SIZE_MASK: u64 = (1 << 48) - 1;

/// How long a file can go on changing without this timestamp moving. Whole seconds suggest a
/// filesystem with ticks of one or two. Others follow the kernel's timer, which ticks at least
/// every 10 ms.
pub fn tick(timestamp: Nanos) -> Nanos {
    SECOND / 40
        + if timestamp % SECOND == 0 {
            2 * SECOND
        } else {
            0
        }
}

impl Stat {
    pub fn of(found: &Metadata) -> Stat {
        let nanos = |seconds: i64, nanos: i64| seconds.wrapping_mul(SECOND).wrapping_add(nanos);
        Stat {
            size: found.len() & SIZE_MASK,
            inode: found.ino(),
            mtime: nanos(found.mtime(), found.mtime_nsec()),
            ctime: nanos(found.ctime(), found.ctime_nsec()),
        }
    }

    pub fn checksum(&self) -> u64 {
        let times = checksum::of_pair(self.mtime as u64, self.ctime as u64);
        checksum::of_pair(checksum::of_pair(self.size, self.inode), times)
    }

    /// Whether any write after `now` is sure to change this data. An mtime in the future is
    /// somebody's doing, and harmless; a ctime there means that the filesystem's clock is not ours.
    fn is_settled(&self, now: Nanos) -> bool {
        now.saturating_sub(self.ctime) > tick(self.ctime)
            && now.abs_diff(self.mtime) > tick(self.mtime) as u64
    }

    /// Whether the file may have changed at or after `moment`, itself a file's timestamp.
    pub fn changed_since(&self, moment: Nanos) -> bool {
        let rounding = if self.ctime % SECOND == 0 {
            2 * SECOND - 1
        } else {
            0
        };
        self.ctime.saturating_add(rounding) >= moment
    }

    /// Whether the file was written or replaced between the two, as far as stat data shows.
    /// A `chmod` or an `ln` moves only the ctime, and is no write.
    pub fn shows_write(&self, later: &Stat) -> bool {
        (self.size, self.inode, self.mtime) != (later.size, later.inode, later.mtime)
    }
}

/// A file at one moment.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Fingerprint {
    pub content: Content,
    /// The owner's executable bit: 0 or 1 for a file, and for a tree a checksum of the paths that
    /// have it. Dependants follow this, but changing it on a target is no edit, so it is kept
    /// apart from the content.
    pub executable: u64,
    pub stat: Stat,
    /// Whether the stat data was old enough to vouch for the content from then on.
    pub is_settled: bool,
}

wire_struct!(Fingerprint {
    content,
    executable,
    stat,
    is_settled
});

/// What counts as a folder's content.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    Names,
    Tree,
}

impl Depth {
    /// The depth at which a file gives a content of this kind again.
    pub fn of(kind: Kind) -> Depth {
        if kind == Kind::Tree {
            Depth::Tree
        } else {
            Depth::Names
        }
    }
}

impl Fingerprint {
    pub const ABSENT: Fingerprint = Fingerprint::of_content(Content::ABSENT);
    pub const UNKNOWN: Fingerprint = Fingerprint::of_content(Content::UNKNOWN);

    pub const fn of_content(content: Content) -> Fingerprint {
        let stat = Stat {
            size: 0,
            inode: 0,
            mtime: 0,
            ctime: 0,
        };
        Fingerprint {
            content,
            executable: 0,
            stat,
            is_settled: false,
        }
    }

    pub fn kind(&self) -> Kind {
        self.content.kind
    }

    pub fn exists(&self) -> bool {
        self.kind() != Kind::Absent
    }

    /// Looks at `file` itself, not at what it may link to. It is read only if none of the
    /// `earlier` fingerprints vouches for its content.
    pub fn take(
        file: Node,
        depth: Depth,
        earlier: &[Option<&Fingerprint>],
        trust: Trust,
    ) -> Result<Fingerprint> {
        let now = clock::now();
        let found = match file.lstat()? {
            Some(found) => found,
            None => return Ok(Fingerprint::ABSENT),
        };
        let kind = kind_of(&found, depth);
        let stat = Stat::of(&found);
        let mut taken = Fingerprint {
            content: Content::UNKNOWN,
            executable: is_executable(&found).into(),
            stat,
            is_settled: stat.is_settled(now),
        };
        if kind == Kind::Tree {
            taken.stat = Stat {
                size: 0,
                mtime: 0,
                ..stat
            };
            taken.add_members(file.path, 0, now)?;
        }
        if let Some(known) = earlier
            .iter()
            .flatten()
            .find(|known| known.vouches_for(kind, &taken.stat, trust))
        {
            taken.content = known.content;
            // What a weaker trust lets pass must not become proof for a stronger one.
            taken.is_settled = known.stat == taken.stat;
            return Ok(taken);
        }
        let (content, is_as_long_as_said) = hash(file.path, kind, &found)?;
        taken.content = content;
        taken.is_settled &= is_as_long_as_said;
        Ok(taken)
    }

    /// The same file as it is now.
    pub fn retake(&self, file: Node, trust: Trust) -> Result<Fingerprint> {
        Fingerprint::take(file, Depth::of(self.kind()), &[Some(self)], trust)
    }

    /// Whether the file was written between this fingerprint and a `later` one, be it with the
    /// same bytes.
    pub fn shows_write(&self, later: &Fingerprint) -> bool {
        self.content != later.content || self.stat.shows_write(&later.stat)
    }

    /// Whether `now` is of the same content, and has better stat data to vouch for it.
    pub fn can_be_refreshed_by(&self, now: &Fingerprint) -> bool {
        now.content == self.content && now.is_settled && (now.stat != self.stat || !self.is_settled)
    }

    fn vouches_for(&self, kind: Kind, stat: &Stat, trust: Trust) -> bool {
        let is_same = match trust {
            Trust::Ctime => self.stat == *stat,
            Trust::Mtime => (self.stat.size, self.stat.mtime) == (stat.size, stat.mtime),
            Trust::Nothing => false,
        };
        is_same && self.is_settled && self.kind() == kind
    }

    /// Adds the stat data of all that `folder` holds, so that one comparison covers a whole tree.
    /// `place` is a checksum of the folder's path within the tree.
    fn add_members(&mut self, folder: &Path, place: u64, now: Nanos) -> Result<()> {
        for name in members(folder, Kind::Tree)? {
            let member = path::join(folder, &name);
            let found = match disk::lstat(&member)? {
                Some(found) => found,
                None => continue,
            };
            let stat = Stat::of(&found);
            let place = checksum::of_bytes(place, &name);
            for number in [place, stat.size, stat.inode, stat.mtime as u64] {
                self.stat.size = checksum::of_pair(self.stat.size, number) & SIZE_MASK;
            }
            self.stat.ctime = self.stat.ctime.max(stat.ctime);
            self.is_settled &= stat.is_settled(now);
            if is_executable(&found) {
                self.executable = checksum::of_pair(self.executable, place);
            }
            if found.is_dir() {
                self.add_members(&member, place, now)?;
            } else {
                self.stat.mtime = self.stat.mtime.max(stat.mtime);
            }
        }
        Ok(())
    }
}

fn kind_of(found: &Metadata, depth: Depth) -> Kind {
    match found.file_type() {
        kind if kind.is_file() => Kind::File,
        kind if kind.is_symlink() => Kind::Link,
        kind if kind.is_dir() && depth == Depth::Tree => Kind::Tree,
        kind if kind.is_dir() => Kind::Names,
        _ => Kind::Special,
    }
}

fn is_executable(found: &Metadata) -> bool {
    found.is_file() && found.mode() & 0o100 != 0
}

/// The content, and whether the file was as long as `found` says. Those in /proc and /sys are
/// not, and they change without a trace in their stat data.
fn hash(at: &Path, kind: Kind, found: &Metadata) -> Result<(Content, bool)> {
    let content = match kind {
        Kind::File => match disk::if_present(disk::open(at)).cannot("read", at)? {
            Some(mut file) => {
                let (content, length) = Content::read(kind, &mut file).cannot("read", at)?;
                return Ok((content, length == found.len()));
            }
            None => Content::ABSENT,
        },
        Kind::Link => Content::of(kind, path::bytes(&fs::read_link(at).cannot("read", at)?)),
        Kind::Names | Kind::Tree => hash_folder(at, kind)?,
        _ => {
            let file_type = found.mode() >> 12;
            Content::of(kind, &file_type.to_le_bytes())
        }
    };
    Ok((content, true))
}

fn hash_folder(folder: &Path, kind: Kind) -> Result<Content> {
    let mut hasher = Sha256::new();
    for name in members(folder, kind)? {
        hasher.update(&name);
        hasher.update(b"\0");
        if kind == Kind::Tree {
            let member = path::join(folder, &name);
            let content = match disk::lstat(&member)? {
                Some(found) => hash(&member, kind_of(&found, Depth::Tree), &found)?.0,
                None => Content::ABSENT,
            };
            hasher.update(&[content.kind as u8]);
            hasher.update(&content.hash);
        }
    }
    Ok(Content {
        kind,
        hash: hasher.finish(),
    })
}

/// The names that count as a folder's content. In an ordinary folder redo's temporaries come and
/// go; inside an output, only `.redo` is not the script's or the user's doing.
fn members(folder: &Path, kind: Kind) -> Result<Vec<Vec<u8>>> {
    let mut members = disk::list(folder)?;
    if kind == Kind::Tree {
        members.retain(|name| name != names::STATE_FOLDER.as_bytes());
    } else {
        members.retain(|name| !names::is_reserved(name));
    }
    Ok(members)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::files::node::Folder;

    const NOW: Nanos = 1_800_000_000 * SECOND + 500_000_000;

    fn at(mtime: Nanos, ctime: Nanos) -> Stat {
        Stat {
            size: 1,
            inode: 2,
            mtime,
            ctime,
        }
    }

    #[test]
    fn a_timestamp_within_one_tick_is_not_trusted() {
        let whole = NOW / SECOND * SECOND;
        for racy in [NOW, NOW - 10_000_000, whole, whole - SECOND] {
            assert!(!at(racy, 1).is_settled(NOW), "{racy}");
            assert!(!at(1, racy).is_settled(NOW), "{racy}");
        }
        for old in [
            NOW - 100_000_000,
            whole - 2 * SECOND,
            0,
            -SECOND,
            Nanos::MIN,
        ] {
            assert!(at(old, old).is_settled(NOW), "{old}");
        }
    }

    #[test]
    fn the_future_is_trusted_in_mtime_only() {
        assert!(at(NOW + 100 * SECOND, 1).is_settled(NOW));
        assert!(!at(1, NOW + 100 * SECOND).is_settled(NOW));
    }

    #[test]
    fn unsettled_stat_data_vouches_for_nothing() {
        let file = Folder::for_test(env!("CARGO_MANIFEST_DIR")).file(b"LICENSE");
        let real = Fingerprint::take(file, Depth::Names, &[], Trust::Ctime).unwrap();
        let seen = |is_settled, trust| {
            let content = Content::of(Kind::File, b"lie");
            let lie = Fingerprint {
                content,
                is_settled,
                ..real
            };
            lie.retake(file, trust).unwrap().content
        };
        assert_eq!(seen(false, Trust::Ctime), real.content);
        assert_eq!(seen(true, Trust::Nothing), real.content);
        assert_ne!(seen(true, Trust::Ctime), real.content);
    }
}
