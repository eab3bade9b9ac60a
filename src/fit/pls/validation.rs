//! Cross-validation: each row's residual under a fit that has not seen its specimen.

use faer::Mat;

use super::responses::{Training, mean_of};
use super::weighted::WeightedFit;
use crate::control::Job;
use crate::error::Result;
use crate::fit::specimens::SAMPLE_ROWS;
use crate::math::order::{argsort, indices_where, pick};
use crate::math::vector::{add_scaled, column};
use crate::parallel::{self, Share};

const FOLDS: usize = 10;

/// Of fits with the same number of components.
#[derive(Clone)]
pub struct Errors {
    /// With a column for each response; NaN where its value is missing.
    pub residuals: Mat<f64>,
    /// The variance of each prediction, over that of the noise.
    pub leverages: Vec<f64>,
}

impl Errors {
    /// The size of a residual, as if its row were predicted with no error but its own noise.
    pub fn studentised(&self, row: usize, response: usize) -> f64 {
        self.residuals[(row, response)].abs() / (1.0 + self.leverages[row]).sqrt()
    }

    /// Of each response.
    pub fn root_mean_squares(&self, weights: &[f64]) -> Vec<f64> {
        let of_response = |j: usize| {
            mean_of(self.residuals.col_as_slice(j), weights, |residual| residual * residual).sqrt()
        };
        (0..self.residuals.ncols()).map(of_response).collect()
    }
}

/// Each row's fold, and how many folds there are. The `specimens` are dealt out in the order of their
/// first response, so that every fold spans its range. Those with no weight come after the last fold.
fn deal(training: Training<'_>, specimens: &[usize], weights: &[f64]) -> (Vec<usize>, usize) {
    let mut values = vec![None; specimens.iter().max().map_or(0, |last| last + 1)];
    for i in indices_where(weights.len(), |i| weights[i] > 0.0) {
        values[specimens[i]].get_or_insert(column(training.responses, 0)[i]);
    }
    let used = indices_where(values.len(), |specimen| values[specimen].is_some());
    let order = pick(&used, &argsort(&Vec::from_iter(values.iter().flatten().copied())));
    // A lone specimen has nothing to be predicted from.
    let count = if used.len() < 2 { 0 } else { FOLDS.min(used.len()) };
    let mut folds = vec![count; values.len()];
    order.iter().zip((0..count).cycle()).for_each(|(&specimen, fold)| folds[specimen] = fold);
    (pick(&folds, specimens), count)
}

/// A fit without each fold, and last one to all rows.
pub struct CrossValidation<'a> {
    training: Training<'a>,
    /// Of each row.
    folds: Vec<usize>,
    fits: Vec<WeightedFit>,
}

impl<'a> CrossValidation<'a> {
    /// With no components yet.
    pub fn new(training: Training<'a>, specimens: &[usize], weights: &[f64]) -> Self {
        let (folds, last) = deal(training, specimens, weights);
        let without = |fold: usize| {
            let weight = |(&weight, &row_fold): (&f64, &usize)| {
                if row_fold == fold && fold < last { 0.0 } else { weight }
            };
            WeightedFit::new(weights.iter().zip(&folds).map(weight).collect(), training.responses)
        };
        Self { training, fits: (0..=last).map(without).collect(), folds }
    }

    /// Adds `count` components, and returns the errors after each.
    pub fn extend(&mut self, count: usize, job: &Job) -> Result<Vec<Errors>> {
        let (training, folds, (n, q)) =
            (self.training, &self.folds, self.training.responses.shape());
        // The products of many rows are shared out by rows, and those of few by folds.
        let size = if n > SAMPLE_ROWS { self.fits.len() } else { FOLDS / 2 + 1 };
        let of_part = |index: usize, fits: &mut [WeightedFit]| {
            let mut found = Vec::with_capacity(count);
            let gather = |fits: &[WeightedFit]| {
                let fit_of = |i: usize| fits.get(folds[i].checked_sub(index * size)?);
                found.push(Errors {
                    residuals: Mat::from_fn(n, q, |i, j| {
                        fit_of(i).map_or(0.0, |fit| fit.residuals[(i, j)])
                    }),
                    leverages: (0..n)
                        .map(|i| fit_of(i).map_or(0.0, |fit| fit.leverages[i]))
                        .collect(),
                });
            };
            training.extend(fits, count, job, gather)?;
            Ok(found)
        };
        let parts = parallel::map_pieces(self.fits.chunks_mut(size), Share::AtLeast(1), of_part);
        let mut found = parts.collect::<Result<Vec<_>>>()?;
        let mut all = found.remove(0);
        for part in found {
            for (errors, more) in all.iter_mut().zip(part) {
                errors.residuals += more.residuals;
                add_scaled(&mut errors.leverages, 1.0, &more.leverages);
            }
        }
        Ok(all)
    }
}
