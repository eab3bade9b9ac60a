//! A dense table, which is placed a few rows at a time.

use std::marker::PhantomData;
use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use ndarray::{Array2, ArrayView2, Axis, Zip, aview_mut1};

use super::products::{Float, PARTS, Peak, Placed, Powers, Table, added, added_powers, gram_of};
use super::{Placement, Value, check_finite, select_rows};
use crate::control::{Job, blocks};
use crate::error::Result;
use crate::math::vector::{sum_in, vectorized};
use crate::memory::{Sizes, threads};

/// Values of the type `S`, whose products are taken in `F`.
pub(crate) struct Dense<'a, S, F = S> {
    data: ArrayView2<'a, S>,
    products: PhantomData<F>,
}

impl<'a, S> Dense<'a, S> {
    pub fn new(data: ArrayView2<'a, S>) -> Self {
        Self { data, products: PhantomData }
    }
}

/// The rows that stay in the second-level cache together.
fn block_length(columns: usize) -> usize {
    ((1 << 17) / columns.max(1)).clamp(48, 480) / 48 * 48
}

/// Puts the placed rows into the first columns of the `buffer`.
fn load<'b, S: Value, F: Float>(
    data: ArrayView2<'_, S>,
    (rows, placement): Placed<'_>,
    buffer: &'b mut Mat<F>,
) -> MatRef<'b, F> {
    let Placement { origin, multipliers } = placement;
    let place =
        |value: S, origin: &f64, multiplier: &f64| F::of((value.into() - origin) * multiplier);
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

