//! A location and scatter that a fit builds on, from this crate's estimators or from another's.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use super::ScatterModel;
use crate::error::{Error, Result, Warning};

pub(crate) struct Given {
    pub location: Array1<f64>,
    pub covariance: Array2<f64>,
    /// Of the rows, if the estimator has any.
    pub weights: Option<Vec<f64>>,
    pub warnings: Vec<Warning>,
    /// Whether its size is a robust scale, which outliers inflate.
    pub has_robust_size: bool,
}

impl From<ScatterModel> for Given {
    fn from(model: ScatterModel) -> Self {
        let has_robust_size = model.has_robust_size();
        let ScatterModel { location, covariance, weights, warnings, .. } = model;
        Self { location, covariance, weights: Some(weights.to_vec()), warnings, has_robust_size }
    }
}

impl Given {
    pub fn check(&self, (n, p): (usize, usize)) -> Result<()> {
        if self.weights.as_ref().is_some_and(|weights| weights.len() < n) {
            return Err(Error::Shape(format!("expected a weight for each of the {n} rows")));
        }
        check_given(self.location.view(), self.covariance.view(), p)
    }
}

/// Refuses a location and covariance that another library's estimator should not have returned.
pub(crate) fn check_given(
    location: ArrayView1<'_, f64>,
    covariance: ArrayView2<'_, f64>,
    p: usize,
) -> Result<()> {
    if location.len() != p || covariance.dim() != (p, p) {
        return Err(Error::Shape(format!(
            "expected a location of length {p} and a {p} x {p} scatter matrix"
        )));
    }
    if location.iter().chain(&covariance).any(|value| !value.is_finite()) {
        return Err(Error::parameter("scatter", "the location or the matrix is not finite"));
    }
    let lopsided = covariance.indexed_iter().any(|((i, j), value)| {
        let size = covariance[(i, i)].sqrt() * covariance[(j, j)].sqrt();
        size.is_nan() || (value - covariance[(j, i)]).abs() > 1e-6 * size
    });
    if lopsided {
        return Err(Error::parameter(
            "scatter",
            "the matrix must be symmetric with no negative variance",
        ));
    }
    Ok(())
}
