//! A record as text: the only code that reads or writes it. `redo.1` describes the format.
//!
//! The lines of the sources come last. All before them is the head, which ends with a summary of
//! them and can be read alone.
//!
//! The status line and the stat fields have fixed widths, so both can be rewritten in place. The
//! checksum makes any damage mean "build again". It leaves the stat fields out: they only ever
//! spare a hash, so any process may refresh them with no lock and no sync.

use super::fingerprint::{Content, Fingerprint, Kind, Stat};
use super::record::{
    Call, Change, Dependency, Output, Record, Relation, Setup, Sources, State, Status, Summary,
    Timing, Variable,
};
use crate::base::{checksum, text};

const FIRST_WORD: &[u8] = b"tinyredo ";
const FIRST_LINE: &[u8] = b"tinyredo 2\n";
pub const LAST_LINE: &[u8] = b"end\n";
pub const STATUS_OFFSET: usize = FIRST_LINE.len();
pub const BODY_OFFSET: usize = STATUS_OFFSET + "imported - 00000000 0123456789abcdef\n".len();
/// In format 2 the next line is this tag, and where the head ends.
const HEAD_TAG: &[u8] = b"head ";
const HEAD_LINE_END: usize = BODY_OFFSET + HEAD_TAG.len() + 8 + 1;
const SUMMARY_TAG: &[u8] = b"sources ";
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

fn tag_of(relation: Relation) -> &'static [u8] {
    match relation {
        Relation::Source => b"src",
        Relation::Target => b"tgt",
        Relation::Rule => b"rule",
        Relation::Watched => b"see",
        Relation::Absent => b"new",
        Relation::Late => b"late",
        Relation::Intermediate => b"own",
    }
}

fn relation_of(tag: &[u8]) -> Option<Relation> {
    Some(match tag {
        b"src" => Relation::Source,
        b"tgt" => Relation::Target,
        b"rule" => Relation::Rule,
        b"see" => Relation::Watched,
        b"new" => Relation::Absent,
        b"late" => Relation::Late,
        b"own" => Relation::Intermediate,
        _ => return None,
    })
}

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

/// The record's text, in format 2. If its sources are only summarised, that is its head.
pub fn encode(record: &Record) -> (Vec<u8>, Signature) {
    let mut head = Writer::default();
    head.bytes.extend_from_slice(FIRST_LINE);
    head.bytes.resize(HEAD_LINE_END, b' ');
    head.head(record);
    let mut tail = Writer::default();
    match &record.sources {
        Sources::Summarised(summary) => head.summary(summary),
        Sources::Listed(sources) => {
            for source in sources {
                tail.dependency(source);
            }
            tail.bytes.extend_from_slice(LAST_LINE);
            if !sources.is_empty() {
                head.summary(&summarise(sources, tail.checksum));
            }
        }
    }
    let signature = Signature {
        format: Format::Two,
        status: record.status,
        body_checksum: head.checksum,
    };
    let mut fixed_lines = [&signature.status_line(), HEAD_TAG].concat();
    push_hex(&mut fixed_lines, head.bytes.len() as u64, 8);
    fixed_lines.push(b'\n');
    head.bytes[STATUS_OFFSET..HEAD_LINE_END].copy_from_slice(&fixed_lines);
    head.bytes.append(&mut tail.bytes);
    (head.bytes, signature)
}

fn summarise(sources: &[Dependency], lines_checksum: u64) -> Summary {
    let mut summary = Summary {
        names: Vec::new(),
        stat_checksum: Some(0),
        lines_checksum,
    };
    for Dependency { name, seen, .. } in sources {
        for &byte in name {
            match byte {
                b' ' => summary.names.extend_from_slice(b"\\s"),
                _ => push_escaped(&mut summary.names, &[byte]),
            }
        }
        summary.names.push(b' ');
        // A tree's stat data is not what one `lstat` gives.
        let so_far = summary
            .stat_checksum
            .filter(|_| seen.is_settled && seen.kind() != Kind::Tree);
        summary.stat_checksum = so_far.map(|sum| checksum::of_pair(sum, seen.stat.checksum()));
    }
    summary.names.pop();
    summary
}

#[derive(Default)]
struct Writer {
    bytes: Vec<u8>,
    checksum: u64,
}

