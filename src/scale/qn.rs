//! The Qn scale of Rousseeuw and Croux.

use super::near_sorted::close_pairs;
use super::pairs::{Cut, GapSlope, select_gap};
use super::{Histogram, Kernel, Scale};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{argsort, pick, presort_if_long, sort};

/// For normal data: 1 / (sqrt(2) times the normal quantile at 5/8), rounded as in robustbase.
const CONSISTENCY: f64 = 2.21914;
/// Bias corrections for 2 to 12 values, as R's robustbase applies them.
const SMALL_SAMPLE: [f64; 11] = [
    0.399356, 0.99365, 0.51321, 0.84401, 0.6122, 0.85877, 0.66993, 0.87344, 0.72014, 0.88906,
    0.75743,
];

/// 2.21914 times the `h (h - 1) / 2`-th smallest distance between two values, `h = n / 2 + 1`.
///
/// 50% breakdown and 82% efficiency. Exact under ties, in O(n log n) time and O(n) memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Qn {
    uncorrected: bool,
}

impl Qn {
    /// With the finite-sample correction: the same value as robustbase's `Qn`.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to remove the bias that small normal samples have.
    #[must_use]
    pub fn finite_correction(self, correct: bool) -> Self {
        Self { uncorrected: !correct }
    }

    /// Which of the gaps between `n` values it is, counting from 1.
    pub(crate) fn rank(n: usize) -> u64 {
        let half = n as u64 / 2 + 1;
        half * (half - 1) / 2
    }
}

impl Scale for Qn {}

impl Kernel for Qn {
    fn raw(&self, values: &mut [f64]) -> f64 {
        self.raw_in(values, &Job::default()).expect("nobody can cancel this job")
    }

    #[expect(private_interfaces, reason = "the trait is sealed")]
    fn raw_in(&self, values: &mut [f64], job: &Job) -> Result<f64> {
        presort_if_long(values, job)?;
        sort(values);
        select_gap(values, Self::rank(values.len()), job)
    }

    fn factor(&self, n: usize) -> f64 {
        let size = n as f64;
        let bias = match n {
            _ if self.uncorrected => 0.0,
            ..=12 => return CONSISTENCY * SMALL_SAMPLE[n.saturating_sub(2)],
            _ if n % 2 == 1 => 1.60188 + (-2.1284 - 5.172 / size) / size,
            _ => 3.67561 + (1.9654 + (6.987 - 77.0 / size) / size) / size,
        };
        CONSISTENCY / (1.0 + bias / size)
    }

    fn is_at_most(&self, histogram: &Histogram, bins: usize) -> bool {
        histogram.pairs_within(bins) >= Self::rank(histogram.total())
    }

    fn stays_within(&self, values: &mut [f64], raw: f64) -> bool {
        let close = close_pairs(values, raw).unwrap_or_else(|| {
            sort(values);
            Cut::new(values, raw).count
        });
        close >= Self::rank(values.len())
    }

    fn resolution(&self) -> usize {
        24
    }

    fn slope(&self, values: &[f64], raw: f64, window: f64) -> Vec<f64> {
        let order = argsort(values);
        let sorted = pick(values, &order);
        let [near, far] = [1.0 - window, 1.0 + window].map(|share| Cut::new(&sorted, share * raw));
        let mut slope = GapSlope::new(values.len());
        for (i, (&from, &to)) in near.ends.iter().zip(&far.ends).enumerate() {
            slope.add(i, from as usize..to as usize, 1.0);
        }
        slope.unsorted(&order)
    }
}
