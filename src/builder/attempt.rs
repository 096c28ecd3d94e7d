//! One build of a target that is locked and has its job slot, from the script to the verdict.

use super::declarer::{Declarer, NamedFile};
use super::gate::{more_are_coming, Gate};
use super::inputs::Inputs;
use super::last_look::LastLook;
use super::outputs::{self, Action, NewOutput, Part};
use super::script::{self, Ended, Script};
use super::session::{self, Session};
use super::target_lock::{self, TargetLocks};
use super::{commit, failure};
use crate::base::clock::{self, Nanos, SECOND};
use crate::base::{disk, fail, random, signal, Error, Result};
use crate::check::checker::{self, Plan};
use crate::check::ownership::{Found, Ownership};
use crate::check::request::Request;
use crate::check::verdicts::{self, Outcome, Role, Verdict};
use crate::check::{classify, lost_records, variables};
use crate::files::fingerprint::{Content, Fingerprint, Kind};
use crate::files::node::{Node, Route};
use crate::files::record::{Record, Relation, State, Status, Timing};
use crate::files::store::{self, StartedRecord, Stored};
use crate::files::sync::{MayWait, AT_ONCE};
use crate::files::{lock, rule, view};
use crate::report::log;
use crate::report::messages::{self, Colour};
use crate::report::relay::Held;
use crate::report::status::{self, Event};
use crate::run::declaration::Declaration;
use crate::run::jobserver::Slot;

/// A script this quick takes hardly longer than its syncs, so it is worth waiting to share them.
const QUICK: Nanos = SECOND / 50;

pub enum Ending {
    Done(Outcome),
    /// Whatever was known about the target is old: someone else has had it meanwhile, or its
    /// script has declined it.
    CheckAgain,
    /// The script may have read a target before that was rebuilt, as only its depfile names it. Its
    /// output is dropped, and it runs once more.
    RunAgain,
    /// The target's script asked for another, which made this one as an extra output.
    MadeByOther,
}

struct Attempt<'a> {
    plan: &'a Plan,
    target: Node,
    request: &'a Request<'a>,
    is_repeat: bool,
    session: &'a Session,
    /// `None` while `.redo` cannot be written, and once the commit has taken the record over.
    started: Option<StartedRecord>,
    slot: Option<Slot<'a>>,
    locks: Box<TargetLocks>,
    /// When the script began, and what it has declared once it has ended.
    began: Nanos,
    inputs: Inputs,
    held: Held,
}

/// `rule` is the verdict on the plan's rule. `is_repeat` says that the last try ended in `RunAgain`.
pub fn run(
    plan: &Plan,
    rule: &Verdict,
    request: &Request,
    is_repeat: bool,
    gate: &Gate,
    rights: (Box<TargetLocks>, Option<Slot>),
) -> Result<Ending> {
    let (target, (locks, slot)) = (plan.state.file, rights);
    if slot.is_some() {
        messages::debug(format_args!("took a token for {target}"));
    }
    // A script may decline a file whose rule is gone, and then its record is put back.
    let may_be_declined = classify::has_lost_its_rule(&plan.state);
    let before = may_be_declined.then(|| Stored::read(target)).transpose()?;
    let mut attempt = Attempt {
        plan,
        target,
        request,
        is_repeat,
        session: session::open(plan.rule)?,
        started: None,
        slot,
        locks,
        began: clock::now(),
        inputs: Inputs::default(),
        held: Held::default(),
    };
    if attempt.locks.in_tree.is_some() && !attempt.mark_started()? {
        return Ok(Ending::CheckAgain);
    }
    messages::debug(format_args!("building {}", plan.reason));
    let before = before.as_ref().and_then(Stored::record);
    let ending = attempt.build(rule, gate, before);
    let ending = ending.unwrap_or_else(|error| attempt.fail(&error));
    let event = match ending {
        Ending::Done(Outcome::UpToDate(_)) | Ending::MadeByOther => Event::Built,
        _ => Event::Dropped,
    };
    status::tell(event, target);
    Ok(ending)
}

