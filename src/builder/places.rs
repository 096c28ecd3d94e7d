//! What stands in the place of each of a script's outputs, and so which case of `fate.rs` it is.

use super::fate::{self, Action, Case, Part};
use super::outputs::{self, NewOutput};
use super::saving;
use super::script::Ended;
use crate::base::{disk, fail, Map, Result, Set};
use crate::check::checker::{self, Plan};
use crate::check::ownership::{self, Found, Owner, Records};
use crate::check::reason::Cause;
use crate::check::request::Request;
use crate::check::verdict::{Outcome, Role};
use crate::check::{deleted_inputs, notices, spelling};
use crate::files::attributes::{Attributes, Usual};
use crate::files::node::Node;
use crate::files::record::{Output, Record, State};
use crate::files::record_format::Extent;
use crate::files::store::Stored;
use crate::run::process::process;

/// For a script that has succeeded.
pub struct Decider<'a> {
    pub plan: &'a Plan,
    /// What it has declared.
    pub record: &'a Record,
    pub ended: &'a Ended,
}

/// What stands in an output's place, with its entry in the last record.
struct Place {
    found: Found,
    last: Option<Output>,
}

impl Decider<'_> {
    /// The target's own output, which the script has left as `new`.
    pub fn main(&self, new: Found) -> Result<NewOutput> {
        let look = &self.plan.look;
        let mut found = look.records.compare(Some(&look.now.fingerprint))?;
        let is_changed = found.fingerprint.content != look.now.fingerprint.content;
        // A cache that links its files may touch the old output as it makes the new one.
        let is_written = if new.exists() {
            is_changed && found.exists() && !found.is_folder_output()
        } else {
            self.ended.has_written_in_place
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
                Some(&renamed) => {
                    earlier.insert(renamed, earlier[&file]);
                }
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
        let new = outputs::hash_new(outputs::extra_temporary(file))?;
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
        if place.found.owner.is_redo() && is_rewritten && now.ctime >= self.ended.began {
            place.found.owner = Owner::User;
        }
        // The usual temporary may be its next maker's by now.
        let temporary = outputs::temporary(outputs::extra_temporary(file));
        disk::remove(temporary.path)?;
        let output = self.decide(
            Part::DroppedExtra,
            outputs::hash_new(temporary)?,
            place,
            Some(main),
        )?;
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
        let attributes = attributes_of(&new, &former)?;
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

/// Those of a `new` output, if there is one, with the editions that follow from the `former`.
fn attributes_of(new: &Found, former: &Output) -> Result<Option<Attributes>> {
    if !new.exists() {
        return Ok(None);
    }
    let usual = Usual::of_script(process().umask);
    let mut given = Attributes::take(new.file.path, &new.members, usual)?;
    // An older record does not have them, and its output may have gone from the disk.
    if former.attributes.is_none() && former.former_content.is_some() {
        given.follow_unknown();
    } else {
        given.follow(former.attributes.as_ref());
    }
    Ok(Some(given))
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
        return Err(outputs::two_makers(found.file, rival, target));
    }
    Ok(())
}
