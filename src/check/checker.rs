//! The way into the checker: what the run already knows of a file, and else a fresh look at it.

use super::classify::{self, Class};
use super::ownership::{FileState, Ownership};
use super::parallel::SpareCores;
use super::request::{Demand, Request};
use super::source_summary::SummaryChecker;
use super::{extra_output, target};
use crate::base::error::{fail, Error, Result};
use crate::base::text::Printable;
use crate::base::threads::{self, Locked};
use crate::files::fingerprint::{Fingerprint, Trust};
use crate::files::node::{Generation, Node};
use crate::files::reason::{Cause, Reason};
use crate::files::record::{Record, Sources, Variable};
use crate::files::store::Stored;
use crate::files::verdict::{Outcome, Permission, Premises, Provisional, Role, Verdict};
use crate::report::messages::Reporter;
use crate::run::settings::Switch;
use crate::run::this_process::{Process, Purpose};
use std::sync::Arc;

/// Brings files up to date, as far as the request's permission allows.
pub trait Update: Sync {
    fn update_all(&self, files: &[Node], request: &Request, demand: Demand) -> Vec<Outcome>;
}

pub struct Checker<'a> {
    pub process: &'a Process,
    pub reporter: &'a Reporter,
    pub(super) spare_cores: SpareCores,
    pub(super) summaries: SummaryChecker,
}

/// What a fresh look at a file has shown.
pub enum Finding {
    /// There is no script to run for it.
    NothingToRun(Outcome),
    /// It is missing, and has no rule.
    NoRule,
    Stale(Box<Plan>),
}

/// A target that is out of date, with all that building it starts from.
pub struct Plan {
    pub state: FileState,
    pub rule: Node,
    pub reason: Arc<Reason>,
    /// The run's last verdict on it, which no longer holds.
    pub last: Option<Arc<Verdict>>,
}

/// One fresh look at one file.
pub struct Inquiry<'a> {
    pub checker: &'a Checker<'a>,
    pub file: Node,
    pub request: &'a Request<'a>,
    pub demand: Demand,
    pub updater: &'a dyn Update,
    /// The run's last verdict on the file, which no longer holds.
    pub last: Option<Arc<Verdict>>,
    /// The generation in which the look began.
    pub generation: Generation,
}

impl Update for Checker<'_> {
    fn update_all(&self, files: &[Node], request: &Request, demand: Demand) -> Vec<Outcome> {
        self.process.verdicts.fetch(files);
        self.spare_cores
            .map(files, &|file| self.look_with(file, request, demand, None))
    }
}

