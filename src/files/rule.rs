//! Finding the `.do` file for a target.

use super::fingerprint::{Content, Kind};
use super::node::{Folder, Node};
use super::{names, view};
use crate::base::{disk, fail, path, posix, Printable, Result};
use std::iter;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

const DEFAULT: &[u8] = b"default";
const DO: &str = ".do";

/// The search for rules.
pub struct Rules {
    /// The folders where it stops, besides those that hold `.redo/top`.
    pub tops: Vec<&'static Folder>,
}

impl Rules {
    pub fn is_top(&self, folder: &'static Folder) -> bool {
        let is_marked = || disk::exists(&folder.join(&[names::STATE_FOLDER.as_bytes(), b"/top"]));
        self.tops.contains(&folder)
            || folder.with_cache(|cache| *cache.is_top.get_or_insert_with(is_marked))
    }

    /// Every file that could be the target's rule, in search order.
    pub fn candidates(&self, target: Node) -> impl Iterator<Item = Node> + '_ {
        let own = target.with_suffix(DO);
        let folders = iter::successors(Some(target.folder), |folder| {
            folder.parent.filter(|_| !self.is_top(folder))
        });
        let defaults = folders.flat_map(move |folder| {
            extensions(target.name).map(|it| folder.file(&[DEFAULT, it, DO.as_bytes()].concat()))
        });
        iter::once(own).chain(defaults.filter(move |&rule| rule != own && rule != target))
    }

    /// The first candidate that exists.
    pub fn find(&self, target: Node) -> Result<Option<Node>> {
        // Such a name can be its own candidate, so what holds for its neighbours does not for it.
        if target.name.starts_with(DEFAULT) {
            return first_existing(self.candidates(target));
        }
        let (folder, extension) = (target.folder, longest_extension(target));
        if folder.may_hold(target.name, DO) && exists(target.with_suffix(DO).path)? {
            return Ok(Some(target.with_suffix(DO)));
        }
        // Neighbours with the same extensions share their default rule.
        let known = folder.with_cache(|cache| cache.default_rules.get(extension).copied());
        if let Some(rule) = known {
            return Ok(rule);
        }
        let rule = first_existing(self.candidates(target).skip(1))?;
        folder.with_cache(|cache| cache.default_rules.insert(extension, rule));
        Ok(rule)
    }

    /// The file's rule, if that is its own `NAME.do`.
    pub fn find_own(&self, file: Node) -> Result<Option<Node>> {
        if !file.folder.may_hold(file.name, DO) {
            return Ok(None);
        }
        first_existing(self.candidates(file).take(1))
    }
}

/// The ends of a name that a default rule can claim, longest first: `.b.o`, `.o`, and nothing.
fn extensions(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    let ends = (0..=name.len()).map(|at| &name[at..]);
    ends.filter(|end| end.is_empty() || end.starts_with(b"."))
}

/// Files in one folder that agree in this have the same default rule.
pub fn longest_extension(file: Node) -> &'static [u8] {
    extensions(file.name).next().unwrap_or(b"")
}

fn first_existing(candidates: impl Iterator<Item = Node>) -> Result<Option<Node>> {
    for candidate in candidates {
        if exists(candidate.path)? {
            return Ok(Some(candidate));
        }
    }
    Ok(None)
}

/// Whether there is a file at this path that could be a rule.
pub fn exists(candidate: &Path) -> Result<bool> {
    let found = disk::stat(view::shorten(candidate))?;
    Ok(matches!(found, Some(found) if !found.is_dir()))
}

/// Whether `rule` is a `default.do`, which matches every name, sources too.
pub fn is_catch_all(rule: Node) -> bool {
    rule.name == b"default.do"
}

/// Whether `rule` is a default rule, and not the `target`'s own.
pub fn is_default(rule: Node, target: Node) -> bool {
    rule != target.with_suffix(DO)
}

/// The hash of a rule's text, whatever links lead to it.
pub fn text(rule: Node) -> Result<Content> {
    Ok(Content::of(Kind::File, &disk::read(rule.path)?))
}

/// The extension that a `default.EXT.do` names, and that `$2` therefore lacks.
pub fn extension(rule: Node, target: Node) -> &'static [u8] {
    let rest: Option<&'static [u8]> = rule.name.strip_prefix(DEFAULT);
    match rest.and_then(|rest| rest.strip_suffix(DO.as_bytes())) {
        Some(extension) if is_default(rule, target) => extension,
        _ => b"",
    }
}

/// Refuses a rule that anyone could have planted.
pub fn refuse_planted(rule: Node) -> Result<()> {
    let folder = match disk::stat(rule.folder.path)? {
        Some(folder) if folder.mode() & 0o002 != 0 => folder,
        _ => return Ok(()),
    };
    for found in [rule.lstat()?, disk::stat(rule.path)?].iter().flatten() {
        let owner = found.uid();
        if owner != posix::user() && owner != folder.uid() {
            fail!(
                "refusing to run {}: its folder is world-writable, and it belongs to user {owner}, \
                 who is neither you nor the folder's owner",
                Printable(path::bytes(rule.path))
            );
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn candidates(target: &str) -> String {
        let top = Folder::at("/nowhere/x".as_ref());
        let rules = Rules { tops: vec![top] };
        let found = rules.candidates(top.resolve(target.as_bytes()).unwrap());
        let names: Vec<String> = found
            .map(|rule| crate::base::path::show(top.path, rule.path))
            .collect();
        names.join(" ")
    }

    #[test]
    fn search_order() {
        assert_eq!(
            candidates("y/a.b.o"),
            "y/a.b.o.do y/default.b.o.do y/default.o.do y/default.do \
             default.b.o.do default.o.do default.do"
        );
    }

    #[test]
    fn a_target_is_not_its_own_candidate_and_none_comes_twice() {
        assert_eq!(
            candidates("y/default.do"),
            "y/default.do.do default.do.do default.do"
        );
    }

    #[test]
    fn the_extension_is_what_a_default_rule_names() {
        let folder = Folder::at("/nowhere".as_ref());
        let at = |name: &str| folder.resolve(name.as_bytes()).unwrap();
        assert_eq!(extension(at("default.b.o.do"), at("y/a.b.o")), b".b.o");
        assert_eq!(extension(at("default.do"), at("a.o")), b"");
        assert_eq!(extension(at("a.o.do"), at("a.o")), b"");
        assert_eq!(extension(at("default.o.do"), at("default.o")), b"");
    }
}
