//! The class models.

use ndarray::Array1;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{Dict, Table, dict, vector, with_view};
use super::options::{Count, components};
use super::report::{reports, warnings_of};
use super::run::Run;
use super::state;
use crate::fit::simca::{RobustSimca, SimcaModel};
use crate::stored::FormatVersion;

#[pyfunction]
#[pyo3(signature = (data, classes, groups, *, n_components, standardize, limits, run))]
pub fn fit_simca<'py>(
    data: PyReadonlyArray2<'py, f64>,
    classes: PyReadonlyArray1<'py, usize>,
    groups: Option<PyReadonlyArray1<'py, usize>>,
    n_components: Vec<Option<Count>>,
    standardize: bool,
    limits: (f64, Option<f64>),
    run: Run,
) -> PyResult<Dict<'py>> {
    let (level, max_outlier_fraction) = limits;
    let counts = Vec::from_iter(n_components.into_iter().map(components));
    let mut simca = RobustSimca::new()
        .components_by_class(counts)
        .standardize(standardize)
        .level(level)
        .max_outlier_fraction(max_outlier_fraction)
        .seed(run.seed);
    let (py, view, classes) = (data.py(), data.as_array(), classes.as_slice()?);
    let groups = groups.as_ref().map(|own| own.as_slice()).transpose()?;
    let model = run.with_control(py, |control| {
        simca.control = control;
        simca.fit_specimens(view, classes, groups)
    })?;
    to_state(py, model)
}

pub fn to_state(py: Python<'_>, model: SimcaModel) -> PyResult<Dict<'_>> {
    let classes = model.classes.into_iter().map(|own| state::to_state(py, own));
    let better = model.better_classes.iter().map(|own| own.map_or(-1, |class| class as i64));
    Ok(dict!(py, {
        "estimators_" => (classes.collect::<PyResult<Vec<_>>>()?),
        "support_" => [model.support],
        "_better_classes" => [Vec::from_iter(better)],
        "_left_out_classes" => [model.left_out_classes],
        "_level" => (model.level),
        "_temperature" => (model.temperature),
        "warnings" => (reports(&model.warnings)),
    }))
}

/// Without what it knows of the fitted rows.
pub fn from_state(estimator: &Bound<'_, PyAny>) -> PyResult<SimcaModel> {
    let classes: Vec<Bound<'_, PyAny>> = estimator.getattr("estimators_")?.extract()?;
    let model = SimcaModel {
        format: FormatVersion,
        classes: classes.iter().map(state::with_limits).collect::<PyResult<_>>()?,
        level: estimator.getattr("_level")?.extract()?,
        support: Array1::from(Vec::new()),
        better_classes: Vec::new(),
        left_out_classes: Vec::new(),
        warnings: Vec::new(),
        temperature: estimator.getattr("_temperature")?.extract()?,
    };
    model.check()?;
    Ok(model)
}

pub fn whole(estimator: &Bound<'_, PyAny>) -> PyResult<SimcaModel> {
    let classes: Vec<Bound<'_, PyAny>> = estimator.getattr("estimators_")?.extract()?;
    let better: Array1<i64> = vector(&estimator.getattr("_better_classes")?)?;
    Ok(SimcaModel {
        classes: classes.iter().map(state::whole).collect::<PyResult<_>>()?,
        support: vector(&estimator.getattr("support_")?)?,
        better_classes: better.iter().map(|&own| own.try_into().ok()).collect(),
        left_out_classes: vector(&estimator.getattr("_left_out_classes")?)?.to_vec(),
        warnings: warnings_of(estimator)?,
        ..from_state(estimator)?
    })
}

#[pyfunction]
pub fn simca_p_values<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    run: Run,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    Ok(with_view!(data, view => run.with_job(py, |job| model.p_values_in(view, job)))?
        .into_pyarray(py))
}

#[pyfunction]
pub fn simca_predict<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    run: Run,
) -> PyResult<Bound<'py, PyArray1<usize>>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    Ok(with_view!(data, view => run.with_job(py, |job| model.predict_in(view, job)))?
        .into_pyarray(py))
}

#[pyfunction]
pub fn simca_likelihoods<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    run: Run,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    Ok(with_view!(data, view => run.with_job(py, |job| model.log_likelihoods_in(view, job)))?
        .into_pyarray(py))
}

#[pyfunction]
pub fn simca_probabilities<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    run: Run,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    Ok(with_view!(data, view => run.with_job(py, |job| model.probabilities_in(view, job)))?
        .into_pyarray(py))
}
