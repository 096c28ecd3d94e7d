//! Checking a target against its record: first the reasons that lie in the target itself, and
//! then its dependencies.

use super::checker::{self, Finding, Inquiry};
use super::classify;
use super::dependencies::Walk;
use super::ownership::{FileState, Found, Ownership};
use super::request::Demand;
use crate::base::disk;
use crate::base::error::Result;
use crate::base::text::Printable;
use crate::files::fingerprint::{Fingerprint, Kind};
use crate::files::node::Node;
use crate::files::reason::{Because, Cause, Reason};
use crate::files::record::{Output, Record, Relation, Sources, State};
use crate::files::record_format::{Format, Signature};
use crate::files::store::{self, Stored};
use crate::files::verdict::{Outcome, Permission, Role, Verdict};
use crate::run::settings::Switch;
use crate::run::this_process::Purpose;
use std::sync::Arc;

pub fn check(inquiry: &Inquiry, state: FileState, rule: Node) -> Result<Finding> {
    let settings = &inquiry.checker.process.settings;
    let Found {
        fingerprint,
        ownership,
    } = state.found;
    // Like an edited file, an altered folder is not replaced just for being named.
    let is_spared = ownership == Ownership::AlteredFolder && !settings.has(Switch::Overwrite);
    let cause = match &state.stored {
        _ if inquiry.demand >= Demand::Force && !is_spared => Cause::Forced,
        _ if ownership == Ownership::Unrecorded
            && !fingerprint.kind().is_folder()
            && !inquiry.has_run() =>
        {
            Cause::Overwrite
        }
        Stored::Record(record, signature) if record.maker.is_none() => {
            let mut check = TargetCheck {
                inquiry,
                state: &state,
                record,
                signature,
                extras: Vec::new(),
            };
            return match check.run(rule)? {
                Conclusion::UpToDate(outcome) => Ok(Finding::NothingToRun(outcome)),
                Conclusion::Stale(reason) => Ok(inquiry.stale(state, rule, reason)),
                Conclusion::LookAgain => {
                    let Inquiry {
                        checker,
                        file,
                        request,
                        demand,
                        updater,
                        ..
                    } = *inquiry;
                    checker.examine(file, request, demand, updater, None)
                }
            };
        }
        Stored::Unreadable => Cause::Unreadable,
        _ => Cause::NeverBuilt,
    };
    Ok(inquiry.stale(state, rule, Reason::new(inquiry.file, cause)))
}

enum Conclusion {
    UpToDate(Outcome),
    Stale(Arc<Reason>),
    /// The script of a dependency has changed the target itself, or a source that was not listed.
    LookAgain,
}

struct TargetCheck<'a> {
    inquiry: &'a Inquiry<'a>,
    state: &'a FileState,
    record: &'a Record,
    signature: &'a Signature,
    /// The extra outputs that have been found as the last build left them.
    extras: Vec<(Node, Fingerprint)>,
}

