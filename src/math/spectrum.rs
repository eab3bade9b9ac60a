//! faer's symmetric eigendecomposition in its three steps, so that the last is taken in parallel and
//! only for the axes that are wanted.

use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::evd::{self, ComputeEigenvectors, tridiag};
use faer::linalg::householder as reflectors;
use faer::linalg::qr::no_pivoting::factor::recommended_block_size;
use faer::{Conj, Mat, MatRef, Par};

use super::linalg::{Axes, above_round_off, correlation, eigen, failed, graded_axes, row_blocks};
use crate::control::Job;
use crate::error::Result;

/// A smaller matrix is decomposed at once.
const LEAST_ORDER: usize = 64;
/// A variance of this share of the largest still has most of its digits.
pub const PLAIN_SHARE: f64 = 1e-7;
/// The axes that a thread takes at a time.
const PANEL: usize = 96;

/// The leading axes of a `symmetric` matrix: as many as are `wanted`, given all variances.
pub fn leading_eigen(
    mut symmetric: Mat<f64>,
    wanted: impl FnOnce(&[f64]) -> usize,
    job: &Job,
) -> Result<Axes> {
    let n = symmetric.nrows();
    if n < LEAST_ORDER {
        let axes = eigen(symmetric.as_ref())?;
        let count = wanted(&axes.variances);
        return Ok(axes.truncated(count));
    }
    let block = recommended_block_size::<f64>(n, n).min(32);
    let (basis, factors, variances, mut turned) = job.decompose(n, move || {
        let (mut factors, mut values, mut turned) =
            (Mat::zeros(block, n - 1), Diag::zeros(n), Mat::zeros(n, n));
        let (vectors, usual) = (ComputeEigenvectors::Yes, Default::default());
        let mut memory =
            MemBuffer::new(evd::self_adjoint_evd_scratch::<f64>(n, vectors, Par::Seq, usual));
        let stack = MemStack::new(&mut memory);
        let matrix = symmetric.as_mut();
        tridiag::tridiag_in_place(matrix, factors.as_mut(), Par::Seq, stack, Default::default());
        let (diagonal, below) = (symmetric.diagonal(), symmetric.get(1.., ..).diagonal());
        let (found, axes) = (values.as_mut(), Some(turned.as_mut()));
        evd::tridiagonal_self_adjoint_evd(diagonal, below, found, axes, Par::Seq, stack, usual)
            .map_err(failed)?;
        let variances = Vec::from_iter(values.column_vector().iter().rev().copied());
        Ok((symmetric, factors, variances, turned))
    })?;
    let count = wanted(&variances).min(n);
    (0..n / 2).for_each(|j| faer::perm::swap_cols_idx(turned.as_mut(), j, n - 1 - j));
    let panels = row_blocks(turned.get_mut(1.., ..count).transpose_mut(), PANEL);
    job.fill(panels, |_, panel| {
        let room = reflectors::apply_block_householder_sequence_on_the_left_in_place_scratch::<f64>;
        reflectors::apply_block_householder_sequence_on_the_left_in_place_with_conj(
            basis.get(1.., ..n - 1),
            factors.as_ref(),
            Conj::No,
            panel.transpose_mut(),
            Par::Seq,
            MemStack::new(&mut MemBuffer::new(room(n - 1, block, PANEL))),
        );
        Ok(())
    })?;
    Ok(Axes { variances, directions: turned }.truncated(count))
}

/// [`eigen`] that a cancelled job does not wait for.
pub fn large_eigen(symmetric: Mat<f64>, job: &Job) -> Result<Axes> {
    leading_eigen(symmetric, <[f64]>::len, job)
}

/// [`correlation_axes`](super::linalg::correlation_axes) for a matrix that may be large.
pub fn large_correlation_axes(covariance: MatRef<'_, f64>, job: &Job) -> Result<(Vec<f64>, Axes)> {
    let (spreads, correlation) = correlation(covariance);
    Ok((spreads, above_round_off(large_eigen(correlation, job)?)))
}

/// Up to `wanted` leading axes of a covariance matrix, without those that are round-off.
///
/// When the eigenvalues span many orders it goes through the correlation matrix, so that a
/// column in tiny units keeps its axis while a dependent column loses it.
pub fn principal_axes(covariance: Mat<f64>, wanted: usize, job: &Job) -> Result<Axes> {
    let is_plain = |variances: &[f64]| {
        variances.iter().take(wanted).all(|&variance| variance > PLAIN_SHARE * variances[0])
    };
    let plain =
        leading_eigen(covariance.clone(), |all| if is_plain(all) { wanted } else { 0 }, job)?;
    if plain.variances.len() >= wanted.min(covariance.nrows()) {
        return Ok(plain);
    }
    job.decompose(covariance.nrows(), move || {
        Ok(graded_axes(covariance.as_ref())?.truncated(wanted))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Control;
    use crate::math::linalg::gram;
    use crate::math::random::normal_matrix;

    #[test]
    fn the_axes_are_those_of_the_whole_decomposition() {
        for (order, count) in [(20, 20), (70, 3), (201, 150)] {
            let matrix = gram(normal_matrix(300, order, 0).as_ref());
            let whole = eigen(matrix.as_ref()).unwrap().truncated(count);
            let found =
                Control::default().run(|job| leading_eigen(matrix, |_| count, job)).unwrap();
            let cosines = found.directions.transpose() * &whole.directions;
            for j in 0..count {
                assert!((cosines[(j, j)].abs() - 1.0).abs() < 1e-10);
                assert!((found.variances[j] / whole.variances[j] - 1.0).abs() < 1e-12);
            }
        }
    }

    #[test]
    fn a_column_in_tiny_units_keeps_its_axis_and_a_copy_does_not() {
        // Columns 0 and 2 are equal, and column 1 is independent of them.
        let covariance = faer::mat![[1.0, 0.0, 1.0], [0.0, 1e-20, 0.0], [1.0, 0.0, 1.0]];
        let axes = Control::default().run(|job| principal_axes(covariance, 3, job)).unwrap();
        assert_eq!(axes.variances.len(), 2);
        assert!((axes.variances[0] - 2.0).abs() < 1e-14);
        assert!((axes.variances[1] / 1e-20 - 1.0).abs() < 1e-9);
    }
}
