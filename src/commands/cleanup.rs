//! `redo-cleanup`: removing what redo wrote, and nothing else.
//!
//! Builds may be going on meanwhile, and one of them may be the caller. So nothing of a target's is
//! removed but under its lock, and only if its record is still the one that was judged.

use super::{forget, known_targets, list};
use crate::base::{disk, Error, Printable, Result, Set};
use crate::builder::fate;
use crate::check::look::{Asker, Look};
use crate::check::ownership::{self, Owner};
use crate::files::claim;
use crate::files::fingerprint::Fingerprint;
use crate::files::lock::{self, Lock};
use crate::files::names::{self, StateFile};
use crate::files::node::{Folder, Node};
use crate::files::record_format::{Extent, Signature};
use crate::files::store::{self, Stored};
use crate::report::messages;
use crate::run::process::{calling_job, process};
use std::path::Path;

/// The words that the command takes.
#[derive(Clone, Copy, PartialEq)]
enum What {
    Tmp,
    Log,
    Lock,
    /// What `full` removes besides the three above.
    Records,
    Targets,
    Orig,
}

/// The word that removes each kind of file in `.redo`, but for locks, records and saved files.
const STATE_FILES: [(What, StateFile); 6] = [
    (What::Tmp, StateFile::NewRecord),
    (What::Tmp, StateFile::Capture),
    (What::Tmp, StateFile::Claim),
    (What::Log, StateFile::Log),
    (What::Log, StateFile::LogDetails),
    (What::Lock, StateFile::Waiters),
];

/// Prints what it has removed, or in a dry run what it would, each path followed by `end`.
pub fn cleanup(words: &[Vec<u8>], is_dry_run: bool, end: &[u8]) -> Result<()> {
    if words[0] == b"forget" {
        return list::print_paths(&forget::forget(&words[1..], is_dry_run)?, end);
    }
    let mut cleaner = Cleaner {
        chosen: parse(words)?,
        is_dry_run,
        removed: Set::default(),
    };
    let result = cleaner.run();
    let removed: Vec<Node> = cleaner.removed.into_iter().collect();
    result.and(list::print_paths(&removed, end))
}

fn parse(words: &[Vec<u8>]) -> Result<Vec<What>> {
    let mut chosen: Vec<What> = Vec::new();
    for word in words {
        match word.as_slice() {
            b"tmp" => chosen.push(What::Tmp),
            b"log" => chosen.push(What::Log),
            b"lock" => chosen.push(What::Lock),
            b"full" => chosen.extend([What::Tmp, What::Log, What::Lock, What::Records]),
            b"targets" => chosen.push(What::Targets),
            b"orig" => chosen.push(What::Orig),
            _ => {
                let complaint = format!(
                    "'{}' is not one of tmp, log, lock, full, targets and orig; or begin with forget",
                    Printable(word)
                );
                return Err(Error::Usage(complaint).into());
            }
        }
    }
    Ok(chosen)
}

/// A script that has deleted `.redo` has no lock there, but its calls still know of it.
pub fn is_being_built(target: Node) -> bool {
    matches!(calling_job(), Some(job) if job.chain.is_running(target))
        || lock::is_held(&target.state_file(StateFile::Lock))
}

/// The targets whose scripts may be writing a file: itself, and any maker that it has or is getting.
pub fn writers(file: Node) -> Vec<Node> {
    let mut writers = vec![file];
    for maker in [store::writer_of(file).ok(), claim::maker(file)]
        .into_iter()
        .flatten()
    {
        if !writers.contains(&maker) {
            writers.push(maker);
        }
    }
    writers
}

/// The locks that keep any build of the file from starting. `None` if one is under way.
pub fn keep_builds_off(file: Node) -> Option<Vec<Lock>> {
    let mut locks: Vec<Lock> = Vec::new();
    for writer in writers(file) {
        if is_being_built(writer) {
            return None;
        }
        match Lock::try_take(&writer.state_file(StateFile::Lock)) {
            Ok(Some(lock)) => locks.push(lock),
            Ok(None) => return None,
            // Where no lock can be made, no build has one either.
            Err(_) => {}
        }
    }
    Some(locks)
}

