//! Counting the close pairs among values that are nearly in order, without sorting them.

use pulp::Simd;
use pulp::bytemuck::cast_slice;

use crate::math::vector::counted;

/// Values that are compared with each other value at once.
const BLOCK: usize = 16;
/// Blocks that a block may be compared with on average; beyond that a sort is cheaper.
const MOST_OVERLAP: usize = 12;
/// Enough to be in flight, and few enough for sixteen registers.
const SUMS: usize = 4;

/// How many pairs are at most `gap` apart, less any within rounding of that; or `None` if the values
/// are too far from sorted.
///
/// Of the ordered pairs with `b - a <= gap`, a close pair gives two, a far one gives one, and a
/// value with itself one. The extremes of the blocks settle most of those comparisons.
#[pulp::with_simd(close_pairs = pulp::Arch::new())]
#[inline(always)]
#[allow(clippy::needless_lifetimes, reason = "the macro needs it named")]
pub fn close_pairs_with<'a, S: Simd>(simd: S, values: &'a [f64], gap: f64) -> Option<u64> {
    let (blocks, rest) = values.as_chunks::<BLOCK>();
    let mut extremes = Vec::with_capacity(blocks.len());
    for block in blocks {
        let vectors = S::as_simd_f64s(block).0;
        let (mut low, mut high) = (vectors[0], vectors[0]);
        for &vector in &vectors[1..] {
            (low, high) = (simd.min_f64s(low, vector), simd.max_f64s(high, vector));
        }
        extremes.push((simd.reduce_min_f64s(low), simd.reduce_max_f64s(high)));
    }
    // The least value from each block on, and the largest up to it.
    let (mut envelope, mut least, mut most) = (extremes, f64::INFINITY, f64::NEG_INFINITY);
    for (i, back) in (0..blocks.len()).rev().enumerate() {
        // Unlike `max` and `min`, these are single instructions.
        most = if envelope[i].1 > most { envelope[i].1 } else { most };
        least = if envelope[back].0 < least { envelope[back].0 } else { least };
        (envelope[i].1, envelope[back].0) = (most, least);
    }
    let (mut first, mut end, mut work) = (0, 0, 0);
    let mut windows = Vec::with_capacity(blocks.len());
    for &(low, high) in &envelope {
        while first < blocks.len() && envelope[first].1 - low <= gap {
            first += 1;
        }
        while end < blocks.len() && envelope[end].0 - high <= gap {
            end += 1;
        }
        work += end - first;
        windows.push(first..end);
    }
    if work > MOST_OVERLAP * blocks.len() {
        return None;
    }
    let (mut settled, mut counts) = (0, [simd.splat_u64s(0); SUMS]);
    for (block, window) in blocks.iter().zip(windows) {
        settled += (BLOCK * BLOCK * window.start) as u64;
        let mut reaches = *block;
        for reach in &mut reaches {
            *reach += gap - 2.0 * f64::EPSILON * (reach.abs() + gap);
        }
        let reaches = S::as_simd_f64s(&reaches).0;
        for four in blocks[window].as_flattened().as_chunks::<4>().0 {
            for (side, &other) in four.iter().enumerate() {
                let other = simd.splat_f64s(other);
                for (v, &reach) in reaches.iter().enumerate() {
                    let count = &mut counts[(side * reaches.len() + v) % SUMS];
                    *count = counted(simd, *count, simd.less_than_or_equal_f64s(other, reach));
                }
            }
        }
    }
    let compared: u64 = cast_slice::<_, u64>(&counts).iter().sum();
    let m = (values.len() - rest.len()) as u64;
    let mut close = (settled + compared).saturating_sub(m * (m + 1) / 2);
    for (place, value) in rest.iter().enumerate() {
        // Only blocks that reach up to within `gap` of the value can hold a partner.
        let from = BLOCK * envelope.partition_point(|&(_, high)| value - high > gap);
        let earlier = &values[from..m as usize + place];
        close += earlier.iter().filter(|&other| (value - other).abs() <= gap).count() as u64;
    }
    Some(close)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(0),
            ..ProptestConfig::default()
        })]
        #[test]
        fn the_count_is_that_of_all_pairs(
            noise in prop::collection::vec(0..30_u32, 0..400),
            gap in 0..60_u32,
        ) {
            let values: Vec<f64> = noise.iter().zip(0..).map(|(e, i)| f64::from(e + i)).collect();
            let is_close = |i: usize, j: usize| (values[i] - values[j]).abs() <= f64::from(gap);
            let close = (0..values.len()).map(|j| (0..j).filter(|&i| is_close(i, j)).count() as u64);
            let close: u64 = close.sum();
            prop_assert_eq!(close_pairs(&values, f64::from(gap) + 1e-9), Some(close));
            prop_assert!(close_pairs(&values, f64::from(gap)) <= Some(close));
        }
    }

    #[test]
    fn shuffled_values_are_refused() {
        let values: Vec<f64> = (0..1000).map(|i| f64::from(i * 377 % 1000)).collect();
        assert_eq!(close_pairs(&values, 50.0), None);
    }
}
