//! One build of a locked target, from its job slot to its verdict.

use crate::base::error::{fail, Error, Fault, Result};
use crate::build::commit::Commit;
use crate::build::depend::{Declaration, Summary};
use crate::check::ask::Ask;
use crate::check::check::Plan;
use crate::check::claim::{Claim, Hold};
use crate::check::engine::Engine;
use crate::files::fingerprint::{Content, Print};
use crate::run::cycle::Chain;
use crate::run::job::Job;
use crate::run::jobserver::Slot;
use crate::run::lock::Lock;

use crate::build::output::{self, Output, Part};
use crate::build::script::Script;
use crate::build::site::Site;
use crate::files::record::{Lines, State, Tag};
use crate::files::store::{Mark, Stored};
use crate::files::sync::Durability;
use crate::files::tree::{self, Node, Trail};
use crate::files::verdict::{Outcome, Role, Verdict};
use crate::report::status::Event;
use crate::run::settings::Switch;
use crate::{base::clock, base::disk, base::signal, build::failure, report::log};
use std::fs::File;

/// A script this quick takes hardly longer than its syncs, so it is worth waiting to share them.
const QUICK: clock::Nanos = clock::SECOND / 50;

pub enum End {
    Outcome(Outcome),
    /// The record changed before the script could start.
    Overtaken,
    /// The script asked for a target that has made this one as an extra output.
    MadeByOther,
}

pub struct Attempt<'a> {
    pub engine: &'static Engine,
    pub site: &'static Site,
    pub ask: &'a Ask,
    pub chain: &'a Chain,
    pub plan: &'a Plan,
    /// The rule's file as it is before the script starts.
    pub rule: Print,
    pub trace: bool,
    pub lock: &'a Lock,
}

