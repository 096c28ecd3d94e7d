//! A script's standard error on its way through redo, and the log that `-k` keeps of it.

use crate::base::clock::{self, Nanos};
use crate::base::error::{Context, Result};
use crate::base::path::{self, Side};
use crate::base::sys::{self, Pid};
use crate::files::record::{Lines, Tag};
use crate::files::tree::{Folder, Node};
use crate::report::recfile::Recfile;
use crate::run::environment::c_string;
use crate::run::settings::{Settings, Switch};
use crate::{base::disk, report::progress};
use std::ffi::CStr;
use std::fs::File;
use std::io::{self, Read, Seek, Write};

use std::os::unix::io::AsRawFd;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

/// How long, and up to what length, an unfinished line is held back so that parallel scripts' lines stay whole.
const HOLD_MS: i32 = 50;
const HOLD_BYTES: usize = 4096;

/// Puts a prefix before each line of a stream that comes in arbitrary pieces.
#[derive(Default)]
struct Prefixer {
    text: Vec<u8>,
    mid_line: bool,
}

impl Prefixer {
    fn add(&mut self, prefix: &str, piece: &[u8]) {
        for line in piece.split_inclusive(|&byte| byte == b'\n') {
            self.text.extend_from_slice(if self.mid_line {
                b""
            } else {
                prefix.as_bytes()
            });
            self.text.extend_from_slice(line);
            self.mid_line = !line.ends_with(b"\n");
        }
    }

    fn end_line(&mut self) {
        self.text.extend(self.mid_line.then_some(b'\n'));
    }
}

pub struct Relay {
    target: Node,
    reader: File,
    settings: &'static Settings,
    log: Option<File>,
    /// The first error in writing the log. The script's output has to be drained all the same.
    logged: io::Result<()>,
}

/// Removes the log of an earlier build.
pub fn discard(target: Node) -> Result<()> {
    [Side::Log, Side::LogRecord]
        .into_iter()
        .try_for_each(|side| disk::remove(&target.side(side)))
}

fn create(target: Node, side: Side, mode: u32) -> Result<File> {
    let at = target.side(side);
    disk::remove(&at)?;
    disk::create(&at, mode)
}

impl Relay {
    /// Also returns the script's end of the pipe.
    pub fn open(target: Node, settings: &'static Settings) -> Result<(Relay, File)> {
        let (reader, writer) = sys::pipe().cannot("make a pipe for", target.path())?;
        let log = settings
            .has(Switch::Logs)
            .then(|| create(target, Side::Log, 0o666))
            .transpose()?;
        Ok((
            Relay {
                target,
                reader,
                settings,
                log,
                logged: Ok(()),
            },
            writer,
        ))
    }

    /// Passes on what the script writes until it exits, whatever it leaves in the background.
    pub fn pump(&mut self, script: Pid) -> io::Result<Option<ExitStatus>> {
        let pid_prefix = if self.settings.has(Switch::LogPid) {
            format!("[{script}] ")
        } else {
            String::new()
        };
        let (mut shown, mut kept) = (Prefixer::default(), Prefixer::default());
        let mut buffer = vec![0; 16 * 1024];
        // Once the script has ended: how, and how much of its output is still in the pipe.
        let mut ended: Option<(ExitStatus, usize)> = None;
        while !matches!(ended, Some((_, 0))) {
            let [ready] = sys::readable([&self.reader], HOLD_MS);
            // Taken before the read, so that a call that has seen the pipe empty is dated after these lines.
            let stamp = clock::tai64n(clock::now()) + " ";
            let length = if ready {
                self.reader.read(&mut buffer).unwrap_or(0)
            } else {
                0
            };
            kept.add(
                &stamp,
                if self.log.is_some() {
                    &buffer[..length]
                } else {
                    b""
                },
            );
            shown.add(
                &pid_prefix,
                if self.settings.has(Switch::Silent) {
                    b""
                } else {
                    &buffer[..length]
                },
            );
            ended = match ended {
                Some((status, left)) => Some((
                    status,
                    if length == 0 {
                        0
                    } else {
                        left.saturating_sub(length)
                    },
                )),
                None => sys::wait(script, ready && length == 0)?
                    .map(|status| (status, sys::unread(self.reader.as_raw_fd()))),
            };
            if matches!(ended, Some((_, 0))) {
                shown.end_line();
                kept.end_line();
            }
            let unfinished = shown
                .text
                .iter()
                .rev()
                .take_while(|&&byte| byte != b'\n')
                .count();
            let due = shown.text.len()
                - if ready && unfinished < HOLD_BYTES {
                    unfinished
                } else {
                    0
                };
            progress::write_stderr(shown.text.drain(..due).as_slice());
            if let (Some(log), Ok(())) = (&mut self.log, &self.logged) {
                self.logged = log.write_all(&kept.text);
            }
            kept.text.clear();
        }
        self.hand_over();
        Ok(ended.map(|(status, _)| status))
    }

