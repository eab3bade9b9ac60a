//! The search for the majority: find a core that is surely clean, then give it back its tails.

use super::limits::View;
use super::outline::{Outline, SEARCH_DEPTH};
use super::rule::{Rule, excess};
use super::sample::Sample;
use super::starts;
use crate::control::Job;
use crate::error::Result;
use crate::math::leading::ITERATE_FROM;
use crate::math::order::{indices_where, pick, smallest};

/// Fewer than this often miss a plane that holds most rows.
const CONCENTRATION_STEPS: usize = 5;
/// By then a normal core stands still, and a start with outliers in it has taken in the others.
const CORE_STEPS: usize = 8;
/// A guard only: a set that can no longer lose members soon stands still.
const MAX_STEPS: usize = 100;
/// After this many steps no member leaves, so rows at the limit cannot go in and out for ever.
const FREE_STEPS: usize = 12;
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
        || meanwhile.then(|| grow(core.clone())),
    );
    let grown = match (cleaner?, grown) {
        (None, Some(grown)) => grown?,
        (cleaner, _) => grow(cleaner.unwrap_or(core))?,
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
        Some(_) => view.outline.measures(sample.rows.as_ref(), &[], &sample.replicates, job)?,
        None => view.measures,
    };
    let rule = Rule { outline: view.outline, limits };
    let excess = rule.excess(&measures);
    Ok(Majority { members: within(&excess, least), rule, excess })
}

/// The search for at least half of the rows, within the limits of a normal law. They may be far
/// too few.
#[derive(Clone, Copy)]
struct CoreSearch<'a> {
    sample: &'a Sample,
    depth: usize,
    job: &'a Job,
}

impl CoreSearch<'_> {
    fn half(&self) -> usize {
        self.sample.rows.nrows() / 2 + 1
    }

    fn core_from(&self, mut members: Vec<usize>) -> Result<Vec<usize>> {
        let Self { sample, depth, job } = *self;
        // Trading members for rows that fit better expels a start's few outliers.
        for _ in 0..CONCENTRATION_STEPS {
            let view = View::new(sample, members, depth, None, job)?;
            members = smallest(&excess(&view.measures, &view.core_limits()), self.half());
            if members == view.members {
                break;
            }
        }
        let growth = Growth { sample, depth, least: self.half(), steps: CORE_STEPS, job };
        let grown = growth.run(members, View::core_limits)?;
        job.advance().map(|()| grown.accepted)
    }

    fn first_core(&self) -> Result<Vec<usize>> {
        let (Self { sample, job, .. }, half) = (*self, self.half());
        // A large tight cluster fools outlyingness, as it makes the scale small in most directions,
        // but not the distance from the L1-median.
        let starts = [
            starts::least_outlying(sample.searched(), half, sample.noise, job)?,
            (0..half).collect(),
        ];
        let cores = job.map(starts.len(), |start| self.core_from(starts[start].clone()))?;
        // A set that has swallowed outliers keeps the clean rows too, so the smaller is the cleaner.
        Ok(cores.into_iter().min_by_key(Vec::len).expect("two starts"))
    }

    /// A clearly smaller core, if a near cluster hides in an axis of its own within this one.
    fn cleaner_core(&self, core: &[usize]) -> Result<Option<Vec<usize>>> {
        let (Self { sample, depth, job }, rows) = (*self, self.sample.searched());
        let outline = Outline::of(rows, core, depth, None, sample.noise, job)?;
        let side = starts::larger_side(rows, core, &outline, self.half(), job)?;
        let split = side.map(|side| self.core_from(side)).transpose()?;
        Ok(split.filter(|split| split.len() + rows.nrows() / 50 + 1 < core.len()))
    }
}

/// The rows within the limits, or the `least` best if those are fewer.
fn within(excess: &[f64], least: usize) -> Vec<usize> {
    let accepted = indices_where(excess.len(), |i| excess[i] <= 1.0);
    if accepted.len() < least { smallest(excess, least) } else { accepted }
}

struct Growth<'a> {
    sample: &'a Sample,
    depth: usize,
    least: usize,
    steps: usize,
    job: &'a Job,
}

/// The last step of a [`Growth`].
struct Grown<'a> {
    view: View<'a>,
    limits: Vec<f64>,
    accepted: Vec<usize>,
    settled: bool,
}

impl<'a> Growth<'a> {
    /// Replaces the members by the rows within their limits, until a set comes round again or
    /// next to nothing changes.
    fn run(
        &self,
        mut members: Vec<usize>,
        limits_of: impl Fn(&View<'a>) -> Vec<f64>,
    ) -> Result<Grown<'a>> {
        let (mut seen, mut earlier) = (Vec::new(), None);
        loop {
            let view = View::new(self.sample, members, self.depth, earlier.as_ref(), self.job)?;
            let limits = limits_of(&view);
            let mut excess = excess(&view.measures, &limits);
            if seen.len() >= FREE_STEPS {
                view.members.iter().for_each(|&i| excess[i] = 0.0);
            }
            let accepted = within(&excess, self.least);
            let stayed = view.members.iter().filter(|&&i| excess[i] <= 1.0).count();
            let changed = view.members.len() + accepted.len() - 2 * stayed;
            seen.push(view.members.clone());
            let settled = changed <= excess.len() / 200 || seen.contains(&accepted);
            if settled || seen.len() == self.steps {
                return Ok(Grown { view, limits, accepted, settled });
            }
            (members, earlier) = (accepted, Some(view.outline));
        }
    }
}
