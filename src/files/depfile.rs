//! Reads a depfile: the list of inputs that a compiler writes, in make's syntax, for
//! `cc -MD` or `rustc --emit=dep-info`.
//!
//! This is not a parser for makefiles. It takes rules with no recipes, quoted as gcc, clang and
//! rustc quote them, and two additions: g++'s lines about C++ modules, and rustc's comments about
//! environment variables.

use super::view;
use crate::base::{fail, text, Context};
use std::fs::File;
use std::io::Read;
use std::path::Path;

/// In bytes. That is room for a million names.
const LARGEST: u64 = 64 << 20;

/// What the compiler read.
#[derive(Debug, Default, PartialEq)]
pub struct Depfile {
    /// The prerequisites of all the rules, in order. A name may come more than once.
    pub files: Vec<Name>,
    /// The names of environment variables.
    pub variables: Vec<Vec<u8>>,
}

#[derive(Debug, PartialEq)]
pub struct Name {
    pub text: Vec<u8>,
    /// How many spaces stand between it and the name before. 0 if it is the first on its line.
    pub spaces: usize,
}

#[derive(Debug, PartialEq)]
pub struct SyntaxError {
    /// Counted from 1.
    pub line: usize,
    pub message: &'static str,
}

pub fn read(at: &Path) -> crate::base::Result<Vec<u8>> {
    let mut bytes: Vec<u8> = Vec::new();
    let file = File::open(at).cannot("read", at)?;
    // Only a file that is no pipe knows its length.
    let length = file.metadata().map_or(0, |found| found.len());
    if length <= LARGEST {
        bytes.reserve(length as usize);
        file.take(LARGEST + 1)
            .read_to_end(&mut bytes)
            .cannot("read", at)?;
    }
    if length.max(bytes.len() as u64) > LARGEST {
        fail!(
            "{} passes the limit of 64 MiB for a depfile",
            view::show(at)
        );
    }
    Ok(bytes)
}

pub fn parse(text: &[u8]) -> Result<Depfile, SyntaxError> {
    let mut variables: Vec<Vec<u8>> = Vec::new();
    let mut statements: Vec<Statement> = Vec::new();
    let mut statement = Statement::default();

    let text = text.strip_suffix(b"\n").unwrap_or(text);
    let text = text.strip_suffix(b"\r").unwrap_or(text);
    let mut lines = text::lines(text)
        .flat_map(split_at_bare_cr)
        .zip(1..)
        .peekable();
    while let Some((text, line)) = lines.next() {
        let error = |message| SyntaxError { line, message };
        if text.contains(&0) {
            return Err(error("a NUL byte; this is not a text file"));
        }
        variables.extend(variable_in_comment(text));
        let is_continued = statement.read_line(text);
        if !is_continued || lines.peek().is_none() {
            statement.finish().map_err(error)?;
            statements.push(std::mem::take(&mut statement));
        }
    }
    let files = files_read(statements);
    Ok(Depfile { files, variables })
}

fn split_at_bare_cr(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(|&byte| byte == b'\r')
}

/// A word of a depfile, with its quoting undone.
type Word = Vec<u8>;

/// `TARGETS: PREREQUISITES`, gathered from one line or several. A blank line and `NAME += VALUES`
/// are statements with no colon, all of whose words count as targets.
#[derive(Default)]
struct Statement {
    targets: Vec<Word>,
    has_colon: bool,
    prerequisites: Vec<Name>,
    /// How many have followed the last prerequisite, if that is on this line.
    spaces: Option<usize>,
}

impl Statement {
    /// Returns whether the line ends in a backslash, and so is continued.
    fn read_line(&mut self, mut rest: &[u8]) -> bool {
        let mut word = Word::new();
        let mut is_continued = false;
        self.spaces = None;
        while let [byte, after @ ..] = rest {
            rest = after;
            match byte {
                b' ' | b'\t' => {
                    self.take_word(&mut word);
                    self.spaces = self.spaces.map(|count| count + 1);
                }
                // rustc does not quote a `#` in a name. So unlike make, we see a comment only where
                // the `#` begins the statement or stands alone.
                b'#' if word.is_empty() && (self.targets.is_empty() || is_word_end(rest)) => break,
                b':' if !self.has_colon && colon_ends_targets(rest) => {
                    self.take_word(&mut word);
                    self.has_colon = true;
                }
                b'$' => {
                    word.push(b'$');
                    rest = rest.strip_prefix(b"$").unwrap_or(rest);
                }
                b'\\' => {
                    let count = 1 + rest.iter().take_while(|&&byte| byte == b'\\').count();
                    rest = &rest[count - 1..];
                    let Backslashes {
                        literal,
                        last_is_escape,
                    } = unquote_backslashes(count, rest);
                    word.resize(word.len() + literal, b'\\');
                    is_continued = last_is_escape && rest.is_empty();
                    if last_is_escape && !is_continued {
                        word.push(rest[0]);
                        rest = &rest[1..];
                    }
                }
                _ => word.push(*byte),
            }
        }
        self.take_word(&mut word);
        is_continued
    }

