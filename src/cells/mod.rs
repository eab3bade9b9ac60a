//! The one engine for missing and bad cells: a factor model that predicts each cell of a row from
//! the others.
//!
//! A cell that is far from its prediction is *set aside*, and then counts as missing. The model has
//! as many factors as the data show, whatever the number of components, and a noise for each column.
//! Cells that deviate together are kept as [`markers`], and [`censored`] ones count with a weight.

mod block;
mod censored;
mod completion;
mod flags;
mod learning;
mod markers;
mod masked;
mod moderation;
mod moments;
mod rules;
mod shortfall;
mod start;
mod steps;
mod tails;
mod verdicts;

use std::f64::consts::FRAC_2_PI;

use ndarray::{Array1, Array2};

pub(crate) use self::block::Predictor;
pub(crate) use self::completion::{Fill, Judged};
pub(crate) use self::learning::{Learnt, Rough, acquitted, learn, refine};
pub(crate) use self::masked::MaskedTable;
pub(crate) use self::moments::{Expected, expected_moments};
pub(crate) use self::rules::CellRules;
pub(crate) use self::shortfall::Shortfall;
pub(crate) use self::start::{Options, Start};
pub(crate) use self::steps::{LEAST_NOISE, MOST_FACTORS};
pub(crate) use self::verdicts::CellVerdicts;
use crate::error::{Error, Result};
use crate::math::distributions::normal_cdf;
use crate::store::{Allowed, check_part};

/// A cell is flagged beyond so many standard deviations from its prediction.
pub(crate) const CUTOFF: f64 = 3.0;

/// The share of normal cells beyond a `cutoff`, and the share of their variance that is lost if
/// those are taken for typical ones.
fn trimmed_shares(cutoff: f64) -> (f64, f64) {
    let cutoff = cutoff.min(30.0);
    (2.0 * normal_cdf(-cutoff), cutoff * (-cutoff * cutoff / 2.0).exp() * FRAC_2_PI.sqrt())
}

/// A row is `center + noise * (loadings t + e)`, for standard normal `t` and `e`.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct CellModel {
    pub center: Array1<f64>,
    /// Zero for a constant column, in which any other value is a bad cell.
    pub noise: Array1<f64>,
    /// Columns by factors.
    pub loadings: Array2<f64>,
    /// The least standard deviation that a cell is judged by, so that no step of a discrete column
    /// is flagged.
    pub least_spread: Array1<f64>,
    /// Whether bad cells are replaced. If not, they make their row an outlier.
    pub repairs: bool,
}

impl CellModel {
    /// Where new rows have their cells set aside.
    pub fn cutoff(&self) -> f64 {
        if self.repairs { CUTOFF } else { f64::INFINITY }
    }

    /// Predicts just this `value` in column `j`, if it does so already to a small part of a step.
    pub fn pin(&mut self, j: usize, value: f64) {
        let reach = self.noise[j] * self.loadings.row(j).fold(0.0, |sum, &l| f64::hypot(sum, l));
        if (self.center[j] - value).abs() + reach < self.least_spread[j] / 10.0 {
            self.center[j] = value;
            self.loadings.row_mut(j).fill(0.0);
        }
    }

    pub fn check(&self, columns: usize) -> Result<()> {
        let (shape, factors) = ([columns], self.loadings.ncols());
        check_part("the cells' center", self.center.view(), &shape, Allowed::Any)?;
        check_part("the cells' noise", self.noise.view(), &shape, Allowed::NotNegative)?;
        check_part("the cells' steps", self.least_spread.view(), &shape, Allowed::NotNegative)?;
        check_part("the cells' loadings", self.loadings.view(), &[columns, factors], Allowed::Any)
    }
}

/// For when half of a column, or more than the search can leave out, is sentinels.
fn overflow() -> Error {
    Error::Limit(
        "a variance of these data lies outside the range of float64; rescale the data, or make \
         their sentinels NaN"
            .to_owned(),
    )
}

/// Rows that are worked on together, so that their tables stay in the second-level cache.
pub(crate) fn block_length(columns: usize) -> usize {
    (8192 / columns.max(1)).clamp(16, 128)
}
