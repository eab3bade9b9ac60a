//! Components of the clean majority with exact zeros among their loadings.

mod clean;
mod descent;
mod selection;
mod span;
mod starts;

use faer::Mat;
use ndarray::ArrayView2;

use self::clean::Clean;
use self::descent::{Descent, Rule};
use self::selection::Noise;
use super::{Components, NanPolicy, RobustPca};
use crate::control::{Control, Job};
use crate::error::{Error, Result, WarningKind};
use crate::math::linalg::to_matrix;
use crate::model::PcaModel;
use crate::select::majority::Subgroups;

/// The search works on the covariance, whose round-off leaves a smaller share of the first
/// variance too few digits.
const LEAST_VARIANCE: f64 = 1e-12;

/// How many loadings of each component are not zero. A `usize` or a `Vec` converts to it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Nonzero {
    /// Those that stand out from their sampling error.
    #[default]
    Auto,
    /// At most this many in every component.
    Count(usize),
    /// At most so many in each, in this order. It sets the number of components.
    Each(Vec<usize>),
}

impl From<usize> for Nonzero {
    fn from(count: usize) -> Self {
        Self::Count(count)
    }
}

impl From<Vec<usize>> for Nonzero {
    fn from(counts: Vec<usize>) -> Self {
        Self::Each(counts)
    }
}

/// [`RobustPca`]'s clean rows, described by components that each use few columns.
///
/// The components span as much of those rows' variance as a local search can make them. They have
/// unit length but need not be orthogonal. Scores are least-squares coordinates in their span and
/// may correlate, and each explained variance is what a component adds to the earlier ones.
///
/// ```
/// let data = ndarray::Array2::from_shape_fn((80, 12), |(i, j)| {
///     f64::from(j < 3) * (i as f64).sin() + 0.1 * ((i * i + j * j * i) as f64).cos()
/// });
/// let model = robpp::SparseRobustPca::new().n_components(1).n_nonzero(3).fit(data.view())?;
/// assert!(model.components().indexed_iter().all(|((_, j), &l)| (l != 0.0) == (j < 3)));
/// # Ok::<(), robpp::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SparseRobustPca {
    n_components: Components,
    n_nonzero: Nonzero,
    standardize: bool,
    whiten: bool,
    max_outlier_fraction: Option<f64>,
    subgroups: Subgroups,
    nan_policy: NanPolicy,
    seed: u64,
    pub(crate) control: Control,
}

impl Default for SparseRobustPca {
    fn default() -> Self {
        Self {
            n_components: Components::Auto,
            n_nonzero: Nonzero::Auto,
            standardize: false,
            whiten: false,
            max_outlier_fraction: None,
            subgroups: Subgroups::Auto,
            nan_policy: NanPolicy::Raise,
            seed: 0,
            control: Control::default(),
        }
    }
}

impl SparseRobustPca {
    /// With the components and their sparsity left to the fit.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// How many components to keep. A fraction is of what dense ones would explain.
        n_components: impl Into<Components>,
        /// How many loadings are not zero. With all of them, the fit is [`RobustPca`]'s.
        n_nonzero: impl Into<Nonzero>,
        /// Whether to divide each column by its Qn first (default false).
        standardize: bool,
        /// Whether each score is scaled to unit variance (default false).
        whiten: bool,
        /// As in [`RobustPca::max_outlier_fraction`].
        max_outlier_fraction: impl Into<Option<f64>>,
        /// What becomes of the groups of rows that are separate from the main population.
        subgroups: Subgroups,
        /// Whether NaN is an error (the default) or a missing cell.
        nan_policy: NanPolicy,
    }
    run_setters!();

    /// Fits rows of observations.
    ///
    /// # Errors
    /// As [`RobustPca::fit`], or if a count of loadings is zero or there is not one a component.
    pub fn fit(&self, data: ArrayView2<'_, f64>) -> Result<PcaModel> {
        let mut dense = RobustPca::new()
            .n_components(self.components()?)
            .standardize(self.standardize)
            .whiten(self.whiten)
            .max_outlier_fraction(self.max_outlier_fraction)
            .subgroups(self.subgroups)
            .nan_policy(self.nan_policy)
            .seed(self.seed);
        dense.control = self.control.clone();
        let model = PcaModel { estimator: Some("SparseRobustPCA".into()), ..dense.fit(data)? };
        self.control.run(|job| self.thinned(model, data, job))
    }

    fn components(&self) -> Result<Components> {
        let refuse = |problem: String| Err(Error::parameter("n_nonzero", problem));
        match (&self.n_nonzero, self.n_components) {
            (Nonzero::Count(0), _) => refuse("must be at least 1".into()),
            (Nonzero::Each(counts), _) if counts.is_empty() || counts.contains(&0) => {
                refuse("must be at least 1 for each component".into())
            }
            (Nonzero::Each(counts), Components::Count(k)) if k != counts.len() => {
                refuse(format!("got {} counts for {k} components", counts.len()))
            }
            (Nonzero::Each(counts), _) => Ok(Components::Count(counts.len())),
            _ => Ok(self.n_components),
        }
    }

    fn thinned(&self, dense: PcaModel, data: ArrayView2<'_, f64>, job: &Job) -> Result<PcaModel> {
        let (k, p) = dense.components.dim();
        let counts = match &self.n_nonzero {
            Nonzero::Auto => None,
            Nonzero::Count(count) => Some(vec![*count; k]),
            Nonzero::Each(counts) => Some(counts.clone()),
        };
        let members = dense.support.iter().flatten().filter(|&&member| member).count();
        // Components that leave no residuals give no measure of a loading's error.
        let constant = dense
            .components
            .columns()
            .into_iter()
            .filter(|column_loadings| column_loadings.iter().all(|&l| l.abs() < 1e-12));
        let has_no_noise = k + constant.count() >= p || k + 1 >= members;
        if counts.as_ref().map_or(has_no_noise, |counts| counts.iter().all(|&count| count >= p)) {
            return Ok(dense);
        }
        job.begin("sparse loadings", 0);
        let (clean, axes) = (Clean::of(&dense, data, job)?, to_matrix(dense.components.t()));
        let variances = (&dense.explained_variance / dense.explained_variance[0]).to_vec();
        if variances[k - 1] < LEAST_VARIANCE {
            let message = "the last components have under 1e-12 of the first one's variance, so \
                           their sparse loadings and their cut-offs are lost in round-off; set \
                           standardize if the columns' units differ, or ask for fewer components";
            job.warn(WarningKind::Range, message);
        }
        let descent = Descent::new(clean.spread(), variances[k - 1], job);
        let loadings: Mat<f64> = match counts {
            Some(counts) => {
                descent.best(starts::for_counts(axes, &counts)?, Rule::Counts(&counts))?
            }
            None => {
                let diagonal = clean.with_unpredicted(&descent.diagonal);
                let noise =
                    Noise::new(&diagonal, axes.as_ref(), &variances, members, &clean.observed);
                let start = starts::likeliest(axes, &variances, &noise)?;
                descent.best(vec![start], Rule::Significant(&noise))?
            }
        };
        let keeps_order = matches!(self.n_nonzero, Nonzero::Each(_));
        clean.model(dense, loadings, keeps_order, job)?.study_support(data, job)
    }
}