    fn take_word(&mut self, word: &mut Word) {
        let text = std::mem::take(word);
        if text.is_empty() {
            return;
        }
        if self.has_colon {
            let spaces = self.spaces.replace(0).unwrap_or(0);
            self.prerequisites.push(Name { text, spaces });
        } else {
            self.targets.push(text);
        }
    }

    fn finish(&mut self) -> Result<(), &'static str> {
        const LACKS_COLON: &str = "expected a colon after the targets";
        if self.has_colon && self.targets.is_empty() {
            return Err("a rule has no target");
        }
        let is_assignment = matches!(&self.targets[..], [_, operator, ..] if operator == b"+=");
        if self.has_colon || self.targets.is_empty() || is_assignment {
            return Ok(());
        }
        self.split_at_colon().ok_or(LACKS_COLON)
    }

    /// Reads a rule with no space after its colon, as in `a.o:a.c`.
    fn split_at_colon(&mut self) -> Option<()> {
        let index = self.targets.iter().position(|word| word.contains(&b':'))?;
        let mut rest = self.targets.split_off(index);
        let (target, first) = text::split_once(&rest[0], b':')?;
        self.targets.push(target.to_vec());
        rest[0] = first.to_vec();
        rest.retain(|word| !word.is_empty());
        self.has_colon = true;
        let names = rest.into_iter().map(|text| Name { text, spaces: 1 });
        self.prerequisites = names.collect();
        Some(())
    }
}

/// gcc does not quote a `:` in a name. So we take one for the rule's colon only if no more of a
/// name follows it.
fn colon_ends_targets(rest: &[u8]) -> bool {
    is_word_end(rest) || rest == b"\\" || rest.starts_with(b"| ")
}

fn is_word_end(rest: &[u8]) -> bool {
    matches!(rest.first(), None | Some(b' ' | b'\t'))
}

/// What some backslashes in a row mean.
struct Backslashes {
    /// How many of them belong to the name.
    literal: usize,
    /// The last quotes the byte after it, or the end of the line.
    last_is_escape: bool,
}

fn unquote_backslashes(count: usize, rest: &[u8]) -> Backslashes {
    if is_word_end(rest) {
        // Only here do compilers double the backslashes of a name.
        return Backslashes {
            literal: count / 2,
            last_is_escape: count % 2 == 1,
        };
    }
    let last_is_escape = matches!(rest[0], b'#' | b':');
    Backslashes {
        literal: count - usize::from(last_is_escape),
        last_is_escape,
    }
}

