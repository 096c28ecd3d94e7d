//! The one error type: a message for the user, and what it means for the exit status.

use super::path;
use std::io;
use std::path::{Path, PathBuf};

#[derive(Debug)]
pub enum Error {
    /// The command line or a variable is wrong. The exit status is 2; for the others it is 1.
    Usage(String),
    Failed(String),
    /// What could not be done, to which file, and why.
    Io(&'static str, PathBuf, io::Error),
    /// A failure that the user has already been told about.
    Reported,
}

/// The box keeps a result as small as its value, and so the code for each `?` short.
pub type Result<T> = std::result::Result<T, Box<Error>>;

impl Error {
    /// The words for the user, with any path spelled from the folder `origin`.
    pub fn message(&self, origin: &Path) -> String {
        match self {
            Error::Usage(message) | Error::Failed(message) => message.clone(),
            Error::Io(action, path, cause) => {
                let path = path::show(origin, path);
                format!("cannot {action} {path}: {}", describe(cause))
            }
            Error::Reported => String::new(),
        }
    }
}

/// The system's words for an error, without the "(os error 13)" that std adds.
pub fn describe(error: &io::Error) -> String {
    let mut words = error.to_string();
    if let Some(end) = words.rfind(" (os error ") {
        words.truncate(end);
    }
    words
}

/// Returns an `Error::Failed` with a formatted message.
macro_rules! fail {
    ($($message:tt)*) => {
        return Err($crate::base::error::failed(format_args!($($message)*)))
    };
}

pub(crate) use fail;

#[cold]
pub fn failed(message: std::fmt::Arguments) -> Box<Error> {
    Box::new(Error::Failed(message.to_string()))
}

pub trait Context<T> {
    /// Turns an I/O error into `cannot ACTION PATH: CAUSE`.
    fn cannot(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T> Context<T> for io::Result<T> {
    fn cannot(self, action: &'static str, path: &Path) -> Result<T> {
        self.map_err(|cause| io_error(action, path, cause))
    }
}

#[cold]
fn io_error(action: &'static str, path: &Path, cause: io::Error) -> Box<Error> {
    Box::new(Error::Io(action, path.into(), cause))
}
