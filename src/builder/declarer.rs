//! Turning a file that a script has used into declarations: its name as the record will spell it,
//! and the symlinks on the way to it and from it.

use crate::base::error::Result;
use crate::base::path;
use crate::check::verdicts::{self, Role, Verdict};
use crate::check::{links, ownership};
use crate::files::fingerprint::{Fingerprint, Kind};
use crate::files::node::{Folder, Node, Route};
use crate::files::record::Relation;
use crate::run::declaration::DeclaredFile;
use crate::run::environment;
use crate::run::process::process;

/// A file as a call has named it.
pub struct NamedFile {
    pub file: Node,
    pub route: Route,
    pub is_from_depfile: bool,
}

/// The files that these names mean in the current folder, each with the way to it.
pub fn resolve(names: &[Vec<u8>], is_from_depfile: bool) -> Result<Vec<NamedFile>> {
    let here = process().here;
    // Only `PWD` remembers how a shell came to the current folder. Other programs leave it stale.
    let pwd = process()
        .environment
        .get(environment::PWD)
        .filter(|pwd| *pwd != path::bytes(here.path));
    let mut to_here = Route::default();
    if here.folder_by_route(pwd.unwrap_or(b""), &mut to_here).ok() != Some(here) {
        to_here.links.clear();
    }
    let mut named: Vec<NamedFile> = Vec::with_capacity(names.len());
    for name in names {
        let mut route = Route::default();
        if !name.starts_with(b"/") {
            route.links = to_here.links.clone();
        }
        let file = here.file_by_route(name, &mut route)?;
        named.push(NamedFile {
            file,
            route,
            is_from_depfile,
        });
    }
    Ok(named)
}

/// Collects the declarations for one script.
pub struct Declarer {
    target: Node,
    /// Where the script started.
    script_folder: &'static Folder,
    /// The call is made in a folder that has nothing in common with that.
    is_from_afar: bool,
    pub files: Vec<DeclaredFile>,
}

impl Declarer {
    /// `here` is where the call is made.
    pub fn new(target: Node, rule: Node, here: &Folder) -> Declarer {
        Declarer {
            target,
            script_folder: rule.folder,
            is_from_afar: here != rule.folder
                && path::shared_depth(here.path, rule.folder.path) == 0,
            files: Vec::new(),
        }
    }

    /// Adds a dependency, with the symlinks that lead to it and all that it leads to. With no
    /// `verdict`, nobody knows what the script will see there.
    pub fn add(
        &mut self,
        named: &NamedFile,
        relation: Relation,
        verdict: Option<&Verdict>,
    ) -> Result<()> {
        self.files.push(DeclaredFile {
            relation,
            name: self.spell(named.file, &named.route),
            file: verdict.map_or(Fingerprint::UNKNOWN, |verdict| verdict.file),
            // A rule is read, whatever stamp it has.
            stamp: verdict
                .and_then(|verdict| verdict.stamp)
                .filter(|_| relation != Relation::Rule),
            is_from_depfile: named.is_from_depfile,
        });
        self.watch(&named.route, named.is_from_depfile)?;

        let mut links = verdict.map_or(Vec::new(), |verdict| links::of(named.file, verdict));
        let mut followed = 0;
        while let Some(&link) = links.get(followed) {
            let mut route = Route {
                links: Vec::new(),
                is_absolute: named.route.is_absolute,
            };
            let end = link.follow(&mut route);
            let watched =
                end.and_then(|end| self.watch(&route, named.is_from_depfile).map(|()| end));
            // A link in a folder may lead to what the script has no wish to read, and cannot.
            let end = if link == named.file {
                watched?
            } else {
                watched.unwrap_or(link)
            };
            if let Some(folder) = verdicts::recall(end).filter(|it| it.file.kind() == Kind::Tree) {
                links.extend(
                    folder
                        .links
                        .iter()
                        .filter(|it| !links.contains(it))
                        .collect::<Vec<&Node>>(),
                );
            }
            followed += 1;
        }
        Ok(())
    }

    pub fn add_absent(&mut self, named: &NamedFile) -> Result<()> {
        let absent = Verdict::new(Role::Source, Fingerprint::ABSENT, false);
        self.add(named, Relation::Absent, Some(&absent))
    }

    fn watch(&mut self, route: &Route, is_from_depfile: bool) -> Result<()> {
        for &link in &route.links {
            self.files.push(DeclaredFile {
                relation: Relation::Watched,
                name: self.spell(link, route),
                file: ownership::watch(link, None)?,
                stamp: None,
                is_from_depfile,
            });
        }
        Ok(())
    }

    /// A file is spelled from the target's folder, so that the project can move. But one that was
    /// reached from `/` and lies outside the project would not move with it, so it stays absolute.
    fn spell(&self, file: Node, route: &Route) -> Vec<u8> {
        let is_in = |project: &Folder| {
            let is_itself = path::bytes(project.path) == path::bytes(file.path);
            project.parent.is_some()
                && project.contains(self.target)
                && (is_itself || project.contains(file))
        };
        let is_outside = || {
            self.script_folder.parent.is_some()
                && !is_in(process().root)
                && !is_in(self.script_folder)
        };
        if (route.is_absolute || self.is_from_afar) && is_outside() {
            return path::bytes(file.path).to_vec();
        }
        file.relative_to(self.target.folder)
    }
}
