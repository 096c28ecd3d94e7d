//! What a script has produced, and what stands in its place.

use super::fate::{self, Action, Case};
use super::{saving, script};
use crate::base::clock::{self, Nanos};
use crate::base::{disk, fail, path, posix, Context, Error, Map, Result, Set};
use crate::check::checker::{self, Plan};
use crate::check::look::Look;
use crate::check::ownership::{self, Found, Owner, Records};
use crate::check::reason::Cause;
use crate::check::request::Request;
use crate::check::verdict::{Outcome, Role};
use crate::check::{deleted_inputs, notices, spelling};
use crate::files::attributes::{Attributes, Usual};
use crate::files::fingerprint::{self, Content, Fingerprint, Imprint, Kind, Stat};
use crate::files::node::Node;
use crate::files::record::{Output, Record, State};
use crate::files::record_format::Extent;
use crate::files::store::Stored;
use crate::files::tree::{self, Member};
use crate::files::{names, state_folder};
use crate::report::messages;
use crate::run::process::process;
use std::fs::File;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

/// One file that a build writes, or no longer writes.
pub struct NewOutput {
    pub part: Part,
    /// What the script has made, under its temporary name.
    pub new: Found,
    /// What is in its place.
    pub old: Found,
    /// What redo wrote there before.
    pub former: Output,
    pub action: Action,
    /// What dependants are to compare instead of it.
    pub stamp: Option<Content>,
    /// Those of the new output, if there is one.
    pub attributes: Option<Attributes>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    /// The target itself.
    Main,
    /// An extra output whose record points to this target already.
    Extra,
    NewExtra,
    /// An extra output of an earlier build only.
    DroppedExtra,
}

/// The name that `redo-output` prints for `file`.
pub fn extra_temporary(file: Node) -> Node {
    file.with_suffix(names::EXTRA_TEMPORARY)
}

/// It reads, because pseudo answers a stat of a file with no name as if it were another.
fn has_printed(stdout: &File) -> bool {
    !matches!(stdout.read_at(&mut [0], 0), Ok(0))
}

/// Whether the script of the `target` has written to `$3` or to its `stdout`.
pub fn has_any(target: Node, stdout: &File) -> bool {
    has_printed(stdout) || script::temporary(target).exists()
}

/// Puts the script's own output at `$3`, whichever way it was written.
pub fn collect(plan: &Plan, stdout: &File) -> Result<Found> {
    let (temporary, rule) = (script::temporary(plan.look.file), plan.rule);
    if has_printed(stdout) {
        if temporary.lstat()?.is_some() {
            fail!(
                "{rule} wrote both $3 and standard output; use one of them, and send messages to \
                 standard error"
            );
        }
        state_folder::create_folders(temporary.folder.path)?;
        // A copy, because a background process may go on writing to the original.
        let mut copy = disk::create(temporary.path, 0o666)?;
        disk::copy_content(stdout, &mut copy).cannot("write", temporary.path)?;
    }
    hash_new(temporary)
}

/// For a script with no output. Some tools add an extension to the name that they are given, as zip
/// does. No such file is deleted: beside a finished output, debug data has names like that.
pub fn warn_of_strays(plan: &Plan, depfiles: &[Node], began: Nanos) {
    const QUICK_TO_LIST: u64 = 64 * 1024;
    let target = plan.look.file;
    // Thousands of steps may share a folder, to which none of them adds.
    if let Ok(Some(folder)) = disk::lstat(target.folder.path) {
        if folder.len() > QUICK_TO_LIST && !fingerprint::is_since(Stat::of(&folder).mtime, began) {
            return;
        }
    }
    let prefix = [script::temporary(target).name, b"."].concat();
    let mut names = disk::list(target.folder.path).unwrap_or_default();
    names.retain(|name| name.starts_with(&prefix) && !names::is_reserved(name));
    let mut strays = names.iter().map(|name| target.folder.file(name));
    if let Some(stray) = strays.find(|it| !depfiles.contains(it)) {
        messages::warning(&format!(
            "{} has no output for {target}, but left {stray}; if a tool added that extension, \
             rename the file to $3",
            plan.rule
        ));
    }
}

