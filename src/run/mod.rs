#![allow(clippy::module_inception)]
pub mod crew;
pub mod cycle;
pub mod environment;
pub mod job;
pub mod jobserver;
pub mod lock;
pub mod makeflags;
pub mod run;
pub mod settings;
pub mod table;
