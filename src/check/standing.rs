//! Whether a file is a source or a target, and what the user is told when that may surprise them.

use crate::base::error::{fail, Result};
use crate::check::claim::{Claim, Hold};
use crate::check::engine::{Engine, Purpose};
use crate::files::record::{Record, State, Tag};
use crate::files::store::{self, Stored};
use crate::files::tree::Node;
use crate::run::settings::Switch;
use crate::{base::disk, files::rule};

/// How firmly a file is asked for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Demand {
    /// Up to date.
    Check,
    /// The same, although this run has said so before.
    Recheck,
    /// `redo-ifchange -f`: built, if it is a target.
    Force,
    /// `redo`: built, if it is a target or has a rule of its own.
    Run,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    Source,
    /// A source, although it has this rule of its own.
    Unclaimed(Node),
    /// Once a target; a source for as long as it has no rule.
    Ruleless,
    /// A target that someone else has changed.
    Edited,
    /// Missing, and nothing can build it.
    Unbuildable,
    /// With its rule.
    Target(Node),
}

impl Engine {
    /// Disregards a maker.
    pub fn standing(&self, claim: &Claim, demand: Demand) -> Result<Standing> {
        let (file, record) = (claim.file, claim.own_record());
        let overwrite = self.settings.has(Switch::Overwrite);
        if claim.hold == Hold::Stranger && !claim.print.kind().is_folder() {
            return Ok(match rule::own(file)? {
                Some(own) if demand == Demand::Run || overwrite => Standing::Target(own),
                Some(own) => Standing::Unclaimed(own),
                // Rules are never generated implicitly.
                None if overwrite && (demand == Demand::Run || !file.name.ends_with(b".do")) => {
                    let rule = self
                        .search
                        .find(file)?
                        .filter(|&rule| !rule::is_catch_all(rule));
                    rule.map_or(Standing::Source, Standing::Target)
                }
                None => Standing::Source,
            });
        }
        // An edited file must not hold up the other outputs of its script.
        let has_extras = || record.map_or(false, |record| record.lines.first(Tag::Extra).is_some());
        Ok(match (self.rule_for(claim)?, claim.hold) {
            (None, Hold::Absent) => Standing::Unbuildable,
            (None, Hold::Stranger) => Standing::Source,
            (None, _) if claim.stored.as_record().is_none() => Standing::Source,
            (None, _) => Standing::Ruleless,
            (Some(rule), Hold::Stranger)
                if record.is_none() && rule::is_catch_all(rule) && demand != Demand::Run =>
            {
                Standing::Source
            }
            (Some(_), Hold::Edited) if !overwrite && !has_extras() => Standing::Edited,
            (Some(rule), _) => Standing::Target(rule),
        })
    }

    /// The rule that the search finds. The one used last time counts though it is missing, if redo can make it again.
    fn rule_for(&self, claim: &Claim) -> Result<Option<Node>> {
        let (target, found) = (claim.file, self.search.find(claim.file)?);
        let recorded = match claim
            .own_record()
            .and_then(|record| record.lines.first(Tag::Rule))
        {
            Some(entry)
                if !found.map_or(false, |rule| rule::is_spelled(rule, target, &entry.text())) =>
            {
                entry
            }
            _ => return Ok(found),
        };
        let recorded = target.folder.resolve(&recorded.text())?;
        let can_return = !disk::exists(recorded.path())
            && match Stored::read(recorded)?.record() {
                Some(Record { lines, .. }) if lines.first(Tag::Maker).is_some() => true,
                Some(Record { lines, status })
                    if status.state != State::Done || lines.first(Tag::Output).is_some() =>
                {
                    self.search.find(recorded)?.is_some()
                }
                _ => false,
            };
        self.search.first(target, &|candidate| {
            Ok((can_return && candidate == recorded) || rule::exists(candidate)?)
        })
    }

    /// Tells the user why a file is left as it is. True if there was anything to say.
    pub fn mention(&self, claim: &Claim, standing: Standing, demand: Demand) -> Result<bool> {
        let file = claim.file;
        match standing {
            _ if self.purpose == Purpose::Query => return Ok(false),
            Standing::Edited => self.mention_edit(file)?,
            Standing::Unclaimed(rule) => self.progress.note(format_args!(
                "{file} counts as a source, as redo has no record of building it; to hand it over to {rule}, run \
                 `redo {file}` or delete it"
            )),
            Standing::Ruleless if demand == Demand::Run => {
                fail!("no rule to build {file}: the one that built it is gone")
            }
            Standing::Ruleless => match claim.stored.as_record() {
                Some(record) if !record.status.warned => {
                    self.progress
                        .warning(format_args!("{file} has lost its rule, and counts as a source until it has one"));
                    store::set_warned(file, record, true);
                }
                _ => return Ok(false),
            },
            Standing::Source if demand == Demand::Run => self.progress.note(format_args!(
                "{file} is a source, so it is left alone: redo did not build it, and it has no rule of its own"
            )),
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub fn mention_edit(&self, file: Node) -> Result<()> {
        let advice = "to have it built again, delete it or use --overwrite";
        if self.settings.has(Switch::StopIfModified) {
            fail!("{file} was modified outside redo, and REDO_STOP_IF_MODIFIED is set; {advice}");
        }
        self.progress.warning(format_args!(
            "{file} was modified outside redo, so it is kept as it is; {advice}"
        ));
        Ok(())
    }
}
