//! The fits and the scores of tables that may be sparse.

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::Matrix;
use super::model::Model;
use super::options::{Count, RobustOptions, components};
use super::run::Run;
use crate::diagnostics::Subspace;
use crate::fit::Pca;
use crate::model::of_table::projected;
use crate::select::majority::Subgroups;
use crate::store::{Allowed, check_part};
use crate::table::{Dense, Placement, Sparse, SparseRows, Table};

/// The package's `CompressedRows`, which SciPy has checked and sorted.
#[derive(FromPyObject)]
pub struct CompressedRows<'py> {
    width: usize,
    starts: PyReadonlyArray1<'py, usize>,
    columns: PyReadonlyArray1<'py, usize>,
    values: PyReadonlyArray1<'py, f64>,
}

impl CompressedRows<'_> {
    fn view(&self) -> PyResult<SparseRows<'_>> {
        let (starts, columns) = (self.starts.as_slice()?, self.columns.as_slice()?);
        Ok(SparseRows::new(self.width, starts, columns, self.values.as_slice()?)?)
    }
}

#[derive(FromPyObject)]
pub enum AnyTable<'py> {
    Double(PyReadonlyArray2<'py, f64>),
    Single(PyReadonlyArray2<'py, f32>),
    Sparse(CompressedRows<'py>),
}

impl AnyTable<'_> {
    fn with<T>(&self, work: impl FnOnce(&dyn Table) -> PyResult<T>) -> PyResult<T> {
        match self {
            Self::Double(array) => work(&Dense::new(array.as_array())),
            Self::Single(array) => work(&Dense::new(array.as_array())),
            Self::Sparse(rows) => work(&Sparse::new(rows.view()?)),
        }
    }
}

/// It is at least as accurate as scikit-learn's `solver`.
#[pyfunction]
pub fn fit_pca<'py>(
    py: Python<'py>,
    data: AnyTable<'py>,
    n_components: Option<Count>,
    max_outlier_fraction: Option<f64>,
    subgroups: Subgroups,
    solver: &str,
    run: Run,
) -> PyResult<Model> {
    let pca = Pca::new().n_components(components(n_components)).subgroups(subgroups);
    let pca = pca.exact(solver != "randomized").double_precision(solver == "full");
    let mut pca = pca.max_outlier_fraction(max_outlier_fraction).seed(run.seed);
    data.with(|table| {
        run.fit(py, |control| {
            pca.control = control;
            pca.fit_table(table)
        })
    })
}

#[pyfunction]
pub fn fit_robust_sparse<'py>(
    py: Python<'py>,
    data: CompressedRows<'py>,
    options: RobustOptions,
    run: Run,
) -> PyResult<Model> {
    let (mut pca, view) = (options.builder(run.seed), data.view()?);
    run.fit(py, |control| {
        pca.control = control;
        pca.fit_sparse(view)
    })
}

/// For a fit that has no model of its cells.
#[pyfunction]
pub fn scores<'py>(
    py: Python<'py>,
    model: &Model,
    data: AnyTable<'py>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let model = model.pca()?;
    data.with(|table| {
        run.unless_brief(model.is_brief(table.dim().0)).array(py, |job| model.scores_of(table, job))
    })
}

/// The rows' products with any `components`, about any `center`.
#[pyfunction]
pub fn projection<'py>(
    data: AnyTable<'py>,
    center: PyReadonlyArray1<'py, f64>,
    components: PyReadonlyArray2<'py, f64>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let (py, center, axes) = (center.py(), center.as_array(), components.as_array());
    data.with(|table| {
        let (n, p) = table.dim();
        check_part("mean_", center, &[p], Allowed::Any)?;
        check_part("components_", axes, &[axes.nrows(), p], Allowed::Any)?;
        let placement = Placement { origin: center.to_vec(), multipliers: vec![1.0; p] };
        let is_brief = Subspace::is_brief(n, axes.dim());
        run.unless_brief(is_brief).array(py, |job| projected(table, (&placement, axes), job))
    })
}
