//! Order statistics of the gaps between sorted values, without listing the gaps.

use pulp::Simd;

use crate::control::Job;
use crate::error::Result;
use crate::math::order::{PARALLEL_LENGTH, at_rank_in_place, indices_where};
use crate::math::vector::counted;
use crate::parallel::{self, Share};

/// Interpolation steps before bisection joins in. Smooth data need three to five.
const TRUSTED_STEPS: usize = 5;

/// The pairs whose gap is at most `gap`: value `i` with those after it and before `ends[i]`.
pub struct Cut {
    gap: f64,
    pub count: u64,
    pub ends: Vec<u32>,
}

impl Cut {
    pub fn new(sorted: &[f64], gap: f64) -> Self {
        Self::reusing(Vec::new(), sorted, gap)
    }

    fn reusing(mut ends: Vec<u32>, sorted: &[f64], gap: f64) -> Self {
        ends.resize(sorted.len(), 0);
        let sum = if sorted.len() <= PARALLEL_LENGTH {
            fill_ends(sorted, 0, gap, &mut ends)
        } else {
            let fill = |index, ends| fill_ends(sorted, index * PARALLEL_LENGTH, gap, ends);
            parallel::map_pieces(ends.chunks_mut(PARALLEL_LENGTH), Share::AtLeast(1), fill).sum()
        };
        let n = sorted.len() as u64;
        Self { gap, count: sum - n * (n + 1) / 2, ends }
    }
}

/// Fills the ends of the values from `first` on and returns their sum.
///
/// A block of values meets each later value in one vector comparison, which avoids the
/// unpredictable branches of a two-pointer walk.
#[pulp::with_simd(fill_ends = pulp::Arch::new())]
#[inline(always)]
fn fill_ends_with<'a, S: Simd>(
    simd: S,
    sorted: &'a [f64],
    first: usize,
    gap: f64,
    ends: &'a mut [u32],
) -> u64 {
    /// Enough comparisons in flight to hide their latency.
    const VECTORS: usize = 3;
    let length = VECTORS * size_of::<S::f64s>() / size_of::<f64>();
    let limit = simd.splat_f64s(gap);
    let mut end = sorted.partition_point(|value| value - sorted[first] <= gap);
    for (values, ends) in sorted[first..].chunks(length).zip(ends.chunks_mut(length)) {
        let last = values[values.len() - 1];
        let (whole, rest) = S::as_simd_f64s(values);
        let mut block = [simd.partial_load_f64s(rest); VECTORS];
        for (v, vector) in block.iter_mut().enumerate() {
            *vector = whole.get(v).copied().unwrap_or(*vector);
        }
        let mut reached = [simd.splat_u64s(end as u64); VECTORS];
        while end < sorted.len() && sorted[end] - last <= gap {
            let next = simd.splat_f64s(sorted[end]);
            for v in 0..VECTORS {
                let within = simd.less_than_or_equal_f64s(simd.sub_f64s(next, block[v]), limit);
                reached[v] = counted(simd, reached[v], within);
            }
            end += 1;
        }
        let reached: &[u64] = pulp::bytemuck::cast_slice(&reached);
        if ends.len() == length {
            (0..length).for_each(|lane| ends[lane] = reached[lane] as u32);
        } else {
            ends.iter_mut().zip(reached).for_each(|(end, &place)| *end = place as u32);
        }
    }
    ends.iter().map(|&end| u64::from(end)).sum()
}

