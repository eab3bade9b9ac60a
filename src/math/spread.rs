//! Covariances that are known by their products, and so need not be formed.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};

use super::linalg::{
    large_product, product, row_blocks, scale_rows, subtract_from_rows, transposed, zeros,
};
use super::order::{indices_where, pick};
use super::subset::gather_rows;
use super::vector::{column, combine_rows, dot, squared_distances, sum_of};
use crate::control::Job;
use crate::error::Result;
use crate::parallel::{self, Share};

/// Half of a small second-level cache. The product kernels take rows by 48.
const CACHED_VALUES: usize = 1 << 16;

/// A positive semidefinite matrix, made of some rows.
pub trait Products: Sync {
    /// How many rows, and the order of the matrix.
    fn shape(&self) -> (usize, usize);

    /// The sum of the rows under each column of `weights`, as columns.
    fn sums(&self, weights: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>>;

    fn times(&self, basis: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>>;
}

#[derive(Clone, Copy)]
pub enum Spread<'a> {
    /// The covariance of centred rows.
    Rows(MatRef<'a, f64>),
    Matrix(MatRef<'a, f64>),
}

impl Spread<'_> {
    pub fn diagonal(self) -> Vec<f64> {
        match self {
            Self::Matrix(matrix) => matrix.diagonal().column_vector().iter().copied().collect(),
            Self::Rows(rows) => {
                let share = share_of(rows.nrows());
                rows.col_iter().map(|values| share * values.squared_norm_l2()).collect()
            }
        }
    }
}

impl Products for Spread<'_> {
    fn shape(&self) -> (usize, usize) {
        let (Self::Rows(rows) | Self::Matrix(rows)) = self;
        rows.shape()
    }

    fn sums(&self, weights: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        let (Self::Rows(rows) | Self::Matrix(rows)) = self;
        let work = |block: Range<usize>| {
            Ok(combinations(rows.get(block.clone(), ..), weights.get(block, ..)))
        };
        Ok(transposed(job.reduce(0..rows.nrows(), 256, &work, &add)?.as_ref()))
    }

    fn times(&self, basis: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        match *self {
            Self::Matrix(matrix) => large_product(matrix, basis, job),
            Self::Rows(rows) if rows.ncols() > rows.nrows().max(CACHED_VALUES / 16) => {
                wide_times(rows, basis, job)
            }
            Self::Rows(rows) => {
                let work = |block: Range<usize>| {
                    let rows = rows.get(block, ..);
                    Ok(combinations(rows, product(rows, basis).as_ref()))
                };
                let ((n, p), share) = (rows.shape(), share_of(rows.nrows()));
                let sums = job.reduce(0..n, cached_rows(p), &work, &add)?;
                Ok(Mat::from_fn(p, sums.nrows(), |i, j| share * sums[(j, i)]))
            }
        }
    }
}

/// The covariance of rows that are moved to a centre and scaled only as they are read, which saves
/// a copy. The centre must lie no further from zero than the rows do from it, or digits are lost.
pub struct ScaledRows<'a> {
    source: MatRef<'a, f64>,
    /// Stands for the source if few of its rows count.
    copy: Option<Mat<f64>>,
    pub center: Vec<f64>,
    factors: Vec<f64>,
    /// The rows whose factors are not zero.
    counted: Vec<usize>,
}

impl<'a> ScaledRows<'a> {
    pub fn new(source: MatRef<'a, f64>, center: Vec<f64>, factors: Vec<f64>) -> Self {
        let counted = indices_where(factors.len(), |i| factors[i] != 0.0);
        Self { source, copy: None, center, factors, counted }
    }

