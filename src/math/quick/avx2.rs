//! Four keys at a time, which a table of permutations partitions at once.

use std::arch::x86_64::__m256i;

use pulp::bytemuck::cast;
use pulp::x86::V3;

use super::splitting::{Kernels, SAMPLE, SHORT};

pub const LANES: usize = 4;

/// For each mask, the halves of the lanes in it and then those of the others.
static PARTITIONS: [[u32; 2 * LANES]; 1 << LANES] = {
    let mut table = [[0; 2 * LANES]; 1 << LANES];
    let mut mask = 0_usize;
    while mask < table.len() {
        let (mut next, mut lane) = ([mask.count_ones() as usize, 0], 0);
        while lane < LANES {
            let place = &mut next[mask >> lane & 1];
            table[mask][2 * *place] = 2 * lane as u32;
            table[mask][2 * *place + 1] = 2 * lane as u32 + 1;
            *place += 1;
            lane += 1;
        }
        mask += 1;
    }
    table
};

/// Applies a network of comparisons. A loop over them would keep the values out of the registers.
macro_rules! network {
    ($simd:expr, $order:ident, $values:ident, $(($a:literal, $b:literal))*) => {
        $(($values[$a], $values[$b]) = $order($simd, $values[$a], $values[$b]);)*
    };
}

/// Batcher's odd-even network.
macro_rules! sort_eight {
    ($simd:expr, $order:ident, $values:ident) => {
        network!(
            $simd,
            $order,
            $values,
            (0, 1)(2, 3)(4, 5)(6, 7)(0, 2)(1, 3)(4, 6)(5, 7)(1, 2)(5, 6)
        );
        network!($simd, $order, $values, (0, 4)(1, 5)(2, 6)(3, 7)(2, 4)(3, 5)(1, 2)(3, 4)(5, 6));
    };
}

impl Kernels for V3 {
    #[inline(always)]
    fn sorted_sample(self, mut sample: [i64; SAMPLE]) -> [i64; SAMPLE] {
        let ordered_keys = |_, a: i64, b: i64| (a.min(b), a.max(b));
        sort_eight!(self, ordered_keys, sample);
        sample
    }

    #[inline(always)]
    fn partition(self, keys: &mut [i64], pivot: i64, spare: &mut [i64]) -> usize {
        let (count, pivots) = (keys.len(), self.avx._mm256_set1_epi64x(pivot));
        let (mut read, mut below) = (0, 0);
        while read + 4 * LANES <= count {
            below += part::<4>(self, keys, pivots, spare, read, below);
            read += 4 * LANES;
        }
        while read + LANES <= count {
            below += part::<1>(self, keys, pivots, spare, read, below);
            read += LANES;
        }
        for read in read..count {
            let key = keys[read];
            (keys[below], spare[count - 1 - read + below]) = (key, key);
            below += usize::from(key < pivot);
        }
        keys[below..].copy_from_slice(&spare[below..count]);
        below
    }

    /// Each lane is sorted down eight vectors, and the four lanes are then merged as in Batcher's
    /// bitonic network. So most comparisons are between vectors, and need no shuffle.
    #[inline(always)]
    fn sort_short(self, keys: &mut [i64]) {
        let mut padded = [i64::MAX; SHORT];
        padded[..keys.len()].copy_from_slice(keys);
        let mut vectors: [__m256i; 8] = cast(padded);
        sort_eight!(self, ordered, vectors);
        mirror::<NEIGHBOURS>(self, &mut vectors, [0, -1, 0, -1]);
        clean(self, &mut vectors);
        mirror::<REVERSED>(self, &mut vectors, [0, 0, -1, -1]);
        for vector in &mut vectors {
            let other = self.avx2._mm256_permute4x64_epi64::<NEIGHBOURS>(*vector);
            *vector = ordered_except(self, *vector, other, [0, -1, 0, -1]).0;
        }
        clean(self, &mut vectors);
        let [first, second]: [[__m256i; 4]; 2] = cast(vectors);
        let ([a, c, e, g], [b, d, f, h]) = (transposed(self, first), transposed(self, second));
        padded = cast([a, b, c, d, e, f, g, h]);
        keys.copy_from_slice(&padded[..keys.len()]);
    }
}

/// Permutations of the lanes.
const NEIGHBOURS: i32 = 0b10_11_00_01;
const REVERSED: i32 = 0b00_01_10_11;

