//! A fitted location and scatter.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use super::biweight::Tuning;
use crate::control::Job;
use crate::diagnostics::Subspace;
use crate::error::{Result, Warning};
use crate::math::linalg::{compose, to_array, to_matrix};
use crate::math::order::median;
use crate::math::spectrum::{large_correlation_axes, principal_axes};
use crate::memory::reserve;
use crate::store::{Allowed, check_part, stored_model};
use crate::table::{Rows, check_columns, check_shape, with_view};

/// What the bootstrap needs of an S- or MM-estimate besides the estimate itself.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct BiweightFit {
    pub tuning: Tuning,
    pub s_location: Array1<f64>,
    pub s_covariance: Array2<f64>,
}

/// The minimum covariance determinant before reweighting.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct RawMcd {
    /// The subset's mean.
    pub location: Array1<f64>,
    /// The subset's covariance, times the factors for consistency and for small samples.
    pub covariance: Array2<f64>,
    /// Which rows are in the subset.
    pub support: Array1<bool>,
}

stored_model! {
    /// The result of any of the scatter estimators.
    pub struct ScatterModel {
        core {
            location: Array1<f64>,
            covariance: Array2<f64>,
            shape: Array2<f64>,
            scale: f64,
            weights: Array1<f64>,
            warnings: Vec<Warning>,
        }
        optional {
            // The Python class that fits such a model.
            estimator: Option<String>,
            biweight: Option<BiweightFit>,
            raw: Option<RawMcd>,
            // Of a `RobustLedoitWolf`: the weight of the multiple of the identity.
            shrinkage: Option<f64>,
        }
        not_stored { threads: Option<usize>, }
    }
}

impl BiweightFit {
    pub fn check(&self, p: usize) -> Result<()> {
        let Tuning { b, c0, c1 } = self.tuning;
        check_part("tuning", ndarray::aview1(&[b, c0, c1]), &[3], Allowed::NotZero)?;
        check_estimate(self.s_location.view(), self.s_covariance.view(), p)
    }
}

/// Refuses a loaded or edited location and covariance that are not those of `p` columns.
fn check_estimate(
    location: ArrayView1<'_, f64>,
    covariance: ArrayView2<'_, f64>,
    p: usize,
) -> Result<()> {
    check_part("location", location, &[p.max(1)], Allowed::Any)?;
    check_part("covariance", covariance, &[p, p], Allowed::Any)
}

impl ScatterModel {
    pub(crate) fn check(&self) -> Result<()> {
        let p = self.location.len();
        check_estimate(self.location.view(), self.covariance.view(), p)?;
        crate::store::check_size("shape", self.shape.shape(), &[p, p])?;
        self.biweight.iter().try_for_each(|fit| fit.check(p))?;
        self.raw
            .iter()
            .try_for_each(|raw| check_estimate(raw.location.view(), raw.covariance.view(), p))
    }

    getters! {
        /// The centre.
        location: Array1<f64>,
        /// The scatter matrix, consistent for the covariance at the normal model.
        covariance: Array2<f64>,
        /// The covariance scaled so that its nonzero eigenvalues have the product 1.
        shape: Array2<f64>,
        /// The weight of each fitted row, from 0 to 1.
        weights: Array1<f64>,
        /// What the fit wants its user to know.
        warnings: [Warning],
    }

    /// The covariance is the shape times the square of this. For S and MM it is the S-scale.
    pub fn scale(&self) -> f64 {
        self.scale
    }

    /// The constants of an S- or MM-estimate.
    pub fn tuning(&self) -> Option<Tuning> {
        self.biweight.as_ref().map(|fit| fit.tuning)
    }

    /// The subset of an MCD estimate.
    pub fn raw_mcd(&self) -> Option<&RawMcd> {
        self.raw.as_ref()
    }

    model_threads!();

