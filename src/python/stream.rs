//! Streams of batches, and rows in time.

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{Dict, dict, item};
use super::pca::RobustOptions;
use super::run::Run;
use super::state::{to_state, whole};
use crate::limits::charts::{Chart, Rule};
use crate::model::stream::Stream;
use crate::table;

#[pyfunction]
#[pyo3(signature = (earlier, data, *, options, half_life, run))]
pub fn partial_fit<'py>(
    earlier: Option<&Bound<'py, PyAny>>,
    data: PyReadonlyArray2<'py, f64>,
    options: RobustOptions,
    half_life: Option<f64>,
    run: Run,
) -> PyResult<Dict<'py>> {
    let read = |estimator: &Bound<'py, PyAny>| {
        let mut model = whole(estimator)?;
        // A fit to Dask data has no support, but knows these counts.
        if model.stream.is_none() && model.support.is_none() {
            let count = |name: &str| estimator.getattr(name)?.extract::<usize>();
            model.stream = Some(Stream::after_rows(
                count("n_samples_")?,
                count("n_support_")?,
                model.center.len(),
            ));
        }
        PyResult::Ok(model)
    };
    let (earlier, view) = (earlier.map(read).transpose()?, data.as_array());
    let mut pca = options.builder(run.seed).half_life(half_life);
    let model = run.with_control(data.py(), |control| {
        pca.control = control;
        pca.partial_fit(earlier.as_ref(), view)
    })?;
    to_state(data.py(), model)
}

pub fn stream_to_state(py: Python<'_>, stream: Stream) -> PyResult<Dict<'_>> {
    Ok(dict!(py, {
        "rows_seen" => (stream.rows_seen),
        "rows_used" => (stream.rows_used),
        "weight" => (stream.weight),
        "squared_weight" => (stream.squared_weight),
        "spare_axes" => [stream.spare_axes],
        "spare_variances" => [stream.spare_variances],
        "latest" => [stream.latest],
        "alarm_share" => (stream.alarm_share),
        "near_share" => (stream.near_share),
        "is_skipping" => (stream.is_skipping),
        "first_rows" => [stream.first_rows],
        "calibration_sum" => (stream.calibration_sum),
        "calibrated_weight" => (stream.calibrated_weight),
    }))
}

pub fn stream_from_state(state: &Bound<'_, PyAny>) -> PyResult<Stream> {
    let number = |name: &str| state.get_item(name)?.extract::<f64>();
    Ok(Stream {
        rows_seen: state.get_item("rows_seen")?.extract()?,
        rows_used: state.get_item("rows_used")?.extract()?,
        weight: number("weight")?,
        squared_weight: number("squared_weight")?,
        spare_axes: item(state, "spare_axes")?,
        spare_variances: item(state, "spare_variances")?,
        latest: item(state, "latest")?,
        alarm_share: number("alarm_share")?,
        near_share: number("near_share")?,
        is_skipping: state.get_item("is_skipping")?.extract()?,
        first_rows: item(state, "first_rows")?,
        calibration_sum: number("calibration_sum")?,
        calibrated_weight: number("calibrated_weight")?,
    })
}

#[pyfunction]
pub fn lagged<'py>(
    data: PyReadonlyArray2<'py, f64>,
    count: usize,
    earlier: PyReadonlyArray2<'py, f64>,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, rows, earlier) = (data.py(), data.as_array(), earlier.as_array());
    Ok(py.detach(|| table::lagged(rows, count, earlier))?.into_pyarray(py))
}

/// The rule is a run of so many rows if that is given, and else smoothing.
#[pyfunction]
#[pyo3(signature = (p_values, good, *, length, smoothing, level, run))]
pub fn chart<'py>(
    p_values: PyReadonlyArray1<'py, f64>,
    good: Option<PyReadonlyArray1<'py, f64>>,
    length: Option<usize>,
    smoothing: f64,
    level: f64,
    run: Run,
) -> PyResult<(Bound<'py, PyArray1<f64>>, f64)> {
    let (py, rule) = (p_values.py(), length.map_or(Rule::Smoothing(smoothing), Rule::Run));
    let (values, good) = (p_values.as_array(), good.as_ref().map(|own| own.as_array()));
    let Chart { statistic, limit } = run.with_job(py, |_| rule.apply(values, good, level))?;
    Ok((statistic.into_pyarray(py), limit))
}
