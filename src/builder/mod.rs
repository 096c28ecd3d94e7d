//! What runs next, running it, and putting its outputs in place.
//!
//! `scheduler.rs` is the way in. It takes the files of a request in the order of `order.rs`, on the
//! threads of `gate.rs`, and has `check` judge each. For one that is stale it takes the
//! `target_lock.rs` and makes an `attempt.rs`. That runs the `script.rs`, and sums up its `inputs.rs`
//! and its `outputs.rs`. `places.rs` looks at what is in their way, `fate.rs` decides what becomes of
//! that, and `commit.rs` does it.
//!
//! Besides its target, a script may write *extra outputs*. The target is then their *maker*.
//!
//! This folder hides threads, job slots and signals from the commands above it.

mod attempt;
mod commit;
pub mod declarer;
pub mod failure;
pub mod fate;
mod fd_limit;
mod gate;
mod inputs;
mod interpreter;
mod interrupt;
mod last_look;
mod launcher;
mod leftovers;
mod order;
pub mod outputs;
pub mod own_binary;
mod places;
mod saving;
pub mod scheduler;
mod script;
pub mod session;
mod success;
mod target_lock;
