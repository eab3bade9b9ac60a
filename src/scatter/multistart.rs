//! The search that fast-S and FAST-MCD share: many cheap starts, of which ever fewer go further.

use faer::MatRef;

use super::ellipsoid::{Attempt, Ellipsoid, Failure, Problem};
use crate::control::blocks;
use crate::math::order::{indices_where, pick, smallest};
use crate::math::random::{Purpose, sample, stream};
use crate::math::subset::gather_rows;
use crate::math::vector::squared_row_norms;
use crate::memory::threads;

/// Rows further out than this, in typical deviations, only make a start singular.
const HOPELESS: f64 = 1e5;
/// Rows on which the second round runs, at most.
const MIDDLE_ROWS: usize = 2000;

/// Beyond this many columns, the rounds shrink with the square of the columns. A start of p + 1 rows
/// is then clean only with few outliers: at 500 columns, 500 starts withstand 1.2% and 20 starts
/// 0.6%. It is the central start that withstands more.
const FULL_EFFORT_COLUMNS: usize = 100;
/// The values that the starts of one batch hold, about.
const BATCH_VALUES: usize = 1 << 21;

/// An estimator that lowers its objective by repeating one step.
pub trait Descent: Sync {
    /// A better ellipsoid for `rows`, which may be a sample, and an objective that is no less
    /// than that ellipsoid's: the log determinant at which it meets the estimator's constraint.
    fn step(
        &self,
        problem: &Problem<'_>,
        rows: MatRef<'_, f64>,
        from: &Ellipsoid,
    ) -> Attempt<Ranked>;

    /// Steps on all rows until the objective can be compared with those of other minima.
    fn settle(&self, problem: &Problem<'_>, from: &Ellipsoid) -> Attempt<Ranked>;
}

#[derive(Clone)]
pub struct Ranked {
    pub objective: f64,
    pub ellipsoid: Ellipsoid,
}

/// How many candidates each round has, for up to [`FULL_EFFORT_COLUMNS`].
pub struct Effort {
    pub starts: usize,
    /// Steps from each start.
    pub steps: usize,
    pub survivors: usize,
    pub finalists: usize,
    /// What replaces the starts that many columns go without: rounds of restarts near the best.
    pub restarts: usize,
}

impl Effort {
    /// The MCD's: FAST-MCD's 500 starts, with more steps and survivors than its 2 and 10, as the
    /// objective has many near minima.
    pub const GREATEST: Self =
        Self { starts: 500, steps: 3, survivors: 30, finalists: 8, restarts: 8 };

