//! The files that a depfile lists: finding what its names were meant to be.
//!
//! A name that is not there has to stay absent. For one that was misread, that would drop the
//! dependency without a word. Linkers and some other tools do not escape spaces, and a tool that ran in
//! another folder names files from there.

use crate::base::{disk, fail, path, text, Printable, Result};
use crate::builder::declarer::{self, NamedFile};
use crate::check::{links, verdicts};
use crate::files::depfile::{self, Depfile, Name};
use crate::files::node::{Folder, Node};
use crate::files::{claim, names};
use crate::run::declaration::NamedBy;
use crate::run::process::{calling_job, process};

/// A depfile, with the name that it was given by.
pub struct Listing {
    pub spelled: Vec<u8>,
    pub depfile: Depfile,
}

#[derive(Default)]
pub struct Listed {
    /// They are there, or can be built.
    pub wanted: Vec<NamedFile>,
    /// They have gone since they were read, as a compiler's temporaries have.
    pub gone: Vec<NamedFile>,
    pub warnings: Vec<String>,
}

impl Listing {
    pub fn read(spelled: &[u8]) -> Result<Listing> {
        let shown = Printable(spelled);
        let bytes = depfile::read(path::from(spelled))?;
        let depfile = match text::without_byte_order_mark(&bytes).map(depfile::parse) {
            Ok(Ok(depfile)) => depfile,
            Ok(Err(error)) => fail!("{shown}:{}: {}", error.line, error.message),
            Err(complaint) => fail!("{shown} {complaint}"),
        };
        let spelled = spelled.to_vec();
        Ok(Listing { spelled, depfile })
    }

    /// Adds its files to `listed`.
    pub fn resolve(&self, listed: &mut Listed) -> Result<()> {
        let written = self.depfile.files.iter().map(|name| &name.text[..]);
        let mut as_written = declarer::resolve(written, NamedBy::Depfile)?;
        as_written.retain(|name| !is_own_temporary(name.file));
        verdicts::fetch(&declarer::files_of(&as_written));
        if as_written.iter().all(|name| is_there(name.file)) {
            listed.wanted.append(&mut as_written);
            return Ok(());
        }

        let names = self.meant_names();
        let is_only_beside = |name: &Vec<u8>| !exists(name) && exists(&self.beside(name));
        let counts_from_beside = names.iter().any(is_only_beside);
        let mut is_any_found = false;
        let mut first_lost: Option<&[u8]> = None;
        for name in &names {
            let mut spellings = vec![name.clone()];
            if counts_from_beside && !name.starts_with(b"/") {
                spellings.push(self.beside(name));
            }
            let meanings =
                declarer::resolve(spellings.iter().map(Vec::as_slice), NamedBy::Depfile)?;
            if is_own_temporary(meanings[0].file) {
                continue;
            }
            let is_telling = !name.starts_with(b"/") && !is_in_tmpdir(meanings[0].file);
            let is_found = add_meanings(meanings, listed)?;
            if is_telling {
                is_any_found |= is_found;
                first_lost.get_or_insert(name);
            }
        }
        if let Some(name) = first_lost.filter(|_| !is_any_found) {
            listed.warnings.push(format!(
                "{} lists {} and no other relative name that exists, so a change there will go \
                 unseen; if its tool ran in another folder, call redo-ifchange from that one",
                Printable(&self.spelled),
                Printable(name)
            ));
        }
        Ok(())
    }

    /// A name as seen from the depfile's own folder.
    fn beside(&self, name: &[u8]) -> Vec<u8> {
        let (folder, _) = path::split(path::from(&self.spelled));
        path::bytes(&path::join(folder, name)).to_vec()
    }

    fn is_found(&self, name: &[u8]) -> bool {
        exists(name) || exists(&self.beside(name))
    }

    /// The names, with those put together again that were split at their spaces.
    fn meant_names(&self) -> Vec<Vec<u8>> {
        let words = &self.depfile.files;
        let is_missing: Vec<bool> = words.iter().map(|it| !self.is_found(&it.text)).collect();
        let mut names: Vec<Vec<u8>> = Vec::new();
        let mut next = 0;
        while next < words.len() {
            let joined = self.longest_join(&words[next..], &is_missing[next..]);
            let (name, count) = joined.unwrap_or_else(|| (self.undoubled(&words[next].text), 1));
            names.push(name);
            next += count;
        }
        names
    }

    /// The longest name that is there, and is made of the first few `words`, one of which is missing.
    /// With it comes how many those are.
    fn longest_join(&self, words: &[Name], is_missing: &[bool]) -> Option<(Vec<u8>, usize)> {
        const LONGEST_NAME: usize = 255;
        let mut longest: Option<(Vec<u8>, usize)> = None;
        let mut joined = words[0].text.clone();
        for (word, count) in words[1..].iter().take_while(|it| it.spaces > 0).zip(2..) {
            joined.resize(joined.len() + word.spaces, b' ');
            joined.extend_from_slice(&word.text);
            let (folder, last) = path::split(path::from(&joined));
            let folder = path::bytes(folder);
            if last.len() > LONGEST_NAME || !(folder.is_empty() || self.is_found(folder)) {
                break;
            }
            if is_missing[..count].contains(&true) && self.is_found(&joined) {
                longest = Some((joined.clone(), count));
            }
        }
        longest
    }

    /// gcc writes `$` as `$$`, and the parser undoes that. rustc writes names as they are, so its `$$`
    /// really is two. A depfile does not say who wrote it.
    fn undoubled(&self, name: &[u8]) -> Vec<u8> {
        let doubled = text::replace(name, b'$', b"$$");
        if doubled != name && !self.is_found(name) && self.is_found(&doubled) {
            return doubled;
        }
        name.to_vec()
    }
}

/// Adds the files that one name may mean, and returns whether any is there or can be built. A rule is
/// looked for only if none is there.
fn add_meanings(meanings: Vec<NamedFile>, listed: &mut Listed) -> Result<bool> {
    let is_any_there = meanings.iter().any(|it| is_there(it.file));
    let wanted_before = listed.wanted.len();
    for name in meanings {
        if is_there(name.file) || (!is_any_there && links::is_buildable(name.file)?) {
            listed.wanted.push(name);
        } else {
            listed.gone.push(name);
        }
    }
    Ok(listed.wanted.len() > wanted_before)
}

fn exists(name: &[u8]) -> bool {
    disk::exists(path::from(name))
}

fn is_there(file: Node) -> bool {
    matches!(verdicts::holding(file), Some(it) if it.file.exists()) || file.exists()
}

fn is_in_tmpdir(file: Node) -> bool {
    let spelled = process().environment.get_if_on("TMPDIR").unwrap_or(b"/tmp");
    // A project that lies there itself has sources there too.
    let is_apart = |folder: &Folder| !process().here.path.starts_with(folder.path);
    matches!(process().here.resolve_folder(spelled), Ok(it) if it.contains(file) && is_apart(it))
}

/// Whether it is the calling script's `$3` or a name that it got from `redo-output`, or lies in one.
fn is_own_temporary(file: Node) -> bool {
    let target = match calling_job() {
        Some(job) => job.target,
        None => return false,
    };
    let is_own = |folder: &'static Folder, name: &[u8]| {
        let mut owners = names::owners_of_temporary(name)
            .into_iter()
            .map(|it| folder.file(it));
        owners.any(|owner| owner == target || claim::maker(owner) == Some(target))
    };
    let is_own_folder =
        |it: &Folder| matches!(it.parent, Some(parent) if is_own(parent, path::split(it.path).1));
    is_own(file.folder, file.name) || file.folder.ancestors().any(is_own_folder)
}
