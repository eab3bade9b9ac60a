//! The fit with missing and bad cells, and what a model of the cells says about rows.

use numpy::{IntoPyArray, PyArray2};
use pyo3::prelude::*;

use super::convert::{Dict, Table, with_view};
use super::options::{PcaOptions, configured};
use super::run::Run;
use super::state::{from_state, to_state};
use crate::fit::{CellwisePca, DetectionLimit};
use crate::select::majority::Subgroups;

#[pyfunction]
#[pyo3(signature = (data, *, options, subgroups, detection_limit, bad_cells, run))]
pub fn fit_cellwise<'py>(
    py: Python<'py>,
    data: Table<'py>,
    options: PcaOptions,
    subgroups: Subgroups,
    detection_limit: DetectionLimit,
    bad_cells: &str,
    run: Run,
) -> PyResult<Dict<'py>> {
    let mut pca = configured!(CellwisePca, options)
        .subgroups(subgroups)
        .detection_limit(detection_limit)
        .bad_cells(bad_cells.parse()?)
        .seed(run.seed);
    let model = with_view!(data, view => run.with_control(py, |control| {
        pca.control = control;
        pca.fit_values(view)
    }))?;
    to_state(py, model)
}

#[pyfunction]
pub fn impute<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    outliers: bool,
    run: Run,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    let rows = with_view!(data, view => {
        let brief = model.is_brief(view.nrows());
        run.with_job_unless(brief, py, |job| model.impute_in(view, outliers, job))
    })?;
    Ok(rows.into_pyarray(py))
}

#[pyfunction]
pub fn cell_residuals<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    run: Run,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    let residuals = with_view!(data, view => {
        let brief = model.is_brief(view.nrows());
        run.with_job_unless(brief, py, |job| model.cell_residuals_in(view, job))
    })?;
    Ok(residuals.into_pyarray(py))
}

#[pyfunction]
pub fn least_squares_scores<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    run: Run,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    let scores =
        with_view!(data, view => run.with_job(py, |job| model.least_squares_scores_in(view, job)))?;
    Ok(scores.into_pyarray(py))
}
