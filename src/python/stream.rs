//! Streams of batches, and rows in time.

use std::borrow::Cow;

use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::Matrix;
use super::model::Model;
use super::options::RobustOptions;
use super::run::Run;
use crate::table;

/// The `earlier` model comes with the rows that it was given and has used, which a fit to chunks does
/// not know itself. Without one, the stream starts with the `held` rows.
#[pyfunction]
pub fn partial_fit(
    earlier: Option<(PyRef<'_, Model>, usize, usize)>,
    held: PyReadonlyArray2<'_, f64>,
    data: PyReadonlyArray2<'_, f64>,
    options: RobustOptions,
    half_life: Option<f64>,
    run: Run,
) -> PyResult<Model> {
    let mut model = None;
    if let Some((earlier, given, used)) = &earlier {
        let pca = model.insert(Cow::Borrowed(earlier.pca()?));
        if pca.stream.is_none() && pca.support.is_none() {
            pca.to_mut().stream = Some(pca.stream_after(Some((*given, *used)))?);
        }
    }
    let (mut pca, view) = (options.builder(run.seed).half_life(half_life), data.as_array());
    let held = held.as_array();
    run.fit(data.py(), |control| {
        pca.control = control;
        match model.as_deref() {
            None => pca.check_stream(view.ncols()).and_then(|()| pca.start_stream(held, view)),
            earlier => pca.partial_fit(earlier, view),
        }
    })
}

#[pyfunction]
pub fn lagged<'py>(
    data: PyReadonlyArray2<'py, f64>,
    count: usize,
    earlier: PyReadonlyArray2<'py, f64>,
) -> PyResult<Matrix<'py>> {
    let (py, rows, earlier) = (data.py(), data.as_array(), earlier.as_array());
    Ok(py.detach(|| table::lagged(rows, count, earlier))?.into_pyarray(py))
}
