//! A fitted calibration.

use ndarray::{Array1, Array2, Array3, Axis};

use super::noise_trend;
use crate::control::Job;
use crate::diagnostics::Subspace;
use crate::error::{Result, Warning, check_probability};
use crate::math::distributions::t_quantile;
use crate::math::order::conformal_place;
use crate::model::PcaModel;
use crate::store::{Allowed, check_part, check_size, stored_model};
use crate::table::{Rows, with_view};

stored_model! {
    /// The result of [`RobustPls`](super::RobustPls).
    pub struct PlsModel {
        core {
            center: Array1<f64>,
            response_center: Array1<f64>,
            x_weights: Array2<f64>,
            x_loadings: Array2<f64>,
            x_rotations: Array2<f64>,
            y_loadings: Array2<f64>,
            // The roots of the scores' weighted sums of squares.
            score_lengths: Array1<f64>,
            total_weight: f64,
            weights: Array1<f64>,
            vip: Array1<f64>,
            rmsecv: Array2<f64>,
            // For each response, the sorted sizes of the studentised held-out residuals, over their trend.
            residuals: Array2<f64>,
            range: PcaModel,
            warnings: Vec<Warning>,
        }
        needed {
            // For each response, how the size of its residuals changes with the prediction.
            noise_trends: Option<Array3<f64>>,
        }
        optional {
            curvature: Option<Array1<f64>>,
            // What each response was divided by; ones unless standardised.
            response_scale: Option<Array1<f64>>,
            x_shares: Option<Array1<f64>>,
            y_shares: Option<Array1<f64>>,
        }
    }
}

/// For some rows.
pub(crate) struct Predictions {
    /// With a column for each response.
    pub values: Array2<f64>,
    /// The variance of each row's prediction, over that of the noise.
    pub leverages: Array1<f64>,
}

