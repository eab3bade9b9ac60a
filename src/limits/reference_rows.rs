//! Taking the limits from rows that are said to be good, and what speaks against those.

use ndarray::ArrayView1;

use super::charts::correlation_warning;
use super::current::Limits;
use super::cutoffs::Cutoffs;
use super::fingerprints::SeenRows;
use super::reference::Reference;
use crate::error::{Result, Warning, WarningKind};
use crate::select::majority::rows_behind_valley;

/// The kinds of warning that hold only until the next calibration.
pub(crate) const WARNING_KINDS: [WarningKind; 5] = [
    WarningKind::OffFit,
    WarningKind::SeenRows,
    WarningKind::Correlated,
    WarningKind::Distribution,
    WarningKind::StaleCalibration,
];

/// The long tails of real tables leave valleys up to this much wider than chance explains.
const PLAIN_SURPLUS: f64 = 0.1;

/// What `calibrate` is given.
#[derive(Clone, Copy)]
pub(crate) struct ReferenceRows<'a> {
    /// Their score and orthogonal distances, in their order.
    pub distances: [ArrayView1<'a, f64>; 2],
    pub fingerprints: &'a [u64],
}

impl ReferenceRows<'_> {
    /// What a model with these `limits`, which has `seen` some rows, keeps of them; and its doubts.
    pub fn study(
        self,
        limits: &Limits,
        seen: Option<&SeenRows>,
    ) -> Result<(Reference, Vec<Warning>)> {
        let (distances, usual) = (self.distances, limits.usual());
        let reference = Reference::new(distances, &usual)?;
        let doubts = [
            seen.and_then(|seen| seen.warning(self.fingerprints)),
            separation_warning(distances, &usual),
            correlation_warning(distances),
            off_fit_warning(distances[1], limits),
        ];
        Ok((reference, doubts.into_iter().flatten().collect()))
    }
}

fn off_fit_warning(orthogonal: ArrayView1<'_, f64>, limits: &Limits) -> Option<Warning> {
    let most = if limits.fitted.is_complete() { 0.0 } else { f64::MAX };
    let (off, n) =
        (orthogonal.iter().filter(|&&distance| distance > most).count(), orthogonal.len());
    (100 * off > n).then(|| {
        let message = format!(
            "{off} of the {n} good rows vary where the fitted rows do not, as in a constant column, \
             so they outrank every other outlier and hide it; drop such columns, or fit fewer \
             components to rows that vary there"
        );
        Warning::new(WarningKind::OffFit, message.into())
    })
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
