//! A test of common axes that needs no normal law, and so suits the robust fits.
//!
//! Giving each score a random sign makes the scores of every group uncorrelated, and keeps their
//! sizes and tails. Refitting such samples shows how large the correlations are by chance.

use ndarray::{Array2, Array3, ArrayView2, Axis};
use rand::RngExt;

use super::grouped::members;
use super::{CommonModel, CommonPca};
use crate::control::Job;
use crate::error::{Error, Result, check_probability};
use crate::fit::Components;
use crate::math::order::{at_rank_in_place, conformal_place};
use crate::math::random::{Purpose, stream};
use crate::memory::{Sizes, reserve};
use crate::scale::ScaleKind;
use crate::scatter::Given;
use crate::table::select_rows;

/// Rows past this level keep their signs, so that outliers pull on each sample as on the data.
const OUTLIER_LEVEL: f64 = 0.999;

/// The result of [`CommonPca::resampling_test`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ResamplingTest {
    /// The sum, over groups and pairs of components, of the group's size times the square of the
    /// correlation's inverse hyperbolic tangent.
    pub statistic: f64,
    /// Small values speak against common axes.
    pub p_value: f64,
    /// [`CommonModel::score_correlations`]: groups by components by components.
    pub correlations: Array3<f64>,
    /// The size that each stays within, at the test's level, if the axes are common. With
    /// fewer than `level / (1 - level)` resamples it is 1.
    pub limits: Array3<f64>,
}

/// The parameters of [`CommonPca::resampling_test`].
#[derive(Clone, Copy, Debug)]
pub struct Resampling {
    n_resamples: usize,
    level: f64,
    scale: ScaleKind,
}

impl Default for Resampling {
    fn default() -> Self {
        Self { n_resamples: 199, level: 0.95, scale: ScaleKind::Qn }
    }
}

impl Resampling {
    /// 199 resamples, 95% limits, and correlations from Qn.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// How many samples to fit.
        n_resamples: usize,
        /// The probability with which a correlation stays within its limit.
        level: f64,
        /// The scale behind the correlations.
        scale: ScaleKind,
    }
}

impl CommonPca {
    /// Fits the rows, and tests whether the correlations of their scores are larger than common
    /// axes leave by chance. Each resample costs a fit.
    ///
    /// # Errors
    /// As [`Self::fit`], or if there is only one group or component, or most refits fail.
    pub fn resampling_test(
        &self,
        data: ArrayView2<'_, f64>,
        groups: &[usize],
        resampling: Resampling,
    ) -> Result<ResamplingTest> {
        self.resampling_test_with(data, groups, resampling, |_, rows| self.own_scatter(rows))
    }

    /// [`Self::resampling_test`] with any estimator for a plug-in, as in [`Self::fit_with`].
    pub(crate) fn resampling_test_with(
        &self,
        data: ArrayView2<'_, f64>,
        groups: &[usize],
        Resampling { n_resamples, level, scale }: Resampling,
        mut scatter: impl FnMut(usize, ArrayView2<'_, f64>) -> Result<Given>,
    ) -> Result<ResamplingTest> {
        check_probability("level", level)?;
        if n_resamples < 2 {
            return Err(Error::parameter("n_resamples", "must be at least 2"));
        }
        let model = self.fit_with(data, groups, &mut scatter)?;
        let (count, k) = model.explained_variance.dim();
        if count < 2 || k < 2 {
            let problem = "the test needs at least 2 groups and 2 components";
            return Err(Error::Shape(problem.to_owned()));
        }
        let correlate = |model: &CommonModel, rows: ArrayView2<'_, f64>| {
            self.control.run(|job| model.score_correlations_in(rows, groups, scale, job))
        };
        let correlations = correlate(&model, data)?;
        let signs = self.control.run(|job| {
            let drawn = n_resamples as f64 * correlations.len() as f64;
            reserve(4.0 * Sizes::of(data.dim()).table + drawn)?;
            SignChanges::new(&model, data, groups, job)
        })?;
        let (same, mut drawn) = (self.clone().n_components(Components::Count(k)), Vec::new());
        for resample in 0..n_resamples {
            let rows = signs.apply(data, self.seed, resample);
            let refit = same.fit_with(rows.view(), groups, &mut scatter);
            match refit.and_then(|refit| correlate(&refit, rows.view())) {
                Ok(found) => drawn.push(found),
                Err(error @ (Error::Cancelled | Error::OutOfMemory { .. })) => return Err(error),
                Err(error) if 2 * (resample + 1 - drawn.len()) > n_resamples => return Err(error),
                Err(_) => {}
            }
        }
        let statistic = statistic_of(&correlations, &model.group_sizes);
        let reach = |found: &&Array3<f64>| statistic_of(found, &model.group_sizes) >= statistic;
        let p_value = (1 + drawn.iter().filter(reach).count()) as f64 / (1 + drawn.len()) as f64;
        let rank = conformal_place(level, drawn.len());
        let limits = Array3::from_shape_fn(correlations.dim(), |place| {
            if rank >= drawn.len() {
                return 1.0;
            }
            at_rank_in_place(
                &mut Vec::from_iter(drawn.iter().map(|found| found[place].abs())),
                rank,
            )
        });
        Ok(ResamplingTest { statistic, p_value, correlations, limits })
    }
}

fn statistic_of(correlations: &Array3<f64>, sizes: &[usize]) -> f64 {
    let pairs = correlations.indexed_iter().filter(|((_, i, j), _)| i < j);
    pairs.map(|((g, ..), r)| sizes[g] as f64 * r.abs().min(1.0 - 1e-12).atanh().powi(2)).sum()
}

struct SignChanges {
    /// Zero for an outlier.
    scores: Array2<f64>,
    /// The components in the data's units.
    loadings: Array2<f64>,
}

impl SignChanges {
    fn new(
        model: &CommonModel,
        data: ArrayView2<'_, f64>,
        groups: &[usize],
        job: &Job,
    ) -> Result<Self> {
        let mut scores = model.transform_in(data, Some(groups), job)?;
        for (group, rows) in
            members(groups, data.nrows(), model.centers.nrows())?.iter().enumerate()
        {
            let found =
                model.diagnose_in(select_rows(data, rows).view(), group, OUTLIER_LEVEL, job)?;
            for (&i, _) in rows.iter().zip(found.is_outlier()).filter(|(_, outlier)| *outlier) {
                scores.row_mut(i).fill(0.0);
            }
        }
        Ok(Self { scores, loadings: model.loadings() })
    }

    fn apply(&self, data: ArrayView2<'_, f64>, seed: u64, resample: usize) -> Array2<f64> {
        let (mut rng, mut rows) = (stream(seed, Purpose::Resamples, resample), data.to_owned());
        for (mut row, scores) in rows.axis_iter_mut(Axis(0)).zip(self.scores.rows()) {
            for (&score, loading) in scores.iter().zip(self.loadings.rows()) {
                if rng.random() {
                    row.scaled_add(-2.0 * score, &loading);
                }
            }
        }
        rows
    }
}
