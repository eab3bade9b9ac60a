//! Robust centres of a cloud of rows.
//!
//! ```
//! use ndarray::array;
//!
//! let data = array![[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1e9, 1e9]];
//! let center = robpp::location::l1_median(data.view())?;
//! assert!(center.iter().all(|&value| value < 1.0));
//! # Ok::<(), robpp::Error>(())
//! ```

mod anderson;
mod l1;
mod pull;

use ndarray::{Array1, ArrayView2};

pub(crate) use self::l1::{l1_median_of_data, l1_median_of_rows};
use crate::control::{Control, Job};
use crate::error::Result;
use crate::math::order::median_in_place;
use crate::memory::{Sizes, reserve};
use crate::table::{check_finite, check_shape, column_values};

/// The point with the least sum of Euclidean distances to the rows.
///
/// Orthogonally equivariant with 50% breakdown. Each step is O(np), and a few dozen suffice also
/// when the answer is one of the rows or the rows are collinear.
///
/// # Errors
/// If the data are empty or not finite, or the iteration reaches its limit.
pub fn l1_median(data: ArrayView2<'_, f64>) -> Result<Array1<f64>> {
    Control::default().run(|job| {
        let center = l1_median_of_data(data, job)?;
        match job.take_warnings().pop() {
            Some(warning) => Err(crate::Error::Limit(warning.message)),
            None => Ok(center.into()),
        }
    })
}

/// The median of each column, in O(np) time.
///
/// # Errors
/// If the data are empty or not finite.
pub fn coordinatewise_median(data: ArrayView2<'_, f64>) -> Result<Array1<f64>> {
    check_shape(data.dim(), 1)?;
    Control::default().run(|job| {
        check_finite(data, job)?;
        Ok(column_medians(data, job)?.into())
    })
}

fn column_medians(data: ArrayView2<'_, f64>, job: &Job) -> Result<Vec<f64>> {
    reserve(Sizes::of(data.dim()).columns_at_work)?;
    job.map(data.ncols(), |j| Ok(median_in_place(&mut column_values(data, j))))
}
