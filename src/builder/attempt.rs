//! One build of a target that is locked and has its job slot, from the script to the verdict.

use super::builder::Step;
use super::commit::{self, Commit};
use super::failure;
use super::inputs::Inputs;
use super::outputs::{self, Action, NewOutput, Part};
use super::script::{Ended, Script, ScriptKind};
use super::target_lock::TargetLocks;
use crate::base::clock::{self, Nanos, SECOND};
use crate::base::error::{fail, Error, Result};
use crate::base::{disk, random, signal};
use crate::check::checker;
use crate::check::ownership::{Found, Ownership};
use crate::files::fingerprint::{Content, Fingerprint, Kind};
use crate::files::lock;
use crate::files::node::Node;
use crate::files::record::{Output, Record, Sources, State, Timing};
use crate::files::store::{self, StartedRecord, Stored};
use crate::files::sync::Durability;
use crate::files::verdict::{Outcome, Role, Verdict};
use crate::report::log;
use crate::report::messages::Colour;
use crate::report::relay::{Held, Showing};
use crate::run::jobserver::Slot;
use crate::run::settings::Switch;
use std::sync::Arc;

/// A script this quick takes hardly longer than its syncs, so it is worth waiting to share them.
const QUICK: Nanos = SECOND / 50;

pub struct Attempt<'a, 'locks> {
    script: &'a Script<'a>,
    locks: &'a mut TargetLocks<'locks>,
    slot: Option<Slot<'a>>,
    /// `None` while `.redo` cannot be written, and once the commit has taken the record over.
    started: Option<StartedRecord>,
    /// What the script has declared, once it has ended.
    inputs: Inputs,
    held: Held,
}

/// How a build ends that does not fail.
enum Ending {
    Built(Arc<Verdict>),
    MadeByOther,
    /// With the target that the script may have read before it was rebuilt.
    ReadTooEarly(Node),
    Stopped,
}

impl<'a, 'locks> Attempt<'a, 'locks> {
    pub fn new(
        script: &'a Script<'a>,
        locks: &'a mut TargetLocks<'locks>,
        slot: Option<Slot<'a>>,
    ) -> Self {
        Attempt {
            script,
            locks,
            slot,
            started: None,
            inputs: Inputs::default(),
            held: Held::default(),
        }
    }

    fn target(&self) -> Node {
        self.script.target()
    }

    pub fn run(mut self) -> Result<Step> {
        let script = self.script;
        let target = self.target();
        if self.slot.is_some() {
            script
                .reporter
                .debug(format_args!("took a token for {target}"));
        }
        if self.locks.in_tree.is_some() && !self.mark_started()? {
            return Ok(Step::CheckAgain);
        }
        script
            .reporter
            .debug(format_args!("building {}", script.plan.reason));
        let began = clock::now();
        let ending = self.build();
        let duration = clock::seconds(clock::now() - began) + "s";
        Ok(match ending {
            Ok(Ending::Built(verdict)) => {
                self.print(Colour::Green, &duration);
                Step::Done(verdict.into())
            }
            Ok(Ending::MadeByOther) => {
                self.print(Colour::Green, &duration);
                Step::MadeByOther
            }
            Ok(Ending::ReadTooEarly(file)) => {
                self.clean_up(State::Stopped);
                self.print(
                    Colour::Yellow,
                    &format!("to be repeated, as {file} was rebuilt meanwhile"),
                );
                Step::RunAgain
            }
            Ok(Ending::Stopped) => {
                self.clean_up(State::Stopped);
                if !self.held.is_empty() || self.held.is_continuation {
                    self.print(Colour::Yellow, "stopped");
                }
                Step::Done(Outcome::Stopped)
            }
            Err(error) => {
                self.fail(error);
                Step::Done(Outcome::Failed)
            }
        })
    }

    /// False if the record is no longer the one that was checked.
    fn mark_started(&mut self) -> Result<bool> {
        let state = &self.script.plan.state;
        let mut stub = Record::default();
        if state.own_record().is_none() {
            stub.outputs
                .extend(former_output(state.file.name, state.former(), false));
        }
        self.started = StartedRecord::begin(
            state.file,
            &state.stored,
            stub,
            self.script.session.durability(),
        )?;
        if self.started.is_some() && !matches!(state.stored, Stored::Nothing) {
            log::discard(state.file)?;
        }
        Ok(self.started.is_some())
    }

