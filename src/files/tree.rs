//! One identity for each file however it is spelled, and what this process has seen of the folders.
//!
//! A file is its real folder plus its name; the name itself may be a symlink.

use crate::base::disk;
use crate::base::error::{fail, Context, Result};
use crate::base::map::{Map, Set};
use crate::base::path::{self, Side};
use crate::base::share::{leak, Hold, Lazy};
use crate::files::verdict::{Age, Memo};

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, MutexGuard};

const MOST_LINKS: usize = 40;

static AGE: AtomicU32 = AtomicU32::new(1);

/// What was seen of the filesystem is believed until the age changes.
pub fn age() -> Age {
    AGE.load(Ordering::Acquire)
}

/// Says that a script has run, or another process has built something.
pub fn disturb() {
    AGE.fetch_add(1, Ordering::AcqRel);
}

pub struct File {
    pub folder: &'static Folder,
    path: &'static Path,
    /// The end of the path.
    pub name: &'static [u8],
    pub memo: Mutex<Memo>,
    id: [u8; std::mem::size_of::<usize>()],
}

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

/// As a key in a map.
impl AsRef<[u8]> for Node {
    fn as_ref(&self) -> &[u8] {
        &self.id
    }
}

impl std::fmt::Display for Node {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        path::show(self.path).fmt(formatter)
    }
}

impl Node {
    /// From a path that `Node::path` gave, in this process or another.
    pub fn at(real: &Path) -> Node {
        let (folder, name) = path::split(real);
        Folder::at(folder).file(if name.is_empty() { b"." } else { name })
    }

    pub fn path(self) -> &'static Path {
        self.path
    }

    pub fn side(self, side: Side) -> PathBuf {
        self.folder.join(&[
            path::STATE.as_bytes(),
            b"/",
            self.name,
            side.suffix().as_bytes(),
        ])
    }

    /// The file that this one leads to in the end. The trail gains each file on the way but the first.
    pub fn follow(mut self, trail: &mut Trail) -> Result<Node> {
        while let Some(text) = disk::read_link(self.path)? {
            self = self.folder.trace(path::bytes(&text), trail)?;
            trail.pass(self)?;
        }
        Ok(self)
    }

    pub fn relative_to(self, folder: &Folder) -> Vec<u8> {
        if std::ptr::eq(self.folder, folder) {
            return self.name.to_vec();
        }
        path::relative(folder.path, self.path)
    }
}

pub struct Folder {
    pub path: &'static Path,
    pub parent: Option<&'static Folder>,
    known: Mutex<Known>,
}

#[derive(Default)]
struct Known {
    folders: Map<&'static Folder>,
    files: Map<Node>,
    view: View,
}

/// What the folder looked like at one age.
#[derive(Default)]
pub struct View {
    age: Age,
    /// The text of the symlink that stands at this path, if one does.
    link: Option<Option<PathBuf>>,
    listings: [Listing; 2],
    pub is_top: Option<bool>,
    /// The default rule that applies here to names with these extensions.
    pub defaults: Map<Option<Node>>,
}

/// The two kinds of file that are looked for often and seldom found.
#[derive(Clone, Copy)]
pub enum Shelf {
    Rules,
    Records,
}

#[derive(Default)]
struct Listing {
    lookups: u64,
    /// After how many lookups a listing is the cheaper way; 0 until the folder's size is known.
    worthwhile: u64,
    /// In lower case, since some filesystems ignore case.
    stems: Option<Set>,
}

/// The symlinks that a spelling passes through.
#[derive(Default)]
pub struct Trail {
    pub links: Vec<Node>,
    /// It started from `/`, or one of the links did.
    pub absolute: bool,
}

