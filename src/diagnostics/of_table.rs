//! The distances of the rows of a table that is known by its products.

use ndarray::{Array1, Array2};

use super::subspace::minor_components;
use super::{MEASURES, Subspace};
use crate::axes::CHEAP_CELLS;
use crate::control::Job;
use crate::error::{Error, Result};
use crate::limits::FittedLimits;
use crate::math::linalg::gather_columns;
use crate::math::order::{indices_where, pick};
use crate::memory::reserve;
use crate::table::{Placement, Table, check_columns};

/// A residual of up to so many times the round-off of its row's length may be nothing else.
const ROUND_OFF: f64 = 100.0;

impl Subspace {
    /// [`Self::measures_above_floor`], which gets only the rows that the products leave in doubt.
    pub fn measures_by_products(
        &self,
        table: &dyn Table,
        limits: &FittedLimits,
        job: &Job,
    ) -> Result<[Array1<f64>; MEASURES]> {
        let ((n, p), live) = (table.dim(), self.live_components());
        check_columns(p, self.placement.origin.len())?;
        reserve(table.footprint(0, 0) + 3.0 * (live.len() * p.max(1024)) as f64 + 20.0 * n as f64)?;
        let (variances, rows) = (pick(&self.axes.variances, &live), Vec::from_iter(0..n));
        let (leading, minor_factor) = minor_components(&variances);
        let weights = Array2::from_shape_fn((live.len(), 3), |(j, kind)| match kind {
            1 if j < leading => 0.0,
            0 | 1 => 1.0 / variances[j],
            _ => 1.0,
        });
        let some = (live.len() < self.axes.variances.len())
            .then(|| gather_columns(self.axes.directions.as_ref(), &live));
        let axes = some.as_ref().unwrap_or(&self.axes.directions).as_ref();
        let squares = table.squares((&rows, &self.placement), axes, &weights, job)?;
        let mut is_doubtful = self.off_constants(table, &rows, job)?;
        let mut found = [(); MEASURES].map(|()| Array1::zeros(n));
        for i in 0..n {
            let (sum, pairs, outside) =
                (squares.under(0)[i], squares.pairs()[i], squares.outside()[i]);
            let is_round_off =
                outside <= (ROUND_OFF * table.precision()).powi(2) * squares.under(2)[i];
            let distance = outside.sqrt() * self.unit;
            let is_none = distance <= limits.floor || is_round_off && limits.is_complete();
            is_doubtful[i] |= !(squares.are_finite(i) && (sum * sum).is_finite())
                || !is_none && (is_round_off || limits.is_complete());
            found[0][i] = sum.sqrt();
            found[1][i] = if is_none { 0.0 } else { distance };
            found[2][i] = ((sum * sum + live.len() as f64) / 2.0 - pairs - sum).max(0.0).sqrt();
            found[3][i] = (2.0 * pairs).sqrt();
            found[4][i] =
                if limits.is_complete() { minor_factor * squares.under(1)[i].sqrt() } else { 0.0 };
        }
        for rows in indices_where(n, |i| is_doubtful[i]).chunks((CHEAP_CELLS / p).max(1)) {
            let exact = match self.measures_above_floor(table.dense(rows).view(), limits, job) {
                Err(Error::NonFinite { row, column, value }) => {
                    Err(Error::NonFinite { row: rows[row], column, value })
                }
                exact => exact,
            }?;
            for (all, exact) in found.iter_mut().zip(exact) {
                rows.iter().zip(exact).for_each(|(&i, measure)| all[i] = measure);
            }
        }
        Ok(found)
    }

    /// Whether each row differs from the centre in a constant column that has rules of its own.
    fn off_constants(&self, table: &dyn Table, rows: &[usize], job: &Job) -> Result<Vec<bool>> {
        let ruled = || self.constants.iter().filter(|constant| constant.has_rules());
        if ruled().next().is_none() {
            return Ok(vec![false; rows.len()]);
        }
        let Placement { origin, multipliers } = &self.placement;
        let mut in_those =
            Placement { origin: origin.clone(), multipliers: vec![0.0; origin.len()] };
        ruled().for_each(|constant| {
            in_those.multipliers[constant.column] = multipliers[constant.column]
        });
        Ok(table.lengths((rows, &in_those), job)?.iter().map(|&length| length > 0.0).collect())
    }
}
