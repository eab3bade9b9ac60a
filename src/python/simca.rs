//! The class models.

use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{Matrix, Table};
use super::model::Model;
use super::options::{Count, components};
use super::run::Run;
use crate::fit::simca::RobustSimca;

#[pyfunction]
pub fn fit_simca<'py>(
    data: PyReadonlyArray2<'py, f64>,
    classes: PyReadonlyArray1<'py, usize>,
    groups: Option<PyReadonlyArray1<'py, usize>>,
    n_components: Vec<Option<Count>>,
    standardize: bool,
    limits: (f64, Option<f64>),
    run: Run,
) -> PyResult<Model> {
    let (level, max_outlier_fraction) = limits;
    let counts = Vec::from_iter(n_components.into_iter().map(components));
    let mut simca = RobustSimca::new()
        .components_by_class(counts)
        .standardize(standardize)
        .level(level)
        .max_outlier_fraction(max_outlier_fraction)
        .seed(run.seed);
    let (py, view, classes) = (data.py(), data.as_array(), classes.as_slice()?);
    let groups = groups.as_ref().map(|labels| labels.as_slice()).transpose()?;
    run.fit(py, |control| {
        simca.control = control;
        simca.fit_specimens(view, classes, groups)
    })
}

#[pyfunction]
pub fn simca_p_values<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let rows = data.rows();
    run.array(py, |job| model.simca()?.p_values_in(rows, job))
}

#[pyfunction]
pub fn simca_predict<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    run: Run,
) -> PyResult<Bound<'py, PyArray1<usize>>> {
    let rows = data.rows();
    run.array(py, |job| model.simca()?.predict_in(rows, job))
}

#[pyfunction]
pub fn simca_likelihoods<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let rows = data.rows();
    run.array(py, |job| model.simca()?.log_likelihoods_in(rows, job))
}

#[pyfunction]
pub fn simca_probabilities<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let rows = data.rows();
    run.array(py, |job| model.simca()?.probabilities_in(rows, job))
}
