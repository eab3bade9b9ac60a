//! What a model of the cells adds to a fit: it completes rows before the components see them.

use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut1, s};

use super::PcaModel;
use crate::axes::CHEAP_CELLS;
use crate::cells::{
    CUTOFF, CellModel, CellRules, CellVerdicts, Fill, Judged, Predictor, Shortfall,
};
use crate::control::Job;
use crate::diagnostics::{Distance, MEASURES, Split, Subspace};
use crate::error::{Error, Result};
use crate::math::linalg::{Axes, gather_columns, to_matrix};
use crate::math::order::{evenly_spaced, indices_where, pick};
use crate::math::random::{Purpose, stream};
use crate::select::groups::SubgroupModel;
use crate::select::majority::Plan;
use crate::table::{Rows, Value, check_columns, has_missing, select_rows, with_view};

impl PcaModel {
    /// The rows with each missing cell (NaN) replaced by its prediction from the row's other cells.
    /// It lies below the fit's detection limit. With `outliers`, so are the flagged cells replaced, and
    /// a limit that the rest of the row contradicts is ignored. Every other cell keeps its exact value.
    ///
    /// # Errors
    /// If the fit takes no missing cells, or as [`Self::transform`].
    pub fn impute<'a>(&self, data: impl Into<Rows<'a>>, outliers: bool) -> Result<Array2<f64>> {
        let data = data.into();
        self.run(data.nrows(), |job| self.impute_in(data, outliers, job))
    }

    pub(crate) fn impute_in(
        &self,
        data: Rows<'_>,
        outliers: bool,
        job: &Job,
    ) -> Result<Array2<f64>> {
        let fill = if outliers { Fill::Flagged } else { Fill::Missing };
        with_view!(data, data => self.by_population(data, outliers, job, |predictor, rows| {
            predictor.tabulate(rows, rows.ncols(), job, |rows, _, mut out| {
                out.assign(&rows.predicted(fill));
                Ok(())
            })
        }))
    }

    /// How many standard deviations each cell lies above its prediction from the good cells of its
    /// row; NaN where it is missing. Beyond [`CellwisePca::CUTOFF`](crate::CellwisePca::CUTOFF) in
    /// size, it is flagged.
    ///
    /// # Errors
    /// As [`Self::impute`].
    pub fn cell_residuals<'a>(&self, data: impl Into<Rows<'a>>) -> Result<Array2<f64>> {
        let data = data.into();
        self.run(data.nrows(), |job| self.cell_residuals_in(data, job))
    }

    pub(crate) fn cell_residuals_in(&self, data: Rows<'_>, job: &Job) -> Result<Array2<f64>> {
        with_view!(data, data => {
            self.by_population(data, true, job, |predictor, rows| predictor.all_residuals(rows, job))
        })
    }

    /// A column can be constant in the good rows alone. Its predictions then only come near that
    /// value, and in a standardised fit any other is infinitely far.
    pub(crate) fn adopt_cells(&mut self, (mut cells, rules): (CellModel, CellRules)) {
        rules.rare_columns.iter().for_each(|&j| self.components.column_mut(j).fill(0.0));
        self.subspace().constant_columns().into_iter().for_each(|j| cells.pin(j, self.center[j]));
        (self.cells, self.cell_rules) =
            (Some(cells), Some(rules).filter(|given| given != CellRules::NONE));
    }

    pub(crate) fn cell_rules(&self) -> &CellRules {
        self.cell_rules.as_ref().unwrap_or(CellRules::NONE)
    }

    pub(super) fn predictor_of<'a>(&'a self, cells: &'a CellModel, cutoff: f64) -> Predictor<'a> {
        let verdicts = self.cell_verdicts.as_ref().unwrap_or(CellVerdicts::NONE);
        Predictor::new(cells, self.cell_rules(), cutoff).with_verdicts(verdicts)
    }

    /// Learns how to judge single cells, from some of the used rows of the fitted `data`.
    pub(crate) fn study_cells<T: Value>(
        &mut self,
        data: ArrayView2<'_, T>,
        has_objects: bool,
        job: &Job,
    ) -> Result<()> {
        let (Some(cells), Some(support)) = (&self.cells, &self.support) else { return Ok(()) };
        let used = indices_where(support.len(), |i| support[i]);
        let count = (CHEAP_CELLS / data.ncols()).clamp(64, Plan::sample_rows(0));
        let rows = select_rows(data, &pick(&used, &evenly_spaced(used.len(), count)));
        self.cell_verdicts =
            Some(self.predictor_of(cells, CUTOFF).learn_verdicts(rows.view(), has_objects, job)?);
        Ok(())
    }

    /// With `tests_cells`, bad cells are set aside even if the fit did not repair rows.
    pub(crate) fn predictor<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        tests_cells: bool,
        job: &Job,
    ) -> Result<Predictor<'_>> {
        let Some(cells) = &self.cells else {
            let problem = "this fit has no model of its cells; fit it with nan_policy \"impute\"";
            return Err(Error::parameter("nan_policy", problem));
        };
        if !cells.repairs {
            has_missing(data, job)?;
        }
        Ok(self.predictor_of(cells, if tests_cells { CUTOFF } else { cells.cutoff() }))
    }

    /// `None` if the rows are taken as they are.
    pub(crate) fn completion<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        job: &Job,
    ) -> Result<Option<Completion<'_>>> {
        let Some(cells) = &self.cells else { return Ok(None) };
        check_columns(data.ncols(), self.center.len())?;
        let rules = self.cell_rules();
        let is_needed = cells.repairs || has_missing(data, job)? || !rules.rare_columns.is_empty();
        Ok(is_needed.then(|| Completion {
            model: self,
            predictor: self.predictor_of(cells, cells.cutoff()),
            subspace: self.subspace(),
        }))
    }
}

