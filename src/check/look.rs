//! One look at a path: what is there, whose it is, and who builds it. All that is decided about a
//! file starts from that, and `builder/fate.rs` says what then becomes of the file.

use super::ownership::{self, Found, Hint, Owner, Records};
use super::request::Demand;
use super::verdict::{Role, Verdict};
use super::verdicts::{self, Freshness};
use super::{heritage, spelling};
use crate::base::Result;
use crate::files::membership::Membership;
use crate::files::node::Node;
use crate::files::record::{Output, Record, State};
use crate::files::record_format::Extent;
use crate::files::rule;
use crate::files::store::Stored;
use crate::files::view::{self, Generation};
use crate::run::epoch;
use crate::run::process::{is_on, process};
use crate::run::settings::Switch;
use std::sync::Arc;

/// It is whole when it is made, and is never changed.
pub struct Look {
    pub file: Node,
    /// When the look began, and the run's last verdict on the file before that.
    pub generation: Generation,
    pub last: Option<Arc<Verdict>>,
    pub records: Records,
    pub now: Found,
    /// Another target's script writes the file, so that target is asked first.
    pub part_of: Option<PartOf>,
    /// What the file is by itself, which counts if no other target answers for it.
    pub identity: Identity,
}

pub enum PartOf {
    /// It is an extra output of this target.
    Maker(Node),
    /// It is a member of a folder output.
    Folder(Membership),
    /// It is this very file, on a disk that ignores case.
    Spelling(Node),
}

impl PartOf {
    pub fn whole(&self) -> Node {
        match self {
            PartOf::Maker(whole) | PartOf::Spelling(whole) => *whole,
            PartOf::Folder(membership) => membership.folder,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Identity {
    /// No script is to build it.
    Source(Option<Note>),
    /// A target that is left alone, since someone has edited it.
    Edited,
    /// With its rule.
    Target(Node),
    /// It is missing, and nothing can build it.
    NoRule,
}

/// Why the user may wonder that a file is a source.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Note {
    /// It has this rule of its own, but no record.
    HasRule(Node),
    /// It was a target, and is a source for as long as it has no rule.
    RuleLost,
}

/// What the one who asks for a file brings to the look.
#[derive(Clone, Copy)]
pub struct Asker<'a> {
    pub demand: Demand,
    /// The asker's own record lists the file as a target.
    pub knows_as_target: bool,
    pub hint: Hint<'a>,
    pub extent: Extent,
}

impl Asker<'_> {
    /// One who knows nothing of the file, and wants to know all.
    pub const ANYONE: Asker<'static> = Asker {
        demand: Demand::IfStale,
        knows_as_target: false,
        hint: None,
        extent: Extent::Whole,
    };
}

impl Look {
    pub fn at(file: Node, asker: Asker) -> Result<Look> {
        let generation = view::generation();
        let last = verdicts::last(file, Freshness::Recent);
        let membership = Membership::of(file);
        let as_member = membership.as_ref().and_then(Membership::fingerprint);
        let hint = asker
            .hint
            .or(last.as_ref().map(|last| &last.file))
            .or(as_member);
        let (records, now) = ownership::find(file, asker.extent, hint)?;
        let identity = identify(&records, &now, asker)?;
        let part_of = match membership.filter(|_| matches!(records.own, Stored::Nothing)) {
            Some(membership) => part_of_folder(membership, identity, asker.demand)?,
            None => part_of_target(&records, &now, identity)?,
        };
        Ok(Look {
            file,
            generation,
            last,
            records,
            now,
            part_of,
            identity,
        })
    }

    /// The record of the file's own last build, if that speaks for what is there.
    pub fn record(&self) -> Option<&Record> {
        self.records.own_record().filter(|_| self.now.is_recorded)
    }

    /// The file's entry in the record of its script, on the same terms.
    pub fn output(&self) -> Option<&Output> {
        self.records.output().filter(|_| self.now.is_recorded)
    }

    /// Whether some script could make the file again.
    pub fn has_rule(&self) -> bool {
        self.part_of.is_some() || !matches!(self.identity, Identity::Source(_) | Identity::NoRule)
    }

    /// Whether the file's script has run in this run.
    pub fn has_run(&self) -> bool {
        matches!(&self.last, Some(last) if last.has_run)
    }

    /// The same, but in this epoch, and with success.
    pub fn has_just_run(&self) -> bool {
        let is_of_now = |it: &Verdict| it.role == Role::Target && it.epoch == epoch::current();
        self.has_run() && self.last.as_deref().map_or(false, is_of_now)
    }
}

fn identify(records: &Records, now: &Found, asker: Asker) -> Result<Identity> {
    if now.owner == Owner::User {
        return identify_users(records, now, asker);
    }
    let rule = match find_rule(records, now)? {
        Some(rule) => rule,
        None => return Ok(identify_without_rule(records, now)),
    };
    // An edited file must not hold up the other outputs of its script.
    let has_extras = matches!(records.own_record(), Some(it) if it.extras().next().is_some());
    if now.is_edited_file() && !has_extras && !is_on(Switch::OVERWRITE) {
        return Ok(Identity::Edited);
    }
    Ok(Identity::Target(rule))
}

fn identify_without_rule(records: &Records, now: &Found) -> Identity {
    if !now.exists() {
        Identity::NoRule
    } else if records.own.record().is_some() {
        Identity::Source(Some(Note::RuleLost))
    } else {
        Identity::Source(None)
    }
}

