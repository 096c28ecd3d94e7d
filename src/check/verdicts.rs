//! What a run concludes about a file, and how it remembers that: in this process, and for the
//! others in the run's table, once there are any.

use super::reason::Reason;
use crate::base::{Locked, Once, Result};
use crate::files::fingerprint::{Content, Fingerprint, Kind, Stat};
use crate::files::lines::{Reader, Writer};
use crate::files::node::Node;
use crate::files::record::Variable;
use crate::files::store::{self, Stored};
use crate::files::tree;
use crate::files::view::{self, Generation, NO_GENERATION};
use crate::run::job_file::Epoch;
use crate::run::process::{calling_job, process};
use crate::run::run_folder;
use crate::run::table::Table;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

/// What came of asking for a file.
#[derive(Clone)]
pub enum Outcome {
    UpToDate(Arc<Verdict>),
    /// It is out of date and was not built: it was only looked at, or is left to the script that
    /// needs it.
    Stale(Arc<Reason>),
    /// The build of this target has failed, and the user has been told. It may be the file's rule,
    /// its maker or its referent.
    Failed(Node),
    /// It was not built, or not to the end, because that had become pointless.
    Stopped,
}

impl Outcome {
    pub fn verdict(&self) -> Option<&Verdict> {
        match self {
            Outcome::UpToDate(verdict) => Some(verdict),
            _ => None,
        }
    }

    /// Those that it rests on.
    pub fn variables(&self) -> &[Variable] {
        self.verdict().map_or(&[], Verdict::variables)
    }

    pub fn is_up_to_date(&self) -> bool {
        self.verdict().is_some()
    }

    pub fn failure(&self) -> Option<Node> {
        match self {
            Outcome::Failed(target) => Some(*target),
            _ => None,
        }
    }
}

/// A conclusion that all the processes of a run go by, for as long as the file keeps its content.
/// It is why a target is checked once in a run, and built once.
#[derive(Clone, PartialEq)]
pub struct Verdict {
    /// Its script has run in this run, in whichever epoch.
    pub has_run: bool,
    pub role: Role,
    pub epoch: Epoch,
    /// That script made the same bytes as before.
    pub is_unchanged: bool,
    /// It calls `redo-always` or `redo-stamp`, so it can spare its dependants even under
    /// `--no-cutoff`.
    pub asks_for_cutoff: bool,
    pub file: Fingerprint,
    /// What dependants compare instead of the file.
    pub stamp: Option<Content>,
    /// For a folder output, the symlinks in it that lead out of it.
    pub links: Vec<Node>,
    /// `None` if no variable matters to it.
    pub premises: Option<Box<Premises>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Source,
    /// A target that is up to date.
    Target,
    /// A target whose build has failed in this run.
    Failed,
    /// Nothing is concluded. The file was only hashed, as a symlink leads to it or through it.
    Watched,
}

/// The variables that a verdict rests on, and who asked for the target with those values.
#[derive(Clone, PartialEq)]
pub struct Premises {
    /// The asker was only an old record.
    pub is_guess: bool,
    /// It asked only for a symlink to the target.
    pub is_through_link: bool,
    /// Who asked, and for which of the script's outputs, as messages name them.
    pub asker: Vec<u8>,
    pub output: Vec<u8>,
    /// Each that the target, or anything below it, gave to `redo-ifenv`.
    pub variables: Vec<Variable>,
}

impl Verdict {
    pub fn new(role: Role, file: Fingerprint, has_run: bool) -> Verdict {
        Verdict {
            has_run,
            role,
            epoch: epoch(),
            is_unchanged: false,
            asks_for_cutoff: false,
            file,
            stamp: None,
            links: Vec::new(),
            premises: None,
        }
    }

    /// What a dependant records and compares.
    pub fn as_dependency(&self) -> Fingerprint {
        self.file.with_stamp(self.stamp)
    }

    pub fn variables(&self) -> &[Variable] {
        self.premises.as_ref().map_or(&[], |it| &it.variables)
    }

    /// The text begins with `has_run`, which is its rank in the table.
    fn encode(&self) -> Vec<u8> {
        let mut line = Writer::default();
        line.bytes.reserve(160);
        line.flag(self.has_run).number(self.role as u64);
        line.number(self.epoch.into()).flag(self.is_unchanged);
        line.flag(self.asks_for_cutoff);
        line.fingerprint(&self.file).stamp(self.stamp).end();
        for link in &self.links {
            line.tag("link").path(link.path);
        }
        if let Some(premises) = &self.premises {
            line.tag("asked").flag(premises.is_guess);
            line.flag(premises.is_through_link);
            line.word(&premises.asker).text(&premises.output);
        }
        for Variable { name, value } in self.variables() {
            line.tag("env").content(value, 0).text(name);
        }
        line.bytes
    }

