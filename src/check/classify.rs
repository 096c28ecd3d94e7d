//! Whether a file is a source or a target, and what the user is told when that may surprise them.

use super::lost_records;
use super::ownership::{FileState, Ownership};
use super::request::Demand;
use super::verdicts::{self, Role, Verdict};
use crate::base::disk;
use crate::base::error::{fail, Result};
use crate::files::fingerprint::{Content, Fingerprint, Kind};
use crate::files::node::Node;
use crate::files::record::State;
use crate::files::rule;
use crate::files::store::{self, Stored};
use crate::report::messages;
use crate::run::process::{is_on, process};
use crate::run::settings::Switch;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    Source,
    /// A source for want of a record, although it has this rule of its own.
    SourceWithRule(Node),
    /// Once a target, and a source for as long as it has no rule.
    RuleLost,
    /// A target that is left alone, since someone has edited it.
    Edited,
    /// It is missing, and nothing can build it.
    NoRule,
    /// With its rule.
    Target(Node),
}

/// Classifies a file by its own rule. Any maker is disregarded.
pub fn classify(state: &FileState, demand: Demand) -> Result<Class> {
    let ownership = state.found.ownership;
    if ownership == Ownership::Unrecorded && !state.found.is_folder() {
        return classify_unrecorded(state.file, demand);
    }
    let rule = match (find_rule(state)?, ownership) {
        (Some(rule), _) => rule,
        (None, Ownership::Missing) => return Ok(Class::NoRule),
        (None, Ownership::Unrecorded) => return Ok(Class::Source),
        (None, _) if state.stored.record().is_none() => return Ok(Class::Source),
        (None, _) => return Ok(Class::RuleLost),
    };
    let record = state.own_record();
    // A folder may have a rule with no output, as `test` often has. A catch-all does not mean it.
    let is_plain_folder = ownership == Ownership::Unrecorded && record.is_none();
    if is_plain_folder && rule::is_catch_all(rule) && demand != Demand::Run {
        return Ok(Class::Source);
    }
    // An edited file must not hold up the other outputs of its script.
    let has_extras = || matches!(record, Some(record) if record.extras().next().is_some());
    if ownership == Ownership::Edited && !is_on(Switch::OVERWRITE) && !has_extras() {
        return Ok(Class::Edited);
    }
    Ok(Class::Target(rule))
}

/// A file that redo did not write is built only if the user says so.
fn classify_unrecorded(file: Node, demand: Demand) -> Result<Class> {
    let (rules, overwrite) = (&process().rules, is_on(Switch::OVERWRITE));
    match rules.find_own(file)? {
        Some(rule) if demand == Demand::Run || overwrite => return Ok(Class::Target(rule)),
        Some(rule) => return Ok(Class::SourceWithRule(rule)),
        None => {}
    }
    // Rules are never generated unless they are asked for by name.
    if overwrite && (demand == Demand::Run || !file.name.ends_with(b".do")) {
        if let Some(rule) = rules.find(file)?.filter(|&rule| !rule::is_catch_all(rule)) {
            return Ok(Class::Target(rule));
        }
    }
    Ok(Class::Source)
}

/// The rule that the search finds, unless that has already declined the file. The one used last
/// time counts although it is missing, if redo can make it again.
fn find_rule(state: &FileState) -> Result<Option<Node>> {
    let (target, rules) = (state.file, &process().rules);
    let mut found = rules.find(target)?;
    if let Some(declined) = state.stored.record().and_then(|record| record.unclaimed_by) {
        let has_declined = |rule: Node| text_of_rule(rule).ok() == Some(declined);
        found = found.filter(|&rule| !(state.found.fingerprint.exists() && has_declined(rule)));
    }
    let recorded = match state.own_record().and_then(|record| record.rule()) {
        Some(recorded) => target.named(&recorded.name)?,
        None => return Ok(found),
    };
    if found == Some(recorded) || recorded.exists() || !can_be_made_again(recorded)? {
        return Ok(found);
    }
    let mut candidates = rules.candidates(target);
    Ok(candidates.find(|&it| it == recorded || Some(it) == found))
}

/// What `Record::unclaimed_by` knows a rule by.
pub fn text_of_rule(rule: Node) -> Result<Content> {
    Ok(Content::of(Kind::File, &disk::read(rule.path)?))
}

