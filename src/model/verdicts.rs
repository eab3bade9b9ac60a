//! What a fitted model says about rows: their distances, and the columns behind those.

use ndarray::{Array1, Array2, ArrayView2, Axis, CowArray, Ix2};

use super::PcaModel;
use super::subgroups::{SubgroupModel, labels_of};
use crate::control::{Control, Job};
use crate::diagnostics::{Diagnostics, Distance, causes};
use crate::error::Result;
use crate::limits::{Laws, Reference, USUAL_LEVEL, fingerprints, reference_rows};
use crate::math::order::indices_where;
use crate::table::Value;

impl PcaModel {
    pub(crate) fn laws(&self) -> Laws<'_> {
        Laws {
            calibration: &self.calibration,
            components: self.explained_variance.iter().filter(|&&variance| variance > 0.0).count(),
            reference: self.reference.as_ref().map(|table| Reference(table.view())),
            tail: self.tail.unwrap_or_default(),
        }
    }

    /// Distances and influence measures of any rows, with the cut-offs learnt in the fit or by
    /// [`Self::calibrate`]. A regular row stays within each with probability `level`; 0.975 is usual.
    ///
    /// # Errors
    /// As [`Self::transform`], or if `level` is not between 0 and 1.
    pub fn diagnose(&self, data: ArrayView2<'_, f64>, level: f64) -> Result<Diagnostics> {
        let found = self.run(data.nrows(), |job| {
            let mut found = self.diagnose_in(data, level, job)?;
            if self.subgroups.is_some() {
                let located = self.located(data, job)?;
                let distances = [found.score_distance.view(), found.orthogonal_distance.view()];
                found.subgroup =
                    Some(labels_of(self.laws(), distances, located.as_ref().map(|all| all.view())));
            }
            Ok(found)
        })?;
        Ok(found.with_reference(self.reference.clone()))
    }

    /// [`SubgroupModel::locate`] for rows that may lack
    /// cells; `None` if there are no regions.
    pub(crate) fn located<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        job: &Job,
    ) -> Result<Option<Array2<f64>>> {
        let located = |own: &SubgroupModel| match self.completion(data, job)? {
            Some(completion) => completion.located(data, own, job),
            None => own.locate(data, job),
        };
        self.subgroups.as_ref().filter(|own| !own.regions.is_empty()).map(located).transpose()
    }

    pub(crate) fn diagnose_in<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        level: f64,
        job: &Job,
    ) -> Result<Diagnostics> {
        match self.completion(data, job)? {
            Some(completion) => completion.diagnose(data, level, job),
            None => self.subspace().diagnose(data, self.laws(), level, job),
        }
    }

    /// Takes the cut-offs of the two distances, and the p-values, from rows that are known to be
    /// good and that the fit has not seen. They then hold for rows of any distribution, on average over
    /// calibrations, if new rows are exchangeable with these. Empty rows are skipped.
    ///
    /// At a level for which they are fewer than [`Diagnostics::rows_needed`], the cut-offs are
    /// infinite and the diagnostics carry a warning. The fit must vary wherever good rows do: those
    /// that leave an exact fit or a constant column outrank every other outlier. If the fit has seen
    /// many of the rows, if each is much like the one before it, or if some lie far apart from the rest,
    /// [`Self::warnings`] says so until the next calibration.
    ///
    /// # Errors
    /// As [`Self::transform`], or if there are no rows. The model is then unchanged.
    pub fn calibrate(&mut self, good: ArrayView2<'_, f64>) -> Result<&mut Self> {
        let (table, doubts) = self.run(good.nrows(), |job| {
            let found = self.diagnose_in(good, USUAL_LEVEL, job)?;
            let (score, orthogonal) = (found.score_distance, found.orthogonal_distance);
            // Only an empty row has no distance of either kind.
            let counts = |i: usize| self.cells.is_none() || score[i] > 0.0 || orthogonal[i] > 0.0;
            let rows = indices_where(score.len(), counts);
            let [score, orthogonal] = [&score, &orthogonal].map(|all| all.select(Axis(0), &rows));
            let usual = self.laws().usual();
            let table = Reference::table(score.view(), orthogonal.view(), &usual)?;
            Ok((table, reference_rows::warnings([score.view(), orthogonal.view()], &usual)))
        })?;
        let given = Control::default().run(|job| fingerprints(good, job))?;
        self.warnings.retain(|warning| !reference_rows::WARNING_KINDS.contains(&warning.kind));
        self.warnings.extend(doubts);
        self.warnings.extend(self.seen.as_ref().and_then(|seen| seen.warning(&given)));
        self.reference = Some(table.into_shared());
        Ok(self)
    }

    /// Each row's squared distance, split up by column.
    ///
    /// # Errors
    /// As [`Self::transform`].
    pub fn contributions(&self, data: ArrayView2<'_, f64>, of: Distance) -> Result<Array2<f64>> {
        self.run(data.nrows(), |job| self.contributions_in(data, of, job))
    }

    pub(crate) fn contributions_in<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        of: Distance,
        job: &Job,
    ) -> Result<Array2<f64>> {
        match self.completion(data, job)? {
            Some(completion) => completion.contributions(data, of, false, job),
            None => self.subspace().contributions(data, of, self.laws(), job),
        }
    }

    /// For each row, up to `count` columns that add most to the distances that are past their
    /// cut-offs at `level`; none for a regular row.
    ///
    /// # Errors
    /// As [`Self::diagnose`].
    pub fn causes(
        &self,
        data: ArrayView2<'_, f64>,
        level: f64,
        count: usize,
    ) -> Result<Vec<Vec<usize>>> {
        Control::default().run(|job| self.causes_in(data, level, count, job))
    }

    pub(crate) fn causes_in(
        &self,
        data: ArrayView2<'_, f64>,
        level: f64,
        count: usize,
        job: &Job,
    ) -> Result<Vec<Vec<usize>>> {
        let found = self.diagnose_in(data, level, job)?;
        causes(data, &found, count, |rows, of| self.shares(rows, of, job))
    }

    /// The columns' shares of each row's distance, by which its causes are ranked.
    pub(crate) fn shares(
        &self,
        data: ArrayView2<'_, f64>,
        of: Distance,
        job: &Job,
    ) -> Result<Array2<f64>> {
        match self.completion(data, job)? {
            Some(own) => own.contributions(data, of, true, job),
            None => self.subspace().split(data, of, true, job),
        }
    }

    /// Columns by components: their correlations among the rows that are regular at level 0.999.
    ///
    /// # Errors
    /// As [`Self::transform`], or if fewer than 3 rows are regular.
    pub fn correlations(&self, data: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        Control::default().run(|job| self.correlations_in(data, job))
    }

    pub(crate) fn correlations_in(
        &self,
        data: ArrayView2<'_, f64>,
        job: &Job,
    ) -> Result<Array2<f64>> {
        self.subspace().correlations(self.completed(data, job)?.view(), self.laws(), job)
    }

    /// The variances that further components would have among those rows, largest first.
    ///
    /// # Errors
    /// As [`Self::correlations`].
    pub fn remaining_variances(&self, data: ArrayView2<'_, f64>) -> Result<Array1<f64>> {
        Control::default().run(|job| self.remaining_variances_in(data, job))
    }

    pub(crate) fn remaining_variances_in(
        &self,
        data: ArrayView2<'_, f64>,
        job: &Job,
    ) -> Result<Array1<f64>> {
        self.subspace().remaining_variances(self.completed(data, job)?.view(), self.laws(), job)
    }

    pub(crate) fn completed<'a>(
        &self,
        data: ArrayView2<'a, f64>,
        job: &Job,
    ) -> Result<CowArray<'a, f64, Ix2>> {
        let drawn = self.completion(data, job)?.map(|own| own.drawn(data, job)).transpose()?;
        Ok(drawn.map_or(data.into(), CowArray::from))
    }
}
