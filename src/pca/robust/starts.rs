//! A half of the rows that may be free of outliers.

use faer::{Mat, MatRef};
use rand::RngExt;

use crate::control::Job;
use crate::error::Result;
use crate::math::order::{evenly_spaced, smallest};
use crate::math::random::{Purpose, stream};
use crate::pursuit::outlyingness::outlyingness;

/// About half of ROBPCA's 250, as the start need only be mostly clean.
const DIRECTIONS: usize = 128;
/// The rows whose median and spread stand for those of all. They give the spread to a tenth, and
/// more of them find no more outliers.
const GAUGES: usize = 128;

/// The rows of least Stahel-Donoho outlyingness over directions through two rows, as in ROBPCA.
/// They come in order of distance, so evenly spaced ones hold their share of any far group.
pub fn least_outlying(
    rows: MatRef<'_, f64>,
    half: usize,
    noise: f64,
    job: &Job,
) -> Result<Vec<usize>> {
    let n = rows.nrows();
    let mut rng = stream(0, Purpose::Directions, 0);
    let mut directions = Mat::zeros(rows.ncols(), DIRECTIONS);
    for j in 0..DIRECTIONS {
        let first = rng.random_range(0..n);
        let second = (first + rng.random_range(1..n)) % n;
        directions.col_mut(j).copy_from((rows.row(first) - rows.row(second)).transpose());
    }
    let noise = noise + 1e-12;
    let gauges = evenly_spaced(n, GAUGES);
    let coverage = gauges.len() / 2 + 1;
    let found = outlyingness(rows, directions.as_ref(), Some(&gauges), coverage, noise, job)?;
    Ok(smallest(&found, half))
}
