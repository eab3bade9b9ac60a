//! The test that tells a group of outliers from a tail: a tail only ever thins out, so a nearly
//! empty stretch with a crowd behind it is a border.

use super::limits::{Tail, of_core};
use super::plan::{Evidence, Plan};
use super::speed::BLOCK;
use super::subset::Subset;
use crate::math::order::{indices_where, select, sort};
use crate::parallel::{self, Share};

/// For each kind of distance, where the first gap lies that has the plan's least rows before it;
/// infinity if there is none.
pub fn limits(subset: &Subset<'_>, tails: &[Tail]) -> Vec<f64> {
    let has_length = |tail: Tail| subset.floor < tail.median && tail.median < tail.limit;
    let kinds = indices_where(tails.len(), |kind| has_length(tails[kind]));
    let mut limits = vec![f64::INFINITY; tails.len()];
    let plan = &subset.sample.plan;
    let is_lumpy = !plan.expects_many_errors() && tails.iter().any(|tail| tail.is_long);
    let rows_in_gap = if is_lumpy { Plan::ROWS_IN_GAP } else { 0 };
    if let Some(gap) = first_gap(positions(subset, tails, &kinds), rows_in_gap, plan) {
        let normal = of_core(subset);
        for kind in kinds {
            let Tail { median, limit, .. } = tails[kind];
            // In a small sample, a normal tail can have gaps by chance.
            limits[kind] = normal[kind].max(median * (limit / median).powf(gap));
        }
    }
    limits
}

/// Where each row stands, on a logarithmic scale with the members' median at 0 and the end of their
/// tail at 1. Its worst kind of distance decides, so a gap has to be empty in all of them.
fn positions(subset: &Subset<'_>, tails: &[Tail], kinds: &[usize]) -> Vec<f64> {
    let mut positions = vec![0.0; subset.distances.nrows()];
    let locate = |block: usize, positions: &mut [f64]| {
        for &kind in kinds {
            let Tail { median, limit, .. } = tails[kind];
            let squares = &subset.distances.col_as_slice(kind)[block * BLOCK..];
            let (per_median, per_unit) = (1.0 / median, 1.0 / (limit / median).ln());
            for (position, square) in positions.iter_mut().zip(squares) {
                // As ln x <= x - 1, most logarithms need not be taken.
                let ratio = square * per_median;
                if per_unit * (ratio - 1.0) > *position {
                    *position = position.max(per_unit * ratio.min(f64::MAX).ln());
                }
            }
        }
    };
    parallel::map_pieces(positions.chunks_mut(BLOCK), Share::AtLeast(2), locate).for_each(drop);
    positions
}

/// The middle of the emptiest window in the first gap among the `positions` that has the plan's least rows
/// before it.
fn first_gap(mut positions: Vec<f64>, rows_in_gap: usize, plan: &Plan) -> Option<f64> {
    let (n, least) = (positions.len(), plan.least);
    select(&mut positions, least - 1);
    sort(&mut positions[least..]);
    let gap = |evidence, least| gap(&positions, evidence, least, rows_in_gap);
    let fair = gap(Plan::FAIR_GAP, least.max(n - plan.behind_fair_gap(n)));
    fair.into_iter().chain(gap(Plan::STRONG_GAP, least)).reduce(f64::min)
}

/// Slides a window along positions that are `sorted` from the `least`-th on. Once it holds many
/// more rows than the emptiest window before it, that one is the gap.
fn gap(sorted: &[f64], evidence: Evidence, least: usize, rows_in_gap: usize) -> Option<f64> {
    let (Evidence { window, contrast, least_rows, least_share }, n) = (evidence, sorted.len());
    let group = least_rows.max(least_share * n as f64);
    let (mut end, mut fewest, mut emptiest, mut widest) = (0, usize::MAX, 0, window);
    for start in least - 1..n {
        end = end.max(start);
        while end + 1 < n && sorted[end + 1] <= sorted[start] + window {
            end += 1;
        }
        let later = end - start;
        if later <= fewest {
            (fewest, emptiest) = (later, start);
            // A stray row beside a gap makes it no narrower.
            widest = sorted.get(start + 1).map_or(widest, |next| widest.max(next - sorted[start]));
            continue;
        }
        let crowd = (n - 1 - emptiest).min(rows_in_gap) as f64 * window / widest;
        if (later + 1) as f64 >= crowd.max(contrast * fewest as f64 + group) {
            return Some(sorted[emptiest] + window / 2.0);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(allowance: f64) -> Plan {
        Plan { least: 501, ..Plan::new((1000, 5), 1000, Some(allowance), Default::default()) }
    }

    /// `count` positions spread evenly over a range.
    fn even(count: usize, from: f64, to: f64) -> impl Iterator<Item = f64> {
        (0..count).map(move |i| from + (to - from) * i as f64 / count as f64)
    }

    #[test]
    fn a_tail_has_no_gap_however_long_it_is() {
        let exponential = even(1000, 0.0, 1.0).map(|level| -2.0 * (1.0 - level).ln());
        assert_eq!(first_gap(exponential.collect(), 0, &plan(0.5)), None);
    }

    #[test]
    fn a_large_group_needs_a_wider_gap_unless_it_is_allowed_for() {
        let gap = |outliers: usize, from: f64, allowance: f64| {
            let positions = even(1000 - outliers, 0.0, 1.0).chain(even(outliers, from, from + 0.3));
            let positions: Vec<f64> = positions.collect();
            let shuffled = Vec::from_iter((0..1000).map(|i| positions[i * 377 % 1000]));
            first_gap(shuffled, 0, &plan(allowance)).map(|at| (1.0..from).contains(&at))
        };
        assert_eq!(gap(200, 1.2, 0.15), Some(true));
        assert_eq!(gap(400, 1.2, 0.15), None);
        assert_eq!(gap(400, 1.2, 0.5), Some(true));
        assert_eq!(gap(400, 1.4, 0.15), Some(true));
        assert_eq!(gap(600, 9.0, 0.5), None);
    }

    #[test]
    fn the_least_group_counts_even_if_it_fills_its_window() {
        for from in even(50, 2.0, 2.02) {
            let positions = even(100, 0.0, 1.0).chain([from, from + 0.174, from + 0.174]);
            let gap = first_gap(positions.collect(), 0, &Plan { least: 52, ..plan(0.15) });
            assert!(gap.is_some_and(|at| (1.0..from).contains(&at)), "{from}");
        }
    }
}
