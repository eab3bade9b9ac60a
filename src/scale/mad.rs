//! The median absolute deviation, and the variant of Croux and Ruiz-Gazen.

use super::{Histogram, Kernel, Scale, add_median_slope, nearest_to};
use crate::math::order::{at_rank_in_place, median, median_in_place, to_deviations};

/// One over the normal distribution's upper quartile.
pub(crate) const MAD_FACTOR: f64 = 1.482_602_218_505_602;

/// 1.4826 times the median distance from the median. 50% breakdown, 37% efficiency, O(n) time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mad;

/// MAD*: 1.4826 times the `(n + p + 1) / 2`-th smallest distance from the median.
///
/// In `p` dimensions any `p` rows can project to one point; the higher rank keeps that from
/// shrinking the scale, and gives projection pursuit its largest breakdown point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MadStar {
    dimension: usize,
}

impl MadStar {
    /// For projections of data with `dimension` columns.
    pub fn new(dimension: usize) -> Self {
        Self { dimension }
    }

    fn count(&self, n: usize) -> usize {
        n.saturating_add(self.dimension).div_ceil(2).min(n)
    }
}

fn holds_near_median(histogram: &Histogram, bins: usize, count: usize) -> bool {
    histogram.twice_median().is_some_and(|twice| {
        histogram.count_between(twice.div_ceil(2).saturating_sub(bins), twice / 2 + bins) >= count
    })
}

fn deviation_slope(values: &[f64], raw: f64, window: f64) -> Vec<f64> {
    let center = median(values);
    let deviations: Vec<f64> = values.iter().map(|value| (value - center).abs()).collect();
    let mut slope = vec![0.0; values.len()];
    for i in nearest_to(raw, window * raw, &deviations) {
        slope[i] = (values[i] - center).signum();
    }
    add_median_slope(&mut slope, values, center, window * raw);
    slope
}

impl Scale for Mad {}

impl Kernel for Mad {
    fn raw(&self, values: &mut [f64]) -> f64 {
        to_deviations(values);
        median_in_place(values)
    }

    fn factor(&self, _: usize) -> f64 {
        MAD_FACTOR
    }

    fn is_at_most(&self, histogram: &Histogram, bins: usize) -> bool {
        holds_near_median(histogram, bins, histogram.total() / 2 + 1)
    }

    fn resolution(&self) -> usize {
        40
    }

    fn slope(&self, values: &[f64], raw: f64, window: f64) -> Vec<f64> {
        deviation_slope(values, raw, window)
    }
}

impl Scale for MadStar {}

impl Kernel for MadStar {
    fn raw(&self, values: &mut [f64]) -> f64 {
        to_deviations(values);
        at_rank_in_place(values, self.count(values.len()) - 1)
    }

    fn factor(&self, _: usize) -> f64 {
        MAD_FACTOR
    }

    fn is_at_most(&self, histogram: &Histogram, bins: usize) -> bool {
        holds_near_median(histogram, bins, self.count(histogram.total()))
    }

    fn resolution(&self) -> usize {
        Mad.resolution()
    }

    fn slope(&self, values: &[f64], raw: f64, window: f64) -> Vec<f64> {
        deviation_slope(values, raw, window)
    }
}
