//! What becomes of a file. Nothing else chooses to delete an output, though `saving.rs` may keep
//! single files of a folder that is to go.
//!
//! After a script, `stance` says whether that has taken the file on at all. If so, `fate` is the
//! table for each of its outputs, which `redo.1` repeats under "Whose file is it?". `obstacle` is the
//! same for `redo-cleanup targets`.
//!
//! Some of these situations cannot be told apart. So what may be the user's is kept or saved, and
//! where a failure may be a wrong guess, `may_be_a_source` has its message name the way out.

use super::saving;
use crate::base::{fail, Result};
use crate::check::checker::Plan;
use crate::check::heritage::{self, Heritage};
use crate::check::look::Look;
use crate::check::ownership::{Found, Owner, Records};
use crate::check::verdict::Role;
use crate::check::verdicts::{self, Freshness};
use crate::files::fingerprint::Kind;
use crate::files::record::{Output, Record};
use crate::files::rule;
use crate::run::declaration::Declaration;
use crate::run::process::is_on;
use crate::run::settings::Switch;

/// What a script's run says of its target. In all but the first case the old record is put back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stance {
    /// The script speaks for the file, by its output, by having none, or by failing.
    Made,
    /// The file's rule is gone, and this one is not meant for it. It stays, as a source.
    Declined,
    /// It is an extra output, and its maker still has to answer for it.
    LeftToMaker,
    /// A catch-all has refused a folder of the user's, as after `redo src/`.
    Slip,
}

/// What a script has done.
pub struct Deeds<'a> {
    pub has_succeeded: bool,
    /// It has an output, or has written to `$1`.
    pub has_written: bool,
    pub declarations: &'a [Declaration],
}

pub fn stance(plan: &Plan, deeds: &Deeds) -> Stance {
    let Look { records, now, .. } = &plan.look;
    let is_silent_catch_all = rule::is_catch_all(plan.rule) && deeds.declarations.is_empty();
    let is_orphan = || matches!(Heritage::of(records, now), Some(it) if it.has_lost_its_rule());
    if !deeds.has_succeeded {
        if is_silent_catch_all && now.is_folder() && !now.is_recorded {
            return Stance::Slip;
        }
        if is_silent_catch_all && is_orphan() && !heritage::is_known_stale(records, now) {
            return Stance::Declined;
        }
        return Stance::Made;
    }

    let has_effect = |it: &Declaration| matches!(it, Declaration::Extra(_) | Declaration::Stopped);
    if deeds.has_written || deeds.declarations.iter().any(has_effect) {
        return Stance::Made;
    }
    // The rule of an extra output mostly only asks for the maker, which may not have been built.
    let is_built = |maker| matches!(verdicts::last(maker, Freshness::Recent), Some(it) if it.role == Role::Target);
    let lacks_maker = records.of_maker.is_some() && !is_built(records.writer());
    if lacks_maker && plan.is_maker_hindered {
        return Stance::LeftToMaker;
    }
    if (is_silent_catch_all || lacks_maker) && is_orphan() {
        return Stance::Declined;
    }
    Stance::Made
}

/// Which of a script's outputs a file is.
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

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Action {
    /// There is no new output, and nothing of redo's to remove.
    Nothing,
    /// Someone's edit stays, and the new output is dropped.
    KeepEdit,
    /// A folder that is in use stays, as `redo-always` has only built what it was made from again.
    KeepFolder,
    /// The old file is deleted, and the new output, if any, takes its place. Of a folder, all is
    /// saved that is not provably redo's.
    DeleteOld,
    /// The same, but the old file or folder is saved whole, as `.redo/NAME.orig`.
    SaveOld,
}

/// One of a script's outputs, when the script has succeeded.
pub struct Case<'a> {
    /// What is in the output's place, and what the script has made for it.
    pub old: &'a Found,
    pub new: &'a Found,
    /// What redo wrote there before.
    pub former: &'a Output,
    /// See `is_given_up`.
    pub is_given_up: bool,
    /// Only `redo-always` ran the script, and it has made the same as the last time.
    pub is_mere_repeat: bool,
}

