//! The fit of a table with missing or bad cells.
//!
//! A rough model of the cells completes the table, in which the usual search finds the good rows.
//! The model is then learnt from those, and the components are the axes of their expected covariance.

use std::ops::Range;

use faer::{Mat, MatRef};
use ndarray::{Array1, ArrayView2};

use super::completed_table::CompletedTable;
use super::{RobustPca, finish};
use crate::axes::{Accuracy, Iteration, Moments, Second, are_few};
use crate::cells::{
    CellModel, CellRules, Expected, Learnt, MaskedTable, Options, Predictor, Rough, Start,
    acquitted, expected_moments, learn, refine,
};
use crate::control::Job;
use crate::error::Result;
use crate::fit::Components;
use crate::fit::automatic::{Unreduced, as_they_are};
use crate::math::linalg::{Axes, large_gram};
use crate::math::order::{indices_where, pick};
use crate::math::random::{Purpose, sample, stream};
use crate::math::spectrum::principal_axes;
use crate::math::spread::Spread;
use crate::math::vector::squared_row_norms;
use crate::memory::{Sizes, threads};
use crate::model::{PcaModel, ScaledFit};
use crate::select::groups::SubgroupModel;
use crate::select::majority::region::LONE;
use crate::select::majority::{self, Plan, Sample, Subgroups};
use crate::select::{Choice, Reduction};
use crate::table::{Span, Value, Weights, check_shape};

/// Rows that give the columns their first centres and scales.
const START_ROWS: usize = 8192;

/// Rows that are replicates of so many specimens count once for each. Fewer specimens are groups,
/// which the factors describe, and more are too many for the factors to use up.
const SPECIMENS: Range<usize> = 20..200;

/// The specimens for each row of the masked table, where that matters. The `start` has no factors.
fn independence<T: Value>(masked: &MaskedTable<'_, T>, start: &CellModel) -> f64 {
    let (n, p) = (masked.rows.len(), masked.columns());
    if p <= SPECIMENS.start || !(2 * SPECIMENS.start..=8 * SPECIMENS.end).contains(&n) {
        return 1.0;
    }
    let size = |i: usize, j: usize| (masked.cell(i, j) - start.center[j]) / start.noise[j];
    let bounded = |i, j| if size(i, j).is_nan() { 0.0 } else { size(i, j).clamp(-3.0, 3.0) };
    let found = majority::independence(Mat::from_fn(n, p, bounded).as_ref());
    let specimens = (found * n as f64) as usize;
    if SPECIMENS.contains(&specimens) && specimens < p { found } else { 1.0 }
}

impl RobustPca {
    /// What the model of the cells adds to [`Self::footprint`].
    pub(super) fn cells_footprint(&self, shape: (usize, usize)) -> f64 {
        let Sizes { column, row, square, .. } = Sizes::of(shape);
        let head = row * column.min(Plan::sample_rows(shape.1) as f64);
        let blocks = threads() as f64 * (1200.0 * row + (1 << 18) as f64 + 8.0 * square);
        let scaled = if self.standardize { (row * column).min(4.0 * head) } else { 0.0 };
        3.0 * head + scaled + (8.0 + row / 60.0) * column + blocks
    }

    fn start<'a, T: Value>(
        &self,
        data: ArrayView2<'a, T>,
        repairs: bool,
        job: &Job,
    ) -> Result<(Start, MaskedTable<'a, T>)> {
        let rows = sample(&mut stream(self.seed, Purpose::Sample, 2), data.nrows(), START_ROWS);
        let options = Options {
            standardize: self.standardize,
            repairs,
            least_columns: if let Components::Count(k) = self.n_components { k } else { 1 },
            detection_limits: self.detection_limit.for_columns(data.ncols())?,
        };
        let mut start = Start::of(data, &rows, options, job)?;
        let masked = MaskedTable::new(data, &start.model, &start.rules, self.seed);
        check_shape((masked.rows.len(), data.ncols()), 2)?;
        start.independence = independence(&masked, &start.model);
        Ok((start, masked))
    }

    /// The model of the cells for a complete table, of which these rows are good.
    pub(super) fn cells_of<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        support: &Array1<bool>,
        job: &Job,
    ) -> Result<(CellModel, CellRules)> {
        let (start, masked) = self.start(data, false, job)?;
        let members: Vec<bool> = masked.rows.iter().map(|&i| support[i]).collect();
        let learnt = learn(&masked, Learnt::new(&start), &start, &members, job)?;
        Ok(refine(&masked, learnt, &start, &members, job)?.for_new_rows())
    }

    /// With missing cells. Bad cells make their rows outliers.
    pub(super) fn fit_incomplete<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        job: &Job,
    ) -> Result<PcaModel> {
        let fit = IncompleteFit::start(self, data, false, job)?;
        let table = fit.completed(job)?;
        let Choice { used: mut members, mut subgroups } =
            table.choose(self.selector(), true, job)?;
        let scales = table.into_scales();
        let learnt = fit.learn(&mut members, &[], job)?;
        reconcile(&mut subgroups, &mut members, self.subgroups);
        fit.model(&learnt, members, subgroups, scales, None, job)
    }
}

