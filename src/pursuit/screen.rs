//! Proving, in single precision and without a sort, that a direction cannot win.
//!
//! Every bound allows for rounding, so screening never changes which direction is found.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};

use super::cloud::Cloud;
use super::objective::{Group, Objective};
use crate::math::order::{indices_where, median, pick};
use crate::math::subset::gather_rows;
use crate::math::vector::{column, largest_magnitude, project, vectorized};
use crate::scale::Histogram;

/// A second, finer histogram is cheaper than an exact scale from this many rows a group.
const FINE_ROWS: usize = 128;
const FINE_FACTOR: usize = 8;

/// The rows are padded to this, as the product kernel for a short remainder is slow.
const ROW_TILE: usize = 48;

/// The value to beat, and the groups' scales in a direction that has it.
#[derive(Clone, Default)]
pub struct Bar {
    pub value: f64,
    pub scales: Vec<f64>,
}

/// A thread's buffers.
pub struct Scratch {
    projections: Mat<f32>,
    histogram: Histogram,
    /// For the coarse and the fine histogram.
    records: [Record; 2],
}

impl Scratch {
    pub fn new() -> Self {
        Self { projections: Mat::new(), histogram: Histogram::new(), records: Default::default() }
    }
}

/// How a test has fared. Where most candidates nearly tie it only costs time, and is mostly skipped.
#[derive(Default)]
struct Record {
    /// Failures, less several for each success.
    debt: u32,
    skipped: u32,
}

impl Record {
    /// At this debt the test runs once in this many times, to see if it has begun to pay.
    const LIMIT: u32 = 16;
    /// A success saves an exact test, which costs about this many histograms.
    const REWARD: u32 = 4;

    fn run(&mut self, test: impl FnOnce() -> bool) -> bool {
        if self.debt >= Self::LIMIT && self.skipped < Self::LIMIT {
            self.skipped += 1;
            return false;
        }
        let passed = test();
        let debt = if passed { self.debt.saturating_sub(Self::REWARD) } else { self.debt + 1 };
        *self = Self { debt: debt.min(Self::LIMIT), skipped: 0 };
        passed
    }
}

pub struct Screen<'a> {
    objective: &'a Objective,
    /// The rows over `unit`, with the far ones as zeros.
    near: Mat<f32>,
    unit: f64,
    /// The most by which a projection of `near` can be off.
    error: f64,
    /// Rows so long that single precision would blur them over many bins.
    far_indices: Vec<usize>,
    far: Mat<f64>,
    /// Instead of those rows, where the directions pass through these and the products are at hand.
    through: Option<(&'a Cloud, &'a [usize])>,
}

impl<'a> Screen<'a> {
    pub fn new(cloud: &Cloud, objective: &'a Objective, candidates: &[usize]) -> Self {
        let (rows, lengths) = (cloud.rows(), cloud.lengths());
        let dimension = rows.ncols() as f64;
        let unit = median(&pick(lengths, candidates));
        // Keeps the error near a thousandth of the scale, even if that is only unit / sqrt(d).
        let limit = unit * (16384.0 / dimension.powf(1.5)).clamp(4.0, 1024.0);
        let far_indices = indices_where(lengths.len(), |i| lengths[i] > limit);
        let longest = lengths.iter().filter(|&&length| length <= limit).fold(0.0, |a, &b| b.max(a));
        let mut near = Mat::<f32>::zeros(rows.nrows().next_multiple_of(ROW_TILE), rows.ncols());
        let inverse = 1.0 / unit;
        for j in 0..rows.ncols() {
            let (target, source) = (near.col_as_slice_mut(j), column(rows, j));
            vectorized!(for (target, value) in target.iter_mut().zip(source) {
                *target = (value * inverse) as f32;
            });
            far_indices.iter().for_each(|&i| target[i] = 0.0);
        }
        // A dot product of d terms, and the rounding of both factors.
        let error = (dimension + 4.0) * f64::from(f32::EPSILON) / 2.0 * longest / unit;
        Self {
            objective,
            near,
            unit,
            error,
            far: gather_rows(rows, &far_indices),
            far_indices,
            through: None,
        }
    }

    /// For the directions through the `candidates` rows, in that order.
    pub fn through_rows(
        cloud: &'a Cloud,
        objective: &'a Objective,
        candidates: &'a [usize],
    ) -> Self {
        let Some(products) = cloud.products() else {
            return Self::new(cloud, objective, candidates);
        };
        let (lengths, through) = (cloud.lengths(), Some((cloud, candidates)));
        let unit = median(&pick(lengths, candidates));
        let rounding = f64::from(f32::EPSILON) * largest_magnitude(lengths);
        let error = (products.error(lengths, candidates) + rounding) / unit;
        let (near, far) = (Mat::zeros(lengths.len(), 0), Mat::new());
        Self { objective, near, unit, error, far_indices: Vec::new(), far, through }
    }

