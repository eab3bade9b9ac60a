//! The cut that parts a set of rows from a cluster that hides in it.
//!
//! Whitened scores have no units and no sentinels, so single precision serves.

use faer::{Mat, MatRef};
use pulp::Simd;

use super::outline::Outline;
use crate::control::Job;
use crate::error::Result;
use crate::math::narrow::WIDTH;
use crate::math::order::{evenly_spaced, indices_where, pick};
use crate::math::subset::gather_rows;
use crate::math::vector::{column, largest_magnitude, vectorized};

/// A cut that parts two clusters leads the others after one step, and settles in a few more.
const TRIAL_STEPS: usize = 1;
const FINALISTS: usize = 2;
const FINAL_STEPS: usize = 4;
/// A cut is worth following if this share of the variance along it lies between its sides. It is
/// 2 / pi for normal rows, and 0.84 if a tenth of them lie 8 standard deviations away.
const CLEAN_CUT: f64 = 0.75;
/// Cuts are sought within so many standard deviations. If a clean one lies further out, the larger
/// side has next to no rows beyond this.
const CUT_REACH: f32 = 3.0;
/// The variance between two sides is flat about its best cut, so finer bins would add little.
const BINS_PER_DEVIATION: f32 = 10.0;
/// A power of two, and more than the reach needs.
const BINS: usize = 64;
/// A value's steps in one standard deviation, once it is a whole number.
const GRAIN: f32 = 32_768.0;
/// Rows of zeros fill the scores up to a multiple of this: the rows in flight on any processor.
const PADDING: usize = 16 * WIDTH;

/// The larger side of the cleanest cut through `members`, if it is clean and has `half` rows.
///
/// A cluster near the rest can make an axis of its own and so hide within it. In whitened scores
/// the best direction for a cut is the one between the two sides' means, so the two alternate.
pub fn larger_side(
    rows: MatRef<'_, f64>,
    members: &[usize],
    outline: &Outline,
    half: usize,
    job: &Job,
) -> Result<Option<Vec<usize>>> {
    let (m, depth) = (members.len(), outline.axes.variances.len());
    if m <= half || depth == 0 {
        return Ok(None);
    }
    let found = outline.distances(gather_rows(rows, members)).scores;
    let mut scores = Mat::zeros(m.next_multiple_of(PADDING), depth);
    for (j, variance) in outline.axes.variances.iter().enumerate() {
        let (targets, factor) = (scores.col_as_slice_mut(j), 1.0 / variance.sqrt());
        vectorized!(for (target, score) in targets.iter_mut().zip(found.col_as_slice(j)) {
            *target = (score * factor) as f32;
        });
    }
    let (scores, starts) = (scores.as_ref(), cut_starts(scores.subrows(0, m)));
    let mut cuts = job.map(starts.len(), |start| {
        let first = Cut::along(starts[start].clone(), scores, m, half);
        Ok(first.improved(TRIAL_STEPS, scores, m, half))
    })?;
    cuts.sort_by(|a, b| b.between.total_cmp(&a.between));
    cuts.truncate(FINALISTS);
    let finalists = cuts.into_iter().map(|cut| cut.improved(FINAL_STEPS, scores, m, half));
    let best = finalists.reduce(|a, b| if b.between > a.between { b } else { a });
    let clean = best.filter(|cut| cut.between > CLEAN_CUT);
    Ok(clean.map(|cut| pick(members, &indices_where(m, |i| cut.side[i] > 0.0))))
}

struct Cut {
    direction: Vec<f32>,
    /// One for each row on the larger side.
    side: Vec<f32>,
    /// The variance between the sides.
    between: f64,
}

impl Cut {
    /// The best across a `direction`, through the first `m` of the padded `scores`.
    fn along(direction: Vec<f32>, scores: MatRef<'_, f32>, m: usize, half: usize) -> Self {
        let mut side = vec![0.0; scores.nrows()];
        project(scores, &direction, &mut side);
        Self { between: best_cut(&mut side[..m], half), direction, side }
    }

    fn improved(mut self, steps: usize, scores: MatRef<'_, f32>, m: usize, half: usize) -> Self {
        for _ in 0..steps {
            let direction = combine_rows(scores, &self.side);
            if direction == self.direction {
                break;
            }
            self = Self::along(direction, scores, m, half);
        }
        self
    }
}

/// The padded `scores` along a `direction` of any length.
#[pulp::with_simd(project = pulp::Arch::new())]
#[inline(always)]
fn project_with<'a, S: Simd>(
    simd: S,
    scores: MatRef<'a, f32>,
    direction: &'a [f32],
    out: &'a mut [f32],
) {
    let length = direction.iter().map(|entry| entry * entry).sum::<f32>().sqrt();
    let factor = simd.splat_f32s(if length > 0.0 { 1.0 / length } else { 0.0 });
    let columns: Vec<_> = (0..direction.len()).map(|j| in_flight::<S>(column(scores, j))).collect();
    let targets = S::as_mut_simd_f32s(out).0.as_chunks_mut::<WIDTH>().0;
    for (block, target) in targets.iter_mut().enumerate() {
        let mut sums = [simd.splat_f32s(0.0); WIDTH];
        for (values, &weight) in columns.iter().zip(direction) {
            for v in 0..WIDTH {
                sums[v] = simd.mul_add_e_f32s(values[block][v], simd.splat_f32s(weight), sums[v]);
            }
        }
        for v in 0..WIDTH {
            target[v] = simd.mul_f32s(sums[v], factor);
        }
    }
}

