//! Before format 4, a record said why its script ran by a keyword. Now it has the words themselves.

use crate::base::text;

/// The words for `KEYWORD` or `KEYWORD DETAIL`.
pub fn in_words(cause: &[u8]) -> Vec<u8> {
    let (keyword, detail) = text::split_once(cause, b' ').unwrap_or((cause, b""));
    let words: &str = match keyword {
        b"forced" => "asked for by redo or -f",
        b"new" => "never built",
        b"missing" => "file is missing",
        b"member" => "a file in it is missing",
        b"dangling" => "what it links to is gone",
        b"failed" => "last build failed",
        b"cut" => "last build was cut short",
        b"unreadable" => "record is unreadable, or another redo's",
        b"unrecorded" => "was a target, but its record is gone",
        b"imported" => "record was imported from another redo",
        b"overwrite" => "not redo's output, and --overwrite is given",
        b"outdated" => "holds the output of an earlier build",
        b"renamed" => "was built under another name",
        b"always" => "calls redo-always",
        b"virtual" => "has no output",
        b"variable" => "variable changed",
        b"changed" => "content changed",
        b"mode" => "executable bit changed",
        b"stamp" => "stamp changed",
        b"ran" => "has no output, and ran",
        b"marker" => "is empty, and ran",
        b"rebuilt" => "ran, and --no-cutoff is given",
        b"gone" => "no longer exists",
        b"created" => "now exists",
        b"rule" => "is now the rule",
        b"ruleless" => "has lost its rule",
        b"copied" => "may be the copy of a file that was named by its absolute path",
        b"unsure" => "failed or changed while the script ran",
        b"unbuildable" => "failed in this run",
        b"stopped" => "could not be built ahead",
        b"loop" => "records form a cycle",
        _ => "cannot be checked",
    };
    let separator: &[u8] = if detail.is_empty() { b"" } else { b": " };
    [words.as_bytes(), separator, detail].concat()
}
