//! Rows beside the ones that were measured before them.

use ndarray::{Array2, ArrayView2, s};

use super::check_columns;
use crate::error::Result;
use crate::memory::reserve;

/// Each row followed by the `count` rows before it, the nearest first. The `earlier` rows came just
/// before the `data`; where those run out, the oldest known row stands in.
///
/// ```
/// use robpp::ndarray::array;
///
/// let rows = robpp::time::lagged(array![[2.0], [3.0]].view(), 2, array![[1.0]].view())?;
/// assert_eq!(rows, array![[2.0, 1.0, 1.0], [3.0, 2.0, 1.0]]);
/// # Ok::<(), robpp::Error>(())
/// ```
///
/// # Errors
/// If the two tables differ in their number of columns.
pub fn lagged(
    data: ArrayView2<'_, f64>,
    count: usize,
    earlier: ArrayView2<'_, f64>,
) -> Result<Array2<f64>> {
    let ((n, p), known) = (data.dim(), earlier.nrows());
    check_columns(p, earlier.ncols())?;
    reserve(n.max(1) as f64 * p as f64 * (count as f64 + 1.0))?;
    let mut table = Array2::zeros((n, p * count.saturating_add(1)));
    for (i, mut out) in table.rows_mut().into_iter().enumerate() {
        for lag in 0..=count {
            let place = (known + i).saturating_sub(lag);
            let row = if place < known { earlier.row(place) } else { data.row(place - known) };
            out.slice_mut(s![lag * p..(lag + 1) * p]).assign(&row);
        }
    }
    Ok(table)
}
