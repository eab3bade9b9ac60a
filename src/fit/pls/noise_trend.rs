//! How the size of the residuals changes with the prediction, for the intervals.

use ndarray::{Array2, ArrayView2};

use super::posterior::plain_slope;
use crate::math::order::{argsort, pick};
use crate::math::vector::mean;

/// A stretch of the predictions has at least so many rows.
const STRETCH_ROWS: usize = 15;
pub const STRETCHES: usize = 8;
/// No stretch has less than this share of the mean size, as a curve's residuals pass through zero.
const LEAST_SHARE: f64 = 0.3;

/// The mean prediction and the relative size of the residuals in each stretch, as two rows. The sizes
/// are all 1 unless they plainly change.
pub fn of(predictions: &[f64], sizes: &[f64]) -> Array2<f64> {
    let (n, order) = (sizes.len(), argsort(predictions));
    let (predictions, sizes) = (pick(predictions, &order), pick(sizes, &order));
    let (count, usual) = ((n / STRETCH_ROWS).clamp(2, STRETCHES), mean(&sizes));
    let changes = n >= STRETCH_ROWS && plain_slope(&predictions, &sizes, &vec![1.0; n]).is_some();
    // Every response has as many columns, so the last stretch is repeated.
    Array2::from_shape_fn((2, STRETCHES), |(row, at)| {
        let at = at.min(count - 1);
        let rows = at * n / count..(at + 1) * n / count;
        match (changes, row) {
            (false, _) => row as f64,
            (true, 0) => mean(&predictions[rows]),
            (true, _) => (mean(&sizes[rows]) / usual).max(LEAST_SHARE),
        }
    })
}

/// The relative size at a `prediction`: between those of the nearest stretches, and beyond the outer
/// ones on their line if that rises.
pub fn at(trend: ArrayView2<'_, f64>, prediction: f64) -> f64 {
    let (places, sizes) = (trend.row(0), trend.row(1));
    let last = (1..places.len()).rfind(|&at| places[at] > places[at - 1]).unwrap_or(0);
    if last == 0 {
        return sizes[0];
    }
    let upper = (1..last).find(|&at| prediction <= places[at]).unwrap_or(last);
    let (from, to) = (places[upper - 1], places[upper]);
    let share = (prediction - from) / (to - from).max(f64::MIN_POSITIVE);
    let on_line = |share: f64| sizes[upper - 1] + share * (sizes[upper] - sizes[upper - 1]);
    on_line(share).max(on_line(share.clamp(0.0, 1.0))).min(1e100)
}
