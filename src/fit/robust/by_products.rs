//! [`RobustPca`] of a large table whose passes are made by its products, in its own precision.

use super::RobustPca;
use crate::axes::RESOLVED_IN_SINGLE;
use crate::control::Job;
use crate::error::Result;
use crate::model::PcaModel;
use crate::table::Table;

/// Whether single precision has given a model's components, and the variance that they leave.
fn is_met_in_single(model: &PcaModel) -> bool {
    let shares = &model.explained_variance_ratio;
    let least = RESOLVED_IN_SINGLE * shares[0];
    shares[shares.len() - 1] >= least
        && (shares.len() == model.center.len() || 1.0 - shares.sum() >= 10.0 * least)
}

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
        let model = self.model(search, judged, (sample.view(), scales.to_vec()), job)?;
        drop(sample);
        match table.in_double().filter(|_| !is_met_in_single(&model)) {
            Some(double) => self.fit_by_products(&*double, scales, job),
            None => Ok(model),
        }
    }
}
