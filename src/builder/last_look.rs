//! The look at each dependency after the script has ended.
//!
//! If one was written while the script ran, that may have read either version, or one in between.
//! It is then recorded as unknown, so that putting the old bytes back cannot make the target look
//! up to date. The one excuse is that it ends with the bytes that it had at the start, and the last
//! build found it written too. That is how a formatter or an intermediate file looks, and an edit
//! does not.

use crate::base::clock::Nanos;
use crate::base::{Map, Result};
use crate::check::look::Look;
use crate::check::verdicts::Freshness;
use crate::check::{members, ownership, stale, verdicts};
use crate::files::fingerprint::{self, Content, Fingerprint, Kind};
use crate::files::node::Node;
use crate::files::record::Relation;
use crate::files::record_format::Extent;
use crate::run::declaration::{DeclaredFile, NamedBy};

/// A file's first declaration, which is the one that counts.
pub struct First {
    pub declared: DeclaredFile,
    pub file: Node,
    /// The index of its call.
    pub call: usize,
    /// A later declaration saw other content.
    pub is_contradicted: bool,
}

/// What the record is to say of a dependency.
pub struct Sight {
    pub relation: Relation,
    pub seen: Fingerprint,
    pub was_written: bool,
}

#[derive(Default)]
pub struct LastLook<'a> {
    /// By its name, how each file was before this script: as the last build saw it, or as it has
    /// just been built.
    previous: Map<&'a [u8], Fingerprint>,
    /// The files that it found written, with their content as this script starts.
    at_start: Map<Node, Content>,
    pub began: Nanos,
}

impl<'a> LastLook<'a> {
    /// For before the script starts.
    pub fn prepare(look: &'a Look) -> Result<LastLook<'a>> {
        let target = look.file;
        let mut last_look = LastLook::default();
        let record = match look.records.own_record() {
            Some(record) => record,
            None => return Ok(last_look),
        };
        let written = target.folder.resolve_all(&record.written);
        for dependency in record.dependencies() {
            let name = Some(&dependency.name).filter(|_| dependency.relation != Relation::Source);
            let verdict =
                name.and_then(|name| verdicts::last(target.named(name).ok()?, Freshness::Recent));
            let built = verdict.filter(|it| it.has_run);
            let before = built.map_or(dependency.seen, |it| it.as_dependency());
            last_look.previous.insert(&dependency.name, before);
        }
        for file in written.unwrap_or_default() {
            let found = ownership::find(file, Extent::Whole, None);
            let mut now = found.map_or(Fingerprint::UNKNOWN, |(_, it)| it.fingerprint);
            if now.kind() == Kind::Names {
                now = stale::listing(file, &stale::own_files(look)?)?;
            }
            last_look.at_start.insert(file, now.content);
        }
        Ok(last_look)
    }

    pub fn at(&self, first: &First) -> Sight {
        let declared = &first.declared;
        let (relation, mut then) = (declared.relation, declared.file);
        let unwritten = |seen: Fingerprint| Sight {
            relation,
            seen,
            was_written: false,
        };
        let written = |seen: Fingerprint| Sight {
            relation,
            seen,
            was_written: true,
        };
        if relation == Relation::Absent || then.kind() == Kind::Unknown {
            return unwritten(then);
        }
        let now = self.look(first).unwrap_or(Fingerprint::UNKNOWN);
        // A temporary has gone, and must stay absent. Any that no depfile names has to be one twice.
        let at_start = self.at_start.get(&first.file);
        let is_listed = declared.named_by == NamedBy::Depfile && relation == Relation::Source;
        let is_temporary = at_start == Some(&Content::ABSENT) && !relation.is_built();
        if !now.exists() && (is_listed || is_temporary) {
            return Sight {
                relation: Relation::Absent,
                seen: now,
                was_written: is_temporary,
            };
        }
        if !(first.is_contradicted || then.shows_write(&now) || self.is_newer_than_read(first)) {
            then.refresh(&now);
            return unwritten(then.with(declared.imprint));
        }
        // For the script, a target starts as its call has left it.
        let is_asked_for = relation.is_built() && declared.named_by == NamedBy::Script;
        let is_as_at_start = matches!(at_start, Some(&it) if is_asked_for || it == now.content);
        if is_as_at_start && then.content == now.content && !first.is_contradicted {
            return written(now.with(declared.imprint));
        }
        // The stat data tells this run whether anyone writes it again.
        written(Fingerprint {
            stat: now.stat,
            ..Fingerprint::UNKNOWN
        })
    }

    fn look(&self, first: &First) -> Result<Fingerprint> {
        let (file, mut then) = (first.file, first.declared.file);
        if first.declared.relation == Relation::Listing {
            return Ok(then);
        }
        // A target that was just built is too new to be trusted, but too likely large to be hashed
        // again on that account.
        then.is_settled |= first.declared.relation.is_built();
        verdicts::retake(file, &then)
    }

    /// A depfile names files after the script has read them, so one that changed after the script
    /// began may have changed after the reading. Its verdict or the last record can show that it
    /// was no write.
    fn is_newer_than_read(&self, first: &First) -> bool {
        let (declared, file) = (&first.declared, &first.declared.file);
        if !(declared.named_by == NamedBy::Depfile
            && fingerprint::is_since(file.stat.ctime, self.began))
        {
            return false;
        }
        let is_rebuilt_alike =
            matches!(verdicts::last(first.file, Freshness::Recent), Some(it) if it.is_unchanged);
        if is_rebuilt_alike && !fingerprint::is_since(file.stat.mtime, self.began) {
            return false;
        }
        let then = self.previous.get(&declared.name[..]);
        let now = file.with(declared.imprint);
        then.map_or(true, |it| it.shows_write(&now) || !it.is_like(&now))
    }

    /// Whether only a depfile names it, and it was built after the script began.
    pub fn was_read_too_early(&self, first: &First) -> bool {
        if first.declared.relation == Relation::Source || !self.is_newer_than_read(first) {
            return false;
        }
        matches!(verdicts::last(first.file, Freshness::Recent), Some(it) if it.has_run)
            || members::rebuilt_around(first.file).is_some()
    }
}
