//! One request for some files, with the requests that led to it in this process.

use crate::base::random;
use crate::files::fingerprint::Content;
use crate::files::node::Node;
use crate::files::record::{Setup, Variable};
use crate::files::verdict::Permission;
use crate::run::chain::{Asking, Chain, Link};
use crate::run::settings::Switch;
use crate::run::this_process::Process;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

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

/// The files that the asker's last record lists as targets. They are targets even if their own
/// records have been lost.
#[derive(Clone, Copy)]
pub enum KnownTargets<'a> {
    All,
    Only(&'a [Node]),
}

pub struct Request<'a> {
    process: &'a Process,
    parent: Option<&'a Request<'a>>,
    /// The target that needs the files, unless it is the parent's or the calling script's.
    asker: Option<Link>,
    /// How many askers there are in this process.
    pub depth: usize,
    pub permission: Permission,
    pub known_targets: KnownTargets<'a>,
    /// It asks for a maker, on behalf of one of its extra outputs.
    pub is_for_extra: bool,
    /// A script or the user asks, and not just an old record.
    pub is_real: bool,
    /// The variables that the asker's script would set.
    overlay: Vec<Variable>,
    is_stopped: AtomicBool,
    /// How other processes know this request, or 0 while none does.
    id: AtomicU64,
}

impl<'a> Request<'a> {
    /// For the files on this process's command line.
    pub fn new(process: &'a Process, permission: Permission) -> Request<'a> {
        Request {
            process,
            parent: None,
            asker: None,
            depth: 0,
            permission,
            known_targets: KnownTargets::Only(&[]),
            is_for_extra: false,
            is_real: permission == Permission::Build,
            overlay: Vec::new(),
            is_stopped: AtomicBool::new(false),
            id: AtomicU64::new(0),
        }
    }

    /// The same request, with no more than this permission to build.
    pub fn limited_to(&'a self, permission: Permission) -> Request<'a> {
        Request {
            parent: Some(self),
            depth: self.depth,
            known_targets: self.known_targets,
            is_for_extra: self.is_for_extra,
            is_real: self.is_real && permission != Permission::LookAhead,
            ..Request::new(self.process, permission.min(self.permission))
        }
    }

    fn below(&'a self, target: Node, asking: Asking, permission: Permission) -> Request<'a> {
        Request {
            parent: Some(self),
            asker: Some(Link { target, asking }),
            depth: self.depth + 1,
            ..Request::new(self.process, permission)
        }
    }

    /// For the rule of a `target` that is about to be built.
    pub fn for_rule_of(&'a self, target: Node) -> Request<'a> {
        self.below(target, Asking::Need, Permission::Build)
    }

    pub fn for_maker_of(&'a self, extra: Node) -> Request<'a> {
        Request {
            is_for_extra: true,
            ..self.below(extra, Asking::Need, self.permission)
        }
    }

    /// For the targets of a call that the record of `target` lists, made with `setup`.
    pub fn for_recorded_call(&'a self, target: Node, setup: &Setup) -> Request<'a> {
        let most = if !setup.is_plain() {
            Permission::Trial
        } else if self.process.settings.has(Switch::NoCutoff) {
            Permission::GuessStamped
        } else {
            Permission::Guess
        };
        let mut overlay: Vec<Variable> = Vec::new();
        for change in &setup.changes {
            // If the script would start from another value, nobody knows what it would make of it.
            let starts_alike = self.variable(&change.name) == change.received;
            let value = if starts_alike {
                change.passed_on
            } else {
                Content::UNKNOWN
            };
            overlay.push(Variable {
                name: change.name.clone(),
                value,
            });
        }
        Request {
            overlay,
            known_targets: KnownTargets::All,
            ..self.below(target, Asking::Guess, most.min(self.permission))
        }
    }

    /// This request and those that led to it, innermost first.
    fn outwards(&self) -> impl Iterator<Item = &Request<'a>> {
        std::iter::successors(Some(self), |request| request.parent)
    }

    pub fn knows_as_target(&self, file: Node) -> bool {
        match self.known_targets {
            KnownTargets::All => true,
            KnownTargets::Only(targets) => targets.contains(&file),
        }
    }

    /// Whether this process is already checking `target`, further up.
    pub fn comes_from(&self, target: Node) -> bool {
        self.outwards()
            .any(|request| matches!(request.asker, Some(link) if link.target == target))
    }

    /// The file that was named, when this request is for `file`.
    pub fn named_file(&self, file: Node) -> Node {
        match self.outwards().find_map(|request| request.asker) {
            Some(extra) if self.is_for_extra => extra.target,
            _ => file,
        }
    }

    /// Who named it, for a message.
    pub fn asker_name(&self) -> String {
        let mut askers = self
            .outwards()
            .filter(|request| !request.is_for_extra)
            .filter_map(|request| request.asker);
        match (askers.next(), &self.process.caller) {
            (Some(link), _) => link.target.to_string(),
            (None, Some(caller)) => self.process.here.view.show(&caller.job.target),
            (None, None) => "the command line".into(),
        }
    }

    /// Everyone who asked, from the start of the run.
    pub fn chain(&self) -> Chain {
        let mut chain = self.process.inherited_chain();
        let inherited = chain.links.len();
        chain
            .links
            .extend(self.outwards().filter_map(|request| request.asker));
        chain.links[inherited..].reverse();
        chain
    }

    /// The hash of a variable, as the scripts of the requested files would receive it.
    pub fn variable(&self, name: &[u8]) -> Content {
        let set = self
            .outwards()
            .flat_map(|request| &request.overlay)
            .find(|set| set.name == name);
        set.map_or_else(|| self.process.environment.hash(name), |set| set.value)
    }

    /// Starts no more scripts for this request, or for those below it in this process. Returns
    /// its id if other processes have to be told.
    pub fn stop(&self) -> Option<u64> {
        let was_stopped = self.is_stopped.swap(true, SeqCst);
        Some(self.id.load(SeqCst)).filter(|&id| id != 0 && !was_stopped)
    }

    pub fn is_stopped(&self) -> bool {
        self.outwards()
            .any(|request| request.is_stopped.load(SeqCst))
    }

    /// The ids of this request and of all that led to it, in whichever process.
    pub fn ids(&self) -> Vec<u64> {
        let mut ids = self
            .process
            .caller
            .as_ref()
            .map_or(Vec::new(), |caller| caller.job.requests.clone());
        for request in self.outwards() {
            if request.id.load(SeqCst) == 0 {
                let id = random::unique_number().wrapping_add(ids.len() as u64);
                let _ = request.id.compare_exchange(0, id, SeqCst, SeqCst);
            }
            ids.push(request.id.load(SeqCst));
        }
        ids
    }
}
