//! The cut-offs of a classical PCA of the chosen rows.

use crate::axes::CHEAP_CELLS;
use crate::control::Job;
use crate::error::{Error, Result};
use crate::fit::robust::{self, limits_of_all};
use crate::limits::{DistanceLaw, FittedLimits};
use crate::math::linalg::Axes;
use crate::math::order::{evenly_spaced, pick};
use crate::select::majority::Plan;
use crate::table::{Placed, Table};

/// From so many on, [`variance_of_new_rows`] holds well enough.
const ROWS_PER_COMPONENT: usize = 16;
/// The folds' covariances have no variances below this share of the total.
const LEAST_IN_FOLDS: f64 = 1e-13;

/// The sum of the variances that new rows have along axes with these fitted `variances`, where the
/// other directions have this `noise` and there are `aspect` columns for each row (Paul, 2007).
fn variance_of_new_rows(variances: &[f64], noise: f64, aspect: f64) -> f64 {
    let of_axis = |variance: &f64| {
        let excess = variance / noise - 1.0 - aspect;
        if excess <= 2.0 * aspect.sqrt() {
            return variance.min(noise);
        }
        let signal = (excess + (excess * excess - 4.0 * aspect).sqrt()) / 2.0;
        noise * (1.0 + (signal * signal - aspect) / (signal + aspect))
    };
    variances.iter().map(of_axis).sum()
}

/// With few rows for each of `k` components, only held-out rows show how far new ones lie.
fn needs_folds((n, p): (usize, usize), k: usize) -> bool {
    (n * p <= CHEAP_CELLS || ROWS_PER_COMPONENT * k > n) && n <= Plan::sample_rows(0)
}

/// The values that [`limits`] takes in memory, for half or more of the rows of a table of this shape.
pub fn footprint((n, p): (usize, usize), k: usize) -> f64 {
    let sampled = (n.min(Plan::sample_rows(0)), p);
    match needs_folds((n / 2 + 1, p), k) {
        true => robust::footprint(sampled, k.into()) + 2.0 * (sampled.0 * p) as f64,
        false => (sampled.0 * k + 4 * CHEAP_CELLS.max(16 * p)) as f64,
    }
}

/// In the units of the placed `rows`, which have these `axes` and this `total` variance. They may have
/// `weights`, and are worth `n` rows without.
pub fn limits(
    table: &dyn Table,
    rows: Placed<'_>,
    (weights, n): (Option<&[f64]>, usize),
    (axes, total): (&Axes, f64),
    job: &Job,
) -> Result<FittedLimits> {
    let (p, live) = (table.dim().1, axes.clone().above(0.0));
    let (k, fitted) = (live.variances.len(), live.variances.iter().sum::<f64>());
    // Products in single precision leave residuals, and so does storing the axes in it.
    let floor = (1e3 * table.precision()).max(10.0 * table.resolution()) * total.sqrt();
    if needs_folds((rows.0.len(), p), k) && k > 0 && live.variances[k - 1] > LEAST_IN_FOLDS * total
    {
        let placed =
            crate::math::linalg::to_array(rows.1.load(table.dense(rows.0).view(), job)?.as_ref());
        match job.quietly(|job| limits_of_all(placed.view(), weights, (k, n), job)) {
            Err(Error::ExactFit(_)) => {}
            found => {
                return found
                    .map(|in_folds| FittedLimits { floor: in_folds.floor.max(floor), ..in_folds });
            }
        }
    }
    let sampled = pick(rows.0, &evenly_spaced(rows.0.len(), Plan::sample_rows(0) / 2));
    let (scores, squares) = table.scores((&sampled, rows.1), live.directions.as_ref(), job)?;
    let (left, others) = ((total - fitted).max(0.0), p.saturating_sub(k).max(1) as f64);
    // The axes have taken in noise of the fitted rows, which new rows keep in their residuals.
    let new = variance_of_new_rows(&live.variances, left / others, p as f64 / n as f64);
    // Residuals are differences of squares here, so they have half of the digits.
    let round_off = 100.0 * table.precision() * total;
    let (growth, floor) = match left > round_off {
        true => ((total - new) / left, floor),
        false => (0.0, floor.max(10.0 * round_off.sqrt())),
    };
    let of_row = |(row, square): (ndarray::ArrayView1<'_, f64>, f64)| {
        let within: f64 =
            row.iter().zip(&live.variances).map(|(score, variance)| score * score / variance).sum();
        (within, growth * (square - row.dot(&row)).max(0.0))
    };
    let (within, outside): (Vec<_>, Vec<_>) =
        scores.rows().into_iter().zip(squares).map(of_row).unzip();
    let [score, orthogonal] =
        [within, outside].map(|all| DistanceLaw::of_regular(all, sampled.len().max(2)));
    Ok(FittedLimits { fitted_rows: Some(n.max(k + 2)), score: Some(score), orthogonal, floor })
}
