//! Common principal components.

use ndarray::Array1;
use numpy::{
    IntoPyArray, PyArray2, PyArray3, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3,
};
use pyo3::prelude::*;

use super::convert::{
    Dict, StoredCalibration, StoredTail, attribute, dict, keep_first, optional, owned, reference,
    seen_rows, stored_seen,
};
use super::options::{Count, components};
use super::report::{reports, warnings_of};
use super::run::Run;
use crate::fit::cpc::flury::common_axes_in;
use crate::fit::cpc::{CommonModel, CommonPca, Resampling, likelihood_ratio_test};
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
    standardize: bool,
}

impl CommonOptions {
    fn builder(&self, n_components: Option<Count>, seed: u64) -> PyResult<CommonPca> {
        Ok(CommonPca::new()
            .n_components(components(n_components))
            .method(self.method.parse()?)
            .scale(self.scale.parse()?)
            .criterion(self.criterion.parse()?)
            .search(self.search.parse()?)
            .reweight(self.reweight.parse()?)
            .weight(self.weight.parse()?)
            .standardize(self.standardize)
            .seed(seed))
    }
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
    let mut pca = options.builder(n_components, run.seed)?;
    let (py, view, groups) = (data.py(), data.as_array(), groups.as_slice()?);
    let model = run.with_scatter(fit_scatter, |control, scatter| {
        pca.control = control;
        pca.fit_with(view, groups, |group, rows| scatter(rows, Some(group)))
    })?;
    to_state(py, model)
}

pub fn to_state(py: Python<'_>, model: CommonModel) -> PyResult<Dict<'_>> {
    let scales = model.feature_scale.unwrap_or_else(|| Array1::ones(model.center.len()));
    let table =
        |own: Option<ndarray::ArcArray2<f64>>| own.map(|own| own.into_owned().into_pyarray(py));
    Ok(dict!(py, {
        "feature_scale_" => [scales],
        "group_sizes_" => [Vec::from_iter(model.group_sizes.iter().map(|&own| own as isize))],
        "_references" => (model.references.map(|all| Vec::from_iter(all.into_iter().map(table)))),
        "n_components_" => (model.components.nrows()),
        "components_" => [model.components],
        "centers_" => [model.centers],
        "center_" => [model.center],
        "explained_variance_" => [model.explained_variance],
        "scatters_" => (model.scatters.map(|array| array.into_pyarray(py))),
        "weights_" => (model.weights.map(|array| array.into_pyarray(py))),
        "_calibrations" => (model.calibrations.into_iter().map(StoredCalibration::from).collect::<Vec<_>>()),
        "_tails" => (model.tails.map(|all| Vec::from_iter(all.into_iter().map(StoredTail::from)))),
        "_seen" => (model.seen.map(|seen| stored_seen(py, seen))),
        "warnings" => (reports(&model.warnings)),
    }))
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct ResamplingOptions {
    n_components: Option<Count>,
    n_resamples: usize,
    level: f64,
    scale: String,
}

#[pyfunction]
#[pyo3(signature = (data, *, groups, options, resampling, fit_scatter, run))]
pub fn resampling_test<'py>(
    data: PyReadonlyArray2<'py, f64>,
    groups: Labels<'py>,
    options: CommonOptions,
    resampling: ResamplingOptions,
    fit_scatter: &Bound<'py, PyAny>,
    run: Run,
) -> PyResult<Dict<'py>> {
    let ResamplingOptions { n_components, n_resamples, level, scale } = resampling;
    let mut pca = options.builder(n_components, run.seed)?;
    let resampling = Resampling::new().n_resamples(n_resamples).level(level).scale(scale.parse()?);
    let (py, view, groups) = (data.py(), data.as_array(), groups.as_slice()?);
    let test = run.with_scatter(fit_scatter, |control, scatter| {
        pca.control = control;
        pca.resampling_test_with(view, groups, resampling, |group, rows| scatter(rows, Some(group)))
    })?;
    Ok(dict!(py, {
        "statistic" => (test.statistic),
        "pvalue" => (test.p_value),
        "correlations" => [test.correlations],
        "limits" => [test.limits],
    }))
}

pub fn from_state(estimator: &Bound<'_, PyAny>) -> PyResult<CommonModel> {
    let tables: Option<Vec<Bound<'_, PyAny>>> = estimator.getattr("_references")?.extract()?;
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
        tails: None,
        seen: None,
        feature_scale: Some(attribute(estimator, "feature_scale_")?),
        references: tables.map(|tables| tables.iter().map(reference).collect()).transpose()?,
    };
    keep_first(&mut model.components, model.explained_variance.ncols());
    model.check()?;
    Ok(model)
}

/// [`from_state`] and all that it knows of its rows.
pub fn whole(estimator: &Bound<'_, PyAny>) -> PyResult<CommonModel> {
    let tails: Option<Vec<StoredTail>> = estimator.getattr("_tails")?.extract()?;
    Ok(CommonModel {
        group_sizes: estimator.getattr("group_sizes_")?.call_method0("tolist")?.extract()?,
        scatters: optional(estimator, "scatters_", owned)?,
        weights: optional(estimator, "weights_", owned)?,
        tails: tails.map(|all| all.into_iter().map(Into::into).collect()),
        seen: optional(estimator, "_seen", seen_rows)?,
        warnings: warnings_of(estimator)?,
        ..from_state(estimator)?
    })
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
