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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::Control;
    use crate::math::linalg::{gram, scale_rows};
    use crate::math::random::normal_matrix;
    use crate::math::vector::row_norms;

    #[test]
    fn the_error_covers_what_removing_a_dominant_direction_cancels() {
        let mut columns = normal_matrix(12, 30, 0);
        scale_rows(&mut columns, &[1e6]);
        let rows = columns.transpose().to_owned();
        let new = |job: &Job| Products::new(rows.as_ref(), &row_norms(rows.as_ref()), job);
        let mut products = Control::default().run(new).unwrap();
        products.remove(rows.col_as_slice(0), 12);

        let rest = rows.subcols(1, 11);
        let (lengths, errors) = (row_norms(rest), &products.matrix - gram(rest.transpose()));
        let worst = |j: usize| largest_magnitude(errors.col_as_slice(j)) / lengths[j];
        assert!((0..30).any(|j| worst(j) > 1e-6));
        assert!((0..30).all(|j| worst(j) <= products.error(&lengths, &[j])));
    }
}
