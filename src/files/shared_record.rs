//! A record that speaks for many files, as a maker's does for its extra outputs. A process reads it
//! once for them all, so that looking at each of them takes linear time and memory.

use super::node::Node;
use super::record::{Output, Record};
use super::store::Stored;
use super::view::{self, NO_GENERATION};
use crate::base::{Locked, Map, Once, Result};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

pub struct SharedRecord {
    pub target: Node,
    pub stored: Stored,
    /// By an output's name, its index in the record.
    places: Map<Vec<u8>, usize>,
    /// The generation in which it was last found on the disk.
    confirmed: AtomicU32,
}

/// By its target, each record that has been read.
fn all() -> &'static Mutex<Map<Node, Arc<SharedRecord>>> {
    static ALL: Once<Mutex<Map<Node, Arc<SharedRecord>>>> = Once::new();
    ALL.get_or(Mutex::default)
}

impl SharedRecord {
    /// The target's record as it is in this generation.
    pub fn read(target: Node) -> Result<Arc<SharedRecord>> {
        let generation = view::generation();
        let known = all().locked().get(&target).cloned();
        if let Some(known) = known {
            if known.confirmed.load(SeqCst) == generation || known.is_current()? {
                known.confirmed.store(generation, SeqCst);
                return Ok(known);
            }
        }
        let stored = Stored::read(target)?;
        let outputs = stored.record().into_iter().flat_map(|it| &it.outputs);
        let places = outputs.map(|output| output.name.clone()).zip(0..).collect();
        let shared = Arc::new(SharedRecord {
            target,
            stored,
            places,
            confirmed: AtomicU32::new(generation),
        });
        all().locked().insert(target, shared.clone());
        Ok(shared)
    }

    /// Whether it is on the disk at this very moment. If not, it will be read anew.
    pub fn is_current(&self) -> Result<bool> {
        let is_current = self.stored.is_current(self.target)?;
        if !is_current {
            self.confirmed.store(NO_GENERATION, SeqCst);
        }
        Ok(is_current)
    }

    pub fn record(&self) -> Option<&Record> {
        self.stored.record()
    }

    /// What the record says of one of its script's files.
    pub fn output(&self, file: Node) -> Option<&Output> {
        let place = self.places.get(&self.target.name_for(file))?;
        self.record()?.outputs.get(*place)
    }
}
