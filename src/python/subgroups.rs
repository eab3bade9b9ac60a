//! Where new rows lie among a fit's subgroups, and their labels.

use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{Table, with_view};
use super::run::Run;
use super::state::{from_state, regions_from_state};
use super::verdicts::{GivenLaws, on_distances};
use crate::error::Error;
use crate::model::subgroups::labels_of;

/// As `SubgroupModel::locate`; `None` if the fit has no regions.
#[pyfunction]
pub fn locate<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    run: Run,
) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
    let (py, mut model) = (estimator.py(), from_state(estimator)?);
    let subgroups = regions_from_state(&estimator.getattr("_subgroups")?)?;
    subgroups.check(model.center.len())?;
    model.subgroups = Some(subgroups);
    let found = with_view!(data, view => {
        run.with_job_unless(model.is_brief(view.nrows()), py, |job| model.located(view, job))
    })?;
    Ok(found.map(|table| table.into_pyarray(py)))
}

#[pyfunction]
pub fn subgroup_labels<'py>(
    laws: GivenLaws<'py>,
    score: PyReadonlyArray1<'py, f64>,
    orthogonal: PyReadonlyArray1<'py, f64>,
    located: Option<PyReadonlyArray2<'py, f64>>,
    run: Run,
) -> PyResult<Bound<'py, PyArray1<i32>>> {
    let located = located.as_ref().map(|table| table.as_array());
    let labels = on_distances(&laws, [&score, &orthogonal], run, |laws, a, b| {
        if located.is_some_and(|table| table.dim() != (a.len(), 2)) {
            return Err(Error::Shape("expected a place for each row".to_owned()));
        }
        Ok(labels_of(laws, [a, b], located))
    })?;
    Ok(labels.into_pyarray(score.py()))
}
