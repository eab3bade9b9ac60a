//! [`RobustPca`]'s search for the clean majority and its subgroups, in a dense or sparse table.
//!
//! A large table of many columns is searched in its scores on a few robust axes. What those leave of
//! each row is judged apart, by its length.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, Axis, aview1};

use super::covariance::{TINY, Weighted};
use super::left_out::warn_of_many;
use crate::axes::Iteration;
use crate::control::{Job, blocks};
use crate::error::{Error, Result};
use crate::fit::RobustPca;
use crate::fit::robust::choice::Choice;
use crate::math::linalg::to_array;
use crate::math::order::{argsort_descending, evenly_spaced, indices_where, median, pick};
use crate::math::random::{Purpose, sample, stream};
use crate::model::subgroups::{SubgroupModel, largest_columns};
use crate::select::gross::Bulk;
use crate::select::majority::region::LONE;
use crate::select::majority::{Plan, Subgroups};
use crate::table::{Placement, Table, coinciding};

/// Up to so many columns are searched as they are.
const DIRECT_COLUMNS: usize = 128;
/// The axes that more are searched along.
const AXES: usize = 32;
/// The rows that give those, of a table that is sampled.
const AXIS_ROWS: usize = 2048;
/// Rows this many times as far out as most have no say in them, as their products could overflow.
const FAR: f64 = 1e6;
/// No row is an outlier for a residual within this many times the median's length.
const NEAR: f64 = 1.25;

/// Which rows `pca` uses, and their subgroups. A column of two values has no say if it `may_be_dummy`.
pub fn choose(
    pca: &RobustPca,
    table: &dyn Table,
    may_be_dummy: &dyn Fn(usize) -> bool,
    job: &Job,
) -> Result<Choice> {
    let (n, p) = table.dim();
    let sampled = sample(&mut stream(pca.seed, Purpose::Sample, 0), n, Plan::sample_rows(0));
    let is_filled = is_mostly_filled(table);
    let is_direct = p <= DIRECT_COLUMNS || n <= 4 * AXES || n * p <= TINY && is_filled;
    // Among zeros, the rows that have a cell in some column are a group of their own, and no outliers.
    let keeps = !is_filled && pca.subgroups == Subgroups::Auto;
    let pca = &pca.clone().subgroups(if keeps { Subgroups::Keep } else { pca.subgroups });
    job.begin("clean majority", 0);
    let (used, subgroups) = job.quietly(|job| match is_direct {
        true => among_columns(pca, table, &sampled, may_be_dummy, job),
        false => among_scores(pca, table, &sampled, job),
    })?;
    let kept = used.iter().filter(|&&is_used| is_used).count();
    if pca.warn_of_subgroups(&subgroups.groups, (kept, n), "", job) {
        warn_of_many(pca, (n - kept, n), job);
    }
    Ok((used, subgroups))
}

/// Where most cells are zero, the others would each be far out in their column.
fn is_mostly_filled(table: &dyn Table) -> bool {
    let rows = table.dense(&evenly_spaced(table.dim().0, 16));
    4 * rows.iter().filter(|&&value| value != 0.0).count() > rows.len()
}

