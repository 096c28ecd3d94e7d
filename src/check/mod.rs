//! Is a file up to date, and if not, why not?
//!
//! There is one checker, and it returns its answer as a value: building, `-d`, `-n`, `redo-ood` and
//! `redo-why` all use it. It never runs a script, and never calls the builder.
//!
//! `checker.rs` is the way in, and walks down the graph. It asks `ownership.rs` who wrote the file,
//! `classify.rs` whether that makes it a source or a target, and `stale.rs` for a reason to run.
//! `reason.rs` lists those, with their words. What it concludes is kept in `verdicts.rs`.
//!
//! An *extra output* is a file from `redo-output`, and its *maker* is the target whose script writes
//! it. A *marker* is an empty output, which stands for what its script did.

pub mod checker;
pub mod classify;
mod cores;
pub mod deleted_inputs;
pub mod links;
pub mod lost_records;
pub mod ownership;
pub mod reason;
pub mod refresh;
pub mod request;
mod source_summary;
pub mod stale;
pub mod variables;
pub mod verdicts;
