//! Dense and sparse tables that are known by their products, and so are never copied whole.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::traits::RealField;
use faer::{Accum, Mat, MatRef, Par};
use ndarray::{Array2, ArrayView2, Axis, Zip, aview_mut1};

use super::{Placement, Value, check_finite, select_rows};
use crate::control::{Job, blocks};
use crate::error::Result;
use crate::math::vector::{sum_in, vectorized};
use crate::memory::{reserve, threads};

/// The rows of a table that a call works on, and how they are centred and scaled as they are read.
pub(crate) type Placed<'a> = (&'a [usize], &'a Placement);

pub(crate) trait Table: Sync {
    fn dim(&self) -> (usize, usize);

    /// The relative round-off of its products.
    fn precision(&self) -> f64;

    /// The cells that a product reads.
    fn stored(&self) -> usize;

    /// Reports the first NaN or infinity.
    fn check_finite(&self, job: &Job) -> Result<()>;

    fn dense(&self, rows: &[usize]) -> Array2<f64>;

    /// The mean of at least one row, and a bound on the distance of their cells from it.
    fn mean(&self, rows: &[usize], job: &Job) -> Result<(Vec<f64>, f64)>;

    /// The rows' products with the `axes`, and their squared lengths.
    fn scores(
        &self,
        rows: Placed<'_>,
        axes: MatRef<'_, f64>,
        job: &Job,
    ) -> Result<(Array2<f64>, Vec<f64>)>;

    /// The sum of the rows under each column of `weights`, as columns.
    fn sums(&self, rows: Placed<'_>, weights: ArrayView2<'_, f64>, job: &Job) -> Result<Mat<f64>>;

    /// The columns' products with each other.
    fn gram(&self, rows: Placed<'_>, job: &Job) -> Result<Mat<f64>>;
}

/// A precision that products are taken in.
pub(crate) trait Float: Value + RealField {
    const ROUND_OFF: f64;
    fn of(value: f64) -> Self;
}

impl Float for f64 {
    const ROUND_OFF: f64 = Self::EPSILON;
    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }
}

impl Float for f32 {
    const ROUND_OFF: f64 = Self::EPSILON as f64;
    #[inline(always)]
    fn of(value: f64) -> Self {
        value as Self
    }
}

/// A sum over many rows is split into so many parts, whatever the threads. Each holds a result.
pub(super) const PARTS: usize = 8;

/// The rows that stay in the second-level cache together.
fn block_length(columns: usize) -> usize {
    ((1 << 17) / columns.max(1)).clamp(48, 480) / 48 * 48
}

/// Puts the placed rows into the first columns of the `buffer`.
fn load<'b, F: Float>(
    data: ArrayView2<'_, F>,
    (rows, placement): Placed<'_>,
    buffer: &'b mut Mat<F>,
) -> MatRef<'b, F> {
    let Placement { origin, multipliers } = placement;
    let place =
        |value: F, origin: &f64, multiplier: &f64| F::of((value.into() - origin) * multiplier);
    for (at, &i) in rows.iter().enumerate() {
        let (out, row) = (buffer.col_as_slice_mut(at), data.row(i));
        match row.as_slice() {
            Some(row) => vectorized!(for (((out, &value), a), b) in
                out.iter_mut().zip(row).zip(origin).zip(multipliers)
            {
                *out = place(value, a, b);
            }),
            None => Zip::from(aview_mut1(out))
                .and(row)
                .and(&origin[..])
                .and(&multipliers[..])
                .for_each(|out, &value, a, b| *out = place(value, a, b)),
        }
    }
    Mat::get(buffer, .., ..rows.len())
}

fn narrowed<F: Float>(shape: (usize, usize), cell: impl Fn(usize, usize) -> f64) -> Mat<F> {
    Mat::from_fn(shape.0, shape.1, |i, j| F::of(cell(i, j)))
}

/// The Gram matrix of `count` rows of `p` columns, which `load` puts into a buffer's columns.
pub(super) fn gram_of<F: Float>(
    (count, p): (usize, usize),
    load: impl for<'b> Fn(Range<usize>, &'b mut Mat<F>) -> MatRef<'b, F> + Sync,
    job: &Job,
) -> Result<Mat<f64>> {
    /// Enough for the product kernels to run at full speed.
    const DEPTH: usize = 512;
    reserve((threads().min(PARTS) * (3 * p + DEPTH) + p) as f64 * p as f64)?;
    let of_part = |part: Range<usize>| {
        let (mut sums, mut buffer) = (Mat::<F>::zeros(p, p), Mat::zeros(p, DEPTH.min(part.len())));
        for block in blocks(part.len(), DEPTH) {
            job.check()?;
            let rows = load(part.start + block.start..part.start + block.end, &mut buffer);
            let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
            triangular::matmul(
                &mut sums,
                lower,
                Accum::Add,
                rows,
                full,
                rows.transpose(),
                full,
                F::of(1.0),
                Par::Seq,
            );
        }
        Ok(sums)
    };
    let sums = job.reduce(0..count, count.div_ceil(PARTS).max(DEPTH), &of_part, &added)?;
    Ok(Mat::from_fn(p, p, |a, b| sums[(a.max(b), a.min(b))].into()))
}

