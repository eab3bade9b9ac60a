//! P-values, calibration and causes, for a PCA or for one group of a common fit.

use ndarray::{ArrayView1, Zip};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{StoredCalibration, StoredTail, Table, with_view};
use super::report::{Report, reports};
use super::run::Run;
use crate::control::{Job, run_here};
use crate::diagnostics::{self, Diagnostics, RowKind, Subspace};
use crate::error::{Error, Result, check_probability};
use crate::limits::{self, Calibration, Cutoffs, Laws, Reference, SeenRows, Tail, reference_rows};
use crate::memory::reserve;
use crate::model::PcaModel;

type Vector<'py> = Bound<'py, PyArray1<f64>>;
type Matrix<'py> = Bound<'py, PyArray2<f64>>;

/// The package's `Laws` tuple.
#[derive(FromPyObject)]
pub struct GivenLaws<'py> {
    calibration: StoredCalibration,
    components: usize,
    reference: Option<PyReadonlyArray2<'py, f64>>,
    tail: Option<StoredTail>,
}

impl GivenLaws<'_> {
    fn checked<'a>(&'a self, calibration: &'a Calibration) -> Result<Laws<'a>> {
        let reference = self.reference.as_ref().map(|table| Reference(table.as_array()));
        calibration.check()?;
        reference.map(Reference::check).transpose()?;
        let tail = self.tail.map_or_else(Tail::default, Tail::from);
        tail.check()?;
        Ok(Laws { calibration, components: self.components, reference, tail })
    }
}

/// Those of the four measures.
#[pyfunction]
pub fn cutoffs(laws: GivenLaws<'_>, level: f64) -> PyResult<[f64; 4]> {
    check_probability("level", level)?;
    let calibration = laws.calibration.into();
    let laws = laws.checked(&calibration)?;
    let Cutoffs { score_distance, orthogonal_distance, iml, imb } =
        run_here(|_| Ok(laws.cutoffs(level)))?;
    Ok([score_distance, orthogonal_distance, iml, imb])
}

/// Each row's place in `ROW_KINDS`. The four arrays are equally long.
#[pyfunction]
pub fn row_kinds<'py>(
    score: PyReadonlyArray1<'py, f64>,
    orthogonal: PyReadonlyArray1<'py, f64>,
    score_cutoff: PyReadonlyArray1<'py, f64>,
    orthogonal_cutoff: PyReadonlyArray1<'py, f64>,
) -> Bound<'py, PyArray1<u8>> {
    let rows = Zip::from(score.as_array()).and(orthogonal.as_array());
    let rows = rows.and(score_cutoff.as_array()).and(orthogonal_cutoff.as_array());
    rows.map_collect(|&a, &b, &c, &d| RowKind::of([a, b], [c, d]) as u8).into_pyarray(score.py())
}

/// The place among `count` sorted values that a new one stays within; `count` if they are too few.
#[pyfunction]
pub fn conformal_place(level: f64, count: usize) -> usize {
    crate::math::order::conformal_place(level, count)
}

#[pyfunction]
pub fn rows_needed(level: f64) -> usize {
    Diagnostics::rows_needed(level)
}

/// Runs `work` on the pool, with the laws and a score and an orthogonal distance for each row.
pub fn on_distances<T: Send>(
    laws: &GivenLaws<'_>,
    [score, orthogonal]: [&PyReadonlyArray1<'_, f64>; 2],
    run: Run,
    work: impl FnOnce(Laws<'_>, ArrayView1<'_, f64>, ArrayView1<'_, f64>) -> Result<T> + Send,
) -> PyResult<T> {
    let (py, score, orthogonal) = (score.py(), score.as_array(), orthogonal.as_array());
    let calibration = laws.calibration.into();
    let laws = laws.checked(&calibration)?;
    run.with_job(py, |_| {
        if score.len() != orthogonal.len() {
            return Err(Error::Shape("expected two distances for each row".to_owned()));
        }
        reserve(2.0 * score.len() as f64)?;
        work(laws, score, orthogonal)
    })
}

#[pyfunction]
pub fn p_values<'py>(
    laws: GivenLaws<'py>,
    score: PyReadonlyArray1<'py, f64>,
    orthogonal: PyReadonlyArray1<'py, f64>,
    run: Run,
) -> PyResult<Vector<'py>> {
    let found =
        on_distances(&laws, [&score, &orthogonal], run, |laws, a, b| Ok(laws.p_values(a, b)))?;
    Ok(found.into_pyarray(score.py()))
}

/// What a fit keeps of the distances of good rows.
#[pyfunction]
pub fn reference<'py>(
    laws: GivenLaws<'py>,
    score: PyReadonlyArray1<'py, f64>,
    orthogonal: PyReadonlyArray1<'py, f64>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let table = on_distances(&laws, [&score, &orthogonal], run, |laws, a, b| {
        Reference::table(a, b, &laws.usual())
    })?;
    Ok(table.into_pyarray(score.py()))
}

/// On a calibration whose rows have these distances, in their order.
#[pyfunction]
pub fn good_row_warnings<'py>(
    laws: GivenLaws<'py>,
    score: PyReadonlyArray1<'py, f64>,
    orthogonal: PyReadonlyArray1<'py, f64>,
    run: Run,
) -> PyResult<Vec<Report>> {
    let found = on_distances(&laws, [&score, &orthogonal], run, |laws, a, b| {
        Ok(reference_rows::warnings([a.view(), b.view()], &laws.usual()))
    })?;
    Ok(reports(&found))
}

