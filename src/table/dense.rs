//! A dense table, which is placed a few rows at a time.

use std::marker::PhantomData;
use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use ndarray::{Array2, ArrayView2, Axis, Zip, s};

use super::gram::{Side, gram_of};
use super::products::{Float, PARTS, Peak, Placed, Powers, Table, added, added_powers, root_of};
use super::{Value, check_finite, select_rows};
use crate::control::{Job, blocks};
use crate::error::Result;
use crate::math::linalg::row_blocks;
use crate::math::vector::{column, vectorized};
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

/// Longer rows are multiplied in parts, as a block of them would not stay in the cache.
const SEGMENT: usize = 2048;

#[inline(always)]
fn place<S: Value, F: Float>(value: S, origin: f64, multiplier: f64) -> F {
    F::of((value.into() - origin) * multiplier)
}

/// In whole vectors, of which the last overlaps the one before it. The compiler's own loop would take
/// much of a short row cell by cell.
#[inline(always)]
fn place_row<S: Value, F: Float>(out: &mut [F], cells: &[S], origin: &[f64], multipliers: &[f64]) {
    const LANES: usize = 8;
    #[inline(always)]
    fn placed<S: Value, F: Float>(
        x: &[S; LANES],
        a: &[f64; LANES],
        b: &[f64; LANES],
    ) -> [F; LANES] {
        let mut out = [F::of(0.0); LANES];
        (0..LANES).for_each(|j| out[j] = place(x[j], a[j], b[j]));
        out
    }
    let (Some(x), Some(a), Some(b), Some(last)) =
        (cells.last_chunk(), origin.last_chunk(), multipliers.last_chunk(), out.last_chunk_mut())
    else {
        return (0..cells.len()).for_each(|j| out[j] = place(cells[j], origin[j], multipliers[j]));
    };
    *last = placed(x, a, b);
    let chunks =
        cells.as_chunks().0.iter().zip(origin.as_chunks().0).zip(multipliers.as_chunks().0);
    for (out, ((x, a), b)) in out.as_chunks_mut().0.iter_mut().zip(chunks) {
        *out = placed(x, a, b);
        // This keeps the compiler from vectorising across the chunks instead.
        std::hint::black_box(());
    }
}

/// Puts these `columns` of the placed rows into the first columns of the `buffer`.
fn load_columns<'b, S: Value, F: Float>(
    data: ArrayView2<'_, S>,
    (rows, placement): Placed<'_>,
    columns: Range<usize>,
    buffer: &'b mut Mat<F>,
) -> MatRef<'b, F> {
    let (origin, multipliers) =
        (&placement.origin[columns.clone()], &placement.multipliers[columns.clone()]);
    let data = data.slice_move(s![.., columns]);
    if data.ncols() < 2 || data.stride_of(Axis(1)) == 1 {
        vectorized!(for (at, &i) in rows.iter().enumerate() {
            let cells = data.row(i).to_slice().expect("adjacent cells");
            place_row(&mut buffer.col_as_slice_mut(at)[..cells.len()], cells, origin, multipliers);
        });
    } else {
        // Down the columns, each cache line serves several rows.
        for tile in blocks(rows.len(), 64) {
            for (j, values) in data.columns().into_iter().enumerate() {
                let (mut out, a, b) = (buffer.row_mut(j), origin[j], multipliers[j]);
                tile.clone().for_each(|at| out[at] = place(values[rows[at]], a, b));
            }
        }
    }
    Mat::get(buffer, ..origin.len(), ..rows.len())
}

fn load<'b, S: Value, F: Float>(
    data: ArrayView2<'_, S>,
    rows: Placed<'_>,
    buffer: &'b mut Mat<F>,
) -> MatRef<'b, F> {
    load_columns(data, rows, 0..data.ncols(), buffer)
}

