//! The large fit of `RobustPCA`, for a driver that visits the chunks itself.

use std::sync::Mutex;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{Dict, dict, owned};
use super::pca::{RobustOptions, to_state};
use super::run::Run;
use crate::data::Placement;
use crate::math::linalg::{Axes, to_array, to_matrix};
use crate::parallel::lock;
use crate::pca::robust::large::{self, Filter, Sums};
use crate::pca::robust::outline::Outline;
use crate::pca::robust::rule::Rule;

#[pyfunction]
#[pyo3(signature = (shape, *, options, seed))]
pub fn sample_indices(
    py: Python<'_>,
    shape: (usize, usize),
    options: RobustOptions,
    seed: u64,
) -> PyResult<Bound<'_, PyArray1<usize>>> {
    let pca = options.builder(seed);
    pca.check(shape)?;
    Ok(pca.sample_indices(shape).into_pyarray(py))
}

#[pyclass(frozen, module = "robpp._core")]
pub struct LargeFit(Mutex<(large::LargeFit, Vec<crate::Warning>)>);

#[pymethods]
impl LargeFit {
    #[new]
    #[pyo3(signature = (sample, *, n_rows, options, scales, run))]
    fn new(
        sample: PyReadonlyArray2<'_, f64>,
        n_rows: usize,
        options: RobustOptions,
        scales: Vec<f64>,
        run: Run,
    ) -> PyResult<Self> {
        let (pca, view) = (options.builder(run.seed), sample.as_array());
        let started = run.with_job(sample.py(), |job| {
            pca.reserve_search(view.dim())?;
            Ok((large::LargeFit::start(&pca, view, n_rows, scales, job)?, job.take_warnings()))
        })?;
        Ok(Self(Mutex::new(started)))
    }

    /// What `chunk_sums` needs for the next pass, in a form that can be sent to a worker.
    fn filter<'py>(&self, py: Python<'py>) -> PyResult<Dict<'py>> {
        let Filter { placement, rule } = &lock(&self.0).0.filter;
        Ok(dict!(py, {
            "origin" => (&placement.origin),
            "multipliers" => (&placement.multipliers),
            "mean" => (&rule.outline.mean),
            "variances" => (&rule.outline.axes.variances),
            "directions" => [to_array(rule.outline.axes.directions.as_ref())],
            "limits" => (&rule.limits),
        }))
    }

    /// Takes a pass's sums. Returns the fitted state, or `None` if another pass is wanted.
    #[pyo3(signature = (*, count, sum, products, refused, run))]
    fn absorb<'py>(
        &self,
        count: usize,
        sum: PyReadonlyArray1<'py, f64>,
        products: PyReadonlyArray2<'py, f64>,
        refused: Vec<f64>,
        run: Run,
    ) -> PyResult<Option<Dict<'py>>> {
        let py = sum.py();
        let sums = Sums {
            count,
            sum: sum.as_array().to_vec(),
            products: to_matrix(products.as_array()),
            refused,
        };
        let model = run.with_job(py, |job| {
            let (fit, earlier) = &mut *lock(&self.0);
            earlier.iter().for_each(|warning| job.warn(warning.kind, warning.parts.clone()));
            fit.absorb(sums, job)
        })?;
        model.map(|model| to_state(py, model)).transpose()
    }
}

/// The arguments of `absorb` for these rows, and which of them were accepted.
#[pyfunction]
pub fn chunk_sums<'py>(
    filter: &Bound<'py, PyAny>,
    data: PyReadonlyArray2<'py, f64>,
    run: Run,
) -> PyResult<(Dict<'py>, Bound<'py, PyArray1<bool>>)> {
    let list = |key: &str| filter.get_item(key)?.extract::<Vec<f64>>();
    let directions = to_matrix(owned(&filter.get_item("directions")?)?.view());
    let outline =
        Outline { mean: list("mean")?, axes: Axes { variances: list("variances")?, directions } };
    let placement = Placement { origin: list("origin")?, multipliers: list("multipliers")? };
    let filter = Filter { placement, rule: Rule { outline, limits: list("limits")? } };
    let (py, view) = (data.py(), data.as_array());
    let (sums, accepted) = run.with_job(py, |job| filter.visit(view, job))?;
    let sums = dict!(py, {
        "count" => (sums.count),
        "sum" => [sums.sum],
        "products" => [to_array(sums.products.as_ref())],
        "refused" => [sums.refused],
    });
    Ok((sums, accepted.into_pyarray(py)))
}

/// Where the rows from `start` to `stop` are parted when `chunk_sums` adds them up; `None` if it
/// takes them at once. A driver that parts them there too gets the same bits.
#[pyfunction]
pub fn parting_row(start: usize, stop: usize) -> Option<usize> {
    crate::control::parting(&(start..stop), large::BLOCK)
}
