//! Remembering verdicts: in this process, and for the others of the run once there are any.

use super::verdict_table::{self, Key, VerdictTable};
use crate::base::error::Result;
use crate::base::threads::{Locked, OnceCell};
use crate::files::fingerprint::{Depth, Fingerprint, Kind, Stat, Trust};
use crate::files::node::{Generation, Node, NO_GENERATION};
use crate::files::store::Stored;
use crate::files::verdict::{Epoch, Role, Verdict};
use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

pub struct Verdicts {
    table: OnceCell<VerdictTable>,
    epoch: AtomicU32,
    trust: Trust,
    /// The files whose verdicts the table has yet to get.
    unshared: Mutex<Vec<Node>>,
}

impl Verdicts {
    pub fn new(epoch: Epoch, trust: Trust) -> Verdicts {
        Verdicts {
            table: OnceCell::default(),
            epoch: epoch.into(),
            trust,
            unshared: Mutex::default(),
        }
    }

    /// From now on, verdicts come from the run's table and go to it.
    pub fn connect(&self, run_folder: &Path) -> Result<()> {
        self.table
            .get_or_try_init(|| VerdictTable::open(run_folder))
            .map(drop)
    }

    pub fn epoch(&self) -> Epoch {
        self.epoch.load(SeqCst)
    }

    /// Lets every verdict lapse.
    pub fn next_epoch(&self) {
        self.epoch.fetch_add(1, SeqCst);
    }

    /// Learns what the other processes have concluded about the files. It is quicker for many at
    /// once than for each alone.
    pub fn fetch(&self, files: &[Node]) {
        let table = match self.table.get() {
            Some(table) => table,
            None => return,
        };
        let keys: Vec<Key> = files
            .iter()
            .map(|file| verdict_table::key(file.path))
            .collect();
        for (file, theirs) in files.iter().zip(table.get(&keys)) {
            let mut memo = file.memo.locked();
            memo.fetched = file.view().generation();
            let is_news = |theirs: &Verdict| match memo.verdict.as_deref() {
                Some(ours) => {
                    theirs != ours && (theirs.has_run, theirs.epoch) >= (ours.has_run, ours.epoch)
                }
                None => true,
            };
            if let Some(theirs) = theirs.filter(is_news) {
                memo.verdict = Some(Arc::new(theirs));
                memo.confirmed = NO_GENERATION;
            }
        }
    }

    /// The last verdict on the file, whether or not it still holds.
    pub fn latest(&self, file: Node) -> Option<Arc<Verdict>> {
        if file.memo.locked().fetched != file.view().generation() {
            self.fetch(&[file]);
        }
        file.memo.locked().verdict.clone()
    }

    /// The verdict on the file, if it still holds. It does for its epoch, and for as long as the
    /// file keeps its content.
    pub fn recall(&self, file: Node) -> Option<Arc<Verdict>> {
        let generation = file.view().generation();
        let memo = file.memo.locked();
        if memo.confirmed == generation {
            return memo.verdict.clone();
        }
        drop(memo);
        let last = self
            .latest(file)
            .filter(|last| last.epoch == self.epoch())?;
        let now = self.look_again(file, &last.file)?;
        if now.content != last.file.content {
            return None;
        }
        let is_same = (now.stat, now.executable) == (last.file.stat, last.file.executable);
        if is_same && (last.file.is_settled || !now.is_settled) {
            file.memo.locked().confirmed = generation;
            return Some(last);
        }
        Some(self.remember(
            file,
            Verdict {
                file: now,
                ..Verdict::clone(&last)
            },
            generation,
        ))
    }

    /// A tree is walked once in a run, however many ask for it. After that, only a change to its
    /// top folder is noticed.
    fn look_again(&self, file: Node, last: &Fingerprint) -> Option<Fingerprint> {
        if last.kind() == Kind::Tree {
            let top = file.lstat().ok()?.map(|found| Stat::of(&found));
            let is_untouched =
                |top: Stat| top.inode == last.stat.inode && top.ctime <= last.stat.ctime;
            if top.map_or(false, is_untouched) {
                return Some(*last);
            }
        }
        last.retake(file, self.trust).ok()
    }

    /// `generation` is the one in which the file was looked at.
    pub fn remember(&self, file: Node, verdict: Verdict, generation: Generation) -> Arc<Verdict> {
        let verdict = Arc::new(verdict);
        let mut memo = file.memo.locked();
        // A verdict that does not know of the build was reached before it.
        if verdict.has_run || !matches!(&memo.verdict, Some(last) if last.has_run) {
            memo.verdict = Some(verdict.clone());
            memo.confirmed = generation;
            memo.provisional = None;
        }
        drop(memo);
        self.unshared.locked().push(file);
        verdict
    }

    /// The fingerprint of a file that is compared but not asked for, such as a symlink's referent.
    /// It too is hashed once in a run. `hint` is an earlier fingerprint.
    pub fn watch(&self, file: Node, hint: Option<&Fingerprint>) -> Result<Fingerprint> {
        if let Some(verdict) = self.recall(file) {
            return Ok(verdict.file);
        }
        let generation = file.view().generation();
        let last = self.latest(file);
        let is_folder = matches!(file.lstat()?, Some(found) if found.is_dir());
        let depth = if is_folder && Stored::read_head(file)?.is_of_folder_output(file)? {
            Depth::Tree
        } else {
            Depth::Names
        };
        let now = Fingerprint::take(file, depth, &[hint], self.trust)?;
        let has_run = matches!(last, Some(last) if last.has_run);
        self.remember(
            file,
            Verdict {
                has_run,
                ..Verdict::plain(Role::Watched, now, self.epoch())
            },
            generation,
        );
        Ok(now)
    }

    /// Tells the other processes what this one has concluded since the last time.
    pub fn share(&self) -> Result<()> {
        let table = match self.table.get() {
            Some(table) => table,
            None => return Ok(()),
        };
        // Held throughout, so that no thread goes on while another has yet to write its news.
        let mut unshared = self.unshared.locked();
        let mut keys: Vec<Key> = Vec::with_capacity(unshared.len());
        let mut verdicts: Vec<Arc<Verdict>> = Vec::with_capacity(unshared.len());
        for file in unshared.drain(..) {
            if let Some(verdict) = &file.memo.locked().verdict {
                keys.push(verdict_table::key(file.path));
                verdicts.push(verdict.clone());
            }
        }
        if keys.is_empty() {
            return Ok(());
        }
        table.put(&keys, &verdicts)
    }
}