    /// Squared Mahalanobis distances. After an exact fit, a row outside the subspace is
    /// infinitely far.
    ///
    /// # Errors
    /// If the number of columns differs from the fit's, or a value is not finite.
    pub fn mahalanobis<'a>(&self, data: impl Into<Rows<'a>>) -> Result<Array1<f64>> {
        let data = data.into();
        self.control().run(|job| self.mahalanobis_in(data, job))
    }

    /// That of the classical estimate is not, nor that of a shrunken one.
    pub(crate) fn has_robust_size(&self) -> bool {
        self.shrinkage.is_none() && self.weights.iter().any(|&weight| weight != 1.0)
    }

    pub(crate) fn mahalanobis_in(&self, data: Rows<'_>, job: &Job) -> Result<Array1<f64>> {
        mahalanobis(self.location.view(), self.covariance.view(), data, job)
    }

    /// The inverse of the covariance, or after an exact fit its pseudo-inverse.
    ///
    /// # Errors
    /// If there is no memory for it.
    pub fn precision(&self) -> Result<Array2<f64>> {
        self.control().run(|job| self.precision_in(job))
    }

    pub(crate) fn precision_in(&self, job: &Job) -> Result<Array2<f64>> {
        let (covariance, p) = (self.covariance.view(), self.location.len());
        reserve(12.0 * covariance.len() as f64)?;
        // Through the correlations the columns' units cost no digits, but a pseudo-inverse depends on them.
        let (mut spreads, mut axes) = large_correlation_axes(to_matrix(covariance).as_ref(), job)?;
        if axes.variances.len() < p {
            let size = covariance.diag().fold(f64::MIN_POSITIVE, |a, &b| a.max(b));
            axes =
                principal_axes(to_matrix((&covariance / size).view()), axes.variances.len(), job)?;
            spreads.fill(size.sqrt());
        }
        let inverses: Vec<f64> = axes.variances.iter().map(|variance| 1.0 / variance).collect();
        let inverse = compose(axes.directions.as_ref(), &inverses);
        Ok(Array2::from_shape_fn((p, p), |(i, j)| inverse[(i, j)] / (spreads[i] * spreads[j])))
    }

    /// The median normal log-likelihood of the rows, for model selection.
    ///
    /// # Errors
    /// As [`Self::mahalanobis`], or if there are no rows.
    pub fn score<'a>(&self, data: impl Into<Rows<'a>>) -> Result<f64> {
        let data = data.into();
        self.control().run(|job| self.score_in(data, job))
    }

    pub(crate) fn score_in(&self, data: Rows<'_>, job: &Job) -> Result<f64> {
        check_shape(data.dim(), 1)?;
        let constant = data.dim().1 as f64 * (std::f64::consts::TAU.ln() + 2.0 * self.scale.ln());
        Ok(median(&(-(self.mahalanobis_in(data, job)? + constant) / 2.0).to_vec()))
    }
}

pub(super) fn mahalanobis(
    location: ArrayView1<'_, f64>,
    covariance: ArrayView2<'_, f64>,
    data: Rows<'_>,
    job: &Job,
) -> Result<Array1<f64>> {
    check_columns(data.dim().1, location.len())?;
    reserve(8.0 * covariance.len() as f64)?;
    let (spreads, axes) = large_correlation_axes(to_matrix(covariance).as_ref(), job)?;
    // A constant column has no spread of its own to measure a departure by.
    let largest = spreads.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    let spreads: Array1<f64> = spreads.iter().map(|&s| if s > 0.0 { s } else { largest }).collect();
    let components = to_array(axes.directions.transpose());
    let variances = ndarray::aview1(&axes.variances);
    let subspace =
        Subspace::new(location, Some(spreads.view()), components.view(), variances, None);
    let [within, outside, ..] = with_view!(data, view => subspace.measures(view, job))?;
    let square = |(d, &off): (&f64, &f64)| if off > 1e-4 { f64::INFINITY } else { d * d };
    Ok(within.iter().zip(&outside).map(square).collect())
}
