//! The calibration.

use ndarray::{Array, Array1, Dimension};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{Dict, Table, attribute, dict, optional, with_view};
use super::options::{PcaOptions, components};
use super::report::{reports, warnings_of};
use super::run::Run;
use super::state;
use crate::fit::pls::{PlsModel, RobustPls, Validation};
use crate::stored::FormatVersion;

type Matrix<'py> = Bound<'py, PyArray2<f64>>;

#[pyfunction]
#[pyo3(signature = (data, responses, groups, *, options, max_outlier_fraction, subgroups, run))]
pub fn fit_pls<'py>(
    data: Table<'py>,
    responses: PyReadonlyArray2<'py, f64>,
    groups: Option<PyReadonlyArray1<'py, usize>>,
    options: PcaOptions,
    max_outlier_fraction: Option<f64>,
    subgroups: &str,
    run: Run,
) -> PyResult<Dict<'py>> {
    let pls = RobustPls::new()
        .n_components(components(options.n_components))
        .subgroups(subgroups.parse()?)
        .standardize(options.standardize);
    let mut pls = pls.max_outlier_fraction(max_outlier_fraction).seed(run.seed);
    let (py, values) = (responses.py(), responses.as_array());
    let groups = groups.as_ref().map(|own| own.as_slice()).transpose()?;
    let model = with_view!(data, view => run.with_control(py, |control| {
        pls.control = control;
        pls.fit_values(view, values, groups)
    }))?;
    to_state(py, model)
}

pub fn to_state(py: Python<'_>, model: PlsModel) -> PyResult<Dict<'_>> {
    Ok(dict!(py, {
        "n_components_" => (model.n_components()),
        "coef_" => [model.coefficients()],
        "intercept_" => [model.intercept()],
        "support_" => [model.support()],
        "center_" => [model.center],
        "y_center_" => [model.response_center],
        "x_weights_" => [model.x_weights],
        "x_loadings_" => [model.x_loadings],
        "x_rotations_" => [model.x_rotations],
        "y_loadings_" => [model.y_loadings],
        "weights_" => [model.weights],
        "vip_" => [model.vip],
        "_score_lengths" => [model.score_lengths],
        "_total_weight" => (model.total_weight),
        "_rmsecv" => [model.rmsecv],
        "_residuals" => [model.residuals],
        "_noise_trends" => (model.noise_trends.map(|own| own.into_pyarray(py))),
        "_curvature" => (model.curvature.map(|own| own.into_pyarray(py))),
        "_response_scale" => (model.response_scale.map(|own| own.into_pyarray(py))),
        "_x_shares" => (model.x_shares.map(|own| own.into_pyarray(py))),
        "_y_shares" => (model.y_shares.map(|own| own.into_pyarray(py))),
        "_range_state" => (state::to_state(py, model.range)?),
        "warnings" => (reports(&model.warnings)),
    }))
}

/// One that a fit of format 1 lacks.
fn later_attribute<D: Dimension + 'static>(
    estimator: &Bound<'_, PyAny>,
    name: &str,
) -> PyResult<Option<Array<f64, D>>> {
    optional(estimator, name, |_| attribute(estimator, name))
}

/// Without the rows' weights, which may be many.
pub fn from_state(estimator: &Bound<'_, PyAny>) -> PyResult<PlsModel> {
    let model = PlsModel {
        format: FormatVersion,
        center: attribute(estimator, "center_")?,
        response_center: attribute(estimator, "y_center_")?,
        x_weights: attribute(estimator, "x_weights_")?,
        x_loadings: attribute(estimator, "x_loadings_")?,
        x_rotations: attribute(estimator, "x_rotations_")?,
        y_loadings: attribute(estimator, "y_loadings_")?,
        score_lengths: attribute(estimator, "_score_lengths")?,
        total_weight: estimator.getattr("_total_weight")?.extract()?,
        weights: Array1::zeros(0),
        vip: attribute(estimator, "vip_")?,
        rmsecv: attribute(estimator, "_rmsecv")?,
        residuals: attribute(estimator, "_residuals")?,
        range: state::from_state(&estimator.getattr("_range")?)?,
        warnings: Vec::new(),
        noise_trends: later_attribute(estimator, "_noise_trends")?,
        curvature: later_attribute(estimator, "_curvature")?,
        response_scale: later_attribute(estimator, "_response_scale")?,
        x_shares: later_attribute(estimator, "_x_shares")?,
        y_shares: later_attribute(estimator, "_y_shares")?,
    };
    model.check()?;
    Ok(model)
}