impl Folder {
    pub fn root() -> &'static Folder {
        static ROOT: Lazy<Folder> = Lazy::new();
        ROOT.get_or(|| Folder {
            path: Path::new("/"),
            parent: None,
            known: Mutex::default(),
        })
    }

    /// From an absolute path known to hold no symlink.
    pub fn at(real: &Path) -> &'static Folder {
        path::components(real).fold(Folder::root(), Folder::folder)
    }

    pub fn current() -> Result<&'static Folder> {
        Ok(Folder::at(
            &std::env::current_dir().cannot("find", Path::new("the current folder"))?,
        ))
    }

    pub fn join(&self, parts: &[&[u8]]) -> PathBuf {
        let own = if self.parent.is_some() {
            path::bytes(self.path)
        } else {
            b""
        };
        let mut joined: Vec<u8> =
            Vec::with_capacity(own.len() + 1 + parts.iter().map(|part| part.len()).sum::<usize>());
        joined.extend_from_slice(own);
        joined.push(b'/');
        parts.iter().for_each(|part| joined.extend_from_slice(part));
        path::owned(joined)
    }

    fn lasting(&self, name: &[u8]) -> &'static Path {
        Box::leak(self.join(&[name]).into_boxed_path())
    }

    /// Its `.redo`.
    pub fn state(&'static self) -> &'static Folder {
        self.folder(path::STATE.as_bytes())
    }

    pub fn is_state(&self) -> bool {
        path::split(self.path).1 == path::STATE.as_bytes()
    }

    pub fn ancestors(&'static self) -> impl Iterator<Item = &'static Folder> {
        std::iter::successors(Some(self), |folder| folder.parent)
    }

    pub fn contains(&self, node: Node) -> bool {
        node.folder
            .ancestors()
            .any(|folder| std::ptr::eq(folder, self))
    }

    pub fn folder(&'static self, name: &[u8]) -> &'static Folder {
        let new = || {
            leak(Folder {
                path: self.lasting(name),
                parent: Some(self),
                known: Mutex::default(),
            })
        };
        self.known.hold().folders.get_or(name, new)
    }

    pub fn file(&'static self, name: &[u8]) -> Node {
        *self.known.hold().files.get_or(name, || {
            let path = self.lasting(name);
            let file = Box::leak(Box::new(File {
                folder: self,
                path,
                name: path::split(path).1,
                memo: Mutex::default(),
                id: Default::default(),
            }));
            file.id = (file as *const File as usize).to_ne_bytes();
            Node(file)
        })
    }

    fn viewed(&self) -> MutexGuard<'_, Known> {
        let mut known = self.known.hold();
        if known.view.age != age() {
            known.view = View {
                age: age(),
                ..View::default()
            };
        }
        known
    }

    pub fn with_view<T>(&self, look: impl FnOnce(&mut View) -> T) -> T {
        look(&mut self.viewed().view)
    }

    /// False if the folder is known to have no rule, or no record, for `stem`. Once enough has been looked up to
    /// pay for a listing, that answers the rest.
    pub fn may_have(&self, shelf: Shelf, stem: &[u8]) -> bool {
        const ALWAYS_LOOK_UP: u64 = 4;
        const BYTES_LISTED_PER_LOOKUP: u64 = 512;
        let listing = &mut self.viewed().view.listings[shelf as usize];
        listing.lookups += 1;
        if listing.stems.is_none() && listing.lookups > ALWAYS_LOOK_UP.max(listing.worthwhile) {
            let (folder, suffix) = match shelf {
                Shelf::Rules => (self.join(&[]), ".do"),
                Shelf::Records => (self.join(&[path::STATE.as_bytes()]), Side::Record.suffix()),
            };
            listing.worthwhile = disk::follow(&folder)
                .ok()
                .flatten()
                .map_or(0, |found| found.len() / BYTES_LISTED_PER_LOOKUP);
            if listing.lookups > listing.worthwhile {
                listing.stems = list_stems(&folder, suffix).ok();
                listing.worthwhile = u64::MAX;
            }
        }
        let is_plain = stem
            .iter()
            .all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase());
        listing.stems.as_ref().map_or(true, |stems| {
            if is_plain {
                stems.contains(stem)
            } else {
                !stem.is_ascii() || stems.contains(stem.to_ascii_lowercase())
            }
        })
    }

    fn link(&self) -> Result<Option<PathBuf>> {
        let view = &mut self.viewed().view;
        if view.link.is_none() {
            view.link = Some(disk::read_link(self.path)?);
        }
        Ok(view.link.clone().flatten())
    }

    /// The real folder that `spelled` names from here. What does not exist yet is taken literally.
    pub fn descend(&'static self, spelled: &[u8], trail: &mut Trail) -> Result<&'static Folder> {
        let mut here = self;
        if spelled.starts_with(b"/") {
            (here, trail.absolute) = (Folder::root(), true);
        }
        for name in path::components(path::from(spelled)) {
            if name == b".." {
                here = here.parent.unwrap_or(here);
                continue;
            }
            let next = here.folder(name);
            here = match next.link()? {
                None => next,
                Some(text) => {
                    trail.pass(here.file(name))?;
                    here.descend(path::bytes(&text), trail)?
                }
            };
        }
        Ok(here)
    }

    /// The file that `spelled` names from here.
    pub fn trace(&'static self, mut spelled: &[u8], trail: &mut Trail) -> Result<Node> {
        if spelled.is_empty() {
            fail!("an empty string is not a file's name");
        }
        while spelled.len() > 1 && spelled.ends_with(b"/") {
            spelled = &spelled[..spelled.len() - 1];
        }
        let (folder, name) = spelled.split_at(
            spelled
                .iter()
                .rposition(|&byte| byte == b'/')
                .map_or(0, |at| at + 1),
        );
        match name {
            b"" | b"." | b".." => Ok(Node::at(self.descend(spelled, trail)?.path)),
            _ => Ok(self.descend(folder, trail)?.file(name)),
        }
    }

    pub fn resolve(&'static self, spelled: &[u8]) -> Result<Node> {
        self.trace(spelled, &mut Trail::default())
    }

    pub fn resolve_all(&'static self, spelled: &[&[u8]]) -> Result<Vec<Node>> {
        let mut files: Vec<Node> = Vec::new();
        for spelled in spelled {
            files.push(self.resolve(spelled)?);
        }
        Ok(files)
    }

    /// Like `descend`, for a folder that has to exist.
    pub fn existing(&'static self, spelled: &[u8]) -> Result<&'static Folder> {
        let folder = self.descend(spelled, &mut Trail::default())?;
        if !disk::is_folder(folder.path) {
            fail!("{} is not a folder", path::Printable(spelled));
        }
        Ok(folder)
    }
}

impl Trail {
    pub fn pass(&mut self, link: Node) -> Result<()> {
        if self.links.len() == MOST_LINKS {
            fail!("cannot follow {link}: too many levels of symbolic links");
        }
        self.links.push(link);
        Ok(())
    }
}

fn list_stems(folder: &Path, suffix: &str) -> Result<Set> {
    let mut stems = Set::EMPTY;
    for mut name in disk::names(folder, false)? {
        name.make_ascii_lowercase();
        if let Some(stem) = name.strip_suffix(suffix.as_bytes()) {
            stems.insert(stem);
        }
    }
    Ok(stems)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_leads_to_one_node() {
        let scratch = std::env::temp_dir()
            .canonicalize()
            .unwrap()
            .join(format!("tinyredo-tree-{}", std::process::id()));
        std::fs::create_dir_all(scratch.join("a/b")).unwrap();
        std::os::unix::fs::symlink("a/b", scratch.join("link")).unwrap();
        std::os::unix::fs::symlink("loop", scratch.join("loop")).unwrap();
        let here = Folder::at(&scratch);
        let absolute = scratch.join("link/../t");
        for spelled in [
            &b"a/t"[..],
            b"./a//t/",
            b"link/../t",
            b"a/missing/../t",
            b"a/t/.",
            path::bytes(&absolute),
        ] {
            assert_eq!(here.resolve(spelled).unwrap().path(), scratch.join("a/t"));
        }
        let mut trail = Trail::default();
        assert!(here.trace(b"link/x", &mut trail).unwrap() == here.resolve(b"a/b/x").unwrap());
        assert!(trail.links == [here.file(b"link")] && !trail.absolute);
        assert!(here.resolve(b"loop/x").is_err() && here.resolve(b"").is_err());
        disk::remove(&scratch).unwrap();
    }
}