impl<'a> Checker<'a> {
    /// In a serial build the checker keeps to one thread, so that it sees each file as the scripts
    /// before it have left it.
    pub fn new(process: &'a Process, reporter: &'a Reporter, is_parallel: bool) -> Checker<'a> {
        Checker {
            process,
            reporter,
            spare_cores: SpareCores::new(is_parallel),
            summaries: SummaryChecker::default(),
        }
    }

    /// Checks a file without building anything.
    pub fn look(&self, file: Node, request: &Request) -> Outcome {
        self.look_with(file, request, Demand::IfStale, None)
    }

    /// `hint` is an earlier fingerprint of the file.
    pub(super) fn look_with(
        &self,
        file: Node,
        request: &Request,
        demand: Demand,
        hint: Option<&Fingerprint>,
    ) -> Outcome {
        let generation = file.view().generation();
        match self.recall(file, request, demand) {
            Ok(Some(outcome)) => return outcome,
            Ok(None) if request.comes_from(file) => {
                return Outcome::Stale(Reason::new(file, Cause::Cycle))
            }
            Ok(None) => {}
            Err(error) => return Outcome::Stale(error_as_reason(file, &error)),
        }
        let reason = match self.examine(file, request, demand, self, hint) {
            Ok(Finding::NothingToRun(outcome)) => return outcome,
            Ok(Finding::Stale(plan)) => plan.reason,
            Ok(Finding::NoRule) => Reason::new(file, Cause::Gone),
            Err(error) => error_as_reason(file, &error),
        };
        remember_stale(reason, request, generation)
    }

    /// The outcome that this run has already reached for the file, if it holds for this request.
    pub fn recall(&self, file: Node, request: &Request, demand: Demand) -> Result<Option<Outcome>> {
        if demand >= Demand::Force {
            return Ok(None);
        }
        let holds = |verdict: &Arc<Verdict>| match verdict.role {
            Role::Failed => true,
            _ if demand == Demand::Recheck => false,
            Role::Target => true,
            Role::Source => !request.knows_as_target(file),
            Role::Tried => request.permission == Permission::Trial && !request.is_for_extra,
            Role::Watched => false,
        };
        let outcome = match self.process.verdicts.recall(file).filter(holds) {
            Some(verdict) => Some(verdict.into()),
            None if demand == Demand::IfStale => self.recall_provisional(file, request),
            None => None,
        };
        match outcome {
            Some(Outcome::UpToDate(verdict)) => self.check_premises(file, verdict, request),
            other => Ok(other),
        }
    }

    fn recall_provisional(&self, file: Node, request: &Request) -> Option<Outcome> {
        let generation = file.view().generation();
        let memo = file.memo.locked();
        let known = memo
            .provisional
            .as_deref()
            .filter(|known| known.generation == generation)?;
        match known.outcome.clone() {
            // No script has run since the look ahead, so what it saw is a verdict after all.
            Outcome::UpToDate(verdict) if request.permission > Permission::LookAhead => {
                drop(memo);
                Some(
                    self.process
                        .verdicts
                        .remember(file, Verdict::clone(&verdict), generation)
                        .into(),
                )
            }
            outcome => {
                let has_other_value = match &known.variable {
                    Some(then) => request.variable(&then.name) != then.value,
                    None => false,
                };
                (request.permission <= known.permission && !has_other_value).then_some(outcome)
            }
        }
    }

    /// A verdict holds only for the values of the variables that it was reached with. With the same
    /// values, it is returned. With others, a request that may not build finds the target stale,
    /// and one that may is an error, since one file cannot be built both ways. `None` has the
    /// target checked afresh.
    fn check_premises(
        &self,
        file: Node,
        verdict: Arc<Verdict>,
        request: &Request,
    ) -> Result<Option<Outcome>> {
        let premises = match &verdict.premises {
            Some(premises) => premises,
            None => return Ok(Some(verdict.into())),
        };
        let other = premises
            .variables
            .iter()
            .find(|variable| request.variable(&variable.name) != variable.value);
        let name = match other {
            Some(variable) => Printable(&variable.name).to_string(),
            // So far only an old record had asked. From now on a script relies on it.
            None if request.is_real && !premises.is_real => {
                let premises = premises_of(
                    file,
                    verdict.variables().iter().map(|variable| &variable.name),
                    request,
                );
                let firm = Verdict {
                    premises,
                    ..Verdict::clone(&verdict)
                };
                return Ok(Some(
                    self.process
                        .verdicts
                        .remember(file, firm, file.view().generation())
                        .into(),
                ));
            }
            None => return Ok(Some(verdict.into())),
        };
        // A script may ask for a target with its variables set, and then for an extra output of
        // the same build without them. That asks for no second variant.
        if premises.asker == request.asker_name()
            && premises.output != request.named_file(file).to_string()
        {
            return Ok(Some(verdict.into()));
        }
        if request.permission != Permission::Build {
            return Ok(Some(Outcome::Stale(Reason::detailed(
                file,
                Cause::Variable,
                name,
            ))));
        }
        // A script may ask in another way than its own old record did.
        if !premises.is_real
            && request
                .chain()
                .links
                .iter()
                .any(|link| link.target.to_string() == premises.asker)
        {
            return Ok(None);
        }
        fail!(
            "{file} depends on {name}, and is asked for with two values of it in one run: by {} \
             and by {}; give each variant a name of its own",
            premises.asker,
            request.asker_name()
        )
    }

    /// Looks at the file afresh. `updater` is given the dependencies that have to be up to date
    /// before anything can be said.
    pub fn examine(
        &self,
        file: Node,
        request: &Request,
        demand: Demand,
        updater: &dyn Update,
        hint: Option<&Fingerprint>,
    ) -> Result<Finding> {
        let generation = file.view().generation();
        let last = self.process.verdicts.latest(file);
        let inquiry = Inquiry {
            checker: self,
            file,
            request,
            demand,
            updater,
            last,
            generation,
        };
        match threads::recurse(request.depth, || inquiry.run(hint)) {
            Some(finding) => finding,
            None => {
                fail!("cannot check {file}: no memory or thread left for dependencies this deep")
            }
        }
    }
}

