//! `redo` and `redo-ifchange`.

use crate::base::error::{fail, Error, Result};
use crate::base::{clock, disk, path, random, text};
use crate::builder::builder::Builder;
use crate::builder::lost_records;
use crate::check::checker::Update;
use crate::check::request::{Demand, KnownTargets, Request};
use crate::files::depfile;
use crate::files::fingerprint::Fingerprint;
use crate::files::node::Node;
use crate::files::record::Relation;
use crate::files::verdict::{Outcome, Permission, Role};
use crate::report::messages::Reporter;
use crate::run::declaration::{CallMoment, CallSetup, Declaration, NamedFile};
use crate::run::environment;
use crate::run::settings::Switch;
use crate::run::this_process::Process;
use std::collections::HashMap;

/// One use of either command, by a script or by the user.
pub struct BuildCommand<'a> {
    pub process: &'a Process,
    pub reporter: &'a Reporter,
    pub builder: &'a Builder<'a>,
}

/// What the arguments of `redo-ifchange` name.
#[derive(Default)]
pub struct Wanted {
    names: Vec<Name>,
    /// The variables that depfiles say a compiler has read.
    variables: Vec<Vec<u8>>,
}

struct Name {
    spelled: Vec<u8>,
    is_from_depfile: bool,
}

impl Wanted {
    pub fn read(operands: &[Vec<u8>], depfiles: &[Vec<u8>]) -> Result<Wanted> {
        let mut wanted = Wanted::default();
        for spelled in operands {
            wanted.names.push(Name {
                spelled: spelled.clone(),
                is_from_depfile: false,
            });
        }
        for name in depfiles {
            let shown = text::Printable(name);
            let bytes = disk::read(path::from(name))?;
            let parsed = match text::without_byte_order_mark(&bytes).map(depfile::parse) {
                Ok(Ok(parsed)) => parsed,
                Ok(Err(error)) => fail!("{shown}:{}: {}", error.line, error.message),
                Err(complaint) => fail!("{shown} {complaint}"),
            };
            for file in parsed.files {
                wanted.names.push(Name {
                    spelled: depfile::as_found(file),
                    is_from_depfile: true,
                });
            }
            wanted.variables.extend(
                parsed
                    .variables
                    .into_iter()
                    .filter(|name| environment::is_identifier(name)),
            );
        }
        Ok(wanted)
    }

    pub fn resolve(&self, process: &Process) -> Result<Vec<NamedFile>> {
        self.names
            .iter()
            .map(|name| process.resolve(&name.spelled, name.is_from_depfile))
            .collect()
    }
}

