//! One node for each file, however its name is spelled.
//!
//! A file is its real folder plus its name, and the name itself may be a symlink. Nodes and
//! folders are made on first mention and never freed, since a process of redo is short.

use super::names::{self, StateFile};
use super::verdict::Memo;
use crate::base::error::{fail, Context, Result};
use crate::base::text::Printable;
use crate::base::threads::Locked;
use crate::base::{disk, path};
use std::collections::HashMap;
use std::fmt;
use std::fs::{self, Metadata};
use std::hash::{Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::Mutex;

const MOST_LINKS: usize = 40;

/// Counts the calls of `DiskView::invalidate`. Whatever is cached about the disk is good for one.
pub type Generation = u32;
/// Comes before the first, so what is dated with it is looked at again before it is used.
pub const NO_GENERATION: Generation = 0;

/// This process's view of the disk: what all its folders have in common.
pub struct DiskView {
    generation: AtomicU32,
    current_folder: PathBuf,
    /// False once a script has deleted the current folder, even if another has taken its name.
    current_folder_stands: AtomicBool,
    /// The folder from which messages spell paths.
    pub origin: PathBuf,
}

impl DiskView {
    pub fn generation(&self) -> Generation {
        self.generation.load(SeqCst)
    }

    /// Drops all that is cached about the disk. Call it after anything that may have written
    /// files: a script of ours, or a wait for another process's build.
    pub fn invalidate(&self) {
        if !matches!(fs::metadata("."), Ok(here) if disk::still_names(&self.current_folder, &here))
        {
            self.current_folder_stands.store(false, SeqCst);
        }
        self.generation.fetch_add(1, SeqCst);
    }

    /// The same file by a relative path, if it lies below the current folder. A stat's time goes
    /// with each folder that it passes. Without this, a run with nothing to do takes 1.15 times as
    /// long in a project that lies seven folders deep.
    pub fn shorten<'a>(&self, absolute: &'a Path) -> &'a Path {
        match path::bytes(absolute).strip_prefix(path::bytes(&self.current_folder)) {
            Some([b'/', rest @ ..]) if self.current_folder_stands.load(SeqCst) => path::from(rest),
            _ => absolute,
        }
    }

    /// A path for a message.
    pub fn show(&self, path: &Path) -> String {
        path::show(&self.origin, path)
    }
}

pub struct File {
    pub folder: &'static Folder,
    /// Absolute, and with no symlink before the name.
    pub path: &'static Path,
    pub name: &'static [u8],
    /// What this process has concluded about the file.
    pub memo: Mutex<Memo>,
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
        std::ptr::eq(self.0, other.0)
    }
}

impl Eq for Node {}

impl Hash for Node {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        std::ptr::hash(self.0, hasher);
    }
}

impl fmt::Display for Node {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.view().show(self.path))
    }
}

impl Node {
    pub fn view(self) -> &'static DiskView {
        self.folder.view
    }

    /// What is at this path itself, be it a symlink.
    pub fn lstat(self) -> Result<Option<Metadata>> {
        let found = fs::symlink_metadata(self.view().shorten(self.path));
        disk::if_present(found).cannot("look at", self.path)
    }

    pub fn exists(self) -> bool {
        matches!(self.lstat(), Ok(Some(_)))
    }

    /// The path of one of this target's files in `.redo`.
    pub fn state_file(self, which: StateFile) -> PathBuf {
        self.folder.join(&[
            names::STATE_FOLDER.as_bytes(),
            b"/",
            self.name,
            which.suffix().as_bytes(),
        ])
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
        if let Some([b'/', below @ ..]) =
            path::bytes(self.path).strip_prefix(path::bytes(folder.path))
        {
            return below.to_vec();
        }
        path::relative(folder.path, self.path)
    }

    /// Whether this is a folder with `other` somewhere below it.
    pub fn contains(self, other: Node) -> bool {
        self.folder.subfolder(self.name).contains(other)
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
    fn add_link(&mut self, link: Node) -> Result<()> {
        if self.links.len() == MOST_LINKS {
            fail!("cannot follow {link}: too many levels of symbolic links");
        }
        self.links.push(link);
        Ok(())
    }
}

pub struct Folder {
    pub view: &'static DiskView,
    pub path: &'static Path,
    pub parent: Option<&'static Folder>,
    subfolders: Mutex<HashMap<&'static [u8], &'static Folder>>,
    files: Mutex<HashMap<&'static [u8], Node>>,
    cache: Mutex<FolderCache>,
}

/// What has been seen of a folder in one generation.
#[derive(Default)]
pub(super) struct FolderCache {
    generation: Generation,
    link: LinkCache,
    pub is_top: Option<bool>,
    /// For each run of extensions, such as `.tar.gz`, the default rule that applies here.
    pub default_rules: HashMap<&'static [u8], Option<Node>>,
}

