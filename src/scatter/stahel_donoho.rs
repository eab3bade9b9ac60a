//! The Stahel-Donoho estimator.

use faer::{Mat, MatRef};

use super::driver::Estimate;
use super::ellipsoid::{Attempt, Ellipsoid, Failure, Problem};
use super::mcd::{concentrated, consistency};
use super::multistart::{Effort, elemental, usable_rows};
use crate::control::{Control, Job};
use crate::math::distributions::{chi2_quantile, hotelling_quantile};
use crate::math::linalg::product;
use crate::math::order::{indices_where, median, pick};
use crate::math::random::{Purpose, sample, stream};
use crate::math::subset::gather_rows;
use crate::pursuit::outlyingness::outlyingness;

/// Directions of each of the two kinds, about.
const DIRECTIONS: usize = 500;
/// A fifth of the MCD's starts, as the pilot need not be its best subset.
const PILOT: Effort = Effort { starts: 100, steps: 3, survivors: 5, finalists: 2, restarts: 0 };

/// The level of `c`, as in Maronna and Yohai (1995).
const WEIGHT_LEVEL: f64 = 0.95;
/// Trimming one normal row in a hundred costs little efficiency.
const TRIM_LEVEL: f64 = 0.99;

/// A weighted mean and covariance, in which a row of outlyingness `r` has the weight
/// `min(1, (c / r)^2)`, with `c^2` the 95% point of chi-squared.
///
/// Outlyingness is sought along the normals of hyperplanes through p rows, and along the
/// directions in which a pilot fit sees each row as most outlying. The covariance is scaled so
/// that the median distance of the rows with any weight is that of normal rows.
#[derive(Clone, Debug)]
pub struct StahelDonohoCovariance {
    trim: bool,
    pub(super) seed: u64,
    pub(crate) control: Control,
}

impl Default for StahelDonohoCovariance {
    fn default() -> Self {
        Self { trim: true, seed: 0, control: Control::default() }
    }
}

/// For each row, as a column, the inverse scatter times the centred row.
fn normals(ellipsoid: &Ellipsoid, rows: MatRef<'_, f64>) -> Mat<f64> {
    product(ellipsoid.whitener.as_ref(), ellipsoid.whiten(rows).transpose())
}

impl StahelDonohoCovariance {
    setters! {
        /// Whether a row past `c` gets no weight if it is also past the 99% limit of the rows within
        /// `c` (default true). Without that, as in the literature, each far row still adds as much
        /// variance as a row at `c`.
        trim: bool,
    }

    pub(super) fn estimate(
        &self,
        rows: MatRef<'_, f64>,
        seed: u64,
        job: &Job,
    ) -> Attempt<Estimate> {
        let (n, p) = rows.shape();
        let coverage = (n + p).div_ceil(2);
        let problem = Problem { rows, exact_rows: coverage, job };
        let pilot = concentrated(&problem, &PILOT, seed)?.0;
        let chosen = sample(&mut stream(seed, Purpose::Directions, 0), n, DIRECTIONS);
        let mut sets = vec![normals(&pilot, gather_rows(rows, &chosen).as_ref())];
        let usable = usable_rows(rows);
        for index in 0..DIRECTIONS.div_ceil(p + 1) {
            job.check()?;
            // For p + 1 rows these are the normals of the facets of their simplex.
            match elemental(&problem, &usable, seed, index) {
                Ok((simplex, members)) => {
                    sets.push(normals(&simplex, gather_rows(rows, &members[..=p]).as_ref()))
                }
                Err(Failure::Singular) => {}
                Err(failure) => return Err(failure),
            }
        }
        let columns: Vec<_> = sets.iter().flat_map(|set| set.col_iter()).collect();
        let directions = Mat::from_fn(p, columns.len(), |i, j| columns[j][i]);
        job.begin("outlyingness", 0);
        let bound = chi2_quantile(WEIGHT_LEVEL, p as f64);
        let found = outlyingness(rows, directions.as_ref(), None, coverage, 1e-9, job)?;
        let mut weights: Vec<f64> = found.iter().map(|r| (bound / (r * r)).min(1.0)).collect();
        let mut kept = 1.0;
        if self.trim {
            far_rows(rows, &found, job)?.into_iter().for_each(|i| weights[i] = 0.0);
            kept = TRIM_LEVEL;
        }
        let ellipsoid = problem.of_weights(rows, &weights)?;
        let counted = indices_where(n, |i| weights[i] > 0.0);
        let middle = median(&pick(&ellipsoid.distances(rows, job)?, &counted));
        Ok(Estimate::new(ellipsoid.scaled(middle / chi2_quantile(kept / 2.0, p as f64)), weights))
    }
}

/// The rows that are outlying, and far from the mean and covariance of those that are not.
fn far_rows(rows: MatRef<'_, f64>, outlyingness: &[f64], job: &Job) -> Attempt<Vec<usize>> {
    let ((n, p), root) = (rows.shape(), |level| chi2_quantile(level, rows.ncols() as f64).sqrt());
    // With few rows for each column, every row sticks out in some direction.
    let c = root(WEIGHT_LEVEL) * (median(outlyingness) / root(0.5)).max(1.0);
    let core = indices_where(n, |i| outlyingness[i] <= c);
    let fit = match (Problem { rows, exact_rows: n, job }).of_subset(rows, &core) {
        Ok(fit) if core.len() > p => fit,
        Err(failure @ Failure::Error(_)) => return Err(failure),
        _ => return Ok(Vec::new()),
    };
    let m = core.len() as f64;
    let factor = consistency(WEIGHT_LEVEL, p) * m / (m - 1.0);
    let limit = factor * hotelling_quantile(TRIM_LEVEL, p as f64, m);
    let squares = fit.distances(rows, job)?;
    Ok(indices_where(n, |i| outlyingness[i] > c && squares[i] > limit))
}
