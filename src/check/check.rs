//! The one checker: is a file up to date, and if not, why.
//!
//! It never builds. Where it needs a dependency brought up to date, it calls what it was given: the builder, or its
//! own `probe_all`, which only looks.

use crate::base::clock::Patience;
use crate::base::error::{fail, Error, Result};
use crate::base::share::Hold as _;
use crate::check::ask::Ask;
use crate::check::claim::{Claim, Hold, Ledger};
use crate::check::engine::{Engine, Purpose};
use crate::check::memory::Recalled;
use crate::check::standing::{Demand, Standing};
use crate::check::walk::Walk;
use crate::files::fingerprint::{Kind, Print};
use crate::files::reason::{Cause, Why};
use crate::files::record::{Entry, Record, State, Tag};
use crate::files::store::{self, Stored};
use crate::files::tree::{self, Node};
use crate::files::verdict::{Outcome, Role, Verdict};
use crate::run::crew::{self, Pace};
use crate::run::cycle::Link;
use crate::run::settings::Switch;
use crate::{base::path, files::rule};
use std::sync::Arc;

/// A source this small is hashed again sooner than its verdict is shared.
const WORTH_SHARING: u64 = 32 * 1024;
/// How long a thread waits for another that is checking the same file. They may be waiting for each other.
const DEFER_MS: u64 = 1000;

pub type Bring = fn(&'static Engine, Vec<Node>, &Arc<Ask>, Demand) -> Vec<Outcome>;

/// How a file comes to be examined.
#[derive(Clone, Copy)]
pub struct Inquiry<'a> {
    pub file: Node,
    pub ask: &'a Arc<Ask>,
    pub demand: Demand,
    pub bring: Bring,
    /// The run's last verdict on it, which no longer holds.
    pub last: Option<Verdict>,
    /// What a dependant's record says of it.
    pub hint: Option<Print>,
}

pub enum Finding {
    /// There is nothing to build here.
    Outcome(Outcome),
    Unbuildable,
    Stale(Box<Plan>),
}

pub struct Plan {
    pub why: Arc<Why>,
    pub rule: Node,
    pub claim: Claim,
}

/// Checks without building. What is found out of date is remembered only until a script has run.
pub fn probe(engine: &'static Engine, file: Node, ask: &Arc<Ask>, hint: Option<Print>) -> Outcome {
    let mut patience: Option<Patience> = None;
    let (age, last) = loop {
        let (age, last) = match (tree::age(), engine.memory.recall(file)) {
            (_, Recalled::Holds(verdict)) => return verdict.into(),
            (age, Recalled::Lapsed(last)) => (age, last),
        };
        let mut memo = file.memo.hold();
        if let Some(why) = memo.stale_at(age) {
            return Outcome::Stale(why);
        }
        if memo.visitors == 0
            || patience
                .as_ref()
                .map_or(false, |patience| patience.milliseconds() > DEFER_MS)
        {
            memo.visitors += 1;
            break (age, last);
        }
        drop(memo);
        if ask.comes_from(file) {
            return stale(file, Cause::Loop);
        }
        patience.get_or_insert_with(Patience::new).pause();
    };
    let outcome = match examine(
        engine,
        Inquiry {
            file,
            ask,
            demand: Demand::Check,
            bring: probe_all,
            last,
            hint,
        },
    ) {
        Ok(Finding::Outcome(outcome)) => outcome,
        Ok(Finding::Stale(plan)) => Outcome::Stale(plan.why),
        Ok(Finding::Unbuildable) => stale(file, Cause::Gone),
        Err(error) => trouble(file, error),
    };
    let mut memo = file.memo.hold();
    memo.visitors -= 1;
    if let Outcome::Stale(why) = &outcome {
        memo.stale = Some((why.clone(), age));
    }
    outcome
}

pub fn probe_all(
    engine: &'static Engine,
    files: Vec<Node>,
    ask: &Arc<Ask>,
    _: Demand,
) -> Vec<Outcome> {
    let ask = ask.clone();
    engine.crew.map(
        Pace::Checking,
        vec![Outcome::Skipped; files.len()],
        Box::new(move |index| probe(engine, files[index], &ask, None)),
    )
}

pub fn stale(file: Node, cause: Cause) -> Outcome {
    Outcome::Stale(Arc::new(Why::new(file.path(), cause)))
}

/// An error met while looking ahead is not reported. The script above runs, and meets it if it still asks.
pub fn trouble(file: Node, error: Error) -> Outcome {
    Outcome::Stale(Arc::new(Why::detailed(
        file.path(),
        Cause::Trouble,
        error.message().into(),
    )))
}

