//! Whose file this is: what the records say that redo wrote at a path, against what is there now.

use super::verdicts::{self, Role, Verdict};
use crate::base::{disk, path, Result};
use crate::files::fingerprint::{Content, Fingerprint, Kind};
use crate::files::node::Node;
use crate::files::record::{Output, Record, State};
use crate::files::store::Stored;
use crate::files::tree::{self, Member};
use crate::files::view::{self, Generation};
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Ownership {
    Missing,
    /// It is as the last build left it.
    Built,
    /// It is redo's own, but not the last build's.
    BuiltEarlier,
    /// The record is unreadable, or the build did not end in order, so it may be anyone's.
    Uncertain,
    /// Someone has changed what redo wrote.
    Edited,
    /// The same for the members of a folder. Mere use may do that, so it is not held against a
    /// rebuild.
    AlteredFolder,
    /// No record says that redo wrote anything here.
    Unrecorded,
}

impl Ownership {
    /// Whether redo can prove that it wrote the file, and so may delete it.
    pub fn is_redos(self) -> bool {
        matches!(self, Ownership::Built | Ownership::BuiltEarlier)
    }

    pub fn is_modified(self) -> bool {
        matches!(self, Ownership::Edited | Ownership::AlteredFolder)
    }
}

/// An earlier fingerprint of a file, which may spare reading it.
type Hint<'a> = Option<&'a Fingerprint>;

/// What is at a path, and whose it is.
pub struct Found {
    pub file: Node,
    pub fingerprint: Fingerprint,
    pub ownership: Ownership,
    /// For a folder output, its recorded members as they are now.
    pub members: Vec<Member>,
}

impl Found {
    pub fn new(file: Node, fingerprint: Fingerprint, ownership: Ownership) -> Found {
        Found {
            file,
            fingerprint,
            ownership,
            members: Vec::new(),
        }
    }

    /// One of the outputs in the `record` of a `target`, as it is now.
    pub fn of_output(target: Node, record: &Record, output: &Output) -> Result<Found> {
        let file = target.named(&output.name)?;
        Found::compare(file, (target, record), Some(output), None)
    }

    /// Compares `file` with `output`, its entry in the `record` of the target that writes it.
    pub fn compare(
        file: Node,
        (writer, record): (Node, &Record),
        output: Option<&Output>,
        hint: Hint,
    ) -> Result<Found> {
        let nothing = Output::default();
        let output = output.unwrap_or(&nothing);
        let built = output.built.map(|built| built.content);
        // Once a build has replaced the former content, its return is somebody's edit.
        let kept_an_edit = matches!(built, Some(built) if built.kind == Kind::Unknown);
        let is_former_redos = record.status.state != State::Done || kept_an_edit;
        let former = output.former.filter(|_| is_former_redos);
        let is_tree = built.iter().chain(&former).any(|it| it.kind == Kind::Tree);

        let mut members: Vec<Member> = Vec::new();
        let fingerprint = match file.lstat()? {
            None => Fingerprint::ABSENT,
            Some(found) if found.is_dir() && is_tree => {
                members = tree::retake(file.path, &output.members)?;
                tree::sum(file.path, &members)
            }
            Some(it) => Fingerprint::of_output(file.path, &it, &[output.built.as_ref(), hint])?,
        };
        let ownership = if !fingerprint.exists() {
            Ownership::Missing
        } else if built == Some(fingerprint.content) {
            Ownership::Built
        } else if former == Some(fingerprint.content) {
            Ownership::BuiltEarlier
        } else if matches!(record.status.state, State::Started | State::Imported) {
            Ownership::Uncertain
        } else if built.is_none() && former.is_none() {
            Ownership::Unrecorded
        } else if fingerprint.kind() == Kind::Tree {
            Ownership::AlteredFolder
        } else if is_linked_to_dependency(file, writer, record)? {
            Ownership::BuiltEarlier
        } else {
            Ownership::Edited
        };
        // Where an older format did not list the members, only the hash of all shows what they are.
        let mut found = Found::new(file, fingerprint, ownership);
        if !output.members.is_empty() || ownership.is_redos() {
            found.members = members;
        }
        Ok(found)
    }

    pub fn is_folder(&self) -> bool {
        self.fingerprint.kind().is_folder()
    }

    /// False if a member is missing.
    pub fn is_whole(&self) -> bool {
        self.members.iter().all(|it| it.fingerprint.exists())
    }

    /// What a new record must say that redo once wrote here, so that the file stays redo's, or
    /// stays an edit. `output` is the old record's entry, and the new record is for `target`.
    pub fn as_former(&self, output: Option<&Output>, target: Node) -> Output {
        let mut kept = output.cloned().unwrap_or_default();
        let now = Some(self.fingerprint.content).filter(|_| self.ownership.is_redos());
        let built = kept.built.filter(|built| built.content != Content::UNKNOWN);
        kept.former = now.or(built.map(|built| built.content)).or(kept.former);
        if kept.members.is_empty() {
            kept.members = self.members.clone();
        }
        kept.name = self.file.relative_to(target.folder);
        kept.is_extra &= self.file != target;
        (kept.built, kept.stamp, kept.has_referent) = (None, None, false);
        kept
    }
}

