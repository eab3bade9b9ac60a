//! How far a fit's smallest p-values can be trusted.

use crate::error::{Result, Warning, WarningKind};
use crate::store::inconsistent;

/// The fewest and the most degrees of freedom. Even with many rows, uneven variances give normal
/// rows a longer tail than the fitted distribution's: 30 times at 1e-5.
const DEGREES: (f64, f64) = (5.0, 30.0);
/// Few rows seldom show their own tail, so each degree of freedom needs this many.
const ROWS_PER_DEGREE: f64 = 5.0;
/// The most where the axes are rough.
const ROUGH_DEGREES: f64 = 7.0;

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Tail {
    /// Beyond 0.01, a p-value falls no faster than Student's with so many degrees of freedom.
    pub degrees: f64,
    /// Whether the good rows' distances vary more than those of normal rows would, or ties leave
    /// the other rows far out.
    pub is_long: bool,
}

/// That of a model stored without one.
impl Default for Tail {
    fn default() -> Self {
        Self { degrees: DEGREES.1, is_long: false }
    }
}

impl Tail {
    /// The degrees of freedom after a fit to so many rows. Where its axes `are_rough`, part of each
    /// strong component stays in the residuals, whose tail is then that of a few directions.
    pub fn degrees_for(rows: usize, are_rough: bool) -> f64 {
        (rows as f64 / ROWS_PER_DEGREE)
            .clamp(DEGREES.0, if are_rough { ROUGH_DEGREES } else { DEGREES.1 })
    }

    pub fn is_of_few_rows(self) -> bool {
        self.degrees < DEGREES.1
    }

    pub fn check(self) -> Result<()> {
        match (DEGREES.0..=DEGREES.1).contains(&self.degrees) {
            true => Ok(()),
            false => {
                Err(inconsistent(format!("its p-values have {} degrees of freedom", self.degrees)))
            }
        }
    }

    pub fn warning(self) -> Option<Warning> {
        let message = "the fitted rows do not follow the normal distribution: they have longer tails or \
             many ties. Their smallest p-values are then uncertain, and the share of good rows \
             among the discoveries may be above fdr. To make the rate hold for any distribution, \
             calibrate on good rows that the fit has not seen";
        self.is_long.then(|| Warning::new(WarningKind::Distribution, message.into()))
    }
}
