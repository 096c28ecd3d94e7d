//! One who checks out revisions, builds them, and does what the messages say.

use super::revision::{self, Files, Origin, Revision};
use super::tree::Tree;
use crate::redo::{Outcome, Redo};
use std::collections::BTreeSet;
use std::fmt;

/// What a build calls for before the next try.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Debug)]
enum Remedy {
    /// Check out this tracked file again.
    Restore(String),
    /// Hand back this item as a source.
    Forget(String),
    /// Delete this item, which redo takes for a source although it has a script.
    Delete(String),
}

pub struct User<'a> {
    redo: &'a Redo,
    pub tree: Tree,
    /// The items with no script that redo has said it takes for sources, and their texts then.
    left_over: Files,
    /// The items that have been extra outputs in some revision.
    extras: BTreeSet<String>,
    /// All that has happened so far.
    story: String,
}

impl fmt::Display for User<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "\n{}in {}", self.story, self.tree.root.display())
    }
}

impl<'a> User<'a> {
    pub fn new(redo: &'a Redo, tree: Tree) -> User<'a> {
        User {
            redo,
            tree,
            left_over: Files::new(),
            extras: BTreeSet::new(),
            story: String::new(),
        }
    }

    pub fn check_out(&mut self, revision: &Revision) {
        self.story += &format!("checked out {revision}");
        self.tree.check_out(revision.files());
        for (name, item) in revision.named_items() {
            if matches!(item.origin, Origin::Extra(_)) {
                self.extras.insert(name);
            }
        }
    }

    /// Builds until nothing more is called for. Returns whether that has succeeded.
    pub fn build(&mut self, revision: &Revision, goals: &[usize], jobs: &str) -> bool {
        let mut args: Vec<String> = goals.iter().copied().map(revision::name).collect();
        args.push(jobs.into());
        let mut tried = BTreeSet::new();
        loop {
            let outcome = self.run("redo-ifchange", &args);
            assert!(matches!(outcome.status, Some(0 | 1)), "{self}");
            let has_succeeded = outcome.status == Some(0);
            let mut remedies = self.check_tracked_files(revision, &outcome);
            remedies.extend(self.read_warnings(revision, &outcome));
            if remedies.is_empty() {
                if has_succeeded {
                    self.check_outputs(revision, goals);
                    return true;
                }
                if revision.build(goals, &Files::new()).is_none() {
                    return false;
                }
                remedies.push(self.read_advice(revision, &outcome));
            }
            for remedy in remedies {
                assert!(tried.insert(remedy.clone()), "{remedy:?} in vain: {self}");
                self.apply(remedy, revision);
            }
        }
    }

    fn run(&mut self, name: &str, args: &[String]) -> Outcome {
        let mut command = self.redo.command(&self.tree.root, name);
        command.args(args).env_remove("REDO_DEBUG");
        let outcome = self.redo.outcome_of(&mut command);
        self.story += &format!("$ {name} {}\n{}", args.join(" "), outcome.stderr);
        outcome
    }

    /// Each is as it was checked out, or else is in a copy that a message names. An unedited extra
    /// output needs no copy if it is a folder, or if its maker's rule may have kept its text.
    fn check_tracked_files(&self, revision: &Revision, outcome: &Outcome) -> Vec<Remedy> {
        let damaged = self.tree.damaged();
        for (path, text) in &damaged {
            let (name, member) = path.split_at(path.find('/').unwrap_or(path.len()));
            let is_copy = |word: &str| {
                word.starts_with(&format!(".redo/{name}.orig"))
                    && self.tree.read(&format!("{word}{member}")).as_ref() == Some(text)
            };
            let is_saved = outcome.stderr.split_whitespace().any(is_copy);
            let is_given_up = text.starts_with("extra(")
                && (!member.is_empty() || revision.default_rule.is_generic);
            assert!(is_saved || is_given_up, "{path} is lost: {self}");
        }
        damaged.into_keys().map(Remedy::Restore).collect()
    }

    fn check_outputs(&self, revision: &Revision, goals: &[usize]) {
        let expected = revision.build(goals, &self.left_over);
        for (path, text) in expected.unwrap_or_else(|| panic!("a fresh clone fails: {self}")) {
            let found = self.tree.read(&path);
            assert_eq!(found, Some(text + "\n"), "{path} is stale: {self}");
        }
    }

    /// A script that fails before it has declared anything may be taken for a refusal, but only if an
    /// input of the last build is gone. An item that was built from its source alone has lost none.
    fn read_warnings(&mut self, revision: &Revision, outcome: &Outcome) -> Vec<Remedy> {
        let mut remedies = Vec::new();
        for (name, item) in revision.named_items() {
            if !outcome
                .stderr
                .contains(&format!("{name} has lost its rule"))
            {
                continue;
            }
            let text = self.tree.text_of(&name).unwrap_or_default();
            if item.has_script() {
                let is_from_source_alone = text.starts_with(&name) && !text.contains(',');
                assert!(!is_from_source_alone, "{name} has a rule: {self}");
                remedies.push(Remedy::Delete(name));
            } else {
                self.left_over.insert(name, text);
            }
        }
        remedies
    }

    /// The advice is to forget an item if it is a source now, and the user knows which ones are. An
    /// extra output fails with its maker, and is then named only as the one who asked.
    fn read_advice(&self, revision: &Revision, outcome: &Outcome) -> Remedy {
        for (name, item) in revision.named_items() {
            let advice = format!("if {name} is a source now, run `redo-cleanup forget {name}`");
            if outcome.stderr.contains(&advice) && !item.has_script() {
                return Remedy::Forget(name);
            }
        }
        for (name, item) in revision.named_items() {
            let is_asker = |line: &str| line.contains("asked for by") && line.contains(&name);
            let was_extra = self.extras.contains(&name) && !item.has_script();
            if was_extra && outcome.stderr.lines().any(is_asker) {
                return Remedy::Forget(name);
            }
        }
        panic!("a fresh clone builds: {self}")
    }

    fn apply(&mut self, remedy: Remedy, revision: &Revision) {
        self.story += &format!("{remedy:?}\n");
        match remedy {
            Remedy::Restore(path) => self.tree.restore(&path),
            Remedy::Forget(name) => self.forget(name, revision),
            Remedy::Delete(name) => self.tree.delete(&name),
        }
    }

    /// It lists what it hands back, which may include an extra output that has a script by now.
    fn forget(&mut self, name: String, revision: &Revision) {
        let outcome = self.run("redo-cleanup", &["forget".into(), name]);
        assert_eq!(outcome.status, Some(0), "{self}");
        assert_eq!(self.tree.damaged(), Files::new(), "{self}");
        for (name, item) in revision.named_items() {
            if !outcome.stdout.lines().any(|line| line == name) {
                continue;
            }
            if item.has_script() {
                self.apply(Remedy::Delete(name), revision);
            } else if let (Origin::Gone, Some(text)) = (&item.origin, self.tree.text_of(&name)) {
                self.left_over.insert(name, text);
            }
        }
    }
}
