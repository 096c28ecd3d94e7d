//! What the user sees: redo's own messages, the scripts' standard error, the status line, and the
//! logs that `-k` keeps.
//!
//! This folder hides colours and terminal codes, and how the output of many processes reaches one
//! standard error without being mixed.

pub mod log;
pub mod messages;
pub mod relay;
pub mod status;
pub mod stderr_fifo;
