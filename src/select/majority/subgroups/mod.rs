//! Step 7: the subgroups, which are sets of rows that a [`valley`] parts from the main population.
//!
//! The earlier steps keep some such sets and leave out others, so both kinds of row are searched.
//! No rule can tell a population from a group of errors, and the user's option decides its [`fate`].

mod among_kept;
mod among_left_out;
mod fate;
mod populations;
pub(crate) mod region;
mod valley;

use self::among_left_out::Main;
use self::fate::Found;
use self::region::{LONE, Region, large_places, verdict};
use self::valley::Border;
use super::plan::Plan;
use super::rule::Rule;
use super::sample::Sample;
use super::support::Support;
use super::{collapse, limits, starts, tails};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::large_times;
use crate::math::order::{evenly_spaced, indices_where, pick};
use crate::math::subset::gather_rows;
use crate::math::vector::times;

pub(crate) use self::valley::rows_behind_valley;

/// The `support` with its subgroups, and with the members that the plan makes of those.
pub fn settle(mut support: Support, job: &Job) -> Result<Support> {
    let mut found = job.quietly(|job| search(&support, job))?;
    let regions = Vec::from_iter(found.iter().map(|group| group.region.clone()));
    let places = large_places(&regions, support.sample.rows.as_ref());
    fate::decide(&mut found, &places, &support);
    // The labelled ones come first, in their order. Without a label, those that are used do nothing.
    found.sort_by_key(|group| (group.region.label < 1, group.region.label));
    if found.iter().any(|group| group.region.label != 0) {
        (support.regions, support.gaps) =
            found.into_iter().map(|group| (group.region, group.valley.width)).unzip();
    }
    support.relabel();
    job.advance().map(|()| support)
}

fn search(support: &Support, job: &Job) -> Result<Vec<Found>> {
    let Support { sample, regular, rule, .. } = support;
    let (n, mut found) = (sample.rows.nrows(), Vec::new());
    let distances = &sample.distances;
    let reach = Plan::CODES * distances[n / 2];
    let [mut main, mut outliers] =
        [true, false].map(|kind| indices_where(n, |i| regular[i] == kind && distances[i] < reach));
    if 2 * main.len() < n {
        return Ok(Vec::new());
    }
    let mut borders =
        among_kept::borders(sample, &main, sample.plan.pursuit_shape(), Some(&rule.pca), job)?
            .into_iter();
    for _ in 0..2 * Plan::MOST_GROUPS {
        let view = Main { sample, pca: &rule.pca, members: &main };
        let are_enough = outliers.len() >= Plan::least_group(n);
        let is_among_kept = borders.len() > 0;
        let Some(border) = borders.next().or_else(|| are_enough.then(|| view.border(&outliers))?)
        else {
            break;
        };
        let along = large_times(sample.searched(), &border.direction);
        let mut behind = Vec::new();
        for rows in [&mut main, &mut outliers] {
            behind.extend(rows.extract_if(.., |&mut i| along[i] > border.valley.middle));
        }
        behind.sort_unstable();
        let view = Main { sample, pca: &rule.pca, members: &main };
        for cluster in clusters(&view, behind, job)? {
            let (rule, members) = rule_of(sample, &cluster, job)?;
            let kept = members.iter().filter(|&&i| regular[i]).count();
            let is_regular = 2 * kept > members.len();
            if is_regular
                || (cluster.len() >= Plan::least_group(n) && view.sees_a_group_in(&members))
            {
                let Border { direction, valley } = border.clone();
                let region = Region {
                    direction,
                    threshold: valley.middle,
                    rule,
                    label: LONE,
                    is_used: false,
                    has_outliers: true,
                    has_regular_rows: true,
                };
                found.retain(|(_, part): &(_, Vec<usize>)| {
                    2 * part.iter().filter(|i| cluster.binary_search(i).is_ok()).count()
                        <= part.len()
                });
                // A border among the kept rows may run through a group of others, so the next search
                // sees those again, and may find the whole group.
                let mut part = if is_among_kept && !is_regular { cluster } else { Vec::new() };
                part.retain(|&i| !regular[i]);
                outliers.extend(&part);
                outliers.sort_unstable();
                found.push((Found { region, valley }, part));
            }
        }
    }
    Ok(found.into_iter().map(|(group, _)| group).collect())
}

/// Steps 4 and 5 tell a `cluster` from the outliers beside it, starting from its inner half. Also
/// returns some of the rows that it accepts.
fn rule_of(sample: &Sample, cluster: &[usize], job: &Job) -> Result<(Rule, Vec<usize>)> {
    let count = if sample.replicates.is_empty() { Plan::CLUSTER_ROWS } else { cluster.len() };
    let part = sample.part(&pick(cluster, &evenly_spaced(cluster.len(), count)), job)?;
    let (rule, excess) =
        collapse::check(tails::grow(&part, None, starts::nearest(&part), job)?, job);
    Ok((rule, pick(&part.origins, &limits::within(&excess, part.majority()))))
}

/// The `rows` behind one border, which may be of several subgroups.
fn clusters(main: &Main<'_>, mut rows: Vec<usize>, job: &Job) -> Result<Vec<Vec<usize>>> {
    let sample = main.sample;
    let (least, mut clusters) = (Plan::least_group(sample.rows.nrows()), Vec::new());
    if rows.len() >= 2 * least {
        for border in
            among_kept::borders(sample, &rows, (Plan::CLUSTER_ROWS, Plan::CLUSTER_AXES), None, job)?
        {
            let along = times(gather_rows(sample.searched(), &rows).as_ref(), &border.direction);
            let side = |behind: bool| {
                pick(
                    &rows,
                    &indices_where(rows.len(), |i| (along[i] > border.valley.middle) == behind),
                )
            };
            let (behind, before) = (side(true), side(false));
            if behind.len() >= least && before.len() >= least && main.sees_apart([&behind, &before])
            {
                clusters.extend(self::clusters(main, behind, job)?);
                rows = before;
            }
        }
    }
    clusters.extend((rows.len() >= 2).then_some(rows));
    Ok(clusters)
}

impl Support {
    /// Leaves the rows of one subgroup that was left out whole to the main rule again. False if there
    /// is no such subgroup.
    pub(super) fn give_back_a_subgroup(&mut self) -> bool {
        let is_out_whole = |region: &&mut Region| !region.is_used && region.has_regular_rows;
        let Some(region) = self.regions.iter_mut().rfind(is_out_whole) else { return false };
        let labelled = indices_where(self.labels.len(), |i| self.labels[i] == region.label);
        if region.label > 0
            && 2 * labelled.iter().filter(|&&i| self.regular[i]).count() >= labelled.len()
        {
            (region.is_used, region.has_outliers) = (true, false);
        } else {
            region.has_regular_rows = false;
        }
        true
    }

    /// Brings the labels and the members up to date with the regions and the regular rows.
    pub(super) fn relabel(&mut self) {
        let places = large_places(&self.regions, self.sample.rows.as_ref());
        let of_row = |(place, &is_regular)| verdict(&self.regions, place, is_regular);
        let (labels, used): (Vec<_>, Vec<_>) =
            places.into_iter().zip(&self.regular).map(of_row).unzip();
        (self.labels, self.members) = (labels, indices_where(used.len(), |i| used[i]));
    }
}