/// A file with a record, as it was when it was judged.
struct Judged {
    file: Node,
    is_extra: bool,
    fingerprint: Fingerprint,
    /// `None` if the record is unreadable.
    signature: Option<Signature>,
}

impl Judged {
    fn new(look: &Look) -> Judged {
        Judged {
            file: look.file,
            is_extra: look.records.of_maker.is_some(),
            fingerprint: look.now.fingerprint,
            signature: look.records.own.signature(),
        }
    }
}

struct Cleaner {
    chosen: Vec<What>,
    is_dry_run: bool,
    removed: Set<Node>,
}

impl Cleaner {
    fn wants(&self, what: What) -> bool {
        self.chosen.contains(&what)
    }

    fn run(&mut self) -> Result<()> {
        // Taking a lock replaces any that was left behind, so those are dealt with first.
        if self.wants(What::Lock) {
            self.locks()?;
        }
        if self.wants(What::Targets) {
            self.targets()?;
        }
        if self.wants(What::Records) {
            self.records()?;
        }
        for folder in known_targets::folders_below(process().here) {
            if self.wants(What::Tmp) {
                self.temporaries(folder)?;
            }
            self.state_files(folder)?;
            if self.wants(What::Records) {
                self.state_folder(folder.state_folder())?;
            }
        }
        Ok(())
    }

    fn remove(&mut self, at: &Path) -> Result<()> {
        if !self.is_dry_run {
            disk::remove(at)?;
        }
        self.removed.insert(Node::at(at));
        Ok(())
    }

    /// `None` if the file is being built. A dry run writes nothing, and so takes no lock.
    fn hold(&self, file: Node) -> Option<Vec<Lock>> {
        if !self.is_dry_run {
            return keep_builds_off(file);
        }
        let is_busy = writers(file).into_iter().any(is_being_built);
        (!is_busy).then(Vec::new)
    }

    fn locks(&mut self) -> Result<()> {
        for target in known_targets::files_with_state(process().here, StateFile::Lock.suffix())? {
            let at = target.state_file(StateFile::Lock);
            if is_being_built(target) {
                continue;
            }
            let is_gone = self.is_dry_run || lock::remove_unheld(&at)?;
            if is_gone {
                self.removed.insert(Node::at(&at));
            }
        }
        Ok(())
    }

    /// Removes the outputs that match their records and can be built again, with those records.
    fn targets(&mut self) -> Result<()> {
        // All are judged before any goes, as a rule may be among them.
        let mut doomed: Vec<Judged> = Vec::new();
        for file in known_targets::files_with_records(process().here)? {
            let look = Look::at(file, Asker::ANYONE)?;
            let is_output = look.now.exists() && look.now.owner != Owner::User;
            match fate::obstacle(&look)? {
                None => doomed.push(Judged::new(&look)),
                Some(obstacle) if is_output => spare(file, &obstacle),
                Some(_) => {}
            }
        }
        // An extra output needs its maker's record.
        let (extras, others): (Vec<Judged>, Vec<Judged>) =
            doomed.into_iter().partition(|it| it.is_extra);
        extras
            .iter()
            .chain(&others)
            .try_for_each(|it| self.target(it))
    }

    fn target(&mut self, judged: &Judged) -> Result<()> {
        let file = judged.file;
        // It may have gone with a folder that was an output.
        if !store::has_record(file) {
            return Ok(());
        }
        let locks = self.hold(file);
        if locks.is_none() || has_build_inside(judged)? {
            if judged.fingerprint.exists() {
                spare(file, "a build is using it");
            }
            return Ok(());
        }
        let (records, now) = ownership::find(file, Extent::Whole, Some(&judged.fingerprint))?;
        if records.own.signature() != judged.signature
            || now.fingerprint.content != judged.fingerprint.content
        {
            spare(file, "it has just changed");
            return Ok(());
        }
        // A folder's fingerprint does not show what has been added to it.
        if let Some(obstacle) = fate::obstacle_in_folder(&records, &now)? {
            spare(file, &obstacle);
            return Ok(());
        }
        if now.exists() {
            self.remove(file.path)?;
        }
        if !records
            .other_outputs()?
            .into_iter()
            .any(|extra| self.stays(extra))
        {
            self.remove(&file.state_file(StateFile::Record))?;
        }
        Ok(())
    }

