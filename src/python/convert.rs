//! Between Rust values and builtins or NumPy arrays.

use ndarray::{Array, Dimension};
use numpy::{AllowTypeChange, PyArray1, PyArray2, PyArrayLike, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyType};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::memory::reserve;
use crate::store::inconsistent;
use crate::table::Rows;

pub type Dict<'py> = Bound<'py, PyDict>;
/// How `pickle` makes an object again.
pub type Reduced<'py> = (Bound<'py, PyType>, (Bound<'py, PyBytes>,));
pub type Vector<'py> = Bound<'py, PyArray1<f64>>;
pub type Matrix<'py> = Bound<'py, PyArray2<f64>>;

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

impl Table<'_> {
    pub fn rows(&self) -> Rows<'_> {
        match self {
            Self::Double(array) => array.as_array().into(),
            Self::Single(array) => array.as_array().into(),
        }
    }
}

type Numbers<'py, D> = PyArrayLike<'py, f64, D, AllowTypeChange>;

fn numbers<'py, D: Dimension + 'static>(
    array: &Bound<'py, PyAny>,
    name: &str,
) -> Result<Numbers<'py, D>> {
    let dimensions = D::NDIM.unwrap_or(0);
    array
        .extract()
        .map_err(|_| inconsistent(format!("{name} is not a {dimensions}D array of numbers")))
}

/// A copy of the array with this `name`.
pub fn copied<D: Dimension + 'static>(
    array: &Bound<'_, PyAny>,
    name: &str,
) -> Result<Array<f64, D>> {
    let array = numbers::<D>(array, name)?;
    reserve(array.as_array().len() as f64)?;
    Ok(array.as_array().to_owned())
}

/// A copy of the entry with this `name`, if there is one and it differs from the `known` array.
pub fn changed<D: Dimension + 'static>(
    entries: &Dict<'_>,
    name: &str,
    known: &Array<f64, D>,
) -> PyResult<Option<Array<f64, D>>> {
    let given = entries.get_item(name)?.map(|array| numbers::<D>(&array, name)).transpose()?;
    Ok(given.filter(|given| given.as_array() != known).map(|given| given.as_array().to_owned()))
}

/// A small `value` as dictionaries and lists.
pub fn builtins<'py>(py: Python<'py>, value: &impl Serialize) -> PyResult<Bound<'py, PyAny>> {
    py.import("json")?.call_method1("loads", (serde_json::to_string(value).map_err(inconsistent)?,))
}

/// A pickle holds a document as MessagePack, which unlike JSON has every float.
pub fn packed<'py>(
    py: Python<'py>,
    value: &(impl Serialize + Sync),
) -> PyResult<Bound<'py, PyBytes>> {
    let document = py.detach(|| rmp_serde::to_vec_named(value));
    Ok(PyBytes::new(py, &document.map_err(|error| Error::Internal(error.to_string()))?))
}

pub fn unpacked<T: DeserializeOwned>(document: &[u8]) -> Result<T> {
    rmp_serde::from_slice(document)
        .map_err(|error| Error::File(format!("cannot read this pickle: {error}")))
}
