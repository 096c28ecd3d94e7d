//! The record format, as `redo.1` describes it: the only code that reads or writes its text.
//!
//! The status line and the stat fields have fixed widths, so both can be rewritten in place. The checksum leaves the
//! stat fields out: they only ever spare a hash, so refreshing them needs neither a lock nor a sync.

use crate::base::sys::Pid;
use crate::files::fingerprint::{Content, Kind, Print, Stat};
use crate::{base::mix, base::path};
use std::borrow::Cow;

const FAMILY: &[u8] = b"tinyredo ";
const VERSION_LINE: &[u8] = b"tinyredo 1\n";
pub const LAST_LINE: &[u8] = b"end\n";
pub const STATUS_AT: usize = VERSION_LINE.len();
pub const BODY_AT: usize = STATUS_AT + "imported - 00000000 0123456789abcdef\n".len();
/// A kind's letter, the hash, a space.
const CONTENT_WIDTH: usize = 1 + 64 + 1;
/// `=` or `?`, then size, inode, mtime and ctime, each with its space.
const STAT_WIDTH: usize = 1 + 13 + 3 * 17;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Tag {
    /// A dependency that was a source.
    Source,
    /// A dependency that was a target.
    Target,
    /// Begins the entries of one `redo-ifchange` call.
    Call,
    Run,
    Why,
    /// An output as this build left it.
    Output,
    Rule,
    /// A file that is compared but never built: a symlink on the way to a dependency, or what one leads to.
    Watch,
    /// A file that must stay absent.
    Create,
    /// An output as an earlier build left it.
    Former,
    Stamp,
    Always,
    Variable,
    /// A variable as the script received it; the next entry is a `Set`.
    Got,
    /// What the script had made of that variable by the time of this call.
    Set,
    /// Where the absolute path before it would lie, if it were part of the project and the project had been copied.
    Twin,
    /// The target whose script makes this one as an extra output.
    Maker,
    /// This and the rest pass only from a call to the builder of its script: a call has work to do.
    Begin,
    /// A call has finished what it began.
    Finish,
    /// The next dependency changed after the script began.
    Late,
    Extra,
    /// When a call asked for a target, for the log.
    Asked,
    /// A call failed, and told the user.
    Failure,
}

#[derive(Clone, Copy, PartialEq)]
enum Fields {
    None,
    Content,
    ContentAndStat,
}

/// In the order of `Tag`, which is by frequency.
const TAGS: [(Tag, &str, Fields); 23] = [
    (Tag::Source, "src ", Fields::ContentAndStat),
    (Tag::Target, "tgt ", Fields::ContentAndStat),
    (Tag::Call, "call ", Fields::None),
    (Tag::Run, "run ", Fields::None),
    (Tag::Why, "why ", Fields::None),
    (Tag::Output, "out ", Fields::ContentAndStat),
    (Tag::Rule, "rule ", Fields::ContentAndStat),
    (Tag::Watch, "see ", Fields::ContentAndStat),
    (Tag::Create, "new ", Fields::None),
    (Tag::Former, "was ", Fields::Content),
    (Tag::Stamp, "stamp ", Fields::Content),
    (Tag::Always, "always ", Fields::None),
    (Tag::Variable, "env ", Fields::Content),
    (Tag::Got, "got ", Fields::Content),
    (Tag::Set, "set ", Fields::Content),
    (Tag::Twin, "twin ", Fields::None),
    (Tag::Maker, "maker ", Fields::None),
    (Tag::Begin, "begin ", Fields::None),
    (Tag::Finish, "finish ", Fields::None),
    (Tag::Late, "late ", Fields::None),
    (Tag::Extra, "extra ", Fields::None),
    (Tag::Asked, "asked ", Fields::None),
    (Tag::Failure, "failure ", Fields::None),
];

/// The text of an entry that has nothing to say.
pub const NO_TEXT: &[u8] = b"-";
/// The text of a `Call` made with another environment than the script received.
pub const CHANGED_ENVIRONMENT: &[u8] = b"env";

impl Tag {
    fn fields(self) -> Fields {
        TAGS[self as usize].2
    }

