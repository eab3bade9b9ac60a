//! Which rows are outliers, and of what kind.
//!
//! A row's *score distance* is its Mahalanobis distance within the components, and its
//! *orthogonal distance* is how far it lies from their span. IML and IMB (Boente, Pires and
//! Rodrigues, 2002) say how much it would move classical eigenvalues and eigenvectors.
//!
//! ```
//! // With two components, 2.5% of normal rows have an IML above this.
//! let cutoff = robpp::diagnostics::iml_cutoff(2, 0.975)?;
//! assert!((cutoff - 3.79).abs() < 0.02);
//! # Ok::<(), robpp::Error>(())
//! ```

mod calibration;
mod influence_law;
mod subspace;

use ndarray::Array1;

pub(crate) use self::calibration::{Calibration, DistanceLaw};
pub(crate) use self::influence_law::{InfluenceLaw, influence_measures};
pub(crate) use self::subspace::{Distances, Subspace, distances_from_axes};
use crate::error::{Error, Result, check_probability};

/// The quadrant of the outlier map that a row falls in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowKind {
    /// Within both cut-offs.
    Regular,
    /// Far along the components, but close to their span.
    GoodLeverage,
    /// Away from the span, with ordinary scores.
    OrthogonalOutlier,
    /// Past both cut-offs.
    BadLeverage,
}

/// The values that a regular row passes with probability `1 - level` each.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cutoffs {
    /// For the score distance.
    pub score_distance: f64,
    /// For the orthogonal distance.
    pub orthogonal_distance: f64,
    /// For IML.
    pub iml: f64,
    /// For IMB.
    pub imb: f64,
}

/// The measures of each row, with their cut-offs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Diagnostics {
    /// The length of the standardised scores.
    pub score_distance: Array1<f64>,
    /// The distance from the components' span, in the units of the (standardised) data.
    pub orthogonal_distance: Array1<f64>,
    /// The influence on classical eigenvalues.
    pub iml: Array1<f64>,
    /// The influence on classical eigenvectors.
    pub imb: Array1<f64>,
    /// Where each measure starts to be unusual.
    pub cutoffs: Cutoffs,
}

impl Diagnostics {
    /// The kind of each row.
    pub fn kinds(&self) -> Vec<RowKind> {
        let kind = |(&score, &orthogonal): (&f64, &f64)| {
            let cutoffs = &self.cutoffs;
            match (score > cutoffs.score_distance, orthogonal > cutoffs.orthogonal_distance) {
                (false, false) => RowKind::Regular,
                (true, false) => RowKind::GoodLeverage,
                (false, true) => RowKind::OrthogonalOutlier,
                (true, true) => RowKind::BadLeverage,
            }
        };
        self.score_distance.iter().zip(&self.orthogonal_distance).map(kind).collect()
    }

    /// Whether each row passes the cut-off of either distance.
    pub fn is_outlier(&self) -> Array1<bool> {
        self.kinds().into_iter().map(|kind| kind != RowKind::Regular).collect()
    }
}

fn checked_law(dimension: usize, level: f64) -> Result<std::rc::Rc<InfluenceLaw>> {
    check_probability("level", level)?;
    if dimension == 0 {
        return Err(Error::parameter("dimension", "must be at least 1"));
    }
    Ok(InfluenceLaw::of(dimension))
}

/// The `level` quantile of IML for normal rows with `dimension` components.
///
/// # Errors
/// If `dimension` is zero or `level` is not between 0 and 1.
pub fn iml_cutoff(dimension: usize, level: f64) -> Result<f64> {
    Ok(checked_law(dimension, level)?.iml_quantile(level))
}

/// The `level` quantile of IMB for normal rows with `dimension` components.
///
/// # Errors
/// If `dimension` is zero or `level` is not between 0 and 1.
pub fn imb_cutoff(dimension: usize, level: f64) -> Result<f64> {
    Ok(checked_law(dimension, level)?.imb_quantile(level))
}
