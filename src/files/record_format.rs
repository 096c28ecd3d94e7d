//! A record as text: the only code that reads or writes it. `redo.1` describes the format.
//!
//! The status line and the stat fields have fixed widths, so both can be rewritten in place. The
//! checksum makes any damage mean "build again". It leaves the stat fields out: they only ever
//! spare a hash, so any process may refresh them with no lock and no sync.

use super::fingerprint::{Content, Fingerprint, Kind, Stat};
use super::line_cache::{CachedLine, LineCache};
use super::node::Folder;
use super::record::{
    Call, Change, Dependency, Output, Record, Relation, Setup, State, Status, Timing, Variable,
};
use crate::base::{checksum, text};
use std::sync::Arc;

const FIRST_WORD: &[u8] = b"tinyredo ";
const FIRST_LINE: &[u8] = b"tinyredo 2\n";
pub const LAST_LINE: &[u8] = b"end\n";
pub const STATUS_OFFSET: usize = FIRST_LINE.len();
pub const BODY_OFFSET: usize = STATUS_OFFSET + "imported - 00000000 0123456789abcdef\n".len();
/// `=` or `?`, then size, inode, mtime and ctime, each with its space.
const STAT_WIDTH: usize = 1 + 13 + 3 * 17;
/// The text of a line that has nothing more to say.
const NO_TEXT: &[u8] = b"-";

const STATES: [(State, &[u8]); 5] = [
    (State::Done, b"done    "),
    (State::Failed, b"failed  "),
    (State::Stopped, b"stopped "),
    (State::Started, b"started "),
    (State::Imported, b"imported"),
];

/// The tag of each kind of dependency.
const RELATIONS: [(Relation, &[u8]); 8] = [
    (Relation::Source, b"src"),
    (Relation::Target, b"tgt"),
    (Relation::Rule, b"rule"),
    (Relation::Watched, b"see"),
    (Relation::Absent, b"new"),
    (Relation::Late, b"late"),
    (Relation::Intermediate, b"own"),
    (Relation::Twin, b"twin"),
];

/// What stands between a line's tag and its text.
#[derive(Clone, Copy, PartialEq)]
enum Fields {
    None,
    Content,
    ContentAndStat,
}