    fn content_at(self) -> usize {
        TAGS[self as usize].1.len()
    }

    #[inline(always)]
    fn stat_at(self) -> usize {
        self.content_at()
            + if self.fields() == Fields::None {
                0
            } else {
                CONTENT_WIDTH
            }
    }

    #[inline(always)]
    fn text_at(self) -> usize {
        self.stat_at()
            + if self.fields() == Fields::ContentAndStat {
                STAT_WIDTH
            } else {
                0
            }
    }

    /// Whether the entry names a file that was asked for, and is built if it can be.
    pub fn is_asked_for(self) -> bool {
        matches!(self, Tag::Source | Tag::Target | Tag::Rule)
    }

    /// Whether the entry names a file that the target depends on.
    pub fn is_dependency(self) -> bool {
        self.is_asked_for() || matches!(self, Tag::Watch | Tag::Create)
    }
}

/// One line. Its fields are decoded only when asked for, since a check can skip most of them.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    span: &'a Span,
    lines: &'a Lines,
}

impl std::ops::Deref for Entry<'_> {
    type Target = Span;

    fn deref(&self) -> &Span {
        self.span
    }
}

impl<'a> Entry<'a> {
    /// Without the newline.
    pub fn line(&self) -> &'a [u8] {
        &self.lines.bytes[self.start as usize..self.end as usize]
    }

    pub fn kind(&self) -> Kind {
        self.line()
            .get(self.tag.content_at())
            .map_or(Kind::Unknown, |&letter| Kind::from_letter(letter))
    }

    pub fn content(&self) -> Content {
        if self.tag.fields() == Fields::None {
            return Content::UNKNOWN;
        }
        let (digits, mut hash) = (&self.line()[self.tag.content_at() + 1..][..64], [0; 32]);
        for part in 0..4 {
            hash[8 * part..][..8]
                .copy_from_slice(&from_hex(&digits[16 * part..][..16]).to_be_bytes());
        }
        Content {
            kind: self.kind(),
            hash,
        }
    }

    pub fn print(&self) -> Print {
        if self.tag.fields() != Fields::ContentAndStat {
            return Print::bare(self.content());
        }
        let field = &self.line()[self.tag.stat_at()..][..STAT_WIDTH];
        let (size, inode) = (from_hex(&field[1..13]), from_hex(&field[14..30]));
        let stat = Stat {
            size,
            inode,
            mtime: from_hex(&field[31..47]) as i64,
            ctime: from_hex(&field[48..64]) as i64,
        };
        Print {
            content: self.content(),
            stat,
            settled: field[0] == b'=',
        }
    }

    /// The path, name or words at the end of the line.
    pub fn text(&self) -> Cow<'a, [u8]> {
        unescape(&self.line()[self.tag.text_at()..])
    }
}

#[derive(Clone, Copy)]
pub struct Span {
    pub tag: Tag,
    start: u32,
    end: u32,
    /// Of all but the line's stat data.
    pub hash: u64,
}

impl Span {
    #[inline(always)]
    fn new(tag: Tag, bytes: &[u8], start: usize, end: usize) -> Span {
        let line = &bytes[start..end];
        let hash = mix::bytes(
            mix::bytes(0, &line[..tag.stat_at()]),
            &line[tag.text_at()..],
        );
        Span {
            tag,
            start: start as u32,
            end: end as u32,
            hash,
        }
    }
}

/// A sequence of entries.
#[derive(Clone, Default)]
pub struct Lines {
    bytes: Vec<u8>,
    spans: Vec<Span>,
}

impl Lines {
    /// Takes the lines in `bytes[from..to]`. None unless each is whole and has a known tag.
    pub fn parse(bytes: Vec<u8>, from: usize, to: usize) -> Option<Lines> {
        let (text, mut start) = (bytes.get(..u32::try_from(to).ok()? as usize)?, from);
        let mut spans: Vec<Span> = Vec::with_capacity(to / 128 + 8);
        while start < to {
            let rest = &text[start..];
            let first: [u8; 4] = rest.get(..4)?.try_into().ok()?;
            let (tag, word, _) = TAGS
                .iter()
                .find(|(_, word, _)| word.as_bytes()[..4] == first)?;
            if word.len() > 4 && !rest.starts_with(word.as_bytes()) {
                return None;
            }
            let end = start
                + tag.text_at()
                + rest
                    .get(tag.text_at()..)?
                    .iter()
                    .position(|&byte| byte == b'\n')?;
            spans.push(Span::new(*tag, text, start, end));
            start = end + 1;
        }
        Some(Lines { bytes, spans })
    }