pub fn whole(estimator: &Bound<'_, PyAny>) -> PyResult<PlsModel> {
    Ok(PlsModel {
        weights: attribute(estimator, "weights_")?,
        range: state::whole(&estimator.getattr("_range")?)?,
        warnings: warnings_of(estimator)?,
        ..from_state(estimator)?
    })
}

#[pyfunction]
pub fn pls_transform<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    let scores = with_view!(data, view => {
        run.with_job_unless(model.range.is_brief(view.nrows()), py, |job| model.transform_in(view, job))
    })?;
    Ok(scores.into_pyarray(py))
}

#[pyfunction]
pub fn pls_predict<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    let found = with_view!(data, view => {
        run.with_job_unless(model.range.is_brief(view.nrows()), py, |job| model.predictions(view, job))
    })?;
    Ok(found.values.into_pyarray(py))
}

/// The lower ends, and the upper ones.
#[pyfunction]
pub fn pls_interval<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    level: f64,
    run: Run,
) -> PyResult<(Matrix<'py>, Matrix<'py>)> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    let (low, high) = with_view!(data, view => run.with_job(py, |job| model.predict_interval_in(view, level, job)))?;
    Ok((low.into_pyarray(py), high.into_pyarray(py)))
}

/// The predictions, the residuals over their limits, and each row's place in `REGRESSION_KINDS`.
#[pyfunction]
pub fn pls_residuals<'py>(
    estimator: &Bound<'py, PyAny>,
    data: PyReadonlyArray2<'py, f64>,
    responses: PyReadonlyArray2<'py, f64>,
    level: f64,
    run: Run,
) -> PyResult<(Matrix<'py>, Matrix<'py>, Bound<'py, PyArray1<u8>>)> {
    let (py, model, (rows, values)) =
        (estimator.py(), from_state(estimator)?, (data.as_array(), responses.as_array()));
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
    estimator: &Bound<'py, PyAny>,
    data: PyReadonlyArray2<'py, f64>,
    responses: PyReadonlyArray2<'py, f64>,
    level: f64,
    run: Run,
) -> PyResult<Vec<[f64; 8]>> {
    let (model, rows, values) = (from_state(estimator)?, data.as_array(), responses.as_array());
    let found = run.with_job(estimator.py(), |job| model.validate_in(rows, values, level, job))?;
    let figures = |own: Validation| {
        [own.rows as f64, own.rmsep, own.bias, own.sep, own.slope, own.r2, own.rpd, own.coverage]
    };
    Ok(found.into_iter().map(figures).collect())
}

#[pyfunction]
pub fn pls_y_weights<'py>(estimator: &Bound<'py, PyAny>) -> PyResult<Matrix<'py>> {
    Ok(from_state(estimator)?.y_weights()?.into_pyarray(estimator.py()))
}

/// Given the rows' own `scores`, those of what the earlier components leave of their responses.
#[pyfunction]
pub fn pls_y_scores<'py>(
    estimator: &Bound<'py, PyAny>,
    responses: PyReadonlyArray2<'py, f64>,
    scores: Option<PyReadonlyArray2<'py, f64>>,
) -> PyResult<Matrix<'py>> {
    let (model, values) = (from_state(estimator)?, responses.as_array());
    let found = match scores {
        Some(scores) => model.y_scores(scores.as_array(), values),
        None => model.transform_responses(values),
    };
    Ok(found?.into_pyarray(estimator.py()))
}

#[pyfunction]
pub fn pls_inverse_transform<'py>(
    estimator: &Bound<'py, PyAny>,
    scores: PyReadonlyArray2<'py, f64>,
    of_responses: bool,
) -> PyResult<Matrix<'py>> {
    let (model, scores) = (from_state(estimator)?, scores.as_array());
    let found = match of_responses {
        true => model.inverse_transform_responses(scores),
        false => model.inverse_transform(scores),
    };
    Ok(found?.into_pyarray(estimator.py()))
}
