//! The one error type: a message for the user, and what it means for the exit status.

use super::path;
use std::io;
use std::path::{Path, PathBuf};

#[derive(Debug)]
pub enum Error {
    /// The command line or a variable is wrong. The exit status is 2; for the others it is 1.
    Usage(String),
    Failed(String),
    Io(Box<IoError>),
    /// A failure that the user has already been told about.
    Reported,
}

#[derive(Debug)]
pub struct IoError {
    action: &'static str,
    path: PathBuf,
    pub cause: io::Error,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// The words for the user, with any path spelled from the folder `origin`.
    pub fn message(&self, origin: &Path) -> String {
        match self {
            Error::Usage(message) | Error::Failed(message) => message.clone(),
            Error::Io(error) => {
                let path = path::show(origin, &error.path);
                format!("cannot {} {path}: {}", error.action, describe(&error.cause))
            }
            Error::Reported => String::new(),
        }
    }
}

/// The system's words for an error, without the "(os error 13)" that std adds.
pub fn describe(error: &io::Error) -> String {
    let mut words = error.to_string();
    if let (Some(_), Some(end)) = (error.raw_os_error(), words.rfind('(')) {
        words.truncate(end - 1);
    }
    words
}

/// Returns an `Error::Failed` with a formatted message.
macro_rules! fail {
    ($($message:tt)*) => {
        return Err($crate::base::error::Error::Failed(format!($($message)*)))
    };
}

pub(crate) use fail;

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
fn io_error(action: &'static str, path: &Path, cause: io::Error) -> Error {
    let path = path.to_path_buf();
    Error::Io(Box::new(IoError {
        action,
        path,
        cause,
    }))
}