#[pyfunction]
pub fn discovery_threshold(
    p_values: PyReadonlyArray1<'_, f64>,
    fdr: f64,
    run: Run,
) -> PyResult<f64> {
    let view = p_values.as_array();
    run.with_job(p_values.py(), |_| limits::discovery_threshold(view, fdr))
}

#[pyfunction]
pub fn discovery_warnings(laws: GivenLaws<'_>) -> PyResult<Vec<Report>> {
    let calibration = laws.calibration.into();
    Ok(reports(laws.checked(&calibration)?.discovery_warning().as_slice()))
}

#[pyfunction]
pub fn fingerprints<'py>(
    py: Python<'py>,
    data: Table<'py>,
    run: Run,
) -> PyResult<Bound<'py, PyArray1<u64>>> {
    let found = with_view!(data, view => run.with_job(py, |job| limits::fingerprints(view, job)))?;
    Ok(found.into_pyarray(py))
}

/// Each row's specimen, numbered from 0. Replicates share one.
#[pyfunction]
pub fn specimens<'py>(
    data: PyReadonlyArray2<'py, f64>,
    scales: Vec<f64>,
    run: Run,
) -> PyResult<Bound<'py, PyArray1<usize>>> {
    let view = data.as_array();
    let found = run.with_job(data.py(), |job| crate::fit::robust::specimens(view, &scales, job))?;
    Ok(found.into_pyarray(data.py()))
}

/// On a calibration with the rows whose fingerprints are `given`.
#[pyfunction]
pub fn seen_warnings(
    seen: (PyReadonlyArray1<'_, u64>, usize),
    given: PyReadonlyArray1<'_, u64>,
) -> PyResult<Vec<Report>> {
    let seen = SeenRows::new(seen.0.as_array().to_vec(), seen.1);
    Ok(reports(seen.warning(given.as_slice()?).as_slice()))
}

/// Runs `work` with a PCA and its calibration.
fn on_pca<T: Send>(
    estimator: &Bound<'_, PyAny>,
    run: Run,
    work: impl FnOnce(&PcaModel, &Job) -> Result<T> + Send,
) -> PyResult<T> {
    let model = super::state::with_limits(estimator)?;
    run.with_job(estimator.py(), |job| work(&model, job))
}

/// Runs `work` with the subspace and the laws of a `group` of a common fit.
fn on_group<T: Send>(
    estimator: &Bound<'_, PyAny>,
    group: usize,
    run: Run,
    work: impl FnOnce(Subspace, Laws<'_>, &Job) -> Result<T> + Send,
) -> PyResult<T> {
    let model = super::cpc::from_state(estimator)?;
    let (subspace, laws) = model.of_group(group)?;
    run.with_job(estimator.py(), |job| work(subspace, laws, job))
}

#[pyfunction]
#[pyo3(signature = (estimator, data, *, of, group, run))]
pub fn contributions<'py>(
    estimator: &Bound<'py, PyAny>,
    data: Table<'py>,
    of: &str,
    group: Option<usize>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let of = of.parse()?;
    let parts = with_view!(data, view => match group {
        None => on_pca(estimator, run, |model, job| model.contributions_in(view, of, job)),
        Some(group) => on_group(estimator, group, run, |own, laws, job| {
            own.contributions(view, of, laws, job)
        }),
    })?;
    Ok(parts.into_pyarray(estimator.py()))
}

/// The columns' shares of each row's score distance, by which its causes are ranked.
#[pyfunction]
#[pyo3(signature = (estimator, data, *, group, run))]
pub fn score_shares<'py>(
    estimator: &Bound<'py, PyAny>,
    data: PyReadonlyArray2<'py, f64>,
    group: Option<usize>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let (view, of) = (data.as_array(), diagnostics::Distance::Score);
    let shares = match group {
        None => on_pca(estimator, run, |model, job| model.shares(view, of, job)),
        Some(group) => {
            on_group(estimator, group, run, |own, _, job| own.split(view, of, true, job))
        }
    }?;
    Ok(shares.into_pyarray(estimator.py()))
}

#[pyfunction]
#[pyo3(signature = (estimator, data, *, level, count, group, run))]
pub fn causes(
    estimator: &Bound<'_, PyAny>,
    data: PyReadonlyArray2<'_, f64>,
    level: f64,
    count: usize,
    group: Option<usize>,
    run: Run,
) -> PyResult<Vec<Vec<usize>>> {
    let view = data.as_array();
    match group {
        None => on_pca(estimator, run, |model, job| model.causes_in(view, level, count, job)),
        Some(group) => on_group(estimator, group, run, |own, laws, job| {
            own.causes(view, &own.diagnose(view, laws, level, job)?, count, job)
        }),
    }
}

#[pyfunction]
#[pyo3(signature = (estimator, data, *, group, run))]
pub fn correlations<'py>(
    estimator: &Bound<'py, PyAny>,
    data: PyReadonlyArray2<'py, f64>,
    group: Option<usize>,
    run: Run,
) -> PyResult<Matrix<'py>> {
    let view = data.as_array();
    let found = match group {
        None => on_pca(estimator, run, |model, job| model.correlations_in(view, job)),
        Some(group) => {
            on_group(estimator, group, run, |own, laws, job| own.correlations(view, laws, job))
        }
    }?;
    Ok(found.into_pyarray(data.py()))
}

#[pyfunction]
pub fn remaining_variances<'py>(
    estimator: &Bound<'py, PyAny>,
    data: PyReadonlyArray2<'py, f64>,
    run: Run,
) -> PyResult<Vector<'py>> {
    let view = data.as_array();
    let found = on_pca(estimator, run, |model, job| model.remaining_variances_in(view, job))?;
    Ok(found.into_pyarray(data.py()))
}
