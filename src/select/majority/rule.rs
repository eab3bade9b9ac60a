//! Step 6: the verdict on each row, by a rule that can judge other rows too.

use faer::MatRef;

use super::distances;
use super::far_cells::{Bounds, FarCells};
use super::limits::{excess, within};
use super::region::Region;
use super::sample::Sample;
use crate::axes::SubsetPca;
use crate::control::Job;
use crate::error::Result;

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

/// The result of the search.
pub(crate) struct Support {
    pub sample: Sample,
    /// The chosen rows of the sample, in increasing order.
    pub members: Vec<usize>,
    pub rule: Rule,
    pub bounds: Bounds,
    /// Of each row of the sample, under the rule.
    pub(super) excess: Vec<f64>,
    /// Whether the rule keeps each row. A subgroup's fate can overrule that.
    pub(super) regular: Vec<bool>,
    /// Of the subgroups, by label.
    pub regions: Vec<Region>,
    /// The width of the valley before each.
    pub gaps: Vec<f64>,
    pub(super) labels: Vec<i32>,
}

/// The rows that the `rule` accepts, given the `found` excess of each row as the search saw it.
pub fn apply(
    (rule, mut found): (Rule, Vec<f64>),
    far_cells: FarCells,
    sample: Sample,
    job: &Job,
) -> Result<Support> {
    // The jitter is for learning the limits alone. The rows without it are all judged as new ones,
    // so that equal rows are equally far.
    if sample.jittered.is_some() {
        found = excess(&distances::of(sample.rows.as_ref(), &rule.pca, None, job)?, &rule.limits);
    }
    let FarCells { bounds, excess: of_cells } = far_cells;
    for (excess, &origin) in found.iter_mut().zip(&sample.origins) {
        *excess = excess.max(of_cells.get(origin).copied().unwrap_or(0.0));
    }
    let (members, mut regular) = (within(&found, sample.plan.least), vec![false; found.len()]);
    members.iter().for_each(|&i| regular[i] = true);
    let (regions, gaps, labels) = Default::default();
    Ok(Support { sample, members, rule, bounds, excess: found, regular, regions, gaps, labels })
}

impl Support {
    /// Each row's label, in the order in which the rows were given.
    pub fn labels(&self) -> Vec<i32> {
        let mut labels = vec![0; self.labels.len()];
        self.sample.origins.iter().zip(&self.labels).for_each(|(&i, &label)| labels[i] = label);
        labels
    }

    /// Whether each row is chosen, in the order in which the rows were given.
    pub fn mask(&self) -> Vec<bool> {
        let mut mask = vec![false; self.sample.origins.len()];
        self.members.iter().for_each(|&i| mask[self.sample.origins[i]] = true);
        mask
    }
}
