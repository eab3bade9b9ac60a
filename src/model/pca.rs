//! A fitted principal component analysis.

use std::f64::consts::TAU;

use faer::Mat;
use ndarray::{Array1, Array2, ArrayView2};

use super::left_out::LeftOut;
use super::oblique::Oblique;
use super::stream::{Baseline, Feed, History, Stream};
use super::weighting::Weighting;
use crate::cells::{CellModel, CellRules, CellVerdicts, block_length};
use crate::control::{Job, run_here};
use crate::diagnostics::Subspace;
use crate::error::{Error, Result, Warning};
use crate::limits::{FittedLimits, PowerTails, Reference, SeenRows, Tail};
use crate::math::linalg::{
    Axes, compose, fix_signs, large_product, rows_of_columns, to_array, to_matrix,
};
use crate::math::order::median;
use crate::memory::reserve;
use crate::scatter::ScatterModel;
use crate::select::Reduction;
use crate::select::groups::{Subgroup, SubgroupModel};
use crate::store::{Allowed, check_part, check_size, stored_model};
use crate::table::{
    Coordinates, Rows, check_finite, check_shape, check_square_size, check_variance, with_view,
};

stored_model! {
    /// The result of any of the PCA fits.
    pub struct PcaModel {
        core {
            center: Array1<f64>,
            feature_scale: Array1<f64>,
            components: Array2<f64>,
            explained_variance: Array1<f64>,
            explained_variance_ratio: Array1<f64>,
            whiten: bool,
            limits: FittedLimits,
            warnings: Vec<Warning>,
        }
        needed {
            reference: Option<Reference>,
            reference_tails: Option<PowerTails>,
            tail: Option<Tail>,
            long_tails: Option<PowerTails>,
            constant_columns: Option<Vec<usize>>,
            oblique: Option<Oblique>,
            cells: Option<CellModel>,
            cell_rules: Option<CellRules>,
            cell_verdicts: Option<CellVerdicts>,
            stream: Option<Stream>,
        }
        optional {
            // The Python class that fits such a model.
            estimator: Option<String>,
            support: Option<Array1<bool>>,
            seen: Option<SeenRows>,
            subgroups: Option<SubgroupModel>,
            history: Option<History>,
            // Over its trace, in the columns' scales.
            covariance: Option<Array2<f64>>,
            feed: Option<Feed>,
            baseline: Option<Baseline>,
            left_out: Option<LeftOut>,
            weighting: Option<Weighting>,
            scatter: Option<ScatterModel>,
        }
        not_stored { threads: Option<usize>, }
    }
}

/// A fit in its working [`Coordinates`].
pub(crate) struct ScaledFit {
    pub center: Vec<f64>,
    pub axes: Axes,
    pub total_variance: f64,
    pub limits: FittedLimits,
}

impl ScaledFit {
    /// A fit to the rows of a `reduction`, in the data's columns.
    pub fn expanded(mut self, reduction: &Reduction, job: &Job) -> Result<Self> {
        self.axes.directions = reduction.directions(self.axes.directions.as_ref(), job)?;
        Ok(Self { center: reduction.point(&self.center, job)?, ..self })
    }
}

