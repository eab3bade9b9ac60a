//! The tables that no fit can take.

use ndarray::{ArrayView2, s};

use super::cells::Value;
use crate::control::Job;
use crate::error::{Error, NEEDS_TALL, Result};
use crate::math::vector::vectorized;

/// Refuses data with no columns, or with fewer than `needed` rows.
pub(crate) fn check_shape(shape: (usize, usize), needed: usize) -> Result<()> {
    match shape {
        (found, _) if found < needed => Err(Error::TooFewRows { found, needed, advice: "" }),
        (_, 0) => Err(Error::Shape("the data have no columns".to_owned())),
        _ => Ok(()),
    }
}

pub(crate) fn check_tall((n, p): (usize, usize)) -> Result<()> {
    if n <= p {
        return Err(Error::TooFewRows { found: n, needed: p + 1, advice: NEEDS_TALL });
    }
    check_shape((n, p), 2)
}

/// What to do about a majority of equal rows, which are as often the normal ones as mistakes.
pub(crate) const IF_ROWS_COINCIDE: &str = "if those rows are the normal state, such as an idle \
    sensor's, every other row is an outlier and no fit is needed; to analyse the rows that vary, \
    fit them alone";

pub(crate) fn coinciding() -> Error {
    Error::ExactFit(format!(
        "so many rows coincide that the robust scale is zero in every direction; {IF_ROWS_COINCIDE}"
    ))
}

pub(crate) fn check_columns(found: usize, expected: usize) -> Result<()> {
    if found == expected {
        return Ok(());
    }
    Err(Error::Shape(format!("the data have {found} columns, but the model expects {expected}")))
}

/// Reports the first NaN or infinity in reading order.
pub(crate) fn check_finite<T: Value>(data: ArrayView2<'_, T>, job: &Job) -> Result<()> {
    find_missing(data, false, job).map(drop)
}

/// Whether any cell is NaN. Reports the first infinity.
pub(crate) fn has_missing<T: Value>(data: ArrayView2<'_, T>, job: &Job) -> Result<bool> {
    find_missing(data, true, job)
}

fn find_missing<T: Value>(data: ArrayView2<'_, T>, is_allowed: bool, job: &Job) -> Result<bool> {
    let check = |rows: std::ops::Range<usize>| {
        let block = data.slice(s![rows.clone(), ..]);
        let is_finite = |so_far: bool, &value: &T| so_far & value.into().is_finite();
        let is_clean = match block.as_slice_memory_order() {
            Some(cells) => vectorized!(cells.iter().fold(true, is_finite)),
            None => block.fold(true, is_finite),
        };
        if is_clean {
            return Ok(false);
        }
        if is_allowed && !block.fold(false, |any, &value| any | value.into().is_infinite()) {
            return Ok(true);
        }
        block.indexed_iter().try_fold(true, |_, ((i, column), &value)| match value.into() {
            value if value.is_finite() || is_allowed && value.is_nan() => Ok(true),
            value => Err(Error::NonFinite { row: rows.start + i, column, value }),
        })
    };
    job.reduce(0..data.nrows(), (1 << 18) / data.ncols().max(1) + 1, &check, &|a, b| a | b)
}

/// Refuses `count` matrices of p x p that would pass 4 GiB, as those of wide data can.
pub(crate) fn check_square_size(count: usize, p: usize) -> Result<()> {
    if count.saturating_mul(p).saturating_mul(p) <= 1 << 29 {
        return Ok(());
    }
    Err(Error::Limit(format!(
        "a covariance of {p} columns would pass the limit of 4 GiB; use the components and their \
         variances instead"
    )))
}
