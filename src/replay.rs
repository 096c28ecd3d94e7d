//! `redo-log`: printing kept logs, and untangling those of a parallel build.

use crate::error::{fail, if_present, Context, Result};
use crate::log::{ASKED_FIELD, EXIT_FIELD};
use crate::map::Set;
use crate::path::{self, Side};
use crate::tree::Node;
use crate::{claim::Claim, crew, disk, recfile, record, store::Stored};
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;

/// `@` and 24 digits.
const STAMP: usize = 25;

pub struct Replay<'a> {
    pub out: &'a mut (dyn Write + Send),
    /// `-c` and `-r`.
    pub commands: bool,
    pub recursive: bool,
    pub shown: Set,
}

fn read_details(target: Node) -> Result<Vec<u8>> {
    let at = target.side(Side::LogRecord);
    Ok(if_present(std::fs::read(&at)).cannot("read", &at)?.unwrap_or_default())
}

fn exit_code(details: &[u8]) -> Option<&[u8]> {
    recfile::fields(details).find(|(name, _)| *name == EXIT_FIELD.as_bytes()).map(|(_, code)| code)
}

/// An extra output's log is its maker's.
fn logged_as(file: Node) -> Result<Node> {
    Ok(Claim::maker_of(file, &Stored::read(file)?)?.unwrap_or(file))
}

/// What the script asked for, each behind the stamp of when it did. Failed targets come after every stamp.
fn children(target: Node, details: &[u8]) -> Result<Vec<(Vec<u8>, Node)>> {
    let (mut children, mut failed) = (Vec::new(), Vec::new());
    for (_, value) in
        recfile::fields(details).filter(|(name, value)| *name == ASKED_FIELD.as_bytes() && value.len() > STAMP)
    {
        let (spelled, stamp) = (&value[..value.len() - STAMP - 1], &value[value.len() - STAMP..]);
        let child = logged_as(target.folder.resolve(&record::unescape(spelled))?)?;
        match exit_code(&read_details(child)?) {
            Some(b"0") => children.push((stamp.to_vec(), child)),
            _ => failed.push((b"last".to_vec(), child)),
        }
    }
    Ok([children, failed].concat())
}

impl Replay<'_> {
    pub fn show(&mut self, file: Node) -> Result<()> {
        if !self.target(logged_as(file)?, 0)? {
            fail!("no log of {file} is kept; build it with -k");
        }
        Ok(())
    }

    fn write(&mut self, parts: &[&[u8]]) -> Result<()> {
        parts.iter().try_for_each(|part| self.out.write_all(part)).cannot("write", Path::new("standard output"))
    }

    /// False if there is no log.
    fn target(&mut self, target: Node, depth: usize) -> Result<bool> {
        let at = target.side(Side::Log);
        let mut log = match if_present(disk::open(&at)).cannot("read", &at)? {
            Some(log) if self.shown.insert(target) => BufReader::new(log),
            _ => return Ok(false),
        };
        let details = read_details(target)?;
        let (outer, indent) = ("  ".repeat(depth), "  ".repeat(if self.recursive { depth + 1 } else { 0 }));
        if self.recursive {
            let ending = match exit_code(&details) {
                Some(b"0") => String::new(),
                Some(code) => format!(" (failed with status {})", path::printable(code)),
                None => " (unfinished)".into(),
            };
            self.write(&[format!("{outer}redo {target}{ending}\n").as_bytes()])?;
        }
        for line in details.split_inclusive(|&byte| byte == b'\n').filter(|_| self.commands).collect::<Vec<&[u8]>>() {
            self.write(&[indent.as_bytes(), line])?;
        }
        let mut children = if self.recursive { children(target, &details)? } else { Vec::new() }.into_iter().peekable();
        let (mut piece, mut mid_line) = (Vec::new(), false);
        loop {
            piece.clear();
            (&mut log).take(64 * 1024).read_until(b'\n', &mut piece).cannot("read", &at)?;
            let (stamp, text) = piece.split_at(if mid_line { 0 } else { piece.len().min(STAMP + 1) });
            while let Some((_, child)) = children.next_if(|(asked, _)| piece.is_empty() || **asked <= *stamp) {
                crew::descend(depth, || self.target(child, depth + 1)).transpose()?;
            }
            if piece.is_empty() {
                return Ok(true);
            }
            self.write(&[stamp, if mid_line { b"" } else { indent.as_bytes() }, text])?;
            mid_line = !piece.ends_with(b"\n");
        }
    }
}
