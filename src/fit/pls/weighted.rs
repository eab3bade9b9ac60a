//! Weighted partial least squares, for several sets of weights at once.
//!
//! It is NIPALS with neither table deflated: each direction and each score is made orthogonal to the
//! earlier ones instead. So all sets share two matrix products a component, and the rows that have
//! no weight are predicted on the way.

use std::ops::Range;

use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef, Side};

use super::responses::{Training, mean_of, where_observed};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{eigen, failed, gram, large_product, product, zeros};
use crate::math::vector::{add_scaled, add_squares, column, dot, normalize, times};
use crate::parallel::{self, Share};

/// Scores below this share of the first ones are round-off.
const RELATIVE_NOISE: f64 = 1e-11;

pub struct Component {
    /// The unit direction in the deflated rows, which scikit-learn calls the weights.
    pub direction: Vec<f64>,
    /// What gives the `scores` from the centred rows.
    pub rotation: Vec<f64>,
    /// Of all rows, with a weighted sum of squares of 1.
    pub scores: Vec<f64>,
    /// What the scores were divided by.
    pub length: f64,
    /// The slope of each response in the scores.
    pub slopes: Vec<f64>,
}

/// The fit under one set of weights.
pub struct WeightedFit {
    pub weights: Vec<f64>,
    pub total: f64,
    pub components: Vec<Component>,
    /// Each response's value at scores of zero.
    pub intercepts: Vec<f64>,
    /// Of all rows, with a column for each response; NaN where its value is missing.
    pub residuals: Mat<f64>,
    /// The variance of each row's prediction, over that of the noise.
    pub leverages: Vec<f64>,
}

