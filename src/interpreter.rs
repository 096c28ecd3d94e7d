//! Turning a rule into a command line: which program runs it, and what to do about how it was saved.

use crate::disk;
use crate::error::{fail, Context, Result};
use crate::path;
use crate::tree::Node;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

const HEAD: u64 = 512;
const SHELLS: [&str; 8] = ["sh", "ash", "bash", "dash", "ksh", "mksh", "yash", "zsh"];

/// Text without its UTF-8 byte-order mark, or what is wrong with it.
pub fn plain_text(bytes: &[u8]) -> std::result::Result<&[u8], &'static str> {
    match bytes {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [1..=0x7e, 0, 1..=0x7e, 0, ..] | [0, 1..=0x7e, 0, 1..=0x7e, ..] => {
            Err("is saved as UTF-16; save it as UTF-8")
        }
        _ => Ok(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes)),
    }
}

fn is_binary(head: &[u8]) -> bool {
    !head.starts_with(b"#!") && head.iter().take_while(|&&byte| byte != b'\n').any(|&byte| byte == 0)
}

#[derive(Debug, PartialEq)]
struct Launch {
    /// What goes before the rule's name; nothing if the rule runs by itself.
    words: Vec<Vec<u8>>,
    /// What the shell is to read in the rule's place.
    cleaned: Option<Vec<u8>>,
}

fn base_name(word: &[u8]) -> &[u8] {
    word.rsplit(|&byte| byte == b'/').next().unwrap_or(word)
}

fn launch(bytes: &[u8], executable: bool, trace: bool) -> std::result::Result<Launch, &'static str> {
    let text = plain_text(bytes)?;
    let direct = Launch { words: vec![], cleaned: None };
    if is_binary(text) {
        return if executable { Ok(direct) } else { Err("is a binary file, but is not executable") };
    }
    let lines = || text.split_inclusive(|&byte| byte == b'\n');
    let first = lines().next().unwrap_or(b"");
    // A script with a few carriage returns further down may mean them.
    let crlf = first.ends_with(b"\r\n") || 2 * lines().filter(|line| line.ends_with(b"\r\n")).count() > lines().count();
    let untidy = crlf || text.len() < bytes.len();
    let named = first.strip_prefix(b"#!").unwrap_or(b"").split(|&byte| byte.is_ascii_whitespace() || byte == 0);
    let mut words: Vec<Vec<u8>> = named.filter(|word| !word.is_empty()).map(<[u8]>::to_vec).collect();
    let has_line = !words.is_empty();
    if !has_line {
        words.push(b"/bin/sh".to_vec());
    }
    let is_launcher =
        |word: &[u8]| word == b"env" || word == b"busybox" || word.starts_with(b"-") || word.contains(&b'=');
    let program = words.iter().map(|word| base_name(word)).find(|word| !is_launcher(word)).unwrap_or(b"");
    let is_shell = SHELLS.iter().any(|shell| shell.as_bytes() == program);
    if executable && has_line && !untidy && !(trace && is_shell) {
        return Ok(direct);
    }
    let stops_on_error = program == b"sh" && !(executable && has_line);
    if is_shell {
        words.retain(|word| word != b"-" && word != b"--");
        words.extend(
            [(stops_on_error, b"-e"), (trace, b"-x")].iter().filter(|(on, _)| *on).map(|(_, flag)| flag.to_vec()),
        );
    }
    let tidy =
        |line: &[u8]| line.strip_suffix(b"\r\n").filter(|_| crlf).map_or(line.to_vec(), |bare| [bare, b"\n"].concat());
    let cleaned = || lines().flat_map(tidy).collect::<Vec<u8>>();
    Ok(Launch {
        words,
        cleaned: (is_shell && untidy).then(cleaned).map(|text| text.strip_suffix(b"\r").unwrap_or(&text).into()),
    })
}

/// The command line up to `$1`, for the rule's folder. It may need a file at `scratch`.
pub fn command(rule: Node, trace: bool, scratch: &Path) -> Result<Vec<Vec<u8>>> {
    let at = rule.path();
    let read = || {
        let (file, mut bytes) = (disk::open(&at)?, Vec::with_capacity(2 * HEAD as usize));
        let found = file.metadata()?;
        if found.is_file() && (&file).take(HEAD).read_to_end(&mut bytes)? == HEAD as usize && !is_binary(&bytes) {
            (&file).take(found.len()).read_to_end(&mut bytes)?;
        }
        std::io::Result::Ok((found, bytes))
    };
    let (found, bytes) = read().cannot("read", &at)?;
    let Launch { mut words, cleaned } = match launch(&bytes, found.mode() & 0o111 != 0, trace) {
        Ok(_) if !found.is_file() => fail!("{rule} is not a regular file"),
        Ok(launch) => launch,
        Err(complaint) => fail!("{rule} {complaint}"),
    };
    if let Some(text) = cleaned {
        std::fs::write(scratch, text).cannot("write", scratch)?;
        let pieces: Vec<&[u8]> = path::bytes(scratch).split(|&byte| byte == b'\'').collect();
        // Read with `.`, so that `$0` is still the rule.
        words.extend([b"-c".to_vec(), [b". '", &pieces.join(&b"'\\''"[..])[..], b"'"].concat()]);
    }
    words.push([b"./", rule.name].concat());
    Ok(words)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(text: &[u8], executable: bool, trace: bool) -> String {
        String::from_utf8(launch(text, executable, trace).unwrap().words.join(&b' ')).unwrap()
    }

    #[test]
    fn the_interpreter_follows_the_mode_and_the_first_line() {
        assert_eq!(words(b"echo", false, false), "/bin/sh -e");
        assert_eq!(words(b"echo", true, true), "/bin/sh -e -x");
        assert_eq!(words(b"#!/bin/sh -\n", false, false), "/bin/sh -e");
        assert_eq!(words(b"#!/bin/sh\n", true, false), "");
        assert_eq!(words(b"#!/bin/sh\n", true, true), "/bin/sh -x");
        assert_eq!(words(b"#! /usr/bin/env bash\n", false, true), "/usr/bin/env bash -x");
        assert_eq!(words(b"\xef\xbb\xbf#!/usr/bin/awk -f\r\n", true, true), "/usr/bin/awk -f");
        assert_eq!(words(b"\x7fELF\x02\0", true, true), "");
    }

    #[test]
    fn only_an_untidy_shell_script_is_cleaned() {
        let cleaned = |text: &[u8]| launch(text, false, false).unwrap().cleaned;
        assert_eq!(cleaned(b"\xef\xbb\xbfa\r\nb\r").unwrap(), b"a\nb");
        assert_eq!(cleaned(b"cat <<E\nx\r\nE\n"), None);
        assert!(launch(b"e\0c\0h\0o\0", true, false).unwrap_err().contains("UTF-16"));
    }

    #[test]
    fn mutated_first_lines_give_usable_words() {
        let mut random = crate::mix::Random::seeded(5);
        for round in 0..20_000 {
            let text = random.mutate(b"\xef\xbb\xbf#!/usr/bin/env -S A=1 sh -u\r\necho\r\n");
            if let Ok(Launch { words, .. }) = launch(&text, round % 2 == 0, round % 3 == 0) {
                assert!(round % 2 == 0 || !words.is_empty());
                assert!(words.iter().all(|word| !word.is_empty() && !word.contains(&0) && !word.contains(&b'\r')));
            }
        }
    }
}
