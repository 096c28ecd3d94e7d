//! What a file holds, and the stat data that can vouch for it without reading it again.

use crate::base::clock::{self, Nanos, SECOND};
use crate::base::error::{if_present, Context, Result};
use crate::base::sha256::{self, Digest, Sha256};
use crate::{base::disk, base::mix, base::path, base::signal};
use std::fs::{self, Metadata};
use std::io;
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
    /// A folder with all that it holds.
    Tree = b't',
    /// A device, fifo or socket; never read.
    Special = b'o',
    /// What a script gave to `redo-stamp`.
    Stamp = b's',
    /// One build of a target with no output.
    Build = b'b',
    /// Nobody knows what the script saw.
    Unknown = b'!',
}

impl Kind {
    pub fn from_letter(letter: u8) -> Kind {
        use Kind::*;
        let known = [File, Absent, Link, Names, Tree, Special, Stamp, Build];
        known
            .into_iter()
            .find(|&kind| kind as u8 == letter)
            .unwrap_or(Unknown)
    }

    pub fn is_folder(self) -> bool {
        matches!(self, Kind::Names | Kind::Tree)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Content {
    pub kind: Kind,
    pub hash: Digest,
}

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
    pub fn read(kind: Kind, input: &fs::File) -> io::Result<(Content, u64)> {
        let mut hasher = Sha256::new();
        let length = disk::stream(input, u64::MAX, &mut |piece| {
            hasher.update(piece);
            signal::received()
                .filter(|_| hasher.length > WORTH_INTERRUPTING)
                .map_or(Ok(()), |_| {
                    Err(io::Error::from_raw_os_error(crate::base::sys::EINTR))
                })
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

/// Which stat data may stand in for reading a file.
#[derive(Clone, Copy, PartialEq)]
pub enum Trust {
    Ctime,
    Mtime,
    Nothing,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
pub struct Stat {
    /// The low 48 bits.
    pub size: u64,
    pub inode: u64,
    pub mtime: Nanos,
    pub ctime: Nanos,
}

/// Cleaning up after a signal has to look at files too, so only a long read is given up.
const WORTH_INTERRUPTING: u64 = 64 << 20;
const SIZE_MASK: u64 = (1 << 48) - 1;

/// How long a file can go on changing without its timestamp moving. Whole seconds suggest a filesystem with ticks
/// of one or two; the others follow the kernel's timer, which ticks at least every 10 ms.
fn tick(stamp: Nanos) -> Nanos {
    SECOND / 40 + if stamp % SECOND == 0 { 2 * SECOND } else { 0 }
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

    /// Whether any write after `now` is sure to change this data. An mtime in the future is somebody's doing, and
    /// harmless; a ctime there means that the filesystem's clock is not ours.
    fn is_settled(&self, now: Nanos) -> bool {
        now.saturating_sub(self.ctime) > tick(self.ctime)
            && now.abs_diff(self.mtime) > tick(self.mtime) as u64
    }

    /// Whether the file may have changed at or after `moment`, itself a file's timestamp.
    pub fn changed_since(&self, moment: Nanos) -> bool {
        let slack = if self.ctime % SECOND == 0 {
            2 * SECOND - 1
        } else {
            0
        };
        self.ctime.saturating_add(slack) >= moment
    }

    /// Whether nothing wrote or replaced the file between the two, as far as stat data shows.
    pub fn is_unwritten(&self, later: &Stat) -> bool {
        (self.size, self.inode, self.mtime) == (later.size, later.inode, later.mtime)
    }
}

/// A file's content at one moment, with its stat data at that moment.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Print {
    pub content: Content,
    pub stat: Stat,
    /// Whether the stat data was old enough to prove anything.
    pub settled: bool,
}

impl Print {
    pub const ABSENT: Print = Print::bare(Content::ABSENT);

    pub const fn bare(content: Content) -> Print {
        Print {
            content,
            stat: Stat {
                size: 0,
                inode: 0,
                mtime: 0,
                ctime: 0,
            },
            settled: false,
        }
    }

    pub fn kind(&self) -> Kind {
        self.content.kind
    }

    pub fn exists(&self) -> bool {
        self.kind() != Kind::Absent
    }

    fn vouches_for(&self, kind: Kind, stat: &Stat, trust: Trust) -> bool {
        let same = match trust {
            Trust::Ctime => self.stat == *stat,
            Trust::Mtime => (self.stat.size, self.stat.mtime) == (stat.size, stat.mtime),
            Trust::Nothing => false,
        };
        same && self.settled && self.kind() == kind
    }
}

/// What counts as a folder's content.
#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    Names,
    Tree,
}

impl Depth {
    pub fn of(kind: Kind) -> Depth {
        if kind == Kind::Tree {
            Depth::Tree
        } else {
            Depth::Names
        }
    }
}

/// Looks at `path` itself, not at what it may link to. Returns one of `known` if its stat data vouches for it.
pub fn observe(path: &Path, depth: Depth, known: &[Option<Print>], trust: Trust) -> Result<Print> {
    let now = clock::now();
    let found = match disk::inspect(path)? {
        Some(found) => found,
        None => return Ok(Print::ABSENT),
    };
    let kind = match found.file_type() {
        kind if kind.is_file() => Kind::File,
        kind if kind.is_symlink() => Kind::Link,
        kind if kind.is_dir() && depth == Depth::Tree => Kind::Tree,
        kind if kind.is_dir() => Kind::Names,
        _ => Kind::Special,
    };
    let mut stat = Stat::of(&found);
    let mut settled = stat.is_settled(now);
    if kind == Kind::Tree {
        fold_tree(path, now, &mut stat, &mut settled)?;
    }
    if let Some(print) = known
        .iter()
        .flatten()
        .find(|print| print.vouches_for(kind, &stat, trust))
    {
        return Ok(*print);
    }
    let content = match kind {
        Kind::File => match if_present(disk::open(path)).cannot("read", path)? {
            None => return Ok(Print::ABSENT),
            Some(file) => {
                let (content, length) = Content::read(kind, &file).cannot("read", path)?;
                // The files in /proc and /sys lie about their size, and change without a trace.
                settled &= length == found.len();
                content
            }
        },
        Kind::Link => Content::of(
            kind,
            path::bytes(&fs::read_link(path).cannot("read", path)?),
        ),
        Kind::Names | Kind::Tree => hash_folder(path, kind)?,
        _ => Content::of(kind, &(found.mode() >> 12).to_le_bytes()),
    };
    Ok(Print {
        content,
        stat,
        settled,
    })
}

/// A folder's own temporaries come and go; inside an output, only `.redo` is not the script's or the user's doing.
fn members(folder: &Path, kind: Kind) -> Result<Vec<Vec<u8>>> {
    let mut names = disk::list(folder)?;
    names.retain(|name| {
        !path::is_own(name) || (kind == Kind::Tree && name != path::STATE.as_bytes())
    });
    Ok(names)
}

fn hash_folder(folder: &Path, kind: Kind) -> Result<Content> {
    let mut hasher = Sha256::new();
    for name in members(folder, kind)? {
        hasher.update(&name);
        hasher.update(b"\0");
        if kind == Kind::Tree {
            let member = observe(
                &path::join(folder, &name),
                Depth::Names,
                &[],
                Trust::Nothing,
            )?
            .content;
            let member = match member.kind {
                Kind::Names => hash_folder(&path::join(folder, &name), kind)?,
                _ => member,
            };
            hasher.update(&[member.kind as u8]);
            hasher.update(&member.hash);
        }
    }
    Ok(Content {
        kind,
        hash: hasher.finish(),
    })
}

/// Mixes the stat data of all that a folder holds into `whole`, so that one comparison covers the tree.
fn fold_tree(folder: &Path, now: Nanos, whole: &mut Stat, settled: &mut bool) -> Result<()> {
    for name in members(folder, Kind::Tree)? {
        let member = path::join(folder, &name);
        if let Some(found) = disk::inspect(&member)? {
            let stat = Stat::of(&found);
            whole.size = mix::pair(
                mix::bytes(whole.size, &name),
                mix::pair(stat.size, stat.mtime as u64),
            ) & SIZE_MASK;
            whole.inode = mix::pair(whole.inode, stat.inode);
            whole.ctime = whole.ctime.max(stat.ctime);
            *settled &= stat.is_settled(now);
            if found.is_dir() {
                fold_tree(&member, now, whole, settled)?;
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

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
        let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("LICENSE");
        let real = observe(&file, Depth::Names, &[], Trust::Ctime).unwrap();
        let lie = |settled| {
            Some(Print {
                content: Content::of(Kind::File, b"lie"),
                settled,
                ..real
            })
        };
        let seen = |known, trust| {
            observe(&file, Depth::Names, &[known], trust)
                .unwrap()
                .content
        };
        assert_eq!(seen(lie(false), Trust::Ctime), real.content);
        assert_eq!(seen(lie(true), Trust::Nothing), real.content);
        assert_ne!(seen(lie(true), Trust::Ctime), real.content);
    }
}
