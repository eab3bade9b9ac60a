//! Control charts with a memory, for rows that were measured one after another.

use ndarray::{Array1, ArrayView1};

use super::power_tail::LEAST_ROWS;
use crate::error::{Error, Result, Warning, WarningKind, check_probability};
use crate::math::distributions::normal_quantile;
use crate::math::order::{conformal_place, sort};
use crate::math::vector::{dot, mean};

/// How a control chart joins the evidence of consecutive rows. A row's evidence is its *normal score*:
/// the quantile of the normal distribution that has the row's p-value above it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Rule {
    /// The exponentially weighted mean of the scores, with this weight for the newest.
    Smoothing(f64),
    /// The least score among this many rows, so that an alarm needs them all to be high.
    Run(usize),
}

/// What [`Rule::apply`] finds. A row raises an alarm if its statistic is above the limit.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Chart {
    /// One for each row.
    pub statistic: Array1<f64>,
    /// What it stays within for regular rows, with the probability of the level.
    pub limit: f64,
}

/// So that one gross row cannot hold a mean above its limit for long.
const EXTREME_P_VALUE: f64 = 1e-4;

fn normal_score(p_value: f64) -> f64 {
    -normal_quantile(p_value.clamp(EXTREME_P_VALUE, 1.0 - EXTREME_P_VALUE))
}

impl Rule {
    /// A row without a p-value leaves it as it was.
    fn statistic(self, p_values: ArrayView1<'_, f64>) -> Vec<f64> {
        let judged = p_values.iter().filter(|p_value| !p_value.is_nan());
        let mut values =
            self.of_scores(Vec::from_iter(judged.map(|&p| normal_score(p)))).into_iter();
        let hold = |last: &mut f64, p_value: &f64| {
            *last = if p_value.is_nan() { *last } else { values.next()? };
            Some(*last)
        };
        p_values.iter().scan(f64::NAN, hold).collect()
    }

    fn of_scores(self, scores: Vec<f64>) -> Vec<f64> {
        match self {
            Self::Smoothing(weight) => {
                let smooth = |mean: &mut f64, score: &f64| {
                    *mean += weight * (score - *mean);
                    Some(*mean)
                };
                scores.iter().scan(0.0, smooth).collect()
            }
            Self::Run(length) => {
                let least = |i: usize| match (i + 1).checked_sub(length) {
                    Some(first) => scores[first..=i].iter().copied().fold(f64::MAX, f64::min),
                    None => normal_score(1.0),
                };
                (0..scores.len()).map(least).collect()
            }
        }
    }

    /// To the `p_values` of consecutive rows. The limit is calibrated on those of consecutive `good`
    /// rows, and so allows for their correlation; without any, the rows are taken to be independent.
    ///
    /// # Errors
    /// If the weight is not above 0 and at most 1, the run is empty, or `level` is not between 0 and 1.
    pub fn apply(
        self,
        p_values: ArrayView1<'_, f64>,
        good: Option<ArrayView1<'_, f64>>,
        level: f64,
    ) -> Result<Chart> {
        check_probability("level", level)?;
        match self {
            Self::Smoothing(weight) if !(weight > 0.0 && weight <= 1.0) => {
                let problem = format!("must be above 0 and at most 1, got {weight}");
                return Err(Error::parameter("smoothing", problem));
            }
            Self::Run(0) => return Err(Error::parameter("run", "must be at least 1")),
            _ => {}
        }
        let by_theory = |level: f64| match self {
            Self::Smoothing(weight) => normal_quantile(level) * (weight / (2.0 - weight)).sqrt(),
            Self::Run(length) => -normal_quantile((1.0 - level).powf(1.0 / length as f64)),
        };
        let limit = good.map_or(by_theory(level), |good| {
            let mut values = self.statistic(good);
            values.retain(|value| !value.is_nan());
            sort(&mut values);
            // Beyond the last of them, it rises as that of independent rows does.
            let (count, last) =
                (values.len() as f64, values.last().filter(|_| values.len() >= LEAST_ROWS));
            let beyond =
                last.map(|last| last + by_theory(level) - by_theory(count / (count + 1.0)));
            values
                .get(conformal_place(level, values.len()))
                .copied()
                .or(beyond)
                .unwrap_or(f64::INFINITY)
        });
        Ok(Chart { statistic: self.statistic(p_values).into(), limit })
    }
}

/// Warns if the rows of a calibration, whose `distances` are in their order, are worth plainly fewer
/// independent ones, and those are too few to show a level of 0.99 twice.
pub(crate) fn correlation_warning(distances: [ArrayView1<'_, f64>; 2]) -> Option<Warning> {
    const NEEDED: f64 = 200.0;
    let n = distances[0].len() as f64;
    let worth = n / distances.map(autocorrelation_time).into_iter().fold(1.0, f64::max);
    (worth < NEEDED.min(n / 1.5)).then(|| {
        let message = format!(
            "each of these {n} rows is much like the one before it, so they are worth about {worth:.0} \
             independent rows, and the rate of false alarms may be several times the stated one; \
             calibrate on rows from a longer stretch of time"
        );
        Warning::new(WarningKind::Correlated, message.into())
    })
}

/// How many consecutive values are worth one, if their ranks follow an autoregression of order 1. It is
/// 1 unless their correlation is beyond chance.
fn autocorrelation_time(values: ArrayView1<'_, f64>) -> f64 {
    if values.len() < 2 {
        return 1.0;
    }
    let mut sorted = values.to_vec();
    sort(&mut sorted);
    // Most rows of an exact fit have no such distance, and the few others do not speak for them.
    if sorted[sorted.len() / 2] == sorted[0] {
        return 1.0;
    }
    let mut ranks = Vec::from_iter(
        values.iter().map(|&value| sorted.partition_point(|&other| other < value) as f64),
    );
    let (n, middle) = (ranks.len(), mean(&ranks));
    ranks.iter_mut().for_each(|rank| *rank -= middle);
    let variance = dot(&ranks, &ranks).max(f64::MIN_POSITIVE);
    let correlation = dot(&ranks[1..], &ranks[..n - 1]) / variance;
    if correlation * (n as f64).sqrt() < 3.5 {
        1.0
    } else {
        (1.0 + correlation) / (1.0 - correlation)
    }
}