fn times_each(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

impl WeightedFit {
    /// With no components yet.
    pub fn new(weights: Vec<f64>, responses: MatRef<'_, f64>) -> Self {
        let total: f64 = weights.iter().sum();
        let leverages = vec![1.0 / total; weights.len()];
        let mut fit = Self {
            weights,
            total,
            components: Vec::new(),
            intercepts: Vec::new(),
            residuals: responses.to_owned(),
            leverages,
        };
        for j in 0..responses.ncols() {
            let mean = mean_of(column(responses, j), &fit.weights, |value| value);
            fit.intercepts.push(mean);
            fit.residuals.col_as_slice_mut(j).iter_mut().for_each(|value| *value -= mean);
        }
        fit
    }

    pub fn mean(&self, values: &[f64]) -> f64 {
        dot(&self.weights, values) / self.total
    }

    /// From the columns' `covariances` with the residuals, which have a row for each response.
    fn direction(&self, covariances: MatRef<'_, f64>, rows: MatRef<'_, f64>) -> Result<Vec<f64>> {
        let covariances = covariances.transpose().to_owned();
        let mut direction = match covariances.ncols() {
            1 => covariances.col_as_slice(0).to_vec(),
            q if q > covariances.nrows() => {
                eigen(gram(covariances.transpose()).as_ref())?.directions.col_as_slice(0).to_vec()
            }
            _ => times(
                covariances.as_ref(),
                eigen(gram(covariances.as_ref()).as_ref())?.directions.col_as_slice(0),
            ),
        };
        if !self.is_new(&mut direction) {
            // The responses are fitted exactly, so any further direction among the rows will do.
            let mut mixture = Vec::from_iter((0..rows.nrows()).map(|i| (i as f64).sin()));
            let mean = self.mean(&mixture);
            mixture
                .iter_mut()
                .zip(&self.weights)
                .for_each(|(entry, weight)| *entry = weight * (*entry - mean));
            direction = crate::math::vector::combine_rows(rows, &mixture);
            self.is_new(&mut direction);
        }
        Ok(direction)
    }

    /// Makes it a unit vector orthogonal to the earlier directions, unless those span it.
    fn is_new(&self, direction: &mut [f64]) -> bool {
        normalize(direction);
        // The second pass removes the round-off of the first.
        let rest = [(); 2].map(|()| {
            for earlier in &self.components {
                add_scaled(direction, -dot(&earlier.direction, direction), &earlier.direction);
            }
            normalize(direction)
        });
        rest[1] > 0.5
    }

    /// Adds the component whose direction has these `projections`, unless the rows have no more.
    fn extend(
        &mut self,
        direction: Vec<f64>,
        projections: &[f64],
        training: Training<'_>,
    ) -> Result<()> {
        let mean = self.mean(projections);
        let mut scores = Vec::from_iter(projections.iter().map(|value| value - mean));
        let (mut rotation, weighted) = (direction.clone(), times_each(&scores, &self.weights));
        for earlier in &self.components {
            let share = dot(&earlier.scores, &weighted);
            add_scaled(&mut scores, -share, &earlier.scores);
            add_scaled(&mut rotation, -share, &earlier.rotation);
        }
        let weighted = times_each(&scores, &self.weights);
        let length = dot(&scores, &weighted).sqrt();
        let first = self.components.first().map_or(0.0, |first| first.length);
        if length <= training.noise * self.total.sqrt() + RELATIVE_NOISE * first {
            return Ok(());
        }
        scores.iter_mut().chain(&mut rotation).for_each(|value| *value /= length);
        let responses = 0..self.residuals.ncols();
        let fit_response = |j: usize| {
            let residuals = self.residuals.col_as_slice_mut(j);
            let slope = dot(residuals, &weighted) / length;
            add_scaled(residuals, -slope, &scores);
            slope
        };
        let slopes = responses.map(fit_response).collect();
        add_squares(&mut self.leverages, 1.0, &scores);
        self.components.push(Component { direction, rotation, scores, length, slopes });
        // A missing value has made its response's slope NaN.
        let slopes = self.components[self.components.len() - 1].slopes.clone();
        let mut incomplete = (0..slopes.len()).filter(|&j| slopes[j].is_nan());
        incomplete.try_for_each(|j| self.refit(j, column(training.responses, j)))
    }

    /// Fits a response to all components by the rows that have its `values`. Among those alone, the
    /// scores are not orthogonal.
    fn refit(&mut self, response: usize, values: &[f64]) -> Result<()> {
        let (n, k, weights) =
            (values.len(), self.components.len(), where_observed(&self.weights, values));
        let constant = 1.0 / self.total.sqrt();
        let design = Mat::from_fn(n, k + 1, |i, a| {
            self.components.get(a).map_or(constant, |component| component.scores[i])
        });
        let weighted =
            |i: usize, value: f64| if weights[i] > 0.0 { weights[i] * value } else { 0.0 };
        let left = Mat::from_fn(k + 1, n, |a, i| weighted(i, design[(i, a)]));
        let known = Mat::from_fn(n, 1, |i, _| if weights[i] > 0.0 { values[i] } else { 0.0 });
        let mut normal = product(left.as_ref(), design.as_ref());
        // A response may have fewer values than there are components.
        (0..=k).for_each(|a| normal[(a, a)] += 1e-12);
        let slopes =
            normal.llt(Side::Lower).map_err(failed)?.solve(product(left.as_ref(), known.as_ref()));
        let fitted = product(design.as_ref(), slopes.as_ref());
        (0..n).for_each(|i| self.residuals[(i, response)] = values[i] - fitted[(i, 0)]);
        self.components
            .iter_mut()
            .enumerate()
            .for_each(|(a, component)| component.slopes[response] = slopes[(a, 0)]);
        self.intercepts[response] = constant * slopes[(k, 0)];
        Ok(())
    }
}

impl Training<'_> {
    /// Adds up to `count` components to each of the `fits`. `visit` sees them all after each.
    pub fn extend(
        self,
        fits: &mut [WeightedFit],
        count: usize,
        job: &Job,
        mut visit: impl FnMut(&[WeightedFit]),
    ) -> Result<()> {
        let ((n, p), q) = (self.rows.shape(), self.responses.ncols());
        let (mut weighted, mut directions) = (zeros(fits.len() * q, n), zeros(p, fits.len()));
        for _ in 0..count {
            for (place, fit) in fits.iter().enumerate() {
                for j in 0..q {
                    let values = fit.residuals.col_as_slice(j).iter().zip(&fit.weights);
                    let row = weighted.row_mut(place * q + j).iter_mut();
                    row.zip(values).for_each(|(out, (residual, weight))| {
                        *out = if residual.is_nan() { 0.0 } else { residual * weight }
                    });
                }
            }
            let of_block = |block: Range<usize>| {
                Ok(product(weighted.get(.., block.clone()), self.rows.get(block, ..)))
            };
            let covariances = job.reduce(0..n, 1024, &of_block, &|a, b| a + b)?;
            for (place, fit) in fits.iter().enumerate() {
                let direction = fit.direction(covariances.subrows(place * q, q), self.rows)?;
                directions.col_as_slice_mut(place).copy_from_slice(&direction);
            }
            let projections = large_product(self.rows, directions.as_ref(), job)?;
            let extend = |place: usize, fit: &mut WeightedFit| {
                let direction = directions.col_as_slice(place).to_vec();
                fit.extend(direction, projections.col_as_slice(place), self)
            };
            parallel::map_pieces(&mut *fits, Share::AtLeast(1 + 4096 / n), extend)
                .collect::<Result<()>>()?;
            visit(fits);
        }
        Ok(())
    }

    pub fn fit(self, weights: Vec<f64>, count: usize, job: &Job) -> Result<WeightedFit> {
        let mut fit = WeightedFit::new(weights, self.responses);
        self.extend(std::slice::from_mut(&mut fit), count, job, |_| ())?;
        Ok(fit)
    }
}
