//! A record as text: the only code that reads or writes it. `docs/redo-dep.5` describes the format.
//!
//! The lines of the sources come last. All before them is the head, which ends with a summary of
//! them and can be read alone.
//!
//! The status line and the stat fields have fixed widths, so both can be rewritten in place. The
//! checksum makes any damage mean "build again". It leaves the stat fields out: they only ever
//! spare a hash, so any process may refresh them with no lock and no sync.

use super::attributes::{Attributes, FileFacts, Usual};
use super::fingerprint::{Content, Fingerprint, Kind};
use super::lines::{self, Reader, Writer};
use super::old_causes;
use super::record::{Call, Change, Decline, Dependency, FailedAhead, Origin, Output, Record};
use super::record::{Relation, Setup, State, Status, Summary, Timing, Variable};
use super::tree::Member;
use crate::base::{checksum, text};

/// The number on a record's first line. One reader takes them all, as they differ only in tags.
/// Format 1 has no head, and knows nothing of `$1`, executable bits, referents, times, or a call's
/// umask and flags. Format 2 knows nothing of a folder's members. Format 3 knows nothing of
/// owners and modes, or of what the scripts above had set.
pub type Format = u32;
pub const FORMAT: Format = 4;

const FIRST_WORD: &[u8] = b"tinyredo ";
const FIRST_LINE: &[u8] = b"tinyredo 4\n";
const BOOTSTRAP_LINE: &[u8] = b"bootstrap\n";
pub const LAST_LINE: &[u8] = b"end\n";
pub const STATUS_OFFSET: usize = FIRST_LINE.len();
pub const BODY_OFFSET: usize = STATUS_OFFSET + "imported - 00000000 0123456789abcdef\n".len();
const HEAD_LINE_END: usize = BODY_OFFSET + "head 01234567\n".len();
const SUMMARY_TAG: &[u8] = b"sources ";
/// The text of a line that has nothing more to say.
const NO_TEXT: &[u8] = b"-";

const STATES: [(State, &str); 6] = [
    (State::Done, "done    "),
    (State::Failed, "failed  "),
    (State::Stopped, "stopped "),
    (State::Started, "started "),
    (State::Imported, "imported"),
    (State::Forgotten, "source  "),
];

const RELATIONS: [(Relation, &str); 7] = [
    (Relation::Source, "src"),
    (Relation::Target, "tgt"),
    (Relation::Rule, "rule"),
    (Relation::Member, "mem"),
    (Relation::Watched, "see"),
    (Relation::Listing, "list"),
    (Relation::Absent, "new"),
];

pub fn tag_of(relation: Relation) -> &'static str {
    let row = RELATIONS.iter().find(|row| row.0 == relation);
    row.map_or("", |row| row.1)
}

pub fn relation_of(tag: &[u8]) -> Option<Relation> {
    let row = RELATIONS.iter().find(|row| row.1.as_bytes() == tag);
    row.map(|row| row.0)
}

/// Whether a line has a content between its tag and its text, and whether stat data follows that.
fn has_stat(tag: &[u8]) -> bool {
    let is_dependency = matches!(tag, b"src" | b"tgt" | b"rule" | b"mem" | b"see" | b"list");
    is_dependency || matches!(tag, b"out" | b"part" | b"late" | b"own")
}

fn has_content(tag: &[u8]) -> bool {
    has_stat(tag)
        || matches!(tag, b"stamp" | b"mark" | b"was" | b"had")
        || matches!(tag, b"unclaimed" | b"ignored" | b"by")
        || matches!(tag, b"env" | b"above" | b"got" | b"set")
}

/// Tells any two records apart that differ in more than stat data.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Signature {
    pub format: Format,
    pub status: Status,
    body_checksum: u64,
}

impl Signature {
    fn new(format: Format, record: &Record, body_checksum: u64) -> Signature {
        Signature {
            format,
            status: record.status,
            body_checksum,
        }
    }

