//! Common principal components.

use numpy::{IntoPyArray, PyArray3, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

use super::convert::{Dict, Matrix, dict};
use super::model::Model;
use super::options::{Count, components};
use super::report::reports;
use super::run::Run;
use crate::fit::cpc::flury::common_axes_in;
use crate::fit::cpc::{CommonPca, Resampling, likelihood_ratio_test};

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
pub fn fit_common<'py>(
    data: PyReadonlyArray2<'py, f64>,
    groups: Labels<'py>,
    n_components: Option<Count>,
    options: CommonOptions,
    fit_scatter: &Bound<'py, PyAny>,
    run: Run,
) -> PyResult<Model> {
    let mut pca = options.builder(n_components, run.seed)?;
    let (view, groups) = (data.as_array(), groups.as_slice()?);
    run.with_scatter(fit_scatter, |control, scatter| {
        pca.control = control;
        Ok(Model(pca.fit_with(view, groups, |group, rows| scatter(rows, Some(group)))?.into()))
    })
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

#[pyfunction]
pub fn common_covariances<'py>(
    py: Python<'py>,
    model: &Model,
) -> PyResult<Bound<'py, PyArray3<f64>>> {
    Ok(py.detach(|| model.common()?.covariances())?.into_pyarray(py))
}

#[pyfunction]
pub fn common_transform<'py>(
    model: &Model,
    data: PyReadonlyArray2<'py, f64>,
    groups: Option<Labels<'py>>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let (py, model, view) = (data.py(), model.common()?, data.as_array());
    let groups = groups.as_ref().map(|groups| groups.as_slice()).transpose()?;
    run.array(py, |job| model.transform_in(view, groups, job))
}

/// Each row's measures and its group's two cut-offs of distances; those of IML and IMB.
#[pyfunction]
pub fn common_diagnose<'py>(
    model: &Model,
    data: PyReadonlyArray2<'py, f64>,
    groups: Labels<'py>,
    level: f64,
    run: Run,
) -> PyResult<(Matrix<'py>, [f64; 2])> {
    let (py, model, view) = (data.py(), model.common()?, data.as_array());
    let groups = groups.as_slice()?;
    let (table, influence) = run.with_job(py, |job| {
        Ok((model.diagnose_each(view, groups, level, job)?, model.influence_cutoffs(level)?))
    })?;
    Ok((table.into_pyarray(py), influence.into()))
}

#[pyfunction]
pub fn score_correlations<'py>(
    model: &Model,
    data: PyReadonlyArray2<'py, f64>,
    groups: Labels<'py>,
    scale: &str,
    run: Run,
) -> PyResult<Bound<'py, PyArray3<f64>>> {
    let (py, model, view) = (data.py(), model.common()?, data.as_array());
    let (groups, scale) = (groups.as_slice()?, scale.parse()?);
    run.array(py, |job| model.score_correlations_in(view, groups, scale, job))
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
