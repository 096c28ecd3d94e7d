pub mod log;
pub mod progress;
pub mod recfile;
pub mod status;