/// The `rank`-th smallest gap, counting from 1.
///
/// Two cuts close in on it until few enough pairs lie between them to be listed. Each step is
/// O(n), and bisection on the bits bounds the steps by a constant.
pub fn select_gap(sorted: &[f64], rank: u64, job: &Job) -> Result<f64> {
    let n = sorted.len();
    let listable = n.max(96) as u64;
    let mut low = Cut { gap: -1.0, count: 0, ends: (1..=n as u32).collect() };
    let all = n as u64 * (n as u64 - 1) / 2;
    let mut high = Cut { gap: f64::INFINITY, count: all, ends: vec![n as u32; n] };
    let mut spare = Vec::new();
    // At the normal model the first quartile of the gaps is a third of the interquartile range.
    let mut trial = (sorted[3 * n / 4] - sorted[n / 4]) / 3.0;
    let mut previous = (0.0, 0.0);
    let mut step = 0;
    while high.count - low.count > listable {
        job.check()?;
        let inside = trial > low.gap && trial >= 0.0 && trial < high.gap;
        if !inside || (step >= TRUSTED_STEPS && step % 2 == 1) {
            let (least, most) = extreme_gaps(sorted, &low, &high);
            if least == most {
                return Ok(most);
            }
            let middle = f64::from_bits(least.to_bits().midpoint(most.to_bits()));
            trial = if least == 0.0 { 0.0 } else { middle };
        }
        let cut = Cut::reusing(spare, sorted, trial);
        let (count, short) = (cut.count as f64, cut.count < rank);
        spare = std::mem::replace(if short { &mut low } else { &mut high }, cut).ends;
        // Aim a little past the rank, so that the other cut moves next.
        let target = rank as f64 + listable as f64 * if short { 0.15 } else { -0.15 };
        let next = trial + (target - count) * (trial - previous.0) / (count - previous.1);
        (previous, trial) = ((trial, count), next);
        step += 1;
    }
    let mut gaps = Vec::with_capacity((high.count - low.count) as usize);
    // Most values have no gap here, and finding the others first avoids a branch on each.
    for i in indices_where(n, |i| low.ends[i] < high.ends[i]) {
        let others = &sorted[low.ends[i] as usize..high.ends[i] as usize];
        others.iter().for_each(|other| gaps.push(other - sorted[i]));
    }
    job.check()?;
    Ok(at_rank_in_place(&mut gaps, (rank - low.count - 1) as usize))
}

/// The smallest and the largest gap between two cuts.
fn extreme_gaps(sorted: &[f64], low: &Cut, high: &Cut) -> (f64, f64) {
    let (mut least, mut most) = (f64::INFINITY, 0.0_f64);
    for ((value, &from), &to) in sorted.iter().zip(&low.ends).zip(&high.ends) {
        if from < to {
            least = least.min(sorted[from as usize] - value);
            most = most.max(sorted[to as usize - 1] - value);
        }
    }
    (least.abs(), most.abs())
}

/// The gradient of a weighted sum of gaps, in sorted order.
pub struct GapSlope {
    sent: Vec<f64>,
    /// Differences of what the partners receive, so that a range costs O(1).
    steps: Vec<f64>,
}

impl GapSlope {
    pub fn new(n: usize) -> Self {
        Self { sent: vec![0.0; n], steps: vec![0.0; n + 1] }
    }

    /// Adds `weight * (x[j] - x[i])` for every `j` in `partners`.
    pub fn add(&mut self, i: usize, partners: std::ops::Range<usize>, weight: f64) {
        self.sent[i] -= weight * partners.len() as f64;
        self.steps[partners.start] += weight;
        self.steps[partners.end] -= weight;
    }

    /// The gradient in the original order, given the indices that sorted the values.
    pub fn unsorted(self, order: &[usize]) -> Vec<f64> {
        let mut slope = vec![0.0; order.len()];
        let mut received = 0.0;
        for ((&index, sent), step) in order.iter().zip(self.sent).zip(self.steps) {
            received += step;
            slope[index] = sent + received;
        }
        slope
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::run_here;
    use crate::math::random::normal_matrix;

    #[test]
    fn every_rank_is_that_of_the_listed_gaps_with_ties_or_without() {
        for (n, step) in [(2, 1e-9), (25, 1e-9), (47, 1e-9), (47, 0.5), (30, 100.0)] {
            let mut sorted = normal_matrix(n, 1, 0).col_as_slice(0).to_vec();
            sorted.iter_mut().for_each(|value| *value = (*value / step).round() * step + 0.0);
            sorted.sort_by(f64::total_cmp);
            let pairs = (0..n).flat_map(|i| (0..i).map(move |j| (i, j)));
            let mut gaps: Vec<f64> = pairs.map(|(i, j)| sorted[i] - sorted[j]).collect();
            gaps.sort_by(f64::total_cmp);
            for (rank, &gap) in (1..).zip(&gaps) {
                assert_eq!(run_here(|job| select_gap(&sorted, rank, job)), Ok(gap));
                let within = gaps.partition_point(|&other| other <= gap);
                assert_eq!(Cut::new(&sorted, gap).count, within as u64);
            }
        }
    }

    #[test]
    fn the_slope_of_gaps_returns_to_the_original_order() {
        // 2 (x1 - x0) + 2 (x2 - x0) + (x2 - x1), of values that stood in places 2, 0 and 1.
        let mut slope = GapSlope::new(3);
        slope.add(0, 1..3, 2.0);
        slope.add(1, 2..3, 1.0);
        assert_eq!(slope.unsorted(&[2, 0, 1]), [1.0, 3.0, -4.0]);
    }
}
