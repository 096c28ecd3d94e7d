//! What the user is told when redo leaves a file alone, and they may wonder why.

use super::look::{Identity, Look, Note};
use super::lost_records;
use super::ownership::Found;
use super::request::Demand;
use super::verdict::{Role, Verdict};
use crate::base::{fail, Result};
use crate::files::node::Node;
use crate::files::record::Output;
use crate::files::store::{self, Stored};
use crate::report::messages;
use crate::run::epoch;
use crate::run::process::{is_on, process};
use crate::run::settings::Switch;

/// For a file that is a source, or is kept for its edit.
pub fn of_unbuilt(look: &Look, demand: Demand) -> Result<()> {
    let file = look.file;
    if !is_news(look, demand) {
        return Ok(());
    }
    match look.identity {
        Identity::Edited => warn_of_edit(file)?,
        Identity::Source(Some(Note::HasRule(_))) => lost_records::add_suspect(file),
        Identity::Source(Some(Note::RuleLost)) => warn_of_lost_rule(look, demand)?,
        Identity::Source(None) if demand == Demand::Run => messages::note(&format!(
            "{file} is a source, so it is left alone: redo did not build it, and it has no rule of \
             its own"
        )),
        _ => {}
    }
    Ok(())
}

/// For an output whose script is up to date, and that someone may have changed.
pub fn of_output(look: &Look, demand: Demand) -> Result<()> {
    let edited = edited_part(&look.now, look.output());
    // Without a list of members, an addition looks like an edit. Those are no news.
    let is_wanted = demand >= Demand::Force || is_on(Switch::STOP_IF_MODIFIED);
    match edited.or(Some(look.file).filter(|_| look.now.is_altered_folder() && is_wanted)) {
        Some(edited) if is_news(look, demand) => warn_of_edit(edited),
        _ => Ok(()),
    }
}

/// The file that is there `now` if someone has edited it, or the first such member of its `output`.
pub fn edited_part(now: &Found, output: Option<&Output>) -> Option<Node> {
    if !now.is_altered_folder() {
        return Some(now.file).filter(|_| now.is_edited_file());
    }
    let mut pairs = output?.members.iter().zip(&now.members);
    let (edited, _) =
        pairs.find(|(then, now)| then.fingerprint.content != now.fingerprint.content)?;
    Some(Node::at(&edited.path(now.file.path)))
}

/// Whether the user should hear of anything odd about the file. Once in a run is enough.
fn is_news(look: &Look, demand: Demand) -> bool {
    let is_told = |last: &&Verdict| last.role != Role::Watched && last.epoch == epoch::current();
    let told = look.last.as_deref().filter(is_told);
    let is_known = told.map(|last| last.file.content) == Some(look.now.fingerprint.content);
    !process().is_query && (demand >= Demand::Force || !is_known)
}

fn warn_of_lost_rule(look: &Look, demand: Demand) -> Result<()> {
    let file = look.file;
    if demand == Demand::Run {
        fail!("no rule to build {file}: the one that built it is gone");
    }
    if let Stored::Record(record, signature) = &look.records.own {
        if !record.status.is_warned {
            messages::warning(&format!(
                "{file} has lost its rule, and counts as a source until it has one"
            ));
            store::set_warned(file, signature, true);
        }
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
