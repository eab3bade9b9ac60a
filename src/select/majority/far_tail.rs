//! Step 8: the tail goes on beyond its limits, if rows there show it.
//!
//! The limits of step 4 are drawn from the members' 90% point, and real tails reach further than that
//! says. They are widened last, as wider ones would have let subgroups into the search unseen.

use super::gap;
use super::limits::{self, Tail};
use super::plan::Plan;
use super::region::LONE;
use super::rule::Rule;
use super::subset::Subset;
use super::support::Support;
use crate::math::order::indices_where;
use crate::math::subset::gather_rows;

/// Limits for each further stretch of the tail. None reaches over a gap.
pub fn stretches(subset: &Subset<'_>) -> Vec<Vec<f64>> {
    let tails = limits::tails(subset);
    let gaps = gap::limits(subset, &tails);
    let of_stretch = |stretch: usize| {
        let power = stretch as f64 * Plan::STRETCH;
        let of_kind = |(&Tail { median, limit, .. }, gap): (&Tail, &f64)| {
            gap.min(limit * (limit / median).powf(power))
        };
        tails.iter().zip(&gaps).map(of_kind).collect()
    };
    (1..=Plan::STRETCHES).map(of_stretch).collect()
}

/// Takes in the `stretches` one after another, for as long as each holds enough lone outliers, and
/// no more than the one before it. A tail only ever thins out.
pub fn take_in(support: &mut Support, stretches: Vec<Vec<f64>>) {
    // A subgroup that reaches into the main population is held off by the main limits alone.
    if support.regions.iter().any(|region| !region.is_used && !region.has_regular_rows) {
        return;
    }
    let n = support.regular.len();
    let mut most = n;
    for limits in stretches {
        let limits = limits.iter().zip(&support.rule.limits).map(|(a, b)| a.max(*b)).collect();
        let (wider, refused) =
            (Rule { limits, ..support.rule.clone() }, indices_where(n, |i| !support.regular[i]));
        let mut excess = wider.excess(gather_rows(support.sample.rows.as_ref(), &refused).as_ref());
        excess
            .iter_mut()
            .zip(&refused)
            .for_each(|(excess, &i)| *excess = excess.max(support.of_cells[i]));
        let rows = || refused.iter().zip(&excess);
        let gained =
            rows().filter(|&(&i, &excess)| excess <= 1.0 && support.labels[i] == LONE).count();
        if !(Plan::least_in_stretch(n)..=most).contains(&gained) {
            return;
        }
        rows().for_each(|(&i, &excess)| {
            (support.excess[i], support.regular[i]) = (excess, excess <= 1.0)
        });
        support.rule = wider;
        most = gained;
        support.relabel();
    }
}