impl PcaModel {
    pub(crate) fn new(
        fit: ScaledFit,
        coordinates: &Coordinates,
        feature_scale: Vec<f64>,
        whiten: bool,
        job: &Job,
    ) -> Result<Self> {
        let Axes { variances, mut directions } = fit.axes;
        if whiten && let Some(live) = variances.iter().position(|&variance| variance == 0.0) {
            let problem = format!(
                "only {live} components have a robust variance above zero; lower n_components"
            );
            return Err(Error::parameter("whiten", problem));
        }
        fix_signs(&mut directions);
        let center = coordinates.placement.restore(&fit.center);
        // A column whose scale has overflowed has no centre.
        center
            .iter()
            .filter(|value| !value.is_finite())
            .try_for_each(|&value| check_variance(1.0, value).map(drop))?;
        let restored = variances.iter().map(|&variance| coordinates.restore_variance(variance));
        let model = Self {
            threads: None,
            center: center.into(),
            feature_scale: feature_scale.into(),
            components: rows_of_columns(directions),
            explained_variance: restored.collect::<Result<_>>()?,
            explained_variance_ratio: variances.iter().map(|v| v / fit.total_variance).collect(),
            whiten,
            limits: fit.limits.rescaled(coordinates.unit),
            estimator: Some("RobustPCA".into()),
            support: None,
            scatter: None,
            warnings: job.take_warnings(),
            reference: None,
            cells: None,
            oblique: None,
            constant_columns: None,
            reference_tails: None,
            tail: None,
            long_tails: None,
            seen: None,
            subgroups: None,
            cell_rules: None,
            cell_verdicts: None,
            stream: None,
            history: None,
            covariance: None,
            feed: None,
            baseline: None,
            left_out: None,
            weighting: None,
        };
        debug_assert_eq!(model.check(), Ok(()));
        Ok(model)
    }

    /// Whether the parts fit each other, as those of a loaded or edited model may not.
    pub(crate) fn check(&self) -> Result<()> {
        let (k, p) = self.components.dim();
        check_part("components", self.components.view(), &[k, p.max(1)], Allowed::Any)?;
        check_part("center", self.center.view(), &[p], Allowed::Any)?;
        check_part("feature_scale", self.feature_scale.view(), &[p], Allowed::NotZero)?;
        let variances = self.explained_variance.view();
        check_part("explained_variance", variances, &[k], Allowed::NotNegative)?;
        let scatter = self.scatter.as_ref();
        scatter.map_or(Ok(()), |scatter| check_size("scatter", scatter.location.shape(), &[p]))?;
        self.cells.as_ref().map(|cells| cells.check(p)).transpose()?;
        self.cell_rules().check(p)?;
        self.cell_verdicts.as_ref().map(|verdicts| verdicts.check(p)).transpose()?;
        self.oblique.as_ref().map(|oblique| oblique.check(k, p)).transpose()?;
        self.subgroups.as_ref().map(|subgroups| subgroups.check(p)).transpose()?;
        let (variances, shares) =
            (self.explained_variance.view(), self.explained_variance_ratio.view());
        self.stream
            .as_ref()
            .map(|stream| stream.check(variances, shares, self.center.len()))
            .transpose()?;
        self.history.iter().try_for_each(|history| history.check(p))?;
        self.covariance
            .iter()
            .try_for_each(|all| check_part("covariance", all.view(), &[p, p], Allowed::Any))?;
        self.feed.iter().try_for_each(|feed| feed.check(p))?;
        self.baseline.iter().try_for_each(|baseline| baseline.check(p))?;
        self.left_out.as_ref().map(|left_out| left_out.check(p)).transpose()?;
        self.weighting.iter().try_for_each(Weighting::check)?;
        self.current_limits().check()
    }

    getters! {
        /// The centre, in the data's units.
        center: Array1<f64>,
        /// What each column is divided by after centring; ones unless standardised.
        feature_scale: Array1<f64>,
        /// Rows of unit length by decreasing variance, each with its largest entry positive. All
        /// but sparse ones are orthogonal.
        components: Array2<f64>,
        /// The robust variance that each component adds to the earlier ones.
        explained_variance: Array1<f64>,
        /// Each variance over an estimate of the total; the sum is 1 only with all components.
        explained_variance_ratio: Array1<f64>,
        /// What the fit wants its user to know.
        warnings: [Warning],
    }

    model_threads!();

    /// The number of components.
    pub fn n_components(&self) -> usize {
        self.components.nrows()
    }

    /// Of the clean rows' scores, before whitening. Only those of sparse components correlate.
    pub fn score_covariance(&self) -> Array2<f64> {
        let diagonal = || Array2::from_diag(&self.explained_variance);
        self.oblique.as_ref().map_or_else(diagonal, |oblique| oblique.score_covariance.clone())
    }

