//! What speaks against the rows that a model is calibrated on, which are taken to be good.

use ndarray::ArrayView1;

use super::Cutoffs;
use super::charts::correlation_warning;
use crate::error::{Warning, WarningKind};
use crate::select::majority::rows_behind_valley;

/// The kinds of warning that hold only until the next calibration.
pub(crate) const WARNING_KINDS: [WarningKind; 4] = [
    WarningKind::SeenRows,
    WarningKind::Correlated,
    WarningKind::Distribution,
    WarningKind::StaleCalibration,
];

/// The long tails of real tables leave valleys up to this much wider than chance explains.
const PLAIN_SURPLUS: f64 = 0.1;

/// From the rows' score and orthogonal `distances`, in their order, and the fit's `usual` cut-offs.
pub(crate) fn warnings(distances: [ArrayView1<'_, f64>; 2], usual: &Cutoffs) -> Vec<Warning> {
    separation_warning(distances, usual).into_iter().chain(correlation_warning(distances)).collect()
}

fn separation_warning(distances: [ArrayView1<'_, f64>; 2], usual: &Cutoffs) -> Option<Warning> {
    let [score, orthogonal] = distances;
    let within = rows_behind_valley(score.to_vec(), usual.score_distance, PLAIN_SURPLUS);
    let outside = rows_behind_valley(orthogonal.to_vec(), usual.orthogonal_distance, PLAIN_SURPLUS);
    let (apart, n) = (within.max(outside), score.len());
    (apart > 0).then(|| {
        let message = format!(
            "{apart} of these {n} rows lie much further out than the others. A calibration takes \
             every row for a good one, so they raise the limits and hide outliers like them. If \
             they are faults, calibrate without them; if they are good, fit a model that keeps \
             such rows"
        );
        Warning::new(WarningKind::Distribution, message.into())
    })
}
