//! What a model keeps of a stream besides its components.

mod baseline;
mod feed;
mod history;

use ndarray::{Array1, Array2, ArrayView1, Axis, concatenate, s, stack};

pub(crate) use self::baseline::Baseline;
pub(crate) use self::feed::{Feed, Stale, warn_of_repeats};
pub(crate) use self::history::History;
use crate::control::Job;
use crate::diagnostics::Diagnostics;
use crate::error::{Result, WarningKind};
use crate::limits::{DistanceLaw, FittedLimits, Reference};
use crate::store::{Allowed, check_part, inconsistent};

/// The cut-offs come from the distances of this many of the latest rows that passed.
pub const LATEST_ROWS: usize = 1000;
/// So many rows show what a process is doing now.
pub const RECENT_ROWS: usize = 20;
/// With fewer of those, the cut-offs stay as they were.
const ENOUGH_ROWS: usize = 100;

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Stream {
    pub rows_seen: usize,
    pub rows_used: usize,
    /// The sum of the used rows' weights, which fade with a half-life, and that of their squares.
    pub weight: f64,
    pub squared_weight: f64,
    /// The axes after the components, as rows.
    pub spare_axes: Array2<f64>,
    pub spare_variances: Array1<f64>,
    /// The two distances of the latest rows that passed, from the model before it had seen them.
    pub latest: Array2<f64>,
    /// Among the latest rows.
    pub alarm_share: f64,
    /// The same among more of them.
    #[cfg_attr(feature = "serde", serde(rename = "near_share"))]
    pub lasting_share: f64,
    pub is_skipping: bool,
    /// All rows, while they are few. They are stored without their columns, which leaves only the sign
    /// that the stream is young.
    #[cfg_attr(feature = "serde", serde(serialize_with = "without_values"))]
    pub first_rows: Array2<f64>,
    /// The sum of the reference rows' distances, by which new ones are noticed.
    pub calibration_sum: f64,
    /// How much of the `weight` the model had when it was calibrated.
    pub calibrated_weight: f64,
}

#[cfg(feature = "serde")]
fn without_values<S: serde::Serializer>(
    rows: &Array2<f64>,
    to: S,
) -> std::result::Result<S::Ok, S::Error> {
    let width = if rows.nrows() > 0 { 0 } else { rows.ncols() };
    serde::Serialize::serialize(&rows.slice(s![.., ..width]), to)
}

impl Stream {
    pub fn after_rows(rows_seen: usize, rows_used: usize, columns: usize) -> Self {
        Self {
            rows_seen,
            rows_used,
            weight: rows_used as f64,
            squared_weight: rows_used as f64,
            spare_axes: Array2::zeros((0, columns)),
            spare_variances: Array1::zeros(0),
            latest: Array2::zeros((0, 2)),
            alarm_share: 0.0,
            lasting_share: 0.0,
            is_skipping: false,
            first_rows: Array2::zeros((0, columns)),
            calibration_sum: 0.0,
            calibrated_weight: 0.0,
        }
    }

    /// For a model with these `variances`, which have these `shares`, in `p` columns.
    pub fn check(
        &self,
        variances: ArrayView1<'_, f64>,
        shares: ArrayView1<'_, f64>,
        p: usize,
    ) -> Result<()> {
        let (k, spare) = (variances.len(), self.spare_variances.len());
        let numbers = [self.weight, self.squared_weight, self.alarm_share, self.calibrated_weight];
        check_part("the stream's weights", ndarray::aview1(&numbers), &[4], Allowed::NotNegative)?;
        check_part("the stream's axes", self.spare_axes.view(), &[spare, p], Allowed::Any)?;
        check_part(
            "the stream's variances",
            self.spare_variances.view(),
            &[spare],
            Allowed::NotNegative,
        )?;
        check_part(
            "the stream's distances",
            self.latest.view(),
            &[self.latest.nrows(), 2],
            Allowed::NotNegative,
        )?;
        check_part(
            "the stream's rows",
            self.first_rows.view(),
            &[self.first_rows.nrows(), if self.has_lost_its_rows() { 0 } else { p }],
            Allowed::Any,
        )?;
        check_part("explained_variance_ratio", shares, &[k], Allowed::NotZero)?;
        match k > 0 && k + spare <= p && variances[0] > 0.0 {
            true => Ok(()),
            false => {
                Err(inconsistent(format!("its stream has {k} components and {spare} more axes")))
            }
        }
    }

    /// Whether it was stored while it still held its first rows, and has seen too few since.
    pub fn has_lost_its_rows(&self) -> bool {
        self.first_rows.nrows() > 0 && self.first_rows.is_empty()
    }

    /// How many rows of equal weight would be as good.
    pub fn effective_rows(&self) -> usize {
        (self.weight * self.weight / self.squared_weight.max(f64::MIN_POSITIVE)).round() as usize
    }

    /// The share of the rows' variance that is left about their own mean.
    pub fn free_share(&self) -> f64 {
        (1.0 - self.squared_weight / (self.weight * self.weight)).max(0.5)
    }

    /// Lets the earlier rows fade by this `factor`, and adds rows with these `weights`.
    pub fn add_weights(
        &mut self,
        factor: f64,
        weights: &[f64],
        reference: Option<&Reference>,
        job: &Job,
    ) {
        let sum = reference.map_or(0.0, |reference| reference.0.sum().min(f64::MAX));
        if sum != self.calibration_sum {
            (self.calibration_sum, self.calibrated_weight) = (sum, self.weight);
        }
        let was_current = 2.0 * self.calibrated_weight >= self.weight;
        self.rows_used = self.rows_used.saturating_add(weights.len());
        self.calibrated_weight *= factor;
        self.weight = factor * self.weight + weights.iter().sum::<f64>();
        self.squared_weight = factor * factor * self.squared_weight
            + weights.iter().map(|weight| weight * weight).sum::<f64>();
        if reference.is_some() && was_current && 2.0 * self.calibrated_weight < self.weight {
            let message = "most of what the model knows has been learnt since it was calibrated, so \
                           its false alarms may be off their rate; calibrate again on recent good rows";
            job.warn(WarningKind::StaleCalibration, message);
        }
    }

    pub fn remember(&mut self, found: &Diagnostics, rows: &[usize]) {
        let rows = &rows[rows.len().saturating_sub(LATEST_ROWS)..];
        let new =
            stack![Axis(1), found.score_distance, found.orthogonal_distance].select(Axis(0), rows);
        let first = (self.latest.nrows() + rows.len()).saturating_sub(LATEST_ROWS);
        self.latest = concatenate![
            Axis(0),
            self.latest.slice(s![first.., ..]),
            new.mapv(|distance| distance.min(1e150))
        ];
    }

    /// Each of the latest rows was new to the model that measured it, as the next rows will be.
    /// A fit's own limits are of little use if the process `wanders`, so fewer rows then replace them.
    pub fn set_limits(&self, limits: &mut FittedLimits, wanders: bool) {
        let rows = self.latest.nrows();
        if rows < if wanders { RECENT_ROWS } else { ENOUGH_ROWS } {
            return;
        }
        let law =
            |kind: usize| DistanceLaw::of_regular(self.latest.column(kind).pow2().to_vec(), rows);
        limits.score = Some(law(0));
        limits.fitted_rows = limits.fitted_rows.map(|_| self.effective_rows());
        if !limits.is_complete() {
            limits.orthogonal = law(1);
        }
    }
}
