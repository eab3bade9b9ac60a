//! The pursuit, robust and scatter fits, and the model that all PCA fits share.

use ndarray::{Axis, stack};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{
    Dict, StoredCalibration, StoredTail, Table, attribute, dict, keep_first, owned, stored_seen,
    with_view,
};
use super::options::{PcaOptions, configured};
use super::report::reports;
use super::run::Run;
use super::{cells, sparse};
use crate::diagnostics::{Diagnostics, imb_cutoff, iml_cutoff};
use crate::pca::{Center, NanPolicy, PcaModel, ProjectionPursuitPca, RobustPca, ScatterPca};
use crate::stored::FormatVersion;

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
        "_constant_columns" => (model.constant_columns),
        "_tail" => (model.tail.map(StoredTail::from)),
        "_seen" => (model.seen.map(|seen| stored_seen(py, seen))),
        "warnings" => (reports(&model.warnings)),
    });
    if let Some(support) = model.support {
        state.set_item("n_support_", support.iter().filter(|&&used| used).count())?;
        state.set_item("support_", support.into_pyarray(py))?;
    }
    state.set_item("_oblique", model.oblique.map(|own| sparse::to_state(py, own)).transpose()?)?;
    state.set_item("_cells", model.cells.map(|own| cells::to_state(py, own)).transpose()?)?;
    Ok(state)
}

/// Without the calibration, which may be large.
pub fn from_state(estimator: &Bound<'_, PyAny>) -> PyResult<PcaModel> {
    let mut model = PcaModel {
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
        reference: None,
        constant_columns: estimator.getattr("_constant_columns")?.extract()?,
        // Python asks for p-values and calibrates apart from the model.
        tail: None,
        seen: None,
        oblique: sparse::from_state(&estimator.getattr("_oblique")?)?,
        cells: cells::from_state(&estimator.getattr("_cells")?)?,
    };
    keep_first(&mut model.components, model.explained_variance.len());
    model.check()?;
    Ok(model)
}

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
#[derive(Clone, Copy, FromPyObject)]
pub struct RobustOptions {
    pca: PcaOptions,
    max_outlier_fraction: Option<f64>,
    leave_room: bool,
    imputes: bool,
}

impl RobustOptions {
    pub fn builder(self, seed: u64) -> RobustPca {
        let mut pca = configured!(RobustPca, self.pca);
        pca.leave_room = self.leave_room;
        let nan_policy = if self.imputes { NanPolicy::Impute } else { NanPolicy::Raise };
        pca.max_outlier_fraction(self.max_outlier_fraction).nan_policy(nan_policy).seed(seed)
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