impl BuildCommand<'_> {
    pub fn redo(&self, targets: &[Vec<u8>]) -> Result<()> {
        let process = self.process;
        let mut targets = targets.to_vec();
        if process.settings.has(Switch::Shuffle) {
            random::shuffle(&mut targets);
        }
        // `redo` records no dependency, so its call names no file.
        self.begin(b"")?;
        let mut outcomes: Vec<Outcome> = Vec::new();
        for spelled in &targets {
            let target = process.here.resolve(spelled)?;
            if process.caller.is_some() {
                process.declare(&Vec::from_iter(self.asked(target, clock::now())?))?;
            }
            outcomes.append(&mut self.update(&[target], Demand::Run));
            if !process.settings.has(Switch::KeepGoing)
                && !outcomes.iter().all(Outcome::is_up_to_date)
            {
                break;
            }
            if process.caller.is_none() {
                process.verdicts.next_epoch();
                process.here.view.invalidate();
            }
        }
        self.end(b"", Vec::new(), &outcomes)
    }

    pub fn ifchange(
        &self,
        operands: &[Vec<u8>],
        depfiles: &[Vec<u8>],
        demand: Demand,
    ) -> Result<()> {
        let process = self.process;
        let first = match depfiles.iter().chain(operands).next() {
            Some(first) if first.is_empty() => b"-",
            Some(first) => first.as_slice(),
            None => return Ok(()),
        };
        let asked_at = self.begin(first)?;
        let wanted = Wanted::read(operands, depfiles)?;
        let (named, outcomes) = self.update_wanted(&wanted, demand)?;
        let mut declarations: Vec<Declaration> = Vec::with_capacity(named.len() + 4);
        if process.caller.is_some() {
            declarations.push(Declaration::Call(self.setup(&outcomes)?));
            self.declare_files(&named, &outcomes, asked_at, &mut declarations)?;
            declarations.extend(wanted.variables.into_iter().map(Declaration::Variable));
        } else {
            self.note_foreign_records(&named, &outcomes);
        }
        self.end(first, declarations, &outcomes)
    }

    /// Tells the script's builder that a call is under way, and returns when. If the call never
    /// ends, through an error or a kill, the script's target is never up to date.
    fn begin(&self, first_file: &[u8]) -> Result<clock::Nanos> {
        let process = self.process;
        if process.caller.is_none() && !process.settings.has(Switch::Overwrite) {
            lost_records::note_apenwarr_state(process.here, self.reporter);
        }
        if process.settings.has(Switch::Logs) {
            self.reporter.let_script_output_pass();
        }
        let at = clock::now();
        process.declare(&[Declaration::Began(CallMoment {
            file: first_file.to_vec(),
            at,
        })])?;
        Ok(at)
    }

    fn end(
        &self,
        first_file: &[u8],
        mut declarations: Vec<Declaration>,
        outcomes: &[Outcome],
    ) -> Result<()> {
        let process = self.process;
        let has_succeeded = outcomes.iter().all(Outcome::is_up_to_date);
        // Getting a job slot back is part of the wait.
        self.builder.finish(!has_succeeded);
        declarations.push(Declaration::Ended(CallMoment {
            file: first_file.to_vec(),
            at: clock::now(),
        }));
        if outcomes
            .iter()
            .any(|outcome| matches!(outcome, Outcome::Failed))
        {
            declarations.push(Declaration::Failed);
        } else if !has_succeeded {
            declarations.push(Declaration::Stopped);
        }
        if process.caller.is_some() {
            process.verdicts.share()?;
            process.declare(&declarations)?;
        }
        if has_succeeded {
            Ok(())
        } else {
            Err(Error::Reported)
        }
    }

    fn update(&self, files: &[Node], demand: Demand) -> Vec<Outcome> {
        let process = self.process;
        let job = process.caller.as_ref().map(|caller| &caller.job);
        let unrecorded: Vec<Node> = job
            .iter()
            .flat_map(|job| &job.unrecorded_targets)
            .map(|target| process.here.file_at(target))
            .collect();
        let is_trial = matches!(job, Some(job) if job.is_trial);
        let mut request = Request::new(
            process,
            if is_trial {
                Permission::Trial
            } else {
                Permission::Build
            },
        );
        request.known_targets = KnownTargets::Only(&unrecorded);
        self.builder.update_all(files, &request, demand)
    }

    /// Returns each name's file, and what came of it.
    fn update_wanted(
        &self,
        wanted: &Wanted,
        demand: Demand,
    ) -> Result<(Vec<NamedFile>, Vec<Outcome>)> {
        let here = self.process.here;
        let generation = here.view.generation();
        let named = wanted.resolve(self.process)?;
        let outcomes = self.update_named(&named, demand);
        if here.view.generation() == generation || !outcomes.iter().all(Outcome::is_up_to_date) {
            return Ok((named, outcomes));
        }
        // A script may have changed a symlink on the way to one of them.
        let again = wanted.resolve(self.process)?;
        if named
            .iter()
            .zip(&again)
            .all(|(before, now)| before.file == now.file)
        {
            return Ok((again, outcomes));
        }
        let outcomes = self.update_named(&again, Demand::IfStale);
        Ok((again, outcomes))
    }

    /// A file is updated once, however often it is named.
    fn update_named(&self, named: &[NamedFile], demand: Demand) -> Vec<Outcome> {
        let mut files: Vec<Node> = Vec::with_capacity(named.len());
        let mut places: HashMap<Node, usize> = HashMap::with_capacity(named.len());
        let mut place_of_name: Vec<usize> = Vec::with_capacity(named.len());
        for name in named {
            place_of_name.push(*places.entry(name.file).or_insert(files.len()));
            if places.len() > files.len() {
                files.push(name.file);
            }
        }
        let outcomes = self.update(&files, demand);
        place_of_name
            .into_iter()
            .map(|place| outcomes[place].clone())
            .collect()
    }

    fn setup(&self, outcomes: &[Outcome]) -> Result<CallSetup> {
        let Process {
            settings,
            environment,
            umask,
            ..
        } = self.process;
        let received = &self.process.script()?.job.inherited;
        let has_own_environment = environment.digest() != received.environment_digest;
        let has_targets = !outcomes.iter().all(is_source);

        Ok(CallSetup {
            has_own_environment,
            has_own_umask: *umask != received.umask,
            has_own_flags: settings.has_flag_without_variable,
            environment: (has_own_environment && has_targets).then(|| environment.hashes()),
        })
    }

    fn declare_files(
        &self,
        named: &[NamedFile],
        outcomes: &[Outcome],
        asked_at: clock::Nanos,
        declarations: &mut Vec<Declaration>,
    ) -> Result<()> {
        let declarer = self.process.declarer()?;
        let mut variables: Vec<&Vec<u8>> = Vec::new();
        for (name, outcome) in named.iter().zip(outcomes) {
            let relation = if is_source(outcome) {
                Relation::Source
            } else {
                Relation::Target
            };
            let seen = outcome
                .verdict()
                .map_or(Fingerprint::UNKNOWN, |verdict| verdict.as_dependency());
            declarer.add(declarations, name, relation, seen)?;
            if relation == Relation::Target {
                declarations.extend(self.asked(name.file, asked_at)?);
            }
            for variable in outcome
                .verdict()
                .iter()
                .flat_map(|verdict| verdict.variables())
            {
                if !variables.contains(&&variable.name) {
                    variables.push(&variable.name);
                }
            }
        }
        declarations.extend(
            variables
                .into_iter()
                .cloned()
                .map(Declaration::VariableBelow),
        );
        Ok(())
    }

    /// For the calling script's log, if one is kept.
    fn asked(&self, target: Node, at: clock::Nanos) -> Result<Option<Declaration>> {
        if !self.process.settings.has(Switch::Logs) {
            return Ok(None);
        }
        let folder = self.process.declarer()?.target.folder;
        Ok(Some(Declaration::Asked(CallMoment {
            file: target.relative_to(folder),
            at,
        })))
    }

    /// The user may have named a file that another redo built.
    fn note_foreign_records(&self, named: &[NamedFile], outcomes: &[Outcome]) {
        let sources = named
            .iter()
            .zip(outcomes)
            .filter(|(_, outcome)| is_source(outcome));
        let suspects =
            sources.filter_map(|(name, _)| lost_records::suspect(name.file, &self.process.rules));
        let foreign: Vec<_> = suspects
            .filter(|suspect| suspect.has_foreign_record)
            .collect();
        lost_records::note(&foreign, self.reporter);
    }
}

fn is_source(outcome: &Outcome) -> bool {
    matches!(outcome.verdict(), Some(verdict) if verdict.role == Role::Source)
}