    /// Projects the rows on a `block` of the unit vectors.
    pub fn project(
        &self,
        block: Range<usize>,
        direction: impl Fn(usize) -> Vec<f64>,
        scratch: &mut Scratch,
    ) {
        let (n, count) = (self.near.nrows(), block.len());
        scratch.projections.resize_with(n, count, |_, _| 0.0);
        if let Some((cloud, candidates)) = self.through
            && let Some(products) = cloud.products()
        {
            for (j, &row) in candidates[block].iter().enumerate() {
                let (target, source) =
                    (scratch.projections.col_as_slice_mut(j), products.matrix.col_as_slice(row));
                let inverse = 1.0 / (self.unit * cloud.lengths()[row]);
                vectorized!(for (target, product) in target.iter_mut().zip(source) {
                    *target = (product * inverse) as f32;
                });
            }
            return;
        }
        let directions: Vec<Vec<f64>> = block.map(direction).collect();
        let single = Mat::from_fn(self.near.ncols(), count, |i, j| directions[j][i] as f32);
        matmul(&mut scratch.projections, Accum::Replace, &self.near, &single, 1.0, Par::Seq);
        if self.far_indices.is_empty() {
            return;
        }
        let mut exact = vec![0.0; self.far_indices.len()];
        for (j, direction) in directions.iter().enumerate() {
            project(self.far.as_ref(), direction, &mut exact);
            let target = scratch.projections.col_as_slice_mut(j);
            for (&i, value) in self.far_indices.iter().zip(&exact) {
                target[i] = (value / self.unit).clamp(-1e37, 1e37) as f32;
            }
        }
    }

    /// The projections on the `index`-th direction in double precision, if they are at hand.
    pub fn known_projections(&self, index: usize) -> Option<Vec<f64>> {
        let (cloud, candidates) = self.through?;
        let (products, row) = (cloud.products()?, candidates[index]);
        let inverse = 1.0 / cloud.lengths()[row];
        Some(products.matrix.col_as_slice(row).iter().map(|product| product * inverse).collect())
    }

    /// The most by which one of those can be off.
    pub fn known_error(&self) -> Option<f64> {
        let (cloud, candidates) = self.through?;
        Some(cloud.products()?.error(cloud.lengths(), candidates))
    }

    /// True only if the value of the `index`-th projected direction is at most the bar's.
    pub fn rejects(&self, index: usize, bar: &Bar, scratch: &mut Scratch) -> bool {
        let worth_refining = self.near.nrows() > FINE_ROWS * self.objective.groups.len();
        let Scratch { projections, histogram, records: [coarse, fine] } = scratch;
        let mut at =
            |fineness| self.rejects_at(fineness, projections.col_as_slice(index), bar, histogram);
        bar.value > 0.0 && (coarse.run(|| at(1)) || worth_refining && fine.run(|| at(FINE_FACTOR)))
    }

    /// Bounds the scale of every group but the last, which then needs one test.
    fn rejects_at(
        &self,
        fineness: usize,
        projections: &[f32],
        bar: &Bar,
        histogram: &mut Histogram,
    ) -> bool {
        let fill = |histogram: &mut Histogram, group: &Group, scale: f64| {
            let bins = fineness * group.kernel.resolution();
            let length = scale / (group.factor * self.unit);
            histogram
                .fill(&projections[group.rows.clone()], self.error, length, bins)
                .then_some(bins)
        };
        let (last, others) = self.objective.groups.split_last().expect("at least one group");
        let mut sum = 0.0;
        for (group, &typical) in others.iter().zip(&bar.scales) {
            let Some(bins) = fill(histogram, group, typical) else { return false };
            let (mut low, mut high) = (0, 4 * bins);
            while low < high {
                let middle = low.midpoint(high);
                if group.kernel.is_at_most(histogram, middle) {
                    high = middle;
                } else {
                    low = middle + 1;
                }
            }
            if high == 4 * bins {
                return false;
            }
            sum += self.objective.term(group, histogram.length_of(high) * group.factor * self.unit);
        }
        let needed = self.objective.last_scale_for(bar.value, sum);
        fill(histogram, last, needed).is_some_and(|bins| last.kernel.is_at_most(histogram, bins))
    }
}
