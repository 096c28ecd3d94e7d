//! This process's place in the run: where it stands, what it was asked, and who called it.
//!
//! A process does one command, so all of this is settled at its start, and then is there for any
//! code to read.

use super::declaration::Declaration;
use super::environment::{self, Environment};
use super::job_file::{Caller, Inherited, Job};
use super::pool_choice::PoolChoice;
use super::settings::{Settings, Switch};
use crate::base::{fail, path, posix, Context, Once, Result};
use crate::files::node::Folder;
use crate::files::rule::Rules;
use crate::files::{sync, view};
use std::path::{Path, PathBuf};

/// apenwarr/redo's name for the project's folder. Its rules also take it as the sign that a redo is
/// running.
const BASE: &str = "REDO_BASE";

static PROCESS: Once<Process> = Once::new();

/// The one binary that all the commands are.
pub struct Program {
    pub called_as: PathBuf,
    /// Those of the commands, each of which is a link to it.
    pub names: Vec<&'static str>,
}

pub struct Process {
    pub program: Program,
    /// It builds nothing. So its checks refresh no record, warn of nothing, and judge as a new run
    /// would.
    pub is_query: bool,
    pub settings: Settings,
    /// What this process's scripts receive, but for what lasts only as long as the run.
    pub environment: Environment,
    pub umask: u32,
    /// The current folder.
    pub here: &'static Folder,
    /// `REDO_ROOT`.
    pub root: &'static Folder,
    /// The user did not set that.
    pub is_root_guessed: bool,
    /// The script that made this call.
    pub caller: Option<Caller>,
    pub rules: Rules,
    pub pool: PoolChoice,
}

pub fn process() -> &'static Process {
    PROCESS.get().expect("`begin` comes before any command")
}

/// Before `begin`, no switch is on.
pub fn is_on(switch: Switch) -> bool {
    matches!(PROCESS.get(), Some(process) if process.settings.has(switch))
}

/// The script that made this call, if one did.
pub fn calling_job() -> Option<&'static Job> {
    Some(&PROCESS.get()?.caller.as_ref()?.job)
}

/// The same, for the commands that make no sense without one.
pub fn require_job() -> Result<&'static Job> {
    match calling_job() {
        Some(job) => Ok(job),
        None => fail!("this command only makes sense inside a .do script that redo is running"),
    }
}

/// Tells the script's builder, if a script made this call.
pub fn declare(declarations: &[Declaration]) -> Result<()> {
    match &process().caller {
        Some(caller) => caller.declare(declarations),
        None => Ok(()),
    }
}

/// `first_operand` is the first file named, whose project this is if the current folder lies in
/// none.
pub fn begin(
    program: Program,
    is_query: bool,
    mut settings: Settings,
    mut environment: Environment,
    first_operand: &[u8],
) -> Result<()> {
    let caller = match environment.get(environment::JOB) {
        None | Some(b"") => None,
        Some(job) => Some(Caller::open(path::from(job))?),
    };
    let inherited = caller.as_ref().map(|caller| &caller.job.inherited);
    let current = std::env::current_dir().cannot("find", Path::new("the current folder"))?;
    let origin = inherited.filter(|_| !is_query).map(|it| &it.origin);
    view::begin(&current, origin.unwrap_or(&current));
    let here = Folder::at(&current);
    if let Some(inherited) = inherited {
        settings.has_k_flag |= inherited.has_k_flag;
    }
    settings.trust.adopt();
    if settings.has(Switch::NO_SYNC) {
        sync::turn_off();
    }

    let guessed_root = inherited.filter(|inherited| inherited.is_root_guessed);
    let guessed_root = guessed_root.map(|inherited| path::bytes(&inherited.root));
    let mut named_root: Option<&Folder> = None;
    if environment.get(environment::ROOT) != guessed_root {
        named_root = named_folder(environment::ROOT, &mut environment, here)?;
    }
    let named_top = named_folder(environment::TOP, &mut environment, here)?;
    let tops: Vec<&Folder> = named_root.into_iter().chain(named_top).collect();
    let rules = Rules { tops };
    let inherited_root = inherited.map(|inherited| Folder::at(&inherited.root));
    let root = named_root.or(inherited_root).or(named_top);
    let root = root.unwrap_or_else(|| guess_root(&rules, here, first_operand));
    environment.set(environment::ROOT, path::bytes(root.path));
    if !has_own_base(&environment, inherited) {
        environment.set(BASE, path::bytes(root.path));
    }
    if environment.get(environment::PATH).is_none() {
        environment.set(environment::PATH, b"/usr/local/bin:/usr/bin:/bin");
    }
    // It makes `cd` print, and that would end up in the target.
    environment.unset("CDPATH");

    let pool = PoolChoice::new(&settings, &environment, inherited);
    PROCESS.get_or(|| Process {
        program,
        is_query,
        settings,
        environment,
        umask: posix::umask(),
        here,
        root,
        is_root_guessed: named_root.is_none(),
        caller,
        rules,
        pool,
    });
    Ok(())
}

/// Whether the user or a script has set `REDO_BASE`. Otherwise it follows `REDO_ROOT`.
fn has_own_base(environment: &Environment, inherited: Option<&Inherited>) -> bool {
    let from_redo = inherited.map(|inherited| path::bytes(&inherited.root));
    let base = environment.get_if_on(BASE);
    base.is_some() && base != from_redo
}

/// The folder that a variable names. It is made absolute, as scripts run in other folders.
fn named_folder(
    variable: &str,
    all: &mut Environment,
    here: &'static Folder,
) -> Result<Option<&'static Folder>> {
    let spelled = all.get_if_on(variable);
    let folder = spelled.map(|it| here.resolve_folder(it)).transpose()?;
    if let Some(folder) = folder {
        all.set(variable, path::bytes(folder.path));
    }
    Ok(folder)
}

/// The top above the current folder, or else above the first file named, or else the current
/// folder itself.
fn guess_root(rules: &Rules, here: &'static Folder, first_operand: &[u8]) -> &'static Folder {
    let top_above = |start: &'static Folder| start.ancestors().find(|folder| rules.is_top(folder));
    let top = top_above(here).or_else(|| top_above(here.resolve(first_operand).ok()?.folder));
    top.unwrap_or(here)
}
