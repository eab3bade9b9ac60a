//! Chosen rows of a matrix: their copies and their moments.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};

use super::linalg::{column_mut, gram, gram_block, large_gram, row_blocks, zeros};
use super::order::PARALLEL_LENGTH;
use super::vector::{self, column, vectorized};
use crate::control::Job;
use crate::error::Result;
use crate::parallel::{self, Share};

pub fn gather(source: &[f64], indices: &[usize], target: &mut [f64]) {
    target.iter_mut().zip(indices).for_each(|(target, &index)| *target = source[index]);
}

/// The columns of this length that are worth a thread's while.
fn panel_width(length: usize) -> usize {
    1 + PARALLEL_LENGTH / length.max(1)
}

/// `work` on each numbered column, in parallel if they are large.
fn map_columns<T: Send>(
    matrix: MatMut<'_, f64>,
    work: impl Fn(usize, &mut [f64]) -> T + Sync,
) -> Vec<T> {
    let width = panel_width(matrix.nrows());
    let of_panel = |first: usize, panel: MatMut<'_, f64>| -> Vec<T> {
        let columns = panel.col_iter_mut().enumerate();
        columns.map(|(j, target)| work(first + j, column_mut(target.as_mat_mut(), 0))).collect()
    };
    if matrix.ncols() < 2 * width {
        return of_panel(0, matrix);
    }
    let panels = row_blocks(matrix.transpose_mut(), width);
    let work =
        |index: usize, panel: MatMut<'_, f64>| of_panel(index * width, panel.transpose_mut());
    parallel::map_pieces(panels, Share::AtLeast(1), work).flatten().collect()
}

pub fn gather_rows(rows: MatRef<'_, f64>, indices: &[usize]) -> Mat<f64> {
    let mut out = zeros(indices.len(), rows.ncols());
    map_columns(out.as_mut(), |j, target| gather(column(rows, j), indices, target));
    out
}

/// The reverse of [`gather_rows`].
pub fn scatter_rows(matrix: &mut Mat<f64>, indices: &[usize], rows: &Mat<f64>) {
    for j in 0..matrix.ncols() {
        let target = matrix.col_as_slice_mut(j);
        indices.iter().zip(rows.col_as_slice(j)).for_each(|(&i, &value)| target[i] = value);
    }
}

/// `part`, whose rows are the `used` ones of so many, with zeros for the others.
pub fn padded(part: MatRef<'_, f64>, used: &[usize], rows: usize) -> Mat<f64> {
    let mut whole = Mat::zeros(rows, part.ncols());
    used.iter().zip(part.row_iter()).for_each(|(&j, row)| whole.row_mut(j).copy_from(row));
    whole
}

/// [`gather_rows`] of all rows, with no second matrix.
pub fn reorder_rows(rows: &mut Mat<f64>, order: &[usize]) {
    map_columns(rows.as_mut(), |_, values| gather(&Vec::from(&*values), order, values));
}

/// The chosen rows about their mean, and that mean.
pub fn centered_subset(rows: MatRef<'_, f64>, indices: &[usize]) -> (Mat<f64>, Vec<f64>) {
    let mut out = zeros(indices.len(), rows.ncols());
    let mean = map_columns(out.as_mut(), |j, values| {
        gather(column(rows, j), indices, values);
        let mean = vector::mean(values);
        vectorized!(values.iter_mut().for_each(|value| *value -= mean));
        mean
    });
    (out, mean)
}

/// The Gram matrix of the [`centered_subset`], and the mean. Many rows are never copied at once.
pub fn subset_gram(
    rows: MatRef<'_, f64>,
    indices: &[usize],
    job: &Job,
) -> Result<(Mat<f64>, Vec<f64>)> {
    let (count, p, size) = (indices.len(), rows.ncols(), gram_block(rows.ncols()));
    if count < 4 * size {
        let (centered, mean) = centered_subset(rows, indices);
        return Ok((large_gram(centered.as_ref(), job)?, mean));
    }
    let mut chosen = vec![0.0; rows.nrows()];
    indices.iter().for_each(|&i| chosen[i] += 1.0);
    let mean_of = |j: usize| vector::dot(column(rows, j), &chosen) / count as f64;
    let mean: Vec<f64> = parallel::map(p, Share::AtLeast(panel_width(count)), mean_of).collect();
    let work = |block: Range<usize>| {
        let mut centered = zeros(block.len(), p);
        for (j, &mean) in mean.iter().enumerate() {
            let (source, targets) = (column(rows, j), centered.col_as_slice_mut(j).iter_mut());
            targets
                .zip(&indices[block.clone()])
                .for_each(|(target, &i)| *target = source[i] - mean);
        }
        Ok(gram(centered.as_ref()))
    };
    Ok((job.reduce(0..count, size, &work, &|a, b| a + b)?, mean))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Control;
    use crate::math::random::normal_matrix;

    #[test]
    fn the_moments_are_those_of_the_chosen_rows_alone() {
        for (n, p) in [(30, 4), (31, 1), (2501, 10), (70, 24), (70, 25), (6000, 50)] {
            let mut rows = normal_matrix(n, p, 0);
            rows.row_mut(0).fill(1e30);
            let chosen: Vec<usize> = (0..n).filter(|i| i % 3 > 0).collect();
            let sum = |term: &dyn Fn(usize) -> f64| chosen.iter().map(|&i| term(i)).sum::<f64>();
            let center =
                Vec::from_iter((0..p).map(|j| sum(&|i| rows[(i, j)]) / chosen.len() as f64));
            let offset = |i: usize, j: usize| rows[(i, j)] - center[j];
            let plain = Mat::from_fn(p, p, |a, b| sum(&|i| offset(i, a) * offset(i, b)));
            let moments = |job: &Job| subset_gram(rows.as_ref(), &chosen, job);
            let (gram, mean) = Control::default().run(moments).unwrap();
            assert!((gram - plain).norm_max() < 1e-9, "{n} x {p}");
            assert!(mean.iter().zip(&center).all(|(a, b)| (a - b).abs() < 1e-14));
        }
    }

    #[test]
    fn rows_are_reordered_whole() {
        for (n, p) in [(11, 3), (5000, 30)] {
            let (rows, order) = (normal_matrix(n, p, 0), Vec::from_iter((0..n).map(|i| i * 7 % n)));
            let (mut moved, plain) = (rows.clone(), Mat::from_fn(n, p, |i, j| rows[(order[i], j)]));
            reorder_rows(&mut moved, &order);
            assert!(moved == plain && gather_rows(rows.as_ref(), &order) == plain);
        }
    }
}