    pub fn entries(&self) -> impl DoubleEndedIterator<Item = Entry<'_>> + Clone {
        self.spans.iter().map(|span| Entry { span, lines: self })
    }

    pub fn tagged(&self, tag: Tag) -> impl Iterator<Item = Entry<'_>> + Clone {
        self.entries().filter(move |entry| entry.tag == tag)
    }

    pub fn first(&self, tag: Tag) -> Option<Entry<'_>> {
        self.tagged(tag).next()
    }

    pub fn find(&self, tag: Tag, text: &[u8]) -> Option<Entry<'_>> {
        self.tagged(tag).find(|entry| *entry.text() == *text)
    }

    pub fn as_bytes(&self) -> &[u8] {
        match (self.spans.first(), self.spans.last()) {
            (Some(first), Some(last)) => &self.bytes[first.start as usize..=last.end as usize],
            _ => &[],
        }
    }

    fn append(&mut self, tag: Tag, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        self.spans
            .push(Span::new(tag, &self.bytes, start, self.bytes.len()));
        self.bytes.push(b'\n');
    }

    /// Adds an entry with as much of `print` as its tag takes.
    pub fn push(&mut self, tag: Tag, print: &Print, text: &[u8]) {
        self.append(tag, |bytes| {
            bytes.extend_from_slice(TAGS[tag as usize].1.as_bytes());
            if tag.fields() != Fields::None {
                bytes.push(print.kind() as u8);
                push_hash(bytes, &print.content);
                bytes.push(b' ');
            }
            if tag.fields() == Fields::ContentAndStat {
                push_stat(bytes, print);
            }
            escape(bytes, text);
        });
    }

    pub fn push_text(&mut self, tag: Tag, text: &[u8]) {
        self.push(tag, &Print::ABSENT, text);
    }

    pub fn push_content(&mut self, tag: Tag, content: Content, text: &[u8]) {
        self.push(tag, &Print::bare(content), text);
    }

    pub fn push_entry(&mut self, entry: Entry) {
        self.append(entry.tag, |bytes| bytes.extend_from_slice(entry.line()));
    }

    fn checksum(&self) -> u64 {
        self.spans
            .iter()
            .fold(0, |sum, span| mix::pair(span.hash, sum))
    }

    /// The status line of a record that holds these lines.
    pub fn status_line(&self, status: Status) -> Vec<u8> {
        let mut line: Vec<u8> = Vec::with_capacity(BODY_AT);
        line.extend_from_slice(STATES[status.state as usize].1.as_bytes());
        line.extend_from_slice(if status.warned { b" w " } else { b" - " });
        push_hex(&mut line, status.script as u64, 8);
        line.push(b' ');
        let sum = mix::bytes(self.checksum(), &line);
        push_hex(&mut line, sum, 16);
        line.push(b'\n');
        line
    }

    /// The whole text of such a record.
    pub fn sealed(&self, status: Status) -> Vec<u8> {
        [
            VERSION_LINE,
            &self.status_line(status),
            self.as_bytes(),
            LAST_LINE,
        ]
        .concat()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum State {
    Done,
    /// The script failed, and left the target alone.
    Failed,
    /// A build is under way, or did not end in order: whatever is at the target may be the script's.
    Started,
    /// Converted from another redo's record.
    Imported,
}

const STATES: [(State, &str); 4] = [
    (State::Done, "done    "),
    (State::Failed, "failed  "),
    (State::Started, "started "),
    (State::Imported, "imported"),
];

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Status {
    pub state: State,
    /// The user has been told that the rule is gone.
    pub warned: bool,
    /// The running script, or 0.
    pub script: Pid,
}

impl From<State> for Status {
    fn from(state: State) -> Status {
        Status {
            state,
            warned: false,
            script: 0,
        }
    }
}

#[derive(Clone)]
pub struct Record {
    pub status: Status,
    pub lines: Lines,
}

#[derive(Debug, PartialEq)]
pub enum Flaw {
    /// Damaged, or another redo's.
    Unreadable,
    Newer(i32),
}

impl Record {
    pub fn parse(bytes: Vec<u8>) -> Result<Record, Flaw> {
        if !bytes.starts_with(VERSION_LINE) {
            let version =
                || path::number(path::split_at_byte(bytes.strip_prefix(FAMILY)?, b'\n')?.0);
            return Err(version()
                .filter(|&version| version > 1)
                .map_or(Flaw::Unreadable, Flaw::Newer));
        }
        let parse = || {
            let line = bytes.get(STATUS_AT..BODY_AT)?;
            let (state, _) = STATES
                .into_iter()
                .find(|(_, word)| line.starts_with(word.as_bytes()))?;
            let status = Status {
                state,
                warned: line[9] == b'w',
                script: from_hex(&line[11..19]) as Pid,
            };
            let end = bytes.strip_suffix(LAST_LINE)?.len();
            let record = Record {
                status,
                lines: Lines::parse(bytes, BODY_AT, end)?,
            };
            (record.lines.status_line(status) == record.signature()).then_some(record)
        };
        parse().ok_or(Flaw::Unreadable)
    }

    /// Differs between any two records that differ in more than stat data.
    pub fn signature(&self) -> &[u8] {
        &self.lines.bytes[STATUS_AT..BODY_AT]
    }

    /// The record's text, with newer stat data for some of its entries.
    pub fn refreshed(&self, fresh: &[(Entry, Print)]) -> Vec<u8> {
        let (mut bytes, mut field) = (self.lines.bytes.clone(), Vec::new());
        for (entry, print) in fresh {
            field.clear();
            push_stat(&mut field, print);
            bytes[entry.start as usize + entry.tag.stat_at()..][..STAT_WIDTH]
                .copy_from_slice(&field);
        }
        bytes
    }
}

pub fn push_hash(bytes: &mut Vec<u8>, content: &Content) {
    for word in content.hash.chunks_exact(8) {
        push_hex(bytes, mix::word(word).swap_bytes(), 16);
    }
}

fn push_stat(bytes: &mut Vec<u8>, Print { stat, settled, .. }: &Print) {
    bytes.push(if *settled { b'=' } else { b'?' });
    for (number, digits) in [
        (stat.size, 12),
        (stat.inode, 16),
        (stat.mtime as u64, 16),
        (stat.ctime as u64, 16),
    ] {
        push_hex(bytes, number, digits);
        bytes.push(b' ');
    }
}

const DIGITS: &[u8; 16] = b"0123456789abcdef";

fn push_hex(bytes: &mut Vec<u8>, number: u64, digits: u32) {
    bytes.extend(
        (0..digits)
            .rev()
            .map(|place| DIGITS[(number >> (4 * place)) as usize & 15]),
    );
}

/// The value of 8 to 16 digits. Other bytes give some other number: the checksum guards the fields that matter, and
/// wrong stat data matches no file.
fn from_hex(digits: &[u8]) -> u64 {
    let eight = |digits: &[u8]| {
        let text = mix::word(digits).swap_bytes();
        let nibbles = ((text & 0x0f0f_0f0f_0f0f_0f0f) + 9 * (text >> 6 & 0x0101_0101_0101_0101))
            & 0x0f0f_0f0f_0f0f_0f0f;
        let bytes = (nibbles | nibbles >> 4) & 0x00ff_00ff_00ff_00ff;
        let halves = (bytes | bytes >> 8) & 0x0000_ffff_0000_ffff;
        (halves | halves >> 16) & 0xffff_ffff
    };
    let rest = digits.len() - 8;
    eight(digits) << (4 * rest) | eight(&digits[rest..])
}

pub fn escape(bytes: &mut Vec<u8>, text: &[u8]) {
    for &byte in text {
        match byte {
            b'\n' => bytes.extend_from_slice(b"\\n"),
            b'\\' => bytes.extend_from_slice(b"\\\\"),
            _ => bytes.push(byte),
        }
    }
}

pub fn unescape(text: &[u8]) -> Cow<'_, [u8]> {
    if !text.contains(&b'\\') {
        return Cow::Borrowed(text);
    }
    let (mut plain, mut rest) = (Vec::new(), text.iter());
    while let Some(&byte) = rest.next() {
        plain.push(if byte == b'\\' && rest.next() == Some(&b'n') {
            b'\n'
        } else {
            byte
        });
    }
    Cow::Owned(plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn print(seed: u8) -> Print {
        let stat = Stat {
            size: seed.into(),
            inode: u64::MAX,
            mtime: -5,
            ctime: 1 << 60,
        };
        Print {
            content: Content::of(Kind::File, &[seed]),
            stat,
            settled: seed % 2 == 0,
        }
    }

    fn sample() -> Lines {
        let mut lines = Lines::default();
        for (seed, (tag, ..)) in TAGS.into_iter().enumerate() {
            lines.push(tag, &print(seed as u8), b"a b\n\\n\xff\r");
        }
        lines
    }

    fn meaning(record: &Record) -> (Status, Vec<(Tag, Content, Vec<u8>)>) {
        (
            record.status,
            record
                .lines
                .entries()
                .map(|e| (e.tag, e.content(), e.text().to_vec()))
                .collect(),
        )
    }

    #[test]
    fn every_tag_and_state_round_trips() {
        for (state, _) in STATES {
            let status = Status {
                state,
                warned: true,
                script: 77,
            };
            let record = Record::parse(sample().sealed(status)).unwrap();
            assert_eq!(record.status, status);
            assert_eq!(record.lines.entries().count(), TAGS.len());
            for (seed, entry) in record.lines.entries().enumerate() {
                assert_eq!(
                    (entry.tag as usize, &*entry.text()),
                    (seed, &b"a b\n\\n\xff\r"[..])
                );
                assert!(
                    entry.tag.fields() != Fields::ContentAndStat
                        || entry.print() == print(seed as u8)
                );
            }
        }
    }

    #[test]
    fn every_truncation_is_detected() {
        let text = sample().sealed(State::Done.into());
        for length in 0..text.len() {
            assert_eq!(
                Record::parse(text[..length].to_vec()).err(),
                Some(Flaw::Unreadable),
                "{length}"
            );
        }
    }

    #[test]
    fn damage_never_changes_the_meaning() {
        let text = sample().sealed(State::Failed.into());
        let expected = meaning(&Record::parse(text.clone()).unwrap());
        let mut random = mix::Random::seeded(3);
        for _ in 0..20_000 {
            let damaged = random.mutate(&text);
            if let Some(lines) =
                Lines::parse(damaged.clone(), BODY_AT, damaged.len().saturating_sub(4))
            {
                assert!(lines
                    .entries()
                    .all(|entry| entry.print().content == entry.content()));
            }
            if let Ok(record) = Record::parse(damaged) {
                assert_eq!(meaning(&record), expected);
            }
        }
    }

    #[test]
    fn a_refresh_changes_only_stat_data() {
        let record = Record::parse(sample().sealed(State::Done.into())).unwrap();
        let newer = Print {
            content: print(0).content,
            ..print(8)
        };
        let after =
            Record::parse(record.refreshed(&[(record.lines.first(Tag::Source).unwrap(), newer)]))
                .unwrap();
        assert_eq!(meaning(&after), meaning(&record));
        assert_eq!(after.lines.first(Tag::Source).unwrap().print(), newer);
    }

    #[test]
    fn other_formats_are_told_apart() {
        assert_eq!(
            Record::parse(b"tinyredo 2\nwhatever".to_vec()).err(),
            Some(Flaw::Newer(2))
        );
        assert_eq!(
            Record::parse(b"GOREDO\x01\x02".to_vec()).err(),
            Some(Flaw::Unreadable)
        );
    }
}
