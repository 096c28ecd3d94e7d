//! Reading and writing the part of `MAKEFLAGS` that offers a pool of jobs.

use crate::base::path;
use std::os::unix::io::RawFd;

/// How a pool is offered.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Dialect {
    Gmake,
    Fifo,
    Bmake,
    None,
}

#[derive(Clone, PartialEq, Debug)]
pub enum Offer {
    Descriptors(RawFd, RawFd),
    Fifo(Vec<u8>),
}

impl Offer {
    /// `R,W` or `fifo:PATH`.
    pub fn parse(text: &[u8]) -> Option<Offer> {
        if let Some(fifo) = text.strip_prefix(b"fifo:") {
            return Some(Offer::Fifo(fifo.to_vec()));
        }
        let (read, write) = path::split_at_byte(text, b',')?;
        Some(Offer::Descriptors(
            path::number(read)?,
            path::number(write)?,
        ))
    }

    pub fn text(&self) -> Vec<u8> {
        match self {
            Offer::Descriptors(read, write) => format!("{read},{write}").into(),
            Offer::Fifo(fifo) => [b"fifo:", &fifo[..]].concat(),
        }
    }
}

#[derive(Default)]
pub struct Makeflags<'a> {
    /// The last one.
    pub offer: Option<Offer>,
    /// It has a `-j`.
    pub has_count: bool,
    /// The flags that say nothing about jobs.
    others: Vec<&'a [u8]>,
    /// From `--` on.
    definitions: Vec<&'a [u8]>,
}

/// Splits at spaces that no backslash protects.
fn words(flags: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut protected = false;
    let is_gap = move |&byte: &u8| {
        let gap = !protected && byte.is_ascii_whitespace();
        protected = !protected && byte == b'\\';
        gap
    };
    flags.split(is_gap).filter(|word| !word.is_empty())
}

fn unquote(word: &[u8]) -> Vec<u8> {
    let (mut plain, mut rest) = (Vec::new(), word.iter());
    while let Some(byte) = rest.next() {
        plain.extend(if *byte == b'\\' {
            rest.next()
        } else {
            Some(byte)
        });
    }
    plain
}

impl<'a> Makeflags<'a> {
    pub fn parse(flags: &'a [u8]) -> Self {
        let mut parsed = Makeflags::default();
        let mut words = words(flags).peekable();
        let is_count = |digits: &[u8]| digits.iter().all(u8::is_ascii_digit);
        while let Some(word) = words.next_if(|word| *word != b"--") {
            if let Some(text) = word
                .strip_prefix(b"--jobserver-auth=")
                .or_else(|| word.strip_prefix(b"--jobserver-fds="))
            {
                parsed.offer = Offer::parse(&unquote(text));
            } else if word == b"-J" {
                parsed.offer = words.next().and_then(Offer::parse);
            } else if let Some(count) = word.strip_prefix(b"-j").filter(|count| is_count(count)) {
                words.next_if(|word| count.is_empty() && is_count(word));
                parsed.has_count = true;
            } else {
                parsed.others.push(word);
            }
        }
        parsed.definitions.extend(words);
        parsed
    }

    /// The same flags with `offer` in place of whatever they said about jobs.
    pub fn offering(&self, offer: Option<&Offer>, dialect: Dialect) -> Vec<u8> {
        let word = offer.map(|offer| {
            let mut word: Vec<u8> = match (dialect, offer) {
                (Dialect::Bmake, Offer::Descriptors(..)) => b"-j 1 -J ".to_vec(),
                _ => b"--jobserver-auth=".to_vec(),
            };
            for byte in offer.text() {
                word.extend((byte == b'\\' || byte.is_ascii_whitespace()).then_some(b'\\'));
                word.push(byte);
            }
            word
        });
        let mut all: Vec<&[u8]> = self.others.clone();
        all.extend(word.as_deref());
        all.extend_from_slice(&self.definitions);
        all.join(&b' ')
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_offer_wins_and_definitions_offer_nothing() {
        for (flags, offer) in [
            (
                "ks -j4 --jobserver-auth=3,4",
                Some(Offer::Descriptors(3, 4)),
            ),
            (
                "--jobserver-auth=3,4 --jobserver-fds=5,6 -j",
                Some(Offer::Descriptors(5, 6)),
            ),
            (
                "--jobserver-fds=5,6 --jobserver-auth=fifo:/a\\ b",
                Some(Offer::Fifo("/a b".into())),
            ),
            (
                " -j 4 -J 15,16 .MAKE.LEVEL.ENV=MAKELEVEL",
                Some(Offer::Descriptors(15, 16)),
            ),
            ("-- X=a\\ --jobserver-auth=3,4 --jobserver-auth=3,4", None),
            ("--jobserver-auth=x", None),
        ] {
            assert_eq!(Makeflags::parse(flags.as_bytes()).offer, offer, "{flags}");
        }
    }

    #[test]
    fn an_offer_replaces_what_was_said_about_jobs() {
        let flags = Makeflags::parse(b"k -j 8 --jobserver-auth=3,4 -l2 -- V=a\\ b");
        let pool = Offer::Descriptors(10, 11);
        assert_eq!(flags.offering(None, Dialect::Gmake), b"k -l2 -- V=a\\ b");
        assert_eq!(
            flags.offering(Some(&pool), Dialect::Gmake),
            b"k -l2 --jobserver-auth=10,11 -- V=a\\ b"
        );
        assert_eq!(
            flags.offering(Some(&pool), Dialect::Bmake),
            b"k -l2 -j 1 -J 10,11 -- V=a\\ b"
        );
    }

    #[test]
    fn mutated_flags_parse_and_lose_their_offer() {
        let mut random = crate::base::mix::Random::seeded(4);
        for _ in 0..20_000 {
            let flags = random.mutate(
                b"k -j4 --jobserver-auth=fifo:/a\\ b -J 3,4 --jobserver-fds=99999,-1 -- V=1",
            );
            let stripped = Makeflags::parse(&flags).offering(None, Dialect::Gmake);
            assert_eq!(Makeflags::parse(&stripped).offer, None);
        }
    }
}
