//! How a run remembers its verdicts: in this process, and for the others in the run's table, once
//! there are any. There are three questions to ask:
//!
//! - `holding`: what has been concluded about the file as it is now?
//! - `last`: what was concluded last, whatever has happened to the file since?
//! - `provisional`: what did a look at it give, that was no conclusion?

use super::leaves;
use super::verdict::{Outcome, Verdict};
use crate::base::{Locked, Once, Result};
use crate::files::fingerprint::{Fingerprint, Kind, Stat};
use crate::files::node::Node;
use crate::files::record::Variable;
use crate::files::store::{self, Stored};
use crate::files::tree;
use crate::files::view::{self, Generation, NO_GENERATION};
use crate::run::epoch;
use crate::run::process::process;
use crate::run::run_folder;
use crate::run::table::Table;
use std::sync::{Arc, Mutex};

/// What this process remembers about one file.
#[derive(Default)]
struct Memo {
    /// The latest verdict that it knows of.
    verdict: Option<Arc<Verdict>>,
    /// When the file was last found to match that verdict.
    confirmed: Generation,
    /// When the other processes' verdict was last fetched.
    fetched: Generation,
    provisional: Option<Box<Provisional>>,
}

/// An outcome that is no verdict: the target is stale, or was only looked at ahead of time. It is
/// good for one generation, and for this process only.
#[derive(Clone)]
pub struct Provisional {
    pub outcome: Outcome,
    pub generation: Generation,
    /// If a variable made it stale: that variable, as it was asked for with.
    pub variable: Option<Variable>,
}

/// By the numbers of the nodes.
static MEMOS: Mutex<Vec<Memo>> = Mutex::new(Vec::new());
/// The files whose verdicts the table has yet to get.
static UNSHARED: Mutex<Vec<Node>> = Mutex::new(Vec::new());

fn with_memo<T>(file: Node, use_it: impl FnOnce(&mut Memo) -> T) -> T {
    let mut memos = MEMOS.locked();
    if memos.len() <= file.number {
        memos.resize_with(file.number + 64, Memo::default);
    }
    use_it(&mut memos[file.number])
}

/// A query has none, since it judges as a new run would.
fn table() -> Result<Option<&'static Table>> {
    static TABLE: Once<Table> = Once::new();
    let run = run_folder::path().filter(|_| !process().is_query);
    run.map(|run| TABLE.get_or_try(|| Table::open(&run.join("verdicts"))))
        .transpose()
}

/// Learns what the other processes have concluded about the files, once in a generation. It is
/// quicker for many at once than for each alone.
pub fn fetch(files: &[Node]) {
    let generation = view::generation();
    if let Ok(Some(table)) = table() {
        let mut due = files.to_vec();
        due.retain(|&file| with_memo(file, |memo| memo.fetched) != generation);
        table.get(&due, &mut |file, text| learn(file, Verdict::decode(text)));
        for file in due {
            with_memo(file, |memo| memo.fetched = generation);
        }
    }
}

fn learn(file: Node, theirs: Option<Verdict>) {
    let age = |verdict: &Verdict| (verdict.has_run, verdict.epoch);
    with_memo(file, |memo| match (theirs, memo.verdict.as_deref()) {
        (Some(theirs), Some(ours)) if theirs == *ours || age(&theirs) < age(ours) => {}
        (Some(theirs), _) => {
            memo.verdict = Some(Arc::new(theirs));
            memo.confirmed = NO_GENERATION;
            memo.provisional = None;
        }
        (None, _) => {}
    });
}

/// How well an answer has to know what the other processes have concluded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freshness {
    /// As of this generation.
    Recent,
    /// As of this very moment.
    Now,
}

/// The last verdict on the file, whether or not it still holds.
pub fn last(file: Node, freshness: Freshness) -> Option<Arc<Verdict>> {
    if freshness == Freshness::Now {
        with_memo(file, |memo| memo.fetched = NO_GENERATION);
    }
    if with_memo(file, |memo| memo.fetched) != view::generation() {
        fetch(&[file]);
    }
    with_memo(file, |memo| memo.verdict.clone())
}

