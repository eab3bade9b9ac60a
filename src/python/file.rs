//! Model files. Python has the labels and the parameters as JSON.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::PathBuf;

use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::convert::{Dict, dict};
use super::model::Model;
use crate::error::Error;
use crate::file::{self, SavedFit};

/// The package's `Entry`.
#[derive(FromPyObject)]
pub struct Entry<'py> {
    estimator: String,
    /// The parameters, the columns and the attributes, as a JSON array.
    notes: String,
    model: Option<PyRef<'py, Model>>,
    parts: BTreeMap<String, Vec<Entry<'py>>>,
}

fn unsaveable(error: serde_json::Error) -> Error {
    Error::File(format!("this model cannot be saved: {error}"))
}

impl Entry<'_> {
    fn saved(self) -> PyResult<SavedFit> {
        let (parameters, columns, attributes) =
            serde_json::from_str(&self.notes).map_err(unsaveable)?;
        let model = self.model.map(|model| model.0.clone());
        let part = |(name, all): (String, Vec<Self>)| {
            Ok((name, all.into_iter().map(Self::saved).collect::<PyResult<_>>()?))
        };
        let parts = self.parts.into_iter().map(part).collect::<PyResult<_>>()?;
        Ok(SavedFit { estimator: self.estimator, parameters, columns, model, attributes, parts })
    }
}

fn loaded(py: Python<'_>, fit: SavedFit) -> PyResult<Dict<'_>> {
    let notes = serde_json::to_string(&(fit.parameters, fit.columns, fit.attributes))
        .map_err(unsaveable)?;
    let part = |(name, all): (String, Vec<SavedFit>)| {
        Ok((name, all.into_iter().map(|member| loaded(py, member)).collect::<PyResult<Vec<_>>>()?))
    };
    Ok(dict!(py, {
        "estimator" => (fit.estimator),
        "notes" => (notes),
        "model" => (fit.model.map(Model)),
        "parts" => (fit.parts.into_iter().map(part).collect::<PyResult<BTreeMap<_, _>>>()?),
    }))
}

#[pyfunction]
pub fn file_contents<'py>(py: Python<'py>, entry: Entry<'py>) -> PyResult<Bound<'py, PyBytes>> {
    let fit = entry.saved()?;
    Ok(PyBytes::new(py, &py.detach(|| file::envelope::write(fit))?))
}

#[pyfunction]
pub fn read_file<'py>(py: Python<'py>, contents: &[u8]) -> PyResult<Dict<'py>> {
    loaded(py, py.detach(|| file::from_slice(contents))?)
}

/// The file appears whole or not at all.
#[pyfunction]
pub fn write_file(path: &Bound<'_, PyAny>, contents: &[u8]) -> PyResult<()> {
    let (py, target) = (path.py(), path.extract::<PathBuf>()?);
    let Err(error) = py.detach(|| file::writing::write(&target, contents)) else { return Ok(()) };
    // pyo3's own conversion has no number. On Windows, Python works it out from the last argument.
    let (text, path) = (error.to_string(), path.clone().unbind());
    Err(match error.raw_os_error() {
        Some(code) => {
            let text = text.trim_end_matches(&format!(" (os error {code})")).to_owned();
            PyOSError::new_err((code, text, path, code))
        }
        None => {
            let name = match error.kind() {
                ErrorKind::PermissionDenied => "EACCES",
                ErrorKind::InvalidInput => "EINVAL",
                _ => "EIO",
            };
            PyOSError::new_err((py.import("errno")?.getattr(name)?.unbind(), text, path))
        }
    })
}