    fn score_spreads(&self) -> Array1<f64> {
        let of_oblique = self.oblique.as_ref().map(|oblique| oblique.score_covariance.diag());
        of_oblique.unwrap_or(self.explained_variance.view()).abs().sqrt()
    }

    /// The principal axes within the components' span, and their variances.
    pub(crate) fn axes(&self) -> (&Array2<f64>, &Array1<f64>) {
        let of_oblique = self.oblique.as_ref().map(|oblique| (&oblique.axes, &oblique.variances));
        of_oblique.unwrap_or((&self.components, &self.explained_variance))
    }

    /// Which rows the fit used, unless it is a projection pursuit or of a scatter matrix.
    pub fn support(&self) -> Option<&Array1<bool>> {
        self.support.as_ref()
    }

    /// The groups of rows that are separate from the main population, largest first. `None` if the
    /// fit has no [`Self::support`], or was stored in a format before 5.
    pub fn subgroups(&self) -> Option<&[Subgroup]> {
        self.subgroups.as_ref().map(|found| &found.groups[..])
    }

    /// For each fitted row: 0 in the main population, a [`Subgroup::label`], or -1 for a lone outlier.
    pub fn subgroup_labels(&self) -> Option<&Array1<i32>> {
        self.subgroups.as_ref()?.labels.as_ref()
    }

    /// What a [`Pca`](crate::Pca) has left out, unless it was stored in a format before 8.
    pub fn left_out(&self) -> Option<&LeftOut> {
        self.left_out.as_ref()
    }

    /// The scatter fit, on the standardised columns, behind a [`ScatterPca`](crate::ScatterPca).
    pub fn scatter(&self) -> Option<&ScatterModel> {
        self.scatter.as_ref()
    }

    pub(crate) fn subspace(&self) -> Subspace {
        let ((axes, variances), scales) = (self.axes(), Some(self.feature_scale.view()));
        let constant = self.constant_columns.as_deref();
        let subspace =
            Subspace::new(self.center.view(), scales, axes.view(), variances.view(), constant);
        match &self.oblique {
            Some(oblique) => {
                subspace.with_weights(oblique.weights.view(), &oblique.constant_columns)
            }
            None => subspace,
        }
    }

    pub(crate) fn is_brief(&self, rows: usize) -> bool {
        let p = self.center.len();
        // Completing more takes threads, and so does the search for missing cells.
        let is_one_block = || rows <= block_length(p) && rows * p <= 1 << 14;
        Subspace::is_brief(rows, self.components.dim()) && (self.cells.is_none() || is_one_block())
    }

    pub(crate) fn run<T: Send>(
        &self,
        rows: usize,
        work: impl FnOnce(&Job) -> Result<T> + Send,
    ) -> Result<T> {
        if self.is_brief(rows) { run_here(work) } else { self.control().run(work) }
    }

