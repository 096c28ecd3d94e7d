//! Reading and writing `MAKEFLAGS`, through which makes and their kin offer each other a pool of
//! job slots. A new jobserver dialect goes here: a `Dialect` to offer it, and a branch of
//! `Makeflags::parse` to join it. Only one that is no pipe of tokens needs `jobserver.rs` too.

use crate::base::{path, text};
use std::os::unix::io::RawFd;
use std::path::PathBuf;

/// A BSD make reads `--jobserver-auth` as `-j`, but looks for no more flags after an assignment.
/// GNU make does.
const BMAKE_STOPPER: &[u8] = b"REDO_POOL=1";

/// How redo offers its pool to scripts: the values of `REDO_MAKE`.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Dialect {
    Gmake,
    Fifo,
    Bmake,
    None,
}

impl Dialect {
    pub const NAMES: &'static str = "gmake, fifo, bmake or none";

    pub fn named(name: &[u8]) -> Option<Dialect> {
        match name {
            b"gmake" => Some(Dialect::Gmake),
            b"fifo" => Some(Dialect::Fifo),
            b"bmake" => Some(Dialect::Bmake),
            b"none" => Some(Dialect::None),
            _ => None,
        }
    }

    /// Whether its clients need open descriptors, and cannot use the path of a fifo.
    pub fn needs_descriptors(self) -> bool {
        matches!(self, Dialect::Gmake | Dialect::Bmake)
    }

    /// bmake expects reads not to block; an older GNU make expects them to.
    pub fn reads_without_blocking(self) -> bool {
        self == Dialect::Bmake
    }

    /// The words in `MAKEFLAGS` that make the offer.
    fn words(self, offer: &Offer) -> Vec<u8> {
        match (self, offer) {
            (Dialect::Bmake, Offer::Descriptors(_)) => [b"-j 1 -J ", &offer.text()[..]].concat(),
            _ => [BMAKE_STOPPER, b" --jobserver-auth=", &quote(&offer.text())].concat(),
        }
    }
}

/// The way into a pool: a pipe that holds one byte for each free slot.
#[derive(Clone, PartialEq, Eq, Debug)]
pub enum Offer {
    Descriptors(Descriptors),
    Fifo(PathBuf),
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Descriptors {
    pub read: RawFd,
    pub write: RawFd,
}

impl Offer {
    /// From `R,W` or `fifo:PATH`.
    pub fn parse(text: &[u8]) -> Option<Offer> {
        if let Some(fifo) = text.strip_prefix(b"fifo:") {
            return Some(Offer::Fifo(path::from(fifo).into()));
        }
        let (read, write) = text::split_once(text, b',')?;
        Some(Offer::Descriptors(Descriptors {
            read: text::number(read)?,
            write: text::number(write)?,
        }))
    }

    /// What `parse` reads.
    pub fn text(&self) -> Vec<u8> {
        match self {
            Offer::Descriptors(Descriptors { read, write }) => format!("{read},{write}").into(),
            Offer::Fifo(fifo) => [b"fifo:", path::bytes(fifo)].concat(),
        }
    }
}

/// The words of `MAKEFLAGS`, less make's `-i`. That has make ignore errors, which would let a
/// script succeed with a wrong output.
#[derive(Default)]
pub struct Makeflags {
    /// The last one that it makes.
    pub offer: Option<Offer>,
    pub mode: Mode,
    words: Vec<Word>,
    /// The flags among them that neither offer a pool nor are a `-j`.
    other_flags: Vec<Word>,
    /// `--`, and the variables after it.
    definitions: Vec<Word>,
}

type Word = Vec<u8>;

/// Whether make runs its recipes. Of two modes that are asked for, the later one here wins.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Mode {
    #[default]
    Build,
    /// `-n` or `-t`.
    DryRun,
    /// `-q`: it only wants to know whether all is up to date.
    Question,
}

impl Mode {
    fn of_letter(letter: u8) -> Mode {
        match letter {
            b'n' | b'N' | b't' => Mode::DryRun,
            b'q' => Mode::Question,
            _ => Mode::Build,
        }
    }

