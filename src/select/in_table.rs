//! The selector's choice of rows in a dense or sparse table that is known by its products.
//!
//! Most are searched in their columns. One of mostly zeros, whose sample is too large to be made dense,
//! is searched in its scores on a few robust axes. What those leave of each row is judged by its length.

use ndarray::{Array1, Array2, Axis, aview1};

use super::gross::Bulk;
use super::groups::Choice;
use super::groups::{SubgroupModel, largest_columns};
use super::majority::region::LONE;
use super::majority::{Plan, Subgroups};
use super::options::{Columns, Selector};
use crate::axes::{COPIED_CELLS, Iteration, Weighted};
use crate::control::Job;
use crate::error::{Error, Result};
use crate::math::linalg::to_array;
use crate::math::order::{argsort_descending, evenly_spaced, indices_where, median, pick};
use crate::table::{Placement, Table, coinciding};

/// The axes that are searched along.
const AXES: usize = 32;
/// The rows that give those, of a table that is sampled.
const AXIS_ROWS: usize = 2048;
/// Rows this many times as far out as most have no say in them, as their products could overflow.
const OVERFLOWING: f64 = 1e6;
/// No row is an outlier for a residual within this many times the median's length.
const NEAR: f64 = 1.25;

impl Selector {
    /// The values that [`Self::choose_in_table`] takes in memory.
    pub fn footprint_in_table(table: &dyn Table) -> f64 {
        let (n, p) = table.dim();
        match is_direct(table) {
            true => Self::footprint((n, p)) + (n.min(Plan::sample_rows(p)) * p) as f64,
            false => Self::footprint((n, AXES)) + 2.0 * table.footprint(AXES, 0),
        }
    }

    /// [`Self::choose`] for a `table`. A column of two values has no say if it `may_be_dummy`.
    pub fn choose_in_table(
        self,
        table: &dyn Table,
        may_be_dummy: &dyn Fn(usize) -> bool,
        job: &Job,
    ) -> Result<Choice> {
        let n = table.dim().0;
        job.begin("clean majority", 0);
        let mut choice = job.quietly(|job| match is_direct(table) {
            true => among_columns(self, table, may_be_dummy, job),
            false => among_scores(self, table, job),
        })?;
        measure_shifts(&mut choice.subgroups, table, job)?;
        self.warn(&choice.subgroups.groups, choice.kept(), n, "", || Self::REMEDIES.into(), job);
        Ok(choice)
    }
}

/// Whether it is searched in its columns. A sample of a table that is mostly filled is not much larger
/// for being dense.
fn is_direct(table: &dyn Table) -> bool {
    let (n, p) = (table.dim().0, table.full_width());
    let sampled = n.min(Plan::sample_rows(p)) * p;
    sampled <= COPIED_CELLS || n <= 4 * AXES || 4.0 * filled_cells(table) > p as f64
}

/// How many cells of a typical row are not zero.
fn filled_cells(table: &dyn Table) -> f64 {
    let of_row =
        |&i: &usize| table.dense(&[i]).iter().filter(|&&value| value != 0.0).count() as f64;
    median(&Vec::from_iter(evenly_spaced(table.dim().0, 31).iter().map(of_row))).max(1.0)
}

fn among_columns(
    selector: Selector,
    table: &dyn Table,
    may_be_dummy: &dyn Fn(usize) -> bool,
    job: &Job,
) -> Result<Choice> {
    // The rarer value of a dummy is far out whatever the rest of its row is like.
    let scale = |(j, column): (usize, ndarray::ArrayView1<'_, f64>)| {
        let other = column.iter().find(|&&value| value != column[0]);
        let is_dummy =
            other.is_some_and(|other| column.iter().all(|v| [column[0], *other].contains(v)));
        if is_dummy && may_be_dummy(j) && column.len() >= 10 { f64::INFINITY } else { 1.0 }
    };
    let sample = table.dense(&selector.sample_indices(table.dim()));
    let scales = Vec::from_iter(sample.columns().into_iter().enumerate().map(scale));
    drop(sample);
    let mut choice = selector.choose(&table, &scales, false, job)?;
    choice.subgroups.multipliers.mapv_inplace(|multiplier| multiplier.max(f64::MIN_POSITIVE));
    Ok(choice)
}

fn among_scores(selector: Selector, table: &dyn Table, job: &Job) -> Result<Choice> {
    let (n, p) = table.dim();
    let sampled = &selector.sample_indices((n, AXES));
    // The rows that give the axes lie nearer to them, so they are all the rows or a minority.
    let rows = if sampled.len() < n {
        pick(sampled, &evenly_spaced(sampled.len(), AXIS_ROWS))
    } else {
        sampled.to_vec()
    };
    let placement =
        Bulk::of(table, &vec![1.0; p], selector.seed, job)?.ok_or_else(coinciding)?.placement;
    let lengths = table.lengths((&rows, &placement), job)?;
    let near = indices_where(rows.len(), |i| lengths[i] < OVERFLOWING);
    // No outlier has more say than a typical row.
    let factors = near.iter().map(|&i| 1.0 / lengths[i].max(1.0)).collect();
    let drawn_in = Weighted { table, rows: (&pick(&rows, &near), &placement), factors };
    let iteration = Iteration(&drawn_in);
    let axes = iteration.rough_axes(iteration.start(0..near.len(), AXES, job)?, 1, job)?;
    let axes = axes.clone().above(1e-3 * axes.variances[0].sqrt()).directions;

    let (mut scores, squares) =
        table.scores((&Vec::from_iter(0..n), &placement), axes.as_ref(), job)?;
    scores.mapv_inplace(|score| if score.abs() < 1e100 { score } else { 1e100 });
    let residual = |(square, row): (&f64, ndarray::ArrayView1<'_, f64>)| match square.is_finite() {
        true => (square - row.dot(&row)).max(1e-4 * square).sqrt(),
        false => f64::MAX,
    };
    let residuals = Vec::from_iter(squares.iter().zip(scores.rows()).map(residual));
    // Among zeros, the rows that have a cell in some column would be a group of their own.
    let step = median(&lengths) / filled_cells(table).sqrt();
    let in_scores = Selector { columns: Columns::Coordinates { step }, ..selector };
    let mut choice = in_scores.choose(&scores.view(), &vec![1.0; scores.ncols()], false, job)?;
    let limits = leave_out_long(selector, &residuals, sampled, &mut choice, job)?;
    expand(&mut choice.subgroups, &placement, to_array(axes.as_ref()), &limits);
    Ok(choice)
}