    fn build(&mut self) -> Result<Ending> {
        let script = self.script;
        let rule = script.plan.rule;
        let ended = script.run(
            ScriptKind::Build(self.started.as_ref()),
            &mut self.locks.job_file,
            &mut self.held,
        )?;
        // What is left is mostly waiting for the disk, and the next script need not. After a
        // failure the slot is kept until the request is stopped.
        if ended.status.success() {
            self.slot = None;
        }
        self.inputs = Inputs::gather(script.process, script.plan, &ended)?;
        // A script that was told to stop may have stopped halfway, whatever its status says.
        if self.inputs.is_stopped || signal::received().is_some() {
            return Ok(Ending::Stopped);
        }
        if !ended.status.success() {
            return Err(self.failure_report().error_of_script(
                rule,
                ended.status,
                self.inputs.ends_in_failure,
            ));
        }
        if let Some(extra) = self.inputs.circular_extra {
            fail!("{extra} cannot be both an input and an output of {rule}");
        }
        if let (Some(file), false) = (self.inputs.read_too_early, script.is_repeat) {
            return Ok(Ending::ReadTooEarly(file));
        }
        if script.plan.state.own_record().is_none() {
            script.session.unrecorded.search(
                &self.inputs.source_files,
                &script.process.rules,
                &script.session.run.journal,
            );
        }
        let ending = self.finish(&ended)?;
        script.process.verdicts.share()?;
        Ok(ending)
    }

    /// Puts the outputs of a script that has succeeded in place.
    fn finish(&mut self, ended: &Ended) -> Result<Ending> {
        let script = self.script;
        let target = self.target();
        let temporary = script.temporary(ScriptKind::Build(None));
        let had_extras = !outputs::earlier_extras(&script.plan.state)?.is_empty();
        let has_extras = !self.inputs.extras.is_empty();
        if self.started.is_none() {
            let has_output =
                has_extras || outputs::has_printed(&ended.stdout) || temporary.exists();
            if !(has_output || had_extras || script.plan.state.found.ownership.is_redos()) {
                let file = script
                    .plan
                    .state
                    .found
                    .fingerprint
                    .retake(target, script.process.settings.trust)?;
                return Ok(Ending::Built(self.remember(
                    target,
                    file,
                    self.stamp(&Fingerprint::ABSENT),
                )));
            }
            // The script may have made the folder writable.
            self.locks.take_in_tree(script)?;
            if !self.mark_started()? {
                fail!("another run has built it meanwhile");
            }
        }

        let new = outputs::collect(script, temporary, &ended.stdout)?;
        self.restore_maker()?;
        match self.other_maker()? {
            Some(maker) if new.exists() || has_extras => {
                return Err(outputs::two_makers(target, maker, target))
            }
            Some(_) => return Ok(Ending::MadeByOther),
            None => {}
        }
        let mut all = vec![outputs::main(script, temporary, new)?];
        // An extra output may be passing from one maker to another, so makers commit one at a time.
        let is_maker = has_extras || had_extras;
        let _alone = if is_maker {
            Some(lock::wait_for(&script.session.run.file("extras"))?)
        } else {
            None
        };
        all.append(&mut outputs::extras(script, &self.inputs.extras)?);
        self.commit(&all, ended.duration < QUICK && !is_maker)
            .map(Ending::Built)
    }

    /// If the target was an extra output, this build's record has replaced the one that said so. A
    /// maker that was committing just then has not noticed, and so has not put that one back.
    fn restore_maker(&self) -> Result<()> {
        let Script {
            process,
            session,
            plan,
            ..
        } = *self.script;
        let target = self.target();
        let maker = match (&plan.state.maker, &self.started) {
            (Some(maker), Some(started)) if started.is_in_place() => maker.target,
            _ => return Ok(()),
        };
        let is_up_to_date =
            matches!(process.verdicts.recall(maker), Some(of) if of.role == Role::Target);
        let name = target.relative_to(maker.folder);
        let stored = Stored::read_head(maker)?;
        let mut extras = stored.record().into_iter().flat_map(Record::extras);
        if is_up_to_date && extras.any(|extra| extra.name == name) {
            store::point_to_maker(target, maker, session.durability())?;
        }
        Ok(())
    }