/// What redo did not write, as far as the records know.
fn identify_users(records: &Records, now: &Found, asker: Asker) -> Result<Identity> {
    let has_lost_its_record = asker.knows_as_target && matches!(records.own, Stored::Nothing);
    let rule = if has_lost_its_record {
        process().rules.find(now.file)?
    } else if now.is_folder() {
        rule_of_users_folder(records, now, asker.demand)?
    } else {
        return identify_users_file(now.file, asker.demand);
    };
    Ok(rule.map_or(Identity::Source(None), Identity::Target))
}

/// A file is built only if the user says so.
fn identify_users_file(file: Node, demand: Demand) -> Result<Identity> {
    let rules = &process().rules;
    let overwrite = is_on(Switch::OVERWRITE);
    if let Some(own) = rules.find_own(file)? {
        if demand == Demand::Run || overwrite {
            return Ok(Identity::Target(own));
        }
        return Ok(Identity::Source(Some(Note::HasRule(own))));
    }
    // Rules are never generated unless they are asked for by name.
    if overwrite && (demand == Demand::Run || !file.name.ends_with(b".do")) {
        if let Some(rule) = rules.find(file)?.filter(|&rule| !rule::is_catch_all(rule)) {
            return Ok(Identity::Target(rule));
        }
    }
    Ok(Identity::Source(None))
}

/// A folder may have a rule with no output, as `test` often has.
fn rule_of_users_folder(records: &Records, now: &Found, demand: Demand) -> Result<Option<Node>> {
    let is_meant_for_it = |&rule: &Node| {
        if demand == Demand::Run || !rule::is_default(rule, now.file) {
            return true;
        }
        // A catch-all matches every folder of sources, so it has to have run for this one before.
        let has_run_before = now.is_recorded && records.own_record().is_some();
        !records.is_forgotten() && (has_run_before || !rule::is_catch_all(rule))
    };
    Ok(find_rule(records, now)?.filter(is_meant_for_it))
}

/// The rule that the search finds, unless that has declined the file. The one used last time counts
/// although it is missing, if redo can make it again.
fn find_rule(records: &Records, now: &Found) -> Result<Option<Node>> {
    let target = now.file;
    let rules = &process().rules;
    let found = rules.find(target)?;
    let found = found.filter(|&rule| !has_declined(rule, records, now));
    let record = records.own_record().filter(|_| now.is_recorded);
    let recorded = match record.and_then(Record::rule) {
        Some(recorded) => target.named(&recorded.name)?,
        None => return Ok(found),
    };
    if found == Some(recorded) || recorded.exists() || !can_be_made_again(recorded)? {
        return Ok(found);
    }
    let mut candidates = rules.candidates(target);
    Ok(candidates.find(|&it| it == recorded || Some(it) == found))
}

/// Whether the rule, with the text that it has now, has shown that it is not meant for the file.
fn has_declined(rule: Node, records: &Records, now: &Found) -> bool {
    let decline = match records.own.record().and_then(|record| record.decline) {
        Some(decline) if now.exists() && now.is_recorded => decline,
        _ => return false,
    };
    if rule::text(rule).ok() != Some(decline.text) {
        return false;
    }
    // The failure may have been a rule's that is meant for the file, and met an error in a source.
    !(decline.has_failed && heritage::is_known_stale(records, now))
}

/// Whether a missing rule was generated, and still has the rule that made it.
fn can_be_made_again(missing: Node) -> Result<bool> {
    let records = Records::read(missing, Extent::Whole)?;
    let build = match records.build() {
        Some(build) => build,
        None => return Ok(false),
    };
    let had_output = matches!(records.output(), Some(output) if output.built.is_some());
    if !had_output && build.record.status.state == State::Done {
        return Ok(false);
    }
    let rule = process().rules.find(build.target)?;
    let name = rule.map(|rule| build.target.name_for(rule));
    Ok(match build.record.origin() {
        Some(origin) => name == Some(origin.rule),
        None => name.is_some(),
    })
}

fn part_of_folder(
    membership: Membership,
    identity: Identity,
    demand: Demand,
) -> Result<Option<PartOf>> {
    let is_handed_over = demand == Demand::Run
        && matches!(identity, Identity::Target(rule) if !rule::is_catch_all(rule));
    if is_handed_over || process().rules.find(membership.writer())?.is_none() {
        return Ok(None);
    }
    Ok(Some(PartOf::Folder(membership)))
}

fn part_of_target(records: &Records, now: &Found, identity: Identity) -> Result<Option<PartOf>> {
    if let Some(recorded) = spelling::as_recorded(records)? {
        now.file.respell(recorded);
        return Ok(Some(PartOf::Spelling(recorded)));
    }
    Ok(maker(records, now, identity)?.map(PartOf::Maker))
}

/// The target that made the file as an extra output, if it may do so again.
fn maker(records: &Records, now: &Found, identity: Identity) -> Result<Option<Node>> {
    let maker = records.writer();
    if maker == now.file || (now.exists() && !now.is_recorded) {
        return Ok(None);
    }
    // A maker with no file cannot be declined, so there the extra output's decline stands for both.
    let is_declined = matches!(records.own.record(), Some(it) if it.decline.is_some());
    if is_declined && identity == Identity::Source(Some(Note::RuleLost)) && !maker.exists() {
        return Ok(None);
    }
    Ok(process().rules.find(maker)?.map(|_| maker))
}
