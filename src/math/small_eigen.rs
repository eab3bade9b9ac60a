//! The eigendecomposition of a small symmetric matrix, on the stack. At these orders faer's spends
//! most of its time on set-up, and a search takes one in every step.
//!
//! Householder's reduction and implicit QR steps, as in Golub and Van Loan, section 8.3.

use faer::{Mat, MatRef};

use super::linalg::Axes;
use super::vector::vectorized;

/// Two or three steps for each eigenvalue are usual.
const STEPS_EACH: usize = 30;
/// Beside a largest entry of 1 this is nothing, and its fourth power is still a normal number.
const NEGLIGIBLE: f64 = 1e-60;

/// From the lower triangle. `None` if the matrix is too large or not finite, or the steps fail.
pub fn small_eigen(symmetric: MatRef<'_, f64>) -> Option<Axes> {
    // Padded with zeros, every row is a few whole vectors.
    match symmetric.nrows() {
        1..=8 => vectorized!(padded_eigen::<8>(symmetric)),
        9..=12 => vectorized!(padded_eigen::<12>(symmetric)),
        13..=16 => vectorized!(padded_eigen::<16>(symmetric)),
        17..=24 => vectorized!(padded_eigen::<24>(symmetric)),
        _ => None,
    }
}

#[inline(always)]
fn padded_eigen<const N: usize>(symmetric: MatRef<'_, f64>) -> Option<Axes> {
    let (p, mut matrix) = (symmetric.nrows(), [[0.0; N]; N]);
    let largest = symmetric.norm_max();
    if !largest.is_normal() {
        return None;
    }
    // A power of two, so that dividing by it is exact.
    let unit = f64::from_bits(largest.to_bits() >> 52 << 52);
    for j in 0..p {
        for i in j..p {
            let entry = symmetric[(i, j)] / unit;
            (matrix[i][j], matrix[j][i]) = (entry, entry);
        }
    }
    let mut form = Tridiagonal::of(&mut matrix, p);
    form.diagonalize(p)?;
    let mut order: [usize; N] = std::array::from_fn(|j| j);
    order[..p].sort_by(|&a, &b| form.diagonal[b].total_cmp(&form.diagonal[a]));
    let variances: Vec<f64> = order[..p].iter().map(|&j| form.diagonal[j] * unit).collect();
    let directions = Mat::from_fn(p, p, |i, j| form.basis[order[j]][i]);
    variances.iter().all(|variance| variance.is_finite()).then_some(Axes { variances, directions })
}

/// A matrix as it is in an orthonormal basis.
struct Tridiagonal<const N: usize> {
    diagonal: [f64; N],
    /// Between each basis vector and the next.
    coupling: [f64; N],
    basis: [[f64; N]; N],
}

impl<const N: usize> Tridiagonal<N> {
    /// Uses up the `matrix`, of order `p`.
    #[inline(always)]
    fn of(matrix: &mut [[f64; N]; N], p: usize) -> Self {
        let mut form = Self { diagonal: [0.0; N], coupling: [0.0; N], basis: [[0.0; N]; N] };
        // Each reflection is the identity less the outer product of its mirror.
        let mut mirrors = [[0.0; N]; N];
        for k in 0..p {
            (form.diagonal[k], form.basis[k][k]) = (matrix[k][k], 1.0);
            let mut mirror = [0.0; N];
            for i in 0..N {
                mirror[i] = if i > k { matrix[k][i] } else { 0.0 };
            }
            let length = dot(&mirror, &mirror).sqrt();
            if length <= NEGLIGIBLE || k + 1 == p {
                continue;
            }
            let signed = length.copysign(mirror[k + 1]);
            mirror[k + 1] += signed;
            let factor = 1.0 / (signed * mirror[k + 1]).sqrt();
            mirror.iter_mut().for_each(|entry| *entry *= factor);
            let mut image = [0.0; N];
            for i in k + 1..p {
                add_scaled(&mut image, mirror[i], &matrix[i]);
            }
            let half = dot(&image, &mirror) / 2.0;
            add_scaled(&mut image, -half, &mirror);
            for i in k + 1..p {
                add_scaled(&mut matrix[i], -mirror[i], &image);
                add_scaled(&mut matrix[i], -image[i], &mirror);
            }
            (form.coupling[k], mirrors[k]) = (-signed, mirror);
        }
        for k in (0..p).rev() {
            for vector in &mut form.basis[k + 1..p] {
                add_scaled(vector, -dot(vector, &mirrors[k]), &mirrors[k]);
            }
        }
        form
    }

    #[inline(always)]
    fn is_split_after(&self, k: usize) -> bool {
        let size = self.diagonal[k].abs() + self.diagonal[k + 1].abs();
        self.coupling[k].abs() <= 0.5 * f64::EPSILON * size + NEGLIGIBLE
    }

    #[inline(always)]
    fn diagonalize(&mut self, p: usize) -> Option<()> {
        let mut steps_left = STEPS_EACH * p;
        for last in (1..p).rev() {
            while !self.is_split_after(last - 1) {
                steps_left = steps_left.checked_sub(1)?;
                let first = (1..last).rfind(|&k| self.is_split_after(k - 1)).unwrap_or(0);
                self.step(first, last);
            }
        }
        Some(())
    }

