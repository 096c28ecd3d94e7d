//! This process's place in the run: where it stands, what it was asked, and who called it.

use super::chain::Chain;
use super::declaration::{Declaration, Declarer, NamedFile};
use super::environment::{self, Environment};
use super::job_file::{Caller, Inherited};
use super::settings::Settings;
use super::verdicts::Verdicts;
use crate::base::error::{fail, Context, Result};
use crate::base::{path, posix};
use crate::files::node::{Folder, Node, Route};
use crate::files::rule::Rules;
use std::path::Path;

/// What a command does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// It builds, or takes part in a build.
    Build,
    /// It writes no record, warns of nothing, and judges as a new run would.
    Query,
}

pub struct Process {
    pub purpose: Purpose,
    pub settings: Settings,
    /// What this process's scripts receive, but for what lasts only as long as the run.
    pub environment: Environment,
    pub umask: u32,
    /// The current folder.
    pub here: &'static Folder,
    /// The symlinks through which the calling script has come here, by `cd` or `-C`.
    links_to_here: Vec<Node>,
    /// `REDO_ROOT`.
    pub root: &'static Folder,
    /// The user did not set that.
    pub is_root_guessed: bool,
    /// The script that made this call.
    pub caller: Option<Caller>,
    pub rules: Rules,
    pub verdicts: Verdicts,
}

impl Process {
    /// `first_operand` is the first file named, whose project this is if the current folder lies
    /// in none.
    pub fn new(
        purpose: Purpose,
        mut settings: Settings,
        mut environment: Environment,
        first_operand: &[u8],
    ) -> Result<Process> {
        let caller = match environment.get(environment::JOB) {
            Some(job) if !job.is_empty() => Some(Caller::open(path::from(job))?),
            _ => None,
        };
        let inherited = caller.as_ref().map(|caller| &caller.job.inherited);
        settings.has_k_flag |= matches!(inherited, Some(inherited) if inherited.has_k_flag);
        let current = std::env::current_dir().cannot("find", Path::new("the current folder"))?;
        let origin = match inherited {
            Some(inherited) if purpose == Purpose::Build => &inherited.origin,
            _ => &current,
        };
        let here = Folder::new_view(&current, origin);

        let guessed_root = inherited
            .filter(|inherited| inherited.is_root_guessed)
            .map(|inherited| path::bytes(&inherited.root));
        let named_root = if environment.get(environment::ROOT) == guessed_root {
            None
        } else {
            named_folder(environment::ROOT, &mut environment, here)?
        };
        let named_top = named_folder(environment::TOP, &mut environment, here)?;
        let rules = Rules {
            tops: named_root.into_iter().chain(named_top).collect(),
        };
        let inherited_root = inherited.map(|inherited| here.folder_at(&inherited.root));
        let root = named_root
            .or(inherited_root)
            .or(named_top)
            .unwrap_or_else(|| guess_root(&rules, here, first_operand));
        environment.set(environment::ROOT, path::bytes(root.path));
        if environment.get(environment::PATH).is_none() {
            environment.set(environment::PATH, b"/usr/local/bin:/usr/bin:/bin");
        }
        // It makes `cd` print, and that would end up in the target.
        environment.unset("CDPATH");

        let verdicts = Verdicts::new(
            caller.as_ref().map_or(0, |caller| caller.job.epoch),
            settings.trust,
        );
        if let (Some(caller), Purpose::Build) = (&caller, purpose) {
            verdicts.connect(caller.run_folder())?;
        }
        let is_root_guessed = named_root.is_none();
        Ok(Process {
            purpose,
            settings,
            links_to_here: links_in_pwd(&environment, here),
            environment,
            umask: posix::umask(),
            here,
            root,
            is_root_guessed,
            caller,
            rules,
            verdicts,
        })
    }

    /// What the process above has said to all its scripts.
    pub fn inherited(&self) -> Option<&Inherited> {
        self.caller.as_ref().map(|caller| &caller.job.inherited)
    }

    /// The targets that led to this call.
    pub fn inherited_chain(&self) -> Chain {
        let chain = self
            .caller
            .as_ref()
            .and_then(|caller| Chain::decode(&caller.job.chain, self.here));
        chain.unwrap_or_default()
    }

    /// The script that made this call, for the commands that make no sense without one.
    pub fn script(&self) -> Result<&Caller> {
        match &self.caller {
            Some(caller) => Ok(caller),
            None => fail!("this command only makes sense inside a .do script that redo is running"),
        }
    }

    /// Tells the script's builder, if a script made this call.
    pub fn declare(&self, declarations: &[Declaration]) -> Result<()> {
        match &self.caller {
            Some(caller) => caller.declare(declarations),
            None => Ok(()),
        }
    }

    /// The file that a call has named, with the way to it.
    pub fn resolve(&self, spelled: &[u8], is_from_depfile: bool) -> Result<NamedFile> {
        let mut route = Route::default();
        if !spelled.starts_with(b"/") {
            route.links = self.links_to_here.clone();
        }
        let file = self.here.file_by_route(spelled, &mut route)?;
        Ok(NamedFile {
            file,
            route,
            is_from_depfile,
        })
    }

    pub fn declarer(&self) -> Result<Declarer<'_>> {
        let job = &self.script()?.job;
        Ok(Declarer {
            target: self.here.file_at(&job.target),
            script_folder: self.here.folder_at(&job.folder),
            here: self.here,
            root: self.root,
            verdicts: &self.verdicts,
        })
    }
}

/// Only `PWD` remembers how a shell came to the current folder. Other programs leave it stale.
fn links_in_pwd(environment: &Environment, here: &'static Folder) -> Vec<Node> {
    let mut route = Route::default();
    match environment.get(environment::PWD) {
        Some(pwd)
            if pwd != path::bytes(here.path)
                && here.folder_by_route(pwd, &mut route).ok() == Some(here) =>
        {
            route.links
        }
        _ => Vec::new(),
    }
}

/// The folder that a variable names. It is made absolute, as scripts run in other folders.
fn named_folder(
    variable: &str,
    environment: &mut Environment,
    here: &'static Folder,
) -> Result<Option<&'static Folder>> {
    let folder = match environment.get_if_on(variable) {
        Some(spelled) => here.resolve_folder(spelled)?,
        None => return Ok(None),
    };
    environment.set(variable, path::bytes(folder.path));
    Ok(Some(folder))
}

/// The top above the current folder, or else above the first file named, or else the current
/// folder itself.
fn guess_root(rules: &Rules, here: &'static Folder, first_operand: &[u8]) -> &'static Folder {
    let top_above = |start: &'static Folder| start.ancestors().find(|folder| rules.is_top(folder));
    top_above(here)
        .or_else(|| top_above(here.resolve(first_operand).ok()?.folder))
        .unwrap_or(here)
}
