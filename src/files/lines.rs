//! The lines of text that records and the run's own files are made of: `TAG FIELD... TEXT`.
//!
//! Numbers are hexadecimal. In a name a newline is `\n` and a backslash is doubled, and unless it
//! ends its line a space is `\s`.
//!
//! Reading never fails: damaged text gives some other value. That does no harm, since a checksum
//! guards all of a record but its stat data, and wrong stat data matches no file.

use super::fingerprint::{Content, Fingerprint, Imprint, Kind, Stat};
use super::node::Node;
use crate::base::{checksum, path, text};
use std::path::{Path, PathBuf};

/// The digits of a `u64`, of a file's size, and of a hash.
const DIGITS: usize = 16;
const SIZE_DIGITS: usize = 12;
const HASH_DIGITS: usize = 64;

// Stat data is a mark, and then four numbers, each with a space after it.
const SIZE_AT: usize = 1;
const INODE_AT: usize = SIZE_AT + SIZE_DIGITS + 1;
const MTIME_AT: usize = INODE_AT + DIGITS + 1;
const CTIME_AT: usize = MTIME_AT + DIGITS + 1;
const STAT_LENGTH: usize = CTIME_AT + DIGITS + 1;

/// Adds fields, each with a space after it, until `text` ends the line.
#[derive(Default)]
pub struct Writer {
    pub bytes: Vec<u8>,
}

impl Writer {
    pub fn tag(&mut self, tag: &str) -> &mut Writer {
        self.bytes.extend_from_slice(tag.as_bytes());
        self.space()
    }

    pub fn word(&mut self, word: &[u8]) -> &mut Writer {
        push_escaped(&mut self.bytes, word, b"\\s");
        self.space()
    }

    pub fn number(&mut self, number: u64) -> &mut Writer {
        let width = DIGITS - (number | 1).leading_zeros() as usize / 4;
        self.padded(number, width)
    }

    pub fn padded(&mut self, number: u64, width: usize) -> &mut Writer {
        self.bytes.extend_from_slice(&hex(number)[DIGITS - width..]);
        self.space()
    }

    pub fn flag(&mut self, is_set: bool) -> &mut Writer {
        self.number(is_set.into())
    }

    /// A kind's letter and a hash, and after a `+` any executable bits.
    pub fn content(&mut self, content: &Content, executable: u64) -> &mut Writer {
        self.bytes.push(content.kind as u8);
        push_hash(&mut self.bytes, content);
        if executable == 0 {
            return self.space();
        }
        self.bytes.push(b'+');
        self.number(executable)
    }

    /// It has a fixed width, so that it can be rewritten in place.
    pub fn stat(&mut self, fingerprint: &Fingerprint) -> &mut Writer {
        let stat = &fingerprint.stat;
        self.bytes
            .push(if fingerprint.is_settled { b'=' } else { b'?' });
        self.padded(stat.size, SIZE_DIGITS)
            .padded(stat.inode, DIGITS);
        self.padded(stat.mtime as u64, DIGITS);
        self.padded(stat.ctime as u64, DIGITS)
    }

    pub fn fingerprint(&mut self, fingerprint: &Fingerprint) -> &mut Writer {
        self.content(&fingerprint.content, fingerprint.executable);
        self.stat(fingerprint)
    }

    pub fn optional(&mut self, content: Option<Content>) -> &mut Writer {
        match content {
            Some(content) => self.flag(true).content(&content, 0),
            None => self.flag(false),
        }
    }

    pub fn imprint(&mut self, imprint: Imprint) -> &mut Writer {
        self.optional(imprint.stamp).number(imprint.edition)
    }

    pub fn path(&mut self, at: &Path) {
        self.text(path::bytes(at));
    }

    pub fn text(&mut self, text: &[u8]) {
        push_escaped(&mut self.bytes, text, b" ");
        self.bytes.push(b'\n');
    }

    pub fn end(&mut self) {
        self.text(b"");
    }

