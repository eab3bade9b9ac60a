//! The PCA of the chosen rows of a dense or sparse table, and its limits.

use super::{cut_offs, left_out};
use crate::axes::{CHEAP_CELLS, Decomposition, Request, padded_to};
use crate::control::Job;
use crate::error::Result;
use crate::fit::Components;
use crate::limits::remembered_rows;
use crate::math::order::{evenly_spaced, indices_where, pick};
use crate::model::{PcaModel, ScaledFit, Standing};
use crate::select::Choice;
use crate::select::majority::Plan;
use crate::table::{Coordinates, Table, Weights};

#[derive(Clone, Copy)]
pub struct Manner<'a> {
    pub components: Components,
    /// Whether it gives components beyond the rank, and counts a fraction as scikit-learn does.
    pub is_lenient: bool,
    pub is_exact: bool,
    /// Whether the rows that were left out are all gross errors.
    pub are_gross: bool,
    pub weights: Option<&'a Weights>,
    /// What the columns are divided by, if they are standardised.
    pub scales: Option<&'a [f64]>,
}

/// The values that [`decompose`] takes in memory.
pub fn decomposition_footprint(table: &dyn Table, components: Components) -> f64 {
    let (n, p) = table.dim();
    let count = components.count().unwrap_or(n.min(p));
    let of_limits = cut_offs::footprint(table.dim(), count) + 6.0 * count as f64 * p as f64;
    Request::footprint(table, components.count()).max(of_limits) + 6.0 * n as f64
}

/// The PCA of the chosen rows, and the share of the variance that the others have taken with them.
pub fn decompose(
    table: &dyn Table,
    Choice { used, subgroups }: Choice,
    manner: Manner<'_>,
    job: &Job,
) -> Result<(PcaModel, f64)> {
    let (n, p) = table.dim();
    let members = indices_where(n, |i| used[i]);
    let weights = manner.weights.map(|all| pick(&all.as_of_plain_rows(&members), &members));
    let worth = manner.weights.map_or(members.len(), |all| all.effective_count(&members));
    let wanted = |variances: &[f64], total: f64| match manner.components {
        Components::Count(count) => count,
        Components::Fraction(share) => {
            let shares = variances.iter().scan(0.0, |sum, variance| {
                *sum += variance / total;
                Some(*sum)
            });
            (1 + shares.take_while(|&sum| sum <= share).count()).min(n.min(p))
        }
        _ => n.min(p),
    };
    let Manner { scales, is_exact, .. } = manner;
    let (weights, count) = (weights.as_deref(), manner.components.count());
    let request = Request { members: &members, weights, scales, count, wanted: &wanted, is_exact };
    let mut fit = request.run(table, job)?;
    let double = table.in_double().filter(|_| !request.is_met_in_single(&fit));
    let table = double.as_deref().unwrap_or(table);
    if double.is_some() {
        fit = request.run(table, job)?;
    }
    fit.axes = fit.axes.truncated(members.len() - 1);
    let kept = match manner.is_lenient {
        true => wanted(&fit.axes.variances, fit.total),
        false => {
            let decided = manner.components.decided(
                &fit.axes,
                (worth, p),
                None,
                &crate::fit::automatic::as_they_are,
            )?;
            decided.choose(&fit.axes.variances, fit.total, "the rows that are not outliers")?
        }
    };
    let limits = cut_offs::limits(table, &fit, kept, worth, job)?;
    let Decomposition { rows, axes, total } = fit;
    let (axes, unit, placement) = (padded_to(axes, kept, job)?, rows.unit, rows.placement);
    let scales = scales.map_or_else(|| vec![1.0; p], <[f64]>::to_vec);
    let others = indices_where(n, |i| !used[i]);
    let share = left_out::variance_share(
        table,
        &others,
        &placement,
        total * (members.len() - 1) as f64,
        job,
    )?;
    let total_variance = total.max(f64::MIN_POSITIVE);
    let found = ScaledFit { center: vec![0.0; p], axes, total_variance, limits };
    let coordinates = Coordinates { placement, unit, noise: 0.0 };
    let mut model = PcaModel::new(found, &coordinates, scales, false, job)?;
    // A last look at a large table needs few rows, and at a wide one can afford no more.
    let is_small = n * p <= CHEAP_CELLS && n <= Plan::sample_rows(0);
    let some = if is_small { Vec::from_iter(0..n) } else { remembered_rows(n) };
    let some = pick(
        &some,
        &evenly_spaced(
            some.len(),
            (CHEAP_CELLS / p).max(16).min(cut_offs::affordable_rows((n, p), kept)),
        ),
    );
    let label = |&i: &usize| match &subgroups.labels {
        Some(labels) if !manner.are_gross => labels[i],
        _ => 1,
    };
    let standings = Standing::of_rows(&pick(&used, &some), &Vec::from_iter(some.iter().map(label)));
    let seen = table.dense(&some);
    model.settle_constants(seen.view());
    model.study_rows(seen.view(), n, Some(&standings), false, job)?;
    Ok((PcaModel { support: Some(used.into()), subgroups: Some(subgroups), ..model }, share))
}
