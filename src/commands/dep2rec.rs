//! `redo-dep2rec`: a record in the shape that goredo gives its own.

use crate::base::clock::SECOND;
use crate::base::error::{fail, Result};
use crate::base::path::Side;
use crate::check::engine::Engine;
use crate::files::fingerprint::{Kind, Print, Stat};
use crate::files::record::{self, Entry, Flaw, Record, Tag};
use crate::files::tree::Node;
use crate::report::progress::print;
use crate::report::recfile::Recfile;
use crate::{base::disk, commands::graph};

pub fn dep2rec(engine: &Engine, file: Node) -> Result<()> {
    let record = match Record::parse(disk::read(file.path())?) {
        Ok(record) => record,
        Err(Flaw::Unreadable) => fail!("{file} is damaged, or is not one of this redo's records"),
        Err(Flaw::Newer(_)) => fail!("{file} is from a newer redo"),
    };
    let mut rec = Recfile::default();
    rec.field(
        "Build",
        &record
            .lines
            .first(Tag::Run)
            .map_or(record::NO_TEXT.into(), |entry| entry.text()),
    );
    let name = file
        .name
        .strip_suffix(Side::Record.suffix().as_bytes())
        .filter(|_| file.folder.is_state());
    if let (Some(folder), Some(name)) = (file.folder.parent, name) {
        for rule in graph::passed_over(engine, folder.file(name), &record) {
            rec.next_record();
            rec.field("Type", b"ifcreate");
            rec.field("Target", &rule.relative_to(folder));
        }
    }
    record
        .lines
        .entries()
        .for_each(|entry| add(&mut rec, entry));
    print(&rec.0)
}

fn add(rec: &mut Recfile, entry: Entry) {
    let kind = match entry.tag {
        Tag::Source | Tag::Target | Tag::Rule | Tag::Watch => "ifchange",
        Tag::Create => "ifcreate",
        Tag::Output => "output",
        Tag::Maker => "maker",
        Tag::Variable => "ifenv",
        Tag::Always => "always",
        Tag::Stamp if entry.kind() == Kind::Stamp => "stamp",
        _ => return,
    };
    rec.next_record();
    rec.field("Type", kind.as_bytes());
    if !matches!(entry.tag, Tag::Always | Tag::Stamp) {
        rec.field(
            if entry.tag == Tag::Variable {
                "Name"
            } else {
                "Target"
            },
            &entry.text(),
        );
    }
    let Print { content, stat, .. } = entry.print();
    if stat != Stat::default() {
        rec.show("Size", &stat.size);
        rec.show("InodeNum", &stat.inode);
        for (seconds, nanos, moment) in [
            ("CtimeSec", "CtimeNsec", stat.ctime),
            ("MtimeSec", "MtimeNsec", stat.mtime),
        ] {
            rec.show(seconds, &moment.div_euclid(SECOND));
            rec.show(nanos, &moment.rem_euclid(SECOND));
        }
    }
    if !matches!(content.kind, Kind::Unknown | Kind::Absent) {
        let mut hash: Vec<u8> = Vec::new();
        record::push_hash(&mut hash, &content);
        rec.field("Hash", &hash);
    }
}
