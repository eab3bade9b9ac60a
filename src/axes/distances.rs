//! How far rows lie from some axes.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};

use crate::math::linalg::product;
use crate::math::vector::{add_squares, squared_row_norms};

/// An orthogonal distance below this share of the row's length is round-off.
const RELATIVE_FLOOR: f64 = 1e-11;

/// Centred rows split into what the axes hold and what they miss.
pub(crate) struct Distances {
    pub scores: Mat<f64>,
    pub squared_orthogonal: Vec<f64>,
}

impl Distances {
    fn without_round_off(mut self) -> Self {
        let held = squared_row_norms(self.scores.as_ref());
        for (residual, held) in self.squared_orthogonal.iter_mut().zip(held) {
            if *residual <= RELATIVE_FLOOR * RELATIVE_FLOOR * held {
                *residual = 0.0;
            }
        }
        self
    }

    pub fn squared_score(&self, variances: &[f64]) -> Vec<f64> {
        let mut squares = vec![0.0; self.scores.nrows()];
        for (j, variance) in variances.iter().enumerate() {
            add_squares(&mut squares, 1.0 / variance, self.scores.col_as_slice(j));
        }
        squares
    }
}

/// The residual is formed explicitly: a difference of squared lengths would keep half the digits.
pub(crate) fn distances_from_axes(
    mut centered: Mat<f64>,
    directions: MatRef<'_, f64>,
) -> Distances {
    let scores = product(centered.as_ref(), directions);
    if directions.ncols() == centered.ncols() {
        return Distances { squared_orthogonal: vec![0.0; scores.nrows()], scores };
    }
    matmul(&mut centered, Accum::Add, &scores, directions.transpose(), -1.0, Par::Seq);
    Distances { scores, squared_orthogonal: squared_row_norms(centered.as_ref()) }
        .without_round_off()
}
