//! What a script has produced, and what is to become of the files that stand in its place.

use crate::base::error::{fail, failure, Context, Error, Result};
use crate::check::ask::Ask;
use crate::check::check::{self, Plan};
use crate::check::claim::{Claim, Hold, Ledger};
use crate::check::engine::Engine;
use crate::files::fingerprint::{self, Content, Depth, Kind, Print, Trust};
use crate::files::record::{State, Tag};
use crate::files::store::Stored;
use crate::files::tree::Node;
use crate::files::verdict::{Outcome, Role};
use crate::run::lock::Lock;
use crate::run::settings::Switch;
use crate::{base::disk, base::path};

use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Step {
    /// There is no new output, and nothing of redo's to remove.
    Leave,
    /// Someone's edit stays, and the new output is dropped.
    KeepEdit,
    /// The file already has the new content.
    Same,
    /// The old file gives way to the new output, or to nothing.
    Replace,
    /// The same, but it is not provably redo's, so it is saved.
    SaveAndReplace,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Main,
    /// With whether its record already points to the maker.
    Extra(bool),
    /// An extra output of an earlier build only.
    Dropped,
}

pub struct Output {
    pub file: Node,
    pub part: Part,
    pub temporary: PathBuf,
    pub new: Print,
    pub old: Print,
    /// What redo wrote there before.
    pub former: Option<Content>,
    pub step: Step,
}

pub fn temporary(file: Node, part: Part) -> PathBuf {
    path::suffixed(
        file.path(),
        if part == Part::Main {
            path::TEMPORARY
        } else {
            path::EXTRA_TEMPORARY
        },
    )
}

fn observe_new(at: &std::path::Path) -> Result<Print> {
    let print = fingerprint::observe(at, Depth::Tree, &[], Trust::Nothing)?;
    // The rename is about to change its ctime.
    Ok(Print {
        settled: false,
        ..print
    })
}

/// Whether the old file can stand for a new one with the same content. Its mode may be another name's too.
fn can_stay(file: Node, part: Part) -> Result<bool> {
    let (old, new) = (
        disk::inspect(file.path())?,
        disk::inspect(&temporary(file, part))?,
    );
    Ok(
        matches!((old, new), (Some(old), Some(new)) if !old.is_dir() && (old.nlink() == 1 || old.mode() == new.mode())),
    )
}

impl Output {
    fn new(
        engine: &Engine,
        file: Node,
        part: Part,
        new: Print,
        (old, hold): (Print, Hold),
        former: Option<Content>,
    ) -> Result<Output> {
        let overwrite = engine.settings.has(Switch::Overwrite);
        let step = match hold {
            _ if new.exists() && new.content == old.content && can_stay(file, part)? => Step::Same,
            Hold::Edited if !overwrite && new.content != old.content => Step::KeepEdit,
            Hold::Absent | Hold::Suspect | Hold::Stranger if !new.exists() => Step::Leave,
            _ if hold == Hold::Absent || hold.is_owned() || new.content == old.content => Step::Replace,
            _ if old.kind().is_folder() && new.kind() != Kind::Tree && !overwrite => fail!(
                "its script has output, but {file} is a folder that redo did not write; send messages to standard \
                 error, or move the folder away"
            ),
            _ => Step::SaveAndReplace,
        };
        if step == Step::KeepEdit {
            engine.mention_edit(file)?;
        }
        let former = if hold.is_owned() {
            Some(old.content)
        } else {
            former
        };
        Ok(Output {
            file,
            part,
            temporary: temporary(file, part),
            new,
            old,
            former,
            step,
        })
    }

    /// The target itself, which is now like `now`.
    pub fn main(engine: &Engine, plan: &Plan, now: Print, new: Print) -> Result<Output> {
        let Claim {
            file,
            print: before,
            hold,
            ..
        } = plan.claim;
        let hold = match now.exists() {
            false => Hold::Absent,
            true if !was_written(&before, &now) => hold,
            true if now.kind().is_folder() => Hold::Stranger,
            true => fail!(
                "{} changed $1 itself; write to $3 or to standard output, and redo will put that in place",
                plan.rule
            ),
        };
        Output::new(
            engine,
            file,
            Part::Main,
            new,
            (now, hold),
            plan.claim.former(),
        )
    }

