//! Common principal components.

use numpy::{
    IntoPyArray, PyArray2, PyArray3, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3,
};
use pyo3::prelude::*;

use super::convert::{Count, Dict, StoredCalibration, attribute, components, dict, warning_list};
use super::run::Run;
use crate::cpc::flury::common_axes_in;
use crate::cpc::{CommonModel, CommonPca, Given, likelihood_ratio_test};
use crate::format::FormatVersion;

type Labels<'py> = PyReadonlyArray1<'py, usize>;

/// `options` are method, scale, criterion, search, reweight and weight.
#[pyfunction]
pub fn fit_common<'py>(
    data: PyReadonlyArray2<'py, f64>,
    groups: Labels<'py>,
    count: Option<Count>,
    options: [String; 6],
    given: Option<Vec<(PyReadonlyArray1<'py, f64>, PyReadonlyArray2<'py, f64>)>>,
    run: Run,
) -> PyResult<Dict<'py>> {
    let mut pca = CommonPca::new()
        .n_components(components(count))
        .method(options[0].parse()?)
        .scale(options[1].parse()?)
        .criterion(options[2].parse()?)
        .search(options[3].parse()?)
        .reweight(options[4].parse()?)
        .weight(options[5].parse()?)
        .seed(run.seed);
    let given: Option<Vec<Given>> = given.map(|all| {
        all.iter().map(|(m, s)| (m.as_array().to_owned(), s.as_array().to_owned())).collect()
    });
    let (py, view, groups) = (data.py(), data.as_array(), groups.as_slice()?);
    let model = run.with_control(py, |control| {
        pca.control = control;
        pca.fit_given(view, groups, given.as_deref())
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
        "warnings" => (warning_list(&model.warnings)),
    }))
}

fn from_state(estimator: &Bound<'_, PyAny>) -> PyResult<CommonModel> {
    let calibrations: Vec<StoredCalibration> = estimator.getattr("_calibrations")?.extract()?;
    Ok(CommonModel {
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
    })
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
        "warnings" => (warning_list(&axes.warnings)),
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
