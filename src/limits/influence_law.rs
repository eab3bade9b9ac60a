//! IML and IMB, and their distributions for normal rows.
//!
//! With `r` the squared length of the standardised scores and `q` the sum of the fourth powers of
//! their direction, `IML^2 = (q r^2 - 2 r + p) / 2` and `IMB^2 = (1 - q) r^2`. At the normal model
//! `r` is chi-squared and independent of `q`, so only `q` has to be simulated.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use crate::math::distributions::{chi2_cdf, chi2_density, chi2_quantile, chi2_sf, positive_root};
use crate::math::random::{Purpose, normal, stream};

/// Classes into which the simulated directions are pooled.
const BINS: usize = 200;
/// About half a second's worth, as the simulation cannot be interrupted. In so many dimensions that
/// this counts, `q` hardly varies.
const MOST_NUMBERS: usize = 40_000_000;
/// Half of the draws stretch one coordinate by this, to reach the tail that high levels need.
const STRETCH: f64 = 3.0;

/// IML and IMB of standardised scores.
pub(crate) fn influence_measures(scores: impl Iterator<Item = f64>) -> (f64, f64) {
    let (mut iml, mut products, mut sum) = (0.0, 0.0, 0.0);
    for square in scores.map(|score| score * score) {
        iml += (square - 1.0) * (square - 1.0);
        // Accumulating products avoids the cancellation in r^2 - q r^2.
        if square > 0.0 && sum > 0.0 {
            products += square * sum;
        }
        sum += square;
    }
    ((iml / 2.0).sqrt(), (2.0 * products).sqrt())
}

pub(crate) struct InfluenceLaw {
    dimension: f64,
    /// Values of `q` with their probabilities.
    nodes: Vec<(f64, f64)>,
    /// The last level asked of [`Self::quantiles`], with the answer.
    last: Cell<Option<(f64, (f64, f64))>>,
}

impl InfluenceLaw {
    pub fn of(dimension: usize) -> Rc<Self> {
        thread_local!(static CACHE: RefCell<HashMap<usize, Rc<InfluenceLaw>>> = RefCell::default());
        let simulate = || Rc::new(Self::simulate(dimension));
        CACHE.with_borrow_mut(|cache| cache.entry(dimension).or_insert_with(simulate).clone())
    }

    fn simulate(dimension: usize) -> Self {
        let p = dimension as f64;
        let mut rng = stream(0, Purpose::Simulation, dimension);
        let mut bins = vec![(0.0, 0.0); BINS];
        for draw in 0..(400_000 / dimension).clamp(8_000, 60_000).min(MOST_NUMBERS / dimension) {
            let (mut sum, mut fourths, mut likelihood) = (0.0, 0.0, 0.0);
            for j in 0..dimension {
                let stretch = if j == 0 && draw % 2 == 1 { STRETCH } else { 1.0 };
                let square = (stretch * normal(&mut rng)).powi(2);
                sum += square;
                fourths += square * square;
                likelihood += (square / 2.0 * (1.0 - STRETCH.powi(-2))).exp() / STRETCH;
            }
            let (q, weight) = (fourths / (sum * sum), 1.0 / (1.0 + likelihood / p));
            // q lies between 1 / p and 1.
            let place = (-q.ln() / p.ln() * BINS as f64) as usize;
            let bin = &mut bins[place.min(BINS - 1)];
            *bin = (bin.0 + weight * q, bin.1 + weight);
        }
        let total: f64 = bins.iter().map(|bin| bin.1).sum();
        let filled = bins.iter().filter(|bin| bin.1 > 0.0);
        Self {
            dimension: p,
            nodes: filled.map(|&(q, w)| ((q / w).min(1.0), w / total)).collect(),
            last: Cell::new(None),
        }
    }

    fn average(&self, given: impl Fn(f64) -> f64) -> f64 {
        self.nodes.iter().map(|&(q, probability)| probability * given(q)).sum()
    }

    /// Of IML and IMB. Every group of a model asks for the same.
    pub fn quantiles(&self, level: f64) -> (f64, f64) {
        let known = self.last.get().filter(|&(asked, _)| asked == level).map(|(_, answer)| answer);
        let answer = known.unwrap_or_else(|| (self.iml_quantile(level), self.imb_quantile(level)));
        self.last.set(Some((level, answer)));
        answer
    }

    pub fn iml_quantile(&self, level: f64) -> f64 {
        let p = self.dimension;
        let tail = |bound: f64| {
            self.average(|q| {
                let root = (1.0 - q * (p - 2.0 * bound * bound)).max(0.0).sqrt();
                chi2_cdf((1.0 - root) / q, p) + chi2_sf((1.0 + root) / q, p)
            })
        };
        positive_root(p.sqrt() + 2.0, |bound| 1.0 - level - tail(bound))
    }

    pub fn imb_quantile(&self, level: f64) -> f64 {
        let p = self.dimension;
        if p == 1.0 {
            return 0.0;
        }
        let tail = |bound: f64| self.average(|q| chi2_sf(bound / (1.0 - q).sqrt(), p));
        positive_root(1.5 * p, |bound| 1.0 - level - tail(bound))
    }

    /// The factor that makes a covariance weighted by `weight(distance, iml, imb)` consistent.
    pub fn consistency(&self, weight: impl Fn(f64, f64, f64) -> f64) -> f64 {
        /// Of the midpoint rule over the distance.
        const STEPS: usize = 400;
        let p = self.dimension;
        let [from, to] = [1e-9, 1.0 - 1e-9].map(|level| chi2_quantile(level, p).sqrt());
        let (mut mass, mut moment) = (0.0, 0.0);
        for step in 0..STEPS {
            let distance = from + (to - from) * (step as f64 + 0.5) / STEPS as f64;
            let r = distance * distance;
            let kept = self.average(|q| {
                let iml = ((q * r * r - 2.0 * r + p) / 2.0).max(0.0).sqrt();
                weight(distance, iml, r * (1.0 - q).sqrt())
            });
            let share = kept * distance * chi2_density(r, p);
            (mass, moment) = (mass + share, moment + share * r);
        }
        p * mass / moment
    }
}