fn fields_after(tag: &[u8]) -> Fields {
    match tag {
        b"src" | b"tgt" | b"rule" | b"see" | b"late" | b"own" | b"out" => Fields::ContentAndStat,
        b"stamp" | b"was" | b"env" | b"got" | b"set" => Fields::Content,
        _ => Fields::None,
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Format {
    /// The same lines as format 2, but it knows nothing of `$1`, executable bits, referents,
    /// times, or a call's umask and flags.
    One,
    Two,
}

/// Tells any two records apart that differ in more than stat data.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Signature {
    pub format: Format,
    pub status: Status,
    body_checksum: u64,
}

impl Signature {
    pub fn with_status(self, status: Status) -> Signature {
        Signature { status, ..self }
    }

    pub fn status_line(&self) -> Vec<u8> {
        let mut line: Vec<u8> = Vec::with_capacity(BODY_OFFSET);
        for (state, word) in STATES {
            if state == self.status.state {
                line.extend_from_slice(word);
            }
        }
        line.extend_from_slice(if self.status.is_warned {
            b" w "
        } else {
            b" - "
        });
        push_hex(&mut line, self.status.script.unwrap_or(0) as u64, 8);
        line.push(b' ');
        let sum = checksum::of_bytes(self.body_checksum, &line);
        push_hex(&mut line, sum, 16);
        line.push(b'\n');
        line
    }
}

/// A line's share of the checksum, from its parts before and after any stat data.
fn line_checksum(before_stat: &[u8], after_stat: &[u8]) -> u64 {
    checksum::of_bytes(checksum::of_bytes(0, before_stat), after_stat)
}

/// The record's text, in format 2.
pub fn encode(record: &Record) -> (Vec<u8>, Signature) {
    let mut writer = Writer {
        bytes: Vec::with_capacity(1024),
        checksum: 0,
    };
    writer.bytes.extend_from_slice(FIRST_LINE);
    writer.bytes.resize(BODY_OFFSET, b' ');
    writer.body(record);
    writer.bytes.extend_from_slice(LAST_LINE);
    let signature = Signature {
        format: Format::Two,
        status: record.status,
        body_checksum: writer.checksum,
    };
    writer.bytes[STATUS_OFFSET..BODY_OFFSET].copy_from_slice(&signature.status_line());
    (writer.bytes, signature)
}

struct Writer {
    bytes: Vec<u8>,
    checksum: u64,
}

impl Writer {
    fn body(&mut self, record: &Record) {
        if let Some(maker) = &record.maker {
            self.text(b"maker", maker);
        }
        if let Some(run) = &record.run {
            self.text(b"run", run);
        }
        for part in &record.why {
            self.text(b"why", part);
        }
        if let Some(argument) = &record.argument {
            self.text(b"arg", argument);
        }
        if let Some(Timing { took, ended }) = record.timing {
            self.text(b"time", format!("{took:016x} {ended:016x}").as_bytes());
        }
        if let Some(stamp) = record.stamp {
            self.content(b"stamp", stamp, NO_TEXT);
        }
        if record.is_always {
            self.text(b"always", NO_TEXT);
        }
        for variable in &record.variables {
            self.content(b"env", variable.value, &variable.name);
        }
        for output in &record.outputs {
            self.output(output);
        }
        for (index, call) in record.calls.iter().enumerate() {
            if index > 0 {
                self.setup(&call.setup);
            }
            for dependency in &call.dependencies {
                self.dependency(dependency);
            }
        }
    }

    fn output(&mut self, output: &Output) {
        if let Some(built) = &output.built {
            self.line(b"out", built, &output.name);
        }
        if let Some(former) = output.former {
            self.content(b"was", former, &output.name);
        }
        if output.is_extra {
            self.text(b"extra", &output.name);
        }
        if output.has_referent {
            self.text(b"leads", &output.name);
        }
    }

    fn setup(&mut self, setup: &Setup) {
        let mut words: Vec<&[u8]> = Vec::new();
        if setup.has_own_environment {
            words.push(b"env");
        }
        if setup.has_own_umask {
            words.push(b"umask");
        }
        if setup.has_own_flags {
            words.push(b"flags");
        }
        if words.is_empty() {
            words.push(NO_TEXT);
        }
        self.text(b"call", &words.join(&b' '));
        for change in &setup.changes {
            self.content(b"got", change.received, &change.name);
            self.content(b"set", change.passed_on, &change.name);
        }
    }

    fn dependency(&mut self, dependency: &Dependency) {
        for (relation, tag) in RELATIONS {
            if relation == dependency.relation {
                self.line(tag, &dependency.seen, &dependency.name);
            }
        }
    }

    fn text(&mut self, tag: &[u8], text: &[u8]) {
        self.line(tag, &Fingerprint::ABSENT, text);
    }

    fn content(&mut self, tag: &[u8], content: Content, text: &[u8]) {
        self.line(tag, &Fingerprint::of_content(content), text);
    }

    /// Writes a line with as much of `fingerprint` as its tag takes.
    fn line(&mut self, tag: &[u8], fingerprint: &Fingerprint, text: &[u8]) {
        let bytes = &mut self.bytes;
        let fields = fields_after(tag);
        let start = bytes.len();
        bytes.extend_from_slice(tag);
        bytes.push(b' ');
        if fields != Fields::None {
            bytes.push(fingerprint.kind() as u8);
            push_hash(bytes, &fingerprint.content);
            if fingerprint.executable != 0 {
                bytes.extend_from_slice(format!("+{:x}", fingerprint.executable).as_bytes());
            }
            bytes.push(b' ');
        }
        let stat_start = bytes.len();
        if fields == Fields::ContentAndStat {
            push_stat(bytes, fingerprint);
        }
        let text_start = bytes.len();
        push_escaped(bytes, text);
        let sum = line_checksum(&bytes[start..stat_start], &bytes[text_start..]);
        self.checksum = checksum::of_pair(sum, self.checksum);
        bytes.push(b'\n');
    }
}

pub fn push_hash(bytes: &mut Vec<u8>, content: &Content) {
    for word in content.hash.chunks_exact(8) {
        push_hex(bytes, checksum::word(word).swap_bytes(), 16);
    }
}

fn push_stat(bytes: &mut Vec<u8>, fingerprint: &Fingerprint) {
    let Stat {
        size,
        inode,
        mtime,
        ctime,
    } = fingerprint.stat;
    bytes.push(if fingerprint.is_settled { b'=' } else { b'?' });
    for (number, width) in [
        (size, 12),
        (inode, 16),
        (mtime as u64, 16),
        (ctime as u64, 16),
    ] {
        push_hex(bytes, number, width);
        bytes.push(b' ');
    }
}

const HEX_DIGITS: &[u8; 16] = b"0123456789abcdef";

fn push_hex(bytes: &mut Vec<u8>, number: u64, width: usize) {
    let mut digits = [0; 16];
    for (place, digit) in digits.iter_mut().rev().enumerate() {
        *digit = HEX_DIGITS[(number >> (4 * place)) as usize & 15];
    }
    bytes.extend_from_slice(&digits[16 - width..]);
}

/// The value of up to 16 digits. Other bytes give some other number, which does no harm: the
/// checksum guards the fields that matter, and wrong stat data matches no file.
fn from_hex(digits: &[u8]) -> u64 {
    // In ASCII, a digit's low four bits are its value. A letter has bit 6 set, and needs 9 more.
    let value = |digit: u8| u64::from((digit & 15) + 9 * (digit >> 6));
    digits
        .iter()
        .fold(0, |number, &digit| number << 4 | value(digit))
}

/// Adds `text` with no newline in it.
pub fn push_escaped(bytes: &mut Vec<u8>, text: &[u8]) {
    for &byte in text {
        match byte {
            b'\n' => bytes.extend_from_slice(b"\\n"),
            b'\\' => bytes.extend_from_slice(b"\\\\"),
            _ => bytes.push(byte),
        }
    }
}

pub fn unescape(text: &[u8]) -> Vec<u8> {
    let mut plain = Vec::with_capacity(text.len());
    let mut rest = text.iter();
    while let Some(&byte) = rest.next() {
        let is_newline = byte == b'\\' && rest.next() == Some(&b'n');
        plain.push(if is_newline { b'\n' } else { byte });
    }
    plain
}

#[derive(Debug, PartialEq, Eq)]
pub enum ParseError {
    /// The text is damaged, or is another redo's.
    Unreadable,
    NewerFormat(u32),
}

/// Reads a record of a target in `folder`, in either format.
pub fn parse(bytes: &[u8], folder: &'static Folder) -> Result<(Record, Signature), ParseError> {
    let first_line = text::split_once(bytes, b'\n').map(|(line, _)| line);
    let format = match first_line.and_then(|line| text::number(line.strip_prefix(FIRST_WORD)?)) {
        Some(1) => Format::One,
        Some(2) => Format::Two,
        Some(number) if number > 2 => return Err(ParseError::NewerFormat(number)),
        _ => return Err(ParseError::Unreadable),
    };
    LineCache::with(|cache| parse_as(format, bytes, folder, cache)).ok_or(ParseError::Unreadable)
}

fn parse_as(
    format: Format,
    bytes: &[u8],
    folder: &'static Folder,
    cache: &mut LineCache,
) -> Option<(Record, Signature)> {
    let status_line = bytes.get(STATUS_OFFSET..BODY_OFFSET)?;
    let (state, _) = STATES
        .into_iter()
        .find(|(_, word)| status_line.starts_with(word))?;
    let script = Some(from_hex(&status_line[11..19]) as i32).filter(|&pid| pid != 0);
    let status = Status {
        state,
        is_warned: status_line[9] == b'w',
        script,
    };

    let mut record = Record {
        status,
        calls: vec![Call::default()],
        ..Record::default()
    };
    let mut body_checksum = 0;
    let mut rest = bytes[BODY_OFFSET..].strip_suffix(LAST_LINE)?;
    while !rest.is_empty() {
        let (length, sum) = if let Some(cached) = cache.find(rest, folder) {
            add_dependency(&mut record, cached.dependency.clone());
            (cached.text.len(), cached.checksum)
        } else {
            let line = Line::parse(rest)?;
            let (length, sum) = (line.length, line.checksum);
            if let Some((relation, _)) = RELATIONS.into_iter().find(|(_, tag)| *tag == line.tag) {
                let dependency = Dependency::new(relation, line.text, line.fingerprint);
                // Format 1 is silent on executable bits, so the same line means less there.
                if format == Format::Two {
                    cache.add(CachedLine::new(&rest[..length], sum, &dependency, folder));
                }
                add_dependency(&mut record, dependency);
            } else {
                add_line(&mut record, line)?;
            }
            (length, sum)
        };
        body_checksum = checksum::of_pair(sum, body_checksum);
        rest = &rest[length..];
    }
    let signature = Signature {
        format,
        status,
        body_checksum,
    };
    (signature.status_line() == status_line).then_some((record, signature))
}

/// `TAG [CONTENT] [STAT] TEXT`
struct Line<'a> {
    tag: &'a [u8],
    fingerprint: Fingerprint,
    text: Vec<u8>,
    /// With the newline.
    length: usize,
    checksum: u64,
}