    /// The `members` about their mean.
    pub fn of_members(source: MatRef<'a, f64>, members: &[usize]) -> Self {
        let count = members.len();
        let copy = (3 * count < 2 * source.nrows()).then(|| gather_rows(source, members));
        let counted = if copy.is_some() { (0..count).collect() } else { members.to_vec() };
        let rows = copy.as_ref().map_or(source, Mat::as_ref);
        let mut factors = vec![0.0; rows.nrows()];
        counted.iter().for_each(|&i| factors[i] = 1.0);
        let mean = |j: usize| dot(column(rows, j), &factors) / count as f64;
        let share = Share::AtLeast(1 + CACHED_VALUES / rows.nrows());
        let center = parallel::map(rows.ncols(), share, mean).collect();
        Self { source, copy, center, factors, counted }
    }

    fn rows(&self) -> MatRef<'_, f64> {
        self.copy.as_ref().map_or(self.source, Mat::as_ref)
    }

    pub fn sum_of_squares(&self) -> f64 {
        let squares = squared_distances(self.rows(), &self.center);
        self.counted.iter().map(|&i| self.factors[i].powi(2) * squares[i]).sum()
    }

    /// The rows that count, moved and scaled.
    pub fn to_matrix(&self) -> Mat<f64> {
        let (mut rows, factors) =
            (gather_rows(self.rows(), &self.counted), pick(&self.factors, &self.counted));
        subtract_from_rows(&mut rows, &self.center);
        scale_rows(&mut rows, &factors);
        rows
    }

    /// [`combinations`] of a `block` of the rows as they stand, and last of a column of ones.
    fn with_totals(&self, block: Range<usize>, weights: MatRef<'_, f64>) -> Mat<f64> {
        let (rows, p) = (self.rows().get(block, ..), self.center.len());
        let mut sums = zeros(weights.ncols(), p + 1);
        let (products, totals) = sums.as_mut().split_at_col_mut(p);
        matmul(products, Accum::Replace, transposed(weights), rows, 1.0, Par::Seq);
        for (j, total) in totals.col_mut(0).iter_mut().enumerate() {
            *total = sum_of(column(weights, j), |weight| weight);
        }
        sums
    }

    /// From sums [`Self::with_totals`] to those of the moved rows, as columns and times `share`.
    fn moved(&self, sums: &Mat<f64>, share: f64) -> Mat<f64> {
        let p = self.center.len();
        Mat::from_fn(p, sums.nrows(), |i, j| share * (sums[(j, i)] - self.center[i] * sums[(j, p)]))
    }
}

impl Products for ScaledRows<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.counted.len(), self.center.len())
    }

    fn sums(&self, weights: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        let mut all = Mat::zeros(self.factors.len(), weights.ncols());
        for (j, given) in weights.col_iter().enumerate() {
            for (&i, weight) in self.counted.iter().zip(given.iter()) {
                all[(i, j)] = weight * self.factors[i];
            }
        }
        let work = |block: Range<usize>| Ok(self.with_totals(block.clone(), all.get(block, ..)));
        Ok(self.moved(&job.reduce(0..all.nrows(), 256, &work, &add)?, 1.0))
    }

    fn times(&self, basis: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        let shifts = combine_rows(basis, &self.center);
        let work = |block: Range<usize>| {
            let mut scores = product(self.rows().get(block.clone(), ..), basis);
            for (j, shift) in shifts.iter().enumerate() {
                let pairs = scores.col_as_slice_mut(j).iter_mut().zip(&self.factors[block.clone()]);
                pairs.for_each(|(score, factor)| *score = (*score - shift) * factor * factor);
            }
            Ok(self.with_totals(block, scores.as_ref()))
        };
        let (n, p) = self.rows().shape();
        let sums = job.reduce(0..n, cached_rows(p), &work, &add)?;
        Ok(self.moved(&sums, share_of(self.counted.len())))
    }
}

/// Both products are taken while a block of so many rows is in the cache.
fn cached_rows(columns: usize) -> usize {
    (CACHED_VALUES / columns / 48).max(1) * 48
}

/// What each of `count` rows counts for in their covariance.
fn share_of(count: usize) -> f64 {
    1.0 / (count.max(2) - 1) as f64
}

/// The sums of the rows under each column of weights, as rows. This way round, the product reads the
/// large matrix in place.
fn combinations(rows: MatRef<'_, f64>, weights: MatRef<'_, f64>) -> Mat<f64> {
    product(transposed(weights).as_ref(), rows)
}

