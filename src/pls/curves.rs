//! Rows that a line misses because the relation is curved.
//!
//! Real curvature grows gradually from the bulk. So it is learnt from the trusted rows, and the
//! others are judged by it.

use faer::{Mat, MatRef};

use super::bend::Bend;
use super::responses::{mean_of, where_observed};
use super::search::{Search, TRUSTED_WEIGHT, Verdict};
use super::surface;
use super::weighted::Training;
use crate::error::Result;
use crate::math::order::indices_where;
use crate::math::vector::column;

/// The rows that come back show the curve more fully. It is learnt anew up to so many times.
const ROUNDS: usize = 3;
/// That is worth its time while the trusted rows grow by this factor.
const GROWTH: f64 = 1.02;
/// How often the rows are weighed by each curve.
const STEPS: usize = 3;

/// A response on some scale.
struct Scale {
    /// `None` if they are the ones that were given.
    values: Option<Vec<f64>>,
    /// The mean size of the trusted rows' held-out misses.
    error: f64,
}

impl Search<'_> {
    /// Raises the weights of the rows that `count` components predict once the responses are straightened.
    /// Returns whether any were curved.
    pub fn allow_for_curves(&self, verdict: &mut Verdict, count: usize) -> Result<bool> {
        // A tight group fits on some curve whether it is right or wrong.
        let loose = indices_where(verdict.weights.len(), |i| !self.screening.are_tight[i]);
        let (mut trusted, mut is_curved) = (Vec::new(), false);
        for _ in 0..ROUNDS {
            let enough = (GROWTH * trusted.len() as f64) as usize;
            trusted = loose.clone();
            trusted.retain(|&i| verdict.weights[i] >= TRUSTED_WEIGHT * self.full_weight(i));
            if trusted.len() <= enough || trusted.len() == loose.len() {
                break;
            }
            let Some(responses) = self.straightened(&trusted, count)? else { break };
            is_curved = true;
            let training = Training { responses: responses.as_ref(), ..self.training };
            let (other, errors) = Search { training, ..*self }.grow(&trusted, count, STEPS)?;
            // A value is wrong only if it is so on both scales. A far spectrum would excuse any.
            for &i in loose.iter().filter(|&&i| errors.leverages[i] <= 1.0) {
                verdict.weights[i] = verdict.weights[i].max(other.weights[i]);
                verdict.misfits[i] = verdict.misfits[i].min(other.misfits[i]);
            }
        }
        Ok(is_curved)
    }

    /// The responses without the curves that the `trusted` rows show, if they show any.
    fn straightened(&self, trusted: &[usize], count: usize) -> Result<Option<Mat<f64>>> {
        let responses = self.training.responses;
        let mut trust = vec![0.0; responses.nrows()];
        trusted.iter().for_each(|&i| trust[i] = 1.0 / self.screening.orthogonal[i]);
        let errors = self.errors(|i| trust[i], count)?;
        let refit = |values: &[f64]| {
            let responses = MatRef::from_column_major_slice(values, values.len(), 1);
            let search = Search { training: Training { responses, ..self.training }, ..*self };
            Ok(search.errors(|i| trust[i], count)?.residuals.col_as_slice(0).to_vec())
        };
        let mut found = None;
        for j in 0..responses.ncols() {
            let (values, misses) = (column(responses, j), errors.residuals.col_as_slice(j));
            let weights = where_observed(&trust, values);
            let mut best = self.without_surface(values, misses, &weights)?;
            // A fit to several responses misses each by more than its own fit does.
            let plain = || if responses.ncols() == 1 { Ok(misses.to_vec()) } else { refit(values) };
            let suggested = Bend::suggested(values, misses, &weights);
            let confirmed = |bend: Bend| bend.confirmed((values, &plain()?), &weights, refit);
            if let Some((bend, misses)) = suggested.map(confirmed).transpose()?.flatten() {
                let bent = bend.straightened(values);
                let own = self.without_surface(&bent, &misses, &weights)?;
                if best.values.is_none()
                    || own.error < best.error * bend.mean_slope(values, &weights)
                {
                    best.values = own.values.or(Some(bent));
                }
            }
            if let Some(values) = best.values {
                let all = found.get_or_insert_with(|| responses.to_owned());
                all.col_as_slice_mut(j).copy_from_slice(&values);
            }
        }
        Ok(found)
    }

    /// Takes from the `values` that part of their `misses` which a surface predicts.
    fn without_surface(&self, values: &[f64], misses: &[f64], weights: &[f64]) -> Result<Scale> {
        let predictions = Vec::from_iter(values.iter().zip(misses).map(|(a, b)| a - b));
        let (scores, specimens) = (self.screening.scores.as_ref(), &self.screening.specimens);
        let rest = surface::remaining_misses(
            (&predictions, misses),
            scores,
            (specimens, weights),
            self.job,
        )?;
        Ok(Scale {
            error: mean_of(rest.as_deref().unwrap_or(misses), weights, f64::abs),
            values: rest.map(|rest| predictions.iter().zip(rest).map(|(a, b)| a + b).collect()),
        })
    }
}
