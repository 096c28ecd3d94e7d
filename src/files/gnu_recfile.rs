//! Writing GNU recfiles, and reading the simple ones that redos write.

use crate::base::text;

#[derive(Default)]
pub struct Recfile {
    pub text: Vec<u8>,
}

impl Recfile {
    pub fn field(&mut self, name: &str, value: &[u8]) {
        self.text.extend_from_slice(name.as_bytes());
        for (index, line) in value.split(|&byte| byte == b'\n').enumerate() {
            self.text.extend(if index == 0 { b": " } else { b"+ " });
            // recutils takes this byte for the end of the file.
            self.text.extend(text::replace(line, 0xff, b"\\xff"));
            // A backslash at the very end would join the next line.
            if line.ends_with(b"\\") {
                self.text.push(b' ');
            }
            self.text.push(b'\n');
        }
    }

    pub fn display(&mut self, name: &str, value: &dyn std::fmt::Display) {
        self.field(name, value.to_string().as_bytes());
    }

    pub fn next_record(&mut self) {
        self.text.push(b'\n');
    }
}

/// Each field's name, and the first line of its value.
pub fn fields(text: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let pairs = text::lines(text).filter_map(|line| text::split_once(line, b':'));
    pairs.map(|(name, value)| (name, value.strip_prefix(b" ").unwrap_or(value)))
}