/// The search of `n` rows, which `rows` gives in the columns to be searched.
fn search(
    pca: &RobustPca,
    (n, sampled): (usize, &[usize]),
    scales: impl Fn(ArrayView2<'_, f64>) -> Vec<f64>,
    rows: impl Fn(&[usize]) -> Result<Array2<f64>>,
    job: &Job,
) -> Result<Choice> {
    let first = rows(sampled)?;
    let parts: Vec<Range<usize>> = blocks(n, sampled.len()).collect();
    let part = |index: usize| Ok(rows(&Vec::from_iter(parts[index].clone()))?.into());
    pca.choose((first.view(), &scales(first.view())), (n, parts.len()), part, false, job)
}

fn among_columns(
    pca: &RobustPca,
    table: &dyn Table,
    sampled: &[usize],
    may_be_dummy: &dyn Fn(usize) -> bool,
    job: &Job,
) -> Result<Choice> {
    // The rarer value of a dummy is far out whatever the rest of its row is like.
    let scale = |(j, column): (usize, ndarray::ArrayView1<'_, f64>)| {
        let other = column.iter().find(|&&value| value != column[0]);
        let is_dummy =
            other.is_some_and(|other| column.iter().all(|v| [column[0], *other].contains(v)));
        if is_dummy && may_be_dummy(j) && sampled.len() >= 10 { f64::INFINITY } else { 1.0 }
    };
    let scales =
        |rows: ArrayView2<'_, f64>| rows.columns().into_iter().enumerate().map(scale).collect();
    let (used, mut subgroups) =
        search(pca, (table.dim().0, sampled), scales, |rows| Ok(table.dense(rows)), job)?;
    subgroups.multipliers.mapv_inplace(|multiplier| multiplier.max(f64::MIN_POSITIVE));
    Ok((used, subgroups))
}

fn among_scores(
    pca: &RobustPca,
    table: &dyn Table,
    sampled: &[usize],
    job: &Job,
) -> Result<Choice> {
    let n = table.dim().0;
    // The rows that give the axes lie nearer to them, so they are all the rows or a minority.
    let rows = if sampled.len() < n {
        pick(sampled, &evenly_spaced(sampled.len(), AXIS_ROWS))
    } else {
        sampled.to_vec()
    };
    let placement = Bulk::of(table, pca.seed, job)?.ok_or_else(coinciding)?.placement;
    let lengths = table.lengths((&rows, &placement), job)?;
    let near = indices_where(rows.len(), |i| lengths[i] < FAR);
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
    let of_rows = |rows: &[usize]| Ok(crate::table::select_rows(scores.view(), rows));
    let (mut used, mut subgroups) =
        search(pca, (n, sampled), |rows| vec![1.0; rows.ncols()], of_rows, job)?;
    let limit = leave_out_long(pca, &residuals, sampled, (&mut used, &mut subgroups), job)?;
    expand(&mut subgroups, table, (&placement, to_array(axes.as_ref())), limit, job)?;
    Ok((used, subgroups))
}

/// Also leaves out the rows whose residuals are too long, and returns the limit of those.
fn leave_out_long(
    pca: &RobustPca,
    residuals: &[f64],
    sampled: &[usize],
    (used, subgroups): (&mut [bool], &mut SubgroupModel),
    job: &Job,
) -> Result<f64> {
    let (n, mut labels) = (used.len(), subgroups.labels.take().unwrap_or_default());
    // A subgroup may be noisier than the main population.
    let typical = |label: i32| {
        let own =
            Vec::from_iter(sampled.iter().filter(|&&i| labels[i] == label).map(|&i| residuals[i]));
        if own.is_empty() { 0.0 } else { median(&own) }
    };
    let main = typical(0).max(1e-100);
    let typicals =
        Vec::from_iter((0..=subgroups.groups.len() as i32).map(|own| typical(own).max(main)));
    let ratios = Vec::from_iter(
        (0..n).map(|i| (residuals[i] / typicals[labels[i].max(0) as usize]).min(1e100)),
    );
    let own = aview1(&pick(&ratios, sampled)).insert_axis(Axis(1)).to_owned();
    let lone = pca.clone().subgroups(Subgroups::Auto);
    let limit = match lone.choose_in_whole((own.view(), &[1.0]), false, job) {
        Err(Error::ExactFit(_)) => FAR,
        found => {
            own.iter().zip(found?.0).filter(|(_, stays)| *stays).fold(NEAR, |a, (&b, _)| a.max(b))
        }
    };
    let least = Plan::new((n, 1), n, pca.max_outlier_fraction, pca.subgroups).least;
    let room = used.iter().filter(|&&is_used| is_used).count().saturating_sub(least);
    let long = indices_where(n, |i| used[i] && ratios[i] > limit);
    for at in argsort_descending(&pick(&ratios, &long)).into_iter().take(room) {
        (used[long[at]], labels[long[at]]) = (false, LONE);
    }
    subgroups.set_labels(labels);
    Ok(limit * main)
}

/// Takes `subgroups` of the scores on some axes to the table's columns, where a row also has a
/// residual of up to this `limit`.
fn expand(
    subgroups: &mut SubgroupModel,
    table: &dyn Table,
    (placement, axes): (&Placement, Array2<f64>),
    limit: f64,
    job: &Job,
) -> Result<()> {
    let SubgroupModel { labels: Some(labels), groups, regions, origin, multipliers } = subgroups
    else {
        return Ok(());
    };
    let Some(&unit) = multipliers.first() else { return Ok(()) };
    *origin = placement.restore(&axes.dot(origin).to_vec()).into();
    *multipliers = placement.multipliers.iter().map(|multiplier| unit * multiplier).collect();
    for region in regions {
        (region.direction, region.mean) = (axes.dot(&region.direction), axes.dot(&region.mean));
        region.axes = region.axes.dot(&axes.t());
        // The last limit is of the distance within the region's own axes.
        let outside = region.limits.iter_mut().rev().skip(1);
        outside.for_each(|own| *own = (*own + (unit * limit).powi(2)).min(f64::MAX));
    }
    let mean = |label: i32| {
        let rows = indices_where(labels.len(), |i| labels[i] == label);
        let own =
            if rows.is_empty() { placement.origin.clone() } else { table.mean(&rows, job)?.0 };
        Result::Ok(Array1::from(own))
    };
    let main = mean(0)?;
    for group in groups {
        group.shift = (mean(group.label)? - &main).clamp(f64::MIN, f64::MAX);
        group.columns = largest_columns(&group.shift.abs().to_vec());
    }
    Ok(())
}
