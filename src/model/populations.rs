//! The cells of a group of rows that was left out.
//!
//! The majority's model would take all that sets a second population apart for bad cells, and would pull
//! its missing ones towards the majority. So its rows are predicted about their own centre.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2};

use super::PcaModel;
use crate::cells::{CUTOFF, CellModel, Predictor};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{evenly_spaced, indices_where, pick, sort};
use crate::select::gross::is_all_nines;
use crate::select::majority::Plan;
use crate::select::majority::region::LONE;
use crate::table::{Value, select_rows};

/// A row that differs in fewer cells has bad ones, however many rows are like it.
const LEAST_CELLS: usize = 2;
/// The rows that give a group its centre.
const CENTER_ROWS: usize = 1024;

fn flagged_counts<T: Value>(
    predictor: &Predictor<'_>,
    rows: ArrayView2<'_, T>,
    job: &Job,
) -> Result<Vec<usize>> {
    let counts = predictor.tabulate(rows, 1, job, |rows, _, mut out| {
        for (i, count) in out.iter_mut().enumerate() {
            *count = rows.residuals(i).iter().filter(|r| r.abs() > CUTOFF).count() as f64;
        }
        Ok(())
    })?;
    Ok(counts.into_iter().map(|count| count as usize).collect())
}

/// The middle half of a `column`, without codes. A missing cell counts as its detection `limit`, if any.
fn middle_half<T: Value>(column: ArrayView1<'_, T>, limit: Option<f64>) -> Vec<f64> {
    let known = |cell: f64| if cell.is_nan() { limit } else { Some(cell) };
    let mut cells = Vec::from_iter(column.iter().filter_map(|&cell| known(cell.into())));
    cells.retain(|&cell| cell.is_finite() && !is_all_nines(cell));
    sort(&mut cells);
    let middle = &cells[cells.len() / 4..cells.len() - cells.len() / 4];
    let is_sentinel = |cell: &f64| cell.abs() > 1.0 / f64::EPSILON && *cell == middle[0];
    if middle.last().is_some_and(is_sentinel) { Vec::new() } else { middle.to_vec() }
}

/// A centre of these `rows` that spikes do not move. Copies of one row, such as zeros, are errors and
/// have none.
fn center_of<T: Value>(rows: ArrayView2<'_, T>, main: &Predictor<'_>) -> Option<Array1<f64>> {
    let (mut center, mut varies) = (main.model.center.clone(), false);
    for (j, column) in rows.columns().into_iter().enumerate() {
        let cells = middle_half(column, main.rules.detection_limit(j));
        if !cells.is_empty() {
            center[j] = cells.iter().map(|cell| cell / cells.len() as f64).sum();
            varies |= cells.first() != cells.last();
        }
    }
    varies.then_some(center)
}

/// The model that has seen the most rows, moved to this `center`.
fn about(main: &Predictor<'_>, center: &Array1<f64>) -> CellModel {
    let mut cells = main.rules.with_subgroups.as_ref().unwrap_or(main.model).clone();
    for j in indices_where(center.len(), |j| cells.noise[j] > 0.0) {
        cells.center[j] = center[j];
    }
    cells
}

/// Those of the `rows` that have at most half of their `flagged` cells left under the `other` model.
fn explained<T: Value>(
    main: &Predictor<'_>,
    other: &CellModel,
    rows: ArrayView2<'_, T>,
    flagged: &[usize],
    job: &Job,
) -> Result<Vec<usize>> {
    let doubted = indices_where(flagged.len(), |i| flagged[i] >= LEAST_CELLS);
    let predictor = Predictor::new(other, main.rules, CUTOFF);
    let left = flagged_counts(&predictor, select_rows(rows, &doubted).view(), job)?;
    Ok(pick(&doubted, &indices_where(left.len(), |at| 2 * left[at] <= flagged[doubted[at]])))
}

/// The centre of at `least` so many of these `rows`, if it explains their flagged cells.
fn population_among<T: Value>(
    rows: ArrayView2<'_, T>,
    least: usize,
    main: &Predictor<'_>,
    job: &Job,
) -> Result<Option<Array1<f64>>> {
    let Some(first) = center_of(rows, main) else { return Ok(None) };
    let flagged = flagged_counts(main, rows, job)?;
    let found = explained(main, &about(main, &first), rows, &flagged, job)?;
    // Other outliers have pulled on the first centre.
    Ok((found.len() >= least).then(|| center_of(select_rows(rows, &found).view(), main)).flatten())
}

impl PcaModel {
    /// Learns the centres of the left-out subgroups of the fitted `data`. The lone outliers get one too if
    /// it explains enough for a subgroup, since gaps and repairs can hide the valley before a group.
    pub(crate) fn study_populations<T: Value>(
        &mut self,
        data: ArrayView2<'_, T>,
        job: &Job,
    ) -> Result<()> {
        let Some(subgroups) = &self.subgroups else { return Ok(()) };
        let (Some(labels), Some(cells)) = (&subgroups.labels, &self.cells) else { return Ok(()) };
        let (main, mut centers) = (self.predictor_of(cells, CUTOFF), Vec::new());
        let left_out = subgroups.groups.iter().filter(|group| !group.used);
        for label in left_out.map(|group| group.label).chain([LONE]) {
            let members = indices_where(labels.len(), |i| labels[i] == label);
            if members.len() < Plan::least_group(labels.len()) {
                continue;
            }
            let rows =
                select_rows(data, &pick(&members, &evenly_spaced(members.len(), CENTER_ROWS)));
            let least = (Plan::least_group(labels.len()) * rows.nrows()).div_ceil(members.len());
            centers.extend(population_among(rows.view(), least, &main, job)?);
        }
        if let Some(verdicts) = &mut self.cell_verdicts {
            verdicts.populations = centers;
        }
        Ok(())
    }

    /// What `of_cells` gives for each row, from a predictor that knows the row's population.
    pub(super) fn by_population<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        tests_cells: bool,
        job: &Job,
        of_cells: impl Fn(&Predictor<'_>, ArrayView2<'_, T>) -> Result<Array2<f64>>,
    ) -> Result<Array2<f64>> {
        let main = self.predictor(data, tests_cells, job)?;
        let mut table = of_cells(&main, data)?;
        if main.verdicts.populations.is_empty() {
            return Ok(table);
        }
        let mut flagged = flagged_counts(&self.predictor_of(main.model, CUTOFF), data, job)?;
        for center in &main.verdicts.populations {
            let cells = about(&main, center);
            let rows = explained(&main, &cells, data, &flagged, job)?;
            let cutoff = if tests_cells { CUTOFF } else { cells.cutoff() };
            let predictor = Predictor::new(&cells, main.rules, cutoff);
            let found = of_cells(&predictor, select_rows(data, &rows).view())?;
            for (i, row) in rows.into_iter().zip(found.rows()) {
                table.row_mut(i).assign(&row);
                flagged[i] /= 2;
            }
        }
        Ok(table)
    }
}
