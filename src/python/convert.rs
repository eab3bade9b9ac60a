//! Between Rust values and builtins or NumPy arrays.

use ndarray::{ArcArray2, Array, Array2, Dimension, s};
use numpy::{AllowTypeChange, PyArray1, PyArrayLike, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::limits::{Calibration, DistanceLaw, SeenRows, Tail};
use crate::memory::reserve;
use crate::stored::inconsistent;

pub type Dict<'py> = Bound<'py, PyDict>;

/// A dictionary from `key => value` pairs; `key => [value]` first makes a NumPy array of it.
macro_rules! dict {
    (@value $py:ident, [$array:expr]) => { numpy::IntoPyArray::into_pyarray($array, $py) };
    (@value $py:ident, ($value:expr)) => { $value };
    ($py:ident, { $($key:literal => $value:tt),* $(,)? }) => {{
        let dict = pyo3::types::PyDict::new($py);
        $(dict.set_item($key, dict!(@value $py, $value))?;)*
        dict
    }};
}
pub(crate) use dict;

/// Data that are read in place in either precision.
#[derive(FromPyObject)]
pub enum Table<'py> {
    Double(PyReadonlyArray2<'py, f64>),
    Single(PyReadonlyArray2<'py, f32>),
}

/// Evaluates `$body` with `$view` as the table in its own precision.
macro_rules! with_view {
    ($table:expr, $view:ident => $body:expr) => {
        match &$table {
            Table::Double(array) => {
                let $view = array.as_array();
                $body
            }
            Table::Single(array) => {
                let $view = array.as_array();
                $body
            }
        }
    };
}
pub(crate) use with_view;

/// A copy of an array attribute.
pub fn attribute<D: Dimension + 'static>(
    object: &Bound<'_, PyAny>,
    name: &str,
) -> PyResult<Array<f64, D>> {
    part(&object.getattr(name)?, name)
}

pub fn item<D: Dimension + 'static>(
    dict: &Bound<'_, PyAny>,
    name: &str,
) -> PyResult<Array<f64, D>> {
    part(&dict.get_item(name)?, name)
}

/// A copy of one of a model's arrays.
pub fn part<D: Dimension + 'static>(
    array: &Bound<'_, PyAny>,
    name: &str,
) -> PyResult<Array<f64, D>> {
    let unusable = |_| {
        let dimensions = D::NDIM.unwrap_or(0);
        inconsistent(format!("{name} is not a {dimensions}D array of numbers"))
    };
    copied(array.extract().map_err(unusable)?)
}

/// A copy of what a calibrated model keeps of its good rows.
pub fn reference(table: &Bound<'_, PyAny>) -> PyResult<Option<ArcArray2<f64>>> {
    (!table.is_none()).then(|| Ok(part(table, "its calibration")?.into_shared())).transpose()
}

pub fn owned<D: Dimension + 'static>(array: &Bound<'_, PyAny>) -> PyResult<Array<f64, D>> {
    copied(array.extract()?)
}

fn copied<D: Dimension>(
    array: PyArrayLike<'_, f64, D, AllowTypeChange>,
) -> PyResult<Array<f64, D>> {
    // A model's arrays are laid out twice more for the products.
    reserve(3.0 * array.as_array().len() as f64)?;
    Ok(array.as_array().to_owned())
}

/// Drops the components whose variances a user has cut off.
pub fn keep_first(components: &mut Array2<f64>, count: usize) {
    components.slice_collapse(s![..count.min(components.nrows()), ..]);
}

type StoredLaw = (f64, f64, usize);
/// How a [`Calibration`] lies in a pickle, so part of the stored format.
pub type StoredCalibration = (Option<usize>, Option<StoredLaw>, StoredLaw, f64);

impl From<Calibration> for StoredCalibration {
    fn from(calibration: Calibration) -> Self {
        let store = |law: DistanceLaw| (law.location, law.spread, law.rows);
        let Calibration { fitted_rows, score, orthogonal, floor } = calibration;
        (fitted_rows, score.map(store), store(orthogonal), floor)
    }
}

impl From<StoredCalibration> for Calibration {
    fn from((fitted_rows, score, orthogonal, floor): StoredCalibration) -> Self {
        let load = |(location, spread, rows)| DistanceLaw { location, spread, rows };
        Self { fitted_rows, score: score.map(load), orthogonal: load(orthogonal), floor }
    }
}

/// How a [`Tail`] lies in a pickle.
pub type StoredTail = (f64, bool);

impl From<Tail> for StoredTail {
    fn from(Tail { degrees, is_long }: Tail) -> Self {
        (degrees, is_long)
    }
}

impl From<StoredTail> for Tail {
    fn from((degrees, is_long): StoredTail) -> Self {
        Self { degrees, is_long }
    }
}

/// How [`SeenRows`] lie in a pickle.
pub fn stored_seen(py: Python<'_>, seen: SeenRows) -> (Bound<'_, PyArray1<u64>>, usize) {
    (PyArray1::from_vec(py, seen.fingerprints), seen.total)
}

pub fn seen_rows(stored: &Bound<'_, PyAny>) -> PyResult<SeenRows> {
    Ok(SeenRows::new(vector(&stored.get_item(0)?)?.to_vec(), stored.get_item(1)?.extract()?))
}

/// A copy of an array that is not of floats.
pub fn vector<T: numpy::Element + Clone>(array: &Bound<'_, PyAny>) -> PyResult<ndarray::Array1<T>> {
    Ok(array.extract::<numpy::PyReadonlyArray1<'_, T>>()?.as_array().to_owned())
}

/// An attribute that may be absent or `None`.
pub fn optional<'py, T>(
    object: &Bound<'py, PyAny>,
    name: &str,
    read: impl FnOnce(&Bound<'py, PyAny>) -> PyResult<T>,
) -> PyResult<Option<T>> {
    object.getattr_opt(name)?.filter(|value| !value.is_none()).map(|value| read(&value)).transpose()
}
