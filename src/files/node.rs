//! One node for each file, however its name is spelled.
//!
//! A file is its real folder plus its name, and the name itself may be a symlink. Nodes and
//! folders are made on first mention and never freed, since a process of redo is short.

use super::names::{self, StateFile};
use super::view::{self, Generation};
use crate::base::{checksum, disk, fail, path, Context, Locked, Map, Once, Result, Set};
use std::fmt;
use std::fs::{self, Metadata};
use std::hash::{Hash, Hasher};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::Mutex;

const MOST_LINKS: usize = 40;

pub struct File {
    pub folder: &'static Folder,
    /// Absolute, and with no symlink before the name.
    pub path: &'static Path,
    pub name: &'static [u8],
    /// Counts the nodes from 0, so that a list can hold something for each.
    pub number: usize,
}

/// A file's identity. Two nodes are equal if they are the same file.
#[derive(Clone, Copy)]
pub struct Node(&'static File);

impl std::ops::Deref for Node {
    type Target = File;

    fn deref(&self) -> &File {
        self.0
    }
}

impl PartialEq for Node {
    fn eq(&self, other: &Node) -> bool {
        self.number == other.number
    }
}

impl Eq for Node {}

impl Hash for Node {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.number.hash(hasher);
    }
}

impl fmt::Display for Node {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&view::show(self.path))
    }
}

impl Node {
    /// The node whose `path` this is, in this process or another.
    pub fn at(real: &Path) -> Node {
        let (folder, name) = path::split(real);
        Folder::at(folder).file(if name.is_empty() { b"." } else { name })
    }

    /// What is at this path itself, be it a symlink.
    pub fn lstat(self) -> Result<Option<Metadata>> {
        let found = fs::symlink_metadata(view::shorten(self.path));
        disk::if_present(found).cannot("look at", self.path)
    }

    pub fn exists(self) -> bool {
        matches!(self.lstat(), Ok(Some(_)))
    }

    /// The path of one of this target's files in `.redo`.
    pub fn state_file(self, which: StateFile) -> PathBuf {
        let (state, suffix) = (names::STATE_FOLDER.as_bytes(), which.suffix().as_bytes());
        self.folder.join(&[state, b"/", self.name, suffix])
    }

    /// The file beside this one whose name has `suffix` added.
    pub fn with_suffix(self, suffix: &str) -> Node {
        self.folder.file(&[self.name, suffix.as_bytes()].concat())
    }

    /// The file that this one leads to in the end. Each file on the way but the first is added to
    /// `route`.
    pub fn follow(mut self, route: &mut Route) -> Result<Node> {
        while let Some(text) = disk::read_link(self.path)? {
            self = self.folder.file_by_route(path::bytes(&text), route)?;
            route.add_link(self)?;
        }
        Ok(self)
    }

    pub fn relative_to(self, folder: &Folder) -> Vec<u8> {
        match path::bytes(self.path).strip_prefix(path::bytes(folder.path)) {
            Some([b'/', below @ ..]) => below.to_vec(),
            _ => path::relative(folder.path, self.path),
        }
    }

    /// The file that this target's record calls `name`.
    pub fn named(self, name: &[u8]) -> Result<Node> {
        self.folder.resolve(name)
    }

    /// What this target's record calls `file`.
    pub fn name_for(self, file: Node) -> Vec<u8> {
        file.relative_to(self.folder)
    }

    /// From now on this name means the `other`, which the disk takes it for.
    pub fn respell(self, other: Node) {
        self.folder.files.locked().insert(self.name, other);
    }

    /// The folder at this path.
    pub fn as_folder(self) -> &'static Folder {
        self.folder.subfolder(self.name)
    }

    /// Whether this is a folder with `other` somewhere below it.
    pub fn contains(self, other: Node) -> bool {
        self.as_folder().contains(other)
    }
}

/// How a spelling leads to its file.
#[derive(Clone, Default)]
pub struct Route {
    /// The symlinks that it passes through.
    pub links: Vec<Node>,
    /// It starts from `/`, or one of the links does.
    pub is_absolute: bool,
}

impl Route {
    pub fn new(is_absolute: bool) -> Route {
        let links: Vec<Node> = Vec::new();
        Route { links, is_absolute }
    }

    fn add_link(&mut self, link: Node) -> Result<()> {
        if self.links.len() == MOST_LINKS {
            fail!("cannot follow {link}: too many levels of symbolic links");
        }
        self.links.push(link);
        Ok(())
    }
}

pub struct Folder {
    pub path: &'static Path,
    pub parent: Option<&'static Folder>,
    subfolders: Mutex<Map<&'static [u8], &'static Folder>>,
    files: Mutex<Map<&'static [u8], Node>>,
    cache: Mutex<FolderCache>,
}

