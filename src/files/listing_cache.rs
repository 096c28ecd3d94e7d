//! Folder listings that stand in for many failing lookups.
//!
//! Every file is asked whether it has a record and a rule of its own, and most have neither. Once
//! a folder has had enough such questions to pay for a listing, that answers the rest.
//! FIGURE

use super::names::{self, StateFile};
use super::node::Node;
use crate::base::disk;
use std::collections::HashSet;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

/// So many lookups are made before a listing is even considered.
const FREE_LOOKUPS: u64 = 4;
/// A folder is at least this large however little it holds, so this much counts for nothing.
const SMALLEST_FOLDER: u64 = 4096;
/// One lookup takes as long as listing this much of a folder's size.
const BYTES_PER_LOOKUP: u64 = 512;

pub enum Listing {
    NotListed {
        /// How many more lookups to leave to the caller before thinking again.
        lookups_left: u64,
        /// Whether the folder's size has gone into that number.
        is_priced: bool,
    },
    /// The names that have the suffix, without it. They are in lower case, since some filesystems
    /// ignore case.
    Listed(HashSet<Vec<u8>>),
    Unreadable,
}

impl Default for Listing {
    fn default() -> Listing {
        Listing::NotListed {
            lookups_left: FREE_LOOKUPS,
            is_priced: false,
        }
    }
}

/// False if the file is known to have no `NAME.do`.
pub fn may_have_own_rule(file: Node) -> bool {
    let folder = || file.folder.path.to_path_buf();
    file.folder
        .with_cache(|cache| cache.rules.may_hold(file.name, ".do", &folder))
}

/// False if the file is known to have no record.
pub fn may_have_record(file: Node) -> bool {
    let folder = || file.folder.join(&[names::STATE_FOLDER.as_bytes()]);
    let suffix = StateFile::Record.suffix();
    file.folder
        .with_cache(|cache| cache.records.may_hold(file.name, suffix, &folder))
}

impl Listing {
    fn may_hold(&mut self, stem: &[u8], suffix: &str, folder: &dyn Fn() -> PathBuf) -> bool {
        loop {
            match self {
                Listing::Listed(stems) if stems.is_empty() => return false,
                Listing::Listed(stems) => {
                    return !stem.is_ascii() || stems.contains(&stem.to_ascii_lowercase())
                }
                Listing::Unreadable => return true,
                Listing::NotListed {
                    lookups_left: 0,
                    is_priced: false,
                } => {
                    let size = fs::metadata(folder()).map_or(0, |found| found.len());
                    *self = Listing::NotListed {
                        lookups_left: size.saturating_sub(SMALLEST_FOLDER) / BYTES_PER_LOOKUP,
                        is_priced: true,
                    };
                }
                Listing::NotListed {
                    lookups_left: 0,
                    is_priced: true,
                } => {
                    *self = list(&folder(), suffix).map_or(Listing::Unreadable, Listing::Listed);
                }
                Listing::NotListed { lookups_left, .. } => {
                    *lookups_left -= 1;
                    return true;
                }
            }
        }
    }
}

fn list(folder: &Path, suffix: &str) -> std::io::Result<HashSet<Vec<u8>>> {
    let mut stems = HashSet::new();
    for entry in disk::if_present(fs::read_dir(folder))?
        .into_iter()
        .flatten()
    {
        let mut name = entry?.file_name().into_vec();
        name.make_ascii_lowercase();
        if name.ends_with(suffix.as_bytes()) {
            name.truncate(name.len() - suffix.len());
            stems.insert(name);
        }
    }
    Ok(stems)
}
