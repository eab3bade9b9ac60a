//! The fit of many rows: a search on a sample, then a pass that turns blocks into mergeable sums.
//!
//! Whoever drives [`LargeFit`] decides how the blocks are visited: threads over an array, or a
//! cluster over its chunks.

use std::mem::replace;

use faer::Mat;
use ndarray::{Array2, ArrayView2};

use super::finish::finish;
use super::majority::{self, Majority};
use super::moments::{Moments, Second};
use super::rule::Rule;
use super::sample::Sample;
use super::{RobustPca, left_out};
use crate::control::Job;
use crate::data::{Coordinates, Placement, Reach, Value, check_columns, coinciding, select_rows};
use crate::diagnostics::{distances_from_axes, remembered_rows};
use crate::error::Result;
use crate::math::linalg::{gram, subtract_from_rows};
use crate::math::order::{indices_where, pick};
use crate::math::random::{Purpose, sample, stream};
use crate::math::vector::{add_scaled, sum_of};
use crate::memory::{reserve, threads};
use crate::pca::PcaModel;
use crate::pca::automatic::as_they_are;

/// A sample of this size gives a share of outliers to within about half a percent.
const SAMPLE_ROWS: usize = 8192;
/// Even if half of the sample is outliers, the rest then supports every axis.
const SAMPLE_ROWS_PER_COLUMN: usize = 10;
/// Refused rows are counted by their excess, in bins that each span a factor of 2^(1/8).
const BINS_PER_DOUBLING: f64 = 8.0;
/// They reach an excess of 2^64.
const BINS: usize = 512;
/// Rows that stay in the second-level cache, at up to a few hundred columns.
pub(crate) const BLOCK: usize = 512;

/// The most rows that are searched.
pub(crate) fn sample_rows(columns: usize) -> usize {
    SAMPLE_ROWS.max(SAMPLE_ROWS_PER_COLUMN * columns)
}

impl RobustPca {
    /// The rows to search on, in increasing order: all of them unless there are many.
    pub(crate) fn sample_indices(&self, (n, p): (usize, usize)) -> Vec<usize> {
        sample(&mut stream(self.seed, Purpose::Sample, 0), n, sample_rows(p))
    }
}

/// The count, sum and cross-products of the accepted rows, about the rule's mean.
pub(crate) struct Sums {
    pub count: usize,
    pub sum: Vec<f64>,
    pub products: Mat<f64>,
    /// How many of the other rows fall in each bin of excess.
    pub refused: Vec<f64>,
}

/// All that a pass needs.
pub(crate) struct Filter {
    pub placement: Placement,
    pub rule: Rule,
}

impl Filter {
    /// The sums over the accepted rows of any block, and which rows those are.
    pub fn visit<T: Value>(&self, data: ArrayView2<'_, T>, job: &Job) -> Result<(Sums, Vec<bool>)> {
        self.pass(data, true, job)
    }

    /// [`Self::visit`] that only counts: the sum and the cross-products are empty.
    pub fn count<T: Value>(&self, data: ArrayView2<'_, T>, job: &Job) -> Result<(Sums, Vec<bool>)> {
        self.pass(data, false, job)
    }

    fn pass<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        with_moments: bool,
        job: &Job,
    ) -> Result<(Sums, Vec<bool>)> {
        let (outline, p) = (&self.rule.outline, data.ncols());
        check_columns(p, outline.mean.len())?;
        // Each thread holds a block twice, and sums for each level of the tree above it.
        let levels = f64::from(data.nrows().div_ceil(BLOCK).max(1).ilog2() + 2);
        reserve((threads() * p) as f64 * (levels * p as f64 + 2.0 * BLOCK as f64))?;
        job.begin("reweighting", data.nrows().div_ceil(BLOCK));
        let work = |block: std::ops::Range<usize>| {
            let mut rows = Mat::zeros(block.len(), p);
            self.placement.place(data, block, rows.as_mut())?;
            subtract_from_rows(&mut rows, &outline.mean);
            let judged = if with_moments { rows.clone() } else { replace(&mut rows, Mat::new()) };
            let distances = distances_from_axes(judged, outline.axes.directions.as_ref());
            let excess = self.rule.excess(&outline.measures_of(&distances));
            let rejected = indices_where(excess.len(), |i| excess[i] > 1.0);
            let mut sum = Vec::with_capacity(p);
            for j in 0..rows.ncols() {
                let values = rows.col_as_slice_mut(j);
                rejected.iter().for_each(|&i| values[i] = 0.0);
                sum.push(sum_of(values, |value| value));
            }
            let mut refused = vec![0.0; BINS];
            for &i in &rejected {
                refused[((excess[i].log2() * BINS_PER_DOUBLING) as usize).min(BINS - 1)] += 1.0;
            }
            let count = excess.len() - rejected.len();
            let sums = Sums { count, sum, products: gram(rows.as_ref()), refused };
            job.advance()?;
            Ok((sums, excess.iter().map(|&excess| excess <= 1.0).collect::<Vec<_>>()))
        };
        job.reduce(0..data.nrows(), BLOCK, &work, &|(mut sums, mut accepted), (more, later)| {
            sums.count += more.count;
            add_scaled(&mut sums.sum, 1.0, &more.sum);
            add_scaled(&mut sums.refused, 1.0, &more.refused);
            sums.products += more.products;
            accepted.extend(later);
            (sums, accepted)
        })
    }
}

