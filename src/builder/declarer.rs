//! Turning a file that a script has used into declarations: its name as the record will spell it,
//! and the symlinks on the way to it and from it.

use crate::base::{path, Result};
use crate::check::variables::{self, Names};
use crate::check::verdict::{Role, Verdict};
use crate::check::verdicts;
use crate::check::{links, ownership};
use crate::files::fingerprint::{Fingerprint, Imprint};
use crate::files::node::{Folder, Node, Route};
use crate::files::record::Relation;
use crate::run::declaration::{DeclaredFile, NamedBy};
use crate::run::environment;
use crate::run::process::process;

/// A file as a call has named it.
pub struct NamedFile {
    pub file: Node,
    pub route: Route,
    pub named_by: NamedBy,
}

impl NamedFile {
    pub fn new(file: Node, route: Route, named_by: NamedBy) -> NamedFile {
        NamedFile {
            file,
            route,
            named_by,
        }
    }
}

/// The files that these names mean in the current folder, each with the way to it.
pub fn resolve<'a>(
    names: impl Iterator<Item = &'a [u8]>,
    named_by: NamedBy,
) -> Result<Vec<NamedFile>> {
    let here = process().here;
    // Only `PWD` remembers how a shell came to the current folder. Other programs leave it stale.
    let pwd = process().environment.get(environment::PWD);
    let pwd = pwd.filter(|pwd| *pwd != path::bytes(here.path));
    let mut to_here = Route::default();
    if here.folder_by_route(pwd.unwrap_or(b""), &mut to_here).ok() != Some(here) {
        to_here.links.clear();
    }
    let mut named: Vec<NamedFile> = Vec::with_capacity(names.size_hint().0);
    for name in names {
        let mut route = Route::default();
        if !name.starts_with(b"/") {
            route.links = to_here.links.clone();
        }
        let file = here.file_by_route(name, &mut route)?;
        named.push(NamedFile::new(file, route, named_by));
    }
    Ok(named)
}

pub fn files_of(named: &[NamedFile]) -> Vec<Node> {
    named.iter().map(|name| name.file).collect()
}

/// Collects the declarations for one script.
pub struct Declarer {
    target: Node,
    /// Where the script started.
    script_folder: &'static Folder,
    /// The call is made in a folder that has nothing in common with that.
    is_from_afar: bool,
    pub files: Vec<DeclaredFile>,
    /// The targets that symlinks among them lead to.
    pub referents: Vec<DeclaredFile>,
    /// Those that the verdicts on the files rest on.
    pub variables: Names,
}

impl Declarer {
    /// `here` is where the call is made.
    pub fn new(target: Node, rule: Node, here: &Folder) -> Declarer {
        let shared = path::shared_depth(here.path, rule.folder.path);
        Declarer {
            target,
            script_folder: rule.folder,
            is_from_afar: here != rule.folder && shared == 0,
            files: Vec::new(),
            referents: Vec::new(),
            variables: Names::new(),
        }
    }

    /// Adds a dependency, with the symlinks that lead to it and all that it leads to. With no
    /// verdict `seen`, nobody knows what the script will see there.
    pub fn add(&mut self, named: &NamedFile, how: Relation, seen: Option<&Verdict>) -> Result<()> {
        self.files.push(self.alone(named, how, seen));
        variables::add_names(&mut self.variables, seen.map_or(&[], Verdict::variables));
        self.watch(&named.route, named.named_by)?;

        let mut links = links::of(named.file, seen);
        let mut followed = 0;
        while let Some(&link) = links.get(followed) {
            match self.add_referent(link, named, how) {
                Ok(mut more) => {
                    more.retain(|link| !links.contains(link));
                    links.append(&mut more);
                }
                Err(error) if link == named.file => return Err(error),
                // A link in a folder may lead to what the script has no wish to read, and cannot.
                Err(_) => {}
            }
            followed += 1;
        }
        Ok(())
    }

    /// Adds what a link of the `named` file leads to. If that is a folder output, it returns the links
    /// that lead on from there.
    fn add_referent(&mut self, link: Node, named: &NamedFile, how: Relation) -> Result<Vec<Node>> {
        let mut route = Route::new(named.route.is_absolute);
        let end = links::follow(link, &mut route)?;
        self.watch(&route, named.named_by)?;
        let (end, verdict) = match end.zip(end.and_then(verdicts::holding)) {
            Some(known) => known,
            None => return Ok(Vec::new()),
        };
        // What is built counts with its imprint and its variables too.
        if how.is_asked_for() && matches!(verdict.role, Role::Target | Role::Member) {
            let referent = NamedFile::new(end, route, named.named_by);
            let referent = self.alone(&referent, verdict.relation(), Some(&verdict));
            self.referents.push(referent);
            variables::add_names(&mut self.variables, verdict.variables());
        }
        Ok(verdict.links.clone())
    }

    fn alone(&self, named: &NamedFile, relation: Relation, seen: Option<&Verdict>) -> DeclaredFile {
        // A rule is read, whatever its build says of it.
        let built = seen.filter(|_| relation != Relation::Rule);
        DeclaredFile {
            relation,
            name: self.spell(named.file, &named.route),
            file: seen.map_or(Fingerprint::UNKNOWN, |verdict| verdict.file),
            imprint: built.map_or(Imprint::default(), |verdict| verdict.imprint),
            named_by: named.named_by,
        }
    }

    pub fn add_absent(&mut self, named: &NamedFile) -> Result<()> {
        let absent = Verdict::new(Role::Source, Fingerprint::ABSENT);
        self.add(named, Relation::Absent, Some(&absent))
    }

    fn watch(&mut self, route: &Route, named_by: NamedBy) -> Result<()> {
        // A link may lead back to the target, which cannot depend on itself.
        for &link in route.links.iter().filter(|&&it| it != self.target) {
            let named = NamedFile::new(link, Route::new(route.is_absolute), named_by);
            let seen = Verdict::new(Role::Watched, ownership::watch(link, None)?);
            let declared = self.alone(&named, Relation::Watched, Some(&seen));
            self.files.push(declared);
        }
        Ok(())
    }

    /// A file is spelled from the target's folder, so that the project can move. But one that was
    /// reached from `/` and lies outside the project would not move with it, so it stays absolute.
    fn spell(&self, file: Node, route: &Route) -> Vec<u8> {
        let is_in = |project: &Folder| {
            let is_itself = path::bytes(project.path) == path::bytes(file.path);
            let has_both = project.contains(self.target) && (is_itself || project.contains(file));
            has_both && project.parent.is_some()
        };
        let is_outside = || !is_in(process().root) && !is_in(self.script_folder);
        let is_reached_from_afar = route.is_absolute || self.is_from_afar;
        if is_reached_from_afar && self.script_folder.parent.is_some() && is_outside() {
            return path::bytes(file.path).to_vec();
        }
        file.relative_to(self.target.folder)
    }
}
