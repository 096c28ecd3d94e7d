//! What earlier builds and changes have left behind, and what redo may conclude from that.

use crate::names::{File, Source, Target};
use crate::project::{Content, Project};
use crate::trace::Trace;
use std::collections::{BTreeMap, BTreeSet};

/// The last run of a script.
#[derive(Clone, Default)]
pub struct Record {
    pub trace: Trace,
    /// An input may have been written while it ran, with no excuse. That calls for one more build.
    is_unconfirmed: bool,
    /// The same is certain.
    pub owes_a_build: bool,
    /// A script above may have set something for it. Its own calls may then have set the same
    /// unseen, and are not replayed for an asker who does not.
    pub may_be_under_setup: bool,
    /// The inputs that any script of that build formatted, perhaps while this one ran.
    formatted: BTreeSet<File>,
}

/// What the scripts of one run have done together.
pub struct Run {
    pub scripts: BTreeSet<Target>,
    pub formatted: BTreeSet<File>,
    /// The targets at any depth below their calls with a setup of their own.
    pub under_setup: BTreeSet<Target>,
}

#[derive(Default)]
pub struct History {
    /// A target is left out if it has no record, or if the model cannot know what is in that.
    pub records: BTreeMap<Target, Record>,
    /// The targets that lack an output, a member or a referent.
    pub deleted: BTreeSet<Target>,
    pub run_counts: BTreeMap<Target, usize>,
    /// What sources held before they were edited, for undoing that.
    pub edits: Vec<(Source, Content)>,
}

impl History {
    /// Notes a script that ran to its end. A write is excused if the file ends with the bytes that it
    /// had as the script started, and the last build found it written too.
    pub fn note_build(&mut self, target: Target, trace: &Trace, run: &Run) {
        let mut formatted = run.formatted.clone();
        formatted.retain(|&file| trace.reads(file));
        let nothing = Record::default();
        let known = self.records.get(&target);
        let last = known.unwrap_or(&nothing);
        let is_last_known = known.is_some() || self.run_counts[&target] == 1;
        let mut intermediates = trace.intermediates.iter();
        let has_new_intermediate =
            intermediates.any(|(place, now)| last.trace.intermediates.get(place) != Some(now));
        let mut makers = formatted.iter().filter_map(|file| file.maker());
        let may_have_new_bytes = has_new_intermediate || makers.any(|it| run.scripts.contains(&it));
        let record = Record {
            trace: trace.clone(),
            is_unconfirmed: may_have_new_bytes || !formatted.is_subset(&last.trace.formatted),
            owes_a_build: is_last_known && !trace.formatted.is_subset(&last.formatted),
            may_be_under_setup: run.under_setup.contains(&target),
            formatted,
        };
        self.records.insert(target, record);
        if trace.value.is_some() {
            self.deleted.remove(&target);
        }
    }

    fn was_built_like(&self, target: Target, now: &Trace) -> bool {
        self.records.get(&target).map_or(false, |record| {
            let then = &record.trace;
            then.value.is_some() && !then.has_failed_call && then.inputs == now.inputs
        })
    }

    /// Whether the target's own record, files or inputs call for a build.
    pub fn is_stale(&self, target: Target, now: &Trace) -> bool {
        !self.was_built_like(target, now)
            || self.records[&target].is_unconfirmed
            || self.deleted.contains(&target)
    }

    /// Whether a source, a record or a referent is gone at any depth of the target's record. The
    /// scripts above may no longer ask for it, so nothing is built ahead of them.
    pub fn has_loss(&self, project: &Project, target: Target) -> bool {
        let record = match self.records.get(&target) {
            Some(record) => record,
            None => return true,
        };
        let referent_maker = project.referent_maker(target);
        if referent_maker.map_or(false, |maker| self.deleted.contains(&maker)) {
            return true;
        }
        record
            .trace
            .inputs
            .files
            .iter()
            .any(|&(file, _)| match file {
                File::Source(source) => !project.sources.contains_key(&source),
                File::Link(_) | File::Shortcut(_) => false,
                File::Target(below) => self.has_loss(project, below),
                // An extra output has no record until its maker has succeeded.
                File::Extra(number) => {
                    let maker = Target::Main(number);
                    self.has_loss(project, maker) || self.records[&maker].trace.value.is_none()
                }
            })
    }
}
