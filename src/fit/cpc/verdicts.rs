//! What a fitted model says about the rows of a group.

use ndarray::{Array2, ArrayView2};

use super::CommonModel;
use crate::control::{Control, Job};
use crate::diagnostics::{Diagnostics, Distance, Subspace};
use crate::error::{Error, Result, Warning};
use crate::limits::{
    Laws, Reference, SeenRows, Tail, USUAL_LEVEL, fingerprints, fingerprints_of, random_order,
    reference_rows, remembered_rows,
};
use crate::math::order::pick;
use crate::message::{Part, message};
use crate::table::select_rows;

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
            let (subspace, laws) = self.of_group(group)?;
            let load = |rows: &[usize]| Ok(select_rows(data, rows));
            let is_long = subspace.has_long_tails(&order, load, laws.calibration, job)?;
            Ok(Tail { degrees: Tail::degrees_for(members[group].len(), are_rough), is_long })
        };
        self.tails = Some(job.map(members.len(), tail)?);
        let prints = fingerprints_of(data, &remembered_rows(data.nrows()), job)?;
        Ok(Self { seen: Some(SeenRows::new(prints, data.nrows())), ..self })
    }

    pub(crate) fn of_group(&self, group: usize) -> Result<(Subspace, Laws<'_>)> {
        let unknown = || Error::parameter("group", format!("the model has no group {group}"));
        let calibration = self.calibrations.get(group).ok_or_else(unknown)?;
        let components = self.explained_variance.row(group).iter().filter(|&&v| v > 0.0).count();
        let table = self.references.as_ref().and_then(|all| all[group].as_ref());
        let reference = table.map(|table| Reference(table.view()));
        let tail = self.tails.as_ref().map_or_else(Tail::default, |all| all[group]);
        Ok((
            self.subspace(group, self.centers.row(group)),
            Laws { calibration, components, reference, tail },
        ))
    }

    /// Distances and influence measures of rows that all belong to `group`, with its cut-offs.
    ///
    /// # Errors
    /// As [`Self::transform`], or if `level` is not between 0 and 1.
    pub fn diagnose(
        &self,
        data: ArrayView2<'_, f64>,
        group: usize,
        level: f64,
    ) -> Result<Diagnostics> {
        let found = Control::default().run(|job| self.diagnose_in(data, group, level, job))?;
        Ok(found.with_reference(self.references.as_ref().and_then(|all| all[group].clone())))
    }

    pub(crate) fn diagnose_in(
        &self,
        data: ArrayView2<'_, f64>,
        group: usize,
        level: f64,
        job: &Job,
    ) -> Result<Diagnostics> {
        let (subspace, laws) = self.of_group(group)?;
        subspace.diagnose(data, laws, level, job)
    }

    /// [`PcaModel::calibrate`](crate::PcaModel::calibrate) for one group.
    ///
    /// # Errors
    /// As [`Self::transform`], or if there are no rows.
    pub fn calibrate(&mut self, good: ArrayView2<'_, f64>, group: usize) -> Result<&mut Self> {
        let (subspace, laws) = self.of_group(group)?;
        let (table, mut doubts) = Control::default().run(|job| {
            let found = subspace.diagnose(good, laws, USUAL_LEVEL, job)?;
            let [score, orthogonal] =
                [found.score_distance.view(), found.orthogonal_distance.view()];
            let usual = laws.usual();
            let table = Reference::table(score, orthogonal, &usual)?;
            Ok((table, reference_rows::warnings([score, orthogonal], &usual)))
        })?;
        let given = Control::default().run(|job| fingerprints(good, job))?;
        let prefix = message![Part::Group(group), ": "];
        let is_earlier = |own: &Warning| {
            reference_rows::WARNING_KINDS.contains(&own.kind)
                && own.message.starts_with(&prefix.to_string())
        };
        self.warnings.retain(|warning| !is_earlier(warning));
        doubts.extend(self.seen.as_ref().and_then(|seen| seen.warning(&given)));
        let of_group = |own: Warning| Warning::new(own.kind, message![prefix.clone(), own.parts]);
        self.warnings.extend(doubts.into_iter().map(of_group));
        let none = vec![None; self.centers.nrows()];
        self.references.get_or_insert(none)[group] = Some(table.into_shared());
        Ok(self)
    }

    /// [`PcaModel::contributions`](crate::PcaModel::contributions) for rows of one group.
    ///
    /// # Errors
    /// As [`Self::transform`].
    pub fn contributions(
        &self,
        data: ArrayView2<'_, f64>,
        group: usize,
        of: Distance,
    ) -> Result<Array2<f64>> {
        let (subspace, laws) = self.of_group(group)?;
        Control::default().run(|job| subspace.contributions(data, of, laws, job))
    }

    /// [`PcaModel::causes`](crate::PcaModel::causes) for rows of one group.
    ///
    /// # Errors
    /// As [`Self::diagnose`].
    pub fn causes(
        &self,
        data: ArrayView2<'_, f64>,
        group: usize,
        level: f64,
        count: usize,
    ) -> Result<Vec<Vec<usize>>> {
        let (subspace, laws) = self.of_group(group)?;
        Control::default().run(|job| {
            subspace.causes(data, &subspace.diagnose(data, laws, level, job)?, count, job)
        })
    }

    /// [`PcaModel::correlations`](crate::PcaModel::correlations) for rows of one group.
    ///
    /// # Errors
    /// As [`Self::transform`], or if fewer than 3 rows are regular.
    pub fn correlations(&self, data: ArrayView2<'_, f64>, group: usize) -> Result<Array2<f64>> {
        let (subspace, laws) = self.of_group(group)?;
        Control::default().run(|job| subspace.correlations(data, laws, job))
    }
}