impl Writer {
    fn head(&mut self, record: &Record) {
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
        if let Some(folder) = &record.built_in {
            self.text(b"in", folder);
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
        self.line(
            tag_of(dependency.relation),
            &dependency.seen,
            &dependency.name,
        );
    }

    /// `sources STAT-CHECKSUM LINES-CHECKSUM NAME...`
    fn summary(&mut self, summary: &Summary) {
        let bytes = &mut self.bytes;
        bytes.extend_from_slice(SUMMARY_TAG);
        bytes.push(if summary.stat_checksum.is_some() {
            b'='
        } else {
            b'?'
        });
        push_hex(bytes, summary.stat_checksum.unwrap_or(0), 16);
        bytes.push(b' ');
        let text_start = bytes.len();
        push_hex(bytes, summary.lines_checksum, 16);
        bytes.push(b' ');
        bytes.extend_from_slice(&summary.names);
        let sum = line_checksum(SUMMARY_TAG, &bytes[text_start..]);
        self.checksum = checksum::of_pair(sum, self.checksum);
        bytes.push(b'\n');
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
    digits.iter().fold(0, |number, &digit| {
        number << 4 | u64::from(digit_value(digit))
    })
}

fn digit_value(digit: u8) -> u8 {
    // In ASCII, a digit's low four bits are its value. A letter has bit 6 set, and needs 9 more.
    (digit & 15) + 9 * (digit >> 6)
}

/// The bytes that twice as many digits stand for.
fn bytes_from_hex<const N: usize>(digits: &[u8]) -> [u8; N] {
    let digits = &digits[..2 * N];
    std::array::from_fn(|at| digit_value(digits[2 * at]) << 4 | digit_value(digits[2 * at + 1]))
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
    if !text.contains(&b'\\') {
        return text.to_vec();
    }
    let mut plain = Vec::with_capacity(text.len());
    let mut rest = text.iter();
    while let Some(&byte) = rest.next() {
        plain.push(
            match (byte, if byte == b'\\' { rest.next() } else { None }) {
                (_, Some(b'n')) => b'\n',
                (_, Some(b's')) => b' ',
                (plain, _) => plain,
            },
        );
    }
    plain
}

#[derive(Debug, PartialEq, Eq)]
pub enum ParseError {
    /// The text is damaged, or is another redo's.
    Unreadable,
    NewerFormat(u32),
}

/// How much of a record's text is its head, if that can be told from its `start`.
pub fn head_length(start: &[u8]) -> Option<usize> {
    let line = start
        .get(BODY_OFFSET..HEAD_LINE_END)
        .filter(|_| start.starts_with(FIRST_LINE))?;
    Some(from_hex(line.strip_prefix(HEAD_TAG)?.strip_suffix(b"\n")?) as usize)
}

/// How much of a record to read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    Whole,
    /// The sources are left summarised. Format 1 has no head, and is read whole.
    Head,
}

/// Reads a record in either format.
pub fn parse(bytes: &[u8], extent: Extent) -> Result<(Record, Signature), ParseError> {
    let first_line = text::split_once(bytes, b'\n').map(|(line, _)| line);
    let parsed = match first_line.and_then(|line| text::number(line.strip_prefix(FIRST_WORD)?)) {
        Some(1) => parse_format_1(bytes),
        Some(2) => parse_format_2(bytes, extent),
        Some(number) if number > 2 => return Err(ParseError::NewerFormat(number)),
        _ => None,
    };
    parsed.ok_or(ParseError::Unreadable)
}

fn parse_format_1(bytes: &[u8]) -> Option<(Record, Signature)> {
    let mut reader = Reader::new();
    reader.lines(bytes.get(BODY_OFFSET..)?.strip_suffix(LAST_LINE)?)?;
    reader.finish(Format::One, bytes)
}

fn parse_format_2(bytes: &[u8], extent: Extent) -> Option<(Record, Signature)> {
    let head_length = head_length(bytes)?;
    let mut reader = Reader::new();
    reader.lines(bytes.get(HEAD_LINE_END..head_length)?)?;
    let (mut record, signature) = reader.finish(Format::Two, bytes)?;
    if extent == Extent::Whole {
        let mut tail = Reader::new();
        tail.lines(bytes[head_length..].strip_suffix(LAST_LINE)?)?;
        let expected = match &record.sources {
            Sources::Summarised(summary) => summary.lines_checksum,
            Sources::Listed(_) => 0,
        };
        record.sources = Some(tail.record.sources).filter(|_| tail.checksum == expected)?;
    }
    Some((record, signature))
}

/// Its functions return `None` if the text makes no sense.
struct Reader {
    record: Record,
    checksum: u64,
}

impl Reader {
    fn new() -> Reader {
        Reader {
            record: Record {
                calls: vec![Call::default()],
                ..Record::default()
            },
            checksum: 0,
        }
    }

    fn lines(&mut self, mut rest: &[u8]) -> Option<()> {
        while !rest.is_empty() {
            if let Some(summary) = rest.strip_prefix(SUMMARY_TAG) {
                return self.summary(summary.strip_suffix(b"\n")?);
            }
            let line = Line::parse(rest)?;
            self.checksum = checksum::of_pair(line.checksum, self.checksum);
            rest = &rest[line.length..];
            add_line(&mut self.record, line)?;
        }
        Some(())
    }

    /// The head's last line, after its tag.
    fn summary(&mut self, line: &[u8]) -> Option<()> {
        let (stat_field, text) = text::split_once(line, b' ')?;
        let (lines_checksum, names) = text::split_once(text, b' ')?;
        self.checksum = checksum::of_pair(line_checksum(SUMMARY_TAG, text), self.checksum);
        self.record.sources = Sources::Summarised(Summary {
            names: names.to_vec(),
            stat_checksum: stat_field.strip_prefix(b"=").map(from_hex),
            lines_checksum: from_hex(lines_checksum),
        });
        Some(())
    }

