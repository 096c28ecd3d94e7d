//! The one note on outputs that pass for sources because their records are lost, as happens when a
//! CI upload drops `.redo`, or another redo built them.

use crate::base::{Locked, Once, Set};
use crate::files::node::{Folder, Node};
use crate::files::{rule, store};
use crate::report::messages;
use crate::run::journal::Entry;
use crate::run::process::{calling_job, is_on, process};
use crate::run::run_folder;
use crate::run::settings::Switch;
use std::sync::Mutex;

/// A folder goes by its address.
type FolderAndExtension = (usize, &'static [u8]);

/// Those that were found before the run had a journal.
static SUSPECTS: Mutex<Vec<Node>> = Mutex::new(Vec::new());

pub fn add_suspect(file: Node) {
    match run_folder::get() {
        Some(run) => run.journal.add(Entry::Unrecorded(file)),
        None => SUSPECTS.locked().push(file),
    }
}

/// A source looks like an output if a `default.EXT.do` matches it. A `default.do` matches
/// everything, so there it takes another redo's record. The checker finds those with a rule of
/// their own.
pub fn search(sources: &[Node]) {
    /// Each folder, with the extensions for which it has no default rule. That is so for most.
    static WITHOUT_RULE: Once<Mutex<Set<FolderAndExtension>>> = Once::new();
    let mut without_rule = WITHOUT_RULE.get_or(Mutex::default).locked();
    for &source in sources {
        let kind = (source.folder.address(), rule::longest_extension(source));
        if without_rule.contains(&kind) {
            continue;
        }
        match process().rules.find(source) {
            Ok(Some(rule)) if !rule::is_catch_all(rule) || has_foreign_record(source) => {
                add_suspect(source)
            }
            Ok(Some(_)) => {}
            _ => {
                without_rule.insert(kind);
            }
        }
    }
}

/// Whether redo-c or goredo 1 has a record of the file.
fn has_foreign_record(file: Node) -> bool {
    let redo_c = file.folder.join(&[b".dep.", file.name]);
    let goredo = file.folder.state_folder().join(&[file.name, b".rec"]);
    redo_c.exists() || goredo.exists()
}

/// Gives the note, if there is cause, at the end of the run.
pub fn note() {
    if calling_job().is_some() || is_on(Switch::OVERWRITE) {
        return;
    }
    let database = |folder: &'static Folder| folder.state_folder().file(b"db.sqlite3");
    let mut databases = process().here.ancestors().map(database);
    if let Some(database) = databases.find(|it| it.exists()) {
        return messages::note(&format!(
            "{database} is apenwarr/redo's, and the files that it built count as sources here; \
             delete those that its own redo-targets lists, and then the database (--overwrite \
             would skip what a default.do makes)"
        ));
    }
    let mut files = SUSPECTS.locked().clone();
    if let Some(run) = run_folder::get() {
        files.extend(&run.journal.summary().unrecorded);
    }
    let mut seen: Set<Node> = Set::default();
    files.retain(|&file| seen.insert(file));
    files.retain(|&file| !store::has_record(file));
    let count = files.len();
    let subject = match files[..] {
        [] => return,
        [only] => format!("{only} counts as a source, although a rule matches it"),
        [first, ..] => format!(
            "{count} files count as sources, although rules match them; the first is {first}"
        ),
    };
    messages::note(&format!("{subject}; {}", advice(&files)));
}

fn advice(files: &[Node]) -> String {
    if files.iter().any(|&file| has_foreign_record(file)) {
        return "only another redo has records here, so run redo-depfix".into();
    }
    match *files {
        [only] if matches!(process().rules.find_own(only), Ok(Some(_))) => {
            format!("redo has no record of building it; to hand it over, run `redo {only}` or delete it")
        }
        _ => "redo has no record of building such files; if it is to, run it once with --overwrite"
            .into(),
    }
}
