//! Step 7, if only a sample was searched: passes that judge all rows by its rule, and add up those
//! that belong.
//!
//! The caller decides how the rows are visited: by threads over an array, or by a cluster over its
//! chunks. A [`Filter`] and its [`Sums`] are therefore also plain lists of numbers.

use std::mem::replace;
use std::ops::Range;

use faer::Mat;
use ndarray::ArrayView2;

use super::distances;
use super::limits::excess;
use super::plan::Plan;
use super::rule::{Rule, Support};
use super::speed::BLOCK;
use crate::control::Job;
use crate::data::{Placement, Value, check_columns, coinciding};
use crate::diagnostics::distances_from_axes;
use crate::error::Error;
use crate::math::linalg::{gram, subtract_from_rows};
use crate::math::order::indices_where;
use crate::math::vector::{add_scaled, sum_of};
use crate::memory::{reserve, threads};

/// The bins in which refused rows are counted by their excess. They reach an excess of 2^64.
const BINS: usize = 512;

/// Makes one `pass` over all rows. If that refuses more of them than the plan allows, the limits are
/// raised by whole bins, for the sample too, and the pass is repeated. Returns the last one's result.
pub(crate) fn run<T, E: From<Error>>(
    support: &mut Support,
    placement: &Placement,
    mut pass: impl FnMut(&Filter) -> Result<(Sums, T), E>,
) -> Result<(Sums, T), E> {
    let (least, mut raised) = (support.sample.plan.least_of_all, 1.0_f64);
    loop {
        let (sums, rest) =
            pass(&Filter { placement: placement.clone(), rule: support.rule.clone() })?;
        if sums.count() >= least || raised.is_infinite() {
            return if sums.count() < 2 { Err(coinciding().into()) } else { Ok((sums, rest)) };
        }
        let factor = sums.excess_that_admits(least);
        support.rule.limits.iter_mut().for_each(|limit| *limit *= factor);
        raised *= factor;
        let admitted = indices_where(support.excess.len(), |i| support.excess[i] <= raised);
        if admitted.len() > support.members.len() {
            support.members = admitted;
        }
    }
}

/// Of some rows: the count of those that were accepted, that of the others in each bin of excess,
/// and the accepted ones' sum and cross-products about the rule's mean. The sums of two blocks of
/// rows add up to those of both.
pub(crate) struct Sums(pub Vec<f64>);

impl Sums {
    pub fn count(&self) -> usize {
        self.0[0] as usize
    }

    /// The accepted rows' mean and covariance.
    pub fn moments(&self, support: &Support) -> (Vec<f64>, Mat<f64>) {
        let (mut mean, count) = (support.rule.pca.mean.clone(), self.0[0]);
        let (sum, products) = self.0[1 + BINS..].split_at(mean.len());
        add_scaled(&mut mean, 1.0 / count, sum);
        let covariance = Mat::from_fn(sum.len(), sum.len(), |i, j| {
            (products[j * sum.len() + i] - sum[i] * sum[j] / count) / (count - 1.0)
        });
        (mean, covariance)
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
    rule: Rule,
}

impl Filter {
    /// The sums over any rows, and which of them were accepted. Unless they are `with_moments`, the
    /// sums only count.
    pub fn visit<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        with_moments: bool,
        job: &Job,
    ) -> Result<(Sums, Vec<bool>), Error> {
        let (Rule { pca, limits }, p) = (&self.rule, data.ncols());
        check_columns(p, pca.mean.len())?;
        // Each thread holds a block twice, and sums for each level of the tree above it.
        let levels = f64::from(data.nrows().div_ceil(BLOCK).max(1).ilog2() + 3);
        reserve((threads() * p) as f64 * (levels * p as f64 + 2.0 * BLOCK as f64))?;
        job.begin("reweighting", data.nrows().div_ceil(BLOCK));
        let work = |block: Range<usize>| {
            let mut rows = Mat::zeros(block.len(), p);
            self.placement.place(data, block, rows.as_mut())?;
            subtract_from_rows(&mut rows, &pca.mean);
            let judged = if with_moments { rows.clone() } else { replace(&mut rows, Mat::new()) };
            let projected = distances_from_axes(judged, pca.axes.directions.as_ref());
            let excess = excess(&distances::of_projected(projected, pca), limits);
            let accepted = Vec::from_iter(excess.iter().map(|&excess| excess <= 1.0));
            job.advance().map(|()| (sums_of(rows, &excess), accepted))
        };
        job.reduce(0..data.nrows(), BLOCK, &work, &|(mut sums, mut accepted), (more, later)| {
            add_scaled(&mut sums.0, 1.0, &more.0);
            accepted.extend(later);
            (sums, accepted)
        })
    }

    /// For a worker in another process.
    #[cfg(feature = "python")]
    pub fn to_lists(&self) -> [Vec<f64>; 6] {
        let Self { placement, rule: Rule { pca, limits } } = self;
        let directions = pca.axes.directions.col_iter().flat_map(|column| column.iter().copied());
        let lists =
            [&placement.origin, &placement.multipliers, &pca.mean, &pca.axes.variances, limits];
        let [origin, multipliers, mean, variances, limits] = lists.map(Vec::clone);
        [origin, multipliers, mean, variances, directions.collect(), limits]
    }

    /// The reverse of [`Self::to_lists`].
    #[cfg(feature = "python")]
    pub fn from_lists(lists: [Vec<f64>; 6]) -> Self {
        let [origin, multipliers, mean, variances, directions, limits] = lists;
        let directions =
            faer::MatRef::from_column_major_slice(&directions, mean.len(), variances.len());
        let axes = crate::math::linalg::Axes { variances, directions: directions.to_owned() };
        let pca = super::SubsetPca { mean, axes };
        Self { placement: Placement { origin, multipliers }, rule: Rule { pca, limits } }
    }
}

fn sums_of(mut centered: Mat<f64>, excess: &[f64]) -> Sums {
    let (refused, p) = (indices_where(excess.len(), |i| excess[i] > 1.0), centered.ncols());
    let mut sums = Vec::with_capacity(1 + BINS + p + p * p);
    sums.resize(1 + BINS, 0.0);
    sums[0] = (excess.len() - refused.len()) as f64;
    for &i in &refused {
        sums[1 + ((excess[i].log2() * Plan::BINS_PER_DOUBLING) as usize).min(BINS - 1)] += 1.0;
    }
    for j in 0..p {
        let values = centered.col_as_slice_mut(j);
        refused.iter().for_each(|&i| values[i] = 0.0);
        sums.push(sum_of(values, |value| value));
    }
    let products = gram(centered.as_ref());
    (0..p).for_each(|j| sums.extend(products.col_as_slice(j)));
    Sums(sums)
}