fn hash_new(file: Node) -> Result<Found> {
    let mut members: Vec<Member> = Vec::new();
    let mut fingerprint = match file.lstat()? {
        None => Fingerprint::ABSENT,
        Some(found) if found.is_dir() => {
            members = tree::list(file.path)?;
            tree::sum(file.path, &members)
        }
        Some(found) => Fingerprint::of_output(file.path, &found, &[])?,
    };
    // The rename is about to change its ctime.
    fingerprint.is_settled = false;
    let mut found = Found::new(file, fingerprint, Owner::LAST_BUILD);
    found.members = members;
    Ok(found)
}

/// Whether the script, which `began` at the given moment, has written to `$1` itself.
pub fn has_written_in_place(look: &Look, began: Nanos) -> Result<bool> {
    let before = &look.now.fingerprint;
    let now = look.records.compare(Some(before))?.fingerprint;
    if !now.exists() {
        return Ok(false);
    }
    if now.content != before.content || now.stat != before.stat {
        return Ok(true);
    }
    Ok(now.kind() == Kind::Tree && holds_anything_since(look.file, began)?)
}

fn holds_anything_since(folder: Node, moment: Nanos) -> Result<bool> {
    let mut has_any = false;
    tree::walk(folder.path, b"", &mut |name| {
        let found = disk::lstat(&path::join(folder.path, name))?;
        has_any |= matches!(found, Some(found) if Stat::of(&found).ctime > moment);
        Ok(())
    })?;
    Ok(has_any)
}

/// A script that has succeeded.
pub struct Success<'a> {
    pub plan: &'a Plan,
    /// What it has declared.
    pub record: &'a Record,
    pub began: Nanos,
}

/// What stands in an output's place, with its entry in the last record.
struct Place {
    found: Found,
    last: Option<Output>,
}

