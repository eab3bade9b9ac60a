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

/// A power of two, so that a position's bin is exact.
const BINS_PER_UNIT: f32 = 64.0;
const BINS: usize = 256;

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
pub fn first_gap(positions: &[f32], least: usize, allowance: f64) -> Option<f64> {
    let n = positions.len();
    let allowed = (allowance.max(0.25) * n as f64) as usize;
    let (tests, before) =
        ([(FAIR, least.max(n - allowed)), (STRONG, least)], counts_before(positions));
    // Most tables have no gap, and a histogram shows that with no sort.
    if !tests.iter().any(|(evidence, least)| evidence.may_hold(&before, *least)) {
        return None;
    }
    let mut positions: Vec<f64> = positions.iter().copied().map(f64::from).collect();
    // No gap is sought among the rows before these.
    select(&mut positions, least - 1);
    sort(&mut positions[least..]);
    tests.iter().filter_map(|(evidence, least)| evidence.gap(&positions, *least)).reduce(f64::min)
}

/// How many of the positions, which are not negative, lie before each bin; and then all of them.
fn counts_before(positions: &[f32]) -> [usize; BINS + 1] {
    let mut counts = [0; BINS + 1];
    for position in positions {
        counts[1 + (position * BINS_PER_UNIT).min((BINS - 1) as f32) as u8 as usize] += 1;
    }
    (0..BINS).for_each(|bin| counts[bin + 1] += counts[bin]);
    counts
}

impl Evidence {
    fn group(&self, n: usize) -> f64 {
        self.rows.max(self.share * n as f64)
    }

    /// False only if there is no [`Self::gap`]. A window's rows are at least those of the bins that
    /// it covers, and at most those of the bins that it touches.
    fn may_hold(&self, before: &[usize; BINS + 1], least: usize) -> bool {
        let (width, mut fewest) = ((self.window * f64::from(BINS_PER_UNIT)) as usize, usize::MAX);
        let rows_in = |from: usize, to: usize| before[to].saturating_sub(before[from]);
        (0..BINS).filter(|&bin| before[bin + 1] >= least && rows_in(bin, bin + 1) > 0).any(|bin| {
            // The last bin has no end, so no window covers it.
            fewest = fewest.min(rows_in(bin + 1, (bin + width).min(BINS - 1)));
            let most = rows_in(bin, (bin + width + 2).min(BINS));
            most as f64 >= self.contrast * fewest as f64 + self.group(before[BINS])
        })
    }

    fn gap(&self, sorted: &[f64], least: usize) -> Option<f64> {
        let (n, group) = (sorted.len(), self.group(sorted.len()));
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
    use rand::RngExt;

    use super::*;
    use crate::math::random::{Purpose, stream};

    /// `count` positions spread evenly over a range.
    fn even(count: usize, from: f64, to: f64) -> impl Iterator<Item = f64> {
        (0..count).map(move |i| from + (to - from) * i as f64 / count as f64)
    }

    #[test]
    fn a_tail_has_no_gap_however_long_it_is() {
        let exponential = even(1000, 0.0, 1.0).map(|level| -2.0 * (1.0 - level).ln());
        assert_eq!(first_gap(&Vec::from_iter(exponential.map(|x| x as f32)), 501, 0.5), None);
    }

    #[test]
    fn a_large_group_needs_a_wider_gap_unless_it_is_allowed_for() {
        let gap = |outliers: usize, from: f64, allowance: f64| {
            let positions = even(1000 - outliers, 0.0, 1.0).chain(even(outliers, from, from + 0.3));
            let positions: Vec<f64> = positions.collect();
            let shuffled = Vec::from_iter((0..1000).map(|i| positions[i * 377 % 1000] as f32));
            first_gap(&shuffled, 501, allowance).map(|at| (1.0..from).contains(&at))
        };
        assert_eq!(gap(200, 1.2, 0.15), Some(true));
        assert_eq!(gap(400, 1.2, 0.15), None);
        assert_eq!(gap(400, 1.2, 0.5), Some(true));
        assert_eq!(gap(400, 1.4, 0.15), Some(true));
        assert_eq!(gap(600, 9.0, 0.5), None);
    }

    #[test]
    fn the_least_group_counts_even_if_it_fills_its_window() {
        for from in even(50, 2.0, 2.02) {
            let positions = even(100, 0.0, 1.0).chain([from, from + 0.174, from + 0.174]);
            let gap = first_gap(&Vec::from_iter(positions.map(|x| x as f32)), 52, 0.15);
            assert!(gap.is_some_and(|at| (1.0..from).contains(&at)), "{from}");
        }
    }

    #[test]
    fn the_histogram_misses_no_gap_and_rules_out_most_others() {
        let (mut rng, mut outcomes) = (stream(0, Purpose::Simulation, 0), [[0; 2]; 2]);
        for _ in 0..10_000 {
            let (n, grain) =
                (rng.random_range(4..150), [1e-6, 1.0 / 64.0, 0.1][rng.random_range(0..3)]);
            let (share, spread) = (rng.random_range(0.0..0.4), rng.random_range(0.0..0.5));
            let (origin, from) = ([0.0, 3.0][rng.random_range(0..2)], rng.random_range(0.5..1.5));
            let mut positions = Vec::from_iter((0..n).map(|_| {
                let draw: f64 = rng.random();
                let position =
                    if rng.random_bool(share) { from + spread * draw } else { draw * draw };
                (((origin + position) / grain).round() * grain) as f32
            }));
            positions.sort_by(f32::total_cmp);
            let sorted = Vec::from_iter(positions.iter().copied().map(f64::from));
            for evidence in [FAIR, STRONG] {
                let may_hold = evidence.may_hold(&counts_before(&positions), n / 2 + 1);
                let holds = evidence.gap(&sorted, n / 2 + 1).is_some();
                outcomes[usize::from(holds)][usize::from(may_hold)] += 1;
            }
        }
        let [[ruled_out, left_open], [missed, found]] = outcomes;
        assert!(missed == 0 && found > 1000 && ruled_out > left_open, "{outcomes:?}");
    }
}
