//! M-estimators of scale, and the bounded loss functions that define them.

use super::{Histogram, Kernel, Scale, add_median_slope};
use crate::error::{Result, check_breakdown};
use crate::math::distributions::{chi2_sf, chi2_truncated_moment, positive_root};
use crate::math::order::{at_rank_in_place, median, to_deviations};
use crate::math::vector::{sum_of, vectorized};

/// A loss that rises from 0 to 1, written in `u = min(t^2 / c^2, 1)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rho {
    /// `u`.
    Huber,
    /// Tukey's `1 - (1 - u)^3`.
    Biweight,
}

option_names!(Rho, "rho", { "huber" => Self::Huber, "biweight" => Self::Biweight });

#[inline(always)]
fn capped(u: f64) -> f64 {
    if u < 1.0 { u } else { 1.0 }
}

impl Rho {
    #[inline(always)]
    pub(crate) fn loss(self, u: f64) -> f64 {
        let u = capped(u);
        match self {
            Self::Huber => u,
            Self::Biweight => u * (3.0 - u * (3.0 - u)),
        }
    }

    /// The loss's derivative in `u`.
    #[inline(always)]
    pub(crate) fn rate(self, u: f64) -> f64 {
        let rest = 1.0 - capped(u);
        match self {
            Self::Huber => f64::from(rest > 0.0),
            Self::Biweight => 3.0 * rest * rest,
        }
    }

    /// The `c` at which the length of a standard normal vector has mean loss `breakdown`.
    pub(crate) fn tuning(self, breakdown: f64, dimension: usize) -> f64 {
        let df = dimension as f64;
        let mean_loss = |bound: f64| {
            let moment = |power| chi2_truncated_moment(power, bound, df);
            chi2_sf(bound, df)
                + match self {
                    Self::Huber => moment(1),
                    Self::Biweight => 3.0 * moment(1) - 3.0 * moment(2) + moment(3),
                }
        };
        positive_root(df, |bound| breakdown - mean_loss(bound)).sqrt()
    }

    pub(crate) fn mean_loss(self, squares: &[f64], factor: f64) -> f64 {
        // One loop for each loss, so that each vectorises.
        let sum = match self {
            Self::Huber => sum_of(squares, |square| Self::Huber.loss(square * factor)),
            Self::Biweight => sum_of(squares, |square| Self::Biweight.loss(square * factor)),
        };
        sum / squares.len() as f64
    }

    /// The factor at which `squares` have mean loss `target`, to a relative `tolerance`.
    /// More than a share `target` of them must be positive.
    pub(crate) fn solve(self, squares: &[f64], target: f64, start: f64, tolerance: f64) -> f64 {
        let weighted = |rho: Self, u: f64| capped(u) * rho.rate(u);
        let mut factor = start;
        // The mean loss is concave in the factor, so Newton's steps rise to the root from the
        // left; from the right they are held back from passing zero.
        for _ in 0..2000 {
            let slope = match self {
                Self::Huber => sum_of(squares, |square| weighted(Self::Huber, square * factor)),
                Self::Biweight => sum_of(squares, |s| weighted(Self::Biweight, s * factor)),
            } / squares.len() as f64;
            let excess = self.mean_loss(squares, factor) - target;
            if excess.abs() <= 2.0 * f64::EPSILON * target {
                break;
            }
            let change = (-excess / slope).clamp(-0.75, 1e6);
            factor *= 1.0 + change;
            if change * change <= tolerance && self == Self::Biweight || change.abs() <= tolerance {
                break;
            }
        }
        factor
    }
}

/// The `s` at which the mean of `rho((x - median) / s)` equals the breakdown point.
///
/// At 50% breakdown `c` is 1.041 for Huber's loss and 1.548 for the biweight. O(n) time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MScale {
    rho: Rho,
    breakdown: f64,
    tuning: f64,
}

impl MScale {
    /// # Errors
    /// Unless `breakdown` is positive and at most 0.5.
    pub fn new(rho: Rho, breakdown: f64) -> Result<Self> {
        check_breakdown(breakdown)?;
        Ok(Self { rho, breakdown, tuning: rho.tuning(breakdown, 1) })
    }
}

impl Default for MScale {
    /// Huber's loss with 50% breakdown.
    fn default() -> Self {
        Self { rho: Rho::Huber, breakdown: 0.5, tuning: Rho::Huber.tuning(0.5, 1) }
    }
}

impl Scale for MScale {}

impl Kernel for MScale {
    fn raw(&self, values: &mut [f64]) -> f64 {
        to_deviations(values);
        let saturated = (self.breakdown * values.len() as f64) as usize;
        // The raw scale is at least this deviation, and dividing by it prevents overflow.
        let unit = at_rank_in_place(values, values.len() - 1 - saturated);
        if unit == 0.0 || unit.is_infinite() {
            return unit;
        }
        vectorized!(values.iter_mut().for_each(|value| *value = (*value / unit).powi(2)));
        unit / self.rho.solve(values, self.breakdown, 0.25, 1e-15).sqrt()
    }

    fn factor(&self, _: usize) -> f64 {
        1.0 / self.tuning
    }

    fn is_at_most(&self, histogram: &Histogram, bins: usize) -> bool {
        let Some(twice_median) = histogram.twice_median() else { return false };
        let (center, slack) = (twice_median as f64 / 2.0, histogram.slack());
        let inverse = 1.0 / (bins as f64 + slack);
        let first = (twice_median / 2).saturating_sub(bins).max(1);
        // Only values within the scale of the median fall short of the full loss.
        let near = histogram.inner()[first - 1..].iter().zip(first..).take(2 * bins + 2);
        let relief = |(&count, bin): (&u32, usize)| {
            let deviation = ((bin as f64 - center).abs() + slack) * inverse;
            f64::from(count) * (1.0 - self.rho.loss(deviation * deviation))
        };
        near.map(relief).sum::<f64>() > (1.0 - self.breakdown + 1e-12) * histogram.total() as f64
    }

    fn resolution(&self) -> usize {
        80
    }

    fn slope(&self, values: &[f64], raw: f64, window: f64) -> Vec<f64> {
        let center = median(values);
        let mut slope: Vec<f64> =
            values.iter().map(|value| (value - center) * (1.0 / raw)).collect();
        match self.rho {
            // The kink of Huber's loss is spread over the window.
            Rho::Huber => vectorized!(for t in &mut slope {
                *t *= capped((1.0 + window - t.abs()) * (0.5 / window)).max(0.0);
            }),
            Rho::Biweight => slope.iter_mut().for_each(|t| *t *= self.rho.rate(*t * *t)),
        }
        add_median_slope(&mut slope, values, center, window * raw);
        slope
    }
}