/// Leaves the `parts` of the repaired row `i` this `share` of their sum, and gives the rest to the
/// cells that were repaired. Their errors would otherwise show in the columns that go with them.
fn blame_bad_cells(rows: &Judged<'_>, i: usize, share: f64, mut parts: ArrayViewMut1<'_, f64>) {
    let residuals = rows.residuals(i);
    let size = |j: usize| (j, residuals[j].abs().min(1e100).powi(2));
    let bad = rows.gone(i, Fill::Row).into_iter().filter(|&j| residuals[j].abs() > 0.0);
    let bad = Vec::from_iter(bad.map(size));
    let total = bad.iter().map(|(_, size)| size).sum::<f64>();
    if share < 1.0 && total > 0.0 {
        parts *= share / parts.sum().max(f64::MIN_POSITIVE);
        bad.into_iter().for_each(|(j, size)| parts[j] = (1.0 - share) * size / total);
    }
}

pub(crate) struct Completion<'a> {
    model: &'a PcaModel,
    pub predictor: Predictor<'a>,
    pub subspace: Subspace,
}

impl Completion<'_> {
    pub fn scores<T: Value>(&self, data: ArrayView2<'_, T>, job: &Job) -> Result<Array2<f64>> {
        self.predictor.tabulate(data, self.model.n_components(), job, |rows, _, mut out| {
            out.assign(&self.subspace.scores(rows.predicted(Fill::Aside).view(), job)?);
            Ok(())
        })
    }

    pub fn located<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        subgroups: &SubgroupModel,
        job: &Job,
    ) -> Result<Array2<f64>> {
        let Predictor { model, rules, .. } = self.predictor;
        let model = rules.with_subgroups.as_ref().unwrap_or(model);
        Predictor::new(model, rules, model.cutoff()).tabulate(
            data,
            subgroups.width(),
            job,
            |rows, _, mut out| {
                out.assign(&subgroups.locate(rows.predicted(Fill::Row).view(), job)?);
                Ok(())
            },
        )
    }

    fn shortfall(&self) -> Shortfall<'_> {
        let PcaModel { feature_scale, limits, .. } = self.model;
        let (components, variances) = self.model.axes();
        let live = indices_where(components.nrows(), |c| variances[c] > 0.0);
        let axes = Axes {
            variances: pick(&variances.to_vec(), &live),
            directions: gather_columns(to_matrix(components.t()).as_ref(), &live),
        };
        Shortfall::new(&self.predictor, axes, &feature_scale.to_vec(), limits)
    }

    /// What is replaced in a row before it is judged.
    fn fill(&self) -> Fill {
        match (self.predictor.rules.alarms, self.predictor.verdicts.gross_alarms) {
            (true, _) => Fill::Alarm,
            (false, true) => Fill::Gross,
            (false, false) => Fill::Row,
        }
    }

    /// The completed rows, and their measures with allowance for the cells that they lack.
    fn measure(
        &self,
        rows: &Judged<'_>,
        fill: Fill,
        shortfall: &Shortfall<'_>,
        job: &Job,
    ) -> Result<(Array2<f64>, Array2<f64>)> {
        let completed = rows.predicted(fill);
        let found =
            self.subspace.measures_above_floor(completed.view(), &self.model.limits, job)?;
        let mut measures =
            Array2::from_shape_fn((completed.nrows(), MEASURES), |(i, j)| found[j][i]);
        for (i, mut row) in measures.rows_mut().into_iter().enumerate() {
            [row[0], row[1]] = shortfall.allow(rows, i, &rows.gone(i, fill), [row[0], row[1]]);
        }
        Ok((completed, measures))
    }

    pub fn measures<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        job: &Job,
    ) -> Result<[Array1<f64>; MEASURES]> {
        let shortfall = self.shortfall();
        let table = self.predictor.tabulate(data, MEASURES, job, |rows, _, mut out| {
            out.assign(&self.measure(&rows, self.fill(), &shortfall, job)?.1);
            let alarms = indices_where(out.nrows(), |i| {
                rows.repairs(i, self.fill()) != rows.repairs(i, Fill::Row)
            });
            if self.fill() == Fill::Gross && !alarms.is_empty() {
                let repaired = self.measure(&rows, Fill::Row, &shortfall, job)?.1;
                let (score, orthogonal) = self.model.current_limits().lone_cutoffs();
                for i in alarms {
                    out[(i, MEASURES - 1)] =
                        f64::from(repaired[(i, 0)] <= score && repaired[(i, 1)] <= orthogonal);
                }
            }
            for i in indices_where(out.nrows(), |i| rows.is_empty(i)) {
                out.row_mut(i).fill(f64::NAN);
            }
            Ok(())
        })?;
        Ok(std::array::from_fn(|j| table.column(j).to_owned()))
    }

    /// The cells that are there share the whole squared distance, or with `shares` a total of 1.
    pub fn contributions<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        of: Distance,
        shares: bool,
        job: &Job,
    ) -> Result<Array2<f64>> {
        let shortfall = self.shortfall();
        self.predictor.tabulate(data, data.ncols(), job, |rows, _, mut out| {
            let (completed, measures) = self.measure(&rows, Fill::Row, &shortfall, job)?;
            let as_given = (self.fill() != Fill::Row)
                .then(|| self.measure(&rows, self.fill(), &shortfall, job));
            let (as_given, which) =
                (as_given.transpose()?, usize::from(of == Distance::Orthogonal));
            let split = if shares { Split::Causes } else { Split::Shares };
            out.assign(&self.subspace.split(completed.view(), of, split, job)?);
            for (i, mut parts) in out.rows_mut().into_iter().enumerate() {
                rows.gone(i, Fill::Row).into_iter().for_each(|j| parts[j] = 0.0);
                // The parts of a score distance can cancel once some are gone.
                if parts.sum() < 0.1 {
                    parts.mapv_inplace(f64::abs);
                }
                let mut distance = measures[(i, which)];
                if let Some((_, whole)) = &as_given {
                    blame_bad_cells(
                        &rows,
                        i,
                        (distance / whole[(i, which)]).powi(2),
                        parts.view_mut(),
                    );
                    distance = whole[(i, which)];
                }
                let factor = if shares { 1.0 } else { distance * distance } / parts.sum();
                parts.mapv_inplace(|part| if part == 0.0 { 0.0 } else { part * factor });
            }
            Ok(())
        })
    }

    /// The rows that are not empty, completed by draws, so that their moments are those of
    /// complete rows.
    pub fn drawn(&self, data: ArrayView2<'_, f64>, seed: u64, job: &Job) -> Result<Array2<f64>> {
        let mut table =
            self.predictor.tabulate(data, data.ncols(), job, |rows, range, mut out| {
                let cells = out.as_slice_mut().expect("whole rows of a new array");
                rows.draw(&mut stream(seed, Purpose::Cells, range.start), &[], Fill::Row, cells);
                Ok(())
            })?;
        let is_known = |(j, value): (usize, &f64)| {
            !value.is_nan() || self.predictor.rules.detection_limit(j).is_some()
        };
        let present = indices_where(data.nrows(), |i| data.row(i).iter().enumerate().any(is_known));
        for (to, &from) in present.iter().enumerate() {
            let row = table.row(from).to_owned();
            table.row_mut(to).assign(&row);
        }
        Ok(table.slice_move(s![..present.len(), ..]))
    }
}
