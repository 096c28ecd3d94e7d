//! Why a target is out of date, as a value and in words.

use crate::base::{text, Error, Printable};
use crate::files::node::Node;
use crate::files::view;
use std::fmt;
use std::sync::Arc;
use Cause::*;

/// What is wrong with one file. To add one, give it a row at the same place in `CAUSES`, and
/// return it from `stale.rs`.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Cause {
    // Said of the target itself.
    Forced,
    NeverBuilt,
    Missing,
    MemberMissing,
    Dangling,
    Failed,
    CutShort,
    Unreadable,
    RecordLost,
    Imported,
    Overwrite,
    Outdated,
    Renamed,
    Always,
    NoOutput,
    Variable,
    // Said of a dependency.
    Changed,
    Mode,
    Stamp,
    Ran,
    MarkerRan,
    Rebuilt,
    Gone,
    Created,
    OtherRule,
    RuleLost,
    Copied,
    Unsure,
    FailedInThisRun,
    /// Only records of the older formats have this one.
    Stopped,
    Cycle,
    /// The check itself went wrong.
    Trouble,
}

/// Each with the word that records keep, and the words for the user.
const CAUSES: [(Cause, &str); 32] = [
    (Forced, "forced: asked for by redo or -f"),
    (NeverBuilt, "new: never built"),
    (Missing, "missing: file is missing"),
    (MemberMissing, "member: a file in it is missing"),
    (Dangling, "dangling: what it links to is gone"),
    (Failed, "failed: last build failed"),
    (CutShort, "cut: last build was cut short"),
    (
        Unreadable,
        "unreadable: record is unreadable, or another redo's",
    ),
    (
        RecordLost,
        "unrecorded: was a target, but its record is gone",
    ),
    (Imported, "imported: record was imported from another redo"),
    (
        Overwrite,
        "overwrite: not redo's output, and --overwrite is given",
    ),
    (Outdated, "outdated: holds the output of an earlier build"),
    (Renamed, "renamed: was built under another name"),
    (Always, "always: calls redo-always"),
    (NoOutput, "virtual: has no output"),
    (Variable, "variable: variable changed"),
    (Changed, "changed: content changed"),
    (Mode, "mode: executable bit changed"),
    (Stamp, "stamp: stamp changed"),
    (Ran, "ran: has no output, and ran"),
    (MarkerRan, "marker: is empty, and ran"),
    (Rebuilt, "rebuilt: ran, and --no-cutoff is given"),
    (Gone, "gone: no longer exists"),
    (Created, "created: now exists"),
    (OtherRule, "rule: is now the rule"),
    (RuleLost, "ruleless: has lost its rule"),
    (
        Copied,
        "copied: may be the copy of a file that was named by its absolute path",
    ),
    (Unsure, "unsure: failed or changed while the script ran"),
    (FailedInThisRun, "unbuildable: failed in this run"),
    (Stopped, "stopped: could not be built ahead"),
    (Cycle, "loop: records form a cycle"),
    (Trouble, "trouble: cannot be checked"),
];

impl Cause {
    fn words(self) -> (&'static str, &'static str) {
        CAUSES[self as usize].1.split_once(": ").unwrap_or_default()
    }
}

/// The way down from a target to the cause.
pub struct Reason {
    pub file: Node,
    pub because: Because,
}

pub enum Because {
    /// The way ends here. The text, which may be empty, is a detail such as a variable's name.
    Itself(Cause, String),
    /// The file below differs from what the script saw, or is sure to.
    Differs(Arc<Reason>),
    /// The file below is out of date, and may still come out the same.
    Awaits(Arc<Reason>),
    /// The file below is out of date, and only this target's script can build it. The text says
    /// what that script sets first.
    NeedsScript(Arc<Reason>, String),
}

type Step = fn(Arc<Reason>) -> Because;

impl Reason {
    pub fn new(file: Node, cause: Cause) -> Arc<Reason> {
        Reason::detailed(file, cause, String::new())
    }

    pub fn detailed(file: Node, cause: Cause, detail: String) -> Arc<Reason> {
        Reason::above(file, Because::Itself(cause, detail))
    }

    pub fn above(file: Node, because: Because) -> Arc<Reason> {
        Arc::new(Reason { file, because })
    }

    pub fn because_of(target: Node, below: Arc<Reason>) -> Arc<Reason> {
        Reason::above(target, Because::Differs(below))
    }

    pub fn awaits(target: Node, below: Arc<Reason>) -> Arc<Reason> {
        Reason::above(target, Because::Awaits(below))
    }

