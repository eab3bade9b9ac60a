//! The minimum covariance determinant, by the FAST-MCD search of Rousseeuw and Van Driessen.

use faer::MatRef;

use super::driver::Estimate;
use super::ellipsoid::{Attempt, Ellipsoid, Failure, Problem};
use super::exchange::improve;
use super::multistart::{Descent, Effort, Ranked, minimize};
use crate::control::{Control, Job};
use crate::error::Error;
use crate::math::distributions::{chi2_cdf, chi2_quantile, hotelling_quantile};
use crate::math::order::{indices_where, smallest};

/// As in Rousseeuw and Van Driessen (1999).
const REWEIGHT_LEVEL: f64 = 0.975;
/// Normal rows pass the raw fit's limit by a factor of up to its shrinkage to about the power 10.
/// No row beyond this power is taken in, so with many rows the reweighting is the usual one.
const REACH: f64 = 15.0;

/// The mean and covariance of the subset of rows whose covariance has the least determinant.
///
/// Both the raw and the reweighted covariance are scaled to be consistent at the normal model,
/// and allow for small samples.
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
        /// Whether to refit on all rows within the 97.5% limits (default true).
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
        let (raw, support) = concentrated(&problem, &Effort::GREATEST, seed)?;
        let shrinkage = small_sample_shrinkage((n, p), size);
        let mut estimate = Estimate::new(raw.clone().scaled(shrinkage.exp()), ones(&support, n));
        estimate.raw = Some((estimate.ellipsoid.clone(), estimate.weights.clone()));
        if self.reweight {
            match reweighted(rows, &raw, shrinkage, job) {
                Ok((ellipsoid, members)) => {
                    (estimate.ellipsoid, estimate.weights) = (ellipsoid, ones(&members, n));
                }
                // Ties can leave the rows inside flat, and then the raw fit is all there is.
                Err(Failure::Singular) => {}
                Err(Failure::ExactFit(plane)) if plane.needed < size => estimate.flat = Some(plane),
                Err(failure) => return Err(failure),
            }
        }
        Ok(estimate)
    }
}

fn ones(members: &[usize], n: usize) -> Vec<f64> {
    let mut weights = vec![0.0; n];
    members.iter().for_each(|&i| weights[i] = 1.0);
    weights
}

/// The mean logarithm of how much smaller a consistent raw estimate on `size` normal rows is, in
/// each dimension, than the covariance of all rows. `benches/scatter.py` fits the constants.
fn small_sample_shrinkage((n, p): (usize, usize), size: usize) -> f64 {
    let trimmed = (n - size) as f64 / n as f64;
    19.4 * trimmed.powf(1.16) * (p as f64).powf(0.644) / (n as f64).powf(1.21)
}

/// The fit to the rows within the `raw` fit's ellipsoid, and to those that this then predicts.
///
/// The least determinant of few rows is much too flat, so its chi-squared limit leaves out many
/// ordinary rows. The limit that holds for a row outside a fit is Hotelling's.
fn reweighted(
    rows: MatRef<'_, f64>,
    raw: &Ellipsoid,
    shrinkage: f64,
    job: &Job,
) -> Attempt<(Ellipsoid, Vec<usize>)> {
    let ((n, p), raw_squares) = (rows.shape(), raw.distances(rows, job)?);
    let bound = chi2_quantile(REWEIGHT_LEVEL, p as f64);
    let reach = bound * (REACH * shrinkage).exp();
    let mut members = indices_where(n, |i| raw_squares[i] <= bound);
    loop {
        let count = members.len();
        if count <= p {
            return Err(Failure::Singular);
        }
        let (m, problem) = (count as f64, Problem { rows, exact_rows: count, job });
        let fit = problem.of_subset(rows, &members)?.scaled(m / (m - 1.0));
        // Half of the rows still outside are taken for the normal law's own tail.
        let share = (1.0 + m / n as f64) / 2.0;
        let limit = hotelling_quantile(REWEIGHT_LEVEL, p as f64, m) * consistency(share, p);
        let (squares, inside) = (fit.distances(rows, job)?, ones(&members, n));
        members = indices_where(n, |i| {
            inside[i] > 0.0 || (squares[i] <= limit && raw_squares[i] <= reach)
        });
        if members.len() == count {
            return Ok((fit.scaled(consistency(REWEIGHT_LEVEL, p)), members));
        }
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