    /// Reads the status line of the record's `bytes`, and holds its checksum against the lines.
    fn finish(mut self, format: Format, bytes: &[u8]) -> Option<(Record, Signature)> {
        let line = bytes.get(STATUS_OFFSET..BODY_OFFSET)?;
        let (state, _) = STATES
            .into_iter()
            .find(|(_, word)| line.starts_with(word))?;
        let script = Some(from_hex(&line[11..19]) as i32).filter(|&pid| pid != 0);
        self.record.status = Status {
            state,
            is_warned: line[9] == b'w',
            script,
        };
        let signature = Signature {
            format,
            status: self.record.status,
            body_checksum: self.checksum,
        };
        (signature.status_line() == line).then_some((self.record, signature))
    }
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
                inode: u64::from_be_bytes(bytes_from_hex(&field[14..])),
                mtime: i64::from_be_bytes(bytes_from_hex(&field[31..])),
                ctime: i64::from_be_bytes(bytes_from_hex(&field[48..])),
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
    Some(Content {
        kind: Kind::from_letter(field[0])?,
        hash: bytes_from_hex(&field[1..]),
    })
}

fn add_line(record: &mut Record, line: Line) -> Option<()> {
    let Line {
        tag,
        fingerprint,
        text,
        ..
    } = line;
    let content = fingerprint.content;
    if let Some(relation) = relation_of(tag) {
        let list = match (relation, &mut record.sources) {
            (Relation::Source, Sources::Listed(sources)) => sources,
            _ => &mut record.calls.last_mut()?.dependencies,
        };
        list.push(Dependency {
            relation,
            name: text,
            seen: fingerprint,
        });
        return Some(());
    }
    match tag {
        b"in" => record.built_in = Some(text),
        b"twin" => record.twins.push(text),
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
        for (seed, tag) in (0..).zip("src tgt rule see new late own".split(' ')) {
            let relation = relation_of(tag.as_bytes()).unwrap();
            let seen = match fields_after(tag.as_bytes()) {
                Fields::None => Fingerprint::ABSENT,
                _ => fingerprint(seed),
            };
            dependencies.push(Dependency {
                relation,
                name: NAME.into(),
                seen,
            });
        }
        let sources = Sources::Listed(vec![dependencies.remove(0); 2]);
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
            sources,
            built_in: Some(NAME.into()),
            twins: Vec::new(),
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
        for (state, _) in STATES {
            let written = sample(state);
            let (text, signature) = encode(&written);
            let (read, read_signature) = parse(&text, Extent::Whole).unwrap();
            assert_eq!((read.status, read_signature), (written.status, signature));
            assert_eq!(
                (&read.outputs, read.timing),
                (&written.outputs, written.timing)
            );
            assert_eq!(read.calls[1].setup, written.calls[1].setup);
            assert!(read.dependencies().eq(written.dependencies()));
            assert_eq!(encode(&read).0, text);
        }
    }

    #[test]
    fn the_head_can_be_read_and_written_alone() {
        let (text, signature) = encode(&sample(State::Done));
        let head = &text[..head_length(&text).unwrap()];
        let (record, head_signature) = parse(head, Extent::Head).unwrap();
        assert_eq!(
            (head_signature, encode(&record).0.as_slice()),
            (signature, head)
        );
        match record.sources {
            Sources::Summarised(summary) => {
                let names: Vec<_> = summary
                    .names
                    .split(|&byte| byte == b' ')
                    .map(unescape)
                    .collect();
                assert_eq!(names, [NAME, NAME]);
            }
            Sources::Listed(_) => panic!("the head has no lines of sources"),
        }
    }

    #[test]
    fn every_truncation_is_detected() {
        let (text, _) = encode(&sample(State::Done));
        for length in 0..text.len() {
            assert_eq!(
                parse(&text[..length], Extent::Whole).err(),
                Some(ParseError::Unreadable),
                "{length}"
            );
        }
    }

    #[test]
    fn damage_never_changes_the_meaning() {
        let (text, expected) = encode(&sample(State::Failed));
        let mut random = Random::seeded(3);
        for _ in 0..20_000 {
            let damaged = random.mutate(&text);
            for extent in [Extent::Whole, Extent::Head] {
                if let Ok((record, _)) = parse(&damaged, extent) {
                    assert_eq!(encode(&record).1, expected);
                }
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
        record.dependencies_mut().last().unwrap().seen = newer;
        let (new_text, new_signature) = encode(&record);
        assert_ne!(new_text, text);
        assert_eq!((new_text.len(), new_signature), (text.len(), signature));
    }

    #[test]
    fn other_formats_are_told_apart() {
        let error = |text: &[u8]| parse(text, Extent::Whole).err();
        assert_eq!(
            error(b"tinyredo 3\nwhatever"),
            Some(ParseError::NewerFormat(3))
        );
        assert_eq!(error(b"GOREDO\x01\x02"), Some(ParseError::Unreadable));
    }
}
