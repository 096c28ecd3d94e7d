//! One request for some files, with the requests that led to it in this process.

use crate::check::engine::Engine;
use crate::files::fingerprint::Content;
use crate::files::tree::Node;
use crate::run::cycle::{Chain, Link};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::Arc;

/// Variables as a script had set them, by name.
pub type Overlay = Vec<(Vec<u8>, Content)>;

#[derive(Default)]
pub struct Ask {
    parent: Option<Arc<Ask>>,
    /// The target that needs the files; none for the command line.
    asker: Option<Node>,
    pub depth: usize,
    /// It comes from the asker's old record, not from its script.
    pub speculative: bool,
    overlay: Overlay,
    /// This or an outer request has an overlay, so what it finds may not hold for others.
    pub overlaid: bool,
    cancelled: AtomicBool,
}

impl Ask {
    pub fn below(self: &Arc<Ask>, asker: Node, speculative: bool, overlay: Overlay) -> Arc<Ask> {
        let (parent, depth, overlaid) = (
            Some(self.clone()),
            self.depth + 1,
            self.overlaid || !overlay.is_empty(),
        );
        Arc::new(Ask {
            parent,
            asker: Some(asker),
            depth,
            speculative,
            overlay,
            overlaid,
            cancelled: false.into(),
        })
    }

    fn outwards(&self) -> impl Iterator<Item = &Ask> {
        std::iter::successors(Some(self), |ask| ask.parent.as_deref())
    }

    pub fn comes_from(&self, target: Node) -> bool {
        self.outwards().any(|ask| ask.asker == Some(target))
    }

    /// Starts no more scripts for this request, or for those below it.
    pub fn cancel(&self) {
        self.cancelled.store(true, SeqCst);
    }

    pub fn is_cancelled(&self) -> bool {
        crate::base::signal::received().is_some()
            || self.outwards().any(|ask| ask.cancelled.load(SeqCst))
    }

    /// A variable as the scripts of the requested files would receive it.
    pub fn variable(&self, engine: &Engine, name: &[u8]) -> Content {
        let set = self
            .outwards()
            .flat_map(|ask| &ask.overlay)
            .find(|(set, _)| set == name);
        set.map_or_else(|| engine.environment.content(name), |(_, content)| *content)
    }

    /// Everyone who asked, from the start of the run.
    pub fn chain(&self, engine: &Engine) -> Chain {
        let mut chain = Chain::decode(engine.briefing().map_or(b"", |briefing| briefing.chain));
        let inherited = chain.0.len();
        for target in self.outwards().filter_map(|ask| ask.asker) {
            chain.0.push(Link {
                target,
                running: false,
            });
        }
        chain.0[inherited..].reverse();
        chain
    }
}
