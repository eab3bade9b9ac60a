//! Cut-offs for a pursuit with nearly as many components as rows.
//!
//! Such components all but span the fitted rows, so only rows that a fit did not see show how far
//! a new one lies.

use ndarray::Array2;

use super::CommonModel;
use super::grouped::{Grouped, Solution};
use crate::axes::distances_from_axes;
use crate::control::Job;
use crate::error::{Error, Result};
use crate::limits::held_out::{self, Fold};
use crate::limits::{DistanceLaw, FittedLimits};
use crate::math::linalg::subtract_from_rows;
use crate::table::select_rows;

/// Together they cost about twice the fit itself.
pub const FOLDS: usize = 4;

/// Whether the laws for a fit's own rows fail, with `count` components for groups of these `sizes`.
pub fn is_needed(count: usize, sizes: &[usize]) -> bool {
    let free = sizes.iter().sum::<usize>() - sizes.len();
    2 * count > free
}

/// Replaces the distributions in each group's limits. `fit` finds up to as many components as the
/// `model` has.
pub fn set_limits(
    model: &mut CommonModel,
    grouped: &Grouped,
    job: &Job,
    fit: impl Fn(&Grouped, &Job) -> Result<Solution> + Sync,
) -> Result<()> {
    job.begin("cut-offs", 0);
    let deal = |rows: &Array2<f64>| {
        let all = Vec::from_iter(0..rows.nrows());
        held_out::folds(&all, &all, FOLDS)
    };
    let dealt = Vec::from_iter(grouped.data.iter().map(deal));
    let side = |fold: usize, rows_of: fn(&Fold) -> &[usize]| -> Vec<Array2<f64>> {
        let groups = grouped.data.iter().zip(&dealt);
        groups.map(|(rows, folds)| select_rows(rows.view(), rows_of(&folds[fold]))).collect()
    };
    let folds = job.map(FOLDS, |fold| {
        let part = grouped.with_rows(side(fold, |fold| &fold.fitted), job)?;
        let solution = match job.quietly(|job| fit(&part, job)) {
            Err(Error::ExactFit(_) | Error::Group { .. }) => return Ok(Vec::new()),
            outcome => outcome?,
        };
        let of_group = |(group, held): (usize, &Array2<f64>)| {
            let mut rows = grouped.systems[group].load(held.view(), job)?;
            subtract_from_rows(&mut rows, &solution.centers[group]);
            let found = distances_from_axes(rows, solution.directions.as_ref());
            let live = |&variance: &f64| if variance > 0.0 { variance } else { f64::INFINITY };
            let variances: Vec<f64> = solution.variances[group].iter().map(live).collect();
            // A new row's scores do not know how small the variances came out, and these are
            // smaller in the whole fit, with its further components.
            let unit = grouped.systems[group].unit;
            let whole = model.explained_variance.row(group).mapv(|v| unit / live(&v) * unit).sum();
            let part: f64 = variances.iter().map(|variance| 1.0 / variance).sum();
            let growth = if part > 0.0 { whole / part } else { 1.0 };
            let scores = found.squared_score(&variances).iter().map(|s| s * growth).collect();
            Ok([scores, found.squared_orthogonal])
        };
        side(fold, |fold| &fold.held)
            .iter()
            .enumerate()
            .map(of_group)
            .collect::<Result<Vec<[Vec<f64>; 2]>>>()
    })?;
    for (group, limits) in model.limits.iter_mut().enumerate() {
        let [score, orthogonal] = [0, 1].map(|kind| {
            let parts = folds.iter().filter_map(|fold| fold.get(group));
            DistanceLaw::of_contaminated(parts.flat_map(|part| part[kind].iter().copied()))
        });
        let unit = grouped.systems[group].unit;
        let held_out = FittedLimits { orthogonal, ..FittedLimits::default() }.rescaled(unit);
        limits.score = Some(score);
        if orthogonal.location > 0.0 {
            limits.orthogonal = held_out.orthogonal;
        }
    }
    Ok(())
}
