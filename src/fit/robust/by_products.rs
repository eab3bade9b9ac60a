//! [`RobustPca`] of a large table whose passes are made by its products, in its own precision.

use super::RobustPca;
use crate::axes::are_met_in_single;
use crate::control::Job;
use crate::error::Result;
use crate::model::PcaModel;
use crate::table::Table;

impl RobustPca {
    /// The `table` has no NaN, and its columns are divided by these `scales`.
    pub(crate) fn fit_by_products(
        &self,
        table: &dyn Table,
        scales: &[f64],
        job: &Job,
    ) -> Result<PcaModel> {
        let sample = table.dense(&self.selector().sample_indices(table.dim()));
        let mut search = self.search(sample.view(), scales, table.dim().0, job)?;
        let double = table.in_double().filter(|_| !search.found.rule.is_met_in_single());
        let table = double.as_deref().unwrap_or(table);
        let judged = search.judge_all(|filter| filter.visit_table(table, job))?;
        let model = self.model(search, judged, sample.view(), scales.to_vec(), job)?;
        drop(sample);
        let shares = model.explained_variance_ratio.to_vec();
        match table.in_double().filter(|_| !are_met_in_single(&shares, 1.0, scales.len())) {
            Some(double) => self.fit_by_products(&*double, scales, job),
            None => Ok(model),
        }
    }
}