impl Success<'_> {
    /// The target's own output, which the script has left as `new`.
    pub fn main(&self, new: Found) -> Result<NewOutput> {
        let look = &self.plan.look;
        let mut found = look.records.compare(Some(&look.now.fingerprint))?;
        let is_changed = found.fingerprint.content != look.now.fingerprint.content;
        // A cache that links its files may touch the old output as it makes the new one.
        let is_written = if new.exists() {
            is_changed && found.exists() && !found.is_folder_output()
        } else {
            found.exists() && has_written_in_place(look, self.began)?
        };
        if is_written && !found.is_folder() {
            fail!(
                "{} changed $1 itself; write to $3 or to standard output, and redo will put that in \
                 place",
                self.plan.rule
            );
        }
        if is_written {
            // A folder that the script fills in place is no output, and so is never removed.
            found.owner = Owner::User;
        } else if !is_changed {
            found.owner = look.now.owner;
        }
        let last = look.output().cloned();
        self.decide(Part::Main, new, Place { found, last }, None)
    }

    /// The `declared` extra outputs, and those of the last build that are still the target's to
    /// remove. `main` is the fate of the target.
    pub fn extras(&self, declared: &[Node], main: Action) -> Result<Vec<NewOutput>> {
        let look = &self.plan.look;
        let mut earlier: Map<Node, &Output> = Map::default();
        for output in look.records.own_record().iter().flat_map(|it| &it.outputs) {
            earlier.insert(look.file.named(&output.name)?, output);
        }
        let is_declared: Set<Node> = declared.iter().copied().collect();
        let mut dropped: Vec<Node> = Vec::new();
        for file in look.records.other_outputs()? {
            if is_declared.contains(&file) {
                continue;
            }
            // To a disk that ignores case, one that is renamed only in that is the same file.
            match declared
                .iter()
                .find(|&&it| spelling::are_spellings(it, file))
            {
                Some(&renamed) => drop(earlier.insert(renamed, earlier[&file])),
                None => dropped.push(file),
            }
        }
        let mut outputs: Vec<NewOutput> = Vec::new();
        for &file in declared {
            outputs.push(self.declared_extra(file, earlier.get(&file).copied(), main)?);
        }
        for file in dropped {
            outputs.extend(self.dropped_extra(file, earlier[&file], main)?);
        }
        Ok(outputs)
    }

    fn declared_extra(&self, file: Node, last: Option<&Output>, main: Action) -> Result<NewOutput> {
        let target = self.plan.look.file;
        let stored = Stored::read(file)?;
        let place = match self.own_place(file, &stored, last)? {
            Some(place) => place,
            None => {
                let (records, found) = ownership::find(file, Extent::Whole, None)?;
                refuse_second_maker(target, &records, &found)?;
                let last = records.output().cloned();
                Place { found, last }
            }
        };
        let new = hash_new(extra_temporary(file))?;
        if !new.exists() {
            fail!(
                "{} declared the output {file}, but did not write the name that redo-output printed",
                self.plan.rule
            );
        }
        let points_here = stored.maker(file)? == Some(target);
        let part = if points_here {
            Part::Extra
        } else {
            Part::NewExtra
        };
        self.decide(part, new, place, Some(main))
    }

    /// `None` if the file has passed to another script, or to the user.
    fn dropped_extra(&self, file: Node, last: &Output, main: Action) -> Result<Option<NewOutput>> {
        let mut place = match self.own_place(file, &Stored::read(file)?, Some(last))? {
            Some(place) => place,
            None => return Ok(None),
        };
        // The script may write it by its real name now, with the same bytes.
        let now = &place.found.fingerprint.stat;
        let is_rewritten = matches!(last.built, Some(then) if then.stat.shows_write(now));
        if place.found.owner.is_redo() && is_rewritten && now.ctime >= self.began {
            place.found.owner = Owner::User;
        }
        // The usual temporary may be its next maker's by now.
        let temporary = script::temporary(extra_temporary(file));
        disk::remove(temporary.path)?;
        let output = self.decide(Part::DroppedExtra, hash_new(temporary)?, place, Some(main))?;
        Ok(Some(output))
    }

    /// The place of an extra output, unless its `stored` record shows that it is another's. The
    /// target's record on disk says `started` by now, so the one from the look is used.
    fn own_place(
        &self,
        file: Node,
        stored: &Stored,
        last: Option<&Output>,
    ) -> Result<Option<Place>> {
        let look = &self.plan.look;
        let is_own = matches!(stored, Stored::Nothing) || stored.maker(file)? == Some(look.file);
        match look.records.own_build() {
            Some(build) if is_own => Ok(Some(Place {
                found: build.compare(file, last, None)?,
                last: last.cloned(),
            })),
            _ => Ok(None),
        }
    }

    fn decide(
        &self,
        part: Part,
        new: Found,
        place: Place,
        main: Option<Action>,
    ) -> Result<NewOutput> {
        let plan = self.plan;
        let Place { found: old, last } = place;
        let mut former = old.as_former(last.as_ref(), plan.look.file);
        if former.attributes.is_none() {
            former.attributes = old.attributes_on_disk(plan.look.file);
        }
        let mut attributes: Option<Attributes> = None;
        if new.exists() {
            let mut given = Attributes::take(
                new.file.path,
                &new.members,
                Usual::of_script(process().umask),
            )?;
            given.follow(former.attributes.as_ref());
            attributes = Some(given);
        }
        let is_same_edition =
            attributes.as_ref().map_or(0, Attributes::edition) == former.edition();
        let last_built = last.and_then(|last| last.built);
        let is_as_last_built = matches!(last_built, Some(it) if it.is_like(&new.fingerprint));
        let is_left_out = old.exists() && !new.exists();
        let action = fate::fate(&Case {
            old: &old,
            new: &new,
            former: &former,
            is_given_up: is_left_out && fate::is_given_up(plan, self.record, part, &old, main),
            is_mere_repeat: plan.reason.cause() == Cause::ALWAYS
                && is_as_last_built
                && is_same_edition,
        })?;
        let output = NewOutput {
            part,
            new,
            old,
            former,
            action,
            stamp: None,
            attributes,
        };
        let edited = notices::edited_part(&output.old, Some(&output.former));
        if let Some(edited) = edited.filter(|_| !output.replaces()) {
            notices::warn_of_edit(edited)?;
        }
        if output.replaces() && output.old.is_folder() {
            saving::refuse_if_stuck(output.old.file)?;
        }
        Ok(output)
    }
}

