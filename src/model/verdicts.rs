//! `diagnose` and its kin: the distances of rows, the columns behind those, and limits from reference rows.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, CowArray, Ix2};

use super::PcaModel;
use crate::control::Job;
use crate::diagnostics::{Diagnostics, Distance, MEASURES, Split, causes};
use crate::error::{Result, Warning};
use crate::limits::reference_rows::{ReferenceRows, Study, WARNING_KINDS};
use crate::limits::{Limits, USUAL_LEVEL, fingerprints};
use crate::select::groups::SubgroupModel;
use crate::select::majority::region::LONE;
use crate::table::{Rows, Value, with_view};

/// The labels of rows with these score and orthogonal `distances`, which have been `located` if the
/// model has regions.
pub(crate) fn labels_of(
    limits: &Limits,
    distances: [ArrayView1<'_, f64>; 2],
    located: Option<ArrayView2<'_, f64>>,
) -> Array1<i32> {
    let cutoffs = limits.lone_cutoffs();
    let label = |i: usize| {
        let is_regular = distances[0][i] <= cutoffs.0 && distances[1][i] <= cutoffs.1;
        let (label, is_within) =
            located.map_or((0, false), |all| (all[(i, 0)] as i32, all[(i, 1)] > 0.0));
        if is_regular || is_within { label } else { LONE }
    };
    (0..distances[0].len()).map(label).collect()
}

impl PcaModel {
    pub(crate) fn current_limits(&self) -> Limits {
        let Self { long_tails, reference_tails, .. } = *self;
        let fitted = Limits::new(self.limits, self.explained_variance.view(), self.tail);
        Limits { long_tails, reference: self.reference.clone(), reference_tails, ..fitted }
    }

    /// Distances and influence measures of any rows, with the cut-offs learnt in the fit or by
    /// [`Self::calibrate`]. A good row stays within each with probability `level`; 0.975 is usual.
    ///
    /// # Errors
    /// As [`Self::transform`], or if `level` is not between 0 and 1.
    pub fn diagnose<'a>(&self, data: impl Into<Rows<'a>>, level: f64) -> Result<Diagnostics> {
        let data = data.into();
        self.run(data.nrows(), |job| {
            let mut found = self.diagnose_in(data, level, job)?;
            if self.subgroups.is_some() {
                let located = self.located(data, job)?;
                let located = located.as_ref().map(|all| all.view());
                found.subgroup = Some(labels_of(
                    &self.current_limits(),
                    found.distances_to_label().each_ref().map(|all| all.view()),
                    located,
                ));
            }
            Ok(found)
        })
    }

    /// [`SubgroupModel::locate`] for rows that may lack cells; `None` if there are no regions.
    pub(crate) fn located(&self, data: Rows<'_>, job: &Job) -> Result<Option<Array2<f64>>> {
        let located = |subgroups: &SubgroupModel| {
            with_view!(data, view => match self.completion(view, job)? {
                Some(completion) => completion.located(view, subgroups, job),
                None => subgroups.locate(view, job),
            })
        };
        self.subgroups.as_ref().filter(|all| !all.regions.is_empty()).map(located).transpose()
    }

    pub(crate) fn diagnose_in(&self, data: Rows<'_>, level: f64, job: &Job) -> Result<Diagnostics> {
        let measures = with_view!(data, view => self.measures_in(view, job))?;
        Diagnostics::new(measures, &self.current_limits(), level)
    }

    pub(super) fn measures_in<T: Value>(
        &self,
        data: ArrayView2<'_, T>,
        job: &Job,
    ) -> Result<[Array1<f64>; MEASURES]> {
        match self.completion(data, job)? {
            Some(completion) => completion.measures(data, job),
            None => self.subspace().measures_above_floor(data, &self.limits, job),
        }
    }

    /// Takes the cut-offs of the two distances, and the p-values, from rows that are known to be
    /// good and that the fit has not seen. They then hold for rows of any distribution, on average over
    /// sets of reference rows, if new rows are exchangeable with these. Empty rows are skipped,
    /// and gross errors are left out with a warning.
    ///
    /// Beyond the last of the rows, their ranks are continued by a fitted tail. With fewer than
    /// [`Diagnostics::rows_needed`] there is none: the cut-offs are then infinite, and the diagnostics
    /// carry a warning. If the fit has seen many of the rows, if each is much like the one before it, or
    /// if some lie apart from the rest, [`Self::warnings`] says so until the next call.
    ///
    /// # Errors
    /// As [`Self::transform`], or if there are no rows. The model is then unchanged.
    pub fn calibrate<'a>(&mut self, good: impl Into<Rows<'a>>) -> Result<&mut Self> {
        let good = good.into();
        self.control().run(|job| {
            let found = self.diagnose_in(good, USUAL_LEVEL, job)?;
            let fingerprints = &with_view!(good, view => fingerprints(view, job))?;
            self.calibrate_on(ReferenceRows { distances: found.distances(), fingerprints })
        })?;
        Ok(self)
    }

    /// [`Self::calibrate`] for rows that have been measured. Returns the p-value that each would have
    /// as a new row, and the warnings.
    pub(crate) fn calibrate_on(
        &mut self,
        good: ReferenceRows<'_>,
    ) -> Result<(Array1<f64>, Vec<Warning>)> {
        let Study { reference, distances, doubts } =
            good.study(&self.current_limits(), self.seen.as_ref())?;
        self.warnings.retain(|warning| !WARNING_KINDS.contains(&warning.kind));
        self.warnings.extend(doubts.iter().cloned());
        // Each has itself among the reference rows, as a new row would not.
        let own_rank = 1.0 / (1 + reference.rows()) as f64;
        self.baseline = None;
        (self.reference_tails, self.reference) = (Some(reference.tails()), Some(reference));
        Ok((
            self.current_limits().p_values(distances.each_ref().map(|all| all.view())) - own_rank,
            doubts,
        ))
    }

    /// Each row's squared distance, split up by column.
    ///
    /// # Errors
    /// As [`Self::transform`].
    pub fn contributions<'a>(
        &self,
        data: impl Into<Rows<'a>>,
        of: Distance,
    ) -> Result<Array2<f64>> {
        let data = data.into();
        self.run(data.nrows(), |job| self.contributions_in(data, of, job))
    }

    pub(crate) fn contributions_in(
        &self,
        data: Rows<'_>,
        of: Distance,
        job: &Job,
    ) -> Result<Array2<f64>> {
        with_view!(data, data => {
            match self.completion(data, job)? {
                Some(completion) => completion.contributions(data, of, false, job),
                None => self.subspace().contributions(data, of, &self.current_limits(), job),
            }
        })
    }

    /// For each row, up to `count` columns that add most to the distances that are past their
    /// cut-offs at `level`; none for a regular row.
    ///
    /// # Errors
    /// As [`Self::diagnose`].
    pub fn causes<'a>(
        &self,
        data: impl Into<Rows<'a>>,
        level: f64,
        count: usize,
    ) -> Result<Vec<Vec<usize>>> {
        let data = data.into();
        self.control().run(|job| self.causes_in(data.in_double().view(), level, count, job))
    }

    pub(crate) fn causes_in(
        &self,
        data: ArrayView2<'_, f64>,
        level: f64,
        count: usize,
        job: &Job,
    ) -> Result<Vec<Vec<usize>>> {
        let found = self.diagnose_in(data.into(), level, job)?;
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
            Some(completed) => completed.contributions(data, of, true, job),
            None => self.subspace().split(data, of, Split::Causes, job),
        }
    }

    /// Columns by components: their correlations among the rows that are regular at level 0.999.
    ///
    /// # Errors
    /// As [`Self::transform`], or if fewer than 3 rows are regular.
    pub fn correlations<'a>(&self, data: impl Into<Rows<'a>>) -> Result<Array2<f64>> {
        let data = data.into();
        self.control().run(|job| self.correlations_in(data.in_double().view(), job))
    }

    pub(crate) fn correlations_in(
        &self,
        data: ArrayView2<'_, f64>,
        job: &Job,
    ) -> Result<Array2<f64>> {
        self.subspace().correlations(self.completed(data, job)?.view(), &self.current_limits(), job)
    }

    /// The variances that further components would have among those rows, largest first.
    ///
    /// # Errors
    /// As [`Self::correlations`].
    pub fn remaining_variances<'a>(&self, data: impl Into<Rows<'a>>) -> Result<Array1<f64>> {
        let data = data.into();
        self.control().run(|job| self.remaining_variances_in(data.in_double().view(), job))
    }

    pub(crate) fn remaining_variances_in(
        &self,
        data: ArrayView2<'_, f64>,
        job: &Job,
    ) -> Result<Array1<f64>> {
        self.subspace().remaining_variances(
            self.completed(data, job)?.view(),
            &self.current_limits(),
            job,
        )
    }

    pub(crate) fn completed<'a>(
        &self,
        data: ArrayView2<'a, f64>,
        job: &Job,
    ) -> Result<CowArray<'a, f64, Ix2>> {
        let drawn = self
            .completion(data, job)?
            .map(|completed| completed.drawn(data, 0, job))
            .transpose()?;
        Ok(drawn.map_or(data.into(), CowArray::from))
    }
}
