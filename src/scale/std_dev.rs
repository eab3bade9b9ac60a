//! The standard deviation, which turns projection pursuit into classical PCA.

use super::{Histogram, Kernel, Scale};
use crate::math::vector::{largest_magnitude, mean, mean_and_deviation};

/// The standard deviation with divisor `n - 1`. Not robust. O(n) time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StdDev;

impl Scale for StdDev {}

impl Kernel for StdDev {
    fn raw(&self, values: &mut [f64]) -> f64 {
        // Halves, and then shares of the largest, keep differences and squares in range.
        let origin = values[0] / 2.0;
        values.iter_mut().for_each(|value| *value = *value / 2.0 - origin);
        let unit = largest_magnitude(values);
        if unit == 0.0 {
            return 0.0;
        }
        values.iter_mut().for_each(|value| *value /= unit);
        unit * (2.0 * mean_and_deviation(values).1)
    }

    fn factor(&self, _: usize) -> f64 {
        1.0
    }

    fn is_at_most(&self, histogram: &Histogram, bins: usize) -> bool {
        let (mut count, mut sum, mut squares) = (0.0, 0.0, 0.0);
        for (bin, &held) in histogram.inner().iter().enumerate() {
            let (bin, held) = (bin as f64, f64::from(held));
            (count, sum, squares) = (count + held, sum + held * bin, squares + held * bin * bin);
        }
        // Binning moves each value, and so the root mean square, by half of the slack at most.
        let allowed = (bins as f64 + histogram.slack()) * (1.0 - 1.0 / count).sqrt()
            - 0.51 * histogram.slack();
        count == histogram.total() as f64
            && squares / count - (sum / count).powi(2) <= allowed * allowed
    }

    fn resolution(&self) -> usize {
        40
    }

    fn slope(&self, values: &[f64], _: f64, _: f64) -> Vec<f64> {
        let center = mean(values);
        values.iter().map(|value| value - center).collect()
    }
}
