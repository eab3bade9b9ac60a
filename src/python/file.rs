//! Model files. Python has the labels and the parameters as JSON, and its fits as attributes.

use std::collections::BTreeMap;
use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::convert::{Dict, dict};
use super::{cpc, pls, scatter, simca, state};
use crate::error::Error;
use crate::file::{self, Model, SavedFit};

/// The package's `Entry`.
#[derive(FromPyObject)]
pub struct Entry<'py> {
    estimator: String,
    /// The parameters, the columns and the attributes, as a JSON array.
    notes: String,
    /// Which model it has, if any, and the estimator to read it from.
    model: Option<(String, Bound<'py, PyAny>)>,
    parts: BTreeMap<String, Vec<Entry<'py>>>,
}

fn model_of(kind: &str, estimator: &Bound<'_, PyAny>) -> PyResult<Model> {
    Ok(match kind {
        "pca" => Model::Pca(state::whole(estimator)?),
        "scatter" => Model::Scatter(scatter::whole(estimator)?),
        "common" => Model::Common(cpc::whole(estimator)?),
        "pls" => Model::Pls(pls::whole(estimator)?),
        _ => Model::Simca(simca::whole(estimator)?),
    })
}

fn state_of(py: Python<'_>, model: Model) -> PyResult<(&'static str, Dict<'_>)> {
    Ok(match model {
        Model::Pca(own) => ("pca", state::to_state(py, own)?),
        Model::Scatter(own) => ("scatter", scatter::to_state(py, own)?),
        Model::Common(own) => ("common", cpc::to_state(py, own)?),
        Model::Pls(own) => ("pls", pls::to_state(py, own)?),
        Model::Simca(own) => ("simca", simca::to_state(py, own)?),
    })
}

fn unsaveable(error: serde_json::Error) -> Error {
    Error::File(format!("this model cannot be saved: {error}"))
}

impl Entry<'_> {
    fn saved(self) -> PyResult<SavedFit> {
        let (parameters, columns, attributes) =
            serde_json::from_str(&self.notes).map_err(unsaveable)?;
        let model = self.model.map(|(kind, estimator)| model_of(&kind, &estimator)).transpose()?;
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
        Ok((name, all.into_iter().map(|own| loaded(py, own)).collect::<PyResult<Vec<_>>>()?))
    };
    Ok(dict!(py, {
        "estimator" => (fit.estimator),
        "notes" => (notes),
        "model" => (fit.model.map(|own| state_of(py, own)).transpose()?),
        "parts" => (fit.parts.into_iter().map(part).collect::<PyResult<BTreeMap<_, _>>>()?),
    }))
}

/// The attributes that the estimator's model alone gives back.
#[pyfunction]
pub fn model_state<'py>(kind: &str, estimator: &Bound<'py, PyAny>) -> PyResult<Dict<'py>> {
    Ok(state_of(estimator.py(), model_of(kind, estimator)?)?.1)
}

#[pyfunction]
pub fn file_contents<'py>(py: Python<'py>, entry: Entry<'py>) -> PyResult<Bound<'py, PyBytes>> {
    let fit = entry.saved()?;
    Ok(PyBytes::new(py, &py.detach(|| file::envelope::write(&fit))?))
}

#[pyfunction]
pub fn read_file<'py>(py: Python<'py>, contents: &[u8]) -> PyResult<Dict<'py>> {
    loaded(py, py.detach(|| file::from_slice(contents))?)
}

/// The file appears whole or not at all.
#[pyfunction]
pub fn replace_file(py: Python<'_>, path: PathBuf, contents: &[u8]) -> PyResult<()> {
    Ok(py.detach(|| file::replace(&path, contents))?)
}