/// After `ln SOURCE $3`, editing the source changes the output too. That is no edit of the output.
fn is_linked_to_dependency(file: Node, writer: Node, record: &Record) -> Result<bool> {
    let found = match file.lstat()? {
        Some(found) if found.is_file() && found.nlink() > 1 => found,
        _ => return Ok(false),
    };
    let is_it = |name: &[u8]| disk::still_names(&path::join(writer.folder.path, name), &found);
    let mut dependencies = record.dependencies();
    Ok(dependencies.any(|it| it.relation.is_asked_for() && is_it(&it.name)))
}

/// One fresh look at a file, and at the records that speak of it.
pub struct FileState {
    pub file: Node,
    /// When the look began, and the run's last verdict on the file before that.
    pub generation: Generation,
    pub last: Option<Arc<Verdict>>,
    pub stored: Stored,
    /// For an extra output, the target whose script writes it, with that one's record.
    pub maker: Option<(Node, Stored)>,
    pub found: Found,
}

impl FileState {
    pub fn read(file: Node) -> Result<FileState> {
        let mut state = FileState::begin(file, Stored::read)?;
        state.look(None)?;
        Ok(state)
    }

    /// Reads the record, but does not look at the file yet.
    pub fn begin(file: Node, read: fn(Node) -> Result<Stored>) -> Result<FileState> {
        Ok(FileState {
            file,
            generation: view::generation(),
            last: verdicts::latest(file),
            stored: read(file)?,
            maker: None,
            found: Found::new(file, Fingerprint::UNKNOWN, Ownership::Uncertain),
        })
    }

    pub fn look(&mut self, hint: Hint) -> Result<()> {
        loop {
            self.maker = match self.stored.maker(self.file)? {
                Some(maker) => Some((maker, Stored::read(maker)?)),
                None => None,
            };
            self.found = self.compare(hint)?;
            let (now, ownership) = (&self.found.fingerprint, self.found.ownership);
            let is_old_source = now.is_settled && hint == Some(now);
            let is_new_source = ownership == Ownership::Unrecorded && !is_old_source;
            // Another process may have built it just now. It would have changed the record first.
            if !(ownership.is_modified() || is_new_source) || self.has_current_records()? {
                return Ok(());
            }
            self.stored = Stored::read(self.file)?;
        }
    }

    fn has_current_records(&self) -> Result<bool> {
        let has_same_maker = match &self.maker {
            Some((maker, stored)) => stored.is_current(*maker)?,
            None => true,
        };
        Ok(has_same_maker && self.stored.is_current(self.file)?)
    }

    /// Compares the file, as it is now, with the records as they were read.
    pub fn compare(&self, hint: Hint) -> Result<Found> {
        let (file, last) = (self.file, self.last.as_ref().map(|last| &last.file));
        if let Some(record) = self.writers_record() {
            return Found::compare(file, (self.writer(), record), self.output(), hint.or(last));
        }
        let fingerprint = Fingerprint::take(file.path, &[hint, last])?;
        let ownership = match self.stored {
            _ if !fingerprint.exists() => Ownership::Missing,
            Stored::Nothing => Ownership::Unrecorded,
            _ => Ownership::Uncertain,
        };
        Ok(Found::new(file, fingerprint, ownership))
    }

    /// The target's extra outputs, in the order of its record.
    pub fn extras(&self) -> Result<Vec<Found>> {
        let of_record = |record: &Record| {
            let compare = |output: &Output| Found::of_output(self.file, record, output);
            record.extras().map(compare).collect()
        };
        self.own_record().map_or(Ok(Vec::new()), of_record)
    }

    /// Whether the file's script has run in this run.
    pub fn has_run(&self) -> bool {
        matches!(&self.last, Some(last) if last.has_run)
    }

    /// The target whose script writes the file: its maker, or else itself.
    pub fn writer(&self) -> Node {
        self.maker.as_ref().map_or(self.file, |(maker, _)| *maker)
    }

    /// The file's record, unless that only points to a maker.
    pub fn own_record(&self) -> Option<&Record> {
        self.stored.record().filter(|_| self.maker.is_none())
    }

    pub fn writers_record(&self) -> Option<&Record> {
        let of_maker = self.maker.as_ref().map(|(_, stored)| stored);
        of_maker.unwrap_or(&self.stored).record()
    }

    /// The file's entry in that record.
    pub fn output(&self) -> Option<&Output> {
        self.writers_record()?
            .output(&self.file.relative_to(self.writer().folder))
    }
}

/// The fingerprint of a file that is compared but not asked for, such as a symlink's referent. It
/// too is hashed once in a run.
pub fn watch(file: Node, hint: Hint) -> Result<Fingerprint> {
    if let Some(verdict) = verdicts::recall(file) {
        return Ok(verdict.file);
    }
    let mut state = FileState::begin(file, |_| Ok(Stored::Nothing))?;
    let now = match state.compare(hint) {
        Ok(found) if !found.is_folder() => found.fingerprint,
        // It takes the record to know a folder output, or one that cannot be read.
        _ => {
            state = FileState::read(file)?;
            state.found.fingerprint
        }
    };
    let verdict = Verdict::new(Role::Watched, now, state.has_run());
    Ok(verdicts::remember(file, verdict, state.generation).file)
}
