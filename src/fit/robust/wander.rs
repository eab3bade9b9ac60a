//! Rows that a slow wander has carried away from the others.
//!
//! A record of a wandering process is worth few independent rows, so it has gaps by chance along some
//! direction. But it has none in time. Rows that ordinary steps lead to are therefore no outliers.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2};

use super::RobustPca;
use crate::control::Job;
use crate::error::Result;
use crate::fit::Components;
use crate::limits::USUAL_LEVEL;
use crate::math::order::{evenly_spaced, indices_where, pick};
use crate::math::vector::{mean_and_deviation, sum_in};
use crate::memory::reserve;
use crate::model::PcaModel;
use crate::model::stream::{History, RECENT_ROWS};
use crate::select::groups::SubgroupModel;
use crate::select::majority::Subgroups;
use crate::table::{Value, select_rows};

/// A column is slow if it keeps a correlation of a half over this share of the record.
const LAG_SHARE: usize = 30;
/// The fewest and the most pairs of rows that show that. The second also bounds the columns.
const PAIRS: (usize, usize) = (32, 128);
/// With this share of slow columns, new rows soon leave a model of the record.
const WANDERING: f64 = 0.25;
/// With this share, so few columns are left for a fault to hide in that steps say more than distances.
const MOSTLY_WANDERING: f64 = 0.5;
/// A stretch of up to so many rows is a spike.
const SPIKE_ROWS: usize = 5;
/// A chain of steps is part of the process if the search has used one in so many of its rows.
const ANCHOR: usize = 10;

/// The share of the columns that are slow among the rows that the `model` has `used`.
fn slow_share<T: Value>(data: ArrayView2<'_, T>, used: &Array1<bool>, model: &PcaModel) -> f64 {
    let (n, lag) = (data.nrows(), (data.nrows() / LAG_SHARE).max(2));
    let mut firsts = evenly_spaced(n.saturating_sub(lag), 2 * PAIRS.1);
    firsts.retain(|&i| used[i] && used[i + lag]);
    let firsts = pick(&firsts, &evenly_spaced(firsts.len(), PAIRS.1));
    let is_slow = |&&j: &&usize| {
        let unit = model.feature_scale[j] * model.explained_variance[0].sqrt();
        let cell = |i: usize| (data[(i, j)].into() - model.center[j]) / unit;
        let pairs = firsts.iter().map(|&i| [cell(i), cell(i + lag)]);
        let pairs = Vec::from_iter(pairs.filter(|[a, b]| !(a - b).is_nan()));
        let change = || sum_in(&pairs, |[a, b]| (a - b).powi(2)) / pairs.len() as f64;
        pairs.len() >= PAIRS.0 && change() < mean_and_deviation(pairs.as_flattened()).1.powi(2)
    };
    let columns = evenly_spaced(data.ncols(), PAIRS.1);
    columns.iter().filter(is_slow).count() as f64 / columns.len() as f64
}

/// The step between each of these `pairs` of rows, on the scale of one between neighbours.
fn steps<T: Value>(data: ArrayView2<'_, T>, pairs: &[(usize, usize)]) -> Array2<f64> {
    Array2::from_shape_fn((pairs.len(), data.ncols()), |(place, j)| {
        let (from, to) = pairs[place];
        let step = data[(to, j)].into() - data[(from, j)].into();
        step.clamp(f64::MIN, f64::MAX) / ((to - from) as f64).sqrt()
    })
}

/// The runs of over [`SPIKE_ROWS`] among `count` rows, if each row that `goes_on` joins the one before it.
fn long_stretches(count: usize, goes_on: impl Fn(usize) -> bool) -> Vec<Range<usize>> {
    let mut starts = indices_where(count, |i| i == 0 || !goes_on(i));
    starts.push(count);
    let stretches = starts.windows(2).map(|ends| ends[0]..ends[1]);
    stretches.filter(|rows| rows.len() > SPIKE_ROWS).collect()
}