    fn space(&mut self) -> &mut Writer {
        self.bytes.push(b' ');
        self
    }
}

/// Takes fields in the order in which a `Writer` added them.
pub struct Reader<'a> {
    pub rest: &'a [u8],
    is_in_line: bool,
}

impl<'a> Reader<'a> {
    pub fn new(rest: &'a [u8]) -> Reader<'a> {
        Reader {
            rest,
            is_in_line: false,
        }
    }

    /// Goes on to the next line, if there is one.
    pub fn tag(&mut self) -> Option<&'a [u8]> {
        if self.is_in_line {
            self.until(b'\n');
        }
        self.is_in_line = true;
        if self.rest.is_empty() {
            return None;
        }
        Some(self.until(b' '))
    }

    pub fn word(&mut self) -> Vec<u8> {
        unescape(self.until(b' '))
    }

    pub fn number(&mut self) -> u64 {
        from_hex(self.until(b' '))
    }

    pub fn flag(&mut self) -> bool {
        self.number() != 0
    }

    /// A fingerprint with no stat data.
    pub fn content(&mut self) -> Fingerprint {
        let field: [u8; 1 + HASH_DIGITS] = self.take();
        let mut content = Content::UNKNOWN;
        content.kind = Kind::from_letter(field[0]);
        for (bytes, digits) in content.hash.chunks_mut(8).zip(field[1..].chunks(DIGITS)) {
            bytes.copy_from_slice(&from_16_digits(digits).to_be_bytes());
        }
        let mut fingerprint = Fingerprint::of_content(content);
        fingerprint.executable = from_hex(self.until(b' ').get(1..).unwrap_or_default());
        fingerprint
    }

    pub fn add_stat(&mut self, fingerprint: &mut Fingerprint) {
        let field: [u8; STAT_LENGTH] = self.take();
        fingerprint.is_settled = field[0] == b'=';
        fingerprint.stat = Stat {
            size: from_hex(&field[SIZE_AT..][..SIZE_DIGITS]),
            inode: from_16_digits(&field[INODE_AT..]),
            mtime: from_16_digits(&field[MTIME_AT..]) as i64,
            ctime: from_16_digits(&field[CTIME_AT..]) as i64,
        };
    }

    pub fn fingerprint(&mut self) -> Fingerprint {
        let mut fingerprint = self.content();
        self.add_stat(&mut fingerprint);
        fingerprint
    }

    pub fn optional(&mut self) -> Option<Content> {
        let has_stamp = self.flag();
        if !has_stamp {
            return None;
        }
        Some(self.content().content)
    }

    pub fn imprint(&mut self) -> Imprint {
        Imprint {
            stamp: self.optional(),
            edition: self.number(),
        }
    }

    pub fn node(&mut self) -> Node {
        Node::at(&self.path())
    }

    /// The rest of the line, as it stands.
    pub fn escaped_text(&mut self) -> &'a [u8] {
        self.is_in_line = false;
        self.until(b'\n')
    }

    pub fn text(&mut self) -> Vec<u8> {
        unescape(self.escaped_text())
    }

    pub fn path(&mut self) -> PathBuf {
        path::owned(self.text())
    }

    fn until(&mut self, end: u8) -> &'a [u8] {
        let (field, rest) = text::split_once(self.rest, end).unwrap_or((self.rest, b""));
        self.rest = rest;
        field
    }

    fn take<const N: usize>(&mut self) -> [u8; N] {
        let (field, rest) = self.rest.split_at(N.min(self.rest.len()));
        self.rest = rest;
        field.try_into().unwrap_or([0; N])
    }
}

/// Each byte of a word is 1.
const ONES: u64 = u64::MAX / 255;

