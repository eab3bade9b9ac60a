//! Tukey's biweight on distances, and its tuning constants for any dimension.

use crate::error::{Error, Result, check_breakdown, check_probability};
use crate::math::distributions::{chi2_truncated_moment, positive_root};
use crate::math::vector::vectorized;
use crate::scale::Rho;

/// Which part of an MM-estimate is to have the efficiency asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EfficiencyOf {
    /// The shape matrix, and so the eigenvectors.
    Shape,
    /// The location.
    Location,
}

option_names!(EfficiencyOf, "efficiency_of", { "shape" => Self::Shape, "location" => Self::Location });

/// The constants of an S- or MM-estimator, for a loss that levels off at `c^2 / 6`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Tuning {
    /// The mean loss that the S-estimator holds.
    pub b: f64,
    /// The distance from which the S-estimator ignores a row.
    pub c0: f64,
    /// The same for the final step; `c0` for an S-estimator.
    pub c1: f64,
}

impl Tuning {
    /// For an S-estimator that is consistent at the normal model.
    ///
    /// # Errors
    /// If `dimension` is zero, or `breakdown` is not positive and at most 0.5.
    pub fn for_s(dimension: usize, breakdown: f64) -> Result<Self> {
        check_breakdown(breakdown)?;
        if dimension == 0 {
            return Err(Error::parameter("dimension", "must be at least 1"));
        }
        let c0 = Rho::Biweight.tuning(breakdown, dimension);
        Ok(Self { b: breakdown * c0 * c0 / 6.0, c0, c1: c0 })
    }

    /// For an MM-estimator. If the S-estimator is efficient enough already, `c1` stays `c0`.
    ///
    /// # Errors
    /// As [`Self::for_s`], or if `efficiency` is not between 0 and 1.
    pub fn for_mm(
        dimension: usize,
        breakdown: f64,
        efficiency: f64,
        of: EfficiencyOf,
    ) -> Result<Self> {
        check_probability("efficiency", efficiency)?;
        let mut tuning = Self::for_s(dimension, breakdown)?;
        let shortfall = |c: f64| normal_efficiency(c, dimension as f64, of) - efficiency;
        if shortfall(tuning.c0) < 0.0 {
            tuning.c1 = positive_root(tuning.c0, shortfall);
        }
        Ok(tuning)
    }

    pub(crate) fn breakdown(&self) -> f64 {
        6.0 * self.b / (self.c0 * self.c0)
    }
}

/// With `w` the weight and `r` the squared distance, Stein's identity turns the efficiencies into
/// `E[w r]^2 / (p E[w^2 r])` and `E[w r^2]^2 / (p (p + 2) E[w^2 r^2])`.
fn normal_efficiency(c: f64, p: f64, of: EfficiencyOf) -> f64 {
    let (power, classical) = match of {
        EfficiencyOf::Location => (1, p),
        EfficiencyOf::Shape => (2, p * (p + 2.0)),
    };
    let expect = |polynomial: &[f64]| -> f64 {
        let terms = polynomial.iter().zip(power..);
        terms.map(|(factor, k)| factor * chi2_truncated_moment(k, c * c, p)).sum()
    };
    let (weight, squared) = (expect(&[1.0, -2.0, 1.0]), expect(&[1.0, -4.0, 6.0, -4.0, 1.0]));
    (c * c).powi(power as i32) * weight * weight / (classical * squared)
}

/// Turns squared distances into weights, which reach zero at `1 / factor`.
pub(super) fn to_weights(mut squares: Vec<f64>, factor: f64) -> Vec<f64> {
    vectorized!(for square in &mut squares {
        *square = Rho::Biweight.rate(*square * factor) * (1.0 / 3.0);
    });
    squares
}
