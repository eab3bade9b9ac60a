//! The distances from which a pursuit learns its cut-offs.

use faer::{Mat, MatRef};

use super::{ProjectionPursuitPca, sorted_axes};
use crate::axes::{SubsetPca, distances_from_axes, overfit};
use crate::control::Job;
use crate::error::Result;
use crate::fit::Components;
use crate::limits::{DistanceLaw, held_out};
use crate::math::linalg::Axes;
use crate::math::order::sort;
use crate::math::subset::gather_rows;
use crate::pursuit::Search;

/// Up to so many cells, the steps of one search are too short to keep several threads busy.
const SMALL_TABLE: usize = 1 << 20;

/// With more rows for each component, the papers' cut-off for the score distance holds.
const ROWS_PER_COMPONENT: usize = 6;

impl ProjectionPursuitPca {
    /// That of new rows' score distances, if there are so many `axes` that theory fails.
    ///
    /// A row that an axis passes through has no score on the later ones, and so shrinks their variances.
    /// The other rows still lie along them as new ones do.
    pub(super) fn score_law(&self, rows: MatRef<'_, f64>, axes: &Axes) -> Option<DistanceLaw> {
        let (n, k) = (rows.nrows(), axes.variances.len());
        (ROWS_PER_COMPONENT * k > n).then(|| {
            let found = distances_from_axes(rows.to_owned(), axes.directions.as_ref());
            let mut squares = found.squared_score(&axes.variances);
            if self.search == Search::Observations {
                sort(&mut squares);
                squares.drain(..k.min(n / 2));
            }
            DistanceLaw::of_contaminated(squares.into_iter())
        })
    }

    /// Whether to fit the folds beside the search. A count of components nearly always stands, so
    /// they need not wait for its outcome.
    pub(super) fn folds_can_start(&self, shape: (usize, usize), k: usize) -> bool {
        matches!(self.n_components, Components::Count(_))
            && needs_folds(shape, k)
            && shape.0 * shape.1 <= SMALL_TABLE
    }

    /// Squared orthogonal distances that are like those of new rows.
    pub(super) fn orthogonal_squares(
        &self,
        rows: Mat<f64>,
        axes: &Axes,
        noise: f64,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let (shape @ (n, _), k) = (rows.shape(), axes.variances.len());
        if spans_population(shape, k) {
            return Ok(Vec::new());
        }
        if needs_folds(shape, k) {
            job.begin("cut-offs", 0);
            return self.held_out_squares(rows.as_ref(), k, noise, job);
        }
        let mut squares = distances_from_axes(rows, axes.directions.as_ref()).squared_orthogonal;
        if self.search == Search::Observations && n < 100 * k {
            // The rows that the components pass through say nothing about new rows.
            sort(&mut squares);
            squares.drain(..k.min(n - 1));
        }
        Ok(squares)
    }

    /// Those of each half of the rows from `k` components of the other.
    pub(super) fn held_out_squares(
        &self,
        rows: MatRef<'_, f64>,
        k: usize,
        noise: f64,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let all: Vec<usize> = (0..rows.nrows()).collect();
        let refit = |members: &[usize]| {
            let (span, reduced) = self.reduced(gather_rows(rows, members), noise, job)?;
            let count = k.min(reduced.ncols());
            let mut pursuit = self.start(reduced, noise);
            (0..count).try_for_each(|_| pursuit.advance(job).map(drop))?;
            let mut axes = sorted_axes(&pursuit).above(0.0);
            axes.directions = span.expand(axes.directions.as_ref(), job)?;
            Ok(SubsetPca { mean: vec![0.0; rows.ncols()], axes })
        };
        let halves = held_out::enough_folds(&all, &all, 2);
        held_out::distances(rows, &halves, job, refit).map(|[_, orthogonal]| orthogonal)
    }
}

/// Whether new rows, too, will lie in the span of `k` components.
fn spans_population((n, rank): (usize, usize), k: usize) -> bool {
    k == rank && rank + 1 < n
}

fn needs_folds(shape: (usize, usize), k: usize) -> bool {
    !spans_population(shape, k) && overfit::needs_held_out(shape.0, shape.1)
}
