//! The L1-median.
//!
//! Weiszfeld's step replaces every distance by a quadratic bound, which stalls near a data point.
//! Here the distance to the nearest row stays exact, so the step can land on that row or leave
//! it. Anderson's extrapolation shortens the rest. Where that fails the iteration has one slow
//! direction, and a line search crosses it.

use faer::MatRef;
use ndarray::ArrayView2;

use super::anderson::Anderson;
use super::column_medians;
use super::pull::{Pull, Rows};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::large_to_array;
use crate::math::random::{Purpose, sample, stream};
use crate::math::vector::{add_scaled, dot, norm, normalize};
use crate::memory::{Sizes, reserve};
use crate::table::{Coordinates, Placement, Reach, check_finite, check_shape, select_rows};

/// A guard only: a few dozen steps are usual.
const MAX_STEPS: usize = 500;
/// The mean of the unit vectors towards the rows counts as zero below this length.
const TOLERANCE: f64 = 1e-13;
/// Rows whose medians start the iteration on large data, and the steps allowed from there.
const START_ROWS: usize = 512;
const QUICK_STEPS: usize = 20;
/// With more rows, the columns fill the vectors however many they are.
const LONG_COLUMN: usize = 256;

/// The L1-median in the data's units. Row-major data are not copied.
pub(crate) fn l1_median_of_data(data: ArrayView2<'_, f64>, job: &Job) -> Result<Vec<f64>> {
    check_shape(data.dim(), 1)?;
    let Sizes { table, row, columns_at_work, .. } = Sizes::of(data.dim());
    let copy = if data.is_standard_layout() { 0.0 } else { table };
    let start = if data.nrows() > 8 * START_ROWS { START_ROWS as f64 } else { 0.0 };
    reserve(copy + columns_at_work + (start + 60.0) * row)?;
    let ones = vec![1.0; data.ncols()];
    let data = data.as_standard_layout();
    let data = data.view();
    if data.nrows() > 8 * START_ROWS && data.ncols() > 1 {
        let chosen = sample(&mut stream(0, Purpose::Sample, 0), data.nrows(), START_ROWS);
        let start = select_rows(data, &chosen);
        if check_finite(start.view(), job).is_ok() {
            let placement = Coordinates::new(start.view(), &ones, Reach::Bulk, job)?.placement;
            let (point, converged) =
                Weiszfeld { rows: Rows::RowMajor(data, &placement), job }.run(QUICK_STEPS)?;
            if converged {
                return Ok(placement.restore(&point));
            }
        }
    }
    check_finite(data, job)?;
    if data.ncols() == 1 {
        return column_medians(data, job);
    }
    let placement = Coordinates::new(data, &ones, Reach::Bulk, job)?.placement;
    Ok(placement.restore(&Weiszfeld { rows: Rows::RowMajor(data, &placement), job }.finish()?))
}

/// The L1-median of rows that are already placed about their column medians.
pub(crate) fn l1_median_of_rows(rows: MatRef<'_, f64>, job: &Job) -> Result<Vec<f64>> {
    let (n, p) = rows.shape();
    if n > p.min(LONG_COLUMN) {
        return Weiszfeld { rows: Rows::Placed(rows), job }.finish();
    }
    // The columns of few wide rows are too short to fill the vectors.
    let placement = Placement { origin: vec![0.0; p], multipliers: vec![1.0; p] };
    let data = large_to_array(rows);
    Weiszfeld { rows: Rows::RowMajor(data.view(), &placement), job }.finish()
}

struct Weiszfeld<'a> {
    rows: Rows<'a>,
    job: &'a Job,
}

impl Weiszfeld<'_> {
    fn finish(&self) -> Result<Vec<f64>> {
        let (point, converged) = self.run(MAX_STEPS)?;
        if !converged {
            self.job.warn_not_converged("the L1-median", MAX_STEPS);
        }
        Ok(point)
    }

    /// Starts at the origin, which for collinear rows is already the answer.
    fn run(&self, steps: usize) -> Result<(Vec<f64>, bool)> {
        let (n, p) = self.rows.shape();
        let mut point = vec![0.0; p];
        let mut anchor = None;
        let (mut previous, mut slow_steps) = (f64::INFINITY, 0);
        let mut anderson = Anderson::default();
        for _ in 0..steps {
            let mut pull = self.rows.pull(&point, anchor, self.job)?;
            if pull.nearest.0 == 0.0 && anchor != Some(pull.nearest.1) {
                anchor = Some(pull.nearest.1);
                pull = self.rows.pull(&point, anchor, self.job)?;
            }
            let next = self.step(&point, &pull, anchor)?;
            let mut change: Vec<f64> = next.iter().zip(&point).map(|(a, b)| a - b).collect();
            let length = normalize(&mut change);
            if length * pull.stiffness <= TOLERANCE * n as f64
                || length <= 8.0 * f64::EPSILON * norm(&point)
            {
                return Ok((next, true));
            }
            slow_steps = if length > 0.6 * previous { slow_steps + 1 } else { 0 };
            // The map changes with the anchor, and has a kink near it.
            let is_smooth =
                anchor == Some(pull.nearest.1) && 100.0 * length * length < pull.nearest.0;
            if !is_smooth || length > previous || slow_steps == 3 {
                anderson = Anderson::default();
            }
            point = anderson.extrapolate(&point, next);
            (previous, anchor) = (length, Some(pull.nearest.1));
            if slow_steps == 3 {
                let distance = self.line_search(&point, &change, length)?;
                add_scaled(&mut point, distance, &change);
                (previous, slow_steps, anderson) = (f64::INFINITY, 0, Anderson::default());
            }
        }
        Ok((point, false))
    }

    /// The minimum of the quadratic bound plus the exact distance to the anchor.
    fn step(&self, point: &[f64], pull: &Pull, anchor: Option<usize>) -> Result<Vec<f64>> {
        let mut target = point.to_vec();
        if pull.stiffness > 0.0 {
            add_scaled(&mut target, 1.0 / pull.stiffness, &pull.force);
        }
        let Some(anchor) = anchor else { return Ok(target) };
        let mut next = self.rows.placed(anchor)?;
        add_scaled(&mut target, -1.0, &next);
        let length = normalize(&mut target);
        add_scaled(&mut next, (length - pull.anchored / pull.stiffness).max(0.0), &target);
        Ok(next)
    }

    /// How far the sum of distances keeps falling along `direction`. It goes by the slope, as
    /// sentinels leave no digits in the sum itself.
    fn line_search(&self, point: &[f64], direction: &[f64], step: f64) -> Result<f64> {
        let falls = |distance: f64| {
            let mut trial = point.to_vec();
            add_scaled(&mut trial, distance, direction);
            self.rows.pull(&trial, None, self.job).map(|pull| dot(&pull.force, direction) > 0.0)
        };
        let (mut low, mut high) = (0.0, 2.0 * step);
        while falls(high)? {
            (low, high) = (high, 4.0 * high);
        }
        for _ in 0..6 {
            let middle = low.midpoint(high);
            *(if falls(middle)? { &mut low } else { &mut high }) = middle;
        }
        Ok(low)
    }
}
