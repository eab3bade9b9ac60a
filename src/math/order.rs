//! Sorting and selection, done on integer keys because those compare fastest.

use pulp::bytemuck::cast_slice_mut;

use super::quick;
use super::vector::vectorized;
use crate::control::Job;
use crate::error::Result;
use crate::parallel::join;

/// Lengths from which one sort or count is worth sharing between threads.
pub const PARALLEL_LENGTH: usize = 1 << 15;

/// So many values are sorted in about a twentieth of a second.
const UNBROKEN_LENGTH: usize = 1 << 21;

/// Maps a float's bits to an integer of the same order, and back.
#[inline(always)]
fn flip(bits: i64) -> i64 {
    bits ^ (((bits >> 63) as u64) >> 1) as i64
}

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

pub fn median_in_place(values: &mut [f64]) -> f64 {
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
    median_in_place(&mut values.to_vec())
}

/// Replaces the values by their distances from their median, in some order. Returns the median.
pub fn to_deviations(values: &mut [f64]) -> f64 {
    let center = median_in_place(values);
    vectorized!(values.iter_mut().for_each(|value| *value = (*value - center).abs()));
    center
}

/// The indices of the `count` smallest values in index order. Ties go to the lowest index.
pub fn smallest(values: &[f64], count: usize) -> Vec<usize> {
    let bound = select(&mut values.to_vec(), count - 1);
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
    mut visit: impl FnMut(usize),
) {
    for (word, (first, second)) in first.chunks(64).zip(second.chunks(64)).enumerate() {
        let pairs = first.iter().zip(second).enumerate();
        let mut bits =
            vectorized!(pairs.fold(0, |bits, (j, (&a, &b))| bits | u64::from(keep(a, b)) << j));
        while bits != 0 {
            visit(64 * word + bits.trailing_zeros() as usize);
            bits &= bits - 1;
        }
    }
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
    fn argsort_tells_neighbouring_floats_apart_and_keeps_ties_in_order() {
        let near = |i: u64| f64::from_bits(1.5_f64.to_bits() + i * 37 % 11);
        let values: Vec<f64> =
            (0..300).map(|i| if i % 3 == 0 { -near(i) } else { near(i) }).collect();
        let mut expected: Vec<usize> = (0..300).collect();
        expected.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
        assert_eq!(argsort(&values), expected);
    }
}