/// Also leaves out the rows whose residuals are too long, and returns the limit of those for each label
/// from 0 on.
fn leave_out_long(
    selector: Selector,
    residuals: &[f64],
    sampled: &[usize],
    Choice { used, subgroups }: &mut Choice,
    job: &Job,
) -> Result<Vec<f64>> {
    let (n, mut labels) = (used.len(), subgroups.labels.take().unwrap_or_default());
    // A subgroup may be noisier than the main population.
    let typicals_of = |labels: &Array1<i32>, groups: usize| {
        let typical = |label: i32| {
            let of_label = sampled.iter().filter(|&&i| labels[i] == label).map(|&i| residuals[i]);
            let of_label = Vec::from_iter(of_label);
            if of_label.is_empty() { 0.0 } else { median(&of_label) }
        };
        let main = typical(0).max(1e-100);
        Vec::from_iter((0..=groups as i32).map(|label| typical(label).max(main)))
    };
    let typicals = typicals_of(&labels, subgroups.groups.len());
    let ratios = Vec::from_iter(
        (0..n).map(|i| (residuals[i] / typicals[labels[i].max(0) as usize]).min(1e100)),
    );
    let sampled_ratios = aview1(&pick(&ratios, sampled)).insert_axis(Axis(1)).to_owned();
    let lone = Selector { subgroups: Subgroups::Auto, ..selector };
    let limit = match lone.choose(&sampled_ratios.view(), &[1.0], false, job) {
        Err(Error::ExactFit(_)) => OVERFLOWING,
        found => sampled_ratios
            .iter()
            .zip(found?.used)
            .filter(|(_, stays)| *stays)
            .fold(NEAR, |a, (&b, _)| a.max(b)),
    };
    let least = Plan::least_kept(n, selector.cap);
    let room = used.iter().filter(|&&is_used| is_used).count().saturating_sub(least);
    let long = indices_where(n, |i| used[i] && ratios[i] > limit);
    for at in argsort_descending(&pick(&ratios, &long)).into_iter().take(room) {
        (used[long[at]], labels[long[at]]) = (false, LONE);
    }
    subgroups.set_labels(labels);
    let typicals = typicals_of(
        subgroups.labels.as_ref().expect("they have just been set"),
        subgroups.groups.len(),
    );
    Ok(typicals.iter().map(|typical| limit * typical).collect())
}

/// Takes `subgroups` of the scores on some axes to the table's columns, where a row also has a
/// residual of up to its label's entry in these `limits`.
fn expand(subgroups: &mut SubgroupModel, placement: &Placement, axes: Array2<f64>, limits: &[f64]) {
    let SubgroupModel { regions, origin, multipliers, .. } = subgroups;
    let Some(&unit) = multipliers.first() else { return };
    *origin = placement.restore(&axes.dot(origin).to_vec()).into();
    *multipliers = placement.multipliers.iter().map(|multiplier| unit * multiplier).collect();
    for region in regions {
        (region.direction, region.mean) = (axes.dot(&region.direction), axes.dot(&region.mean));
        region.axes = region.axes.dot(&axes.t());
        // The last limit is of the distance within the region's own axes.
        let limit = limits[region.label.max(0) as usize];
        let outside = region.limits.iter_mut().rev().skip(1);
        outside.for_each(|square| *square = (*square + (unit * limit).powi(2)).min(f64::MAX));
    }
}

/// Gives each subgroup the shift of all its rows, in the table's columns.
fn measure_shifts(subgroups: &mut SubgroupModel, table: &dyn Table, job: &Job) -> Result<()> {
    let (Some(labels), false) = (&subgroups.labels, subgroups.groups.is_empty()) else {
        return Ok(());
    };
    let mean = |label: i32| {
        let rows = indices_where(labels.len(), |i| labels[i] == label);
        let found = (!rows.is_empty()).then(|| table.mean(&rows, job)).transpose()?;
        Result::Ok(found.map(|(mean, _)| Array1::from(mean)))
    };
    let main = mean(0)?;
    for group in &mut subgroups.groups {
        group.shift = match (mean(group.label)?, &main) {
            (Some(mean), Some(main)) => (mean - main).clamp(f64::MIN, f64::MAX),
            _ => Array1::zeros(table.dim().1),
        };
        group.columns = largest_columns(&group.shift.abs().to_vec());
    }
    Ok(())
}
