//! The one error type: a message for the user, and what it means for the exit status.

use crate::base::share::leak;
use crate::{base::path, base::sys};
use std::io;
use std::path::Path;

/// One pointer with nothing to drop, which keeps every `?` small. Errors are few, so their text is leaked.
#[derive(Clone, Copy, Debug)]
pub struct Error(&'static (Fault, String));

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Fault {
    /// The command line or a variable is wrong.
    Usage,
    Failed,
    /// A failure that the user has already been told about.
    Reported,
}

impl Error {
    pub fn new(fault: Fault, message: std::fmt::Arguments) -> Error {
        Error(leak((fault, std::fmt::format(message))))
    }

    pub fn reported() -> Error {
        static REPORTED: (Fault, String) = (Fault::Reported, String::new());
        Error(&REPORTED)
    }

    pub fn fault(self) -> Fault {
        self.0 .0
    }

    pub fn message(self) -> &'static str {
        &self.0 .1
    }
}

pub type Result<T> = std::result::Result<T, Error>;

/// A failure with a formatted message.
macro_rules! failure {
    ($($message:tt)*) => {
        $crate::base::error::Error::new($crate::base::error::Fault::Failed, format_args!($($message)*))
    };
}

/// Returns one.
macro_rules! fail {
    ($($message:tt)*) => {
        return Err($crate::base::error::failure!($($message)*))
    };
}

macro_rules! wrong_usage {
    ($($message:tt)*) => {
        $crate::base::error::Error::new($crate::base::error::Fault::Usage, format_args!($($message)*))
    };
}

pub(crate) use {fail, failure, wrong_usage};

pub trait Context<T> {
    /// Turns an I/O error into `cannot ACTION PATH: CAUSE`.
    fn cannot(self, action: &str, path: &Path) -> Result<T>;
}

impl<T> Context<T> for io::Result<T> {
    fn cannot(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|error| describe(error, action, path))
    }
}

#[cold]
fn describe(error: io::Error, action: &str, path: &Path) -> Error {
    let cause = sys::error_text(error.raw_os_error().unwrap_or(sys::EINVAL));
    failure!(
        "cannot {action} {}: {}",
        path::show(path),
        path::Printable(cause)
    )
}

/// Turns the errors that mean "there is no such file" into `None`.
pub fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error)
            if matches!(
                error.raw_os_error(),
                Some(sys::ENOENT | sys::ENOTDIR | sys::ENAMETOOLONG)
            ) =>
        {
            Ok(None)
        }
        result => result.map(Some),
    }
}
