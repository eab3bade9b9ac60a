//! The fit of many rows: a search on a sample, then passes that turn blocks into mergeable sums.
//!
//! Whoever drives [`LargeFit`] decides how the blocks are visited: threads over an array, or a
//! cluster over its chunks.

use faer::Mat;
use ndarray::ArrayView2;

use super::finish::{Moments, finish};
use super::majority::{self, Majority};
use super::rule::Rule;
use super::{RobustPca, coarse};
use crate::control::Job;
use crate::data::{Frame, Placement, Reach, Value, check_columns};
use crate::diagnostics::distances_from_axes;
use crate::error::Result;
use crate::math::linalg::{gram, subtract_from_rows};
use crate::math::order::indices_where;
use crate::math::random::{Purpose, sample, stream};
use crate::math::vector::{add_scaled, sum_of};
use crate::pca::{PcaModel, no_spread};

const SAMPLE_ROWS: usize = 8192;
/// Even if half of the sample is outliers, the rest then supports every axis.
const SAMPLE_ROWS_PER_COLUMN: usize = 10;
/// The first pass judges rows by the sample's fit, the second by the fit of all rows.
const PASSES: usize = 2;
const BLOCK: usize = 512;

impl RobustPca {
    /// The rows to search on, in increasing order: all of them unless there are many.
    pub(crate) fn sample_indices(&self, (n, p): (usize, usize)) -> Vec<usize> {
        let count = SAMPLE_ROWS.max(SAMPLE_ROWS_PER_COLUMN * p);
        sample(&mut stream(self.seed, Purpose::Sample, 0), n, count)
    }
}

/// The count, sum and cross-products of the accepted rows, about the rule's mean.
pub(crate) struct Sums {
    pub count: usize,
    pub sum: Vec<f64>,
    pub products: Mat<f64>,
}

/// All that a pass needs.
pub(crate) struct Filter {
    pub placement: Placement,
    pub rule: Rule,
}

impl Filter {
    /// The sums over the accepted rows of any block, and which rows those are.
    pub fn visit<T: Value>(&self, data: ArrayView2<'_, T>, job: &Job) -> Result<(Sums, Vec<bool>)> {
        let (shape, p) = (&self.rule.shape, data.ncols());
        check_columns(p, shape.mean.len())?;
        job.begin("reweighting", data.nrows().div_ceil(BLOCK));
        let work = |block: std::ops::Range<usize>| {
            let mut rows = Mat::zeros(block.len(), p);
            self.placement.place(data, block, rows.as_mut())?;
            subtract_from_rows(&mut rows, &shape.mean);
            let distances = distances_from_axes(rows.clone(), shape.axes.directions.as_ref());
            let excess = self.rule.excess(&shape.measures_of(&distances, &[], 0));
            let rejected = indices_where(excess.len(), |i| excess[i] > 1.0);
            let mut sum = Vec::with_capacity(p);
            for j in 0..p {
                let values = rows.col_as_slice_mut(j);
                rejected.iter().for_each(|&i| values[i] = 0.0);
                sum.push(sum_of(values, |value| value));
            }
            let sums =
                Sums { count: excess.len() - rejected.len(), sum, products: gram(rows.as_ref()) };
            job.advance()?;
            Ok((sums, excess.iter().map(|&excess| excess <= 1.0).collect::<Vec<_>>()))
        };
        job.reduce(0..data.nrows(), BLOCK, &work, &|(mut sums, mut accepted), (more, later)| {
            sums.count += more.count;
            add_scaled(&mut sums.sum, 1.0, &more.sum);
            sums.products += more.products;
            accepted.extend(later);
            (sums, accepted)
        })
    }
}

pub(crate) struct LargeFit {
    pub filter: Filter,
    parameters: RobustPca,
    frame: Frame,
    scales: Vec<f64>,
    sample: Mat<f64>,
    smoothed: Option<Mat<f64>>,
    found: Majority,
    passes: usize,
}

impl LargeFit {
    /// Searches the rows at [`RobustPca::sample_indices`], which must be finite.
    pub fn start<T: Value>(
        parameters: &RobustPca,
        sample: ArrayView2<'_, T>,
        scales: Vec<f64>,
        job: &Job,
    ) -> Result<Self> {
        let frame = Frame::new(sample, &scales, Reach::Bulk, job)?;
        let sample = frame.load(sample, job)?;
        let smoothed = coarse::smoothed(sample.as_ref(), parameters.seed, job);
        let searched = smoothed.as_ref().unwrap_or(&sample);
        let found = majority::find(searched.as_ref(), frame.noise, parameters.seed, job)?;
        let filter = Filter { placement: frame.placement.clone(), rule: found.rule.clone() };
        Ok(Self {
            filter,
            parameters: parameters.clone(),
            frame,
            scales,
            sample,
            smoothed,
            found,
            passes: 0,
        })
    }

    /// Takes the sums of a whole pass. Returns the model, or `None` if another pass is wanted.
    pub fn absorb(&mut self, sums: Sums, job: &Job) -> Result<Option<PcaModel>> {
        let Sums { count, sum, products } = sums;
        if count < 2 {
            return Err(no_spread());
        }
        let (rows, noise, size) = (self.sample.as_ref(), self.frame.noise, count as f64);
        let covariance = Mat::from_fn(sum.len(), sum.len(), |i, j| {
            (products[(i, j)] - sum[i] * sum[j] / size) / (size - 1.0)
        });
        let mut mean = self.filter.rule.shape.mean.clone();
        add_scaled(&mut mean, 1.0 / size, &sum);
        let moments = Moments { count, mean, covariance };
        self.passes += 1;
        if self.passes < PASSES {
            let shape = moments.shape(rows.ncols(), noise, job)?;
            let searched = self.smoothed.as_ref().map_or(rows, Mat::as_ref);
            self.found = self.found.under(shape, searched, count, noise, job)?;
            self.filter.rule = self.found.rule.clone();
            return Ok(None);
        }
        let fit = finish(rows, &self.found, moments, self.parameters.n_components, noise, job)?;
        PcaModel::new(fit, &self.frame, self.scales.clone(), self.parameters.whiten, job).map(Some)
    }
}