    /// The extra outputs of this build, and those of the last that are still the target's to remove.
    pub fn extras(engine: &'static Engine, plan: &Plan, declared: &[Node]) -> Result<Vec<Output>> {
        let (target, trust) = (plan.claim.file, engine.settings.trust);
        let mut outputs: Vec<Output> = Vec::new();
        let mut files = declared.to_vec();
        for file in earlier_extras(plan)? {
            files.extend((!files.contains(&file)).then_some(file));
        }
        for file in files {
            let is_declared = declared.contains(&file);
            let stored = Stored::read(file)?;
            let points_here = Claim::maker_of(file, &stored)? == Some(target);
            // The record on disk is marked by now, or the script may have deleted it.
            let ledger = plan
                .claim
                .own_record()
                .map(|record| Ledger::of(file, target, record));
            let (old, former) =
                match ledger.filter(|_| points_here || matches!(stored, Stored::Nothing)) {
                    Some(ledger) => (ledger.inspect(file, [None; 2], trust)?, ledger.written()),
                    None if !is_declared => continue,
                    None => {
                        let claim = Claim::read(file, [None; 2], trust)?;
                        refuse_second_maker(engine, target, &claim)?;
                        ((claim.print, claim.hold), claim.former())
                    }
                };
            let part = if is_declared {
                Part::Extra(points_here)
            } else {
                Part::Dropped
            };
            let new = if is_declared {
                observe_new(&temporary(file, part))?
            } else {
                Print::ABSENT
            };
            if is_declared && !new.exists() {
                fail!("{} declared the output {file}, but did not write the name that redo-output printed", plan.rule);
            }
            outputs.push(Output::new(engine, file, part, new, old, former)?);
        }
        Ok(outputs)
    }
}

/// The extra outputs that the last record speaks of.
pub fn earlier_extras(plan: &Plan) -> Result<Vec<Node>> {
    let (target, mut files) = (plan.claim.file, Vec::new());
    if let Some(record) = plan.claim.own_record() {
        for entry in record
            .lines
            .entries()
            .filter(|entry| matches!(entry.tag, Tag::Output | Tag::Former))
        {
            let file = target.folder.resolve(&entry.text())?;
            if file != target && files.last() != Some(&file) {
                files.push(file);
            }
        }
    }
    Ok(files)
}

pub fn was_written(before: &Print, now: &Print) -> bool {
    before.content != now.content || !before.stat.is_unwritten(&now.stat)
}

/// The script's own output, at `$3` whichever way it was written.
pub fn collect(engine: &Engine, plan: &Plan, stdout: &Lock) -> Result<Print> {
    let (target, at) = (plan.claim.file, temporary(plan.claim.file, Part::Main));
    let length = stdout
        .file
        .metadata()
        .cannot("look at", &stdout.path)?
        .len();
    if length > 0 {
        if disk::inspect(&at)?.is_some() {
            fail!(
                "{} wrote both $3 and standard output; use one of them, and send messages to standard error",
                plan.rule
            );
        }
        engine
            .settings
            .durability()
            .make_folder(target.folder.path)?;
        // A copy, because a background process may go on writing to the original.
        let mut copy = disk::create(&at, 0o666)?;
        disk::stream(&stdout.file, length, &mut |piece| copy.write_all(piece))
            .cannot("write", &at)?;
    }
    observe_new(&at)
}

/// A file may pass to another maker only if the one that has it would have to run again, and so may let it go.
fn refuse_second_maker(engine: &'static Engine, target: Node, claim: &Claim) -> Result<()> {
    let rival = claim.maker.as_ref().map_or(claim.file, |(maker, _)| *maker);
    let has_it =
        |ledger: Ledger| ledger.record.status.state == State::Done && ledger.output.is_some();
    let keeps_it = rival != target
        && claim.ledger().map_or(false, has_it)
        && match check::probe(engine, rival, &std::sync::Arc::<Ask>::default(), None) {
            Outcome::Current(verdict) => verdict.role == Role::Target,
            // Its own rule would never run again to say so.
            Outcome::Stale(why) => {
                rival == claim.file && !why.lost && !path::bytes(why.cause().0).ends_with(b".do")
            }
            _ => false,
        };
    if keeps_it {
        return Err(two_makers(claim.file, rival, target));
    }
    Ok(())
}

pub fn two_makers(file: Node, first: Node, second: Node) -> Error {
    failure!("{file} has two makers: the scripts of {first} and of {second}")
}
