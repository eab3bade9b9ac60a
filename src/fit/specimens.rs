//! Rows in working coordinates with their specimens, for fits that judge each row by models that
//! have seen neither it nor its replicates.

use faer::Mat;
use ndarray::ArrayView2;

use crate::axes::{Accuracy, Moments, SubsetPca};
use crate::control::Job;
use crate::error::{Error, Result};
use crate::limits::cross_validated::{Judged, cut_offs};
use crate::limits::{DistanceLaw, Tail, held_out};
use crate::math::linalg::to_array;
use crate::math::order::{indices_where, pick};
use crate::math::random::{Purpose, sample, stream};
use crate::math::subset::gather_rows;
use crate::model::{PcaModel, ScaledFit};
use crate::parallel;
use crate::select::groups::SubgroupModel;
use crate::select::majority::{Plan, Replicates, Subgroups, distances};
use crate::select::{Choice, Columns, Reduction, Selector};
use crate::table::{Value, coinciding};

/// The folds of a search, which needs the order of the distances more than their exact size.
const FOLDS: usize = 5;
/// The rows that a search starts from, if there are more.
pub(crate) const SAMPLE_ROWS: usize = 2048;

pub(crate) struct Specimens {
    pub reduction: Reduction,
    pub rows: Mat<f64>,
    scales: Vec<f64>,
    replicates: Replicates,
}

pub(crate) struct Majority {
    pub used: Vec<usize>,
    /// The rows of the subgroups that are left out.
    pub separate: Vec<usize>,
}

/// A PCA of some rows, and how far every row is from one that has not seen it.
pub(crate) struct HeldOut {
    pub pca: SubsetPca,
    /// The squared score distances, and the squared orthogonal ones.
    pub squares: [Vec<f64>; 2],
}

impl HeldOut {
    /// The distributions of the two distances among the `members`, of which so many are `independent`.
    pub fn laws(&self, members: &[usize], independent: usize) -> [DistanceLaw; 2] {
        self.squares.each_ref().map(|all| DistanceLaw::of_regular(pick(all, members), independent))
    }
}

/// Refuses labels that are not one for each of `n` rows.
pub(crate) fn check_length(what: &str, found: usize, n: usize) -> Result<()> {
    if found == n {
        return Ok(());
    }
    Err(Error::Shape(format!("there are {n} rows but {found} {what}")))
}

impl Specimens {
    /// Of `data / scales`. Rows with the same value in `groups` are one specimen; without those,
    /// replicates are known by how close they lie.
    pub fn new<T: Value>(
        data: ArrayView2<'_, T>,
        scales: Vec<f64>,
        groups: Option<&[usize]>,
        job: &Job,
    ) -> Result<Self> {
        let (reduction, rows) = Reduction::new(data, &scales, None, job)?;
        let replicates = match groups {
            Some(groups) => Replicates::of_groups(groups),
            None if data.nrows() > Plan::sample_rows(0) => Replicates::default(),
            None => Replicates::find(rows.values.as_ref(), job)?,
        };
        Ok(Self { reduction, rows: rows.values, scales, replicates })
    }

    /// With the rows in this `order`. They are of these `specimens`, in their present order.
    pub fn arranged(mut self, order: &[usize], specimens: &[usize]) -> Self {
        for j in 0..self.rows.ncols() {
            let column = self.rows.col_as_slice_mut(j);
            column.copy_from_slice(&pick(column, order));
        }
        let are_replicated = specimens.iter().max().is_some_and(|last| last + 1 < specimens.len());
        let replicates = are_replicated.then(|| Replicates::of_groups(&pick(specimens, order)));
        Self { replicates: replicates.unwrap_or_default(), ..self }
    }

    /// The specimen of each of these rows, numbered from 0.
    pub fn labels(&self, rows: &[usize]) -> Vec<usize> {
        self.replicates.specimens(rows)
    }

    /// How many specimens these rows are of.
    pub fn count(&self, rows: &[usize]) -> usize {
        self.replicates.count(rows)
    }

    /// A spread up to this is round-off.
    pub fn noise(&self) -> f64 {
        self.reduction.coordinates.noise + 1e-13 * (self.rows.ncols() as f64).sqrt()
    }

