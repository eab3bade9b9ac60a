//! The reference values in working coordinates.

use faer::Mat;
use ndarray::ArrayView2;

use super::finish::standard_deviations;
use super::weighted::Training;
use crate::data::{ColumnSummary, column_values, power_of_two};
use crate::error::{Error, Result};
use crate::math::linalg::to_array;
use crate::math::order::median;
use crate::pca::specimens::Specimens;

/// Values beyond this many spreads are brought in to it, which keeps their squares finite.
const FAR: f64 = 1e30;

pub struct Responses {
    /// `(y - origin) / units`.
    pub values: Mat<f64>,
    pub origin: Vec<f64>,
    pub units: Vec<f64>,
}

/// Refuses NaN and infinity.
pub fn check_finite(responses: ArrayView2<'_, f64>) -> Result<()> {
    match responses.indexed_iter().find(|(_, value)| !value.is_finite()) {
        Some(((row, response), &value)) => Err(Error::NonFiniteResponse { row, response, value }),
        None => Ok(()),
    }
}

impl Responses {
    /// They share one unit unless they are to be standardised.
    pub fn new(responses: ArrayView2<'_, f64>, standardize: bool) -> Result<Self> {
        let (n, q) = responses.dim();
        if q == 0 {
            return Err(Error::Shape("the reference values have no columns".to_owned()));
        }
        check_finite(responses)?;
        let origin = Vec::from_iter((0..q).map(|j| median(&column_values(responses, j))));
        let mut units =
            Vec::from_iter((0..q).map(|j| ColumnSummary::of(column_values(responses, j)).typical));
        if let Some(response) = units.iter().position(|&unit| unit == 0.0) {
            return Err(Error::ConstantResponse { response });
        }
        if !standardize {
            units = vec![power_of_two(units.iter().copied().fold(0.0, f64::max)); q];
        }
        let values = Mat::from_fn(n, q, |i, j| {
            ((responses[(i, j)] - origin[j]) / units[j]).clamp(-FAR, FAR)
        });
        Ok(Self { values, origin, units })
    }

    /// Each with a standard deviation of 1 under the `weights`.
    pub fn standardised(mut self, weights: &[f64]) -> Self {
        for (j, spread) in standard_deviations(to_array(self.values.as_ref()).view(), weights)
            .into_iter()
            .enumerate()
        {
            self.values.col_as_slice_mut(j).iter_mut().for_each(|value| *value /= spread);
            self.units[j] *= spread;
        }
        self
    }

    pub fn training<'a>(&'a self, table: &'a Specimens) -> Training<'a> {
        Training {
            rows: table.rows.as_ref(),
            responses: self.values.as_ref(),
            noise: table.noise(),
        }
    }
}
