//! Scores and distances of rows, given the plain arrays of any fit.

use faer::{Mat, MatRef};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, ArrayViewMut2, Axis};

use super::constants::{self, Constant};
use super::{Diagnostics, MEASURES};
use crate::axes::distances_from_axes;
use crate::axes::overfit::as_if_left_out;
use crate::control::Job;
use crate::error::Result;
use crate::limits::{DistanceLaw, FittedLimits, Limits, influence_measures};
use crate::math::linalg::{Axes, block_rows, gather_columns, product, to_matrix};
use crate::math::order::{indices_where, pick};
use crate::math::vector::largest_magnitude;
use crate::memory::{reserve, threads};
use crate::table::{Placement, Value, check_columns};

/// A centre and orthonormal components, in units where the largest variance is 1.
pub(crate) struct Subspace {
    pub(super) placement: Placement,
    pub(super) unit: f64,
    pub(super) axes: Axes,
    pub(super) constants: Vec<Constant>,
    /// What gives the scores, if the axes do not.
    weights: Option<Mat<f64>>,
}

/// Undoes the pulling in of a far row, where zero stays zero even for an infinite factor.
pub(super) fn stretched(value: f64, factor: f64) -> f64 {
    if value == 0.0 { 0.0 } else { value * factor }
}

/// How many of the components with these `variances` are the leading ones, which make a row one of the usual
/// kind; and what scales the distance along the others to the cut-off of that along all.
pub(super) fn minor_components(variances: &[f64]) -> (usize, f64) {
    /// Of the variance, unless that takes over half of the components.
    const LEADING_SHARE: f64 = 0.8;
    let (count, mut left) = (variances.len(), LEADING_SHARE * variances.iter().sum::<f64>());
    let needed = variances.iter().take_while(|&&variance| {
        left -= variance;
        left > 0.0
    });
    let leading = (needed.count() + 1).min(count.div_ceil(2));
    // Fisher's approximation of a chi variable, two standard deviations out.
    let cutoff = |count: usize| (count as f64 - 0.5).max(0.5).sqrt() + std::f64::consts::SQRT_2;
    (leading, cutoff(count) / cutoff(count - leading))
}

impl Subspace {
    pub fn new(
        center: ArrayView1<'_, f64>,
        feature_scale: Option<ArrayView1<'_, f64>>,
        components: ArrayView2<'_, f64>,
        variances: ArrayView1<'_, f64>,
        constant_columns: Option<&[usize]>,
    ) -> Self {
        let largest = largest_magnitude(&variances.to_vec());
        let unit = if largest > 0.0 { largest.sqrt() } else { 1.0 };
        let multiplier = |j: usize| 1.0 / unit / feature_scale.map_or(1.0, |scale| scale[j]);
        let multipliers = (0..center.len()).map(multiplier).collect();
        let variances = variances.iter().map(|variance| variance / unit / unit).collect();
        let axes = Axes { variances, directions: to_matrix(components.t()) };
        let placement = Placement { origin: center.to_vec(), multipliers };
        let constants = constants::find(&placement, feature_scale, components, constant_columns);
        Self { placement, unit, axes, constants, weights: None }
    }

    /// For sparse components, whose scores have their own `weights`, and in which only some of the
    /// columns without a loading are `constant`.
    pub fn with_weights(mut self, weights: ArrayView2<'_, f64>, constant: &[usize]) -> Self {
        self.constants.retain(|found| constant.binary_search(&found.column).is_ok());
        Self { weights: Some(to_matrix(weights.t())), ..self }
    }

    pub fn constant_columns(&self) -> Vec<usize> {
        self.constants.iter().map(|constant| constant.column).collect()
    }

    /// For each column: how far a centred and scaled value may be from zero and still be its constant,
    /// and whether any other value is infinitely far.
    #[cfg(feature = "python")]
    pub fn tolerances(&self) -> (Vec<f64>, Vec<bool>) {
        let mut all = vec![(0.0, false); self.placement.origin.len()];
        self.constants.iter().for_each(|constant| all[constant.column] = constant.tolerance());
        all.into_iter().map(|(placed, is_strict)| (placed * self.unit, is_strict)).unzip()
    }

