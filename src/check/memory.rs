//! Remembering verdicts: in this process, and for the others of the run once there are any.

use crate::base::error::{Context, Result};
use crate::base::share::{Hold, Lazy};
use crate::files::fingerprint::{self, Depth, Trust};
use crate::files::tree::{self, Node};
use crate::files::verdict::{Age, Epoch, Verdict};
use crate::run::run::Run;
use crate::run::table;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::Mutex;

pub struct Memory {
    pub run: Lazy<Run>,
    epoch: AtomicU32,
    trust: Trust,
    unshared: Mutex<Vec<Node>>,
}

pub enum Recalled {
    Holds(Verdict),
    /// With the last verdict, if there was one.
    Lapsed(Option<Verdict>),
}

impl Memory {
    pub fn new(epoch: Epoch, trust: Trust) -> Memory {
        Memory {
            run: Lazy::new(),
            epoch: epoch.into(),
            trust,
            unshared: Mutex::default(),
        }
    }

    pub fn epoch(&self) -> Epoch {
        self.epoch.load(SeqCst)
    }

    /// Lets every verdict lapse.
    pub fn next_epoch(&self) {
        self.epoch.fetch_add(1, SeqCst);
        tree::disturb();
    }

    /// The last verdict of any process, whether or not it still holds.
    pub fn latest(&self, node: Node) -> Option<Verdict> {
        let shared = self
            .run
            .get()
            .and_then(|run| run.table.get(&table::key(node)));
        let own = node.memo.hold().verdict.map(|(verdict, _)| verdict);
        match (&own, &shared) {
            (Some(ours), Some(theirs)) if (ours.ran, ours.epoch) > (theirs.ran, theirs.epoch) => {
                own
            }
            (_, None) => own,
            _ => shared,
        }
    }

    /// A verdict holds in its epoch, for as long as the file's content stays.
    pub fn recall(&self, node: Node) -> Recalled {
        let (age, epoch, own) = (tree::age(), self.epoch(), node.memo.hold().verdict);
        if let Some((verdict, _)) =
            own.filter(|&(verdict, seen)| seen == age && verdict.epoch == epoch)
        {
            return Recalled::Holds(verdict);
        }
        let last = match self.latest(node) {
            Some(last) if last.epoch == epoch => last,
            other => return Recalled::Lapsed(other),
        };
        let known = [Some(last.file), own.map(|(verdict, _)| verdict.file)];
        match fingerprint::observe(node.path(), Depth::of(last.file.kind()), &known, self.trust) {
            Ok(file) if file.content == last.file.content => {
                let is_news = file.settled && !known.contains(&Some(file));
                Recalled::Holds(self.remember(node, Verdict { file, ..last }, age, is_news))
            }
            _ => Recalled::Lapsed(Some(last)),
        }
    }

    /// `seen` is the age at which the file was looked at.
    pub fn remember(&self, node: Node, verdict: Verdict, seen: Age, share: bool) -> Verdict {
        let mut memo = node.memo.hold();
        if verdict.ran || !memo.verdict.map_or(false, |(own, _)| own.ran) {
            memo.verdict = Some((verdict, seen));
        }
        drop(memo);
        if share {
            self.unshared.hold().push(node);
        }
        verdict
    }

    /// Tells the other processes what this one has found since last time.
    pub fn share(&self) -> Result<()> {
        if let Some(run) = self.run.get() {
            // Held throughout, so that no thread goes on while another has yet to write its news.
            let mut nodes = self.unshared.hold();
            let mut slots: Vec<Vec<u8>> = Vec::new();
            while let Some(node) = nodes.pop() {
                if let Some((verdict, _)) = &node.memo.hold().verdict {
                    slots.push(table::encode(&table::key(node), verdict));
                }
            }
            run.table.put(slots).cannot("write in", &run.folder)?;
        }
        Ok(())
    }
}
