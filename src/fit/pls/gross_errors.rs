//! Gross errors in the rows that vouch for each other.
//!
//! A few rows in a wrong unit pull any fit to their own values, and then seem to predict each other. They
//! give themselves away to a fit of the other rows: that calls for a wild value, and they have none.

use super::responses::{mean_and_variance, where_observed};
use super::search::{Search, WILD};
use crate::error::Result;
use crate::math::order::indices_where;
use crate::math::vector::column;

/// Only a used row from this multiple of a limit on is worth the search for gross errors.
const SUSPECT_EXTREMITY: f64 = 3.0;

impl Search<'_> {
    /// The rows that have `weights`, although they `are_gross` and their values deny their predictions.
    pub fn gross_errors(
        &self,
        weights: &[f64],
        count: usize,
        are_gross: &dyn Fn() -> Result<Vec<bool>>,
    ) -> Result<Vec<usize>> {
        let n = weights.len();
        if !(0..n).any(|i| weights[i] > 0.0 && self.screening.extremity[i] > SUSPECT_EXTREMITY) {
            return Ok(Vec::new());
        }
        let are_gross = are_gross()?;
        let mut suspects = indices_where(n, |i| are_gross[i] && weights[i] > 0.0);
        let others = Vec::from_iter((0..n).map(|i| if are_gross[i] { 0.0 } else { weights[i] }));
        if suspects.is_empty() || others.iter().all(|&weight| weight == 0.0) {
            return Ok(Vec::new());
        }
        let errors = self.errors(|i| others[i], count)?;
        let responses = Vec::from_iter((0..errors.residuals.ncols()).map(|j| {
            let values = column(self.training.responses, j);
            (values, mean_and_variance(values, &where_observed(&others, values)))
        }));
        suspects.retain(|&i| {
            responses.iter().enumerate().any(|(j, &(values, (mean, variance)))| {
                let predicted = values[i] - errors.residuals[(i, j)] - mean;
                let share = (values[i] - mean) / predicted;
                variance > 0.0 && predicted.powi(2) > WILD * WILD * variance && share < 0.5
            })
        });
        Ok(suspects)
    }
}
