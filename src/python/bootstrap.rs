//! The bootstrap and its intervals.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{Dict, attribute, dict, item, part};
use super::report::{refusal, reports};
use super::run::Run;
use crate::bootstrap::{Bootstrap, Draws, Fitted};
use crate::error::Error;
use crate::message::message;

/// `scatter` is the fitted S- or MM-estimator of `data / scales`.
#[pyfunction]
#[pyo3(signature = (data, *, scatter, scales, n_resamples, run))]
pub fn bootstrap<'py>(
    data: PyReadonlyArray2<'py, f64>,
    scatter: &Bound<'py, PyAny>,
    scales: &Bound<'py, PyAny>,
    n_resamples: usize,
    run: Run,
) -> PyResult<Dict<'py>> {
    let biweight = &super::scatter::biweight_of(scatter)?;
    let (location, covariance) =
        (attribute(scatter, "location_")?, attribute(scatter, "covariance_")?);
    let scales = part(scales, "feature_scale_")?;
    let fitted = Fitted {
        feature_scale: scales.view(),
        location: location.view(),
        covariance: covariance.view(),
        biweight,
    };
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
        estimate: item(stored, "estimate")?,
        resampled: item(stored, "resampled")?,
        acceleration: item(stored, "acceleration")?,
        asymptotic_error: item(stored, "asymptotic_error")?,
        proportional: stored.get_item("proportional")?.extract()?,
    };
    draws.check()?;
    Ok(draws)
}

type Vector<'py> = Bound<'py, PyArray1<f64>>;

#[pyfunction]
#[pyo3(signature = (draws, *, level, method, alternative))]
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
#[pyo3(signature = (draws, *, proportion, level, method))]
pub fn components_reaching(
    draws: &Bound<'_, PyAny>,
    proportion: f64,
    level: f64,
    method: &str,
) -> PyResult<usize> {
    Ok(load(draws)?.first_reaching(proportion, level, method.parse()?)?)
}
