//! Is a file up to date, and if not, why not?
//!
//! There is one checker, and it returns its answer as a value: building, `-d`, `-n`, `redo-ood` and
//! `redo-why` all use it. It never runs a script, and never calls the builder.
//!
//! `checker.rs` is the way in, and walks down the graph. It takes one `look.rs` at each path, which
//! says whose file is there and who builds it. For a target it asks `stale.rs` for a reason to run,
//! and has `replay.rs` go through the recorded calls. What it concludes is kept in `verdicts.rs`.
//!
//! An *extra output* is a file from `redo-output`, and its *maker* is the target whose script writes
//! it. A *marker* is an empty output, which stands for what its script did.

pub mod checker;
mod cores;
pub mod deleted_inputs;
mod extras;
pub mod guesses;
pub mod heritage;
mod leaves;
pub mod links;
pub mod look;
pub mod lost_records;
pub mod members;
pub mod notices;
pub mod outlook;
pub mod ownership;
pub mod reason;
mod recall;
pub mod refresh;
mod replay;
pub mod request;
pub mod set_above;
mod source_summary;
pub mod spelling;
pub mod stale;
pub mod variables;
pub mod verdict;
pub mod verdicts;
