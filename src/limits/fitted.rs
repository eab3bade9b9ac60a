//! What a fit learns about the distances of regular rows, so that it has cut-offs at any level.

use std::cell::Cell;

use super::{Cutoffs, InfluenceLaw, Tail};
use crate::error::Result;
use crate::math::distributions::{
    chi2_quantile, chi2_sf, hotelling_quantile, hotelling_sf, normal_quantile, t_quantile, t_sf,
};
use crate::math::order::{at_rank_in_place, median, median_in_place};
use crate::math::vector::mean_and_deviation;
use crate::scale::MAD_FACTOR;
use crate::store::inconsistent;

/// The default level of `diagnose`.
pub const USUAL_LEVEL: f64 = 0.975;
/// Beyond this level, a p-value follows the fit's [`Tail`].
const FAR_LEVEL: f64 = 0.99;

/// A normal law for the cube root of a squared distance (Wilson and Hilferty).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct DistanceLaw {
    pub location: f64,
    pub spread: f64,
    /// How many distances it was learnt from.
    pub rows: usize,
}

impl DistanceLaw {
    fn of_roots(roots: &[f64]) -> Self {
        if roots.is_empty() {
            return Self::default();
        }
        let (location, spread) = mean_and_deviation(roots);
        Self { location, spread, rows: roots.len() }
    }

    /// From the squared distances of regular rows, of which `rows` are independent.
    ///
    /// Real distances often have longer tails than the law. It is then widened until it reaches
    /// their quantile at the usual level.
    pub fn of_regular(mut squares: Vec<f64>, rows: usize) -> Self {
        squares.iter_mut().for_each(|square| *square = square.cbrt());
        let (mut roots, count) = (squares, rows.max(1) as f64);
        // Never the largest of few rows: that may be an outlier that the fit kept.
        let level = USUAL_LEVEL.min((count - 1.0) / (count + 1.0));
        if level < 0.75 {
            return Self { rows, ..Self::of_roots(&roots) };
        }
        let rank = (level * (roots.len() + 1) as f64) as usize - 1;
        let (middle, upper) = (median_in_place(&mut roots), at_rank_in_place(&mut roots, rank));
        // A few far rows would widen the law for all.
        roots.iter_mut().for_each(|root| *root = root.min(middle + 2.0 * (upper - middle)));
        let law = Self::of_roots(&roots);
        // A normal sample reaches this level about once in six.
        let by_chance = level + (level * (1.0 - level) / count).sqrt();
        if upper <= law.location + law.spread * normal_quantile(by_chance) {
            return Self { rows, ..law };
        }
        let reaching = (upper - law.location) / Self::margin(rows, level);
        Self { spread: law.spread.max(reaching), rows, ..law }
    }

    /// From squared distances of which a minority may be outliers.
    pub fn of_contaminated(squares: impl Iterator<Item = f64>) -> Self {
        let mut roots: Vec<f64> = squares.map(f64::cbrt).collect();
        if roots.is_empty() {
            return Self::default();
        }
        let center = median(&roots);
        let mut deviations: Vec<f64> = roots.iter().map(|root| (root - center).abs()).collect();
        // Under ties the MAD is zero. Half of the median is then the widest that such a law gets.
        let spread = match MAD_FACTOR * median_in_place(&mut deviations) {
            spread if spread > 1e-9 * center => spread,
            _ => 0.5 * center,
        };
        roots.retain(|&root| root <= center + 3.5 * spread);
        Self::of_roots(&roots)
    }

    pub fn mean_square(&self) -> f64 {
        self.location * (self.location.powi(2) + 3.0 * self.spread.powi(2))
    }

    /// In spreads, how far above the location a new row stays with probability `level`.
    pub fn margin(rows: usize, level: f64) -> f64 {
        let rows = rows.max(2) as f64;
        t_quantile(level, rows - 1.0) * (1.0 + 1.0 / rows).sqrt()
    }

    /// The distance at `margin` spreads.
    pub fn distance_at(&self, margin: f64) -> f64 {
        // The excess keeps rows that tie with the location on its near side.
        (self.location * (1.0 + 1e-9) + margin * self.spread).max(0.0).powf(1.5)
    }

    /// The probability that a new row is further away, as a function of the distance.
    fn tail(self, degrees: f64) -> impl Fn(f64) -> f64 {
        let rows = self.rows.max(2) as f64;
        let start = t_quantile(FAR_LEVEL, rows - 1.0);
        let factor = (1.0 - FAR_LEVEL) / t_sf(start, degrees);
        move |distance| {
            let excess = distance.cbrt().powi(2) - self.location * (1.0 + 1e-9);
            let t = excess / self.spread.max(f64::MIN_POSITIVE) / (1.0 + 1.0 / rows).sqrt();
            let by_rows = t_sf(t, rows - 1.0);
            if t > start { by_rows.max(factor * t_sf(t, degrees)) } else { by_rows }
        }
    }

