//! A binary encoding for what the processes of one run tell each other.
//!
//! Both ends are the same program and nothing outlives the run, so the layout is free to change.

use super::path;
use std::path::PathBuf;

pub trait Wire: Sized {
    fn write(&self, bytes: &mut Vec<u8>);

    /// Reads a value off the front of `bytes`. `None` if they are cut short or damaged.
    fn read(bytes: &mut &[u8]) -> Option<Self>;
}

pub fn encode(value: &impl Wire) -> Vec<u8> {
    let mut bytes = Vec::new();
    value.write(&mut bytes);
    bytes
}

fn take<'a>(bytes: &mut &'a [u8], length: usize) -> Option<&'a [u8]> {
    let front = bytes.get(..length)?;
    *bytes = &bytes[length..];
    Some(front)
}

impl<const N: usize> Wire for [u8; N] {
    fn write(&self, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(self);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        take(bytes, N)?.try_into().ok()
    }
}

macro_rules! wire_number {
    ($($number:ty),*) => {$(
        impl Wire for $number {
            fn write(&self, bytes: &mut Vec<u8>) {
                self.to_le_bytes().write(bytes);
            }

            fn read(bytes: &mut &[u8]) -> Option<Self> {
                Wire::read(bytes).map(<$number>::from_le_bytes)
            }
        }
    )*};
}

wire_number!(i32, u32, i64, u64);

impl Wire for bool {
    fn write(&self, bytes: &mut Vec<u8>) {
        bytes.push(u8::from(*self));
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        Some(take(bytes, 1)? == [1])
    }
}

fn write_text(text: &[u8], bytes: &mut Vec<u8>) {
    (text.len() as u32).write(bytes);
    bytes.extend_from_slice(text);
}

impl Wire for Vec<u8> {
    fn write(&self, bytes: &mut Vec<u8>) {
        write_text(self, bytes);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        let length = u32::read(bytes)?;
        Some(take(bytes, length as usize)?.to_vec())
    }
}

impl Wire for String {
    fn write(&self, bytes: &mut Vec<u8>) {
        write_text(self.as_bytes(), bytes);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        String::from_utf8(Wire::read(bytes)?).ok()
    }
}

impl Wire for PathBuf {
    fn write(&self, bytes: &mut Vec<u8>) {
        write_text(path::bytes(self), bytes);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        Wire::read(bytes).map(path::owned)
    }
}

impl<T: Wire> Wire for Option<T> {
    fn write(&self, bytes: &mut Vec<u8>) {
        self.is_some().write(bytes);
        if let Some(value) = self {
            value.write(bytes);
        }
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        if bool::read(bytes)? {
            T::read(bytes).map(Some)
        } else {
            Some(None)
        }
    }
}

impl<T: Wire> Wire for Vec<T> {
    fn write(&self, bytes: &mut Vec<u8>) {
        (self.len() as u32).write(bytes);
        for item in self {
            item.write(bytes);
        }
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        let mut items = Vec::new();
        for _ in 0..u32::read(bytes)? {
            items.push(T::read(bytes)?);
        }
        Some(items)
    }
}

/// Implements `Wire` for a struct, given the names of all its fields.
macro_rules! wire_struct {
    ($name:ident { $($field:ident),* }) => {
        impl $crate::base::wire::Wire for $name {
            fn write(&self, bytes: &mut Vec<u8>) {
                $($crate::base::wire::Wire::write(&self.$field, bytes);)*
            }

            fn read(bytes: &mut &[u8]) -> Option<Self> {
                Some($name { $($field: $crate::base::wire::Wire::read(bytes)?),* })
            }
        }
    };
}

/// Implements `Wire` for an enum, given a number for each variant and a name for any value in it.
macro_rules! wire_enum {
    ($name:ident { $($number:literal => $variant:ident $(($value:ident))?),* }) => {
        impl $crate::base::wire::Wire for $name {
            fn write(&self, bytes: &mut Vec<u8>) {
                match self {
                    $($name::$variant $(($value))? => {
                        bytes.push($number);
                        $($crate::base::wire::Wire::write($value, bytes);)?
                    })*
                }
            }

            fn read(bytes: &mut &[u8]) -> Option<Self> {
                match <[u8; 1] as $crate::base::wire::Wire>::read(bytes)? {
                    $([$number] => {
                        $(let $value = $crate::base::wire::Wire::read(bytes)?;)?
                        Some($name::$variant $(($value))?)
                    })*
                    _ => None,
                }
            }
        }
    };
}

pub(crate) use {wire_enum, wire_struct};

/// Reads values off the front of `bytes` for as long as they are whole.
pub fn read_all<T: Wire>(bytes: &mut &[u8]) -> Vec<T> {
    let mut values = Vec::new();
    let mut rest = *bytes;
    while let Some(value) = T::read(&mut rest) {
        values.push(value);
        *bytes = rest;
    }
    values
}

#[test]
fn a_value_that_is_cut_short_is_left_unread() {
    let value = vec![Some(String::from("one")), None];
    let twice = encode(&value).repeat(2);
    for length in twice.len() / 2..twice.len() {
        let mut bytes = &twice[..length];
        assert_eq!(
            read_all::<Vec<Option<String>>>(&mut bytes),
            std::slice::from_ref(&value)
        );
        assert_eq!(bytes.len(), length - twice.len() / 2);
    }
}
