//! Whether a file is a source or a target, and what the user is told when that may surprise them.

use super::ownership::{FileState, Ownership};
use super::request::Demand;
use crate::base::error::{fail, Result};
use crate::base::{disk, path};
use crate::files::names::STATE_FOLDER;
use crate::files::node::Node;
use crate::files::record::State;
use crate::files::rule::{self, Rules};
use crate::files::store::{self, Stored};
use crate::report::messages::Reporter;
use crate::run::settings::{Settings, Switch};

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
pub fn classify(
    state: &FileState,
    demand: Demand,
    rules: &Rules,
    settings: &Settings,
) -> Result<Class> {
    let overwrite = settings.has(Switch::Overwrite);
    let ownership = state.found.ownership;
    if ownership == Ownership::Unrecorded && !state.found.fingerprint.kind().is_folder() {
        return classify_unrecorded(state.file, demand, rules, overwrite);
    }
    let rule = match (find_rule(state, rules)?, ownership) {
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
    if ownership == Ownership::Edited && !overwrite && !has_extras() {
        return Ok(Class::Edited);
    }
    Ok(Class::Target(rule))
}

/// A file that redo did not write is built only if the user says so.
fn classify_unrecorded(
    file: Node,
    demand: Demand,
    rules: &Rules,
    overwrite: bool,
) -> Result<Class> {
    match rule::own_rule(file)? {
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

/// The rule that the search finds. The one used last time counts although it is missing, if redo
/// can make it again.
fn find_rule(state: &FileState, rules: &Rules) -> Result<Option<Node>> {
    let target = state.file;
    let found = rules.find(target)?;
    let recorded = match state.own_record().and_then(|record| record.rule()) {
        Some(recorded) => target.folder.resolve(&recorded.name)?,
        None => return Ok(found),
    };
    if found == Some(recorded) || recorded.exists() || !can_be_made_again(recorded, rules)? {
        return Ok(found);
    }
    Ok(rules
        .candidates(target)
        .find(|&candidate| candidate == recorded || Some(candidate) == found))
}

fn can_be_made_again(file: Node, rules: &Rules) -> Result<bool> {
    match Stored::read(file)?.record() {
        Some(record) if record.maker.is_some() => Ok(true),
        Some(record) => {
            let had_output = record.outputs.iter().any(|output| output.built.is_some());
            Ok((had_output || record.status.state != State::Done) && rules.find(file)?.is_some())
        }
        None => Ok(false),
    }
}

/// Tells the user why a file that is no `Class::Target` is left as it is, if they may wonder.
pub fn explain(
    state: &FileState,
    class: Class,
    demand: Demand,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<()> {
    let file = state.file;
    match (class, &state.stored) {
        (Class::Edited, _) => warn_of_edit(file, settings, reporter)?,
        (Class::SourceWithRule(_), _) if has_foreign_record(file) => reporter.note(&format!(
            "{file} counts as a source, as only another redo has a record of building it; run \
             redo-depfix to convert such records"
        )),
        (Class::SourceWithRule(rule), _) => reporter.note(&format!(
            "{file} counts as a source, as redo has no record of building it; to hand it over to \
             {rule}, run `redo {file}` or delete it"
        )),
        (Class::RuleLost, _) if demand == Demand::Run => {
            fail!("no rule to build {file}: the one that built it is gone")
        }
        (Class::RuleLost, Stored::Record(record, signature)) if !record.status.is_warned => {
            reporter.warning(&format!(
                "{file} has lost its rule, and counts as a source until it has one"
            ));
            store::set_warned(file, signature, true);
        }
        (Class::Source, _) if demand == Demand::Run => reporter.note(&format!(
            "{file} is a source, so it is left alone: redo did not build it, and it has no rule of \
             its own"
        )),
        _ => {}
    }
    Ok(())
}

pub fn warn_of_edit(file: Node, settings: &Settings, reporter: &Reporter) -> Result<()> {
    let advice = "to have it built again, delete it or use --overwrite";
    if settings.has(Switch::StopIfModified) {
        fail!("{file} was modified outside redo, and REDO_STOP_IF_MODIFIED is set; {advice}");
    }
    reporter.warning(&format!(
        "{file} was modified outside redo, so it is kept as it is; {advice}"
    ));
    Ok(())
}

/// Whether redo-c or goredo 1 has a record of the file.
pub fn has_foreign_record(file: Node) -> bool {
    let redo_c = file.folder.join(&[b".dep.", file.name]);
    let goredo = path::join(
        &file.folder.path.join(STATE_FOLDER),
        &[file.name, b".rec"].concat(),
    );
    disk::exists(&redo_c) || disk::exists(&goredo)
}
