//! The Stahel-Donoho estimator.

use faer::{Mat, MatRef};

use super::driver::Estimate;
use super::ellipsoid::{Attempt, Ellipsoid, Failure, Problem};
use super::mcd::concentrated;
use super::multistart::{Effort, elemental, usable_rows};
use crate::control::{Control, Job};
use crate::math::distributions::chi2_quantile;
use crate::math::linalg::{gather_rows, product};
use crate::math::order::median;
use crate::math::random::{Purpose, sample, stream};
use crate::pursuit::outlyingness::outlyingness;

/// Directions of each of the two kinds, about.
const DIRECTIONS: usize = 500;
/// A fifth of the MCD's starts, as the pilot need not be its best subset.
const PILOT: Effort = Effort { starts: 100, steps: 3, survivors: 5, finalists: 2 };

/// A weighted mean and covariance, in which a row of outlyingness `r` has the weight
/// `min(1, (c / r)^2)`, with `c^2` the 95% point of chi-squared.
///
/// Outlyingness is sought along the normals of hyperplanes through p rows, and along the
/// directions in which a pilot fit sees each row as most outlying. The covariance is scaled so
/// that the median distance is that of normal rows.
#[derive(Clone, Debug, Default)]
pub struct StahelDonohoCovariance {
    pub(super) seed: u64,
    pub(crate) control: Control,
}

/// For each row, as a column, the inverse scatter times the centred row.
fn normals(ellipsoid: &Ellipsoid, rows: MatRef<'_, f64>) -> Mat<f64> {
    product(ellipsoid.whitener.as_ref(), ellipsoid.whiten(rows).transpose())
}

impl StahelDonohoCovariance {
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
        let bound = chi2_quantile(0.95, p as f64);
        let weights: Vec<f64> = outlyingness(rows, directions.as_ref(), coverage, 1e-9, job)?
            .iter()
            .map(|r| (bound / (r * r)).min(1.0))
            .collect();
        let ellipsoid = problem.of_weights(rows, &weights)?;
        let factor = median(&ellipsoid.distances(rows, job)?) / chi2_quantile(0.5, p as f64);
        Ok(Estimate { ellipsoid: ellipsoid.scaled(factor), weights, biweight: None, raw: None })
    }
}