    pub fn status_line(&self) -> Vec<u8> {
        let mut line = Writer::default();
        let state = STATES.iter().find(|row| row.0 == self.status.state);
        line.tag(state.map_or("", |row| row.1));
        line.tag(if self.status.is_warned { "w" } else { "-" });
        line.padded(self.status.script.unwrap_or(0) as u64, 8);
        line.padded(checksum::of_bytes(self.body_checksum, &line.bytes), 16);
        line.bytes.pop();
        line.end();
        line.bytes
    }
}

/// Adds a line to a checksum, by its parts before and after any stat data.
fn add_to_checksum(sum: &mut u64, before_stat: &[u8], after_stat: &[u8]) {
    let of_line = checksum::of_bytes(checksum::of_bytes(0, before_stat), after_stat);
    *sum = checksum::of_pair(of_line, *sum);
}

/// The record's text. If its sources are only summarised, that is its head.
pub fn encode(record: &Record) -> (Vec<u8>, Signature) {
    let mut head = Section::default();
    head.lines.bytes.resize(HEAD_LINE_END, b' ');
    head.about_the_build(record);
    for output in &record.outputs {
        head.output(output);
    }
    for (index, call) in record.calls.iter().enumerate() {
        if index > 0 {
            head.setup(&call.setup);
        }
        head.dependencies(&call.dependencies);
    }
    let mut tail = Section::default();
    if let Some(summary) = &record.summary {
        head.summary(summary);
    } else {
        tail.lines.bytes.reserve(160 * record.sources.len());
        tail.dependencies(&record.sources);
        tail.lines.bytes.extend_from_slice(LAST_LINE);
        if !record.sources.is_empty() {
            head.summary(&summarise(&record.sources, tail.checksum));
        }
    }

    let signature = Signature::new(FORMAT, record, head.checksum);
    let mut text = head.lines.bytes;
    let length = format!("head {:08x}\n", text.len());
    let fixed = [FIRST_LINE, &signature.status_line(), length.as_bytes()].concat();
    text[..HEAD_LINE_END].copy_from_slice(&fixed);
    text.append(&mut tail.lines.bytes);
    (text, signature)
}

fn summarise(sources: &[Dependency], lines_checksum: u64) -> Summary {
    let mut names = Writer::default();
    let mut sum: u64 = 0;
    for source in sources {
        names.word(&source.name);
        sum = checksum::of_pair(sum, source.seen.stat.checksum());
    }
    names.bytes.pop();
    let vouches = |source: &Dependency| source.seen.is_settled && source.seen.kind() != Kind::Tree;
    Summary {
        names: names.bytes,
        stat_checksum: sources.iter().all(vouches).then_some(sum),
        lines_checksum,
    }
}

/// The head of a record, or the lines of its sources, as it is written.
#[derive(Default)]
struct Section {
    lines: Writer,
    checksum: u64,
}

impl Section {
    fn about_the_build(&mut self, record: &Record) {
        self.texts("maker", record.maker.as_ref());
        self.texts("run", record.run.as_ref());
        self.texts("why", &record.why);
        self.texts("arg", record.argument.as_ref());
        self.texts("in", record.built_in.as_ref());
        self.texts("wrote", &record.written);
        if let Some(Timing { took, ended }) = record.timing {
            self.text("time", format!("{took:016x} {ended:016x}").as_bytes());
        }
        if let Some(FailedAhead { parent, began }) = &record.failed_ahead {
            let began = format!("{began:x} ");
            self.text("ahead", &[began.as_bytes(), parent].concat());
        }
        if record.is_always {
            self.text("always", NO_TEXT);
        }
        self.content("stamp", record.stamp, NO_TEXT);
        if let Some(Decline { text, has_failed }) = record.decline {
            let tag = if has_failed { "unclaimed" } else { "ignored" };
            self.content(tag, Some(text), NO_TEXT);
        }
        if let Some(origin) = &record.earlier_origin {
            self.content("by", Some(origin.text), &origin.rule);
            self.texts("from", &origin.inputs);
        }
        for variable in &record.variables {
            self.content("env", Some(variable.value), &variable.name);
        }
        for variable in &record.set_above.variables {
            self.content("above", Some(variable.value), &variable.name);
        }
        if let Some(umask) = record.set_above.umask {
            self.text("umask", format!("{umask:x}").as_bytes());
        }
    }

