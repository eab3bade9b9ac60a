//! Sorting and selection, done on integer keys because those compare fastest.

use pulp::bytemuck::{cast_slice, cast_slice_mut};

use super::quick::{self, flip};
use super::vector::vectorized;
use crate::control::Job;
use crate::error::Result;
use crate::parallel::join;

/// Lengths from which one sort or count is worth sharing between threads.
pub const PARALLEL_LENGTH: usize = 1 << 15;

/// So many values are sorted in about a twentieth of a second.
const UNBROKEN_LENGTH: usize = 1 << 21;

fn with_keys(values: &mut [f64], work: impl FnOnce(&mut [i64])) {
    let keys: &mut [i64] = cast_slice_mut(values);
    let flip_all =
        |keys: &mut [i64]| vectorized!(keys.iter_mut().for_each(|key| *key = flip(*key)));
    flip_all(keys);
    work(keys);
    flip_all(keys);
}

fn sort_keys(keys: &mut [i64], threads: usize) {
    if threads < 2 || keys.len() < PARALLEL_LENGTH || keys.is_sorted() {
        return quick::sort(keys);
    }
    let (low, _, high) = keys.select_nth_unstable(keys.len() / 2);
    join(|| sort_keys(low, threads.div_ceil(2)), || sort_keys(high, threads.div_ceil(2)));
}

/// The place, among so many sorted values, of the first that a new one of their kind stays within
/// with a probability of at least `level`. It is `count` if they are too few.
pub fn conformal_place(level: f64, count: usize) -> usize {
    // The allowance is for levels such as 0.95, whose products with 20 are not exact.
    ((level * (count + 1) as f64 - 1e-9).ceil() as usize).max(1) - 1
}

pub fn sort(values: &mut [f64]) {
    let threads = if values.len() < PARALLEL_LENGTH { 1 } else { rayon::current_num_threads() };
    with_keys(values, |keys| sort_keys(keys, threads));
}

/// Sorts in pieces between which the job can be cancelled, if the values are so many as to need it.
pub fn presort_if_long(values: &mut [f64], job: &Job) -> Result<()> {
    fn split(keys: &mut [i64], job: &Job) -> Result<()> {
        job.check()?;
        if keys.len() <= UNBROKEN_LENGTH {
            keys.sort_unstable();
            return Ok(());
        }
        let (low, _, high) = keys.select_nth_unstable(keys.len() / 2);
        let (low, high) = join(|| split(low, job), || split(high, job));
        low.and(high)
    }
    let mut outcome = Ok(());
    if values.len() > UNBROKEN_LENGTH {
        with_keys(values, |keys| outcome = split(keys, job));
    }
    outcome
}

/// The indices by increasing value, ties by index.
pub fn argsort(values: &[f64]) -> Vec<usize> {
    // An index rides in the last bits of its key. The few keys that it blurs are then put right.
    let spare = values.len().next_power_of_two() as i64 - 1;
    let key = |index: usize| flip(values[index].to_bits() as i64);
    let mut packed: Vec<i64> = (0..values.len()).map(|i| key(i) & !spare | i as i64).collect();
    quick::sort(&mut packed);
    for run in packed.chunk_by_mut(|a, b| a & !spare == b & !spare).filter(|run| run.len() > 1) {
        run.sort_by_key(|entry| key((entry & spare) as usize));
    }
    packed.into_iter().map(|entry| (entry & spare) as usize).collect()
}

/// The indices by decreasing value, ties by index.
pub fn argsort_descending(values: &[f64]) -> Vec<usize> {
    argsort(&values.iter().map(|value| -value).collect::<Vec<_>>())
}

/// The value at `rank` (from 0) in sorted order, with the smaller values moved before it.
pub fn select(values: &mut [f64], rank: usize) -> f64 {
    with_keys(values, |keys| quick::select(keys, rank));
    values[rank]
}

/// The values at equal or neighbouring `ranks`, if they can be found without moving any.
fn found_at(values: &[f64], ranks: [usize; 2]) -> Option<[f64; 2]> {
    Some(quick::keys_at(cast_slice(values), ranks)?.map(|key| f64::from_bits(flip(key) as u64)))
}

/// As [`select`], but the values are left in any order.
pub fn at_rank_in_place(values: &mut [f64], rank: usize) -> f64 {
    found_at(values, [rank; 2]).map_or_else(|| select(values, rank), |found| found[0])
}

pub fn at_rank(values: &[f64], rank: usize) -> f64 {
    found_at(values, [rank; 2]).map_or_else(|| select(&mut values.to_vec(), rank), |found| found[0])
}

fn found_median(values: &[f64]) -> Option<f64> {
    let [lower, upper] = found_at(values, [values.len().saturating_sub(1) / 2, values.len() / 2])?;
    Some(lower.midpoint(upper))
}

pub fn median_in_place(values: &mut [f64]) -> f64 {
    if let Some(median) = found_median(values) {
        return median;
    }
    let half = values.len() / 2;
    let upper = select(values, half);
    if values.len() % 2 == 1 {
        return upper;
    }
    let key = |value: &f64| flip(value.to_bits() as i64);
    let lower = vectorized!(values[..half].iter().map(key).fold(i64::MIN, i64::max));
    let lower = f64::from_bits(flip(lower) as u64);
    lower.midpoint(upper)
}

pub fn median(values: &[f64]) -> f64 {
    found_median(values).unwrap_or_else(|| median_in_place(&mut values.to_vec()))
}