    /// The target that has made this one as an extra output, while the script ran.
    fn other_maker(&self) -> Result<Option<Node>> {
        match &self.started {
            Some(started) if !started.is_in_place() => {
                Stored::read(self.target())?.maker(self.target())
            }
            _ => Ok(None),
        }
    }

    /// `outputs` begins with the target's own.
    fn commit(&mut self, outputs: &[NewOutput], may_share_syncs: bool) -> Result<Arc<Verdict>> {
        let script = self.script;
        let main = &outputs[0];
        let stamp = self.stamp(if main.action == Action::KeepEdit {
            &main.old
        } else {
            &main.new
        });
        let more_are_coming = || {
            script.session.is_parallel()
                && matches!(script.turn, Some(turn) if turn.has_more_to_start())
        };
        let durability = match script.session.durability() {
            Durability::Synced(syncer) if may_share_syncs => {
                Durability::Grouped(syncer, &more_are_coming)
            }
            durability => durability,
        };
        if let Some(started) = &self.started.take() {
            let trust = script.process.settings.trust;
            let commit = Commit {
                target: main.file,
                started,
                durability,
                trust,
                reporter: script.reporter,
            };
            commit.publish(
                Record {
                    stamp,
                    ..self.record()
                },
                outputs,
            )?;
        }
        main.file.view().invalidate();

        let is_kept =
            |output: &NewOutput| matches!(output.action, Action::KeepEdit | Action::KeepAltered);
        for extra in outputs.iter().filter(|output| {
            matches!(output.part, Part::Extra | Part::NewExtra) && !is_kept(output)
        }) {
            self.remember(extra.file, commit::fingerprint_after(extra)?, None);
        }
        // A stamp says nothing about somebody's edit.
        Ok(self.remember(
            main.file,
            commit::fingerprint_after(main)?,
            stamp.filter(|_| !is_kept(main)),
        ))
    }

    /// What dependants are to compare instead of the `output`. No output says nothing by its
    /// content, and nor does a marker, so each of their builds gets a stamp of its own.
    fn stamp(&self, output: &Fingerprint) -> Option<Content> {
        let is_marker =
            output.kind() == Kind::File && output.stat.size == 0 && !self.inputs.is_always;
        if self.inputs.stamp.is_none() && (is_marker || !output.exists()) {
            return Some(Content::of(
                Kind::OneBuild,
                random::unique_name().as_bytes(),
            ));
        }
        self.inputs.stamp
    }

    fn remember(
        &self,
        file: Node,
        fingerprint: Fingerprint,
        stamp: Option<Content>,
    ) -> Arc<Verdict> {
        let verdicts = &self.script.process.verdicts;
        let verdict = Verdict {
            stamp,
            has_run: true,
            asks_for_cutoff: self.inputs.is_always || self.inputs.stamp.is_some(),
            premises: checker::premises_of(
                self.target(),
                self.inputs.variable_names(),
                self.script.request,
            ),
            ..Verdict::plain(Role::Target, fingerprint, verdicts.epoch())
        };
        verdicts.remember(file, verdict, file.view().generation())
    }

    /// The new record, but for its status, its stamp and its outputs.
    fn record(&self) -> Record {
        let Script { plan, session, .. } = *self.script;
        let mut record = Record {
            sources: Sources::Listed(self.inputs.sources.clone()),
            run: Some(session.run.id().to_vec()),
            why: plan.reason.encode(),
            argument: Some(self.target().relative_to(plan.rule.folder)),
            timing: Some(Timing {
                took: self.inputs.own_time,
                ended: clock::now(),
            }),
            calls: self.inputs.calls.clone(),
            is_always: self.inputs.is_always,
            variables: self.inputs.variables.clone(),
            ..Record::default()
        };
        record.note_place(self.target().folder.path);
        record
    }