impl TargetCheck<'_> {
    fn run(&mut self, rule: Node) -> Result<Conclusion> {
        let inquiry = self.inquiry;
        let target = inquiry.file;
        inquiry.checker.spare_cores.count_record();
        if let Some(reason) = self.own_reason(rule)? {
            return Ok(Conclusion::Stale(reason));
        }
        let mut walk = Walk::new(inquiry, self.record, self.signature.format);
        let reason = walk.run()?;
        if walk.has_built() {
            if let Sources::Summarised(sources) = &self.record.sources {
                if !inquiry.checker.summaries.holds(sources, target.folder) {
                    return Ok(Conclusion::LookAgain);
                }
            }
            let before = self.state.found.fingerprint;
            if before
                .retake(target, inquiry.checker.process.settings.trust)?
                .content
                != before.content
            {
                return Ok(Conclusion::LookAgain);
            }
        }
        if let Some(reason) = reason {
            return Ok(Conclusion::Stale(reason));
        }
        if self.is_always_due() {
            return Ok(Conclusion::Stale(Reason::new(target, Cause::Always)));
        }
        if inquiry.checker.process.purpose == Purpose::Build {
            self.refresh_record(&walk, rule);
        }
        self.up_to_date(&walk).map(Conclusion::UpToDate)
    }

    fn is_always_due(&self) -> bool {
        self.record.is_always && !self.inquiry.has_run()
    }

    /// The reasons that can be told without looking at any dependency, in the order in which one
    /// would explain them.
    fn own_reason(&mut self, rule: Node) -> Result<Option<Arc<Reason>>> {
        let (inquiry, record) = (self.inquiry, self.record);
        let target = inquiry.file;
        let itself = |cause: Cause| Ok(Some(Reason::new(target, cause)));
        match record.status.state {
            State::Failed => return way_to_failure(target, record).map(Some),
            State::Started | State::Stopped => return itself(Cause::CutShort),
            State::Imported => return itself(Cause::Imported),
            State::Done => {}
        }
        let output = self.state.output();
        if let Some(cause) = self.output_cause(target, output, self.state.found)? {
            return itself(cause);
        }
        let rule_name = rule.relative_to(target.folder);
        if matches!(record.rule(), Some(recorded) if recorded.name != rule_name) {
            return Ok(Some(Reason::differs(target, rule, Cause::OtherRule)));
        }
        let argument = target.relative_to(rule.folder);
        if matches!(&record.argument, Some(recorded) if *recorded != argument) {
            return itself(Cause::Renamed);
        }
        // A trial is only for a target with no other reason to run, so there this one comes last.
        if self.is_always_due()
            && !(inquiry.request.permission == Permission::Trial && record.has_own_stamp())
        {
            return itself(Cause::Always);
        }
        let has_no_output =
            record.changes_whenever_built() && output.and_then(|output| output.built).is_none();
        if has_no_output
            && !inquiry.has_run()
            && !inquiry.checker.process.settings.has(Switch::TrackVirtual)
        {
            return itself(Cause::NoOutput);
        }
        for variable in &record.variables {
            if inquiry.request.variable(&variable.name) != variable.value {
                let name = Printable(&variable.name).to_string();
                return Ok(Some(Reason::detailed(target, Cause::Variable, name)));
            }
        }
        self.reason_in_extras()
    }

    fn reason_in_extras(&mut self) -> Result<Option<Arc<Reason>>> {
        let target = self.inquiry.file;
        let trust = self.inquiry.checker.process.settings.trust;
        for output in self.record.extras() {
            let extra = target.folder.resolve(&output.name)?;
            let found = Found::compare(extra, self.record, Some(output), [None, None], trust)?;
            if let Some(cause) = self.output_cause(extra, Some(output), found)? {
                return Ok(Some(Reason::differs(target, extra, cause)));
            }
            if Stored::read_head(extra)?.maker(extra)? != Some(target) {
                return Ok(Some(Reason::differs(target, extra, Cause::Unreadable)));
            }
            if found.ownership == Ownership::Built {
                self.extras.push((extra, found.fingerprint));
            }
        }
        Ok(None)
    }

    /// What is wrong with one of the script's outputs, if anything.
    fn output_cause(
        &self,
        file: Node,
        output: Option<&Output>,
        found: Found,
    ) -> Result<Option<Cause>> {
        let was_built = matches!(output, Some(output) if output.built.is_some());
        let had_referent = matches!(output, Some(output) if output.has_referent);
        let overwrite = self.inquiry.checker.process.settings.has(Switch::Overwrite);
        Ok(match found.ownership {
            Ownership::Missing if was_built => Some(Cause::Missing),
            Ownership::Built if had_referent && disk::stat(file.path)?.is_none() => {
                Some(Cause::Dangling)
            }
            Ownership::BuiltEarlier => Some(Cause::Outdated),
            Ownership::Edited | Ownership::AlteredFolder if overwrite => Some(Cause::Overwrite),
            _ => None,
        })
    }

    fn up_to_date(&self, walk: &Walk) -> Result<Outcome> {
        let (inquiry, record) = (self.inquiry, self.record);
        let Found {
            fingerprint,
            ownership,
        } = self.state.found;
        warn_if_modified(inquiry, self.state)?;
        let own_variables = record.variables.iter().map(|variable| &variable.name);
        let verdict = Verdict {
            // A stamp says nothing about somebody's edit.
            stamp: record.stamp.filter(|_| !ownership.is_modified()),
            asks_for_cutoff: record.asks_for_cutoff(),
            premises: checker::premises_of(
                inquiry.file,
                own_variables.chain(&walk.variables_below),
                inquiry.request,
            ),
            ..inquiry.verdict(Role::Target, fingerprint)
        };
        for &(extra, file) in &self.extras {
            inquiry.conclude(
                extra,
                Verdict {
                    file,
                    stamp: None,
                    ..verdict.clone()
                },
            );
        }
        Ok(inquiry.conclude(inquiry.file, verdict))
    }

    /// Gives the record of a target that is up to date the newer stat data, which spares the next
    /// run some hashing. A record of format 1 also gains what that format did not know.
    fn refresh_record(&self, walk: &Walk, rule: Node) {
        let target = self.inquiry.file;
        let mut outputs: Vec<(Vec<u8>, Fingerprint)> = Vec::new();
        let own = (target, self.state.found.fingerprint);
        for &(file, now) in self.extras.iter().chain([&own]) {
            let name = file.relative_to(target.folder);
            let built = self.record.output(&name).and_then(|output| output.built);
            if let Some(built) = built.filter(|built| built.can_be_refreshed_by(&now)) {
                outputs.push((
                    name,
                    Fingerprint {
                        executable: built.executable,
                        ..now
                    },
                ));
            }
        }
        let is_old_format = self.signature.format == Format::One;
        let is_outdated = is_old_format || self.record.has_moved(target.folder.path);
        if is_outdated || !outputs.is_empty() || walk.has_newer_fingerprints() {
            let mut record = self.record.clone();
            walk.refresh(&mut record);
            for output in &mut record.outputs {
                if let Some((_, now)) = outputs.iter().find(|(name, _)| *name == output.name) {
                    output.built = Some(*now);
                }
            }
            if is_old_format {
                fill_in_format_2(&mut record, target, rule);
            }
            if is_outdated {
                record.status.is_warned = false;
                record.note_place(target.folder.path);
                return store::rewrite(target, self.signature, &record);
            }
            store::refresh(target, self.signature, &record);
        }
        if self.record.status.is_warned {
            store::set_warned(target, self.signature, false);
        }
    }
}

