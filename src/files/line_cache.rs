//! The `src` and `rule` lines that this thread has parsed before.
//!
//! The objects of a C project list the same headers, in lines that are equal to the byte. Each
//! such line is parsed once, and the records that have it share one `Dependency`, which the
//! checker then compares with its file once. A line that is known costs a lookup and a `memcmp`.
//! FIGURE

use super::node::Folder;
use super::record::Dependency;
use crate::base::checksum::{self, word};
use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

/// A cache with this many lines starts again empty, which bounds its memory.
const MOST_LINES: usize = 16 * 1024;

#[derive(Default)]
pub struct LineCache(HashMap<u64, CachedLine>);

pub struct CachedLine {
    /// With its newline.
    pub text: Box<[u8]>,
    pub checksum: u64,
    pub dependency: Arc<Dependency>,
    /// How many `../` its path begins with, and the folder that they led to. The line means the
    /// same file in another record only if they lead there again. An absolute path has no such
    /// folder.
    steps_up: usize,
    base: Option<&'static Folder>,
}

impl CachedLine {
    pub fn new(
        text: &[u8],
        checksum: u64,
        dependency: &Arc<Dependency>,
        folder: &'static Folder,
    ) -> CachedLine {
        let name = &dependency.name;
        let steps_up = name.chunks(3).take_while(|step| *step == b"../").count();
        let base = folder
            .ancestors()
            .take(steps_up + 1)
            .last()
            .filter(|_| !name.starts_with(b"/"));
        CachedLine {
            text: text.into(),
            checksum,
            dependency: dependency.clone(),
            steps_up,
            base,
        }
    }
}

/// A key for the line that `bytes` begins with, made without looking for its end. It samples the
/// places where a `src` line has digits of its hash, its inode and its ctime.
fn key(bytes: &[u8]) -> Option<u64> {
    let line = bytes.get(..135)?;
    if !(line.starts_with(b"src ") || line.starts_with(b"rule ")) {
        return None;
    }
    Some(checksum::of_pair(
        word(&line[8..]) ^ word(&line[92..]),
        word(&line[126..]),
    ))
}

impl LineCache {
    pub fn with<T>(use_it: impl FnOnce(&mut LineCache) -> T) -> T {
        thread_local!(static CACHE: RefCell<LineCache> = RefCell::default());
        CACHE.with(|cache| use_it(&mut cache.borrow_mut()))
    }

    /// The line that `bytes` begins with, in the record of a target in `folder`.
    pub fn find(&self, bytes: &[u8], folder: &'static Folder) -> Option<&CachedLine> {
        let line = self.0.get(&key(bytes)?)?;
        let is_same_file =
            line.base.is_none() || line.base == folder.ancestors().nth(line.steps_up);
        (is_same_file && bytes.starts_with(&line.text)).then_some(line)
    }

    pub fn add(&mut self, line: CachedLine) {
        if self.0.len() == MOST_LINES {
            self.0.clear();
        }
        if let Some(key) = key(&line.text) {
            self.0.insert(key, line);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::files::fingerprint::Fingerprint;
    use crate::files::record::{Call, Record, Relation};
    use crate::files::record_format::{encode, parse};

    #[test]
    fn a_line_is_shared_only_where_it_means_the_same_file() {
        let top = Folder::for_test("/p");
        for (name, first, second, is_shared) in [
            ("h", "a", "a", true),
            ("h", "a", "b", false),
            ("../h", "a", "b", true),
            ("../h", "a", "a/b", false),
            ("/h", "a", "b/c", true),
        ] {
            let dependencies = vec![Dependency::new(
                Relation::Source,
                name.into(),
                Fingerprint::ABSENT,
            )];
            let calls = vec![Call {
                dependencies,
                ..Call::default()
            }];
            let (text, _) = encode(&Record {
                calls,
                ..Record::default()
            });
            let [a, b] = [first, second].map(|folder| {
                let folder = top.resolve_folder(folder.as_bytes()).unwrap();
                parse(&text, folder).unwrap().0.calls[0].dependencies[0].clone()
            });
            assert_eq!(
                Arc::ptr_eq(&a, &b),
                is_shared,
                "{name} from {first} and {second}"
            );
        }
    }
}
