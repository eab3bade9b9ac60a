//! Rows that a slow wander has carried away from the others.
//!
//! A record of a wandering process is worth few independent rows, so it has gaps by chance along some
//! direction. But it has none in time. Rows that ordinary steps lead to are therefore no outliers.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2};

use super::RobustPca;
use crate::control::Job;
use crate::error::{Error, Result};
use crate::fit::Components;
use crate::limits::USUAL_LEVEL;
use crate::math::order::{evenly_spaced, indices_where, median_in_place, pick};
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
/// With this share of slow columns, the process is slow.
const SLOW: f64 = 0.25;
/// With this share, so few columns are left for a fault to hide in that steps say more than distances.
const MOSTLY_SLOW: f64 = 0.5;
/// The most rows of a trial fit.
const TRIAL_ROWS: usize = 1200;
/// One jump by chance would cut off the rest of the record.
const JUMP_LEVEL: f64 = 1.0 - 1e-7;
/// A stretch of up to so many rows is a spike.
const SPIKE_ROWS: usize = 5;
/// A chain of steps is part of the process if the search has used one in so many of its rows.
const ANCHOR: usize = 10;

/// Whether there are enough of these `pairs`, and their two sides have a correlation of over a half.
fn are_alike(pairs: &[[f64; 2]]) -> bool {
    let change = || sum_in(pairs, |[a, b]| (a - b).powi(2)) / pairs.len() as f64;
    pairs.len() >= PAIRS.0 && change() < mean_and_deviation(pairs.as_flattened()).1.powi(2)
}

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
        are_alike(&Vec::from_iter(pairs.filter(|[a, b]| !(a - b).is_nan())))
    };
    let columns = evenly_spaced(data.ncols(), PAIRS.1);
    columns.iter().filter(is_slow).count() as f64 / columns.len() as f64
}

/// Whether the `used` rows change slowly along the direction in which these other `rows` lie from their `model`.
/// No wander leads where they do not, as it is in a table that is only sorted.
fn lies_where_it_is_slow<T: Value>(
    data: ArrayView2<'_, T>,
    rows: Range<usize>,
    used: &Array1<bool>,
    model: &PcaModel,
    job: &Job,
) -> Result<bool> {
    let shift = Array1::from_shape_fn(data.ncols(), |j| {
        let cells = rows.clone().map(|i| data[(i, j)].into() - model.center[j]);
        let mut cells = Vec::from_iter(cells.filter(|cell| cell.abs() < f64::MAX.sqrt()));
        if cells.is_empty() { 0.0 } else { median_in_place(&mut cells) }
    });
    let firsts = indices_where(used.len() - 1, |i| used[i] && used[i + 1]);
    let pairs = Vec::from_iter(
        evenly_spaced(firsts.len(), PAIRS.1)
            .into_iter()
            .flat_map(|at| [firsts[at], firsts[at] + 1]),
    );
    let given = select_rows(data, &pairs).mapv(Into::<f64>::into);
    let squares = |rows: Array2<f64>| {
        let found = model.diagnose_in(rows.view().into(), USUAL_LEVEL, job)?;
        let outside =
            &found.orthogonal_distance / found.cutoffs.orthogonal_distance.max(f64::MIN_POSITIVE);
        Ok::<_, Error>(
            (found.score_distance / found.cutoffs.score_distance).pow2() + outside.pow2(),
        )
    };
    // The squares differ by a multiple of a row's product with the shift.
    let along = (squares(&given + &shift)? - squares(&given - &shift)?).to_vec();
    Ok(are_alike(along.as_chunks().0))
}