impl Line<'_> {
    /// The line that `bytes` begins with.
    fn parse(bytes: &[u8]) -> Option<Line<'_>> {
        let (tag, mut rest) = text::split_once(bytes, b' ')?;
        let fields = fields_after(tag);
        let mut fingerprint = Fingerprint::ABSENT;
        if fields != Fields::None {
            fingerprint.content = parse_content(rest.get(..65)?)?;
            let (executable, after) = text::split_once(&rest[65..], b' ')?;
            fingerprint.executable = from_hex(executable.strip_prefix(b"+").unwrap_or(b""));
            rest = after;
        }
        let before_stat = &bytes[..bytes.len() - rest.len()];
        if fields == Fields::ContentAndStat {
            let field = rest.get(..STAT_WIDTH)?;
            fingerprint.is_settled = field[0] == b'=';
            fingerprint.stat = Stat {
                size: from_hex(&field[1..13]),
                inode: from_hex(&field[14..30]),
                mtime: from_hex(&field[31..47]) as i64,
                ctime: from_hex(&field[48..64]) as i64,
            };
            rest = &rest[STAT_WIDTH..];
        }
        let (text, after) = text::split_once(rest, b'\n')?;
        Some(Line {
            tag,
            fingerprint,
            text: unescape(text),
            length: bytes.len() - after.len(),
            checksum: line_checksum(before_stat, text),
        })
    }
}

