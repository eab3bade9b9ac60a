//! How the search takes the PCA of a subset of the rows.

use faer::{Mat, MatRef};

use super::plan::Plan;
use crate::axes::{Distances, Iteration, SubsetPca, distances_from_axes};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::{Axes, centered, product};
use crate::math::spectrum::principal_axes;
use crate::math::spread::ScaledRows;
use crate::math::subset::subset_gram;

impl SubsetPca {
    /// In the way that the plan says.
    pub(super) fn of(
        rows: MatRef<'_, f64>,
        members: &[usize],
        depth: usize,
        noise: f64,
        plan: &Plan,
        warm_start: Option<&Self>,
        job: &Job,
    ) -> Result<Self> {
        match plan.has_many_columns {
            false => Self::exact(rows, members, depth, noise, job),
            true => Self::approximate(rows, members, depth, noise, warm_start, job),
        }
    }

    /// Of the `members`, with up to `depth` axes that are longer than the `noise`.
    pub(super) fn exact(
        rows: MatRef<'_, f64>,
        members: &[usize],
        depth: usize,
        noise: f64,
        job: &Job,
    ) -> Result<Self> {
        let (gram, mean) = subset_gram(rows, members, job)?;
        let covariance = gram / (members.len().max(2) - 1) as f64;
        Ok(Self { mean, axes: principal_axes(covariance, depth, job)?.above(noise) })
    }

    /// [`Self::exact`] by one step of subspace iteration, from the axes of a `warm_start` if there is one.
    fn approximate(
        rows: MatRef<'_, f64>,
        members: &[usize],
        depth: usize,
        noise: f64,
        warm_start: Option<&Self>,
        job: &Job,
    ) -> Result<Self> {
        let spread = ScaledRows::of_members(rows, members);
        let (search, width) = (Iteration(&spread), members.len().min(depth.max(1)));
        let known = warm_start.map_or(0, |pca| pca.axes.variances.len().min(width));
        let mut start = search.start(members.iter().copied(), width - known, job)?;
        if let Some(pca) = warm_start {
            start = faer::concat![[pca.axes.directions.subcols(0, known), start]];
        }
        let axes = search.rough_axes(start, 1, job)?;
        Ok(Self { mean: spread.center, axes: axes.truncated(depth).above(noise) })
    }

    /// The counts of leading axes from which a row's distance is measured: none, all, and between
    /// those wherever the variance has fallen well.
    pub fn ranks(&self) -> Vec<usize> {
        let variances = &self.axes.variances;
        let mut ranks = vec![0];
        for j in 1..=variances.len() {
            let last = ranks[ranks.len() - 1];
            let has_fallen = |next: &f64| *next < Plan::FALL * variances[last];
            if variances.get(j).is_none_or(has_fallen) {
                ranks.push(j);
            }
        }
        ranks
    }

    /// Centred `rows` with each axis shrunk to the spread of the last, so that one wide column cannot
    /// hide a group.
    pub fn levelled(&self, rows: Mat<f64>) -> Mat<f64> {
        let Axes { variances, directions } = &self.axes;
        let mut surplus = product(rows.as_ref(), directions.as_ref());
        for (j, variance) in variances.iter().enumerate() {
            let share = 1.0 - (variances[variances.len() - 1] / variance).sqrt();
            surplus.col_as_slice_mut(j).iter_mut().for_each(|score| *score *= share);
        }
        rows - product(surplus.as_ref(), directions.transpose())
    }

    /// The scores of any `rows`, and their squared distances from the span of all axes.
    pub fn project(&self, rows: MatRef<'_, f64>) -> Distances {
        distances_from_axes(centered(rows, &self.mean), self.axes.directions.as_ref())
    }
}
