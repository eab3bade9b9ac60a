//! The splitting at pivots, which is the same for each instruction set.

use std::cell::RefCell;

use crate::math::vector::vectorized;

/// The keys that a pivot is chosen from.
pub const SAMPLE: usize = 8;
/// The most keys that a sorting network takes.
pub const SHORT: usize = 32;
/// Room in the spare buffer for the unused lanes of the widest vector.
const SURPLUS: usize = 8;
/// Bounds the buffer that each thread keeps.
pub const LONGEST: usize = 1 << 16;
/// Twice the splits that even halves would take. Past it the pivots have been unlucky.
const DEEPEST: usize = 24;

pub trait Kernels: Copy {
    fn sorted_sample(self, sample: [i64; SAMPLE]) -> [i64; SAMPLE];

    /// Moves the keys below `pivot` to the front, and counts them.
    fn partition(self, keys: &mut [i64], pivot: i64, spare: &mut [i64]) -> usize;

    /// For up to [`SHORT`] keys.
    fn sort_short(self, keys: &mut [i64]);
}

/// Sorts the keys, or only enough to place `rank`. False if it cannot take them.
pub fn order(simd: Option<impl Kernels>, keys: &mut [i64], rank: Option<usize>) -> bool {
    thread_local!(static SPARE: RefCell<Vec<i64>> = const { RefCell::new(Vec::new()) });
    let Some(simd) = simd.filter(|_| (SAMPLE..=LONGEST).contains(&keys.len())) else {
        return false;
    };
    SPARE.with_borrow_mut(|spare| {
        if spare.len() < keys.len() + SURPLUS {
            spare.resize(keys.len() + SURPLUS, 0);
        }
        vectorized!(order_with(simd, keys, rank, spare));
    });
    true
}

#[inline(always)]
fn order_with(simd: impl Kernels, keys: &mut [i64], rank: Option<usize>, spare: &mut [i64]) {
    let (mut waiting, mut count) = ([(0, keys.len(), 0); DEEPEST + 2], 1);
    while count > 0 {
        count -= 1;
        let (from, to, depth) = waiting[count];
        let part = &mut keys[from..to];
        if part.len() <= SHORT {
            simd.sort_short(part);
            continue;
        }
        if depth == DEEPEST {
            part.sort_unstable();
            continue;
        }
        let sample: [i64; SAMPLE] =
            std::array::from_fn(|i| part[(2 * i + 1) * part.len() / (2 * SAMPLE)]);
        let sample = simd.sorted_sample(sample);
        // A pivot just past the rank, towards the middle, leaves it in the shorter part.
        let place = rank.map_or(SAMPLE / 2, |rank| 1 + (rank - from) * (SAMPLE - 2) / part.len());
        let pivot = sample[place];
        let mut below = simd.partition(part, pivot, spare);
        let mut settled = 0;
        if below == 0 {
            // The pivot is the least key, so it and its ties are in place once they are first.
            below = match pivot.checked_add(1) {
                Some(next) => simd.partition(part, next, spare),
                None => part.len(),
            };
            settled = below;
        }
        for (from, to) in [(from + settled, from + below), (from + below, to)] {
            waiting[count] = (from, to, depth + 1);
            let is_wanted = rank.map_or(to > from + 1, |rank| from <= rank && rank < to);
            count += usize::from(is_wanted);
        }
    }
}
