//! What the processes of one run share. A run is one top-level command, with every script that it
//! starts and every `redo-*` call that those make.
//!
//! There is no server: each call starts its own scripts, and they meet in a private folder. This
//! folder hides where that is, how a call reaches the process that runs its script, and how the job
//! limit is shared with make.

pub mod chain;
pub mod cycle;
pub mod declaration;
pub mod environment;
pub mod epoch;
pub mod job_file;
pub mod jobserver;
pub mod journal;
mod load;
pub mod makeflags;
pub mod pool_choice;
pub mod pool_offer;
pub mod process;
pub mod run_folder;
pub mod settings;
pub mod table;
mod tokens;
