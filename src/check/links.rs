//! What asking for a symlink asks for besides: what it leads to, if redo makes that. The same holds
//! for the symlinks in a folder output.

use super::verdicts::Verdict;
use crate::base::error::Result;
use crate::base::map::Set;
use crate::base::{disk, path};
use crate::files::fingerprint::Kind;
use crate::files::node::{Node, Route};
use crate::files::rule;
use crate::files::store::Stored;
use crate::files::tree::Member;
use crate::run::process::process;

/// Whether a file that nobody has named is one for redo to make: it has built it, or there is a
/// rule for it. A `default.do` matches every name, and so says nothing.
pub fn is_buildable(file: Node) -> Result<bool> {
    let rule = process().rules.find(file)?;
    if matches!(rule, Some(rule) if !rule::is_catch_all(rule)) {
        return Ok(true);
    }
    Ok(match Stored::read_head(file)?.record() {
        Some(record) => {
            record.maker.is_some() || (rule.is_some() && record.output(file.name).is_some())
        }
        None => false,
    })
}

/// The symlinks by which a dependant of the file reads other files.
pub fn of(file: Node, verdict: &Verdict) -> Vec<Node> {
    match verdict.file.kind() {
        Kind::Link => vec![file],
        _ => verdict.links.clone(),
    }
}

/// What a link names, if that is for redo to make or is a link in its turn.
pub fn next_step(link: Node) -> Option<Node> {
    let text = disk::read_link(link.path).ok()??;
    let next = link.folder.resolve(path::bytes(&text)).ok()?;
    (next.path.is_symlink() || is_buildable(next).ok()?).then_some(next)
}

/// The symlinks among a folder output's `members` that lead out of it. Those to the kernel's files,
/// or to the system's folders, are left out: an image of a filesystem has such links for its own
/// sake, and here they lead to what never stops changing.
pub fn leading_out(folder: Node, members: &[Member]) -> Vec<Node> {
    let is_kernels = |file: &Node| {
        let is_in = |top: &str| file.path.starts_with(top);
        ["/dev", "/proc", "/sys"].into_iter().any(is_in) && !process().root.contains(*file)
    };
    let is_outside = |file: &Node| *file != folder && !folder.contains(*file);
    let leads_out = |link: &Node| {
        let mut route = Route::default();
        let is_system_folder = match link.follow(&mut route) {
            Ok(end) => route.is_absolute && end.path.is_dir() && !process().root.contains(end),
            Err(_) => return false,
        };
        !is_system_folder
            && route.links.iter().any(is_outside)
            && !route.links.iter().any(is_kernels)
    };
    let links = members
        .iter()
        .filter(|member| member.fingerprint.kind() == Kind::Link);
    links
        .map(|link| Node::at(&link.path(folder.path)))
        .filter(leads_out)
        .collect()
}

/// Whether building `referent` would, by the records, ask for one of the `askers`.
pub fn leads_back(referent: Node, askers: &[Node]) -> bool {
    let mut seen: Set<Node> = Set::default();
    let mut open = vec![referent];
    while let Some(file) = open.pop() {
        if askers.contains(&file) {
            return true;
        }
        if let (true, Ok(Stored::Record(record, _))) = (seen.insert(file), Stored::read_head(file))
        {
            open.extend(
                record
                    .targets_below()
                    .flat_map(|name| file.folder.resolve(name)),
            );
        }
    }
    false
}
