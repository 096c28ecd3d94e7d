//! The one error type: a message for the user, and what it means for the exit status.

use crate::{path, sys};
use std::io;
use std::path::Path;

#[derive(Debug)]
pub enum Error {
    /// The command line or a variable is wrong.
    Usage(String),
    Failed(String),
    /// A failure that the user has already been told about.
    Reported,
}

impl Error {
    pub fn message(&self) -> &str {
        match self {
            Error::Usage(message) | Error::Failed(message) => message,
            Error::Reported => "",
        }
    }
}

pub type Result<T> = std::result::Result<T, Error>;

/// Returns a failure with a formatted message.
macro_rules! fail {
    ($($message:tt)*) => {
        return Err($crate::error::Error::Failed(format!($($message)*)))
    };
}
pub(crate) use fail;

pub trait Context<T> {
    /// Turns an I/O error into `cannot ACTION PATH: CAUSE`.
    fn cannot(self, action: &str, path: &Path) -> Result<T>;
}

impl<T> Context<T> for io::Result<T> {
    fn cannot(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|error| describe(&error, action, path))
    }
}

#[cold]
fn describe(error: &io::Error, action: &str, path: &Path) -> Error {
    let cause = error.to_string();
    let cause = cause.rfind(" (os").map_or(&cause[..], |end| &cause[..end]);
    Error::Failed(format!("cannot {action} {}: {cause}", path::show(path)))
}

/// Turns the errors that mean "there is no such file" into `None`.
pub fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) if matches!(error.raw_os_error(), Some(sys::ENOTDIR | sys::ENAMETOOLONG)) => Ok(None),
        result => result.map(Some),
    }
}
