//! How far rows reach beyond the last few of those that were seen.
//!
//! The logarithm of a distance is taken to have an exponential tail (Hill, 1975). That is longer than a
//! normal tail, and about as long as those of real tables.

use crate::error::Result;
use crate::store::inconsistent;

/// Fewer rows show no tail.
pub const LEAST_ROWS: usize = 10;
/// The share of the rows that is the tail, unless that is fewer than [`LEAST_ROWS`].
const SHARE: f64 = 0.05;
/// That of normal rows in a thousand dimensions. Ties would make it zero.
const LEAST_SCALE: f64 = 0.01;
/// In a tail, the logarithmic step from a row to the next, times the rows beyond, is about its scale. A break
/// must be this many times that: real tails are lumpy, and the rows before a step understate the scale.
const BREAK: f64 = 30.0;
/// A step by this ratio is a break in any tail. Few rows overstate the scale, and would hide it.
const PLAIN_BREAK: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct PowerTail {
    start: f64,
    /// The probability that a new row lies beyond the start.
    share: f64,
    /// The mean logarithm of the tail's distances over the least of them.
    scale: f64,
    /// How many distances that is the mean of.
    rows: usize,
}

impl PowerTail {
    /// Of the last of these `sorted` distances. `None` if they are too few, or nearly all zero.
    pub fn of(sorted: &[f64]) -> Option<Self> {
        let count = sorted.len();
        let rows = ((SHARE * count as f64) as usize).max(LEAST_ROWS).min(count / 2);
        let start = *sorted.get(count.checked_sub(rows + 1)?)?;
        let logarithm = |distance: &f64| distance.min(f64::MAX).ln() - start.ln();
        let scale = sorted[count - rows..].iter().map(logarithm).sum::<f64>() / rows as f64;
        let share = (rows + 1) as f64 / (count + 1) as f64;
        let tail = Self { start, share, scale: scale.max(LEAST_SCALE), rows };
        (count >= LEAST_ROWS && start > 0.0 && start < f64::MAX).then_some(tail)
    }

    /// That a new row lies further out, or the share if the `distance` is before the start. It allows for
    /// the error of the scale, as Student's distribution does for that of a variance.
    pub fn probability(&self, distance: f64) -> f64 {
        let (excess, rows) = ((distance / self.start).ln().max(0.0), self.rows as f64);
        self.share * (1.0 + excess / (rows * self.scale)).powf(-rows)
    }

    /// The distance that a new row stays within with the probability `level`, if that is in the tail.
    pub fn quantile(&self, level: f64) -> Option<f64> {
        let (ratio, rows) = (self.share / (1.0 - level), self.rows as f64);
        (ratio >= 1.0)
            .then(|| self.start * (rows * self.scale * (ratio.powf(1.0 / rows) - 1.0)).exp())
    }

    fn check(&self) -> Result<()> {
        match self.start > 0.0
            && self.scale > 0.0
            && self.rows > 0
            && (0.0..=1.0).contains(&self.share)
        {
            true => Ok(()),
            false => Err(inconsistent(format!("its cut-offs rest on {self:?}"))),
        }
    }
}

/// Those of the two distances, and of their extremity under the fit's usual cut-offs.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct PowerTails {
    pub score: Option<PowerTail>,
    pub orthogonal: Option<PowerTail>,
    pub extremity: Option<PowerTail>,
}

impl PowerTails {
    pub fn new([score, orthogonal, extremity]: [Option<PowerTail>; 3]) -> Self {
        Self { score, orthogonal, extremity }
    }

    pub fn check(&self) -> Result<()> {
        [self.score, self.orthogonal, self.extremity]
            .iter()
            .flatten()
            .try_for_each(PowerTail::check)
    }
}

/// The extremity from which rows are no part of the tail of these `sorted` ones; infinity if all are. The
/// first such row is past a cut-off, and `least_ratio` times as far out as the one before it. That may
/// depend on the share of the rows that it takes with it.
pub fn end_of_tail(sorted: &[f64], least_ratio: impl Fn(f64) -> f64) -> f64 {
    let count = sorted.len();
    let is_break = |&first: &usize| {
        let (ratio, beyond) = (sorted[first] / sorted[first - 1], (count - first) as f64);
        sorted[first] > 1.0
            && sorted[first - 1] > 0.0
            && ratio >= least_ratio(beyond / count as f64)
            && (ratio >= PLAIN_BREAK
                || PowerTail::of(&sorted[..first])
                    .is_some_and(|tail| beyond * ratio.ln() > BREAK * tail.scale))
    };
    (count / 2 + 1..count).find(is_break).map_or(f64::INFINITY, |first| sorted[first])
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::math::order::sort;
    use crate::math::random::{Purpose, stream};

    /// Pareto's distribution, with the probability `x^-4` beyond `x`.
    fn pareto(count: usize, seed: u64) -> Vec<f64> {
        let mut rng = stream(seed, Purpose::Simulation, 0);
        let mut values = Vec::from_iter((0..count).map(|_| rng.random::<f64>().powf(-0.25)));
        sort(&mut values);
        values
    }

    #[test]
    fn a_level_far_beyond_the_rows_holds_on_average() {
        let limit = |seed| PowerTail::of(&pareto(200, seed)).unwrap().quantile(0.999).unwrap();
        let rate = (0..4000).map(|seed| limit(seed).powi(-4)).sum::<f64>() / 4000.0;
        assert!((0.0009..0.0011).contains(&rate), "{rate}");
    }

    #[test]
    fn the_probability_of_a_quantile_is_what_its_level_leaves() {
        let tail = PowerTail::of(&pareto(300, 0)).unwrap();
        assert!((tail.probability(tail.quantile(0.9999).unwrap()) - 1e-4).abs() < 1e-12);
        assert_eq!((tail.quantile(0.9), tail.probability(f64::INFINITY)), (None, 0.0));
    }

    #[test]
    fn a_tail_has_no_end_but_rows_behind_a_break_are_beyond_it() {
        for seed in 0..50 {
            let mut values = pareto(500, seed);
            assert_eq!(end_of_tail(&values, |_| 1.5), f64::INFINITY);
            let far = 100.0 * values[499];
            values.extend([far, 2.0 * far, 3.0 * far, 50.0 * far]);
            assert_eq!(end_of_tail(&values, |_| 3.0), far);
        }
    }
}
