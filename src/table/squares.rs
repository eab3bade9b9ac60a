//! What the distances of rows need of their scores, without holding those.

use ndarray::{Array2, ArrayView1};

/// For each row: its squared distance from some axes, the sums of its squared scores under each column of
/// some weights, and the sum of the products of each pair of the first sum's terms. Any may have overflowed.
pub(crate) struct Squares(pub Array2<f64>);

impl Squares {
    pub fn outside(&self) -> ArrayView1<'_, f64> {
        self.0.column(0)
    }

    pub fn under(&self, weights: usize) -> ArrayView1<'_, f64> {
        self.0.column(1 + weights)
    }

    pub fn pairs(&self) -> ArrayView1<'_, f64> {
        self.0.column(self.0.ncols() - 1)
    }

    pub fn are_finite(&self, row: usize) -> bool {
        self.0.row(row).iter().all(|square| square.is_finite())
    }
}