/// Picks out the prerequisites that the compiler read.
///
/// Without C++ modules that is all of them. For a module `m` that imports `n`, g++ writes:
///
/// ```text
/// m.o gcm.cache/m.gcm: m.cc
/// m.o gcm.cache/m.gcm: n.c++m     n.c++m is no file: it stands for gcm.cache/n.gcm
/// m.c++m: gcm.cache/m.gcm         an output of this compilation, not an input
/// .PHONY: m.c++m
/// gcm.cache/m.gcm:| m.o           another output
/// CXX_IMPORTS += n.c++m
/// ```
fn files_read(mut statements: Vec<Statement>) -> Vec<Name> {
    let mut phony: Vec<Word> = Vec::new();
    let mut imports: Vec<Word> = Vec::new();
    for statement in &mut statements {
        match &statement.targets[..] {
            [target] if target == b".PHONY" => {
                phony.extend(statement.prerequisites.drain(..).map(|name| name.text))
            }
            [name, _, values @ ..] if name == b"CXX_IMPORTS" && !statement.has_colon => {
                imports.extend_from_slice(values);
            }
            _ => {}
        }
    }
    phony.sort_unstable();
    imports.sort_unstable();
    let has = |sorted: &[Word], name: &Word| sorted.binary_search(name).is_ok();

    // The suffix alone does not mark a module's name: a source file may end in `.c++m` too.
    let is_own_module = |name: &Word| has(&phony, name) && module_name(name).is_some();
    statements.retain(|rule| !rule.targets.iter().any(is_own_module));
    let mut files: Vec<Name> = Vec::new();
    for rule in statements {
        // The rest is order-only: as in make, a change there rebuilds nothing.
        for name in rule
            .prerequisites
            .into_iter()
            .take_while(|it| it.text != b"|")
        {
            if let Some(module) = module_name(&name.text).filter(|_| has(&imports, &name.text)) {
                let text = compiled_module(module);
                files.push(Name { text, spaces: 0 });
            } else if !has(&phony, &name.text) {
                files.push(name);
            }
        }
    }
    files
}

/// `m` for `m.c++m`, or for `m.c++-module` as later versions of g++ spell it.
fn module_name(word: &[u8]) -> Option<&[u8]> {
    word.strip_suffix(b".c++m")
        .or_else(|| word.strip_suffix(b".c++-module"))
}

/// Where g++ keeps a compiled module, which the depfile of an importer does not say. This is the
/// default place; with `-fmodule-mapper`, the script has to pass `-Mno-modules` and name the files.
fn compiled_module(module: &[u8]) -> Word {
    let name: Word = if module.starts_with(b"/") || module.starts_with(b"./") {
        // A header goes by its path, with commas for the dots that would lead out of the cache.
        let parts = module.split(|&byte| byte == b'/').enumerate();
        let parts = parts.filter_map(|(index, part)| match part {
            b"" => None,
            b"." if index == 0 => Some(&b","[..]),
            b".." => Some(&b",,"[..]),
            _ => Some(part),
        });
        parts.collect::<Vec<&[u8]>>().join(&b'/')
    } else {
        // The partition `m:p` is in `m-p.gcm`.
        text::replace(module, b':', b"-")
    };
    [b"gcm.cache/", &name[..], b".gcm"].concat()
}