    /// What the selector makes of the `candidates`, or of a sample of many.
    pub fn majority(
        &self,
        candidates: &[usize],
        subgroups: Subgroups,
        seed: u64,
        job: &Job,
    ) -> Result<Majority> {
        let sampled = sample(&mut stream(seed, Purpose::Sample, 0), candidates.len(), SAMPLE_ROWS);
        let chosen = pick(candidates, &sampled);
        let rows = to_array(gather_rows(self.rows.as_ref(), &chosen).as_ref());
        let columns = Columns::Coordinates { step: 0.0 };
        let selector = Selector { cap: Some(0.5), subgroups, seed, columns };
        let scales = vec![1.0; rows.ncols()];
        match job.quietly(|job| selector.choose(&rows.view(), &scales, false, job)) {
            Err(Error::ExactFit(_)) => Ok(Majority { used: chosen, separate: Vec::new() }),
            found => {
                let Choice { used, subgroups: SubgroupModel { labels, .. } } = found?;
                let is_grouped = |i: usize| labels.as_ref().is_some_and(|all| all[i] > 0);
                let separate = indices_where(chosen.len(), |i| !used[i] && is_grouped(i));
                let used = indices_where(chosen.len(), |i| used[i]);
                Ok(Majority { used: pick(&chosen, &used), separate: pick(&chosen, &separate) })
            }
        }
    }

    /// Of the `members`, with up to `count` axes.
    pub fn pca(
        &self,
        members: &[usize],
        count: usize,
        accuracy: Accuracy,
        job: &Job,
    ) -> Result<SubsetPca> {
        let wanted = count.clamp(1, self.rows.ncols());
        let moments = Moments::of(self.rows.as_ref(), members, job)?;
        let SubsetPca { mean, axes } = moments.pca(wanted, self.noise(), accuracy, job)?;
        Ok(SubsetPca { mean, axes: axes.truncated(count) })
    }

    /// With up to `count` axes of the `members`, and always fewer than a fold of those spans, so
    /// that regular rows have an orthogonal distance.
    pub fn held_out(&self, members: &[usize], count: usize, job: &Job) -> Result<HeldOut> {
        let (labels, specimens) = (self.labels(members), self.count(members));
        let folds = if specimens < 3 { 0 } else { FOLDS.min(specimens) };
        let count = count.min((specimens - specimens.div_ceil(FOLDS)).saturating_sub(2));
        let (rows, folds) = (self.rows.as_ref(), held_out::folds(members, &labels, folds));
        let fit = |members: &[usize]| {
            let SubsetPca { mean, axes } = self.pca(members, count + 1, Accuracy::Near, job)?;
            let fewer = axes.variances.len().saturating_sub(1);
            Ok(SubsetPca { mean, axes: axes.truncated(fewer) })
        };
        let (pca, of_held) =
            parallel::join(|| fit(members), || held_out::distances(rows, &folds, job, fit));
        let pca = pca?;
        let mut squares = distances::score_and_orthogonal(rows, &pca, job)?;
        for (squares, of_held) in squares.iter_mut().zip(of_held?) {
            let held = folds.iter().flat_map(|fold| &fold.held);
            held.zip(of_held).for_each(|(&i, square)| squares[i] = square);
        }
        Ok(HeldOut { pca, squares })
    }

    /// The model that `fit` gives for the `judged` rows, with cut-offs from each one's distance to
    /// its fit for the others. The total variance is that of the `used` rows.
    pub fn model(
        &self,
        judged: &[usize],
        used: &[usize],
        job: &Job,
        fit: impl Fn(&[usize]) -> Result<SubsetPca> + Sync,
    ) -> Result<PcaModel> {
        let (pca, rows) = (fit(judged)?, self.rows.as_ref());
        let largest = *pca.axes.variances.first().ok_or_else(coinciding)?;
        let floor = 8.0 * self.noise();
        let clean =
            Judged { rows, members: judged, replicates: &self.replicates, floor, further: None };
        let mut limits = cut_offs(clean, &pca, judged.len(), job, fit)?;
        if limits.orthogonal.mean_square() <= (1e-20 * largest).max(floor * floor) {
            limits = limits.into_round_off();
        }
        let total_variance = Moments::of(rows, used, job)?.total_variance();
        let fit = ScaledFit { center: pca.mean, axes: pca.axes, total_variance, limits };
        let (fit, coordinates) = (fit.expanded(&self.reduction, job)?, &self.reduction.coordinates);
        let model =
            job.quietly(|job| PcaModel::new(fit, coordinates, self.scales.clone(), false, job))?;
        // A new value in a column that was constant counts by its size, like any other.
        let tail = Tail { degrees: Tail::degrees_for(self.count(judged), false), is_long: false };
        Ok(PcaModel { constant_columns: Some(Vec::new()), tail: Some(tail), ..model })
    }
}
