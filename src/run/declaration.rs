//! What a script's calls tell the process that runs the script, through the job file.
//!
//! A new kind of dependency starts here, as a `Declaration`. A command in `commands/declare.rs`
//! sends it, `builder/inputs.rs` puts it in the `Record`, `files/record_format.rs` gives it a line,
//! and `check/dependencies.rs` compares it.

use crate::base::clock::Nanos;
use crate::base::error::Result;
use crate::base::path;
use crate::base::wire::{wire_enum, wire_struct};
use crate::files::fingerprint::{Content, Fingerprint, Kind};
use crate::files::node::{Folder, Node, Route};
use crate::files::record::{Relation, Variable};

use super::verdicts::Verdicts;

pub enum Declaration {
    /// A `redo` or `redo-ifchange` has begun.
    Began(CallMoment),
    /// It has ended in order, having declared all that it had to.
    Ended(CallMoment),
    /// The files that follow are one `redo-ifchange`.
    Call(CallSetup),
    File(DeclaredFile),
    /// `redo-always`
    Always,
    /// `redo-stamp`
    Stamp(Content),
    /// `redo-ifenv`. Only the name is sent: what counts is the value that the script received.
    Variable(Vec<u8>),
    /// A variable that the verdict on a dependency rests on.
    VariableBelow(Vec<u8>),
    /// `redo-output`
    Extra(Vec<u8>),
    /// When a target was asked for, so that `redo-log -r` can put its log in that place.
    Asked(CallMoment),
    /// A call has failed.
    Failed,
    /// A call has given up, as its work had become pointless. The script's result is then void.
    Stopped,
}

wire_enum!(Declaration {
    0 => Began(moment),
    1 => Ended(moment),
    2 => Call(setup),
    3 => File(file),
    4 => Always,
    5 => Stamp(content),
    6 => Variable(name),
    7 => VariableBelow(name),
    8 => Extra(name),
    9 => Asked(moment),
    10 => Failed,
    11 => Stopped
});

/// A moment in a call, with a file that it names.
pub struct CallMoment {
    pub file: Vec<u8>,
    pub at: Nanos,
}

wire_struct!(CallMoment { file, at });

/// How a call differs from one made straight from the script as redo started it.
pub struct CallSetup {
    pub has_own_environment: bool,
    pub has_own_umask: bool,
    pub has_own_flags: bool,
    /// The whole of its own environment, unless it asks only for sources.
    pub environment: Option<Vec<Variable>>,
}

wire_struct!(CallSetup {
    has_own_environment,
    has_own_umask,
    has_own_flags,
    environment
});

pub struct DeclaredFile {
    pub relation: Relation,
    /// As the record will spell it.
    pub name: Vec<u8>,
    pub seen: Fingerprint,
    /// A depfile named it, so the script read it at some earlier time.
    pub is_from_depfile: bool,
}

wire_struct!(DeclaredFile {
    relation,
    name,
    seen,
    is_from_depfile
});

/// Turns files into declarations for one script.
pub struct Declarer<'a> {
    pub target: Node,
    /// Where the script started.
    pub script_folder: &'static Folder,
    /// Where the call is made.
    pub here: &'static Folder,
    pub root: &'static Folder,
    pub verdicts: &'a Verdicts,
}

impl Declarer<'_> {
    /// Adds a dependency to `declarations`, with the symlinks that lead to it and all that it
    /// leads to if it is one itself.
    pub fn add(
        &self,
        declarations: &mut Vec<Declaration>,
        dependency: &NamedFile,
        relation: Relation,
        seen: Fingerprint,
    ) -> Result<()> {
        let is_from_depfile = dependency.is_from_depfile;
        let name = self.spell(dependency.file, &dependency.route);
        declarations.push(Declaration::File(DeclaredFile {
            relation,
            name,
            seen,
            is_from_depfile,
        }));
        let mut route = dependency.route.clone();
        if seen.kind() == Kind::Link {
            dependency.file.follow(&mut route)?;
        }
        for &link in &route.links {
            declarations.push(Declaration::File(DeclaredFile {
                relation: Relation::Watched,
                name: self.spell(link, &route),
                seen: self.verdicts.watch(link, None)?,
                is_from_depfile,
            }));
        }
        Ok(())
    }

    /// A file is spelled from the target's folder, so that the project can move. But one that was
    /// reached from `/` and lies outside the project would not move with it, so it stays absolute.
    fn spell(&self, file: Node, route: &Route) -> Vec<u8> {
        let is_in_project = |project: &Folder| {
            let is_itself = path::bytes(project.path) == path::bytes(file.path);
            project.parent.is_some()
                && project.contains(self.target)
                && (is_itself || project.contains(file))
        };
        let is_from_afar = route.is_absolute
            || (self.here != self.script_folder
                && path::shared_depth(self.here.path, self.script_folder.path) == 0);
        if is_from_afar
            && self.script_folder.parent.is_some()
            && !is_in_project(self.root)
            && !is_in_project(self.script_folder)
        {
            return path::bytes(file.path).to_vec();
        }
        file.relative_to(self.target.folder)
    }
}

/// A file as a call has named it.
pub struct NamedFile {
    pub file: Node,
    pub route: Route,
    pub is_from_depfile: bool,
}
