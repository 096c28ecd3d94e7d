//! The files at the bottom of all that a run has judged: sources, rules, and what must stay absent.
//!
//! While none of them has changed, every verdict of the run would come out the same again. They are
//! listed in one file of the run's folder, which its processes append to.

use crate::base::{disk, Context, Locked, Once, Result, Set};
use crate::files::fingerprint::{Content, Fingerprint, Kind, Stat};
use crate::files::lines::{Reader, Writer};
use crate::files::node::Node;
use crate::files::view::{self, Generation};
use crate::run::run_folder;
use std::fs;
use std::io::Write;
use std::path::Path;
use std::sync::Mutex;

const FILE_NAME: &str = "leaves";

struct Leaf {
    file: Node,
    stat_checksum: u64,
    /// Only if the stat data is too new to vouch for it.
    content: Option<Content>,
}

#[derive(Default)]
struct Noted {
    all: Set<Node>,
    unshared: Vec<Leaf>,
}

fn noted() -> &'static Mutex<Noted> {
    static NOTED: Once<Mutex<Noted>> = Once::new();
    NOTED.get_or(Mutex::default)
}

/// For a file as it has been seen. A folder output is no leaf.
pub fn note(file: Node, seen: &Fingerprint) {
    if seen.kind() != Kind::Tree {
        let is_in_doubt = seen.exists() && !seen.is_settled;
        add(file, &seen.stat, is_in_doubt.then_some(seen.content));
    }
}

/// For a file whose stat data vouches for it.
pub fn note_stat(file: Node, stat: &Stat) {
    add(file, stat, None);
}

/// The first sight of a file is enough: once it differs from that, it has changed.
fn add(file: Node, stat: &Stat, content: Option<Content>) {
    let mut noted = noted().locked();
    if noted.all.insert(file) {
        noted.unshared.push(Leaf {
            file,
            stat_checksum: stat.checksum(),
            content,
        });
    }
}

/// Tells the other processes of the run in this folder.
pub fn share(run: &Path) -> Result<()> {
    let mut lines = Writer::default();
    for leaf in std::mem::take(&mut noted().locked().unshared) {
        lines.tag("leaf").number(leaf.stat_checksum);
        lines.optional(leaf.content).path(leaf.file.path);
    }
    if lines.bytes.is_empty() {
        return Ok(());
    }
    let at = run.join(FILE_NAME);
    disk::append(&at)?
        .write_all(&lines.bytes)
        .cannot("write", &at)
}

/// What a sweep has found, which is good for one generation.
struct Sweep {
    generation: Generation,
    are_unchanged: bool,
}

pub fn are_unchanged() -> bool {
    static LAST: Mutex<Option<Sweep>> = Mutex::new(None);
    // With no folder, the run has not started a script.
    let run = match run_folder::path() {
        Some(run) => run,
        None => return true,
    };
    let generation = view::generation();
    let mut last = LAST.locked();
    if let Some(sweep) = last.as_ref().filter(|it| it.generation == generation) {
        return sweep.are_unchanged;
    }
    let are_unchanged = fs::read(run.join(FILE_NAME)).map_or(false, |text| all_match(&text));
    *last = Some(Sweep {
        generation,
        are_unchanged,
    });
    are_unchanged
}

fn all_match(text: &[u8]) -> bool {
    // Each process that has seen a leaf lists it.
    let mut seen: Set<&[u8]> = Set::default();
    for text in text.split_inclusive(|&byte| byte == b'\n') {
        if seen.insert(text) && !matches!(matches(Reader::new(text)), Ok(true)) {
            return false;
        }
    }
    true
}

fn matches(mut line: Reader) -> Result<bool> {
    line.tag();
    let stat_checksum = line.number();
    let content: Option<Content> = line.optional();
    let at = &line.path();
    let found = disk::lstat(view::shorten(at))?;
    if found.map_or(Stat::default(), |it| Stat::of(&it)).checksum() != stat_checksum {
        return Ok(false);
    }
    match content {
        Some(content) => Ok(Fingerprint::take(at, &[])?.content == content),
        None => Ok(true),
    }
}