impl NewOutput {
    pub fn replaces(&self) -> bool {
        matches!(self.action, Action::Replace | Action::SaveAndReplace)
    }

    pub fn imprint(&self) -> Imprint {
        Imprint {
            stamp: self.stamp,
            edition: self.attributes.as_ref().map_or(0, Attributes::edition),
        }
    }

    /// Whether dependants would take it for the old one, were there no stamp.
    pub fn is_unchanged(&self) -> bool {
        self.new.fingerprint.is_like(&self.old.fingerprint)
            && self.imprint().edition == self.former.edition()
    }

    /// What has the same bytes as before takes over the old mtime, so that make and a script that is
    /// reading it see no write. The script `began` at the given moment.
    pub fn keep_dates(&mut self, began: Nanos) {
        let (new, old) = (&mut self.new, &self.old);
        keep_date(new.file.path, &mut new.fingerprint, &old.fingerprint, began);
        let before = tree::by_name(&old.members);
        for member in &mut new.members {
            if let Some(old) = before.get(&member.name[..]) {
                let at = member.path(new.file.path);
                keep_date(&at, &mut member.fingerprint, &old.fingerprint, began);
            }
        }
    }
}

/// A date from before or after the script's run is one that it has set, and a hard link's date is
/// another file's too. Both stay.
fn keep_date(at: &Path, new: &mut Fingerprint, old: &Fingerprint, began: Nanos) {
    let is_due = new.content == old.content
        && matches!(new.kind(), Kind::File | Kind::Link)
        && fingerprint::is_since(new.stat.mtime, began)
        && new.stat.mtime <= clock::now()
        && matches!(disk::lstat(at), Ok(Some(found)) if found.nlink() == 1);
    if is_due && posix::set_date(at, old.stat.mtime).is_ok() {
        new.is_settled = false;
        if let Ok(Some(now)) = disk::lstat(at) {
            new.stat = Stat::of(&now);
        }
    }
}

/// A file may pass to another maker only if the script that has it would have to run again, and
/// so may let it go.
fn refuse_second_maker(target: Node, records: &Records, found: &Found) -> Result<()> {
    let rival = records.writer();
    let is_done = matches!(records.build(), Some(it) if it.record.status.state == State::Done);
    let is_listed = matches!(records.output(), Some(output) if output.built.is_some());
    let has_it = is_done && is_listed && found.is_recorded;
    if rival == target || !has_it {
        return Ok(());
    }
    let keeps_it = match checker::foresee(rival, &Request::of_command().ahead()) {
        Outcome::UpToDate(verdict) => verdict.role == Role::Target,
        // Once the file points to a maker, its own rule would never run again to say so.
        Outcome::Stale(reason) if rival == found.file => {
            let has_new_rule = reason.bottom().file.name.ends_with(b".do");
            !has_new_rule && deleted_inputs::find(rival, None).is_none()
        }
        _ => false,
    };
    if keeps_it {
        return Err(two_makers(found.file, rival, target));
    }
    Ok(())
}

pub fn two_makers(file: Node, first: Node, second: Node) -> Box<Error> {
    let message = format!("{file} has two makers: the scripts of {first} and of {second}");
    Error::Failed(message).into()
}