/// A bit for each lane in which a comparison held.
#[inline(always)]
pub fn lanes_in(simd: V3, comparison: __m256i) -> usize {
    simd.avx._mm256_movemask_pd(cast(comparison)) as usize % PARTITIONS.len()
}

#[inline(always)]
pub fn masked_first(simd: V3, vector: __m256i, mask: usize) -> [i64; LANES] {
    cast(simd.avx2._mm256_permutevar8x32_epi32(vector, cast(PARTITIONS[mask])))
}

/// Parts the `N` vectors from `read` on, and counts their keys that are below the pivot.
///
/// The other keys fill the spare buffer from its end, so one permutation serves both sides. The
/// surplus lanes land on keys that have been read, or on free room.
#[inline(always)]
fn part<const N: usize>(
    simd: V3,
    keys: &mut [i64],
    pivots: __m256i,
    spare: &mut [i64],
    read: usize,
    below: usize,
) -> usize {
    let (mut parted, mut counts) = ([[0; LANES]; N], [0; N]);
    let vectors = keys[read..read + N * LANES].as_chunks::<LANES>().0;
    for i in 0..N {
        let vector: __m256i = cast(vectors[i]);
        let mask = lanes_in(simd, simd.avx2._mm256_cmpgt_epi64(pivots, vector));
        parted[i] = masked_first(simd, vector, mask);
        counts[i] = mask.count_ones() as usize;
    }
    let end = keys.len() - (read - below);
    let (front, back) = (&mut keys[below..below + N * LANES], &mut spare[end - N * LANES..end]);
    let mut found = 0;
    for i in 0..N {
        front[found..found + LANES].copy_from_slice(&parted[i]);
        back[(N - 1 - i) * LANES + found..][..LANES].copy_from_slice(&parted[i]);
        found += counts[i];
    }
    found
}

#[inline(always)]
fn ordered(simd: V3, a: __m256i, b: __m256i) -> (__m256i, __m256i) {
    ordered_except(simd, a, b, [0; LANES])
}

/// The smaller and the larger of each lane, but the other way round in the `falling` ones.
#[inline(always)]
fn ordered_except(simd: V3, a: __m256i, b: __m256i, falling: [i64; LANES]) -> (__m256i, __m256i) {
    let swaps = cast(simd.avx2._mm256_xor_si256(simd.avx2._mm256_cmpgt_epi64(a, b), cast(falling)));
    let (avx, a, b) = (simd.avx, cast(a), cast(b));
    (cast(avx._mm256_blendv_pd(a, b, swaps)), cast(avx._mm256_blendv_pd(b, a, swaps)))
}

/// Orders each run with the reverse of its partner's. The `later` lanes get the larger keys.
#[inline(always)]
fn mirror<const PARTNERS: i32>(simd: V3, vectors: &mut [__m256i; 8], later: [i64; LANES]) {
    for i in 0..4 {
        let other = simd.avx2._mm256_permute4x64_epi64::<PARTNERS>(vectors[7 - i]);
        let (kept, other) = ordered_except(simd, vectors[i], other, later);
        (vectors[i], vectors[7 - i]) =
            (kept, simd.avx2._mm256_permute4x64_epi64::<PARTNERS>(other));
    }
}

/// Sorts each lane that rises and then falls, or is a rotation of such.
#[inline(always)]
fn clean(simd: V3, vectors: &mut [__m256i; 8]) {
    network!(simd, ordered, vectors, (0, 4)(1, 5)(2, 6)(3, 7)(0, 2)(1, 3)(4, 6)(5, 7));
    network!(simd, ordered, vectors, (0, 1)(2, 3)(4, 5)(6, 7));
}

#[inline(always)]
fn transposed(simd: V3, [a, b, c, d]: [__m256i; 4]) -> [__m256i; 4] {
    let avx = simd.avx2;
    let (even, odd) = (avx._mm256_unpacklo_epi64(a, b), avx._mm256_unpackhi_epi64(a, b));
    let (evens, odds) = (avx._mm256_unpacklo_epi64(c, d), avx._mm256_unpackhi_epi64(c, d));
    [
        avx._mm256_permute2x128_si256::<0x20>(even, evens),
        avx._mm256_permute2x128_si256::<0x20>(odd, odds),
        avx._mm256_permute2x128_si256::<0x31>(even, evens),
        avx._mm256_permute2x128_si256::<0x31>(odd, odds),
    ]
}
