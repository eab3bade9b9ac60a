//! PCA from the eigenvectors of a scatter matrix.

use std::collections::HashSet;

use ndarray::{Array1, ArrayView2};

use super::Components;
use super::automatic::as_they_are;
use crate::axes::overfit::are_plenty;
use crate::control::{Control, Job};
use crate::error::Result;
use crate::limits::{FittedLimits, fingerprints};
use crate::math::linalg::to_matrix;
use crate::math::spectrum::principal_axes;
use crate::memory::{Sizes, reserve};
use crate::model::{PcaModel, ScaledFit};
use crate::scale::{divide_columns, feature_scales};
use crate::scatter::{Given, Scatter, Size};
use crate::table::{Coordinates, Placement, check_finite, check_tall};

/// The eigenvectors of a robust scatter matrix; by default MM-PCA (Salibian-Barrera, Van Aelst
/// and Willems, 2006). It needs more rows than columns.
///
/// Outliers inflate a robust scatter matrix by one factor, so the variances are rescaled to those of the
/// rows within its 99.9% limit. [`PcaModel::scatter`] is the estimate as published.
///
/// ```
/// use robpp::{ScatterPca, scatter::McdCovariance};
///
/// let data = ndarray::Array2::from_shape_fn((60, 3), |(i, j)| ((i * i + j * j * i) as f64).sin());
/// let model = ScatterPca::new().estimator(McdCovariance::new()).fit(data.view())?;
/// assert_eq!(model.n_components(), 3);
/// # Ok::<(), robpp::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct ScatterPca {
    n_components: Components,
    estimator: Scatter,
    standardize: bool,
    whiten: bool,
    seed: u64,
    pub(crate) control: Control,
}

impl ScatterPca {
    /// MM-PCA with all components.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// How many components to keep.
        n_components: impl Into<Components>,
        /// The scatter estimator (default MM). It runs with this builder's seed and threads.
        estimator: impl Into<Scatter>,
        /// Whether to divide each column by its Qn first (default false).
        standardize: bool,
        /// Whether scores are scaled to unit variance (default false).
        whiten: bool,
    }
    run_setters!();

    /// Fits rows of observations.
    ///
    /// # Errors
    /// If a value is not finite, there are no more rows than columns, the components exceed the
    /// rank, a parameter is out of range, or most rows coincide.
    pub fn fit(&self, data: ArrayView2<'_, f64>) -> Result<PcaModel> {
        let mut scatter = None;
        let mut model = self.fit_with(data, |rows| {
            let found = self.control.run(|job| self.estimator.fit_in(rows, self.seed, job))?;
            Ok(scatter.insert(found).clone().into())
        })?;
        model.scatter = scatter;
        Ok(model)
    }

    /// [`Self::fit`] with any estimator. `scatter` gets the standardised rows, on the calling thread.
    pub(crate) fn fit_with(
        &self,
        data: ArrayView2<'_, f64>,
        scatter: impl FnOnce(ArrayView2<'_, f64>) -> Result<Given>,
    ) -> Result<PcaModel> {
        check_tall(data.dim())?;
        self.n_components.at_most(data.ncols(), "the data")?;
        let mut known = None;
        if self.n_components == Components::Auto && self.repeats_few_rows(data)? {
            known =
                super::robust::count_for_table(data, self.standardize, self.seed, &self.control)?
                    .into();
        }
        let job = Job::default();
        let (scales, standardized) = self.control.resume(&job, |job| {
            // The scatter estimator states its own need.
            let Sizes { table, square, .. } = Sizes::of(data.dim());
            reserve(12.0 * square + if self.standardize { table } else { 0.0 })?;
            check_finite(data, job)?;
            let scales = Array1::from(feature_scales(data, self.standardize, job)?);
            let mut standardized = self.standardize.then(|| data.to_owned());
            standardized.iter_mut().for_each(|rows| divide_columns(rows, &scales));
            Ok((scales, standardized))
        })?;
        let mut given = scatter(standardized.as_ref().map_or(data.view(), |rows| rows.view()))?;
        given.check(data.dim())?;
        if given.has_robust_size {
            let rows = standardized.as_ref().map_or(data.view(), |rows| rows.view());
            let size =
                |job: &Job| Size::of(given.location.view(), given.covariance.view(), rows, job);
            given.covariance *= self.control.resume(&job, size)?.factor(|_| 1.0);
        }
        drop(standardized);
        given.warnings.iter().for_each(|warning| job.warn(warning.kind, warning.parts.clone()));
        self.control.resume(&job, |job| self.decompose(data, scales, &given, known, job))
    }

    /// Whether repeats of a few rows leave their noise in the scatter matrix like components.
    fn repeats_few_rows(&self, data: ArrayView2<'_, f64>) -> Result<bool> {
        let distinct =
            HashSet::<u64>::from_iter(self.control.run(|job| fingerprints(data, job))?).len();
        Ok(3 * distinct <= 2 * data.nrows() && !are_plenty(distinct, data.ncols()))
    }

    /// The model for the location and covariance of `data / scales`.
    fn decompose(
        &self,
        data: ArrayView2<'_, f64>,
        scales: Array1<f64>,
        given: &Given,
        known: Option<usize>,
        job: &Job,
    ) -> Result<PcaModel> {
        let (Given { location, covariance, weights, .. }, p) = (given, data.ncols());
        let size = covariance.diag().fold(f64::MIN_POSITIVE, |a, &b| a.max(b));
        let axes = principal_axes(to_matrix((covariance / size).view()), p, job)?;
        let (rank, total_variance) = (axes.variances.len(), axes.variances.iter().sum());
        let wanted = self.n_components.decided(&axes, data.dim(), known, &as_they_are)?;
        let count = wanted.choose(&axes.variances, total_variance, "the scatter matrix")?;
        let origin = (location * &scales).to_vec();
        let placement = Placement { origin, multipliers: vec![1.0; p] };
        let coordinates = Coordinates { placement, unit: size.sqrt(), noise: 0.0 };
        let (axes, limits) = (axes.truncated(count), FittedLimits::default());
        let fit = ScaledFit { center: vec![0.0; p], axes, total_variance, limits };
        let mut model = PcaModel::new(fit, &coordinates, scales.to_vec(), self.whiten, job)?;
        model.estimator = Some("ScatterPCA".into());
        model.settle_constants(data);
        model.limits =
            model.subspace().fitted_limits(data, weights.as_deref(), count == rank, job)?;
        model.study_support(data, job)
    }
}
