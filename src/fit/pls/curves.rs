//! Rows that a line misses because the relation is curved.
//!
//! Real curvature grows gradually from the bulk. So it is learnt from the trusted rows, and the
//! others are judged by it.

use faer::{Mat, MatRef};

use super::bend::Bend;
use super::responses::{Training, mean_of, observed, where_observed};
use super::search::{Search, TRUSTED_WEIGHT, Verdict};
use super::surface;
use crate::error::Result;
use crate::math::order::{indices_where, sort};
use crate::math::vector::column;

/// The rows that come back show the curve more fully. It is learnt anew up to so many times.
const ROUNDS: usize = 3;
/// That is worth its time while the trusted rows grow by this factor.
const GROWTH: f64 = 1.02;
/// How often the rows are weighed by each curve.
const STEPS: usize = 3;
/// Values follow on from the trusted ones until one widens their range by more than this share.
const GAP: f64 = 0.5;
/// A value beyond such a gap must lie within so many deviations of the noise from the curve.
const CLOSE: f64 = 2.5;
/// The least or the greatest value is a limit of the method if so many rows have it.
const AT_A_LIMIT: usize = 4;

/// A response on some scale.
struct Scale {
    /// `None` if they are the ones that were given.
    values: Option<Vec<f64>>,
    /// The mean size of the trusted rows' held-out misses.
    error: f64,
}

fn range(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| {
        [low.min(value), high.max(value)]
    })
}

/// The rows whose `values` stop at a floor or a ceiling, such as a detection limit, while their
/// predictions go on. Only the `trusted` rows say where a limit lies.
fn stopped_rows(values: &[f64], misses: &[f64], trusted: &[usize]) -> Vec<usize> {
    let [low, high] = range(trusted.iter().map(|&i| values[i]));
    let stopped = [(low, 1.0), (high, -1.0)].map(|(limit, sign)| {
        indices_where(values.len(), |i| values[i] == limit && sign * misses[i] > 0.0)
    });
    stopped.into_iter().filter(|rows| rows.len() >= AT_A_LIMIT).flatten().collect()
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
            let is_beyond = self.beyond_reach(&trusted);
            let is_vouched_for = |&&i: &&usize| {
                errors.leverages[i] <= 1.0 && (other.misfits[i] <= CLOSE || !is_beyond(i))
            };
            for &i in loose.iter().filter(is_vouched_for) {
                verdict.weights[i] = verdict.weights[i].max(other.weights[i]);
                verdict.misfits[i] = verdict.misfits[i].min(other.misfits[i]);
            }
        }
        Ok(is_curved)
    }

    /// Tells whether a row has a value that a gap parts from those of the `trusted` rows.
    fn beyond_reach(&self, trusted: &[usize]) -> impl Fn(usize) -> bool {
        let responses = self.training.responses;
        let reach = |j: usize| {
            let [low, high] = range(trusted.iter().map(|&i| responses[(i, j)]));
            let mut values = observed(column(responses, j));
            sort(&mut values);
            let follow = |start: f64| {
                move |end: f64, &next: &f64| {
                    if (1.0..=1.0 + GAP).contains(&((next - start) / (end - start))) {
                        next
                    } else {
                        end
                    }
                }
            };
            [values.iter().rev().fold(low, follow(high)), values.iter().fold(high, follow(low))]
        };
        let reaches = Vec::from_iter((0..responses.ncols()).map(reach));
        move |i| {
            responses
                .row(i)
                .iter()
                .zip(&reaches)
                .any(|(value, [low, high])| value < low || value > high)
        }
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
        let (mut found, are_odd) = (None, self.are_odd());
        for j in 0..responses.ncols() {
            let [mut values, mut misses] =
                [responses, errors.residuals.as_ref()].map(|all| column(all, j).to_vec());
            let stopped = stopped_rows(&values, &misses, trusted);
            let has_limit = !stopped.is_empty();
            if has_limit {
                // They get their predictions from a fit that they have not bent.
                let mut others = trust.clone();
                stopped.iter().for_each(|&i| others[i] = 0.0);
                misses = self.errors(|i| others[i], count)?.residuals.col_as_slice(j).to_vec();
                for i in stopped_rows(&values, &misses, trusted) {
                    values[i] -= std::mem::take(&mut misses[i]);
                }
            }
            let (values, misses) = (&values[..], &misses[..]);
            let weights = where_observed(&trust, values);
            let mut best = self.without_surface(values, misses, &weights)?;
            // A fit to several responses misses each by more than its own fit does.
            let plain = || if responses.ncols() == 1 { Ok(misses.to_vec()) } else { refit(values) };
            let suggested = Bend::suggested(values, misses, &weights);
            let confirmed =
                |bend: Bend| bend.confirmed(values, &plain()?, &weights, &are_odd, refit);
            if let Some((bend, misses)) = suggested.map(confirmed).transpose()?.flatten() {
                let bent = bend.straightened(values);
                let transformed = self.without_surface(&bent, &misses, &weights)?;
                if best.values.is_none()
                    || transformed.error < best.error * bend.mean_slope(values, &weights)
                {
                    best.values = transformed.values.or(Some(bent));
                }
            }
            if let Some(values) = best.values.or_else(|| has_limit.then(|| values.to_vec())) {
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
        let rest =
            surface::remaining_misses(&predictions, misses, scores, specimens, weights, self.job)?;
        Ok(Scale {
            error: mean_of(rest.as_deref().unwrap_or(misses), weights, f64::abs),
            values: rest.map(|rest| predictions.iter().zip(rest).map(|(a, b)| a + b).collect()),
        })
    }
}
