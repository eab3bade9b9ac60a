//! How probable it is that a row's reference values are right, given its held-out residuals.
//!
//! A right value has a residual from Student's distribution, whose variance grows with the leverage.
//! A wrong one is off by about the spread of the response. The share of wrong rows is estimated too,
//! so the limit is wide in a clean table and narrow in a dirty one.

use statrs::distribution::{Continuous, Normal, StudentsT};

use super::validation::Errors;

/// Of Student's distribution for right values. Real residuals have longer tails than normal ones.
const DEGREES: f64 = 10.0;
/// A wrong value is off by about this many of the response's standard deviations.
const WRONG_SPREAD: f64 = 1.5;
/// A trend in the noise counts from this many of its standard errors.
const PLAIN_TREND: f64 = 2.5;
/// The most that it multiplies the noise by.
const WIDEST_TREND: f64 = 3.0;
/// The share of wrong rows that is assumed beforehand, and how many rows that is worth.
const PRIOR: (f64, f64) = (0.05, 15.0);
/// Between these probabilities of being right, a row's weight rises from 0 to 1.
const DOUBT: (f64, f64) = (0.3, 0.8);

/// The scales of one response.
pub struct Scales {
    /// Of each row's studentised residual, if its value is right.
    pub noise: Vec<f64>,
    /// Of the values themselves.
    pub spread: f64,
}

/// The mean of the `predictions`, and the slope in them of the residuals' `sizes` over their mean, if
/// that is not chance. Rows with no weight may have NaN.
pub fn plain_slope(predictions: &[f64], sizes: &[f64], weights: &[f64]) -> Option<(f64, f64)> {
    let total: f64 = weights.iter().sum();
    let mean = |term: &dyn Fn(usize) -> f64| {
        let counted = (0..sizes.len()).filter(|&i| weights[i] > 0.0);
        counted.map(|i| weights[i] * term(i)).sum::<f64>() / total
    };
    let (middle, usual) = (mean(&|i| predictions[i]), mean(&|i| sizes[i]));
    let variance = mean(&|i| (predictions[i] - middle).powi(2));
    let slope = mean(&|i| (predictions[i] - middle) * (sizes[i] - usual)) / variance;
    let rest = mean(&|i| (sizes[i] - usual - slope * (predictions[i] - middle)).powi(2));
    let is_plain = slope * slope * variance * (total - 2.0) > PLAIN_TREND.powi(2) * rest;
    is_plain.then_some((middle, slope / usual))
}

/// What each row's noise is multiplied by, where the `sizes` of the residuals plainly grow along the
/// `predictions`, as the errors of an assay do with the concentration.
pub fn noise_factors(predictions: &[f64], sizes: &[f64], weights: &[f64]) -> Vec<f64> {
    let line = plain_slope(predictions, sizes, weights);
    let factor = |prediction: &f64| {
        line.map_or(1.0, |(middle, slope)| {
            (1.0 + slope * (prediction - middle)).clamp(1.0, WIDEST_TREND)
        })
    };
    predictions.iter().map(factor).collect()
}

/// For each row, how many times as likely its residuals are if one of its values is wrong.
fn likelihood_ratios(errors: &Errors, scales: &[Scales]) -> Vec<f64> {
    /// Student's tail would excuse any residual in the end.
    const CERTAIN: (f64, f64) = (8.0, 1e20);
    let right = StudentsT::new(0.0, 1.0, DEGREES).expect("positive degrees of freedom");
    let (wrong, peak) = (Normal::standard(), right.pdf(0.0));
    let ratio = |i: usize, j: usize| {
        let (noise, spread) = (scales[j].noise[i], scales[j].spread);
        let (size, narrow) =
            (errors.studentised(i, j) / noise, noise * (1.0 + errors.leverages[i]).sqrt());
        let wide = narrow.hypot((WRONG_SPREAD * spread).max(4.0 * noise));
        let density =
            peak * (1.0 + size * size / right.freedom()).powf(-0.5 * (right.freedom() + 1.0));
        if size > CERTAIN.0 {
            CERTAIN.1
        } else {
            wrong.pdf(size * narrow / wide) * narrow / wide / density
        }
    };
    let of_row = |i: usize| {
        let observed = || (0..scales.len()).filter(|&j| !errors.residuals[(i, j)].is_nan());
        observed().map(|j| ratio(i, j)).sum::<f64>() / observed().count() as f64
    };
    (0..errors.leverages.len()).map(of_row).collect()
}

/// Each row's weight: 1 if its values are probably right, and 0 if they are probably wrong. Rows count
/// by their `shares`. Those that `are_odd` in their spectra have their own share of wrong values.
pub fn weights(errors: &Errors, scales: &[Scales], shares: &[f64], are_odd: &[bool]) -> Vec<f64> {
    let (low, high) = DOUBT;
    const STEPS: usize = 8;
    let ratios = likelihood_ratios(errors, scales);
    let (mut wrong_shares, mut wrong) = ([0.1; 2], Vec::new());
    for _ in 0..STEPS {
        let posterior = |(ratio, &is_odd): (&f64, &bool)| {
            let share: f64 = wrong_shares[usize::from(is_odd)];
            share * ratio / (share * ratio + 1.0 - share)
        };
        wrong = ratios.iter().zip(are_odd).map(posterior).collect();
        let mut counts = [(PRIOR.0 * PRIOR.1, PRIOR.1); 2];
        for ((probability, share), &is_odd) in wrong.iter().zip(shares).zip(are_odd) {
            let tally = &mut counts[usize::from(is_odd)];
            *tally = (tally.0 + probability * share, tally.1 + share);
        }
        wrong_shares = counts.map(|(wrong, all)| (wrong / all).min(0.9));
    }
    wrong.iter().map(|wrong| ((1.0 - wrong - low) / (high - low)).clamp(0.0, 1.0)).collect()
}