/// The change into each row but the first: the median of so many rows from there on, less that of as many
/// before it.
fn steps<T: Value>(data: ArrayView2<'_, T>, rows: usize) -> Array2<f64> {
    let (n, mut cells) = (data.nrows(), Vec::new());
    let mut level = |rows: Range<usize>, j: usize| {
        cells.clear();
        cells.extend(rows.map(|i| data[(i, j)].into()).filter(|cell: &f64| !cell.is_nan()));
        if cells.is_empty() { f64::NAN } else { median_in_place(&mut cells) }
    };
    Array2::from_shape_fn((n - 1, data.ncols()), |(i, j)| {
        let step =
            level(i + 1..n.min(i + 1 + rows), j) - level((i + 1).saturating_sub(rows)..i + 1, j);
        step.clamp(f64::MIN, f64::MAX)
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
        if share >= MOSTLY_SLOW {
            let reached = match self.reached(data, &used, job) {
                Err(error) if error.is_lack_of_rows() => Ok(Vec::new()),
                reached => reached,
            }?;
            if !reached.is_empty() {
                reached.into_iter().for_each(|i| used[i] = true);
                model = self.of_chosen_rows(data, &used, job)?;
            }
        }
        let rows = indices_where(used.len(), |i| share >= SLOW && used[i]);
        history.is_slow = share >= SLOW;
        if history.is_slow && self.leaves_its_past(data, &rows, model.n_components(), job)? {
            let last = select_rows(data, &rows[rows.len().saturating_sub(RECENT_ROWS)..])
                .mapv(Into::<f64>::into);
            let found = model.diagnose_in(last.view().into(), USUAL_LEVEL, job)?;
            history.wander = Some(
                found.distances().map(|all| all.fold(0.0, |a: f64, &b| a.max(b)).min(f64::MAX)),
            );
        }
        Ok(PcaModel { history: Some(history), ..model })
    }

    /// Whether most of these `rows` lie outside a fit of `count` components to those before them, in both of the
    /// last two sixths of the record.
    fn leaves_its_past<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        rows: &[usize],
        count: usize,
        job: &Job,
    ) -> Result<bool> {
        let (rows, n_components) =
            (pick(rows, &evenly_spaced(rows.len(), TRIAL_ROWS)), Components::Count(count));
        let of_all = Self { n_components, max_outlier_fraction: Some(0.0), ..self.clone() };
        let sixth = rows.len() / 6;
        for first in [4 * sixth, 5 * sixth] {
            let [past, next] = [0..first, first..first + sixth]
                .map(|places| select_rows(data, &rows[places]).mapv(Into::<f64>::into));
            let model = match job.quietly(|job| of_all.fit_rows(past.view(), job)) {
                Err(error) if error.is_lack_of_rows() => return Ok(false),
                model => model?,
            };
            let alarms = model.diagnose_in(next.view().into(), USUAL_LEVEL, job)?.is_outlier();
            if 2 * alarms.iter().filter(|&&alarms| alarms).count() <= sixth {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The rows in long stretches of unused ones, to which ordinary steps lead from `used` ones.
    fn reached<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        used: &Array1<bool>,
        job: &Job,
    ) -> Result<Vec<usize>> {
        let n = data.nrows();
        let runs = long_stretches(n, |i| !used[i] && !used[i - 1]);
        if runs.is_empty() || self.detection_limit != Default::default() {
            return Ok(Vec::new());
        }
        reserve(self.footprint(data.dim()) + data.len() as f64 + 6.0 * n as f64)?;
        let of_steps = Self {
            n_components: Components::Auto,
            max_outlier_fraction: None,
            subgroups: Subgroups::Auto,
            ..self.clone()
        };
        // Minor axes are mostly noise even in a wander, so they must not weigh more than the others.
        let (of_used, rows) = (
            Self { max_outlier_fraction: Some(0.0), ..of_steps.clone() },
            indices_where(n, |i| used[i]),
        );
        let some = select_rows(data, &pick(&rows, &evenly_spaced(rows.len(), TRIAL_ROWS)));
        let (model, mut unused) =
            (job.quietly(|job| of_used.fit_rows(some.view(), job))?, Vec::new());
        for rows in runs {
            unused.extend(
                lies_where_it_is_slow(data, rows.clone(), used, &model, job)?.then_some(rows),
            );
        }
        if unused.is_empty() {
            return Ok(Vec::new());
        }
        let fits = [1, SPIKE_ROWS].map(|rows| {
            let steps = steps(data, rows);
            let model = job.quietly(|job| of_steps.fit_rows(steps.view(), job))?;
            let found = model.diagnose_in(steps.view().into(), USUAL_LEVEL, job)?;
            let (score, orthogonal) =
                model.limits.distance_cutoffs(model.current_limits().components, JUMP_LEVEL);
            let is_far = |i: usize| {
                found.score_distance[i] > score || found.orthogonal_distance[i] > orthogonal
            };
            Ok((0..n - 1).map(is_far).collect::<Vec<_>>())
        });
        // A spike is a far step, but leaves the medians as they were.
        let [is_far, is_jump]: [Result<_>; 2] = fits;
        let (is_far, is_jump) = (is_far?, is_jump?);
        let mut chains: Vec<Vec<usize>> = Vec::new();
        for rows in long_stretches(n, |i| !is_far[i - 1] && !is_jump[i - 1]) {
            let goes_on = |chain: &&mut Vec<usize>| {
                !is_jump[chain[chain.len() - 1]..rows.start].contains(&true)
            };
            match chains.last_mut().filter(goes_on) {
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
        self.selector().warn(&[], rows.len(), used.len(), "", advice, job);
        let of_all =
            Self { max_outlier_fraction: Some(0.0), subgroups: Subgroups::Keep, ..self.clone() };
        let model = of_all.fit_rows(select_rows(data, &rows).view(), job)?;
        let subgroups = Some(SubgroupModel::of_support(used));
        Ok(PcaModel { support: Some(used.clone()), subgroups, ..model })
    }
}