/// The verdict on the file, if it still holds. It does for its epoch, and for as long as the file
/// keeps its content.
pub fn holding(file: Node) -> Option<Arc<Verdict>> {
    let generation = view::generation();
    let (known, confirmed) = with_memo(file, |memo| (memo.verdict.clone(), memo.confirmed));
    if known.is_some() && confirmed == generation {
        return known;
    }
    let last = last(file, Freshness::Recent).filter(|last| last.epoch == epoch::current())?;
    let now = look_again(file, &last.file).filter(|now| now.content == last.file.content)?;
    let is_no_surer = now.is_settled <= last.file.is_settled;
    if now.stat == last.file.stat && now.is_like(&last.file) && is_no_surer {
        with_memo(file, |memo| memo.confirmed = generation);
        return Some(last);
    }
    let mut verdict = Verdict::clone(&last);
    verdict.file = now;
    Some(remember(file, verdict, generation))
}

/// A call does not look at a folder output's members again unless the folder itself has changed.
/// The look after its script does.
fn look_again(file: Node, last: &Fingerprint) -> Option<Fingerprint> {
    if last.kind() == Kind::Tree {
        let top = Stat::of(&file.lstat().ok()??);
        if top.inode == last.stat.inode && top.ctime <= last.stat.ctime {
            return Some(*last);
        }
    }
    retake(file, last).ok()
}

/// The file as it is now, given how it was earlier in this run.
pub fn retake(file: Node, earlier: &Fingerprint) -> Result<Fingerprint> {
    if earlier.kind() != Kind::Tree {
        return earlier.retake(file.path);
    }
    let writer = store::writer_of(file)?;
    let (stored, name) = (Stored::read_head(writer)?, writer.name_for(file));
    let output = stored.record().and_then(|record| record.output(&name));
    let mut members = output.map_or(Vec::new(), |output| output.members.clone());
    // Members that were just built are too new to be trusted, but too many to be hashed again.
    for member in &mut members {
        member.fingerprint.is_settled = true;
    }
    Ok(tree::sum(file.path, &tree::retake(file.path, &members)?))
}

/// `generation` is the one in which the file was looked at.
pub fn remember(file: Node, verdict: Verdict, generation: Generation) -> Arc<Verdict> {
    let verdict = Arc::new(verdict);
    with_memo(file, |memo| {
        // A verdict that does not know of the build was reached before it.
        if verdict.has_run || !matches!(&memo.verdict, Some(last) if last.has_run) {
            memo.verdict = Some(verdict.clone());
            memo.confirmed = generation;
            memo.provisional = None;
        }
    });
    UNSHARED.locked().push(file);
    verdict
}

pub fn remember_provisional(file: Node, provisional: Provisional) {
    with_memo(file, |memo| memo.provisional = Some(Box::new(provisional)));
}

pub fn provisional(file: Node) -> Option<Provisional> {
    let known = with_memo(file, |memo| memo.provisional.as_deref().cloned());
    known.filter(|known| known.generation == view::generation())
}

/// Tells the other processes what this one has concluded since the last time, each verdict as
/// `for_others` has it.
pub fn share(for_others: fn(&Verdict) -> Option<Verdict>) -> Result<()> {
    // Held throughout, so that no thread goes on while another has yet to write its news.
    let mut unshared = UNSHARED.locked();
    let (run, table) = match (run_folder::path(), table()?) {
        (Some(run), Some(table)) if !unshared.is_empty() => (run, table),
        _ => return Ok(()),
    };
    leaves::share(run)?;
    let mut files: Vec<Node> = Vec::new();
    let mut texts: Vec<Vec<u8>> = Vec::new();
    for file in std::mem::take(&mut *unshared) {
        let own = with_memo(file, |memo| memo.verdict.clone());
        if let Some(verdict) = own.as_deref().and_then(for_others) {
            files.push(file);
            texts.push(verdict.encode());
        }
    }
    table.put(&files, &texts)
}
