//! Dense linear algebra on faer. Matrices are column-major with one observation a row.
//!
//! faer always runs on one thread here: its own splitting would make sums depend on the thread
//! count. Large products are cut into fixed blocks instead.

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};
use ndarray::{Array2, ArrayView2};

use super::narrow;
use super::order::{PARALLEL_LENGTH, argsort_descending};
use super::vector::{self, column, vectorized};
use crate::control::{Job, blocks};
use crate::error::{Error, Result};
use crate::parallel::{self, Share};

/// Multiply-adds in one uninterrupted piece of work.
const BLOCK_WORK: usize = 1 << 21;
/// A correlation matrix's eigenvalues below this share of the largest are round-off.
const RANK_TOLERANCE: f64 = 1e-13;

/// How many rows make a block when each costs `work_per_row`.
pub fn block_rows(work_per_row: usize) -> usize {
    (BLOCK_WORK / work_per_row.max(1)).clamp(128, 2048).next_multiple_of(16)
}

/// A matrix whose columns are also padded with zeros, for the left side of a product.
///
/// faer's kernels multiply whole vectors, padding included. What the heap has left there is often a
/// subnormal number, and on Intel processors each such product takes over a hundred cycles.
pub fn zeros(rows: usize, columns: usize) -> Mat<f64> {
    let mut out = Mat::zeros(rows.next_multiple_of(8), columns);
    out.truncate(rows, columns);
    out
}

