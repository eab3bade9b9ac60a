//! What a model needs besides its components if those are not orthogonal.

use ndarray::{Array1, Array2};

use crate::error::Result;
use crate::store::{Allowed, check_part};

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Oblique {
    /// The principal axes within the components' span, as rows. Distances are measured by these.
    pub axes: Array2<f64>,
    pub variances: Array1<f64>,
    /// The rows whose products with a centred row are its scores.
    pub weights: Array2<f64>,
    pub score_covariance: Array2<f64>,
    /// The columns that did not vary. Others can have no loading too.
    pub constant_columns: Vec<usize>,
}

impl Oblique {
    pub fn check(&self, k: usize, p: usize) -> Result<()> {
        check_part("the span's axes", self.axes.view(), &[k, p], Allowed::Any)?;
        check_part("the span's variances", self.variances.view(), &[k], Allowed::NotNegative)?;
        check_part("the scores' weights", self.weights.view(), &[k, p], Allowed::Any)?;
        check_part("score_covariance", self.score_covariance.view(), &[k, k], Allowed::Any)?;
        check_part("score_covariance", self.score_covariance.diag(), &[k], Allowed::NotZero)
    }
}
