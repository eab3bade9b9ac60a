//! A PCA with limits, which says of any row whether it belongs.

use faer::MatRef;

use super::distances;
use super::limits::excess;
use crate::axes::SubsetPca;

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
        let axes = crate::math::linalg::Axes { variances, directions: directions.to_owned() };
        Self { pca: SubsetPca { mean, axes }, limits }
    }
}
