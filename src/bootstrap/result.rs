//! What a bootstrap returns.

use std::sync::LazyLock;

use ndarray::{Array1, Array2, aview1};

use super::correction::Correction;
use super::equations::Equations;
use super::influence::{accelerations, asymptotic_errors, on_eigenvectors, statistics};
use super::intervals::{Alternative, Draws, Method};
use super::resample::Resample;
use crate::control::Job;
use crate::error::{Error, Result, Warning, check_probability};
use crate::math::linalg::product;
use crate::store::stored_model;

/// What an inference is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Statistic {
    /// The p eigenvalues of the shape matrix.
    Eigenvalues,
    /// The p x p loadings, one component after another.
    Loadings,
    /// The proportions that the first 1 to p components explain.
    Explained,
    /// The p variances along the components, which the fit reports. A result that was stored in
    /// format 1 has none, so its arrays of them are empty.
    Variances,
}

stored_model! {
    /// The resamples, and the inference that they give.
    pub struct BootstrapResult {
        core {
            draws: [Draws; 3],
            angles: Array2<f64>,
            influence: Array1<f64>,
            distances: Array1<f64>,
            n_dropped: usize,
            warnings: Vec<Warning>,
        }
        optional {
            variances: Option<Draws>,
        }
    }
}

impl BootstrapResult {
    pub(super) fn new(
        equations: &Equations,
        correction: &Correction,
        resamples: &[Resample],
        n_dropped: usize,
        job: &Job,
    ) -> Result<Self> {
        let (shape, p) = (&equations.shape, equations.p());
        let squared_scale = equations.squared_scale * equations.size.factor(|_| 1.0);
        let estimate = statistics(&shape.variances, &shape.directions, squared_scale);
        let resampled = job.map(resamples.len(), |r| {
            let Resample { axes, squared_scale } = &resamples[r];
            let loadings = product(shape.directions.as_ref(), axes.directions.as_ref());
            Ok(statistics(&axes.variances, &loadings, *squared_scale))
        })?;
        let acceleration = accelerations(equations, correction, job)?;
        let errors = asymptotic_errors(equations);
        let end = p + p * p;
        let parts = [0..p, p..end, end..end + p, end + p..end + 2 * p];
        let [eigenvalues, loadings, explained, variances] = parts.map(|part| Draws {
            estimate: aview1(&estimate[part.clone()]).to_owned(),
            resampled: Array2::from_shape_fn((resamples.len(), part.len()), |(r, j)| {
                resampled[r][part.start + j]
            }),
            acceleration: aview1(&acceleration[part.clone()]).to_owned(),
            asymptotic_error: aview1(&errors[part.clone()]).to_owned(),
            proportional: part.start == 0 || part.start > end,
        });
        let draws = [eigenvalues, loadings, explained];
        debug_assert!(draws.iter().all(|draws| draws.check().is_ok()));
        let angle = |(r, j): (usize, usize)| resamples[r].axes.directions[(j, j)].min(1.0).acos();
        Ok(Self {
            draws,
            angles: Array2::from_shape_fn((resamples.len(), p), angle),
            influence: on_eigenvectors(equations).into(),
            distances: equations.last.squares.iter().map(|square| square.sqrt()).collect(),
            n_dropped,
            warnings: job.take_warnings(),
            variances: Some(variances),
        })
    }

    fn of(&self, what: Statistic) -> &Draws {
        static NONE: LazyLock<Draws> = LazyLock::new(Draws::default);
        self.draws.get(what as usize).or(self.variances.as_ref()).unwrap_or(&NONE)
    }

    #[cfg(feature = "serde")]
    fn check(&self) -> Result<()> {
        let (count, p) = self.angles.dim();
        let sizes = [p, p.saturating_mul(p), p, p];
        self.draws.iter().chain(&self.variances).zip(sizes).try_for_each(|(draws, size)| {
            crate::store::check_size("resampled", draws.resampled.shape(), &[count, size])?;
            draws.check()
        })
    }

    getters! {
        /// In radians, between each resample's eigenvectors and the estimate's: resamples by p.
        angles: Array2<f64>,
        /// How much each row would turn the eigenvectors of a classical PCA of the clean rows.
        influence: Array1<f64>,
        /// Each row's robust distance.
        distances: Array1<f64>,
        /// Whether too many resamples were dropped.
        warnings: [Warning],
    }

    /// How many resamples were not positive definite, and so are left out of everything.
    pub fn n_dropped(&self) -> usize {
        self.n_dropped
    }

    /// The fit's own values.
    pub fn estimate(&self, what: Statistic) -> &Array1<f64> {
        &self.of(what).estimate
    }

    /// The values in each resample, as rows. Loadings point the same way as the estimate's.
    pub fn resampled(&self, what: Statistic) -> &Array2<f64> {
        &self.of(what).resampled
    }

    /// The standard deviations over the resamples.
    pub fn standard_error(&self, what: Statistic) -> Array1<f64> {
        let draws = self.of(what);
        if draws.estimate.is_empty() { Array1::zeros(0) } else { draws.standard_error() }
    }

    /// The lower and the upper ends.
    ///
    /// # Errors
    /// If `level` is not between 0 and 1, or the result was stored without `what`.
    pub fn confidence_interval(
        &self,
        what: Statistic,
        level: f64,
        method: Method,
        alternative: Alternative,
    ) -> Result<(Array1<f64>, Array1<f64>)> {
        if self.of(what).estimate.is_empty() {
            let problem = "this result was stored without variances; run the bootstrap again";
            return Err(Error::parameter("what", problem));
        }
        self.of(what).interval(level, method, alternative)
    }

    /// The fewest components that explain at least `proportion`, with confidence `level`.
    ///
    /// # Errors
    /// If `proportion` or `level` is not between 0 and 1.
    pub fn n_components_for(&self, proportion: f64, level: f64, method: Method) -> Result<usize> {
        self.of(Statistic::Explained).first_reaching(proportion, level, method)
    }
}

impl Draws {
    pub fn first_reaching(&self, proportion: f64, level: f64, method: Method) -> Result<usize> {
        check_probability("proportion", proportion)?;
        let (low, _) = self.interval(level, method, Alternative::Greater)?;
        Ok(low.iter().position(|&bound| bound >= proportion).map_or(low.len(), |index| index + 1))
    }
}