    fn decode(text: &[u8]) -> Option<Verdict> {
        let roles = [Role::Source, Role::Target, Role::Failed, Role::Watched];
        let mut line = Reader::new(text);
        let mut verdict = Verdict {
            has_run: line.tag()? == b"1",
            role: *roles.get(line.number() as usize)?,
            epoch: line.number() as Epoch,
            is_unchanged: line.flag(),
            asks_for_cutoff: line.flag(),
            file: line.fingerprint(),
            stamp: line.stamp(),
            links: Vec::new(),
            premises: None,
        };
        while let Some(tag) = line.tag() {
            match tag {
                b"link" => verdict.links.push(line.node()),
                b"asked" => {
                    verdict.premises = Some(Box::new(Premises {
                        is_guess: line.flag(),
                        is_through_link: line.flag(),
                        asker: line.word(),
                        output: line.text(),
                        variables: Vec::new(),
                    }))
                }
                _ => {
                    let (value, name) = (line.content().content, line.text());
                    let premises = verdict.premises.as_mut()?;
                    premises.variables.push(Variable { name, value });
                }
            }
        }
        Some(verdict)
    }
}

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
static EPOCHS_ENDED: AtomicU32 = AtomicU32::new(0);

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

pub fn epoch() -> Epoch {
    calling_job().map_or_else(|| EPOCHS_ENDED.load(SeqCst), |job| job.epoch)
}

/// Lets every verdict lapse.
pub fn end_epoch() {
    EPOCHS_ENDED.fetch_add(1, SeqCst);
    view::invalidate();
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
            (memo.confirmed, memo.provisional) = (NO_GENERATION, None);
        }
        (None, _) => {}
    });
}

/// The last verdict on the file, whether or not it still holds.
pub fn latest(file: Node) -> Option<Arc<Verdict>> {
    if with_memo(file, |memo| memo.fetched) != view::generation() {
        fetch(&[file]);
    }
    known(file)
}

/// The same, as far as this process has heard.
pub fn known(file: Node) -> Option<Arc<Verdict>> {
    with_memo(file, |memo| memo.verdict.clone())
}

/// The same, with whatever another process has said just now.
pub fn very_latest(file: Node) -> Option<Arc<Verdict>> {
    with_memo(file, |memo| memo.fetched = NO_GENERATION);
    latest(file)
}

/// The verdict on the file, if it still holds. It does for its epoch, and for as long as the file
/// keeps its content.
pub fn recall(file: Node) -> Option<Arc<Verdict>> {
    let generation = view::generation();
    let (known, confirmed) = with_memo(file, |memo| (memo.verdict.clone(), memo.confirmed));
    if known.is_some() && confirmed == generation {
        return known;
    }
    let last = latest(file).filter(|last| last.epoch == epoch())?;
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

/// Whether the file is a source or a target by a verdict that still holds.
pub fn is_judged(file: Node) -> bool {
    matches!(recall(file), Some(verdict) if verdict.role != Role::Watched)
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
            (memo.confirmed, memo.provisional) = (generation, None);
        }
    });
    UNSHARED.locked().push(file);
    verdict
}

pub fn remember_for_now(file: Node, outcome: Outcome, now: Generation, variable: Option<Variable>) {
    let provisional = Box::new(Provisional {
        outcome,
        generation: now,
        variable,
    });
    with_memo(file, |memo| memo.provisional = Some(provisional));
}

pub fn recall_for_now(file: Node) -> Option<Provisional> {
    let known = with_memo(file, |memo| memo.provisional.as_deref().cloned());
    known.filter(|known| known.generation == view::generation())
}

/// Tells the other processes what this one has concluded since the last time.
pub fn share() -> Result<()> {
    // Held throughout, so that no thread goes on while another has yet to write its news.
    let mut unshared = UNSHARED.locked();
    let table = match table()? {
        Some(table) if !unshared.is_empty() => table,
        _ => return Ok(()),
    };
    let files = std::mem::take(&mut *unshared);
    let verdicts = files.iter().copied().flat_map(known);
    let texts: Vec<Vec<u8>> = verdicts.map(|verdict| verdict.encode()).collect();
    table.put(&files, &texts)
}
