//! SHA-256 (FIPS 180-4): portable rounds, and the x86-64 SHA instructions where the CPU has them.

pub type Digest = [u8; 32];
type State = [u32; 8];

const INITIAL: State = [
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
];

const K: [u32; 64] = [
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
];

pub struct Sha256 {
    state: State,
    partial: [u8; 64],
    pub length: u64,
}

impl Sha256 {
    pub fn new() -> Self {
        Sha256 {
            state: INITIAL,
            partial: [0; 64],
            length: 0,
        }
    }

    pub fn update(&mut self, mut bytes: &[u8]) {
        let held = (self.length % 64) as usize;
        self.length += bytes.len() as u64;
        if held > 0 {
            let taken = bytes.len().min(64 - held);
            self.partial[held..held + taken].copy_from_slice(&bytes[..taken]);
            if held + taken < 64 {
                return;
            }
            compress(&mut self.state, &self.partial);
            bytes = &bytes[taken..];
        }
        let (blocks, rest) = bytes.split_at(bytes.len() / 64 * 64);
        compress(&mut self.state, blocks);
        self.partial[..rest.len()].copy_from_slice(rest);
    }

    pub fn finish(mut self) -> Digest {
        let bits = self.length.wrapping_mul(8);
        let mut padding = [0; 64];
        padding[0] = 0x80;
        self.update(&padding[..1 + (119 - self.length % 64) as usize % 64]);
        self.update(&bits.to_be_bytes());
        let mut digest = [0; 32];
        for (bytes, word) in digest.chunks_exact_mut(4).zip(self.state) {
            bytes.copy_from_slice(&word.to_be_bytes());
        }
        digest
    }
}

pub fn digest(bytes: &[u8]) -> Digest {
    let mut hasher = Sha256::new();
    hasher.update(bytes);
    hasher.finish()
}

fn compress(state: &mut State, blocks: &[u8]) {
    #[cfg(all(target_arch = "x86_64", not(feature = "portable")))]
    if x86::compress(state, blocks) {
        return;
    }
    portable(state, blocks);
}

fn portable(state: &mut State, blocks: &[u8]) {
    for block in blocks.chunks_exact(64) {
        let mut w = [0u32; 16];
        for (word, bytes) in w.iter_mut().zip(block.chunks_exact(4)) {
            *word = u32::from_be_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]);
        }
        let mut v = *state;
        // The working variables stay where they are, and each round reads them one place further on.
        macro_rules! rounds {
            ($k:ident, $extend:expr, $($i:literal)*) => {$(
                if $extend {
                    let (x, y) = (w[($i + 1) % 16], w[($i + 14) % 16]);
                    w[$i] = (w[$i].wrapping_add(w[($i + 9) % 16]))
                        .wrapping_add((x.rotate_right(11) ^ x).rotate_right(7) ^ (x >> 3))
                        .wrapping_add((y.rotate_right(2) ^ y).rotate_right(17) ^ (y >> 10));
                }
                let (a, b, c) = (v[(16 - $i) % 8], v[(17 - $i) % 8], v[(18 - $i) % 8]);
                let (e, f, g) = (v[(20 - $i) % 8], v[(21 - $i) % 8], v[(22 - $i) % 8]);
                let t = (v[(23 - $i) % 8].wrapping_add($k[$i]).wrapping_add(w[$i]))
                    .wrapping_add(g ^ (e & (f ^ g)))
                    .wrapping_add(e.rotate_right(6) ^ e.rotate_right(11) ^ e.rotate_right(25));
                v[(19 - $i) % 8] = v[(19 - $i) % 8].wrapping_add(t);
                v[(23 - $i) % 8] = (t.wrapping_add(b ^ ((a ^ b) & (b ^ c))))
                    .wrapping_add(a.rotate_right(2) ^ a.rotate_right(13) ^ a.rotate_right(22));
            )*};
        }
        for (pass, k) in K.chunks_exact(16).enumerate() {
            rounds!(k, pass > 0, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
        }
        for (word, value) in state.iter_mut().zip(v) {
            *word = word.wrapping_add(value);
        }
    }
}

