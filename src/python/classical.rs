//! The fits and the scores of tables that may be sparse.

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::Matrix;
use super::model::Model;
use super::options::{RobustOptions, components};
use super::run::Run;
use crate::axes::CHEAP_CELLS;
use crate::diagnostics::Subspace;
use crate::fit::Pca;
use crate::model::of_table::projected;
use crate::store::{Allowed, check_part};
use crate::table::{AnyRows, Placement, SparseRows, Table, Weights};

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
    pub fn rows(&self) -> PyResult<AnyRows<'_>> {
        Ok(match self {
            Self::Double(array) => array.as_array().into(),
            Self::Single(array) => array.as_array().into(),
            Self::Sparse(rows) => rows.view()?.into(),
        })
    }

    fn with<T>(&self, work: impl FnOnce(&dyn Table) -> PyResult<T>) -> PyResult<T> {
        work(&*self.rows()?.table())
    }
}

/// It is at least as accurate as scikit-learn's `solver`.
#[pyfunction]
pub fn fit_pca<'py>(
    py: Python<'py>,
    data: AnyTable<'py>,
    weights: Option<PyReadonlyArray1<'py, f64>>,
    options: RobustOptions,
    solver: &str,
    run: Run,
) -> PyResult<Model> {
    let pca = Pca::new().n_components(components(options.pca.n_components));
    let pca = pca.exact(solver != "randomized").double_precision(solver == "full");
    let pca = pca.subgroups(options.subgroups).max_outlier_fraction(options.max_outlier_fraction);
    let mut pca = pca.seed(run.seed);
    let weights = weights.as_ref().map(|weights| weights.as_slice()).transpose()?;
    data.with(|table| {
        run.fit(py, |control| {
            pca.control = control;
            weights.map_or_else(|| pca.fit_table(table), |all| pca.fit_table_weighted(table, all))
        })
    })
}

/// Checks the `weights` of a table of this shape, and gives the rows that bound its components.
#[pyfunction]
pub fn weighted_rows(weights: PyReadonlyArray1<'_, f64>, shape: (usize, usize)) -> PyResult<usize> {
    Ok(Weights::new(weights.as_slice()?, shape.0)?.rows_worth(shape.1, CHEAP_CELLS))
}

#[pyfunction]
pub fn fit_robust_weighted<'py>(
    data: AnyTable<'py>,
    weights: PyReadonlyArray1<'py, f64>,
    options: RobustOptions,
    run: Run,
) -> PyResult<Model> {
    let (mut pca, rows, values) = (options.builder(run.seed), data.rows()?, weights.as_slice()?);
    run.fit(weights.py(), |control| {
        pca.control = control;
        pca.fit_weighted(rows, values)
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
