//! Distances of rows from fits that did not see them.
//!
//! With few rows for each column, a fit lies much closer to its own rows than to new ones, and
//! cut-offs learnt from its own rows would flag most new rows.

use faer::MatRef;

use crate::axes::{SubsetPca, distances_from_axes};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::subtract_from_rows;
use crate::math::subset::gather_rows;

/// A fit to nine tenths of the rows lies about as far from new rows as the whole fit does.
pub const FOLDS: usize = 10;
/// Enough distances to learn a distribution from.
const ENOUGH_SPECIMENS: usize = 200;

/// The rows that one fit sees, and those that it is judged on.
#[derive(Clone, Default)]
pub struct Fold {
    pub fitted: Vec<usize>,
    pub held: Vec<usize>,
}

/// Deals the `members` out to `count` folds by their `specimens`, which count from 0.
pub fn folds(members: &[usize], specimens: &[usize], count: usize) -> Vec<Fold> {
    let mut folds = vec![Fold::default(); count];
    for (index, Fold { fitted, held }) in folds.iter_mut().enumerate() {
        for (&row, specimen) in members.iter().zip(specimens) {
            if specimen % count == index { held.push(row) } else { fitted.push(row) }
        }
    }
    folds
}

/// The first of up to `count` [`folds`], until they hold enough rows to learn limits from.
pub fn enough_folds(members: &[usize], specimens: &[usize], count: usize) -> Vec<Fold> {
    let distinct = specimens.iter().max().map_or(1, |last| last + 1);
    let mut all = folds(members, specimens, count.min(distinct));
    all.truncate((ENOUGH_SPECIMENS * all.len()).div_ceil(distinct));
    all
}

/// The squared score distances of the held rows from each fold's `fit`, fold after fold; and the
/// squared orthogonal ones.
pub fn distances(
    rows: MatRef<'_, f64>,
    folds: &[Fold],
    job: &Job,
    fit: impl Fn(&[usize]) -> Result<SubsetPca> + Sync,
) -> Result<[Vec<f64>; 2]> {
    let parts = job.map(folds.len(), |index| {
        let SubsetPca { mean, axes } = fit(&folds[index].fitted)?;
        let mut held = gather_rows(rows, &folds[index].held);
        subtract_from_rows(&mut held, &mean);
        let distances = distances_from_axes(held, axes.directions.as_ref());
        Ok((distances.squared_score(&axes.variances), distances.squared_orthogonal))
    })?;
    let (scores, orthogonals): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
    Ok([scores.concat(), orthogonals.concat()])
}
