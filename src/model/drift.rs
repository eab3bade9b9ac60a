//! How far a stream has moved a model from its last `fit` or `calibrate`.

use ndarray::Array1;

use super::PcaModel;
use super::stream::Baseline;
use crate::control::Job;
use crate::error::WarningKind;
use crate::limits::Cutoffs;
use crate::message::{Message, message};
use crate::select::groups::largest_columns;

/// What [`PcaModel::drift`] gives.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Drift {
    /// How far the model has moved, as a multiple of the earlier model's limit at the level 0.975.
    /// Above 1 it is an alarm: that model would flag rows which are now typical.
    pub ratio: f64,
    /// The centre less the earlier one, in the data's units.
    pub shift: Array1<f64>,
    /// Up to five columns that have moved most, in their earlier standard deviations.
    pub columns: Vec<usize>,
}

impl Baseline {
    /// Of a `model` that has these `cutoffs`.
    pub fn of(model: &PcaModel, cutoffs: &Cutoffs) -> Self {
        let ((k, p), shares) = (model.components.dim(), &model.explained_variance_ratio);
        let spreads = model.explained_variance.sqrt();
        let rest = (1.0 - shares.sum()).max(0.0) / shares[0] / (p - k).max(1) as f64;
        let outside = if model.limits.is_complete() { 0.0 } else { cutoffs.orthogonal_distance };
        Self {
            center: model.center.clone(),
            components: model.components.clone(),
            noise: spreads[0] * rest.sqrt(),
            spreads,
            cutoffs: [cutoffs.score_distance, outside].map(|cutoff| cutoff.min(f64::MAX)),
            has_warned: false,
        }
    }

    /// In the columns' scales, and in the standard deviation of the first component.
    fn shift_to(&self, model: &PcaModel) -> Array1<f64> {
        (&model.center - &self.center) / &model.feature_scale / self.spreads[0]
    }

    /// A slow fault moves the centre, and stretches the model along its way. The latest rows are ahead of the
    /// centre by about the standard deviation that this adds, so each distance is the sum of the two.
    fn ratio(&self, model: &PcaModel) -> f64 {
        let (shift, unit) = (self.shift_to(model), self.spreads[0]);
        let (scores, spreads) = (self.components.dot(&shift), &self.spreads / unit);
        let residual = &shift - scores.dot(&self.components);
        let variances = &model.explained_variance / unit / unit;
        // A row's product with the `weights` is its part along the shift, times the length of that.
        let distance = |weights: Array1<f64>, earlier: f64| {
            let square = weights.dot(&shift).max(f64::MIN_POSITIVE);
            let variance = model.components.dot(&weights).pow2().dot(&variances) / square;
            square.sqrt() + (variance - earlier).max(0.0).sqrt()
        };
        let within = distance((scores / spreads.pow2()).dot(&self.components), 1.0);
        let ratio = |distance: f64, cutoff: f64| if cutoff > 0.0 { distance / cutoff } else { 0.0 };
        let outside =
            ratio(distance(residual, (self.noise / unit).powi(2)), self.cutoffs[1] / unit);
        ratio(within, self.cutoffs[0]).max(outside)
    }

    fn columns(&self, model: &PcaModel) -> Vec<usize> {
        let (shift, unit) = (self.shift_to(model), self.spreads[0]);
        let noise = (self.noise / unit).powi(2);
        let variances =
            ((&self.spreads / unit).pow2() - noise).dot(&self.components.pow2()) + noise;
        let size = |(shift, variance): (&f64, &f64)| shift.abs() / variance.max(1e-24).sqrt();
        largest_columns(&Vec::from_iter(shift.iter().zip(&variances).map(size)))
    }

    /// Once, when the `model` has passed the limit.
    pub fn warn_if_left(&mut self, model: &PcaModel, job: &Job) {
        if !self.has_warned && self.ratio(model) > 1.0 {
            self.has_warned = true;
            let message = message![
                "the model has drifted past the limit of its last fit or calibrate, most in ",
                Message::columns(&self.columns(model)),
                ". A slow fault is followed like any drift, so look for one; if there is none, \
                 calibrate again on recent good rows",
            ];
            job.warn(WarningKind::Drift, message);
        }
    }
}

impl PcaModel {
    /// How far [`RobustPca::partial_fit`](crate::RobustPca::partial_fit) has moved the model since its last
    /// `fit` or `calibrate`. No rule can tell a slow fault from a drift, so watch this too.
    pub fn drift(&self) -> Drift {
        match self.baseline.as_ref().filter(|baseline| baseline.center != self.center) {
            Some(baseline) => Drift {
                ratio: baseline.ratio(self),
                shift: &self.center - &baseline.center,
                columns: baseline.columns(self),
            },
            None => {
                Drift { ratio: 0.0, shift: Array1::zeros(self.center.len()), columns: Vec::new() }
            }
        }
    }
}