impl Attempt<'_> {
    /// False if the record is no longer the one that was checked.
    fn mark_started(&mut self) -> Result<bool> {
        let state = &self.plan.state;
        let mut stub = Record::default();
        let former = state.found.as_former(state.output(), self.target);
        stub.outputs.extend(former.former.map(|_| former));
        self.started = StartedRecord::begin(self.target, &state.stored, stub)?;
        if self.started.is_some() && !matches!(state.stored, Stored::Nothing) {
            log::discard(self.target)?;
        }
        Ok(self.started.is_some())
    }

    /// `before` is the record to put back if the script declines the target.
    fn build(&mut self, of_rule: &Verdict, gate: &Gate, before: Option<&Record>) -> Result<Ending> {
        let (plan, target, rule, start) = (self.plan, self.target, self.plan.rule, clock::now());
        let mut declarer = Declarer::new(target, rule, rule.folder);
        let named = NamedFile::new(rule, Route::default(), false);
        declarer.add(&named, Relation::Rule, Some(of_rule))?;
        let mut last_look = LastLook::prepare(target, plan.state.own_record())?;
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
        if let Some(before) = before.filter(|_| self.has_declined(&ended)) {
            return self.decline(before.clone(), ended.status.code().is_none());
        }

        (self.began, last_look.began) = (ended.began, ended.began);
        let of_rule = declarer.files.into_iter().map(Declaration::File);
        let declarations = of_rule.chain(ended.declarations.drain(..)).collect();
        self.inputs = Inputs::gather(plan, declarations, &last_look)?;
        if !matches!(plan.state.own_record(), Some(it) if it.status.state == State::Done) {
            lost_records::search(&self.inputs.source_files);
        }
        // A script that was told to stop may have stopped halfway, whatever its status says.
        if self.inputs.is_stopped || signal::received().is_some() {
            self.clean_up(State::Stopped);
            self.print_if_it_spoke("stopped");
            return Ok(Ending::Done(Outcome::Stopped));
        }
        if !ended.status.success() {
            return Err(failure::of_script(plan, ended.status, &self.inputs.failed).into());
        }
        if let Some(extra) = self.inputs.circular_extra {
            fail!("{extra} cannot be both an input and an output of {rule}");
        }
        if let Some(file) = self.inputs.read_too_early.filter(|_| !self.is_repeat) {
            self.clean_up(State::Stopped);
            let remark = format!("to be repeated, as {file} was rebuilt meanwhile");
            self.print(Colour::Yellow, &remark);
            return Ok(Ending::RunAgain);
        }
        let ending = self.finish(&ended)?;
        verdicts::share()?;
        self.print(Colour::Green, &(clock::seconds(clock::now() - start) + "s"));
        failure::advise_on_cutoff(plan, &self.inputs.record, &self.request.chain());
        Ok(ending)
    }

    /// A `default.do` does not claim a file if it declares nothing, and fails or writes nothing. Nor
    /// does the rule of an extra output that writes nothing, as it only asks for the maker.
    fn has_declined(&self, ended: &Ended) -> bool {
        let is_silent = ended.declarations.is_empty() && rule::is_catch_all(self.plan.rule);
        let claims = |it: &Declaration| matches!(it, Declaration::Extra(_) | Declaration::Stopped);
        // A maker that has found another rule has let the file go.
        let maker = Some(self.plan.state.writer()).filter(|&it| it != self.target);
        let has_no_rule = |it: Node| verdicts::latest(it).map(|it| it.role) != Some(Role::Target);
        let only_asks = maker.map_or(false, has_no_rule) && !ended.declarations.iter().any(claims);
        let has_declined = match ended.status.success() {
            true => (is_silent || only_asks) && !outputs::has_any(self.target, &ended.stdout),
            false => is_silent,
        };
        has_declined && self.started.is_some() && matches!(self.other_maker(), Ok(None))
    }

    /// The file stays, as one that has lost its rule. A script that `was_killed` has not said so.
    fn decline(&mut self, mut record: Record, was_killed: bool) -> Result<Ending> {
        let is_unheard = was_killed || signal::received().is_some();
        let text = classify::text_of_rule(self.plan.rule);
        record.unclaimed_by = text.ok().filter(|_| !is_unheard);
        disk::remove(script::temporary(self.target).path)?;
        if let Some(started) = self.started.take() {
            started.replace(&record, store::ALONE)?;
        }
        if record.unclaimed_by.is_none() {
            fail!("{} was cut short", self.plan.rule);
        }
        self.print_if_it_spoke("declined");
        Ok(Ending::CheckAgain)
    }

    /// Puts the outputs of a script that has succeeded in place.
    fn finish(&mut self, ended: &Ended) -> Result<Ending> {
        let (plan, target) = (self.plan, self.target);
        let has_extras = !self.inputs.extras.is_empty();
        let is_maker = has_extras || !outputs::earlier_extras(&plan.state)?.is_empty();
        if self.started.is_none() {
            let has_output = outputs::has_any(target, &ended.stdout);
            if !(has_output || is_maker || plan.state.found.ownership.is_redos()) {
                let stamp = self.stamp(&Fingerprint::ABSENT, Part::Main);
                let found = plan.state.compare(None)?;
                return Ok(Ending::Done(self.conclude(&found, stamp, false)));
            }
            // The script may have made the folder writable.
            self.locks.in_tree = target_lock::take_in_tree(target, self.session.run)?;
            if self.locks.in_tree.is_none() || !self.mark_started()? {
                fail!("another run has built it meanwhile, or has begun to");
            }
        }

        let new = outputs::collect(plan, &ended.stdout)?;
        self.restore_maker()?;
        match self.other_maker()? {
            Some(maker) if new.fingerprint.exists() || has_extras => {
                return Err(outputs::two_makers(target, maker, target))
            }
            Some(_) => return Ok(Ending::MadeByOther),
            None => {}
        }
        let main = outputs::main(plan, new)?;
        // An extra output may be passing from one maker to another, so makers commit one at a time.
        let take_turn = || lock::wait_for(&self.session.run.file("extras"));
        let _alone = is_maker.then(take_turn).transpose()?;
        let mut all = vec![main];
        all.append(&mut outputs::extras(plan, &self.inputs.extras)?);
        self.commit(all, ended.duration).map(Ending::Done)
    }

    /// Starting this script replaced the target's record, which may have pointed to a maker. If that
    /// maker is up to date and still lists the target as an extra output, the pointer is put back.
    fn restore_maker(&self) -> Result<()> {
        let maker = self.plan.state.writer();
        if maker == self.target || !matches!(&self.started, Some(it) if it.is_in_place()) {
            return Ok(());
        }
        let is_up_to_date = matches!(verdicts::recall(maker), Some(of) if of.role == Role::Target);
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

    /// `outputs` begins with the target's own.
    fn commit(&mut self, mut outputs: Vec<NewOutput>, took: Nanos) -> Result<Outcome> {
        let is_maker = outputs.len() > 1;
        for output in &mut outputs {
            let is_edit = output.action == Action::KeepEdit;
            let stays = if is_edit { &output.old } else { &output.new };
            output.stamp = self.stamp(&stays.fingerprint, output.part);
            output.keep_dates(self.began);
        }
        let mut record = self.record();
        // A maker holds the others up.
        let is_quick = took < QUICK && !is_maker;
        let wait: MayWait = if is_quick { more_are_coming } else { AT_ONCE };
        let (took, ended) = ((took - self.inputs.waited).max(0), clock::now());
        (record.stamp, record.timing) = (outputs[0].stamp, Some(Timing { took, ended }));
        if let Some(started) = self.started.take() {
            commit::publish(self.target, &started, record, &outputs, wait)?;
        }
        view::invalidate();

        let mut outcome = Outcome::Stopped;
        for output in outputs.into_iter().rev() {
            let is_kept = output.action == Action::KeepEdit;
            if output.part == Part::Main || !(is_kept || output.part == Part::DroppedExtra) {
                let is_unchanged = output.new.fingerprint.is_like(&output.old.fingerprint);
                let stamp = output.stamp;
                outcome = self.conclude(&commit::found_after(output)?, stamp, is_unchanged);
            }
        }
        Ok(outcome)
    }

    /// What dependants are to compare instead of an `output`. No output says nothing by its content,
    /// and nor does a marker, so each of their builds gets a stamp of its own.
    fn stamp(&self, output: &Fingerprint, part: Part) -> Option<Content> {
        let record = &self.inputs.record;
        let is_empty = output.kind() == Kind::File && output.stat.size == 0;
        let is_virtual = !output.exists() && part == Part::Main;
        if record.stamp.is_none() && (is_virtual || (is_empty && !record.is_always)) {
            let unique = random::unique_name();
            return Some(Content::of(Kind::OneBuild, unique.as_bytes()));
        }
        record.stamp.filter(|_| is_empty || part == Part::Main)
    }

    fn conclude(&self, output: &Found, stamp: Option<Content>, is_unchanged: bool) -> Outcome {
        let mut verdict = Verdict::new(Role::Target, output.fingerprint, true);
        verdict.is_unchanged = is_unchanged;
        verdict.asks_for_cutoff = self.inputs.record.asks_for_cutoff();
        verdict.premises = variables::premises(self.target, &self.inputs.variables, self.request);
        let verdict = checker::verdict_on(output, stamp, &verdict);
        Outcome::UpToDate(verdicts::remember(output.file, verdict, view::generation()))
    }

    /// The new record, but for what only the script's success decides.
    fn record(&self) -> Record {
        let mut record = self.inputs.record.clone();
        record.run = Some(self.session.run.id().to_vec());
        record.why = self.plan.reason.encode();
        record.argument = Some(self.target.relative_to(self.plan.rule.folder));
        record.note_place(self.target.folder.path);
        record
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
        let (target, state) = (self.target, &self.plan.state);
        self.request.stop_after_failure();
        self.slot = None;
        self.clean_up(State::Failed);
        let now = state.compare(None);
        let file = now.map_or(state.found.fingerprint, |it| it.fingerprint);
        let verdict = Verdict::new(Role::Failed, file, true);
        verdicts::remember(target, verdict, view::generation());
        match error {
            Error::Reported => self.print_if_it_spoke("error"),
            _ => {
                let message = format!("{target} failed: {}", view::describe(error));
                failure::report(target, &message, &self.request.chain(), &mut self.held);
            }
        }
        // If the others cannot be told, they only run the script again.
        let _ = verdicts::share();
        Ending::Done(Outcome::Failed(target))
    }

    /// Removes the temporaries of a build that came to nothing, and records it in `state`. If that
    /// fails too, the record still says `started`, which is as safe.
    fn clean_up(&self, state: State) {
        if let (Some(started), Ok(None)) = (&self.started, self.other_maker()) {
            let record = self.unfinished_record(state);
            let _ = record.and_then(|record| started.replace(&record, store::ALONE));
        }
        let _ = disk::remove(script::temporary(self.target).path);
        for &extra in &self.inputs.extras {
            let _ = disk::remove(outputs::extra_temporary(extra).path);
        }
        view::invalidate();
    }

    /// The outputs stay as they are, and stay redo's if they were.
    fn unfinished_record(&self, state: State) -> Result<Record> {
        let (target, before) = (self.target, &self.plan.state);
        // What a script has left at `$1` must not pass for a source, or for someone's edit.
        let then = &before.found;
        let now = before.compare(Some(&then.fingerprint))?.fingerprint;
        let is_sure = then.ownership != Ownership::Uncertain;
        let is_harmless = !now.exists() || (is_sure && then.fingerprint.content == now.content);

        let mut record = self.record();
        record.stamp = None;
        record.status = Status::from(if is_harmless { state } else { State::Started });
        if state == State::Failed {
            record.failed_ahead = failure::ahead_of(target, &self.request.chain(), self.began);
        }
        record.outputs.push(then.as_former(before.output(), target));
        if let Some(last) = before.own_record() {
            // A script that was cut short says little about how long a whole one takes.
            record.timing = last.timing;
            // Nothing else says that these are targets, and the script may not have come to them.
            if let Some(first) = record.calls.first_mut() {
                let unrecorded = store::unrecorded_targets(target, last);
                first.dependencies.extend(unrecorded);
            }
            for output in last.other_outputs(target.name) {
                let found = Found::of_output(target, last, output)?;
                record.outputs.push(found.as_former(Some(output), target));
            }
        }
        record.outputs.retain(|output| output.former.is_some());
        Ok(record)
    }
}