/// The steps that [`RobustPca`] and [`CellwisePca`](crate::CellwisePca) share. Their rows are those
/// of the masked table, which has no empty ones.
pub struct IncompleteFit<'a, T> {
    parameters: &'a RobustPca,
    data: ArrayView2<'a, T>,
    pub masked: MaskedTable<'a, T>,
    pub start: Start,
    rough: Rough,
}

impl<'a, T: Value> IncompleteFit<'a, T> {
    /// Learns a rough model. With `repairs`, bad cells are set aside.
    pub fn start<'b: 'a>(
        parameters: &'a RobustPca,
        data: ArrayView2<'b, T>,
        repairs: bool,
        job: &Job,
    ) -> Result<Self> {
        let data = data.reborrow();
        let (mut start, masked) = parameters.start(data, repairs, job)?;
        let rough = Rough::of(&masked, &mut start, job)?;
        Ok(Self { parameters, data, masked, start, rough })
    }

    pub fn completed(&self, job: &Job) -> Result<CompletedTable<'_, 'a, T>> {
        CompletedTable::new(
            self.parameters,
            &self.masked,
            &self.rough.learnt,
            &self.start.levels,
            job,
        )
    }

    /// The model of the cells, from the `members` but for some `suspects`. Those, and the rows that
    /// were left out for the values that were drawn for them, become members if it acquits them.
    pub fn learn(&self, members: &mut [bool], suspects: &[usize], job: &Job) -> Result<Learnt> {
        let Self { masked, start, rough, .. } = self;
        let left_out = indices_where(members.len(), |place| !members[place]);
        suspects.iter().for_each(|&place| members[place] = false);
        let learnt = rough.for_members(&members[masked.places(0..masked.head)]);
        let learnt = learn(masked, learnt, start, members, job)?;
        let learnt = refine(masked, learnt, start, members, job)?;
        // They come back last, or the model would learn to believe their cells.
        let [repaired, excused] = [(suspects, false), (&left_out[..], true)]
            .map(|(places, excused)| acquitted(masked, &learnt, members, places, excused, job));
        [repaired?, excused?].concat().into_iter().for_each(|place| members[place] = true);
        Ok(learnt)
    }

    /// The model under these `weights`, of the rows that a fit without them has chosen. Here both are of
    /// all rows of the data.
    pub fn weighted(
        self,
        Choice { used, mut subgroups }: Choice,
        weights: &Weights,
        scales: Vec<f64>,
        job: &Job,
    ) -> Result<PcaModel> {
        let members = pick(&used, &self.masked.rows);
        subgroups.labels =
            subgroups.labels.map(|all| self.masked.rows.iter().map(|&i| all[i]).collect());
        let learnt = self.learn(&mut members.clone(), &[], job)?;
        self.model(&learnt, members, subgroups, scales, Some(weights), job)
    }

    /// The components are the axes of the `members`' expected covariance.
    pub fn model(
        self,
        learnt: &Learnt,
        members: Vec<bool>,
        mut subgroups: SubgroupModel,
        scales: Vec<f64>,
        weights: Option<&Weights>,
        job: &Job,
    ) -> Result<PcaModel> {
        let Self { parameters, data, masked, start, rough } = self;
        let components = parameters.n_components;
        job.begin("components", 0);
        let (cells, mut rules) = learnt.for_new_rows();
        if subgroups.groups.iter().any(|group| !group.used) {
            rules.with_subgroups = Some(rough.learnt.for_new_rows().0);
        }
        let predictor = Predictor::new(&cells, &rules, cells.cutoff());
        let head = masked.drawn(0..masked.head, &predictor, &start.levels, true, job)?;
        let (reduction, rows) =
            job.quietly(|job| Reduction::new(head.view(), &scales, components.count(), job))?;
        drop(head);
        // The search has said what there is to say of ties.
        let (plan, coordinates) = (
            Plan::new(rows.shape(), data.nrows(), None, parameters.subgroups),
            &reduction.coordinates,
        );
        let sample = &job.quietly(|job| majority::prepare(rows, plan, job))?;
        let used = pick(&masked.rows, &indices_where(members.len(), |place| members[place]));
        let by_place = weights.map(|all| pick(&all.as_of_plain_rows(&used), &masked.rows));
        let expected = expected_moments(
            &masked,
            learnt.predictor(),
            &learnt.counts,
            &members,
            by_place.as_deref(),
            &coordinates.placement,
            job,
        )?;
        let (count, center) = (expected.count, expected.mean.clone());
        let sampled = indices_where(sample.origins.len(), |i| members[sample.origins[i]]);
        let unreduced = |directions: MatRef<'_, f64>| reduction.unreduced(directions, job);
        let known = finish::count_without_repeats(sample, &sampled, components, &unreduced, job)?;
        let factors = cells.loadings.ncols();
        let (axes, total_variance) =
            Self::axes_of(expected, components, known, factors, sample, job)?;
        let (kept, count) =
            (axes.variances.len(), weights.map_or(count, |all| all.effective_count(&used)));
        let limits =
            finish::limits_of(sample, by_place.as_deref(), &sampled, kept, count, &reduction, job)?;
        parameters.warn_if_distant(&axes, job);
        let fit = ScaledFit { center, axes, total_variance, limits };
        let mut model = PcaModel::new(fit, coordinates, scales, parameters.whiten, job)?;
        let mut support = Array1::from_elem(data.nrows(), false);
        masked.rows.iter().zip(members).for_each(|(&i, member)| support[i] = member);
        let mut labels = Array1::from_elem(data.nrows(), LONE);
        masked
            .rows
            .iter()
            .zip(subgroups.labels.iter().flatten())
            .for_each(|(&i, &label)| labels[i] = label);
        subgroups.labels = Some(labels);
        (model.support, model.subgroups) = (Some(support), Some(subgroups));
        model.settle_constants(data);
        model.adopt_cells((cells, rules));
        model.study_cells(data, start.has_objects, job)?;
        if parameters.subgroups != Subgroups::Drop {
            model.study_populations(data, job)?;
        }
        model.study_support(data, job)
    }

