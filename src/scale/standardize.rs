//! Robust standardisation of the columns.

use ndarray::ArrayView2;

use super::{Qn, of_columns};
use crate::control::Job;
use crate::data::{ColumnSummary, Value, column_values};
use crate::error::{Result, WarningKind};
use crate::message::{Message, Part, message};

/// What each column is divided by: its Qn if `standardize`, or else 1.
///
/// Ties can make Qn zero. A constant column then keeps its units, and any other takes the
/// median of its nonzero deviations, which leaves a 0/1 column as it is.
pub(crate) fn feature_scales<T: Value>(
    data: ArrayView2<'_, T>,
    standardize: bool,
    job: &Job,
) -> Result<Vec<f64>> {
    if !standardize {
        return Ok(vec![1.0; data.ncols()]);
    }
    let mut scales = of_columns(&Qn::new(), data, job)?;
    let mut tied = Vec::new();
    for (j, scale) in scales.iter_mut().enumerate().filter(|(_, scale)| **scale == 0.0) {
        let typical = ColumnSummary::of(column_values(data, j)).typical;
        *scale = if typical > 0.0 { typical } else { 1.0 };
        if typical > 0.0 {
            tied.push(Part::Column(j));
        }
    }
    if !tied.is_empty() {
        let more = if tied.len() > 5 { " and others" } else { "" };
        let listed =
            tied.into_iter().take(5).map(Message::from).reduce(|a, b| message![a, ", ", b]);
        let message = message![
            "ties make Qn zero in ",
            listed.unwrap_or_default(),
            format!("{more}; standardised by the typical deviation from the median instead"),
        ];
        job.warn(WarningKind::ExactFit, message);
    }
    Ok(scales)
}
