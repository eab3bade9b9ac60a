//! Many small positive definite matrices at once, so that the vector lanes run across them.
//!
//! Each row of a packed matrix holds one lower triangle, in the order of [`place`].

use faer::{Mat, MatRef};

use super::linalg::zeros;
use super::subset::scatter_rows;
use super::vector::{column, vectorized};

/// Of the entry in row `a` and column `b`, which is at most `a`.
#[inline(always)]
pub fn place(a: usize, b: usize) -> usize {
    a * (a + 1) / 2 + b
}

/// The entries of a triangle.
pub fn size(order: usize) -> usize {
    place(order, 0)
}

/// Their rows and columns, in order.
pub fn entries(order: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..order).flat_map(|a| (0..=a).map(move |b| (a, b)))
}

/// `target += sign * a * b`, value by value.
pub fn add_products(target: &mut [f64], sign: f64, a: &[f64], b: &[f64]) {
    vectorized!(for ((target, a), b) in target.iter_mut().zip(a).zip(b) {
        *target += sign * a * b;
    });
}

/// The outer product of each row of `vectors` with itself.
pub fn outer_products(vectors: MatRef<'_, f64>) -> Mat<f64> {
    let mut out = zeros(vectors.nrows(), size(vectors.ncols()));
    for (a, b) in entries(vectors.ncols()) {
        let target = out.col_as_slice_mut(place(a, b));
        add_products(target, 1.0, column(vectors, a), column(vectors, b));
    }
    out
}

/// For each matrix, the triangle `R` such that its inverse is `R' R`.
pub struct InverseRoots {
    packed: Mat<f64>,
    order: usize,
}

impl InverseRoots {
    /// `least` is a bound below the matrices' eigenvalues, which round-off is not to pass.
    pub fn of(mut packed: Mat<f64>, order: usize, least: f64) -> Self {
        let mut sum = vec![0.0; packed.nrows()];
        // Cholesky's factor, with the diagonal inverted.
        for (a, b) in entries(order) {
            sum.copy_from_slice(packed.col_as_slice(place(a, b)));
            for k in 0..b {
                let [left, right] = [a, b].map(|row| packed.col_as_slice(place(row, k)));
                add_products(&mut sum, -1.0, left, right);
            }
            let pivots = packed.col_as_slice(place(b, b));
            match a == b {
                true => vectorized!(sum.iter_mut().for_each(|s| *s = 1.0 / s.max(least).sqrt())),
                false => vectorized!(sum.iter_mut().zip(pivots).for_each(|(s, pivot)| *s *= pivot)),
            }
            packed.col_as_slice_mut(place(a, b)).copy_from_slice(&sum);
        }
        for (a, b) in entries(order).filter(|(a, b)| a != b) {
            sum.fill(0.0);
            for k in b..a {
                let [left, right] = [place(a, k), place(k, b)].map(|at| packed.col_as_slice(at));
                add_products(&mut sum, -1.0, left, right);
            }
            let pivots = packed.col_as_slice(place(a, a));
            vectorized!(sum.iter_mut().zip(pivots).for_each(|(s, pivot)| *s *= pivot));
            packed.col_as_slice_mut(place(a, b)).copy_from_slice(&sum);
        }
        Self { packed, order }
    }

    /// Each inverse times its row of `vectors`, plus `R'` times its row of `draws`. Standard normal
    /// draws then have the inverse as their covariance.
    pub fn solve(&self, vectors: MatRef<'_, f64>, draws: Option<Mat<f64>>) -> Mat<f64> {
        let blank = || zeros(self.packed.nrows(), self.order);
        let (mut half, mut out) = (draws.unwrap_or_else(blank), blank());
        for (a, b) in entries(self.order) {
            let root = self.packed.col_as_slice(place(a, b));
            add_products(half.col_as_slice_mut(a), 1.0, root, column(vectors, b));
        }
        for (a, b) in entries(self.order) {
            let root = self.packed.col_as_slice(place(a, b));
            add_products(out.col_as_slice_mut(b), 1.0, root, half.col_as_slice(a));
        }
        out
    }

    /// Packed.
    pub fn inverses(&self) -> Mat<f64> {
        let mut out = Mat::zeros(self.packed.nrows(), size(self.order));
        for (a, b) in entries(self.order) {
            for k in a..self.order {
                let [left, right] = [a, b].map(|at| self.packed.col_as_slice(place(k, at)));
                add_products(out.col_as_slice_mut(place(a, b)), 1.0, left, right);
            }
        }
        out
    }

    /// Puts the `others` at these `indices`.
    pub fn replace(&mut self, indices: &[usize], others: &Self) {
        scatter_rows(&mut self.packed, indices, &others.packed);
    }

    /// An entry of the `index`-th triangle.
    #[inline(always)]
    pub fn get(&self, index: usize, a: usize, b: usize) -> f64 {
        self.packed[(index, place(a, b))]
    }
}

#[cfg(test)]
mod tests {
    use faer::linalg::solvers::DenseSolveCore;

    use super::*;
    use crate::math::linalg::gram;
    use crate::math::random::{Purpose, normal, stream};

    #[test]
    fn inverses_and_solutions_are_those_of_each_matrix_alone() {
        let (mut rng, order) = (stream(1, Purpose::Simulation, 0), 6);
        let mut draw = |rows| Mat::from_fn(rows, order, |_, _| normal(&mut rng));
        let matrices: Vec<Mat<f64>> = (0..11).map(|_| gram(draw(9).as_ref())).collect();
        let (places, vectors) = (Vec::from_iter(entries(order)), draw(11));
        let packed = Mat::from_fn(11, size(order), |i, at| matrices[i][places[at]]);
        let roots = InverseRoots::of(packed, order, 0.0);
        let (inverses, solutions) = (roots.inverses(), roots.solve(vectors.as_ref(), None));
        for (i, matrix) in matrices.iter().enumerate() {
            let inverse = matrix.llt(faer::Side::Lower).unwrap().inverse();
            let solution = vectors.row(i) * &inverse;
            assert!((solutions.row(i) - solution).norm_max() < 1e-10);
            assert!(
                entries(order)
                    .all(|(a, b)| { (inverses[(i, place(a, b))] - inverse[(a, b)]).abs() < 1e-10 })
            );
        }
    }
}