pub fn product(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Mat<f64> {
    let mut out = zeros(a.nrows(), b.ncols());
    matmul(&mut out, Accum::Replace, a, b, 1.0, Par::Seq);
    out
}

/// [`product`] with an upper triangular `b`.
pub fn upper_product(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Mat<f64> {
    let mut out = zeros(a.nrows(), b.ncols());
    // Panels skip most of the zeros, and keep the speed of the general kernels.
    for panel in blocks(b.ncols(), 64) {
        let (a, b) = (a.subcols(0, panel.end), b.get(..panel.end, panel.clone()));
        matmul(out.get_mut(.., panel), Accum::Replace, a, b, 1.0, Par::Seq);
    }
    out
}

/// [`product`] over blocks of rows in parallel.
pub fn large_product(a: MatRef<'_, f64>, b: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
    let mut out = zeros(a.nrows(), b.ncols());
    let size = block_rows(b.nrows() * b.ncols());
    job.fill(row_blocks(out.as_mut(), size), |index, out| {
        let rows = a.subrows(index * size, out.nrows());
        matmul(out, Accum::Replace, rows, b, 1.0, Par::Seq);
        Ok(())
    })?;
    Ok(out)
}

/// [`vector::times`] over blocks of rows in parallel.
pub fn large_times(rows: MatRef<'_, f64>, direction: &[f64]) -> Vec<f64> {
    let (mut out, size) =
        (vec![0.0; rows.nrows()], (PARALLEL_LENGTH / rows.ncols().max(1)).max(1024));
    let project = |index: usize, out: &mut [f64]| {
        vector::project(rows.subrows(index * size, out.len()), direction, out);
    };
    parallel::map_pieces(out.chunks_mut(size), Share::AtLeast(1), project).for_each(drop);
    out
}

pub fn row_blocks<T>(mut matrix: MatMut<'_, T>, size: usize) -> Vec<MatMut<'_, T>> {
    let mut pieces = Vec::new();
    while matrix.nrows() > size {
        let (head, tail) = matrix.split_at_row_mut(size);
        pieces.push(head);
        matrix = tail;
    }
    pieces.push(matrix);
    pieces
}

pub fn column_mut<T>(matrix: MatMut<'_, T>, index: usize) -> &mut [T] {
    matrix.col_mut(index).try_as_col_major_mut().expect("a column-major matrix").as_slice_mut()
}

/// `rows' rows`.
pub fn gram(rows: MatRef<'_, f64>) -> Mat<f64> {
    let p = rows.ncols();
    if p <= narrow::COLUMNS && rows.row_stride() == 1 {
        return narrow::gram(rows);
    }
    let mut out = Mat::zeros(p, p);
    let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    triangular::matmul(
        &mut out,
        lower,
        Accum::Replace,
        rows.transpose(),
        full,
        rows,
        full,
        1.0,
        Par::Seq,
    );
    for j in 0..p {
        for i in 0..j {
            out[(i, j)] = out[(j, i)];
        }
    }
    out
}

pub fn gram_block(columns: usize) -> usize {
    block_rows(columns.pow(2)).max(512)
}

/// [`gram`] over blocks of rows in parallel.
pub fn large_gram(rows: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
    let size = gram_block(rows.ncols());
    if rows.ncols() >= 128 && rows.nrows() < 4 * size {
        return gram_by_panels(rows, job);
    }
    job.reduce(0..rows.nrows(), size, &|block| Ok(gram(rows.get(block, ..))), &|a, b| a + b)
}

/// For rows too few to share out: each task takes a panel of the result's columns.
fn gram_by_panels(rows: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
    /// Wide enough for the product kernels, and narrow enough to share out.
    const PANEL: usize = 64;
    let p = rows.ncols();
    let mut out = Mat::zeros(p, p);
    let panels = row_blocks(out.as_mut().transpose_mut(), PANEL);
    parallel::map_pieces(panels, Share::One, |index, panel| {
        job.check()?;
        let (first, width) = (index * PANEL, panel.nrows());
        let (later, these) = (rows.get(.., first..).transpose(), rows.subcols(first, width));
        matmul(
            panel.transpose_mut().get_mut(first.., ..),
            Accum::Replace,
            later,
            these,
            1.0,
            Par::Seq,
        );
        Ok(())
    })
    .collect::<Result<()>>()?;
    mirror_lower(&mut out);
    Ok(out)
}

/// Copies the lower triangle to the upper one, in tiles that stay in the cache.
pub fn mirror_lower(square: &mut Mat<f64>) {
    for across in blocks(square.ncols(), 16) {
        for i in 0..across.end {
            (across.start.max(i + 1)..across.end).for_each(|j| square[(i, j)] = square[(j, i)]);
        }
    }
}

pub fn gather_columns(matrix: MatRef<'_, f64>, indices: &[usize]) -> Mat<f64> {
    let mut out = zeros(matrix.nrows(), indices.len());
    out.col_iter_mut().zip(indices).for_each(|(mut target, &j)| target.copy_from(matrix.col(j)));
    out
}

/// The reverse of [`gather_columns`].
pub fn scatter_columns(matrix: &mut Mat<f64>, indices: &[usize], columns: &Mat<f64>) {
    for (from, &j) in indices.iter().enumerate() {
        matrix.col_as_slice_mut(j).copy_from_slice(columns.col_as_slice(from));
    }
}

pub fn row(matrix: MatRef<'_, f64>, index: usize) -> Vec<f64> {
    matrix.row(index).iter().copied().collect()
}

pub fn as_row(values: &[f64]) -> MatRef<'_, f64> {
    MatRef::from_row_major_slice(values, 1, values.len())
}

pub fn subtract_from_rows(rows: &mut Mat<f64>, center: &[f64]) {
    for (j, &shift) in center.iter().enumerate() {
        let values = rows.col_as_slice_mut(j);
        vectorized!(values.iter_mut().for_each(|value| *value -= shift));
    }
}

/// A copy of the `rows`, less the `center`.
pub fn centered(rows: MatRef<'_, f64>, center: &[f64]) -> Mat<f64> {
    let mut out = zeros(rows.nrows(), rows.ncols());
    for (j, &shift) in center.iter().enumerate() {
        let pairs = out.col_as_slice_mut(j).iter_mut().zip(column(rows, j));
        vectorized!(pairs.for_each(|(target, value)| *target = value - shift));
    }
    out
}

pub fn scale_rows(rows: &mut Mat<f64>, factors: &[f64]) {
    for j in 0..rows.ncols() {
        let values = rows.col_as_slice_mut(j);
        vectorized!(values.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor));
    }
}

/// The weighted mean, and the weighted mean of the outer products about it.
pub fn weighted_moments(
    rows: MatRef<'_, f64>,
    weights: &[f64],
    job: &Job,
) -> Result<(Vec<f64>, Mat<f64>)> {
    let total = vector::sum_of(weights, |weight| weight);
    let mean: Vec<f64> = vector::combine_rows(rows, weights).iter().map(|s| s / total).collect();
    let work = |block: std::ops::Range<usize>| {
        let mut roots = weights[block.clone()].to_vec();
        vectorized!(roots.iter_mut().for_each(|weight| *weight = (*weight / total).sqrt()));
        let mut scaled = Mat::zeros(block.len(), rows.ncols());
        for (j, &center) in mean.iter().enumerate() {
            let (target, source) = (scaled.col_as_slice_mut(j), &column(rows, j)[block.clone()]);
            vectorized!(for ((target, value), root) in target.iter_mut().zip(source).zip(&roots) {
                *target = (value - center) * root;
            });
        }
        Ok(gram(scaled.as_ref()))
    };
    let scatter = job.reduce(0..rows.nrows(), 1024, &work, &|a, b| a + b)?;
    Ok((mean, scatter))
}

/// Variances in decreasing order, and their directions as columns.
#[derive(Clone)]
pub struct Axes {
    pub variances: Vec<f64>,
    pub directions: Mat<f64>,
}

impl Axes {
    pub fn truncated(mut self, count: usize) -> Self {
        self.variances.truncate(count);
        self.directions.truncate(self.directions.nrows(), self.variances.len());
        self
    }

    /// Drops the axes whose standard deviation is not above `noise`.
    pub fn above(self, noise: f64) -> Self {
        let count = self.variances.iter().take_while(|&&value| value > noise * noise).count();
        self.truncated(count)
    }
}

pub fn failed(error: impl std::fmt::Debug) -> Error {
    Error::Internal(format!("a matrix decomposition failed: {error:?}"))
}

pub fn eigen(symmetric: MatRef<'_, f64>) -> Result<Axes> {
    let eigen = symmetric.self_adjoint_eigen(Side::Lower).map_err(failed)?;
    Ok(Axes {
        variances: eigen.S().column_vector().iter().rev().copied().collect(),
        directions: eigen.U().reverse_cols().to_owned(),
    })
}

/// True only if no eigenvalue is near `tolerance` squared, or near round-off. It costs far less than
/// the eigenvalues do.
pub fn is_plainly_definite(mut symmetric: Mat<f64>, tolerance: f64) -> bool {
    for j in 0..symmetric.ncols() {
        symmetric[(j, j)] -= 4.0 * tolerance * tolerance + 1e-11 * symmetric[(j, j)];
    }
    symmetric.llt(Side::Lower).is_ok()
}

pub(super) fn graded_axes(covariance: MatRef<'_, f64>) -> Result<Axes> {
    let p = covariance.nrows();
    let (spreads, axes) = correlation_axes(covariance)?;
    if axes.variances.is_empty() {
        return Ok(axes);
    }
    let root = Mat::from_fn(p, axes.variances.len(), |i, j| {
        axes.directions[(i, j)] * axes.variances[j].sqrt()
    });
    let axes = scaled_root_axes(&spreads, root.as_ref())?.0;
    let floor = 1e-13 * axes.variances[0].sqrt();
    Ok(axes.above(floor))
}

/// The axes of the covariance whose square root is `root` with each row times its spread, and the
/// turn of `root`'s columns that lines them up with the axes.
///
/// Taking the rows by decreasing spread keeps the digits of the small variances.
pub fn scaled_root_axes(spreads: &[f64], root: MatRef<'_, f64>) -> Result<(Axes, Mat<f64>)> {
    let order = argsort_descending(spreads);
    let factor =
        Mat::from_fn(root.nrows(), root.ncols(), |i, j| spreads[order[i]] * root[(order[i], j)]);
    let svd = factor.thin_svd().map_err(failed)?;
    let variances = svd.S().column_vector().iter().map(|s| s * s).collect();
    let mut directions = Mat::zeros(root.nrows(), root.ncols());
    order.iter().zip(svd.U().row_iter()).for_each(|(&i, row)| directions.row_mut(i).copy_from(row));
    Ok((Axes { variances, directions }, svd.V().to_owned()))
}

/// The standard deviations, and the axes of the correlation matrix that are not round-off.
pub fn correlation_axes(covariance: MatRef<'_, f64>) -> Result<(Vec<f64>, Axes)> {
    let (spreads, correlation) = correlation(covariance);
    Ok((spreads, above_round_off(eigen(correlation.as_ref())?)))
}

pub(super) fn above_round_off(axes: Axes) -> Axes {
    let floor = (RANK_TOLERANCE * axes.variances[0]).sqrt();
    axes.above(floor)
}

/// Standard deviations and correlations. A constant column correlates with nothing, not even itself.
pub fn correlation(covariance: MatRef<'_, f64>) -> (Vec<f64>, Mat<f64>) {
    let p = covariance.nrows();
    let spreads: Vec<f64> = (0..p).map(|j| covariance[(j, j)].max(0.0).sqrt()).collect();
    let inverse = |j: usize| if spreads[j] > 0.0 { 1.0 / spreads[j] } else { 0.0 };
    let matrix = Mat::from_fn(p, p, |i, j| covariance[(i, j)] * inverse(i) * inverse(j));
    (spreads, matrix)
}

/// `directions diag(variances) directions'`.
pub fn compose(directions: MatRef<'_, f64>, variances: &[f64]) -> Mat<f64> {
    let factor = Mat::from_fn(variances.len(), directions.nrows(), |j, i| {
        directions[(i, j)] * variances[j].sqrt()
    });
    gram(factor.as_ref())
}

/// `basis' matrix basis`.
pub fn in_basis(matrix: MatRef<'_, f64>, basis: MatRef<'_, f64>) -> Mat<f64> {
    product(basis.transpose(), product(matrix, basis).as_ref())
}

/// Flips each column so that its largest entry is positive.
pub fn fix_signs(directions: &mut Mat<f64>) {
    for j in 0..directions.ncols() {
        let direction = directions.col_as_slice_mut(j);
        if direction[vector::dominant_index(direction)] < 0.0 {
            direction.iter_mut().for_each(|value| *value = -*value);
        }
    }
}

/// Visits every place of a matrix in tiles, which keeps a transposing copy in the cache.
fn for_tiles((rows, columns): (usize, usize), mut visit: impl FnMut(usize, usize)) {
    for across in blocks(columns, 16) {
        for i in 0..rows {
            across.clone().for_each(|j| visit(i, j));
        }
    }
}

pub fn transposed(matrix: MatRef<'_, f64>) -> Mat<f64> {
    let mut out = zeros(matrix.ncols(), matrix.nrows());
    for_tiles(matrix.shape(), |i, j| out[(j, i)] = matrix[(i, j)]);
    out
}

pub fn to_array(matrix: MatRef<'_, f64>) -> Array2<f64> {
    let mut out = Array2::zeros(matrix.shape());
    if let Some(values) = out.as_slice_mut() {
        write_row_major(matrix, values);
    }
    out
}

/// The transpose, whose values are already in their order.
pub fn rows_of_columns(matrix: Mat<f64>) -> Array2<f64> {
    let mut values = Vec::with_capacity(matrix.nrows() * matrix.ncols());
    (0..matrix.ncols()).for_each(|j| values.extend_from_slice(matrix.col_as_slice(j)));
    Array2::from_shape_vec((matrix.ncols(), matrix.nrows()), values)
        .expect("a value for each place")
}

/// [`to_array`] over blocks of rows in parallel.
pub fn large_to_array(matrix: MatRef<'_, f64>) -> Array2<f64> {
    /// Rows whose cache lines stay in the first-level cache while they are filled.
    const BLOCK: usize = 64;
    let (mut out, p) = (Array2::zeros(matrix.shape()), matrix.ncols().max(1));
    if let Some(values) = out.as_slice_mut() {
        let share = Share::AtLeast(1 + PARALLEL_LENGTH / (BLOCK * p));
        let write = |index: usize, values: &mut [f64]| {
            write_row_major(matrix.subrows(index * BLOCK, values.len() / p), values);
        };
        parallel::map_pieces(values.chunks_mut(BLOCK * p), share, write).for_each(drop);
    }
    out
}

fn write_row_major(matrix: MatRef<'_, f64>, out: &mut [f64]) {
    let (n, p) = matrix.shape();
    if matrix.row_stride() != 1 {
        return for_tiles((n, p), |i, j| out[i * p + j] = matrix[(i, j)]);
    }
    // Eight columns fill a cache line of each row.
    for first in (0..p - p % 8).step_by(8) {
        let columns: [&[f64]; 8] = std::array::from_fn(|j| &column(matrix, first + j)[..n]);
        for (i, row) in out.chunks_exact_mut(p).enumerate().take(n) {
            row[first..first + 8].copy_from_slice(&columns.map(|values| values[i]));
        }
    }
    for j in p - p % 8..p {
        out.chunks_exact_mut(p).zip(column(matrix, j)).for_each(|(row, &value)| row[j] = value);
    }
}

pub fn to_matrix(array: ArrayView2<'_, f64>) -> Mat<f64> {
    let mut out = zeros(array.nrows(), array.ncols());
    for_tiles(array.dim(), |i, j| out[(i, j)] = array[(i, j)]);
    out
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Control;
    use crate::math::random::normal_matrix;

    #[test]
    fn each_way_to_a_gram_matrix_gives_the_plain_sums() {
        // Narrow, general, in blocks of rows, and in panels.
        for (n, p) in [(50, 7), (50, 30), (2100, 26), (20, 150)] {
            let rows = normal_matrix(n, p, 0);
            let plain =
                Mat::from_fn(p, p, |a, b| (0..n).map(|i| rows[(i, a)] * rows[(i, b)]).sum::<f64>());
            let found = Control::default().run(|job| large_gram(rows.as_ref(), job)).unwrap();
            assert!((found - plain).norm_max() < 1e-10, "{n} x {p}");
        }
    }

    #[test]
    fn copies_keep_every_cell_in_either_layout() {
        let matrix = normal_matrix(131, 19, 0);
        for view in [matrix.as_ref(), matrix.transpose()] {
            let array = Array2::from_shape_fn(view.shape(), |place| view[place]);
            assert!(to_array(view) == array && large_to_array(view) == array);
            assert!(to_matrix(array.view()) == view && transposed(view) == view.transpose());
        }
    }
}
