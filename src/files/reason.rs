//! Why a target is out of date, as a value and in words.

use crate::base::path;
use std::path::Path;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Cause {
    Forced,
    NeverBuilt,
    Missing,
    Failed,
    CutShort,
    Unreadable,
    Imported,
    Overwrite,
    Outdated,
    Always,
    NoOutput,
    Variable,
    // The rest are said of a dependency.
    Changed,
    Stamp,
    Ran,
    Gone,
    Created,
    OtherRule,
    RuleLost,
    Copied,
    Unsure,
    Unbuildable,
    Loop,
    /// The check itself went wrong; the detail says how.
    Trouble,
}

/// In the order of `Cause`: the word that records keep, and the words for the user.
const WORDS: [(Cause, &str, &str); 24] = [
    (Cause::Forced, "forced", "asked for by redo or -f"),
    (Cause::NeverBuilt, "new", "never built"),
    (Cause::Missing, "missing", "file is missing"),
    (Cause::Failed, "failed", "last build failed"),
    (Cause::CutShort, "cut", "last build was cut short"),
    (
        Cause::Unreadable,
        "unreadable",
        "record is unreadable, or another redo's",
    ),
    (
        Cause::Imported,
        "imported",
        "record was imported from another redo",
    ),
    (
        Cause::Overwrite,
        "overwrite",
        "not redo's output, and --overwrite is given",
    ),
    (
        Cause::Outdated,
        "outdated",
        "holds the output of an earlier build",
    ),
    (Cause::Always, "always", "calls redo-always"),
    (Cause::NoOutput, "virtual", "has no output"),
    (Cause::Variable, "variable", "variable changed"),
    (Cause::Changed, "changed", "content changed"),
    (Cause::Stamp, "stamp", "stamp changed"),
    (Cause::Ran, "ran", "has no output, and ran"),
    (Cause::Gone, "gone", "no longer exists"),
    (Cause::Created, "created", "now exists"),
    (Cause::OtherRule, "rule", "is now the rule"),
    (Cause::RuleLost, "ruleless", "has lost its rule"),
    (
        Cause::Copied,
        "copied",
        "may be the copy of a file that was named by its absolute path",
    ),
    (
        Cause::Unsure,
        "unsure",
        "failed or changed while the script ran",
    ),
    (Cause::Unbuildable, "unbuildable", "failed in this run"),
    (Cause::Loop, "loop", "records form a cycle"),
    (Cause::Trouble, "trouble", "cannot be checked"),
];

/// The way down from a target to the cause.
#[derive(Debug)]
pub struct Why {
    pub file: &'static Path,
    pub because: Because,
    /// Something here or below has lost a source or its rule, so the scripts above may no longer ask for it.
    pub lost: bool,
}

#[derive(Debug)]
pub enum Because {
    /// With a variable's name or an error's text.
    Itself(Cause, String),
    /// A dependency differs from what the script saw, or the script of an extra output has to run.
    Differs(Arc<Why>),
    /// A dependency is out of date, and may still come out the same.
    Awaits(Arc<Why>),
}

impl Why {
    pub fn new(file: &'static Path, cause: Cause) -> Why {
        Why::detailed(file, cause, String::new())
    }

    pub fn detailed(file: &'static Path, cause: Cause, detail: String) -> Why {
        Why {
            file,
            because: Because::Itself(cause, detail),
            lost: cause == Cause::Gone,
        }
    }

    pub fn differs(file: &'static Path, dependency: &'static Path, cause: Cause) -> Why {
        Why::through(file, Arc::new(Why::new(dependency, cause)))
    }

    pub fn through(file: &'static Path, below: Arc<Why>) -> Why {
        Why {
            file,
            lost: below.lost,
            because: Because::Differs(below),
        }
    }

    pub fn awaits(file: &'static Path, below: Arc<Why>) -> Why {
        Why {
            file,
            lost: below.lost,
            because: Because::Awaits(below),
        }
    }

    fn steps(&self) -> impl Iterator<Item = &Why> {
        std::iter::successors(Some(self), |why| match &why.because {
            Because::Itself(..) => None,
            Because::Differs(below) | Because::Awaits(below) => Some(below),
        })
    }

    /// The file at the bottom, and what is wrong with it.
    pub fn cause(&self) -> (&Path, Cause, &str) {
        match self.steps().last().unwrap_or(self) {
            Why {
                file,
                because: Because::Itself(cause, detail),
                ..
            } => (file, *cause, detail),
            Why { file, .. } => (file, Cause::Trouble, ""),
        }
    }

    /// Whether the script runs whatever its dependencies turn out to be.
    pub fn is_certain(&self) -> bool {
        let awaited = self
            .steps()
            .filter(|why| matches!(why.because, Because::Awaits(_)))
            .count();
        awaited == 0 || (awaited == 1 && self.cause().1 == Cause::NoOutput)
    }

    /// For the record of a target in `folder`: the cause, its detail, and the files below the target.
    pub fn encode(&self, folder: &Path) -> Vec<Vec<u8>> {
        let (_, cause, detail) = self.cause();
        let space = if detail.is_empty() { "" } else { " " };
        let mut parts = vec![format!("{}{space}{detail}", WORDS[cause as usize].1).into()];
        for why in self.steps().skip(1) {
            parts.push(path::relative(folder, why.file));
        }
        parts
    }

    /// The reverse: `files` begins with the target.
    pub fn decode(cause: &[u8], files: &[&'static Path]) -> Option<Why> {
        let (word, detail) = path::split_at_byte(cause, b' ').unwrap_or((cause, b""));
        let (cause, ..) = WORDS
            .iter()
            .find(|(_, known, _)| known.as_bytes() == word)?;
        let mut upwards = files.iter().copied().rev();
        let bottom = Why::detailed(upwards.next()?, *cause, path::Printable(detail).to_string());
        Some(upwards.fold(bottom, |below, file| Why::awaits(file, Arc::new(below))))
    }
}

/// `app <- main.o <- util.h: content changed`
impl std::fmt::Display for Why {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        for why in self.steps() {
            let arrow = if matches!(why.because, Because::Itself(..)) {
                ": "
            } else {
                " <- "
            };
            write!(formatter, "{}{arrow}", path::show(why.file))?;
        }
        let (_, cause, detail) = self.cause();
        write!(
            formatter,
            "{}{}{detail}",
            WORDS[cause as usize].2,
            if detail.is_empty() { "" } else { ": " }
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_cause_survives_a_record() {
        for (index, (cause, _, words)) in WORDS.into_iter().enumerate() {
            assert_eq!(cause as usize, index);
            let parts =
                Why::differs(Path::new("/p/t"), Path::new("/p/s/d"), cause).encode(Path::new("/p"));
            assert_eq!(parts[1], b"s/d");
            let why = Why::decode(&parts[0], &[Path::new("t"), Path::new("s/d")]).unwrap();
            assert_eq!(why.to_string(), format!("t <- s/d: {words}"));
        }
    }
}
