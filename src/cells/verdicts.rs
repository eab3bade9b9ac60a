//! How a fitted model judges single cells for its user.
//!
//! The fit sets aside every cell that is far from its prediction, as that costs it little. To overwrite such
//! a cell, or to raise an alarm for it, needs more: real tables have ten times as many as normal ones.

use ndarray::{Array1, aview1};

use super::CUTOFF;
use crate::error::Result;
use crate::store::{Allowed, check_part};

/// Within a long tail, a cell is flagged if it misses its prediction by so many standard deviations of its
/// column.
const FLAGGED_DEVIATIONS: f64 = 4.0;
/// A cell that misses it by so many is grossly wrong.
const GROSS_DEVIATIONS: f64 = 10.0;

/// Each list has the low and the high side of each column.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct CellVerdicts {
    /// The residuals at which the tails of the good cells end. Empty if none reaches beyond the cut-off.
    pub tail_ends: Vec<[f64; 2]>,
    /// How far the good cells lie from the centre. That is in whole standard deviations, so that it
    /// discloses no cell.
    pub reach: Vec<[f64; 2]>,
    /// Whether a row's distances include its grossly wrong cells.
    pub gross_alarms: bool,
    /// The centres of the groups of rows that were left out, and may be data.
    #[cfg_attr(feature = "serde", serde(default))]
    pub populations: Vec<Array1<f64>>,
}

/// How far a cell lies above its prediction.
#[derive(Clone, Copy)]
pub struct Miss {
    pub column: usize,
    /// In standard deviations of the prediction's error, ...
    pub residual: f64,
    /// ... and in those of the column.
    pub error: f64,
}

impl CellVerdicts {
    /// Those of a model that was stored without any.
    pub const NONE: &Self = &Self {
        tail_ends: Vec::new(),
        reach: Vec::new(),
        gross_alarms: false,
        populations: Vec::new(),
    };

    pub fn has_long_tails(&self) -> bool {
        !self.tail_ends.is_empty()
    }

    fn tail_end(&self, miss: Miss) -> f64 {
        self.tail_ends
            .get(miss.column)
            .map_or(CUTOFF, |ends| ends[usize::from(miss.residual > 0.0)])
    }

    /// The residual, scaled so that the cut-off holds for the tail that it is in.
    pub fn scaled(&self, miss: Miss) -> f64 {
        let size = miss.residual.abs();
        let by_column = size.min(CUTOFF * miss.error.abs() / FLAGGED_DEVIATIONS);
        by_column.max(size * (CUTOFF / self.tail_end(miss))).copysign(miss.residual)
    }

    pub fn is_gross(&self, miss: Miss) -> bool {
        miss.residual.abs() > self.tail_end(miss) && miss.error.abs() > GROSS_DEVIATIONS
    }

    pub fn check(&self, columns: usize) -> Result<()> {
        let [ends, reach] = [&self.tail_ends, &self.reach].map(|all| aview1(all.as_flattened()));
        let length = if self.has_long_tails() { 2 * columns } else { 0 };
        check_part("the ends of the cells' tails", ends, &[length], Allowed::NotZero)?;
        for center in &self.populations {
            check_part("a population's centre", center.view(), &[columns], Allowed::Any)?;
        }
        check_part("the cells' reach", reach, &[2 * columns], Allowed::NotNegative)
    }
}
