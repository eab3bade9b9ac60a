//! The test of whether a row belongs with a set of rows: a limit for each of its measures.

use super::outline::{Measures, Outline};
use crate::math::vector::vectorized;

/// An outline, with the limit of each squared measure.
#[derive(Clone)]
pub(crate) struct Rule {
    pub outline: Outline,
    pub limits: Vec<f64>,
}

impl Rule {
    /// Each row's largest measure as a share of its limit: above 1 the row does not belong.
    pub fn excess(&self, measures: &Measures) -> Vec<f64> {
        excess(measures, &self.limits)
    }
}

pub fn excess(measures: &Measures, limits: &[f64]) -> Vec<f64> {
    let mut worst = vec![0.0; measures[0].len()];
    for (squares, limit) in measures.iter().zip(limits) {
        let inverse = 1.0 / limit;
        vectorized!(for (worst, square) in worst.iter_mut().zip(squares) {
            *worst = f64::max(*worst, square * inverse);
        });
    }
    worst
}