/// Replaces the values by their distances from their median, in some order. Returns the median.
pub fn to_deviations(values: &mut [f64]) -> f64 {
    let center = median_in_place(values);
    vectorized!(values.iter_mut().for_each(|value| *value = (*value - center).abs()));
    center
}

/// The indices of the `count` smallest values in index order. Ties go to the lowest index.
pub fn smallest(values: &[f64], count: usize) -> Vec<usize> {
    let bound = at_rank(values, count - 1);
    let mut chosen = indices_where(values.len(), |i| values[i] <= bound);
    if chosen.len() > count {
        let mut ties = count - chosen.iter().filter(|&&i| values[i] < bound).count();
        chosen.retain(|&i| {
            values[i] < bound || ties.checked_sub(1).map(|left| ties = left).is_some()
        });
    }
    chosen
}

/// The indices at which `keep` holds. It has no branch, as `keep` seldom has a pattern.
#[inline]
pub fn indices_where(count: usize, keep: impl Fn(usize) -> bool) -> Vec<usize> {
    let (mut chosen, mut length) = (vec![0; count], 0);
    for index in 0..count {
        chosen[length] = index;
        length += usize::from(keep(index));
    }
    chosen.truncate(length);
    chosen
}

/// Visits each index at which `keep` holds of the two values. Where it seldom does, this is faster
/// than [`indices_where`], as the vector lanes do the tests.
#[inline]
pub fn for_each_where(
    (first, second): (&[f64], &[f64]),
    keep: impl Fn(f64, f64) -> bool,
    visit: impl FnMut(usize),
) {
    let words = first.chunks(64).zip(second.chunks(64));
    for_each_set(words.map(|both| bits_where(both, &keep)), visit);
}

/// A bit for each of up to 64 indices, which is set if `keep` holds of the two values.
#[inline]
pub fn bits_where((first, second): (&[f64], &[f64]), keep: impl Fn(f64, f64) -> bool) -> u64 {
    let pairs = first.iter().zip(second).enumerate();
    vectorized!(pairs.fold(0, |bits, (j, (&a, &b))| bits | u64::from(keep(a, b)) << j))
}

/// Visits the index of each bit that is set.
#[inline]
pub fn for_each_set(words: impl IntoIterator<Item = u64>, mut visit: impl FnMut(usize)) {
    for (word, mut bits) in words.into_iter().enumerate() {
        while bits != 0 {
            visit(64 * word + bits.trailing_zeros() as usize);
            bits &= bits - 1;
        }
    }
}

/// The middles of `count` equal parts of `0..length`; all of it if it has no more.
pub fn evenly_spaced(length: usize, count: usize) -> Vec<usize> {
    let count = count.min(length);
    (0..count).map(|i| (2 * i + 1) * length / (2 * count)).collect()
}

pub fn pick<T: Copy>(values: &[T], indices: &[usize]) -> Vec<T> {
    indices.iter().map(|&index| values[index]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn indices_are_visited_in_order_across_words() {
        for n in [0, 1, 63, 64, 65, 200] {
            let [a, b] = [7, 11].map(|step| Vec::from_iter((0..n).map(|i| (i * step % 13) as f64)));
            let mut visited = Vec::new();
            for_each_where((&a, &b), |a, b| a <= b, |i| visited.push(i));
            assert_eq!(visited, Vec::from_iter((0..n).filter(|&i| a[i] <= b[i])));
        }
    }

    #[test]
    fn every_rank_and_the_median_are_those_of_the_sorted_values() {
        let shapes: [fn(usize, f64) -> f64; 7] = [
            |_, x| x,
            |_, x| (2.0 * x).round(),
            |_, x| f64::from(x > 0.0),
            |_, x| x.max(0.0),
            |i, _| i as f64,
            // An evenly spaced sample of these can see one kind alone.
            |i, x| x + 100.0 * (i % 2) as f64,
            |i, x| [x, f64::NAN, f64::NEG_INFINITY, -0.0, 0.0][i % 5],
        ];
        for n in (1..70).chain([128, 333, 1024]) {
            let draws = crate::math::random::normal_matrix(n, shapes.len(), n as u64);
            for (kind, shape) in shapes.iter().enumerate() {
                let values = Vec::from_iter((0..n).map(|i| shape(i, draws[(i, kind)])));
                let mut sorted = values.clone();
                sorted.sort_by(f64::total_cmp);
                for (rank, expected) in sorted.iter().enumerate() {
                    assert_eq!(at_rank(&values, rank).to_bits(), expected.to_bits(), "{n}, {kind}");
                    let below = rank.saturating_sub(1);
                    if let Some(pair) = found_at(&values, [below, rank]) {
                        assert_eq!(
                            pair.map(f64::to_bits),
                            [sorted[below], *expected].map(f64::to_bits)
                        );
                    }
                }
                let expected = sorted[(n - 1) / 2].midpoint(sorted[n / 2]);
                assert_eq!(median(&values).to_bits(), expected.to_bits(), "{n}, {kind}");
            }
        }
    }

    #[test]
    fn argsort_tells_neighbouring_floats_apart_and_keeps_ties_in_order() {
        let near = |i: u64| f64::from_bits(1.5_f64.to_bits() + i * 37 % 11);
        let values: Vec<f64> =
            (0..300).map(|i| if i % 3 == 0 { -near(i) } else { near(i) }).collect();
        let mut expected: Vec<usize> = (0..300).collect();
        expected.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
        assert_eq!(argsort(&values), expected);
    }
}
