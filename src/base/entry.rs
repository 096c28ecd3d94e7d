//! What a process starts with: its arguments, its environment and its standard descriptors.
//!
//! The C library calls our `main` directly. std's start-up code would also prepare a message for a
//! stack overflow, which costs system calls in every process and thread, and room in the binary.

use super::{posix, signal};
use std::ffi::CStr;
use std::os::raw::c_char;

/// A list of C strings that ends in a null pointer, and lasts as long as the process. Only the C
/// library can make one: it is `main`'s second argument.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Strings(*const *const c_char);

impl Strings {
    fn read(self) -> impl Iterator<Item = &'static [u8]> {
        // SAFETY: the list is read no further than its null pointer, before which each pointer
        // leads to a string that ends in NUL. Nothing in this program changes or frees them.
        let at = move |index: usize| unsafe {
            let string = *self.0.add(index);
            (!string.is_null()).then(|| CStr::from_ptr(string).to_bytes())
        };
        (0..).map_while(at).fuse()
    }
}

/// Does the part of std's start-up that redo needs, and returns the words of the command line.
/// `main` calls this before anything else.
pub fn start(arguments: Strings) -> impl Iterator<Item = Vec<u8>> {
    posix::open_standard_descriptors();
    signal::ignore_broken_pipes();
    arguments.read().map(<[u8]>::to_vec)
}

/// The `NAME=VALUE` entries that this process was given, uncopied.
pub fn environment() -> impl Iterator<Item = &'static [u8]> {
    extern "C" {
        static environ: Strings;
    }
    // SAFETY: the C library sets it before `main`, and this program never calls `setenv`.
    unsafe { environ }.read()
}
