//! Step 9, if only a sample was searched: passes that judge all rows by its rule, and add up those
//! that belong.
//!
//! The caller decides how the rows are visited: by threads over an array, or by a cluster over its
//! chunks. A [`Filter`] and its [`Sums`] are therefore also plain lists of numbers.

use std::mem::replace;
use std::ops::Range;

use faer::Mat;
use ndarray::ArrayView2;

use super::distances;
use super::far_cells::Bounds;
use super::limits::excess;
use super::plan::Plan;
use super::region::{Region, places, places_in, verdict};
use super::rule::Rule;
use super::speed::BLOCK;
use super::support::Support;
use crate::axes::{Moments, Second, distances_from_axes};
use crate::control::Job;
use crate::error::Error;
use crate::math::linalg::{gram, subtract_from_rows};
use crate::math::order::indices_where;
use crate::math::vector::{add_scaled, sum_of};
use crate::memory::threads;
use crate::table::{Placement, Table, Value, check_columns, coinciding};

/// The bins in which refused rows are counted by their excess. They reach an excess of 2^64.
const BINS: usize = 512;

/// Makes one `pass` over all rows. If that leaves out more of them than the plan allows, a subgroup
/// gives back its regular rows, or else the limits are raised by whole bins. The pass is then
/// repeated. Returns the last one's result.
pub(crate) fn run<T, E: From<Error>>(
    support: &mut Support,
    placement: &Placement,
    mut pass: impl FnMut(&Filter) -> Result<(Sums, T), E>,
) -> Result<(Sums, T), E> {
    let (least, mut raised) = (support.sample.plan.least_of_all, 1.0_f64);
    loop {
        let (rule, regions) = (support.rule.clone(), support.regions.clone());
        let (placement, bounds) = (placement.clone(), support.bounds.clone());
        let (sums, rest) = pass(&Filter { placement, bounds, rule, regions })?;
        if sums.count() >= least || raised.is_infinite() {
            return if sums.count() < 2 { Err(coinciding().into()) } else { Ok((sums, rest)) };
        }
        if !support.give_back_a_subgroup() {
            let factor = sums.excess_that_admits(least);
            support.rule.limits.iter_mut().for_each(|limit| *limit *= factor);
            support.bounds.0.iter_mut().for_each(|bound| *bound *= factor.sqrt());
            raised *= factor;
            let rows = support.regular.iter_mut().zip(&support.excess);
            rows.for_each(|(is_regular, &excess)| *is_regular |= excess <= raised);
        }
        support.relabel();
    }
}

/// Of some rows: the count of those that were accepted, that of the others in each bin of excess,
/// the accepted ones' sum and cross-products about the rule's mean, and the size of each subgroup.
/// The sums of two blocks of rows add up to those of both.
pub(crate) struct Sums(pub Vec<f64>);

impl Sums {
    fn of_counts(excess: &[f64], used: &[bool]) -> Self {
        let mut counts = vec![0.0; 1 + BINS];
        for (excess, &is_used) in excess.iter().zip(used) {
            let bin = || ((excess.log2() * Plan::BINS_PER_DOUBLING) as usize).min(BINS - 1);
            counts[if is_used { 0 } else { 1 + bin() }] += 1.0;
        }
        Self(counts)
    }

    fn add_moments(&mut self, sum: Vec<f64>, products: &Mat<f64>) {
        self.0.reserve_exact(sum.len() * (1 + sum.len()) + 2 * Plan::MOST_GROUPS);
        self.0.extend(sum);
        (0..products.ncols()).for_each(|j| self.0.extend(products.col_as_slice(j)));
    }

    fn add_sizes(&mut self, labels: &[i32], regions: usize) {
        let size = |label: i32| labels.iter().filter(|&&other| other == label).count() as f64;
        self.0.extend((1..).take(regions).map(size));
    }

    pub fn count(&self) -> usize {
        self.0[0] as usize
    }

    /// By label from 1, for each of the support's regions.
    pub fn subgroup_sizes(&self, support: &Support) -> Vec<usize> {
        self.0[self.0.len() - support.regions.len()..].iter().map(|&size| size as usize).collect()
    }

    /// The accepted rows' mean and covariance.
    pub fn moments(self, support: &Support) -> Moments<'static> {
        let (mut mean, count) = (support.rule.pca.mean.clone(), self.0[0]);
        let (sum, products) = self.0[1 + BINS..].split_at(mean.len());
        add_scaled(&mut mean, 1.0 / count, sum);
        let covariance = Mat::from_fn(sum.len(), sum.len(), |i, j| {
            (products[j * sum.len() + i] - sum[i] * sum[j] / count) / (count - 1.0)
        });
        Moments { count: self.count(), mean, second: Second::Covariance(covariance) }
    }

    /// The last bin has no upper end, so rows in it may take a further pass.
    fn excess_that_admits(&self, least: usize) -> f64 {
        let mut admitted = self.0[0];
        let bin = self.0[1..=BINS].iter().position(|count| {
            admitted += count;
            admitted >= least as f64
        });
        ((bin.unwrap_or(BINS) + 1) as f64 / Plan::BINS_PER_DOUBLING).exp2()
    }
}

/// All that a pass needs.
pub(crate) struct Filter {
    /// From the data's units to those of the rule.
    placement: Placement,
    bounds: Bounds,
    rule: Rule,
    regions: Vec<Region>,
}

