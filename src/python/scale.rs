//! Scales, the L1-median and checks of the data.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::Vector;
use super::report::{Report, reports};
use super::run::Run;
use crate::scale::{Kernel, MScale, Mad, Qn, Sn, of_columns};

/// `name` is "qn", "sn", "mad" or the loss of an M-scale. NaNs are left out.
#[pyfunction]
pub fn scale<'py>(
    data: PyReadonlyArray2<'py, f64>,
    name: &str,
    finite_correction: bool,
    breakdown: f64,
    run: Run,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let kernel: Box<dyn Kernel> = match name {
        "qn" => Box::new(Qn::new().finite_correction(finite_correction)),
        "sn" => Box::new(Sn::new().finite_correction(finite_correction)),
        "mad" => Box::new(Mad),
        rho => Box::new(MScale::new(rho.parse()?, breakdown)?),
    };
    let (py, view) = (data.py(), data.as_array());
    Ok(run.with_job(py, |job| of_columns(&*kernel, view, job))?.into_pyarray(py))
}

#[pyfunction]
pub fn l1_median(data: PyReadonlyArray2<'_, f64>, run: Run) -> PyResult<(Vector<'_>, Vec<Report>)> {
    let (py, view) = (data.py(), data.as_array());
    let (center, warnings) = run.with_job(py, |job| {
        Ok((crate::location::l1_median_of_data(view, job)?, job.take_warnings()))
    })?;
    Ok((center.into_pyarray(py), reports(&warnings)))
}

#[pyfunction]
pub fn feature_scales(data: PyReadonlyArray2<'_, f64>, run: Run) -> PyResult<Vector<'_>> {
    let (py, view) = (data.py(), data.as_array());
    let scales =
        run.with_job(py, |job| job.quietly(|job| crate::scale::feature_scales(view, true, job)))?;
    Ok(scales.into_pyarray(py))
}

#[pyfunction]
pub fn check_finite(data: PyReadonlyArray2<'_, f64>, run: Run) -> PyResult<()> {
    let view = data.as_array();
    run.with_job(data.py(), |job| crate::table::check_finite(view, job))
}

/// What turns the order statistic of `n` values into Qn.
#[pyfunction]
pub fn qn_factor(n: usize) -> f64 {
    Qn::new().factor(n)
}
