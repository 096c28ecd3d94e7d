#![allow(clippy::module_inception)]
pub mod attempt;
pub mod build;
pub mod commit;
pub mod depend;
pub mod failure;
pub mod interpreter;
pub mod limit;
pub mod links;
pub mod output;
pub mod script;
pub mod site;
pub mod wait;