/// The weighted sum of the padded `scores`.
#[pulp::with_simd(combine_rows = pulp::Arch::new())]
#[inline(always)]
fn combine_rows_with<'a, S: Simd>(
    simd: S,
    scores: MatRef<'a, f32>,
    weights: &'a [f32],
) -> Vec<f32> {
    let mut out = vec![0.0; scores.ncols()];
    for (j, target) in out.iter_mut().enumerate() {
        let mut sums = [simd.splat_f32s(0.0); WIDTH];
        for (values, weights) in
            in_flight::<S>(column(scores, j)).iter().zip(in_flight::<S>(weights))
        {
            for v in 0..WIDTH {
                sums[v] = simd.mul_add_e_f32s(values[v], weights[v], sums[v]);
            }
        }
        let halves = (simd.add_f32s(sums[0], sums[1]), simd.add_f32s(sums[2], sums[3]));
        *target = simd.reduce_sum_f32s(simd.add_f32s(halves.0, halves.1));
    }
    out
}

#[inline(always)]
fn in_flight<S: Simd>(values: &[f32]) -> &[[S::f32s; WIDTH]] {
    S::as_simd_f32s(values).0.as_chunks().0
}

/// The leading axes, the diagonals between the first three, and directions through some rows.
fn cut_starts(scores: MatRef<'_, f32>) -> Vec<Vec<f32>> {
    let ((m, depth), mut starts) = (scores.shape(), Vec::new());
    let sum = |a: usize, b: usize, sign: f32| -> Vec<f32> {
        (0..depth).map(|j| f32::from(j == a) + sign * f32::from(j == b)).collect()
    };
    for (j, i) in evenly_spaced(m, depth.min(6)).into_iter().enumerate() {
        starts.extend([sum(j, j, 0.0), scores.row(i).iter().copied().collect()]);
    }
    for (a, b) in [(0, 1), (0, 2), (1, 2)].into_iter().filter(|&(_, b)| b < depth) {
        starts.extend([sum(a, b, 1.0), sum(a, b, -1.0)]);
    }
    starts
}

/// The most variance between the sides of a cut through standardised values, of those that leave
/// `half` on one side. The values become ones on the larger side, and zeros on the other.
///
/// Cuts are tried at the edges of bins, which needs no sort. Any gap worth finding holds an edge.
fn best_cut(values: &mut [f32], half: usize) -> f64 {
    const LAST: f32 = 2.0 * CUT_REACH * BINS_PER_DEVIATION;
    /// The low bits of a bin hold its count, and the others its sum, so one addition serves both.
    const COUNT_BITS: u32 = 24;
    const MOST: f32 = ((1 << 22) - 1) as f32;
    // Each value becomes a whole number, with its bin in the low bits.
    let entries: &mut [i32] = pulp::bytemuck::cast_slice_mut(values);
    vectorized!(for entry in entries.iter_mut() {
        let value = f32::from_bits(*entry as u32);
        let bin = rounded(((value + CUT_REACH) * BINS_PER_DEVIATION).clamp(0.0, LAST));
        *entry = rounded((value * GRAIN).clamp(-MOST, MOST)) * BINS as i32 + bin;
    });
    // Neighbours go to different tables, so that they seldom wait for each other.
    let mut tables = [[0_i64; BINS]; 4];
    let add = |table: &mut [i64; BINS], entry: i32| {
        table[entry as usize % BINS] += (i64::from(entry >> BINS.ilog2()) << COUNT_BITS) + 1;
    };
    let (fours, rest) = entries.as_chunks::<4>();
    for four in fours {
        tables.iter_mut().zip(four).for_each(|(table, &entry)| add(table, entry));
    }
    rest.iter().for_each(|&entry| add(&mut tables[0], entry));
    let bins = (0..BINS).map(|bin| tables.iter().map(|table| table[bin]).sum::<i64>());
    let (all, half) = (entries.len() as f64, half as f64);
    let (mut total, mut cuts) = (0, [[0.0; BINS]; 2]);
    for (place, bin) in bins.enumerate() {
        total += bin;
        cuts[0][place] = (total & ((1 << COUNT_BITS) - 1)) as f64;
        cuts[1][place] = (total >> COUNT_BITS) as f64;
    }
    let [counts, mut variances] = cuts;
    vectorized!(for (variance, &below) in variances.iter_mut().zip(&counts) {
        let (sum, above) = (*variance, all - below);
        let is_allowed = (below.max(above) >= half) & (below * above > 0.0);
        *variance = f64::from(is_allowed) * sum * sum / (below * above).max(1.0);
    });
    let between = largest_magnitude(&variances);
    let edge = variances.iter().position(|&variance| variance == between).unwrap_or(0);
    let (edge, is_lower) = (edge as i32, 2.0 * counts[edge] > all);
    vectorized!(for value in values {
        *value = f32::from((value.to_bits() as i32 & (BINS as i32 - 1) <= edge) == is_lower);
    });
    between / f64::from(GRAIN * GRAIN)
}

