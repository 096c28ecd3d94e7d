//! Is a file up to date, and if not, why not?
//!
//! There is one checker, and it returns its reason as a value: building, `-d`, `-n`, `redo-ood`
//! and `redo-why` all use it. It never runs a script. Where it needs a dependency brought up to
//! date it calls an `Update`. In a build that is the builder, which calls the checker in its turn,
//! so the two recurse into each other down the graph. Otherwise it is the checker itself.
//!
//! `checker.rs` is the way in. It asks `ownership.rs` who wrote the file, and `classify.rs`
//! whether that makes it a source or a target. A target goes on to `target.rs`, and then to
//! `dependencies.rs`.

pub mod checker;
pub mod classify;
pub mod deleted_inputs;
mod dependencies;
mod extra_output;
pub mod ownership;
mod parallel;
pub mod request;
mod source_summary;
mod target;