/// What has been seen of a folder in one generation.
#[derive(Default)]
pub(super) struct FolderCache {
    generation: Generation,
    /// The text of the symlink at the folder's path, which is empty if there is none.
    link: Option<Vec<u8>>,
    pub is_top: Option<bool>,
    pub recorded_folders: Option<Vec<Node>>,
    /// For each run of extensions, such as `.tar.gz`, the default rule that applies here.
    pub default_rules: Map<&'static [u8], Option<Node>>,
    /// For `may_hold`: how often it has been asked, how often pays for a listing, and that listing.
    lookups: u64,
    worth_listing: u64,
    listing: Option<Set<u64>>,
}

impl PartialEq for Folder {
    fn eq(&self, other: &Folder) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Folder {
    fn new(path: &'static Path, parent: Option<&'static Folder>) -> Folder {
        Folder {
            path,
            parent,
            subfolders: Mutex::default(),
            files: Mutex::default(),
            cache: Mutex::default(),
        }
    }

    fn root() -> &'static Folder {
        static ROOT: Once<Folder> = Once::new();
        ROOT.get_or(|| Folder::new(Path::new("/"), None))
    }

    /// The folder at an absolute path that is known to hold no symlink.
    pub fn at(real: &Path) -> &'static Folder {
        path::components(real).fold(Folder::root(), Folder::subfolder)
    }

    /// Tells it from the other folders, in this process.
    pub fn address(&self) -> usize {
        self as *const Folder as usize
    }

    /// This folder and those above it, nearest first.
    pub fn ancestors(&'static self) -> impl Iterator<Item = &'static Folder> {
        std::iter::successors(Some(self), |folder| folder.parent)
    }

    /// The path of the entry whose name is made of these parts.
    pub fn join(&self, parts: &[&[u8]]) -> PathBuf {
        let own: &[u8] = self.parent.map_or(b"", |_| path::bytes(self.path));
        let length: usize = parts.iter().map(|part| part.len()).sum();
        let mut joined: Vec<u8> = Vec::with_capacity(own.len() + 1 + length);
        joined.extend_from_slice(own);
        joined.push(b'/');
        for part in parts {
            joined.extend_from_slice(part);
        }
        path::owned(joined)
    }

    pub fn subfolder(&'static self, name: &[u8]) -> &'static Folder {
        let mut subfolders = self.subfolders.locked();
        if let Some(folder) = subfolders.get(name) {
            return folder;
        }
        let path: &'static Path = Box::leak(self.join(&[name]).into_boxed_path());
        let folder: &'static Folder = Box::leak(Box::new(Folder::new(path, Some(self))));
        subfolders.insert(path::split(path).1, folder);
        folder
    }

    pub fn file(&'static self, name: &[u8]) -> Node {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let mut files = self.files.locked();
        if let Some(&node) = files.get(name) {
            return node;
        }
        let path: &'static Path = Box::leak(self.join(&[name]).into_boxed_path());
        let name = path::split(path).1;
        let node = Node(Box::leak(Box::new(File {
            folder: self,
            path,
            name,
            number: COUNT.fetch_add(1, Relaxed),
        })));
        files.insert(name, node);
        node
    }

    /// Its `.redo`.
    pub fn state_folder(&'static self) -> &'static Folder {
        self.subfolder(names::STATE_FOLDER.as_bytes())
    }

    pub fn is_state_folder(&self) -> bool {
        path::split(self.path).1 == names::STATE_FOLDER.as_bytes()
    }

    /// Whether `file` lies in this folder or below it.
    pub fn contains(&self, file: Node) -> bool {
        file.folder.ancestors().any(|folder| folder == self)
    }

    pub(super) fn with_cache<T>(&self, use_it: impl FnOnce(&mut FolderCache) -> T) -> T {
        let mut cache = self.cache.locked();
        let generation = view::generation();
        if cache.generation != generation {
            *cache = FolderCache::default();
            cache.generation = generation;
        }
        use_it(&mut cache)
    }

    /// False if the folder is known to have no entry `NAME` + `SUFFIX`.
    ///
    /// Most sources have neither a rule nor a record, and each costs a lookup to tell. So a folder
    /// that is asked often enough for its size is listed instead.
    pub fn may_hold(&self, name: &[u8], suffix: &str) -> bool {
        const FEW_LOOKUPS: u64 = 8;
        const BYTES_LISTED_PER_LOOKUP: u64 = 512;
        let key = listing_key([name, suffix.as_bytes()].concat());
        self.with_cache(|cache| {
            cache.lookups += 1;
            if cache.lookups == FEW_LOOKUPS {
                let size = fs::metadata(self.path).map_or(0, |found| found.len());
                cache.worth_listing = FEW_LOOKUPS.max(size / BYTES_LISTED_PER_LOOKUP);
            }
            if cache.lookups == cache.worth_listing {
                cache.listing = self.list_keys().ok();
            }
            !matches!(&cache.listing, Some(keys) if !keys.contains(&key))
        })
    }

    fn list_keys(&self) -> std::io::Result<Set<u64>> {
        let mut keys: Set<u64> = Set::default();
        let entries = disk::if_present(fs::read_dir(self.path))?;
        for entry in entries.into_iter().flatten() {
            keys.insert(listing_key(entry?.file_name().into_vec()));
        }
        Ok(keys)
    }

    /// The text of the symlink that stands at this path, if one does.
    fn link(&self) -> Result<Option<Vec<u8>>> {
        self.with_cache(|cache| {
            if cache.link.is_none() {
                let text = disk::read_link(view::shorten(self.path))?;
                cache.link = Some(text.unwrap_or_default().into_os_string().into_vec());
            }
            Ok(cache.link.clone().filter(|text| !text.is_empty()))
        })
    }

    /// The real folder that `spelled` names from here. What does not exist yet is taken literally.
    pub fn folder_by_route(
        &'static self,
        spelled: &[u8],
        way: &mut Route,
    ) -> Result<&'static Self> {
        let mut here = self;
        if spelled.starts_with(b"/") {
            here = Folder::root();
            way.is_absolute = true;
        }
        for name in path::components(path::from(spelled)) {
            if name == b".." {
                here = here.parent.unwrap_or(here);
                continue;
            }
            let next = here.subfolder(name);
            here = match next.link()? {
                None => next,
                Some(text) => {
                    way.add_link(here.file(name))?;
                    here.folder_by_route(&text, way)?
                }
            };
        }
        Ok(here)
    }

    /// The file that `spelled` names from here. How it gets there is added to `route`.
    pub fn file_by_route(&'static self, mut spelled: &[u8], route: &mut Route) -> Result<Node> {
        if spelled.is_empty() {
            fail!("an empty string is not a file's name");
        }
        while spelled.len() > 1 && spelled.ends_with(b"/") {
            spelled = &spelled[..spelled.len() - 1];
        }
        match path::split(path::from(spelled)) {
            (_, b"" | b"." | b"..") => Ok(Node::at(self.folder_by_route(spelled, route)?.path)),
            (folder, name) => Ok(self.folder_by_route(path::bytes(folder), route)?.file(name)),
        }
    }

    /// The file that `spelled` names from here.
    pub fn resolve(&'static self, spelled: &[u8]) -> Result<Node> {
        self.file_by_route(spelled, &mut Route::default())
    }

    pub fn resolve_all(&'static self, spellings: &[Vec<u8>]) -> Result<Vec<Node>> {
        spellings.iter().map(|it| self.resolve(it)).collect()
    }

    pub fn resolve_folder(&'static self, spelled: &[u8]) -> Result<&'static Folder> {
        self.folder_by_route(spelled, &mut Route::default())
    }
}

/// It is the same for names that `names::may_be_alike`.
fn listing_key(mut name: Vec<u8>) -> u64 {
    name.make_ascii_lowercase();
    checksum::of_bytes(0, if name.is_ascii() { &name } else { b"" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_leads_to_one_node() {
        let temporary = std::env::temp_dir().canonicalize().unwrap();
        let scratch = temporary.join(format!("tinyredo-view-{}", std::process::id()));
        fs::create_dir_all(scratch.join("a/b")).unwrap();
        std::os::unix::fs::symlink("a/b", scratch.join("link")).unwrap();
        std::os::unix::fs::symlink("loop", scratch.join("loop")).unwrap();
        let here = Folder::at(&scratch);
        let absolute = scratch.join("link/../t");
        for spelled in [
            "a/t",
            "./a//t/",
            "link/../t",
            "a/missing/../t",
            "a/t/.",
            absolute.to_str().unwrap(),
        ] {
            assert_eq!(
                here.resolve(spelled.as_bytes()).unwrap().path,
                scratch.join("a/t")
            );
        }
        let mut route = Route::default();
        assert!(
            here.file_by_route(b"link/x", &mut route).unwrap() == here.resolve(b"a/b/x").unwrap()
        );
        assert!(route.links == [here.file(b"link")] && !route.is_absolute);
        assert!(here.resolve(b"loop/x").is_err() && here.resolve(b"").is_err());
        disk::remove(&scratch).unwrap();
    }

    #[test]
    fn a_listing_never_hides_a_file() {
        let folder = Folder::at(Path::new(env!("CARGO_MANIFEST_DIR")));
        let answers: Vec<bool> = (0..99).map(|_| folder.may_hold(b"no", ".do")).collect();
        assert!(answers[0] && !answers[98]);
        assert!(folder.may_hold(b"Cargo", ".toml") && folder.may_hold(b"cargo", ".TOML"));
    }
}
