//! Some rows of a table about their mean, in a unit in which their squares are safe.

use faer::Mat;
use ndarray::{Axis, aview1};

use crate::control::Job;
use crate::error::Result;
use crate::math::order::{evenly_spaced, pick};
use crate::table::{Placement, Table, power_of_two};

/// The mean of so many rows is near enough to that of all for their products to keep their digits.
const GUESSING_ROWS: usize = 256;

pub struct Centered<'a> {
    pub members: &'a [usize],
    pub placement: Placement,
    /// What the rows were divided by, besides any scales.
    pub unit: f64,
    /// The roots of their weights, if they have any.
    pub factors: Option<Vec<f64>>,
}

impl<'a> Centered<'a> {
    /// About the mean of `some` of the `members`.
    fn about(
        table: &dyn Table,
        members: &'a [usize],
        some: &[usize],
        scales: Option<&[f64]>,
        job: &Job,
    ) -> Result<Self> {
        let (origin, reach) = table.mean(some, job)?;
        let unit = if scales.is_some() { 1.0 } else { power_of_two(reach) };
        let multipliers = (0..origin.len()).map(|j| 1.0 / unit / scales.map_or(1.0, |all| all[j]));
        let placement = Placement { multipliers: multipliers.collect(), origin };
        Ok(Self { members, placement, unit, factors: None })
    }

    /// The `weights` are those of the `members`, in the unit that leaves their divisor as it is.
    pub fn new(
        table: &dyn Table,
        members: &'a [usize],
        weights: Option<&[f64]>,
        scales: Option<&[f64]>,
        job: &Job,
    ) -> Result<Self> {
        let mut found = Self::about(table, members, members, scales, job)?;
        if let Some(weights) = weights {
            let shares = (&aview1(weights) / weights.iter().sum::<f64>()).insert_axis(Axis(1));
            let shift = table.sums((members, &found.placement), shares.view(), job)?;
            found.placement.origin = found.placement.restore(shift.col_as_slice(0));
            found.factors = Some(weights.iter().map(|weight| weight.sqrt()).collect());
        }
        Ok(found)
    }

    /// With the columns' products, from one pass. `None` if a few rows were a poor guide to the others.
    pub fn with_gram(
        table: &dyn Table,
        members: &'a [usize],
        scales: Option<&[f64]>,
        job: &Job,
    ) -> Result<Option<(Self, Mat<f64>)>> {
        let some = pick(members, &evenly_spaced(members.len(), GUESSING_ROWS));
        let mut found = Self::about(table, members, &some, scales, job)?;
        let (mut gram, sums) = table.gram((members, &found.placement), None, job)?;
        let shift = Vec::from_iter(sums.iter().map(|sum| sum / members.len() as f64));
        let total = gram.diagonal().column_vector().sum();
        let keeps_digits = (0..sums.len()).all(|j| sums[j] * shift[j] <= 0.5 * gram[(j, j)]);
        if !(keeps_digits && (1e-6..1e30).contains(&total)) {
            return Ok(None);
        }
        for (b, sum) in sums.iter().enumerate() {
            gram.col_as_slice_mut(b).iter_mut().zip(&shift).for_each(|(cell, a)| *cell -= a * sum);
        }
        found.placement.origin = found.placement.restore(&shift);
        Ok(Some((found, gram)))
    }

    pub fn rows(&self) -> (&[usize], &Placement) {
        (self.members, &self.placement)
    }

    pub fn factor(&self, place: usize) -> f64 {
        self.factors.as_ref().map_or(1.0, |all| all[place])
    }

    /// What each row counts for in their covariance, beside its weight.
    pub fn share(&self) -> f64 {
        1.0 / (self.members.len().max(2) - 1) as f64
    }
}