/// Sixteen digits. Records are mostly these, so they are made and read eight at a time.
///
/// After a `touch` of a header that every object reads, a run takes 2.1 times the instructions with
/// `write!` and `from_str_radix`, and about 1.15 times with a loop over the digits.
fn hex(number: u64) -> [u8; DIGITS] {
    let eight_digits = |half: u64| {
        // Spread the eight values out, one to a byte.
        let values = (half | half << 16) & 0x0000_ffff_0000_ffff;
        let values = (values | values << 8) & 0x00ff_00ff_00ff_00ff;
        let values = (values | values << 4) & (15 * ONES);
        let is_letter = ((values + 6 * ONES) >> 4) & ONES;
        u128::from(values + u64::from(b'0') * ONES + u64::from(b'a' - b'9' - 1) * is_letter)
    };
    (eight_digits(number >> 32) << 64 | eight_digits(number & 0xffff_ffff)).to_be_bytes()
}

/// The reverse, of the digits that `digits` begins with.
fn from_16_digits(digits: &[u8]) -> u64 {
    let half = |digits: &[u8]| {
        let digits = checksum::word(digits).swap_bytes();
        // A digit's low four bits are its value. A letter has bit 6 set, and needs 9 more.
        let values = (digits & (15 * ONES)) + 9 * ((digits >> 6) & ONES);
        let values = (values | values >> 4) & 0x00ff_00ff_00ff_00ff;
        let values = (values | values >> 8) & 0x0000_ffff_0000_ffff;
        (values | values >> 16) & 0xffff_ffff
    };
    half(digits) << 32 | half(&digits[8..])
}

pub fn from_hex(digits: &[u8]) -> u64 {
    let value = |digit: u8| u64::from((digit & 15) + 9 * (digit >> 6));
    digits.iter().fold(0, |sum, &digit| sum << 4 | value(digit))
}

pub fn push_hash(bytes: &mut Vec<u8>, content: &Content) {
    for word in content.hash.chunks_exact(8) {
        bytes.extend_from_slice(&hex(checksum::word(word).swap_bytes()));
    }
}

/// `space` is what stands for one.
pub fn push_escaped(bytes: &mut Vec<u8>, text: &[u8], space: &[u8]) {
    if !text.iter().any(|byte| matches!(byte, b'\n' | b'\\' | b' ')) {
        return bytes.extend_from_slice(text);
    }
    for &byte in text {
        match byte {
            b'\n' => bytes.extend_from_slice(b"\\n"),
            b'\\' => bytes.extend_from_slice(b"\\\\"),
            b' ' => bytes.extend_from_slice(space),
            _ => bytes.push(byte),
        }
    }
}

pub fn unescape(text: &[u8]) -> Vec<u8> {
    if !text.contains(&b'\\') {
        return text.to_vec();
    }
    let mut plain: Vec<u8> = Vec::with_capacity(text.len());
    let mut rest = text.iter();
    while let Some(&byte) = rest.next() {
        let escaped = if byte == b'\\' { rest.next() } else { None };
        plain.push(match escaped {
            Some(b'n') => b'\n',
            Some(b's') => b' ',
            _ => byte,
        });
    }
    plain
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_those_of_std() {
        for seed in 0..10_000 {
            let number = checksum::of_pair(seed, 0) >> (seed % 64);
            assert_eq!(hex(number), format!("{number:016x}").as_bytes());
            assert_eq!(from_16_digits(&hex(number)), number);
            assert_eq!(from_hex(format!("{number:x}").as_bytes()), number);
        }
    }

    #[test]
    fn any_name_comes_back_and_unread_fields_are_skipped() {
        let name = b"a b\n\\n\xff\r";
        let mut writer = Writer::default();
        writer.tag("skipped").number(7).text(name);
        writer.tag("read").word(name).word(b"").number(0).text(name);
        let mut reader = Reader::new(&writer.bytes);
        assert_eq!(reader.tag(), Some(&b"skipped"[..]));
        assert_eq!(reader.tag(), Some(&b"read"[..]));
        assert_eq!((reader.word(), reader.word()), (name.to_vec(), vec![]));
        assert_eq!((reader.number(), reader.text()), (0, name.to_vec()));
        assert_eq!(reader.tag(), None);
    }
}
