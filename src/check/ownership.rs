//! Whose file this is: what the records say that redo wrote at a path, against what is there now.

use super::verdict::{Role, Verdict};
use super::verdicts::{self, Freshness};
use super::{leaves, source_summary};
use crate::base::{disk, path, Result};
use crate::files::attributes::{Attributes, Usual};
use crate::files::fingerprint::{Content, Fingerprint, Kind};
use crate::files::names::StateFile;
use crate::files::node::Node;
use crate::files::record::{Output, Record, State};
use crate::files::record_format::Extent;
use crate::files::shared_record::SharedRecord;
use crate::files::store::Stored;
use crate::files::tree::{self, Member};
use crate::files::view;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Owner {
    /// Nothing is there.
    Nobody,
    /// It is as a build left it. `is_current` says that this was the last one.
    Redo { is_current: bool },
    /// Someone has changed what redo wrote: the file, or a member of the folder.
    Edited,
    /// The record is unreadable, or the build did not end in order, so it may be anyone's.
    Doubtful,
    /// No record says that redo wrote it.
    User,
}

impl Owner {
    pub const LAST_BUILD: Owner = Owner::Redo { is_current: true };
    pub const EARLIER_BUILD: Owner = Owner::Redo { is_current: false };

    pub fn is_redo(self) -> bool {
        matches!(self, Owner::Redo { .. })
    }
}

/// An earlier fingerprint of a file, which may spare reading it.
pub type Hint<'a> = Option<&'a Fingerprint>;

/// What is at a path, and whose it is.
pub struct Found {
    pub file: Node,
    pub fingerprint: Fingerprint,
    pub owner: Owner,
    /// There is a record, and it speaks for what is here.
    pub is_recorded: bool,
    /// For a folder output, its recorded members as they are now.
    pub members: Vec<Member>,
}

/// A record with the target that it belongs to.
#[derive(Clone, Copy)]
pub struct Build<'a> {
    pub target: Node,
    pub record: &'a Record,
}

impl Build<'_> {
    /// One of its outputs, as it is now.
    pub fn find(self, output: &Output) -> Result<Found> {
        self.compare(self.target.named(&output.name)?, Some(output), None)
    }

    /// Compares `file` with `output`, its entry in the record.
    pub fn compare(self, file: Node, output: Option<&Output>, hint: Hint) -> Result<Found> {
        let state = self.record.status.state;
        let nothing = Output::default();
        let output = output.unwrap_or(&nothing);
        let built = output.built.map(|built| built.content);
        // Once a build has replaced the former content, its return is somebody's edit.
        let kept_an_edit = built == Some(Content::UNKNOWN);
        let former = output
            .former_content
            .filter(|_| state != State::Done || kept_an_edit);
        let has_left = |kind: Kind| built.iter().chain(&former).any(|it| it.kind == kind);
        let is_in_doubt = matches!(state, State::Started | State::Imported);

        let mut found = Found::new(file, Fingerprint::ABSENT, Owner::Nobody);
        let there: Metadata = match file.lstat()? {
            Some(there) => there,
            None => return Ok(found),
        };
        if there.is_dir() && has_left(Kind::Tree) {
            found.members = tree::retake(file.path, &output.members)?;
            found.fingerprint = tree::sum(file.path, &found.members);
        } else {
            let earlier = [output.built.as_ref(), hint];
            found.fingerprint = Fingerprint::of_output(file.path, &there, &earlier)?;
        }
        let content = found.fingerprint.content;
        // A record speaks only for what its script left.
        let is_other_kind = match content.kind {
            Kind::Names => has_left(Kind::File),
            Kind::File => has_left(Kind::Tree) && !has_left(Kind::File),
            _ => false,
        };
        found.is_recorded = is_in_doubt || !is_other_kind;
        found.owner = if built == Some(content) {
            Owner::LAST_BUILD
        } else if former == Some(content) {
            Owner::EARLIER_BUILD
        } else if is_in_doubt {
            Owner::Doubtful
        } else if is_other_kind || (built.is_none() && former.is_none()) {
            Owner::User
        } else if self.has_linked(&there) {
            Owner::EARLIER_BUILD
        } else {
            Owner::Edited
        };
        // Where an older format did not list the members, only the hash of all shows what they are.
        if output.members.is_empty() && !found.owner.is_redo() {
            found.members.clear();
        }
        Ok(found)
    }

    /// After `ln SOURCE $3`, editing the source changes the output too. That is no edit of the output.
    fn has_linked(self, output: &Metadata) -> bool {
        let folder = self.target.folder.path;
        let mut asked_for = self
            .record
            .dependencies()
            .filter(|it| it.relation.is_asked_for());
        output.is_file()
            && output.nlink() > 1
            && asked_for.any(|it| disk::still_names(&path::join(folder, &it.name), output))
    }
}

