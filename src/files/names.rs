//! The file names that redo keeps for itself.

/// The folder of state beside each target.
pub const STATE_FOLDER: &str = ".redo";
/// What makes a target's name into `$3`.
pub const TEMPORARY: &str = ".redo.tmp";
/// The same for an extra output, whose own rule may be running with a `$3` of its own.
pub const EXTRA_TEMPORARY: &str = ".redo.redo.tmp";
/// How the name begins of the folder that holds a user's runs.
pub const RUNS: &str = ".redo.run-";

/// The files that a target may have in `.redo`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StateFile {
    Record,
    /// A record that is being written.
    NewRecord,
    Lock,
    /// A folder of notes from those who wait for the lock.
    Waiters,
    /// What a script prints, for the moment between making the file and unlinking it.
    Capture,
    /// Beside an extra output that is being written: the name of its maker.
    Claim,
    Log,
    /// How the script ran, for `redo-log -c`.
    LogDetails,
    /// A file that was in the target's place, and was not redo's.
    Original,
}

impl StateFile {
    pub fn suffix(self) -> &'static str {
        match self {
            StateFile::Record => ".dep",
            StateFile::NewRecord => ".new",
            StateFile::Lock => ".lock",
            StateFile::Waiters => ".wait",
            StateFile::Capture => ".out",
            StateFile::Claim => ".claim",
            StateFile::Log => ".log",
            StateFile::LogDetails => ".log-rec",
            StateFile::Original => ".orig",
        }
    }
}

/// Whether a name in `.redo` is of a file that holds nothing of the user's. `top` is only a mark.
pub fn is_state_file(name: &[u8]) -> bool {
    use StateFile::*;
    let kinds = [
        Record, NewRecord, Lock, Waiters, Capture, Claim, Log, LogDetails,
    ];
    let is_one = |kind: StateFile| name.ends_with(kind.suffix().as_bytes());
    matches!(name, b".gitignore" | b"top") || kinds.into_iter().any(is_one)
}

/// If a name in `.redo` is of an `Original`, which may be numbered, that of the file that it was.
pub fn owner_of_original(name: &[u8]) -> Option<&[u8]> {
    let digits = name.iter().rev().take_while(|it| it.is_ascii_digit());
    let without_number = name[..name.len() - digits.count()].strip_suffix(b".");
    let suffix = StateFile::Original.suffix().as_bytes();
    without_number.unwrap_or(name).strip_suffix(suffix)
}

/// If a name is a temporary's, those of the files that it may be for. A commit makes temporaries of
/// temporaries.
pub fn owners_of_temporary(mut name: &[u8]) -> Vec<&[u8]> {
    let mut owners: Vec<&[u8]> = Vec::new();
    while let Some(stem) = name.strip_suffix(TEMPORARY.as_bytes()) {
        owners = vec![stem];
        owners.extend(name.strip_suffix(EXTRA_TEMPORARY.as_bytes()));
        name = stem;
    }
    owners
}

/// Whether a name in a folder is one of redo's own, and so no part of the folder's content.
pub fn is_reserved(name: &[u8]) -> bool {
    name == STATE_FOLDER.as_bytes()
        || name.ends_with(TEMPORARY.as_bytes())
        || name.starts_with(RUNS.as_bytes())
}

/// Whether some disk may take the two for one name. Some ignore case, and how an accent is encoded.
pub fn may_be_alike(one: &[u8], other: &[u8]) -> bool {
    one.eq_ignore_ascii_case(other) || !(one.is_ascii() || other.is_ascii())
}
