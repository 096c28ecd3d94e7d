//! Keeping what is in an output's way, and is not provably redo's, as `.redo/NAME.orig`.

use crate::base::{disk, fail, path, posix, Context, Map, Result};
use crate::check::look::{Asker, Look};
use crate::check::ownership;
use crate::files::names;
use crate::files::node::Node;
use crate::files::record::Output;
use crate::files::record_format::Extent;
use crate::files::tree::{self, Member};
use crate::files::{state_folder, store, sync, view};
use crate::report::messages;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// Fails if the system will not let a folder be replaced, so that nothing is moved out of it in vain.
pub fn refuse_if_stuck(folder: Node) -> Result<()> {
    let refuse_each =
        &mut |name: &[u8], found: &Metadata| refuse_foreign(&path::join(folder.path, name), found);
    if let Some(found) = folder.lstat()? {
        refuse_foreign(folder.path, &found)?;
    }
    if let Some(obstacle) = disk::obstacle_to_removing(folder.path) {
        return Err(obstacle).cannot("replace", folder.path);
    }
    tree::walk(folder.path, refuse_each)
}

/// Fails for a folder that cannot be emptied, whatever mode this user gives it.
fn refuse_foreign(at: &Path, found: &Metadata) -> Result<()> {
    const ROOT: u32 = 0;
    const OTHERS_WRITE: u32 = 0o022;
    if !found.is_dir() {
        return Ok(());
    }
    if matches!(disk::obstacle_to_removing(at), Some(it) if disk::is_mount_point(&it)) {
        fail!("{} is in the way, as it is a mount point", view::show(at));
    }
    let is_anothers =
        ![ROOT, found.uid()].contains(&posix::user()) && found.mode() & OTHERS_WRITE == 0;
    if is_anothers && !matches!(disk::list(at).as_deref(), Ok([])) {
        fail!(
            "{} is in the way, as it belongs to user {}; have them remove it",
            view::show(at),
            found.uid()
        );
    }
    Ok(())
}

/// What keeps an unaltered folder `output` from being removed without a loss, in words.
pub fn obstacle_in(folder: Node, output: &Output) -> Result<Option<String>> {
    if let Err(error) = refuse_if_stuck(folder) {
        return Ok(Some(view::describe(&error)));
    }
    let foreign = Proof::of(output).foreign(folder)?;
    let first = foreign.first().map(|name| path::join(folder.path, name));
    Ok(first.map(|it| {
        format!(
            "it holds {}, which is not redo's to remove",
            view::show(&it)
        )
    }))
}

/// Saves a file, or a whole folder. The message says `why`.
pub fn save(file: Node, why: &str) -> Result<()> {
    let saved = state_folder::unused_original(file)?;
    // A second name keeps the file in place until the new one is. A folder cannot have one.
    if file.path.is_dir() || std::fs::hard_link(file.path, &saved).is_err() {
        move_to(file.path, &saved)?;
    }
    sync::folder(file.folder.state_folder().path)?;
    let saved = view::show(&saved);
    messages::note(&format!("{file} {why}; it is kept as {saved}"));
    Ok(())
}

fn move_to(from: &Path, to: &Path) -> Result<()> {
    let locked = disk::lstat(from)?.filter(|found| found.is_dir() && found.mode() & 0o200 == 0);
    disk::unlock(from)?;
    disk::rename(from, to)?;
    locked.map_or(Ok(()), |found| disk::set_mode(to, found.mode()))
}

/// Whether a folder holds more than the members of its `output`.
pub fn has_additions(folder: Node, output: &Output) -> bool {
    let mut proof = Proof::of(output);
    let foreign = proof.foreign(folder).map_or(true, |it| !it.is_empty());
    foreign || proof.has_inner_targets
}

/// What redo can prove that it wrote in a folder output: the members, and targets built inside it.
#[derive(Default)]
pub struct Proof {
    /// By its name, each way in which redo has made a file.
    members: Map<Vec<u8>, Vec<Member>>,
    has_inner_targets: bool,
}

impl Proof {
    pub fn of(output: &Output) -> Proof {
        let mut proof = Proof::default();
        for member in output.members.iter().chain(&output.former_members) {
            proof.add(member.clone());
        }
        proof
    }

    fn add(&mut self, member: Member) {
        let ways = self.members.entry(member.name.clone()).or_default();
        ways.push(member);
    }

    /// Moves all else out of the `folder`, which is the output `file` or has just made way for it.
    pub fn save_the_rest(&mut self, folder: Node, file: Node) -> Result<()> {
        let names = self.foreign(folder)?;
        if names.is_empty() {
            return Ok(());
        }
        let saved = state_folder::unused_original(file)?;
        state_folder::create_folders(&saved)?;
        // The modes of the folders in it are not kept, and they may have hidden something.
        disk::set_mode(&saved, 0o700)?;
        for name in &names {
            let mut above: Vec<u8> = Vec::new();
            for step in path::components(path::from(name)) {
                disk::unlock(&path::join(folder.path, &above))?;
                // It may be left empty, and is then nothing to save.
                self.add(Member::new(above.clone(), tree::FOLDER));
                above = tree::inner_name(&above, step);
            }
            let to = path::join(&saved, name);
            state_folder::create_folders(path::split(&to).0)?;
            move_to(&path::join(folder.path, name), &to)?;
        }
        sync::all(&[&saved], &[], sync::AT_ONCE)?;
        let saved = view::show(&saved);
        messages::note(&format!(
            "what redo did not write in {file} is kept in {saved}"
        ));
        Ok(())
    }

    /// The names, within the `folder`, of what is not provably redo's.
    fn foreign(&mut self, folder: Node) -> Result<Vec<Vec<u8>>> {
        let mut names: Vec<Vec<u8>> = Vec::new();
        tree::walk(folder.path, &mut |name, _| {
            let file = Node::at(&path::join(folder.path, name));
            if file.name == names::STATE_FOLDER.as_bytes() {
                let mut saved = disk::list(file.path)?;
                saved.retain(|entry| !names::is_state_file(entry));
                names.extend(saved.iter().map(|entry| tree::inner_name(name, entry)));
            } else if !self.covers(folder, name, file)? {
                names.push(name.into());
            }
            Ok(())
        })?;
        Ok(names)
    }

    /// A folder that holds anything is judged by what it holds.
    fn covers(&mut self, folder: Node, name: &[u8], file: Node) -> Result<bool> {
        if !self.members.contains_key(name) && store::has_record(file) {
            self.add_inner_target(name, file)?;
        }
        for known in self.members.get(name).into_iter().flatten() {
            if known.retake(folder.path)?.fingerprint.content == known.fingerprint.content {
                return Ok(true);
            }
        }
        let is_folder = matches!(file.lstat()?, Some(found) if found.is_dir());
        Ok(is_folder && disk::list(file.path).map_or(true, |entries| !entries.is_empty()))
    }

    fn add_inner_target(&mut self, name: &[u8], file: Node) -> Result<()> {
        self.has_inner_targets = true;
        // Without its rule it is a source, and could not be built again.
        if !Look::at(file, Asker::ANYONE)?.has_rule() {
            return Ok(());
        }
        let (records, found) = ownership::find(file, Extent::Whole, None)?;
        if found.is_folder_output() {
            for member in records.output().iter().flat_map(|output| &output.members) {
                let name = tree::inner_name(name, &member.name);
                self.add(Member::new(name, member.fingerprint));
            }
        } else if found.owner.is_redo() {
            self.add(Member::new(name.into(), found.fingerprint));
        }
        Ok(())
    }
}