    fn output(&mut self, output: &Output) {
        if let Some(built) = &output.built {
            self.line("out", built, &output.name);
        }
        self.content("was", output.former_content, &output.name);
        self.content("mark", output.stamp, &output.name);
        if output.is_extra {
            self.text("extra", &output.name);
        }
        if output.has_referent {
            self.text("leads", &output.name);
        }
        for member in &output.members {
            self.line("part", &member.fingerprint, &member.name);
            if member.has_referent {
                self.text("reaches", &member.name);
            }
        }
        for member in &output.former_members {
            self.line("had", &member.fingerprint, &member.name);
        }
        if let Some(attributes) = &output.attributes {
            self.text("usual", &attributes.usual.text());
            for exception in attributes.exceptions() {
                self.text("attr", &exception.text());
            }
        }
    }

    fn setup(&mut self, setup: &Setup) {
        self.text("call", &setup_words(setup));
        for change in &setup.changes {
            self.content("got", Some(change.received), &change.name);
            self.content("set", Some(change.passed_on), &change.name);
        }
    }

    fn dependencies(&mut self, dependencies: &[Dependency]) {
        for it in dependencies {
            self.line(tag_of(it.relation), &it.seen, &it.name);
        }
    }

    /// `sources STAT-CHECKSUM LINES-CHECKSUM NAME...`
    fn summary(&mut self, summary: &Summary) {
        let lines = &mut self.lines;
        let mark = summary.stat_checksum.map_or(b'?', |_| b'=');
        lines.bytes.extend(SUMMARY_TAG.iter().chain(&[mark]));
        lines.padded(summary.stat_checksum.unwrap_or(0), 16);
        let start = lines.bytes.len();
        lines.padded(summary.lines_checksum, 16);
        lines.bytes.extend_from_slice(&summary.names);
        add_to_checksum(&mut self.checksum, SUMMARY_TAG, &lines.bytes[start..]);
        lines.end();
    }

    fn text(&mut self, tag: &str, text: &[u8]) {
        self.line(tag, &Fingerprint::ABSENT, text);
    }

    fn texts<'a>(&mut self, tag: &str, texts: impl IntoIterator<Item = &'a Vec<u8>>) {
        for text in texts {
            self.text(tag, text);
        }
    }

    fn content(&mut self, tag: &str, content: Option<Content>, text: &[u8]) {
        if let Some(content) = content {
            self.line(tag, &Fingerprint::of_content(content), text);
        }
    }

    /// Writes a line with as much of `fingerprint` as its tag takes.
    fn line(&mut self, tag: &str, fingerprint: &Fingerprint, text: &[u8]) {
        let lines = &mut self.lines;
        let start = lines.bytes.len();
        lines.tag(tag);
        if has_content(tag.as_bytes()) {
            lines.content(&fingerprint.content, fingerprint.executable);
        }
        let before_stat = start..lines.bytes.len();
        if has_stat(tag.as_bytes()) {
            lines.stat(fingerprint);
        }
        let text_start = lines.bytes.len();
        lines.text(text);
        let text = &lines.bytes[text_start..lines.bytes.len() - 1];
        add_to_checksum(&mut self.checksum, &lines.bytes[before_stat], text);
    }
}

/// What a call has of its own, but for which variables.
pub fn setup_words(setup: &Setup) -> Vec<u8> {
    let rows: [(&[u8], bool); 5] = [
        (b"env", setup.has_own_environment),
        (b"umask", setup.has_own_umask),
        (b"flags", setup.has_own_flags),
        (b"referents", setup.is_for_referents),
        (NO_TEXT, setup.is_plain()),
    ];
    let said = rows.into_iter().filter(|&(_, is_so)| is_so);
    let words: Vec<&[u8]> = said.map(|(word, _)| word).collect();
    words.join(&b' ')
}

