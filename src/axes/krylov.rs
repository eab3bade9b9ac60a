//! A few exact axes of a flat spectrum, on faer's products, QR and eigenvectors.
//!
//! It keeps all products of a narrow block, and takes the best axes in their span (block Lanczos with
//! thick restarts). That needs about a fifth of the work of an iteration on all axes at once.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};

use super::iteration::Iteration;
use super::small::resolved_count;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{Axes, eigen, large_product, product, row_blocks};
use crate::math::spread::Products;

/// As many as fill a vector or two, so that a sparse product costs hardly more than for one.
const BLOCK: usize = 8;
/// Rows of the basis that stay in the cache.
const ROWS: usize = 1024;

/// How many axes are kept at a restart, and how many directions there are at most.
fn sizes(count: usize) -> (usize, usize) {
    let kept = (count + count / 4 + 2 * BLOCK).next_multiple_of(BLOCK);
    (kept, kept + (count / 2).next_multiple_of(BLOCK).max(6 * BLOCK))
}

/// The values that a search for so many axes of this `order` takes in memory.
pub fn footprint(count: usize, order: usize) -> f64 {
    (2 * sizes(count).1 + 4 * BLOCK) as f64 * order as f64
}

/// Takes what lies in the span of an orthonormal `basis` from the `block`, and returns its coordinates there.
fn project_out(basis: MatRef<'_, f64>, block: &mut Mat<f64>, job: &Job) -> Result<Mat<f64>> {
    let of_rows = |rows: Range<usize>| {
        Ok(product(basis.get(rows.clone(), ..).transpose(), block.get(rows, ..)))
    };
    let along = job.reduce(0..basis.nrows(), ROWS, &of_rows, &|a, b| a + b)?;
    job.fill(row_blocks(block.as_mut(), ROWS), |index, out| {
        let rows = basis.subrows(index * ROWS, out.nrows());
        matmul(out, Accum::Add, rows, &along, -1.0, Par::Seq);
        Ok(())
    })?;
    Ok(along)
}

/// At least `count` leading axes, each with a residual within the `tolerance` as a share of its variance.
///
/// `None` if the `most` products do not give them, or the matrix is too small or of too low a rank. That
/// is also the answer if a block's worth of variances are equal, as further equal ones would be missed.
pub fn exact_axes(
    matrix: &dyn Products,
    count: usize,
    tolerance: f64,
    most: usize,
    job: &Job,
) -> Result<Option<Axes>> {
    let ((rows, order), (kept, width)) = (matrix.shape(), sizes(count));
    if 2 * width > rows.min(order) {
        return Ok(None);
    }
    let mut next = Iteration(matrix).start(0..rows, BLOCK, job)?.qr().compute_thin_Q();
    let (mut basis, mut within, mut filled) =
        (Mat::zeros(order, width), Mat::zeros(width, width), 0);
    for _ in 0..most {
        basis.get_mut(.., filled..filled + BLOCK).copy_from(&next);
        let (newest, mut image) = (filled..filled + BLOCK, matrix.times(next.as_ref(), job)?);
        filled += BLOCK;
        // Nearly all of the image lies along the latest two blocks, and those go first for the digits' sake.
        let recent = if filled <= kept + BLOCK { 0 } else { filled - 2 * BLOCK };
        let near = project_out(basis.get(.., recent..filled), &mut image, job)?;
        let mut along = project_out(basis.get(.., ..filled), &mut image, job)?;
        faer::zip!(along.get_mut(recent.., ..), &near)
            .for_each(|faer::unzip!(sum, more)| *sum += more);
        within.get_mut(newest.clone(), ..filled).copy_from(along.transpose());
        let factors = image.qr();
        let (coupling, size) = (factors.thin_R().to_owned(), within.norm_max());
        if !coupling.diagonal().column_vector().iter().all(|length| length.abs() > 1e-9 * size) {
            return Ok(None);
        }
        next = factors.compute_thin_Q();
        if filled < width {
            continue;
        }
        let Axes { variances, directions: turn } = eigen(within.as_ref())?.truncated(kept);
        let residuals = product(coupling.as_ref(), turn.get(newest, ..));
        let directions = large_product(basis.as_ref(), turn.as_ref(), job)?;
        let is_exact = |a: usize| {
            residuals.col(a).norm_l2() <= tolerance * (variances[a] + 1e-2 * variances[0])
        };
        if (0..count).all(is_exact) {
            let are_equal = |run: &[f64]| run[0] - run[BLOCK - 1] <= 1e-6 * run[0];
            let has_ties = variances[..count].windows(BLOCK).any(are_equal);
            return Ok((!has_ties).then_some(Axes { variances, directions }));
        }
        basis.get_mut(.., ..kept).copy_from(directions);
        within.fill(0.0);
        variances.iter().enumerate().for_each(|(a, &variance)| within[(a, a)] = variance);
        filled = kept;
    }
    Ok(None)
}

/// Just `count` axes to round-off, if that costs clearly less than a full decomposition does.
pub fn instead_of_all(matrix: &dyn Products, count: usize, job: &Job) -> Result<Option<Axes>> {
    let order = matrix.shape().1;
    let found =
        (order >= 5 * sizes(count).1).then(|| exact_axes(matrix, count, 1e-12, order / BLOCK, job));
    let is_resolved = |axes: &Axes| resolved_count(&axes.variances) >= count;
    Ok(found.transpose()?.flatten().filter(is_resolved).map(|axes| axes.truncated(count)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Control;
    use crate::math::linalg::{compose, gram};
    use crate::math::random::normal_matrix;
    use crate::math::spread::Spread;

    fn search(matrix: &Mat<f64>, count: usize) -> Option<Axes> {
        let run = |job: &Job| exact_axes(&Spread::Matrix(matrix.as_ref()), count, 1e-10, 400, job);
        Control::default().run(run).unwrap()
    }

    #[test]
    fn the_axes_of_noise_are_those_of_a_full_decomposition() {
        let matrix = gram(normal_matrix(400, 200, 0).as_ref());
        let (found, full) = (search(&matrix, 12).unwrap(), eigen(matrix.as_ref()).unwrap());
        for a in 0..12 {
            let cosine = found.directions.col(a).transpose() * full.directions.col(a);
            assert!((cosine.abs() - 1.0).abs() < 1e-12);
            assert!((found.variances[a] / full.variances[a] - 1.0).abs() < 1e-12);
        }
    }

    #[test]
    fn a_low_rank_and_many_equal_variances_are_left_to_others() {
        let axes = normal_matrix(200, 200, 0).qr().compute_thin_Q();
        let tied = Vec::from_iter((0..200).map(|a| if a < 11 { 2.0 } else { 1.0 / f64::from(a) }));
        assert!(search(&compose(axes.as_ref(), &tied), 12).is_none());
        assert!(search(&compose(axes.as_ref(), &tied[8..30]), 12).is_none());
    }
}