pub(crate) struct LargeFit {
    pub filter: Filter,
    parameters: RobustPca,
    coordinates: Coordinates,
    scales: Vec<f64>,
    sample: Sample,
    found: Majority,
    /// The sample's remembered rows as they were given, and where they stood in it.
    remembered: (Array2<f64>, Vec<usize>),
    /// The rows of the whole data.
    total: usize,
    /// The factor by which the limits were raised to keep enough of them.
    raised: f64,
}

impl LargeFit {
    /// Searches the rows at [`RobustPca::sample_indices`] of `total` rows. They must be finite.
    pub fn start<T: Value>(
        parameters: &RobustPca,
        sample: ArrayView2<'_, T>,
        total: usize,
        scales: Vec<f64>,
        job: &Job,
    ) -> Result<Self> {
        let coordinates = Coordinates::new(sample, &scales, Reach::Bulk, job)?;
        let places = remembered_rows(sample.nrows());
        let remembered = (select_rows(sample, &places).mapv(Into::into), places);
        let columns = (Vec::from_iter(0..sample.ncols()), sample.ncols());
        let sample = Sample::new(coordinates.load(sample, job)?, columns, coordinates.noise, job)?;
        let (n, cap) = (sample.rows.nrows(), parameters.max_outlier_fraction);
        // The sample may hold more than its share of outliers, and must not be made to keep them.
        let lenient = cap.map(|share| share + 4.0 * (share * (1.0 - share) / n as f64).sqrt());
        let found = majority::find(&sample, majority::least_kept(n, lenient), cap, job)?;
        let filter = Filter { placement: coordinates.placement.clone(), rule: found.rule.clone() };
        let parameters = parameters.clone();
        Ok(Self {
            filter,
            parameters,
            coordinates,
            scales,
            sample,
            found,
            remembered,
            total,
            raised: 1.0,
        })
    }

    /// Takes the sums of a whole pass. Returns the model, or `None` if too many rows were refused
    /// and the pass is to be repeated under wider limits.
    pub fn absorb(&mut self, sums: Sums, job: &Job) -> Result<Option<PcaModel>> {
        if !self.has_enough(&sums)? {
            return Ok(None);
        }
        let Sums { count, sum, products, .. } = sums;
        let size = count as f64;
        let covariance = Mat::from_fn(sum.len(), sum.len(), |i, j| {
            (products[(i, j)] - sum[i] * sum[j] / size) / (size - 1.0)
        });
        let mut mean = self.filter.rule.outline.mean.clone();
        add_scaled(&mut mean, 1.0 / size, &sum);
        let moments = Moments { count, mean, second: Second::Covariance(covariance) };
        let fit = finish(
            &self.sample,
            &self.found.members,
            moments,
            &self.parameters,
            &as_they_are,
            job,
        )?;
        self.warn_if_many(count, job);
        let mut model = PcaModel::new(
            fit,
            &self.coordinates,
            self.scales.clone(),
            self.parameters.whiten,
            job,
        )?;
        let ((rows, places), mut support) =
            (&self.remembered, vec![false; self.sample.origins.len()]);
        self.found.members.iter().for_each(|&i| support[self.sample.origins[i]] = true);
        model.settle_constants(rows.view());
        model.study_rows((rows.view(), self.total), Some(&pick(&support, places)), false, job)?;
        Ok(Some(model))
    }

    /// Whether a pass has accepted enough rows. If not, the limits are raised for the next.
    pub fn has_enough(&mut self, sums: &Sums) -> Result<bool> {
        let least = majority::least_kept(self.total, self.parameters.max_outlier_fraction);
        if sums.count < least && self.raised.is_finite() {
            self.admit(least - sums.count, &sums.refused);
            return Ok(false);
        }
        if sums.count < 2 { Err(coinciding()) } else { Ok(true) }
    }

    pub fn warn_if_many(&self, kept: usize, job: &Job) {
        let cap = self.parameters.max_outlier_fraction;
        left_out::warn_if_many(&self.sample, &self.found, (kept, self.total), cap, job);
    }

    /// Raises the limits just enough to let in `missing` of the `refused` rows.
    fn admit(&mut self, missing: usize, refused: &[f64]) {
        let mut admitted = 0.0;
        let bin = refused.iter().position(|count| {
            admitted += count;
            admitted >= missing as f64
        });
        // The last bin has no upper end, so rows in it may take a further pass.
        let factor = ((bin.unwrap_or(BINS) + 1) as f64 / BINS_PER_DOUBLING).exp2();
        self.filter.rule.limits.iter_mut().for_each(|limit| *limit *= factor);
        self.raised *= factor;
        let Majority { members, excess, .. } = &mut self.found;
        let admitted = indices_where(excess.len(), |i| excess[i] <= self.raised);
        if admitted.len() > members.len() {
            *members = admitted;
        }
    }
}
