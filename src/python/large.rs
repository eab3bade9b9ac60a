//! The large fit of `RobustPCA`, for a driver that visits the chunks itself.

use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::model::Model;
use super::options::RobustOptions;
use super::run::Run;
use crate::memory::reserve;
use crate::select::majority::passes::{Filter, Sums};
use crate::select::majority::speed::BLOCK;

type List<'py, T> = Bound<'py, PyArray1<T>>;

#[pyfunction]
pub fn sample_indices(
    py: Python<'_>,
    shape: (usize, usize),
    options: RobustOptions,
    seed: u64,
) -> PyResult<Bound<'_, PyArray1<usize>>> {
    let pca = options.builder(seed);
    pca.check(shape)?;
    Ok(pca.selector().sample_indices(shape).into_pyarray(py))
}

/// `add_up` takes a filter, and returns the total of [`chunk_sums`] over all rows. It may leave the
/// rows' labels and support in the `verdicts`. Also returns how many rows are used.
#[pyfunction]
pub fn fit_by_passes<'py>(
    sample: PyReadonlyArray2<'py, f64>,
    n_rows: usize,
    options: RobustOptions,
    scales: Vec<f64>,
    add_up: &Bound<'py, PyAny>,
    verdicts: Option<(List<'py, i32>, List<'py, bool>)>,
    run: &Bound<'py, PyAny>,
) -> PyResult<(Model, usize)> {
    let (py, view, first) = (sample.py(), sample.as_array(), run.extract::<Run>()?);
    let pca = options.builder(first.seed);
    let (mut search, warnings) = first.with_job(py, |job| {
        reserve(pca.footprint(view.dim()))?;
        Ok((pca.search(view, &scales, n_rows, job)?, job.take_warnings()))
    })?;
    let judged = search.judge_all(|filter| {
        let lists = filter.to_lists().into_iter().map(|list| list.into_pyarray(py));
        let total: List<'_, f64> = add_up.call1((Vec::from_iter(lists),))?.extract()?;
        let verdicts = verdicts
            .as_ref()
            .map(|(labels, used)| PyResult::Ok((labels.to_vec()?, used.to_vec()?)));
        PyResult::Ok((Sums(total.to_vec()?), verdicts.transpose()?.unwrap_or_default()))
    })?;
    let count = judged.as_ref().map_or(search.found.members.len(), |(sums, _)| sums.count());
    let model = run.extract::<Run>()?.with_job(py, |job| {
        warnings.into_iter().for_each(|warning| job.warn(warning.kind, warning.parts));
        pca.model(search, judged, view, scales, job)
    })?;
    Ok((Model(model.into()), count))
}

/// The sums over these rows, their labels, and which of them are used.
#[pyfunction]
pub fn chunk_sums<'py>(
    filter: Vec<PyReadonlyArray1<'py, f64>>,
    data: PyReadonlyArray2<'py, f64>,
    run: Run,
) -> PyResult<(List<'py, f64>, List<'py, i32>, List<'py, bool>)> {
    let filter =
        Filter::from_lists(&Vec::from_iter(filter.iter().map(|list| list.as_array().to_vec())));
    let (py, view) = (data.py(), data.as_array());
    let (sums, (labels, used)) = run.with_job(py, |job| {
        reserve(Filter::footprint(view.dim()))?;
        filter.visit(view, true, job)
    })?;
    Ok((sums.0.into_pyarray(py), labels.into_pyarray(py), used.into_pyarray(py)))
}

/// Where the rows from `start` to `stop` are parted when `chunk_sums` adds them up; `None` if it
/// takes them at once. A driver that parts them there too gets the same bits.
#[pyfunction]
pub fn parting_row(start: usize, stop: usize) -> Option<usize> {
    crate::control::parting(&(start..stop), BLOCK)
}
