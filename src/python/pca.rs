//! The fits of the PCAs to dense tables.

use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use super::convert::{Table, copied};
use super::model::Model;
use super::options::{PcaOptions, RobustOptions, configured};
use super::run::Run;
use crate::fit::{CellwisePca, Center, Nonzero, ProjectionPursuitPca, ScatterPca, SparseRobustPca};
use crate::table::with_view;

#[pyfunction]
pub fn fit_pursuit(
    data: PyReadonlyArray2<'_, f64>,
    options: PcaOptions,
    scale: &str,
    search: &str,
    center: &Bound<'_, PyAny>,
    max_candidates: Option<usize>,
    run: Run,
) -> PyResult<Model> {
    let center = match center.extract::<Option<String>>() {
        Ok(None) => Center::Origin,
        Ok(Some(name)) => name.parse()?,
        Err(_) => Center::Given(copied(center, "center")?),
    };
    let mut pca = configured!(ProjectionPursuitPca, options)
        .scale(scale.parse()?)
        .search(search.parse()?)
        .center(center)
        .max_candidates(max_candidates)
        .seed(run.seed);
    let view = data.as_array();
    run.fit(data.py(), |control| {
        pca.control = control;
        pca.fit(view)
    })
}

#[pyfunction]
pub fn fit_robust(
    py: Python<'_>,
    data: Table<'_>,
    options: RobustOptions,
    run: Run,
) -> PyResult<Model> {
    let (mut pca, rows) = (options.builder(run.seed), data.rows());
    run.fit(py, |control| {
        pca.control = control;
        with_view!(rows, view => pca.fit_values(view))
    })
}

#[pyfunction]
pub fn fit_cellwise(
    py: Python<'_>,
    data: Table<'_>,
    options: RobustOptions,
    bad_cells: &str,
    run: Run,
) -> PyResult<Model> {
    let mut pca = configured!(CellwisePca, options.pca)
        .subgroups(options.subgroups)
        .detection_limit(options.detection_limit)
        .bad_cells(bad_cells.parse()?)
        .seed(run.seed);
    let rows = data.rows();
    run.fit(py, |control| {
        pca.control = control;
        with_view!(rows, view => pca.fit_values(view))
    })
}

#[derive(FromPyObject)]
pub enum Counts {
    All(usize),
    Each(Vec<usize>),
}

#[pyfunction]
pub fn fit_sparse(
    data: PyReadonlyArray2<'_, f64>,
    options: RobustOptions,
    n_nonzero: Option<Counts>,
    run: Run,
) -> PyResult<Model> {
    let n_nonzero = match n_nonzero {
        None => Nonzero::Auto,
        Some(Counts::All(count)) => Nonzero::Count(count),
        Some(Counts::Each(counts)) => Nonzero::Each(counts),
    };
    let mut pca = configured!(SparseRobustPca, options.pca)
        .n_nonzero(n_nonzero)
        .max_outlier_fraction(options.max_outlier_fraction)
        .subgroups(options.subgroups)
        .nan_policy(options.nan_policy())
        .seed(run.seed);
    let view = data.as_array();
    run.fit(data.py(), |control| {
        pca.control = control;
        pca.fit(view)
    })
}

#[pyfunction]
pub fn fit_scatter_pca(
    data: PyReadonlyArray2<'_, f64>,
    options: PcaOptions,
    fit_scatter: &Bound<'_, PyAny>,
    run: Run,
) -> PyResult<Model> {
    let (mut pca, view) = (configured!(ScatterPca, options), data.as_array());
    run.with_scatter(fit_scatter, |control, scatter| {
        pca.control = control;
        Ok(Model(pca.fit_with(view, |rows| scatter(rows, None))?.into()))
    })
}
