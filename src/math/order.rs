//! Sorting and selection, done on integer keys because those compare fastest.

use pulp::bytemuck::cast_slice_mut;

/// Lengths from which one sort or count is worth sharing between threads.
pub const PARALLEL_LENGTH: usize = 1 << 15;

/// Maps a float's bits to an integer of the same order, and back.
#[inline(always)]
fn flip(bits: i64) -> i64 {
    bits ^ (((bits >> 63) as u64) >> 1) as i64
}

fn with_keys<T>(values: &mut [f64], work: impl FnOnce(&mut [i64]) -> T) -> T {
    let keys: &mut [i64] = cast_slice_mut(values);
    keys.iter_mut().for_each(|key| *key = flip(*key));
    let outcome = work(keys);
    keys.iter_mut().for_each(|key| *key = flip(*key));
    outcome
}

fn sort_keys(keys: &mut [i64], threads: usize) {
    if threads < 2 || keys.len() < PARALLEL_LENGTH {
        return keys.sort_unstable();
    }
    let (low, _, high) = keys.select_nth_unstable(keys.len() / 2);
    rayon::join(|| sort_keys(low, threads.div_ceil(2)), || sort_keys(high, threads.div_ceil(2)));
}

pub fn sort(values: &mut [f64]) {
    let threads = if values.len() < PARALLEL_LENGTH { 1 } else { rayon::current_num_threads() };
    with_keys(values, |keys| sort_keys(keys, threads));
}

/// The indices by increasing value, ties by index.
pub fn argsort(values: &[f64]) -> Vec<usize> {
    let key = |(index, value): (usize, &f64)| {
        (i128::from(flip(value.to_bits() as i64)) << 64) | index as i128
    };
    let mut keys: Vec<i128> = values.iter().enumerate().map(key).collect();
    keys.sort_unstable();
    keys.into_iter().map(|key| key as u64 as usize).collect()
}

/// The indices by decreasing value, ties by index.
pub fn argsort_descending(values: &[f64]) -> Vec<usize> {
    argsort(&values.iter().map(|value| -value).collect::<Vec<_>>())
}

/// The value at `rank` (from 0) in sorted order, with the smaller values moved before it.
pub fn select(values: &mut [f64], rank: usize) -> f64 {
    with_keys(values, |keys| {
        keys.select_nth_unstable(rank);
    });
    values[rank]
}

pub fn median_in_place(values: &mut [f64]) -> f64 {
    let half = values.len() / 2;
    let upper = select(values, half);
    if values.len() % 2 == 1 {
        return upper;
    }
    let lower = values[..half].iter().fold(f64::MIN, |a, &b| if b > a { b } else { a });
    lower.midpoint(upper)
}

pub fn median(values: &[f64]) -> f64 {
    median_in_place(&mut values.to_vec())
}

/// Replaces the values by their distances from their median, in some order. Returns the median.
pub fn to_deviations(values: &mut [f64]) -> f64 {
    let center = median_in_place(values);
    values.iter_mut().for_each(|value| *value = (*value - center).abs());
    center
}

/// The indices of the `count` smallest values in index order. Ties go to the lowest index.
pub fn smallest(values: &[f64], count: usize) -> Vec<usize> {
    let mut scratch = values.to_vec();
    let bound = select(&mut scratch, count - 1);
    let mut ties = scratch[..count].iter().filter(|&&value| value == bound).count();
    let mut chosen = vec![0; values.len() + 1];
    let mut length = 0;
    for (index, &value) in values.iter().enumerate() {
        let tied = value == bound && ties > 0;
        ties -= usize::from(tied);
        // Written without a branch: half of the values pass, in no pattern.
        chosen[length] = index;
        length += usize::from((value < bound) | tied);
    }
    chosen.truncate(length);
    chosen
}

/// The indices at which `keep` holds.
pub fn indices_where(count: usize, keep: impl Fn(usize) -> bool) -> Vec<usize> {
    (0..count).filter(|&index| keep(index)).collect()
}

pub fn pick<T: Copy>(values: &[T], indices: &[usize]) -> Vec<T> {
    indices.iter().map(|&index| values[index]).collect()
}