/// Takes for granted that what format 1 did not record was then as it is now.
fn fill_in_format_2(record: &mut Record, target: Node, rule: Node) {
    record.argument = Some(target.relative_to(rule.folder));
    for output in &mut record.outputs {
        let is_link = matches!(output.built, Some(built) if built.kind() == Kind::Link);
        output.has_referent = is_link && target.folder.join(&[&output.name]).exists();
    }
}

/// Warns that an output is kept as someone has left it. An altered folder is no news unless the
/// user has asked for it to be built, or wants to hear of every change.
pub fn warn_if_modified(inquiry: &Inquiry, state: &FileState) -> Result<()> {
    let settings = &inquiry.checker.process.settings;
    let is_due = match state.found.ownership {
        Ownership::Edited => true,
        Ownership::AlteredFolder => {
            inquiry.demand >= Demand::Force || settings.has(Switch::StopIfModified)
        }
        _ => false,
    };
    if is_due && inquiry.is_news(state) {
        classify::warn_of_edit(state.file, settings, inquiry.checker.reporter)?;
    }
    Ok(())
}

/// The way from a target whose last build failed, through the dependencies that failed with it,
/// down to the script where that began.
fn way_to_failure(target: Node, record: &Record) -> Result<Arc<Reason>> {
    let mut way = vec![target];
    let mut next = failed_dependency(&way, record)?;
    while let Some((file, record)) = next {
        way.push(file);
        next = failed_dependency(&way, &record)?;
    }
    let mut reason = Reason::new(way.pop().unwrap_or(target), Cause::Failed);
    while let Some(file) = way.pop() {
        reason = Reason::above(file, Because::Differs(reason));
    }
    Ok(reason)
}

/// A dependency whose last build failed, of the last target in `way`, which has this `record`.
/// Only the last call counts, as the script went on after any earlier failure.
fn failed_dependency(way: &[Node], record: &Record) -> Result<Option<(Node, Box<Record>)>> {
    let folder = way[way.len() - 1].folder;
    for dependency in record
        .calls
        .last()
        .iter()
        .flat_map(|call| &call.dependencies)
    {
        if dependency.relation == Relation::Target && dependency.seen.kind() == Kind::Unknown {
            let named = folder.resolve(&dependency.name)?;
            let file = Stored::read_head(named)?.maker(named)?.unwrap_or(named);
            match Stored::read_head(file)? {
                Stored::Record(record, _)
                    if record.status.state == State::Failed && !way.contains(&file) =>
                {
                    return Ok(Some((file, record)))
                }
                _ => {}
            }
        }
    }
    Ok(None)
}