fn add(mut sum: Mat<f64>, more: Mat<f64>) -> Mat<f64> {
    sum += more;
    sum
}

/// [`Products::times`] where no block of rows fits in the cache. Two passes along memory are then
/// faster than one across it.
fn wide_times(rows: MatRef<'_, f64>, basis: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
    const PANEL: usize = 512;
    let of_panel =
        |panel: Range<usize>| Ok(product(rows.get(.., panel.clone()), basis.get(panel, ..)));
    let scores = job.reduce(0..rows.ncols(), PANEL, &of_panel, &add)?;
    let (weights, share) = (transposed(scores.as_ref()), share_of(rows.nrows()));
    let mut out = zeros(rows.ncols(), basis.ncols());
    job.fill(row_blocks(out.as_mut(), PANEL), |index, out| {
        let sums = product(weights.as_ref(), rows.subcols(index * PANEL, out.nrows()));
        faer::zip!(out, sums.transpose()).for_each(|faer::unzip!(out, sum)| *out = share * sum);
        Ok(())
    })?;
    Ok(out)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Control;
    use crate::math::random::normal_matrix;

    #[test]
    fn a_product_with_the_covariance_is_the_same_by_rows_and_by_columns() {
        for p in [700, 4500] {
            let (rows, basis) = (normal_matrix(53, p, 0), normal_matrix(p, 3, 1));
            let times = |job: &Job| Spread::Rows(rows.as_ref()).times(basis.as_ref(), job);
            let plain = rows.transpose() * (&rows * &basis) / 52.0;
            assert!((Control::default().run(times).unwrap() - plain).norm_max() < 1e-11, "{p}");
        }
    }

    fn assert_stands_for(found: &ScaledRows<'_>, plain: Mat<f64>) {
        let (n, p) = plain.shape();
        let (basis, weights) = (normal_matrix(p, 5, 1), normal_matrix(n, 3, 2));
        let run =
            |job: &Job| Ok((found.times(basis.as_ref(), job)?, found.sums(weights.as_ref(), job)?));
        let (image, sums) = Control::default().run(run).unwrap();
        let expected = plain.transpose() * (&plain * &basis) / (n - 1) as f64;
        assert_eq!(found.shape(), (n, p));
        assert!((image - expected).norm_max() < 1e-11);
        assert!((sums - plain.transpose() * weights).norm_max() < 1e-11);
        assert!((found.sum_of_squares() / plain.squared_norm_l2() - 1.0).abs() < 1e-13);
        assert!((found.to_matrix() - plain).norm_max() < 1e-13);
    }

    #[test]
    fn few_or_many_members_stand_for_their_centred_copy_however_far_the_others_lie() {
        for (p, one_in) in [(100, 2), (100, 7), (700, 7)] {
            let (draws, is_member) =
                (normal_matrix(300, p, 0), |i: usize| !i.is_multiple_of(one_in));
            let rows = Mat::from_fn(300, p, |i, j| {
                (1.0 + draws[(i, j)]) * if is_member(i) { 1.0 } else { 1e30 }
            });
            let members = indices_where(300, is_member);
            let plain = crate::math::subset::centered_subset(rows.as_ref(), &members).0;
            assert_stands_for(&ScaledRows::of_members(rows.as_ref(), &members), plain);
        }
    }

    #[test]
    fn rows_are_scaled_about_a_centre_that_is_not_their_mean() {
        let (rows, center) = (normal_matrix(300, 700, 0), normal_matrix(700, 1, 3));
        let factors = Vec::from_iter((0..300).map(|i| 1.0 / f64::from(1 + i % 5)));
        let plain = Mat::from_fn(300, 700, |i, j| factors[i] * (rows[(i, j)] - center[(j, 0)]));
        let center = center.col_as_slice(0).to_vec();
        assert_stands_for(&ScaledRows::new(rows.as_ref(), center, factors), plain);
    }
}
