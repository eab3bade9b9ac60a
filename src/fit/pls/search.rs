//! The search for the rows' weights.
//!
//! A row is judged by its held-out residual. An odd spectrum alone only lowers its weight, because
//! extreme samples that fit are the ones that a calibration needs most.

use faer::MatRef;

use super::local_misfit::Misses;
use super::posterior::{self, Scales};
use super::responses::{FEWEST_SPECIMENS, Training, mean_of, observed, where_observed};
use super::screening::Screening;
use super::validation::{CrossValidation, Errors};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{argsort, indices_where, median, pick};
use crate::math::vector::{column, mean_and_deviation};
use crate::scale::MAD_FACTOR;
use crate::table::Ties;

/// Rows with at least this weight vouch for others, and set the model's range.
pub const TRUSTED_WEIGHT: f64 = 0.5;
/// From this multiple of a limit, rows have their own share of wrong values.
const ODD: f64 = 1.5;
/// From this multiple, a row stays only if the others hold it to a leverage of 1.
const REMOTE: f64 = 50.0;
/// From this multiple, it never does: even a tiny weight would let it rule the fit.
pub const ABSURD: f64 = 1e4;
/// An odd row goes if its value is this many standard deviations from the median and from its prediction.
pub const WILD: f64 = 3.0;
/// A weight falls with this power of the orthogonal distance. At 2, a rare kind of sample would be
/// too light for a component to learn, and new ones of its kind would be predicted badly.
const DAMPING: f64 = 0.75;
/// The most times that the rows are weighed anew.
const GROWTH_STEPS: usize = 5;
/// The rows on one side of a fit are searched apart if their own fit lowers the median residual to this share.
const PROMISING: f64 = 0.8;
/// The weights have settled once none changes by this much.
const SETTLED: f64 = 0.05;
/// Rows within this many noise deviations are tried in the fit before they are left out.
const SECOND_CHANCE: f64 = 6.0;

/// The rows that share the value of over half of all rows, in any response; and the other rows.
fn split_by_ties(responses: MatRef<'_, f64>) -> Vec<Vec<usize>> {
    let n = responses.nrows();
    let mut parts = vec![Vec::from_iter(0..n)];
    for values in (0..responses.ncols()).map(|j| column(responses, j)) {
        let ties = Ties::at(median(&observed(values)), values);
        if ties.are_majority() {
            let sides = parts.iter().flat_map(|rows| {
                <[Vec<usize>; 2]>::from(rows.iter().partition(|&&i| values[i] == ties.value))
            });
            parts = sides.filter(|rows| !rows.is_empty()).collect();
        }
    }
    parts
}

/// The response whose residuals have the least kurtosis, if that is below the normal distribution's.
/// They may then have two modes.
fn flattest(errors: &Errors, weights: &[f64]) -> Option<usize> {
    let kurtosis = |j: usize| {
        let moment = |power| {
            mean_of(errors.residuals.col_as_slice(j), weights, |residual| residual.powi(power))
        };
        (j, moment(4) / moment(2).powi(2))
    };
    let all = (0..errors.residuals.ncols()).map(kurtosis).filter(|pair| pair.1 < 3.0);
    all.min_by(|a, b| a.1.total_cmp(&b.1)).map(|pair| pair.0)
}

#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub training: Training<'a>,
    pub screening: &'a Screening,
    /// The share of the rows that is taken to be right.
    pub core_share: f64,
    pub job: &'a Job,
}

/// What a search has found.
pub struct Verdict {
    /// From 0 to 1: how far each row's reference values are believed, lowered for an odd spectrum.
    pub weights: Vec<f64>,
    /// Each row's largest studentised residual, over its response's scale.
    pub misfits: Vec<f64>,
}

impl Verdict {
    pub fn of_right_rows(count: usize) -> Self {
        Self { weights: vec![1.0; count], misfits: vec![0.0; count] }
    }
}

