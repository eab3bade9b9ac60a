//! A subset is replaced by the rows within its limits, step by step.

use super::limits::{excess, within};
use super::plan::Plan;
use super::sample::Sample;
use super::subset::Subset;
use crate::control::Job;
use crate::error::Result;

pub struct Growth<'a> {
    pub sample: &'a Sample,
    /// The most axes that a subset has.
    pub depth: usize,
    /// The fewest rows that it has.
    pub least: usize,
    /// The most steps that are taken.
    pub steps: usize,
}

/// The last step of a [`Growth`].
pub struct Grown<'a> {
    pub subset: Subset<'a>,
    pub limits: Vec<f64>,
    /// The rows within those, and any that the growth had to keep.
    pub accepted: Vec<usize>,
}

impl<'a> Growth<'a> {
    /// From these `members`, until next to nothing changes or a subset comes round again.
    pub fn run(
        &self,
        mut members: Vec<usize>,
        limits_of: impl Fn(&Subset<'a>) -> Vec<f64>,
        job: &Job,
    ) -> Result<Grown<'a>> {
        let (mut history, mut warm_start) = (Vec::new(), None);
        loop {
            let subset = Subset::new(self.sample, members, self.depth, warm_start, job)?;
            let limits = limits_of(&subset);
            let mut excess = excess(&subset.distances, &limits);
            // Rows at a limit could go in and out for long. Once none leaves, the growth must end.
            if history.len() >= Plan::GROWTH_STEPS {
                subset.members.iter().for_each(|&i| excess[i] = 0.0);
            }
            let accepted = within(&excess, self.least);
            let has_ended = subset.is_settled_at(&accepted) || history.contains(&accepted);
            if has_ended || history.len() + 1 == self.steps {
                return Ok(Grown { subset, limits, accepted });
            }
            history.push(subset.members);
            (members, warm_start) = (accepted, Some(subset.pca));
        }
    }
}
