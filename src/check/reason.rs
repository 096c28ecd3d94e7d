//! Why a target is out of date: the way down to a `Cause`, as a value and in words.

use crate::base::Error;
use crate::files::node::Node;
use crate::files::view;
use std::fmt;
use std::sync::Arc;

/// What is wrong with one file, in words for the user. They stand in `stale.rs`, each where it is
/// found out.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Cause(pub &'static str);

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
    /// why, as in `sets CFLAGS`.
    NeedsScript(Arc<Reason>, String),
}

/// Where a `Reason` ends.
pub struct Bottom<'a> {
    pub file: Node,
    pub cause: Cause,
    pub detail: &'a str,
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
        Reason::detailed(file, Cause::TROUBLE, view::describe(error))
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

    pub fn below(&self) -> Option<&Arc<Reason>> {
        match &self.because {
            Because::Itself(..) => None,
            Because::Differs(it) | Because::Awaits(it) | Because::NeedsScript(it, _) => Some(it),
        }
    }

    fn steps(&self) -> impl Iterator<Item = &Reason> {
        std::iter::successors(Some(self), |reason| reason.below().map(Arc::as_ref))
    }

    pub fn bottom(&self) -> Bottom<'_> {
        let last = self.steps().last().unwrap_or(self);
        let (cause, detail) = match &last.because {
            Because::Itself(cause, detail) => (*cause, detail.as_str()),
            _ => (Cause::TROUBLE, ""),
        };
        let file = last.file;
        Bottom {
            file,
            cause,
            detail,
        }
    }

    pub fn cause(&self) -> Cause {
        self.bottom().cause
    }

    /// Whether the file itself is missing, and has no rule.
    pub fn is_gone(&self) -> bool {
        matches!(self.because, Because::Itself(Cause::GONE, _))
    }

    /// Whether the script runs whatever its dependencies turn out to be.
    pub fn is_certain(&self) -> bool {
        matches!(self.because, Because::Itself(..) | Because::Differs(_))
    }

    /// For the target's record: the cause with its detail, then the files below the target.
    pub fn encode(&self) -> Vec<Vec<u8>> {
        let mut parts: Vec<Vec<u8>> = vec![self.bottom().to_string().into()];
        for step in self.steps().skip(1) {
            parts.push(step.file.relative_to(self.file.folder));
        }
        parts
    }
}

/// `variable changed: CFLAGS`
impl fmt::Display for Bottom<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let separator = if self.detail.is_empty() { "" } else { ": " };
        write!(out, "{}{separator}{}", self.cause.0, self.detail)
    }
}

/// `app <- main.o <- util.h: content changed`
impl fmt::Display for Reason {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for step in self.steps() {
            let separator = if step.below().is_some() { " <- " } else { ": " };
            write!(out, "{}{separator}", step.file)?;
        }
        write!(out, "{}", self.bottom())?;
        for step in self.steps() {
            if let Because::NeedsScript(below, obstacle) = &step.because {
                let (parent, child) = (step.file, below.file);
                return write!(out, "; {parent} {obstacle} before it asks for {child}");
            }
        }
        Ok(())
    }
}
