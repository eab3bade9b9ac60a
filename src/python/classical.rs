//! The fits and the scores of tables that may be sparse, or lie elsewhere.

use ndarray::{Axis, stack};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::Matrix;
use super::model::Model;
use super::options::{RobustOptions, components};
use super::remote::RemoteRows;
use super::run::Run;
use crate::axes::CHEAP_CELLS;
use crate::control::Control;
use crate::diagnostics::Subspace;
use crate::error::{Result, check_probability};
use crate::fit::Pca;
use crate::memory::reserve;
use crate::model::of_table::projected;
use crate::select::majority::Plan;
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

#[derive(FromPyObject)]
pub enum Products<'py> {
    Here(AnyTable<'py>),
    Remote(RemoteRows),
}

impl Products<'_> {
    fn run<T: Send>(
        self,
        py: Python<'_>,
        run: Run,
        work: impl FnOnce(&dyn Table, Control) -> Result<T> + Send,
    ) -> PyResult<T> {
        match self {
            Self::Here(data) => {
                data.with(|table| run.with_control(py, |control| work(table, control)))
            }
            Self::Remote(rows) => rows.run(py, run, work),
        }
    }
}

/// It is at least as accurate as scikit-learn's `solver`.
#[pyfunction]
pub fn fit_pca<'py>(
    py: Python<'py>,
    data: Products<'py>,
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
    data.run(py, run, |table, control| {
        pca.control = control;
        let model =
            weights.map_or_else(|| pca.fit_table(table), |all| pca.fit_table_weighted(table, all));
        Ok(Model(model?.into()))
    })
}

/// As `fit_by_passes`, with the passes made by products.
#[pyfunction]
pub fn fit_robust_remote(
    py: Python<'_>,
    data: RemoteRows,
    options: RobustOptions,
    scales: Vec<f64>,
    run: Run,
) -> PyResult<Model> {
    let pca = options.builder(run.seed);
    data.run(py, run, |table, control| {
        pca.check(table.dim())?;
        control.run(|job| {
            let (n, p) = table.dim();
            reserve(
                pca.footprint((n, p))
                    + 3.0 * (n.min(Plan::sample_rows(p)) * p) as f64
                    + 40.0 * n as f64,
            )?;
            table.check_finite(job)?;
            Ok(Model(pca.fit_by_products(table, &scales, job)?.into()))
        })
    })
}

/// Rows by their measures, and where they lie if the model has regions. It has no model of its cells.
#[pyfunction]
pub fn measures_by_products<'py>(
    py: Python<'py>,
    model: &Model,
    data: Products<'py>,
    level: f64,
    run: Run,
) -> PyResult<(Matrix<'py>, Option<Matrix<'py>>)> {
    let model = model.pca()?;
    let (measures, located) = data.run(py, run, |table, control| {
        control.run(|job| {
            check_probability("level", level)?;
            let measures = model.measures_of(table, job)?;
            let measures = stack(Axis(1), &measures.each_ref().map(|all| all.view()));
            let subgroups = model.subgroups.as_ref().filter(|all| !all.regions.is_empty());
            let located = subgroups.map(|all| all.locate_in(table, job)).transpose()?;
            Ok((measures.expect("each row has every measure"), located))
        })
    })?;
    Ok((measures.into_pyarray(py), located.map(|all| all.into_pyarray(py))))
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
        run.unless_brief(is_brief).array(py, |job| projected(table, &placement, axes, job))
    })
}
