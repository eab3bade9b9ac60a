//! The pursuit, robust and scatter fits, and the model that all PCA fits share.

use ndarray::{Axis, stack};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{Dict, Table, owned, with_view};
use super::options::{PcaOptions, configured, nan_policy};
use super::run::Run;
use super::state::{from_state, to_state};
use crate::diagnostics::{Diagnostics, imb_cutoff, iml_cutoff};
use crate::fit::{Center, DetectionLimit, ProjectionPursuitPca, RobustPca, ScatterPca};
use crate::select::majority::Subgroups;

#[pyfunction]
#[pyo3(signature = (data, *, options, scale, search, center, max_candidates, run))]
pub fn fit_pursuit<'py>(
    data: PyReadonlyArray2<'py, f64>,
    options: PcaOptions,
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
    let mut pca = configured!(ProjectionPursuitPca, options)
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

/// The package's `RobustOptions`.
#[derive(FromPyObject)]
pub struct RobustOptions {
    pca: PcaOptions,
    max_outlier_fraction: Option<f64>,
    leave_room: bool,
    imputes: bool,
    subgroups: Subgroups,
    detection_limit: DetectionLimit,
}

impl RobustOptions {
    pub fn builder(self, seed: u64) -> RobustPca {
        let mut pca = configured!(RobustPca, self.pca).subgroups(self.subgroups);
        pca.leave_room = self.leave_room;
        pca.max_outlier_fraction(self.max_outlier_fraction)
            .nan_policy(nan_policy(self.imputes))
            .detection_limit(self.detection_limit)
            .seed(seed)
    }
}

#[pyfunction]
#[pyo3(signature = (data, *, options, run))]
pub fn fit_robust<'py>(
    py: Python<'py>,
    data: Table<'py>,
    options: RobustOptions,
    run: Run,
) -> PyResult<Dict<'py>> {
    let mut pca = options.builder(run.seed);
    let model = with_view!(data, view => run.with_control(py, |control| {
        pca.control = control;
        pca.fit_values(view)
    }))?;
    to_state(py, model)
}

#[pyfunction]
#[pyo3(signature = (data, *, options, fit_scatter, run))]
pub fn fit_scatter_pca<'py>(
    data: PyReadonlyArray2<'py, f64>,
    options: PcaOptions,
    fit_scatter: &Bound<'py, PyAny>,
    run: Run,
) -> PyResult<Dict<'py>> {
    let (mut pca, view) = (configured!(ScatterPca, options), data.as_array());
    let model = run.with_scatter(fit_scatter, |control, scatter| {
        pca.control = control;
        pca.fit_with(view, |rows| scatter(rows, None))
    })?;
    to_state(data.py(), model)
}

#[pyfunction]
pub fn covariance<'py>(estimator: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    Ok(py.detach(|| model.covariance())?.into_pyarray(py))
}

#[pyfunction]
pub fn log_likelihoods<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    run: Run,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    let found = with_view!(data, view => run.with_job(py, |job| model.log_likelihoods(view, job)))?;
    Ok(found.into_pyarray(py))
}

#[pyfunction]
pub fn transform<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    run: Run,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    let scores = with_view!(data, view => {
        run.with_job_unless(model.is_brief(view.nrows()), py, |job| model.transform_in(view, job))
    })?;
    Ok(scores.into_pyarray(py))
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

/// Rows by the four measures.
#[pyfunction]
pub fn measures<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    level: f64,
    run: Run,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    let found = with_view!(data, view => {
        let brief = model.is_brief(view.nrows());
        run.with_job_unless(brief, py, |job| model.diagnose_in(view, level, job))
    })?;
    let Diagnostics { score_distance, orthogonal_distance, iml, imb, .. } = found;
    Ok(stack![Axis(1), score_distance, orthogonal_distance, iml, imb].into_pyarray(py))
}

#[pyfunction]
pub fn influence_cutoffs(py: Python<'_>, dimension: usize, level: f64) -> PyResult<(f64, f64)> {
    py.detach(|| Ok((iml_cutoff(dimension, level)?, imb_cutoff(dimension, level)?)))
}
