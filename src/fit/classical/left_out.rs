//! What the user learns of the gross errors: their subgroups, their share of the variance, and warnings.

use faer::ColRef;
use ndarray::{Array1, Array2};

use crate::control::Job;
use crate::error::Result;
use crate::math::order::{evenly_spaced, indices_where, pick};
use crate::math::vector::{largest_magnitude, normalize, sum_of};
use crate::model::ErrorGroup;
use crate::select::gross::{Group, Reason, Verdicts};
use crate::select::groups::{StoredRegion, Subgroup, SubgroupModel, largest_columns};
use crate::select::majority::Plan;
use crate::select::majority::region::LONE;
use crate::select::{Choice, Selector};
use crate::table::{Placement, Table};

/// Rows that are this many times as far out as a typical one form no subgroup.
const FARTHEST_SUBGROUP: f64 = 1e6;
/// A new row belongs to a subgroup within this many times the largest distance of that one's own rows.
const MARGIN: f64 = 1.5;

/// Makes subgroups of the groups of gross errors that are large enough, and warns of doubtful ones.
pub fn described(
    selector: Selector,
    table: &dyn Table,
    Verdicts { used, groups, ruler }: Verdicts,
    job: &Job,
) -> Result<(Choice, Vec<ErrorGroup>)> {
    let n = used.len();
    let mut labels = Array1::from_iter(used.iter().map(|&is_used| if is_used { 0 } else { LONE }));
    let (mut subgroups, mut found) = (SubgroupModel::default(), Vec::new());
    let is_subgroup = |group: &Group| {
        group.reason != Reason::Scattered && group.rows.len() >= Plan::least_group(n)
    };
    let (mut members, mut main) = (Vec::new(), ruler);
    if groups.iter().any(is_subgroup) {
        members = indices_where(n, |i| used[i]);
        members = pick(&members, &evenly_spaced(members.len(), Plan::sample_rows(0)));
        main.origin = table.mean(&members, job)?.0;
    }
    for group in &groups {
        let next = 1 + subgroups.groups.len() as i32;
        let placed = is_subgroup(group).then(|| subgroup(table, group, next, &members, &main, job));
        let label = placed.transpose()?.flatten().map_or(LONE, |(subgroup, region)| {
            group.rows.iter().for_each(|&i| labels[i] = next);
            selector.warn_if_doubtful(group, &subgroup.columns, n, job);
            subgroups.groups.push(subgroup);
            subgroups.regions.push(region);
            next
        });
        found.push(ErrorGroup { size: group.rows.len(), label, reason: group.reason });
    }
    if !subgroups.regions.is_empty() {
        (subgroups.origin, subgroups.multipliers) = (main.origin.into(), main.multipliers.into());
    }
    let choice = Choice { used, subgroups: SubgroupModel { labels: Some(labels), ..subgroups } };
    selector.warn(&[], choice.kept(), n, "", || Selector::REMEDIES.into(), job);
    Ok((choice, found))
}

/// A `group` with its `label` as a subgroup, beside some used rows, which `main` centres.
fn subgroup(
    table: &dyn Table,
    group: &Group,
    label: i32,
    members: &[usize],
    main: &Placement,
    job: &Job,
) -> Result<Option<(Subgroup, StoredRegion)>> {
    if largest_magnitude(&table.lengths((&group.rows, main), job)?) > FARTHEST_SUBGROUP {
        return Ok(None);
    }
    let about_group = Placement { origin: table.mean(&group.rows, job)?.0, ..main.clone() };
    let shift = Array1::from(about_group.origin.clone()) - ndarray::aview1(&main.origin);
    let mean = &shift * &ndarray::aview1(&main.multipliers);
    let mut direction = mean.to_vec();
    normalize(&mut direction);
    let range_of = |rows: &[usize]| {
        let along = table.scores((rows, main), ColRef::from_slice(&direction).as_mat(), job)?.0;
        Result::Ok(along.fold((f64::MAX, f64::MIN), |(low, high), &v| (low.min(v), high.max(v))))
    };
    let ((low, high), (nearest, _)) = (range_of(members)?, range_of(&group.rows)?);
    let valley = (nearest - high).max(0.0);
    // Equal rows need some room too, for round-off.
    let radius =
        MARGIN * largest_magnitude(&table.lengths((&group.rows, &about_group), job)?) + 0.01;
    let subgroup = Subgroup {
        label,
        size: group.rows.len(),
        used: false,
        gap: (valley / (high - low).max(f64::MIN_POSITIVE)).min(f64::MAX),
        columns: largest_columns(&mean.abs().to_vec()),
        shift,
    };
    let region = StoredRegion {
        label,
        threshold: high + valley / 2.0,
        variances: Array1::zeros(0),
        axes: Array2::zeros((0, direction.len())),
        // The second is of the distance within its axes, of which it has none.
        limits: ndarray::array![radius * radius, 1.0],
        direction: direction.into(),
        mean,
    };
    Ok(Some((subgroup, region)))
}

/// The share of a table's sum of squares that is gone without the rows `left_out`. The others have the
/// sum `used`, and this `placement` centres them.
pub fn variance_share(
    table: &dyn Table,
    left_out: &[usize],
    placement: &Placement,
    used: f64,
    job: &Job,
) -> Result<f64> {
    if left_out.is_empty() {
        return Ok(0.0);
    }
    let squares = sum_of(&table.lengths((left_out, placement), job)?, |length| length * length);
    let ones = Array2::ones((left_out.len(), 1));
    let shift = table.sums((left_out, placement), ones.view(), job)?.squared_norm_l2();
    let added = squares - shift / table.dim().0 as f64;
    // Sentinels overflow.
    Ok(if added.is_finite() && added + used > 0.0 { added / (added + used) } else { 1.0 })
}
