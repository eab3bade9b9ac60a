//! The search for the clean majority: concentrate each start, let it grow, keep the tightest.

use faer::MatRef;

use super::rule::{Rule, Shape};
use super::starts;
use crate::control::Job;
use crate::error::Result;
use crate::math::order::{indices_where, smallest};

const CONCENTRATION_STEPS: usize = 3;
const MAX_STEPS: usize = 100;
/// The most axes that the search looks at. It also keeps 4 rows for each axis.
const SEARCH_DEPTH: usize = 20;
const MAX_SPLITS: usize = 3;

/// Rows that accept each other, and no others.
pub struct Majority {
    pub members: Vec<usize>,
    pub rule: Rule,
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
    let depth = (half / 4).min(SEARCH_DEPTH).min(dimension);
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
        best = search.grow(best.members, dimension)?;
    }
    if !best.converged {
        job.warn_not_converged("the reweighting", MAX_STEPS);
    }
    job.advance().map(|()| best)
}

impl Search<'_> {
    /// The rule of `members`, and each row's excess under it.
    fn judge(&self, members: &[usize], depth: usize) -> Result<(Rule, Vec<f64>)> {
        let shape = Shape::of(self.rows, members, depth, self.noise, self.job)?;
        let measures = shape.measures(self.rows, members, members.len(), self.job)?;
        let rule = Rule::new(shape, &measures, members, self.noise);
        let excess = rule.excess(&measures);
        Ok((rule, excess))
    }

    /// Trades members for rows that fit better, which expels a start's few outliers.
    fn concentrate(&self, mut members: Vec<usize>, depth: usize) -> Result<Vec<usize>> {
        for _ in 0..CONCENTRATION_STEPS {
            members = smallest(&self.judge(&members, depth)?.1, self.half);
        }
        Ok(members)
    }

    /// Reweights until a set comes round again, or next to nothing changes.
    fn grow(&self, mut members: Vec<usize>, depth: usize) -> Result<Majority> {
        let n = self.rows.nrows();
        let mut seen = Vec::new();
        loop {
            let (rule, excess) = self.judge(&members, depth)?;
            let mut accepted = indices_where(n, |i| excess[i] <= 1.0);
            if accepted.len() < self.half {
                accepted = smallest(&excess, self.half);
            }
            let stayed = members.iter().filter(|&&i| excess[i] <= 1.0).count();
            let changed = members.len() + accepted.len() - 2 * stayed;
            seen.push(members);
            let converged = changed <= n / 1000 || seen.contains(&accepted);
            if converged || seen.len() == MAX_STEPS {
                return Ok(Majority { members: accepted, rule, converged });
            }
            members = accepted;
        }
    }
}

impl Majority {
    /// The members of a sample under a shape that `count` rows of the whole data gave.
    pub fn under(
        shape: Shape,
        rows: MatRef<'_, f64>,
        earlier: &[usize],
        count: usize,
        noise: f64,
        job: &Job,
    ) -> Result<Self> {
        let measures = shape.measures(rows, earlier, count, job)?;
        let rule = Rule::new(shape, &measures, earlier, noise);
        Ok(Self { members: earlier.to_vec(), rule, converged: true })
    }
}
