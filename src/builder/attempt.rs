//! One build of a target that is locked and has its job slot, from the script to the verdict.

use super::declarer::{Declarer, NamedFile};
use super::failure::{self, Complaint};
use super::fate::{self, Deeds, Stance};
use super::gate::Gate;
use super::inputs::Inputs;
use super::last_look::LastLook;
use super::places::Decider;
use super::script::{Ended, Script};
use super::session::{self, Session};
use super::success::Success;
use super::target_lock::{self, TargetLocks};
use super::{leftovers, outputs};
use crate::base::clock::{self, Nanos};
use crate::base::{fail, signal, Error, Result};
use crate::check::checker::Plan;
use crate::check::request::Request;
use crate::check::verdict::{Outcome, Role, Verdict};
use crate::check::verdicts;
use crate::check::{guesses, lost_records, members};
use crate::files::node::{Node, Route};
use crate::files::record::{Decline, Record, Relation, State};
use crate::files::started_record::StartedRecord;
use crate::files::store::{self, Stored};
use crate::files::{claim, lock, rule, view};
use crate::report::log;
use crate::report::messages::{self, Colour};
use crate::report::relay::Held;
use crate::report::status::{self, Event};
use crate::run::declaration::{Declaration, NamedBy};
use crate::run::jobserver::Slot;

pub enum Ending {
    Done(Outcome),
    /// Whatever was known about the target is old: someone else has had it meanwhile, or its
    /// script has declined it.
    CheckAgain,
    /// The script may have used these targets before they were rebuilt, as when only its depfile
    /// names them. Its output is dropped, and it runs once more.
    RunAgain(Vec<Node>),
    /// The target's script asked for another, which made this one as an extra output.
    MadeByOther,
    /// It is an extra output that its own rule has not written.
    LeftToMaker,
}

struct Attempt<'a> {
    plan: &'a Plan,
    target: Node,
    request: &'a Request<'a>,
    repeated_for: &'a [Node],
    session: &'a Session,
    /// `None` while `.redo` cannot be written, and once the commit has taken the record over.
    started: Option<StartedRecord>,
    /// The record that it replaced, whole, if the plan has only the head and may have to put it back.
    whole_record: Option<Stored>,
    stance: Stance,
    slot: Option<Slot<'a>>,
    locks: Box<TargetLocks>,
    /// When the script began, and what it has declared once it has ended.
    began: Nanos,
    inputs: Inputs,
    held: Held,
}

/// What it takes to run a target's script.
pub struct Rights<'a> {
    pub locks: Box<TargetLocks>,
    /// `None` in a serial run.
    pub slot: Option<Slot<'a>>,
}

/// `rule` is the verdict on the plan's rule. `repeated_for` has the targets for which earlier tries
/// ended in `RunAgain`.
pub fn run(
    plan: &Plan,
    rule: &Verdict,
    request: &Request,
    repeated_for: &[Node],
    gate: &Gate,
    rights: Rights,
) -> Result<Ending> {
    let target = plan.look.file;
    let Rights { locks, slot } = rights;
    if slot.is_some() {
        messages::debug(format_args!("took a token for {target}"));
    }
    let mut whole_record: Option<Stored> = None;
    let is_head = matches!(plan.look.records.own.record(), Some(it) if it.summary.is_some());
    if is_head && rule::is_catch_all(plan.rule) {
        whole_record = Some(Stored::read(target)?);
    }
    let mut attempt = Attempt {
        plan,
        target,
        request,
        repeated_for,
        session: session::open(plan.rule)?,
        started: None,
        whole_record,
        stance: Stance::Made,
        slot,
        locks,
        began: clock::now(),
        inputs: Inputs::default(),
        held: Held::default(),
    };
    if attempt.locks.in_tree.is_some() {
        attempt.mark_started()?;
        if attempt.started.is_none() {
            return Ok(Ending::CheckAgain);
        }
    }
    messages::debug(format_args!("building {}", plan.reason));
    let ending = attempt.build(rule, gate);
    let ending = ending.unwrap_or_else(|error| attempt.fail(&error));
    for &extra in &attempt.inputs.extras {
        claim::remove(extra);
    }
    let event = match ending {
        Ending::Done(Outcome::UpToDate(_)) | Ending::MadeByOther => Event::Built,
        _ => Event::Dropped,
    };
    status::tell(event, target);
    Ok(ending)
}

