//! The reference values in working coordinates.

use faer::{Mat, MatRef};
use ndarray::{Array1, ArrayView2, Axis, aview1};

use crate::error::{Error, Result};
use crate::fit::specimens::Specimens;
use crate::math::order::{indices_where, median};
use crate::table::{ColumnSummary, Value, column_values, power_of_two};

/// With fewer specimens, a fold of the better ones could not be fitted.
pub const FEWEST_SPECIMENS: usize = 6;
/// Values beyond this many spreads are brought in to it, which keeps their squares finite.
const LARGEST_VALUE: f64 = 1e30;

/// Rows with their reference values.
#[derive(Clone, Copy)]
pub struct Training<'a> {
    pub rows: MatRef<'a, f64>,
    pub responses: MatRef<'a, f64>,
    /// A spread of the rows up to this is round-off.
    pub noise: f64,
}

pub struct Responses {
    /// `(y - origin) / units`, with NaN where a value is missing.
    pub values: Mat<f64>,
    pub origin: Vec<f64>,
    pub units: Vec<f64>,
    pub are_standardised: bool,
}

/// Refuses infinity, and a row with no value at all.
pub fn check_values(responses: ArrayView2<'_, f64>) -> Result<()> {
    let is_refused = |&((row, _), value): &((usize, usize), &f64)| {
        value.is_infinite()
            || value.is_nan() && responses.row(row).iter().all(|other| other.is_nan())
    };
    match responses.indexed_iter().find(is_refused) {
        Some(((row, response), &value)) => Err(Error::NonFiniteResponse { row, response, value }),
        None => Ok(()),
    }
}

/// Those that are not missing.
pub fn observed(values: &[f64]) -> Vec<f64> {
    values.iter().copied().filter(|value| !value.is_nan()).collect()
}

/// The `weights`, but none for the rows whose `values` are missing.
pub fn where_observed(weights: &[f64], values: &[f64]) -> Vec<f64> {
    weights
        .iter()
        .zip(values)
        .map(|(&weight, value)| if value.is_nan() { 0.0 } else { weight })
        .collect()
}

/// The weighted mean of a `term` of the `values` that are not missing; zero if none is left.
pub fn mean_of(values: &[f64], weights: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    let pairs =
        values.iter().zip(weights).filter(|(value, weight)| !value.is_nan() && **weight > 0.0);
    let (sum, total) = pairs.fold((0.0, 0.0), |(sum, total), (&value, weight)| {
        (sum + weight * term(value), total + weight)
    });
    if total > 0.0 { sum / total } else { 0.0 }
}

/// The weighted mean and variance of the `values` that are not missing.
pub fn mean_and_variance(values: &[f64], weights: &[f64]) -> (f64, f64) {
    let mean = mean_of(values, weights, |value| value);
    (mean, mean_of(values, weights, |value| (value - mean).powi(2)))
}

/// Of each column under the `weights`; 1 for a constant one.
pub fn standard_deviations<T: Value>(data: ArrayView2<'_, T>, weights: &[f64]) -> Vec<f64> {
    let (used, total) =
        (indices_where(weights.len(), |i| weights[i] > 0.0), weights.iter().sum::<f64>());
    // About one of the rows, a constant column is exactly zero.
    let first: Array1<f64> = data.row(used[0]).mapv(Into::into);
    let sum_of = |term: &dyn Fn(f64, usize) -> f64| {
        let mut sums = vec![0.0; first.len()];
        for &i in &used {
            for (j, (sum, &value)) in sums.iter_mut().zip(data.row(i)).enumerate() {
                *sum += weights[i] * term(value.into() - first[j], j);
            }
        }
        sums
    };
    let means = sum_of(&|value, _| value / total);
    let variances = sum_of(&|value, j| (value - means[j]).powi(2) / (total - 1.0).max(1.0));
    variances
        .into_iter()
        .map(|variance| if variance > 0.0 { variance.sqrt() } else { 1.0 })
        .collect()
}

impl Responses {
    /// They share one unit unless they are to be standardised.
    pub fn new(responses: ArrayView2<'_, f64>, standardize: bool) -> Result<Self> {
        let (n, q) = responses.dim();
        if q == 0 {
            return Err(Error::Shape("the reference values have no columns".to_owned()));
        }
        check_values(responses)?;
        let columns = Vec::from_iter((0..q).map(|j| observed(&column_values(responses, j))));
        if let Some(j) = columns.iter().position(|values| values.len() < FEWEST_SPECIMENS) {
            let found = columns[j].len();
            let problem = format!(
                "column {j} of y has {found} values, and a response needs {FEWEST_SPECIMENS}; drop it"
            );
            return Err(Error::Shape(problem));
        }
        let origin = Vec::from_iter(columns.iter().map(|values| median(values)));
        let mut units =
            Vec::from_iter(columns.into_iter().map(|present| ColumnSummary::of(present).typical));
        let largest = units.iter().copied().fold(0.0, f64::max);
        if largest == 0.0 {
            return Err(Error::ConstantResponse { response: 0 });
        }
        for unit in &mut units {
            *unit = if !standardize {
                power_of_two(largest)
            } else if *unit > 0.0 {
                *unit
            } else {
                1.0
            };
        }
        let values = Mat::from_fn(n, q, |i, j| {
            ((responses[(i, j)] - origin[j]) / units[j]).clamp(-LARGEST_VALUE, LARGEST_VALUE)
        });
        Ok(Self { values, origin, units, are_standardised: standardize })
    }

    /// Each with a standard deviation of 1 under the `weights`.
    pub fn standardised(mut self, weights: &[f64]) -> Self {
        for j in 0..self.units.len() {
            let values = self.values.col_as_slice_mut(j);
            let observed_weights = where_observed(weights, values);
            let column = aview1(values).insert_axis(Axis(1));
            let is_used = observed_weights.iter().any(|&weight| weight > 0.0);
            let spread =
                if is_used { standard_deviations(column, &observed_weights)[0] } else { 1.0 };
            values.iter_mut().for_each(|value| *value /= spread);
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
