//! Halves of the rows that may be free of outliers. All are orthogonally equivariant.

use faer::{Mat, MatRef};
use rand::RngExt;

use super::shape::Shape;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{gather_rows, row};
use crate::math::order::{argsort, pick, smallest};
use crate::math::random::{Purpose, stream};
use crate::math::vector::{combine_rows, normalize, project};
use crate::pursuit::outlyingness::outlyingness;

const DIRECTIONS: usize = 256;
const SPLIT_STEPS: usize = 6;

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

/// The larger side of the cleanest cut through `members`, if it has at least `half` rows.
///
/// A cluster near the rest can make an axis of its own and so hide within it. In whitened scores
/// the best direction for a cut is the one between the two sides' means, so the two alternate.
pub fn larger_side(
    rows: MatRef<'_, f64>,
    members: &[usize],
    shape: &Shape,
    half: usize,
    job: &Job,
) -> Result<Option<Vec<usize>>> {
    let (m, depth) = (members.len(), shape.axes.variances.len());
    if m <= half || depth == 0 {
        return Ok(None);
    }
    let mut scores = shape.distances(gather_rows(rows, members)).scores;
    for (j, variance) in shape.axes.variances.iter().enumerate() {
        scores.col_as_slice_mut(j).iter_mut().for_each(|score| *score /= variance.sqrt());
    }
    // Half of the starts are axes, and half pass through rows.
    let cuts = job.map(2 * depth.min(8), |start| {
        let mut direction = row(scores.as_ref(), start * m / (2 * depth.min(8)));
        if start % 2 == 0 {
            direction.iter_mut().enumerate().for_each(|(j, v)| *v = f64::from(j == start / 2));
        }
        let mut cut = (0.0, Vec::new());
        for _ in 0..SPLIT_STEPS {
            normalize(&mut direction);
            let mut values = vec![0.0; m];
            project(scores.as_ref(), &direction, &mut values);
            cut = best_cut(&values, half);
            let mut side = vec![0.0; m];
            cut.1.iter().for_each(|&i| side[i] = 1.0);
            direction = combine_rows(scores.as_ref(), &side);
        }
        Ok(cut)
    })?;
    let best = cuts.into_iter().reduce(|a, b| if b.0 > a.0 * (1.0 + 1e-9) { b } else { a });
    Ok(best.map(|(_, mut side)| {
        side.sort_unstable();
        pick(members, &side)
    }))
}

/// The threshold on centred values with the most variance between its sides, of those that leave
/// `half` on one side: that variance, and the larger side.
fn best_cut(values: &[f64], half: usize) -> (f64, Vec<usize>) {
    let (order, m) = (argsort(values), values.len());
    let (mut below, mut best) = (0.0, (-1.0, 1));
    for count in 1..m {
        below += values[order[count - 1]];
        let between = below * below / (count * (m - count)) as f64;
        if count.max(m - count) >= half && between > best.0 {
            best = (between, count);
        }
    }
    let (low, high) = order.split_at(best.1);
    (best.0, if low.len() > high.len() { low } else { high }.to_vec())
}
