//! Step 4: the core takes in the rows that its own tails reach, up to any gap.

use super::growth::{Grown, Growth};
use super::sample::Sample;
use super::subset::Subset;
use super::{gap, limits};
use crate::control::Job;
use crate::error::Result;
use crate::math::order::pick;

/// The `core` counts rows of the `sketch`, if there is one. The result counts those of the `sample`.
pub fn grow<'a>(
    sample: &'a Sample,
    sketch: Option<&Sample>,
    mut core: Vec<usize>,
    job: &Job,
) -> Result<Grown<'a>> {
    let (plan, mut depth) = (sample.plan, sample.plan.axis_count(sample.specimens()));
    if let Some(sketch) = sketch {
        // With many columns each step on the whole sample is dear, so most are taken here.
        if plan.has_many_columns {
            let least = sketch.plan.least;
            let growth = Growth { sample: sketch, depth, least, steps: usize::MAX };
            core = growth.run(core, limits_of, job)?.accepted;
        }
        core = pick(&sketch.origins, &core);
    }
    if plan.uses_all_axes(sample.replicates.count(&core)) {
        depth = sample.rows.ncols();
    }
    let growth = Growth { sample, depth, least: plan.least, steps: usize::MAX };
    let grown = growth.run(core, limits_of, job)?;
    job.advance().map(|()| grown)
}

/// The ends of the members' own tails, drawn in to a gap.
fn limits_of(subset: &Subset<'_>) -> Vec<f64> {
    let tails = limits::tails(subset);
    let gap = gap::limits(subset, &tails);
    tails.iter().zip(gap).map(|(tail, gap)| tail.limit.min(gap)).collect()
}