impl Attempt<'_> {
    fn target(&self) -> Node {
        self.plan.claim.file
    }

    pub fn run(&self, mut job: Job) -> Result<End> {
        let (engine, claim, target) = (self.engine, &self.plan.claim, self.target());
        let slot = self
            .site
            .pool
            .as_ref()
            .map(|pool| pool.acquire(|| self.ask.is_cancelled()))
            .transpose()?
            .flatten();
        if self.ask.is_cancelled() {
            return Ok(End::Outcome(Outcome::Skipped));
        }
        slot.iter().for_each(|_| {
            engine
                .progress
                .debug(format_args!("took a token for {target}"))
        });
        let mut stub = Lines::default();
        if let Some(former) = claim.former().filter(|_| claim.own_record().is_none()) {
            stub.push_content(Tag::Former, former, target.name);
        }
        let lines = claim.own_record().map_or(&stub, |record| &record.lines);
        let mark = match Mark::set(target, &claim.stored, lines, engine.settings.durability())? {
            Some(mark) => mark,
            None => return Ok(End::Overtaken),
        };
        engine
            .progress
            .debug(format_args!("building {}", self.plan.why));
        self.site.tell(Event::Started);
        let result = engine.crew.working(|| self.marked(&mark, &mut job, slot));
        self.site.tell(Event::Finished);
        tree::disturb();
        let (role, file, stamp) = match &result {
            Ok(None) => return Ok(End::MadeByOther),
            Ok(Some((file, stamp))) => (Role::Target, *file, *stamp),
            Err(_) => (
                Role::Failure,
                self.observe_target().unwrap_or(claim.print),
                None,
            ),
        };
        let verdict = Verdict {
            role,
            file,
            stamp,
            epoch: engine.memory.epoch(),
            ran: true,
        };
        engine.memory.remember(target, verdict, tree::age(), true);
        match result.and(engine.memory.share()) {
            Ok(()) => Ok(End::Outcome(verdict.into())),
            Err(error) if error.fault() == Fault::Reported => Err(error),
            Err(error) => fail!("{target} failed: {}", error.message()),
        }
    }

    fn observe_target(&self) -> Result<Print> {
        self.plan.claim.look_again(self.engine.settings.trust)
    }

    /// The target's file and stamp; none if another script has made it.
    fn marked(
        &self,
        mark: &Mark,
        job: &mut Job,
        mut slot: Option<Slot>,
    ) -> Result<Option<(Print, Option<Content>)>> {
        let (engine, plan, target, started) = (self.engine, self.plan, self.target(), clock::now());
        let mut summary = Summary::default();
        let mut turn: Option<File> = None;
        let produced = self.produce(mark, job, &mut slot, &mut summary, &mut turn);
        if produced.is_err() && !engine.settings.has(Switch::KeepGoing) {
            self.ask.cancel();
        }
        drop(slot);
        let durability = match engine.settings.durability() {
            Durability::Synced if clock::now() - started < QUICK && turn.is_none() => {
                Durability::Shared(&engine.crew)
            }
            durability => durability,
        };
        let commit = Commit {
            engine,
            plan,
            mark,
            run_id: self.site.run.id(),
            summary: &summary,
            durability,
        };
        let result = match produced {
            Ok(outputs) if outputs.is_empty() => Ok(None),
            Ok(outputs) => commit.success(&outputs).map(Some),
            Err(error) => {
                // If this fails too the record stays marked, which is as safe.
                let _ = self.maker(mark).and_then(|maker| {
                    maker.map_or_else(|| commit.failure(self.failed_state()), |_| Ok(()))
                });
                Err(error)
            }
        };
        match result {
            Ok(_) => engine
                .progress
                .finished(target, self.chain.0.len(), clock::now() - started),
            Err(_) => {
                let extras = summary
                    .extras
                    .iter()
                    .map(|&extra| output::temporary(extra, Part::Dropped));
                for temporary in extras.chain([output::temporary(target, Part::Main)]) {
                    let _ = disk::remove(&temporary);
                }
            }
        }
        result
    }

    /// Runs the script. The outputs begin with the target's own, and are none if another script has made that.
    fn produce(
        &self,
        mark: &Mark,
        job: &mut Job,
        slot: &mut Option<Slot>,
        summary: &mut Summary,
        turn: &mut Option<File>,
    ) -> Result<Vec<Output>> {
        let Attempt {
            engine,
            site,
            chain,
            plan,
            trace,
            lock,
            ..
        } = *self;
        let (target, rule) = (self.target(), plan.rule);
        let mut about_rule = Declaration::new(engine, target, rule.folder);
        about_rule.add(Tag::Rule, rule, &Trail::default(), &self.rule)?;
        disk::remove(&output::temporary(target, Part::Main))?;
        if !matches!(plan.claim.stored, Stored::Nothing) {
            log::discard(target)?;
        }
        engine.memory.share()?;
        let ending = Script {
            engine,
            site,
            target,
            rule,
            chain,
            trace,
            lock,
            mark,
        }
        .run(job);
        tree::disturb();
        let (status, declared) = ending?;
        // What is left is mostly waiting for the disk, and the next script need not. A failure must stop it first.
        if status.success() {
            *slot = None;
        }
        *summary = Summary::new(engine, target, &about_rule.lines, &declared)?;
        // A script that was told to stop may have stopped halfway, whatever it says.
        if signal::received().is_some() {
            return Err(Error::reported());
        }
        if !status.success() {
            return Err(failure::of_script(
                engine,
                rule,
                status,
                summary.ends_in_failure,
            ));
        }
        if let Some(extra) = summary.circular {
            fail!("{extra} cannot be both an input and an output of {rule}");
        }
        let new = output::collect(engine, plan, lock)?;
        match self.maker(mark)? {
            Some(maker) if new.exists() || !summary.extras.is_empty() => {
                Err(output::two_makers(target, maker, target))
            }
            Some(_) => Ok(Vec::new()),
            None => {
                let main = Output::main(engine, plan, self.observe_target()?, new)?;
                // An extra output may be passing from one maker to another, so makers commit one at a time.
                if !summary.extras.is_empty() || !output::earlier_extras(plan)?.is_empty() {
                    *turn = Some(site.run.take_turn("extras")?);
                }
                let mut outputs = Output::extras(engine, plan, &summary.extras)?;
                outputs.insert(0, main);
                Ok(outputs)
            }
        }
    }

    /// The target that has claimed this one while the script ran.
    fn maker(&self, mark: &Mark) -> Result<Option<Node>> {
        if mark.stands() {
            return Ok(None);
        }
        Claim::maker_of(self.target(), &Stored::read(self.target())?)
    }

    /// What a script has left at `$1` must not pass for a source, or for someone's edit.
    fn failed_state(&self) -> State {
        let claim = &self.plan.claim;
        match self.observe_target() {
            Ok(now) if !now.exists() => State::Failed,
            Ok(now) if claim.hold != Hold::Suspect && !output::was_written(&claim.print, &now) => {
                State::Failed
            }
            _ => State::Started,
        }
    }
}