    /// The scores of the rows: of unit variance if the fit whitens.
    ///
    /// # Errors
    /// If the number of columns differs from the fit's, or a value is not finite and the fit would
    /// not have taken it.
    pub fn transform<'a>(&self, data: impl Into<Rows<'a>>) -> Result<Array2<f64>> {
        let data = data.into();
        self.run(data.nrows(), |job| self.transform_in(data, job))
    }

    pub(crate) fn transform_in(&self, data: Rows<'_>, job: &Job) -> Result<Array2<f64>> {
        let scores = with_view!(data, view => match self.completion(view, job)? {
            Some(completion) => completion.scores(view, job),
            None => self.subspace().scores(view, job),
        });
        Ok(self.whitened(scores?))
    }

    pub(crate) fn whitened(&self, scores: Array2<f64>) -> Array2<f64> {
        if self.whiten { scores / self.score_spreads() } else { scores }
    }

    /// The rows, in the data's units, that have these scores and lie in the components' span.
    ///
    /// # Errors
    /// If there is not one column for each component, or a value is not finite.
    pub fn inverse_transform(&self, scores: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        self.control().run(|job| self.inverse_transform_in(scores, job))
    }

    pub(crate) fn inverse_transform_in(
        &self,
        scores: ArrayView2<'_, f64>,
        job: &Job,
    ) -> Result<Array2<f64>> {
        let (k, p) = self.components.dim();
        if scores.ncols() != k {
            let found = scores.ncols();
            return Err(Error::Shape(format!(
                "the scores have {found} columns, but the model has {k} components"
            )));
        }
        reserve((scores.nrows() as f64 + k as f64) * (2 * p + k) as f64)?;
        check_finite(scores, job)?;
        let spreads = if self.whiten { self.score_spreads() } else { Array1::ones(k) };
        let loadings =
            Mat::from_fn(k, p, |i, j| spreads[i] * self.components[(i, j)] * self.feature_scale[j]);
        let rows = large_product(to_matrix(scores).as_ref(), loadings.as_ref(), job)?;
        Ok(to_array(rows.as_ref()) + &self.center)
    }

    /// The robust covariance matrix that the components make up, in the data's units.
    /// It is p x p, and of rank k.
    ///
    /// # Errors
    /// If it would take more than 4 GiB.
    pub fn covariance(&self) -> Result<Array2<f64>> {
        check_square_size(1, self.center.len())?;
        reserve(2.0 * (self.center.len() as f64).powi(2) + 3.0 * self.components.len() as f64)?;
        let (axes, variances) = self.axes();
        let loadings = to_matrix((axes * &self.feature_scale).t());
        Ok(to_array(compose(loadings.as_ref(), &variances.to_vec()).as_ref()))
    }

    /// The median log-likelihood of the rows under probabilistic PCA, for model selection. Empty
    /// rows have none.
    ///
    /// # Errors
    /// As [`Self::transform`], or if there are no rows.
    pub fn score<'a>(&self, data: impl Into<Rows<'a>>) -> Result<f64> {
        let data = data.into();
        check_shape(data.dim(), 1)?;
        self.run(data.nrows(), |job| {
            let mut likelihoods = self.log_likelihoods(data, job)?;
            likelihoods.retain(|likelihood| !likelihood.is_nan());
            Ok(if likelihoods.is_empty() { f64::NAN } else { median(&likelihoods) })
        })
    }

    /// The variance that the components leave is spread evenly over the other directions. Those
    /// always count, or the likelihoods of different fits would differ in their unit.
    pub(crate) fn log_likelihoods(&self, data: Rows<'_>, job: &Job) -> Result<Vec<f64>> {
        /// Its square is still finite.
        const FARTHEST: f64 = 1e150;
        /// Of the variance: what is left where the columns are dependent.
        const ROUND_OFF: f64 = 1e-18;
        let found = self.diagnose_in(data, 0.5, job)?;
        let (within, outside) = (found.score_distance, found.orthogonal_distance);
        let live = || self.axes().1.iter().filter(|&&variance| variance > 0.0);
        let others = self.center.len().saturating_sub(live().count()) as f64;
        let unexplained = 1.0 - self.explained_variance_ratio.sum();
        let explained = live().sum::<f64>();
        // Components that span the fitted rows leave nothing of those, but they do of new ones.
        let left = match unexplained > 1e-12 {
            true => explained * unexplained / (1.0 - unexplained),
            false => self.limits.orthogonal.mean_square().max(ROUND_OFF * explained),
        };
        let noise = (others > 0.0 && left > 0.0).then(|| left / others);
        let constant = live().map(|variance| (TAU * variance).ln()).sum::<f64>()
            + noise.map_or(0.0, |noise| others * (TAU * noise).ln())
            + 2.0 * self.feature_scale.ln().sum();
        let likelihood = |(within, &outside): (&f64, &f64)| {
            let outside = noise.map_or(0.0, |noise| outside / noise.sqrt());
            -(within.clamp(0.0, FARTHEST).powi(2) + outside.min(FARTHEST).powi(2) + constant) / 2.0
        };
        Ok(within.iter().zip(&outside).map(likelihood).collect())
    }
}
