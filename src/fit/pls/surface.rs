//! A quadratic surface in the leading scores, for an interaction or a U-shaped relation.

use faer::{Mat, MatRef};

use super::counts::ByCount;
use super::responses::{Training, mean_and_variance, mean_of};
use crate::control::Job;
use crate::error::Result;
use crate::fit::specimens::SAMPLE_ROWS;
use crate::math::order::{evenly_spaced, pick};
use crate::math::vector::column;
use crate::select::majority::renumbered;

/// The numbers of principal components that are tried beside the prediction.
const AXES: [usize; 3] = [0, 4, MOST_AXES];
pub const MOST_AXES: usize = 8;
/// The most PLS components of the surface's terms.
const COMPONENTS: usize = 12;
/// The gain in log-likelihood from which the best of these surfaces is not chance.
const PLAIN_GAIN: f64 = 10.0;
/// Of standard deviations. It keeps the products of far rows finite.
const LARGEST_SCORE: f64 = 1e3;

/// With a mean of 0 and a standard deviation of 1 under the `weights`.
fn standardised(values: &[f64], weights: &[f64]) -> Vec<f64> {
    let (mean, variance) = mean_and_variance(values, weights);
    let spread = variance.sqrt();
    let placed = values.iter().map(|value| (value - mean) / spread);
    placed
        .map(|value| if value.is_nan() { 0.0 } else { value.clamp(-LARGEST_SCORE, LARGEST_SCORE) })
        .collect()
}

/// Of these `rows`: the `variables`, the products of each two, and the cube of the first.
fn terms(variables: &[Vec<f64>], rows: &[usize]) -> Mat<f64> {
    let mut factors = vec![vec![0; 3]];
    for a in 0..variables.len() {
        factors.extend((0..=a).map(|b| vec![a, b]).chain([vec![a]]));
    }
    Mat::from_fn(rows.len(), factors.len(), |at, term| {
        factors[term].iter().map(|&a| variables[a][rows[at]]).product()
    })
}

/// What a surface leaves of the `misses` of held-out `predictions`, if it plainly predicts them
/// among the rows with `weights`. It is learnt from those alone, and from no row of the specimen.
pub fn remaining_misses(
    predictions: &[f64],
    misses: &[f64],
    scores: MatRef<'_, f64>,
    specimens: &[usize],
    weights: &[f64],
    job: &Job,
) -> Result<Option<Vec<f64>>> {
    let columns = [predictions].into_iter().chain((0..scores.ncols()).map(|a| column(scores, a)));
    let variables = Vec::from_iter(columns.map(|variable| standardised(variable, weights)));
    let remaining = |axes: usize, rows: &[usize]| {
        let (terms, misses) = (terms(&variables[..=axes], rows), pick(misses, rows));
        let responses = MatRef::from_column_major_slice(&misses, rows.len(), 1);
        let training = Training { rows: terms.as_ref(), responses, noise: 1e-12 };
        let (specimens, count) = (renumbered(pick(specimens, rows)), COMPONENTS.min(terms.ncols()));
        let found = ByCount::up_to(training, &specimens, &pick(weights, rows), count, job)?;
        Result::Ok(found.into_best().residuals.col_as_slice(0).to_vec())
    };
    let sampled = evenly_spaced(misses.len(), SAMPLE_ROWS);
    let sampled_weights = pick(weights, &sampled);
    let log_size = |misses: &[f64]| mean_of(misses, &sampled_weights, f64::abs).ln();
    let mut sizes = AXES.map(|axes| axes.min(scores.ncols())).to_vec();
    sizes.dedup();
    let (mut best, mut least) = (None, log_size(&pick(misses, &sampled)));
    least -= PLAIN_GAIN / sampled_weights.iter().sum::<f64>();
    for axes in sizes {
        let rest = remaining(axes, &sampled)?;
        if log_size(&rest) < least {
            (least, best) = (log_size(&rest), Some((axes, rest)));
        }
    }
    match best {
        Some((axes, _)) if sampled.len() < misses.len() => {
            remaining(axes, &Vec::from_iter(0..misses.len())).map(Some)
        }
        _ => Ok(best.map(|(_, rest)| rest)),
    }
}