impl<S: Float, F: Float> Table for Dense<'_, S, F> {
    fn dim(&self) -> (usize, usize) {
        (self.data.nrows(), self.data.ncols())
    }

    fn precision(&self) -> f64 {
        F::ROUND_OFF
    }

    fn resolution(&self) -> f64 {
        S::ROUND_OFF
    }

    fn in_double(&self) -> Option<Box<dyn Table + '_>> {
        let double = Dense::<S, f64> { data: self.data.view(), products: PhantomData };
        (F::ROUND_OFF > f64::ROUND_OFF).then(|| Box::new(double) as _)
    }

    fn stored(&self) -> usize {
        self.data.len()
    }

    fn footprint(&self, directions: usize, others: usize) -> f64 {
        let Sizes { column, row, .. } = Sizes::of(self.dim());
        let (width, block) = (directions as f64 + 1.0, block_length(self.dim().1).max(96) as f64);
        let at_work = block.min(column) * (row + width + others as f64) + 4.0 * width * row;
        width * (column + row) + others as f64 * row + threads() as f64 * at_work
    }

    fn check_finite(&self, job: &Job) -> Result<()> {
        check_finite(self.data.view(), job)
    }

    fn dense(&self, rows: &[usize]) -> Array2<f64> {
        select_rows(self.data.view(), rows).mapv_into_any(Into::into)
    }

    fn mean(&self, rows: &[usize], job: &Job) -> Result<(Vec<f64>, f64)> {
        // About one of the rows, a constant column keeps its exact value.
        let (first, share) =
            (self.data.row(rows[0]).mapv(Into::into).to_vec(), 1.0 / rows.len() as f64);
        let of_block = |block: Range<usize>| {
            let (mut sums, mut reach) = (vec![0.0; first.len()], vec![0.0_f64; first.len()]);
            for &i in &rows[block] {
                let row = self.data.row(i);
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
        let axes: Mat<F> = narrowed((width, p), |a, j| axes[(j, a)]);
        let (mut scores, mut squares) = (Array2::zeros((rows.len(), width)), vec![0.0; rows.len()]);
        let part = PARTS * size;
        let parts = scores
            .axis_chunks_iter_mut(Axis(0), part)
            .zip(squares.chunks_mut(part))
            .zip(rows.chunks(part));
        job.fill(parts, |_, ((mut scores, squares), rows)| {
            let size = size.min(rows.len());
            let (mut buffer, mut found) = (Mat::<F>::zeros(p, size), Mat::<F>::zeros(width, size));
            for block in blocks(rows.len(), size) {
                let placed = load(self.data.view(), (&rows[block.clone()], placement), &mut buffer);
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
                        .for_each(|(out, &value)| *out = value.into());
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
        let (p, width, size) =
            (self.data.ncols(), weights.ncols(), block_length(self.data.ncols()));
        let of_part = |part: Range<usize>| {
            let (mut sums, mut buffer) =
                (Mat::<F>::zeros(p, width), Mat::<F>::zeros(p, size.min(part.len())));
            for block in blocks(part.len(), size) {
                job.check()?;
                let first = part.start + block.start;
                let placed =
                    load(self.data.view(), (&rows[first..][..block.len()], placement), &mut buffer);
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

    fn gram(
        &self,
        (rows, placement): Placed<'_>,
        factors: Option<&[f64]>,
        job: &Job,
    ) -> Result<Mat<f64>> {
        gram_of::<F>(
            (rows.len(), self.data.ncols()),
            factors,
            |block, buffer| _ = load(self.data.view(), (&rows[block], placement), buffer),
            job,
        )
    }

    fn products(
        &self,
        (rows, placement): Placed<'_>,
        others: &[usize],
        job: &Job,
    ) -> Result<Array2<f64>> {
        const BLOCK: usize = 96;
        let (p, width) = (self.data.ncols(), others.len());
        let mut buffer = Mat::<F>::zeros(p, width);
        let others = load(self.data.view(), (others, placement), &mut buffer).transpose();
        let mut products = Array2::zeros((rows.len(), width));
        let parts = products.axis_chunks_iter_mut(Axis(0), BLOCK).zip(rows.chunks(BLOCK));
        job.fill(parts, |_, (mut out, rows)| {
            let (mut buffer, mut found) =
                (Mat::<F>::zeros(p, rows.len()), Mat::<F>::zeros(width, rows.len()));
            let placed = load(self.data.view(), (rows, placement), &mut buffer);
            matmul(&mut found, Accum::Replace, others, placed, F::of(1.0), Par::Seq);
            for (at, out) in out.rows_mut().into_iter().enumerate() {
                Zip::from(out)
                    .and(found.col_as_slice(at))
                    .for_each(|out, &value| *out = value.into());
            }
            Ok(())
        })?;
        Ok(products)
    }

    fn powers(&self, (rows, placement): Placed<'_>, weights: &[f64], job: &Job) -> Result<Powers> {
        let p = self.data.ncols();
        let of_part = |part: Range<usize>| {
            let (mut sums, mut buffer) = ([(); 3].map(|()| vec![0.0; p]), Mat::<f64>::zeros(p, 1));
            for at in part {
                load(self.data.view(), (&rows[at..=at], placement), &mut buffer);
                let ([first, second, fourth], weight) = (&mut sums, weights[at]);
                let sums = first.iter_mut().zip(second).zip(fourth);
                vectorized!(for (((first, second), fourth), value) in
                    sums.zip(buffer.col_as_slice(0))
                {
                    let square = value * value;
                    *first += weight * value;
                    *second += weight * square;
                    *fourth += weight * square * square;
                });
            }
            Ok(sums)
        };
        job.reduce(0..rows.len(), rows.len().div_ceil(PARTS).max(64), &of_part, &added_powers)
    }

    fn peaks(&self, (rows, placement): Placed<'_>, job: &Job) -> Result<Vec<Peak>> {
        let (p, mut peaks) = (self.data.ncols(), vec![Peak::default(); rows.len()]);
        let size = block_length(p);
        job.fill(peaks.chunks_mut(size).zip(rows.chunks(size)), |_, (peaks, rows)| {
            let mut buffer = Mat::<f64>::zeros(p, 1);
            for (peak, &i) in peaks.iter_mut().zip(rows) {
                load(self.data.view(), (&[i], placement), &mut buffer);
                let cells = buffer.col_as_slice(0).iter().enumerate();
                *peak = cells.fold(*peak, |peak, (j, &value)| peak.with(j, value));
            }
            Ok(())
        })?;
        Ok(peaks)
    }
}
