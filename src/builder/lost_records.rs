//! Noticing outputs that pass for sources because their records are lost, as happens when a CI
//! upload drops `.redo`, or another redo built them.

use crate::base::threads::Locked;
use crate::check::classify;
use crate::files::node::{Folder, Node};
use crate::files::rule::{self, Rules};
use crate::files::store;
use crate::report::messages::Reporter;
use crate::run::failure_journal::{Entry, Journal, Unrecorded};
use std::collections::HashSet;
use std::path::Path;
use std::sync::Mutex;

/// Looks through the sources of each script that is built for the first time. By a later build,
/// the user has had the chance to object.
#[derive(Default)]
pub struct Search {
    seen: Mutex<Seen>,
}

#[derive(Default)]
struct Seen {
    files: HashSet<Node>,
    /// Each folder, with the extensions for which it has no default rule. That is so for most.
    without_rule: HashSet<(&'static Path, &'static [u8])>,
}

impl Search {
    pub fn search(&self, sources: &[Node], rules: &Rules, journal: &Journal) {
        let mut seen = self.seen.locked();
        for &source in sources {
            let kind = (source.folder.path, rule::longest_extension(source));
            if !seen.files.insert(source) || seen.without_rule.contains(&kind) {
                continue;
            }
            if let Some(unrecorded) = suspect(source, rules) {
                journal.add(&Entry::Unrecorded(unrecorded));
            } else if matches!(rules.default_rule(source), Ok(None)) {
                seen.without_rule.insert(kind);
            }
        }
    }
}

/// A source looks like an output if a `default.EXT.do` matches it. A `default.do` matches
/// everything, so there it takes another redo's record. One with a rule of its own gets a note
/// of its own, from the checker.
pub fn suspect(source: Node, rules: &Rules) -> Option<Unrecorded> {
    let rule = rules.default_rule(source).ok()??;
    let has_foreign_record = classify::has_foreign_record(source);
    let is_suspect = (has_foreign_record || !rule::is_catch_all(rule))
        && !store::has_record(source)
        && rule::own_rule(source).ok()?.is_none();
    is_suspect.then(|| Unrecorded {
        name: source.to_string(),
        has_foreign_record,
    })
}

/// The one note for the whole run.
pub fn note(files: &[Unrecorded], reporter: &Reporter) {
    let first = match files.first() {
        Some(first) => &first.name,
        None => return,
    };
    let count = files
        .iter()
        .map(|file| &file.name)
        .collect::<HashSet<&String>>()
        .len();
    let subject = if count == 1 {
        format!(
            "1 file that a default rule matches counts as a source, for want of a record: {first}"
        )
    } else {
        format!(
            "{count} files that a default rule matches count as sources, for want of a record; \
             the first is {first}"
        )
    };
    let advice = if files.iter().any(|file| file.has_foreign_record) {
        "another redo has records here, so run redo-depfix"
    } else {
        "if redo is to build such files, run it once with --overwrite"
    };
    reporter.note(&format!("{subject}; {advice}"));
}

/// apenwarr/redo keeps its state where this one cannot read it, so its outputs pass for sources.
pub fn note_apenwarr_state(here: &'static Folder, reporter: &Reporter) {
    let mut databases = here
        .ancestors()
        .map(|folder| folder.state_folder().file(b"db.sqlite3"));
    if let Some(database) = databases.find(|database| database.exists()) {
        reporter.note(&format!(
            "{database} is apenwarr/redo's, and the files that it built count as sources here; \
             delete those that its own redo-targets lists, and then the database (--overwrite \
             would skip what a default.do makes)"
        ));
    }
}
