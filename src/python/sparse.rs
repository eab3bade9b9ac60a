//! The fit with sparse loadings.

use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use super::convert::Dict;
use super::options::{PcaOptions, configured, nan_policy};
use super::run::Run;
use super::state::to_state;
use crate::fit::{Nonzero, SparseRobustPca};
use crate::select::majority::Subgroups;

#[derive(FromPyObject)]
pub enum Counts {
    All(usize),
    Each(Vec<usize>),
}

#[pyfunction]
#[pyo3(signature = (data, *, options, n_nonzero, max_outlier_fraction, subgroups, imputes, run))]
pub fn fit_sparse<'py>(
    data: PyReadonlyArray2<'py, f64>,
    options: PcaOptions,
    n_nonzero: Option<Counts>,
    max_outlier_fraction: Option<f64>,
    subgroups: Subgroups,
    imputes: bool,
    run: Run,
) -> PyResult<Dict<'py>> {
    let n_nonzero = match n_nonzero {
        None => Nonzero::Auto,
        Some(Counts::All(count)) => Nonzero::Count(count),
        Some(Counts::Each(counts)) => Nonzero::Each(counts),
    };
    let mut pca = configured!(SparseRobustPca, options)
        .n_nonzero(n_nonzero)
        .max_outlier_fraction(max_outlier_fraction)
        .subgroups(subgroups)
        .nan_policy(nan_policy(imputes))
        .seed(run.seed);
    let view = data.as_array();
    let model = run.with_control(data.py(), |control| {
        pca.control = control;
        pca.fit(view)
    })?;
    to_state(data.py(), model)
}
