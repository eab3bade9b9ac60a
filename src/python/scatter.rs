//! The scatter estimators.

use ndarray::{Array1, ArrayView2};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{Dict, attribute, dict, optional, vector};
use super::report::{reports, warnings_of};
use super::run::Run;
use crate::fit::ledoit_wolf;
use crate::scatter::{
    BiweightFit, McdCovariance, MmCovariance, RawMcd, SCovariance, Scatter, ScatterModel,
    SpatialSignCovariance, StahelDonohoCovariance, Tuning,
};
use crate::stored::FormatVersion;

/// `name` is "s", "mm", "mcd", "spatial_sign", "ledoit_wolf" or "stahel_donoho", and `options` holds that
/// estimator's parameters.
#[pyfunction]
#[pyo3(signature = (data, *, name, options, run))]
pub fn fit_scatter<'py>(
    data: PyReadonlyArray2<'py, f64>,
    name: &str,
    options: &Bound<'py, PyAny>,
    run: Run,
) -> PyResult<Dict<'py>> {
    let option = |key: &str| options.get_item(key);
    let estimator: Scatter = match name {
        "s" => SCovariance::new().breakdown(option("breakdown")?.extract()?).into(),
        "mm" => MmCovariance::new()
            .breakdown(option("breakdown")?.extract()?)
            .efficiency(option("efficiency")?.extract()?)
            .efficiency_of(option("efficiency_of")?.extract::<String>()?.parse()?)
            .into(),
        "mcd" => McdCovariance::new()
            .support_fraction(option("support_fraction")?.extract()?)
            .reweight(option("reweight")?.extract()?)
            .into(),
        "spatial_sign" => SpatialSignCovariance::new().into(),
        "ledoit_wolf" => Scatter::Classical,
        _ => StahelDonohoCovariance::new().trim(option("trim")?.extract()?).into(),
    };
    let (py, view, seed) = (data.py(), data.as_array(), run.seed);
    let (squares, model, shrinkage) = run.with_job(py, |job| {
        let (model, shrinkage) = match name {
            "ledoit_wolf" => ledoit_wolf::fit(view, seed, job).map(|own| (own.0, Some(own.1)))?,
            _ => (estimator.fit_in(view, seed, job)?, None),
        };
        let (location, covariance) = (model.location.view(), model.covariance.view());
        Ok((crate::scatter::mahalanobis(location, covariance, view, job)?, model, shrinkage))
    })?;
    let state = to_state(py, model)?;
    state.set_item("dist_", squares.into_pyarray(py))?;
    if let Some(shrinkage) = shrinkage {
        state.set_item("shrinkage_", shrinkage)?;
    }
    Ok(state)
}

pub fn to_state(py: Python<'_>, model: ScatterModel) -> PyResult<Dict<'_>> {
    let state = dict!(py, {
        "location_" => [model.location],
        "covariance_" => [model.covariance],
        "shape_" => [model.shape],
        "scale_" => (model.scale),
        "weights_" => [model.weights],
        "warnings" => (reports(&model.warnings)),
    });
    if let Some(fit) = model.biweight {
        let more = dict!(py, {
            "b_" => (fit.tuning.b),
            "c0_" => (fit.tuning.c0),
            "c1_" => (fit.tuning.c1),
            "s_location_" => [fit.s_location],
            "s_covariance_" => [fit.s_covariance],
        });
        state.update(more.as_mapping())?;
    }
    if let Some(raw) = model.raw {
        let more = dict!(py, {
            "raw_location_" => [raw.location],
            "raw_covariance_" => [raw.covariance],
            "raw_support_" => [raw.support],
        });
        state.update(more.as_mapping())?;
    }
    Ok(state)
}

pub fn whole(estimator: &Bound<'_, PyAny>) -> PyResult<ScatterModel> {
    Ok(ScatterModel {
        format: FormatVersion,
        location: attribute(estimator, "location_")?,
        covariance: attribute(estimator, "covariance_")?,
        shape: attribute(estimator, "shape_")?,
        scale: estimator.getattr("scale_")?.extract()?,
        weights: attribute(estimator, "weights_")?,
        biweight: optional(estimator, "b_", |_| biweight_of(estimator))?,
        raw: optional(estimator, "raw_support_", |support| {
            Ok(RawMcd {
                location: attribute(estimator, "raw_location_")?,
                covariance: attribute(estimator, "raw_covariance_")?,
                support: vector(support)?,
            })
        })?,
        warnings: warnings_of(estimator)?,
    })
}

pub fn biweight_of(estimator: &Bound<'_, PyAny>) -> PyResult<BiweightFit> {
    let number = |name: &str| estimator.getattr(name)?.extract::<f64>();
    Ok(BiweightFit {
        tuning: Tuning { b: number("b_")?, c0: number("c0_")?, c1: number("c1_")? },
        s_location: attribute(estimator, "s_location_")?,
        s_covariance: attribute(estimator, "s_covariance_")?,
    })
}

fn squared_distances(
    estimator: &Bound<'_, PyAny>,
    data: ArrayView2<'_, f64>,
    run: Run,
) -> PyResult<Array1<f64>> {
    let location = attribute(estimator, "location_")?;
    let covariance = attribute(estimator, "covariance_")?;
    crate::scatter::check_estimate(location.view(), covariance.view(), location.len())?;
    run.with_job(estimator.py(), |job| {
        crate::scatter::mahalanobis(location.view(), covariance.view(), data, job)
    })
}

#[pyfunction]
pub fn mahalanobis<'py>(
    estimator: &Bound<'py, PyAny>,
    data: PyReadonlyArray2<'py, f64>,
    run: Run,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    Ok(squared_distances(estimator, data.as_array(), run)?.into_pyarray(data.py()))
}

#[pyfunction]
pub fn precision<'py>(
    estimator: &Bound<'py, PyAny>,
    run: Run,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let (py, location) = (estimator.py(), attribute(estimator, "location_")?);
    let covariance = attribute(estimator, "covariance_")?;
    crate::scatter::check_estimate(location.view(), covariance.view(), location.len())?;
    Ok(run.with_job(py, |job| crate::scatter::precision(covariance.view(), job))?.into_pyarray(py))
}

#[pyfunction]
pub fn scatter_log_likelihoods<'py>(
    estimator: &Bound<'py, PyAny>,
    data: PyReadonlyArray2<'py, f64>,
    run: Run,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (view, scale) = (data.as_array(), estimator.getattr("scale_")?.extract()?);
    let squares = squared_distances(estimator, view, run)?;
    Ok(crate::scatter::log_likelihoods(squares, scale, view.ncols()).into_pyarray(data.py()))
}

#[pyfunction]
pub fn tuning(
    dimension: usize,
    breakdown: f64,
    efficiency: Option<f64>,
    of: &str,
) -> PyResult<(f64, f64, f64)> {
    let Tuning { b, c0, c1 } = match efficiency {
        Some(efficiency) => Tuning::for_mm(dimension, breakdown, efficiency, of.parse()?)?,
        None => Tuning::for_s(dimension, breakdown)?,
    };
    Ok((b, c0, c1))
}
