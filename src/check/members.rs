//! A member of a folder output as a dependency in its own right.
//!
//! Asking for one brings its folder up to date, and the asker depends on that member alone. Like a
//! symlink's referent, the folder is asked for by nobody's name. So it gives way where that would close
//! a cycle, and whoever does name it decides its variables.

use super::checker::{self, Answer, Progress, Question, Status};
use super::look::Look;
use super::reason::{Cause, Reason};
use super::request::Demand;
use super::verdict::{Outcome, Role, Verdict};
use super::verdicts::{self, Freshness};
use super::{links, recall};
use crate::base::Result;
use crate::files::fingerprint::{Imprint, Kind};
use crate::files::membership::{self, Membership};
use crate::files::node::Node;
use crate::files::view;
use crate::run::chain::Asking;
use std::sync::Arc;

pub fn check(look: &Look, membership: &Membership, asked: &Question) -> Result<Answer> {
    let (file, folder, request) = (look.file, membership.folder, asked.request);
    let for_folder = request.below(file, Asking::Referent);
    let askers = for_folder.chain().targets();
    // To replace the folder would pull it from under the user.
    let has_begun_inside = view::origin().starts_with(folder.path);
    if has_begun_inside || askers.contains(&folder) || askers.contains(&membership.writer()) {
        return Ok(as_it_is(look, membership));
    }
    let of_folder = match &asked.setback {
        Some(setback) => setback.clone(),
        None => checker::foresee_alone(folder, &for_folder, Demand::IfStale),
    };
    let build_folder = |progress: Progress, reason: Arc<Reason>| {
        let demand = if progress == Progress::WholeRechecked {
            Demand::Recheck
        } else {
            Demand::IfStale
        };
        asked.ask_for_whole(folder, Asking::Referent, demand, progress, reason)
    };
    Ok(match of_folder {
        Outcome::UpToDate(of_folder) if of_folder.role == Role::Source => Answer::LetGo,
        Outcome::UpToDate(of_folder) if look.now.exists() => {
            let verdict = verdict_within(look, membership, &of_folder);
            up_to_date(recall::conclude(file, verdict, request, look.generation))
        }
        // It has gone since the folder was found up to date.
        Outcome::UpToDate(_) => {
            build_folder(Progress::WholeRechecked, Reason::new(file, Cause::MISSING))
        }
        Outcome::Stale(_) if links::leads_back(folder, &askers) => as_it_is(look, membership),
        Outcome::Stale(why) => build_folder(Progress::WholeBuilt, Reason::awaits(file, why)),
        // Its script has turned out to lead back.
        Outcome::Stopped if !request.is_stopped() => as_it_is(look, membership),
        Outcome::Stopped | Outcome::Failed(_) => Answer::Given(Status::Settled(of_folder)),
    })
}

/// The folder output around the file that this run has built, if there is one.
pub fn rebuilt_around(file: Node) -> Option<Node> {
    let last = |folder: Node| verdicts::last(folder, Freshness::Recent);
    let is_rebuilt = |it: Arc<Verdict>| it.has_run && it.file.kind() == Kind::Tree;
    let mut folders = membership::recorded_folders(file.folder).into_iter();
    folders.find(|&folder| last(folder).map_or(false, is_rebuilt))
}

fn up_to_date(verdict: Arc<Verdict>) -> Answer {
    Answer::Given(Status::Settled(Outcome::UpToDate(verdict)))
}

fn verdict(look: &Look, membership: &Membership) -> Verdict {
    let mut verdict =
        Verdict::new(Role::Member, look.now.fingerprint).following(look.last.as_deref());
    verdict.imprint = Imprint {
        stamp: None,
        edition: membership.edition(),
    };
    verdict
}

fn verdict_within(look: &Look, membership: &Membership, of_folder: &Verdict) -> Verdict {
    let mut verdict = verdict(look, membership).following(Some(of_folder));
    verdict.folder = Some(membership.folder);
    verdict.asks_for_cutoff = of_folder.asks_for_cutoff;
    verdict.premises = of_folder.premises.clone().filter(|it| it.is_through_link);
    verdict
}

/// The member, without its folder being asked for. That holds for this asker only, so the run
/// remembers no more than the hash.
fn as_it_is(look: &Look, membership: &Membership) -> Answer {
    if !look.now.exists() {
        return Answer::LetGo;
    }
    let hashed = Verdict::new(Role::Watched, look.now.fingerprint).following(look.last.as_deref());
    verdicts::remember(look.file, hashed, look.generation);
    up_to_date(Arc::new(verdict(look, membership)))
}
