//! `redo-log`: printing kept logs, and untangling those of a parallel build.

use crate::base::error::{fail, if_present, Context, Result};
use crate::base::map::Set;
use crate::base::path::{self, Printable, Side};
use crate::check::claim::Claim;
use crate::files::store::Stored;
use crate::files::tree::Node;
use crate::report::log::{ASKED_FIELD, EXIT_FIELD};
use crate::report::progress::print;
use crate::{base::disk, files::record, report::recfile, run::crew};

/// `@` and 24 digits.
const STAMP: usize = 25;
/// Sorts after every stamp.
const AT_THE_END: &[u8] = b"~";
const PIECE: usize = 64 * 1024;

/// `commands` and `recursive` are `-c` and `-r`.
pub fn replay(file: Node, commands: bool, recursive: bool) -> Result<()> {
    let mut replay = Replay {
        out: Vec::new(),
        commands,
        recursive,
        shown: Set::EMPTY,
    };
    if !replay.target(logged_as(file)?, 0)? {
        fail!("no log of {file} is kept; build it with -k");
    }
    print(&replay.out)
}

struct Replay {
    out: Vec<u8>,
    commands: bool,
    recursive: bool,
    shown: Set,
}

fn read_details(target: Node) -> Result<Vec<u8>> {
    let at = target.side(Side::LogRecord);
    disk::inspect(&at)?.map_or(Ok(Vec::new()), |_| disk::read(&at))
}

fn exit_code(details: &[u8]) -> Option<&[u8]> {
    recfile::fields(details)
        .find(|(name, _)| *name == EXIT_FIELD.as_bytes())
        .map(|(_, code)| code)
}

/// An extra output's log is its maker's.
fn logged_as(file: Node) -> Result<Node> {
    Ok(Claim::maker_of(file, &Stored::read(file)?)?.unwrap_or(file))
}

/// What the script asked for, each behind the stamp of when it did; the failed ones last.
fn children(target: Node, details: &[u8]) -> Result<Vec<(&[u8], Node)>> {
    let (mut children, mut succeeded) = (Vec::new(), 0);
    for (name, value) in recfile::fields(details) {
        if name == ASKED_FIELD.as_bytes() && value.len() > STAMP {
            let (spelled, stamp) = value.split_at(value.len() - STAMP - 1);
            let child = logged_as(target.folder.resolve(&record::unescape(spelled))?)?;
            let has_failed = exit_code(&read_details(child)?) != Some(b"0");
            let (place, stamp) = if has_failed {
                (children.len(), AT_THE_END)
            } else {
                (succeeded, &stamp[1..])
            };
            children.insert(place, (stamp, child));
            succeeded += usize::from(!has_failed);
        }
    }
    Ok(children)
}

impl Replay {
    fn write(&mut self, before: &[u8], depth: usize, text: &[u8]) -> Result<()> {
        self.out.extend_from_slice(before);
        self.out.resize(self.out.len() + 2 * depth, b' ');
        self.out.extend_from_slice(text);
        if self.out.len() >= PIECE {
            print(&self.out)?;
            self.out.clear();
        }
        Ok(())
    }

    /// False if there is no log.
    fn target(&mut self, target: Node, depth: usize) -> Result<bool> {
        let at = target.side(Side::Log);
        let log = match if_present(disk::open(&at)).cannot("read", &at)? {
            Some(log) if self.shown.insert(target) => log,
            _ => return Ok(false),
        };
        let (details, indent) = (read_details(target)?, depth + usize::from(self.recursive));
        if self.recursive {
            let heading = match exit_code(&details) {
                Some(b"0") => format!("redo {target}\n"),
                Some(code) => format!("redo {target} (failed with status {})\n", Printable(code)),
                None => format!("redo {target} (unfinished)\n"),
            };
            self.write(b"", depth, heading.as_bytes())?;
        }
        for line in details.split_inclusive(|&byte| byte == b'\n') {
            self.commands
                .then(|| self.write(b"", indent, line))
                .transpose()?;
        }
        let children = if self.recursive {
            children(target, &details)?
        } else {
            Vec::new()
        };
        let (mut due, mut text, mut start, mut mid_line) = (&children[..], Vec::new(), 0, false);
        loop {
            if text.len() - start <= STAMP {
                text = text[std::mem::take(&mut start)..].to_vec();
                disk::read_on(&log, PIECE as u64, &mut text).cannot("read", &at)?;
            }
            let rest = &text[start..];
            let piece =
                path::split_at_byte(rest, b'\n').map_or(rest, |(line, _)| &rest[..=line.len()]);
            let (stamp, line) = piece.split_at(if mid_line {
                0
            } else {
                piece.len().min(STAMP + 1)
            });
            while let Some((&(_, child), later)) = due
                .split_first()
                .filter(|((asked, _), _)| piece.is_empty() || *asked <= stamp)
            {
                crew::descend(depth, || self.target(child, depth + 1)).transpose()?;
                due = later;
            }
            if piece.is_empty() {
                return Ok(true);
            }
            self.write(stamp, if mid_line { 0 } else { indent }, line)?;
            (start, mid_line) = (start + piece.len(), !piece.ends_with(b"\n"));
        }
    }
}
