//! One request for some files, with the requests that led to it in this process.

use crate::base::{checksum, signal};
use crate::files::fingerprint::Content;
use crate::files::node::Node;
use crate::files::record::{Setup, Variable};
use crate::run::chain::{Asking, Chain, Guess, Link};
use crate::run::journal::Entry;
use crate::run::process::{calling_job, is_on, process};
use crate::run::run_folder;
use crate::run::settings::Switch;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

/// What is wanted of a file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Demand {
    /// Up to date, and so built if it is stale.
    IfStale,
    /// The same, although this run has said so before.
    Recheck,
    /// `redo-ifchange -f`: built, if it is a target.
    Force,
    /// `redo`: built, if it is a target or has a rule of its own.
    Run,
}

pub struct Request<'a> {
    parent: Option<&'a Request<'a>>,
    /// The target that needs the files, unless it is the parent's or the calling script's.
    asker: Option<Link>,
    /// How many askers there are in this process.
    pub depth: usize,
    /// No script or user asks for the files to be built, only an old record or a query.
    pub is_guess: bool,
    /// It looks past scripts that have yet to run and may change what it sees, so it reaches no
    /// verdict on a target.
    pub is_ahead: bool,
    /// The innermost target whose record this process is replaying.
    replayed: Option<Node>,
    /// The variables that the asker's script would set.
    overlay: Vec<Variable>,
    is_stopped: AtomicBool,
    number: usize,
}

