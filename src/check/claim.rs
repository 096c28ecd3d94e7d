//! Whose file this is: what the records say that redo wrote at a path, against what is there now.

use crate::base::disk;
use crate::base::error::Result;
use crate::base::path;
use crate::files::fingerprint::{self, Content, Depth, Kind, Print, Trust};
use crate::files::record::{Entry, Record, State, Tag};
use crate::files::store::Stored;
use crate::files::tree::{Node, Shelf};
use std::os::unix::fs::MetadataExt;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Hold {
    Absent,
    /// As the last build left it.
    Current,
    /// redo's own, but not the last build's.
    Former,
    /// The record is lost, or the build did not end in order: it may be anyone's.
    Suspect,
    Edited,
    /// No record says that redo wrote anything here.
    Stranger,
}

impl Hold {
    /// Whether redo can prove that it wrote the file.
    pub fn is_owned(self) -> bool {
        matches!(self, Hold::Current | Hold::Former)
    }
}

/// The entries about one output, in the record of the target whose script writes it.
pub struct Ledger<'a> {
    pub record: &'a Record,
    pub output: Option<Entry<'a>>,
    former: Option<Content>,
    pub is_extra: bool,
}

impl<'a> Ledger<'a> {
    pub fn of(file: Node, maker: Node, record: &'a Record) -> Ledger<'a> {
        let spelled = if file == maker {
            file.name.into()
        } else {
            std::borrow::Cow::from(file.relative_to(maker.folder))
        };
        let find = |tag: Tag| record.lines.find(tag, &spelled);
        let output = find(Tag::Output);
        // Once a build is done, the old content is somebody's edit; unless that build could not replace it.
        let former_counts = record.status.state != State::Done
            || output.map_or(false, |output| output.kind() == Kind::Unknown);
        let former = former_counts
            .then(|| find(Tag::Former))
            .flatten()
            .map(|entry| entry.content());
        Ledger {
            record,
            output,
            former,
            is_extra: file != maker && find(Tag::Extra).is_some(),
        }
    }

    /// What redo last put at the path.
    pub fn written(&self) -> Option<Content> {
        self.output
            .map(|output| output.content())
            .filter(|content| content.kind != Kind::Unknown)
            .or(self.former)
    }

    fn depth(&self) -> Depth {
        let kinds = self
            .output
            .map(|output| output.kind())
            .into_iter()
            .chain(self.former.map(|former| former.kind));
        kinds
            .map(Depth::of)
            .find(|&depth| depth == Depth::Tree)
            .unwrap_or(Depth::Names)
    }

    /// What is at the path, and whose it is.
    pub fn inspect(
        &self,
        file: Node,
        hints: [Option<Print>; 2],
        trust: Trust,
    ) -> Result<(Print, Hold)> {
        let output = self.output.map(|output| output.print());
        let print = fingerprint::observe(
            file.path(),
            self.depth(),
            &[output, hints[0], hints[1]],
            trust,
        )?;
        let hold = match self.record.status.state {
            _ if !print.exists() => Hold::Absent,
            _ if output.map(|output| output.content) == Some(print.content) => Hold::Current,
            _ if self.former == Some(print.content) => Hold::Former,
            State::Started | State::Imported => Hold::Suspect,
            _ if output.is_none() && self.former.is_none() => Hold::Stranger,
            _ if self.is_linked_to_dependency(file)? => Hold::Former,
            _ => Hold::Edited,
        };
        Ok((print, hold))
    }

    /// After `ln SOURCE $3`, editing the source changes the output too, and that is no edit of the output.
    fn is_linked_to_dependency(&self, file: Node) -> Result<bool> {
        let found =
            disk::inspect(file.path())?.filter(|found| found.is_file() && found.nlink() > 1);
        let is_same = |found| {
            let mut asked = self
                .record
                .lines
                .entries()
                .filter(|entry| entry.tag.is_asked_for());
            asked.any(|entry| {
                disk::still_names(&path::join(file.folder.path, &entry.text()), &found)
            })
        };
        Ok(found.map_or(false, is_same))
    }
}

pub struct Claim {
    pub file: Node,
    pub stored: Stored,
    /// For an extra output, the target whose script writes it, with that target's record.
    pub maker: Option<(Node, Option<Record>)>,
    pub print: Print,
    pub hold: Hold,
}

impl Claim {
    /// The `hints` are earlier prints of the file.
    pub fn read(file: Node, hints: [Option<Print>; 2], trust: Trust) -> Result<Claim> {
        let listed = file.folder.may_have(Shelf::Records, file.name);
        let mut claim = Claim::with(
            file,
            if listed {
                Stored::read(file)?
            } else {
                Stored::Nothing
            },
        )?;
        loop {
            (claim.print, claim.hold) = match claim.ledger() {
                Some(ledger) => ledger.inspect(file, hints, trust)?,
                None => match (
                    fingerprint::observe(file.path(), Depth::Names, &hints, trust)?,
                    &claim.stored,
                ) {
                    (print, _) if !print.exists() => (print, Hold::Absent),
                    (print, Stored::Nothing) => (print, Hold::Stranger),
                    (print, _) => (print, Hold::Suspect),
                },
            };
            let is_old_source = claim.hold == Hold::Stranger
                && claim.print.settled
                && hints.contains(&Some(claim.print));
            if is_old_source || !matches!(claim.hold, Hold::Edited | Hold::Stranger) {
                return Ok(claim);
            }
            // Another process may have built it just now. It would have changed the record first.
            let again = Claim::with(file, Stored::read(file)?)?;
            if again.signature() == claim.signature() {
                return Ok(claim);
            }
            claim = again;
        }
    }

    /// The file as it is now, which may not be as it was read.
    pub fn look_again(&self, trust: Trust) -> Result<Print> {
        fingerprint::observe(
            self.file.path(),
            Depth::of(self.print.kind()),
            &[Some(self.print)],
            trust,
        )
    }

    /// The target that a record points to, if it is an extra output's.
    pub fn maker_of(file: Node, stored: &Stored) -> Result<Option<Node>> {
        let first = stored
            .as_record()
            .and_then(|record| record.lines.entries().next());
        first
            .filter(|entry| entry.tag == Tag::Maker)
            .map(|entry| file.folder.resolve(&entry.text()))
            .transpose()
    }

    fn with(file: Node, stored: Stored) -> Result<Claim> {
        let maker = Claim::maker_of(file, &stored)?;
        let maker = maker
            .map(|maker| Stored::read(maker).map(|stored| (maker, stored.record())))
            .transpose()?;
        Ok(Claim {
            file,
            stored,
            maker,
            print: Print::ABSENT,
            hold: Hold::Absent,
        })
    }

    fn signature(&self) -> (&[u8], Option<&[u8]>) {
        (
            self.stored.signature(),
            self.maker
                .as_ref()
                .and_then(|(_, record)| record.as_ref())
                .map(Record::signature),
        )
    }

    /// The file's record, unless that only points to a maker.
    pub fn own_record(&self) -> Option<&Record> {
        self.stored.as_record().filter(|_| self.maker.is_none())
    }

    pub fn ledger(&self) -> Option<Ledger<'_>> {
        match &self.maker {
            Some((maker, record)) => record
                .as_ref()
                .map(|record| Ledger::of(self.file, *maker, record)),
            None => self
                .own_record()
                .map(|record| Ledger::of(self.file, self.file, record)),
        }
    }

    /// What a new record must keep, so that the file stays redo's or stays an edit.
    pub fn former(&self) -> Option<Content> {
        if self.hold.is_owned() {
            Some(self.print.content)
        } else {
            self.ledger()?.written()
        }
    }
}
