//! Turning a rule into a command line: which program runs it, and what to do if it was saved with
//! CRLF or CR line ends, or a byte-order mark.

use crate::base::{disk, fail, path, shell, text, Context, Result};
use crate::files::node::Node;
use crate::run::environment;
use crate::run::settings::Tracing;
use std::fs::{self, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// Added to the job file's name for the cleaned copy of a rule.
const CLEANED: &str = ".sh";
/// Enough of a file to tell a binary from a text.
const HEAD: u64 = 512;
const SHELLS: [&str; 8] = ["sh", "ash", "bash", "dash", "ksh", "mksh", "yash", "zsh"];

/// The words of an error follow the rule's name.
type OrComplaint<T> = std::result::Result<T, &'static str>;

#[derive(Debug, PartialEq)]
enum Launch<'a> {
    /// The rule runs by itself, and the system reads any first line, whose words these are.
    Direct(Vec<&'a [u8]>),
    /// These words go before the rule's name.
    Interpreted(Vec<&'a [u8]>),
    /// The same, but the shell is to read this text in the rule's place.
    Cleaned(Vec<&'a [u8]>, Vec<u8>),
}

/// The command line up to `$1`, for the rule's folder. It may put a file beside the `job_file`.
pub fn command(rule: Node, tracing: Tracing, job_file: &Path) -> Result<Vec<Vec<u8>>> {
    let (found, bytes) = read(rule.path).cannot("read", rule.path)?;
    if !found.is_file() {
        fail!("{rule} is not a regular file");
    }
    let source_copy = format!(". \"${}{CLEANED}\"", environment::JOB);
    let is_missing = |program: &[u8]| !disk::exists(&path::join(rule.folder.path, program));
    let is_executable = found.mode() & 0o111 != 0;
    let mut words = match launch(&bytes, is_executable, tracing) {
        Err(complaint) => fail!("{rule} {complaint}"),
        // Running the interpreter by name makes the error say what is missing.
        Ok(Launch::Direct(words)) if words.first().copied().map_or(false, is_missing) => words,
        Ok(Launch::Direct(_)) => Vec::new(),
        Ok(Launch::Interpreted(words)) => words,
        Ok(Launch::Cleaned(mut words, text)) => {
            let copy = path::with_suffix(job_file, CLEANED);
            fs::write(&copy, text).cannot("write", &copy)?;
            // Read with `.`, so that `$0` is still the rule.
            words.extend([b"-c", source_copy.as_bytes()]);
            words
        }
    };
    if words.first() == Some(&shell::USUAL.as_bytes()) {
        words[0] = shell::shell().as_bytes();
    }
    let mut words: Vec<Vec<u8>> = words.into_iter().map(<[u8]>::to_vec).collect();
    words.push([b"./", rule.name].concat());
    Ok(words)
}

/// The whole of a text, or the head of a binary.
fn read(at: &Path) -> io::Result<(Metadata, Vec<u8>)> {
    let mut file = disk::open(at)?;
    let found = file.metadata()?;
    let mut bytes = Vec::new();
    if found.is_file() {
        bytes.resize(found.len().min(HEAD) as usize, 0);
        file.read_exact(&mut bytes)?;
        if found.len() > HEAD && !is_binary(&bytes) {
            file.read_to_end(&mut bytes)?;
        }
    }
    Ok((found, bytes))
}

fn first_line(text: &[u8]) -> &[u8] {
    text::split_once(text, b'\n').map_or(text, |(first, _)| first)
}

fn is_binary(head: &[u8]) -> bool {
    !head.starts_with(b"#!") && first_line(head).contains(&0)
}

/// Whether the lines end in CRLF, or a complaint if they end in CR alone. A script with only a few
/// carriage returns may mean them.
fn has_crlf_line_ends(text: &[u8]) -> OrComplaint<bool> {
    let count = |end: &[u8]| text.windows(end.len()).filter(|it| *it == end).count();
    let after_cr = text::split_once(first_line(text), b'\r').map(|(_, rest)| rest);
    if matches!(after_cr, Some([_, ..])) && count(b"\r") - count(b"\r\n") > count(b"\n") {
        return Err("has bare CR line ends; save it with LF");
    }
    Ok(first_line(text).ends_with(b"\r") || 2 * count(b"\r\n") > count(b"\n"))
}

fn is_gap(byte: &u8) -> bool {
    byte.is_ascii_whitespace() || *byte == 0
}

/// The words after `#!`, if the text begins so.
fn shebang_words(text: &[u8]) -> Vec<&[u8]> {
    let line = first_line(text).strip_prefix(b"#!").unwrap_or(b"");
    let mut words: Vec<&[u8]> = line.split(is_gap).collect();
    // A bare dash or two would end the shell's options before ours.
    words.retain(|word| !matches!(*word, [] | b"-" | b"--"));
    // `env -S` undoes quoting itself. For that it needs the rest of the line as one word.
    let has_quoting = line.iter().any(|byte| b"\"'\\$".contains(byte));
    if has_quoting && matches!(words[..], [env, flag, ..] if is_splitting_env(env, flag)) {
        let precedes_flag = |pair: &[u8]| is_gap(&pair[0]) && pair[1] == b'-';
        let gap = line.windows(2).position(precedes_flag).unwrap_or(0);
        let mut rest = line[gap + 1..].split(|byte| b"\r\0".contains(byte));
        return vec![words[0], rest.next().unwrap_or(b"")];
    }
    words
}

fn is_splitting_env(program: &[u8], flag: &[u8]) -> bool {
    let splits = flag.starts_with(b"--split") || (flag[0] == b'-' && flag.contains(&b'S'));
    splits && path::split(path::from(program)).1 == b"env"
}

/// Splits at the gaps that no quotes enclose.
fn split_outside_quotes(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut open_quote: Option<u8> = None;
    text.split(move |byte| {
        if open_quote == Some(*byte) {
            open_quote = None;
        } else if open_quote.is_none() && b"\"'".contains(byte) {
            open_quote = Some(*byte);
        }
        open_quote.is_none() && is_gap(byte)
    })
}

/// The shell that is to read the rule, if the words run one, past any `env` with its arguments.
/// With `-c` a shell reads no file, and would take a flag of ours for `$0`.
fn shell_name(words: &[&[u8]]) -> Option<&'static str> {
    let mut words = words.iter().flat_map(|word| split_outside_quotes(word));
    let mut names = words.by_ref().filter(|word| !word.contains(&b'='));
    let name = names.find_map(|word| match path::split(path::from(word)).1 {
        [] | b"env" | b"busybox" | [b'-', ..] => None,
        name => Some(name),
    })?;
    let has_command = words.any(|it| matches!(it, [b'-', b'a'..=b'z', ..] if it.ends_with(b"c")));
    let shell = SHELLS.into_iter().find(|shell| shell.as_bytes() == name);
    shell.filter(|_| !has_command)
}

fn launch(bytes: &[u8], is_executable: bool, tracing: Tracing) -> OrComplaint<Launch<'_>> {
    let text = text::without_byte_order_mark(bytes)?;
    if is_binary(text) {
        if !is_executable {
            return Err("is a binary file, but is not executable");
        }
        return Ok(Launch::Direct(Vec::new()));
    }
    let mut words = shebang_words(text);
    let can_run_itself = is_executable && !words.is_empty();
    if words.is_empty() {
        words.push(shell::USUAL.as_bytes());
    }
    let shell = shell_name(&words);
    let is_shell = shell.is_some();
    let is_traced = is_shell && (tracing.commands || tracing.lines);
    let has_crlf = has_crlf_line_ends(text)?;
    let needs_cleaning = has_crlf || text.len() < bytes.len();
    if can_run_itself && !needs_cleaning && !is_traced {
        return Ok(Launch::Direct(words));
    }

    if !is_shell {
        return Ok(Launch::Interpreted(words));
    }
    if shell == Some("sh") && !can_run_itself {
        words.push(b"-e");
    }
    if tracing.commands {
        words.push(b"-x");
    }
    if tracing.lines {
        words.push(b"-v");
    }
    if !needs_cleaning {
        return Ok(Launch::Interpreted(words));
    }
    let cleaned = if has_crlf {
        text::lines(text).collect::<Vec<&[u8]>>().join(&b'\n')
    } else {
        text.to_vec()
    };
    Ok(Launch::Cleaned(words, cleaned))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tracing(commands: bool) -> Tracing {
        Tracing {
            commands,
            lines: false,
        }
    }

    fn words(text: &[u8], is_executable: bool, is_traced: bool) -> String {
        match launch(text, is_executable, tracing(is_traced)).unwrap() {
            Launch::Direct(_) => String::new(),
            Launch::Interpreted(words) | Launch::Cleaned(words, _) => {
                String::from_utf8(words.join(&b' ')).unwrap()
            }
        }
    }

    #[test]
    fn the_interpreter_follows_the_mode_and_the_first_line() {
        assert_eq!(words(b"echo", false, false), "/bin/sh -e");
        assert_eq!(words(b"echo", true, true), "/bin/sh -e -x");
        assert_eq!(words(b"#!/bin/sh -\n", false, false), "/bin/sh -e");
        assert_eq!(words(b"#!/bin/sh\n", true, false), "");
        assert_eq!(words(b"#!/bin/sh\n", true, true), "/bin/sh -x");
        assert_eq!(
            words(b"#! /usr/bin/env bash\n", false, true),
            "/usr/bin/env bash -x"
        );
        assert_eq!(
            words(b"\xef\xbb\xbf#!/usr/bin/awk -f\r\n", true, true),
            "/usr/bin/awk -f"
        );
        assert_eq!(words(b"\x7fELF\x02\0", true, true), "");
    }

    #[test]
    fn a_quoted_line_for_env_stays_whole() {
        let launched = |text| launch(text, false, tracing(false)).unwrap();
        assert_eq!(
            launched(b"#! /bin/env  -S A='b c' sh\n"),
            Launch::Interpreted(vec![b"/bin/env", b"-S A='b c' sh", b"-e"])
        );
        assert_eq!(
            launched(b"#!/bin/env -S sh -ec 'cat \"$0\"'\r\n"),
            Launch::Interpreted(vec![b"/bin/env", b"-S sh -ec 'cat \"$0\"'"])
        );
    }

    #[test]
    fn only_an_untidy_shell_script_is_cleaned() {
        let cleaned = |text: &[u8]| match launch(text, false, tracing(false)).unwrap() {
            Launch::Cleaned(_, text) => Some(text),
            _ => None,
        };
        assert_eq!(cleaned(b"\xef\xbb\xbfa\r\nb\r").unwrap(), b"a\nb");
        assert_eq!(cleaned(b"cat <<E\nx\r\nE\n"), None);
        assert!(launch(b"e\0c\0h\0o\0", true, tracing(false))
            .unwrap_err()
            .contains("UTF-16"));
    }

    #[test]
    fn mutated_first_lines_give_usable_words() {
        let mut random = crate::base::random::tests::Random(5);
        for round in 0..20_000 {
            let text = random.mutate(b"\xef\xbb\xbf#!/usr/bin/env -S A=1 sh -u\r\necho\r\n");
            if let Ok(
                Launch::Direct(words) | Launch::Interpreted(words) | Launch::Cleaned(words, _),
            ) = launch(&text, round % 2 == 0, tracing(round % 3 == 0))
            {
                assert!(round % 2 == 0 || !words.is_empty());
                assert!(words
                    .iter()
                    .all(|word| !word.is_empty() && !word.contains(&0) && !word.contains(&b'\r')));
            }
        }
    }
}
