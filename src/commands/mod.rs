//! The commands, one command or one family to a file.
//!
//! Each gets its arguments parsed, and turns them into calls on the folders below. Nothing here
//! decides whether a file is up to date, or runs a script.

pub mod build;
pub mod cleanup;
pub mod declare;
pub mod dep2rec;
pub mod depfix;
pub mod dry_run;
mod forecast;
mod forget;
pub mod known_targets;
pub mod list;
mod listed;
pub mod log;
pub mod question;
pub mod why;
