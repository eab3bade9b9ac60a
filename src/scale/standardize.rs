//! Robust standardisation of the columns.

use ndarray::{Array1, Array2, ArrayView2};

use super::{Qn, of_columns};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::indices_where;
use crate::message::{Message, message};
use crate::table::{ColumnSummary, Ties, Value, column_values};

/// What each column is divided by: its Qn if `standardize`, or else 1.
///
/// Ties can make Qn zero. A constant column then keeps its units, and any other takes the
/// median of its nonzero deviations, which leaves a 0/1 column as it is.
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
        for (j, mut scale) in of_columns(&Qn::new(), rows, job)?.into_iter().enumerate() {
            if scale == 0.0 {
                let values = column_values(rows, j);
                let ties = Ties::of(&values);
                lopsided[j] |= !ties.are_all() && !ties.are_balanced();
                scale = ColumnSummary::of(values).typical;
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
