//! Covariances of a table that are known by their products, and so are never formed.

use faer::{Mat, MatRef};
use ndarray::Axis;

use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{product, to_array, to_matrix};
use crate::math::spread::Products;
use crate::table::{Placed, Table};

/// The sum of the rows' products with themselves, each times the square of its factor.
pub struct Weighted<'a> {
    pub table: &'a dyn Table,
    pub rows: Placed<'a>,
    pub factors: Vec<f64>,
}

impl Products for Weighted<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.factors.len(), self.table.dim().1)
    }

    fn sums(&self, weights: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        let weights = to_array(weights) * ndarray::aview1(&self.factors).insert_axis(Axis(1));
        self.table.sums(self.rows, weights.view(), job)
    }

    fn times(&self, basis: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        let weights = Vec::from_iter(self.factors.iter().map(|factor| factor * factor));
        self.table.times(self.rows, &weights, basis, job)
    }
}

/// What the `known` orthonormal axes leave of a matrix.
pub struct Deflated<'a> {
    pub whole: &'a dyn Products,
    pub known: MatRef<'a, f64>,
}

impl Deflated<'_> {
    fn outside(&self, columns: MatRef<'_, f64>) -> Mat<f64> {
        columns - product(self.known, product(self.known.transpose(), columns).as_ref())
    }
}

impl Products for Deflated<'_> {
    fn shape(&self) -> (usize, usize) {
        self.whole.shape()
    }

    fn sums(&self, weights: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        Ok(self.outside(self.whole.sums(weights, job)?.as_ref()))
    }

    fn times(&self, basis: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        Ok(self.outside(self.whole.times(self.outside(basis).as_ref(), job)?.as_ref()))
    }
}

/// The products of the same rows with each other, which have the same variances. Of a wide table, their
/// axes are much the shorter.
pub struct Transposed<'a>(pub &'a Weighted<'a>);

impl Products for Transposed<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.0.factors.len(), self.0.factors.len())
    }

    fn sums(&self, weights: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        self.times(weights, job)
    }

    fn times(&self, basis: MatRef<'_, f64>, job: &Job) -> Result<Mat<f64>> {
        let Weighted { table, rows, factors } = self.0;
        let scores = table.projections(*rows, self.0.sums(basis, job)?.as_ref(), job)?;
        Ok(to_matrix((scores * ndarray::aview1(factors).insert_axis(Axis(1))).view()))
    }
}
