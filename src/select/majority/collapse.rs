//! Step 5: a check that the subset has not collapsed on to a part of the population.
//!
//! It has if its limits refuse many rows that are neither behind a gap nor far in plain distance.
//! Those rows are then all taken in.

use super::gap;
use super::growth::Grown;
use super::limits::{self, Tail, excess, within};
use super::plan::Plan;
use super::rule::Rule;
use super::subset::Subset;
use crate::control::Job;
use crate::math::order::{indices_where, median, pick};

/// The rule of the `grown` subset, with the outer limits if it has collapsed; and each row's excess.
pub fn check(grown: Grown<'_>, job: &Job) -> (Rule, Vec<f64>) {
    let Grown { subset, mut limits, accepted } = grown;
    let plan = subset.sample.plan;
    let is_too_few =
        |of: usize| ((accepted.len() + Plan::FEW_ROWS) as f64) < (1.0 - plan.allowance) * of as f64;
    if is_too_few(subset.distances.nrows()) {
        let outer = outer_limits(&subset);
        if is_too_few(within(&excess(&subset.distances, &outer), plan.least).len()) {
            limits = outer;
            subset.sample.has_ties.then(|| warn_if_flat(&subset, job));
        }
    }
    let excess = excess(&subset.distances, &limits);
    (Rule { pca: subset.pca, limits }, excess)
}

/// Limits that refuse only rows that are far in plain distance or lie behind a gap.
fn outer_limits(subset: &Subset<'_>) -> Vec<f64> {
    let tails = limits::tails(subset);
    let mut limits = gap::limits(subset, &tails);
    // Ties put rows on a plane by nature. Without them, leaving a plane is the widest of gaps.
    for (limit, tail) in limits.iter_mut().zip(&tails) {
        if tail.median <= subset.floor && !subset.sample.has_ties {
            *limit = tail.limit;
        }
    }
    limits[0] = limits[0].min(plain_limit(subset, &limits));
    limits
}

/// How far the plain distances reach, of the rows within the `limits`. From those that are near,
/// the limit moves out for as long as the tail of the rows within it reaches further.
fn plain_limit(subset: &Subset<'_>, limits: &[f64]) -> f64 {
    let (plain, excess) = (subset.distances.col_as_slice(0), excess(&subset.distances, limits));
    let squares = pick(plain, &indices_where(excess.len(), |i| excess[i] <= 1.0));
    let mut limit = (Plan::NEAR * Plan::NEAR * median(plain)).max(subset.floor);
    loop {
        let within = Vec::from_iter(squares.iter().copied().filter(|&square| square <= limit));
        if within.is_empty() {
            return limit;
        }
        match Tail::of(within, Plan::PLAIN_REACH, subset.floor).limit {
            reach if reach > limit => limit = reach,
            _ => return limit,
        }
    }
}

/// Warns if the members lie in a subspace that other rows leave by far more than round-off.
fn warn_if_flat(subset: &Subset<'_>, job: &Job) {
    let residuals = subset.distances.col_as_slice(subset.distances.ncols() - 2);
    if median(&pick(residuals, &subset.members)) <= subset.floor
        && residuals.iter().any(|&square| square > 1e4 * subset.floor)
    {
        job.warn_of_ties(
            "exact fit: over half of the rows lie in a subspace because of tied values; the rows \
             near it are kept. If they are errors, set max_outlier_fraction high enough to \
             leave them out",
        );
    }
}
