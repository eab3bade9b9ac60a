//! A sparse table, which is centred only within its products.

use std::ops::Range;

use faer::sparse::SparseRowMatRef;
use faer::{Mat, MatRef};
use ndarray::{Array2, ArrayView2, Axis, aview1};

use super::Placement;
use super::table::{PARTS, Placed, Table, added, gram_of};
use crate::control::Job;
use crate::error::{Error, Result};
use crate::math::vector::{add_scaled, combine_rows, dot, vectorized};
use crate::memory::{reserve, threads};

/// A table in faer's compressed rows, with no cell stored twice. One in compressed columns converts
/// by its `to_row_major`.
pub type SparseRows<'a> = SparseRowMatRef<'a, usize, f64>;

/// The columns and the values of the cells that a row has stored.
fn cells<'a>(table: SparseRows<'a>, i: usize) -> impl Iterator<Item = (usize, f64)> + 'a {
    let columns = table.symbolic().col_idx_of_row_raw(i);
    columns.iter().copied().zip(table.val_of_row(i).iter().copied())
}

/// Where a row of zeros is placed.
fn placed_zero(Placement { origin, multipliers }: &Placement) -> Vec<f64> {
    origin.iter().zip(multipliers).map(|(origin, multiplier)| -origin * multiplier).collect()
}

impl Table for SparseRows<'_> {
    fn dim(&self) -> (usize, usize) {
        (self.nrows(), self.ncols())
    }

    fn precision(&self) -> f64 {
        f64::EPSILON
    }

    fn stored(&self) -> usize {
        self.compute_nnz()
    }

    fn check_finite(&self, _: &Job) -> Result<()> {
        (0..self.nrows()).try_for_each(|row| {
            match cells(*self, row).find(|cell| !cell.1.is_finite()) {
                Some((column, value)) => Err(Error::NonFinite { row, column, value }),
                None => Ok(()),
            }
        })
    }

    fn dense(&self, rows: &[usize]) -> Array2<f64> {
        let mut table = Array2::zeros((rows.len(), self.ncols()));
        for (at, &i) in rows.iter().enumerate() {
            cells(*self, i).for_each(|(j, value)| table[(at, j)] = value);
        }
        table
    }

    fn mean(&self, rows: &[usize], _: &Job) -> Result<(Vec<f64>, f64)> {
        let (mut sums, mut reach) = (vec![0.0; self.ncols()], 0.0_f64);
        for (j, value) in rows.iter().flat_map(|&i| cells(*self, i)) {
            (sums[j], reach) = (sums[j] + value, reach.max(value.abs()));
        }
        Ok((sums.into_iter().map(|sum| sum / rows.len() as f64).collect(), 2.0 * reach))
    }

    fn scores(
        &self,
        (rows, placement): Placed<'_>,
        axes: MatRef<'_, f64>,
        job: &Job,
    ) -> Result<(Array2<f64>, Vec<f64>)> {
        const BLOCK: usize = 512;
        let (zero, width) = (placed_zero(placement), axes.ncols());
        reserve(((rows.len() + axes.nrows()) * (width + 1)) as f64)?;
        let (of_zero, zero_square) = (combine_rows(axes, &zero), dot(&zero, &zero));
        let by_column = Mat::from_fn(width, axes.nrows(), |a, j| axes[(j, a)]);
        let (mut scores, mut squares) = (Array2::zeros((rows.len(), width)), vec![0.0; rows.len()]);
        let parts = scores
            .axis_chunks_iter_mut(Axis(0), BLOCK)
            .zip(squares.chunks_mut(BLOCK))
            .zip(rows.chunks(BLOCK));
        job.fill(parts, |_, ((mut scores, squares), rows)| {
            let mut sum = vec![0.0; width];
            for ((mut out, square), &i) in scores.rows_mut().into_iter().zip(squares).zip(rows) {
                sum.copy_from_slice(&of_zero);
                *square = zero_square;
                vectorized!(for (j, value) in cells(*self, i) {
                    let value = value * placement.multipliers[j];
                    *square += value * (value + 2.0 * zero[j]);
                    sum.iter_mut()
                        .zip(by_column.col_as_slice(j))
                        .for_each(|(sum, a)| *sum += value * a);
                });
                out.assign(&aview1(&sum));
            }
            Ok(())
        })?;
        Ok((scores, squares))
    }

    fn sums(
        &self,
        (rows, placement): Placed<'_>,
        weights: ArrayView2<'_, f64>,
        job: &Job,
    ) -> Result<Mat<f64>> {
        let (p, width, zero) = (self.ncols(), weights.ncols(), placed_zero(placement));
        reserve(((3 * threads().min(PARTS) + 1) * p * width) as f64)?;
        // The last column is the sum of the weights.
        let of_part = |part: Range<usize>| {
            let mut sums = Mat::<f64>::zeros(width, p + 1);
            for at in part {
                let own = weights.row(at).to_vec();
                add_scaled(sums.col_as_slice_mut(p), 1.0, &own);
                vectorized!(for (j, value) in cells(*self, rows[at]) {
                    sums.col_as_slice_mut(j)
                        .iter_mut()
                        .zip(&own)
                        .for_each(|(sum, w)| *sum += value * w);
                });
            }
            Ok(sums)
        };
        // A part must have several cells for each column, or adding it up would cost more than it saves.
        let parts = (self.stored() / (32 * p)).clamp(1, PARTS);
        let sums = job.reduce(0..rows.len(), rows.len().div_ceil(parts), &of_part, &added)?;
        Ok(Mat::from_fn(p, width, |j, a| {
            sums[(a, j)] * placement.multipliers[j] + zero[j] * sums[(a, p)]
        }))
    }

    fn gram(&self, (rows, placement): Placed<'_>, job: &Job) -> Result<Mat<f64>> {
        let zero = placed_zero(placement);
        gram_of::<f64>(
            (rows.len(), self.ncols()),
            |block, buffer| {
                for (at, &i) in rows[block.clone()].iter().enumerate() {
                    let out = buffer.col_as_slice_mut(at);
                    out.copy_from_slice(&zero);
                    cells(*self, i)
                        .for_each(|(j, value)| out[j] += value * placement.multipliers[j]);
                }
                Mat::get(buffer, .., ..block.len())
            },
            job,
        )
    }
}
