//! All rows of a sample, as a subset of them sees them.

use super::distances::{self, Members, SquaredDistances};
use super::plan::Plan;
use super::sample::Sample;
use super::speed;
use crate::axes::SubsetPca;
use crate::control::Job;
use crate::error::Result;
use crate::math::order::pick;
use crate::parallel;

pub struct Subset<'a> {
    pub sample: &'a Sample,
    /// In increasing order.
    pub members: Vec<usize>,
    pub pca: SubsetPca,
    /// Of all rows.
    pub distances: SquaredDistances,
    /// Squared distances up to this are round-off.
    pub floor: f64,
}

impl<'a> Subset<'a> {
    /// With up to `depth` axes. The PCA of nearly the same members is a `warm_start`.
    pub fn new(
        sample: &'a Sample,
        members: Vec<usize>,
        depth: usize,
        warm_start: Option<SubsetPca>,
        job: &Job,
    ) -> Result<Self> {
        let (rows, Sample { noise, plan, .. }) = (sample.searched(), sample);
        let pca = SubsetPca::of(rows, &members, depth, *noise, plan, warm_start.as_ref(), job)?;
        let copies = &sample.replicates.copies_among(&members, rows.nrows());
        let distances =
            distances::of(rows, &pca, Some(Members { copies, count: members.len() }), job)?;
        let widest = pca.axes.variances.first().map_or(0.0, |variance| variance.sqrt());
        let floor = (8.0 * sample.noise + 1e-9 * widest).max(1e-100).powi(2);
        Ok(Self { sample, members, pca, distances, floor })
    }

    /// Whether the `next` members are nearly these.
    pub fn is_settled_at(&self, next: &[usize]) -> bool {
        let mut is_member = vec![false; self.distances.nrows()];
        self.members.iter().for_each(|&i| is_member[i] = true);
        let stay = next.iter().filter(|&&i| is_member[i]).count();
        (self.members.len() + next.len() - 2 * stay) as f64
            <= Plan::SETTLED * is_member.len() as f64
    }

    /// `work` on each kind of distance, and the members' squared distances of that kind.
    pub fn map_kinds<T: Send>(&self, work: impl Fn(usize, Vec<f64>) -> T + Sync) -> Vec<T> {
        let share = speed::share(self.members.len());
        let of_kind =
            |kind: usize| work(kind, pick(self.distances.col_as_slice(kind), &self.members));
        parallel::map(self.distances.ncols(), share, of_kind).collect()
    }
}
