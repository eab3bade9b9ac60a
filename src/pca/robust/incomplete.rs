//! The fit of a table with missing or bad cells.
//!
//! A rough model of the cells completes the table, in which the usual search finds the good rows.
//! The model is then learnt from those, and the components are the axes of their expected covariance.

use faer::MatRef;
use ndarray::{Array1, Array2, ArrayView2, s};

use super::moments::{Moments, Second};
use super::reduced::Reduced;
use super::sample::Sample;
use super::{RobustPca, finish, large};
use crate::cells::{
    CellModel, Expected, Sheet, Start, acquitted, check_observed, expected_moments, learn, refine,
};
use crate::control::Job;
use crate::data::{Span, Value, check_shape};
use crate::error::{Result, WarningKind};
use crate::math::leading::{ITERATE_FROM, Iteration, are_few};
use crate::math::linalg::{Axes, large_gram, principal_axes};
use crate::math::order::indices_where;
use crate::math::random::{Purpose, sample, stream};
use crate::math::spread::Spread;
use crate::math::vector::squared_row_norms;
use crate::memory::{Sizes, reserve, threads};
use crate::message::{Message, message};
use crate::pca::automatic::{Unreduced, as_they_are};
use crate::pca::model::PlacedFit;
use crate::pca::{Components, PcaModel};
use crate::scale::feature_scales;

/// Rows that give the columns their first centres and scales.
const START_ROWS: usize = 8192;
/// Repairs can hide a cluster of bad rows that is seen in few columns. It is looked for if a column
/// has this share of its cells set aside, and at least so many.
const LOPSIDED: (f64, usize) = (0.03, 4);
/// The search needs the rows with no such cell to be a majority.
const MOST_REPAIRED: f64 = 0.45;

