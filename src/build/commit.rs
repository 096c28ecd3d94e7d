//! Putting outputs and their record in place, in an order that is safe at every instant:
//!
//! 1. the new outputs, under their temporary names, and the new record are synced;
//! 2. the record is put in place, and its folder synced. It says `started`, and names the old and the new content;
//! 3. the outputs are renamed, and their folders synced;
//! 4. the record's status becomes `done`. If that is lost, the target is only built once more.

use crate::base::disk;
use crate::base::error::{fail, Context, Result};
use crate::base::path::{self, Side};
use crate::build::output::{self, Output, Part, Step};
use crate::check::check::Plan;
use crate::check::claim::Ledger;
use crate::check::engine::Engine;
use crate::files::fingerprint::{Content, Kind, Print, Stat};
use crate::files::record::{Lines, State, Tag, NO_TEXT};
use crate::files::store::{self, Mark};
use crate::files::sync::Durability;
use crate::files::tree::Node;
use crate::{base::mix, base::sys, build::depend::Summary};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Instant;

pub struct Commit<'a> {
    pub engine: &'a Engine,
    pub plan: &'a Plan,
    pub mark: &'a Mark<'a>,
    pub run_id: &'a [u8],
    pub summary: &'a Summary,
    pub durability: Durability,
}

impl Commit<'_> {
    /// A record's lines, with `outputs` between the ones that every record has.
    fn lines(&self, outputs: impl FnOnce(&mut Lines)) -> Lines {
        let mut lines = Lines::default();
        lines.push_text(Tag::Run, self.run_id);
        self.plan
            .why
            .encode(self.plan.claim.file.folder.path)
            .iter()
            .for_each(|part| lines.push_text(Tag::Why, part));
        outputs(&mut lines);
        self.summary
            .dependencies
            .entries()
            .for_each(|entry| lines.push_entry(entry));
        lines
    }

    /// Records a build that failed. The outputs stay as they are, and stay redo's if they were.
    pub fn failure(&self, state: State) -> Result<()> {
        let (claim, extras) = (&self.plan.claim, output::earlier_extras(self.plan)?);
        let trust = self.engine.settings.trust;
        let lines = self.lines(|lines| {
            claim
                .former()
                .into_iter()
                .for_each(|former| lines.push_content(Tag::Former, former, claim.file.name));
            for (&extra, record) in extras.iter().zip(claim.own_record().iter().cycle()) {
                let (ledger, spelled) = (
                    Ledger::of(extra, claim.file, record),
                    extra.relative_to(claim.file.folder),
                );
                let owned = ledger
                    .inspect(extra, [None; 2], trust)
                    .ok()
                    .filter(|(_, hold)| hold.is_owned());
                if let Some(former) = owned
                    .map(|(print, _)| print.content)
                    .or_else(|| ledger.written())
                {
                    lines.push_content(Tag::Former, former, &spelled);
                }
                if ledger.is_extra {
                    lines.push_text(Tag::Extra, &spelled);
                }
            }
        });
        self.mark
            .supersede(&lines, state, &[], self.durability)
            .map(drop)
    }

    /// The outputs begin with the target's own. Returns its file, and what dependants compare instead of that.
    pub fn success(&self, outputs: &[Output]) -> Result<(Print, Option<Content>)> {
        let main = &outputs[0];
        let unique = || Content::of(Kind::Build, mix::unique().as_bytes());
        let stamp = self
            .summary
            .stamp
            .or_else(|| (!main.new.exists() && main.step != Step::KeepEdit).then(unique));
        self.publish(outputs, stamp)?;
        Ok((placed(main)?, stamp.filter(|_| main.step != Step::KeepEdit)))
    }

    fn publish(&self, outputs: &[Output], stamp: Option<Content>) -> Result<()> {
        let (target, durability) = (self.plan.claim.file, self.durability);
        let lines = self.lines(|lines| {
            stamp
                .into_iter()
                .for_each(|stamp| lines.push_content(Tag::Stamp, stamp, NO_TEXT));
            outputs.iter().for_each(|output| {
                describe(output, &output.file.relative_to(target.folder), lines)
            });
        });
        let moves = |output: &&Output| matches!(output.step, Step::Replace | Step::SaveAndReplace);
        for output in outputs {
            match output.step {
                Step::Same => adopt_mode(output).and_then(|()| disk::remove(&output.temporary))?,
                Step::KeepEdit => disk::remove(&output.temporary)?,
                Step::Leave | Step::Replace | Step::SaveAndReplace => {}
            }
        }
        if outputs
            .iter()
            .all(|output| !moves(&output) && matches!(output.part, Part::Main | Part::Extra(true)))
        {
            return self
                .mark
                .supersede(&lines, State::Done, &[], durability)
                .map(drop);
        }
        let temporaries: Vec<&Path> = outputs
            .iter()
            .filter(moves)
            .map(|output| &*output.temporary)
            .collect();
        let record = self
            .mark
            .supersede(&lines, State::Started, &temporaries, durability)?;
        for output in outputs
            .iter()
            .filter(|output| output.part == Part::Extra(false))
        {
            let mut pointer = Lines::default();
            pointer.push_text(Tag::Maker, &target.relative_to(output.file.folder));
            store::replace(output.file, &pointer, State::Done, &[], durability)?;
        }
        for output in outputs.iter().filter(moves) {
            self.place(output, durability)?;
        }
        let placed = Instant::now();
        for Output { file, old, .. } in outputs.iter().filter(moves) {
            // An old file that came back would look like an edit; a new one that went would only be missing.
            if old.exists() {
                durability.sync(&[], &[(file.folder.path, placed)])?;
            } else {
                durability.sync_later(file.folder.path);
            }
        }
        for output in outputs.iter().filter(|output| output.part == Part::Dropped) {
            disk::remove(&output.file.side(Side::Record))?;
        }
        store::set_status(target, &record, &lines, State::Done.into())
    }

    fn place(&self, output: &Output, durability: Durability) -> Result<()> {
        let (
            Output {
                file,
                temporary,
                new,
                old,
                ..
            },
            at,
        ) = (output, output.file.path());
        // The syncs took time, in which someone may have saved the file.
        let found = disk::inspect(at)?;
        if found.as_ref().map_or(false, |found| {
            old.kind() != Kind::Tree && !old.stat.is_unwritten(&Stat::of(found))
        }) {
            fail!("{file} was changed by someone else just as redo was about to replace it");
        }
        let mut found = found.map(|found| found.is_dir());
        if let (Step::SaveAndReplace, Some(is_folder)) = (output.step, found) {
            let saved = unused_name(*file, durability)?;
            // A second name keeps the target in place until the new one is.
            if is_folder || std::fs::hard_link(at, &saved).is_err() {
                disk::rename(at, &saved)?;
                found = None;
            }
            durability.sync_folder(file.folder.state().path)?;
            self.engine.progress.note(format_args!(
                "{file} was not redo's output; it is kept as {}",
                path::show(&saved)
            ));
        }
        let aside = path::suffixed(temporary, path::TEMPORARY);
        match found {
            // Through another name, so that no one sees half a folder.
            Some(true) if !new.exists() => {
                disk::rename(at, temporary).and_then(|()| disk::remove(temporary))
            }
            _ if !new.exists() => disk::remove(at),
            Some(is_folder) if is_folder || new.kind() == Kind::Tree => {
                match sys::exchange(temporary, at) {
                    Ok(()) => disk::remove(temporary),
                    Err(error) if sys::is_unsupported(&error) => {
                        disk::remove(&aside).and_then(|()| disk::rename(at, &aside))?;
                        disk::rename(temporary, at).and_then(|()| disk::remove(&aside))
                    }
                    result => result.cannot("replace", at),
                }
            }
            _ => disk::rename(temporary, at),
        }
    }
}

