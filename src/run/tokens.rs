//! A pool's pipe, which holds a token for each free job slot. `jobserver.rs` decides when to take
//! one, and when to give it back.

use super::makeflags::{Descriptors, Offer};
use super::settings::JobLimit;
use crate::base::{disk, platform, posix, Context, Result};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::os::unix::io::RawFd;
use std::path::Path;

pub const TOKEN: u8 = b'+';

/// A pool's pipe, open.
pub struct Tokens {
    /// For waiting until there may be a token.
    pub reader: File,
    writer: File,
}

impl Tokens {
    pub fn create(fifo: &Path, limit: JobLimit) -> Result<Tokens> {
        let created = posix::make_fifo(fifo).and_then(|()| Tokens::open_fifo(fifo));
        let tokens = created.cannot("create", fifo)?;
        let all = vec![TOKEN; limit as usize - 1];
        (&tokens.writer).write_all(&all).cannot("write", fifo)?;
        Ok(tokens)
    }

    fn open_fifo(fifo: &Path) -> io::Result<Tokens> {
        let mut options = File::options();
        options.read(true).write(true);
        let reader = options.custom_flags(platform::O_NONBLOCK).open(fifo)?;
        if !is_pipe(&reader) {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        let writer = reader.try_clone()?;
        Ok(Tokens { reader, writer })
    }

    /// `None` if the offer is void.
    pub fn join(offer: &Offer) -> Option<Tokens> {
        let Descriptors { read, write } = match offer {
            Offer::Fifo(fifo) => return Tokens::open_fifo(fifo).ok(),
            Offer::Descriptors(descriptors) => *descriptors,
        };
        let shared = inherited_pipe(read)?;
        let writer = inherited_pipe(write)?;
        if platform::PIPE_ENDS_SHARE_AN_INODE && !is_same_pipe(&shared, &writer) {
            return None;
        }
        // The inherited flags are not ours to change, but where the pipe can be opened anew, reads
        // need not block. Elsewhere one may, if another process takes the token after our poll.
        let reopened = Tokens::open_fifo(Path::new(&format!("/proc/self/fd/{read}")));
        let reader = reopened.map_or(shared, |tokens| tokens.reader);
        Some(Tokens { reader, writer })
    }

    /// Whether both descriptors came from the parent, and lead to this pool.
    pub fn is_reached_by(&self, descriptors: Descriptors) -> bool {
        let reaches =
            |fd| matches!(inherited_pipe(fd), Some(it) if is_same_pipe(&it, &self.writer));
        reaches(descriptors.read) && reaches(descriptors.write)
    }

    /// `None` if another process was quicker.
    pub fn take(&self) -> io::Result<Option<u8>> {
        let mut token = [0];
        match (&self.reader).read_exact(&mut token) {
            Ok(()) => Ok(Some(token[0])),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub fn give(&self, token: u8) -> io::Result<()> {
        (&self.writer).write_all(&[token])
    }
}

fn is_pipe(file: &File) -> bool {
    matches!(file.metadata(), Ok(found) if found.file_type().is_fifo())
}

fn is_same_pipe(a: &File, b: &File) -> bool {
    matches!((a.metadata(), b.metadata()), (Ok(a), Ok(b)) if disk::is_same_file(&a, &b))
}

/// A copy of a descriptor that came from the parent and is a pipe. make also advertises closed
/// ones, whose numbers may since have gone to something else.
fn inherited_pipe(fd: RawFd) -> Option<File> {
    if fd <= posix::STDERR || !posix::is_inherited(fd) {
        return None;
    }
    posix::duplicate(fd).ok().filter(is_pipe)
}