impl RobustPca {
    /// The `model` of these rows, with what their order says.
    pub(super) fn in_order<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        mut model: PcaModel,
        job: &Job,
    ) -> Result<PcaModel> {
        let (mut history, mut used) =
            (History::of(data), model.support.clone().unwrap_or_default());
        let has_variance = model.explained_variance.first().is_some_and(|&first| first > 0.0);
        let share = if has_variance { slow_share(data, &used, &model) } else { 0.0 };
        if share >= MOSTLY_WANDERING {
            let reached = self.reached(data, &used, job)?;
            if !reached.is_empty() {
                reached.into_iter().for_each(|i| used[i] = true);
                model = self.of_chosen_rows(data, &used, job)?;
            }
        }
        if share >= WANDERING {
            let rows = indices_where(used.len(), |i| used[i]);
            let last = select_rows(data, &rows[rows.len().saturating_sub(RECENT_ROWS)..])
                .mapv(Into::<f64>::into);
            let found = model.diagnose_in(last.view().into(), USUAL_LEVEL, job)?;
            history.wander = Some(
                found.distances().map(|all| all.fold(0.0, |a: f64, &b| a.max(b)).min(f64::MAX)),
            );
        }
        Ok(PcaModel { history: Some(history), ..model })
    }

    /// The rows in long stretches of unused ones, to which ordinary steps lead from `used` ones.
    fn reached<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        used: &Array1<bool>,
        job: &Job,
    ) -> Result<Vec<usize>> {
        let n = data.nrows();
        let unused = long_stretches(n, |i| !used[i] && !used[i - 1]);
        if unused.is_empty() || self.detection_limit != Default::default() {
            return Ok(Vec::new());
        }
        reserve(self.footprint(data.dim()) + data.len() as f64 + 6.0 * n as f64)?;
        let of_steps = Self {
            n_components: Components::Auto,
            max_outlier_fraction: None,
            subgroups: Subgroups::Auto,
            ..self.clone()
        };
        let neighbours = Vec::from_iter((1..n).map(|i| (i - 1, i)));
        let model = match job.quietly(|job| of_steps.fit_rows(steps(data, &neighbours).view(), job))
        {
            Err(error) if error.is_lack_of_rows() => return Ok(Vec::new()),
            model => model?,
        };
        let is_ordinary = model.support.clone().unwrap_or_default();
        let stretches = long_stretches(n, |i| is_ordinary[i - 1]);

        // A spike parts two stretches without being a jump.
        let bridges =
            Vec::from_iter(stretches.windows(2).map(|two| (two[0].end - 1, two[1].start)));
        let found = model.diagnose_in(steps(data, &bridges).view().into(), USUAL_LEVEL, job)?;
        let (score, orthogonal) = model.current_limits().lone_cutoffs();
        let mut chains: Vec<Vec<usize>> = Vec::new();
        for (place, rows) in stretches.into_iter().enumerate() {
            let is_bridged = place.checked_sub(1).is_some_and(|at| {
                bridges[at].1 - bridges[at].0 <= 1 + SPIKE_ROWS
                    && found.score_distance[at] <= score
                    && found.orthogonal_distance[at] <= orthogonal
            });
            match chains.last_mut().filter(|_| is_bridged) {
                Some(chain) => chain.extend(rows),
                None => chains.push(rows.collect()),
            }
        }
        chains.retain(|rows| ANCHOR * rows.iter().filter(|&&i| used[i]).count() >= rows.len());
        let mut is_chained = vec![false; n];
        chains.concat().into_iter().for_each(|i| is_chained[i] = true);
        Ok(unused.into_iter().flatten().filter(|&i| is_chained[i]).collect())
    }

    /// The fit that uses just the `used` rows.
    fn of_chosen_rows<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        used: &Array1<bool>,
        job: &Job,
    ) -> Result<PcaModel> {
        let rows = indices_where(used.len(), |i| used[i]);
        let advice = || ", and jumps in the record part them from the others".to_owned();
        self.selector().warn(&[], (rows.len(), used.len()), ("", advice), job);
        let of_all =
            Self { max_outlier_fraction: Some(0.0), subgroups: Subgroups::Keep, ..self.clone() };
        let model = of_all.fit_rows(select_rows(data, &rows).view(), job)?;
        let subgroups = Some(SubgroupModel::of_support(used));
        Ok(PcaModel { support: Some(used.clone()), subgroups, ..model })
    }
}