#[cfg(all(target_arch = "x86_64", not(feature = "portable")))]
mod x86 {
    use super::{State, K};
    use std::arch::x86_64::*;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    /// Asking the CPU what it can do traps in a virtual machine, and costs as much as hashing this many bytes.
    const WORTH_ASKING: usize = 16 * 1024;

    /// Every CPU that has them has SSSE3 too.
    fn has_instructions() -> bool {
        /// 0 until asked, then 1 for no and 2 for yes.
        static ANSWER: AtomicUsize = AtomicUsize::new(0);
        if ANSWER.load(Relaxed) == 0 {
            // Sound: every x86-64 CPU has CPUID. Newer compilers know that.
            #[allow(unused_unsafe)]
            let has = unsafe { __cpuid(0).eax >= 7 && __cpuid_count(7, 0).ebx >> 29 & 1 == 1 };
            ANSWER.store(1 + usize::from(has), Relaxed);
        }
        ANSWER.load(Relaxed) == 2
    }

    /// False if the caller has to do it.
    pub fn compress(state: &mut State, blocks: &[u8]) -> bool {
        static HASHED: AtomicUsize = AtomicUsize::new(0);
        let worth = HASHED.load(Relaxed) >= WORTH_ASKING
            || HASHED.fetch_add(blocks.len(), Relaxed) + blocks.len() >= WORTH_ASKING;
        let able = worth && has_instructions();
        if able {
            // Sound: the CPU has just said that it has these instructions.
            unsafe { hardware(state, blocks) };
        }
        able
    }

    /// The routine, over the three SHA instructions or over stand-ins for them.
    /// Sound on a CPU with the features named: every load and store stays inside the slice or array it starts in.
    macro_rules! routine {
        ($name:ident, $features:literal, $rounds:ident, $message1:ident, $message2:ident) => {
            #[target_feature(enable = $features)]
            unsafe fn $name(state: &mut State, blocks: &[u8]) {
                let [a, b, c, d, e, f, g, h] = state.map(|word| word as i32);
                let (mut abef, mut cdgh) = (_mm_set_epi32(a, b, e, f), _mm_set_epi32(c, d, g, h));
                let big_endian = _mm_set_epi64x(0x0c0d_0e0f_0809_0a0b, 0x0405_0607_0001_0203);
                for block in blocks.chunks_exact(64) {
                    let before = (abef, cdgh);
                    let words: *const __m128i = block.as_ptr().cast();
                    let mut w0 = _mm_shuffle_epi8(_mm_loadu_si128(words), big_endian);
                    let mut w1 = _mm_shuffle_epi8(_mm_loadu_si128(words.add(1)), big_endian);
                    let mut w2 = _mm_shuffle_epi8(_mm_loadu_si128(words.add(2)), big_endian);
                    let mut w3 = _mm_shuffle_epi8(_mm_loadu_si128(words.add(3)), big_endian);
                    for k in K.chunks_exact(4) {
                        let sum = _mm_add_epi32(w0, _mm_loadu_si128(k.as_ptr().cast()));
                        cdgh = $rounds(cdgh, abef, sum);
                        abef = $rounds(abef, cdgh, _mm_shuffle_epi32(sum, 0x0e));
                        let next = $message2(
                            _mm_add_epi32($message1(w0, w1), _mm_alignr_epi8(w3, w2, 4)),
                            w3,
                        );
                        (w0, w1, w2, w3) = (w1, w2, w3, next);
                    }
                    (abef, cdgh) = (_mm_add_epi32(abef, before.0), _mm_add_epi32(cdgh, before.1));
                }
                let ([f, e, b, a], [h, g, d, c]) = (lanes(abef), lanes(cdgh));
                *state = [a, b, c, d, e, f, g, h];
            }
        };
    }

    routine!(
        hardware,
        "sha,ssse3",
        _mm_sha256rnds2_epu32,
        _mm_sha256msg1_epu32,
        _mm_sha256msg2_epu32
    );

    fn lanes(vector: __m128i) -> [u32; 4] {
        // Sound: both are 16 plain bytes.
        unsafe { std::mem::transmute(vector) }
    }

    #[cfg(test)]
    mod tests {
        use super::*;

