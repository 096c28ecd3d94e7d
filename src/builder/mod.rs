//! What runs next, running it, and putting its outputs in place.
//!
//! `builder.rs` is the way in. It takes the files of a request in the order of `order.rs`, on the
//! threads of `batch.rs`, and has `check` judge each. For one that is stale, and that
//! `early_cutoff.rs` allows, it takes the `target_lock.rs` and makes an `attempt.rs`. That runs the
//! `script.rs`, sums up its `inputs.rs` and its `outputs.rs`, and ends with the `commit.rs`.
//!
//! This folder hides threads, job slots and signals from the commands above it.

mod attempt;
mod batch;
pub mod builder;
mod commit;
mod early_cutoff;
pub mod failure;
mod fd_limit;
mod inputs;
mod interpreter;
mod interrupt;
mod launcher;
pub mod lost_records;
mod order;
pub mod outputs;
pub mod own_binary;
mod script;
mod session;
mod stamp_trial;
mod target_lock;
