//! Order statistics that leave the values in place, after Floyd and Rivest: a sample brackets the
//! rank, and one pass keeps only the keys between the brackets.

use std::arch::x86_64::__m256i;
use std::cell::RefCell;

use pulp::bytemuck::cast;
use pulp::x86::V3;

use super::avx2::{LANES, lanes_in, masked_first};
use super::splitting::{Kernels, LONGEST, SHORT};
use super::{flip, select};

/// Places in the sample between the rank and each bracket. They keep a quarter of the keys, and
/// miss a median once in six passes, which costs less than keeping more.
const MARGIN: usize = 4;

/// The keys at the `ranks`, which are equal or neighbours, of floats with these `bits`.
pub fn keys_at(bits: &[i64], ranks: [usize; 2]) -> Option<[i64; 2]> {
    thread_local!(static ROOM: RefCell<Vec<i64>> = const { RefCell::new(Vec::new()) });
    let simd = V3::try_new().filter(|_| (SHORT..=LONGEST).contains(&bits.len()))?;
    ROOM.with_borrow_mut(|room| {
        if room.len() < 2 * bits.len() {
            room.resize(2 * bits.len(), 0);
        }
        let halves = room.split_at_mut(bits.len());
        Some(simd.vectorize(
            #[inline(always)]
            || narrow(simd, bits, ranks, halves),
        ))
    })
}

#[inline(always)]
fn narrow<'a>(
    simd: V3,
    bits: &[i64],
    mut ranks: [usize; 2],
    (mut kept, mut free): (&'a mut [i64], &'a mut [i64]),
) -> [i64; 2] {
    let (mut before, mut count) = (bits.len(), bracket::<true>(simd, bits, &mut ranks, kept));
    // Ties at the brackets can keep a pass from gaining much.
    while count > SHORT && 4 * count <= 3 * before {
        (before, count) = (count, bracket::<false>(simd, &kept[..count], &mut ranks, free));
        std::mem::swap(&mut kept, &mut free);
    }
    let keys = &mut kept[..count];
    if count <= SHORT {
        simd.sort_short(keys);
    } else {
        select(keys, ranks[1]);
        if ranks[0] < ranks[1] {
            keys[ranks[0]] = keys[..ranks[1]].iter().copied().fold(i64::MIN, i64::max);
        }
    }
    [keys[ranks[0]], keys[ranks[1]]]
}

/// Writes some keys `out`, and counts them. The `ranks` become those of the same keys there.
/// With `BITS`, the source holds the bits of floats.
#[inline(always)]
fn bracket<const BITS: bool>(
    simd: V3,
    source: &[i64],
    ranks: &mut [usize; 2],
    out: &mut [i64],
) -> usize {
    let (n, mut sample) = (source.len(), [0; SHORT]);
    for (i, key) in sample.iter_mut().enumerate() {
        *key = key_of::<BITS>(source[(2 * i + 1) * n / (2 * SHORT)]);
    }
    simd.sort_short(&mut sample);
    let place = (ranks[1] * SHORT + n / 2) / n;
    let mut low = place.checked_sub(MARGIN).map_or(i64::MIN, |place| sample[place]);
    let mut high = sample.get(place + MARGIN - 1).copied().unwrap_or(i64::MAX);
    loop {
        let (below, count) = keep_between::<BITS>(simd, source, low, high, out);
        // A bracket is a key itself, so the side beyond it holds both ranks.
        if ranks[0] < below {
            (low, high) = (i64::MIN, low);
        } else if ranks[1] >= below + count {
            (low, high) = (high, i64::MAX);
        } else if low == high {
            *ranks = [0, 0];
            return 1;
        } else {
            *ranks = [ranks[0] - below, ranks[1] - below];
            return count;
        }
    }
}

#[inline(always)]
fn key_of<const BITS: bool>(value: i64) -> i64 {
    if BITS { flip(value) } else { value }
}

/// Writes the keys from `low` to `high` out. Counts those below them, and them.
#[inline(always)]
fn keep_between<const BITS: bool>(
    simd: V3,
    source: &[i64],
    low: i64,
    high: i64,
    out: &mut [i64],
) -> (usize, usize) {
    let avx = simd.avx2;
    let (lows, highs, zero) = (cast([low; LANES]), cast([high; LANES]), cast([0_i64; LANES]));
    let (blocks, rest) = source.as_chunks::<{ 4 * LANES }>();
    let (mut belows, mut count) = (zero, 0);
    for block in blocks {
        let vectors: [__m256i; 4] = cast(*block);
        let (window, mut found) = (&mut out[count..count + 4 * LANES], 0);
        for mut keys in vectors {
            if BITS {
                let magnitude = avx._mm256_srli_epi64::<1>(avx._mm256_cmpgt_epi64(zero, keys));
                keys = avx._mm256_xor_si256(keys, magnitude);
            }
            let is_below = avx._mm256_cmpgt_epi64(lows, keys);
            belows = avx._mm256_sub_epi64(belows, is_below);
            let outside = avx._mm256_or_si256(is_below, avx._mm256_cmpgt_epi64(keys, highs));
            let mask = lanes_in(simd, outside) ^ 0b1111;
            window[found..found + LANES].copy_from_slice(&masked_first(simd, keys, mask));
            found += mask.count_ones() as usize;
        }
        count += found;
    }
    let mut below = cast::<_, [usize; LANES]>(belows).iter().sum();
    for &value in rest {
        let key = key_of::<BITS>(value);
        out[count] = key;
        below += usize::from(key < low);
        count += usize::from((low <= key) & (key <= high));
    }
    (below, count)
}