impl Found {
    pub fn new(file: Node, fingerprint: Fingerprint, owner: Owner) -> Found {
        Found {
            file,
            fingerprint,
            owner,
            is_recorded: true,
            members: Vec::new(),
        }
    }

    pub fn exists(&self) -> bool {
        self.fingerprint.exists()
    }

    pub fn is_folder(&self) -> bool {
        self.fingerprint.kind().is_folder()
    }

    pub fn is_folder_output(&self) -> bool {
        self.fingerprint.kind() == Kind::Tree
    }

    /// Mere use may alter a folder output, so unlike an edit that does not hold up a rebuild.
    pub fn is_altered_folder(&self) -> bool {
        self.owner == Owner::Edited && self.is_folder_output()
    }

    pub fn is_edited_file(&self) -> bool {
        self.owner == Owner::Edited && !self.is_folder_output()
    }

    /// False if a member is missing.
    pub fn is_whole(&self) -> bool {
        self.members.iter().all(|it| it.fingerprint.exists())
    }

    /// For a record of the `target` that has no attributes, what the disk says that they were.
    pub fn attributes_on_disk(&self, target: Node) -> Option<Attributes> {
        if !(self.owner.is_redo() || self.is_altered_folder()) {
            return None;
        }
        let record = disk::lstat(&target.state_file(StateFile::Record)).ok()??;
        Attributes::take(self.file.path, &self.members, Usual::of_record(&record)).ok()
    }

    /// What a new record must say that redo once wrote here, so that the file stays redo's, or
    /// stays an edit. `output` is the old record's entry, and the new record is for `target`.
    pub fn as_former(&self, output: Option<&Output>, target: Node) -> Output {
        let last = output.filter(|_| self.is_recorded).cloned();
        let mut kept = last.unwrap_or_default();
        let built = kept.built.take().map(|built| built.content);
        if self.owner.is_redo() {
            kept.former_content = Some(self.fingerprint.content);
        } else if matches!(built, Some(built) if built != Content::UNKNOWN) {
            kept.former_content = built;
        }
        if kept.members.is_empty() {
            kept.members = self.members.clone();
        }
        kept.name = target.name_for(self.file);
        kept.is_extra &= self.file != target;
        kept.stamp = None;
        kept.has_referent = false;
        kept
    }
}

/// The records that may speak of one file.
pub struct Records {
    pub file: Node,
    pub own: Stored,
    /// For an extra output, that of the target whose script writes it.
    pub of_maker: Option<Arc<SharedRecord>>,
}

impl Records {
    /// With `Extent::Head`, the lines of the sources are read only if one of those may have changed.
    pub fn read(file: Node, extent: Extent) -> Result<Records> {
        let mut own = match extent {
            Extent::Head => Stored::read_head(file)?,
            Extent::Whole => Stored::read(file)?,
        };
        if !source_summary::is_head_enough(file, &own) {
            own = Stored::read(file)?;
        }
        let of_maker = own.maker(file)?.map(SharedRecord::read).transpose()?;
        Ok(Records {
            file,
            own,
            of_maker,
        })
    }

    pub fn are_current(&self) -> Result<bool> {
        let has_same_maker = match &self.of_maker {
            Some(maker) => maker.is_current()?,
            None => true,
        };
        Ok(has_same_maker && self.own.is_current(self.file)?)
    }

