//! Left-out rows that are a class after all.
//!
//! The search lists a limited number of subgroups, and misses some among many. A row is taken back if
//! it has close company among the left-out rows. Junk is nearer to the good rows than to other junk.

use ndarray::{Array2, Axis};

use super::covariance::SMALL;
use crate::control::{Job, blocks};
use crate::data::{Placement, Table, power_of_two};
use crate::error::Result;
use crate::math::linalg::transposed;
use crate::math::order::{at_rank_in_place, evenly_spaced, indices_where, median, pick};
use crate::math::vector::squared_row_norms;
use crate::support::Plan;

/// The most left-out rows that stand for all, and the most kept ones.
const REFERENCE_ROWS: (usize, usize) = (384, 64);
/// So many of the kept rows may be of a row's own class.
const KEPT_SHARE: f64 = 0.05;
/// A class's squared distances are at most this many times those among the kept rows.
const SPREAD: f64 = 2.0;
/// Left-out rows that are judged at a time.
const BLOCK: usize = 4096;

/// The rows that are not `used`, and that lie with at least 5 rows and 1% of all.
pub fn rows_in_company(table: &dyn Table, used: &[bool], job: &Job) -> Result<Vec<usize>> {
    let (n, p) = table.dim();
    let [kept, left_out] = [true, false].map(|kind| indices_where(n, |i| used[i] == kind));
    let least = Plan::least_group(n / 2);
    if left_out.len() < least {
        return Ok(Vec::new());
    }
    let some = |rows: &[usize], most: usize| {
        pick(rows, &evenly_spaced(rows.len(), most.min((SMALL / 2 / p).max(16))))
    };
    let (others, usual) = (some(&left_out, REFERENCE_ROWS.0), some(&kept, REFERENCE_ROWS.1));
    let (origin, reach) = table.mean(&usual, job)?;
    let placement = Placement { origin, multipliers: vec![1.0 / power_of_two(reach); p] };
    let references = table.dense(&[&others[..], &usual[..]].concat());
    let references = placement.load(references.view(), job)?;
    let (lengths, references) =
        (squared_row_norms(references.as_ref()), transposed(references.as_ref()));
    let squared_distances = |rows: &[usize]| {
        let (mut found, squares) = table.scores((rows, &placement), references.as_ref(), job)?;
        for (mut row, square) in found.rows_mut().into_iter().zip(squares) {
            // Beside a sentinel, all else is round-off.
            let distance = |product: f64, length: f64| {
                let sum = square + length;
                if product.is_finite() && sum.is_finite() {
                    (sum - 2.0 * product).max(1e-6 * sum)
                } else {
                    f64::MAX
                }
            };
            row.iter_mut()
                .zip(&lengths)
                .for_each(|(cell, &length)| *cell = distance(*cell, length));
        }
        Result::<Array2<f64>>::Ok(found)
    };
    let among_usual = squared_distances(&usual)?;
    let typical = median(&Vec::from_iter(
        among_usual.view().split_at(Axis(1), others.len()).1.iter().copied(),
    ));
    // The row itself may be one of the references.
    let rank = ((least - 1) * others.len()).div_ceil(left_out.len()).min(others.len() - 1);
    let mut found = Vec::new();
    for block in blocks(left_out.len(), BLOCK) {
        for (row, &i) in
            squared_distances(&left_out[block.clone()])?.rows().into_iter().zip(&left_out[block])
        {
            let mut row = row.to_vec();
            let (to_others, to_usual) = row.split_at_mut(others.len());
            let nearest = at_rank_in_place(to_usual, (KEPT_SHARE * usual.len() as f64) as usize)
                .min(SPREAD * typical);
            found.extend((at_rank_in_place(to_others, rank) < nearest).then_some(i));
        }
    }
    Ok(found)
}