impl<'a> Request<'a> {
    /// For the files on this process's command line.
    pub fn of_command() -> Request<'a> {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        Request {
            parent: None,
            asker: None,
            depth: 0,
            is_guess: process().is_query,
            is_ahead: false,
            replayed: None,
            overlay: Vec::new(),
            is_stopped: AtomicBool::new(false),
            number: COUNT.fetch_add(1, SeqCst),
        }
    }

    /// The same request, but ahead of time.
    pub fn ahead(&'a self) -> Request<'a> {
        Request {
            parent: Some(self),
            depth: self.depth,
            is_guess: true,
            is_ahead: true,
            replayed: self.replayed,
            ..Request::of_command()
        }
    }

    /// For files that `target` needs.
    pub fn below(&'a self, target: Node, asking: Asking) -> Request<'a> {
        Request {
            asker: Some(Link { target, asking }),
            depth: self.depth + 1,
            // A script that is about to run needs its rule, whoever has asked for it.
            is_guess: asking == Asking::Guess || (self.is_guess && asking != Asking::Rule),
            is_ahead: self.is_ahead,
            replayed: if asking == Asking::Guess {
                Some(target)
            } else {
                self.replayed
            },
            ..self.ahead()
        }
    }

    /// For the targets of a call that the record of `target` lists, made with `setup`.
    pub fn for_recorded_call(&'a self, target: Node, setup: &Setup) -> Request<'a> {
        let asking = if setup.is_for_referents {
            Asking::Referent
        } else {
            Asking::Guess
        };
        let mut request = self.below(target, asking);
        request.is_guess = true;
        request.replayed = Some(target);
        for change in &setup.changes {
            // If the script would start from another value, nobody knows what it would make of it.
            let starts_alike = self.variable(&change.name) == change.received;
            let known = starts_alike.then_some(change.passed_on);
            let value = known.unwrap_or(Content::UNKNOWN);
            let name = change.name.clone();
            request.overlay.push(Variable { name, value });
        }
        request
    }

    /// This request and those that led to it, innermost first.
    fn outwards(&self) -> impl Iterator<Item = &Request<'a>> {
        std::iter::successors(Some(self), |request| request.parent)
    }

    fn askers(&self) -> impl Iterator<Item = Link> + '_ {
        self.outwards().filter_map(|request| request.asker)
    }

    /// Whether this process makes it for a record that it replays.
    pub fn is_in_replay(&self) -> bool {
        self.replayed.is_some()
    }

    /// The innermost replay that has led to it, in whichever process.
    pub fn guess(&self) -> Option<Guess> {
        match self.replayed {
            Some(parent) => Some(Guess {
                parent,
                process: Guess::this_process(),
            }),
            None => calling_job().filter(|_| !process().is_query)?.guess,
        }
    }

    /// Whether the calling script's last record lists the file as a target. It is one then, even if
    /// its own record has been lost.
    pub fn knows_as_target(&self, file: Node) -> bool {
        let is_call = self.askers().all(|it| it.asking == Asking::Referent) && !process().is_query;
        is_call && matches!(calling_job(), Some(job) if job.unrecorded_targets.contains(&file))
    }

    /// Whether this process is already checking `target`, further up.
    pub fn comes_from(&self, target: Node) -> bool {
        self.askers().any(|link| link.target == target)
    }

    /// Whether a symlink has led to it, here or further up.
    pub fn is_for_a_referent(&self) -> bool {
        self.askers().any(|link| link.asking == Asking::Referent)
    }

    /// Whether nobody has named the file, or the extra output that it makes: a symlink leads to it.
    pub fn is_through_link(&self) -> bool {
        let asker = self.askers().find(|link| link.asking != Asking::Maker);
        matches!(asker, Some(link) if link.asking == Asking::Referent)
    }

    /// If the request is for a maker, the extra output that was named.
    pub fn named_extra(&self) -> Option<Node> {
        let asker = self.askers().next()?;
        (asker.asking == Asking::Maker).then_some(asker.target)
    }

    /// Who named the files, for a message.
    pub fn asker_name(&self) -> String {
        let has_named = |link: &Link| !matches!(link.asking, Asking::Maker | Asking::Referent);
        let asker = self.askers().find(has_named);
        let calling = calling_job().map(|job| job.target);
        let asker = asker.map(|link| link.target).or(calling);
        asker.map_or("the command line".into(), |target| target.to_string())
    }

    /// Everyone who asked, from the start of the run. A query starts a run of its own.
    pub fn chain(&self) -> Chain {
        let job = calling_job().filter(|_| !process().is_query);
        let mut chain = job.map_or(Chain::default(), |job| job.chain.clone());
        let inherited = chain.links.len();
        chain.links.extend(self.askers());
        chain.links[inherited..].reverse();
        chain
    }

    /// The hash of a variable, as the scripts of the requested files would receive it.
    pub fn variable(&self, name: &[u8]) -> Content {
        let set = self.overlay().find(|set| set.name == name);
        set.map_or_else(|| process().environment.hash(name), |set| set.value)
    }

    /// The variables that the scripts of the records on the way would set, innermost first.
    pub fn overlay(&self) -> impl Iterator<Item = &Variable> + '_ {
        self.outwards().flat_map(|request| &request.overlay)
    }

    /// Has this process start no more scripts for the request, or for those below it.
    pub fn stop(&self) {
        self.is_stopped.store(true, SeqCst);
    }

    /// After a failure the rest is pointless, in whichever process, unless the user wants it.
    pub fn stop_after_failure(&self) {
        if !is_on(Switch::KEEP_GOING) {
            self.stop();
            if let Some(run) = run_folder::get() {
                run.journal.add(Entry::Stop(self.id()));
            }
        }
    }

    pub fn is_stopped(&self) -> bool {
        let is_stopped_elsewhere = |run: &run_folder::RunFolder| {
            let stopped = &run.journal.summary().stopped;
            !stopped.is_empty() && self.ids().iter().any(|id| stopped.contains(id))
        };
        signal::received().is_some()
            || self.outwards().any(|it| it.is_stopped.load(SeqCst))
            || run_folder::get().map_or(false, is_stopped_elsewhere)
    }

    /// How other processes know this request.
    fn id(&self) -> u64 {
        checksum::of_pair(Guess::this_process(), self.number as u64)
    }

    /// The ids of this request and of all that led to it, in whichever process.
    pub fn ids(&self) -> Vec<u64> {
        let mut ids = calling_job().map_or(Vec::new(), |job| job.requests.clone());
        ids.extend(self.outwards().map(Request::id));
        ids
    }
}