    fn for_columns(&self, p: usize) -> Self {
        let share = (FULL_EFFORT_COLUMNS as f64 / p as f64).powi(2).min(1.0);
        let fewer =
            |count: usize, least: usize| ((count as f64 * share) as usize).max(least.min(count));
        let restarts = if share < 1.0 { self.restarts } else { 0 };
        Self {
            starts: fewer(self.starts, 10),
            survivors: fewer(self.survivors, 5),
            restarts,
            ..*self
        }
    }
}

/// How many starts are tried before all but the best are dropped.
fn batch_size(p: usize) -> usize {
    (BATCH_VALUES / (2 * p * p)).max(4)
}

/// The rows that a start may be drawn from.
pub fn usable_rows(rows: MatRef<'_, f64>) -> Vec<usize> {
    let squares = squared_row_norms(rows);
    let near = indices_where(rows.nrows(), |i| squares[i] <= HOPELESS * HOPELESS);
    if near.len() > rows.ncols() { near } else { (0..rows.nrows()).collect() }
}

/// The ellipsoid of p + 1 random rows, or of more if those are dependent; and the rows.
pub fn elemental(
    problem: &Problem<'_>,
    usable: &[usize],
    seed: u64,
    index: usize,
) -> Attempt<(Ellipsoid, Vec<usize>)> {
    let mut rng = stream(seed, Purpose::Starts, index);
    let mut size = problem.rows.ncols() + 1;
    loop {
        let members = pick(usable, &sample(&mut rng, usable.len(), size));
        match problem.of_subset(problem.rows, &members) {
            Err(Failure::Singular) if size < usable.len() => size += size.div_ceil(2),
            outcome => return outcome.map(|ellipsoid| (ellipsoid, members)),
        }
    }
}

/// The best `count` distinct outcomes. An exact fit or an error among them ends the search.
fn best(outcomes: Vec<Attempt<Ranked>>, count: usize) -> Attempt<Vec<Ranked>> {
    let regular = outcomes.into_iter().filter(|outcome| !matches!(outcome, Err(Failure::Singular)));
    let mut ranked = regular.collect::<Attempt<Vec<_>>>()?;
    ranked.sort_by(|a, b| a.objective.total_cmp(&b.objective));
    ranked.dedup_by(|later, earlier| later.objective - earlier.objective < 1e-9);
    ranked.truncate(count);
    Ok(ranked)
}

/// The rows that the starts are improved on.
fn start_rows(p: usize) -> usize {
    (10 * p).max(240)
}

/// The values that [`minimize`] takes in memory, with the greatest effort.
pub fn footprint((n, p): (usize, usize)) -> f64 {
    let (effort, rows) = (Effort::GREATEST.for_columns(p), n.min(start_rows(p)));
    // Each candidate has two matrices. A thread at work has a few more, and copies of its rows.
    let held = 2 * (batch_size(p).min(effort.starts) + 2 * effort.survivors) * p;
    let at_work = threads().min(effort.starts) * (8 * p + 2 * rows);
    ((held + at_work + rows) * p) as f64
}

pub fn minimize(
    problem: &Problem<'_>,
    descent: &impl Descent,
    effort: &Effort,
    seed: u64,
) -> Attempt<Ranked> {
    let (job, (n, p)) = (problem.job, problem.rows.shape());
    let (effort, small) = (effort.for_columns(p), start_rows(p));
    let usable = usable_rows(problem.rows);
    // Dependent columns show here, before any start is spent on them.
    if let Err(failure @ Failure::ExactFit(_)) = problem.of_subset(problem.rows, &usable) {
        return Err(failure);
    }
    let subsample = |task: usize, count: usize| {
        gather_rows(problem.rows, &sample(&mut stream(seed, Purpose::Sample, task), n, count))
    };
    let repeat = |rows: MatRef<'_, f64>, from: &Ellipsoid, steps: usize| {
        let first = descent.step(problem, rows, from);
        (1..steps).fold(first, |last, _| descent.step(problem, rows, &last?.ellipsoid))
    };
    // Each part of the starts has its own sample, so one unlucky sample does no harm.
    let parts = if n > small { 5 } else { 1 };
    let mut survivors = Vec::new();
    job.begin("starts", effort.starts);
    for part in 0..parts {
        let (rows, count) = (subsample(part, small), effort.starts / parts);
        let mut leaders = Vec::new();
        for batch in blocks(count, batch_size(p)) {
            let outcomes = job.map(batch.len(), |index| {
                let start = elemental(problem, &usable, seed, part * count + batch.start + index);
                job.advance().map(|()| repeat(rows.as_ref(), &start?.0, effort.steps))
            })?;
            let all = leaders.into_iter().map(Ok).chain(outcomes).collect();
            leaders = best(all, effort.survivors.div_ceil(parts))?;
        }
        survivors.extend(leaders);
    }
    job.begin("refining", 0);
    let rows = subsample(parts, MIDDLE_ROWS.max(4 * small));
    let outcomes =
        job.map(survivors.len(), |i| Ok(repeat(rows.as_ref(), &survivors[i].ellipsoid, 4)))?;
    drop((rows, survivors));
    let finalists = best(outcomes, effort.finalists)?;
    let mut outcomes = job.map(finalists.len() + 1, |i| {
        Ok(match finalists.get(i) {
            Some(finalist) => descent.settle(problem, &finalist.ellipsoid),
            None => central_start(problem).and_then(|start| descent.settle(problem, &start)),
        })
    })?;
    let central = best(outcomes.split_off(finalists.len()), 1)?.pop();
    let found = match (best(outcomes, 1)?.pop(), central) {
        // The central start is not affine equivariant, so it counts only where the random ones
        // have failed: in many dimensions none of them may be free of outliers.
        (Some(random), Some(central)) if central.objective < random.objective - 0.02 * p as f64 => {
            central
        }
        (Some(found), _) | (None, Some(found)) => found,
        (None, None) => return Err(Failure::Singular),
    };
    // A step on most of the rows leaves a local minimum for one of its neighbours.
    (0..effort.restarts).try_fold(found, |found, round| {
        let mut outcomes = job.map(2, |i| {
            let rows = subsample(parts + 1 + 2 * round + i, n - (n - p) / 4);
            let start = descent.step(problem, rows.as_ref(), &found.ellipsoid);
            Ok(start.and_then(|start| descent.settle(problem, &start.ellipsoid)))
        })?;
        outcomes.insert(0, Ok(found));
        Ok(best(outcomes, 1)?.swap_remove(0))
    })
}

/// The half of the rows nearest to the column medians.
fn central_start(problem: &Problem<'_>) -> Attempt<Ellipsoid> {
    let (n, p) = problem.rows.shape();
    let members = smallest(&squared_row_norms(problem.rows), (n + p).div_ceil(2));
    problem.of_subset(problem.rows, &members)
}
