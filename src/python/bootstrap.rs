//! The bootstrap and its intervals.

use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{Dict, Vector, copied, dict};
use super::model::Model;
use super::report::{refusal, reports};
use super::run::Run;
use crate::bootstrap::{Bootstrap, Draws, Fitted};
use crate::error::Error;
use crate::message::message;

/// `scatter` is the fitted S- or MM-estimator of `data / scales`.
#[pyfunction]
pub fn bootstrap<'py>(
    data: PyReadonlyArray2<'py, f64>,
    scatter: &Model,
    scales: &Bound<'py, PyAny>,
    n_resamples: usize,
    run: Run,
) -> PyResult<Dict<'py>> {
    let (scales, scatter) = (copied(scales, "feature_scale_")?, scatter.scatter()?);
    let fitted = Fitted::new(scatter, scales.view())?;
    let (py, view) = (data.py(), data.as_array());
    let mut bootstrap = Bootstrap::new().n_resamples(n_resamples).seed(run.seed);
    let result = run.with_control(py, |control| {
        bootstrap.control = control;
        match bootstrap.run_fitted(&fitted, view) {
            // The error has only the columns' numbers.
            Err(error @ Error::ExactFit(_)) => fitted.obstacle(view)?.map(Err).ok_or(error),
            outcome => outcome.map(Ok),
        }
    })?;
    let result = result.map_err(|cause| refusal("exact_fit", message!["exact fit: ", cause]))?;
    let state = dict!(py, {
        "angles" => [result.angles().clone()],
        "influence" => [result.influence().clone()],
        "distances" => [result.distances().clone()],
        "n_dropped" => (result.n_dropped()),
        "warnings" => (reports(result.warnings())),
    });
    let all = result.draws.into_iter().chain(result.variances);
    for (name, draws) in ["eigenvalues", "loadings", "explained", "variances"].into_iter().zip(all)
    {
        let stored = dict!(py, {
            "standard_error" => [draws.standard_error()],
            "estimate" => [draws.estimate],
            "resampled" => [draws.resampled],
            "acceleration" => [draws.acceleration],
            "asymptotic_error" => [draws.asymptotic_error],
            "proportional" => (draws.proportional),
        });
        state.set_item(name, stored)?;
    }
    Ok(state)
}

fn load(stored: &Bound<'_, PyAny>) -> PyResult<Draws> {
    let draws = Draws {
        estimate: copied(&stored.get_item("estimate")?, "estimate")?,
        resampled: copied(&stored.get_item("resampled")?, "resampled")?,
        acceleration: copied(&stored.get_item("acceleration")?, "acceleration")?,
        asymptotic_error: copied(&stored.get_item("asymptotic_error")?, "asymptotic_error")?,
        proportional: stored.get_item("proportional")?.extract()?,
    };
    draws.check()?;
    Ok(draws)
}

#[pyfunction]
pub fn confidence_interval<'py>(
    draws: &Bound<'py, PyAny>,
    level: f64,
    method: &str,
    alternative: &str,
) -> PyResult<(Vector<'py>, Vector<'py>)> {
    let (low, high) = load(draws)?.interval(level, method.parse()?, alternative.parse()?)?;
    Ok((low.into_pyarray(draws.py()), high.into_pyarray(draws.py())))
}

#[pyfunction]
pub fn components_reaching(
    draws: &Bound<'_, PyAny>,
    proportion: f64,
    level: f64,
    method: &str,
) -> PyResult<usize> {
    Ok(load(draws)?.first_reaching(proportion, level, method.parse()?)?)
}