/// The name in `# env-dep:NAME` or `# env-dep:NAME=VALUE`, which rustc writes for each `env!` and
/// `option_env!`.
fn variable_in_comment(line: &[u8]) -> Option<Vec<u8>> {
    let mut rest = line.strip_prefix(b"# env-dep:")?;
    let mut name = Vec::new();
    loop {
        let (byte, after) = match rest {
            [] | [b'=', ..] => break,
            [b'\\', b'n', after @ ..] => (b'\n', after),
            [b'\\', b'r', after @ ..] => (b'\r', after),
            [b'\\', b'\\', after @ ..] => (b'\\', after),
            [byte, after @ ..] => (*byte, after),
        };
        name.push(byte);
        rest = after;
    }
    (!name.is_empty()).then_some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What g++ 12 writes for the module `a.b`, which imports its partition `part`.
    const MODULE: &str = "\
a.o gcm.cache/a.b.gcm: a.cc
a.o gcm.cache/a.b.gcm: a.b:part.c++m
a.b.c++m: gcm.cache/a.b.gcm
.PHONY: a.b.c++m
gcm.cache/a.b.gcm:| a.o
CXX_IMPORTS += a.b:part.c++m
";

    fn strings(names: Vec<Vec<u8>>) -> Vec<String> {
        let to_string = |name| String::from_utf8(name).unwrap();
        names.into_iter().map(to_string).collect()
    }

    fn files(text: &str) -> Vec<String> {
        strings(
            parse(text.as_bytes())
                .unwrap()
                .files
                .into_iter()
                .map(|it| it.text)
                .collect(),
        )
    }

    #[test]
    fn reads_what_gcc_writes() {
        let text = "a.o b.o: a.c \\\r\n  b\\ c.h\r\n\r\nb\\ c.h:\r\n";
        assert_eq!(files(text), ["a.c", "b c.h"]);
        let text = "a:b.o: x\\#y $$z c:d e\\:f\nc:d:\n";
        assert_eq!(files(text), ["x#y", "$z", "c:d", "e:f"]);
        let text = "a.o:\\\n a\\b x\\\\\\ y z\\\\ w";
        assert_eq!(files(text), ["a\\b", "x\\ y", "z\\", "w"]);
    }

    #[test]
    fn reads_what_rustc_writes() {
        let text = "lib: a#b.rs #c.rs $d.rs\n\n\
                    # env-dep:UNSET\n\
                    # env-dep:V=x=y: z\\\\\n\
                    # env-dep:a b\\\\c\\nd=\n\
                    # env-dep:\n\
                    # another comment\n";
        let depfile = parse(text.as_bytes()).unwrap();
        assert_eq!(files(text), ["a#b.rs", "#c.rs", "$d.rs"]);
        assert_eq!(strings(depfile.variables), ["UNSET", "V", "a b\\c\nd"]);
    }

    #[test]
    fn reads_what_people_write() {
        assert_eq!(parse(b""), Ok(Depfile::default()));
        assert_eq!(files("a.o:a.c b.h # remark"), ["a.c", "b.h"]);
        assert_eq!(files("a.o: a.c | folder\nb.o: b.c"), ["a.c", "b.c"]);
        assert_eq!(files("a.o: a.c all\nall: b\n.PHONY: all"), ["a.c", "b"]);
        assert_eq!(files("OBJECTS += a.o\na.o: a.c"), ["a.c"]);
        assert_eq!(files("CXX_IMPORTS += m.c++m: m.c++m"), ["m.c++m"]);
    }

    #[test]
    fn a_name_knows_the_spaces_before_it_on_its_line() {
        let depfile = parse(b"t: a b  c \\\r d\re: f\r").unwrap();
        let spaces: Vec<usize> = depfile.files.iter().map(|it| it.spaces).collect();
        assert_eq!(spaces, [0, 1, 2, 0, 0]);
    }

    #[test]
    fn the_last_line_may_end_in_a_backslash() {
        for text in ["a: b \\\n c \\\n", "a: b c \\", "a: b c\\\r\n"] {
            assert_eq!(files(text), ["b", "c"], "{text}");
        }
    }

    #[test]
    fn a_module_depends_on_its_imports_and_not_on_its_outputs() {
        let expected = ["a.cc", "gcm.cache/a.b-part.gcm"];
        assert_eq!(files(MODULE), expected);
        assert_eq!(files(&MODULE.replace(".c++m", ".c++-module")), expected);
    }

    #[test]
    fn an_imported_header_is_found_in_the_cache() {
        for (import, file) in [
            ("./h\\ x.h", "gcm.cache/,/h x.h.gcm"),
            ("./../sub/s.h", "gcm.cache/,/,,/sub/s.h.gcm"),
            ("/usr/include/a.h", "gcm.cache/usr/include/a.h.gcm"),
        ] {
            let text = format!("u.o: {import}.c++m\nCXX_IMPORTS += \\\n {import}.c++m\n");
            assert_eq!(files(&text), [file]);
        }
    }

    #[test]
    fn a_source_may_be_named_like_a_module() {
        assert_eq!(files("m.o: m.c++m\nm.c++m:\n"), ["m.c++m"]);
    }

    #[test]
    fn an_error_has_its_line() {
        for (text, line) in [
            ("a: b\nc d\n", 2),
            (": b", 1),
            ("a \\\n c \\\n", 2),
            ("\n\na: \0", 3),
        ] {
            assert_eq!(parse(text.as_bytes()).unwrap_err().line, line, "{text}");
        }
    }

    #[test]
    fn damaged_files_give_names_or_an_error() {
        let quoting = "a.o b\\ c.o: x\\#y $$z c:d \\\r\n e\\\\\\ f # g\n\nc:d:\n# env-dep:V=1\n";
        let mut random = crate::base::random::tests::Random(6);
        for original in [quoting, MODULE] {
            for _ in 0..20_000 {
                let text = random.mutate(original.as_bytes());
                match parse(&text) {
                    Ok(depfile) => {
                        for Name { text: name, .. } in depfile.files {
                            assert!(!name.is_empty());
                            assert!(!name.contains(&0) && !name.contains(&b'\n'));
                        }
                    }
                    Err(error) => {
                        assert!(error.line <= text.split(|it| b"\r\n".contains(it)).count())
                    }
                }
            }
        }
    }
}