    /// The components, and the total variance.
    fn axes_of(
        expected: Expected,
        components: Components,
        known: Option<usize>,
        factors: usize,
        sample: &Sample,
        job: &Job,
    ) -> Result<(Axes, f64)> {
        let Expected { count, mean, spread, unpredicted } = expected;
        let (p, free) = (mean.len(), (count - 1) as f64);
        let (wanted, noise) = (components.at_most(p, finish::CLEAN_ROWS)?, sample.noise);
        let choose = |axes: Axes, total: f64, unreduced: Unreduced<'_>| {
            let columns = sample.columns.len();
            let components = components.decided(&axes, (count, columns), known, unreduced)?;
            let kept = components.choose(&axes.variances, total, finish::CLEAN_ROWS)?;
            Ok((axes.truncated(kept), total))
        };
        let Some(unpredicted) = unpredicted.map(|all| all.iter().sum::<f64>()) else {
            let moments = Moments { count, mean, second: Second::Covariance(spread) };
            let total = moments.total_variance();
            let pca = moments.pca(wanted, noise, Accuracy::Exact, job)?;
            return choose(pca.axes, total, &as_they_are);
        };
        let total = squared_row_norms(spread.as_ref()).iter().sum::<f64>() / free + unpredicted;
        let choose = |mut axes: Axes, unreduced: Unreduced<'_>| {
            spread_noise(&mut axes.variances, unpredicted / free, factors, count - 1);
            choose(axes, total, unreduced)
        };
        if matches!(components, Components::Count(k) if are_few(k, (count, p)))
            && let Some(axes) =
                Iteration(&Spread::Rows(spread.as_ref())).few_axes(wanted, Accuracy::Exact, job)?
        {
            return choose(axes.above(noise), &as_they_are);
        }
        let (span, rows) = Span::reduce(spread, noise, job)?;
        let most = Components::All.at_most(rows.ncols(), finish::CLEAN_ROWS)?.min(count - 1);
        let axes = principal_axes(large_gram(rows.as_ref(), job)? / free, most, job)?;
        let (mut axes, total) = choose(axes.above(noise), &|axes| span.expand(axes, job))?;
        axes.directions = span.expand(axes.directions.as_ref(), job)?;
        Ok((axes, total))
    }
}

/// The model of the cells has had its say on single rows. That stands, unless the user's `setting`
/// is to leave their subgroup out.
pub fn reconcile(subgroups: &mut SubgroupModel, members: &mut [bool], setting: Subgroups) {
    let mut labels = subgroups.labels.take().unwrap_or_default();
    // A subgroup that has lost most of its rows since the search is still one, and is to be reported.
    for group in &mut subgroups.groups {
        let rows = indices_where(labels.len(), |i| labels[i] == group.label);
        group.used &= 2 * rows.iter().filter(|&&i| members[i]).count() >= rows.len();
    }
    for (label, is_member) in labels.iter_mut().zip(members) {
        let is_out = subgroups.groups.iter().any(|group| group.label == *label && !group.used);
        *is_member &= !(is_out && setting == Subgroups::Drop);
        *label = match (*is_member, is_out) {
            (true, true) => 0,
            (true, false) => (*label).max(0),
            (false, true) => *label,
            (false, false) => LONE,
        };
    }
    subgroups.set_labels(labels);
}

/// In complete wide rows, the noise spreads evenly over the `rank` axes that they span. Predictions
/// leave out an `amount` of it for each, and copy about as much more on to each of the `factors`.
fn spread_noise(variances: &mut [f64], amount: f64, factors: usize, rank: usize) {
    let (factors, mut least) = (factors.min(rank - 1), f64::MAX);
    let rest = amount * (rank + factors) as f64 / (rank - factors) as f64;
    for (index, variance) in variances.iter_mut().enumerate() {
        let moved = if index < factors {
            (*variance - amount).max(*variance / 2.0)
        } else {
            *variance + rest
        };
        least = least.min(moved);
        *variance = least;
    }
}
