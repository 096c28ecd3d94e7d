//! `redo-log`: printing the logs that `-k` has kept, and untangling those of a parallel build.

use crate::base::{disk, fail, threads, Context, Printable, Result, Set};
use crate::files::names::StateFile;
use crate::files::node::Node;
use crate::files::store;
use crate::files::{gnu_recfile, lines};
use crate::report::log::{ASKED_FIELD, DURATION_FIELD, EXIT_FIELD, FINISHED_FIELD, STARTED_FIELD};
use crate::report::messages::print;
use std::io::{BufRead, BufReader, Read};

/// `@` and 24 digits.
const STAMP_LENGTH: usize = 25;
/// How much of a line is read, and of the output is collected, at a time.
const PIECE: usize = 64 * 1024;

#[derive(Clone, Copy)]
pub struct LogOptions {
    /// `-c`: add how each script ran.
    pub with_details: bool,
    /// `-r`: add the logs of dependencies.
    pub is_recursive: bool,
}

/// Prints the logs one after another, and each only once. If one is missing, it prints none.
pub fn log(files: &[Node], options: LogOptions) -> Result<()> {
    let mut targets: Vec<Node> = Vec::new();
    for &file in files {
        let target = store::writer_of(file)?;
        if !disk::exists(&target.state_file(StateFile::Log)) {
            fail!("no log of {file} is kept; build it with -k");
        }
        targets.push(target);
    }
    let mut printer = Printer {
        options,
        out: Vec::new(),
        shown: Set::default(),
    };
    for target in targets {
        printer.target(target, 0)?;
    }
    print(&printer.out)
}

/// The recfile that says how a script ran. It is empty if the script has not finished.
struct Details(Vec<u8>);

/// A target that a script asked for.
struct Child {
    target: Node,
    /// The stamp of when it did. `None` if it failed: those come last, where they are easiest to
    /// find.
    shown_at: Option<Vec<u8>>,
}

impl Details {
    fn read(target: Node) -> Result<Details> {
        let at = target.state_file(StateFile::LogDetails);
        let text = disk::if_present(std::fs::read(&at)).cannot("read", &at)?;
        Ok(Details(text.unwrap_or_default()))
    }

    fn field(&self, wanted: &str) -> Option<&[u8]> {
        let found = gnu_recfile::fields(&self.0).find(|(name, _)| *name == wanted.as_bytes());
        found.map(|(_, value)| value)
    }

    /// In the order in which they are to be shown.
    fn children(&self, target: Node) -> Result<Vec<Child>> {
        let mut children: Vec<Child> = Vec::new();
        let mut failed: Vec<Child> = Vec::new();
        for (name, value) in gnu_recfile::fields(&self.0) {
            if name != ASKED_FIELD.as_bytes() || value.len() <= STAMP_LENGTH {
                continue;
            }
            let (spelled, stamp) = value.split_at(value.len() - STAMP_LENGTH - 1);
            let target = store::writer_of(target.named(&lines::unescape(spelled))?)?;
            let is_built = Details::read(target)?.field(EXIT_FIELD) == Some(b"0");
            if is_built {
                let shown_at = Some(stamp[1..].to_vec());
                children.push(Child { target, shown_at });
            } else {
                failed.push(Child {
                    target,
                    shown_at: None,
                });
            }
        }
        children.append(&mut failed);
        Ok(children)
    }

    fn heading(&self, target: Node) -> String {
        match self.field(EXIT_FIELD) {
            Some(b"0") => format!("redo {target}\n"),
            Some(code) => format!("redo {target} (failed with status {})\n", Printable(code)),
            None => format!("redo {target} (unfinished)\n"),
        }
    }

    fn last_line(&self, target: Node) -> String {
        match self.field(EXIT_FIELD).zip(self.field(DURATION_FIELD)) {
            Some((b"0", seconds)) => format!("done {target} ({}s)\n", Printable(seconds)),
            Some((code, _)) => format!("failed {target} (status {})\n", Printable(code)),
            None => format!("unfinished {target}\n"),
        }
    }
}

struct Printer {
    options: LogOptions,
    out: Vec<u8>,
    shown: Set<Node>,
}

impl Printer {
    /// A stamp has to begin its line for `tai64nlocal` to decode it, so the indent comes after it.
    fn write(&mut self, stamp: Option<&[u8]>, depth: usize, text: &[u8]) -> Result<()> {
        if let Some(stamp) = stamp {
            self.out.extend_from_slice(stamp);
            self.out.push(b' ');
        }
        self.out.resize(self.out.len() + 2 * depth, b' ');
        self.out.extend_from_slice(text);
        if self.out.len() >= PIECE {
            print(&std::mem::take(&mut self.out))?;
        }
        Ok(())
    }

    /// Prints the target's log, if it has one that has not been printed yet.
    fn target(&mut self, target: Node, depth: usize) -> Result<()> {
        let at = target.state_file(StateFile::Log);
        let mut log = match disk::if_present(disk::open(&at)).cannot("read", &at)? {
            Some(log) => BufReader::new(log),
            None => return Ok(()),
        };
        if !self.shown.insert(target) {
            return Ok(());
        }
        let details = Details::read(target)?;
        let mut inner = depth;
        let mut prefix = String::new();
        let mut children: Vec<Child> = Vec::new();
        if self.options.is_recursive {
            self.write(None, depth, details.heading(target).as_bytes())?;
            inner += 1;
            prefix = format!("{target}: ");
            children = details.children(target)?;
        }
        if self.options.with_details {
            for line in details.0.split_inclusive(|&byte| byte == b'\n') {
                self.write(None, inner, line)?;
            }
        }
        self.moment(&details, STARTED_FIELD, inner)?;

        // What the script printed, with each child where it was asked for.
        let mut children = children.into_iter().peekable();
        let mut piece: Vec<u8> = Vec::new();
        let mut is_mid_line = false;
        while read_piece(&mut log, &mut piece).cannot("read", &at)? > 0 {
            if is_mid_line || piece.len() <= STAMP_LENGTH {
                self.write(None, 0, &piece)?;
            } else {
                let stamp = &piece[..STAMP_LENGTH];
                let text = &piece[STAMP_LENGTH + 1..];
                let is_due = |child: &Child| matches!(&child.shown_at, Some(at) if **at <= *stamp);
                while let Some(child) = children.next_if(is_due) {
                    threads::recurse(inner, || self.target(child.target, inner))?;
                }
                self.write(Some(stamp), inner, &[prefix.as_bytes(), text].concat())?;
            }
            is_mid_line = !piece.ends_with(b"\n");
        }
        for child in children {
            threads::recurse(inner, || self.target(child.target, inner))?;
        }

        self.moment(&details, FINISHED_FIELD, inner)?;
        if self.options.is_recursive {
            let line = details.last_line(target);
            self.write(details.field(FINISHED_FIELD), depth, line.as_bytes())?;
        }
        Ok(())
    }

    /// With `-c`, repeats a field whose value is a stamp, with the stamp first.
    fn moment(&mut self, details: &Details, field: &str, depth: usize) -> Result<()> {
        match details.field(field).filter(|_| self.options.with_details) {
            Some(stamp) => self.write(Some(stamp), depth, format!("{field}\n").as_bytes()),
            None => Ok(()),
        }
    }
}

/// Replaces `piece` with the next line, or with the next part of a long one.
fn read_piece(log: &mut impl BufRead, piece: &mut Vec<u8>) -> std::io::Result<usize> {
    piece.clear();
    log.take(PIECE as u64).read_until(b'\n', piece)
}
