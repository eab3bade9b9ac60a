//! The cells of a subgroup that was left out.
//!
//! The majority's model would take all that sets a second population apart for bad cells, and would pull
//! its missing ones towards the majority. So its rows are predicted by the model that has seen them.

use ndarray::{Array2, ArrayView2};

use super::PcaModel;
use super::completed::locate;
use crate::cells::{CUTOFF, Population, Predictor};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{indices_where, sort};
use crate::select::groups::Subgroup;
use crate::table::{Value, select_rows};

/// The mean of the middle half of the `cells`, which spikes do not move.
fn midmean(mut cells: Vec<f64>) -> f64 {
    sort(&mut cells);
    let middle = &cells[cells.len() / 4..cells.len() - cells.len() / 4];
    middle.iter().map(|cell| cell / middle.len() as f64).sum()
}

impl PcaModel {
    /// Learns the centres of the left-out subgroups of the fitted `data`. No factor leads to a very far
    /// one, and its `shift` is that of rows which were completed without them.
    pub(crate) fn study_populations<T: Value>(&mut self, data: ArrayView2<'_, T>) {
        let (Some(cells), Some(subgroups)) = (&self.cells, &self.subgroups) else { return };
        let Some(labels) = &subgroups.labels else { return };
        // Without repairs, the same bad cell in many rows makes a subgroup too.
        let may_be_data =
            |group: &&Subgroup| !group.used && (cells.repairs || group.columns.len() > 1);
        let population = |&Subgroup { label, ref shift, .. }: &Subgroup| {
            let rows = indices_where(labels.len(), |i| labels[i] == label);
            let of_column = |j: usize| {
                let all = rows.iter().map(|&i| data[(i, j)].into());
                let present = Vec::from_iter(all.filter(|cell: &f64| cell.is_finite()));
                let is_censored =
                    present.len() < rows.len() && self.cell_rules().detection_limit(j).is_some();
                match present.is_empty() || is_censored {
                    true => cells.center[j] + shift[j],
                    false => midmean(present),
                }
                .clamp(f64::MIN, f64::MAX)
            };
            Population { label, center: (0..data.ncols()).map(of_column).collect() }
        };
        let populations = subgroups.groups.iter().filter(may_be_data).map(population).collect();
        if let Some(verdicts) = &mut self.cell_verdicts {
            verdicts.populations = populations;
        }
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
        let (mut table, populations) = (of_cells(&main, data)?, &main.verdicts.populations);
        let (Some(cells), Some(subgroups), false) =
            (&main.rules.with_subgroups, &self.subgroups, populations.is_empty())
        else {
            return Ok(table);
        };
        let located = locate(&main, data, subgroups, job)?;
        let cutoff = if tests_cells { CUTOFF } else { cells.cutoff() };
        for Population { label, center } in populations {
            let mut theirs = cells.clone();
            for j in indices_where(center.len(), |j| cells.noise[j] > 0.0) {
                theirs.center[j] = center[j];
            }
            let rows = indices_where(data.nrows(), |i| located[(i, 0)] == f64::from(*label));
            let predictor = Predictor::new(&theirs, main.rules, cutoff);
            let found = of_cells(&predictor, select_rows(data, &rows).view())?;
            rows.into_iter().zip(found.rows()).for_each(|(i, row)| table.row_mut(i).assign(&row));
        }
        Ok(table)
    }
}