/// Of a value below 2^22 in size. Unlike a cast it vectorises.
#[inline(always)]
fn rounded(value: f32) -> i32 {
    const ROUNDER: f32 = (3 << 22) as f32;
    (value + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits()) as i32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::normal_matrix;
    use crate::math::vector::mean_and_deviation;

    /// 500 normal values, of which `moved` are shifted, standardised.
    fn mixture(moved: usize, shift: f64) -> Vec<f64> {
        let mut values = normal_matrix(500, 1, moved as u64).col_as_slice(0).to_vec();
        values[..moved].iter_mut().for_each(|value| *value += shift);
        let (center, spread) = mean_and_deviation(&values);
        // In whole grains that add up to zero, so that their sums are exact.
        let grain = f64::from(GRAIN);
        values
            .iter_mut()
            .for_each(|value| *value = ((*value - center) / spread * grain).round() / grain);
        values[499] -= values.iter().sum::<f64>();
        values
    }

    fn cut_of(values: &[f64], half: usize) -> (f64, Vec<f32>) {
        let mut side: Vec<f32> = values.iter().map(|&value| value as f32).collect();
        (best_cut(&mut side, half), side)
    }

    fn between(values: &[f64], is_inside: impl Fn(usize) -> bool) -> (f64, usize) {
        let inside = pick(values, &indices_where(values.len(), is_inside));
        let pairs = inside.len() * (values.len() - inside.len());
        (inside.iter().sum::<f64>().powi(2) / pairs.max(1) as f64, inside.len())
    }

    #[test]
    fn a_cut_is_nearly_the_best_of_all_thresholds() {
        for (moved, shift, half) in
            [(0, 0.0, 251), (0, 0.0, 400), (200, 2.5, 251), (200, -4.0, 251), (100, 5.0, 420)]
        {
            let values = mixture(moved, shift);
            let all = values.iter().map(|&threshold| between(&values, |i| values[i] <= threshold));
            let allowed = all.filter(|&(_, count)| count.max(500 - count) >= half);
            let best = allowed.fold(0.0, |best, (variance, _)| variance.max(best));
            let (variance, side) = cut_of(&values, half);
            let (own, count) = between(&values, |i| side[i] > 0.0);
            assert!(count >= half && (own - variance).abs() < 1e-12, "{moved}, {shift}");
            assert!((best - 0.03..best + 1e-12).contains(&variance), "{variance} for {best}");
        }
    }

    #[test]
    fn a_cluster_is_cut_off_exactly_on_either_side_however_far_it_lies() {
        for moved in [20, 60, 249] {
            for shift in [12.0, -12.0, 1e9, -1e9] {
                let side = cut_of(&mixture(moved, shift), 251).1;
                assert!((0..500).all(|i| side[i] == f32::from(i >= moved)), "{moved}, {shift}");
            }
        }
    }

    #[test]
    fn the_products_are_the_plain_ones_at_every_length_of_vectors() {
        fn check<S: Simd>(simd: S) {
            let draws = normal_matrix(2 * PADDING, 6, 0);
            let single = Mat::from_fn(2 * PADDING, 6, |i, j| draws[(i, j)] as f32);
            let (scores, weights) = (single.subcols(0, 5), single.col_as_slice(5));
            let mut along = vec![f32::NAN; 2 * PADDING];
            project_with(simd, scores, &[3.0, 0.0, 0.0, 0.0, -4.0], &mut along);
            for (i, found) in along.iter().enumerate() {
                assert!((found - (0.6 * scores[(i, 0)] - 0.8 * scores[(i, 4)])).abs() < 1e-6);
            }
            let plain = draws.transpose() * draws.col(5);
            for (j, found) in combine_rows_with(simd, scores, weights).into_iter().enumerate() {
                assert!((f64::from(found) - plain[j]).abs() < 1e-5);
            }
        }
        check(pulp::Scalar);
        check(pulp::Scalar512b);
    }

    #[test]
    fn a_cluster_along_no_axis_is_parted_from_the_members_in_any_units() {
        for unit in [1.0, 1e-30, 1e30] {
            let draws = normal_matrix(330, 6, 1);
            let rows = Mat::from_fn(330, 6, |i, j| {
                unit * (draws[(i, j)] + 5.0 * f64::from(i % 3 == 0)) * (1 + j * j) as f64
            });
            let members: Vec<usize> = (30..330).collect();
            let side = crate::control::Control::default().run(|job| {
                let outline = Outline::of(rows.as_ref(), &members, 6, 0.0, job)?;
                larger_side(rows.as_ref(), &members, &outline, 166, job)
            });
            assert_eq!(side.unwrap(), Some(Vec::from_iter((30..330).filter(|i| i % 3 > 0))));
        }
    }
}
