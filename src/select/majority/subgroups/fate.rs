//! Which of the subgroups that were found are used, and what they are called.

use super::populations::{self, Group};
use super::region::{LONE, Place, Region};
use super::valley::Valley;
use crate::math::order::indices_where;
use crate::select::majority::Support;
use crate::select::majority::plan::{Plan, Subgroups};

/// A subgroup before its fate is decided.
pub struct Found {
    pub region: Region,
    pub valley: Valley,
}

/// A region's rows that the main rule keeps, and those that it refuses.
#[derive(Clone, Copy, Default)]
struct Counts {
    kept: usize,
    refused: usize,
}

/// Sets the fate and the label of each of those `found`. The rows lie at these `places` among them,
/// and are `regular` by the main rule or not.
pub fn decide(found: &mut [Found], places: &[Option<Place>], support: &Support) {
    let (regular, plan) = (&support.regular, &support.sample.plan);
    let (n, mut counts) = (regular.len(), vec![Counts::default(); found.len()]);
    for (place, &is_regular) in places.iter().zip(regular) {
        if let &Some(Place { region, is_within }) = place {
            counts[region].kept += usize::from(is_regular);
            counts[region].refused += usize::from(!is_regular && is_within);
        }
    }
    let are_populations = match plan.subgroups {
        Subgroups::Auto if !plan.expects_many_errors() => {
            populations(found, &counts, places, support)
        }
        _ => vec![false; found.len()],
    };
    // The plainest have the first claim on the rows that may be left out.
    let mut order = Vec::from_iter(0..found.len());
    order.sort_by(|&a, &b| found[b].valley.surplus.total_cmp(&found[a].valley.surplus));
    let mut used = regular.iter().filter(|&&is_regular| is_regular).count();
    let mut sizes = vec![0; found.len()];
    for index in order {
        let (Found { region, valley }, Counts { kept, refused }) =
            (&mut found[index], counts[index]);
        let (size, left_out) = (kept + refused, n - (used - kept));
        let are_strays = |rows: usize| rows as f64 <= Plan::STRAYS * size as f64;
        let is_kept_whole = are_populations[index]
            || plan.subgroups == Subgroups::Keep && size >= Plan::least_group(n);
        // Whether it is left out with the rows of it that the main rule keeps.
        let goes_whole = match plan.subgroups {
            _ if is_kept_whole || used - kept < plan.least => false,
            Subgroups::Drop => true,
            _ if refused > kept => are_strays(kept) || valley.surplus > Plan::PLAIN_VALLEY,
            _ => plan.is_small(size, left_out, n) && valley.surplus > Plan::WIDE_VALLEY,
        };
        let goes_in_part = !is_kept_whole && refused > kept;
        region.is_used = !goes_whole && !goes_in_part;
        region.has_regular_rows = goes_whole || region.is_used;
        // If the main rule refuses only a few rows of a subgroup that stays, those are its outliers.
        region.has_outliers = !region.is_used || (is_kept_whole && !are_strays(refused));
        used -= if goes_whole { kept } else { 0 };
        sizes[index] = kept * usize::from(region.has_regular_rows)
            + refused * usize::from(region.has_outliers);
    }
    let mut order = Vec::from_iter(0..found.len());
    order.sort_by_key(|&index| std::cmp::Reverse(sizes[index]));
    for (label, index) in (1..).zip(order) {
        let region = &mut found[index].region;
        region.label = match (sizes[index] >= Plan::least_group(n), region.is_used) {
            (true, _) => label,
            (false, true) => 0,
            (false, false) => LONE,
        };
    }
}

fn populations(
    found: &[Found],
    counts: &[Counts],
    places: &[Option<Place>],
    support: &Support,
) -> Vec<bool> {
    let rows_in = |region: Option<usize>| {
        let belongs =
            |i: usize| support.regular[i] || places[i].is_some_and(|place| place.is_within);
        indices_where(places.len(), |i| places[i].map(|place| place.region) == region && belongs(i))
    };
    let group = |index: usize| Group {
        rows: rows_in(Some(index)),
        is_regular: counts[index].kept >= counts[index].refused,
        gap: found[index].valley.width,
    };
    populations::among(&Vec::from_iter((0..found.len()).map(group)), &rows_in(None), support)
}