pub fn examine(engine: &'static Engine, inquiry: Inquiry) -> Result<Finding> {
    match crew::descend(inquiry.ask.depth, || {
        Examiner {
            engine,
            inquiry,
            age: tree::age(),
        }
        .examine()
    }) {
        Some(finding) => finding,
        None => fail!(
            "cannot check {}: no memory or thread left for dependencies this deep",
            inquiry.file
        ),
    }
}

struct Examiner<'a> {
    engine: &'static Engine,
    inquiry: Inquiry<'a>,
    age: crate::files::verdict::Age,
}

impl Examiner<'_> {
    fn claim(&self) -> Result<Claim> {
        let Inquiry {
            file, last, hint, ..
        } = self.inquiry;
        Claim::read(
            file,
            [hint, last.map(|last| last.file)],
            self.engine.settings.trust,
        )
    }

    fn examine(&self) -> Result<Finding> {
        let (
            engine,
            Inquiry {
                file, demand, hint, ..
            },
        ) = (self.engine, self.inquiry);
        let mut claim = self.claim()?;
        if let Some(outcome) = self.through_maker(&mut claim)? {
            return Ok(Finding::Outcome(outcome));
        }
        match engine.standing(&claim, demand)? {
            Standing::Unbuildable => Ok(Finding::Unbuildable),
            Standing::Target(rule) => self.target(claim, rule),
            standing => {
                let mentioned = engine.mention(&claim, standing, demand)?;
                let role = if standing == Standing::Edited {
                    Role::Target
                } else {
                    Role::Source
                };
                let share = mentioned
                    || hint != Some(claim.print)
                    || claim.print.stat.size >= WORTH_SHARING;
                Ok(Finding::Outcome(
                    engine
                        .memory
                        .remember(file, self.verdict(role, &claim), self.age, share)
                        .into(),
                ))
            }
        }
    }

    fn verdict(&self, role: Role, claim: &Claim) -> Verdict {
        let stamp = claim
            .own_record()
            .filter(|_| role == Role::Target && claim.hold != Hold::Edited);
        let stamp = stamp
            .and_then(|record| record.lines.first(Tag::Stamp))
            .map(|entry| entry.content());
        Verdict {
            role,
            file: claim.print,
            stamp,
            epoch: self.engine.memory.epoch(),
            ran: self.ran(),
        }
    }

    fn ran(&self) -> bool {
        self.inquiry.last.map_or(false, |last| last.ran)
    }

    fn current_target(&self, claim: &Claim) -> Result<Outcome> {
        if claim.hold == Hold::Edited {
            self.engine
                .mention(claim, Standing::Edited, self.inquiry.demand)?;
        }
        let verdict = self.verdict(Role::Target, claim);
        Ok(self
            .engine
            .memory
            .remember(claim.file, verdict, self.age, !self.inquiry.ask.overlaid)
            .into())
    }

    /// An extra output is up to date when its maker is. None if it is none, or is one no longer.
    fn through_maker(&self, claim: &mut Claim) -> Result<Option<Outcome>> {
        let (
            engine,
            Inquiry {
                file,
                ask,
                demand,
                bring,
                ..
            },
        ) = (self.engine, self.inquiry);
        let is_listed = |claim: &Claim| claim.ledger().map(|ledger| ledger.is_extra);
        let maker = match claim.maker {
            Some((maker, _)) if is_listed(claim) != Some(false) => maker,
            _ => return Ok(None),
        };
        let is_running = engine.purpose == Purpose::Build
            && ask
                .chain(engine)
                .cycle_through(Link {
                    target: maker,
                    running: true,
                })
                .is_some();
        if is_running || engine.search.find(maker)?.is_none() {
            return Ok(None);
        }
        let is_sound = |claim: &Claim| claim.hold == Hold::Current || self.keeps_edit(claim.hold);
        let demand = demand.min(Demand::Force).max(if is_sound(claim) {
            Demand::Check
        } else {
            Demand::Recheck
        });
        match bring(engine, vec![maker], ask, demand).pop() {
            Some(Outcome::Stale(why)) => {
                return Ok(Some(Outcome::Stale(Arc::new(Why::through(
                    file.path(),
                    why,
                )))))
            }
            Some(Outcome::Current(_)) => *claim = self.claim()?,
            other => return Ok(other),
        }
        match is_listed(claim) {
            Some(true) if is_sound(claim) => self.current_target(claim).map(Some),
            Some(true) => Ok(Some(stale(file, Cause::Missing))),
            _ => Ok(None),
        }
    }

    fn keeps_edit(&self, hold: Hold) -> bool {
        hold == Hold::Edited && !self.engine.settings.has(Switch::Overwrite)
    }

    fn target(&self, claim: Claim, rule: Node) -> Result<Finding> {
        let (
            engine,
            Inquiry {
                file,
                ask,
                demand,
                bring,
                ..
            },
        ) = (self.engine, self.inquiry);
        let itself = |cause: Cause| Some(Why::new(file.path(), cause));
        let why = match (claim.own_record(), &claim.stored) {
            _ if demand >= Demand::Force => itself(Cause::Forced),
            _ if claim.hold == Hold::Stranger && !claim.print.kind().is_folder() && !self.ran() => {
                itself(Cause::Overwrite)
            }
            (None, Stored::Unreadable) => itself(Cause::Unreadable),
            (None, _) => itself(Cause::NeverBuilt),
            (Some(record), _) => {
                engine.crew.count_record();
                let mut walk = Walk {
                    engine,
                    target: file,
                    ask,
                    bring,
                    fresh: Vec::new(),
                };
                let why = match self.at_once(&claim, record, rule, &mut walk.fresh)? {
                    None => walk.dependencies(record)?,
                    why => why,
                };
                if why.is_none() && engine.purpose == Purpose::Build {
                    store::refresh(file, record, &walk.fresh);
                    if record.status.warned {
                        store::set_warned(file, record, false);
                    }
                }
                why
            }
        };
        Ok(match why {
            Some(why) => Finding::Stale(Box::new(Plan {
                why: Arc::new(why),
                rule,
                claim,
            })),
            None => Finding::Outcome(self.current_target(&claim)?),
        })
    }

    /// The reasons that no dependency has to be brought up to date for.
    fn at_once<'r>(
        &self,
        claim: &Claim,
        record: &'r Record,
        rule: Node,
        fresh: &mut Vec<(Entry<'r>, Print)>,
    ) -> Result<Option<Why>> {
        let (engine, Inquiry { file, ask, .. }) = (self.engine, self.inquiry);
        let mut output_cause =
            |ledger: Ledger<'r>, print: Print, hold: Hold| match (hold, ledger.output) {
                (Hold::Current, Some(entry)) => {
                    fresh.extend(
                        (print.settled && entry.print() != print).then_some((entry, print)),
                    );
                    None
                }
                (Hold::Absent, Some(_)) => Some(Cause::Missing),
                (Hold::Former, _) => Some(Cause::Outdated),
                (Hold::Edited, _) if !self.keeps_edit(hold) => Some(Cause::Overwrite),
                _ => None,
            };
        let own = match record.status.state {
            State::Failed => Some(Cause::Failed),
            State::Started => Some(Cause::CutShort),
            State::Imported => Some(Cause::Imported),
            State::Done => output_cause(Ledger::of(file, file, record), claim.print, claim.hold),
        };
        if let Some(cause) = own {
            return Ok(Some(Why::new(file.path(), cause)));
        }
        for entry in record.lines.entries() {
            let why = match entry.tag {
                Tag::Rule if !rule::is_spelled(rule, file, &entry.text()) => {
                    Why::differs(file.path(), rule.path(), Cause::OtherRule)
                }
                Tag::Always if !self.ran() => Why::new(file.path(), Cause::Always),
                Tag::Stamp
                    if entry.kind() == Kind::Build
                        && !self.ran()
                        && !engine.settings.has(Switch::TrackVirtual) =>
                {
                    Why::new(file.path(), Cause::NoOutput)
                }
                Tag::Variable if ask.variable(engine, &entry.text()) != entry.content() => {
                    Why::detailed(
                        file.path(),
                        Cause::Variable,
                        path::Printable(&entry.text()).to_string(),
                    )
                }
                Tag::Extra => {
                    let extra = file.folder.resolve(&entry.text())?;
                    let ledger = Ledger::of(extra, file, record);
                    let (print, hold) = ledger.inspect(extra, [None; 2], engine.settings.trust)?;
                    let points_here = Claim::maker_of(extra, &Stored::read(extra)?)? == Some(file);
                    match output_cause(ledger, print, hold)
                        .or((!points_here).then_some(Cause::Unreadable))
                    {
                        Some(cause) => Why::differs(file.path(), extra.path(), cause),
                        None => continue,
                    }
                }
                _ => continue,
            };
            return Ok(Some(why));
        }
        Ok(None)
    }
}
