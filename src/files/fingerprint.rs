//! What a file holds, and the stat data that can vouch for that without reading it again.

use super::{names, view};
use crate::base::clock::{self, Nanos, SECOND};
use crate::base::sha256::{self, Digest, Sha256};
use crate::base::{checksum, disk, path, signal, Context, Once, Result};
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
    /// A folder output, with its members: see `tree.rs`.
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
    pub fn from_letter(letter: u8) -> Kind {
        use Kind::*;
        let kinds = [File, Absent, Link, Names, Tree, Special, Stamp, OneBuild];
        let known = kinds.into_iter().find(|&kind| kind as u8 == letter);
        known.unwrap_or(Unknown)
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
    pub const ABSENT: Content = Content::bare(Kind::Absent);
    pub const UNKNOWN: Content = Content::bare(Kind::Unknown);

    /// With no hash.
    pub const fn bare(kind: Kind) -> Content {
        let hash: Digest = [0; 32];
        Content { kind, hash }
    }

    pub fn of(kind: Kind, bytes: &[u8]) -> Content {
        let hash = sha256::digest(bytes);
        Content { kind, hash }
    }

    pub fn from_hasher(kind: Kind, hasher: Sha256) -> Content {
        let hash = hasher.finish();
        Content { kind, hash }
    }

    /// The names in a folder, less redo's own, which come and go, and any that are `left_out`.
    pub fn of_names(folder: &Path, left_out: &dyn Fn(&[u8]) -> bool) -> Result<Content> {
        let mut hasher = Sha256::new();
        for name in disk::list(folder)? {
            if !names::is_reserved(&name) && !left_out(&name) {
                hasher.update(&name);
                hasher.update(b"\0");
            }
        }
        Ok(Content::from_hasher(Kind::Names, hasher))
    }

    /// Hashes a stream, and tells how long it was.
    pub fn read(kind: Kind, input: &mut dyn Read) -> io::Result<(Content, u64)> {
        // Cleaning up after a signal has to read files too, so only a long read is given up.
        const WORTH_INTERRUPTING: u64 = 64 << 20;
        const LARGEST_PIECE: usize = 64 * 1024;
        // Most files are small, so the buffer grows only as it fills.
        let (mut hasher, mut buffer, mut total) = (Sha256::new(), vec![0; 4096], 0);
        while total < WORTH_INTERRUPTING || signal::received().is_none() {
            let length = input.read(&mut buffer)?;
            if length == 0 {
                return Ok((Content::from_hasher(kind, hasher), total));
            }
            hasher.update(&buffer[..length]);
            total += length as u64;
            if length == buffer.len() && length < LARGEST_PIECE {
                buffer.resize(4 * length, 0);
            }
        }
        Err(io::ErrorKind::Interrupted.into())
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

static TRUST: Once<Trust> = Once::new();

impl Trust {
    /// Makes this the trust of the whole process.
    pub fn adopt(self) {
        TRUST.get_or(|| self);
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
pub struct Stat {
    /// Only as many bits as a record has room for.
    pub size: u64,
    pub inode: u64,
    pub mtime: Nanos,
    pub ctime: Nanos,
}

const SIZE_MASK: u64 = (1 << 48) - 1;

/// How long a file can go on changing without this timestamp moving. Whole seconds suggest a
/// filesystem with ticks of one or two. Others follow the kernel's timer, which ticks at least
/// every 10 ms.
pub fn tick(timestamp: Nanos) -> Nanos {
    SECOND / 40 + rounding(timestamp)
}

/// How much later than its timestamp says a file may have been written.
fn rounding(timestamp: Nanos) -> Nanos {
    Nanos::from(timestamp % SECOND == 0) * (2 * SECOND - 1)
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

    /// False where the ctime is just a copy of an mtime in whole seconds. That is so in images such
    /// as squashfs, where two files with other bytes may agree in all their stat data.
    pub fn can_show_a_change(&self) -> bool {
        self.ctime != self.mtime || self.ctime % SECOND != 0
    }

    /// Whether any write after `now` is sure to change this data. An mtime in the future is
    /// somebody's doing, and harmless; a ctime there means that the filesystem's clock is not ours.
    fn is_settled(&self, now: Nanos) -> bool {
        self.can_show_a_change()
            && now.saturating_sub(self.ctime) > tick(self.ctime)
            && now.abs_diff(self.mtime) > tick(self.mtime) as u64
    }

    /// Whether the file was written between the two, as far as stat data shows. A `chmod` or an
    /// `ln` is no write, and nor is a new build that has kept the bytes and so the mtime.
    pub fn shows_write(&self, later: &Stat) -> bool {
        (self.size, self.mtime) != (later.size, later.mtime)
    }
}

/// Whether a file may have got this timestamp at or after `moment`, itself a file's timestamp.
pub fn is_since(timestamp: Nanos, moment: Nanos) -> bool {
    timestamp.saturating_add(rounding(timestamp)) >= moment
}

/// A file at one moment.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Fingerprint {
    pub content: Content,
    /// The owner's executable bit: 0 or 1 for a file, and for a tree a checksum of the paths that
    /// have it. Dependants follow this, but changing it on a target is no edit, so it is kept
    /// apart from the content. A dependant adds an `Imprint`'s edition to it.
    pub executable: u64,
    pub stat: Stat,
    /// Whether the stat data was old enough to vouch for the content from then on.
    pub is_settled: bool,
}

/// What a build says of its output that the disk cannot.
#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub struct Imprint {
    /// Dependants compare this alone.
    pub stamp: Option<Content>,
    /// Of its mode and its owners: see `attributes.rs`.
    pub edition: u64,
}

/// Fingerprints of the same file, which may spare reading it.
type Earlier<'a> = &'a [Option<&'a Fingerprint>];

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

    /// What a dependant records and compares.
    pub fn with(mut self, imprint: Imprint) -> Fingerprint {
        match imprint.stamp {
            Some(stamp) => {
                self.content = stamp;
                self.executable = 0;
            }
            None => self.executable ^= imprint.edition,
        }
        self
    }

    pub fn kind(&self) -> Kind {
        self.content.kind
    }

    pub fn exists(&self) -> bool {
        self.kind() != Kind::Absent
    }

    /// False if it stands for no file, as the stamp of a target with no output does.
    pub fn has_file(&self) -> bool {
        self.stat != Stat::default()
    }

    /// Looks at the file itself, not at what it may link to. It is read only if none of the
    /// `earlier` fingerprints vouches for its content.
    pub fn take(at: &Path, earlier: Earlier) -> Result<Fingerprint> {
        let take = |found: Metadata| Fingerprint::of_file(at, &found, earlier);
        lstat(at)?.map_or(Ok(Fingerprint::ABSENT), take)
    }

    /// The same file as it is now. It must be no `Kind::Tree`.
    pub fn retake(&self, at: &Path) -> Result<Fingerprint> {
        let take = |found: Metadata| Fingerprint::of_output(at, &found, &[Some(self)]);
        lstat(at)?.map_or(Ok(Fingerprint::ABSENT), take)
    }

    /// For a file to which a script may have given a mode that lets nobody read it. To lift that
    /// could disturb another script, so it is done only if the file seems to have been written.
    pub fn of_output(at: &Path, found: &Metadata, earlier: Earlier) -> Result<Fingerprint> {
        let mut taken = Fingerprint::of_file(at, found, earlier);
        if taken.is_ok() || found.mode() & 0o400 != 0 {
            return taken;
        }
        let stat = Stat::of(found);
        let is_unwritten = |then: &Stat| then.inode == stat.inode && !then.shows_write(&stat);
        if let Some(known) = earlier.iter().flatten().find(|it| is_unwritten(&it.stat)) {
            return Ok(Fingerprint::unread(found, known.content));
        }
        disk::with_access(at, &mut || {
            taken = Ok(Fingerprint::of_file(at, found, &[])?);
            Ok(())
        })?;
        taken
    }

    fn unread(found: &Metadata, content: Content) -> Fingerprint {
        Fingerprint {
            content,
            executable: (found.is_file() && found.mode() & 0o100 != 0).into(),
            stat: Stat::of(found),
            is_settled: false,
        }
    }

    fn of_file(at: &Path, found: &Metadata, earlier: Earlier) -> Result<Fingerprint> {
        let mut taken = Fingerprint::unread(found, Content::UNKNOWN);
        taken.content.kind = kind_of(found);
        let trust = TRUST.get().copied().unwrap_or_default();
        let vouches = |known: &&&Fingerprint| known.vouches_for(&taken, trust);
        if let Some(known) = earlier.iter().flatten().find(vouches) {
            taken.content = known.content;
            // What a weaker trust lets pass must not become proof for a stronger one.
            taken.is_settled = known.stat == taken.stat;
            return Ok(taken);
        }
        // A write after this moment changes the stat data, and one before it is in the hash.
        taken.is_settled = taken.stat.is_settled(clock::now());
        taken.content = match taken.kind() {
            Kind::File => match disk::if_present(disk::open(at)).cannot("read", at)? {
                Some(mut file) => {
                    let (hash, length) = Content::read(Kind::File, &mut file).cannot("read", at)?;
                    // Files in /proc and /sys are not as long as they say, and change without a trace.
                    taken.is_settled &= length == found.len();
                    hash
                }
                None => return Ok(Fingerprint::ABSENT),
            },
            Kind::Link => {
                let text = fs::read_link(at).cannot("read", at)?;
                Content::of(Kind::Link, path::bytes(&text))
            }
            Kind::Names => Content::of_names(at, &|_| false)?,
            _ => Content::of(Kind::Special, &(found.mode() >> 12).to_le_bytes()),
        };
        Ok(taken)
    }

    fn vouches_for(&self, now: &Fingerprint, trust: Trust) -> bool {
        let is_same = match trust {
            Trust::Ctime => self.stat == now.stat,
            Trust::Mtime => !self.stat.shows_write(&now.stat),
            Trust::Nothing => false,
        };
        is_same && self.is_settled && self.kind() == now.kind() && now.stat.can_show_a_change()
    }

    /// Whether the file was written between this fingerprint and a `later` one, be it with the
    /// same bytes. A folder's and a device's timestamps move with every use, and say nothing.
    pub fn shows_write(&self, later: &Fingerprint) -> bool {
        let has_own_date = !matches!(self.kind(), Kind::Names | Kind::Special);
        self.content != later.content || (has_own_date && self.stat.shows_write(&later.stat))
    }

    /// Whether dependants would take the two for the same.
    pub fn is_like(&self, other: &Fingerprint) -> bool {
        (self.content, self.executable) == (other.content, other.executable)
    }

    /// Takes the stat data of `now`, if that is of the same content and vouches better for it.
    pub fn refresh(&mut self, now: &Fingerprint) -> bool {
        let is_better = now.is_settled && (now.stat != self.stat || !self.is_settled);
        let is_due = is_better && now.content == self.content;
        if is_due {
            self.stat = now.stat;
            self.is_settled = true;
        }
        is_due
    }
}

fn lstat(at: &Path) -> Result<Option<Metadata>> {
    disk::if_present(fs::symlink_metadata(view::shorten(at))).cannot("look at", at)
}

fn kind_of(found: &Metadata) -> Kind {
    match found.file_type() {
        kind if kind.is_file() => Kind::File,
        kind if kind.is_symlink() => Kind::Link,
        kind if kind.is_dir() => Kind::Names,
        _ => Kind::Special,
    }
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
            assert!(
                at(old, 1).is_settled(NOW) && at(1, old).is_settled(NOW),
                "{old}"
            );
        }
    }

    #[test]
    fn the_future_is_trusted_in_mtime_only() {
        assert!(at(NOW + 100 * SECOND, 1).is_settled(NOW));
        assert!(!at(1, NOW + 100 * SECOND).is_settled(NOW));
    }

    #[test]
    fn a_ctime_that_copies_whole_seconds_is_not_trusted() {
        assert!(!at(0, 0).is_settled(NOW) && !at(SECOND, SECOND).is_settled(NOW));
        assert!(at(1, 1).is_settled(NOW) && at(0, SECOND).is_settled(NOW));
    }

    #[test]
    fn only_settled_and_trusted_stat_data_vouches() {
        let mut known = Fingerprint::of_content(Content::of(Kind::File, b""));
        known.stat = at(1, 1);
        assert!(!known.vouches_for(&known, Trust::Ctime));
        known.is_settled = true;
        assert!(known.vouches_for(&known, Trust::Ctime));
        assert!(!known.vouches_for(&known, Trust::Nothing));
        known.stat = at(0, 0);
        assert!(!known.vouches_for(&known, Trust::Ctime));
    }
}
