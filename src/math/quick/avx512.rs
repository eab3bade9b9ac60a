//! Eight keys at a time, which the compress instruction partitions at once.

use std::arch::x86_64::__m512i;

use pulp::bytemuck::cast;
use pulp::x86::V4;

use super::splitting::{Kernels, SAMPLE, SHORT};

const LANES: usize = 8;

impl Kernels for V4 {
    #[inline(always)]
    fn sorted_sample(self, sample: [i64; SAMPLE]) -> [i64; SAMPLE] {
        cast(sorted_lanes(self, cast(sample)))
    }

    #[inline(always)]
    fn partition(self, keys: &mut [i64], pivot: i64, spare: &mut [i64]) -> usize {
        let avx = self.avx512f;
        let (pivots, whole) = (avx._mm512_set1_epi64(pivot), keys.len() - keys.len() % LANES);
        let mut below = 0;
        // Whole vectors are stored: the surplus lanes land on keys that have been read.
        for read in (0..whole).step_by(LANES) {
            let vector = load(&keys[read..]);
            let is_below = avx._mm512_cmplt_epi64_mask(vector, pivots);
            store(&mut keys[below..], avx._mm512_mask_compress_epi64(vector, is_below, vector));
            let others = avx._mm512_mask_compress_epi64(vector, !is_below, vector);
            store(&mut spare[read - below..], others);
            below += is_below.count_ones() as usize;
        }
        for read in whole..keys.len() {
            let key = keys[read];
            (keys[below], spare[read - below]) = (key, key);
            below += usize::from(key < pivot);
        }
        let above = keys.len() - below;
        keys[below..].copy_from_slice(&spare[..above]);
        below
    }

    /// Batcher's bitonic network, on two vectors or four.
    #[inline(always)]
    fn sort_short(self, keys: &mut [i64]) {
        let mut padded = [i64::MAX; SHORT];
        padded[..keys.len()].copy_from_slice(keys);
        let [a, b, c, d]: [__m512i; 4] = cast(padded);
        let (a, b) = merged(self, sorted_lanes(self, a), sorted_lanes(self, b));
        padded = if keys.len() <= 2 * LANES {
            cast([a, b, c, d])
        } else {
            let (c, d) = merged(self, sorted_lanes(self, c), sorted_lanes(self, d));
            let (a, d) = ordered(self, a, partners(self, d, 7));
            let (b, c) = ordered(self, b, partners(self, c, 7));
            let ((a, b), (c, d)) = (ordered(self, a, b), ordered(self, d, c));
            cast([cleaned(self, a), cleaned(self, b), cleaned(self, c), cleaned(self, d)])
        };
        keys.copy_from_slice(&padded[..keys.len()]);
    }
}

#[inline(always)]
fn load(keys: &[i64]) -> __m512i {
    cast::<[i64; LANES], _>(*keys.first_chunk().expect("a whole vector"))
}

#[inline(always)]
fn store(keys: &mut [i64], vector: __m512i) {
    *keys.first_chunk_mut::<LANES>().expect("a whole vector") = cast(vector);
}

#[inline(always)]
fn ordered(simd: V4, a: __m512i, b: __m512i) -> (__m512i, __m512i) {
    (simd.avx512f._mm512_min_epi64(a, b), simd.avx512f._mm512_max_epi64(a, b))
}

/// Lane `i` gets lane `i ^ pattern`.
#[inline(always)]
fn partners(simd: V4, vector: __m512i, pattern: i64) -> __m512i {
    let avx = simd.avx512f;
    let lanes = avx._mm512_xor_si512(cast([0_i64, 1, 2, 3, 4, 5, 6, 7]), cast([pattern; 8]));
    avx._mm512_permutexvar_epi64(lanes, vector)
}

/// Orders each lane with its partner.
#[inline(always)]
fn exchanged(simd: V4, vector: __m512i, pattern: i64) -> __m512i {
    let later = [0b1010_1010, 0b1100_1100, 0b1111_0000][pattern.ilog2() as usize];
    let (avx, other) = (simd.avx512f, partners(simd, vector, pattern));
    avx._mm512_mask_max_epi64(avx._mm512_min_epi64(vector, other), later, vector, other)
}

#[inline(always)]
fn sorted_lanes(simd: V4, vector: __m512i) -> __m512i {
    let fours = exchanged(simd, exchanged(simd, exchanged(simd, vector, 1), 3), 1);
    exchanged(simd, exchanged(simd, exchanged(simd, fours, 7), 2), 1)
}

/// Sorts lanes that rise and then fall, or a rotation of such.
#[inline(always)]
fn cleaned(simd: V4, vector: __m512i) -> __m512i {
    exchanged(simd, exchanged(simd, exchanged(simd, vector, 4), 2), 1)
}

#[inline(always)]
fn merged(simd: V4, a: __m512i, b: __m512i) -> (__m512i, __m512i) {
    let (low, high) = ordered(simd, a, partners(simd, b, 7));
    (cleaned(simd, low), cleaned(simd, high))
}
