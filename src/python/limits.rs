//! Cut-offs, p-values and reference rows, from the distances of rows alone.

use ndarray::{ArrayView1, Zip, aview1};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::convert::{Reduced, Table, Vector, packed, unpacked};
use super::model::Model;
use super::report::{Report, reports};
use super::run::Run;
use crate::control::run_here;
use crate::diagnostics::{RowKind, imb_cutoff, iml_cutoff};
use crate::error::{Error, Result, check_probability};
use crate::file::Model as Any;
use crate::limits::charts::{Chart, Rule};
use crate::limits::held_out::Fold;
use crate::limits::reference_rows::{ReferenceRows, gross_from};
use crate::limits::{self, Cutoffs, PowerTail};
use crate::math::order::sort;
use crate::memory::reserve;
use crate::model::verdicts::labels_of;
use crate::select::majority::Replicates;
use crate::store::inconsistent;
use crate::table::{Coordinates, Reach, check_columns, with_view};

type Column<'py> = PyReadonlyArray1<'py, f64>;

/// A score and an orthogonal distance for each row.
#[derive(FromPyObject)]
pub struct Distances<'py>(Column<'py>, Column<'py>);

impl Distances<'_> {
    fn views(&self) -> Result<[ArrayView1<'_, f64>; 2]> {
        let [score, orthogonal] = [self.0.as_array(), self.1.as_array()];
        if score.len() != orthogonal.len() {
            return Err(Error::Shape("expected two distances for each row".to_owned()));
        }
        reserve(2.0 * score.len() as f64).map(|()| [score, orthogonal])
    }
}

#[pyclass(frozen, module = "robpp._core")]
pub struct Limits(pub limits::Limits);

#[pymethods]
impl Limits {
    /// From a pickle's document.
    #[new]
    fn new(document: &[u8]) -> PyResult<Self> {
        Ok(Self(unpacked(document)?))
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Reduced<'py>> {
        Ok((py.get_type::<Self>(), (packed(py, &self.0)?,)))
    }

    #[staticmethod]
    fn from_json(text: &str) -> PyResult<Self> {
        Ok(Self(serde_json::from_str(text).map_err(inconsistent)?))
    }

    #[getter]
    fn reference_rows(&self) -> Option<usize> {
        self.0.reference.as_ref().map(|reference| reference.rows())
    }

    #[getter]
    fn least_p_value(&self) -> f64 {
        self.0.least_p_value()
    }

    /// Whether the components span the fitted rows.
    #[getter]
    fn is_complete(&self) -> bool {
        self.0.fitted.is_complete()
    }

    /// Whether the score distance's cut-off comes from held-out rows alone.
    #[getter]
    fn is_held_out(&self) -> bool {
        self.0.fitted.fitted_rows.is_none()
    }

    fn without_reference(&self) -> Self {
        Self(self.0.without_reference())
    }

    /// Those of the four measures.
    fn cutoffs(&self, level: f64) -> PyResult<[f64; 4]> {
        check_probability("level", level)?;
        let Cutoffs { score_distance, orthogonal_distance, iml, imb } =
            run_here(|_| Ok(self.0.cutoffs(level)))?;
        Ok([score_distance, orthogonal_distance, iml, imb])
    }

    fn level_warnings(&self, level: f64) -> Vec<Report> {
        reports(self.0.level_warning(level).as_slice())
    }

    fn discovery_warnings(&self) -> Vec<Report> {
        reports(self.0.discovery_warning().as_slice())
    }

    fn p_values<'py>(&self, score: Column<'py>, orthogonal: Column<'py>) -> PyResult<Vector<'py>> {
        let (py, distances) = (score.py(), Distances(score, orthogonal));
        let views = distances.views()?;
        Run::ONE_THREAD.array(py, |_| Ok(self.0.p_values(views)))
    }

    fn subgroup_labels<'py>(
        &self,
        score: Column<'py>,
        orthogonal: Column<'py>,
        located: Option<PyReadonlyArray2<'py, f64>>,
    ) -> PyResult<Bound<'py, PyArray1<i32>>> {
        let (py, distances) = (score.py(), Distances(score, orthogonal));
        let (views, located) = (distances.views()?, located.as_ref().map(|table| table.as_array()));
        Run::ONE_THREAD.array(py, |_| {
            if located.is_some_and(|table| table.dim() != (views[0].len(), 2)) {
                return Err(Error::Shape("expected a place for each row".to_owned()));
            }
            Ok(labels_of(&self.0, views, located))
        })
    }
}

