//! Distances of rows from fits that did not see them.
//!
//! With few rows for each column, a fit lies much closer to its own rows than to new ones, and
//! cut-offs learnt from its own rows would flag most new rows.

use faer::MatRef;

use super::distances_from_axes;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{Axes, subtract_from_rows};
use crate::math::subset::gather_rows;

/// Enough distances to learn a distribution from; further folds are skipped.
const ENOUGH_ROWS: usize = 200;

/// Whether a fit's own rows are too few to stand in for new ones.
pub fn is_needed(rows: usize, dimension: usize) -> bool {
    rows >= 4 && !are_plenty(rows, dimension)
}

/// Whether a fit to so many rows holds for new ones.
pub fn are_plenty(rows: usize, dimension: usize) -> bool {
    rows >= 10 * dimension
}

/// Whether components with these `variances` reach so far into flat noise that even plenty of rows
/// lie closer to them than new ones do. The rows' mean squared distance from them is `residual`.
pub fn overfits(variances: &[f64], residual: f64, (rows, dimension): (usize, usize)) -> bool {
    let (kept, left) = (variances.len() as f64, (dimension - variances.len()) as f64);
    // Equal variances come out between (1 - this)^2 and (1 + this)^2 (Marchenko and Pastur), so
    // the mean of the later ones is never far below the one before them.
    let error = (dimension as f64 / rows as f64).sqrt();
    let is_noise = |last: &f64| last * left * (1.0 - error).powi(2) < residual * (1.0 + error);
    // Each such component takes about `error` too much, and the residuals vary by sqrt(2 left).
    left > 0.0 && variances.last().is_some_and(is_noise) && kept * error > 0.4 * left.sqrt()
}

/// Squared score and orthogonal distances of `members`, each from a `fit` to the other folds.
/// Members of one of the `specimens`, which count from 0, share a fold.
pub fn distances(
    rows: MatRef<'_, f64>,
    members: &[usize],
    specimens: &[usize],
    folds: usize,
    job: &Job,
    fit: impl Fn(&[usize]) -> Result<(Vec<f64>, Axes)> + Sync,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let count = specimens.iter().max().map_or(1, |last| last + 1);
    let folds = folds.min(count);
    let used = (ENOUGH_ROWS * folds).div_ceil(count).min(folds);
    let parts = job.map(used, |fold| {
        let side = |held: bool| -> Vec<usize> {
            let chosen =
                members.iter().zip(specimens).filter(|(_, i)| (*i % folds == fold) == held);
            chosen.map(|(&row, _)| row).collect()
        };
        let (center, axes) = fit(&side(false))?;
        let mut held = gather_rows(rows, &side(true));
        subtract_from_rows(&mut held, &center);
        let distances = distances_from_axes(held, axes.directions.as_ref());
        Ok((distances.squared_score(&axes.variances), distances.squared_orthogonal))
    })?;
    let (scores, orthogonals): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
    Ok((scores.concat(), orthogonals.concat()))
}
