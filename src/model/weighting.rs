//! What a model keeps of its rows' weights.

use ndarray::Array1;

use crate::error::Result;
use crate::math::order::indices_where;
use crate::store::{Allowed, check_part};
use crate::table::Weights;

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Weighting {
    /// What the used rows' weighted sum of squares was divided by.
    pub divisor: f64,
    /// The rows that had no weight.
    pub weightless: usize,
    /// The share of all weight that went with the rows that were left out.
    pub left_out: f64,
}

impl Weighting {
    /// If the fit has `used` these of the rows that have `weights`.
    pub fn of(weights: &Weights, used: &Array1<bool>) -> Self {
        let [members, others] = [true, false]
            .map(|is_used| weights.totals(&indices_where(used.len(), |i| used[i] == is_used)));
        Self {
            divisor: weights.restored(members.freedom()),
            weightless: weights.given - used.len(),
            left_out: others.sum / (members.sum + others.sum),
        }
    }

    pub fn check(&self) -> Result<()> {
        let values = [self.divisor, self.left_out];
        check_part("weighting", ndarray::aview1(&values), &[2], Allowed::NotNegative)
    }
}
