//! `redo-dep2rec`: a record in the shape that goredo gives its own.

use super::known_targets;
use crate::base::clock::SECOND;
use crate::base::{fail, Result};
use crate::files::fingerprint::{Fingerprint, Kind, Stat};
use crate::files::gnu_recfile::Recfile;
use crate::files::lines;
use crate::files::names::StateFile;
use crate::files::node::Node;
use crate::files::record::{Dependency, Relation};
use crate::files::record_format::Extent;
use crate::files::store::Stored;
use crate::report::messages::print;

pub fn dep2rec(file: Node) -> Result<()> {
    let record = match Stored::read_at(file.path, Extent::Whole)? {
        Stored::Record(record, _) => record,
        Stored::Nothing => fail!("{file} does not exist"),
        Stored::Unreadable => fail!("{file} is damaged, or is not one of this redo's records"),
    };
    let absent = &Fingerprint::ABSENT;
    let mut rec = Recfile::default();
    rec.field("Build", record.run.as_deref().unwrap_or(b"-"));
    if let Some(target) = target_of(file) {
        for rule in known_targets::rules_passed_over(target, &record) {
            add_file(&mut rec, "ifcreate", &target.name_for(rule), absent);
        }
    }
    if let Some(maker) = &record.maker {
        add_file(&mut rec, "maker", maker, absent);
    }
    if let Some(stamp) = record.stamp.filter(|stamp| stamp.kind == Kind::Stamp) {
        begin_entry(&mut rec, "stamp");
        add_fingerprint(&mut rec, &Fingerprint::of_content(stamp));
    }
    for output in &record.outputs {
        if let Some(built) = &output.built {
            add_file(&mut rec, "output", &output.name, built);
        }
    }
    let is_absent = |it: &&Dependency| it.relation == Relation::Absent;
    for dependency in record.dependencies().filter(|it| !is_absent(it)) {
        add_file(&mut rec, "ifchange", &dependency.name, &dependency.seen);
    }
    for dependency in record.dependencies().filter(is_absent) {
        add_file(&mut rec, "ifcreate", &dependency.name, &dependency.seen);
    }
    if record.is_always {
        begin_entry(&mut rec, "always");
    }
    for variable in &record.variables {
        begin_entry(&mut rec, "ifenv");
        rec.field("Name", &variable.name);
        add_fingerprint(&mut rec, &Fingerprint::of_content(variable.value));
    }
    print(&rec.text)
}

/// The target whose record this is, if it lies in its place.
fn target_of(record: Node) -> Option<Node> {
    let (folder, suffix) = (record.folder, StateFile::Record.suffix().as_bytes());
    let parent = folder.parent.filter(|_| folder.is_state_folder())?;
    Some(parent.file(record.name.strip_suffix(suffix)?))
}

fn begin_entry(rec: &mut Recfile, kind: &str) {
    rec.next_record();
    rec.field("Type", kind.as_bytes());
}

fn add_file(rec: &mut Recfile, kind: &str, name: &[u8], fingerprint: &Fingerprint) {
    begin_entry(rec, kind);
    rec.field("Target", name);
    add_fingerprint(rec, fingerprint);
}

fn add_fingerprint(rec: &mut Recfile, fingerprint: &Fingerprint) {
    let stat = fingerprint.stat;
    if stat != Stat::default() {
        rec.display("Size", &stat.size);
        rec.display("InodeNum", &stat.inode);
        rec.display("CtimeSec", &stat.ctime.div_euclid(SECOND));
        rec.display("CtimeNsec", &stat.ctime.rem_euclid(SECOND));
        rec.display("MtimeSec", &stat.mtime.div_euclid(SECOND));
        rec.display("MtimeNsec", &stat.mtime.rem_euclid(SECOND));
    }
    if !matches!(fingerprint.kind(), Kind::Unknown | Kind::Absent) {
        let mut hash: Vec<u8> = Vec::new();
        lines::push_hash(&mut hash, &fingerprint.content);
        rec.field("Hash", &hash);
    }
}
