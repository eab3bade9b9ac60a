//! The rows' products with each other, which are their projections on the directions through rows.
//!
//! Removing a direction changes them by one outer product, so wide data need only one large product.

use faer::{Mat, MatRef};

use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::large_gram;
use crate::math::vector::{add_scaled, largest_magnitude};

pub struct Products {
    pub matrix: Mat<f64>,
    /// The rows' lengths when the matrix was formed, to which its round-off stays in proportion.
    lengths: Vec<f64>,
    /// The roundings that an entry has been through.
    roundings: f64,
}

impl Products {
    pub fn new(rows: MatRef<'_, f64>, lengths: &[f64], job: &Job) -> Result<Self> {
        let matrix = large_gram(rows.transpose(), job)?;
        Ok(Self { matrix, lengths: lengths.to_vec(), roundings: rows.ncols() as f64 })
    }

    /// Takes out a direction on which the rows of so many `columns` have these `scores`.
    pub fn remove(&mut self, scores: &[f64], columns: usize) {
        for (j, &score) in scores.iter().enumerate() {
            add_scaled(self.matrix.col_as_slice_mut(j), -score, scores);
        }
        // Of both scores, and of the reflection of both rows.
        self.roundings += 8.0 * columns as f64;
    }

    /// The most by which a projection on one of the `candidates` can be off.
    pub fn error(&self, lengths: &[f64], candidates: &[usize]) -> f64 {
        let shrunk = candidates.iter().map(|&i| self.lengths[i] / lengths[i]).fold(1.0, f64::max);
        self.roundings * f64::EPSILON * largest_magnitude(&self.lengths) * shrunk
    }
}