impl Attempt<'_> {
    /// Sets `started`, unless the record is no longer the one that was checked.
    fn mark_started(&mut self) -> Result<()> {
        let look = &self.plan.look;
        let mut stub = Record::default();
        let former = look.now.as_former(look.output(), self.target);
        if former.former_content.is_some() {
            stub.outputs.push(former);
        }
        self.started = StartedRecord::begin(self.target, &look.records.own, stub)?;
        if self.started.is_some() && !matches!(look.records.own, Stored::Nothing) {
            log::discard(self.target)?;
        }
        Ok(())
    }

    fn build(&mut self, of_rule: &Verdict, gate: &Gate) -> Result<Ending> {
        let (plan, target, rule) = (self.plan, self.target, self.plan.rule);
        let start = clock::now();
        let mut declarer = Declarer::new(target, rule, rule.folder);
        let named = NamedFile::new(rule, Route::default(), NamedBy::Script);
        declarer.add(&named, Relation::Rule, Some(of_rule))?;
        let mut last_look = LastLook::prepare(&plan.look)?;
        let script = Script {
            plan,
            request: self.request,
            session: self.session,
            started: self.started.as_ref(),
            job_file: &mut self.locks.job_file,
        };
        let mut ended = script.run(gate, &mut self.held)?;
        // What is left is mostly waiting for the disk, and the next script need not. After a
        // failure the slot is kept until the request is stopped.
        if ended.status.success() {
            self.slot = None;
        }
        self.stance = self.judge_stance(&ended)?;
        match self.stance {
            Stance::Declined => return self.decline(&ended),
            Stance::LeftToMaker => return self.leave_to_maker(),
            Stance::Made | Stance::Slip => {}
        }

        self.began = ended.began;
        last_look.began = ended.began;
        let of_rule = declarer.files.into_iter().map(Declaration::File);
        let declarations = of_rule.chain(ended.declarations.drain(..)).collect();
        self.inputs = Inputs::gather(plan, declarations, &last_look)?;
        if !matches!(plan.look.record(), Some(it) if it.status.state == State::Done) {
            lost_records::search(&self.inputs.source_files);
        }
        if let Some(ending) = self.come_to_nothing(&ended)? {
            return Ok(ending);
        }
        let ending = self.finish(&ended)?;
        guesses::share_verdicts()?;
        self.print(Colour::Green, &(clock::seconds(clock::now() - start) + "s"));
        failure::advise_on_cutoff(plan, &self.inputs.record, &self.request.chain());
        Ok(ending)
    }

    /// How the build ends if the script's outputs are not to be used: it was stopped, or has to be
    /// repeated, or has failed.
    fn come_to_nothing(&mut self, ended: &Ended) -> Result<Option<Ending>> {
        // A script that was told to stop may have stopped halfway, whatever its status says.
        if self.inputs.is_stopped || signal::received().is_some() {
            self.clean_up(State::Stopped);
            self.print_if_it_spoke("stopped");
            return Ok(Some(Ending::Done(Outcome::Stopped)));
        }
        // Even a failure may come of that.
        let mut too_early = std::mem::take(&mut self.inputs.read_too_early);
        too_early.extend(self.replaced_folder());
        too_early.retain(|file| !self.repeated_for.contains(file));
        if let Some(file) = too_early.first() {
            self.clean_up(State::Stopped);
            let remark = format!("to be repeated, as {file} was rebuilt meanwhile");
            self.print(Colour::Yellow, &remark);
            return Ok(Some(Ending::RunAgain(too_early)));
        }
        if !ended.status.success() {
            // With advice to give, even a failure that it only passes on is worth a word.
            if fate::may_be_a_source(self.plan) {
                self.inputs.failed.clear();
            }
            return Err(failure::of_script(self.plan, ended.status, &self.inputs.failed).into());
        }
        if let Some(extra) = self.inputs.circular_extra {
            fail!(
                "{extra} cannot be both an input and an output of {}",
                self.plan.rule
            );
        }
        Ok(None)
    }

    /// The folder output around the target, if asking for a member has had it replaced, `$3` and all.
    fn replaced_folder(&self) -> Option<Node> {
        let mut dependencies = self.inputs.record.dependencies();
        let has_member = dependencies.any(|it| it.relation == Relation::Member);
        if !has_member || self.started.as_ref()?.is_in_place() {
            return None;
        }
        members::rebuilt_around(self.target)
    }

    fn judge_stance(&self, ended: &Ended) -> Result<Stance> {
        if self.started.is_none() || self.other_maker()?.is_some() {
            return Ok(Stance::Made);
        }
        let deeds = Deeds {
            has_succeeded: ended.status.success(),
            has_written: ended.has_written_in_place || outputs::has_any(self.target, &ended.stdout),
            declarations: &ended.declarations,
        };
        Ok(fate::stance(self.plan, &deeds))
    }

    /// The target's record from before the script.
    fn record_before(&self) -> Option<&Record> {
        self.whole_record
            .as_ref()
            .unwrap_or(&self.plan.look.records.own)
            .record()
    }

    /// The file stays, as one that has lost its rule. A script that was killed has not said so.
    fn decline(&mut self, ended: &Ended) -> Result<Ending> {
        let is_heard = ended.status.code().is_some() && signal::received().is_none();
        let mut record = self.record_before().cloned().unwrap_or_default();
        if is_heard {
            record.decline = Some(Decline {
                text: rule::text(self.plan.rule)?,
                has_failed: !ended.status.success(),
            });
        }
        leftovers::remove_temporaries(self.target, &[]);
        if let Some(started) = self.started.take() {
            leftovers::put_back(self.target, &started, Some(&record))?;
        }
        if !is_heard {
            fail!("{} was cut short", self.plan.rule);
        }
        self.print_if_it_spoke("declined");
        Ok(Ending::CheckAgain)
    }

    fn leave_to_maker(&mut self) -> Result<Ending> {
        if let Some(started) = self.started.take() {
            leftovers::put_back(self.target, &started, self.record_before())?;
        }
        self.print_if_it_spoke("declined");
        Ok(Ending::LeftToMaker)
    }

    /// Puts the outputs of a script that has succeeded in place.
    fn finish(&mut self, ended: &Ended) -> Result<Ending> {
        let (plan, target) = (self.plan, self.target);
        let has_extras = !self.inputs.extras.is_empty();
        let is_maker = has_extras || !plan.look.records.other_outputs()?.is_empty();
        if self.started.is_none() {
            if !(is_maker
                || outputs::has_any(target, &ended.stdout)
                || plan.look.now.owner.is_redo())
            {
                return self.success(ended).leave_unrecorded().map(Ending::Done);
            }
            // The script may have made the folder writable.
            self.locks.in_tree = target_lock::take_in_tree(target, self.session.run)?;
            if self.locks.in_tree.is_some() {
                self.mark_started()?;
            }
            if self.started.is_none() {
                fail!("another run has built it meanwhile, or has begun to");
            }
        }

        let new = outputs::collect(plan, &ended.stdout)?;
        self.restore_maker()?;
        match self.other_maker()? {
            Some(maker) if new.exists() || has_extras => {
                return Err(outputs::two_makers(target, maker, target))
            }
            Some(_) => return Ok(Ending::MadeByOther),
            None => {}
        }
        if !new.exists() {
            outputs::warn_of_strays(plan, &self.inputs.depfiles, self.began);
        }
        let decider = Decider {
            plan,
            record: &self.inputs.record,
            ended,
        };
        let main = decider.main(new)?;
        // An extra output may be passing from one maker to another, so makers commit one at a time.
        let take_turn = || lock::wait_for(&self.session.run.file("extras"));
        let _alone = is_maker.then(take_turn).transpose()?;
        let mut all = decider.extras(&self.inputs.extras, main.action)?;
        all.insert(0, main);
        let started = self.started.take();
        self.success(ended).commit(started, all).map(Ending::Done)
    }

    fn success<'a>(&'a self, ended: &'a Ended) -> Success<'a> {
        Success {
            plan: self.plan,
            request: self.request,
            run: self.session.run,
            inputs: &self.inputs,
            ended,
        }
    }

    /// Starting this script replaced the target's record, which may have pointed to a maker. If that
    /// maker is up to date and still lists the target as an extra output, the pointer is put back.
    fn restore_maker(&self) -> Result<()> {
        let maker = self.plan.look.records.writer();
        if maker == self.target || !matches!(&self.started, Some(it) if it.is_in_place()) {
            return Ok(());
        }
        let is_up_to_date = matches!(verdicts::holding(maker), Some(of) if of.role == Role::Target);
        let (name, stored) = (maker.name_for(self.target), Stored::read_head(maker)?);
        let output = stored.record().and_then(|record| record.output(&name));
        if is_up_to_date && matches!(output, Some(output) if output.is_extra) {
            store::point_to_maker(self.target, maker)?;
        }
        Ok(())
    }

    /// The target that has made this one as an extra output, while the script ran.
    fn other_maker(&self) -> Result<Option<Node>> {
        match &self.started {
            Some(it) if !it.is_in_place() => Stored::read(self.target)?.maker(self.target),
            _ => Ok(None),
        }
    }

    /// Prints the target's line, and under it what the script printed.
    fn print(&mut self, colour: Colour, remark: &str) {
        let launcher = &self.session.launcher;
        let is_terse = launcher.inherited.is_terse && messages::is_terminal();
        let mut heading = String::new();
        if !is_terse || !self.held.tail.is_empty() {
            let depth = self.request.chain().links.len();
            heading = messages::progress_line(colour, self.target, depth, remark);
        }
        if launcher.showing.is_none() {
            // Nobody knows how much the script has printed.
            messages::count_rows(1);
        }
        self.held.print(&heading, "");
    }

    fn print_if_it_spoke(&mut self, remark: &str) {
        if !self.held.tail.is_empty() {
            self.print(Colour::Yellow, remark);
        }
    }

    fn fail(&mut self, error: &Error) -> Ending {
        let (target, look) = (self.target, &self.plan.look);
        self.request.stop_after_failure();
        self.slot = None;
        self.clean_up(State::Failed);
        let now = look.records.compare(None);
        let file = now.map_or(look.now.fingerprint, |it| it.fingerprint);
        let mut verdict = Verdict::new(Role::Failed, file).after_run();
        guesses::mark(&mut verdict, self.request);
        verdicts::remember(target, verdict, view::generation());
        match error {
            Error::Reported => self.print_if_it_spoke("error"),
            _ => {
                let complaint = Complaint {
                    message: format!("{target} failed: {}", view::describe(error)),
                    may_be_a_source: fate::may_be_a_source(self.plan),
                };
                failure::report(target, &complaint, &self.request.chain(), &mut self.held);
            }
        }
        // If the others cannot be told, they only run the script again.
        let _ = guesses::share_verdicts();
        Ending::Done(Outcome::Failed(target))
    }

    /// Removes the temporaries of a build that came to nothing, and records it in `state`. If that
    /// fails too, the record still says `started`, which is as safe.
    fn clean_up(&self, state: State) {
        if let (Some(started), Ok(None)) = (&self.started, self.other_maker()) {
            let _ = self.leave_record(started, state);
        }
        leftovers::remove_temporaries(self.target, &self.inputs.extras);
        view::invalidate();
    }

    fn leave_record(&self, started: &StartedRecord, state: State) -> Result<()> {
        let look = &self.plan.look;
        if self.stance == Stance::Slip || leftovers::is_still_extra(look)? {
            return leftovers::put_back(self.target, started, self.record_before());
        }
        let declared = self.inputs.new_record(self.plan, self.session.run);
        let mut record = leftovers::unfinished_record(look, declared, state)?;
        if state == State::Failed {
            record.failed_ahead = failure::ahead_of(self.target, &self.request.chain(), self.began);
        }
        started.replace(&record, store::ALONE).map(drop)
    }
}
