//! What a stream's drift is measured from.

use ndarray::{Array1, Array2, aview1};

use crate::error::Result;
use crate::store::{Allowed, check_part};

/// The model as it was after its last `fit` or `calibrate`.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Baseline {
    pub center: Array1<f64>,
    pub components: Array2<f64>,
    /// The standard deviations along those, and along each other direction.
    pub spreads: Array1<f64>,
    pub noise: f64,
    /// Of the score distance and the orthogonal one; 0 if there is none.
    pub cutoffs: [f64; 2],
    pub has_warned: bool,
}

impl Baseline {
    pub fn check(&self, p: usize) -> Result<()> {
        let (k, numbers) = (self.spreads.len(), [self.noise, self.cutoffs[0], self.cutoffs[1]]);
        check_part("the baseline's center", self.center.view(), &[p], Allowed::Any)?;
        check_part("the baseline's axes", self.components.view(), &[k, p], Allowed::Any)?;
        check_part("the baseline's spreads", self.spreads.view(), &[k.max(1)], Allowed::NotZero)?;
        check_part("the baseline's limits", aview1(&numbers), &[3], Allowed::NotNegative)
    }
}