/// A kind's letter, and 64 digits.
fn parse_content(field: &[u8]) -> Option<Content> {
    let mut hash = [0; 32];
    for (word, digits) in hash.chunks_exact_mut(8).zip(field[1..].chunks_exact(16)) {
        word.copy_from_slice(&from_hex(digits).to_be_bytes());
    }
    Some(Content {
        kind: Kind::from_letter(field[0])?,
        hash,
    })
}

fn add_dependency(record: &mut Record, dependency: Arc<Dependency>) {
    if let Some(call) = record.calls.last_mut() {
        call.dependencies.push(dependency);
    }
}

/// Adds any line but a dependency. `None` if it makes no sense.
fn add_line(record: &mut Record, line: Line) -> Option<()> {
    let Line {
        tag,
        fingerprint,
        text,
        ..
    } = line;
    let content = fingerprint.content;
    match tag {
        b"maker" => record.maker = Some(text),
        b"run" => record.run = Some(text),
        b"why" => record.why.push(text),
        b"arg" => record.argument = Some(text),
        b"time" => {
            let (took, ended) = text::split_once(&text, b' ')?;
            record.timing = Some(Timing {
                took: from_hex(took) as i64,
                ended: from_hex(ended) as i64,
            });
        }
        b"stamp" => record.stamp = Some(content),
        b"always" => record.is_always = true,
        b"env" => record.variables.push(Variable {
            name: text,
            value: content,
        }),
        b"out" => output_named(record, text)?.built = Some(fingerprint),
        b"was" => output_named(record, text)?.former = Some(content),
        b"extra" => output_named(record, text)?.is_extra = true,
        b"leads" => output_named(record, text)?.has_referent = true,
        b"call" => {
            let has = |word: &[u8]| text.split(|&byte| byte == b' ').any(|said| said == word);
            let setup = Setup {
                has_own_environment: has(b"env"),
                has_own_umask: has(b"umask"),
                has_own_flags: has(b"flags"),
                changes: Vec::new(),
            };
            record.calls.push(Call {
                setup,
                dependencies: Vec::new(),
            });
        }
        b"got" => {
            let change = Change {
                name: text,
                received: content,
                passed_on: Content::UNKNOWN,
            };
            record.calls.last_mut()?.setup.changes.push(change);
        }
        b"set" => record.calls.last_mut()?.setup.changes.last_mut()?.passed_on = content,
        _ => return None,
    }
    Some(())
}