/// Whether a symlink stands at a folder's path.
#[derive(Default)]
enum LinkCache {
    #[default]
    NotLookedAt,
    NoLink,
    Link(PathBuf),
}

impl PartialEq for Folder {
    fn eq(&self, other: &Folder) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Folder {
    /// Makes a view, and returns its folder for the current one, whose real path is given.
    pub fn new_view(current_folder: &Path, origin: &Path) -> &'static Folder {
        let view = Box::leak(Box::new(DiskView {
            generation: AtomicU32::new(1),
            current_folder: current_folder.to_path_buf(),
            current_folder_stands: AtomicBool::new(true),
            origin: origin.to_path_buf(),
        }));
        Folder::new(view, Path::new("/"), None).folder_at(current_folder)
    }

    fn new(
        view: &'static DiskView,
        path: &'static Path,
        parent: Option<&'static Folder>,
    ) -> &'static Folder {
        Box::leak(Box::new(Folder {
            view,
            path,
            parent,
            subfolders: Mutex::default(),
            files: Mutex::default(),
            cache: Mutex::default(),
        }))
    }

    /// This folder and those above it, nearest first.
    pub fn ancestors(&'static self) -> impl Iterator<Item = &'static Folder> {
        std::iter::successors(Some(self), |folder| folder.parent)
    }

    fn root(&'static self) -> &'static Folder {
        self.ancestors().last().unwrap_or(self)
    }

    /// The folder at an absolute path that is known to hold no symlink.
    pub fn folder_at(&'static self, real: &Path) -> &'static Folder {
        path::components(real).fold(self.root(), Folder::subfolder)
    }

    /// The node whose `path` this is, in this process or another.
    pub fn file_at(&'static self, real: &Path) -> Node {
        let (folder, name) = path::split(real);
        self.folder_at(folder)
            .file(if name.is_empty() { b"." } else { name })
    }

    /// The path of the entry whose name is made of these parts.
    pub fn join(&self, parts: &[&[u8]]) -> PathBuf {
        let own: &[u8] = if self.parent.is_some() {
            path::bytes(self.path)
        } else {
            b""
        };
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
        let folder = Folder::new(self.view, path, Some(self));
        subfolders.insert(path::split(path).1, folder);
        folder
    }

    pub fn file(&'static self, name: &[u8]) -> Node {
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
            memo: Mutex::default(),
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
        let generation = self.view.generation();
        if cache.generation != generation {
            *cache = FolderCache {
                generation,
                ..FolderCache::default()
            };
        }
        use_it(&mut cache)
    }

    /// The text of the symlink that stands at this path, if one does.
    fn link(&self) -> Result<Option<PathBuf>> {
        self.with_cache(|cache| {
            if let LinkCache::NotLookedAt = cache.link {
                cache.link = disk::read_link(self.path)?.map_or(LinkCache::NoLink, LinkCache::Link);
            }
            match &cache.link {
                LinkCache::Link(text) => Ok(Some(text.clone())),
                _ => Ok(None),
            }
        })
    }

    /// The real folder that `spelled` names from here. What does not exist yet is taken literally.
    pub fn folder_by_route(
        &'static self,
        spelled: &[u8],
        route: &mut Route,
    ) -> Result<&'static Folder> {
        let mut here = self;
        if spelled.starts_with(b"/") {
            here = self.root();
            route.is_absolute = true;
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
                    route.add_link(here.file(name))?;
                    here.folder_by_route(path::bytes(&text), route)?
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
            (_, b"" | b"." | b"..") => Ok(self.file_at(self.folder_by_route(spelled, route)?.path)),
            (folder, name) => Ok(self.folder_by_route(path::bytes(folder), route)?.file(name)),
        }
    }

    /// The file that `spelled` names from here.
    pub fn resolve(&'static self, spelled: &[u8]) -> Result<Node> {
        self.file_by_route(spelled, &mut Route::default())
    }

    pub fn resolve_all(&'static self, spellings: &[Vec<u8>]) -> Result<Vec<Node>> {
        spellings
            .iter()
            .map(|spelled| self.resolve(spelled))
            .collect()
    }

    pub fn resolve_folder(&'static self, spelled: &[u8]) -> Result<&'static Folder> {
        self.folder_by_route(spelled, &mut Route::default())
    }

    pub fn existing_folder(&'static self, spelled: &[u8]) -> Result<&'static Folder> {
        let folder = self.resolve_folder(spelled)?;
        if !folder.path.is_dir() {
            fail!("{} is not a folder", Printable(spelled));
        }
        Ok(folder)
    }

    /// A folder for tests, which need not exist. Messages spell paths from it.
    #[cfg(test)]
    pub fn for_test(path: impl AsRef<Path>) -> &'static Folder {
        Folder::new_view(Path::new("/no/current/folder"), path.as_ref()).folder_at(path.as_ref())
    }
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
        let here = Folder::for_test(&scratch);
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
}