pub(super) fn added<F: Float>(mut sum: Mat<F>, more: Mat<F>) -> Mat<F> {
    sum += more;
    sum
}

impl<F: Float> Table for ArrayView2<'_, F> {
    fn dim(&self) -> (usize, usize) {
        (self.nrows(), self.ncols())
    }

    fn precision(&self) -> f64 {
        F::ROUND_OFF
    }

    fn stored(&self) -> usize {
        self.len()
    }

    fn check_finite(&self, job: &Job) -> Result<()> {
        check_finite(self.view(), job)
    }

    fn dense(&self, rows: &[usize]) -> Array2<f64> {
        select_rows(self.view(), rows).mapv_into_any(Into::into)
    }

    fn mean(&self, rows: &[usize], job: &Job) -> Result<(Vec<f64>, f64)> {
        // About one of the rows, a constant column keeps its exact value.
        let (first, share) = (self.row(rows[0]).mapv(Into::into).to_vec(), 1.0 / rows.len() as f64);
        let of_block = |block: Range<usize>| {
            let (mut sums, mut reach) = (vec![0.0; first.len()], vec![0.0_f64; first.len()]);
            for &i in &rows[block] {
                let row = self.row(i);
                let row = row.as_standard_layout();
                let cells = row.as_slice().expect("a standard layout").iter().zip(&first);
                vectorized!(for ((sum, reach), (&value, first)) in
                    sums.iter_mut().zip(&mut reach).zip(cells)
                {
                    let step = value.into() - first;
                    *sum += share * step;
                    *reach = if step.abs() > *reach { step.abs() } else { *reach };
                });
            }
            Ok((sums, reach.into_iter().fold(0.0, f64::max)))
        };
        let (sums, reach) = job.reduce(0..rows.len(), 1024, &of_block, &|a, b| {
            (a.0.iter().zip(b.0).map(|(a, b)| a + b).collect(), a.1.max(b.1))
        })?;
        Ok((first.iter().zip(sums).map(|(first, sum)| first + sum).collect(), 2.0 * reach))
    }

    fn scores(
        &self,
        (rows, placement): Placed<'_>,
        axes: MatRef<'_, f64>,
        job: &Job,
    ) -> Result<(Array2<f64>, Vec<f64>)> {
        let ((p, width), size) = (axes.shape(), block_length(axes.nrows()));
        reserve((rows.len() * (width + 1) + (threads() * size + width) * (p + width)) as f64)?;
        let axes: Mat<F> = narrowed((width, p), |a, j| axes[(j, a)]);
        let (mut scores, mut squares) = (Array2::zeros((rows.len(), width)), vec![0.0; rows.len()]);
        let part = PARTS * size;
        let parts = scores
            .axis_chunks_iter_mut(Axis(0), part)
            .zip(squares.chunks_mut(part))
            .zip(rows.chunks(part));
        job.fill(parts, |_, ((mut scores, squares), rows)| {
            let size = size.min(rows.len());
            let (mut buffer, mut found) = (Mat::zeros(p, size), Mat::<F>::zeros(width, size));
            for block in blocks(rows.len(), size) {
                let placed = load(self.view(), (&rows[block.clone()], placement), &mut buffer);
                matmul(
                    found.get_mut(.., ..block.len()),
                    Accum::Replace,
                    &axes,
                    placed,
                    F::of(1.0),
                    Par::Seq,
                );
                for (at, i) in block.enumerate() {
                    squares[i] =
                        sum_in(buffer.col_as_slice(at), |value| Into::<f64>::into(value).powi(2));
                    let mut out = scores.row_mut(i);
                    out.iter_mut()
                        .zip(found.col_as_slice(at))
                        .for_each(|(out, &own)| *out = own.into());
                }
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
        let (p, width, size) = (self.ncols(), weights.ncols(), block_length(self.ncols()));
        reserve((threads() * (size + 4 * width) * p) as f64)?;
        let of_part = |part: Range<usize>| {
            let (mut sums, mut buffer) =
                (Mat::<F>::zeros(p, width), Mat::zeros(p, size.min(part.len())));
            for block in blocks(part.len(), size) {
                job.check()?;
                let first = part.start + block.start;
                let placed =
                    load(self.view(), (&rows[first..][..block.len()], placement), &mut buffer);
                let weights: Mat<F> =
                    narrowed((block.len(), width), |i, a| weights[(first + i, a)]);
                matmul(&mut sums, Accum::Add, placed, &weights, F::of(1.0), Par::Seq);
            }
            Ok(sums)
        };
        let sums =
            job.reduce(0..rows.len(), rows.len().div_ceil(PARTS).max(size), &of_part, &added)?;
        Ok(Mat::from_fn(p, width, |j, a| sums[(j, a)].into()))
    }

    fn gram(&self, (rows, placement): Placed<'_>, job: &Job) -> Result<Mat<f64>> {
        gram_of::<F>(
            (rows.len(), self.ncols()),
            |block, buffer| load(self.view(), (&rows[block], placement), buffer),
            job,
        )
    }
}