        fn vector(words: [u32; 4]) -> __m128i {
            unsafe { std::mem::transmute(words) }
        }

        fn rounds(cdgh: __m128i, abef: __m128i, sums: __m128i) -> __m128i {
            let ([mut h, mut g, mut d, mut c], [mut f, mut e, mut b, mut a]) =
                (lanes(cdgh), lanes(abef));
            for sum in &lanes(sums)[..2] {
                let t1 = (h.wrapping_add(*sum).wrapping_add((e & f) ^ (!e & g)))
                    .wrapping_add(e.rotate_right(6) ^ e.rotate_right(11) ^ e.rotate_right(25));
                let t2 = ((a & b) ^ (a & c) ^ (b & c))
                    .wrapping_add(a.rotate_right(2) ^ a.rotate_right(13) ^ a.rotate_right(22));
                (h, g, f, e, d, c, b, a) =
                    (g, f, e, d.wrapping_add(t1), c, b, a, t1.wrapping_add(t2));
            }
            vector([f, e, b, a])
        }

        fn message1(low: __m128i, high: __m128i) -> __m128i {
            let w = [lanes(low), lanes(high)].concat();
            let sigma = |x: u32| x.rotate_right(7) ^ x.rotate_right(18) ^ (x >> 3);
            vector([0, 1, 2, 3].map(|i| w[i].wrapping_add(sigma(w[i + 1]))))
        }

        fn message2(partial: __m128i, last: __m128i) -> __m128i {
            let mut w = lanes(last).to_vec();
            for word in lanes(partial) {
                let x = w[w.len() - 2];
                w.push(word.wrapping_add(x.rotate_right(17) ^ x.rotate_right(19) ^ (x >> 10)));
            }
            vector([w[4], w[5], w[6], w[7]])
        }

        routine!(emulated, "ssse3", rounds, message1, message2);

        #[test]
        fn instruction_routine_agrees_with_portable_rounds() {
            let mut random = crate::base::mix::Random::seeded(1);
            for blocks in 0..40 {
                let bytes: Vec<u8> = (0..blocks * 64).map(|_| random.below(256) as u8).collect();
                let [mut expected, mut soft, mut hard] = [super::super::INITIAL; 3];
                super::super::portable(&mut expected, &bytes);
                unsafe { emulated(&mut soft, &bytes) };
                assert_eq!(soft, expected);
                assert_eq!(has_instructions(), is_x86_feature_detected!("sha"));
                if has_instructions() {
                    unsafe { hardware(&mut hard, &bytes) };
                    assert_eq!(hard, expected);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::Write;
    use std::process::{Command, Stdio};

    fn hex(digest: Digest) -> String {
        digest.map(|byte| format!("{byte:02x}")).concat()
    }

    #[test]
    fn fips_vectors() {
        let two_blocks = b"abcdbcdecdefdefgefghfghighijhijkijkljklmklmnlmnomnopnopq";
        for (message, expected) in [
            (
                &b""[..],
                "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
            ),
            (
                b"abc",
                "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
            ),
            (
                two_blocks,
                "248d6a61d20638b8e5c026930c3e6039a33ce45964ff2167f6ecedd419db06c1",
            ),
            (
                &vec![b'a'; 1_000_000],
                "cdc76e5c9914fb9281a1c7e284d73e67f1809a48a497200e046d39ccc7112cd0",
            ),
        ] {
            assert_eq!(hex(digest(message)), expected);
        }
    }

    #[test]
    fn agrees_with_sha256sum_at_every_length_and_split() {
        let mut random = crate::base::mix::Random::seeded(2);
        for length in (0..140).chain([4096, 100_003]) {
            let bytes: Vec<u8> = (0..length).map(|_| random.below(256) as u8).collect();
            let mut tool = Command::new("sha256sum")
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()
                .unwrap();
            tool.stdin.take().unwrap().write_all(&bytes).unwrap();
            let mut hasher = Sha256::new();
            bytes
                .chunks(1 + random.below(150))
                .for_each(|chunk| hasher.update(chunk));
            assert_eq!(
                hex(hasher.finish()).as_bytes(),
                &tool.wait_with_output().unwrap().stdout[..64]
            );
        }
    }
}
