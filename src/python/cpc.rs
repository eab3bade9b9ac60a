//! Common principal components.

use numpy::{
    IntoPyArray, PyArray2, PyArray3, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3,
};
use pyo3::prelude::*;

use super::convert::{Dict, StoredCalibration, attribute, dict, keep_first};
use super::options::{Count, components};
use super::report::reports;
use super::run::Run;
use crate::cpc::flury::common_axes_in;
use crate::cpc::{CommonModel, CommonPca, likelihood_ratio_test};
use crate::stored::FormatVersion;

type Labels<'py> = PyReadonlyArray1<'py, usize>;

/// The choices of a fit, by their names.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct CommonOptions {
    method: String,
    scale: String,
    criterion: String,
    search: String,
    reweight: String,
    weight: String,
}

#[pyfunction]
#[pyo3(signature = (data, *, groups, n_components, options, fit_scatter, run))]
pub fn fit_common<'py>(
    data: PyReadonlyArray2<'py, f64>,
    groups: Labels<'py>,
    n_components: Option<Count>,
    options: CommonOptions,
    fit_scatter: &Bound<'py, PyAny>,
    run: Run,
) -> PyResult<Dict<'py>> {
    let mut pca = CommonPca::new()
        .n_components(components(n_components))
        .method(options.method.parse()?)
        .scale(options.scale.parse()?)
        .criterion(options.criterion.parse()?)
        .search(options.search.parse()?)
        .reweight(options.reweight.parse()?)
        .weight(options.weight.parse()?)
        .seed(run.seed);
    let (py, view, groups) = (data.py(), data.as_array(), groups.as_slice()?);
    let model = run.with_scatter(fit_scatter, |control, scatter| {
        pca.control = control;
        pca.fit_with(view, groups, |group, rows| scatter(rows, Some(group)))
    })?;
    Ok(dict!(py, {
        "n_components_" => (model.components.nrows()),
        "components_" => [model.components],
        "centers_" => [model.centers],
        "center_" => [model.center],
        "explained_variance_" => [model.explained_variance],
        "scatters_" => (model.scatters.map(|array| array.into_pyarray(py))),
        "weights_" => (model.weights.map(|array| array.into_pyarray(py))),
        "_calibrations" => (model.calibrations.into_iter().map(StoredCalibration::from).collect::<Vec<_>>()),
        "warnings" => (reports(&model.warnings)),
    }))
}

fn from_state(estimator: &Bound<'_, PyAny>) -> PyResult<CommonModel> {
    let calibrations: Vec<StoredCalibration> = estimator.getattr("_calibrations")?.extract()?;
    let mut model = CommonModel {
        format: FormatVersion,
        group_sizes: Vec::new(),
        centers: attribute(estimator, "centers_")?,
        center: attribute(estimator, "center_")?,
        components: attribute(estimator, "components_")?,
        explained_variance: attribute(estimator, "explained_variance_")?,
        scatters: None,
        weights: None,
        calibrations: calibrations.into_iter().map(Into::into).collect(),
        warnings: Vec::new(),
    };
    keep_first(&mut model.components, model.explained_variance.ncols());
    model.check()?;
    Ok(model)
}

#[pyfunction]
pub fn common_covariances<'py>(
    estimator: &Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyArray3<f64>>> {
    let (py, model) = (estimator.py(), from_state(estimator)?);
    Ok(py.detach(|| model.covariances())?.into_pyarray(py))
}

#[pyfunction]
pub fn common_transform<'py>(
    estimator: &Bound<'py, PyAny>,
    data: PyReadonlyArray2<'py, f64>,
    groups: Option<Labels<'py>>,
    run: Run,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, model, view) = (data.py(), from_state(estimator)?, data.as_array());
    let groups = groups.as_ref().map(|groups| groups.as_slice()).transpose()?;
    Ok(run.with_job(py, |job| model.transform_in(view, groups, job))?.into_pyarray(py))
}

/// Each row's four measures and its group's two cut-offs of distances; those of IML and IMB.
#[pyfunction]
pub fn common_diagnose<'py>(
    estimator: &Bound<'py, PyAny>,
    data: PyReadonlyArray2<'py, f64>,
    groups: Labels<'py>,
    level: f64,
    run: Run,
) -> PyResult<(Bound<'py, PyArray2<f64>>, [f64; 2])> {
    let (py, model, view) = (data.py(), from_state(estimator)?, data.as_array());
    let groups = groups.as_slice()?;
    let (table, influence) = run.with_job(py, |job| {
        Ok((model.diagnose_each(view, groups, level, job)?, model.influence_cutoffs(level)?))
    })?;
    Ok((table.into_pyarray(py), influence.into()))
}

#[pyfunction]
pub fn score_correlations<'py>(
    estimator: &Bound<'py, PyAny>,
    data: PyReadonlyArray2<'py, f64>,
    groups: Labels<'py>,
    scale: &str,
    run: Run,
) -> PyResult<Bound<'py, PyArray3<f64>>> {
    let (py, model, view) = (data.py(), from_state(estimator)?, data.as_array());
    let (groups, scale) = (groups.as_slice()?, scale.parse()?);
    Ok(run
        .with_job(py, |job| model.score_correlations_in(view, groups, scale, job))?
        .into_pyarray(py))
}

#[pyfunction]
pub fn common_axes<'py>(
    matrices: PyReadonlyArray3<'py, f64>,
    sizes: Vec<usize>,
    run: Run,
) -> PyResult<Dict<'py>> {
    let (py, all) = (matrices.py(), matrices.as_array());
    let axes =
        run.with_job(py, |job| common_axes_in(&all.outer_iter().collect::<Vec<_>>(), &sizes, job))?;
    Ok(dict!(py, {
        "components" => [axes.components],
        "variances" => [axes.variances],
        "warnings" => (reports(&axes.warnings)),
    }))
}

#[pyfunction]
pub fn likelihood_ratio(
    matrices: PyReadonlyArray3<'_, f64>,
    sizes: Vec<usize>,
) -> PyResult<(f64, usize, f64)> {
    let all = matrices.as_array();
    let test = matrices
        .py()
        .detach(|| likelihood_ratio_test(&all.outer_iter().collect::<Vec<_>>(), &sizes))?;
    Ok((test.statistic, test.degrees_of_freedom, test.p_value))
}
