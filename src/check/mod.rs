//! Is a file up to date, and if not, why not?
//!
//! There is one checker, and it returns its reason as a value: building, `-d`, `-n`, `redo-ood`
//! and `redo-why` all use it. It never runs a script. Where it needs a dependency brought up to
//! date it calls an `Update`, which is either the builder or the checker itself, only looking.
//!
//! `checker.rs` is the way in. It asks `ownership.rs` who wrote the file, and `classify.rs`
//! whether that makes it a source or a target. A target goes on to `target.rs`, and then to
//! `dependencies.rs`.

pub mod checker;
pub mod classify;
mod dependencies;
mod extra_output;
pub mod loss;
pub mod ownership;
mod parallel;
pub mod request;
mod summary;
mod target;
