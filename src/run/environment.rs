//! Environment variables: what scripts get, and what of that counts as an input.

use crate::files::fingerprint::{Content, Kind};
use crate::run::makeflags::{Dialect, Makeflags};
use crate::{base::mix, base::path};
use std::borrow::Cow;
use std::ffi::{CStr, CString};

/// Names the file through which a script's calls reach their run.
pub const JOB: &str = "REDO_JOB";
pub const PARENT_TARGET: &str = "REDO_PARENT_TARGET";
pub const ROOT: &str = "REDO_ROOT";
pub const TOP: &str = "REDO_TOP_DIR";
pub const MAKEFLAGS: &str = "MAKEFLAGS";
pub const PATH: &str = "PATH";
/// What redo sets for each script, and what shells set or drop by themselves.
const INCIDENTAL: [&str; 8] = [
    JOB,
    PARENT_TARGET,
    "PWD",
    "OLDPWD",
    "_",
    "SHLVL",
    "PS1",
    "PS2",
];

#[derive(Clone)]
pub struct Environment {
    /// Each is `NAME=VALUE`.
    pub variables: Vec<&'static CStr>,
}

/// Whether a shell would pass on a variable of this name.
pub fn is_identifier(name: &[u8]) -> bool {
    name.first().map_or(false, |first| !first.is_ascii_digit())
        && name
            .iter()
            .all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

fn is_input(name: &[u8]) -> bool {
    is_identifier(name)
        && !INCIDENTAL
            .iter()
            .any(|incidental| incidental.as_bytes() == name)
}

/// Neither arguments nor variables can hold a NUL, so there is nothing to lose here.
pub fn c_string(parts: &[&[u8]]) -> CString {
    CString::new(parts.concat()).unwrap_or_default()
}

fn value_of<'a>(variable: &'a CStr, name: &[u8]) -> Option<&'a [u8]> {
    variable.to_bytes().strip_prefix(name)?.strip_prefix(b"=")
}

impl Environment {
    pub fn get(&self, name: impl AsRef<[u8]>) -> Option<&'static [u8]> {
        self.variables
            .iter()
            .find_map(|variable| value_of(variable, name.as_ref()))
    }

    pub fn unset(&mut self, name: &str) {
        self.variables
            .retain(|variable| value_of(variable, name.as_bytes()).is_none());
    }

    pub fn set(&mut self, name: &str, value: &[u8]) {
        self.unset(name);
        self.variables.push(Box::leak(
            c_string(&[name.as_bytes(), b"=", value]).into_boxed_c_str(),
        ));
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&'static [u8], &'static [u8])> + '_ {
        self.variables
            .iter()
            .filter_map(|variable| path::split_at_byte(variable.to_bytes(), b'='))
    }

    pub fn input_names(&self) -> impl Iterator<Item = &'static [u8]> + '_ {
        self.pairs()
            .map(|(name, _)| name)
            .filter(|name| is_input(name))
    }

    /// Tells whether a script has changed its environment, whatever order its shell keeps it in.
    pub fn digest(&self) -> u64 {
        let inputs = self.pairs().filter(|(name, _)| is_input(name));
        inputs.fold(0, |sum, (name, value)| {
            sum.wrapping_add(mix::bytes(mix::bytes(0, name), value))
        })
    }

    /// A variable as an input: without what redo adds for the length of one run.
    pub fn content(&self, name: &[u8]) -> Content {
        let lasting = |value: &'static [u8]| -> Option<Cow<[u8]>> {
            if name == PATH.as_bytes() {
                let is_run = |folder: &[u8]| path::components(path::from(folder)).any(path::is_own);
                let kept: Vec<&[u8]> = value
                    .split(|&byte| byte == b':')
                    .filter(|folder| !is_run(folder))
                    .collect();
                Some(kept.join(&b':').into())
            } else if name == MAKEFLAGS.as_bytes() {
                Some(Makeflags::parse(value).offering(None, Dialect::None))
                    .filter(|rest| !rest.is_empty())
                    .map(Cow::from)
            } else {
                Some(value.into())
            }
        };
        let value = self.get(name).filter(|_| is_input(name)).and_then(lasting);
        value.map_or(Content::ABSENT, |value| Content::of(Kind::File, &value))
    }
}
