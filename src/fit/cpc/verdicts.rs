//! What a fitted model says about the rows of a group.

use ndarray::{Array2, ArrayView2};

use super::CommonModel;
use crate::control::Job;
use crate::diagnostics::{Diagnostics, Distance, Subspace};
use crate::error::{Error, Result, Warning};
use crate::limits::reference_rows::{ReferenceRows, Study, WARNING_KINDS};
use crate::limits::{
    Limits, SeenRows, Tail, USUAL_LEVEL, fingerprints, fingerprints_of, random_order,
    remembered_rows,
};
use crate::math::order::pick;
use crate::message::{Message, Part, message};
use crate::table::{Rows, select_rows};

impl CommonModel {
    /// Remembers the fitted rows, and tests the tails of each group's `members`. With `are_rough`, the
    /// components are far from the true ones.
    pub(super) fn study_rows(
        mut self,
        data: ArrayView2<'_, f64>,
        members: &[Vec<usize>],
        are_rough: bool,
        job: &Job,
    ) -> Result<Self> {
        let tail = |group: usize| {
            let rows = pick(&members[group], &remembered_rows(members[group].len()));
            let order = random_order(&fingerprints_of(data, &rows, job)?, &rows);
            let (subspace, limits) = self.of_group(group)?;
            let load = |rows: &[usize]| Ok(select_rows(data, rows));
            let is_long = subspace.has_long_tails(&order, load, &limits.fitted, job)?;
            Ok(Tail { degrees: Tail::degrees_for(members[group].len(), are_rough), is_long })
        };
        self.tails = Some(job.map(members.len(), tail)?);
        let prints = fingerprints_of(data, &remembered_rows(data.nrows()), job)?;
        Ok(Self { seen: Some(SeenRows::new(prints, data.nrows())), ..self })
    }

    pub(crate) fn limits_of(&self, group: usize) -> Result<Limits> {
        let unknown = || Error::parameter("group", format!("the model has no group {group}"));
        let fitted = *self.limits.get(group).ok_or_else(unknown)?;
        let tail = self.tails.as_ref().map(|all| all[group]);
        Ok(Limits {
            reference: self.references.as_ref().and_then(|all| all[group].clone()),
            reference_tails: self.reference_tails.as_ref().and_then(|all| all[group]),
            ..Limits::new(fitted, self.explained_variance.row(group), tail)
        })
    }

    pub(crate) fn of_group(&self, group: usize) -> Result<(Subspace, Limits)> {
        let limits = self.limits_of(group)?;
        Ok((self.subspace(group, self.centers.row(group)), limits))
    }

    /// Distances and influence measures of rows that all belong to `group`, with its cut-offs.
    ///
    /// # Errors
    /// As [`Self::transform`], or if `level` is not between 0 and 1.
    pub fn diagnose<'a>(
        &self,
        data: impl Into<Rows<'a>>,
        group: usize,
        level: f64,
    ) -> Result<Diagnostics> {
        let data = data.into();
        self.control().run(|job| self.diagnose_in(data.in_double().view(), group, level, job))
    }

    pub(crate) fn diagnose_in(
        &self,
        data: ArrayView2<'_, f64>,
        group: usize,
        level: f64,
        job: &Job,
    ) -> Result<Diagnostics> {
        let (subspace, limits) = self.of_group(group)?;
        subspace.diagnose(data, &limits, level, job)
    }

    /// [`PcaModel::calibrate`](crate::PcaModel::calibrate) for one group.
    ///
    /// # Errors
    /// As [`Self::transform`], or if there are no rows.
    pub fn calibrate<'a>(&mut self, good: impl Into<Rows<'a>>, group: usize) -> Result<&mut Self> {
        let good = good.into();
        self.control().run(|job| {
            let good = good.in_double();
            let found = self.diagnose_in(good.view(), group, USUAL_LEVEL, job)?;
            let fingerprints = &fingerprints(good.view(), job)?;
            let good = ReferenceRows { distances: found.distances(), fingerprints };
            self.calibrate_on(good, group, Part::Group(group).into())
        })?;
        Ok(self)
    }

    /// [`Self::calibrate`] for rows that have been measured. Returns the warnings, which the model
    /// keeps under the group's `name`.
    pub(crate) fn calibrate_on(
        &mut self,
        good: ReferenceRows<'_>,
        group: usize,
        name: Message,
    ) -> Result<Vec<Warning>> {
        let Study { reference, doubts, .. } =
            good.study(&self.limits_of(group)?, self.seen.as_ref())?;
        let prefix = message![name, ": "];
        self.warnings.retain(|warning| {
            !(WARNING_KINDS.contains(&warning.kind)
                && warning.message.starts_with(&prefix.to_string()))
        });
        let named = |doubt: &Warning| {
            Warning::new(doubt.kind, message![prefix.clone(), doubt.parts.clone()])
        };
        self.warnings.extend(doubts.iter().map(named));
        let groups = self.centers.nrows();
        self.reference_tails.get_or_insert(vec![None; groups])[group] = Some(reference.tails());
        self.references.get_or_insert(vec![None; groups])[group] = Some(reference);
        Ok(doubts)
    }

    /// [`PcaModel::contributions`](crate::PcaModel::contributions) for rows of one group.
    ///
    /// # Errors
    /// As [`Self::transform`].
    pub fn contributions<'a>(
        &self,
        data: impl Into<Rows<'a>>,
        group: usize,
        of: Distance,
    ) -> Result<Array2<f64>> {
        let data = data.into().in_double();
        let (subspace, limits) = self.of_group(group)?;
        self.control().run(|job| subspace.contributions(data.view(), of, &limits, job))
    }

    /// [`PcaModel::causes`](crate::PcaModel::causes) for rows of one group.
    ///
    /// # Errors
    /// As [`Self::diagnose`].
    pub fn causes<'a>(
        &self,
        data: impl Into<Rows<'a>>,
        group: usize,
        level: f64,
        count: usize,
    ) -> Result<Vec<Vec<usize>>> {
        let data = data.into().in_double();
        let (subspace, limits) = self.of_group(group)?;
        self.control().run(|job| {
            subspace.causes(
                data.view(),
                &subspace.diagnose(data.view(), &limits, level, job)?,
                count,
                job,
            )
        })
    }

    /// [`PcaModel::correlations`](crate::PcaModel::correlations) for rows of one group.
    ///
    /// # Errors
    /// As [`Self::transform`], or if fewer than 3 rows are regular.
    pub fn correlations<'a>(&self, data: impl Into<Rows<'a>>, group: usize) -> Result<Array2<f64>> {
        let data = data.into().in_double();
        let (subspace, limits) = self.of_group(group)?;
        self.control().run(|job| subspace.correlations(data.view(), &limits, job))
    }
}
