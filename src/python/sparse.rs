//! The fit with sparse loadings.

use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use super::convert::{Dict, dict, item};
use super::options::{PcaOptions, configured};
use super::pca;
use super::run::Run;
use crate::pca::sparse::Oblique;
use crate::pca::{Nonzero, SparseRobustPca};

pub fn to_state(py: Python<'_>, oblique: Oblique) -> PyResult<Dict<'_>> {
    Ok(dict!(py, {
        "axes" => [oblique.axes],
        "variances" => [oblique.variances],
        "weights" => [oblique.weights],
        "score_covariance" => [oblique.score_covariance],
        "constant_columns" => (oblique.constant_columns),
    }))
}

pub fn from_state(state: &Bound<'_, PyAny>) -> PyResult<Option<Oblique>> {
    if state.is_none() {
        return Ok(None);
    }
    Ok(Some(Oblique {
        axes: item(state, "axes")?,
        variances: item(state, "variances")?,
        weights: item(state, "weights")?,
        score_covariance: item(state, "score_covariance")?,
        constant_columns: state.get_item("constant_columns")?.extract()?,
    }))
}

#[derive(FromPyObject)]
pub enum Counts {
    All(usize),
    Each(Vec<usize>),
}

#[pyfunction]
#[pyo3(signature = (data, *, options, n_nonzero, max_outlier_fraction, run))]
pub fn fit_sparse<'py>(
    data: PyReadonlyArray2<'py, f64>,
    options: PcaOptions,
    n_nonzero: Option<Counts>,
    max_outlier_fraction: Option<f64>,
    run: Run,
) -> PyResult<Dict<'py>> {
    let n_nonzero = match n_nonzero {
        None => Nonzero::Auto,
        Some(Counts::All(count)) => Nonzero::Count(count),
        Some(Counts::Each(counts)) => Nonzero::Each(counts),
    };
    let mut pca = configured!(SparseRobustPca, options)
        .n_nonzero(n_nonzero)
        .max_outlier_fraction(max_outlier_fraction)
        .seed(run.seed);
    let view = data.as_array();
    let model = run.with_control(data.py(), |control| {
        pca.control = control;
        pca.fit(view)
    })?;
    pca::to_state(data.py(), model)
}