/// Calibrates a PCA, or a `group` of a common fit by its number and its name. Returns the rows'
/// p-values, for a PCA, and the warnings.
#[pyfunction]
pub fn calibrate<'py>(
    model: &mut Model,
    distances: Distances<'py>,
    fingerprints: PyReadonlyArray1<'py, u64>,
    group: Option<(usize, String)>,
    run: Run,
) -> PyResult<(Option<Vector<'py>>, Vec<Report>)> {
    let py = fingerprints.py();
    let good =
        ReferenceRows { distances: distances.views()?, fingerprints: fingerprints.as_slice()? };
    let (p_values, doubts) = run.with_job(py, |_| match (&mut model.0, group) {
        (Any::Pca(pca), None) => pca.calibrate_on(good).map(|(all, doubts)| (Some(all), doubts)),
        (Any::Common(common), Some((group, name))) => {
            Ok((None, common.calibrate_on(good, group, name.into())?))
        }
        _ => Err(inconsistent("it takes no reference rows")),
    })?;
    Ok((p_values.map(|all| all.into_pyarray(py)), reports(&doubts)))
}

#[pyfunction]
pub fn fingerprints<'py>(
    py: Python<'py>,
    data: Table<'py>,
    run: Run,
) -> PyResult<Bound<'py, PyArray1<u64>>> {
    let rows = data.rows();
    run.array(py, |job| with_view!(rows, view => limits::fingerprints(view, job)))
}

/// [`limits::contamination::inflation`] for the rows of `data / scales`. `held_out` takes the rows of
/// a fold's fit and its held ones.
#[pyfunction]
pub fn inflation(
    data: PyReadonlyArray2<'_, f64>,
    scales: Vec<f64>,
    fitted: Vec<f64>,
    share: f64,
    held_out: &Bound<'_, PyAny>,
    run: Run,
) -> PyResult<Option<f64>> {
    let view = data.as_array();
    let specimens = run.with_job(data.py(), |job| {
        check_columns(view.ncols(), scales.len())?;
        reserve(2.0 * view.len() as f64)?;
        let rows = Coordinates::new(view, &scales, Reach::Bulk, job)?.load(view, job)?;
        Ok(Replicates::find(rows.as_ref(), job)?.specimens(&Vec::from_iter(0..view.nrows())))
    })?;
    let of_fold = |fold: &Fold| held_out.call1((&fold.fitted, &fold.held))?.extract();
    limits::contamination::inflation(&specimens, &fitted, share, of_fold)
}

/// Each row's place in `ROW_KINDS`. The arrays are equally long.
#[pyfunction]
pub fn row_kinds<'py>(
    score: Column<'py>,
    orthogonal: Column<'py>,
    minor: Column<'py>,
    score_cutoff: Column<'py>,
    orthogonal_cutoff: Column<'py>,
) -> Bound<'py, PyArray1<u8>> {
    let rows = Zip::from(score.as_array()).and(orthogonal.as_array()).and(minor.as_array());
    let rows = rows.and(score_cutoff.as_array()).and(orthogonal_cutoff.as_array());
    rows.map_collect(|&a, &b, &c, &d, &e| RowKind::of([a, b, c], [d, e]) as u8)
        .into_pyarray(score.py())
}

/// What a new row's extremity stays within with the probability `level`, by those of good rows.
#[pyfunction]
pub fn conformal_limit(mut extremities: Vec<f64>, level: f64) -> f64 {
    let end = gross_from(&extremities);
    extremities.retain(|&extremity| extremity < end);
    sort(&mut extremities);
    limits::reference::limit(aview1(&extremities), PowerTail::of(&extremities), level)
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
pub fn influence_cutoffs(py: Python<'_>, dimension: usize, level: f64) -> PyResult<(f64, f64)> {
    py.detach(|| Ok((iml_cutoff(dimension, level)?, imb_cutoff(dimension, level)?)))
}

/// The rule is a run of so many rows if that is given, and else smoothing.
#[pyfunction]
pub fn chart<'py>(
    p_values: Column<'py>,
    good: Option<Column<'py>>,
    length: Option<usize>,
    smoothing: f64,
    memory: Vec<f64>,
    level: f64,
    run: Run,
) -> PyResult<(Bound<'py, PyArray1<f64>>, f64, Vec<f64>)> {
    let (py, rule) = (p_values.py(), length.map_or(Rule::Smoothing(smoothing), Rule::Run));
    let (values, good) = (p_values.as_array(), good.as_ref().map(|reference| reference.as_array()));
    let Chart { statistic, limit, memory } =
        run.with_job(py, |_| rule.resume(memory, values, good, level))?;
    Ok((statistic.into_pyarray(py), limit, memory))
}
