//! Halves of the rows that may be free of outliers. All are orthogonally equivariant.

use faer::{Mat, MatRef};
use rand::RngExt;

use super::outline::Outline;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::row;
use crate::math::order::{indices_where, pick, smallest, sort};
use crate::math::random::{Purpose, stream};
use crate::math::subset::gather_rows;
use crate::math::vector::{combine_rows, largest_magnitude, normalize, project, vectorized};
use crate::pursuit::outlyingness::outlyingness;

/// About half of ROBPCA's 250, as the start need only be mostly clean.
const DIRECTIONS: usize = 128;
/// A cut that parts two clusters settles in a few steps; any other may wander for long.
const SPLIT_STEPS: usize = 6;
/// A cut is worth following if this share of the variance along it lies between its sides. It is
/// 2 / pi for normal rows, and 0.84 if a tenth of them lie 8 standard deviations away.
const CLEAN_CUT: f64 = 0.75;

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

/// The threshold on centred values with the most variance between its sides, of those that leave
/// `half` on one side: that variance, and ones for the values on the larger side.
fn best_cut(values: &[f64], half: usize) -> (f64, Vec<f64>) {
    let (mut sorted, m) = (values.to_vec(), values.len());
    sort(&mut sorted);
    let mut sum = 0.0;
    let mut between = sorted[..m - 1].to_vec();
    for value in &mut between {
        sum += *value;
        *value = sum;
    }
    let (all, half) = (m as f64, half as f64);
    vectorized!(for (between, count) in between.iter_mut().zip(1..m as u32) {
        let (below, above) = (f64::from(count), all - f64::from(count));
        let variance = *between * *between / (below * above);
        *between = if (below >= half) | (above >= half) { variance } else { 0.0 };
    });
    let most = largest_magnitude(&between);
    let best = (most, 1 + between.iter().position(|&variance| variance == most).unwrap_or(0));
    let (low, high) = (sorted[best.1 - 1], sorted[best.1]);
    let (from, to) = if 2 * best.1 > m { (f64::NEG_INFINITY, low) } else { (high, f64::INFINITY) };
    let mut side = sorted;
    vectorized!(for (side, &value) in side.iter_mut().zip(values) {
        *side = f64::from((from <= value) & (value <= to));
    });
    (best.0, side)
}