pub fn setup_of(words: &[u8]) -> Setup {
    let has = |word: &[u8]| words.split(|&byte| byte == b' ').any(|said| said == word);
    Setup {
        has_own_environment: has(b"env"),
        has_own_umask: has(b"umask"),
        has_own_flags: has(b"flags"),
        is_for_referents: has(b"referents"),
        changes: Vec::new(),
    }
}

/// The format that a record's `bytes` claim.
pub fn format_of(bytes: &[u8]) -> Option<Format> {
    text::number(text::split_once(bytes, b'\n')?.0.strip_prefix(FIRST_WORD)?)
}

/// False if no record begins with `start`. None holds a NUL.
pub fn may_begin_a_record(start: &[u8]) -> bool {
    (start.starts_with(FIRST_WORD) || start.starts_with(BOOTSTRAP_LINE)) && !start.contains(&0)
}

/// How much of a record's text is its head, if that can be told from its `start`.
pub fn head_length(start: &[u8]) -> Option<usize> {
    let line = start.get(BODY_OFFSET..HEAD_LINE_END)?;
    Some(lines::from_hex(line.strip_prefix(b"head ")?.strip_suffix(b"\n")?) as usize)
}

/// How much of a record to read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    Whole,
    /// The sources are left summarised. Format 1 has no head, and is read whole.
    Head,
}

/// `None` if the text is damaged, or is another redo's, or is of a newer format.
pub fn parse(bytes: &[u8], extent: Extent) -> Option<(Record, Signature)> {
    if let Some(lines) = bytes.strip_prefix(BOOTSTRAP_LINE) {
        return parse_bootstrapped(lines);
    }
    let format = format_of(bytes).filter(|format| (1..=FORMAT).contains(format))?;
    let head = match format {
        1 => bytes.get(BODY_OFFSET..)?.strip_suffix(LAST_LINE)?,
        _ => bytes.get(HEAD_LINE_END..head_length(bytes)?)?,
    };
    let mut record = Record::default();
    let body_checksum = read_section(head, &mut record)?;

    let line = &bytes[STATUS_OFFSET..BODY_OFFSET];
    let state = STATES.iter().find(|row| line.starts_with(row.1.as_bytes()));
    record.status = Status {
        state: state?.0,
        is_warned: line[9] == b'w',
        script: Some(lines::from_hex(&line[11..19]) as i32).filter(|&pid| pid != 0),
    };
    let signature = Signature::new(format, &record, body_checksum);
    if signature.status_line() != line {
        return None;
    }
    if let (1..=3, Some(cause)) = (format, record.why.first_mut()) {
        *cause = old_causes::in_words(cause);
    }
    if extent == Extent::Whole && format > 1 {
        let tail = bytes[HEAD_LINE_END + head.len()..].strip_suffix(LAST_LINE)?;
        let expected = record.summary.take().map_or(0, |it| it.lines_checksum);
        let mut sources = Record::default();
        read_section(tail, &mut sources).filter(|&sum| sum == expected)?;
        record.sources = sources.calls.pop()?.dependencies;
    }
    Some((record, signature))
}

/// `bootstrap/do` notes only an extra output's maker, and the hashes of what a script wrote. Those
/// that are no SHA-256 are passed over.
fn parse_bootstrapped(lines: &[u8]) -> Option<(Record, Signature)> {
    let mut known: Vec<&[u8]> = lines.split_inclusive(|&byte| byte == b'\n').collect();
    let has_hash = |line: &[u8]| line.iter().skip(4).position(|&it| it == b' ') == Some(65);
    known.retain(|it| it.starts_with(b"maker ") || (it.starts_with(b"was ") && has_hash(it)));
    let mut record = Record::default();
    let body_checksum = read_section(&known.concat(), &mut record)?;
    record.status = State::Imported.into();
    let signature = Signature::new(0, &record, body_checksum);
    Some((record, signature))
}

