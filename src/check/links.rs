//! What asking for a symlink asks for besides: what it leads to, if redo makes that. The same holds
//! for the symlinks in a folder output.

use super::verdict::Verdict;
use crate::base::{disk, path, Result, Set};
use crate::files::fingerprint::Kind;
use crate::files::membership::Membership;
use crate::files::node::{Node, Route};
use crate::files::record::Record;
use crate::files::rule;
use crate::files::store::Stored;
use crate::files::tree::{self, Member};
use crate::run::process::process;

/// Whether a file that nobody has named is one for redo to make: it has built it, or there is a
/// rule for it. A `default.do` matches every name, and so says nothing.
pub fn is_buildable(file: Node) -> Result<bool> {
    let rule = process().rules.find(file)?;
    if matches!(rule, Some(rule) if !rule::is_catch_all(rule)) || Membership::of(file).is_some() {
        return Ok(true);
    }
    let is_built = |record: &Record| rule.is_some() && record.output(file.name).is_some();
    let stored = Stored::read_head(file)?;
    Ok(matches!(stored.record(), Some(record) if record.maker.is_some() || is_built(record)))
}

/// The symlinks by which a dependant of the file reads other files.
pub fn of(file: Node, verdict: Option<&Verdict>) -> Vec<Node> {
    match verdict {
        Some(verdict) if verdict.file.kind() == Kind::Link => vec![file],
        _ => verdict.map_or(Vec::new(), |verdict| verdict.links.clone()),
    }
}

fn is_in(system_folder: &str, file: Node) -> bool {
    let root = process().root;
    let is_in_project = root.parent.is_some() && root.contains(file);
    file.path.starts_with(system_folder) && !is_in_project
}

/// An image of a filesystem has links to such files for its own sake. Here they never stop changing.
fn is_kernels(file: Node) -> bool {
    is_in("/proc", file) || is_in("/sys", file)
}

/// The file that a link leads to in the end, with each on the way added to `route`. `None` if the way
/// leads into the kernel's files, and then the route stops short of them.
pub fn follow(link: Node, route: &mut Route) -> Result<Option<Node>> {
    let end = link.follow(route);
    match route.links.iter().position(|&it| is_kernels(it)) {
        Some(first) => {
            route.links.truncate(first);
            Ok(None)
        }
        None => end.map(Some),
    }
}

/// What a link names, if that is for redo to make or is a link in its turn.
pub fn next_step(link: Node) -> Option<Node> {
    let text = disk::read_link(link.path).ok()??;
    let next = link.folder.resolve(path::bytes(&text)).ok()?;
    if is_kernels(next) {
        return None;
    }
    (next.path.is_symlink() || is_buildable(next).ok()?).then_some(next)
}

/// The symlinks among a folder output's `members` that lead to other files. Those to devices, to the
/// kernel's files and to the system's folders are left out.
pub fn leading_out(folder: Node, members: &[Member]) -> Vec<Node> {
    if members.is_empty() {
        return Vec::new();
    }
    let is_device = |file: &Node| is_in("/dev", *file) && !file.path.starts_with("/dev/shm");
    let by_name = tree::by_name(members);
    let is_member = |file: &Node| by_name.contains_key(&file.relative_to(folder.as_folder())[..]);
    let is_outside = |file: &Node| *file != folder && !is_member(file);
    let leads_out = |link: &Node| {
        let mut route = Route::default();
        let is_system_folder = match follow(*link, &mut route) {
            Ok(Some(end)) => {
                route.is_absolute && end.path.is_dir() && !process().root.contains(end)
            }
            Ok(None) | Err(_) => return false,
        };
        let way = route.links;
        !is_system_folder && way.iter().any(is_outside) && !way.iter().any(is_device)
    };
    let is_link = |member: &&Member| member.fingerprint.kind() == Kind::Link;
    let as_file = |member: &Member| Node::at(&member.path(folder.path));
    let links = members.iter().filter(is_link).map(as_file);
    links.filter(leads_out).collect()
}

/// Whether building `referent` would, by the records, ask for one of the `askers`.
pub fn leads_back(referent: Node, askers: &[Node]) -> bool {
    let mut seen: Set<Node> = Set::default();
    let mut open = vec![referent];
    while let Some(file) = open.pop() {
        if askers.contains(&file) {
            return true;
        }
        if !seen.insert(file) {
            continue;
        }
        match Stored::read_head(file) {
            Ok(Stored::Record(record, _)) => {
                open.extend(record.targets_below().flat_map(|name| file.named(name)));
            }
            _ => open.extend(Membership::of(file).map(|it| it.folder)),
        }
    }
    false
}
