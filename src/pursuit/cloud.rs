//! The rows in the space that is still to be searched, shrunk by one reflection a component.

use faer::{Mat, MatRef};

use super::products::Products;
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{row, scale_rows};
use crate::math::order::{indices_where, median, pick};
use crate::math::vector::{
    add_scaled, column, dominant_index, dot, largest_magnitude, normalize, project, row_norms,
    vectorized,
};

/// A row that a reflection shortens by more than this lay along the removed direction.
const CANCELLATION: f64 = 1e-11;
/// Products are kept for up to this many rows a column, which bounds their memory, and while no row
/// is this many times longer than is typical, which single precision would blur.
const PRODUCT_ROWS: usize = 2;
const PRODUCT_REACH: f64 = 1024.0;
/// They are formed anew when their error is this share of a typical row's length.
const PRODUCT_ERROR: f64 = 1e-6;

/// Swaps `pivot` with the last coordinate, then reflects `direction` onto the last axis.
///
/// Pivoting on the largest entry keeps the other cells of a row with a sentinel in that column.
struct Reflection {
    pivot: usize,
    direction: Vec<f64>,
    /// After the swap, and of squared length 2.
    normal: Vec<f64>,
}

impl Reflection {
    fn new(direction: &[f64]) -> Self {
        let (pivot, last) = (dominant_index(direction), direction.len() - 1);
        let mut normal = direction.to_vec();
        normal.swap(pivot, last);
        // Adding with the entry's own sign cannot cancel.
        normal[last] += normal[last].signum();
        normalize(&mut normal);
        normal.iter_mut().for_each(|value| *value *= std::f64::consts::SQRT_2);
        Self { pivot, direction: direction.to_vec(), normal }
    }

    /// From the space after this reflection to the one before it.
    fn undo(&self, vector: &mut Vec<f64>) {
        vector.push(0.0);
        let along = dot(vector, &self.normal);
        add_scaled(vector, -along, &self.normal);
        vector.swap(self.pivot, self.normal.len() - 1);
    }
}

pub struct Cloud {
    rows: Mat<f64>,
    lengths: Vec<f64>,
    noise: f64,
    reflections: Vec<Reflection>,
    products: Option<Products>,
}

impl Cloud {
    pub fn new(rows: Mat<f64>, noise: f64) -> Self {
        let lengths = row_norms(rows.as_ref());
        Self { rows, lengths, noise, reflections: Vec::new(), products: None }
    }

    /// Forms, renews or drops the rows' products, as suits the rows that are left.
    pub fn keep_products(&mut self, job: &Job) -> Result<()> {
        let (earlier, candidates) = (self.products.take(), self.nonzero_rows());
        if self.rows.nrows() > PRODUCT_ROWS * self.rows.ncols() || candidates.is_empty() {
            return Ok(());
        }
        let typical = median(&pick(&self.lengths, &candidates));
        if largest_magnitude(&self.lengths) <= PRODUCT_REACH * typical {
            let is_fresh = |products: &Products| {
                products.error(&self.lengths, &candidates) <= PRODUCT_ERROR * typical
            };
            self.products = Some(match earlier.filter(is_fresh) {
                Some(products) => products,
                None => Products::new(self.rows(), &self.lengths, job)?,
            });
        }
        Ok(())
    }

    pub fn products(&self) -> Option<&Products> {
        self.products.as_ref()
    }

