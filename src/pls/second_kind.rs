//! Rows that only a model which has seen their kind can predict, such as the few that hold an analyte.
//!
//! The search starts from the majority, and so never learns their direction. Rows that one linear model
//! fits together with the others are not wrong.

use super::finish::RANGE_WEIGHT;
use super::responses::mean_of;
use super::search::{ABSURD, Search, Verdict, split_by_ties};
use super::validation::{Errors, best_count, cross_validate};
use crate::error::Result;
use crate::math::order::{indices_where, median, pick};
use crate::math::vector::column;
use crate::scale::MAD_FACTOR;
use crate::support::renumbered;

/// A row is missed by so many deviations of the noise, and fitted within the second number.
const MISSED: f64 = 4.0;
const FITTED: f64 = 3.5;
/// So many specimens can vouch for each other.
const FEWEST: usize = 3;
/// The other rows' error may grow by this much for their sake.
const WORSE: f64 = 1.25;
/// The trusted rows are blanks if their error is more than this share of their values' spread.
const UNEXPLAINED: f64 = 0.8;
/// Values beyond so many times the size that is typical of the doubted ones would wreck the trial.
const FAR: f64 = 100.0;
/// The residuals of an exact fit are no larger.
const ROUND_OFF: f64 = 1e-8;
/// The first trials may hold wrong values too.
const TRIALS: usize = 4;

/// A row's largest residual, as a multiple of its response's `noise`.
fn miss(errors: &Errors, row: usize, noise: &[f64]) -> f64 {
    let ratio = |(j, noise): (usize, &f64)| errors.residuals[(row, j)].abs() / noise;
    noise.iter().enumerate().map(ratio).fold(0.0, f64::max)
}

/// Of each response among these `rows`, by the median.
fn noise_of(errors: &Errors, rows: &[usize]) -> Vec<f64> {
    let of_response = |j: usize| {
        let sizes = rows.iter().map(|&i| errors.residuals[(i, j)].abs());
        let sizes = Vec::from_iter(sizes.filter(|size| !size.is_nan()));
        if sizes.is_empty() { 1.0 } else { (MAD_FACTOR * median(&sizes)).max(ROUND_OFF) }
    };
    (0..errors.residuals.ncols()).map(of_response).collect()
}

impl Search<'_> {
    /// Gives every row its whole weight if all of them, with up to the `most` components, predict each
    /// other twice as well as those of the `verdict` do with the `fewer` that they can bear. The majority
    /// of a few mixtures lacks a constituent.
    pub fn admit_all(&self, verdict: &mut Verdict, fewer: usize, most: usize) -> Result<()> {
        let (screening, n) = (self.screening, verdict.weights.len());
        let is_wild = |i: usize| {
            screening.extremity[i] >= ABSURD
                || self.training.responses.row(i).iter().any(|value| value.abs() > FAR)
        };
        if (0..n).any(is_wild) {
            return Ok(());
        }
        let least_errors = |weights: &[f64], count: usize| -> Result<Vec<f64>> {
            let all =
                cross_validate(self.training, &screening.specimens, weights, count, self.job)?;
            let sizes = Vec::from_iter(all.iter().map(|own| own.root_mean_squares(weights)));
            Ok(sizes[best_count(&sizes, f64::INFINITY, count) - 1].clone())
        };
        let (old, new) =
            (least_errors(&verdict.weights, fewer)?, least_errors(&screening.shares, most)?);
        if new.iter().zip(&old).all(|(new, old)| 2.0 * new <= *old) {
            *verdict = Verdict { weights: vec![1.0; n], misfits: vec![0.0; n] };
        }
        Ok(())
    }

    /// Gives their whole weight to the rows that a `verdict` with these `errors` has all but left out, if
    /// a fit to them and the others, with up to the `most` components, predicts them when held out.
    pub fn admit_second_kind(
        &self,
        verdict: &mut Verdict,
        errors: &Errors,
        most: usize,
    ) -> Result<()> {
        let (screening, responses) = (self.screening, self.training.responses);
        let (n, weights) = (responses.nrows(), verdict.weights.clone());
        let trusted = indices_where(n, |i| weights[i] >= RANGE_WEIGHT);
        let trust = Vec::from_iter(weights.iter().map(|&own| f64::from(own >= RANGE_WEIGHT)));
        let before = noise_of(errors, &trusted);
        let is_missed = |i: usize| miss(errors, i, &before) > MISSED;
        let are_enough = |rows: &[usize]| {
            let missed = rows.iter().filter(|&&i| is_missed(i)).map(|&i| screening.specimens[i]);
            renumbered(missed).contains(&(FEWEST - 1))
        };
        let largest = |i: usize| responses.row(i).iter().fold(0.0, |most, own| own.abs().max(most));
        let sizes = Vec::from_iter((0..n).filter(|&i| is_missed(i)).map(largest));
        if sizes.len() < FEWEST {
            return Ok(());
        }
        let far = FAR * median(&sizes).clamp(1.0, FAR * FAR);
        // A tight group predicts itself whether it is right or wrong.
        let candidates = indices_where(n, |i| {
            weights[i] < RANGE_WEIGHT
                && !screening.are_tight[i]
                && screening.extremity[i] < ABSURD
                && largest(i) <= far
        });
        let mut tried = candidates.clone();
        for trial in 1..=TRIALS {
            if !are_enough(&tried) {
                break;
            }
            let mut own = weights.clone();
            tried.iter().for_each(|&i| own[i] = 1.0);
            own.iter_mut().zip(&screening.shares).for_each(|(weight, share)| *weight *= share);
            let all = cross_validate(self.training, &screening.specimens, &own, most, self.job)?;
            let sizes = Vec::from_iter(all.iter().map(|errors| errors.root_mean_squares(&own)));
            let again = &all[best_count(&sizes, f64::INFINITY, most) - 1];
            let noise = noise_of(again, &trusted);
            let is_fitted = |i: usize| {
                miss(again, i, &noise) <= FITTED
                    && (!is_missed(i) || 2.0 * miss(again, i, &before) < miss(errors, i, &before))
            };
            let fitted =
                pick(&candidates, &indices_where(candidates.len(), |at| is_fitted(candidates[at])));
            if fitted == tried || trial == TRIALS {
                let is_unharmed = |j: usize| {
                    let size_of = |misses: &[f64]| mean_of(misses, &trust, |own| own * own).sqrt();
                    let [old, new] =
                        [errors, again].map(|own| size_of(own.residuals.col_as_slice(j)));
                    let values = column(responses, j);
                    let center = mean_of(values, &trust, |own| own);
                    let spread = mean_of(values, &trust, |own| (own - center).powi(2)).sqrt();
                    // Blanks alone are predicted better than any calibration could predict them.
                    new <= WORSE * old.max(ROUND_OFF) || old > UNEXPLAINED * spread
                };
                let does_no_harm =
                    split_by_ties(responses).len() > 1 || (0..noise.len()).all(is_unharmed);
                if does_no_harm && are_enough(&fitted) {
                    fitted
                        .iter()
                        .for_each(|&i| (verdict.weights[i], verdict.misfits[i]) = (1.0, 0.0));
                }
                break;
            }
            tried = fitted;
        }
        Ok(())
    }
}
