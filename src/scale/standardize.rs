//! Robust standardisation of the columns.

use ndarray::{Array1, Array2, ArrayView2};

use super::{Qn, of_columns};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{at_rank_in_place, indices_where, median_in_place};
use crate::message::{Message, message};
use crate::table::{ColumnSummary, Ties, Value, column_values};

/// What each column is divided by: its Qn if `standardize`, or else 1.
///
/// Ties can make Qn zero. A constant column then keeps its units, and any other takes the
/// median of its nonzero deviations, which leaves a 0/1 column as it is. Nearly as many ties
/// would make Qn tiny, so it has a floor that rises to that median.
pub(crate) fn feature_scales<T: Value>(
    data: ArrayView2<'_, T>,
    standardize: bool,
    job: &Job,
) -> Result<Vec<f64>> {
    if standardize { pooled_scales(&[data], job) } else { Ok(vec![1.0; data.ncols()]) }
}

/// Divides each column by its scale. A sentinel that overflows stays as far out, at the limit.
pub(crate) fn divide_columns(rows: &mut Array2<f64>, scales: &Array1<f64>) {
    rows.zip_mut_with(scales, |value, scale| *value = (*value / scale).clamp(f64::MIN, f64::MAX));
}

/// The root mean square of the scales within the `groups`, weighted by their sizes.
pub(crate) fn pooled_scales<T: Value>(groups: &[ArrayView2<'_, T>], job: &Job) -> Result<Vec<f64>> {
    let (p, total) = (groups[0].ncols(), groups.iter().map(ArrayView2::nrows).sum::<usize>());
    let (mut pooled, mut lopsided) = (vec![0.0; p], vec![false; p]);
    for &rows in groups {
        let weight = (rows.nrows() as f64 / total as f64).sqrt();
        let floors = job.map(p, |j| Ok(floor_under_ties(column_values(rows, j))))?;
        for (j, mut scale) in of_columns(&Qn::new(), rows, job)?.into_iter().enumerate() {
            if scale == 0.0 {
                let values = column_values(rows, j);
                let ties = Ties::of(&values);
                lopsided[j] |= !ties.are_all() && !ties.are_balanced();
                scale = ColumnSummary::of(values).typical;
            } else {
                scale = scale.max(floors[j]);
            }
            pooled[j] = f64::hypot(pooled[j], weight * scale);
        }
    }
    let lopsided = indices_where(p, |j| lopsided[j]);
    if !lopsided.is_empty() {
        job.warn_of_ties(message![
            "ties make Qn zero in ",
            Message::columns(&lopsided),
            "; Qn is the robust standard deviation that standardize divides by, so such columns \
             were standardised by the typical deviation from the median instead. If the columns \
             share a unit, fit them without standardize",
        ]);
    }
    Ok(pooled.into_iter().map(|scale| if scale > 0.0 { scale } else { 1.0 }).collect())
}

/// The median distance from a value that over a quarter of the rows share, times a weight that reaches 1
/// where half of them do, and Qn is zero.
fn floor_under_ties(mut values: Vec<f64>) -> f64 {
    let count = values.len();
    let quartiles = [1, 2, 3].map(|quarters| at_rank_in_place(&mut values, quarters * count / 4));
    let piles = quartiles.map(|value| Ties::at(value, &values));
    let pile =
        piles.into_iter().fold(Ties::default(), |a, b| if b.count > a.count { b } else { a });
    if pile.count < 3 || 4 * pile.count <= count || pile.are_all() {
        return 0.0;
    }
    values.retain(|&value| value != pile.value);
    values.iter_mut().for_each(|value| *value = (*value - pile.value).abs().min(f64::MAX));
    (4.0 * pile.count as f64 / count as f64 - 1.0).min(1.0) * median_in_place(&mut values)
}
