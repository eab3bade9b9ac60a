//! Rows that only a model which has seen their kind can predict, such as the few that hold an analyte.
//!
//! The search starts from the majority, and so never learns their direction. Rows that one linear model
//! fits together with the others are not wrong.

use faer::MatRef;

use super::counts::ByCount;
use super::responses::mean_and_variance;
use super::search::{ABSURD, Search, TRUSTED_WEIGHT, Verdict};
use super::validation::Errors;
use crate::error::Result;
use crate::math::order::{indices_where, median};
use crate::math::vector::column;
use crate::scale::MAD_FACTOR;
use crate::select::majority::renumbered;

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
const WILD_VALUE: f64 = 100.0;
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

/// Whether the rows with `trust` are predicted about as well by a `new` fit as by the `old` one.
fn is_unharmed(responses: MatRef<'_, f64>, trust: &[f64], [old, new]: [&Errors; 2]) -> bool {
    let [old, new] = [old, new].map(|errors| errors.root_mean_squares(trust));
    (0..old.len()).all(|j| {
        let spread = mean_and_variance(column(responses, j), trust).1.sqrt();
        // Blanks alone are predicted better than any calibration could predict them.
        new[j] <= WORSE * old[j].max(ROUND_OFF) || old[j] > UNEXPLAINED * spread || spread == 0.0
    })
}

impl Search<'_> {
    /// The largest size of a row's reference values.
    fn largest_value(&self, row: usize) -> f64 {
        self.training.responses.row(row).iter().fold(0.0, |most, value| value.abs().max(most))
    }

    /// Of the best fit with up to the `most` components.
    fn least_errors(&self, weights: &[f64], most: usize) -> Result<Errors> {
        let specimens = &self.screening.specimens;
        Ok(ByCount::up_to(self.training, specimens, weights, most, self.job)?.into_best())
    }

    /// Gives every row its whole weight if all of them, with up to the `most` components, predict each
    /// other twice as well as those of the `verdict` do with the `fewer` that they can bear. The majority
    /// of a few mixtures lacks a constituent.
    pub fn admit_all(&self, verdict: &mut Verdict, fewer: usize, most: usize) -> Result<()> {
        let (screening, n) = (self.screening, verdict.weights.len());
        if (0..n).any(|i| screening.extremity[i] >= ABSURD || self.largest_value(i) > WILD_VALUE) {
            return Ok(());
        }
        let old = self.least_errors(&verdict.weights, fewer)?.root_mean_squares(&verdict.weights);
        let new = self.least_errors(&screening.shares, most)?.root_mean_squares(&screening.shares);
        if new.iter().zip(&old).all(|(new, old)| 2.0 * new <= *old) {
            *verdict = Verdict::of_right_rows(n);
        }
        Ok(())
    }

    /// The rows that these `weights` do not trust and that may be tried, if enough of them are `missed`.
    fn candidates(&self, weights: &[f64], missed: &[usize]) -> Vec<usize> {
        if missed.len() < FEWEST {
            return Vec::new();
        }
        let typical = median(&Vec::from_iter(missed.iter().map(|&i| self.largest_value(i))));
        // A tight group predicts itself whether it is right or wrong.
        indices_where(weights.len(), |i| {
            weights[i] < TRUSTED_WEIGHT
                && !self.screening.are_tight[i]
                && self.screening.extremity[i] < ABSURD
                && self.largest_value(i) <= WILD_VALUE * typical.clamp(1.0, WILD_VALUE * WILD_VALUE)
        })
    }

    /// Gives their whole weight to the rows that a `verdict` with these `errors` has all but left out, if
    /// a fit to them and the others, with up to the `most` components, predicts them when held out.
    pub fn admit_second_kind(
        &self,
        verdict: &mut Verdict,
        errors: &Errors,
        most: usize,
    ) -> Result<()> {
        let (screening, n) = (self.screening, verdict.weights.len());
        let trust = Vec::from_iter(
            verdict.weights.iter().map(|&weight| f64::from(weight >= TRUSTED_WEIGHT)),
        );
        let trusted = indices_where(n, |i| trust[i] > 0.0);
        let before = noise_of(errors, &trusted);
        let is_missed = |i: usize| miss(errors, i, &before) > MISSED;
        let are_enough = |rows: &[usize]| {
            let missed = rows.iter().filter(|&&i| is_missed(i)).map(|&i| screening.specimens[i]);
            renumbered(missed).contains(&(FEWEST - 1))
        };
        let candidates = self.candidates(&verdict.weights, &indices_where(n, is_missed));
        let mut tried = candidates.clone();
        for trial in 1..=TRIALS {
            if !are_enough(&tried) {
                break;
            }
            let mut weights = verdict.weights.clone();
            candidates
                .iter()
                .for_each(|&i| weights[i] = f64::from(tried.binary_search(&i).is_ok()));
            weights.iter_mut().zip(&screening.shares).for_each(|(weight, share)| *weight *= share);
            let again = self.least_errors(&weights, most)?;
            let noise = noise_of(&again, &trusted);
            let growth = |i: usize| miss(&again, i, &before) / miss(errors, i, &before);
            let (fitted, others): (Vec<_>, Vec<_>) = candidates.iter().partition(|&&i| {
                miss(&again, i, &noise) <= FITTED && (!is_missed(i) || growth(i) < 0.5)
            });
            if !are_enough(&fitted) {
                // One wrong value among a few rows spoils the predictions of all, and is missed most.
                let worst = tried.iter().map(|&i| miss(&again, i, &noise)).fold(0.0, f64::max);
                tried.retain(|&i| miss(&again, i, &noise) < 0.5 * worst);
                continue;
            }
            if fitted != tried && trial < TRIALS {
                tried = fitted;
                continue;
            }
            if is_unharmed(self.training.responses, &trust, [errors, &again]) {
                fitted.iter().for_each(|&i| (verdict.weights[i], verdict.misfits[i]) = (1.0, 0.0));
                // A wrong value of the kind may have suited the majority by chance.
                for i in others.into_iter().filter(|&i| growth(i) > 2.0) {
                    (verdict.weights[i], verdict.misfits[i]) = (0.0, miss(&again, i, &noise));
                }
            }
            break;
        }
        Ok(())
    }
}