pub fn fate(case: &Case) -> Result<Action> {
    let Case { old, new, .. } = case;
    let overwrite = is_on(Switch::OVERWRITE);
    if old.is_folder_output() && old.owner != Owner::User {
        return Ok(fate_of_folder_output(case));
    }
    if new.exists() && new.fingerprint.content == old.fingerprint.content {
        return Ok(Action::DeleteOld);
    }
    Ok(match (old.owner, new.exists()) {
        (Owner::Nobody, true) => Action::DeleteOld,
        (Owner::Nobody, false) => Action::Nothing,

        (Owner::Redo { .. }, true) => Action::DeleteOld,
        (Owner::Redo { .. }, false) if case.is_given_up => Action::DeleteOld,
        (Owner::Redo { .. }, false) => Action::SaveOld,

        (Owner::Edited, _) if overwrite => Action::SaveOld,
        (Owner::Edited, _) => Action::KeepEdit,

        (Owner::Doubtful | Owner::User, false) => Action::Nothing,
        (Owner::Doubtful | Owner::User, true) => {
            if old.is_folder() && !new.is_folder() && !overwrite {
                fail!(
                    "its script has output, but {} is a folder that redo did not write; send \
                     messages to standard error, or move the folder away",
                    old.file
                );
            }
            Action::SaveOld
        }
    })
}

/// Mere use may alter a folder output or add to it, so that does not hold it in place.
fn fate_of_folder_output(case: &Case) -> Action {
    let Case {
        old, new, former, ..
    } = case;
    let is_in_use = || old.owner == Owner::Edited || saving::has_additions(old.file, former);
    if case.is_mere_repeat && !is_on(Switch::OVERWRITE) && old.is_whole() && is_in_use() {
        return Action::KeepFolder;
    }
    if !new.exists() && !case.is_given_up {
        return Action::SaveOld;
    }
    // Before format 3 a record did not list the members, so an altered folder's are not known.
    if former.members.is_empty() && new.fingerprint.content != old.fingerprint.content {
        return Action::SaveOld;
    }
    Action::DeleteOld
}

/// If a script no longer writes the `old` output, whether that surely means that it is to go. It
/// might also mean that the file is a source now, kept in version control, and the rule is not meant
/// for it. It is sure if the script is there for this file alone, or if nothing has changed that
/// would explain it otherwise: the rule has the same text, and no input has been deleted.
///
/// `record` is that of the new build, and `main` the fate of the target, if that is decided.
pub fn is_given_up(
    plan: &Plan,
    record: &Record,
    part: Part,
    old: &Found,
    main: Option<Action>,
) -> bool {
    let look = &plan.look;
    let is_meant_for_it = match part {
        Part::Main => !rule::is_default(plan.rule, look.file) && look.records.of_maker.is_none(),
        // Folders and links are seldom made sources, so they only share the fate of their maker.
        _ => old.fingerprint.kind() != Kind::File && main != Some(Action::SaveOld),
    };
    let is_as_before =
        |it: Heritage| it.is_repeated_by(look.file, record) && !it.has_lost_an_input();
    is_meant_for_it || Heritage::of_script(&look.records).map_or(false, is_as_before)
}

/// Whether a script may have failed because its target is a source now.
pub fn may_be_a_source(plan: &Plan) -> bool {
    let Look { records, now, .. } = &plan.look;
    if !rule::is_default(plan.rule, now.file) || !now.exists() {
        return false;
    }
    match Heritage::of(records, now) {
        Some(heritage) => !heritage.is_by(plan.rule, now.file) || heritage.has_lost_an_input(),
        // A folder of the user's.
        None => now.fingerprint.kind() == Kind::Names,
    }
}

/// Why `redo-cleanup targets` has to leave a file that has a record. `None` if it may go.
pub fn obstacle(look: &Look) -> Result<Option<String>> {
    let Look { records, now, .. } = look;
    let words = match now.owner {
        Owner::User => "redo did not write it",
        Owner::Doubtful => "its record does not show that redo wrote it",
        Owner::Edited => "it was modified outside redo",
        Owner::Nobody | Owner::Redo { .. } if !look.has_rule() => "its rule is gone",
        Owner::Redo { .. } if is_inherited(look)? => {
            "the rule that wrote it is gone, and the default rule has not built it yet"
        }
        Owner::Nobody | Owner::Redo { .. } => return obstacle_in_folder(records, now),
    };
    Ok(Some(words.into()))
}

/// The part of `obstacle` that concerns what is inside an output.
pub fn obstacle_in_folder(records: &Records, now: &Found) -> Result<Option<String>> {
    if !now.is_folder() {
        return Ok(None);
    }
    saving::obstacle_in(now.file, &now.as_former(records.output(), now.file))
}

/// Whether the file is there, and falls to a default rule that has not built it yet. Only its record
/// then says that it may be out of date.
pub fn is_inherited(look: &Look) -> Result<bool> {
    Heritage::of(&look.records, &look.now).map_or(Ok(false), |it| it.is_inherited())
}
