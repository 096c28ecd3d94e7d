//! SHA-256, as FIPS 180-4 defines it. One-letter names are that standard's.
//!
//! The work is in `compress`, which mixes 64-byte blocks into the state. This file has a version
//! of it for any CPU; `sha256_x86` and `sha256_arm` have versions for CPUs with SHA instructions.
//! The `portable` feature leaves those two out.

pub type Digest = [u8; 32];

/// The words `a` to `h`.
pub(super) type State = [u32; 8];

pub(super) const BLOCK_SIZE: usize = 64;

const INITIAL_STATE: State = [
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
];

pub(super) const ROUND_CONSTANTS: [u32; 64] = [
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
];

/// Hashes a message that comes in pieces.
pub struct Sha256 {
    state: State,
    /// Begins with the last `length % BLOCK_SIZE` bytes, which do not fill a block yet.
    partial: [u8; BLOCK_SIZE],
    /// The number of bytes so far.
    length: u64,
}

impl Sha256 {
    pub fn new() -> Self {
        Sha256 {
            state: INITIAL_STATE,
            partial: [0; BLOCK_SIZE],
            length: 0,
        }
    }

    pub fn update(&mut self, mut bytes: &[u8]) {
        let held = self.bytes_held();
        self.length += bytes.len() as u64;
        if held > 0 {
            let taken = bytes.len().min(BLOCK_SIZE - held);
            self.partial[held..held + taken].copy_from_slice(&bytes[..taken]);
            if held + taken < BLOCK_SIZE {
                return;
            }
            compress(&mut self.state, &self.partial);
            bytes = &bytes[taken..];
        }
        let (blocks, rest) = bytes.split_at(bytes.len() - bytes.len() % BLOCK_SIZE);
        compress(&mut self.state, blocks);
        self.partial[..rest.len()].copy_from_slice(rest);
    }

    pub fn finish(mut self) -> Digest {
        // The padding is a 1 bit, then zeros, then the length in bits, which ends a block.
        let bit_length = self.length.wrapping_mul(8).to_be_bytes();
        self.update(&[0x80]);
        let zeros = (2 * BLOCK_SIZE - self.bytes_held() - bit_length.len()) % BLOCK_SIZE;
        self.update(&[0; BLOCK_SIZE][..zeros]);
        self.update(&bit_length);

        let mut digest = [0; 32];
        for (bytes, word) in digest.chunks_exact_mut(4).zip(self.state) {
            bytes.copy_from_slice(&word.to_be_bytes());
        }
        digest
    }

    fn bytes_held(&self) -> usize {
        (self.length % BLOCK_SIZE as u64) as usize
    }
}

/// Hashes a whole message.
pub fn digest(bytes: &[u8]) -> Digest {
    let mut hasher = Sha256::new();
    hasher.update(bytes);
    hasher.finish()
}

/// Mixes whole blocks into the state, in the fastest way that this CPU has.
fn compress(state: &mut State, blocks: &[u8]) {
    #[cfg(all(target_arch = "x86_64", not(feature = "portable")))]
    if super::sha256_x86::try_compress(state, blocks) {
        return;
    }
    #[cfg(all(target_arch = "aarch64", not(feature = "portable")))]
    if super::sha256_arm::try_compress(state, blocks) {
        return;
    }
    compress_portably(state, blocks);
}

fn compress_portably(state: &mut State, blocks: &[u8]) {
    for block in blocks.chunks_exact(BLOCK_SIZE) {
        // The latest 16 words of the message schedule: word `t` is at `t % 16`.
        let mut schedule = [0; 16];
        for (word, bytes) in schedule.iter_mut().zip(block.chunks_exact(4)) {
            *word = u32::from_be_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]);
        }

        let mut working = *state;
        for (pass, constants) in ROUND_CONSTANTS.chunks_exact(16).enumerate() {
            // A loop over `i`, written out so that every index is a constant and the words can
            // stay in registers. As a `for` loop, hashing takes up to a quarter longer.
            macro_rules! for_each_round {
                ($($i:literal)*) => {$(
                    if pass > 0 {
                        schedule[$i] = next_word(&schedule, $i);
                    }
                    working = round(working, constants[$i], schedule[$i]);
                )*};
            }
            for_each_round!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
        }

        for (word, value) in state.iter_mut().zip(working) {
            *word = word.wrapping_add(value);
        }
    }
}

