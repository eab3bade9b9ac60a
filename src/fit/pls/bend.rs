//! A logarithm that straightens a response.
//!
//! A linear model misses the far end of a curved relation, and the rows there would pass for wrong
//! values. Real curvature grows gradually from the bulk, so the trusted rows show it too.

use super::responses::{mean_of, where_observed};
use crate::error::Result;
use crate::math::order::{indices_where, median, pick};

/// How far before the first value the logarithm's pole lies, in ranges of the values.
const OFFSETS: [f64; 5] = [1.0, 0.3, 0.1, 0.03, 0.01];
/// The gain in log-likelihood from which a bend is not chance.
const PLAIN_GAIN: f64 = 5.0;
/// A response in which one value has this share of the rows is a class, or has blanks.
const TIED_SHARE: f64 = 0.2;
/// Of Student's distribution for the residuals of all rows, the wrong ones among them.
const DEGREES: f64 = 4.0;
/// That distribution's median size.
const MEDIAN_SIZE: f64 = 0.74;

#[derive(Clone, Copy)]
pub struct Bend {
    /// 1 if the response rises ever faster than its prediction, -1 if it levels off, and 0 if it
    /// steepens towards both ends.
    pub sign: f64,
    edge: f64,
    range: f64,
    offset: f64,
}

/// The residuals of the `values` from their line in the `predictions`, fitted under the `weights`.
fn residuals(values: &[f64], predictions: &[f64], weights: &[f64]) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    let mean = |term: &dyn Fn(usize) -> f64| {
        let counted = (0..values.len()).filter(|&i| weights[i] > 0.0);
        counted.map(|i| weights[i] * term(i)).sum::<f64>() / total
    };
    let (center, middle) = (mean(&|i| values[i]), mean(&|i| predictions[i]));
    let slope = mean(&|i| (values[i] - center) * (predictions[i] - middle))
        / mean(&|i| (predictions[i] - middle).powi(2));
    values.iter().zip(predictions).map(|(a, b)| a - center - slope * (b - middle)).collect()
}

/// Of all rows under Student's distribution, if a fit to their `values` after a `bend` has these `misses`.
fn log_likelihood(bend: Option<Bend>, values: &[f64], misses: &[f64]) -> f64 {
    let rows = indices_where(values.len(), |i| !values[i].is_nan());
    let scale = median(&Vec::from_iter(rows.iter().map(|&i| misses[i].abs()))) / MEDIAN_SIZE;
    let of_row = |&i: &usize| {
        let tail = ((misses[i] / scale).powi(2) / DEGREES).min(f64::MAX).ln_1p();
        let log_slope = bend.map_or(0.0, |bend| bend.log_slope(values[i]));
        log_slope - scale.ln() - (DEGREES + 1.0) / 2.0 * tail
    };
    rows.iter().map(of_row).sum()
}

impl Bend {
    /// The mildest one in the direction in which the `values` plainly bend against their held-out
    /// predictions, if they do. The rows with `weights` are trusted, but all have a say.
    pub fn suggested(values: &[f64], misses: &[f64], weights: &[f64]) -> Option<Self> {
        let weights = where_observed(weights, values);
        let predictions = Vec::from_iter(values.iter().zip(misses).map(|(a, b)| a - b));
        let mut sorted = pick(values, &indices_where(values.len(), |i| weights[i] > 0.0));
        sorted.sort_by(f64::total_cmp);
        let ties = sorted.chunk_by(|a, b| a == b).map(<[f64]>::len).max()?;
        if ties as f64 > TIED_SHARE * sorted.len() as f64 {
            return None;
        }
        let (low, high) = (sorted[0], sorted[sorted.len() - 1]);
        let plain = log_likelihood(None, values, &residuals(values, &predictions, &weights));
        let gain = |bend: Self| {
            let misses = residuals(&bend.straightened(values), &predictions, &weights);
            log_likelihood(Some(bend), values, &misses) - plain
        };
        let bends =
            [(1.0, low), (-1.0, high), (0.0, sorted[sorted.len() / 2])].into_iter().flat_map(
                |(sign, edge)| OFFSETS.map(|offset| Self { sign, edge, range: high - low, offset }),
            );
        let gains = bends.map(|bend| (gain(bend), bend)).filter(|tried| tried.0 > PLAIN_GAIN);
        gains.max_by(|a, b| a.0.total_cmp(&b.0)).map(|tried| Self { offset: OFFSETS[0], ..tried.1 })
    }

    /// This one at its best strength with the misses on its scale, unless the trusted rows gainsay it.
    /// Bad spectra with wrong values suggest a bend too, so if only the rows that `are_odd` do, the
    /// trusted ones must show it plainly. `refit` gives the held-out misses of other values.
    pub fn confirmed(
        self,
        values: &[f64],
        misses: &[f64],
        weights: &[f64],
        are_odd: &[bool],
        refit: impl Fn(&[f64]) -> Result<Vec<f64>>,
    ) -> Result<Option<(Self, Vec<f64>)>> {
        let size = |misses: &[f64]| mean_of(misses, weights, f64::abs);
        let mut best = (self, refit(&self.straightened(values))?);
        let ratio = self.mean_slope(values, weights) * size(misses) / size(&best.1);
        let gain = ratio.ln() * weights.iter().sum::<f64>();
        let regular = values
            .iter()
            .zip(are_odd)
            .map(|(&value, &is_odd)| if is_odd { f64::NAN } else { value });
        let shows_in_regular =
            || Self::suggested(&Vec::from_iter(regular), misses, weights).is_some();
        if !(gain > PLAIN_GAIN || gain > 0.0 && shows_in_regular()) {
            return Ok(None);
        }
        // The trusted rows lack the far end, so all rows have a say in how strong the bend is.
        let mut most = log_likelihood(Some(self), values, &best.1);
        for &offset in &OFFSETS[1..] {
            let bend = Self { offset, ..self };
            let misses = refit(&bend.straightened(values))?;
            let found = log_likelihood(Some(bend), values, &misses);
            if found <= most {
                break;
            }
            (best, most) = ((bend, misses), found);
        }
        Ok(Some(best))
    }

    /// How far a `value` lies into the bend, in ranges; zero before its edge.
    fn depth(self, value: f64) -> f64 {
        let place = (value - self.edge) / self.range;
        if self.sign * place < 0.0 { 0.0 } else { place.abs() }
    }

    /// With the range that the trusted values had. Before their edge it goes on as a line.
    pub fn straightened(self, values: &[f64]) -> Vec<f64> {
        let of_value = |&value: &f64| {
            let ratio = (value - self.edge) / self.range / self.offset;
            let bent =
                if self.depth(value) > 0.0 { ratio.abs().ln_1p().copysign(ratio) } else { ratio };
            self.edge + self.range * bent / (1.0 / self.offset).ln_1p()
        };
        values.iter().map(of_value).collect()
    }

    /// The geometric mean, by which straightened misses are divided to compare them with plain ones.
    pub fn mean_slope(self, values: &[f64], weights: &[f64]) -> f64 {
        mean_of(values, weights, |value| self.log_slope(value)).exp()
    }

    fn log_slope(self, value: f64) -> f64 {
        -((self.depth(value) + self.offset) * (1.0 / self.offset).ln_1p()).ln()
    }
}
