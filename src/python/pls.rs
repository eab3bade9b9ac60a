//! The calibration.

use ndarray::{Axis, stack};
use numpy::{IntoPyArray, PyArray1, PyArray3, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{Matrix, Table};
use super::model::Model;
use super::options::{RobustOptions, components};
use super::run::Run;
use crate::fit::pls::{RobustPls, Validation};
use crate::table::with_view;

#[pyfunction]
pub fn fit_pls(
    data: Table<'_>,
    responses: PyReadonlyArray2<'_, f64>,
    groups: Option<PyReadonlyArray1<'_, usize>>,
    weights: Option<PyReadonlyArray1<'_, f64>>,
    options: RobustOptions,
    run: Run,
) -> PyResult<Model> {
    let mut pls = RobustPls::new()
        .n_components(components(options.pca.n_components))
        .standardize(options.pca.standardize)
        .subgroups(options.subgroups)
        .max_outlier_fraction(options.max_outlier_fraction)
        .seed(run.seed);
    let (rows, values) = (data.rows(), responses.as_array());
    let groups = groups.as_ref().map(|groups| groups.as_slice()).transpose()?;
    let weights = weights.as_ref().map(|weights| weights.as_slice()).transpose()?;
    run.fit(responses.py(), |control| {
        pls.control = control;
        with_view!(rows, view => pls.fit_values(view, values, groups, weights))
    })
}

#[pyfunction]
pub fn pls_transform<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let (pls, rows) = (model.pls()?, data.rows());
    run.for_rows(&pls.range, rows).array(py, |job| pls.transform_in(rows, job))
}

#[pyfunction]
pub fn pls_predict<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let (pls, rows) = (model.pls()?, data.rows());
    run.for_rows(&pls.range, rows).array(py, |job| Ok(pls.predictions(rows, job)?.values))
}

/// Rows by the two ends by responses.
#[pyfunction]
pub fn pls_interval<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    level: f64,
    run: Run,
) -> PyResult<Bound<'py, PyArray3<f64>>> {
    let rows = data.rows();
    run.array(py, |job| {
        let (low, high) = model.pls()?.predict_interval_in(rows, level, job)?;
        Ok(stack![Axis(1), low, high])
    })
}

/// The predictions, the residuals over their limits, and each row's place in `REGRESSION_KINDS`.
#[pyfunction]
pub fn pls_residuals<'py>(
    model: &Model,
    data: PyReadonlyArray2<'py, f64>,
    responses: PyReadonlyArray2<'py, f64>,
    level: f64,
    run: Run,
) -> PyResult<(Matrix<'py>, Matrix<'py>, Bound<'py, PyArray1<u8>>)> {
    let (py, model, (rows, values)) =
        (data.py(), model.pls()?, (data.as_array().into(), responses.as_array()));
    let found = run.with_job(py, |job| model.diagnose_with_in(rows, values, level, job))?;
    let kinds = Vec::from_iter(found.kinds().into_iter().map(|kind| kind as u8));
    Ok((
        found.predictions.into_pyarray(py),
        found.residual_ratios.into_pyarray(py),
        kinds.into_pyarray(py),
    ))
}

/// For each response: its rows, RMSEP, bias, SEP, slope, R2, RPD and coverage.
#[pyfunction]
pub fn pls_validate<'py>(
    model: &Model,
    data: PyReadonlyArray2<'py, f64>,
    responses: PyReadonlyArray2<'py, f64>,
    level: f64,
    run: Run,
) -> PyResult<Vec<[f64; 8]>> {
    let (model, rows, values) = (model.pls()?, data.as_array().into(), responses.as_array());
    let found = run.with_job(data.py(), |job| model.validate_in(rows, values, level, job))?;
    let figures = |found: Validation| {
        [
            found.rows as f64,
            found.rmsep,
            found.bias,
            found.sep,
            found.slope,
            found.r2,
            found.rpd,
            found.coverage,
        ]
    };
    Ok(found.into_iter().map(figures).collect())
}

/// Given the rows' own `scores`, those of what the earlier components leave of their responses.
#[pyfunction]
pub fn pls_y_scores<'py>(
    model: &Model,
    responses: PyReadonlyArray2<'py, f64>,
    scores: Option<PyReadonlyArray2<'py, f64>>,
) -> PyResult<Matrix<'py>> {
    let (model, values) = (model.pls()?, responses.as_array());
    let found = match scores {
        Some(scores) => model.y_scores(scores.as_array(), values),
        None => model.transform_responses(values),
    };
    Ok(found?.into_pyarray(responses.py()))
}

#[pyfunction]
pub fn pls_inverse_transform<'py>(
    model: &Model,
    scores: PyReadonlyArray2<'py, f64>,
    of_responses: bool,
) -> PyResult<Matrix<'py>> {
    let (py, model, scores) = (scores.py(), model.pls()?, scores.as_array());
    let found = match of_responses {
        true => model.inverse_transform_responses(scores),
        false => model.inverse_transform(scores),
    };
    Ok(found?.into_pyarray(py))
}