impl PlsModel {
    /// Whether the parts fit each other, as those of a loaded or edited model may not.
    #[cfg_attr(
        not(feature = "serde"),
        expect(dead_code, reason = "only a stored one can be unsound")
    )]
    pub(crate) fn check(&self) -> Result<()> {
        let ((p, k), q) = (self.x_rotations.dim(), self.response_center.len().max(1));
        check_part("x_rotations", self.x_rotations.view(), &[p.max(1), k.max(1)], Allowed::Any)?;
        check_part("x_weights", self.x_weights.view(), &[p, k], Allowed::Any)?;
        check_part("x_loadings", self.x_loadings.view(), &[p, k], Allowed::Any)?;
        check_part("y_loadings", self.y_loadings.view(), &[q, k], Allowed::Any)?;
        check_part("center", self.center.view(), &[p], Allowed::Any)?;
        check_part("response_center", self.response_center.view(), &[q], Allowed::Any)?;
        check_part("score_lengths", self.score_lengths.view(), &[k], Allowed::NotZero)?;
        check_part("total_weight", ndarray::aview0(&self.total_weight), &[], Allowed::NotZero)?;
        check_part("vip", self.vip.view(), &[p], Allowed::NotNegative)?;
        check_part(
            "rmsecv",
            self.rmsecv.view(),
            &[self.rmsecv.nrows().max(k), q],
            Allowed::NotNegative,
        )?;
        let rows = self.residuals.ncols().max(2);
        check_part("residuals", self.residuals.view(), &[q, rows], Allowed::NotNegative)?;
        if let Some(trends) = &self.noise_trends {
            check_part(
                "noise_trends",
                trends.view(),
                &[q, 2, noise_trend::STRETCHES],
                Allowed::Any,
            )?;
        }
        for (name, part, length, allowed) in [
            ("curvature", &self.curvature, q, Allowed::Any),
            ("response_scale", &self.response_scale, q, Allowed::NotZero),
            ("x_shares", &self.x_shares, k, Allowed::NotNegative),
            ("y_shares", &self.y_shares, k, Allowed::NotNegative),
        ] {
            part.as_ref()
                .map(|values| check_part(name, values.view(), &[length], allowed))
                .transpose()?;
        }
        check_size("range", self.range.center.shape(), &[p])?;
        self.range.check()
    }

    getters! {
        /// The weighted mean of the rows.
        center: Array1<f64>,
        /// The weighted mean of each response.
        response_center: Array1<f64>,
        /// The unit direction of each component in the deflated rows, as columns.
        x_weights: Array2<f64>,
        /// The slopes of the centred and scaled rows in the scores, with a column for each component.
        x_loadings: Array2<f64>,
        /// What gives the scores from the centred and scaled rows, with a column for each component.
        x_rotations: Array2<f64>,
        /// The slopes of the responses in the scores, in their own units, with a row for each response.
        y_loadings: Array2<f64>,
        /// Of each fitted row, from 0 for one that was left out to 1.
        weights: Array1<f64>,
        /// Each column's importance in the projection. Their mean square is 1.
        vip: Array1<f64>,
        /// The weighted root mean square of the held-out residuals, with a row for each of 1, 2, ...
        /// components and a column for each response.
        rmsecv: Array2<f64>,
        /// The spectra that the model knows: their principal axes within the span of the components.
        /// Its `diagnose` and `causes` tell whether a new spectrum is like them, and why not.
        range: PcaModel,
        /// What the fit wants its user to know.
        warnings: [Warning],
    }

    /// Each component's share of the rows' variance, and of the responses', under the weights. `None` if
    /// the model was stored in format 1.
    pub fn explained_variance_ratios(&self) -> Option<(&Array1<f64>, &Array1<f64>)> {
        self.x_shares.as_ref().zip(self.y_shares.as_ref())
    }

    /// For each response: 1 if it rises ever faster than its prediction or its errors grow with it, so
    /// that its logarithm may be predicted better; -1 if the reverse holds; and else 0. `None` if the
    /// model was stored in format 1.
    pub fn curvature(&self) -> Option<&Array1<f64>> {
        self.curvature.as_ref()
    }

    /// Its methods use this many threads (default: all cores). The count is not stored.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { range: self.range.threads(threads), ..self }
    }

    /// The number of components.
    pub fn n_components(&self) -> usize {
        self.x_rotations.ncols()
    }

    /// What each column is divided by after centring; ones unless standardised.
    pub fn feature_scale(&self) -> &Array1<f64> {
        &self.range.feature_scale
    }

    /// Which rows have a weight.
    pub fn support(&self) -> Array1<bool> {
        self.weights.mapv(|weight| weight > 0.0)
    }

    /// The slope of each response in each column, in the data's units, with a row for each response.
    pub fn coefficients(&self) -> Array2<f64> {
        self.y_loadings.dot(&self.x_rotations.t()) / self.feature_scale()
    }

    /// The prediction for a row of zeros.
    pub fn intercept(&self) -> Array1<f64> {
        &self.response_center - self.coefficients().dot(&self.center)
    }

    /// The scores of the rows.
    ///
    /// # Errors
    /// If the number of columns differs from the fit's, or a value is not finite.
    pub fn transform<'a>(&self, data: impl Into<Rows<'a>>) -> Result<Array2<f64>> {
        let data = data.into();
        self.range.run(data.nrows(), |job| self.transform_in(data, job))
    }

    pub(crate) fn transform_in(&self, data: Rows<'_>, job: &Job) -> Result<Array2<f64>> {
        let (variances, scales) =
            (self.score_lengths.pow2() / self.total_weight, self.feature_scale().view());
        let subspace = Subspace::new(
            self.center.view(),
            Some(scales),
            self.x_rotations.t(),
            variances.view(),
            Some(&[]),
        );
        with_view!(data, view => subspace.scores(view, job))
    }

    pub(crate) fn predictions(&self, data: Rows<'_>, job: &Job) -> Result<Predictions> {
        /// Beyond this, the scores of a sentinel could overflow into NaN.
        const LARGEST_SCORE: f64 = 1e100;
        let scores = (self.transform_in(data, job)? / &self.score_lengths)
            .clamp(-LARGEST_SCORE, LARGEST_SCORE);
        let (slopes, (n, q)) =
            (&self.y_loadings * &self.score_lengths, (data.nrows(), self.response_center.len()));
        // Row by row, so that a prediction does not depend on which other rows are present.
        let values = Array2::from_shape_fn((n, q), |(i, j)| {
            self.response_center[j] + scores.row(i).dot(&slopes.row(j))
        });
        Ok(Predictions {
            values,
            leverages: scores.pow2().sum_axis(Axis(1)) + 1.0 / self.total_weight,
        })
    }

    /// The responses of the rows, with a column for each.
    ///
    /// # Errors
    /// As [`Self::transform`].
    pub fn predict<'a>(&self, data: impl Into<Rows<'a>>) -> Result<Array2<f64>> {
        let data = data.into();
        self.range.run(data.nrows(), |job| Ok(self.predictions(data, job)?.values))
    }

    /// The lower and the upper ends of intervals that hold a good row's reference values, each with
    /// probability `level`. They come from the held-out residuals, and widen with the leverage and
    /// wherever those are plainly larger.
    ///
    /// # Errors
    /// As [`Self::transform`], or if `level` is not between 0 and 1.
    pub fn predict_interval<'a>(
        &self,
        data: impl Into<Rows<'a>>,
        level: f64,
    ) -> Result<(Array2<f64>, Array2<f64>)> {
        let data = data.into();
        self.range.run(data.nrows(), |job| self.predict_interval_in(data, level, job))
    }

    pub(crate) fn predict_interval_in(
        &self,
        data: Rows<'_>,
        level: f64,
        job: &Job,
    ) -> Result<(Array2<f64>, Array2<f64>)> {
        let found = self.predictions(data, job)?;
        let margins = self.margins(&found, level)?;
        Ok((&found.values - &margins, found.values + margins))
    }

    /// Half of the width of each interval.
    pub(super) fn margins(&self, found: &Predictions, level: f64) -> Result<Array2<f64>> {
        check_probability("level", level)?;
        let factors = (&found.leverages + 1.0).sqrt().insert_axis(Axis(1));
        Ok(self.noise_factors(&found.values) * factors * self.residual_limits(level))
    }

    /// How large the residuals are at these `predictions`, beside their usual size.
    pub(super) fn noise_factors(&self, predictions: &Array2<f64>) -> Array2<f64> {
        Array2::from_shape_fn(predictions.dim(), |(i, j)| {
            let trend = self.noise_trends.as_ref().map(|all| all.index_axis(Axis(0), j));
            trend.map_or(1.0, |trend| noise_trend::at(trend, predictions[(i, j)]))
        })
    }

    /// For each response, what a studentised residual stays within with probability `level`.
    pub(crate) fn residual_limits(&self, level: f64) -> Array1<f64> {
        let count = self.residuals.ncols();
        let degrees = count.saturating_sub(self.n_components() + 1).max(2) as f64;
        self.residuals.map_axis(Axis(1), |sizes| match sizes.get(conformal_place(level, count)) {
            Some(&size) => size,
            // So few rows do not show this level, so Student's distribution continues them.
            None => {
                let scale =
                    sizes.fold(0.0, |sum: f64, &size| sum.hypot(size)) / (count as f64).sqrt();
                sizes[count - 1].max(scale * t_quantile(0.5 + level / 2.0, degrees))
            }
        })
    }
}
