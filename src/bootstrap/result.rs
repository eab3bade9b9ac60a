//! What a bootstrap returns.

use ndarray::{Array1, Array2, aview1};

use super::correction::Correction;
use super::equations::Equations;
use super::influence::{accelerations, asymptotic_errors, on_eigenvectors, statistics};
use super::intervals::{Alternative, Draws, Method};
use crate::control::Job;
use crate::error::{Result, Warning, check_probability};
use crate::math::linalg::{Axes, product};
use crate::stored::{FormatVersion, stored_model};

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
}

stored_model! {
    /// The resamples, and the inference that they give.
    pub struct BootstrapResult {
        format: FormatVersion,
        pub(crate) draws: [Draws; 3],
        angles: Array2<f64>,
        influence: Array1<f64>,
        distances: Array1<f64>,
        n_dropped: usize,
        warnings: Vec<Warning>,
    }
}

impl BootstrapResult {
    pub(super) fn new(
        equations: &Equations,
        correction: &Correction,
        resamples: &[Axes],
        n_dropped: usize,
        job: &Job,
    ) -> Result<Self> {
        let (shape, p) = (&equations.shape, equations.p());
        let estimate = statistics(&shape.variances, &shape.directions);
        let resampled = job.map(resamples.len(), |r| {
            let loadings = product(shape.directions.as_ref(), resamples[r].directions.as_ref());
            Ok(statistics(&resamples[r].variances, &loadings))
        })?;
        let acceleration = accelerations(equations, correction, job)?;
        let errors = asymptotic_errors(equations);
        let draws = [0..p, p..p + p * p, p + p * p..2 * p + p * p].map(|part| Draws {
            estimate: aview1(&estimate[part.clone()]).to_owned(),
            resampled: Array2::from_shape_fn((resamples.len(), part.len()), |(r, j)| {
                resampled[r][part.start + j]
            }),
            acceleration: aview1(&acceleration[part.clone()]).to_owned(),
            asymptotic_error: aview1(&errors[part.clone()]).to_owned(),
            proportional: part.start == 0,
        });
        debug_assert!(draws.iter().all(|draws| draws.check().is_ok()));
        let angle = |(r, j): (usize, usize)| resamples[r].directions[(j, j)].min(1.0).acos();
        Ok(Self {
            format: FormatVersion,
            draws,
            angles: Array2::from_shape_fn((resamples.len(), p), angle),
            influence: on_eigenvectors(equations).into(),
            distances: equations.last.squares.iter().map(|square| square.sqrt()).collect(),
            n_dropped,
            warnings: job.take_warnings(),
        })
    }

    #[cfg(feature = "serde")]
    fn check(&self) -> Result<()> {
        let (count, p) = self.angles.dim();
        let sizes = [p, p.saturating_mul(p), p];
        self.draws.iter().zip(sizes).try_for_each(|(draws, size)| {
            crate::stored::check_size("resampled", draws.resampled.shape(), &[count, size])?;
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
        &self.draws[what as usize].estimate
    }

    /// The values in each resample, as rows. Loadings point the same way as the estimate's.
    pub fn resampled(&self, what: Statistic) -> &Array2<f64> {
        &self.draws[what as usize].resampled
    }

    /// The standard deviations over the resamples.
    pub fn standard_error(&self, what: Statistic) -> Array1<f64> {
        self.draws[what as usize].standard_error()
    }

    /// The lower and the upper ends.
    ///
    /// # Errors
    /// If `level` is not between 0 and 1.
    pub fn confidence_interval(
        &self,
        what: Statistic,
        level: f64,
        method: Method,
        alternative: Alternative,
    ) -> Result<(Array1<f64>, Array1<f64>)> {
        self.draws[what as usize].interval(level, method, alternative)
    }

    /// The fewest components that explain at least `proportion`, with confidence `level`.
    ///
    /// # Errors
    /// If `proportion` or `level` is not between 0 and 1.
    pub fn n_components_for(&self, proportion: f64, level: f64, method: Method) -> Result<usize> {
        self.draws[Statistic::Explained as usize].first_reaching(proportion, level, method)
    }
}

impl Draws {
    pub fn first_reaching(&self, proportion: f64, level: f64, method: Method) -> Result<usize> {
        check_probability("proportion", proportion)?;
        let (low, _) = self.interval(level, method, Alternative::Greater)?;
        Ok(low.iter().position(|&bound| bound >= proportion).map_or(low.len(), |index| index + 1))
    }
}
