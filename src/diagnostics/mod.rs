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

mod constants;
mod explain;
mod kurtosis;
mod of_table;
mod subspace;

use ndarray::{Array1, ArrayView1, Zip};

pub(crate) use self::constants::settle_constants;
pub use self::explain::Distance;
pub(crate) use self::explain::{Split, causes};
pub(crate) use self::subspace::Subspace;
use crate::control::Control;
use crate::error::{Error, Result, Warning, check_probability};
pub use crate::limits::Cutoffs;
use crate::limits::{InfluenceLaw, Limits, discovery_threshold, rows_needed};

/// How many measures a row has: the four of [`Diagnostics`], its minor distance, and whether it is excused.
pub(crate) const MEASURES: usize = 6;

/// The quadrant of the outlier map that a row falls in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RowKind {
    /// Within both cut-offs.
    Regular,
    /// Far along the components, but close to their span.
    GoodLeverage,
    /// Away from the span, with ordinary scores.
    OrthogonalOutlier,
    /// Past both cut-offs. If the components leave no orthogonal distance, their minor ones stand in
    /// for it.
    BadLeverage,
    /// With no cell to judge. Its measures and its p-value are NaN.
    Empty,
}

impl RowKind {
    /// In the order of the variants.
    #[cfg(feature = "python")]
    pub(crate) const NAMES: [&str; 5] =
        ["regular", "good leverage", "orthogonal outlier", "bad leverage", "empty"];

    /// From a row's score, orthogonal and minor distance, and the cut-offs of the first two.
    pub(crate) fn of([score, orthogonal, minor]: [f64; 3], cutoffs: [f64; 2]) -> Self {
        match (score > cutoffs[0], orthogonal > cutoffs[1]) {
            _ if score.is_nan() => Self::Empty,
            (true, false) if minor > cutoffs[0] => Self::BadLeverage,
            (false, false) => Self::Regular,
            (true, false) => Self::GoodLeverage,
            (false, true) => Self::OrthogonalOutlier,
            (true, true) => Self::BadLeverage,
        }
    }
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
    /// Whether there were too few reference rows for the level.
    pub warnings: Vec<Warning>,
    /// As [`PcaModel::subgroup_labels`](crate::PcaModel::subgroup_labels), if the model has those. A
    /// row outside all subgroups gets -1 if it is past a cut-off at the level 0.9999.
    pub subgroup: Option<Array1<i32>>,
    /// The score distance along the minor components alone, scaled to have the same cut-off. It is zero
    /// unless the components leave no orthogonal distance.
    minor_distance: Array1<f64>,
    /// One for a row that lies far out for its bad cells alone, and else zero.
    excused: Array1<f64>,
    limits: Limits,
}

impl Diagnostics {
    pub(crate) fn new(
        measures: [Array1<f64>; MEASURES],
        limits: &Limits,
        level: f64,
    ) -> Result<Self> {
        check_probability("level", level)?;
        let [score_distance, orthogonal_distance, iml, imb, minor_distance, excused] = measures;
        Ok(Self {
            score_distance,
            orthogonal_distance,
            iml,
            imb,
            minor_distance,
            excused,
            cutoffs: limits.cutoffs(level),
            warnings: limits.level_warning(level).into_iter().collect(),
            subgroup: None,
            limits: limits.clone(),
        })
    }

    /// How many reference rows give finite cut-offs at `level`.
    pub fn rows_needed(level: f64) -> usize {
        rows_needed(level)
    }

    pub(crate) fn measures(&self) -> [ArrayView1<'_, f64>; MEASURES] {
        let Self { score_distance, orthogonal_distance, iml, imb, minor_distance, excused, .. } =
            self;
        [score_distance, orthogonal_distance, iml, imb, minor_distance, excused]
            .map(|all| all.view())
    }

    /// Bad cells raise an alarm, but take no row out of its population.
    pub(crate) fn distances_to_label(&self) -> [Array1<f64>; 2] {
        let of_row = |&distance: &f64, &excused: &f64| if excused > 0.0 { 0.0 } else { distance };
        self.distances().map(|all| Zip::from(all).and(&self.excused).map_collect(of_row))
    }

    pub(crate) fn distances(&self) -> [ArrayView1<'_, f64>; 2] {
        [self.score_distance.view(), self.orthogonal_distance.view()]
    }

    /// For each row, the probability that a regular one is as far out, by both distances together.
    pub fn p_values(&self) -> Array1<f64> {
        self.limits.p_values(self.distances())
    }

    /// A warning if [`Self::discoveries`] will not keep its rate, because the fitted rows are plainly
    /// not normal and the model has not been calibrated.
    pub fn discovery_warning(&self) -> Option<Warning> {
        self.limits.discovery_warning()
    }

    /// The rows that Benjamini and Hochberg's procedure flags. On average, at most the share `fdr`
    /// of them are regular, unless there is a [`Self::discovery_warning`].
    ///
    /// # Errors
    /// If `fdr` is not between 0 and 1.
    pub fn discoveries(&self, fdr: f64) -> Result<Array1<bool>> {
        let p_values = self.p_values();
        let threshold = Control::default().run(|_| discovery_threshold(p_values.view(), fdr))?;
        Ok(p_values.mapv(|p| p <= threshold))
    }

    /// Each row's larger distance as a multiple of its cut-off. To flag a given share of the rows,
    /// take the largest.
    pub fn extremity(&self) -> Array1<f64> {
        let rows = self.score_distance.iter().zip(&self.orthogonal_distance);
        rows.map(|(&score, &orthogonal)| self.cutoffs.extremity(score, orthogonal)).collect()
    }

    /// The kind of each row.
    pub fn kinds(&self) -> Vec<RowKind> {
        let cutoffs = [self.cutoffs.score_distance, self.cutoffs.orthogonal_distance];
        let [score, orthogonal, .., minor, _] = self.measures();
        (0..score.len())
            .map(|i| RowKind::of([score[i], orthogonal[i], minor[i]], cutoffs))
            .collect()
    }

    /// Whether each row exceeds the cut-off of either distance.
    pub fn is_outlier(&self) -> Array1<bool> {
        self.kinds()
            .into_iter()
            .map(|kind| !matches!(kind, RowKind::Regular | RowKind::Empty))
            .collect()
    }
}

/// Beyond this, too few directions could be simulated in a short time.
const MOST_DIMENSIONS: usize = 100_000;

fn checked_law(dimension: usize, level: f64) -> Result<std::rc::Rc<InfluenceLaw>> {
    check_probability("level", level)?;
    if !(1..=MOST_DIMENSIONS).contains(&dimension) {
        let problem = format!("must lie between 1 and {MOST_DIMENSIONS}, got {dimension}");
        return Err(Error::parameter("dimension", problem));
    }
    Ok(InfluenceLaw::of(dimension))
}

/// The `level` quantile of IML for normal rows with `dimension` components.
///
/// # Errors
/// If `dimension` is zero or above 100,000, or `level` is not between 0 and 1.
pub fn iml_cutoff(dimension: usize, level: f64) -> Result<f64> {
    Ok(checked_law(dimension, level)?.iml_quantile(level))
}

/// The `level` quantile of IMB for normal rows with `dimension` components.
///
/// # Errors
/// If `dimension` is zero or above 100,000, or `level` is not between 0 and 1.
pub fn imb_cutoff(dimension: usize, level: f64) -> Result<f64> {
    Ok(checked_law(dimension, level)?.imb_quantile(level))
}
