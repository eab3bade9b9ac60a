//! The Sn scale of Rousseeuw and Croux.

use super::pairs::GapSlope;
use super::{Histogram, Kernel, Scale};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{argsort, at_rank_in_place, pick, presort_if_long, sort};

/// For normal data (Rousseeuw and Croux, 1993).
const CONSISTENCY: f64 = 1.1926;
/// Bias corrections for 2 to 9 values.
const SMALL_SAMPLE: [f64; 8] = [0.743, 1.851, 0.954, 1.351, 0.993, 1.198, 1.005, 1.131];

/// 1.1926 times the low median over `i` of the high median over `j` of `|x[i] - x[j]|`.
///
/// 50% breakdown and 58% efficiency, in O(n log n) time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sn {
    uncorrected: bool,
}

impl Sn {
    /// With the finite-sample correction: the same value as robustbase's `Sn`.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to remove the bias that small normal samples have.
    #[must_use]
    pub fn finite_correction(self, correct: bool) -> Self {
        Self { uncorrected: !correct }
    }
}

/// Each value's high median distance: the reach of its nearest `n / 2 + 1` values, which form a
/// window that only moves right.
fn inner_medians(sorted: &[f64]) -> Vec<f64> {
    let size = sorted.len() / 2 + 1;
    let mut first = 0;
    let reach = |&value: &f64| {
        while sorted.get(first + size).is_some_and(|next| next - value <= value - sorted[first]) {
            first += 1;
        }
        (value - sorted[first]).max(sorted[first + size - 1] - value)
    };
    sorted.iter().map(reach).collect()
}

impl Scale for Sn {}

impl Kernel for Sn {
    fn raw(&self, values: &mut [f64]) -> f64 {
        sort(values);
        at_rank_in_place(&mut inner_medians(values), (values.len() - 1) / 2)
    }

    #[expect(private_interfaces, reason = "the trait is sealed")]
    fn raw_in(&self, values: &mut [f64], job: &Job) -> Result<f64> {
        presort_if_long(values, job)?;
        Ok(self.raw(values))
    }

    fn factor(&self, n: usize) -> f64 {
        CONSISTENCY
            * match n {
                _ if self.uncorrected => 1.0,
                ..=9 => SMALL_SAMPLE[n.saturating_sub(2)],
                _ if n % 2 == 1 => n as f64 / (n as f64 - 0.9),
                _ => 1.0,
            }
    }

    fn is_at_most(&self, histogram: &Histogram, bins: usize) -> bool {
        let n = histogram.total();
        let crowded = |bin: usize| histogram.count_between(bin.saturating_sub(bins), bin + bins);
        let counts = histogram.inner().iter().zip(1..);
        let close: u32 = counts.filter(|&(_, bin)| crowded(bin) > n / 2).map(|(&c, _)| c).sum();
        close as usize >= n.div_ceil(2)
    }

    fn resolution(&self) -> usize {
        40
    }

    fn slope(&self, values: &[f64], raw: f64, window: f64) -> Vec<f64> {
        let order = argsort(values);
        let sorted = pick(values, &order);
        let reach = window * raw;
        let mut slope = GapSlope::new(values.len());
        for (i, median) in inner_medians(&sorted).into_iter().enumerate() {
            if (median - raw).abs() > reach {
                continue;
            }
            let [below, above] = [sorted[i] - median, sorted[i] + median].map(|place| {
                sorted.partition_point(|&value| value < place - reach)
                    ..sorted.partition_point(|&value| value <= place + reach)
            });
            let weight = 1.0 / (below.len() + above.len()).max(1) as f64;
            slope.add(i, below, -weight);
            slope.add(i, above, weight);
        }
        slope.unsorted(&order)
    }
}
