//! The values of an array in either precision.

use ndarray::{Array2, ArrayView2};

/// A number that the data may be stored as.
pub(crate) trait Value: Copy + Into<f64> + Send + Sync + 'static {
    /// The same `data`, if this is single precision.
    fn if_single(_data: ArrayView2<'_, Self>) -> Option<ArrayView2<'_, f32>> {
        None
    }
}

impl Value for f64 {}

impl Value for f32 {
    fn if_single(data: ArrayView2<'_, Self>) -> Option<ArrayView2<'_, f32>> {
        Some(data)
    }
}

pub(crate) fn column_values<T: Value>(data: ArrayView2<'_, T>, index: usize) -> Vec<f64> {
    let mut values = Vec::with_capacity(data.nrows());
    data.column(index).iter().for_each(|&value| values.push(value.into()));
    values
}

/// The chosen rows. ndarray's own selection allocates for each of them.
pub(crate) fn select_rows<T: Value>(data: ArrayView2<'_, T>, rows: &[usize]) -> Array2<T> {
    let mut cells = Vec::with_capacity(rows.len() * data.ncols());
    for row in rows.iter().map(|&i| data.row(i)) {
        match row.as_slice() {
            Some(values) => cells.extend_from_slice(values),
            None => row.iter().for_each(|&value| cells.push(value)),
        }
    }
    Array2::from_shape_vec((rows.len(), data.ncols()), cells).expect("a cell for each place")
}
