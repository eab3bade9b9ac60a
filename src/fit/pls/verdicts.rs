//! Whether a sample fits a calibration: in its spectrum, and in its reference values.

use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::model::{PlsModel, Predictions};
use super::responses;
use crate::control::Job;
use crate::diagnostics::Diagnostics;
use crate::error::{Error, Result, check_probability};
use crate::fit::specimens::check_length;
use crate::table::Rows;

/// The quadrant of the regression outlier map that a row falls in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RegressionKind {
    /// Within the model's range, and predicted well.
    Regular,
    /// Outside the range, and predicted well.
    GoodLeverage,
    /// Within the range, and predicted badly.
    WrongReference,
    /// Outside the range, and predicted badly.
    BadLeverage,
}

impl RegressionKind {
    /// In the order of the variants.
    #[cfg(feature = "python")]
    pub(crate) const NAMES: [&str; 4] =
        ["regular", "good leverage", "wrong reference value", "bad leverage"];
}

/// What [`PlsModel::diagnose_with`] finds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RegressionDiagnostics {
    /// Whether each spectrum is within the model's range.
    pub spectra: Diagnostics,
    /// With a column for each response.
    pub predictions: Array2<f64>,
    /// Each reference value less its prediction, as a multiple of its limit. A regular row has all
    /// of them between -1 and 1 with the probability of the level. It is NaN for a missing value.
    pub residual_ratios: Array2<f64>,
}

impl RegressionDiagnostics {
    /// The kind of each row.
    pub fn kinds(&self) -> Vec<RegressionKind> {
        let fits = self
            .residual_ratios
            .map_axis(Axis(1), |row| !row.iter().any(|ratio| ratio.abs() > 1.0));
        let kind = |pair: (&bool, bool)| match pair {
            (true, false) => RegressionKind::Regular,
            (true, true) => RegressionKind::GoodLeverage,
            (false, false) => RegressionKind::WrongReference,
            (false, true) => RegressionKind::BadLeverage,
        };
        fits.iter().zip(self.spectra.is_outlier()).map(kind).collect()
    }

    /// Whether each row is of another kind than regular.
    pub fn is_outlier(&self) -> Array1<bool> {
        self.kinds().into_iter().map(|kind| kind != RegressionKind::Regular).collect()
    }
}

impl PlsModel {
    /// Whether each row is within the model's range, where its predictions can be trusted.
    ///
    /// # Errors
    /// As [`PcaModel::diagnose`](crate::PcaModel::diagnose).
    pub fn diagnose<'a>(&self, data: impl Into<Rows<'a>>, level: f64) -> Result<Diagnostics> {
        self.range.diagnose(data, level)
    }

    /// [`Self::diagnose`], and whether the rows' reference values agree with their predictions.
    ///
    /// # Errors
    /// As [`Self::diagnose`], or if the `responses` are not of the predictions' shape, a value is
    /// infinite, or a row has none.
    pub fn diagnose_with<'a>(
        &self,
        data: impl Into<Rows<'a>>,
        responses: ArrayView2<'_, f64>,
        level: f64,
    ) -> Result<RegressionDiagnostics> {
        let data = data.into();
        self.range.run(data.nrows(), |job| self.diagnose_with_in(data, responses, level, job))
    }

    /// Of so many `rows`.
    pub(super) fn check_responses(
        &self,
        responses: ArrayView2<'_, f64>,
        rows: usize,
    ) -> Result<()> {
        check_length("reference values", responses.nrows(), rows)?;
        let (found, q) = (responses.ncols(), self.response_center.len());
        if found != q {
            return Err(Error::Shape(format!(
                "there are {found} responses, but the model has {q}"
            )));
        }
        responses::check_values(responses)
    }

    pub(crate) fn diagnose_with_in(
        &self,
        data: Rows<'_>,
        responses: ArrayView2<'_, f64>,
        level: f64,
        job: &Job,
    ) -> Result<RegressionDiagnostics> {
        check_probability("level", level)?;
        self.check_responses(responses, data.nrows())?;
        let q = self.response_center.len();
        let Predictions { values, leverages } = self.predictions(data, job)?;
        // Uncapped, the leverage of a far row would excuse any residual.
        let factors =
            leverages.mapv(|leverage| (1.0 + leverage.min(1.0)).sqrt()).insert_axis(Axis(1));
        // The residuals of an exact fit are round-off.
        let round_off = (&self.y_loadings * &self.score_lengths).abs().sum_axis(Axis(1)) * 1e-9
            + self.response_center.abs() * 1e-14;
        let limits =
            self.residual_limits(level.powf(1.0 / q as f64)) + round_off + f64::MIN_POSITIVE;
        Ok(RegressionDiagnostics {
            spectra: self.range.diagnose_in(data, level, job)?,
            residual_ratios: (&responses - &values)
                / factors
                / limits
                / self.noise_factors(&values),
            predictions: values,
        })
    }
}