impl Search<'_> {
    fn len(&self) -> usize {
        self.training.rows.nrows()
    }

    /// Whether each row's spectrum is odd.
    pub fn are_odd(&self) -> Vec<bool> {
        self.screening.extremity.iter().map(|&multiple| multiple > ODD).collect()
    }

    /// Of a row whose values are believed.
    pub fn full_weight(&self, row: usize) -> f64 {
        self.screening.orthogonal[row].powf(-DAMPING)
    }

    /// Under each row's `weight`, where a specimen counts once.
    pub fn errors(&self, weight: impl Fn(usize) -> f64, count: usize) -> Result<Errors> {
        let Screening { specimens, shares, extremity, .. } = self.screening;
        let weight = |i: usize| if extremity[i] < ABSURD { shares[i] * weight(i) } else { 0.0 };
        let weights = Vec::from_iter((0..self.len()).map(weight));
        let mut found =
            CrossValidation::new(self.training, specimens, &weights).extend(count, self.job)?;
        Ok(found.pop().expect("at least one component"))
    }

    /// The least of these `rows`' values that this share of them do not pass.
    fn quantile(&self, values: &[f64], rows: &[usize], share: f64) -> f64 {
        let shares = &self.screening.shares;
        let rows = &pick(rows, &indices_where(rows.len(), |at| !values[rows[at]].is_nan()));
        let mut room = share * pick(shares, rows).iter().sum::<f64>() * (1.0 - 1e-12);
        let order = pick(rows, &argsort(&pick(values, rows)));
        let last = order.iter().find(|&&i| {
            room -= shares[i];
            room <= 0.0
        });
        last.map_or(f64::INFINITY, |&i| values[i])
    }

    /// The noise is the root mean square under `weights`, or without those it comes from the median.
    fn scales(&self, errors: &Errors, weights: Option<&[f64]>, core: &[usize]) -> Vec<Scales> {
        let all = Vec::from_iter(0..self.len());
        let of_response = |j: usize| {
            let mut sizes = Vec::from_iter(all.iter().map(|&i| errors.studentised(i, j)));
            let values = column(self.training.responses, j);
            let predictions =
                Vec::from_iter(all.iter().map(|&i| values[i] - errors.residuals[(i, j)]));
            let spread = mean_and_deviation(&observed(&pick(values, core))).1;
            let trend = weights.map_or(vec![1.0; all.len()], |weights| {
                posterior::noise_factors(&predictions, &sizes, &where_observed(weights, values))
            });
            let poor = weights.and_then(|_| {
                let Screening { extremity, are_tight, scores, .. } = self.screening;
                let is_regular =
                    |i: usize| extremity[i] <= ODD && !are_tight[i] && !sizes[i].is_nan();
                let regular = &indices_where(all.len(), is_regular);
                Misses { sizes: &sizes, greatest: WILD * spread, regular, core }
                    .poor_stretch(&predictions, scores)
            });
            sizes.iter_mut().zip(&trend).for_each(|(size, factor)| *size /= factor);
            let noise = match weights {
                None => MAD_FACTOR * self.quantile(&sizes, &all, 0.5),
                Some(weights) => mean_of(&sizes, weights, |size| size * size).sqrt(),
            };
            // The residuals of an exact fit are round-off.
            let noise = noise.max(1e-8 * spread).max(1e-100);
            let mut noise = Vec::from_iter(trend.iter().map(|factor| factor * noise));
            if let Some((rows, local)) = poor {
                rows.into_iter().for_each(|i| noise[i] = noise[i].max(local));
            }
            Scales { noise, spread }
        };
        (0..errors.residuals.ncols()).map(of_response).collect()
    }

    fn misfits(&self, errors: &Errors, scales: &[Scales]) -> Vec<f64> {
        let of_row = |i: usize| {
            scales
                .iter()
                .enumerate()
                .map(|(j, response_fit)| errors.studentised(i, j) / response_fit.noise[i])
                .fold(0.0, f64::max)
        };
        (0..self.len()).map(of_row).collect()
    }

    /// With `count` components. Where the rows seem to be of two kinds, each is tried with the `most`.
    pub fn majority(self, count: usize, most: usize) -> Result<(Verdict, Errors)> {
        // A few components cannot bend towards the wrong rows, so they are added gradually.
        let gradually = [0, 1, 2, 3, 4, 4].map(|quarters| (count * quarters / 4).max(1));
        let loose = indices_where(self.len(), |i| !self.screening.are_tight[i]);
        let (verdict, errors) = self.grow(&self.core(loose, &gradually)?, count, GROWTH_STEPS)?;
        // If nearly half of the values are off to one side, the fit may lie between the two halves.
        let Some((response, side)) = self.promising_side(&errors, &verdict.weights, most)? else {
            return Ok((verdict, errors));
        };
        let half = Self { core_share: 0.5, ..self };
        let other = self.grow(&half.core(side, &[most; 2])?, most, GROWTH_STEPS)?;
        let unexplained = |Verdict { weights, .. }: &Verdict, errors: &Errors| {
            let values = pick(
                column(self.training.responses, response),
                &indices_where(self.len(), |i| weights[i] > 0.0),
            );
            errors.root_mean_squares(weights)[response] / mean_and_deviation(&observed(&values)).1
        };
        Ok(if 2.0 * unexplained(&other.0, &other.1) < unexplained(&verdict, &errors) {
            other
        } else {
            (verdict, errors)
        })
    }

    /// The median size of a response's residuals.
    fn typical(&self, errors: &Errors, response: usize) -> f64 {
        let sizes = Vec::from_iter(
            errors.residuals.col_as_slice(response).iter().map(|residual| residual.abs()),
        );
        self.quantile(&sizes, &Vec::from_iter(0..self.len()), 0.5)
    }

    /// A response, and the rows on one side of its fit, if those alone predict most rows better.
    fn promising_side(
        &self,
        errors: &Errors,
        weights: &[f64],
        count: usize,
    ) -> Result<Option<(usize, Vec<usize>)>> {
        let Some(response) = flattest(errors, weights) else { return Ok(None) };
        let residuals = errors.residuals.col_as_slice(response);
        let (mut least, mut best) = (PROMISING * self.typical(errors, response), None);
        for sign in [-1.0, 1.0] {
            let is_on_side = |i: usize| weights[i] > 0.0 && sign * residuals[i] > 0.0;
            let side = indices_where(self.len(), is_on_side);
            if side.len() < FEWEST_SPECIMENS {
                continue;
            }
            let found = self.errors(|i| if is_on_side(i) { weights[i] } else { 0.0 }, count)?;
            let typical_miss = self.typical(&found, response);
            if typical_miss < least {
                (least, best) = (typical_miss, Some((response, side)));
            }
        }
        Ok(best)
    }

    /// The rows that fit best, by a concentration step from a first `core` with each of the `counts`.
    fn core(&self, mut core: Vec<usize>, counts: &[usize]) -> Result<Vec<usize>> {
        let (extremity, parts) =
            (&self.screening.extremity, split_by_ties(self.training.responses));
        for &count in counts {
            let weight =
                |i: usize| if core.binary_search(&i).is_ok() { extremity[i].powi(-2) } else { 0.0 };
            let errors = self.errors(weight, count)?;
            let misfits = self.misfits(&errors, &self.scales(&errors, None, &core));
            // A core of tied values alone would have nothing to fit.
            let best_of = |rows: &Vec<usize>| {
                let limit = self.quantile(&misfits, rows, self.core_share);
                pick(rows, &indices_where(rows.len(), |at| misfits[rows[at]] <= limit))
            };
            core = parts.iter().flat_map(best_of).collect();
            core.sort_unstable();
            self.job.advance()?;
        }
        Ok(core)
    }

    /// Takes in every row that the `core` and then the trusted rows predict, in up to so many `steps`.
    pub fn grow(&self, core: &[usize], count: usize, steps: usize) -> Result<(Verdict, Errors)> {
        let Screening { shares, orthogonal, extremity, are_separate, .. } = self.screening;
        let (n, parts) = (self.len(), split_by_ties(self.training.responses));
        let are_odd = self.are_odd();
        let damped = |trust: &[f64], i: usize| trust[i] / orthogonal[i];
        let mut trust = vec![0.0; n];
        core.iter().for_each(|&i| trust[i] = 1.0);
        let mut step = 0;
        let (errors, scales) = loop {
            let errors = self.errors(|i| damped(&trust, i), count)?;
            // The core's own residuals are too small.
            let weights = Vec::from_iter((0..n).map(|i| shares[i] * damped(&trust, i)));
            let scales = self.scales(&errors, (step > 0).then_some(&weights), core);
            let mut next = posterior::weights(&errors, &scales, shares, &are_odd);
            // Neither the tied values nor the others may be given up as a whole.
            for rows in &parts {
                if 2.0 * pick(&next, rows).iter().sum::<f64>() < rows.len() as f64 {
                    rows.iter()
                        .filter(|i| core.binary_search(i).is_ok())
                        .for_each(|&i| next[i] = 1.0);
                }
            }
            let has_settled = next.iter().zip(&trust).all(|(a, b)| (a - b).abs() < SETTLED);
            (trust, step) = (next, step + 1);
            self.job.advance()?;
            if step == steps || has_settled && step > 1 {
                break (errors, scales);
            }
        };
        let mut misfits = self.misfits(&errors, &scales);

        // Extreme rows that are right predict each other once they are in.
        let trial =
            Vec::from_iter((0..n).map(|i| if misfits[i] < SECOND_CHANCE { 1.0 } else { trust[i] }));
        if trial != trust {
            let again = self.errors(|i| damped(&trial, i), count)?;
            let second = posterior::weights(&again, &scales, shares, &are_odd);
            (0..n).for_each(|i| trust[i] = trust[i].max(trial[i] * second[i]));
        }
        // A far row's residual says nothing unless there are others like it.
        let is_alone = |i: usize| {
            extremity[i] >= ABSURD
                || extremity[i] > REMOTE && errors.leverages[i] > 1.0 && !are_separate[i]
        };
        // No leverage excuses a value that is unlike both its prediction and the other values.
        let is_wild = |i: usize| {
            let least = |j: usize| {
                errors.residuals[(i, j)].abs().min(self.training.responses[(i, j)].abs())
            };
            are_odd[i]
                && scales.iter().enumerate().any(|(j, response_fit)| {
                    response_fit.spread > 0.0 && least(j) > WILD * response_fit.spread
                })
        };
        for i in indices_where(n, |i| is_alone(i) || is_wild(i)) {
            (trust[i], misfits[i]) = (0.0, f64::MAX);
        }
        let mut weights = Vec::from_iter((0..n).map(|i| trust[i] * self.full_weight(i)));
        for group in self.doubtful_groups(&errors, &misfits) {
            let is_believed = median(&pick(&trust, &group)) > 0.0;
            group.iter().for_each(|&i| weights[i] *= if is_believed { shares[i] } else { 0.0 });
        }
        Ok((Verdict { weights, misfits }, errors))
    }

    /// The tight groups that the other rows do not predict well, with no credit for their leverage.
    fn doubtful_groups(&self, errors: &Errors, misfits: &[f64]) -> Vec<Vec<usize>> {
        let Screening { specimens, are_tight, .. } = self.screening;
        let mut tight = indices_where(self.len(), |i| are_tight[i]);
        tight.sort_by_key(|&i| specimens[i]);
        let is_doubtful = |rows: &&[usize]| {
            let sizes = rows.iter().map(|&i| misfits[i] * (1.0 + errors.leverages[i]).sqrt());
            median(&Vec::from_iter(sizes)) > 2.0
        };
        tight
            .chunk_by(|&a, &b| specimens[a] == specimens[b])
            .filter(is_doubtful)
            .map(<[_]>::to_vec)
            .collect()
    }
}
