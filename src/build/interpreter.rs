//! Turning a rule into a command line: which program runs it, and what to do about how it was saved.

use crate::base::disk;
use crate::base::error::{fail, Context, Result};
use crate::base::path;
use crate::files::tree::Node;

use crate::run::environment::c_string;
use std::ffi::CString;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

const CLEANED: &str = ".sh";
const HEAD: u64 = 512;
const SHELLS: [&str; 8] = ["sh", "ash", "bash", "dash", "ksh", "mksh", "yash", "zsh"];

/// Text without its UTF-8 byte-order mark, or what is wrong with it.
pub fn plain_text(bytes: &[u8]) -> std::result::Result<&[u8], &'static str> {
    match bytes {
        [0xff, 0xfe, ..]
        | [0xfe, 0xff, ..]
        | [1..=0x7e, 0, 1..=0x7e, 0, ..]
        | [0, 1..=0x7e, 0, 1..=0x7e, ..] => Err("is saved as UTF-16; save it as UTF-8"),
        _ => Ok(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes)),
    }
}

fn is_binary(head: &[u8]) -> bool {
    !head.starts_with(b"#!")
        && head
            .iter()
            .take_while(|&&byte| byte != b'\n')
            .any(|&byte| byte == 0)
}

#[derive(Debug, PartialEq)]
struct Launch<'a> {
    /// The rule runs by itself, and the system reads its first line.
    direct: bool,
    /// What goes before the rule's name otherwise.
    words: Vec<&'a [u8]>,
    /// What the shell is to read in the rule's place.
    cleaned: Option<Vec<u8>>,
}

fn launch(
    bytes: &[u8],
    executable: bool,
    trace: bool,
) -> std::result::Result<Launch<'_>, &'static str> {
    let text = plain_text(bytes)?;
    let direct = |words| Launch {
        direct: true,
        words,
        cleaned: None,
    };
    if is_binary(text) {
        return if executable {
            Ok(direct(vec![]))
        } else {
            Err("is a binary file, but is not executable")
        };
    }
    let first = path::split_at_byte(text, b'\n').map_or(text, |(first, _)| first);
    // A script with a few carriage returns further down may mean them.
    let count = |end: &[u8]| {
        text.windows(end.len())
            .filter(|window| *window == end)
            .count()
    };
    let crlf = first.ends_with(b"\r") || 2 * count(b"\r\n") > count(b"\n");
    let untidy = crlf || text.len() < bytes.len();
    let (mut words, mut program): (Vec<&[u8]>, Option<&[u8]>) = (Vec::new(), None);
    for word in first
        .strip_prefix(b"#!")
        .unwrap_or(b"")
        .split(|&byte| byte.is_ascii_whitespace() || byte == 0)
    {
        let name = path::split(path::from(word)).1;
        if !matches!(name, [] | b"env" | b"busybox" | [b'-', ..]) && !name.contains(&b'=') {
            program = program.or(Some(name));
        }
        // These would end the shell's options before ours.
        if !matches!(word, [] | b"-" | b"--") {
            words.push(word);
        }
    }
    let has_line = !words.is_empty();
    if !has_line {
        words.push(b"/bin/sh");
        program = Some(b"sh");
    }
    let is_shell = SHELLS.iter().any(|shell| Some(shell.as_bytes()) == program);
    if executable && has_line && !untidy && !(trace && is_shell) {
        return Ok(direct(words));
    }
    if program == Some(b"sh") && !(executable && has_line) {
        words.push(b"-e");
    }
    if is_shell && trace {
        words.push(b"-x");
    }
    let cleaned = || {
        let (mut cleaned, mut following) = (text.to_vec(), text.iter().skip(1));
        cleaned.retain(|&byte| {
            !(matches!(following.next(), None | Some(b'\n')) && byte == b'\r' && crlf)
        });
        cleaned
    };
    Ok(Launch {
        direct: false,
        words,
        cleaned: (is_shell && untidy).then(cleaned),
    })
}

/// The command line up to `$1`, for the rule's folder. It may put a file beside that of the `job`.
pub fn command(rule: Node, trace: bool, job: &Path) -> Result<Vec<CString>> {
    let at = rule.path();
    let read = || {
        let (file, mut bytes) = (disk::open(at)?, Vec::with_capacity(2 * HEAD as usize));
        let found = file.metadata()?;
        if found.is_file() && disk::read_on(&file, HEAD, &mut bytes)? == HEAD && !is_binary(&bytes)
        {
            disk::read_on(&file, found.len(), &mut bytes)?;
        }
        std::io::Result::Ok((found, bytes))
    };
    let (found, bytes) = read().cannot("read", at)?;
    let Launch {
        direct,
        mut words,
        cleaned,
    } = match launch(&bytes, found.mode() & 0o111 != 0, trace) {
        Ok(_) if !found.is_file() => fail!("{rule} is not a regular file"),
        Ok(launch) => launch,
        Err(complaint) => fail!("{rule} {complaint}"),
    };
    // Otherwise the attempt names the interpreter that is missing.
    if direct
        && words.first().map_or(true, |program| {
            disk::exists(&path::join(rule.folder.path, program))
        })
    {
        words.clear();
    }
    let mut words: Vec<CString> = words.iter().map(|word| c_string(&[word])).collect();
    if let Some(text) = cleaned {
        disk::write(&path::suffixed(job, CLEANED), &text)?;
        // Read with `.`, so that `$0` is still the rule.
        words.push(c_string(&[b"-c"]));
        words.push(c_string(&[
            b". \"$",
            crate::run::environment::JOB.as_bytes(),
            CLEANED.as_bytes(),
            b"\"",
        ]));
    }
    words.push(c_string(&[b"./", rule.name]));
    Ok(words)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(text: &[u8], executable: bool, trace: bool) -> String {
        let Launch { direct, words, .. } = launch(text, executable, trace).unwrap();
        String::from_utf8(if direct { vec![] } else { words.join(&b' ') }).unwrap()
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
    fn only_an_untidy_shell_script_is_cleaned() {
        let cleaned = |text: &[u8]| launch(text, false, false).unwrap().cleaned;
        assert_eq!(cleaned(b"\xef\xbb\xbfa\r\nb\r").unwrap(), b"a\nb");
        assert_eq!(cleaned(b"cat <<E\nx\r\nE\n"), None);
        assert!(launch(b"e\0c\0h\0o\0", true, false)
            .unwrap_err()
            .contains("UTF-16"));
    }

    #[test]
    fn mutated_first_lines_give_usable_words() {
        let mut random = crate::base::mix::Random::seeded(5);
        for round in 0..20_000 {
            let text = random.mutate(b"\xef\xbb\xbf#!/usr/bin/env -S A=1 sh -u\r\necho\r\n");
            if let Ok(Launch { words, .. }) = launch(&text, round % 2 == 0, round % 3 == 0) {
                assert!(round % 2 == 0 || !words.is_empty());
                assert!(words
                    .iter()
                    .all(|word| !word.is_empty() && !word.contains(&0) && !word.contains(&b'\r')));
            }
        }
    }
}
