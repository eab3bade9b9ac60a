//! The minimum covariance determinant, by the FAST-MCD search of Rousseeuw and Van Driessen.

use faer::MatRef;

use super::driver::Estimate;
use super::ellipsoid::{Attempt, Ellipsoid, Failure, Problem};
use super::exchange::improve;
use super::multistart::{Descent, Effort, Ranked, minimize};
use crate::control::{Control, Job};
use crate::error::Error;
use crate::math::distributions::{chi2_cdf, chi2_quantile};
use crate::math::order::{indices_where, smallest};

/// FAST-MCD's 500 starts, with more steps and survivors than its 2 and 10, as the objective has
/// many near minima.
const EFFORT: Effort = Effort { starts: 500, steps: 3, survivors: 30, finalists: 8 };
/// As in Rousseeuw and Van Driessen (1999).
const REWEIGHT_LEVEL: f64 = 0.975;

/// The mean and covariance of the subset of rows whose covariance has the least determinant.
///
/// Both the raw and the reweighted covariance are scaled to be consistent at the normal model.
#[derive(Clone, Debug)]
pub struct McdCovariance {
    support_fraction: Option<f64>,
    reweight: bool,
    pub(super) seed: u64,
    pub(crate) control: Control,
}

impl Default for McdCovariance {
    fn default() -> Self {
        Self { support_fraction: None, reweight: true, seed: 0, control: Control::default() }
    }
}

/// What undoes the shrinking from keeping only the central `share` of normal rows.
pub(super) fn consistency(share: f64, p: usize) -> f64 {
    let p = p as f64;
    if share < 1.0 { share / chi2_cdf(chi2_quantile(share, p), p + 2.0) } else { 1.0 }
}

impl McdCovariance {
    setters! {
        /// The subset's share of the rows, from 0.5 to 1. It never has fewer rows than the
        /// default `(n + p + 1) / 2`, which gives the highest breakdown point.
        support_fraction: Option<f64>,
        /// Whether to refit on all rows within the raw fit's 97.5% ellipsoid (default true).
        reweight: bool,
    }

    pub(super) fn estimate(
        &self,
        rows: MatRef<'_, f64>,
        seed: u64,
        job: &Job,
    ) -> Attempt<Estimate> {
        let (n, p) = rows.shape();
        let fraction = self.support_fraction.unwrap_or(0.5);
        if !(0.5..=1.0).contains(&fraction) {
            let problem = format!("must lie between 0.5 and 1, got {fraction}");
            return Err(Error::parameter("support_fraction", problem).into());
        }
        let size = (n + p).div_ceil(2).max((fraction * n as f64 + 1e-9) as usize);
        let problem = Problem { rows, exact_rows: size, job };
        let (raw, support) = concentrated(&problem, &EFFORT, seed)?;
        let (mut ellipsoid, mut members) = (raw.clone(), support.clone());
        if self.reweight {
            let (squares, bound) =
                (raw.distances(rows, job)?, chi2_quantile(REWEIGHT_LEVEL, p as f64));
            let inside = indices_where(n, |i| squares[i] <= bound);
            match problem.of_subset(rows, &inside) {
                Ok(refitted) => {
                    (ellipsoid, members) =
                        (refitted.scaled(consistency(REWEIGHT_LEVEL, p)), inside);
                }
                // Ties can leave the rows inside flat, and then the raw fit is all there is.
                Err(Failure::Singular) => {}
                Err(failure) => return Err(failure),
            }
        }
        let mut weights = vec![0.0; n];
        members.iter().for_each(|&i| weights[i] = 1.0);
        Ok(Estimate { ellipsoid, weights, biweight: None, raw: Some((raw, support)) })
    }
}

/// The consistent raw estimate on `problem.exact_rows` rows, and those rows.
pub(super) fn concentrated(
    problem: &Problem<'_>,
    effort: &Effort,
    seed: u64,
) -> Attempt<(Ellipsoid, Vec<usize>)> {
    let (rows, size) = (problem.rows, problem.exact_rows);
    let found = minimize(problem, &Concentration, effort, seed)?.ellipsoid;
    let support = smallest(&found.distances(rows, problem.job)?, size);
    let factor = consistency(size as f64 / rows.nrows() as f64, rows.ncols());
    Ok((problem.of_subset(rows, &support)?.scaled(factor), support))
}

struct Concentration;

impl Descent for Concentration {
    fn step(
        &self,
        problem: &Problem<'_>,
        rows: MatRef<'_, f64>,
        from: &Ellipsoid,
    ) -> Attempt<Ranked> {
        let size = (problem.exact_rows * rows.nrows()).div_ceil(problem.rows.nrows());
        let ellipsoid =
            problem.of_subset(rows, &smallest(&from.distances(rows, problem.job)?, size))?;
        Ok(Ranked { objective: ellipsoid.log_det, ellipsoid })
    }

    /// Ends because the determinant falls with every step, and there are only so many subsets.
    fn settle(&self, problem: &Problem<'_>, from: &Ellipsoid) -> Attempt<Ranked> {
        let (rows, size) = (problem.rows, problem.exact_rows);
        let mut members = smallest(&from.distances(rows, problem.job)?, size);
        let mut current = problem.of_subset(rows, &members)?;
        loop {
            let squares = current.distances(rows, problem.job)?;
            let nearest = smallest(&squares, size);
            let moved = nearest.iter().filter(|i| members.binary_search(i).is_err()).count();
            let trial =
                if moved > 8 { nearest } else { improve(rows, &members, &current, &squares) };
            let next = problem.of_subset(rows, &trial)?;
            if next.log_det > current.log_det - 1e-10 {
                return Ok(Ranked { objective: current.log_det, ellipsoid: current });
            }
            (members, current) = (trial, next);
        }
    }
}