    fn failure_report(&self) -> failure::Report<'a> {
        let Script {
            process,
            reporter,
            session,
            ..
        } = *self.script;
        failure::Report {
            process,
            reporter,
            run: Some(&session.run),
        }
    }

    /// Prints the target's line, and under it what the script printed.
    fn print(&mut self, colour: Colour, remark: &str) {
        let Script {
            reporter,
            session,
            chain,
            ..
        } = *self.script;
        let heading = reporter.progress_line(colour, self.target(), chain.links.len(), remark);
        let may_have_printed = matches!(session.launcher.showing, None | Some(Showing::AtOnce));
        if may_have_printed || !heading.is_empty() || !self.held.is_empty() {
            session.run.journal.note_output();
        }
        std::mem::take(&mut self.held).print(reporter, &heading, "");
    }

    fn fail(&mut self, error: Error) {
        let Script {
            process,
            session,
            request,
            plan,
            chain,
            ..
        } = *self.script;
        let target = self.target();
        if !process.settings.has(Switch::KeepGoing) {
            session.stop(request);
        }
        self.slot = None;
        self.clean_up(State::Failed);
        let before = plan.state.found.fingerprint;
        let file = before
            .retake(target, process.settings.trust)
            .unwrap_or(before);
        let verdict = Verdict {
            has_run: true,
            ..Verdict::plain(Role::Failed, file, process.verdicts.epoch())
        };
        process
            .verdicts
            .remember(target, verdict, target.view().generation());
        // If the others cannot be told, they only run the script again.
        let _ = process.verdicts.share();
        let error = match error {
            Error::Reported => error,
            _ => Error::Failed(format!(
                "{target} failed: {}",
                error.message(&target.view().origin)
            )),
        };
        self.failure_report()
            .print(target, &error, chain, std::mem::take(&mut self.held));
    }

    /// Removes the temporaries of a build that came to nothing, and records it in `state`. If that
    /// fails too, the record still says `started`, which is as safe.
    fn clean_up(&self, state: State) {
        if let (Some(started), Ok(None)) = (&self.started, self.other_maker()) {
            if let Ok(record) = self.unfinished_record(state) {
                let _ = started.replace(&record, &[], self.script.session.durability());
            }
        }
        let _ = disk::remove(self.script.temporary(ScriptKind::Build(None)).path);
        for &extra in &self.inputs.extras {
            let _ = disk::remove(outputs::extra_temporary(extra).path);
        }
        self.target().view().invalidate();
    }

    /// The outputs stay as they are, and stay redo's if they were.
    fn unfinished_record(&self, state: State) -> Result<Record> {
        let before = &self.script.plan.state;
        let target = before.file;
        let trust = self.script.process.settings.trust;
        // What a script has left at `$1` must not pass for a source, or for someone's edit.
        let now = before.found.fingerprint.retake(target, trust)?;
        let is_as_before = before.found.ownership != Ownership::Uncertain
            && !before.found.fingerprint.shows_write(&now);
        let state = if is_as_before || !now.exists() {
            state
        } else {
            State::Started
        };

        let mut record = Record {
            status: state.into(),
            ..self.record()
        };
        record
            .outputs
            .extend(former_output(target.name, before.former(), false));
        if let Some(last) = before.own_record() {
            // A script that was cut short says little about how long a whole one takes.
            record.timing = last.timing;
            for output in last
                .outputs
                .iter()
                .filter(|output| output.name != target.name)
            {
                let extra = target.folder.resolve(&output.name)?;
                let found = Found::compare(extra, last, Some(output), [None, None], trust)?;
                record.outputs.extend(former_output(
                    &output.name,
                    found.former(Some(output)),
                    output.is_extra,
                ));
            }
        }
        Ok(record)
    }
}

/// A record's entry for a file that this build has not written, if an earlier one has.
fn former_output(name: &[u8], former: Option<Content>, is_extra: bool) -> Option<Output> {
    former.is_some().then(|| Output {
        name: name.to_vec(),
        former,
        is_extra,
        ..Output::default()
    })
}
