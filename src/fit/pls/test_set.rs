//! The figures by which a laboratory judges a calibration on samples that it was not fitted to.

use ndarray::{Array1, ArrayView2};

use super::model::PlsModel;
use crate::control::Job;
use crate::error::{Error, Result};
use crate::math::order::indices_where;
use crate::table::Rows;

/// What [`PlsModel::validate`] finds for one response. Every row that has a reference value counts.
/// A ratio whose divisor is zero is NaN or infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Validation {
    /// How many rows have a reference value.
    pub rows: usize,
    /// The root mean squared error of prediction.
    pub rmsep: f64,
    /// The mean of the predictions less the reference values.
    pub bias: f64,
    /// The standard error of prediction: the standard deviation of those differences.
    pub sep: f64,
    /// Of the line that gives the reference values from the predictions.
    pub slope: f64,
    /// The share of the reference values' variance that the predictions explain.
    pub r2: f64,
    /// The reference values' standard deviation over `sep`.
    pub rpd: f64,
    /// The share of the reference values within their intervals.
    pub coverage: f64,
}

impl PlsModel {
    /// Compares the predictions and their intervals at this `level` with the `responses` of a test set.
    ///
    /// # Errors
    /// As [`Self::diagnose_with`], or if there are fewer than 2 rows.
    pub fn validate<'a>(
        &self,
        data: impl Into<Rows<'a>>,
        responses: ArrayView2<'_, f64>,
        level: f64,
    ) -> Result<Vec<Validation>> {
        let data = data.into();
        self.range.run(data.nrows(), |job| self.validate_in(data, responses, level, job))
    }

    pub(crate) fn validate_in(
        &self,
        data: Rows<'_>,
        responses: ArrayView2<'_, f64>,
        level: f64,
        job: &Job,
    ) -> Result<Vec<Validation>> {
        self.check_responses(responses, data.nrows())?;
        if data.nrows() < 2 {
            return Err(Error::TooFewRows { found: data.nrows(), needed: 2, advice: "" });
        }
        let found = self.predictions(data, job)?;
        let margins = self.margins(&found, level)?;
        let of_response = |j: usize| {
            let rows = indices_where(data.nrows(), |i| !responses[(i, j)].is_nan());
            let where_known =
                |table: ArrayView2<'_, f64>| Array1::from_iter(rows.iter().map(|&i| table[(i, j)]));
            let (values, predictions) = (where_known(responses), where_known(found.values.view()));
            let (errors, count) = (&predictions - &values, rows.len() as f64);
            let centered = |all: &Array1<f64>| all - all.sum() / count;
            let [spread, predicted, scatter] = [&values, &predictions, &errors].map(centered);
            let within =
                errors.iter().zip(where_known(margins.view())).filter(|(a, b)| a.abs() <= *b);
            Validation {
                rows: rows.len(),
                rmsep: (errors.dot(&errors) / count).sqrt(),
                bias: errors.sum() / count,
                sep: (scatter.dot(&scatter) / (count - 1.0).max(0.0)).sqrt(),
                slope: spread.dot(&predicted) / predicted.dot(&predicted),
                r2: 1.0 - errors.dot(&errors) / spread.dot(&spread),
                rpd: (spread.dot(&spread) / scatter.dot(&scatter)).sqrt(),
                coverage: within.count() as f64 / count,
            }
        };
        Ok((0..responses.ncols()).map(of_response).collect())
    }
}
