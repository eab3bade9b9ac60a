//! The test that tells a group of outliers from a tail: a tail only ever thins out.

use super::large::BLOCK;
use crate::math::order::{select, sort};
use crate::math::vector::{rough_log2, vectorized};

/// How plain a gap has to be. Rows are counted in windows of their positions.
struct Evidence {
    /// On the scale where the members' median is 0 and their limit is 1.
    window: f64,
    /// A later window has this many times the rows of the gap's, ...
    contrast: f64,
    /// ... and on top of that this many rows, or this share of all rows if that is more.
    rows: f64,
    share: f64,
}

/// Enough to leave out a quarter of the rows, or as many as the user allows for.
const FAIR: Evidence = Evidence { window: 0.175, contrast: 8.0, rows: 3.0, share: 0.02 };
/// Enough to leave out up to half. The populations of real tables often pass the fair test, and
/// seldom this one.
const STRONG: Evidence = Evidence { window: 0.28, contrast: 30.0, rows: 5.0, share: 0.05 };

/// Raises the `positions` of up to a block of rows to where their `squares` put them: on a
/// logarithmic scale, with the `middle` at 0 and the `limit` at 1.
pub fn raise_positions(positions: &mut [f32], squares: &[f64], middle: f64, limit: f64) {
    let (per_middle, per_unit) = (1.0 / middle, (1.0 / (limit / middle).log2()) as f32);
    let mut ratios = [0.0; BLOCK];
    vectorized!({
        // In a loop of their own, single-precision values fill the vectors.
        for (ratio, square) in ratios.iter_mut().zip(squares) {
            *ratio = (square * per_middle) as f32;
        }
        for (position, &ratio) in positions.iter_mut().zip(&ratios) {
            // A choice by `if` becomes a masked store, which is slow on AMD processors.
            *position = position.max(per_unit * rough_log2(ratio.max(1.0)));
        }
    });
}

/// The middle of the first gap among the rows' `positions` that has `least` rows before it.
pub fn first_gap(mut positions: Vec<f64>, least: usize, allowance: f64) -> Option<f64> {
    // No gap is sought among the rows before these.
    select(&mut positions, least - 1);
    sort(&mut positions[least..]);
    let n = positions.len();
    let allowed = (allowance.max(0.25) * n as f64) as usize;
    let fair = FAIR.gap(&positions, least.max(n - allowed));
    fair.into_iter().chain(STRONG.gap(&positions, least)).reduce(f64::min)
}

impl Evidence {
    fn gap(&self, sorted: &[f64], least: usize) -> Option<f64> {
        let n = sorted.len();
        let group = self.rows.max(self.share * n as f64);
        let (mut end, mut fewest, mut emptiest) = (0, usize::MAX, 0);
        for start in least - 1..n {
            end = end.max(start);
            while end + 1 < n && sorted[end + 1] <= sorted[start] + self.window {
                end += 1;
            }
            let later = end - start;
            if later <= fewest {
                (fewest, emptiest) = (later, start);
            } else if (later + 1) as f64 >= self.contrast * fewest as f64 + group {
                return Some(sorted[emptiest] + self.window / 2.0);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `count` positions spread evenly over a range.
    fn even(count: usize, from: f64, to: f64) -> impl Iterator<Item = f64> {
        (0..count).map(move |i| from + (to - from) * i as f64 / count as f64)
    }

    #[test]
    fn a_tail_has_no_gap_however_long_it_is() {
        let exponential = even(1000, 0.0, 1.0).map(|level| -2.0 * (1.0 - level).ln());
        assert_eq!(first_gap(exponential.collect(), 501, 0.5), None);
    }

    #[test]
    fn a_large_group_needs_a_wider_gap_unless_it_is_allowed_for() {
        let gap = |outliers: usize, from: f64, allowance: f64| {
            let positions = even(1000 - outliers, 0.0, 1.0).chain(even(outliers, from, from + 0.3));
            let positions: Vec<f64> = positions.collect();
            let shuffled = (0..1000).map(|i| positions[i * 377 % 1000]).collect();
            first_gap(shuffled, 501, allowance).map(|at| (1.0..from).contains(&at))
        };
        assert_eq!(gap(200, 1.2, 0.15), Some(true));
        assert_eq!(gap(400, 1.2, 0.15), None);
        assert_eq!(gap(400, 1.2, 0.5), Some(true));
        assert_eq!(gap(400, 1.4, 0.15), Some(true));
        assert_eq!(gap(600, 9.0, 0.5), None);
    }
}
