//! The project on disk: which file a name means, what it holds, which rule builds it, and the
//! record of its last build.
//!
//! This folder hides the record format, the layout of `.redo`, and the calls that make a write
//! last. It concludes nothing about a file: `check` does.

pub mod attributes;
pub mod claim;
pub mod depfile;
pub mod fingerprint;
pub mod gnu_recfile;
pub mod lines;
pub mod lock;
pub mod membership;
pub mod names;
pub mod node;
mod old_causes;
pub mod record;
pub mod record_format;
pub mod rule;
pub mod shared_record;
pub mod started_record;
pub mod state_folder;
pub mod store;
pub mod sync;
pub mod tree;
pub mod view;
