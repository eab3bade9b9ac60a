//! The three PCA fits and their model.

use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{
    Count, Dict, StoredCalibration, Table, attribute, components, diagnostics_pair, dict, owned,
    warning_list, with_view,
};
use super::run::Run;
use crate::diagnostics::{imb_cutoff, iml_cutoff};
use crate::format::FormatVersion;
use crate::pca::{Center, PcaModel, ProjectionPursuitPca, RobustPca, ScatterPca};

pub fn to_state(py: Python<'_>, model: PcaModel) -> PyResult<Dict<'_>> {
    let state = dict!(py, {
        "n_components_" => (model.n_components()),
        "components_" => [model.components],
        "center_" => [model.center],
        "feature_scale_" => [model.feature_scale],
        "explained_variance_" => [model.explained_variance],
        "explained_variance_ratio_" => [model.explained_variance_ratio],
        "_whitened" => (model.whiten),
        "_calibration" => (StoredCalibration::from(model.calibration)),
        "warnings" => (warning_list(&model.warnings)),
    });
    if let Some(support) = model.support {
        state.set_item("support_", support.into_pyarray(py))?;
    }
    Ok(state)
}

fn from_state(estimator: &Bound<'_, PyAny>) -> PyResult<PcaModel> {
    Ok(PcaModel {
        format: FormatVersion,
        center: attribute(estimator, "center_")?,
        feature_scale: attribute(estimator, "feature_scale_")?,
        components: attribute(estimator, "components_")?,
        explained_variance: attribute(estimator, "explained_variance_")?,
        explained_variance_ratio: attribute(estimator, "explained_variance_ratio_")?,
        whiten: estimator.getattr("_whitened")?.extract()?,
        calibration: estimator.getattr("_calibration")?.extract::<StoredCalibration>()?.into(),
        support: None,
        scatter: None,
        warnings: Vec::new(),
    })
}

/// The parameters that all three fits have: components, standardize, whiten.
pub type Shared = (Option<Count>, bool, bool);

#[pyfunction]
pub fn fit_pursuit<'py>(
    data: PyReadonlyArray2<'py, f64>,
    shared: Shared,
    scale: &str,
    search: &str,
    center: &Bound<'py, PyAny>,
    max_candidates: Option<usize>,
    run: Run,
) -> PyResult<Dict<'py>> {
    let center = match center.extract::<Option<String>>() {
        Ok(None) => Center::Origin,
        Ok(Some(name)) => name.parse()?,
        Err(_) => Center::Given(owned(center)?),
    };
    let mut pca = ProjectionPursuitPca::new()
        .n_components(components(shared.0))
        .standardize(shared.1)
        .whiten(shared.2)
        .scale(scale.parse()?)
        .search(search.parse()?)
        .center(center)
        .max_candidates(max_candidates)
        .seed(run.seed);
    let view = data.as_array();
    let model = run.with_control(data.py(), |control| {
        pca.control = control;
        pca.fit(view)
    })?;
    to_state(data.py(), model)
}

pub fn robust(shared: Shared, max_outlier_fraction: Option<f64>, seed: u64) -> RobustPca {
    RobustPca::new()
        .n_components(components(shared.0))
        .standardize(shared.1)
        .whiten(shared.2)
        .max_outlier_fraction(max_outlier_fraction)
        .seed(seed)
}

#[pyfunction]
pub fn fit_robust<'py>(
    py: Python<'py>,
    data: Table<'py>,
    shared: Shared,
    max_outlier_fraction: Option<f64>,
    leave_room: bool,
    run: Run,
) -> PyResult<Dict<'py>> {
    let mut pca = robust(shared, max_outlier_fraction, run.seed);
    pca.leave_room = leave_room;
    let model = with_view!(data, view => run.with_control(py, |control| {
        pca.control = control;
        pca.fit_values(view)
    }))?;
    to_state(py, model)
}

/// `location` and `covariance` are those of `data / scales`.
#[pyfunction]
pub fn fit_scatter_pca<'py>(
    data: PyReadonlyArray2<'py, f64>,
    shared: Shared,
    scales: PyReadonlyArray1<'py, f64>,
    location: PyReadonlyArray1<'py, f64>,
    covariance: PyReadonlyArray2<'py, f64>,
    weights: Option<PyReadonlyArray1<'py, f64>>,
    run: Run,
) -> PyResult<Dict<'py>> {
    let pca = ScatterPca::new().n_components(components(shared.0)).whiten(shared.2);
    let (view, scales) = (data.as_array(), scales.as_array().to_owned());
    let given = (location.as_array(), covariance.as_array());
    let weights = weights.map(|weights| weights.as_array().to_vec());
    let model =
        run.with_job(data.py(), |job| pca.decompose(view, scales, given, weights.as_deref(), job))?;
    to_state(data.py(), model)
}

#[pyfunction]
pub fn transform<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    run: Run,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    Ok(with_view!(data, view => run.with_job_unless(model.is_brief(view.nrows()), py, |job| model.transform_in(view, job)))?
        .into_pyarray(py))
}

#[pyfunction]
pub fn inverse_transform<'py>(
    estimator: &Bound<'py, PyAny>,
    scores: PyReadonlyArray2<'py, f64>,
    run: Run,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, model, view) = (estimator.py(), from_state(estimator)?, scores.as_array());
    Ok(run.with_job(py, |job| model.inverse_transform_in(view, job))?.into_pyarray(py))
}

#[pyfunction]
pub fn diagnose<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    level: f64,
    run: Run,
) -> PyResult<(Bound<'py, PyArray2<f64>>, [f64; 4])> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    let found = with_view!(data, view => run.with_job_unless(model.is_brief(view.nrows()), py, |job| model.diagnose_in(view, level, job)))?;
    Ok(diagnostics_pair(py, found))
}

#[pyfunction]
pub fn influence_cutoffs(dimension: usize, level: f64) -> PyResult<(f64, f64)> {
    Ok((iml_cutoff(dimension, level)?, imb_cutoff(dimension, level)?))
}
