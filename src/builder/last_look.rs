//! The look at each dependency after the script has ended.
//!
//! If one was written while the script ran, that may have read either version, or one in between.
//! It is then recorded as unknown, so that putting the old bytes back cannot make the target look
//! up to date. The one excuse is that it ends with the bytes that it had at the start, and the last
//! build found it written too. That is how a formatter or an intermediate file looks, and an edit
//! does not.

use crate::base::clock::Nanos;
use crate::base::error::Result;
use crate::base::map::Map;
use crate::check::ownership::{self, FileState};
use crate::check::{stale, verdicts};
use crate::files::fingerprint::{self, Content, Fingerprint, Kind, Stat};
use crate::files::node::Node;
use crate::files::record::{Record, Relation};
use crate::run::declaration::DeclaredFile;

/// A file's first declaration, which is the one that counts.
pub struct First {
    pub declared: DeclaredFile,
    pub file: Node,
    /// The index of its call.
    pub call: usize,
    /// A later declaration saw other content.
    pub is_contradicted: bool,
}

#[derive(Default)]
pub struct LastLook<'a> {
    /// What the build before this one saw of each file, by its name.
    previous: Map<&'a [u8], &'a Fingerprint>,
    /// The files that it found written, with their content as this script starts.
    at_start: Map<Node, Content>,
    pub began: Nanos,
}

impl<'a> LastLook<'a> {
    /// For before the script starts. `previous` is the `target`'s record.
    pub fn prepare(target: Node, previous: Option<&'a Record>) -> Result<LastLook<'a>> {
        let mut last_look = LastLook::default();
        let record = match previous {
            Some(record) => record,
            None => return Ok(last_look),
        };
        let mut written = target
            .folder
            .resolve_all(&record.written)
            .unwrap_or_default();
        for dependency in record.dependencies() {
            let seen = &dependency.seen;
            last_look.previous.insert(&dependency.name, seen);
            if let (Kind::Tree, Ok(folder)) = (seen.kind(), target.folder.resolve(&dependency.name))
            {
                let was_written = |now: Fingerprint| stale::was_tree_written(record, seen, &now);
                written.extend(
                    ownership::watch(folder, None)
                        .map_or(false, was_written)
                        .then_some(folder),
                );
            }
        }
        for file in written {
            let mut now =
                FileState::read(file).map_or(Fingerprint::UNKNOWN, |it| it.found.fingerprint);
            if now.kind() == Kind::Names {
                now = stale::listing(file, &stale::own_files(target, record)?)?;
            }
            last_look.at_start.insert(file, now.content);
        }
        Ok(last_look)
    }

    /// What the record is to say of the file, and whether it was written.
    pub fn at(&self, first: &First) -> (Relation, Fingerprint, bool) {
        let DeclaredFile {
            relation,
            file: mut then,
            stamp,
            ..
        } = first.declared;
        if relation == Relation::Absent || then.kind() == Kind::Unknown {
            return (relation, then, false);
        }
        let now = self.look(first).unwrap_or(Fingerprint::UNKNOWN);
        if first.declared.is_from_depfile && relation == Relation::Source && !now.exists() {
            return (Relation::Absent, now, false);
        }
        let was_written =
            first.is_contradicted || then.shows_write(&now) || self.is_newer_than_read(first);
        if !was_written {
            then.refresh(&now);
            return (relation, then.with_stamp(stamp), false);
        }
        let is_as_at_start =
            then.content == now.content && self.at_start.get(&first.file) == Some(&now.content);
        if is_as_at_start && !first.is_contradicted {
            return (relation, now.with_stamp(stamp), true);
        }
        (relation, Fingerprint::UNKNOWN, true)
    }

    fn look(&self, first: &First) -> Result<Fingerprint> {
        let (file, mut then) = (first.file, first.declared.file);
        if first.declared.relation == Relation::Listing {
            return Ok(then);
        }
        if then.kind() != Kind::Tree {
            // A target that was just built is too new to be trusted, but too likely large to be
            // hashed again on that account.
            then.is_settled |= first.declared.relation == Relation::Target;
            return then.retake(file.path);
        }
        // The members of a folder are too many to look at for each dependant, unless there is
        // cause. The next check tells by `stale::was_tree_written`.
        let is_same_folder =
            file.lstat()?.map(|found| Stat::of(&found).inode) == Some(then.stat.inode);
        if is_same_folder && !self.at_start.contains_key(&file) {
            return Ok(then);
        }
        Ok(FileState::read(file)?.found.fingerprint)
    }

    /// A depfile names files after the script has read them, so one that changed after the script
    /// began may have changed after the reading. Its verdict or the last record can show that it
    /// was no write.
    fn is_newer_than_read(&self, first: &First) -> bool {
        let DeclaredFile {
            file, stamp, name, ..
        } = &first.declared;
        if !(first.declared.is_from_depfile && fingerprint::is_since(file.stat.ctime, self.began)) {
            return false;
        }
        let is_rebuilt_alike = matches!(verdicts::latest(first.file), Some(it) if it.is_unchanged);
        if is_rebuilt_alike && !fingerprint::is_since(file.stat.mtime, self.began) {
            return false;
        }
        self.previous
            .get(&name[..])
            .map_or(true, |it| it.shows_write(&file.with_stamp(*stamp)))
    }

    /// Whether it is a target that only a depfile names, and that was built after the script began.
    pub fn was_read_too_early(&self, first: &First) -> bool {
        let has_run = || matches!(verdicts::latest(first.file), Some(it) if it.has_run);
        first.declared.relation != Relation::Source && self.is_newer_than_read(first) && has_run()
    }
}
