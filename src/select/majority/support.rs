//! Step 6: the verdict on each row, by a rule that can judge other rows too.

use super::distances;
use super::far_cells::{Bounds, FarCells};
use super::limits::{excess, within};
use super::region::Region;
use super::rule::Rule;
use super::sample::Sample;
use crate::control::Job;
use crate::error::Result;

/// The result of the search.
pub(crate) struct Support {
    pub sample: Sample,
    /// The chosen rows of the sample, in increasing order.
    pub members: Vec<usize>,
    pub rule: Rule,
    pub bounds: Bounds,
    /// Of each row of the sample, under the rule.
    pub(super) excess: Vec<f64>,
    /// What it would be under the bounds alone.
    pub(super) of_cells: Vec<f64>,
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
    let of_row = |&origin: &usize| of_cells.get(origin).copied().unwrap_or(0.0);
    let of_cells = Vec::from_iter(sample.origins.iter().map(of_row));
    found.iter_mut().zip(&of_cells).for_each(|(excess, of_cells)| *excess = excess.max(*of_cells));
    let (members, mut regular) = (within(&found, sample.plan.least), vec![false; found.len()]);
    members.iter().for_each(|&i| regular[i] = true);
    let (regions, gaps, labels) = Default::default();
    Ok(Support {
        sample,
        members,
        rule,
        bounds,
        excess: found,
        of_cells,
        regular,
        regions,
        gaps,
        labels,
    })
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