    /// Whether the file is there, and this command has not removed it or made a show of that.
    fn stays(&self, file: Node) -> bool {
        file.exists() && !self.removed.contains(&file)
    }

    fn records(&mut self) -> Result<()> {
        // All are judged before any goes, as an extra output is judged by its maker's record.
        let mut doomed: Vec<(Node, Option<Signature>)> = Vec::new();
        let mut needed: Set<Node> = Set::default();
        for file in known_targets::files_with_records(process().here)? {
            let look = Look::at(file, Asker::ANYONE).ok();
            match &look {
                Some(look) if self.needs_its_record(look)? => {
                    needed.extend([file, look.records.writer()]);
                }
                _ => doomed.push((file, look.and_then(|it| it.records.own.signature()))),
            }
        }
        for (file, signature) in doomed
            .into_iter()
            .filter(|(file, _)| !needed.contains(file))
        {
            let locks = self.hold(file);
            let now = Stored::read_head(file).unwrap_or(Stored::Unreadable);
            if locks.is_some() && store::has_record(file) && now.signature() == signature {
                self.remove(&file.state_file(StateFile::Record))?;
            }
        }
        Ok(())
    }

    /// Without its record, an output passes for a source. `full` alone asks for that, but together
    /// with `targets` it is to leave a tree that builds like a fresh one.
    fn needs_its_record(&self, look: &Look) -> Result<bool> {
        if !self.wants(What::Targets) {
            return fate::is_inherited(look);
        }
        let is_output = |it: &ownership::Found| it.owner != Owner::User && self.stays(it.file);
        Ok(is_output(&look.now) || look.records.extras()?.iter().any(is_output))
    }

    fn temporaries(&mut self, folder: &'static Folder) -> Result<()> {
        for name in disk::list(folder.path)? {
            let owners = names::owners_of_temporary(&name);
            let hold = |owner: &&[u8]| self.hold(folder.file(owner));
            let locks: Option<Vec<Vec<Lock>>> = owners.iter().map(hold).collect();
            if !owners.is_empty() && locks.is_some() && folder.file(&name).exists() {
                self.remove(folder.file(&name).path)?;
            }
        }
        Ok(())
    }

    fn state_files(&mut self, folder: &'static Folder) -> Result<()> {
        let state = folder.state_folder();
        for name in disk::list(state.path)? {
            let mut chosen = STATE_FILES.iter().filter(|(what, _)| self.wants(*what));
            let mut owner =
                chosen.find_map(|(_, which)| name.strip_suffix(which.suffix().as_bytes()));
            if self.wants(What::Orig) {
                owner = owner.or(names::owner_of_original(&name));
            }
            let locks = owner.and_then(|owner| self.hold(folder.file(owner)));
            if locks.is_some() && state.file(&name).exists() {
                self.remove(state.file(&name).path)?;
            }
        }
        Ok(())
    }

    /// Removes `.redo` itself, if nothing is left in it to hide.
    fn state_folder(&mut self, state: &'static Folder) -> Result<()> {
        let ignore = state.file(b".gitignore");
        let is_gone = |it: Node| it == ignore || (self.is_dry_run && self.removed.contains(&it));
        let names = disk::list(state.path)?;
        if ignore.exists() && names.iter().all(|name| is_gone(state.file(name))) {
            self.remove(ignore.path)?;
            if !self.is_dry_run {
                // A build may have begun to use it again.
                let _ = std::fs::remove_dir(state.path);
            }
        }
        Ok(())
    }
}

fn spare(file: Node, obstacle: &str) {
    messages::note(&format!("{file} is left in place: {obstacle}"));
}

/// Whether it is a folder output in which a target is being built.
fn has_build_inside(judged: &Judged) -> Result<bool> {
    if !judged.fingerprint.kind().is_folder() {
        return Ok(false);
    }
    let locked =
        known_targets::files_with_state(judged.file.as_folder(), StateFile::Lock.suffix())?;
    Ok(locked.into_iter().any(is_being_built))
}
