//! Environment variables: those that redo sets, and which of them all count as a script's input.

use super::makeflags::Makeflags;
use crate::base::{checksum, path};
use crate::files::fingerprint::{Content, Kind};
use crate::files::names;
use crate::files::record::Variable;
use std::os::unix::ffi::OsStringExt;

/// Names the file through which a script's calls reach their run.
pub const JOB: &str = "REDO_JOB";
pub const PARENT_TARGET: &str = "REDO_PARENT_TARGET";
pub const ROOT: &str = "REDO_ROOT";
pub const TOP: &str = "REDO_TOP_DIR";
pub const MAKEFLAGS: &str = "MAKEFLAGS";
pub const CARGO_MAKEFLAGS: &str = "CARGO_MAKEFLAGS";
pub const PATH: &str = "PATH";
pub const PWD: &str = "PWD";
/// What redo sets for each script, and what shells set or drop by themselves.
const INCIDENTAL: [&str; 8] = [
    JOB,
    PARENT_TARGET,
    PWD,
    "OLDPWD",
    "_",
    "SHLVL",
    "PS1",
    "PS2",
];

#[derive(Clone, Default)]
pub struct Environment {
    /// Names with their values.
    pub variables: Vec<(Vec<u8>, Vec<u8>)>,
}

/// Whether a shell would pass on a variable of this name.
pub fn is_identifier(name: &[u8]) -> bool {
    let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    !name.is_empty() && !name[0].is_ascii_digit() && name.iter().all(is_allowed)
}

fn is_input(name: &[u8]) -> bool {
    is_identifier(name)
        && !INCIDENTAL
            .iter()
            .any(|incidental| incidental.as_bytes() == name)
}

impl Environment {
    pub fn of_this_process() -> Environment {
        let variables =
            std::env::vars_os().map(|(name, value)| (name.into_vec(), value.into_vec()));
        Environment {
            variables: variables.collect(),
        }
    }

    pub fn get(&self, name: impl AsRef<[u8]>) -> Option<&[u8]> {
        let found = self
            .variables
            .iter()
            .find(|(known, _)| known == name.as_ref());
        found.map(|(_, value)| value.as_slice())
    }

    /// The value of one of redo's own variables, which are off if they are empty or 0.
    pub fn get_if_on(&self, name: &str) -> Option<&[u8]> {
        self.get(name).filter(|value| !matches!(value, [] | [b'0']))
    }

    pub fn unset(&mut self, name: &str) {
        self.variables.retain(|(known, _)| known != name.as_bytes());
    }

    pub fn set(&mut self, name: &str, value: &[u8]) {
        self.unset(name);
        self.variables.push((name.into(), value.into()));
    }

    /// Tells whether a script has changed its environment, whatever order its shell keeps it in.
    pub fn digest(&self) -> u64 {
        let mut digest: u64 = 0;
        for (name, value) in &self.variables {
            if is_input(name) {
                digest =
                    digest.wrapping_add(checksum::of_bytes(checksum::of_bytes(0, name), value));
            }
        }
        digest
    }

    /// The hash of a variable as an input: without what redo adds for the length of one run.
    pub fn hash(&self, name: &[u8]) -> Content {
        let value = match self.get(name) {
            Some(value) if is_input(name) => value,
            _ => return Content::ABSENT,
        };
        if name == PATH.as_bytes() {
            let is_lasting =
                |folder: &&[u8]| !path::components(path::from(folder)).any(names::is_reserved);
            let folders: Vec<&[u8]> = value
                .split(|&byte| byte == b':')
                .filter(is_lasting)
                .collect();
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
        let names = self
            .variables
            .iter()
            .map(|(name, _)| name)
            .filter(|name| is_input(name));
        names
            .map(|name| Variable {
                name: name.clone(),
                value: self.hash(name),
            })
            .collect()
    }
}