    fn of_long_flag(word: &[u8]) -> Mode {
        match word {
            b"--dry-run" | b"--just-print" | b"--recon" | b"--touch" => Mode::DryRun,
            b"--question" => Mode::Question,
            _ => Mode::Build,
        }
    }
}

impl Makeflags {
    pub fn parse(text: &[u8]) -> Makeflags {
        let mut flags = Makeflags::default();
        let mut words = split_words(text).peekable();
        let is_count = |digits: &[u8]| digits.iter().all(u8::is_ascii_digit);
        while let Some(word) = words.next_if(|word| *word != b"--") {
            let auth = word.strip_prefix(b"--jobserver-auth=");
            let mut value: Option<&[u8]> = None;
            if let Some(offer) = auth.or_else(|| word.strip_prefix(b"--jobserver-fds=")) {
                flags.offer = Offer::parse(&unquote(offer));
            } else if word == b"-J" {
                value = Some(words.next().unwrap_or(b""));
                flags.offer = value.and_then(Offer::parse);
            } else if word == b"-j" {
                value = words.next_if(|next| is_count(next));
            } else if word != BMAKE_STOPPER && !word.strip_prefix(b"-j").map_or(false, is_count) {
                flags.push_other_flag(word);
                continue;
            }
            flags.words.push(word.to_vec());
            if let Some(value) = value {
                flags.words.push(value.to_vec());
            }
        }
        for word in words {
            flags.words.push(word.to_vec());
            // GNU make hands our assignment back as one of its variables.
            if word != BMAKE_STOPPER {
                flags.definitions.push(word.to_vec());
            }
        }
        flags
    }

    fn push_other_flag(&mut self, word: &[u8]) {
        /// After one of these, the rest of the word is its value.
        const TAKE_A_VALUE: &[u8] = b"CDEIJOTVWfjlmo";
        if word == b"--ignore-errors" {
            return;
        }
        self.mode = self.mode.max(Mode::of_long_flag(word));
        // GNU make puts its flags of one letter first, with no dash.
        let may_be_bare_letters = self.words.is_empty() && !word.contains(&b'=');
        let letters: &[u8] = if word.starts_with(b"--") {
            &[]
        } else if let Some(letters) = word.strip_prefix(b"-") {
            letters
        } else if may_be_bare_letters {
            word
        } else {
            &[]
        };
        let value = letters.iter().position(|it| TAKE_A_VALUE.contains(it));
        let (switches, rest) = letters.split_at(value.unwrap_or(letters.len()));
        for &letter in switches {
            self.mode = self.mode.max(Mode::of_letter(letter));
        }
        let mut kept = word[..word.len() - letters.len()].to_vec();
        kept.extend(switches.iter().filter(|&&letter| letter != b'i'));
        kept.extend_from_slice(rest);
        if !kept.is_empty() && kept != b"-" {
            self.words.push(kept.clone());
            self.other_flags.push(kept);
        }
    }

    /// All the words, as they came.
    pub fn unchanged(&self) -> Vec<u8> {
        self.words.join(&b' ')
    }

    /// The words that say nothing about jobs.
    pub fn without_jobs(&self) -> Vec<u8> {
        self.with_jobs(&[])
    }

    /// The words, with `offer` in place of whatever they said about jobs.
    pub fn offering(&self, offer: &Offer, dialect: Dialect) -> Vec<u8> {
        self.with_jobs(&[dialect.words(offer)])
    }

    fn with_jobs(&self, jobs: &[Word]) -> Vec<u8> {
        let mut words = [&self.other_flags[..], jobs, &self.definitions[..]].concat();
        if matches!(words.last(), Some(last) if last == b"--") {
            words.pop();
        }
        words.join(&b' ')
    }
}

/// Splits at the spaces that no backslash protects.
fn split_words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut is_protected = false;
    let is_gap = move |&byte: &u8| {
        let is_gap = !is_protected && byte.is_ascii_whitespace();
        is_protected = !is_protected && byte == b'\\';
        is_gap
    };
    text.split(is_gap).filter(|word| !word.is_empty())
}

