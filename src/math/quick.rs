//! Quicksort and quickselect of integers with AVX-512, whose compress instruction partitions eight
//! keys at once. Elsewhere, and for long or awkward input, the standard library's are used.

pub fn sort(keys: &mut [i64]) {
    #[cfg(target_arch = "x86_64")]
    if avx512::order(keys, None) {
        return;
    }
    keys.sort_unstable();
}

/// Puts the key of this `rank` in its place, with the smaller ones before it.
pub fn select(keys: &mut [i64], rank: usize) {
    #[cfg(target_arch = "x86_64")]
    if avx512::order(keys, Some(rank)) {
        return;
    }
    keys.select_nth_unstable(rank);
}

#[cfg(target_arch = "x86_64")]
mod avx512 {
    use std::arch::x86_64::__m512i;
    use std::cell::RefCell;

    use pulp::bytemuck::cast;
    use pulp::x86::V4;

    use crate::math::vector::vectorized;

    const LANES: usize = 8;
    /// The most keys that a sorting network takes.
    const SHORT: usize = 4 * LANES;
    /// Bounds the buffer that each thread keeps.
    const LONGEST: usize = 1 << 16;
    /// Twice the splits that even halves would take. Past it the pivots have been unlucky.
    const DEEPEST: usize = 24;

    /// Sorts the keys, or only enough to place `rank`. False if it cannot take them.
    pub fn order(keys: &mut [i64], rank: Option<usize>) -> bool {
        thread_local!(static SPARE: RefCell<Vec<i64>> = const { RefCell::new(Vec::new()) });
        let Some(simd) = V4::try_new().filter(|_| keys.len() <= LONGEST) else { return false };
        SPARE.with_borrow_mut(|spare| {
            if spare.len() < keys.len() + LANES {
                spare.resize(keys.len() + LANES, 0);
            }
            vectorized!(order_with(simd, keys, rank, spare));
        });
        true
    }

    #[inline(always)]
    fn order_with(simd: V4, keys: &mut [i64], rank: Option<usize>, spare: &mut [i64]) {
        let (mut waiting, mut count) = ([(0, keys.len(), 0); DEEPEST + 2], 1);
        while count > 0 {
            count -= 1;
            let (from, to, depth) = waiting[count];
            let part = &mut keys[from..to];
            if part.len() <= SHORT {
                sort_short(simd, part);
                continue;
            }
            if depth == DEEPEST {
                part.sort_unstable();
                continue;
            }
            let sample: [i64; LANES] =
                std::array::from_fn(|i| part[(2 * i + 1) * part.len() / (2 * LANES)]);
            let sample: [i64; LANES] = cast(sorted_lanes(simd, cast(sample)));
            // A pivot just past the rank, towards the middle, leaves it in the shorter part.
            let place = rank.map_or(LANES / 2, |rank| 1 + (rank - from) * (LANES - 2) / part.len());
            let pivot = sample[place];
            let mut below = partition(simd, part, pivot, spare);
            let mut settled = 0;
            if below == 0 {
                // The pivot is the least key, so it and its ties are in place once they are first.
                below = match pivot.checked_add(1) {
                    Some(next) => partition(simd, part, next, spare),
                    None => part.len(),
                };
                settled = below;
            }
            for (from, to) in [(from + settled, from + below), (from + below, to)] {
                waiting[count] = (from, to, depth + 1);
                let is_wanted = rank.map_or(to > from + 1, |rank| from <= rank && rank < to);
                count += usize::from(is_wanted);
            }
        }
    }

    /// Moves the keys below `pivot` to the front, and counts them.
    #[inline(always)]
    fn partition(simd: V4, keys: &mut [i64], pivot: i64, spare: &mut [i64]) -> usize {
        let avx = simd.avx512f;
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

    #[inline(always)]
    fn load(keys: &[i64]) -> __m512i {
        cast::<[i64; LANES], _>(*keys.first_chunk().expect("a whole vector"))
    }

    #[inline(always)]
    fn store(keys: &mut [i64], vector: __m512i) {
        *keys.first_chunk_mut::<LANES>().expect("a whole vector") = cast(vector);
    }

    /// Batcher's bitonic network, on two vectors or four.
    #[inline(always)]
    fn sort_short(simd: V4, keys: &mut [i64]) {
        let mut padded = [i64::MAX; SHORT];
        padded[..keys.len()].copy_from_slice(keys);
        let [a, b, c, d]: [__m512i; 4] = cast(padded);
        let (a, b) = merged(simd, sorted_lanes(simd, a), sorted_lanes(simd, b));
        padded = if keys.len() <= 2 * LANES {
            cast([a, b, c, d])
        } else {
            let (c, d) = merged(simd, sorted_lanes(simd, c), sorted_lanes(simd, d));
            let (a, d) = ordered(simd, a, partners(simd, d, 7));
            let (b, c) = ordered(simd, b, partners(simd, c, 7));
            let ((a, b), (c, d)) = (ordered(simd, a, b), ordered(simd, d, c));
            cast([cleaned(simd, a), cleaned(simd, b), cleaned(simd, c), cleaned(simd, d)])
        };
        keys.copy_from_slice(&padded[..keys.len()]);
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
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn keys() -> impl Strategy<Value = Vec<i64>> {
        let extremes = prop_oneof![Just(i64::MAX), Just(i64::MIN), Just(0)];
        prop_oneof![
            prop::collection::vec(any::<i64>(), 1..40),
            prop::collection::vec(any::<i64>(), 1..1500),
            prop::collection::vec(-3..4_i64, 1..500),
            prop::collection::vec(extremes, 1..200),
            (1..900_i64).prop_map(|n| (0..n).chain((0..n).rev()).collect()),
        ]
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(0),
            cases: 1000,
            ..ProptestConfig::default()
        })]
        #[test]
        fn both_agree_with_the_standard_sort(keys in keys(), at in any::<prop::sample::Index>()) {
            let (mut expected, mut sorted, mut selected) = (keys.clone(), keys.clone(), keys);
            expected.sort_unstable();
            sort(&mut sorted);
            prop_assert_eq!(&sorted, &expected);
            let rank = at.index(expected.len());
            select(&mut selected, rank);
            selected[..rank].sort_unstable();
            selected[rank + 1..].sort_unstable();
            prop_assert_eq!(selected, expected);
        }
    }
}