/// Whether the rule that wrote the file is gone.
pub fn has_lost_its_rule(state: &FileState) -> bool {
    let rule = state.writers_record().and_then(|record| record.rule());
    let is_gone = |name: &[u8]| !state.writer().folder.join(&[name]).exists();
    let is_there = state.output().is_some() && state.found.fingerprint.exists();
    is_there && matches!(rule, Some(it) if is_gone(&it.name))
}

fn can_be_made_again(file: Node) -> Result<bool> {
    match Stored::read(file)?.record() {
        Some(record) if record.maker.is_some() => Ok(true),
        Some(record) => {
            let had_output = record.outputs.iter().any(|output| output.built.is_some());
            let may_have_output = had_output || record.status.state != State::Done;
            Ok(may_have_output && process().rules.find(file)?.is_some())
        }
        None => Ok(false),
    }
}

/// The verdict on a file that is a source, or `None` if there is more to it. `hint` is an earlier
/// fingerprint.
pub fn as_source(file: Node, hint: &Fingerprint) -> Option<Arc<Verdict>> {
    if let Some(verdict) = verdicts::recall(file).filter(|it| it.role != Role::Watched) {
        return (verdict.role == Role::Source).then_some(verdict);
    }
    let mut state = FileState::begin(file, Stored::read_head).ok()?;
    if !matches!(state.stored, Stored::Nothing) || state.look(Some(hint)).is_err() {
        return None;
    }
    match classify(&state, Demand::IfStale).ok()? {
        Class::Target(_) | Class::NoRule | Class::Edited => None,
        class => leave_alone(&state, class, Demand::IfStale).ok(),
    }
}

/// Reaches the verdict on a file that no script is to build, and tells the user why if they may
/// wonder.
pub fn leave_alone(state: &FileState, class: Class, demand: Demand) -> Result<Arc<Verdict>> {
    let file = state.file;
    match (class, &state.stored) {
        _ if !is_news(state, demand) => {}
        (Class::Edited, _) => warn_of_edit(file)?,
        (Class::SourceWithRule(_), _) => lost_records::add_suspect(file),
        (Class::RuleLost, _) if demand == Demand::Run => {
            fail!("no rule to build {file}: the one that built it is gone")
        }
        (Class::RuleLost, Stored::Record(record, signature)) if !record.status.is_warned => {
            messages::warning(&format!(
                "{file} has lost its rule, and counts as a source until it has one"
            ));
            store::set_warned(file, signature, true);
        }
        (Class::Source, _) if demand == Demand::Run => messages::note(&format!(
            "{file} is a source, so it is left alone: redo did not build it, and it has no rule of \
             its own"
        )),
        _ => {}
    }
    let role = match class {
        Class::Edited => Role::Target,
        _ => Role::Source,
    };
    let verdict = Verdict::new(role, state.found.fingerprint, state.has_run());
    Ok(verdicts::remember(file, verdict, state.generation))
}

/// Whether the user should hear of anything odd about the file. Once in a run is enough.
fn is_news(state: &FileState, demand: Demand) -> bool {
    let is_told = |last: &&Verdict| last.role != Role::Watched && last.epoch == verdicts::epoch();
    let told = state.last.as_deref().filter(is_told);
    let is_known = told.map(|last| last.file.content) == Some(state.found.fingerprint.content);
    !process().is_query && (demand >= Demand::Force || !is_known)
}

/// Warns that an output is kept as someone has left it. An altered folder is no news unless the
/// user has asked for it to be built, or wants to hear of every change.
pub fn warn_if_modified(state: &FileState, demand: Demand) -> Result<()> {
    let is_due = match state.found.ownership {
        Ownership::Edited => true,
        Ownership::AlteredFolder => demand >= Demand::Force || is_on(Switch::STOP_IF_MODIFIED),
        _ => false,
    };
    if is_due && is_news(state, demand) {
        warn_of_edit(state.file)?;
    }
    Ok(())
}

pub fn warn_of_edit(file: Node) -> Result<()> {
    let advice = "to have it built again, delete it or use --overwrite";
    if is_on(Switch::STOP_IF_MODIFIED) {
        fail!("{file} was modified outside redo, and REDO_STOP_IF_MODIFIED is set; {advice}");
    }
    messages::warning(&format!(
        "{file} was modified outside redo, so it is kept as it is; {advice}"
    ));
    Ok(())
}
