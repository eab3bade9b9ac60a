//! The choice of rows from start to end: a search of a sample, and passes over any other rows.

use ndarray::ArrayView2;

use super::described::{self, Shift};
use super::groups::{Choice, SubgroupModel};
use super::majority::passes::{self, Filter, LabelsAndSupport, Sums};
use super::majority::{self, Bounds, FarCells, Plan, Support};
use super::options::{Columns, Selector};
use super::reduction::Reduction;
use super::warnings;
use crate::control::Job;
use crate::error::{Error, Result};
use crate::math::vector::add_scaled;
use crate::table::{ColumnSummary, Coordinates, Reach, Source, Value};

/// The clean majority of a sample, and the rule that judges other rows.
pub(crate) struct RowSearch {
    selector: Selector,
    pub reduction: Reduction,
    pub found: Support,
    shifts: Vec<Shift>,
    /// The rows that the sample stands for.
    pub total: usize,
}

impl RowSearch {
    /// Of the finite rows `sample / scales`, which are all of the `total` or those at
    /// [`Selector::sample_indices`]. A fit of so many `axes` may follow.
    pub fn new<T: Value>(
        selector: Selector,
        sample: ArrayView2<'_, T>,
        scales: &[f64],
        total: usize,
        axes: Option<usize>,
        job: &Job,
    ) -> Result<Self> {
        let plan = |shape| Plan::new(shape, total, selector.cap, selector.subgroups);
        let columns = ColumnSummary::of_all(sample, job)?;
        let coordinates = Coordinates::of_columns(&columns, scales, Reach::Bulk);
        let (rows, mut far_cells) = (coordinates.load(sample, job)?, FarCells::default());
        let is_measured = selector.columns == Columns::Measurements;
        if is_measured && !plan(sample.dim()).uses_all_axes(sample.nrows() / 2) {
            let placed = columns.iter().zip(&coordinates.placement.multipliers);
            let deviations =
                Vec::from_iter(placed.map(|(column, factor)| column.usual_deviation() * factor));
            far_cells = FarCells::new(
                Bounds::of(rows.as_ref(), &deviations, selector.subgroups),
                rows.as_ref(),
            );
        }
        let (reduction, mut rows) = Reduction::of_placed(coordinates, rows, total, axes, job)?;
        if let Columns::Coordinates { step } = selector.columns {
            rows.hidden_step = step / reduction.coordinates.unit;
        }
        let plan = plan(rows.shape());
        let found = majority::find(rows, far_cells, plan, job)?;
        let shifts = described::shifts(sample, &found, job)?;
        Ok(Self { selector, reduction, found, shifts, total })
    }

    /// Unless the sample is all rows, has each `pass` over them made and returns the last one's result.
    pub fn judge_all<E: From<Error>>(
        &mut self,
        pass: impl FnMut(&Filter) -> std::result::Result<(Sums, LabelsAndSupport), E>,
    ) -> std::result::Result<Option<(Sums, LabelsAndSupport)>, E> {
        let is_sample = self.found.sample.rows.nrows() < self.total;
        let placement = &self.reduction.coordinates.placement;
        is_sample.then(|| passes::run(&mut self.found, placement, pass)).transpose()
    }

    /// From what [`Self::judge_all`] has given, of which the sums are handed back.
    pub fn choice(
        &self,
        judged: Option<(Sums, LabelsAndSupport)>,
        job: &Job,
    ) -> Result<(Choice, Option<Sums>)> {
        let mut subgroups =
            described::model(&self.found, self.shifts.clone(), &self.reduction, job)?;
        let Some((sums, (labels, used))) = judged else {
            subgroups.set_labels(self.found.labels().into());
            return Ok((Choice { used: self.found.mask(), subgroups }, None));
        };
        let sizes = sums.subgroup_sizes(&self.found);
        subgroups.groups.iter_mut().zip(sizes).for_each(|(group, size)| group.size = size);
        let subgroups = SubgroupModel { labels: Some(labels.into()), ..subgroups };
        Ok((Choice { used, subgroups }, Some(sums)))
    }

    /// If only so many rows are `kept`.
    pub fn warn(&self, subgroups: &SubgroupModel, kept: usize, job: &Job) {
        let advice = "; max_outlier_fraction caps the share of the rows that is left out";
        let of_many = || warnings::pattern_and_remedies(&self.found);
        self.selector.warn(&subgroups.groups, kept, self.total, advice, of_many, job);
    }
}

impl Selector {
    /// Among the rows of a `source` whose columns are divided by `scales`. With `warns`, it speaks of
    /// the rows that are left out.
    pub fn choose(
        self,
        source: &dyn Source,
        scales: &[f64],
        warns: bool,
        job: &Job,
    ) -> Result<Choice> {
        let shape @ (total, _) = source.shape();
        let sample = source.sample(&self.sample_indices(shape), job)?;
        let mut search = RowSearch::new(self, sample.view(), scales, total, Some(1), job)?;
        drop(sample);
        let judged = search.judge_all(|filter| pass(source, filter, job))?;
        let choice = search.choice(judged, job)?.0;
        if warns {
            search.warn(&choice.subgroups, choice.kept(), job);
        }
        Ok(choice)
    }
}

fn pass(source: &dyn Source, filter: &Filter, job: &Job) -> Result<(Sums, LabelsAndSupport)> {
    let (mut sums, total) = (Sums(Vec::new()), source.shape().0);
    let (mut labels, mut used) = (Vec::with_capacity(total), Vec::with_capacity(total));
    job.begin("reweighting", source.blocks());
    for index in 0..source.blocks() {
        let rows = source.block(index, job)?;
        let (more, verdicts) = job.quietly(|job| filter.visit(rows.view(), false, job))?;
        sums.0.resize(more.0.len(), 0.0);
        add_scaled(&mut sums.0, 1.0, &more.0);
        labels.extend(verdicts.0);
        used.extend(verdicts.1);
        job.advance()?;
    }
    Ok((sums, (labels, used)))
}