/// Of each row: its label, and whether it is used.
pub(crate) type LabelsAndSupport = (Vec<i32>, Vec<bool>);

impl Filter {
    /// The values that a visit takes in memory. Each thread holds a block twice, and sums for each
    /// level of the tree above it.
    pub fn footprint((n, p): (usize, usize)) -> f64 {
        let levels = f64::from(n.div_ceil(BLOCK).max(1).ilog2() + 3);
        (threads() * p) as f64 * (levels * p as f64 + 2.0 * BLOCK as f64)
    }

    /// The sums over any rows, and the verdicts on them. Unless they are `with_moments`, the
    /// sums only count.
    pub fn visit<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        with_moments: bool,
        job: &Job,
    ) -> Result<(Sums, LabelsAndSupport), Error> {
        let (Rule { pca, limits }, p) = (&self.rule, data.ncols());
        check_columns(p, pca.mean.len())?;
        job.begin("reweighting", data.nrows().div_ceil(BLOCK));
        let work = |block: Range<usize>| {
            let mut rows = Mat::zeros(block.len(), p);
            self.placement.place(data, block, rows.as_mut())?;
            let places = places(&self.regions, rows.as_ref());
            let mut of_cells = vec![0.0; rows.nrows()];
            self.bounds.raise(&mut of_cells, rows.as_ref());
            subtract_from_rows(&mut rows, &pca.mean);
            let judged = if with_moments { rows.clone() } else { replace(&mut rows, Mat::new()) };
            let projected = distances_from_axes(judged, pca.axes.directions.as_ref());
            let mut excess = excess(&distances::of_projected(projected, pca), limits);
            excess
                .iter_mut()
                .zip(of_cells)
                .for_each(|(excess, of_cells)| *excess = excess.max(of_cells));
            let of_row = |(place, &excess)| verdict(&self.regions, place, excess <= 1.0);
            let (labels, used): LabelsAndSupport =
                places.into_iter().zip(&excess).map(of_row).unzip();
            let mut sums = sums_of(rows, &excess, &used);
            sums.add_sizes(&labels, self.regions.len());
            job.advance().map(|()| (sums, (labels, used)))
        };
        job.reduce(0..data.nrows(), BLOCK, &work, &|(mut sums, mut verdicts), (more, later)| {
            add_scaled(&mut sums.0, 1.0, &more.0);
            verdicts.0.extend(later.0);
            verdicts.1.extend(later.1);
            (sums, verdicts)
        })
    }

    /// [`Self::visit`] with the moments, for a table that is known by its products.
    pub fn visit_table(
        &self,
        table: &dyn Table,
        job: &Job,
    ) -> Result<(Sums, LabelsAndSupport), Error> {
        let (Self { placement, bounds, rule, regions }, all) =
            (self, Vec::from_iter(0..table.dim().0));
        job.begin("reweighting", 0);
        let rows = (&all[..], placement);
        let mut excess = rule.excess_in(table, rows, job)?;
        if !bounds.0.is_empty() {
            let multipliers =
                placement.multipliers.iter().zip(&bounds.0).map(|(a, bound)| a / bound);
            let in_bounds =
                Placement { multipliers: multipliers.collect(), origin: placement.origin.clone() };
            for (excess, peak) in excess.iter_mut().zip(table.peaks((&all, &in_bounds), job)?) {
                *excess = excess.max(peak.value.powi(2));
            }
        }
        let of_row = |(place, &excess)| verdict(regions, place, excess <= 1.0);
        let (labels, used): LabelsAndSupport =
            places_in(regions, table, rows, job)?.into_iter().zip(&excess).map(of_row).unzip();
        let (members, mut sums) =
            (indices_where(used.len(), |i| used[i]), Sums::of_counts(&excess, &used));
        let (products, sum) = table.gram((&members, &rule.centering(placement)), None, job)?;
        sums.add_moments(sum, &products);
        sums.add_sizes(&labels, regions.len());
        Ok((sums, (labels, used)))
    }

    /// For a worker in another process.
    #[cfg(feature = "python")]
    pub fn to_lists(&self) -> Vec<Vec<f64>> {
        let Self { placement: Placement { origin, multipliers }, bounds, rule, regions } = self;
        let lists = [origin.clone(), multipliers.clone(), bounds.0.clone()]
            .into_iter()
            .chain(rule.to_lists());
        lists.chain(regions.iter().flat_map(Region::to_lists)).collect()
    }

    /// The reverse of [`Self::to_lists`].
    #[cfg(feature = "python")]
    pub fn from_lists(lists: &[Vec<f64>]) -> Self {
        let placement = Placement { origin: lists[0].clone(), multipliers: lists[1].clone() };
        let regions = lists[7..].chunks(6).map(Region::from_lists).collect();
        Self {
            placement,
            bounds: Bounds(lists[2].clone()),
            rule: Rule::from_lists(&lists[3..7]),
            regions,
        }
    }
}

fn sums_of(mut centered: Mat<f64>, excess: &[f64], used: &[bool]) -> Sums {
    let (refused, mut sums) =
        (indices_where(used.len(), |i| !used[i]), Sums::of_counts(excess, used));
    let p = centered.ncols();
    let of_column = |j: usize| {
        let values = centered.col_as_slice_mut(j);
        refused.iter().for_each(|&i| values[i] = 0.0);
        sum_of(values, |value| value)
    };
    let sum = (0..p).map(of_column).collect();
    sums.add_moments(sum, &gram(centered.as_ref()));
    sums
}
