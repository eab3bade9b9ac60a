//! The search for the clean majority: concentrate each start, let it grow, keep the tightest.

use faer::MatRef;

use super::rule::{Limits, Rule, SEARCH_DEPTH, Shape};
use super::starts;
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{indices_where, smallest};

const CONCENTRATION_STEPS: usize = 3;
const MAX_STEPS: usize = 100;
/// After this many steps no member leaves, so rows at the limit cannot go in and out for ever.
const FREE_STEPS: usize = 12;
const MAX_SPLITS: usize = 3;

/// Rows that accept each other, and no others.
pub struct Majority {
    pub members: Vec<usize>,
    pub rule: Rule,
    limits: Limits,
    converged: bool,
}

/// Whether this many rows estimate every axis well enough to judge rows by it.
pub fn supports_all_axes(rows: usize, dimension: usize) -> bool {
    rows >= 4 * dimension
}

struct Search<'a> {
    rows: MatRef<'a, f64>,
    half: usize,
    noise: f64,
    job: &'a Job,
}

pub fn find(rows: MatRef<'_, f64>, noise: f64, seed: u64, job: &Job) -> Result<Majority> {
    let (n, dimension) = rows.shape();
    let search = Search { rows, half: n / 2 + 1, noise, job };
    let half = search.half;
    // Four rows for each axis keep the leverages low.
    let mut depth = (half / 4).min(SEARCH_DEPTH).min(dimension);
    job.begin("clean majority", 4);
    let grown = job.map(2, |start| {
        let members = match start {
            0 => starts::least_outlying(rows, half, noise, seed, job)?,
            _ => starts::most_central(rows, half, job)?,
        };
        let grown = search.grow(search.concentrate(members, depth)?, depth)?;
        job.advance().map(|()| grown)
    })?;
    // A set that has swallowed outliers keeps the clean rows too, so the smaller one is the cleaner.
    let mut best = grown.into_iter().min_by_key(|found| found.members.len()).expect("two starts");
    for _ in 0..MAX_SPLITS {
        let Some(side) = starts::larger_side(rows, &best.members, &best.rule.shape, half, job)?
        else {
            break;
        };
        let regrown = search.grow(side, depth)?;
        if regrown.members.len() + n / 50 + 1 >= best.members.len() {
            break;
        }
        best = regrown;
    }
    job.advance()?;
    if depth < dimension && supports_all_axes(best.members.len(), dimension) {
        depth = dimension;
        best = search.grow(best.members, depth)?;
    }
    if !best.converged {
        job.warn_not_converged("the reweighting", MAX_STEPS);
    }
    job.advance()?;
    search.pardon(best, depth)
}

impl Search<'_> {
    /// The rule of `members`, and each row's excess under it.
    fn judge(&self, members: &[usize], depth: usize, limits: Limits) -> Result<(Rule, Vec<f64>)> {
        let shape = Shape::of(self.rows, members, depth, self.noise, self.job)?;
        let measures = shape.measures(self.rows, members, members.len(), self.job)?;
        let rule = Rule::new(shape, &measures, members, limits, self.noise);
        let excess = rule.excess(&measures);
        Ok((rule, excess))
    }

    /// Trades members for rows that fit better, which expels a start's few outliers.
    fn concentrate(&self, mut members: Vec<usize>, depth: usize) -> Result<Vec<usize>> {
        for _ in 0..CONCENTRATION_STEPS {
            members = smallest(&self.judge(&members, depth, Limits::Strict)?.1, self.half);
        }
        Ok(members)
    }

    /// Takes in the rows just past the limits, if they are too few to be more than a tail.
    /// This happens once, so it cannot let a near cluster creep in.
    fn pardon(&self, found: Majority, depth: usize) -> Result<Majority> {
        let n = self.rows.nrows();
        let (rule, excess) = self.judge(&found.members, depth, Limits::Pardon)?;
        let members = indices_where(n, |i| excess[i] <= 1.0);
        let gained = members.len().saturating_sub(found.members.len());
        if gained == 0 || gained > 2 + n / 100 {
            return Ok(found);
        }
        Ok(Majority { members, rule, limits: Limits::Pardon, converged: true })
    }

    /// Reweights until a set comes round again, or next to nothing changes.
    fn grow(&self, mut members: Vec<usize>, depth: usize) -> Result<Majority> {
        let n = self.rows.nrows();
        let mut seen = Vec::new();
        loop {
            let (rule, mut excess) = self.judge(&members, depth, Limits::Strict)?;
            if seen.len() >= FREE_STEPS {
                members.iter().for_each(|&i| excess[i] = 0.0);
            }
            let mut accepted = indices_where(n, |i| excess[i] <= 1.0);
            if accepted.len() < self.half {
                accepted = smallest(&excess, self.half);
            }
            let stayed = members.iter().filter(|&&i| excess[i] <= 1.0).count();
            let changed = members.len() + accepted.len() - 2 * stayed;
            seen.push(members);
            let converged = changed <= n / 500 || seen.contains(&accepted);
            if converged || seen.len() == MAX_STEPS {
                return Ok(Majority { members: accepted, rule, limits: Limits::Strict, converged });
            }
            members = accepted;
        }
    }
}

impl Majority {
    /// The members of a sample under a shape that `count` rows of the whole data gave.
    pub fn under(
        &self,
        shape: Shape,
        rows: MatRef<'_, f64>,

        count: usize,
        noise: f64,
        job: &Job,
    ) -> Result<Self> {
        let earlier = &self.members[..];
        let measures = shape.measures(rows, earlier, count, job)?;
        let rule = Rule::new(shape, &measures, earlier, self.limits, noise);
        Ok(Self { members: earlier.to_vec(), rule, limits: self.limits, converged: true })
    }
}
