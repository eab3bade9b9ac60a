//! What a PCA, or one group of a common fit, says about rows.

use ndarray::{Axis, stack};
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{Matrix, Table, Vector};
use super::model::Model;
use super::run::Run;
use crate::diagnostics::{Distance, Split};
use crate::table::with_view;

#[pyfunction]
pub fn covariance<'py>(py: Python<'py>, model: &Model) -> PyResult<Matrix<'py>> {
    Ok(py.detach(|| model.pca()?.covariance())?.into_pyarray(py))
}

#[pyfunction]
pub fn transform<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let (pca, rows) = (model.pca()?, data.rows());
    run.for_rows(pca, rows).array(py, |job| pca.transform_in(rows, job))
}

#[pyfunction]
pub fn inverse_transform<'py>(
    model: &Model,
    scores: PyReadonlyArray2<'py, f64>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let view = scores.as_array();
    run.array(scores.py(), |job| model.pca()?.inverse_transform_in(view, job))
}

#[pyfunction]
pub fn log_likelihoods<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    run: Run,
) -> PyResult<Vector<'py>> {
    let rows = data.rows();
    run.array(py, |job| model.pca()?.log_likelihoods(rows, job))
}

/// Rows by their measures.
#[pyfunction]
pub fn measures<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    level: f64,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let (pca, rows) = (model.pca()?, data.rows());
    run.for_rows(pca, rows).array(py, |job| {
        let found = pca.diagnose_in(rows, level, job)?;
        Ok(stack(Axis(1), &found.measures()).expect("each row has every measure"))
    })
}

/// As `SubgroupModel::locate`.
#[pyfunction]
pub fn locate<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let (pca, rows) = (model.pca()?, data.rows());
    run.for_rows(pca, rows).array(py, |job| Ok(pca.located(rows, job)?.unwrap_or_default()))
}

#[pyfunction]
pub fn impute<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    outliers: bool,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let (pca, rows) = (model.pca()?, data.rows());
    run.for_rows(pca, rows).array(py, |job| pca.impute_in(rows, outliers, job))
}

#[pyfunction]
pub fn cell_residuals<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let (pca, rows) = (model.pca()?, data.rows());
    run.for_rows(pca, rows).array(py, |job| pca.cell_residuals_in(rows, job))
}

#[pyfunction]
pub fn least_squares_scores<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let rows = data.rows();
    run.array(py, |job| model.pca()?.least_squares_scores_in(rows, job))
}

#[pyfunction]
pub fn contributions<'py>(
    py: Python<'py>,
    model: &Model,
    data: Table<'py>,
    of: &str,
    group: Option<usize>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let (rows, of) = (data.rows(), of.parse()?);
    run.array(py, |job| match group {
        None => model.pca()?.contributions_in(rows, of, job),
        Some(group) => {
            let (subspace, limits) = model.common()?.of_group(group)?;
            with_view!(rows, view => subspace.contributions(view, of, &limits, job))
        }
    })
}

/// The columns' shares of each row's score distance, by which its causes are ranked.
#[pyfunction]
pub fn score_shares<'py>(
    model: &Model,
    data: PyReadonlyArray2<'py, f64>,
    group: Option<usize>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let view = data.as_array();
    run.array(data.py(), |job| match group {
        None => model.pca()?.shares(view, Distance::Score, job),
        Some(group) => {
            model.common()?.of_group(group)?.0.split(view, Distance::Score, Split::Causes, job)
        }
    })
}

#[pyfunction]
pub fn causes(
    model: &Model,
    data: PyReadonlyArray2<'_, f64>,
    level: f64,
    count: usize,
    group: Option<usize>,
    run: Run,
) -> PyResult<Vec<Vec<usize>>> {
    let view = data.as_array();
    run.with_job(data.py(), |job| match group {
        None => model.pca()?.causes_in(view, level, count, job),
        Some(group) => {
            let (subspace, limits) = model.common()?.of_group(group)?;
            subspace.causes(view, &subspace.diagnose(view, &limits, level, job)?, count, job)
        }
    })
}

#[pyfunction]
pub fn correlations<'py>(
    model: &Model,
    data: PyReadonlyArray2<'py, f64>,
    group: Option<usize>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let view = data.as_array();
    run.array(data.py(), |job| match group {
        None => model.pca()?.correlations_in(view, job),
        Some(group) => {
            let (subspace, limits) = model.common()?.of_group(group)?;
            subspace.correlations(view, &limits, job)
        }
    })
}

#[pyfunction]
pub fn remaining_variances<'py>(
    model: &Model,
    data: PyReadonlyArray2<'py, f64>,
    run: Run,
) -> PyResult<Vector<'py>> {
    let view = data.as_array();
    run.array(data.py(), |job| model.pca()?.remaining_variances_in(view, job))
}