impl RobustPca {
    fn start<'a, T: Value>(
        &self,
        data: ArrayView2<'a, T>,
        repairs: bool,
        job: &Job,
    ) -> Result<(Start, Sheet<'a, T>)> {
        let Sizes { table, column, row, square, .. } = Sizes::of(data.dim());
        let head = row * column.min(large::sample_rows(data.ncols()) as f64);
        let pages = threads() as f64 * (1200.0 * row + (1 << 18) as f64 + 8.0 * square);
        reserve(1.3 * table + 4.0 * head + 8.0 * column + pages)?;
        check_observed(data, job)?;
        let rows = sample(&mut stream(self.seed, Purpose::Sample, 2), data.nrows(), START_ROWS);
        let start = Start::of(data, &rows, (self.standardize, repairs), job)?;
        let sheet = Sheet::new(data, &start.model, self.seed);
        check_shape((sheet.rows.len(), data.ncols()), 2)?;
        Ok((start, sheet))
    }

    /// The model of the cells for a complete table, of which these rows are good.
    pub(super) fn cells_of<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        support: &Array1<bool>,
        job: &Job,
    ) -> Result<CellModel> {
        let (Start { model: first, .. }, sheet) = self.start(data, false, job)?;
        let members: Vec<bool> = sheet.rows.iter().map(|&i| support[i]).collect();
        let learnt = learn(&sheet, (&first, &first), Some(&members), job)?;
        Ok(refine(&sheet, (learnt, &first), &members, job)?.for_new_rows())
    }

    /// With `repairs`, bad cells are set aside; without, they make their rows outliers.
    pub(crate) fn fit_incomplete<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        repairs: bool,
        job: &Job,
    ) -> Result<PcaModel> {
        let (Start { model: first, levels }, sheet) = self.start(data, repairs, job)?;
        let rough = learn(&sheet, (&first, &first), None, job)?.model;
        let mut table = sheet.drawn((&rough, &levels), false, job)?;
        self.reserve_search(table.dim())?;
        let scales = feature_scales(table.view(), self.standardize, job)?;
        if table.ncols() < ITERATE_FROM {
            sheet.blur(&mut table, (&rough, &levels), job)?;
        }
        let mut members = self.support_of(table.view(), &scales, !repairs, job)?;
        // A row may have been left out for the values that were drawn for it.
        let left_out = indices_where(members.len(), |place| !members[place]);
        let suspects = self.suspects(&sheet, table, &members, &scales, job)?;
        suspects.iter().for_each(|&place| members[place] = false);
        let learnt = learn(&sheet, (&rough, &first), Some(&members), job)?;
        let learnt = refine(&sheet, (learnt, &first), &members, job)?;
        // They come back last, or the model would learn to believe their cells.
        let [repaired, excused] = [(&suspects, false), (&left_out, true)]
            .map(|(places, excused)| acquitted(&sheet, &learnt, (&members, places), excused, job));
        [repaired?, excused?].concat().into_iter().for_each(|place| members[place] = true);

        job.begin("components", 0);
        let cells = learnt.for_new_rows();
        let head = sheet.drawn((&cells, &levels), true, job)?;
        // The search has said what there is to say of ties.
        let reduced =
            job.quietly(|job| Reduced::new(head.view(), &scales, self.n_components, job))?;
        drop(head);
        let Reduced { coordinates, sample, .. } = &reduced;
        let expected = expected_moments(&sheet, &learnt, &members, &coordinates.placement, job)?;
        let (count, center) = (expected.count, expected.mean.clone());
        let sampled = indices_where(sample.origins.len(), |i| members[sample.origins[i]]);
        let unreduced = |directions: MatRef<'_, f64>| reduced.unreduced(directions, job);
        let known =
            finish::count_without_repeats(sample, &sampled, self.n_components, &unreduced, job)?;
        let wanted = (self.n_components, known, cells.loadings.ncols());
        let (axes, total_variance) = Self::axes_of(expected, wanted, sample, job)?;
        let calibration =
            finish::calibration_of(sample, &sampled, axes.variances.len(), count, job)?;
        if repairs {
            warn_if_many(count, members.len(), job);
            warn_of_columns(&sheet, &members, job);
        }
        self.warn_if_distant(&axes, job);
        let fit = PlacedFit { center, axes, total_variance, calibration };
        let mut model = PcaModel::new(fit, coordinates, scales, self.whiten, job)?;
        let mut support = Array1::from_elem(data.nrows(), false);
        sheet.rows.iter().zip(members).for_each(|(&i, member)| support[i] = member);
        model.support = Some(support);
        model.settle_constants(data);
        model.adopt_cells(cells);
        model.study_support(data, job)
    }

    /// The `members` that are outliers among the others once their cells are put back into `table`.
    fn suspects<T: Value>(
        &self,
        sheet: &Sheet<'_, T>,
        mut table: Array2<f64>,
        members: &[bool],
        scales: &[f64],
        job: &Job,
    ) -> Result<Vec<usize>> {
        let (mut by_column, mut is_repaired) = (vec![0; table.ncols()], vec![false; members.len()]);
        sheet.for_each_aside(|place, j| {
            if members[place] {
                (by_column[j], is_repaired[place]) = (by_column[j] + 1, true);
            }
        });
        let places = indices_where(members.len(), |place| members[place]);
        let (count, repaired) = (places.len() as f64, is_repaired.iter().filter(|&&r| r).count());
        let least = LOPSIDED.1.max((LOPSIDED.0 * count) as usize);
        if by_column.iter().all(|&cells| cells < least) || repaired as f64 > MOST_REPAIRED * count {
            return Ok(Vec::new());
        }
        sheet.for_each_aside(|place, j| {
            if members[place] {
                table[(place, j)] = sheet.cell(place, j);
            }
        });
        let (p, cells) = (table.ncols(), table.as_slice_mut().expect("a new array is contiguous"));
        for (to, &from) in places.iter().enumerate() {
            cells.copy_within(from * p..(from + 1) * p, to * p);
        }
        let rows = table.slice(s![..places.len(), ..]);
        let stays = job.quietly(|job| self.support_of(rows, scales, false, job))?;
        Ok(places.into_iter().zip(stays).filter(|(_, stays)| !stays).map(|(at, _)| at).collect())
    }

    /// The components, and the total variance.
    fn axes_of(
        expected: Expected,
        (components, known, factors): (Components, Option<usize>, usize),
        sample: &Sample,
        job: &Job,
    ) -> Result<(Axes, f64)> {
        let Expected { count, mean, spread, unpredicted } = expected;
        let (p, free) = (mean.len(), (count - 1) as f64);
        let (wanted, noise) = (components.at_most(p, finish::CLEAN_ROWS)?, sample.noise);
        let choose = |axes: Axes, total: f64, unreduced: Unreduced<'_>| {
            let columns = sample.columns.len();
            let components = components.decided((&axes, (count, columns)), known, unreduced)?;
            let kept = components.choose(&axes.variances, total, finish::CLEAN_ROWS)?;
            Ok((axes.truncated(kept), total))
        };
        let Some(unpredicted) = unpredicted else {
            let moments = Moments { count, mean, second: Second::Covariance(spread) };
            let total = moments.total_variance();
            let outline = moments.outline(wanted, noise, job, |all| all.exact_axes(wanted, job))?;
            return choose(outline.axes, total, &as_they_are);
        };
        let total = squared_row_norms(spread.as_ref()).iter().sum::<f64>() / free + unpredicted;
        let choose = |mut axes: Axes, unreduced: Unreduced<'_>| {
            spread_noise(&mut axes.variances, unpredicted / free, factors, count - 1);
            choose(axes, total, unreduced)
        };
        if matches!(components, Components::Count(k) if are_few(k, (count, p)))
            && let Some(axes) = Iteration(&Spread::Rows(spread.as_ref())).exact_axes(wanted, job)?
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

fn warn_of_columns<T: Value>(sheet: &Sheet<'_, T>, members: &[bool], job: &Job) {
    /// Fewer can be chance.
    const LEAST_CELLS: usize = 10;
    let (mut aside, rows) = (vec![0; sheet.columns()], members.iter().filter(|&&m| m).count());
    sheet.for_each_aside(|place, j| aside[j] += usize::from(members[place]));
    let columns = indices_where(aside.len(), |j| aside[j] >= LEAST_CELLS && 3 * aside[j] > rows);
    if !columns.is_empty() {
        let advice = "; they may be a second population or a long tail rather than errors. \
                      Skewed columns can be fitted after taking logarithms";
        let what = "over a third of the cells were set aside as bad in ";
        job.warn(WarningKind::Majority, message![what, Message::columns(&columns), advice]);
    }
}

fn warn_if_many(kept: usize, total: usize, job: &Job) {
    let left_out = total - kept;
    if 4 * left_out > total {
        let message = format!(
            "{left_out} of {total} rows ({:.0}%) were left out as outliers, even with their bad \
             cells set aside; they may be a second population rather than errors. Known groups \
             can be fitted one by one, and skewed columns after taking logarithms",
            100.0 * left_out as f64 / total as f64
        );
        job.warn(WarningKind::Majority, message);
    }
}
