//! Text held as bytes, since file names and variables need not be UTF-8.

use std::fmt;
use std::str::FromStr;

/// What stands before the first `separator`, and after it.
pub fn split_once(bytes: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = bytes.iter().position(|&byte| byte == separator)?;
    Some((&bytes[..at], &bytes[at + 1..]))
}

/// The lines of a text, without their LF or CRLF ends.
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| byte == b'\n')
        .map(|line| line.strip_suffix(b"\r").unwrap_or(line))
}

/// What stands between the spaces, tabs and line ends.
pub fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let pieces = text.split(u8::is_ascii_whitespace);
    pieces.filter(|piece| !piece.is_empty())
}

/// `bytes` with `new` in place of each `old`.
pub fn replace(bytes: &[u8], old: u8, new: &[u8]) -> Vec<u8> {
    let pieces: Vec<&[u8]> = bytes.split(|&byte| byte == old).collect();
    pieces.join(new)
}

/// The value of plain decimal digits, with no sign.
pub fn number<T: FromStr>(digits: &[u8]) -> Option<T> {
    if !digits.iter().all(u8::is_ascii_digit) {
        return None;
    }
    std::str::from_utf8(digits).ok()?.parse().ok()
}

/// The value of a number such as `2` or `2.5`, in hundredths. Further decimals are dropped.
pub fn hundredths(decimal: &[u8]) -> Option<u32> {
    let (whole, fraction) = split_once(decimal, b'.').unwrap_or((decimal, b""));
    if (whole.is_empty() && fraction.is_empty()) || !fraction.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let digits = [whole, fraction, b"00"].concat();
    number(&digits[..whole.len() + 2])
}

/// A file's text without its UTF-8 byte-order mark, or a complaint if it is UTF-16.
pub fn without_byte_order_mark(bytes: &[u8]) -> Result<&[u8], &'static str> {
    match bytes {
        [0xff, 0xfe, ..]
        | [0xfe, 0xff, ..]
        | [1..=0x7e, 0, 1..=0x7e, 0, ..]
        | [0, 1..=0x7e, 0, 1..=0x7e, ..] => Err("is saved as UTF-16; save it as UTF-8"),
        _ => Ok(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes)),
    }
}

/// Displays bytes with control characters, and whatever is not UTF-8, escaped.
pub struct Printable<'a>(pub &'a [u8]);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut rest = self.0;
        while let Some(&first) = rest.first() {
            if let Some(character) = printable_character(rest) {
                formatter.write_str(character)?;
                rest = &rest[character.len()..];
                continue;
            }
            match first {
                b'\n' => formatter.write_str("\\n")?,
                b'\r' => formatter.write_str("\\r")?,
                _ => write!(formatter, "\\x{first:02x}")?,
            }
            rest = &rest[1..];
        }
        Ok(())
    }
}

/// The UTF-8 character that `bytes` begins with, unless it is a control character.
fn printable_character(bytes: &[u8]) -> Option<&str> {
    if matches!(bytes, [0..=0x1f | 0x7f, ..] | [0xc2, 0x80..=0x9f, ..]) {
        return None;
    }
    let length = bytes.first()?.leading_ones().max(1) as usize;
    std::str::from_utf8(bytes.get(..length)?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_safe_to_print() {
        assert_eq!(
            Printable(b"a\n\x1b[0m\xff\xc3\xa9\xc2\x9b\r").to_string(),
            "a\\n\\x1b[0m\\xff\u{e9}\\xc2\\x9b\\r"
        );
    }

    #[test]
    fn decimals() {
        for (text, value) in [
            ("2", 200),
            ("2.5", 250),
            (".25", 25),
            ("0.019", 1),
            ("3.", 300),
        ] {
            assert_eq!(hundredths(text.as_bytes()), Some(value), "{text}");
        }
        for text in ["", ".", "-1", "1.2.3", "1.00x", "1,5", "99999999999"] {
            assert_eq!(hundredths(text.as_bytes()), None, "{text}");
        }
    }
}
