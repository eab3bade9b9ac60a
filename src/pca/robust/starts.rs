//! Halves of the rows that may be free of outliers. All are orthogonally equivariant.

use faer::{Mat, MatRef};
use rand::RngExt;

use super::outline::Outline;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::row;
use crate::math::order::{indices_where, pick, smallest};
use crate::math::random::{Purpose, stream};
use crate::math::subset::gather_rows;
use crate::math::vector::{ROUNDER, combine_rows, normalize, project, vectorized};
use crate::pursuit::outlyingness::outlyingness;

/// About half of ROBPCA's 250, as the start need only be mostly clean.
const DIRECTIONS: usize = 128;
/// A cut that parts two clusters settles in a few steps; any other may wander for long.
const SPLIT_STEPS: usize = 6;
/// A cut is worth following if this share of the variance along it lies between its sides. It is
/// 2 / pi for normal rows, and 0.84 if a tenth of them lie 8 standard deviations away.
const CLEAN_CUT: f64 = 0.75;
/// Cuts are sought within so many standard deviations. If a clean one lies further out, the larger
/// side has next to no rows beyond this.
const CUT_REACH: f64 = 3.0;
/// The variance between two sides is flat about its best cut, so finer bins would add little.
const BINS_PER_DEVIATION: f64 = 10.0;

/// The rows of least Stahel-Donoho outlyingness over directions through two rows, as in ROBPCA.
pub fn least_outlying(
    rows: MatRef<'_, f64>,
    half: usize,
    noise: f64,
    job: &Job,
) -> Result<Vec<usize>> {
    let n = rows.nrows();
    let mut rng = stream(0, Purpose::Directions, 0);
    let mut directions = Mat::zeros(rows.ncols(), DIRECTIONS);
    for j in 0..DIRECTIONS {
        let first = rng.random_range(0..n);
        let second = (first + rng.random_range(1..n)) % n;
        directions.col_mut(j).copy_from((rows.row(first) - rows.row(second)).transpose());
    }
    let noise = noise + 1e-12;
    Ok(smallest(&outlyingness(rows, directions.as_ref(), half, noise, job)?, half))
}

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
    let mut scores = outline.distances(gather_rows(rows, members)).scores;
    for (j, variance) in outline.axes.variances.iter().enumerate() {
        scores.col_as_slice_mut(j).iter_mut().for_each(|score| *score /= variance.sqrt());
    }
    let starts = cut_starts(scores.as_ref());
    let cuts = job.map(starts.len(), |start| {
        let mut direction = starts[start].clone();
        let (mut values, mut cut) = (vec![0.0; m], (0.0, Vec::new()));
        for _ in 0..SPLIT_STEPS {
            normalize(&mut direction);
            project(scores.as_ref(), &direction, &mut values);
            let earlier = std::mem::replace(&mut cut, best_cut(&values, half));
            if cut.1 == earlier.1 {
                break;
            }
            direction = combine_rows(scores.as_ref(), &cut.1);
        }
        Ok(cut)
    })?;
    let best = cuts.into_iter().reduce(|a, b| if b.0 > a.0 * (1.0 + 1e-9) { b } else { a });
    let side = best.filter(|cut| cut.0 > CLEAN_CUT).map(|cut| cut.1);
    Ok(side.map(|side| pick(members, &indices_where(m, |i| side[i] > 0.0))))
}

/// The leading axes, the diagonals between the first three, and directions through some rows.
fn cut_starts(scores: MatRef<'_, f64>) -> Vec<Vec<f64>> {
    let ((m, depth), mut starts) = (scores.shape(), Vec::new());
    let sum = |a: usize, b: usize, sign: f64| -> Vec<f64> {
        (0..depth).map(|j| f64::from(j == a) + sign * f64::from(j == b)).collect()
    };
    let count = depth.min(6);
    for j in 0..count {
        starts.extend([sum(j, j, 0.0), row(scores, (2 * j + 1) * m / (2 * count))]);
    }
    for (a, b) in [(0, 1), (0, 2), (1, 2)].into_iter().filter(|&(_, b)| b < depth) {
        starts.extend([sum(a, b, 1.0), sum(a, b, -1.0)]);
    }
    starts
}

/// The cut through standardised values with the most variance between its sides, of those that
/// leave `half` on one side: that variance, and ones for the values on the larger side.
///
/// Cuts are tried at the edges of bins, which needs no sort. Any gap worth finding holds an edge.
fn best_cut(values: &[f64], half: usize) -> (f64, Vec<f64>) {
    const LAST: f64 = 2.0 * CUT_REACH * BINS_PER_DEVIATION;
    let mut places = values.to_vec();
    vectorized!(for place in &mut places {
        *place = ((*place + CUT_REACH) * BINS_PER_DEVIATION).clamp(0.0, LAST) + ROUNDER;
    });
    // Each has a count and a sum.
    let mut bins = [[0.0; 2]; (LAST as usize + 1).next_power_of_two()];
    for (place, value) in places.iter().zip(values) {
        let bin = &mut bins[place.to_bits() as usize % bins.len()];
        *bin = [bin[0] + 1.0, bin[1] + value];
    }
    let (all, half) = (values.len() as f64, half as f64);
    let (mut below, mut sum, mut best) = (0.0, 0.0, (0.0, LAST, true));
    for (place, bin) in bins[..LAST as usize].iter().enumerate() {
        (below, sum) = (below + bin[0], sum + bin[1]);
        let (above, pairs) = (all - below, below * (all - below));
        if (below.max(above) >= half) & (pairs > 0.0) & (sum * sum / pairs > best.0) {
            best = (sum * sum / pairs, place as f64, below > above);
        }
    }
    let (edge, is_lower) = (best.1 + ROUNDER, best.2);
    vectorized!(for place in &mut places {
        *place = f64::from((*place <= edge) == is_lower);
    });
    (best.0, places)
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
        values.iter().map(|value| (value - center) / spread).collect()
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
            let (variance, side) = best_cut(&values, half);
            let (own, count) = between(&values, |i| side[i] > 0.0);
            assert!(count >= half && (own - variance).abs() < 1e-12, "{moved}, {shift}");
            assert!((best - 0.03..best + 1e-12).contains(&variance), "{variance} for {best}");
        }
    }

    #[test]
    fn a_cluster_is_cut_off_exactly_on_either_side_however_far_it_lies() {
        for moved in [20, 60, 249] {
            for shift in [12.0, -12.0, 1e9, -1e9] {
                let side = best_cut(&mixture(moved, shift), 251).1;
                assert!((0..500).all(|i| side[i] == f64::from(i >= moved)), "{moved}, {shift}");
            }
        }
    }
}
