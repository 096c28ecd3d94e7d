//! What runs next, running it, and putting its outputs in place.
//!
//! `builder.rs` is the way in. It takes the files of a request in the order of `order.rs`, on the
//! threads of `batch.rs`, and has `check` judge each. For one that is stale and that `guess.rs`
//! allows, it takes the `target_lock.rs` and makes an `attempt.rs`. That runs the `script.rs`,
//! sums up its `inputs.rs` and its `outputs.rs`, and has `commit.rs` put them in place.
//!
//! This folder hides threads, job slots and signals from the commands above it.

mod attempt;
mod batch;
pub mod builder;
mod commit;
mod descriptors;
pub mod failure;
mod guess;
mod inputs;
mod interpreter;
mod interrupt;
mod launcher;
mod order;
pub mod outputs;
pub mod own_binary;
mod script;
mod session;
mod target_lock;
mod trial;
pub mod unrecorded;
