//! Sorting and selection of integers with AVX-512 or AVX2. Elsewhere, and for long or awkward input,
//! the standard library's are used.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "x86_64")]
mod narrowing;
#[cfg(target_arch = "x86_64")]
mod splitting;

#[cfg(target_arch = "x86_64")]
pub use narrowing::keys_at;

#[cfg(not(target_arch = "x86_64"))]
pub fn keys_at(_: &[i64], _: [usize; 2]) -> Option<[i64; 2]> {
    None
}

/// Maps a float's bits to an integer of the same order, and back.
#[inline(always)]
pub fn flip(bits: i64) -> i64 {
    bits ^ (((bits >> 63) as u64) >> 1) as i64
}

pub fn sort(keys: &mut [i64]) {
    if !keys.is_sorted() && !ordered_in_vectors(keys, None) {
        keys.sort_unstable();
    }
}

/// Puts the key of this `rank` in its place, with the smaller ones before it.
pub fn select(keys: &mut [i64], rank: usize) {
    if !ordered_in_vectors(keys, Some(rank)) {
        keys.select_nth_unstable(rank);
    }
}

#[cfg(target_arch = "x86_64")]
fn ordered_in_vectors(keys: &mut [i64], rank: Option<usize>) -> bool {
    use pulp::x86::{V3, V4};
    splitting::order(V4::try_new(), keys, rank) || splitting::order(V3::try_new(), keys, rank)
}

#[cfg(not(target_arch = "x86_64"))]
fn ordered_in_vectors(_: &mut [i64], _: Option<usize>) -> bool {
    false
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

    /// Sorts, or places a rank.
    type Order = fn(&mut [i64], Option<usize>);

    /// The best for this processor, and the one with AVX2, which a better one would hide.
    fn orderings() -> Vec<Order> {
        vec![
            |keys, rank| match rank {
                Some(rank) => select(keys, rank),
                None => sort(keys),
            },
            #[cfg(target_arch = "x86_64")]
            |keys, rank| {
                if !splitting::order(pulp::x86::V3::try_new(), keys, rank) {
                    keys.sort_unstable();
                }
            },
        ]
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(0),
            cases: 1000,
            ..ProptestConfig::default()
        })]
        #[test]
        fn each_instruction_set_agrees_with_the_standard_sort(
            keys in keys(),
            at in any::<prop::sample::Index>(),
        ) {
            let (mut expected, rank) = (keys.clone(), at.index(keys.len()));
            expected.sort_unstable();
            for order in orderings() {
                let (mut sorted, mut selected) = (keys.clone(), keys.clone());
                order(&mut sorted, None);
                prop_assert_eq!(&sorted, &expected);
                order(&mut selected, Some(rank));
                selected[..rank].sort_unstable();
                selected[rank + 1..].sort_unstable();
                prop_assert_eq!(&selected, &expected);
            }
        }
    }
}