fn quote(text: &[u8]) -> Vec<u8> {
    let mut word = Vec::new();
    for &byte in text {
        if byte == b'\\' || byte.is_ascii_whitespace() {
            word.push(b'\\');
        }
        word.push(byte);
    }
    word
}

fn unquote(word: &[u8]) -> Vec<u8> {
    let mut text = Vec::new();
    let mut rest = word.iter();
    while let Some(&byte) = rest.next() {
        if byte != b'\\' {
            text.push(byte);
        } else if let Some(&protected) = rest.next() {
            text.push(protected);
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    fn descriptors(read: RawFd, write: RawFd) -> Offer {
        Offer::Descriptors(Descriptors { read, write })
    }

    #[test]
    fn the_last_offer_wins_and_definitions_offer_nothing() {
        for (flags, offer) in [
            ("ks -j4 --jobserver-auth=3,4", Some(descriptors(3, 4))),
            (
                "--jobserver-auth=3,4 --jobserver-fds=5,6 -j",
                Some(descriptors(5, 6)),
            ),
            (
                "--jobserver-fds=5,6 --jobserver-auth=fifo:/a\\ b",
                Some(Offer::Fifo("/a b".into())),
            ),
            (
                " -j 4 -J 15,16 .MAKE.LEVEL.ENV=MAKELEVEL",
                Some(descriptors(15, 16)),
            ),
            ("-- X=a\\ --jobserver-auth=3,4 --jobserver-auth=3,4", None),
            ("--jobserver-auth=x", None),
        ] {
            assert_eq!(Makeflags::parse(flags.as_bytes()).offer, offer, "{flags}");
        }
    }

    #[test]
    fn an_offer_replaces_what_was_said_about_jobs() {
        let flags = Makeflags::parse(b"k -j 8 --jobserver-auth=3,4 -l2 -- V=a\\ b REDO_POOL=1");
        let pool = descriptors(10, 11);
        assert_eq!(flags.without_jobs(), b"k -l2 -- V=a\\ b");
        assert_eq!(
            flags.offering(&pool, Dialect::Gmake),
            b"k -l2 REDO_POOL=1 --jobserver-auth=10,11 -- V=a\\ b"
        );
        assert_eq!(
            flags.offering(&pool, Dialect::Bmake),
            b"k -l2 -j 1 -J 10,11 -- V=a\\ b"
        );
    }

    #[test]
    fn letters_are_flags_only_where_make_takes_them_so() {
        for (text, mode, passed_on) in [
            ("ikn -j2", Mode::DryRun, "kn -j2"),
            ("qn", Mode::Question, "qn"),
            ("--question -t", Mode::Question, "--question -t"),
            ("i", Mode::Build, ""),
            (" -i -t", Mode::DryRun, "-t"),
            ("--ignore-errors --dry-run", Mode::DryRun, "--dry-run"),
            (
                "-Iinclude -Otarget --no-print-directory",
                Mode::Build,
                "-Iinclude -Otarget --no-print-directory",
            ),
            ("-I include", Mode::Build, "-I include"),
            ("install=quiet", Mode::Build, "install=quiet"),
            ("-- -n i", Mode::Build, "-- -n i"),
        ] {
            let flags = Makeflags::parse(text.as_bytes());
            assert_eq!(
                (flags.mode, flags.unchanged()),
                (mode, passed_on.into()),
                "{text}"
            );
        }
    }

    #[test]
    fn mutated_flags_parse_and_lose_their_offer() {
        let mut random = crate::base::random::tests::Random(4);
        for _ in 0..20_000 {
            let flags = random.mutate(
                b"k -j4 --jobserver-auth=fifo:/a\\ b -J 3,4 --jobserver-fds=99999,-1 -- V=1",
            );
            let stripped = Makeflags::parse(&flags).without_jobs();
            assert_eq!(Makeflags::parse(&stripped).offer, None);
        }
    }
}
