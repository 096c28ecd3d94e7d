//! Reading the make-style dependency files that compilers write.

/// A line's number, and what is wrong there.
pub type Complaint = (usize, &'static str);

#[derive(Default)]
struct Parser {
    inputs: Vec<Vec<u8>>,
    word: Vec<u8>,
    /// The words of this rule so far, while its colon has not come.
    targets: Vec<Vec<u8>>,
    past_colon: bool,
}

impl Parser {
    fn end_word(&mut self) {
        let word = std::mem::take(&mut self.word);
        if !word.is_empty() && word != b"|" {
            if self.past_colon {
                &mut self.inputs
            } else {
                &mut self.targets
            }
            .push(word);
        }
    }

    fn end_rule(&mut self) -> Result<(), &'static str> {
        self.end_word();
        let mut words = std::mem::take(&mut self.targets).into_iter();
        match (std::mem::take(&mut self.past_colon), words.len()) {
            (true, 0) => Err("a rule has no target"),
            (true, _) | (false, 0) => Ok(()),
            // gcc leaves the colons in names bare, so one with no space after it counts only if there is no other.
            (false, _) => {
                let rest = words.find_map(|word| {
                    crate::base::path::split_at_byte(&word, b':').map(|(_, rest)| rest.to_vec())
                });
                self.inputs
                    .push(rest.ok_or("expected a colon after the targets")?);
                self.inputs.extend(words);
                Ok(())
            }
        }
    }

    /// True if the rule goes on in the next line.
    fn line(&mut self, mut rest: &[u8]) -> Result<bool, &'static str> {
        let is_blank = |byte: Option<&u8>| matches!(byte, None | Some(b' ' | b'\t'));
        while let [byte, after @ ..] = rest {
            rest = after;
            match byte {
                0 => return Err("a NUL byte; this is not a text file"),
                b'\\' => {
                    let run = 1 + rest.iter().take_while(|&&byte| byte == b'\\').count();
                    rest = &rest[run - 1..];
                    // Backslashes are doubled only before a blank; elsewhere just the last one can be an escape.
                    let (kept, escapes) = match rest.first() {
                        next if is_blank(next) => (run / 2, run % 2 == 1),
                        Some(b'#' | b':') => (run - 1, true),
                        _ => (run, false),
                    };
                    self.word.extend(std::iter::repeat(b'\\').take(kept));
                    match rest.split_first() {
                        Some((&escaped, after)) if escapes => {
                            self.word.push(escaped);
                            rest = after;
                        }
                        None if escapes => return Ok(true),
                        _ => {}
                    }
                }
                b'$' => {
                    rest = rest.strip_prefix(b"$").unwrap_or(rest);
                    self.word.push(b'$');
                }
                // rustc leaves the `#` in names bare.
                b'#' if self.word.is_empty()
                    && (self.targets.is_empty() || is_blank(rest.first())) =>
                {
                    break
                }
                b':' if !self.past_colon && (is_blank(rest.first()) || rest == b"\\") => {
                    self.end_word();
                    self.past_colon = true;
                }
                b' ' | b'\t' => self.end_word(),
                _ => self.word.push(*byte),
            }
        }
        Ok(false)
    }
}

/// The prerequisites of all its rules, in order.
pub fn parse(text: &[u8]) -> Result<Vec<Vec<u8>>, Complaint> {
    let (mut parser, mut continued, mut number) = (Parser::default(), false, 0);
    for line in text
        .strip_suffix(b"\n")
        .unwrap_or(text)
        .split(|&byte| byte == b'\n')
    {
        number += 1;
        continued = parser
            .line(line.strip_suffix(b"\r").unwrap_or(line))
            .map_err(|what| (number, what))?;
        parser.end_word();
        if !continued {
            parser.end_rule().map_err(|what| (number, what))?;
        }
    }
    if continued {
        return Err((number, "the file ends in the middle of a rule"));
    }
    Ok(parser.inputs)
}

/// rustc does not double a `$`, so its `$$` may really be two. The files themselves settle that.
pub fn as_found(name: Vec<u8>) -> Vec<u8> {
    let mut doubled: Vec<u8> = Vec::new();
    for &byte in &name {
        doubled.resize(doubled.len() + 1 + usize::from(byte == b'$'), byte);
    }
    let exists = |name: &[u8]| crate::base::disk::exists(crate::base::path::from(name));
    if doubled != name && !exists(&name) && exists(&doubled) {
        doubled
    } else {
        name
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_what_compilers_write() {
        for (text, inputs) in [
            (
                "a.o b.o: a.c \\\r\n  b\\ c.h\r\n\r\nb\\ c.h:\r\n",
                "a.c|b c.h",
            ),
            ("a:b.o: x\\#y $$z c:d e\\:f\nc:d:\n", "x#y|$z|c:d|e:f"),
            (
                "lib: a#b.rs #c.rs $d.rs\n\n# env-dep:X=1\n",
                "a#b.rs|#c.rs|$d.rs",
            ),
            ("a.o:a.c b.h # remark", "a.c|b.h"),
            ("a.o:\\\n a\\b x\\\\\\ y z\\\\ | w", "a\\b|x\\ y|z\\|w"),
            ("", ""),
        ] {
            assert_eq!(
                parse(text.as_bytes()).unwrap().join(&b'|'),
                inputs.as_bytes(),
                "{text}"
            );
        }
    }

    #[test]
    fn a_complaint_has_its_line() {
        for (text, line) in [
            ("a: b\nc d\n", 2),
            (": b", 1),
            ("a: b \\\n c \\\n", 2),
            ("\n\na: \0", 3),
        ] {
            assert_eq!(parse(text.as_bytes()).unwrap_err().0, line, "{text}");
        }
    }

    #[test]
    fn mutated_files_give_names_or_a_complaint() {
        let mut random = crate::base::mix::Random::seeded(6);
        for _ in 0..20_000 {
            let text = random.mutate(b"a.o b\\ c.o: x\\#y $$z c:d \\\r\n e\\\\\\ f # g\n\nc:d:\n");
            match parse(&text) {
                Ok(inputs) => assert!(inputs
                    .iter()
                    .all(|name| !name.contains(&0) && !name.contains(&b'\n'))),
                Err((line, _)) => assert!(line <= text.split(|&byte| byte == b'\n').count()),
            }
        }
    }
}
