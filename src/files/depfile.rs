//! Reads a depfile: the list of inputs that a compiler writes, in make's syntax, for
//! `cc -MD` or `rustc --emit=dep-info`.
//!
//! This is not a parser for makefiles. It takes rules with no recipes, quoted as gcc, clang and
//! rustc quote them, and two additions: g++'s lines about C++ modules, and rustc's comments about
//! environment variables.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

/// What the compiler read.
#[derive(Debug, Default, PartialEq)]
pub struct Depfile {
    /// The prerequisites of all the rules, in order. A name may come more than once.
    pub files: Vec<Vec<u8>>,
    /// The names of environment variables.
    pub variables: Vec<Vec<u8>>,
}

#[derive(Debug, PartialEq)]
pub struct SyntaxError {
    /// Counted from 1.
    pub line: usize,
    pub message: &'static str,
}

pub fn parse(text: &[u8]) -> Result<Depfile, SyntaxError> {
    let mut variables = Vec::new();
    let mut statements = Vec::new();
    let mut words = Words::default();

    let text = text.strip_suffix(b"\n").unwrap_or(text);
    let mut lines = text.split(|&byte| byte == b'\n').zip(1..).peekable();
    while let Some((line, number)) = lines.next() {
        let error = |message| SyntaxError {
            line: number,
            message,
        };
        if line.contains(&0) {
            return Err(error("a NUL byte; this is not a text file"));
        }
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        if let Some(name) = variable_in_comment(line) {
            variables.push(name);
        }
        let ending = words.read_line(line);
        if ending == Ending::Complete || lines.peek().is_none() {
            let complete = std::mem::take(&mut words);
            if let Some(statement) = complete.into_statement().map_err(error)? {
                statements.push(statement);
            }
        }
    }

    Ok(Depfile {
        files: files_read(statements),
        variables,
    })
}

/// The name of the file that a name from [`parse`] stands for.
///
/// gcc writes `$` as `$$`, and `parse` undoes that. rustc writes names as they are, so its `$$`
/// really is two. A depfile does not say who wrote it, so this looks at which file exists.
pub fn as_found(name: Vec<u8>) -> Vec<u8> {
    if !name.contains(&b'$') {
        return name;
    }
    let mut doubled = Vec::new();
    for &byte in &name {
        doubled.push(byte);
        if byte == b'$' {
            doubled.push(byte);
        }
    }
    let exists = |name: &[u8]| std::fs::symlink_metadata(OsStr::from_bytes(name)).is_ok();
    if !exists(&name) && exists(&doubled) {
        doubled
    } else {
        name
    }
}

/// A word of a depfile, with its quoting undone.
type Word = Vec<u8>;

enum Statement {
    /// `TARGETS: PREREQUISITES`
    Rule {
        targets: Vec<Word>,
        prerequisites: Vec<Word>,
    },
    /// `VARIABLE += VALUES`
    Append { variable: Word, values: Vec<Word> },
}

/// Whether a line ends its statement.
#[derive(PartialEq)]
enum Ending {
    Complete,
    /// It ends in a backslash.
    Continued,
}

/// The words of one statement, gathered from one line or several.
#[derive(Default)]
struct Words {
    before_colon: Vec<Word>,
    /// `None` until the colon has come.
    after_colon: Option<Vec<Word>>,
    /// The word that is being read.
    current: Word,
}

impl Words {
    fn read_line(&mut self, line: &[u8]) -> Ending {
        let mut rest = line;
        while let [byte, after @ ..] = rest {
            rest = after;
            match byte {
                b' ' | b'\t' => self.end_word(),
                b'#' if self.hash_begins_comment(rest) => break,
                b':' if self.colon_ends_targets(rest) => {
                    self.end_word();
                    self.after_colon = Some(Vec::new());
                }
                b'$' => {
                    self.current.push(b'$');
                    rest = rest.strip_prefix(b"$").unwrap_or(rest);
                }
                b'\\' => {
                    let count = 1 + rest.iter().take_while(|&&byte| byte == b'\\').count();
                    rest = &rest[count - 1..];
                    let (literal, last_is_escape) = unquote_backslashes(count, rest);
                    self.current.resize(self.current.len() + literal, b'\\');
                    if last_is_escape {
                        if rest.is_empty() {
                            self.end_word();
                            return Ending::Continued;
                        }
                        self.current.push(rest[0]);
                        rest = &rest[1..];
                    }
                }
                _ => self.current.push(*byte),
            }
        }
        self.end_word();
        Ending::Complete
    }

    /// rustc does not quote a `#` in a name. So unlike make, we see a comment only where the `#`
    /// begins the statement or stands alone.
    fn hash_begins_comment(&self, rest: &[u8]) -> bool {
        self.current.is_empty() && (self.before_colon.is_empty() || is_word_end(rest))
    }

    /// gcc does not quote a `:` in a name. So we take one for the rule's colon only if no more of
    /// a name follows it.
    fn colon_ends_targets(&self, rest: &[u8]) -> bool {
        self.after_colon.is_none()
            && (is_word_end(rest) || rest == b"\\" || rest.starts_with(b"| "))
    }

    fn end_word(&mut self) {
        if self.current.is_empty() {
            return;
        }
        let word = std::mem::take(&mut self.current);
        match &mut self.after_colon {
            Some(prerequisites) => prerequisites.push(word),
            None => self.before_colon.push(word),
        }
    }