    pub fn quantile(&self, level: f64) -> f64 {
        self.distance_at(Self::margin(self.rows, level))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct FittedLimits {
    /// The rows behind the variances, if score distances are to allow for their sampling error.
    pub fitted_rows: Option<usize>,
    /// The score distances of left-out rows, for where theory would give too low a cut-off.
    pub score: Option<DistanceLaw>,
    pub orthogonal: DistanceLaw,
    /// Orthogonal distances up to this are round-off.
    pub floor: f64,
}

impl FittedLimits {
    /// Refuses one that no fit could have made.
    pub fn check(&self) -> Result<()> {
        let laws = self.score.iter().chain([&self.orthogonal]);
        let mut values = laws.flat_map(|law| [law.location, law.spread]).chain([self.floor]);
        match values.find(|value| *value < 0.0) {
            Some(value) => Err(inconsistent(format!("its cut-offs rest on {value}"))),
            None => Ok(()),
        }
    }

    /// For components that span the regular rows, whose orthogonal distances are only round-off.
    /// The largest variance must be about 1.
    pub fn into_round_off(self) -> Self {
        let floor = self.floor.max(100.0 * self.orthogonal.mean_square().sqrt()).max(1e-9);
        Self { orthogonal: DistanceLaw::default(), floor, ..self }
    }

    /// For distances that are `unit` times as large.
    pub fn rescaled(mut self, unit: f64) -> Self {
        let factor = unit.cbrt().powi(2);
        self.orthogonal.location *= factor;
        self.orthogonal.spread *= factor;
        self.floor *= unit;
        self
    }

    /// Whether regular rows have no orthogonal distance.
    pub fn is_complete(&self) -> bool {
        self.orthogonal.location == 0.0
    }

    /// As a function of the two distances: the smaller of their tail probabilities, allowing for
    /// there being two (Sidak).
    pub fn p_value(self, components: usize, far: Tail) -> impl Fn(f64, f64) -> f64 {
        let k = components.max(1) as f64;
        let learnt = self.score.map(|law| law.tail(far.degrees));
        let outside = self.orthogonal.tail(far.degrees);
        let factor = (1.0 - FAR_LEVEL) / t_sf(normal_quantile(FAR_LEVEL), far.degrees);
        move |score, orthogonal| {
            let by_theory = match self.fitted_rows.map(|rows| rows as f64) {
                Some(m) if m > k => hotelling_sf(score * score, k, m),
                _ => chi2_sf(score * score, k),
            };
            let within = match &learnt {
                // Held-out rows know better than a theory that takes the variances as exact.
                Some(tail) if self.fitted_rows.is_none() => tail(score),
                Some(tail) => by_theory.max(tail(score)),
                None if far.is_of_few_rows() && by_theory < 1.0 - FAR_LEVEL => {
                    let deviate = -normal_quantile(chi2_sf(score * score, k));
                    by_theory.max(factor * t_sf(deviate, far.degrees))
                }
                None => by_theory,
            };
            if self.is_complete() {
                return if orthogonal > self.floor { 0.0 } else { within };
            }
            let least =
                if orthogonal > self.floor { within.min(outside(orthogonal)) } else { within };
            least * (2.0 - least)
        }
    }

    /// The last answer is kept, as finding it costs far more than a new row's distances do.
    pub fn cutoffs(&self, components: usize, level: f64) -> Cutoffs {
        type Question = (FittedLimits, usize, f64);
        thread_local!(static LAST: Cell<Option<(Question, Cutoffs)>> = const { Cell::new(None) });
        let question = (*self, components, level);
        let known = LAST.get().filter(|(asked, _)| *asked == question).map(|(_, answer)| answer);
        let answer = known.unwrap_or_else(|| self.find_cutoffs(components, level));
        LAST.set(Some((question, answer)));
        answer
    }

    fn find_cutoffs(&self, components: usize, level: f64) -> Cutoffs {
        let (score_distance, orthogonal_distance) = self.distance_cutoffs(components, level);
        let (iml, imb) = InfluenceLaw::of(components.max(1)).quantiles(level);
        Cutoffs { score_distance, orthogonal_distance, iml, imb }
    }

    /// Of the score distance and of the orthogonal one.
    pub fn distance_cutoffs(&self, components: usize, level: f64) -> (f64, f64) {
        let k = components.max(1) as f64;
        let square = match self.fitted_rows.map(|rows| rows as f64) {
            Some(m) if m > k => hotelling_quantile(level, k, m),
            _ => chi2_quantile(level, k),
        };
        let score = square.sqrt().max(self.score.map_or(0.0, |law| law.quantile(level)));
        (score, self.orthogonal.quantile(level).max(self.floor))
    }
}
