//! Control charts with a memory, for rows that were measured one after another.

use ndarray::{Array1, ArrayView1, aview1};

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
    /// What it stays within for good rows, with the probability of the level.
    pub limit: f64,
    /// What the next rows' statistics depend on: the last mean, or the last scores.
    pub(crate) memory: Vec<f64>,
}

/// So that one gross row cannot hold a mean above its limit for long, no p-value counts as less than this
/// share of what the level leaves, or of 1% if that is less.
const EXTREME_SHARE: f64 = 0.01;
/// A row at the limit raises an alarm, as its p-value does.
const NUDGE: f64 = 1e-9;

fn normal_score(p_value: f64, level: f64) -> f64 {
    let least = EXTREME_SHARE * (1.0 - level).min(0.01);
    -normal_quantile(p_value.clamp(least, 1.0 - 1e-4))
}

/// The scores of the rows that have a p-value.
fn normal_scores(p_values: ArrayView1<'_, f64>, level: f64) -> Vec<f64> {
    p_values.iter().filter(|p| !p.is_nan()).map(|&p| normal_score(p, level)).collect()
}

impl Rule {
    /// Of rows with these `scores`, which follow those in the `memory`. That is brought up to date.
    fn statistic(self, scores: &[f64], memory: &mut Vec<f64>) -> Vec<f64> {
        match self {
            Self::Smoothing(weight) => {
                let mut mean = memory.pop().unwrap_or(0.0);
                let smooth = |score: &f64| {
                    mean += weight * (score - mean);
                    mean
                };
                let means = scores.iter().map(smooth).collect();
                *memory = vec![mean];
                means
            }
            Self::Run(length) => {
                let known = memory.len();
                memory.extend(scores);
                let least = |end: usize| match end.checked_sub(length) {
                    Some(first) => memory[first..end].iter().copied().fold(f64::MAX, f64::min),
                    None => normal_score(1.0, 0.5),
                };
                let values = (known + 1..=memory.len()).map(least).collect();
                memory.drain(..memory.len().saturating_sub(length));
                values
            }
        }
    }

    /// For independent rows with true p-values.
    fn limit_by_theory(self, level: f64) -> f64 {
        match self {
            Self::Smoothing(weight) => normal_quantile(level) * (weight / (2.0 - weight)).sqrt(),
            Self::Run(length) => -normal_quantile((1.0 - level).powf(1.0 / length as f64)),
        }
    }

    /// From the `scores` of consecutive reference rows.
    ///
    /// Their own quantile is too low if they are few beside the rule's memory: they have set the p-values, so
    /// their scores have a mean of zero, which those of new rows do not. So the limit is at least that of an
    /// autoregression whose mean is known only as well as they give it.
    fn limit_by_rows(self, scores: &[f64], level: f64) -> f64 {
        let (count, time) = (scores.len() as f64, autocorrelation_time(aview1(scores), 2.0));
        let by_theory = match self {
            Self::Smoothing(1.0) | Self::Run(1) => return self.limit_by_theory(level),
            Self::Smoothing(weight) => {
                let lasting = (1.0 - weight) * (time - 1.0) / (time + 1.0);
                let variance = weight / (2.0 - weight) * (1.0 + lasting) / (1.0 - lasting);
                normal_quantile(level) * (variance + time / count).min(1.0).sqrt()
            }
            Self::Run(_) => self.limit_by_theory(level),
        };
        let mut values = self.statistic(scores, &mut Vec::new());
        sort(&mut values);
        // Beyond the last of them, it rises as that of independent rows does.
        let rise = self.limit_by_theory(level) - self.limit_by_theory(count / (count + 1.0));
        let beyond = values.last().filter(|_| values.len() >= LEAST_ROWS).map(|last| last + rise);
        // Rows that are all alike have the limit of a single one.
        let by_rank = values.get(conformal_place(level, values.len())).copied().or(beyond);
        by_rank.map_or(f64::INFINITY, |limit| limit.min(normal_quantile(level)).max(by_theory))
    }

    /// To the `p_values` of consecutive rows. The limit is calibrated on those of consecutive `good`
    /// rows, and so allows for their correlation; without any, the rows are taken to be independent.
    /// A row without a p-value leaves the statistic as it was.
    ///
    /// # Errors
    /// If the weight is not above 0 and at most 1, the run is empty, or `level` is not between 0 and 1.
    pub fn apply(
        self,
        p_values: ArrayView1<'_, f64>,
        good: Option<ArrayView1<'_, f64>>,
        level: f64,
    ) -> Result<Chart> {
        self.resume(Vec::new(), p_values, good, level)
    }

    /// [`Self::apply`] to the rows that follow those of an `earlier` chart by the same rule.
    ///
    /// # Errors
    /// As [`Self::apply`].
    pub fn apply_after(
        self,
        earlier: &Chart,
        p_values: ArrayView1<'_, f64>,
        good: Option<ArrayView1<'_, f64>>,
        level: f64,
    ) -> Result<Chart> {
        self.resume(earlier.memory.clone(), p_values, good, level)
    }

    pub(crate) fn resume(
        self,
        mut memory: Vec<f64>,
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
        let limit = good.map_or(self.limit_by_theory(level), |good| {
            self.limit_by_rows(&normal_scores(good, level), level)
        });
        let before = match self {
            Self::Smoothing(_) => memory.last().copied(),
            Self::Run(_) => self.statistic(&memory, &mut Vec::new()).pop(),
        };
        let mut values = self.statistic(&normal_scores(p_values, level), &mut memory).into_iter();
        let hold = |last: &mut f64, p_value: &f64| {
            *last = if p_value.is_nan() { *last } else { values.next()? };
            Some(*last)
        };
        let statistic = p_values.iter().scan(before.unwrap_or(f64::NAN), hold).collect();
        Ok(Chart { statistic, limit: limit - NUDGE, memory })
    }
}

/// Warns if the reference rows, whose `distances` are in their order, are worth plainly fewer
/// independent ones, and those are too few to show a level of 0.99 twice.
pub(crate) fn correlation_warning(distances: [ArrayView1<'_, f64>; 2]) -> Option<Warning> {
    const NEEDED: f64 = 200.0;
    let n = distances[0].len() as f64;
    let worth =
        n / distances.map(|all| autocorrelation_time(all, 3.5)).into_iter().fold(1.0, f64::max);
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
/// 1 unless their correlation is beyond so many standard `errors`.
fn autocorrelation_time(values: ArrayView1<'_, f64>, errors: f64) -> f64 {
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
    if correlation * (n as f64).sqrt() < errors {
        1.0
    } else {
        (1.0 + correlation) / (1.0 - correlation)
    }
}
