//! The S-estimator, by the fast-S search of Salibian-Barrera and Yohai.

use faer::MatRef;

use super::biweight::{Tuning, to_weights};
use super::driver::Estimate;
use super::ellipsoid::{Attempt, Ellipsoid, Failure, Problem};
use super::multistart::{Descent, Effort, Ranked, minimize};
use crate::control::{Control, Job};
use crate::error::{Result, WarningKind, check_breakdown};
use crate::math::order::at_rank_in_place;
use crate::message::{Part, message};
use crate::scale::Rho;

/// The MCD's starts with fewer survivors, as a smooth objective has few minima.
const EFFORT: Effort = Effort { starts: 500, steps: 2, survivors: 10, finalists: 3, restarts: 0 };
/// A guard only: the iteration converges linearly, and slowly only near an exact fit.
const MAX_STEPS: usize = 5000;
/// The largest change of a weight at which an iteration has converged.
pub(super) const TOLERANCE: f64 = 1e-11;

/// The ellipsoid of least volume whose distances have a given mean biweight loss.
///
/// Its efficiency is low in few dimensions; [`MmCovariance`](super::MmCovariance) mends that.
#[derive(Clone, Debug)]
pub struct SCovariance {
    breakdown: f64,
    pub(super) seed: u64,
    pub(crate) control: Control,
}

impl Default for SCovariance {
    fn default() -> Self {
        Self { breakdown: 0.5, seed: 0, control: Control::default() }
    }
}

impl SCovariance {
    setters! {
        /// The share of outliers that it withstands, at most and by default 0.5.
        breakdown: f64,
    }

    pub(super) fn estimate(
        &self,
        rows: MatRef<'_, f64>,
        seed: u64,
        job: &Job,
    ) -> Attempt<Estimate> {
        let tuning = Tuning::for_s(rows.ncols(), attainable(self.breakdown, rows.shape(), job)?)?;
        let (_, ellipsoid, weights) = solve(rows, &tuning, seed, job)?;
        let biweight = Some((tuning, ellipsoid.clone()));
        Ok(Estimate { biweight, ..Estimate::new(ellipsoid, weights) })
    }
}

/// Any p rows lie on a hyperplane, so with few rows a high breakdown has only singular solutions.
pub(super) fn attainable(breakdown: f64, (n, p): (usize, usize), job: &Job) -> Result<f64> {
    check_breakdown(breakdown)?;
    if (1.0 - breakdown) * n as f64 > p as f64 {
        return Ok(breakdown);
    }
    let lowered = (n - p) as f64 / (2 * n) as f64;
    let problem = format!(
        "{n} rows of {p} columns cannot give a breakdown point of {breakdown}; it was lowered \
         to {lowered:.3}. "
    );
    let message = message![problem, Part::WideFit, " has no such limit"];
    job.warn(WarningKind::FewRows, message);
    Ok(lowered)
}

/// The S-estimate and its weights.
pub(super) fn solve<'a>(
    rows: MatRef<'a, f64>,
    tuning: &Tuning,
    seed: u64,
    job: &'a Job,
) -> Attempt<(Problem<'a>, Ellipsoid, Vec<f64>)> {
    let exact_rows = ((1.0 - tuning.breakdown()) * rows.nrows() as f64 + 1e-9) as usize + 1;
    let problem = Problem { rows, exact_rows, job };
    let descent = FastS { breakdown: tuning.breakdown(), bound: tuning.c0 * tuning.c0 };
    let start = minimize(&problem, &descent, &EFFORT, seed)?.ellipsoid;
    let weigh = |from: Ellipsoid| descent.weigh(&problem, rows, from, 1e-15);
    let (ellipsoid, weights) = iterate(&problem, start, TOLERANCE, weigh)?;
    Ok((problem, ellipsoid, weights))
}

/// Iteratively reweighted means and scatters. `weigh` gives an ellipsoid its size and its weights.
pub(super) fn iterate(
    problem: &Problem<'_>,
    start: Ellipsoid,
    tolerance: f64,
    weigh: impl Fn(Ellipsoid) -> Attempt<(Ellipsoid, Vec<f64>)>,
) -> Attempt<(Ellipsoid, Vec<f64>)> {
    let mut current = weigh(start)?;
    let mut previous = f64::INFINITY;
    for _ in 0..MAX_STEPS {
        let next = weigh(problem.of_weights(problem.rows, &current.1)?)?;
        let change = next.1.iter().zip(&current.1).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        current = next;
        // Nearly dependent columns put the round-off above the tolerance.
        if change <= tolerance || (change < 1e-7 && change >= previous) {
            return Ok(current);
        }
        previous = change;
    }
    problem.job.warn_not_converged("the biweight iteration", MAX_STEPS);
    Ok(current)
}

struct FastS {
    breakdown: f64,
    /// The squared distance at which the loss levels off.
    bound: f64,
}

impl FastS {
    /// Resizes an ellipsoid to meet the constraint, and weighs the rows by it.
    fn weigh(
        &self,
        problem: &Problem<'_>,
        rows: MatRef<'_, f64>,
        from: Ellipsoid,
        tolerance: f64,
    ) -> Attempt<(Ellipsoid, Vec<f64>)> {
        let squares = from.distances(rows, problem.job)?;
        // A few of the distances place the start of the solver well enough.
        let mut some: Vec<f64> =
            squares.iter().copied().step_by(squares.len().div_ceil(31)).collect();
        let rank = ((1.0 - self.breakdown) * (some.len() - 1) as f64).ceil() as usize;
        let start = 0.2 / at_rank_in_place(&mut some, rank).max(1e-3);
        let factor = Rho::Biweight.solve(&squares, self.breakdown, start, tolerance);
        if !(1e-100..1e100).contains(&factor) {
            return Err(Failure::Singular);
        }
        Ok((from.scaled(1.0 / (factor * self.bound)), to_weights(squares, factor)))
    }
}

impl Descent for FastS {
    fn step(
        &self,
        problem: &Problem<'_>,
        rows: MatRef<'_, f64>,
        from: &Ellipsoid,
    ) -> Attempt<Ranked> {
        let (sized, weights) = self.weigh(problem, rows, from.clone(), 1e-5)?;
        Ok(Ranked { objective: sized.log_det, ellipsoid: problem.of_weights(rows, &weights)? })
    }

    fn settle(&self, problem: &Problem<'_>, from: &Ellipsoid) -> Attempt<Ranked> {
        let weigh = |from: Ellipsoid| self.weigh(problem, problem.rows, from, 1e-12);
        let (ellipsoid, _) = iterate(problem, from.clone(), 3e-4, weigh)?;
        Ok(Ranked { objective: ellipsoid.log_det, ellipsoid })
    }
}
