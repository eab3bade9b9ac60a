//! Step 3: a core, which is over half of the rows and clean. On real data it is far too small, as
//! its limits are those of normal rows.

use super::growth::{Grown, Growth};
use super::limits::{self, excess};
use super::plan::Plan;
use super::sample::Sample;
use super::subset::Subset;
use super::{cut, starts};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::smallest;
use crate::parallel;

/// The smallest of the cores from up to three starts. One that has swallowed outliers keeps the
/// clean rows too, so the smaller is the cleaner.
pub fn find(sample: &Sample, job: &Job) -> Result<Vec<usize>> {
    let (half, depth) = (sample.majority(), sample.plan.axis_count(sample.specimens()));
    let growth = Growth { sample, depth, least: half, steps: Plan::GROWTH_STEPS };
    let core_from = |start: Vec<usize>| {
        growth.run(concentrated(sample, start, depth, job)?, limits::of_core, job)
    };
    let (first, second) = parallel::join(
        || core_from(starts::least_outlying(sample, job)?),
        || core_from(starts::nearest(sample)),
    );
    job.advance()?;
    let core = std::cmp::min_by_key(first?, second?, |core| core.accepted.len());
    let third = cut::larger_side(&core.subset, job)?.map(core_from).transpose()?;
    job.advance()?;
    let is_cleaner =
        |third: &Grown<'_>| third.accepted.len() + Plan::FEW_ROWS < core.accepted.len();
    Ok(third.filter(is_cleaner).unwrap_or(core).accepted)
}

/// Trading members for rows that fit better expels a start's few outliers (the MCD's C-steps).
fn concentrated(
    sample: &Sample,
    mut members: Vec<usize>,
    depth: usize,
    job: &Job,
) -> Result<Vec<usize>> {
    for _ in 0..Plan::TRIAL_STEPS {
        let subset = Subset::new(sample, members, depth, None, job)?;
        members =
            smallest(&excess(&subset.distances, &limits::of_core(&subset)), sample.majority());
        if subset.is_settled_at(&members) {
            break;
        }
    }
    Ok(members)
}