    pub fn rows(&self) -> MatRef<'_, f64> {
        self.rows.as_ref()
    }

    pub fn lengths(&self) -> &[f64] {
        &self.lengths
    }

    /// The rows that point somewhere.
    pub fn nonzero_rows(&self) -> Vec<usize> {
        indices_where(self.lengths.len(), |i| self.lengths[i] > self.noise)
    }

    pub fn direction_of(&self, index: usize) -> Vec<f64> {
        let mut direction = row(self.rows(), index);
        normalize(&mut direction);
        direction
    }

    /// The rows at length 1, or 0.
    pub fn signs(&self) -> Mat<f64> {
        let inverse = |&length: &f64| if length > self.noise { 1.0 / length } else { 0.0 };
        let mut signs = self.rows.clone();
        scale_rows(&mut signs, &self.lengths.iter().map(inverse).collect::<Vec<_>>());
        signs
    }

    /// Projects the rows onto the complement of a unit vector.
    pub fn remove(&mut self, direction: &[f64]) {
        let reflection = Reflection::new(direction);
        let (n, last) = (self.rows.nrows(), direction.len() - 1);
        let mut along = vec![0.0; n];
        faer::perm::swap_cols_idx(self.rows.as_mut(), reflection.pivot, last);
        project(self.rows(), &reflection.normal, &mut along);
        if let Some(products) = &mut self.products {
            // Reflected, the last coordinate is the score, up to its sign.
            let mut scores = self.rows.col_as_slice(last).to_vec();
            add_scaled(&mut scores, -reflection.normal[last], &along);
            products.remove(&scores, direction.len());
        }
        self.rows.truncate(n, last);
        let (mut before, mut after) = (vec![0.0; n], vec![0.0; n]);
        vectorized!(for j in 0..last {
            let (values, normal) = (self.rows.col_as_slice_mut(j), reflection.normal[j]);
            let squares = before.iter_mut().zip(&mut after);
            for ((value, along), (before, after)) in values.iter_mut().zip(&along).zip(squares) {
                *before += *value * *value;
                *value -= normal * along;
                *after += *value * *value;
            }
        });
        for i in 0..n {
            if after[i] <= CANCELLATION * CANCELLATION * before[i] {
                self.rows.row_mut(i).fill(0.0);
                after[i] = 0.0;
            }
            self.lengths[i] = after[i].sqrt();
        }
        self.reflections.push(reflection);
    }

    /// Vectors, each of the space left after its number of reflections, in the original coordinates.
    fn undo<'a>(&self, vectors: impl ExactSizeIterator<Item = (usize, &'a [f64])>) -> Mat<f64> {
        let mut out = Mat::zeros(self.rows.ncols() + self.reflections.len(), vectors.len());
        for (j, (steps, vector)) in vectors.enumerate() {
            let mut vector = vector.to_vec();
            self.reflections[..steps].iter().rev().for_each(|step| step.undo(&mut vector));
            out.col_as_slice_mut(j).copy_from_slice(&vector);
        }
        out
    }

    pub fn removed_directions(&self) -> Mat<f64> {
        self.undo(self.reflections.iter().map(|step| &step.direction[..]).enumerate())
    }

    /// Columns of the remaining space, in the original coordinates.
    pub fn restore(&self, vectors: MatRef<'_, f64>) -> Mat<f64> {
        self.undo((0..vectors.ncols()).map(|j| (self.reflections.len(), column(vectors, j))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::linalg::gram;
    use crate::math::random::normal_matrix;

    #[test]
    fn what_is_left_is_the_projection_off_orthonormal_directions() {
        let rows = normal_matrix(20, 6, 0);
        let mut cloud = Cloud::new(rows.clone(), 0.0);
        for row in [3, 11, 4] {
            cloud.remove(&cloud.direction_of(row));
        }
        let removed = cloud.removed_directions();
        assert!((gram(removed.as_ref()) - Mat::<f64>::identity(3, 3)).norm_max() < 1e-14);
        let left = &rows - &rows * &removed * removed.transpose();
        let restored = cloud.restore(cloud.rows().transpose().to_owned().as_ref());
        assert!((restored - left.transpose()).norm_max() < 1e-13);
        // The rows that gave the directions are gone exactly, so round-off never becomes one.
        assert_eq!(cloud.nonzero_rows(), indices_where(20, |i| ![3, 4, 11].contains(&i)));
    }
}
