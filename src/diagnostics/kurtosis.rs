//! The test of whether a fit's rows have longer tails than normal rows.

use faer::{Mat, MatRef};
use ndarray::Array2;

use super::Subspace;
use crate::control::Job;
use crate::error::Result;
use crate::limits::FittedLimits;
use crate::math::linalg::{gather_columns, gram, product};
use crate::math::order::indices_where;
use crate::math::subset::gather_rows;
use crate::math::vector::squared_row_norms;

/// Rows beyond this level are outliers, and say nothing about the others.
const REGULAR_LEVEL: f64 = 1.0 - 5e-5;
/// Rows whose products with each other are taken.
const BLOCK: usize = 32;

/// Counts, sums and sums of squares: of rows' squared lengths, then of their products in pairs.
#[derive(Clone, Copy, Default)]
struct Products([[f64; 3]; 2]);

impl Products {
    fn of(rows: MatRef<'_, f64>) -> Self {
        let (mut sums, all) = (Self::default(), gram(rows.transpose()));
        for (i, j) in (0..all.nrows()).flat_map(|j| (0..=j).map(move |i| (i, j))) {
            let ([count, sum, squares], value) = (&mut sums.0[usize::from(i < j)], all[(i, j)]);
            (*count, *sum, *squares) = (*count + 1.0, *sum + value, *squares + value * value);
        }
        sums
    }

    fn plus(mut self, other: Self) -> Self {
        let pairs = self.0.as_flattened_mut().iter_mut().zip(other.0.as_flattened());
        pairs.for_each(|(sum, other)| *sum += other);
        self
    }

    /// Whatever their covariance is, the squared lengths of normal rows have twice the variance of
    /// their products. For whitened rows this is Mardia's (1970) test of kurtosis.
    fn have_long_tails(self) -> bool {
        let [lengths, products] =
            self.0.map(|[count, sum, squares]| squares / count - (sum / count).powi(2));
        let [count, sum, _] = self.0[0];
        // Normal rows along one direction have an error of sqrt(6 / n), and along many sqrt(2 / n).
        let by_chance = 3.0 * (4.5 / count).sqrt();
        count >= 10.0
            && products > 1e-12 * (sum / count).powi(2)
            && lengths > 2.0 * products * by_chance.exp()
    }
}

impl Subspace {
    /// Whether the regular ones among some fitted rows have longer tails than normal rows do, within
    /// the components or outside them. `load` gives the rows of a part of `order`, which is random.
    pub fn has_long_tails(
        &self,
        order: &[usize],
        load: impl Fn(&[usize]) -> Result<Array2<f64>> + Sync,
        limits: &FittedLimits,
        job: &Job,
    ) -> Result<bool> {
        let live = self.live_components();
        let directions = gather_columns(self.axes.directions.as_ref(), &live);
        let (score, orthogonal) = limits.distance_cutoffs(live.len(), REGULAR_LEVEL);
        let [floor, orthogonal] = [limits.floor, orthogonal].map(|limit| limit / self.unit);
        let has_residuals = !limits.is_complete();
        let work = |block: std::ops::Range<usize>| {
            let mut rows = self.placement.load(load(&order[block])?.view(), job)?;
            let scores = product(rows.as_ref(), directions.as_ref());
            if has_residuals {
                rows -= product(scores.as_ref(), directions.transpose());
            }
            let whitened = |i, j| scores[(i, j)] / self.axes.variances[live[j]].sqrt();
            let scores = Mat::from_fn(rows.nrows(), live.len(), whitened);
            let (within, outside) =
                (squared_row_norms(scores.as_ref()), squared_row_norms(rows.as_ref()));
            // A pursuit's components pass through some rows, which are then unlike any other.
            let is_off = |i: usize| (floor.max(1e-9)..=orthogonal).contains(&outside[i].sqrt());
            let is_regular = |i: usize| within[i] <= score * score && (!has_residuals || is_off(i));
            let regular = indices_where(within.len(), is_regular);
            let of_regular =
                |all: &Mat<f64>| Products::of(gather_rows(all.as_ref(), &regular).as_ref());
            let residuals = if has_residuals { of_regular(&rows) } else { Default::default() };
            Ok([of_regular(&scores), residuals])
        };
        let merge = |a: [Products; 2], b: [Products; 2]| [a[0].plus(b[0]), a[1].plus(b[1])];
        Ok(job
            .reduce(0..order.len(), BLOCK, &work, &merge)?
            .into_iter()
            .any(Products::have_long_tails))
    }
}
