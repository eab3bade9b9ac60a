//! The screen for gross errors.

use numpy::{PyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::classical::AnyTable;
use super::model::Model;
use super::run::Run;
use crate::fit::screen::Screen;

#[pyfunction]
pub fn fit_screen(
    data: AnyTable<'_>,
    classes: PyReadonlyArray2<'_, usize>,
    max_outlier_fraction: Option<f64>,
    run: Run,
) -> PyResult<Model> {
    let mut screen = Screen::new().max_outlier_fraction(max_outlier_fraction).seed(run.seed);
    let (rows, labels) = (data.rows()?, classes.as_array());
    run.fit(classes.py(), |control| {
        screen.control = control;
        screen.fit_classes(rows, labels)
    })
}

#[pyfunction]
pub fn is_gross<'py>(
    py: Python<'py>,
    model: &Model,
    data: AnyTable<'py>,
    run: Run,
) -> PyResult<Bound<'py, PyArray1<bool>>> {
    let (screen, rows) = (model.screen()?, data.rows()?);
    run.array(py, |job| screen.is_gross_in(rows, job))
}
