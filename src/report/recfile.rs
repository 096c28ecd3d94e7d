//! Writing GNU recfiles, and reading the simple ones that redos write.

use crate::base::path;

#[derive(Default)]
pub struct Recfile(pub Vec<u8>);

impl Recfile {
    pub fn show(&mut self, name: &str, value: &dyn std::fmt::Display) {
        self.field(name, format!("{value}").as_bytes());
    }

    pub fn field(&mut self, name: &str, value: &[u8]) {
        self.0.extend_from_slice(name.as_bytes());
        for (index, line) in value.split(|&byte| byte == b'\n').enumerate() {
            self.0
                .extend_from_slice(if index == 0 { b": " } else { b"+ " });
            // recutils takes the byte 0xff for the end of the file.
            line.iter().for_each(|&byte| {
                if byte == 0xff {
                    self.0.extend_from_slice(b"\\xff")
                } else {
                    self.0.push(byte)
                }
            });
            // A backslash at the very end would join the next line.
            self.0
                .extend_from_slice(if line.ends_with(b"\\") { b" \n" } else { b"\n" });
        }
    }

    pub fn next_record(&mut self) {
        self.0.push(b'\n');
    }
}

/// Each field's name and the first line of its value.
pub fn fields(text: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let lines = text
        .split(|&byte| byte == b'\n')
        .map(|line| line.strip_suffix(b"\r").unwrap_or(line));
    let pairs = lines.filter_map(|line| path::split_at_byte(line, b':'));
    pairs.map(|(name, value)| (name, value.strip_prefix(b" ").unwrap_or(value)))
}
