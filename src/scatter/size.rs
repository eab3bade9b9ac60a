//! The size of a scatter matrix, taken anew from the rows that are no outliers.
//!
//! A robust scale counts each outlier as a far row, however far it is. Outliers therefore inflate all
//! variances by one factor, and leave the shape alone.

use ndarray::{ArrayView1, ArrayView2, Axis};

use super::model::mahalanobis;
use crate::control::Job;
use crate::error::Result;
use crate::math::distributions::{chi2_cdf, chi2_quantile};
use crate::math::linalg::to_matrix;
use crate::math::order::{argsort, indices_where, pick};
use crate::math::spectrum::large_correlation_axes;
use crate::table::{Ties, column_values};

/// The squared Mahalanobis distances of some rows under the matrix.
pub(crate) struct Size {
    order: Vec<usize>,
    sorted: Vec<f64>,
    limit: f64,
    /// The mean of normal rows' squares within the limit.
    normal_mean: f64,
}

impl Size {
    /// The probability that a normal row counts.
    pub const LEVEL: f64 = 0.999;

    /// Of `rows` under their `location` and `covariance`. Columns that are mostly one value have no say, as
    /// their other values would all be outliers.
    pub fn of(
        location: ArrayView1<'_, f64>,
        covariance: ArrayView2<'_, f64>,
        rows: ArrayView2<'_, f64>,
        job: &Job,
    ) -> Result<Self> {
        let mut columns =
            indices_where(rows.ncols(), |j| !Ties::of(&column_values(rows, j)).are_majority());
        if columns.is_empty() {
            columns.extend(0..rows.ncols());
        }
        let covariance = covariance.select(Axis(0), &columns).select(Axis(1), &columns);
        let some = (columns.len() < rows.ncols()).then(|| rows.select(Axis(1), &columns));
        let rows = some.as_ref().map_or(rows.view(), |some| some.view());
        let squares = mahalanobis(
            location.select(Axis(0), &columns).view(),
            covariance.view(),
            rows.into(),
            job,
        )?
        .to_vec();
        let rank = large_correlation_axes(to_matrix(covariance.view()).as_ref(), job)?
            .1
            .variances
            .len()
            .max(1) as f64;
        let order = argsort(&squares);
        let limit = chi2_quantile(Self::LEVEL, rank);
        let normal_mean = rank * chi2_cdf(limit, rank + 2.0) / Self::LEVEL;
        Ok(Self { sorted: pick(&squares, &order), order, limit, normal_mean })
    }

    /// What the matrix is multiplied by, if each row is there `count` times: the rows within the limit
    /// then have the mean square of normal ones.
    pub fn factor(&self, count: impl Fn(usize) -> f64) -> f64 {
        let sums = self.order.iter().zip(&self.sorted).scan((0.0, 0.0), |sums, (&i, square)| {
            *sums = (sums.0 + count(i), sums.1 + count(i) * square);
            Some(*sums)
        });
        let sums = Vec::from_iter(sums);
        // The factor moves one way only, so it comes to rest.
        let (mut factor, mut within) = (1.0, 0);
        for _ in 0..sums.len() {
            let next = self.sorted.partition_point(|&square| square <= self.limit * factor);
            let (rows, sum) = next.checked_sub(1).map_or((0.0, 0.0), |last| sums[last]);
            if next == within || rows < 2.0 || sum == 0.0 {
                break;
            }
            (factor, within) = (sum / (rows - 1.0) / self.normal_mean, next);
        }
        factor
    }

    /// Each row's influence on the logarithm of this `factor`.
    pub fn influence(&self, factor: f64) -> Vec<f64> {
        let within =
            &self.sorted[..self.sorted.partition_point(|&square| square <= self.limit * factor)];
        let (total, mut values) = (within.iter().sum::<f64>(), vec![0.0; self.order.len()]);
        for (&i, square) in self.order.iter().zip(within) {
            values[i] = (square / total - 1.0 / within.len() as f64) * self.order.len() as f64;
        }
        values
    }
}
