//! A PCA with limits, which says of any row whether it belongs.

use faer::{Mat, MatRef};
use ndarray::Array2;

use super::distances;
use super::limits::excess;
use crate::axes::{RESOLVED_IN_SINGLE, SubsetPca};
use crate::control::Job;
use crate::error::Result;
use crate::math::linalg::Axes;
use crate::table::{Placed, Placement, Table};

/// A row belongs if none of its squared distances from the PCA is above the limit of its kind.
#[derive(Clone)]
pub(crate) struct Rule {
    pub pca: SubsetPca,
    pub limits: Vec<f64>,
}

impl Rule {
    /// Of new rows.
    pub fn excess(&self, rows: MatRef<'_, f64>) -> Vec<f64> {
        excess(&distances::of_projected(self.pca.project(rows), &self.pca), &self.limits)
    }

    /// Whether single precision resolves its smallest variance, and what its axes leave.
    pub fn is_met_in_single(&self) -> bool {
        let Axes { variances, directions } = &self.pca.axes;
        let outside =
            (variances.len() < directions.nrows()).then(|| &self.limits[self.limits.len() - 2]);
        variances
            .iter()
            .chain(outside)
            .all(|&square| square >= RESOLVED_IN_SINGLE * variances.first().unwrap_or(&0.0))
    }

    /// Under this `placement` of a table's rows, one that also takes the mean off.
    pub fn centering(&self, placement: &Placement) -> Placement {
        // A column that has no say has no mean either.
        let restored = placement.restore(&self.pca.mean).into_iter().zip(&placement.origin);
        let origin = restored.map(|(moved, &given)| if moved.is_finite() { moved } else { given });
        Placement { origin: origin.collect(), multipliers: placement.multipliers.clone() }
    }

    /// [`Self::excess`] for some rows of a table that is known by its products.
    pub fn excess_in(
        &self,
        table: &dyn Table,
        (rows, placement): Placed<'_>,
        job: &Job,
    ) -> Result<Vec<f64>> {
        let (Axes { variances, directions }, ranks) = (&self.pca.axes, self.pca.ranks());
        let weight = |(j, kind): (usize, usize)| {
            ranks.get(kind).map_or(1.0 / variances[j], |&rank| f64::from(j >= rank))
        };
        let weights = Array2::from_shape_fn((variances.len(), ranks.len() + 1), weight);
        let squares = table.squares(
            (rows, &self.centering(placement)),
            directions.as_ref(),
            &weights,
            job,
        )?;
        let distance = |i: usize, kind: usize| {
            let square = squares.under(kind)[i]
                + if kind < ranks.len() { squares.outside()[i] } else { 0.0 };
            // This turns the NaN of an overflow into the largest number.
            square.min(f64::MAX)
        };
        Ok(excess(&Mat::from_fn(rows.len(), ranks.len() + 1, distance), &self.limits))
    }

    #[cfg(feature = "python")]
    /// The mean, the variances, the axes one after another, and the limits.
    pub fn to_lists(&self) -> [Vec<f64>; 4] {
        let Self { pca: SubsetPca { mean, axes }, limits } = self;
        let directions = axes.directions.col_iter().flat_map(|column| column.iter().copied());
        [mean.clone(), axes.variances.clone(), directions.collect(), limits.clone()]
    }

    #[cfg(feature = "python")]
    /// The reverse of [`Self::to_lists`].
    pub fn from_lists(lists: &[Vec<f64>]) -> Self {
        let [mean, variances, limits] = [0, 1, 3].map(|place| lists[place].clone());
        let directions = MatRef::from_column_major_slice(&lists[2], mean.len(), variances.len());
        let axes = Axes { variances, directions: directions.to_owned() };
        Self { pca: SubsetPca { mean, axes }, limits }
    }
}