/// Adds the lines of `section` to an empty `record`, and returns their checksum.
fn read_section(section: &[u8], record: &mut Record) -> Option<u64> {
    record.calls.push(Call::default());
    let mut sum: u64 = 0;
    let mut reader = Reader::new(section);
    loop {
        let line = reader.rest;
        if let Some(fields) = line.strip_prefix(SUMMARY_TAG) {
            let (of_stats, rest) = text::split_once(fields.strip_suffix(b"\n")?, b' ')?;
            let (of_lines, names) = text::split_once(rest, b' ')?;
            add_to_checksum(&mut sum, SUMMARY_TAG, rest);
            record.summary = Some(Summary {
                names: names.to_vec(),
                stat_checksum: of_stats.strip_prefix(b"=").map(lines::from_hex),
                lines_checksum: lines::from_hex(of_lines),
            });
            return Some(sum);
        }
        let tag = match reader.tag() {
            Some(tag) => tag,
            None => return Some(sum),
        };
        let mut fingerprint = Fingerprint::ABSENT;
        if has_content(tag) {
            fingerprint = reader.content();
        }
        let before_stat = &line[..line.len() - reader.rest.len()];
        if has_stat(tag) {
            reader.add_stat(&mut fingerprint);
        }
        let text = reader.escaped_text();
        add_to_checksum(&mut sum, before_stat, text);
        add_line(record, tag, fingerprint, lines::unescape(text))?;
    }
}

/// `None` if the line makes no sense.
fn add_line(record: &mut Record, tag: &[u8], seen: Fingerprint, name: Vec<u8>) -> Option<()> {
    let (call, output) = (record.calls.last_mut()?, record.outputs.last_mut());
    let value = seen.content;
    if let Some(relation) = relation_of(tag) {
        call.add(relation, name, seen);
        return Some(());
    }
    match tag {
        b"maker" => record.maker = Some(name),
        b"run" => record.run = Some(name),
        b"why" => record.why.push(name),
        b"arg" => record.argument = Some(name),
        b"in" => record.built_in = Some(name),
        b"wrote" => record.written.push(name),
        b"time" => {
            let mut fields = Reader::new(&name);
            let (took, ended) = (fields.number() as i64, fields.number() as i64);
            record.timing = Some(Timing { took, ended });
        }
        b"ahead" => {
            let (began, parent) = text::split_once(&name, b' ')?;
            let (began, parent) = (lines::from_hex(began) as i64, parent.to_vec());
            record.failed_ahead = Some(FailedAhead { parent, began });
        }
        b"always" => record.is_always = true,
        b"stamp" => record.stamp = Some(value),
        b"unclaimed" | b"ignored" => {
            record.decline = Some(Decline {
                text: value,
                has_failed: tag == b"unclaimed",
            })
        }
        b"by" => {
            record.earlier_origin = Some(Origin {
                rule: name,
                text: value,
                inputs: Vec::new(),
            })
        }
        b"from" => record.earlier_origin.as_mut()?.inputs.push(name),
        b"env" => record.variables.push(Variable { name, value }),
        b"above" => record.set_above.variables.push(Variable { name, value }),
        b"umask" => record.set_above.umask = Some(lines::from_hex(&name) as u32),
        b"out" => output_named(record, name)?.built = Some(seen),
        b"was" => output_named(record, name)?.former_content = Some(value),
        b"mark" => output_named(record, name)?.stamp = Some(value),
        b"extra" => output_named(record, name)?.is_extra = true,
        b"leads" => output_named(record, name)?.has_referent = true,
        b"part" => output?.members.push(Member::new(name, seen)),
        b"reaches" => output?.members.last_mut()?.has_referent = true,
        b"had" => output?.former_members.push(Member::new(name, seen)),
        b"usual" => {
            output?.attributes = Some(Attributes {
                usual: Usual::parse(&name),
                files: Vec::new(),
            })
        }
        b"attr" => output?
            .attributes
            .as_mut()?
            .files
            .push(FileFacts::parse(&name)),
        b"call" => record.calls.push(Call::new(setup_of(&name))),
        b"got" => call.setup.changes.push(Change::new(name, value, value)),
        b"set" => call.setup.changes.last_mut()?.passed_on = value,
        // Only older formats have the rest. A file that was written while the script ran was `late`
        // while it left the target out of date, and `own` once it was excused.
        b"twin" => record.twins.push(name),
        b"late" | b"own" => {
            record.written.push(name.clone());
            let unknown = (tag == b"late").then_some(Fingerprint::UNKNOWN);
            call.add(Relation::Watched, name, unknown.unwrap_or(seen));
        }
        _ => return None,
    }
    Some(())
}

