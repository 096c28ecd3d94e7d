//! A build that has succeeded: from its outputs to its record and its verdicts.

use super::commit;
use super::fate::{Action, Part};
use super::gate::more_are_coming;
use super::inputs::Inputs;
use super::outputs::NewOutput;
use super::script::Ended;
use crate::base::clock::{self, Nanos, SECOND};
use crate::base::{random, Result};
use crate::check::checker::{self, Plan};
use crate::check::ownership::Found;
use crate::check::request::Request;
use crate::check::verdict::{Outcome, Role, Verdict};
use crate::check::{guesses, variables, verdicts};
use crate::files::fingerprint::{Content, Fingerprint, Imprint, Kind};
use crate::files::record::{Record, SetAbove, Timing};
use crate::files::started_record::StartedRecord;
use crate::files::sync::{MayWait, AT_ONCE};
use crate::files::view;
use crate::run::run_folder::RunFolder;

/// A script this quick takes hardly longer than its syncs, so it is worth waiting to share them.
const QUICK: Nanos = SECOND / 50;

pub struct Success<'a> {
    pub plan: &'a Plan,
    pub request: &'a Request<'a>,
    pub run: &'a RunFolder,
    pub inputs: &'a Inputs,
    pub ended: &'a Ended,
}

impl Success<'_> {
    /// For a script with no output, where `.redo` cannot be written.
    pub fn leave_unrecorded(&self) -> Result<Outcome> {
        let imprint = Imprint {
            stamp: self.stamp(&Fingerprint::ABSENT, Part::Main),
            edition: 0,
        };
        Ok(conclude(
            &self.plan.look.records.compare(None)?,
            imprint,
            &self.verdict(),
        ))
    }

    /// `outputs` begins with the target's own.
    pub fn commit(
        &self,
        started: Option<StartedRecord>,
        mut outputs: Vec<NewOutput>,
    ) -> Result<Outcome> {
        for output in &mut outputs {
            let is_edit = output.action == Action::KeepEdit;
            let stays = if is_edit { &output.old } else { &output.new };
            output.stamp = self.stamp(&stays.fingerprint, output.part);
            output.keep_dates(self.ended.began);
        }
        // A maker holds the others up.
        let is_quick = self.ended.duration < QUICK && outputs.len() == 1;
        let wait: MayWait = if is_quick { more_are_coming } else { AT_ONCE };
        if let Some(started) = started {
            commit::publish(
                self.plan.look.file,
                &started,
                self.record(&outputs),
                &outputs,
                wait,
            )?;
        }
        view::invalidate();

        // The target's own comes last, and is what came of the build.
        let mut outcome = Outcome::Stopped;
        for output in outputs.into_iter().rev() {
            let is_kept = output.action == Action::KeepEdit;
            if output.part == Part::Main || !(is_kept || output.part == Part::DroppedExtra) {
                let mut verdict = self.verdict();
                verdict.is_unchanged = output.is_unchanged();
                let imprint = output.imprint();
                outcome = conclude(&commit::found_after(output)?, imprint, &verdict);
            }
        }
        Ok(outcome)
    }

    /// The new record, but for its status and the lines of the `outputs`.
    fn record(&self, outputs: &[NewOutput]) -> Record {
        let mut record = self.inputs.new_record(self.plan, self.run);
        record.stamp = outputs[0].stamp;
        record.timing = Some(Timing {
            took: (self.ended.duration - self.inputs.waited).max(0),
            ended: clock::now(),
        });
        // It matters only where something may be built on the word of this record.
        if !record.has_targets_below() && !outputs.iter().any(|it| it.new.is_folder()) {
            record.set_above = SetAbove::default();
        }
        // If the commit is cut short, the next build has to save the same files.
        let saves_own = |it: &NewOutput| it.action == Action::SaveOld && it.old.owner.is_redo();
        if outputs.iter().any(saves_own) {
            record.earlier_origin = self.plan.look.records.own_record().and_then(Record::origin);
        }
        record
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

    /// What the verdicts on all the script's outputs have in common.
    fn verdict(&self) -> Verdict {
        let mut verdict = Verdict::new(Role::Target, Fingerprint::UNKNOWN).after_run();
        verdict.asks_for_cutoff = self.inputs.record.asks_for_cutoff();
        verdict.is_quick = !self.inputs.record.is_deep();
        guesses::mark(&mut verdict, self.request);
        verdict.premises =
            variables::premises(self.plan.look.file, &self.inputs.variables, self.request);
        verdict
    }
}

fn conclude(output: &Found, imprint: Imprint, of_script: &Verdict) -> Outcome {
    let verdict = checker::verdict_on(output, imprint, of_script);
    Outcome::UpToDate(verdicts::remember(output.file, verdict, view::generation()))
}