    pub(super) fn score_weights(&self) -> MatRef<'_, f64> {
        self.weights.as_ref().unwrap_or(&self.axes.directions).as_ref()
    }

    /// Whether scores and distances of so many rows take one short block, and so need no threads.
    pub fn is_brief(rows: usize, (components, columns): (usize, usize)) -> bool {
        rows <= block_rows(usize::MAX) && rows.max(1) * components * columns <= 1 << 20
    }

    /// Fills a row of `width` values for each row of the data. `fill` gets a block of placed rows
    /// and the factor by which each was pulled in.
    pub(super) fn tabulate<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        width: usize,
        job: &Job,
        fill: impl Fn(Mat<f64>, &[f64], ArrayViewMut2<'_, f64>) + Sync,
    ) -> Result<Array2<f64>> {
        check_columns(data.ncols(), self.placement.origin.len())?;
        let size = block_rows(data.ncols() * self.axes.variances.len()).min(512);
        let blocks =
            threads() * size.min(data.nrows()) * (data.ncols() + self.axes.variances.len());
        // The measures are parted into columns, of which a caller may take a copy.
        reserve(data.nrows() as f64 * (width + 12) as f64 + blocks as f64)?;
        let mut table = Array2::zeros((data.nrows(), width));
        job.fill(table.axis_chunks_iter_mut(Axis(0), size), |index, out| {
            let mut rows = Mat::zeros(out.nrows(), data.ncols());
            let mut factors = vec![1.0; out.nrows()];
            let range = index * size..index * size + out.nrows();
            for (i, factor) in self.placement.place(data, range, rows.as_mut())? {
                factors[i] = factor;
            }
            fill(rows, &factors, out);
            Ok(())
        })?;
        Ok(table)
    }

    pub fn scores<T: Value>(&self, data: ArrayView2<'_, T>, job: &Job) -> Result<Array2<f64>> {
        self.tabulate(data, self.axes.variances.len(), job, |rows, factors, mut out| {
            let scores = product(rows.as_ref(), self.score_weights());
            for ((i, j), out) in out.indexed_iter_mut() {
                *out = stretched(scores[(i, j)] * self.unit, factors[i]);
            }
        })
    }

    /// Score distance, orthogonal distance, IML, IMB and minor distance; no row is excused. A component of zero variance counts as
    /// part of the orthogonal complement.
    pub fn measures<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        job: &Job,
    ) -> Result<[Array1<f64>; MEASURES]> {
        let live = self.live_components();
        let directions = gather_columns(self.axes.directions.as_ref(), &live);
        let variances = pick(&self.axes.variances, &live);
        let inverse_spreads: Vec<f64> = variances.iter().map(|v| 1.0 / v.sqrt()).collect();
        let (leading, minor_factor) = minor_components(&variances);
        let table = self.tabulate(data, MEASURES, job, |mut rows, factors, mut out| {
            let departures = constants::settle(&self.constants, &mut rows);
            let distances = distances_from_axes(rows, directions.as_ref());
            let squared_score = distances.squared_score(&variances);
            for (i, &factor) in factors.iter().enumerate() {
                let score =
                    |j: usize| stretched(distances.scores[(i, j)] * inverse_spreads[j], factor);
                let scores = (0..live.len()).map(score);
                let (iml, imb) = influence_measures(scores.clone());
                // Beside a sentinel in a column with no loading, the squares underflow.
                out[(i, 0)] = match squared_score[i] < 1e-280 {
                    true => scores.fold(0.0, f64::hypot),
                    false => stretched(squared_score[i].sqrt(), factor),
                };
                out[(i, 1)] = stretched(distances.squared_orthogonal[i].sqrt() * self.unit, factor);
                (out[(i, 2)], out[(i, 3)]) = (iml, imb);
                let minor = (leading..live.len()).map(|j| score(j).powi(2)).sum::<f64>();
                out[(i, 4)] = minor_factor * minor.sqrt();
            }
            departures.into_iter().for_each(|(i, _)| out[(i, 1)] = f64::INFINITY);
        })?;
        Ok(std::array::from_fn(|j| table.column(j).to_owned()))
    }

    pub(super) fn live_components(&self) -> Vec<usize> {
        indices_where(self.axes.variances.len(), |j| self.axes.variances[j] > 0.0)
    }

    pub fn diagnose<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        limits: &Limits,
        level: f64,
        job: &Job,
    ) -> Result<Diagnostics> {
        Diagnostics::new(self.measures_above_floor(data, &limits.fitted, job)?, limits, level)
    }

    /// With the orthogonal distances that are round-off as zeros.
    pub fn measures_above_floor<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        limits: &FittedLimits,
        job: &Job,
    ) -> Result<[Array1<f64>; MEASURES]> {
        let mut measures = self.measures(data, job)?;
        if !limits.is_complete() {
            measures[4].fill(0.0);
        }
        for (distance, row) in measures[1].iter_mut().zip(data.rows()) {
            if *distance <= limits.floor
                || (limits.is_complete() && *distance <= self.single_round_off(row))
            {
                *distance = 0.0;
            }
        }
        Ok(measures)
    }

    /// How far storing a row in single precision has moved it at most, if it may have been.
    fn single_round_off<T: Value>(&self, row: ArrayView1<'_, T>) -> f64 {
        let values = || row.iter().map(|&value| Into::<f64>::into(value));
        if values().any(|value| f64::from(value as f32) != value) {
            return 0.0;
        }
        let placed =
            values().zip(&self.placement.multipliers).map(|(value, factor)| value * factor);
        f64::from(f32::EPSILON) * self.unit * placed.fold(0.0, f64::hypot).min(f64::MAX)
    }

    /// Learns the cut-offs from the rows of a fit that has `weights`, or whose outliers are unknown.
    /// The components are `complete` if they span the regular rows.
    pub fn fitted_limits(
        &self,
        data: ArrayView2<'_, f64>,
        weights: Option<&[f64]>,
        complete: bool,
        job: &Job,
    ) -> Result<FittedLimits> {
        let [score, orthogonal, ..] = self.measures(data, job)?;
        let used = indices_where(data.nrows(), |i| weights.is_none_or(|weights| weights[i] > 0.0));
        let left_out = |&i: &usize| {
            as_if_left_out(score[i].powi(2), (orthogonal[i] / self.unit).powi(2), used.len()).1
        };
        let orthogonal = DistanceLaw::of_contaminated(used.iter().map(left_out));
        let limits =
            FittedLimits { fitted_rows: Some(used.len()), score: None, orthogonal, floor: 0.0 };
        Ok(if complete { limits.into_round_off() } else { limits }.rescaled(self.unit))
    }
}