    /// Leaves a `cat` on the pipe if a background process still has it, which a write would otherwise kill.
    fn hand_over(&self) {
        let fd = self.reader.as_raw_fd();
        if sys::readable([&self.reader], 0) == [false] || sys::unread(fd) > 0 {
            let command: &[u8] = if self.settings.has(Switch::Silent) {
                b"exec cat >/dev/null 2>&1"
            } else {
                b"exec cat"
            };
            let (shell, flag, command) = (
                c_string(&[b"/bin/sh"]),
                c_string(&[b"-c"]),
                c_string(&[command]),
            );
            let _ = sys::spawn(
                &[&shell, &flag, &command],
                &[],
                path::from(b"/"),
                &[(fd, 0), (2, 1)],
            );
        }
    }

    /// Completes the log, if one is kept.
    pub fn finish(self, run: &Invocation, declared: &Lines) -> Result<()> {
        let (target, at) = (self.target, self.target.side(Side::Log));
        let mut log = match self.log {
            Some(log) => log,
            None => return Ok(()),
        };
        self.logged.cannot("write", &at)?;
        if !disk::still_names(&at, &log.metadata().cannot("look at", &at)?) {
            self.settings
                .durability()
                .make_state_folder(target.folder.path)?;
            let mut copy = create(target, Side::Log, 0o666)?;
            log.rewind()
                .and_then(|()| disk::stream(&log, u64::MAX, &mut |piece| copy.write_all(piece)))
                .cannot("write", &at)?;
        }
        let text = run.describe(declared).0;
        create(target, Side::LogRecord, 0o600)?
            .write_all(&text)
            .cannot("write", &target.side(Side::LogRecord))
    }
}

/// How a script ran.
pub struct Invocation<'a> {
    pub argv: &'a [&'a CStr],
    pub environment: &'a [&'a CStr],
    pub folder: &'a Folder,
    pub pid: Pid,
    pub started: Nanos,
    pub status: ExitStatus,
}

pub const ASKED_FIELD: &str = "Asked";
pub const EXIT_FIELD: &str = "ExitCode";

impl Invocation<'_> {
    fn describe(&self, declared: &Lines) -> Recfile {
        let (mut rec, finished) = (Recfile::default(), clock::now());
        for (index, word) in self.argv.iter().enumerate() {
            rec.field(if index == 0 { "Cmd" } else { "Arg" }, word.to_bytes());
        }
        rec.field("Cwd", path::bytes(self.folder.path));
        self.environment
            .iter()
            .for_each(|variable| rec.field("Env", variable.to_bytes()));
        rec.show("PID", &self.pid);
        rec.show("PPID", &std::process::id());
        rec.show("Started", &clock::tai64n(self.started));
        rec.show("Finished", &clock::tai64n(finished));
        rec.show("Duration", &clock::seconds(finished - self.started));
        rec.show(
            EXIT_FIELD,
            &self
                .status
                .code()
                .unwrap_or(128 + self.status.signal().unwrap_or(0)),
        );
        for asked in declared.tagged(Tag::Asked) {
            let mut value: Vec<u8> = Vec::new();
            crate::files::record::escape(&mut value, &asked.text());
            rec.field(ASKED_FIELD, &value);
        }
        rec
    }
}