/// The word of the message schedule that comes 16 after the one at `i`, and takes its place.
#[inline(always)]
fn next_word(schedule: &[u32; 16], i: usize) -> u32 {
    let x = schedule[(i + 1) % 16];
    let y = schedule[(i + 14) % 16];
    // Rotations by 7 and 18, and by 17 and 19. Nested, they need one register less.
    let sigma0 = (x.rotate_right(11) ^ x).rotate_right(7) ^ (x >> 3);
    let sigma1 = (y.rotate_right(2) ^ y).rotate_right(17) ^ (y >> 10);
    schedule[i]
        .wrapping_add(schedule[(i + 9) % 16])
        .wrapping_add(sigma0)
        .wrapping_add(sigma1)
}

#[inline(always)]
fn round([a, b, c, d, e, f, g, h]: State, constant: u32, word: u32) -> State {
    let choice = g ^ (e & (f ^ g));
    let t1 = h
        .wrapping_add(constant)
        .wrapping_add(word)
        .wrapping_add(choice);
    let sum1 = e.rotate_right(6) ^ e.rotate_right(11) ^ e.rotate_right(25);
    let t1 = t1.wrapping_add(sum1);
    let new_e = d.wrapping_add(t1);

    let majority = b ^ ((a ^ b) & (b ^ c));
    let sum0 = a.rotate_right(2) ^ a.rotate_right(13) ^ a.rotate_right(22);
    let new_a = t1.wrapping_add(majority).wrapping_add(sum0);
    [new_a, a, b, c, new_e, e, f, g]
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use std::io::Write;
    use std::process::{Command, Stdio};

    fn hex(digest: Digest) -> String {
        digest.map(|byte| format!("{byte:02x}")).concat()
    }

    /// Bytes with no pattern, which differ from one length to the next.
    fn noise(length: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut piece = digest(&length.to_le_bytes());
        while bytes.len() < length {
            bytes.extend_from_slice(&piece);
            piece = digest(&piece);
        }
        bytes.truncate(length);
        bytes
    }

    /// Holds another version of `compress` to the portable one, at every alignment of the input.
    pub fn assert_agrees_with_portable_code(other: impl Fn(&mut State, &[u8])) {
        let mut expected = INITIAL_STATE;
        let mut actual = INITIAL_STATE;
        for count in 0..40 {
            let offset = count % 16;
            let bytes = noise(offset + count * BLOCK_SIZE);
            compress_portably(&mut expected, &bytes[offset..]);
            other(&mut actual, &bytes[offset..]);
            assert_eq!(actual, expected, "{count} blocks");
        }
    }

    #[test]
    fn the_choice_of_code_does_not_change_the_result() {
        assert_agrees_with_portable_code(compress);
    }

    #[test]
    fn fips_vectors() {
        assert_eq!(
            hex(digest(b"")),
            "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
        );
        assert_eq!(
            hex(digest(b"abc")),
            "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
        );
        assert_eq!(
            hex(digest(
                b"abcdbcdecdefdefgefghfghighijhijkijkljklmklmnlmnomnopnopq"
            )),
            "248d6a61d20638b8e5c026930c3e6039a33ce45964ff2167f6ecedd419db06c1"
        );
        assert_eq!(
            hex(digest(&vec![b'a'; 1_000_000])),
            "cdc76e5c9914fb9281a1c7e284d73e67f1809a48a497200e046d39ccc7112cd0"
        );
    }

    fn sha256sum(bytes: &[u8]) -> String {
        let mut tool = Command::new("sha256sum")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        tool.stdin.take().unwrap().write_all(bytes).unwrap();
        let output = tool.wait_with_output().unwrap();
        String::from_utf8_lossy(&output.stdout[..64]).into_owned()
    }

    #[test]
    fn agrees_with_sha256sum_at_every_length_and_split() {
        for length in (0..140).chain([4096, 100_003]) {
            let bytes = noise(length);
            let expected = sha256sum(&bytes);
            for piece_size in [1, 7, 63, 64, 65, 150] {
                let mut hasher = Sha256::new();
                for piece in bytes.chunks(piece_size) {
                    hasher.update(piece);
                }
                assert_eq!(hex(hasher.finish()), expected);
            }
        }
    }
}
