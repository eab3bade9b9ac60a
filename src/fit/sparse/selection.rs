//! Which loadings stand out from their sampling error.
//!
//! A component's loadings over their standard errors are taken as a mixture of standard normal ones,
//! which are truly zero, and a wider normal law. Both the share and the width are learnt, so a dense
//! component keeps its small loadings and a sparse one needs strong evidence for each.

use faer::MatRef;

use crate::math::order::argsort;
use crate::math::vector::{dot, sum_of};

/// A loading stays if the odds are at least these that it is not zero.
const ODDS: f64 = 2.0;
/// A law that is narrower than this variance cannot be told from the zeros'.
const LEAST_WIDTH: f64 = 4.0;
/// Larger squares say no more about where the threshold lies.
const SURE: f64 = 1e4;
/// The smallest loadings go as long as they add up to this share of the component's squared error.
const NEGLIGIBLE: f64 = 0.2;
const MOST_STEPS: usize = 30;

/// The standard error of each column's loading on a score of unit variance.
pub struct Noise(pub Vec<f64>);

impl Noise {
    /// From the columns' variances, and the dense components of so many `rows`, of which each
    /// column has a share `observed`.
    pub fn new(
        diagonal: &[f64],
        axes: MatRef<'_, f64>,
        variances: &[f64],
        rows: usize,
        observed: &[f64],
    ) -> Self {
        let of_column = |(j, &total): (usize, &f64)| {
            let squares = || axes.row(j).iter().map(|loading| loading * loading);
            let explained: f64 = squares().zip(variances).map(|(s, variance)| s * variance).sum();
            // The components take in some of the noise, and all of a dominant column's.
            let share = (1.0 - squares().sum::<f64>()).max(0.05);
            let left = (total - explained).max(1e-8 * total + 1e-24);
            (left / share / observed[j] / (rows - variances.len() - 1) as f64).sqrt()
        };
        Self(diagonal.iter().enumerate().map(of_column).collect())
    }

    /// Of each of the `loadings` on a score with this standard deviation, in standard errors.
    pub fn squares(&self, loadings: &[f64], spread: f64) -> Vec<f64> {
        loadings.iter().zip(&self.0).map(|(l, error)| (l * spread / error).powi(2)).collect()
    }

    /// Sets the others to zero, but never the largest.
    pub fn keep_significant(&self, loadings: &mut [f64], spread: f64) {
        let squares = self.squares(loadings, spread);
        let threshold = Mixture::of(&squares).threshold();
        let sizes: Vec<f64> = loadings.iter().map(|loading| loading.abs()).collect();
        let mut room =
            NEGLIGIBLE * self.0.iter().map(|error| (error / spread).powi(2)).sum::<f64>();
        for j in argsort(&sizes).into_iter().take(sizes.len() - 1) {
            let is_significant = squares[j] > threshold;
            room -= f64::from(is_significant) * sizes[j] * sizes[j];
            if !is_significant || room >= 0.0 {
                loadings[j] = 0.0;
            }
        }
    }
}

pub struct Mixture {
    /// Of the loadings that are not zero.
    share: f64,
    /// Their variance, in standard errors.
    width: f64,
}

impl Mixture {
    /// By the EM algorithm.
    pub fn of(squares: &[f64]) -> Self {
        let capped: Vec<f64> = squares.iter().map(|square| square.min(SURE)).collect();
        let mut mixture = Self::weighted(squares, &capped, (-LEAST_WIDTH, 1.0));
        for _ in 0..MOST_STEPS {
            let next = Self::weighted(squares, &capped, mixture.log_odds());
            let moved = (next.log_odds().0 - mixture.log_odds().0).abs();
            mixture = next;
            if moved < 0.01 {
                break;
            }
        }
        mixture
    }

    /// One step from these log odds. Each square adds its `counted` value to the width.
    fn weighted(squares: &[f64], counted: &[f64], (intercept, slope): (f64, f64)) -> Self {
        let weights =
            Vec::from_iter(squares.iter().map(|square| logistic(intercept + slope * square)));
        let (total, sum) = (sum_of(&weights, |weight| weight), dot(&weights, counted));
        let share = (total.max(0.5) / squares.len() as f64).min(1.0 - 1e-6);
        Self { share, width: (sum / total).max(LEAST_WIDTH) }
    }

    /// That a loading is not zero, as a line in its square.
    fn log_odds(&self) -> (f64, f64) {
        let prior = self.share / (1.0 - self.share);
        (prior.ln() - self.width.ln() / 2.0, (1.0 - 1.0 / self.width) / 2.0)
    }

    fn threshold(&self) -> f64 {
        let (intercept, slope) = self.log_odds();
        (ODDS.ln() - intercept) / slope
    }

    pub fn log_likelihood(squares: &[f64]) -> f64 {
        let Self { share, width } = Self::weighted(squares, squares, Self::of(squares).log_odds());
        let (of_zero, of_other) = ((1.0 - share).ln(), share.ln() - width.ln() / 2.0);
        let term = |square: &f64| {
            let (zero, other) = (of_zero - square / 2.0, of_other - square / 2.0 / width);
            zero.max(other) + (-(zero - other).abs()).exp().ln_1p()
        };
        squares.iter().map(term).sum()
    }
}

fn logistic(log_odds: f64) -> f64 {
    // From here the exponential is lost in round-off, as it is for most loadings that are not zero.
    if log_odds > 40.0 { 1.0 } else { 1.0 / (1.0 + (-log_odds).exp()) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::{Purpose, normal, stream};

    #[test]
    fn the_mixture_finds_its_share_and_width() {
        let mut rng = stream(0, Purpose::Simulation, 0);
        let draw = |j: usize| if j < 2000 { 100.0 } else { 1.0 } * normal(&mut rng).powi(2);
        let found = Mixture::of(&Vec::from_iter((0..20_000).map(draw)));
        assert!((found.share - 0.1).abs() < 0.01 && (found.width - 100.0).abs() < 12.0);
        // Odds of 2 need exp(0.495 z^2) = 2 * 9 * 10.
        assert!((found.threshold() - 10.49).abs() < 0.3);
    }
}