fn describe(output: &Output, spelled: &[u8], lines: &mut Lines) {
    match output.step {
        Step::KeepEdit if output.part != Part::Dropped => {
            lines.push_content(Tag::Output, Content::UNKNOWN, spelled)
        }
        Step::Same => lines.push(Tag::Output, &output.old, spelled),
        _ if output.new.exists() => lines.push(Tag::Output, &output.new, spelled),
        _ => {}
    }
    if let Some(former) = output
        .former
        .filter(|_| !matches!(output.step, Step::Same | Step::Leave))
    {
        lines.push_content(Tag::Former, former, spelled);
    }
    if matches!(output.part, Part::Extra(_)) {
        lines.push_text(Tag::Extra, spelled);
    }
}

fn adopt_mode(output: &Output) -> Result<()> {
    let at = output.file.path();
    match (disk::inspect(&output.temporary)?, disk::inspect(at)?) {
        (Some(new), Some(old)) if new.mode() != old.mode() && !new.file_type().is_symlink() => {
            disk::set_mode(at, new.mode())
        }
        _ => Ok(()),
    }
}

/// `.redo/NAME.orig`, or the first of `.redo/NAME.orig.1` and so on that is free.
fn unused_name(file: Node, durability: Durability) -> Result<PathBuf> {
    durability.make_state_folder(file.folder.path)?;
    let (mut name, mut number) = (file.side(Side::Original), 0);
    while disk::inspect(&name)?.is_some() {
        number += 1;
        name = path::suffixed(&file.side(Side::Original), &format!(".{number}"));
    }
    Ok(name)
}

/// The target's file once it is in place, without reading it again.
fn placed(output: &Output) -> Result<Print> {
    Ok(match output.step {
        Step::Replace | Step::SaveAndReplace if output.new.kind() != Kind::Tree => {
            let stat = disk::inspect(output.file.path())?
                .map_or(Stat::default(), |found| Stat::of(&found));
            Print { stat, ..output.new }
        }
        Step::Replace | Step::SaveAndReplace => output.new,
        _ => output.old,
    })
}