    /// `None` for a blank line or a comment.
    fn into_statement(self) -> Result<Option<Statement>, &'static str> {
        let mut words = self.before_colon;
        let statement = match self.after_colon {
            Some(_) if words.is_empty() => return Err("a rule has no target"),
            Some(prerequisites) => Statement::Rule {
                targets: words,
                prerequisites,
            },
            None if words.is_empty() => return Ok(None),
            None if words.len() >= 2 && words[1] == b"+=" => Statement::Append {
                values: words.split_off(2),
                variable: words.remove(0),
            },
            None => split_at_first_colon(words).ok_or("expected a colon after the targets")?,
        };
        Ok(Some(statement))
    }
}

fn is_word_end(rest: &[u8]) -> bool {
    matches!(rest.first(), None | Some(b' ' | b'\t'))
}

/// Of `count` backslashes in a row, how many belong to the name, and whether the last one quotes
/// the first byte of `rest` (or the end of the line).
fn unquote_backslashes(count: usize, rest: &[u8]) -> (usize, bool) {
    if is_word_end(rest) {
        // Only here do compilers double the backslashes of a name.
        (count / 2, count % 2 == 1)
    } else if matches!(rest[0], b'#' | b':') {
        (count - 1, true)
    } else {
        (count, false)
    }
}

/// Reads a rule with no space after its colon, as in `a.o:a.c`.
fn split_at_first_colon(mut words: Vec<Word>) -> Option<Statement> {
    let index = words.iter().position(|word| word.contains(&b':'))?;
    let colon = words[index].iter().position(|&byte| byte == b':')?;
    let mut prerequisites = words.split_off(index);
    words.push(prerequisites[0][..colon].to_vec());
    prerequisites[0].drain(..=colon);
    prerequisites.retain(|word| !word.is_empty());
    Some(Statement::Rule {
        targets: words,
        prerequisites,
    })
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
fn files_read(statements: Vec<Statement>) -> Vec<Word> {
    let mut phony = HashSet::new();
    let mut imports = HashSet::new();
    let mut rules = Vec::new();
    for statement in statements {
        match statement {
            Statement::Append { variable, values } => {
                if variable == b"CXX_IMPORTS" {
                    imports.extend(values);
                }
            }
            Statement::Rule {
                targets,
                prerequisites,
            } => {
                if targets == [b".PHONY"] {
                    phony.extend(prerequisites);
                } else {
                    rules.push((targets, prerequisites));
                }
            }
        }
    }

    // The suffix alone does not mark a module's name: a source file may end in `.c++m` too.
    let is_own_module = |name: &Word| phony.contains(name) && module_name(name).is_some();
    let mut files = Vec::new();
    for (targets, prerequisites) in rules {
        if targets.iter().any(is_own_module) {
            continue;
        }
        for name in prerequisites {
            if name == b"|" {
                // The rest is order-only: as in make, a change there rebuilds nothing.
                break;
            }
            match module_name(&name) {
                Some(module) if imports.contains(&name) => files.push(compiled_module(module)),
                _ if phony.contains(&name) => {}
                _ => files.push(name),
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
    let mut file = b"gcm.cache".to_vec();
    let is_header = module.starts_with(b"/") || module.starts_with(b"./");
    if is_header {
        // A header goes by its path, with commas for the dots that would lead out of the cache.
        for (index, part) in module.split(|&byte| byte == b'/').enumerate() {
            match part {
                b"" => {}
                b"." if index == 0 => file.extend_from_slice(b"/,"),
                b".." => file.extend_from_slice(b"/,,"),
                _ => {
                    file.push(b'/');
                    file.extend_from_slice(part);
                }
            }
        }
    } else {
        // The partition `m:p` is in `m-p.gcm`.
        file.push(b'/');
        for &byte in module {
            file.push(if byte == b':' { b'-' } else { byte });
        }
    }
    file.extend_from_slice(b".gcm");
    file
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
    if name.is_empty() {
        None
    } else {
        Some(name)
    }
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
        strings(parse(text.as_bytes()).unwrap().files)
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
        assert_eq!(strings(depfile.files), ["a#b.rs", "#c.rs", "$d.rs"]);
        assert_eq!(strings(depfile.variables), ["UNSET", "V", "a b\\c\nd"]);
    }

    #[test]
    fn reads_what_people_write() {
        assert_eq!(parse(b""), Ok(Depfile::default()));
        assert_eq!(files("a.o:a.c b.h # remark"), ["a.c", "b.h"]);
        assert_eq!(files("a.o: a.c | folder\nb.o: b.c"), ["a.c", "b.c"]);
        assert_eq!(files("a.o: a.c all\nall: b\n.PHONY: all"), ["a.c", "b"]);
        assert_eq!(files("OBJECTS += a.o\na.o: a.c"), ["a.c"]);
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
        let mut random = crate::base::random::Random::seeded(6);
        for original in [quoting, MODULE] {
            for _ in 0..20_000 {
                let text = random.mutate(original.as_bytes());
                match parse(&text) {
                    Ok(depfile) => {
                        for name in depfile.files {
                            assert!(!name.is_empty());
                            assert!(!name.contains(&0) && !name.contains(&b'\n'));
                        }
                    }
                    Err(error) => assert!(error.line <= text.split(|&byte| byte == b'\n').count()),
                }
            }
        }
    }
}
