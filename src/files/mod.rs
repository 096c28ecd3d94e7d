pub mod fingerprint;
pub mod reason;
pub mod record;
pub mod rule;
pub mod store;
pub mod sync;
pub mod tree;
pub mod verdict;
