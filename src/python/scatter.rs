//! The scatter estimators.

use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use super::convert::{Matrix, Vector};
use super::model::Model;
use super::run::Run;
use crate::fit::ledoit_wolf;
use crate::scatter::{
    McdCovariance, MmCovariance, SCovariance, Scatter, SpatialSignCovariance,
    StahelDonohoCovariance, Tuning,
};

/// `name` is "s", "mm", "mcd", "spatial_sign", "ledoit_wolf" or "stahel_donoho", and `options` holds that
/// estimator's parameters.
#[pyfunction]
pub fn fit_scatter<'py>(
    data: PyReadonlyArray2<'py, f64>,
    name: &str,
    options: &Bound<'py, PyAny>,
    run: Run,
) -> PyResult<Model> {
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
    let (view, seed) = (data.as_array(), run.seed);
    run.fit(data.py(), |control| {
        control.run(|job| match name {
            "ledoit_wolf" => ledoit_wolf::fit(view, seed, job),
            _ => estimator.fit_in(view, seed, job),
        })
    })
}

#[pyfunction]
pub fn mahalanobis<'py>(
    model: &Model,
    data: PyReadonlyArray2<'py, f64>,
    run: Run,
) -> PyResult<Vector<'py>> {
    let rows = data.as_array().into();
    run.array(data.py(), |job| model.scatter()?.mahalanobis_in(rows, job))
}

#[pyfunction]
pub fn precision<'py>(py: Python<'py>, model: &Model, run: Run) -> PyResult<Matrix<'py>> {
    run.array(py, |job| model.scatter()?.precision_in(job))
}

#[pyfunction]
pub fn scatter_score(model: &Model, data: PyReadonlyArray2<'_, f64>, run: Run) -> PyResult<f64> {
    let rows = data.as_array().into();
    run.with_job(data.py(), |job| model.scatter()?.score_in(rows, job))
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
