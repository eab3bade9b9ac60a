//! Step 6: the verdict on each row, by a rule that can judge other rows too.

use super::distances;
use super::limits::{excess, within};
use super::sample::Sample;
use super::subset_pca::SubsetPca;
use crate::control::Job;
use crate::error::Result;

/// A row belongs if none of its squared distances from the PCA is above the limit of its kind.
#[derive(Clone)]
pub(crate) struct Rule {
    pub pca: SubsetPca,
    pub limits: Vec<f64>,
}

/// The result of the search.
pub(crate) struct Support {
    pub sample: Sample,
    /// The chosen rows of the sample, in increasing order.
    pub members: Vec<usize>,
    pub rule: Rule,
    /// Of each row of the sample, under the rule.
    pub(super) excess: Vec<f64>,
}

/// The rows that the `rule` accepts, given the `found` excess of each row as the search saw it.
pub fn apply((rule, mut found): (Rule, Vec<f64>), sample: Sample, job: &Job) -> Result<Support> {
    // The jitter is for learning the limits alone. The rows without it are all judged as new ones,
    // so that equal rows are equally far.
    if sample.jittered.is_some() {
        found = excess(&distances::of(sample.rows.as_ref(), &rule.pca, None, job)?, &rule.limits);
    }
    Ok(Support { members: within(&found, sample.plan.least), sample, rule, excess: found })
}

impl Support {
    /// Whether each row is chosen, in the order in which the rows were given.
    pub fn mask(&self) -> Vec<bool> {
        let mut mask = vec![false; self.sample.origins.len()];
        self.members.iter().for_each(|&i| mask[self.sample.origins[i]] = true);
        mask
    }
}
