//! Taking the limits from rows that are said to be good, and what speaks against those.

use ndarray::{Array1, ArrayView1, Axis};

use super::charts::correlation_warning;
use super::current::Limits;
use super::cutoffs::Cutoffs;
use super::fingerprints::SeenRows;
use super::power_tail::{LEAST_ROWS, end_of_tail};
use super::reference::Reference;
use crate::error::{Result, Warning, WarningKind};
use crate::math::order::{indices_where, pick, sort};
use crate::memory::reserve;
use crate::select::majority::rows_behind_valley;

/// The kinds of warning that hold only until the next reference rows.
pub(crate) const WARNING_KINDS: [WarningKind; 6] = [
    WarningKind::Drift,
    WarningKind::OffFit,
    WarningKind::SeenRows,
    WarningKind::Correlated,
    WarningKind::Distribution,
    WarningKind::StaleCalibration,
];

/// The long tails of real tables leave valleys up to this much wider than chance explains.
const PLAIN_SURPLUS: f64 = 0.1;

/// A gross error is this many times as far out as any other row: if such rows are few, and if they are
/// so many that they could be a population.
const GROSS_RATIOS: (f64, f64) = (3.0, 10.0);
const FEW_ERRORS: f64 = 0.05;

/// What `calibrate` is given.
#[derive(Clone, Copy)]
pub(crate) struct ReferenceRows<'a> {
    /// Their score and orthogonal distances, in their order.
    pub distances: [ArrayView1<'a, f64>; 2],
    pub fingerprints: &'a [u64],
}

/// What a model takes from them.
pub(crate) struct Study {
    pub reference: Reference,
    /// The score and orthogonal distances of the rows in it, in their order.
    pub distances: [Array1<f64>; 2],
    pub doubts: Vec<Warning>,
}

/// The extremity from which good rows are gross errors.
pub fn gross_from(extremities: &[f64]) -> f64 {
    let mut sorted = Vec::from_iter(extremities.iter().copied().filter(|value| !value.is_nan()));
    sort(&mut sorted);
    end_of_tail(&sorted, |share| if share <= FEW_ERRORS { GROSS_RATIOS.0 } else { GROSS_RATIOS.1 })
}

impl ReferenceRows<'_> {
    /// For a model with these `limits`, which has `seen` some rows. Empty rows and gross errors are left out.
    pub fn study(self, limits: &Limits, seen: Option<&SeenRows>) -> Result<Study> {
        let ([score, orthogonal], usual) = (self.distances, limits.usual());
        reserve(12.0 * score.len() as f64)?;
        let extremities =
            Vec::from_iter(score.iter().zip(orthogonal).map(|(&a, &b)| usual.extremity(a, b)));
        let end = gross_from(&extremities);
        let rows = indices_where(score.len(), |i| extremities[i] < end);
        let gross = indices_where(score.len(), |i| extremities[i] >= end);
        let kept = self.distances.map(|all| all.select(Axis(0), &rows));
        let distances = kept.each_ref().map(|all| all.view());
        let reference = Reference::new(distances, &usual)?;
        let doubts = [
            gross_warning(
                &gross,
                rows.len(),
                gross.iter().all(|&i| is_off_fit(orthogonal[i], limits)),
            ),
            seen.and_then(|seen| {
                seen.warning(&pick(self.fingerprints, &[&rows[..], &gross].concat()))
            }),
            strangeness_warning(&pick(&extremities, &rows)),
            separation_warning(distances, &usual),
            correlation_warning(distances),
            off_fit_warning(distances[1], limits),
        ];
        Ok(Study { reference, distances: kept, doubts: doubts.into_iter().flatten().collect() })
    }
}

/// With `are_off_fit`, all of the `gross` rows vary where the fitted ones do not.
fn gross_warning(gross: &[usize], kept: usize, are_off_fit: bool) -> Option<Warning> {
    let (kind, cause) = match are_off_fit {
        true => {
            (WarningKind::OffFit, "they vary where the fitted rows do not, as in a constant column")
        }
        false => (WarningKind::Distribution, "they lie much further out than the others"),
    };
    let count = format!("{} of these {} rows", gross.len(), gross.len() + kept);
    let message = format!(
        "{count} were left out of the reference rows as gross errors, because {cause}. Rows like them \
         will raise an alarm; if they are good, fit a model to rows that include their kind"
    );
    (!gross.is_empty()).then(|| Warning::new(kind, message.into()))
}

fn is_off_fit(orthogonal: f64, limits: &Limits) -> bool {
    orthogonal > if limits.fitted.is_complete() { 0.0 } else { f64::MAX }
}

fn off_fit_warning(orthogonal: ArrayView1<'_, f64>, limits: &Limits) -> Option<Warning> {
    let off = orthogonal.iter().filter(|&&distance| is_off_fit(distance, limits)).count();
    let n = orthogonal.len();
    (100 * off > n).then(|| {
        let message = format!(
            "{off} of the {n} good rows vary where the fitted rows do not, as in a constant column, \
             so they outrank every other outlier and hide it; drop such columns, or fit fewer \
             components to rows that vary there"
        );
        Warning::new(WarningKind::OffFit, message.into())
    })
}

/// As when a fault has filled most of the history, and the fit has taken it for the normal state.
fn strangeness_warning(extremities: &[f64]) -> Option<Warning> {
    let (flagged, n) = (extremities.iter().filter(|&&far| far > 1.0).count(), extremities.len());
    (n >= LEAST_ROWS && 2 * flagged > n).then(|| {
        let message = format!(
            "{flagged} of these {n} rows are outliers to the fit, so it describes other rows than \
             these. Their limits will be so wide that they hide faults; fit rows that are like them"
        );
        Warning::new(WarningKind::Distribution, message.into())
    })
}

fn separation_warning(distances: [ArrayView1<'_, f64>; 2], usual: &Cutoffs) -> Option<Warning> {
    let [score, orthogonal] = distances;
    let within = rows_behind_valley(score.to_vec(), usual.score_distance, PLAIN_SURPLUS);
    let outside = rows_behind_valley(orthogonal.to_vec(), usual.orthogonal_distance, PLAIN_SURPLUS);
    let (apart, n) = (within.max(outside), score.len());
    (apart > 0).then(|| {
        let message = format!(
            "{apart} of these {n} rows lie much further out than the others. They are too near \
             to count as gross errors, so they raise the limits and hide outliers like them. If \
             they are faults, calibrate without them; if they are good, fit a model that keeps \
             such rows"
        );
        Warning::new(WarningKind::Distribution, message.into())
    })
}