/// The lines about one output stand together, so another name begins another output.
fn output_named(record: &mut Record, name: Vec<u8>) -> Option<&mut Output> {
    if record.outputs.last().map(|last| &last.name) != Some(&name) {
        record.outputs.push(Output::default());
        record.outputs.last_mut()?.name = name;
    }
    record.outputs.last_mut()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::tests::Random;
    use crate::files::fingerprint::Stat;
    use crate::files::record::SetAbove;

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
        for (seed, tag) in (0..).zip("src src tgt rule mem see list new".split(' ')) {
            let relation = relation_of(tag.as_bytes()).unwrap();
            let seen = match has_stat(tag.as_bytes()) {
                true => fingerprint(seed),
                false => Fingerprint::ABSENT,
            };
            dependencies.push(Dependency {
                relation,
                name: NAME.into(),
                seen,
            });
        }
        let sources = vec![dependencies.remove(0); 2];
        let setup = Setup {
            has_own_environment: true,
            has_own_umask: true,
            has_own_flags: true,
            is_for_referents: true,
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
                former_content: Some(content(5)),
                is_extra: true,
                has_referent: true,
                stamp: Some(content(7)),
                members: vec![Member {
                    has_referent: true,
                    ..Member::new(NAME.into(), fingerprint(8))
                }],
                attributes: Some(Attributes {
                    usual: Usual::parse(b"1 2 12"),
                    files: vec![FileFacts::parse(&[b"89ed 3 4 5 6 ", NAME].concat())],
                }),
                former_members: vec![Member::new(
                    NAME.into(),
                    Fingerprint::of_content(content(9)),
                )],
            }],
            calls: vec![
                Call::default(),
                Call {
                    setup,
                    dependencies,
                },
            ],
            sources,
            summary: None,
            written: vec![NAME.into()],
            decline: Some(Decline {
                text: content(10),
                has_failed: state == State::Done,
            }),
            earlier_origin: Some(Origin {
                rule: NAME.into(),
                text: content(12),
                inputs: vec![NAME.into()],
            }),
            failed_ahead: Some(FailedAhead {
                parent: NAME.into(),
                began: 11,
            }),
            built_in: Some(NAME.into()),
            twins: Vec::new(),
            is_always: true,
            variables: vec![Variable {
                name: NAME.into(),
                value: content(6),
            }],
            set_above: SetAbove {
                variables: vec![Variable {
                    name: NAME.into(),
                    value: content(13),
                }],
                umask: Some(0o77),
            },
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
        let summary = record.summary.unwrap();
        let names = summary.escaped_names().map(lines::unescape);
        assert!(names.eq([NAME, NAME]));
    }

    #[test]
    fn every_truncation_is_detected() {
        let (text, _) = encode(&sample(State::Done));
        for length in 0..text.len() {
            assert!(parse(&text[..length], Extent::Whole).is_none(), "{length}");
        }
    }

    #[test]
    fn damage_never_changes_the_meaning() {
        let (text, expected) = encode(&sample(State::Failed));
        let mut random = Random(3);
        for _ in 0..20_000 {
            let damaged = random.mutate(&text);
            for extent in [Extent::Whole, Extent::Head] {
                if let Some((record, _)) = parse(&damaged, extent) {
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
        assert_eq!(format_of(FIRST_LINE), Some(FORMAT));
        assert_eq!(format_of(b"tinyredo 5\nwhatever"), Some(5));
        assert_eq!(format_of(b"GOREDO\x01\x02"), None);
    }
}
