//! Distances of rows from fits that did not see them.
//!
//! With few rows for each column, a fit lies much closer to its own rows than to new ones, and
//! cut-offs learnt from its own rows would flag most new rows.

use faer::MatRef;

use crate::axes::distances_from_axes;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{Axes, subtract_from_rows};
use crate::math::subset::gather_rows;

/// Enough distances to learn a distribution from; further folds are skipped.
const ENOUGH_ROWS: usize = 200;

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
