//! The search for the majority: find a core that is surely clean, then give it back its tails.

use super::core_search::CoreSearch;
use super::growth::{FREE_STEPS, Grown, Growth, within};
use super::outline::SEARCH_DEPTH;
use super::rule::{Rule, excess};
use super::sample::Sample;
use crate::control::Job;
use crate::error::Result;
use crate::math::leading::ITERATE_FROM;
use crate::math::order::pick;

/// A guard only: a set that can no longer lose members soon stands still.
const MAX_STEPS: usize = 100;
/// The share of the rows at an ordinary distance that may be left out with no gap to show for it.
const ALLOWANCE: f64 = 0.15;

/// The rows that the fit uses, and the rule that tells them from the others.
pub struct Majority {
    pub members: Vec<usize>,
    pub rule: Rule,
    /// Of each row, under the rule.
    pub excess: Vec<f64>,
}

/// The fewest of `n` rows that are kept when at most `fraction` of them may be left out.
pub fn least_kept(n: usize, fraction: Option<f64>) -> usize {
    // The nudge keeps 0.29 * 100 from rounding down to 28.
    let most = (fraction.unwrap_or(0.5) * n as f64 * (1.0 + 1e-12)) as usize;
    (n - most).max(n / 2 + 1)
}

/// Keeps at least `least` rows. `expected` is the share of outliers that the user allows for.
pub fn find(sample: &Sample, least: usize, expected: Option<f64>, job: &Job) -> Result<Majority> {
    let (n, dimension) = sample.rows.shape();
    let specimens = sample.replicates.count(&(0..n).collect::<Vec<_>>());
    // Four specimens for each axis keep the leverages low.
    let depth = ((specimens / 2 + 1) / 4).min(SEARCH_DEPTH).min(dimension);
    job.begin("clean majority", 4);
    let allowance = expected.unwrap_or(0.0).max(ALLOWANCE);
    let sketch = sample.sketch(job)?;
    let grow = |mut core: Vec<usize>| {
        if let Some(sketch) = &sketch {
            // With many columns each step on the whole sample is dear, so most are taken here.
            // With few that is not worth its price: the sketch shows a narrow gap less plainly.
            if dimension >= ITERATE_FROM {
                let least = sketch.rows.nrows() / 2 + 1;
                let growth = Growth { sample: sketch, depth, least, steps: FREE_STEPS, job };
                core = growth.run(core, |view| view.tail_limits(least, allowance))?.accepted;
            }
            core = pick(&sketch.origins, &core);
        }
        // Where all axes are found anyway and the rows support them, rows are judged by all.
        let by_all = dimension < ITERATE_FROM && sample.replicates.count(&core) >= 4 * dimension;
        let depth = if by_all { dimension } else { depth };
        let growth = Growth { sample, depth, least, steps: MAX_STEPS, job };
        growth.run(core, |view| view.tail_limits(least, allowance))
    };
    let search = CoreSearch { sample: sketch.as_ref().unwrap_or(sample), depth, job };
    let core = search.first_core()?;
    // The first core nearly always stands, so a thread that would idle grows it meanwhile.
    let meanwhile = rayon::current_num_threads() > 1;
    let (cleaner, grown) = crate::parallel::join(
        || search.cleaner_core(&core),
        || meanwhile.then(|| grow(core.members.clone())),
    );
    let grown = match (cleaner?, grown) {
        (None, Some(grown)) => grown?,
        (cleaner, _) => grow(cleaner.unwrap_or(core.members))?,
    };
    if !grown.settled {
        job.warn_not_converged("the reweighting", MAX_STEPS);
    }
    let Grown { view, mut limits, accepted, .. } = grown;
    // Limits that refuse many ordinary rows belong to a set that has collapsed on to a part of the
    // population. In a small sample, two rows are no sign of that.
    let is_too_few = |of: usize| ((accepted.len() + 2) as f64) < (1.0 - allowance) * of as f64;
    if is_too_few(n) {
        let outer = view.outer_limits(least, allowance);
        if is_too_few(within(&excess(&view.measures, &outer), least).len()) {
            limits = outer;
            if view.is_flat() {
                job.warn_of_ties(
                    "exact fit: over half of the rows lie in a subspace because of tied values; \
                     the rows near it are kept, unless max_outlier_fraction allows for so many \
                     outliers",
                );
            }
        }
    }
    job.advance()?;
    // The blur is for learning the limits alone: equal rows get equal verdicts.
    let measures = match sample.smoothed {
        Some(_) => view.outline.measures(sample.rows.as_ref(), &[], 0, view.measures, job)?,
        None => view.measures,
    };
    let rule = Rule { outline: view.outline, limits };
    let excess = rule.excess(&measures);
    Ok(Majority { members: within(&excess, least), rule, excess })
}