    pub fn differs(target: Node, dependency: Node, cause: Cause) -> Arc<Reason> {
        Reason::because_of(target, Reason::new(dependency, cause))
    }

    /// An error met while only looking is not reported. The script above runs, and meets it if it
    /// still asks for the file.
    pub fn of_error(file: Node, error: &Error) -> Arc<Reason> {
        Reason::detailed(file, Cause::Trouble, view::describe(error))
    }

    /// The way down through the files `above`, each `because` of the next, to the `bottom`.
    pub fn through(above: &[Node], because: Step, bottom: Arc<Reason>) -> Arc<Reason> {
        let step = |below: Arc<Reason>, &file: &Node| Reason::above(file, because(below));
        above.iter().rev().fold(bottom, step)
    }

    /// The targets below this one that are out of date, down to the first that is sure to run.
    pub fn stale_below(&self) -> Vec<Node> {
        let uncertain = self.steps().take_while(|step| !step.is_certain());
        uncertain.filter_map(|it| Some(it.below()?.file)).collect()
    }

    fn below(&self) -> Option<&Reason> {
        match &self.because {
            Because::Itself(..) => None,
            Because::Differs(it) | Because::Awaits(it) | Because::NeedsScript(it, _) => Some(it),
        }
    }

    fn steps(&self) -> impl Iterator<Item = &Reason> {
        std::iter::successors(Some(self), |reason| reason.below())
    }

    /// The file at the bottom, what is wrong with it, and the detail.
    pub fn bottom(&self) -> (Node, Cause, &str) {
        let last = self.steps().last().unwrap_or(self);
        match &last.because {
            Because::Itself(cause, detail) => (last.file, *cause, detail),
            _ => (last.file, Cause::Trouble, ""),
        }
    }

    pub fn cause(&self) -> Cause {
        self.bottom().1
    }

    /// Whether the file itself is missing, and has no rule.
    pub fn is_gone(&self) -> bool {
        matches!(self.because, Because::Itself(Gone, _))
    }

    /// Whether the script runs whatever its dependencies turn out to be.
    pub fn is_certain(&self) -> bool {
        matches!(self.because, Because::Itself(..) | Because::Differs(_))
    }

    /// For the target's record: the cause with its detail, then the files below the target.
    pub fn encode(&self) -> Vec<Vec<u8>> {
        let (_, cause, detail) = self.bottom();
        let space = if detail.is_empty() { "" } else { " " };
        let mut parts: Vec<Vec<u8>> = vec![[cause.words().0, space, detail].concat().into()];
        for step in self.steps().skip(1) {
            parts.push(step.file.relative_to(self.file.folder));
        }
        parts
    }

    /// The reverse of `encode`. `files` begins with the target.
    pub fn decode(cause: &[u8], files: &[Node]) -> Option<Arc<Reason>> {
        let (word, detail) = text::split_once(cause, b' ').unwrap_or((cause, b""));
        let &(cause, _) = CAUSES.iter().find(|it| it.0.words().0.as_bytes() == word)?;
        let (&bottom, above) = files.split_last()?;
        let bottom = Reason::detailed(bottom, cause, Printable(detail).to_string());
        Some(Reason::through(above, Because::Differs, bottom))
    }
}

/// `app <- main.o <- util.h: content changed`
impl fmt::Display for Reason {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for step in self.steps() {
            let separator = if step.below().is_some() { " <- " } else { ": " };
            write!(out, "{}{separator}", step.file)?;
        }
        let (_, cause, detail) = self.bottom();
        let separator = if detail.is_empty() { "" } else { ": " };
        write!(out, "{}{separator}{detail}", cause.words().1)?;
        for step in self.steps() {
            if let Because::NeedsScript(below, setup) = &step.because {
                let (parent, child) = (step.file, below.file);
                return write!(out, "; {parent} sets {setup} before it asks for {child}");
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_cause_survives_a_record() {
        let folder = crate::files::node::Folder::at("/p".as_ref());
        let files = [folder.file(b"t"), folder.subfolder(b"s").file(b"d")];
        for (index, (cause, _)) in CAUSES.into_iter().enumerate() {
            let (_, words) = cause.words();
            assert_eq!(cause as usize, index);
            let parts = Reason::differs(files[0], files[1], cause).encode();
            assert_eq!(parts[1], b"s/d");
            let reason = Reason::decode(&parts[0], &files).unwrap();
            assert_eq!(reason.to_string(), format!("/p/t <- /p/s/d: {words}"));
        }
    }
}