/// The sum of squares of the `values`, by partial sums that fill the vectors.
#[inline(always)]
fn squared_length<F: Float>(values: &[F]) -> f64 {
    let ((chunks, rest), mut sums) = (values.as_chunks::<16>(), [0.0; 16]);
    let square = |&value: &F| Into::<f64>::into(value) * Into::<f64>::into(value);
    for chunk in chunks {
        sums.iter_mut().zip(chunk).for_each(|(sum, value)| *sum += square(value));
    }
    let halved: [f64; 4] =
        std::array::from_fn(|at| (sums[at] + sums[at + 8]) + (sums[at + 4] + sums[at + 12]));
    (halved[0] + halved[2]) + (halved[1] + halved[3]) + rest.iter().map(square).sum::<f64>()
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
        let (sums, reach) = job.reduce(
            0..rows.len(),
            rows.len().div_ceil(PARTS).clamp(32, 1024),
            &of_block,
            &|a, b| (a.0.iter().zip(b.0).map(|(a, b)| a + b).collect(), a.1.max(b.1)),
        )?;
        Ok((first.iter().zip(sums).map(|(first, sum)| first + sum).collect(), 2.0 * reach))
    }

    fn scores(
        &self,
        (rows, placement): Placed<'_>,
        axes: MatRef<'_, f64>,
        job: &Job,
    ) -> Result<(Array2<f64>, Vec<f64>)> {
        let ((p, width), size) = (axes.shape(), block_length(axes.nrows()));
        let narrow: Mat<F> = narrowed((width, p), |a, j| axes[(j, a)]);
        let (mut scores, mut squares) = (Array2::zeros((rows.len(), width)), vec![0.0; rows.len()]);
        let part = size * (rows.len() / (4 * PARTS * size)).clamp(1, PARTS);
        let parts = scores
            .axis_chunks_iter_mut(Axis(0), part)
            .zip(squares.chunks_mut(part))
            .zip(rows.chunks(part));
        job.fill(parts, |_, ((mut scores, squares), rows)| {
            let size = size.min(rows.len());
            let (mut buffer, mut found) =
                (Mat::<F>::zeros(p.min(SEGMENT), size), Mat::<F>::zeros(width, size));
            for block in blocks(rows.len(), size) {
                found.fill(F::of(0.0));
                for columns in blocks(p, SEGMENT) {
                    let (some, axes) =
                        ((&rows[block.clone()], placement), narrow.get(.., columns.clone()));
                    let placed = load_columns(self.data.view(), some, columns, &mut buffer);
                    let out = found.get_mut(.., ..block.len());
                    matmul(out, Accum::Add, axes, placed, F::of(1.0), Par::Seq);
                    vectorized!(
                        for (at, square) in squares[block.clone()].iter_mut().enumerate() {
                            *square += squared_length(column(placed, at));
                        }
                    );
                }
                for (at, i) in block.enumerate().filter(|_| width > 0) {
                    let out = scores.row_mut(i).into_slice().expect("a standard layout");
                    out.iter_mut()
                        .zip(found.col_as_slice(at))
                        .for_each(|(out, &value)| *out = value.into());
                }
            }
            Ok(())
        })?;
        Ok((scores, squares))
    }

    fn lengths(&self, (rows, placement): Placed<'_>, job: &Job) -> Result<Vec<f64>> {
        let (p, mut lengths) = (self.data.ncols(), vec![0.0; rows.len()]);
        // A few rows at a time stay in the first-level cache.
        let size = if self.data.stride_of(Axis(1)) == 1 { (SEGMENT / p).max(1) } else { 32 };
        let part = size * ((1 << 16) / (size * p)).max(1);
        job.fill(lengths.chunks_mut(part).zip(rows.chunks(part)), |_, (lengths, rows)| {
            let mut buffer = Mat::<F>::zeros(p.min(SEGMENT), size);
            for (squares, rows) in lengths.chunks_mut(size).zip(rows.chunks(size)) {
                for columns in blocks(p, SEGMENT) {
                    let placed =
                        load_columns(self.data.view(), (rows, placement), columns, &mut buffer);
                    vectorized!(for (at, square) in squares.iter_mut().enumerate() {
                        *square += squared_length(column(placed, at));
                    });
                }
            }
            vectorized!(lengths.iter_mut().for_each(|square| *square = root_of(*square)));
            Ok(())
        })?;
        Ok(lengths)
    }

    fn sums(
        &self,
        (rows, placement): Placed<'_>,
        weights: ArrayView2<'_, f64>,
        job: &Job,
    ) -> Result<Mat<f64>> {
        let (p, width) = (self.data.ncols(), weights.ncols());
        let weights: Mat<F> = narrowed(weights.dim(), |i, a| weights[(i, a)]);
        let of_tile = |part: Range<usize>, columns: Range<usize>| {
            let size = block_length(columns.len());
            let (mut sums, mut buffer) = (
                Mat::<F>::zeros(columns.len(), width),
                Mat::<F>::zeros(columns.len(), size.min(part.len())),
            );
            for block in blocks(part.len(), size) {
                job.check()?;
                let block = part.start + block.start..part.start + block.end;
                let some = (&rows[block.clone()], placement);
                let placed = load_columns(self.data.view(), some, columns.clone(), &mut buffer);
                matmul(&mut sums, Accum::Add, placed, weights.get(block, ..), F::of(1.0), Par::Seq);
            }
            Ok(sums)
        };
        if p <= rows.len() {
            let size = rows.len().div_ceil(PARTS).max(block_length(p));
            return Ok(F::in_double(job.reduce(
                0..rows.len(),
                size,
                &|part| of_tile(part, 0..p),
                &added,
            )?));
        }
        // Wide rows are shared out by their columns, so that no thread needs a whole result.
        const PANEL: usize = 384;
        let mut sums = Mat::zeros(p, width);
        job.fill(row_blocks(sums.as_mut(), PANEL), |index, mut out| {
            let columns = index * PANEL..index * PANEL + out.nrows();
            of_tile(0..rows.len(), columns).map(|found| out.copy_from(F::in_double(found)))
        })?;
        Ok(sums)
    }

    /// Both products are taken while a block is in the cache.
    fn times(
        &self,
        (rows, placement): Placed<'_>,
        weights: &[f64],
        axes: MatRef<'_, f64>,
        job: &Job,
    ) -> Result<Mat<f64>> {
        let ((p, width), size) = (axes.shape(), block_length(axes.nrows()));
        let axes: Mat<F> = narrowed((width, p), |a, j| axes[(j, a)]);
        let of_part = |part: Range<usize>| {
            let [mut sums, mut buffer, mut scores] =
                [(p, width), (p, size), (width, size)].map(|(a, b)| Mat::<F>::zeros(a, b));
            for block in blocks(part.len(), size) {
                job.check()?;
                let block = part.start + block.start..part.start + block.end;
                let placed = load(self.data.view(), (&rows[block.clone()], placement), &mut buffer);
                matmul(
                    scores.get_mut(.., ..block.len()),
                    Accum::Replace,
                    &axes,
                    placed,
                    F::of(1.0),
                    Par::Seq,
                );
                for (at, weight) in weights[block.clone()].iter().enumerate() {
                    let cells = scores.col_as_slice_mut(at).iter_mut();
                    cells.for_each(|cell| *cell = F::of(weight * Into::<f64>::into(*cell)));
                }
                let weighted = scores.get(.., ..block.len()).transpose();
                matmul(&mut sums, Accum::Add, placed, weighted, F::of(1.0), Par::Seq);
            }
            Ok(sums)
        };
        Ok(F::in_double(job.reduce(
            0..rows.len(),
            rows.len().div_ceil(PARTS).max(size),
            &of_part,
            &added,
        )?))
    }

    fn gram(
        &self,
        (rows, placement): Placed<'_>,
        factors: Option<&[f64]>,
        job: &Job,
    ) -> Result<(Mat<f64>, Vec<f64>)> {
        let load = |block: Range<usize>, buffer: &mut Mat<F>| {
            load(self.data.view(), (&rows[block.clone()], placement), buffer);
            for (at, &factor) in factors.iter().flat_map(|all| &all[block.clone()]).enumerate() {
                let cells = buffer.col_as_slice_mut(at).iter_mut();
                cells.for_each(|cell| *cell = F::of(factor * Into::<f64>::into(*cell)));
            }
        };
        gram_of(Side::Columns { rows: rows.len(), columns: self.data.ncols() }, load, job)
    }

    fn row_gram(&self, rows: Placed<'_>, job: &Job) -> Result<Mat<f64>> {
        let load = |columns: Range<usize>, buffer: &mut Mat<F>| {
            load_columns(self.data.view(), rows, columns, buffer);
        };
        Ok(gram_of(Side::Rows { rows: rows.0.len(), columns: self.data.ncols() }, load, job)?.0)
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