    /// One step with Wilkinson's shift, on a block that has no split.
    #[inline(always)]
    fn step(&mut self, first: usize, last: usize) {
        let Self { diagonal, coupling, basis } = self;
        let half = (diagonal[last - 1] - diagonal[last]) / 2.0;
        let square = coupling[last - 1] * coupling[last - 1];
        let shift = diagonal[last] - square / (half + (half * half + square).sqrt().copysign(half));
        let (mut kept, mut bulge) = (diagonal[first] - shift, coupling[first]);
        for k in first..last {
            let length = (kept * kept + bulge * bulge).sqrt();
            let is_turned = length > NEGLIGIBLE * NEGLIGIBLE;
            let (cos, sin) = if is_turned { (kept / length, bulge / length) } else { (1.0, 0.0) };
            if k > first {
                coupling[k - 1] = length;
            }
            let mixed = sin * (diagonal[k + 1] - diagonal[k]) + cos * (2.0 * coupling[k]);
            diagonal[k] += sin * mixed;
            diagonal[k + 1] -= sin * mixed;
            kept = cos * mixed - coupling[k];
            coupling[k] = kept;
            if k + 1 < last {
                bulge = sin * coupling[k + 1];
                coupling[k + 1] *= cos;
            }
            let (a, b) = (basis[k], basis[k + 1]);
            for i in 0..N {
                basis[k][i] = cos * a[i] + sin * b[i];
                basis[k + 1][i] = cos * b[i] - sin * a[i];
            }
        }
    }
}

#[inline(always)]
fn dot<const N: usize>(a: &[f64; N], b: &[f64; N]) -> f64 {
    let mut sums = [0.0; 4];
    for i in 0..N {
        sums[i % 4] += a[i] * b[i];
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}

#[inline(always)]
fn add_scaled<const N: usize>(target: &mut [f64; N], factor: f64, source: &[f64; N]) {
    for i in 0..N {
        target[i] += factor * source[i];
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::linalg::eigen;
    use crate::math::random::normal_matrix;

    /// Full, deficient, graded either way, with equal eigenvalues, in blocks, and not definite.
    fn matrices(p: usize, seed: u64) -> Vec<Mat<f64>> {
        let rows = normal_matrix(2 * p, p, seed);
        let (full, few) = (rows.transpose() * &rows, rows.subrows(0, p.div_ceil(3)));
        let changed = |factor: &dyn Fn(usize, usize) -> f64| {
            Mat::from_fn(p, p, |i, j| full[(i, j)] * factor(i, j))
        };
        vec![
            few.transpose() * few,
            changed(&|i, j| 0.1_f64.powi((i + j) as i32)),
            changed(&|i, j| 1e-6_f64.powi((2 * p - i - j) as i32)),
            changed(&|i, j| 1e-9_f64.powi((i * 7 % 11 + j * 7 % 11) as i32)),
            changed(&|i, j| f64::from(i % 3 == j % 3)),
            changed(&|i, j| f64::from(i == j)),
            changed(&|_, _| 1e-250),
            changed(&|_, _| 1e250),
            Mat::from_fn(p, p, |i, j| 1.0 + f64::from(i == j)),
            Mat::from_fn(p, p, |i, j| f64::from(i.abs_diff(j) == 1 || p == 1)),
            full,
        ]
    }

    #[test]
    fn the_values_are_faers_and_the_axes_give_the_matrix_back() {
        for (p, seed) in (1..=24).flat_map(|p| (0..4).map(move |seed| (p, seed))) {
            for (kind, matrix) in matrices(p, seed).into_iter().enumerate() {
                let Axes { variances, directions } = small_eigen(matrix.as_ref()).unwrap();
                let size = matrix.norm_max();
                let matrix = matrix / size;
                let expected = eigen(matrix.as_ref()).unwrap().variances;
                let tolerance = 2e-14 * expected[0];
                let is_near = |(a, b): (&f64, &f64)| (a / size - b).abs() < tolerance;
                assert!(variances.iter().zip(&expected).all(is_near), "{p}, {kind}");
                let scaled = Mat::from_fn(p, p, |i, j| directions[(i, j)] * (variances[j] / size));
                assert!((scaled * directions.transpose() - matrix).norm_max() < tolerance);
                let overlaps = directions.transpose() * &directions;
                assert!((overlaps - Mat::<f64>::identity(p, p)).norm_max() < 2e-14, "{p}, {kind}");
            }
        }
    }

    #[test]
    fn what_it_cannot_do_is_left_to_faer() {
        let with = |p, odd| Mat::from_fn(p, p, |i, j| if i + j == 1 { odd } else { 1.0 });
        for matrix in [with(3, f64::NAN), with(3, f64::INFINITY), with(25, 1.0), Mat::zeros(3, 3)] {
            assert!(small_eigen(matrix.as_ref()).is_none());
        }
    }
}
