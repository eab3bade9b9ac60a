//! Missing cells that are known to lie below a detection limit.
//!
//! By Minka's expectation propagation, each stands in for a value with more noise than a real one.
//! Its weight is near 1 if the rest of its row predicts a value above the limit, and near 0 if that
//! predicts one far below. All else in the engine then works on weighted cells.

use std::f64::consts::TAU;

use rand::RngExt;

use super::block::{Block, Censored, Posterior, Predictor};
use crate::math::distributions::{normal_cdf, normal_quantile};
use crate::math::order::for_each_where;
use crate::math::random::Rng;

/// Below so many standard deviations, the normal distribution function underflows.
const UNDERFLOWING: f64 = -30.0;

/// Rounds of weighing for a row's censored cells: at first, and after other cells have moved.
const FIRST_WEIGHINGS: usize = 4;
const LATER_WEIGHINGS: usize = 2;

/// How far the mean of a standard normal variable falls, and the share of its variance that it loses,
/// if it is known to lie below `limit`.
fn truncation(limit: f64) -> (f64, f64) {
    if limit < UNDERFLOWING {
        return (-limit - 1.0 / limit, 1.0 - limit.powi(-2));
    }
    let fall = (-limit * limit / 2.0).exp() / TAU.sqrt() / normal_cdf(limit);
    (fall, fall * (fall + limit))
}

/// A standard normal value below `limit`.
pub(super) fn draw_below(limit: f64, rng: &mut Rng) -> f64 {
    let share = 1.0 - rng.random::<f64>();
    if limit < UNDERFLOWING { limit } else { normal_quantile(share * normal_cdf(limit)).min(limit) }
}

impl Predictor<'_> {
    /// Gives the block's censored cells their weights, if it has any.
    pub(super) fn weigh_censored(&self, block: &mut Block) {
        for _ in (0..FIRST_WEIGHINGS).filter(|_| !self.rules.detection_limits.is_empty()) {
            let posterior = self.posterior(block);
            self.weigh_all(block, &posterior);
        }
    }

    /// The same once other cells have moved. It brings their `posterior` up to date.
    pub(super) fn weigh_again(&self, block: &mut Block, posterior: &mut Posterior) {
        for _ in (0..LATER_WEIGHINGS).filter(|_| !self.rules.detection_limits.is_empty()) {
            self.weigh_all(block, posterior);
            *posterior = self.posterior(block);
        }
    }

    fn weigh_all(&self, block: &mut Block, posterior: &Posterior) {
        let Some(censored) = &mut block.censored else { return };
        let mut columns = Vec::new();
        for i in 0..censored.limits.ncols() {
            let limits = censored.limits.col_as_slice(i);
            for_each_where((limits, limits), |limit, _| !limit.is_nan(), |j| columns.push(j));
            for j in columns.drain(..) {
                weigh(censored, posterior, (j, i), self.cutoff * self.bar.factors[j]);
            }
        }
    }
}

/// Gives a `cell` its weight, or none if its prediction lies over `cutoff` above the limit.
pub(super) fn weigh(
    censored: &mut Censored,
    posterior: &Posterior,
    cell: (usize, usize),
    cutoff: f64,
) {
    // The prediction by the other cells of the row, and its variance.
    let leverage = posterior.leverages[cell];
    let others = (1.0 - censored.weights[cell] * leverage).max(1e-14);
    let prediction = (posterior.fitted[cell] - leverage * censored.weighted[cell]) / others;
    let variance = leverage / others;
    let spread = (1.0 + variance).sqrt();
    let limit = (censored.limits[cell] - prediction) / spread;
    let (fall, lost) = truncation(limit);
    let gain = 1.0 / (1.0 + (1.0 - lost) * variance);
    // Only a cell that is set aside has no weight at all.
    let weight = (lost * gain).max(1e-100);
    (censored.weights[cell], censored.weighted[cell]) = match limit < -cutoff {
        true => (0.0, 0.0),
        false => (weight, weight * prediction - fall * spread * gain),
    };
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, array};

    use super::*;
    use crate::cells::{CellModel, CellRules, Fill};

    #[test]
    fn censored_cells_get_the_means_that_integration_gives() {
        let (loadings, limit) = ([3.0, 2.0, -1.0, 4.0, 1.5], -1.0);
        let model = CellModel {
            center: Array1::zeros(5),
            noise: Array1::ones(5),
            loadings: Array1::from(loadings.to_vec()).insert_axis(ndarray::Axis(1)),
            least_spread: Array1::zeros(5),
            repairs: false,
        };
        let rules = CellRules { detection_limits: vec![Some(limit); 5], ..CellRules::default() };
        let row = array![[f64::NAN, f64::NAN, 0.4, f64::NAN, -0.2]];
        let predictor = Predictor::new(&model, &rules, f64::INFINITY);
        let found = predictor.judge(row.view(), &[0]).predicted(Fill::Missing);

        let density = |x: f64| (-x * x / 2.0).exp() / TAU.sqrt();
        let likelihood = |j: usize, t: f64| match row[(0, j)].is_nan() {
            true => normal_cdf(limit - loadings[j] * t),
            false => density(row[(0, j)] - loadings[j] * t),
        };
        let grid = || (-4000..1000).map(|step| f64::from(step) / 1000.0);
        let weight = |t: f64| density(t) * (0..5).map(|j| likelihood(j, t)).product::<f64>();
        for j in [0, 1, 3] {
            let mean =
                |t: f64| loadings[j] * t - density(limit - loadings[j] * t) / likelihood(j, t);
            let exact =
                grid().map(|t| weight(t) * mean(t)).sum::<f64>() / grid().map(weight).sum::<f64>();
            assert!((found[(0, j)] - exact).abs() < 0.01, "{} against {exact}", found[(0, j)]);
        }
    }

    #[test]
    fn the_far_tail_joins_the_rest() {
        let (near, far) = (truncation(UNDERFLOWING + 1e-9), truncation(UNDERFLOWING - 1e-9));
        assert!((near.0 - far.0).abs() < 1e-4 && (near.1 - far.1).abs() < 1e-4);
    }
}
