//! `redo-log`: printing the logs that `-k` has kept, and untangling those of a parallel build.

use crate::base::error::{fail, Context, Result};
use crate::base::text::Printable;
use crate::base::{disk, threads};
use crate::files::names::StateFile;
use crate::files::node::Node;
use crate::files::store::Stored;
use crate::files::{gnu_recfile, record_format};
use crate::report::log::{ASKED_FIELD, DURATION_FIELD, EXIT_FIELD, FINISHED_FIELD, STARTED_FIELD};
use crate::report::messages::print;
use std::collections::{HashSet, VecDeque};
use std::fs::File;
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

pub fn log(file: Node, options: LogOptions) -> Result<()> {
    let target = logged_as(file)?;
    if !disk::exists(&target.state_file(StateFile::Log)) {
        fail!("no log of {file} is kept; build it with -k");
    }
    let mut printer = Printer {
        options,
        out: Vec::new(),
        shown: HashSet::new(),
    };
    printer.target(target, 0)?;
    print(&printer.out)
}

/// An extra output's log is its maker's.
fn logged_as(file: Node) -> Result<Node> {
    Ok(Stored::read(file)?.maker(file)?.unwrap_or(file))
}

/// The recfile that says how a script ran. It is empty if the script has not finished.
struct Details(Vec<u8>);

/// A target that a script asked for.
struct Child {
    target: Node,
    /// The stamp of when it did.
    asked_at: Vec<u8>,
}

/// The failed ones come last, where they are easiest to find.
#[derive(Default)]
struct Children {
    succeeded: VecDeque<Child>,
    failed: Vec<Child>,
}

impl Details {
    fn read(target: Node) -> Result<Details> {
        let at = target.state_file(StateFile::LogDetails);
        Ok(Details(
            disk::if_present(std::fs::read(&at))
                .cannot("read", &at)?
                .unwrap_or_default(),
        ))
    }

    fn field(&self, wanted: &str) -> Option<&[u8]> {
        gnu_recfile::fields(&self.0)
            .find(|(name, _)| *name == wanted.as_bytes())
            .map(|(_, value)| value)
    }

    fn children(&self, target: Node) -> Result<Children> {
        let mut children = Children::default();
        for (name, value) in gnu_recfile::fields(&self.0) {
            if name != ASKED_FIELD.as_bytes() || value.len() <= STAMP_LENGTH {
                continue;
            }
            let (spelled, stamp) = value.split_at(value.len() - STAMP_LENGTH - 1);
            let target = logged_as(target.folder.resolve(&record_format::unescape(spelled))?)?;
            let child = Child {
                target,
                asked_at: stamp[1..].to_vec(),
            };
            if Details::read(target)?.field(EXIT_FIELD) == Some(b"0") {
                children.succeeded.push_back(child);
            } else {
                children.failed.push(child);
            }
        }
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
    shown: HashSet<Node>,
}

impl Printer {
    /// A stamp has to begin its line for `tai64nlocal` to decode it, so the indent comes after it.
    fn begin_line(&mut self, stamp: Option<&[u8]>, depth: usize) {
        if let Some(stamp) = stamp {
            self.out.extend_from_slice(stamp);
            self.out.push(b' ');
        }
        self.out.resize(self.out.len() + 2 * depth, b' ');
    }

    fn write(&mut self, text: &[u8]) -> Result<()> {
        self.out.extend_from_slice(text);
        if self.out.len() >= PIECE {
            print(&self.out)?;
            self.out.clear();
        }
        Ok(())
    }

    fn line(&mut self, stamp: Option<&[u8]>, depth: usize, text: &[u8]) -> Result<()> {
        self.begin_line(stamp, depth);
        self.write(text)
    }

    /// Prints the target's log, if it has one that has not been printed yet.
    fn target(&mut self, target: Node, depth: usize) -> Result<()> {
        let at = target.state_file(StateFile::Log);
        let log = match disk::if_present(disk::open(&at)).cannot("read", &at)? {
            Some(log) if self.shown.insert(target) => log,
            _ => return Ok(()),
        };
        let LogOptions {
            with_details,
            is_recursive,
        } = self.options;
        let details = Details::read(target)?;
        let inner = depth + usize::from(is_recursive);
        let mut children = Children::default();
        if is_recursive {
            self.line(None, depth, details.heading(target).as_bytes())?;
            children = details.children(target)?;
        }
        if with_details {
            for line in details.0.split_inclusive(|&byte| byte == b'\n') {
                self.line(None, inner, line)?;
            }
            self.moment(&details, STARTED_FIELD, inner)?;
        }
        self.lines(target, log, inner, &mut children.succeeded)?;
        for child in children.succeeded.into_iter().chain(children.failed) {
            self.child(&child, inner)?;
        }
        if with_details {
            self.moment(&details, FINISHED_FIELD, inner)?;
        }
        if is_recursive {
            self.line(
                details.field(FINISHED_FIELD),
                depth,
                details.last_line(target).as_bytes(),
            )?;
        }
        Ok(())
    }

    /// Repeats a field whose value is a stamp, with the stamp first.
    fn moment(&mut self, details: &Details, field: &str, depth: usize) -> Result<()> {
        match details.field(field) {
            Some(stamp) => self.line(Some(stamp), depth, format!("{field}\n").as_bytes()),
            None => Ok(()),
        }
    }

    fn child(&mut self, child: &Child, depth: usize) -> Result<()> {
        threads::recurse(depth, || self.target(child.target, depth)).unwrap_or(Ok(()))
    }

    /// Prints what the script printed, with each of the `children` where it was asked for.
    fn lines(
        &mut self,
        target: Node,
        log: File,
        depth: usize,
        children: &mut VecDeque<Child>,
    ) -> Result<()> {
        let prefix = if self.options.is_recursive {
            format!("{target}: ")
        } else {
            String::new()
        };
        let mut log = BufReader::new(log);
        let mut piece: Vec<u8> = Vec::new();
        let mut is_mid_line = false;
        loop {
            piece.clear();
            let read = (&mut log).take(PIECE as u64).read_until(b'\n', &mut piece);
            if read.cannot("read", &target.state_file(StateFile::Log))? == 0 {
                return Ok(());
            }
            let mut text = piece.as_slice();
            if !is_mid_line && piece.len() > STAMP_LENGTH {
                let stamp = &piece[..STAMP_LENGTH];
                while matches!(children.front(), Some(child) if child.asked_at.as_slice() <= stamp)
                {
                    if let Some(child) = children.pop_front() {
                        self.child(&child, depth)?;
                    }
                }
                self.line(Some(stamp), depth, prefix.as_bytes())?;
                text = &piece[STAMP_LENGTH + 1..];
            }
            self.write(text)?;
            is_mid_line = !piece.ends_with(b"\n");
        }
    }
}
