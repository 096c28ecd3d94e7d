#![allow(clippy::module_inception)]
pub mod ask;
pub mod check;
pub mod claim;
pub mod engine;
pub mod memory;
pub mod standing;
pub mod walk;
