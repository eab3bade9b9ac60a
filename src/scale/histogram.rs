//! A histogram of single-precision projections, from which a scale can be bounded without a sort.

use crate::math::vector::vectorized;

/// A power of two, so that a mask proves an index in bounds.
const CAPACITY: usize = 1 << 13;
/// In bins: the rounding of a position, twice, with room to spare.
const ROUNDING: f64 = 0.02;
/// Adding this leaves a small float's nearest integer in its low bits.
const TO_INTEGER: f32 = (1u32 << 23) as f32;

/// Counts on an even grid. The first and the last bin take everything beyond it.
///
/// The distance between two values is at most that between their bins plus [`Self::slack`].
pub struct Histogram {
    counts: Box<[u32; CAPACITY]>,
    /// `cumulative[b]` counts the values in bins up to and including `b`.
    cumulative: Vec<u32>,
    positions: Vec<u16>,
    width: f64,
    slack: f64,
}

impl Histogram {
    pub(crate) fn new() -> Self {
        let counts = Box::new([0; CAPACITY]);
        Self { counts, cumulative: Vec::new(), positions: Vec::new(), width: 0.0, slack: 0.0 }
    }

    /// Bins values that are each off by up to `error`, such that `bins` bins and the slack span
    /// `length`. False if the error is too large for that.
    pub(crate) fn fill(&mut self, values: &[f32], error: f64, length: f64, bins: usize) -> bool {
        self.width = (length - 2.0 * error) / (bins as f64 + 1.0 + ROUNDING);
        if !(self.width > 5.0 * error && (1e-30..1e30).contains(&self.width)) {
            return false;
        }
        self.slack = 1.0 + ROUNDING + 2.0 * error / self.width;
        let scale = (1.0 / self.width) as f32;
        let reach = (CAPACITY / 2 - 4).min(values.len().max(8 * bins)) as f32;
        let (low, high) = vectorized!(extremes(values));
        let low = (low * scale).clamp(-reach, reach).floor();
        let high = (high * scale).clamp(-reach, reach).ceil();
        let (offset, last) = (1.0 - low, high - low + 2.0);

        self.positions.resize(values.len(), 0);
        let positions = &mut self.positions[..];
        vectorized!(for (position, value) in positions.iter_mut().zip(values) {
            let place = value * scale + offset;
            let place = if place > 0.0 { place } else { 0.0 };
            let place = if place < last { place } else { last };
            *position = (place + TO_INTEGER).to_bits() as u16;
        });
        let (counts, length) = (&mut *self.counts, last as usize + 1);
        counts[..length].fill(0);
        let (groups, rest) = positions.as_chunks::<16>();
        for &group in groups {
            // Read ahead of the stores: a load behind a store of unknown address has to wait.
            let words: [u64; 4] = pulp::bytemuck::cast(group);
            for word in words {
                for shift in [0, 16, 32, 48] {
                    counts[(word >> shift) as usize % CAPACITY] += 1;
                }
            }
        }
        rest.iter().for_each(|&position| counts[usize::from(position) % CAPACITY] += 1);
        self.cumulative.resize(length, 0);
        let mut running = 0;
        for (cumulative, count) in self.cumulative.iter_mut().zip(counts) {
            running += *count;
            *cumulative = running;
        }
        true
    }

    /// The length that `bins` bins and the slack stand for.
    pub(crate) fn length_of(&self, bins: usize) -> f64 {
        (bins as f64 + self.slack) * self.width
    }

    pub(crate) fn slack(&self) -> f64 {
        self.slack
    }

    pub(crate) fn total(&self) -> usize {
        self.positions.len()
    }

    /// The counts of the bins `1..=n` on the grid.
    #[inline(always)]
    pub(crate) fn inner(&self) -> &[u32] {
        &self.counts[1..self.cumulative.len() - 1]
    }

    /// How many values lie on the grid in the bins `first..=last`.
    pub(crate) fn count_between(&self, first: usize, last: usize) -> usize {
        let (first, last) = (first.max(1), last.min(self.cumulative.len() - 2));
        self.cumulative[last].saturating_sub(self.cumulative[first - 1]) as usize
    }

    /// The sum of the bins of the two middle values, unless one is off the grid.
    pub(crate) fn twice_median(&self) -> Option<usize> {
        let bin_of = |rank: usize| self.cumulative.partition_point(|&count| count as usize <= rank);
        let (low, high) = (bin_of((self.total() - 1) / 2), bin_of(self.total() / 2));
        (low >= 1 && high + 1 < self.cumulative.len()).then_some(low + high)
    }

    /// How many pairs of values on the grid are at most `bins` bins apart.
    pub(crate) fn pairs_within(&self, bins: usize) -> u64 {
        let counts = self.inner();
        let cumulative = &self.cumulative[1..=counts.len()];
        let split = counts.len().saturating_sub(bins);
        let all = cumulative[counts.len() - 1];
        // Each value pairs with those after it up to `bins` further on, and half of its own bin.
        let twice = |count: u32, up_to: u32, reached: u32| {
            u64::from(count) * u64::from((2 * (reached - up_to) + count).wrapping_sub(1))
        };
        vectorized!({
            let mut sum = 0;
            let ahead = &cumulative[counts.len() - split..];
            for ((&count, &up_to), &reached) in counts.iter().zip(cumulative).zip(ahead) {
                sum += twice(count, up_to, reached);
            }
            for (&count, &up_to) in counts[split..].iter().zip(&cumulative[split..]) {
                sum += twice(count, up_to, all);
            }
            sum / 2
        })
    }
}

/// A range that holds the values. As signed integers the bits are largest for the most positive
/// value, and as unsigned ones for the most negative; integer maxima vectorise.
#[inline(always)]
fn extremes(values: &[f32]) -> (f32, f32) {
    let (mut low, mut high) = ((-0f32).to_bits(), 0);
    for value in values {
        (low, high) = (low.max(value.to_bits()), high.max(value.to_bits() as i32));
    }
    (f32::from_bits(low), f32::from_bits(high as u32))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::normal_matrix;

    fn values(n: usize) -> Vec<f32> {
        normal_matrix(n, 1, 0).col_as_slice(0).iter().map(|&value| value as f32).collect()
    }

    fn pairs_within(values: &[f32], length: f64) -> u64 {
        let pairs = (0..values.len()).flat_map(|i| (0..i).map(move |j| (i, j)));
        pairs.filter(|&(i, j)| f64::from(values[i] - values[j]).abs() <= length).count() as u64
    }

    #[test]
    fn counted_pairs_are_surely_close_and_few_close_ones_are_missed() {
        let mut histogram = Histogram::new();
        for (n, bins) in [(300, 4), (17, 30), (64, 12)] {
            let mut values = values(n);
            // Off the grid, where values share a bin however far apart they are.
            values.extend([1e20, 2e20, -1e9, -2e9]);
            assert!(histogram.fill(&values, 1e-6, 0.5, bins));
            assert!((histogram.length_of(bins) - 0.5).abs() < 1e-12);
            let least = pairs_within(&values, (bins as f64 - ROUNDING) * histogram.width);
            let counted = histogram.pairs_within(bins);
            assert!((least..=pairs_within(&values, 0.5)).contains(&counted), "{n}");
            assert_eq!(histogram.count_between(0, CAPACITY), n);
        }
    }

    #[test]
    fn bins_that_the_error_would_blur_are_refused() {
        assert!(!Histogram::new().fill(&values(10), 0.01, 0.5, 30));
    }
}
