//! What a run concludes about a file, as a value and as text.

use super::reason::Reason;
use crate::files::fingerprint::{Fingerprint, Imprint};
use crate::files::lines::{Reader, Writer};
use crate::files::node::Node;
use crate::files::record::{Relation, Variable};
use crate::run::chain::Guess;
use crate::run::epoch::{self, Epoch};
use std::sync::Arc;

/// What came of asking for a file.
#[derive(Clone)]
pub enum Outcome {
    UpToDate(Arc<Verdict>),
    /// It is out of date and was not built: it was only looked at, or is left to the script that
    /// needs it.
    Stale(Arc<Reason>),
    /// The build of this target has failed, and the user has been told. It may be the file's rule,
    /// its maker or its referent.
    Failed(Node),
    /// It was not built, or not to the end, because that had become pointless.
    Stopped,
}

impl Outcome {
    pub fn verdict(&self) -> Option<&Verdict> {
        match self {
            Outcome::UpToDate(verdict) => Some(verdict),
            _ => None,
        }
    }

    /// Those that it rests on.
    pub fn variables(&self) -> &[Variable] {
        self.verdict().map_or(&[], Verdict::variables)
    }

    pub fn is_up_to_date(&self) -> bool {
        self.verdict().is_some()
    }

    pub fn failure(&self) -> Option<Node> {
        match self {
            Outcome::Failed(target) => Some(*target),
            _ => None,
        }
    }
}

/// A conclusion that all the processes of a run go by, for as long as the file keeps its content.
/// It is why a target is checked once in a run, and built once.
#[derive(Clone, PartialEq)]
pub struct Verdict {
    /// Its script has run in this run, in whichever epoch.
    pub has_run: bool,
    pub role: Role,
    pub epoch: Epoch,
    /// That script made the same bytes as before.
    pub is_unchanged: bool,
    /// It calls `redo-always` or `redo-stamp`, so it can spare its dependants even under
    /// `--no-cutoff`.
    pub asks_for_cutoff: bool,
    pub file: Fingerprint,
    pub imprint: Imprint,
    /// For a member, its folder output. The verdict holds only together with the one on that.
    pub folder: Option<Node>,
    /// For a folder output, the symlinks in it that lead out of it.
    pub links: Vec<Node>,
    /// `None` if no variable matters to it.
    pub premises: Option<Box<Premises>>,
    /// The replay that it was reached under, if any: see `guesses.rs`.
    pub guess: Option<Guess>,
    /// The target whose script asked for it, if that ran for the replay.
    pub script: Option<Node>,
    /// To check the target again would take only its own record, and repeat no message.
    pub is_quick: bool,
    /// It comes of replaying the target's record, and not of running its script.
    pub is_replayed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Source,
    /// A target that is up to date.
    Target,
    /// A target whose build has failed in this run.
    Failed,
    /// Nothing is concluded. The file was only hashed, as a symlink leads to it or through it.
    Watched,
    /// A member of a folder output.
    Member,
}

/// The variables that a verdict rests on, and who asked for the target with those values.
#[derive(Clone, PartialEq)]
pub struct Premises {
    /// The asker was only an old record.
    pub is_guess: bool,
    /// It asked only for a symlink to the target.
    pub is_through_link: bool,
    /// Who asked, and for which of the script's outputs, as messages name them.
    pub asker: Vec<u8>,
    pub output: Vec<u8>,
    /// Each that the target, or anything below it, gave to `redo-ifenv`.
    pub variables: Vec<Variable>,
}

impl Verdict {
    pub fn new(role: Role, file: Fingerprint) -> Verdict {
        Verdict {
            has_run: false,
            role,
            epoch: epoch::current(),
            is_unchanged: false,
            asks_for_cutoff: false,
            file,
            imprint: Imprint::default(),
            folder: None,
            links: Vec::new(),
            premises: None,
            guess: None,
            script: None,
            is_quick: false,
            is_replayed: false,
        }
    }

    /// How a script depends on the file by asking for it.
    pub fn relation(&self) -> Relation {
        match self.role {
            Role::Source => Relation::Source,
            Role::Target | Role::Failed => Relation::Target,
            Role::Member => Relation::Member,
            Role::Watched => Relation::Watched,
        }
    }

    /// False if the file was only hashed.
    pub fn is_conclusion(&self) -> bool {
        self.role != Role::Watched
    }

    /// The same, on a file whose script has run in this run.
    pub fn after_run(mut self) -> Verdict {
        self.has_run = true;
        self
    }

    /// The same, but it remembers what the `last` on the file knew of a run.
    pub fn following(mut self, last: Option<&Verdict>) -> Verdict {
        self.has_run |= matches!(last, Some(last) if last.has_run);
        self
    }

    /// What a dependant records and compares.
    pub fn as_dependency(&self) -> Fingerprint {
        self.file.with(self.imprint)
    }

    pub fn variables(&self) -> &[Variable] {
        self.premises.as_ref().map_or(&[], |it| &it.variables)
    }

    /// The text begins with `has_run`, which is its rank in the table.
    pub fn encode(&self) -> Vec<u8> {
        let mut line = Writer::default();
        line.bytes.reserve(160);
        line.flag(self.has_run).number(self.role as u64);
        line.number(self.epoch.into()).flag(self.is_unchanged);
        line.flag(self.asks_for_cutoff).flag(self.is_quick);
        line.flag(self.is_replayed);
        line.fingerprint(&self.file).imprint(self.imprint).end();
        if let Some(guess) = self.guess {
            guess.write(&mut line);
        }
        if let Some(script) = self.script {
            line.tag("script").path(script.path);
        }
        if let Some(folder) = self.folder {
            line.tag("in").path(folder.path);
        }
        for link in &self.links {
            line.tag("link").path(link.path);
        }
        if let Some(premises) = &self.premises {
            line.tag("asked").flag(premises.is_guess);
            line.flag(premises.is_through_link);
            line.word(&premises.asker).text(&premises.output);
        }
        for Variable { name, value } in self.variables() {
            line.tag("env").content(value, 0).text(name);
        }
        line.bytes
    }

    pub fn decode(text: &[u8]) -> Option<Verdict> {
        let roles = [
            Role::Source,
            Role::Target,
            Role::Failed,
            Role::Watched,
            Role::Member,
        ];
        let mut line = Reader::new(text);
        let mut verdict = Verdict {
            has_run: line.tag()? == b"1",
            role: *roles.get(line.number() as usize)?,
            epoch: line.number() as Epoch,
            is_unchanged: line.flag(),
            asks_for_cutoff: line.flag(),
            is_quick: line.flag(),
            is_replayed: line.flag(),
            file: line.fingerprint(),
            imprint: line.imprint(),
            folder: None,
            links: Vec::new(),
            premises: None,
            guess: None,
            script: None,
        };
        while let Some(tag) = line.tag() {
            match tag {
                b"guess" => verdict.guess = Some(Guess::read(&mut line)),
                b"script" => verdict.script = Some(line.node()),
                b"in" => verdict.folder = Some(line.node()),
                b"link" => verdict.links.push(line.node()),
                b"asked" => {
                    verdict.premises = Some(Box::new(Premises {
                        is_guess: line.flag(),
                        is_through_link: line.flag(),
                        asker: line.word(),
                        output: line.text(),
                        variables: Vec::new(),
                    }))
                }
                _ => {
                    let value = line.content().content;
                    let name = line.text();
                    let premises = verdict.premises.as_mut()?;
                    premises.variables.push(Variable { name, value });
                }
            }
        }
        Some(verdict)
    }
}
