//! Environment variables: those that redo sets, and which of them all count as a script's input.

use super::makeflags::Makeflags;
use crate::base::{checksum, entry, path, text};
use crate::files::fingerprint::{Content, Kind};
use crate::files::names;
use crate::files::record::Variable;

/// Names the file through which a script's calls reach their run.
pub const JOB: &str = "REDO_JOB";
pub const PARENT_TARGET: &str = "REDO_PARENT_TARGET";
pub const ROOT: &str = "REDO_ROOT";
pub const TOP: &str = "REDO_TOP_DIR";
pub const MAKEFLAGS: &str = "MAKEFLAGS";
pub const CARGO_MAKEFLAGS: &str = "CARGO_MAKEFLAGS";
pub const PATH: &str = "PATH";
pub const PWD: &str = "PWD";
/// No script's input, since redo sets them anew for each.
const SET_BY_REDO: [&str; 3] = [JOB, PARENT_TARGET, PWD];
/// Nor these, which shells set or drop by themselves.
const SET_BY_SHELLS: [&str; 5] = ["OLDPWD", "_", "SHLVL", "PS1", "PS2"];

#[derive(Clone, Default)]
pub struct Environment {
    /// Names with their values. They last as long as the process, so that it need not copy the
    /// ones that it was given.
    pub variables: Vec<(&'static [u8], &'static [u8])>,
}

/// Whether a shell would pass on a variable of this name.
pub fn is_identifier(name: &[u8]) -> bool {
    let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    !name.is_empty() && !name[0].is_ascii_digit() && name.iter().all(is_allowed)
}

fn is_input(name: &[u8]) -> bool {
    let mut incidental = SET_BY_REDO.iter().chain(&SET_BY_SHELLS);
    is_identifier(name) && !incidental.any(|other| other.as_bytes() == name)
}

impl Environment {
    pub fn of_this_process() -> Environment {
        let pairs = entry::environment().filter_map(|entry| text::split_once(entry, b'='));
        let variables = pairs.collect();
        Environment { variables }
    }

    pub fn get(&self, name: impl AsRef<[u8]>) -> Option<&[u8]> {
        let name = name.as_ref();
        let found = self.variables.iter().find(|(known, _)| *known == name);
        found.map(|&(_, value)| value)
    }

    /// The value of one of redo's own variables, which are off if they are empty or 0.
    pub fn get_if_on(&self, name: impl AsRef<[u8]>) -> Option<&[u8]> {
        self.get(name).filter(|value| !matches!(value, [] | [b'0']))
    }

    pub fn unset(&mut self, name: impl AsRef<[u8]>) {
        self.variables.retain(|pair| pair.0 != name.as_ref());
    }

    pub fn set(&mut self, name: impl AsRef<[u8]>, value: &[u8]) {
        self.unset(name.as_ref());
        let (name, value) = (name.as_ref().to_vec(), value.to_vec());
        self.variables.push((name.leak(), value.leak()));
    }

    fn inputs(&self) -> impl Iterator<Item = &(&[u8], &[u8])> {
        self.variables.iter().filter(|(name, _)| is_input(name))
    }

    /// Tells whether a script has changed its environment, whatever order its shell keeps it in.
    pub fn digest(&self) -> u64 {
        self.inputs()
            .map(|(name, value)| checksum::of_bytes(checksum::of_bytes(0, name), value))
            .fold(0, u64::wrapping_add)
    }

    /// The hash of a variable as an input: without what redo adds for the length of one run.
    pub fn hash(&self, name: &[u8]) -> Content {
        let value = match self.get(name) {
            Some(value) if is_input(name) => value,
            _ => return Content::ABSENT,
        };
        if name == PATH.as_bytes() {
            let mut folders: Vec<&[u8]> = value.split(|&byte| byte == b':').collect();
            folders.retain(|folder| !path::components(path::from(folder)).any(names::is_reserved));
            Content::of(Kind::File, &folders.join(&b':'))
        } else if name == MAKEFLAGS.as_bytes() {
            match Makeflags::parse(value).without_jobs().as_slice() {
                [] => Content::ABSENT,
                rest => Content::of(Kind::File, rest),
            }
        } else {
            Content::of(Kind::File, value)
        }
    }

    /// Every variable that counts as an input, with its hash.
    pub fn hashes(&self) -> Vec<Variable> {
        let hashed = self.inputs().map(|(name, _)| Variable {
            name: name.to_vec(),
            value: self.hash(name),
        });
        hashed.collect()
    }
}
