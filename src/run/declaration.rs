//! What a script's calls tell the process that runs the script, through the job file.
//!
//! A new kind of dependency starts here, as a `Declaration`. A command in `commands/declare.rs`
//! sends it, `builder/inputs.rs` puts it in the `Record`, `files/record_format.rs` gives it a line,
//! and `check/stale.rs` compares it.
//!
//! Files are named as the record will spell them.

use crate::base::clock::Nanos;
use crate::files::fingerprint::{Content, Fingerprint, Imprint};
use crate::files::lines::{Reader, Writer};
use crate::files::record::{Relation, Setup};
use crate::files::record_format::{relation_of, setup_of, setup_words, tag_of};

pub enum Declaration {
    /// A `redo` or `redo-ifchange` has begun. It goes by its first argument, as that was typed.
    Began(Nanos, Vec<u8>),
    /// It has ended in order, having declared all that it had to.
    Ended(Nanos, Vec<u8>),
    /// The files that follow are one `redo-ifchange`.
    Call(Setup),
    /// One variable of that call's own environment, if it has one and asks for a target.
    Passed(Content, Vec<u8>),
    File(DeclaredFile),
    /// `redo-always`
    Always,
    /// `redo-stamp`
    Stamp(Content),
    /// `redo-ifenv`. Only the name is sent: what counts is the value that the script received.
    Variable(Vec<u8>),
    /// A variable that the verdict on a dependency rests on.
    VariableBelow(Vec<u8>),
    /// `redo-output`
    Extra(Vec<u8>),
    /// A depfile that a call has read.
    Depfile(Vec<u8>),
    /// When a target was asked for, so that `redo-log -r` can put its log in that place.
    Asked(Nanos, Vec<u8>),
    /// The call that has just ended has failed, for this target's sake.
    Failed(Vec<u8>),
    /// A call has had this folder output rebuilt under the script, which has to start again.
    Undercut(Vec<u8>),
    /// A call has given up, as its work had become pointless. The script's result is then void.
    Stopped,
}

#[derive(Clone)]
pub struct DeclaredFile {
    pub relation: Relation,
    pub name: Vec<u8>,
    pub file: Fingerprint,
    pub imprint: Imprint,
    pub named_by: NamedBy,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NamedBy {
    /// The script goes on to read the file.
    Script,
    /// It has read the file at some earlier time.
    Depfile,
}

impl Declaration {
    pub fn write(&self, line: &mut Writer) {
        use Declaration::*;
        match self {
            Began(at, name) => line.tag("began").number(*at as u64).text(name),
            Ended(at, name) => line.tag("ended").number(*at as u64).text(name),
            Call(setup) => line.tag("call").text(&setup_words(setup)),
            Passed(value, name) => line.tag("passed").content(value, 0).text(name),
            File(declared) => declared.write(line),
            Always => line.tag("always").end(),
            Stamp(stamp) => line.tag("stamp").content(stamp, 0).end(),
            Variable(name) => line.tag("env").text(name),
            VariableBelow(name) => line.tag("below").text(name),
            Extra(name) => line.tag("extra").text(name),
            Depfile(name) => line.tag("depfile").text(name),
            Asked(at, name) => line.tag("asked").number(*at as u64).text(name),
            Failed(name) => line.tag("failed").text(name),
            Undercut(name) => line.tag("undercut").text(name),
            Stopped => line.tag("stopped").end(),
        }
    }

    pub fn read(line: &mut Reader) -> Option<Declaration> {
        use Declaration::*;
        Some(match line.tag()? {
            b"began" => Began(line.number() as Nanos, line.text()),
            b"ended" => Ended(line.number() as Nanos, line.text()),
            b"call" => Call(setup_of(&line.text())),
            b"passed" => Passed(line.content().content, line.text()),
            b"always" => Always,
            b"stamp" => Stamp(line.content().content),
            b"env" => Variable(line.text()),
            b"below" => VariableBelow(line.text()),
            b"extra" => Extra(line.text()),
            b"depfile" => Depfile(line.text()),
            b"asked" => Asked(line.number() as Nanos, line.text()),
            b"failed" => Failed(line.text()),
            b"undercut" => Undercut(line.text()),
            b"stopped" => Stopped,
            tag => File(DeclaredFile::read(relation_of(tag)?, line)),
        })
    }
}

impl DeclaredFile {
    fn write(&self, line: &mut Writer) {
        line.tag(tag_of(self.relation))
            .flag(self.named_by == NamedBy::Depfile);
        line.fingerprint(&self.file).imprint(self.imprint);
        line.text(&self.name);
    }

    fn read(relation: Relation, line: &mut Reader) -> DeclaredFile {
        DeclaredFile {
            relation,
            named_by: if line.flag() {
                NamedBy::Depfile
            } else {
                NamedBy::Script
            },
            file: line.fingerprint(),
            imprint: line.imprint(),
            name: line.text(),
        }
    }
}
