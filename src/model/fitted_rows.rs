//! What a model learns from a last look at its rows.

use ndarray::ArrayView2;

use super::PcaModel;
use crate::control::Job;
use crate::diagnostics::settle_constants;
use crate::error::{Result, WarningKind};
use crate::limits::{SeenRows, Tail, fingerprints_of, random_order, remembered_rows};
use crate::table::{Value, select_rows};

impl PcaModel {
    /// Finds the columns in which `data` are constant, and makes their centres exact.
    pub(crate) fn settle_constants<T: Value>(&mut self, data: ArrayView2<'_, T>) {
        let unit = self.explained_variance.fold(0.0, |a: f64, &b| a.max(b)).sqrt();
        let (fit, scales) = ((&mut self.center, &mut self.components), self.feature_scale.view());
        let rows = remembered_rows(data.nrows());
        self.constant_columns = Some(settle_constants(fit, (scales, unit), data, &rows));
    }

    /// Remembers the rows, and tests their tails. `data` are all `total` rows or a sample of them,
    /// with the `support` among them. With `are_rough`, the components are far from the true ones.
    pub(crate) fn study_rows<T: Value>(
        &mut self,
        (data, total): (ArrayView2<'_, T>, usize),
        support: Option<&[bool]>,
        are_rough: bool,
        job: &Job,
    ) -> Result<()> {
        let rows = remembered_rows(data.nrows());
        let prints = fingerprints_of(data, &rows, job)?;
        let mut order = random_order(&prints, &rows);
        order.retain(|&i| support.is_none_or(|support| support[i]));
        let load = |rows: &[usize]| {
            let rows = select_rows(data, rows).mapv(Into::into);
            Ok(self.completed(rows.view(), job)?.into_owned())
        };
        let has_ties = support.is_some()
            && self.warnings.iter().any(|warning| warning.kind == WarningKind::ExactFit);
        let is_long =
            has_ties || self.subspace().has_long_tails(&order, load, &self.limits, job)?;
        self.tail = Some(Tail { degrees: Tail::degrees_for(total, are_rough), is_long });
        self.seen = Some(SeenRows::new(prints, total));
        Ok(())
    }

    /// [`Self::study_rows`] for a fit that has a support among all of `data`.
    pub(crate) fn study_support<T: Value>(
        mut self,
        data: ArrayView2<'_, T>,
        job: &Job,
    ) -> Result<Self> {
        let support = self.support.take();
        self.study_rows(
            (data, data.nrows()),
            support.as_ref().and_then(|all| all.as_slice()),
            false,
            job,
        )?;
        Ok(Self { support, ..self })
    }
}