    /// Compares the file, as it is now, with the records as they were read.
    pub fn compare(&self, hint: Hint) -> Result<Found> {
        if let Some(build) = self.build() {
            return build.compare(self.file, self.output(), hint);
        }
        let fingerprint = Fingerprint::take(self.file.path, &[hint])?;
        let owner = if !fingerprint.exists() {
            Owner::Nobody
        } else if matches!(self.own, Stored::Nothing) || self.is_forgotten() {
            Owner::User
        } else {
            Owner::Doubtful
        };
        let mut found = Found::new(self.file, fingerprint, owner);
        found.is_recorded = owner == Owner::Doubtful;
        Ok(found)
    }

    pub fn is_forgotten(&self) -> bool {
        matches!(self.own.record(), Some(it) if it.status.state == State::Forgotten)
    }

    /// The target whose script writes the file: its maker, or else itself.
    pub fn writer(&self) -> Node {
        self.of_maker.as_ref().map_or(self.file, |it| it.target)
    }

    /// That script's last build.
    pub fn build(&self) -> Option<Build<'_>> {
        let stored = self.of_maker.as_ref().map_or(&self.own, |it| &it.stored);
        let record = stored.record().filter(|_| !self.is_forgotten())?;
        let target = self.writer();
        Some(Build { target, record })
    }

    /// The same, unless the file is an extra output.
    pub fn own_build(&self) -> Option<Build<'_>> {
        self.build().filter(|_| self.of_maker.is_none())
    }

    pub fn own_record(&self) -> Option<&Record> {
        Some(self.own_build()?.record)
    }

    /// The file's entry in the record of its script.
    pub fn output(&self) -> Option<&Output> {
        match &self.of_maker {
            Some(maker) => maker.output(self.file),
            None => self.own.record()?.output(self.file.name),
        }
    }

    /// The target's extra outputs as they are now, in the order of its record.
    pub fn extras(&self) -> Result<Vec<Found>> {
        match self.own_build() {
            Some(build) => build.record.extras().map(|it| build.find(it)).collect(),
            None => Ok(Vec::new()),
        }
    }

    /// The files besides the target that its record speaks of: its extra outputs, and those that it
    /// once had.
    pub fn other_outputs(&self) -> Result<Vec<Node>> {
        let outputs = self.own_record().into_iter().flat_map(|it| &it.outputs);
        let others = outputs.filter(|output| output.name != self.file.name);
        others.map(|output| self.file.named(&output.name)).collect()
    }
}

/// Reads a file's records, and compares it with them.
pub fn find(file: Node, extent: Extent, hint: Hint) -> Result<(Records, Found)> {
    loop {
        let records = Records::read(file, extent)?;
        let found = records.compare(hint)?;
        let is_as_hinted = found.fingerprint.is_settled && hint == Some(&found.fingerprint);
        let is_surprise = match found.owner {
            Owner::Edited => true,
            Owner::User => !is_as_hinted,
            _ => false,
        };
        // Another process may have built it just now. It would have changed the record first.
        if !is_surprise || records.are_current()? {
            return Ok((records, found));
        }
    }
}

/// The fingerprint of a file that is compared but not asked for, such as a symlink's referent. It
/// too is hashed once in a run.
pub fn watch(file: Node, hint: Hint) -> Result<Fingerprint> {
    if let Some(verdict) = verdicts::holding(file) {
        return Ok(verdict.file);
    }
    let generation = view::generation();
    let last = verdicts::last(file, Freshness::Recent);
    let earlier = [hint, last.as_ref().map(|last| &last.file)];
    let now = match Fingerprint::take(file.path, &earlier) {
        Ok(now) if !now.kind().is_folder() => now,
        // It takes the record to know a folder output, or one that cannot be read.
        _ => find(file, Extent::Whole, None)?.1.fingerprint,
    };
    leaves::note(file, &now);
    let verdict = Verdict::new(Role::Watched, now).following(last.as_deref());
    Ok(verdicts::remember(file, verdict, generation).file)
}