impl Inquiry<'_> {
    fn run(&self, hint: Option<&Fingerprint>) -> Result<Finding> {
        let Checker {
            process, reporter, ..
        } = *self.checker;
        let mut stored = Stored::read_head(self.file)?;
        if let Some(maker) = stored.maker(self.file)? {
            if let Some(outcome) = extra_output::check(self, maker)? {
                return Ok(Finding::NothingToRun(outcome));
            }
            stored = Stored::read_head(self.file)?;
        }
        if matches!(stored.record(), Some(head) if !self.is_head_enough(head)) {
            stored = Stored::read(self.file)?;
        }
        let hints = [hint, self.last.as_ref().map(|last| &last.file)];
        let state = FileState::new(self.file, stored, hints, process.settings.trust)?;
        if let Some(rule) = self.rule_of_lost_target(&state)? {
            return Ok(self.stale(state, rule, Reason::new(self.file, Cause::RecordLost)));
        }
        match classify::classify(&state, self.demand, &process.rules, &process.settings)? {
            Class::Target(rule) => target::check(self, state, rule),
            Class::NoRule => Ok(Finding::NoRule),
            class => {
                if self.is_news(&state) {
                    classify::explain(&state, class, self.demand, &process.settings, reporter)?;
                }
                let role = if class == Class::Edited {
                    Role::Target
                } else {
                    Role::Source
                };
                let verdict = self.verdict(role, state.found.fingerprint);
                Ok(Finding::NothingToRun(
                    process
                        .verdicts
                        .remember(self.file, verdict, self.generation)
                        .into(),
                ))
            }
        }
    }

    /// Whether the record's head shows that none of its sources has changed.
    fn is_head_enough(&self, head: &Record) -> bool {
        let settings = &self.checker.process.settings;
        match &head.sources {
            Sources::Listed(_) => true,
            Sources::Summarised(summary) => {
                settings.trust == Trust::Ctime
                    && !settings.has(Switch::Overwrite)
                    && !head.has_moved(self.file.folder.path)
                    && self.checker.summaries.holds(summary, self.file.folder)
            }
        }
    }

    /// A file with no record is still a target if the asker's record says so.
    fn rule_of_lost_target(&self, state: &FileState) -> Result<Option<Node>> {
        let has_no_record = state.found.ownership == Ownership::Unrecorded
            && matches!(state.stored, Stored::Nothing);
        if has_no_record && self.request.knows_as_target(self.file) {
            return self.checker.process.rules.find(self.file);
        }
        Ok(None)
    }

    /// Whether the user should hear of anything odd about the file. Once in a run is enough.
    pub fn is_news(&self, state: &FileState) -> bool {
        let process = self.checker.process;
        let is_told = |last: &Verdict| {
            last.role != Role::Watched
                && last.epoch == process.verdicts.epoch()
                && last.file.content == state.found.fingerprint.content
        };
        process.purpose == Purpose::Build
            && (self.demand >= Demand::Force || !self.last.as_deref().map_or(false, is_told))
    }

    /// Whether the file's script has run in this run.
    pub fn has_run(&self) -> bool {
        matches!(&self.last, Some(last) if last.has_run)
    }

    pub fn verdict(&self, role: Role, file: Fingerprint) -> Verdict {
        let epoch = self.checker.process.verdicts.epoch();
        Verdict {
            has_run: self.has_run(),
            ..Verdict::plain(role, file, epoch)
        }
    }

    pub fn stale(&self, state: FileState, rule: Node, reason: Arc<Reason>) -> Finding {
        Finding::Stale(Box::new(Plan {
            state,
            rule,
            reason,
            last: self.last.clone(),
        }))
    }

    /// Remembers that a target, or one of its extra outputs, is up to date.
    pub fn conclude(&self, file: Node, verdict: Verdict) -> Outcome {
        if self.request.permission > Permission::LookAhead {
            return self
                .checker
                .process
                .verdicts
                .remember(file, verdict, self.generation)
                .into();
        }
        let outcome = Outcome::UpToDate(Arc::new(verdict));
        let provisional = Provisional {
            outcome: outcome.clone(),
            generation: self.generation,
            permission: Permission::LookAhead,
            variable: None,
        };
        file.memo.locked().provisional = Some(Box::new(provisional));
        outcome
    }
}

/// What a verdict on `file` rests on, given the `names` of the variables that matter to it.
pub fn premises_of<'a>(
    file: Node,
    names: impl Iterator<Item = &'a Vec<u8>>,
    request: &Request,
) -> Option<Box<Premises>> {
    let mut variables: Vec<Variable> = Vec::new();
    for name in names {
        if !variables.iter().any(|known| known.name == *name) {
            variables.push(Variable {
                name: name.clone(),
                value: request.variable(name),
            });
        }
    }
    if variables.is_empty() {
        return None;
    }
    Some(Box::new(Premises {
        variables,
        asker: request.asker_name(),
        output: request.named_file(file).to_string(),
        is_real: request.is_real,
    }))
}

/// Remembers, until the next script has run, that a target is out of date and that `request`
/// may not build it.
pub fn remember_stale(reason: Arc<Reason>, request: &Request, generation: Generation) -> Outcome {
    let variable = match reason.bottom() {
        (_, Cause::Variable, name) => Some(Variable {
            name: name.into(),
            value: request.variable(name.as_bytes()),
        }),
        _ => None,
    };
    let file = reason.file;
    let outcome = Outcome::Stale(reason);
    let provisional = Provisional {
        outcome: outcome.clone(),
        generation,
        permission: request.permission,
        variable,
    };
    file.memo.locked().provisional = Some(Box::new(provisional));
    outcome
}

/// An error met while looking ahead is not reported. The script above runs, and meets it if it
/// still asks for the file.
pub fn error_as_reason(file: Node, error: &Error) -> Arc<Reason> {
    Reason::detailed(file, Cause::Error, error.message(&file.view().origin))
}
