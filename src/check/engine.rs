//! What one process knows about its place in a run.

use crate::base::clock::Patience;
use crate::base::error::{fail, Error, Result};
use crate::base::share::leak;
use crate::check::memory::Memory;
use crate::files::rule::Search;
use crate::files::tree::{Folder, Trail};
use crate::report::progress::Progress;
use crate::run::crew::Crew;
use crate::run::environment::{self, Environment};
use crate::run::job::{Briefing, Caller};
use crate::run::run::Run;
use crate::run::settings::Settings;
use crate::{base::disk, base::path, base::sys};
use std::os::unix::fs::MetadataExt;
use std::os::unix::io::RawFd;

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Build,
    /// Writes nothing, warns of nothing, and judges as a new run would.
    Query,
}

pub struct Engine {
    pub purpose: Purpose,
    pub settings: Settings,
    /// What this process's scripts receive, but for what lasts only as long as the run.
    pub environment: Environment,
    /// The current folder.
    pub here: &'static Folder,
    pub root: &'static Folder,
    /// The user did not set `REDO_ROOT`.
    pub root_is_ours: bool,
    /// The script that made this call.
    pub caller: Option<Caller>,
    pub search: Search,
    pub memory: Memory,
    pub crew: Crew,
    pub progress: Progress,
}

/// The inode that a descriptor leads to.
pub fn inode_of(fd: RawFd) -> Option<u64> {
    Some(sys::duplicate(fd).ok()?.metadata().ok()?.ino())
}

/// A script's standard error may be a pipe to its log. What this process and its scripts print does not belong there.
fn bypass_relay(briefing: &Briefing) {
    let (pipe, real, real_inode) = briefing.relay;
    if pipe != 0 && inode_of(2) == Some(pipe) {
        // What the script has printed so far comes first.
        Patience::until(1000, || sys::unread(2) == 0);
        if inode_of(real) == Some(real_inode) && sys::replace_stderr(real).is_ok() {
            sys::close_on_exec(real);
        }
    }
}

impl Engine {
    /// `first` is the first file named, whose project this is if the current folder lies in none.
    pub fn new(
        purpose: Purpose,
        here: &'static Folder,
        settings: Settings,
        mut environment: Environment,
        first: &[u8],
    ) -> Result<&'static Engine> {
        disk::look_up_from(Some(here.path));
        let job = environment
            .get(environment::JOB)
            .filter(|job| !job.is_empty());
        let caller = job.map(|job| Caller::open(path::from(job))).transpose()?;
        let briefing = caller.as_ref().map(|caller| &caller.briefing);
        briefing.into_iter().for_each(bypass_relay);
        path::show_from(
            briefing
                .filter(|_| purpose == Purpose::Build)
                .map_or(here.path, |briefing| briefing.origin),
        );

        let ours = briefing
            .filter(|briefing| briefing.root_is_ours)
            .map(|briefing| path::bytes(briefing.root));
        let mut top_named = |variable: &str, spelled: Option<&[u8]>| {
            let folder = spelled
                .map(|spelled| here.descend(spelled, &mut Trail::default()))
                .transpose()?;
            // Scripts run in other folders, where a relative name would mean something else.
            folder
                .into_iter()
                .for_each(|folder| environment.set(variable, path::bytes(folder.path)));
            Ok::<_, Error>(folder)
        };
        let named_root = top_named(
            environment::ROOT,
            settings.root.filter(|&root| Some(root) != ours),
        )?;
        let named_top = top_named(environment::TOP, settings.top)?;
        let search = Search {
            tops: [named_root, named_top],
        };
        let root = named_root
            .or_else(|| briefing.map(|briefing| Folder::at(briefing.root)))
            .or(named_top)
            .unwrap_or_else(|| {
                let top =
                    |start: &'static Folder| start.ancestors().find(|folder| search.is_top(folder));
                top(here)
                    .or_else(|| top(here.resolve(first).ok()?.folder))
                    .unwrap_or(here)
            });
        if settings.root.is_none() {
            environment.set(environment::ROOT, path::bytes(root.path));
        }
        if environment.get(environment::PATH).is_none() {
            environment.set(environment::PATH, b"/usr/local/bin:/usr/bin:/bin");
        }

        let memory = Memory::new(
            briefing.map_or(0, |briefing| briefing.epoch),
            settings.trust,
        );
        if let (Some(caller), Purpose::Build) = (&caller, purpose) {
            memory.run.get_or_try(|| Run::join(caller.run_folder()))?;
        }
        let (progress, crew, root_is_ours) = (
            Progress::new(&settings),
            Crew::default(),
            named_root.is_none(),
        );
        Ok(leak(Engine {
            purpose,
            settings,
            environment,
            here,
            root,
            root_is_ours,
            caller,
            search,
            memory,
            crew,
            progress,
        }))
    }

    pub fn briefing(&self) -> Option<&Briefing<'static>> {
        self.caller.as_ref().map(|caller| &caller.briefing)
    }

    /// For the commands that make no sense elsewhere.
    pub fn script(&self) -> Result<&Caller> {
        match &self.caller {
            Some(caller) => Ok(caller),
            None => fail!("this command only makes sense inside a .do script that redo is running"),
        }
    }
}
