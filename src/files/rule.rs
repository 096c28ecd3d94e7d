//! Finding the `.do` file for a target.

use crate::base::error::{fail, Result};
use crate::files::tree::{Folder, Node, Shelf};
use crate::{base::disk, base::path, base::sys};
use std::os::unix::fs::MetadataExt;

const DEFAULT: &[u8] = b"default";
const DO: &[u8] = b".do";

/// Where the search stops, besides folders that hold `.redo/top`.
#[derive(Default)]
pub struct Search {
    pub tops: [Option<&'static Folder>; 2],
}

/// The ends of a name that a default rule can claim, longest first: `.b.o`, `.o`, and nothing.
fn extensions(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    (0..=name.len())
        .map(|at| &name[at..])
        .filter(|end| end.first().map_or(true, |&byte| byte == b'.'))
}

pub fn exists(candidate: Node) -> Result<bool> {
    Ok(disk::follow(candidate.path())?.map_or(false, |found| !found.is_dir()))
}

/// The target's own `NAME.do`, if there is one.
pub fn own(target: Node) -> Result<Option<Node>> {
    let found = target.folder.may_have(Shelf::Rules, target.name)
        && disk::follow(&target.folder.join(&[target.name, DO]))?
            .map_or(false, |found| !found.is_dir());
    Ok(found.then(|| own_candidate(target)))
}

fn own_candidate(target: Node) -> Node {
    target.folder.file(&[target.name, DO].concat())
}

/// The extension that `rule` names, which `$2` lacks.
pub fn extension(rule: Node, target: Node) -> &'static [u8] {
    let name: &'static [u8] = rule.name;
    let named = name
        .strip_prefix(DEFAULT)
        .and_then(|rest| rest.strip_suffix(DO));
    named
        .filter(|_| rule != own_candidate(target))
        .unwrap_or(b"")
}

/// Whether `spelled`, from the target's folder, is the way up to `rule`.
pub fn is_spelled(rule: Node, target: Node, spelled: &[u8]) -> bool {
    let mut between = target
        .folder
        .ancestors()
        .take_while(|folder| !std::ptr::eq(*folder, rule.folder));
    between.try_fold(spelled, |rest, _| rest.strip_prefix(b"../")) == Some(rule.name)
}

pub fn is_catch_all(rule: Node) -> bool {
    rule.name == b"default.do"
}

/// Refuses a rule that anyone could have planted.
pub fn vet(rule: Node) -> Result<()> {
    if let Some(folder) =
        disk::follow(rule.folder.path)?.filter(|folder| folder.mode() & 0o002 != 0)
    {
        for look in [disk::inspect, disk::follow] {
            let owner = look(rule.path())?.map_or(folder.uid(), |found| found.uid());
            if owner != sys::user() && owner != folder.uid() {
                fail!(
                    "refusing to run {}: its folder is world-writable, and it belongs to user {owner}, who is neither \
                     you nor the folder's owner",
                    path::Printable(path::bytes(rule.path()))
                );
            }
        }
    }
    Ok(())
}

impl Search {
    pub fn is_top(&self, folder: &'static Folder) -> bool {
        let marked = || disk::exists(&folder.join(&[path::STATE.as_bytes(), b"/top"]));
        self.tops
            .iter()
            .any(|top| top.map_or(false, |top| std::ptr::eq(top, folder)))
            || folder.with_view(|view| *view.is_top.get_or_insert_with(marked))
    }

    /// Every file that could be the target's rule, in search order.
    pub fn candidates(&self, target: Node) -> Vec<Node> {
        let mut candidates = vec![own_candidate(target)];
        for folder in target.folder.ancestors() {
            for end in extensions(target.name) {
                let rule = folder.file(&[DEFAULT, end, DO].concat());
                if rule != candidates[0] && rule != target {
                    candidates.push(rule);
                }
            }
            if self.is_top(folder) {
                break;
            }
        }
        candidates
    }

    /// The first candidate that `accept` takes.
    pub fn first(
        &self,
        target: Node,
        accept: &dyn Fn(Node) -> Result<bool>,
    ) -> Result<Option<Node>> {
        for candidate in self.candidates(target) {
            if accept(candidate)? {
                return Ok(Some(candidate));
            }
        }
        Ok(None)
    }

    pub fn find(&self, target: Node) -> Result<Option<Node>> {
        // Such a name can be its own candidate, so what holds for its neighbours does not hold for it.
        if target.name.starts_with(DEFAULT) {
            return self.first(target, &exists);
        }
        if let Some(rule) = own(target)? {
            return Ok(Some(rule));
        }
        let end = extensions(target.name).next().unwrap_or(b"");
        if let Some(known) = target
            .folder
            .with_view(|view| view.defaults.get(end).copied())
        {
            return Ok(known);
        }
        let rule = self.first(target, &|candidate| {
            Ok(candidate.name.starts_with(DEFAULT) && exists(candidate)?)
        })?;
        target
            .folder
            .with_view(|view| *view.defaults.get_or(end, || rule));
        Ok(rule)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::path::Path;

    fn candidates(target: &str) -> String {
        let top = Folder::at(Path::new("/nowhere/x"));
        let search = Search {
            tops: [Some(top), None],
        };
        let found = search.candidates(top.resolve(target.as_bytes()).unwrap());
        found
            .iter()
            .map(|rule| String::from_utf8(rule.relative_to(top)).unwrap())
            .collect::<Vec<_>>()
            .join(" ")
    }

    #[test]
    fn search_order() {
        assert_eq!(
            candidates("y/a.b.o"),
            "y/a.b.o.do y/default.b.o.do y/default.o.do y/default.do default.b.o.do default.o.do default.do"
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
        let at = |name: &str| Node::at(&Path::new("/nowhere").join(name));
        assert_eq!(extension(at("default.b.o.do"), at("y/a.b.o")), b".b.o");
        assert_eq!(extension(at("default.do"), at("a.o")), b"");
        assert_eq!(extension(at("a.o.do"), at("a.o")), b"");
        assert_eq!(extension(at("default.o.do"), at("default.o")), b"");
    }
}
