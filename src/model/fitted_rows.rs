//! What a model learns from a last look at its rows.

use ndarray::{ArrayView2, s};

use super::weighting::Weighting;
use super::{PcaModel, Standing};
use crate::cells::CellVerdicts;
use crate::control::Job;
use crate::diagnostics::settle_constants;
use crate::error::{Result, WarningKind};
use crate::limits::{SeenRows, Tail, fingerprints_of, random_order, remembered_rows};
use crate::select::majority::Plan;
use crate::select::majority::region::LONE;
use crate::table::{Value, Weights, select_rows};

impl PcaModel {
    /// Finds the columns in which `data` are constant, and makes their centres exact.
    pub(crate) fn settle_constants<T: Value>(&mut self, data: ArrayView2<'_, T>) {
        let unit = self.explained_variance.fold(0.0, |a: f64, &b| a.max(b)).sqrt();
        let Self { center, components, feature_scale, .. } = self;
        let rows = remembered_rows(data.nrows());
        self.constant_columns =
            Some(settle_constants(center, components, feature_scale.view(), unit, data, &rows));
    }

    /// Remembers the rows, and tests their tails. `data` are all `total` rows or a sample of them,
    /// with their `standings` if the fit chooses rows. With `are_rough`, the components are far from the true ones.
    pub(crate) fn study_rows<T: Value>(
        &mut self,
        data: ArrayView2<'_, T>,
        total: usize,
        standings: Option<&[Standing]>,
        are_rough: bool,
        job: &Job,
    ) -> Result<()> {
        let rows = remembered_rows(data.nrows());
        let prints = fingerprints_of(data, &rows, job)?;
        let mut order = random_order(&prints, &rows);
        order.retain(|&i| standings.is_none_or(|all| all[i] == Standing::Used));
        let load = |rows: &[usize]| {
            let rows = select_rows(data, rows).mapv(Into::into);
            Ok(self.completed(rows.view(), job)?.into_owned())
        };
        let has_ties = standings.is_some()
            && self.warnings.iter().any(|warning| warning.kind == WarningKind::ExactFit);
        // So many components put every fitted row at the same distance.
        let can_tell = order.len() >= self.current_limits().components + 10;
        let is_long = has_ties
            || can_tell && self.subspace().has_long_tails(&order, load, &self.limits, job)?;
        self.tail = Some(Tail { degrees: Tail::degrees_for(total, are_rough), is_long });
        self.seen = Some(SeenRows::new(prints, total));
        if let Some(standings) = standings {
            let share = standings.iter().filter(|&&standing| standing == Standing::Used).count()
                as f64
                / standings.len() as f64;
            // Very many rows are thinned out.
            let step = data.nrows().div_ceil(Plan::sample_rows(0));
            let (rows, standings) = (
                data.slice(s![..;step, ..]),
                Vec::from_iter(standings.iter().copied().step_by(step)),
            );
            let used = (share * total as f64).round() as usize;
            self.long_tails = self.learn_long_tails(rows, &standings, used, is_long, job)?;
        }
        // Setting bad cells aside hides long tails from the tests on rows.
        let in_cells = self.cell_verdicts.as_ref().is_some_and(CellVerdicts::has_long_tails);
        self.tail.iter_mut().for_each(|tail| tail.is_long |= in_cells || self.long_tails.is_some());
        Ok(())
    }

    /// [`Self::study_rows`] for a fit that has a support among all of `data`.
    pub(crate) fn study_support<T: Value>(
        mut self,
        data: ArrayView2<'_, T>,
        job: &Job,
    ) -> Result<Self> {
        let rows = self.support.as_ref().zip(self.subgroup_labels());
        let standings = rows.map(|(used, labels)| Standing::of_rows(used, labels));
        self.study_rows(data, data.nrows(), standings.as_deref(), false, job)?;
        Ok(self)
    }

    /// The model of the rows that have these `weights`, with a verdict for each of the other rows too.
    pub(crate) fn of_all_given_rows(mut self, weights: &Weights) -> Self {
        self.weighting = self.support.as_ref().map(|used| Weighting::of(weights, used));
        self.support = self.support.map(|used| weights.for_all_rows(&used, false));
        let labels = self.subgroups.iter_mut().flat_map(|all| &mut all.labels);
        labels.for_each(|labels| *labels = weights.for_all_rows(labels, LONE));
        self
    }
}