/// The lines about one output stand together, so another name begins another output.
fn output_named(record: &mut Record, name: Vec<u8>) -> Option<&mut Output> {
    if record.outputs.last().map(|last| &last.name) != Some(&name) {
        record.outputs.push(Output {
            name,
            ..Output::default()
        });
    }
    record.outputs.last_mut()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::Random;

    const NAME: &[u8] = b"a b\n\\n\xff\r";

    fn fingerprint(seed: u8) -> Fingerprint {
        Fingerprint {
            content: Content::of(Kind::File, &[seed]),
            executable: [0, 1, u64::MAX][usize::from(seed) % 3],
            stat: Stat {
                size: seed.into(),
                inode: u64::MAX,
                mtime: -5,
                ctime: 1 << 60,
            },
            is_settled: seed % 2 == 0,
        }
    }

    /// A record with every kind of line.
    fn sample(state: State) -> Record {
        let content = |seed| fingerprint(seed).content;
        let mut dependencies = Vec::new();
        for (seed, (relation, tag)) in (0..).zip(RELATIONS) {
            let seen = match fields_after(tag) {
                Fields::None => Fingerprint::ABSENT,
                _ => fingerprint(seed),
            };
            dependencies.push(Dependency::new(relation, NAME.into(), seen));
        }
        let setup = Setup {
            has_own_environment: true,
            has_own_umask: true,
            has_own_flags: true,
            changes: vec![Change {
                name: NAME.into(),
                received: content(1),
                passed_on: content(2),
            }],
        };
        Record {
            status: Status {
                state,
                is_warned: true,
                script: Some(77),
            },
            run: Some(NAME.into()),
            why: vec![NAME.into(), b"x".to_vec()],
            argument: Some(NAME.into()),
            timing: Some(Timing {
                took: 5,
                ended: 1 << 60,
            }),
            stamp: Some(content(3)),
            outputs: vec![Output {
                name: NAME.into(),
                built: Some(fingerprint(4)),
                former: Some(content(5)),
                is_extra: true,
                has_referent: true,
            }],
            calls: vec![
                Call::default(),
                Call {
                    setup,
                    dependencies,
                },
            ],
            is_always: true,
            variables: vec![Variable {
                name: NAME.into(),
                value: content(6),
            }],
            maker: Some(NAME.into()),
        }
    }

    #[test]
    fn every_line_and_state_round_trips() {
        let folder = Folder::for_test("/p");
        for (state, _) in STATES {
            let written = sample(state);
            let (text, signature) = encode(&written);
            let (read, read_signature) = parse(&text, folder).unwrap();
            assert_eq!((read.status, read_signature), (written.status, signature));
            assert_eq!(
                (&read.outputs, read.timing),
                (&written.outputs, written.timing)
            );
            assert_eq!(read.calls[1].setup, written.calls[1].setup);
            for (a, b) in read.dependencies().zip(written.dependencies()) {
                assert_eq!((a.relation, &a.name, a.seen), (b.relation, &b.name, b.seen));
            }
            assert_eq!(encode(&read).0, text);
        }
    }

    #[test]
    fn every_truncation_is_detected() {
        let folder = Folder::for_test("/p");
        let (text, _) = encode(&sample(State::Done));
        for length in 0..text.len() {
            assert_eq!(
                parse(&text[..length], folder).err(),
                Some(ParseError::Unreadable),
                "{length}"
            );
        }
    }

    #[test]
    fn damage_never_changes_the_meaning() {
        let folder = Folder::for_test("/p");
        let (text, expected) = encode(&sample(State::Failed));
        let mut random = Random::seeded(3);
        for _ in 0..20_000 {
            if let Ok((record, _)) = parse(&random.mutate(&text), folder) {
                assert_eq!(encode(&record).1, expected);
            }
        }
    }

    #[test]
    fn new_stat_data_changes_neither_the_length_nor_the_signature() {
        let mut record = sample(State::Done);
        let (text, signature) = encode(&record);
        let newer = Fingerprint {
            stat: Stat::default(),
            is_settled: false,
            ..fingerprint(0)
        };
        record.calls[1].dependencies[0] = Dependency::new(Relation::Source, NAME.into(), newer);
        let (new_text, new_signature) = encode(&record);
        assert_ne!(new_text, text);
        assert_eq!((new_text.len(), new_signature), (text.len(), signature));
    }

    #[test]
    fn other_formats_are_told_apart() {
        let error = |text: &[u8]| parse(text, Folder::for_test("/p")).err();
        assert_eq!(
            error(b"tinyredo 3\nwhatever"),
            Some(ParseError::NewerFormat(3))
        );
        assert_eq!(error(b"GOREDO\x01\x02"), Some(ParseError::Unreadable));
    }
}
